// Kinds of feedback, dislikes, half-lives, updates and notes.
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { ROOT, sample, scratch, testEngine, valuesOf } from "../support/helpers.js";
import { genreOfItem, itemsOf, tasteRatings } from "../support/tastes.js";

const engine = await testEngine();
const file = scratch();
const rows = tasteRatings();
const ratings = await engine.fromRows(rows);
const train = async (own, settings) => engine.train(await engine.fromRows(own), { method: "auto", ...settings });
const idsOf = (list) => list.map(({ item }) => item);
const genresOf = (list) => new Set(idsOf(list).map(genreOfItem));
const cycling = (values) => rows.map(({ user, item }, row) => ({ user, item, rating: values[row % values.length] }));

it.each([
  ["stars", "five stars", [1, 2, 3, 4, 5], /stars up to 5, and those under 2.5 count against/],
  ["stars", "only good ratings", [4, 5, 5], /stars up to 5/],
  ["stars", "marks out of 100", [35, 60, 72, 80, 100], /under 50 count/],
  ["stars", "thumbs", [1, 1, -1], /under 0 count/],
  ["stars", "mostly thumbs down", [1, -1, -1], /under 0 count/],
  ["stars", "likes and dislikes", [1, 1, 0], /under 0.5 count/],
  ["stars", "mostly unrated zeros", [0, 0, 0, 0, 5, 8, 10], /A zero is a choice without a rating/],
  ["stars", "a stray 99", [...Array(200).fill([1, 2, 3, 4, 5]).flat(), 99], /stars up to 5.*such as 99/],
  ["stars", "a stray -9", [...Array(200).fill([1, 2, 3, 4, 5]).flat(), -9], /under 2.5 count.*such as -9/],
  ["counts", "plays", [1, 3, 20, 7, 5000], /as counts/],
  ["counts", "a few purchases", [1, 1, 1, 1, 2, 3, 5], /as counts/],
  ["counts", "one or two purchases", [1, 1, 1, 2], /as counts/],
  ["counts", "quantities with returns", [1, 2, 12, -2, 480], /as counts/],
  ["counts", "rare clicks", [0, 0, 0, 1], /as counts/],
  ["events", "ones", [1], /as events/],
])("finds %s in %s", async (kind, _, values, note) => {
  engine.takeNotes();
  const model = await train(cycling(values), { iterations: 2 });
  expect([model.info.feedback, engine.takeNotes()]).toEqual([kind, expect.stringMatching(note)]);
  expect((await model.recommend(1000)).every(({ score }) => Number.isFinite(score))).toBe(true);
});

it("counts repeated events, and takes the last of several stars", async () => {
  const events = rows.flatMap(({ user, item, rating }) => Array(rating).fill({ user, item }));
  const [repeated, counted] = [await train(events), await train(rows, { feedback: "counts" })];
  expect(await repeated.recommend(1000)).toEqual(await counted.recommend(1000));
  const changed = await train([...cycling([3]), ...rows.map(({ user, item, rating }) => ({ user, item, rating }))]);
  expect(await changed.recommend(1000)).toEqual(await (await train(rows)).recommend(1000));
});

it("ranks without predicting, where there are no stars", async () => {
  const model = await train(rows, { method: "neighbours", feedback: "events" });
  expect(() => model.predict(ratings)).toThrow(expect.objectContaining({ code: "UNSUPPORTED" }));
  const test = await engine.fromRows([...tasteRatings({ seed: 2 }), { user: 7, item: 100, rating: 1, time: 0 }]);
  expect(await model.evaluate(test)).toMatchObject({ rmse: NaN, evaluated: 0, cold: 1, ranking: { top: 10 } });
});

describe.each(["neighbours", "auto"])("%s", (method) => {
  it("counts a low rating against similar items", async () => {
    const model = await train(rows, { method });
    const rated = (genre, rating) =>
      itemsOf(genre)
        .slice(0, 5)
        .map((item) => ({ item, rating }));
    const scoreOf = async (history) => (await model.recommendFromHistory(history, { allow: [206] }))[0].score;
    const [disliked, unknown, liked] = await Promise.all(
      [rated(2, 1), [], rated(2, 5)].map((own) => scoreOf([...rated(1, 5), ...own])),
    );
    expect([disliked < 0, disliked < unknown, unknown < liked]).toEqual([true, true, true]);
    expect(genresOf(await model.recommendFromHistory(rated(2, 1))).has(2)).toBe(false);
  });

  it("follows a change of taste, with a half-life", async () => {
    const rated = (genre, count, time) =>
      itemsOf(genre)
        .slice(0, count)
        .map((item) => ({ user: 9, item, rating: 5, time }));
    const own = [...rated(1, 12, 1.6e9), ...rated(2, 6, 1.6e9 + 299 * 86_400)];
    const [plain, recent] = [
      await train([...rows, ...own], { method }),
      await train([...rows, ...own], { method, halfLife: 40 }),
    ];
    const top = { top: 5 };
    expect([genresOf(await plain.recommend(9, top)), genresOf(await recent.recommend(9, top))]).toEqual([
      new Set([1]),
      new Set([2]),
    ]);
    expect(
      genresOf(
        await recent.recommendFromHistory(
          own.map((row) => ({ ...row, time: new Date(1000 * row.time) })),
          top,
        ),
      ),
    ).toEqual(new Set([2]));
  });

  it("recommends from an item that an update has added", async () => {
    const added = Array.from({ length: 20 }, (_, index) => ({ user: 3000 + index, item: "new", rating: 5 }));
    const updated = await (await train(rows, { method })).update(await engine.fromRows(added));
    expect(genresOf(await updated.recommendFromHistory([{ item: "new" }], { top: 5 }))).toEqual(new Set([3]));
  });

  it("fits an item again once many small updates have added up", async () => {
    let model = await train([...rows, { user: 1000, item: 999, rating: 5, time: 0 }], { method });
    for (let user = 4000; user < 4030; user++)
      model = await model.update(await engine.fromRows([{ user, item: 999, rating: 5 }]));
    expect(genresOf(await model.similarItems(999, { top: 3 }))).toEqual(new Set([4]));
  });
});

describe("a trending list", () => {
  const DAYS = { old: [0, 0, 0, 0, 0], recent: [20, 30], mixed: [10, 10, 30] };
  const wanted = [
    { item: "recent", score: 1.5 },
    { item: "mixed", score: 1.5 },
    { item: "old", score: 0.625 },
  ].sort((a, b) => b.score - a.score || a.item.localeCompare(b.item));
  const start = Date.UTC(2020, 0, 1);

  it.each([
    ["seconds", (millis) => millis / 1000],
    ["milliseconds", (millis) => millis],
    ["timestamp", (millis) => new Date(millis)],
    ["date", (millis) => new Date(millis), { time: "date" }],
  ])("halves a pair's weight, with times in %s", async (_, timeOf, types) => {
    const pairs = Object.entries(DAYS).flatMap(([item, days]) =>
      days.map((day, user) => ({ user, item, time: timeOf(start + day * 864e5) })),
    );
    const model = await engine.train(await engine.fromRows(pairs, { types }), { method: "popular", halfLife: 10 });
    expect(await model.recommend(0, { includeSeen: true })).toEqual(wanted);
    const later = await model.update(
      await engine.fromRows([{ user: 0, item: "old", time: timeOf(start + 40 * 864e5) }], { types }),
    );
    expect((await later.recommend(0, { includeSeen: true })).map(({ score }) => score)).toEqual([1.25, 0.75, 0.75]);
  });

  it("needs times", () =>
    expect(engine.train(ratings.drop("time"), { method: "popular", halfLife: 1 })).rejects.toThrow(
      /needs each pair's time/,
    ));
});

it("counts neither dislikes nor zeros as popularity", async () => {
  const votes = { user: [1, 2, 3, 1, 2, 4], item: [7, 7, 7, 8, 8, 9], rating: [0, -1, 1, 1, 1, 1] };
  const model = await engine.train(await engine.fromColumns(votes), { method: "popular" });
  expect(await model.recommend(4)).toEqual([
    { item: 8, score: 2 },
    { item: 7, score: 1 },
  ]);
});

it("keeps the order of old items after a leap in time", async () => {
  const model = await train(rows, { method: "popular", halfLife: 1 });
  // As many users as the model has, since a few would be taken for wrong clocks.
  const leap = Array.from({ length: model.info.users }, (_, user) => ({ user, item: 129, rating: 5, time: 2e9 }));
  const later = await model.update(await engine.fromRows(leap));
  expect(idsOf(await later.recommend(9))).toEqual(
    idsOf(await (await train(rows, { method: "popular" })).recommend(9, { cold: "fallback" })),
  );
});

it("notes new ratings that do not fit the model, and keeps its scale", async () => {
  const added = await engine.fromRows(itemsOf(1).map((item) => ({ user: 9, item, rating: 50 })));
  const updated = await (await train(rows)).update(added);
  expect(engine.takeNotes()).toMatch(/such as 50 lie off the model's scale, of 1 to 5/);
  expect(Math.max(...(await updated.predict(added).collect()).map(({ prediction }) => prediction))).toBe(5);
  await (await train(cycling([1]))).update(added);
  expect(engine.takeNotes()).toMatch(/trained on events/);
});

it("sums counts past what a byte holds", async () => {
  const pair = { user: rows[0].user, item: rows[0].item };
  const settings = { method: "neighbours", feedback: "counts" };
  const updated = await (
    await train([...rows, { ...pair, rating: 100 }], settings)
  ).update(await engine.fromRows([{ ...pair, rating: 100 }]));
  const history = [...rows.filter(({ user }) => user === pair.user), { ...pair, rating: 200 }];
  const near = ({ item, score }) => ({ item, score: expect.closeTo(score, 5) });
  expect(await updated.recommend(pair.user)).toEqual((await updated.recommendFromHistory(history)).map(near));
});

it("refuses to remove every rating", async () => {
  const model = await engine.train(await engine.fromColumns({ user: [1, 2], item: [1, 2] }), { method: "popular" });
  await expect(model.remove({ users: [1], items: [2] })).rejects.toThrow(/without any rating/);
});

it("measures coverage and popularity", async () => {
  const training = await engine.fromColumns({ user: [1, 2, 3, 2, 3, 3, 4], item: ["a", "a", "a", "b", "b", "c", "d"] });
  const model = await engine.train(training, { method: "popular" });
  // User 1 gets b, with 2 ratings, and user 2 gets c, with 1.
  const { ranking } = await model.evaluate(await engine.fromColumns({ user: [1, 2], item: ["b", "d"] }), { top: 1 });
  expect(ranking).toMatchObject({
    ndcg: 0.5,
    coverage: 0.5,
    popularity: 1.5,
    baseline: { coverage: 0.5, popularity: 1.5 },
  });
});

it("makes a list less alike", async () => {
  const history = [...itemsOf(1).slice(0, 8), ...itemsOf(2).slice(0, 3)].map((item) => ({ item }));
  const model = await train(rows);
  const lists = await Promise.all(
    [0, 0.7].map((diversity) => model.recommendFromHistory(history, { top: 4, diversity })),
  );
  expect([genresOf(lists[0]).size, genresOf(lists[1]).size > 1]).toEqual([1, true]);
});

describe("a model without its ratings", async () => {
  const model = await engine.loadModel(join(ROOT, "test/fixtures/format-1-biased.model"));
  const [{ user, item }] = await model.recommendAll({ top: 1 }).limit(1).collect();

  it("says what an update or an explanation lacks", async () => {
    const lacking = { code: "UNSUPPORTED", message: expect.stringMatching(/does not hold them.*keepRatings/) };
    await expect(model.update(await engine.fromRows([{ user, item, rating: 4 }]))).rejects.toMatchObject(lacking);
    await expect(model.recommend(user, { explain: true })).rejects.toMatchObject(lacking);
  });

  it("still takes a new user, and loses one", async () => {
    const history = [{ item, rating: 5 }];
    const updated = await (
      await model.update(await engine.fromRows([{ user: "ana", ...history[0] }]))
    ).remove({ users: [user] });
    await updated.save(file("updated.model"));
    const loaded = await engine.loadModel(file("updated.model"));
    expect(await loaded.recommend("ana")).toEqual(await model.recommendFromHistory(history));
    await expect(loaded.recommend(user)).rejects.toMatchObject({ code: "NOT_FOUND" });
    await expect(loaded.recommend("ana", { explain: true })).rejects.toMatchObject({ code: "UNSUPPORTED" });
  });
});

it("replaces a rating, and takes one that no byte holds", async () => {
  const { user, item } = rows[0];
  const model = await train(rows);
  const updated = await model.update(await engine.fromRows([{ user, item, rating: 1.23 }]));
  const predicted = async (each) => (await valuesOf(each.predict(ratings.limit(1))))[0][2];
  expect([updated.info.ratings, (await predicted(updated)) < (await predicted(model))]).toEqual([rows.length, true]);
});

it("names auto where lists are led by rare items, or lose to the popular ones", async () => {
  const [training, held] = await engine.split(await engine.readRatings(sample("tastes")));
  const oddities = await engine.fromRows(
    Array.from({ length: 30 }, (_, index) => ({ user: 30_878, item: 9000 + index, rating: 50 })),
  );
  engine.takeNotes();
  await engine.train(training.union(oddities));
  expect(engine.takeNotes()).toMatch(
    /% of this model's lists are led by an item with under \d+ ratings.*method: "auto"/,
  );
  await (await engine.train(training)).evaluate(held, { top: 10 });
  expect(engine.takeNotes()).toMatch(/lose to the most popular items.*method: "auto"/);
  const { ranking } = await (await engine.train(training, { method: "auto", feedback: "stars" })).evaluate(held);
  expect([engine.takeNotes(), ranking.ndcg > 1.25 * ranking.baseline.ndcg]).toEqual([
    'auto ignores the times. For what people choose next, train with `method: "next"`.',
    true,
  ]);
});

it.each([
  [{ method: "neighbours", neighbours: [5, 20] }, 8],
  [{ method: "auto", rank: [4], iterations: [1, 3] }, 2],
  [{ method: "popular", halfLife: [10, 100, 1000] }, 3],
])("tunes %j", async (options, count) => {
  const splits = await engine.folds(ratings, 2, { keepTime: true });
  const { trials, model } = await engine.tune(splits, options);
  const { ndcg, ...best } = trials[0];
  expect([trials.length, ndcg]).toEqual([count, Math.max(...trials.map((trial) => trial.ndcg))]);
  expect(model.info).toMatchObject(best);
});

it.each([
  [{ method: "popular", rank: 5 }, /rank.*not to popular/],
  [{ method: "als", halfLife: 5 }, /halfLife.*auto, neighbours, popular/],
  [{ method: "auto", repeats: "keep" }, /one value for each pair/],
  [{ method: "neighbours", patience: 1, validation: ratings }, /no iterations/],
  [{ method: "auto", halfLife: 0 }, /halfLife must/],
])("refuses settings that it would ignore (%#)", (settings, message) =>
  expect(engine.train(ratings, settings)).rejects.toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringMatching(message),
  }),
);

it("saves no ratings unasked, when a model of bare events is continued on some", async () => {
  await (await engine.train(ratings.select("user", "item"), { method: "implicit" })).save(file("events.model"));
  const from = await engine.loadModel(file("events.model"));
  await (await engine.train(ratings, { from })).save(file("continued.model"));
  const loaded = await engine.loadModel(file("continued.model"));
  await expect(loaded.recommend(1000, { explain: true })).rejects.toMatchObject({ code: "UNSUPPORTED" });
});
