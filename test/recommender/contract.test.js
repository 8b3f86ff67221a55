// What every method must do. A new one joins with a line in METHODS.
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { METHODS as KNOWN_METHODS } from "../../dist/recommender/methods/registry.js";
import { scratch, testEngine, withTuning } from "../support/helpers.js";
import { genreOfItem, genreOfUser, itemsOf, tasteRatings } from "../support/tastes.js";

const METHODS = [
  { method: "als", rank: 4, keepRatings: true },
  { method: "implicit", rank: 4, keepRatings: true },
  { method: "biased", rank: 4, keepRatings: true },
  { method: "bayes", rank: 4, iterations: 30, keepRatings: true },
  { method: "bayes", rank: 4, iterations: 30, keepRatings: true, implicitFeedback: true, time: true },
  { method: "popular" },
  { method: "neighbours", neighbours: 20 },
  { method: "auto", neighbours: 20 },
  { method: "auto", halfLife: 100 },
  { method: "auto", feedback: "counts" },
  { method: "next" },
  { method: "next", horizon: "event", feedback: "events", neighbours: 20 },
];

/** Many shards, blocks and tasks, all on the pool. */
const SMALL_PIECES = { inlineNanos: 0, blockRatings: 300, batchRows: 256 };

const engine = await testEngine({ threads: 3 });
const oneThread = await testEngine({ threads: 1 });
const file = scratch();
const rows = tasteRatings();
const ratings = await engine.fromRows(rows);
const USER = 2007;
const own = rows.filter(({ user }) => user === USER);
const seen = own.map(({ item }) => item);

const idsOf = (list) => list.map((entry) => entry.item ?? entry.user);
const near = (list) => list.map((entry) => ({ ...entry, score: expect.closeTo(entry.score, 4) }));
const shareOf = (list, test) => list.filter(test).length / list.length;

it("has every method", () => expect(new Set(METHODS.map(({ method }) => method))).toEqual(new Set(KNOWN_METHODS)));

describe.each(METHODS)("%j", async (settings) => {
  const model = await withTuning(SMALL_PIECES, () => engine.train(ratings, settings));
  const isPersonal = settings.method !== "popular";
  const isNext = settings.method === "next";
  const everything = await model.recommend(USER, { top: 1000 });

  it("lists every unseen item once, best first, with ties to the lower id", () => {
    expect(new Set([...idsOf(everything), ...seen]).size).toBe(model.info.items);
    expect(everything).toHaveLength(model.info.items - seen.length);
    expect(everything.map(({ score }) => score)).toEqual(everything.map(({ score }) => score).sort((a, b) => b - a));
  });

  it(isPersonal ? "finds each user's genre" : "knows no genres", async () => {
    const lists = await model.recommendAll({ top: 5 }).collect();
    const share = shareOf(lists, ({ user, item }) => genreOfUser(user) === genreOfItem(item));
    if (isPersonal) expect(share).toBeGreaterThan(0.75);
    else expect(share).toBeLessThan(0.4);
  });

  it("filters without changing the order or the scores", async () => {
    const countOf = (wanted) => rows.filter(({ item }) => item === wanted).length;
    const [allow, deny] = [[...itemsOf(2), ...itemsOf(3)], idsOf(everything.slice(0, 2))];
    const passes = ({ item }) => allow.includes(item) && !deny.includes(item) && countOf(item) >= 33;
    expect(await model.recommend(USER, { top: 7, allow, deny, minCount: 33 })).toEqual(
      everything.filter(passes).slice(0, 7),
    );
    expect(await model.recommend(USER, { allow: [] })).toEqual([]);
    const withSeen = await model.recommend(USER, { top: 1000, includeSeen: true });
    expect([withSeen.length, withSeen.filter(({ item }) => !seen.includes(item))]).toEqual([
      model.info.items,
      everything,
    ]);
  });

  it.each([{}, { explain: true, diversity: 0.4 }])("gives all users what each gets alone, with %j", async (options) => {
    const lists = await withTuning(SMALL_PIECES, () => model.recommendAll({ top: 4, ...options }).collect());
    expect(lists).toHaveLength(4 * model.info.users);
    for (const user of [1000, USER, 4059]) {
      const entries = lists
        .filter((row) => row.user === user)
        .map(({ item, score, because_1, because_2, because_3 }) => ({
          item,
          score,
          ...(options.explain && { because: [because_1, because_2, because_3].filter((id) => id !== null) }),
        }));
      expect(entries).toEqual(await model.recommend(user, { top: 4, ...options }));
    }
  });

  it("serves a history much as it serves the user who has it", async () => {
    const list = await model.recommendFromHistory(own, { top: 1000 });
    expect(idsOf(list).sort()).toEqual(idsOf(everything).sort());
    expect(shareOf(list.slice(0, 8), ({ item }) => idsOf(everything.slice(0, 12)).includes(item))).toBeGreaterThan(0.7);
  });

  it("explains an entry by items that the user liked", async () => {
    const list = await model.recommend(USER, { top: 5, explain: true });
    const reasons = list.flatMap(({ because }) => because);
    expect(idsOf(list)).toEqual(idsOf(everything.slice(0, 5)));
    expect(reasons).toHaveLength(isPersonal ? 15 : 0);
    expect(reasons.filter((item) => !seen.includes(item) || genreOfItem(item) !== 2)).toEqual([]);
  });

  it("trades score for less popular entries", async () => {
    const test = await engine.fromRows(tasteRatings({ seed: 2 }));
    const [plain, mild, wide] = await Promise.all(
      [0, 0.5, 1].map((diversity) => model.evaluate(test, { top: 5, diversity })),
    );
    expect(mild.ranking.popularity).toBeLessThan(plain.ranking.popularity);
    expect(wide.ranking.popularity).toBeLessThan(mild.ranking.popularity);
    expect(await model.recommend(USER, { top: 5, diversity: 0 })).toEqual(everything.slice(0, 5));
  });

  it("boosts, caps categories and turns pages as the whole list would be edited", async () => {
    const last = everything.at(-1);
    const boost = { [everything[0].item]: 0.01, [everything[20].item]: 50, [last.item]: 1.5, [seen[0]]: 1000 };
    const lift = ({ item, score }) => ({
      item,
      score: score < 0 ? score / (boost[item] ?? 1) : score * (boost[item] ?? 1),
    });
    const boosted = everything.map(lift).sort((a, b) => b.score - a.score);
    expect(idsOf(await model.recommend(USER, { top: 5, boost }))).toEqual(idsOf(boosted.slice(0, 5)));
    // One genre has no category, and so no cap.
    const categories = new Map([1, 2, 3].flatMap((genre) => itemsOf(genre).map((item) => [item, genre])));
    const capped = boosted.filter(
      ({ item }, place) =>
        !categories.has(item) ||
        boosted.slice(0, place).filter((other) => categories.get(other.item) === categories.get(item)).length < 2,
    );
    const rules = { boost, categories, perCategory: 2, top: 4 };
    const pages = await Promise.all([0, 4, 8].map((offset) => model.recommend(USER, { ...rules, offset })));
    expect(idsOf(pages.flat())).toEqual(idsOf(capped.slice(0, 12)));
    const all = await withTuning(SMALL_PIECES, () => model.recommendAll({ ...rules, offset: 4 }).collect());
    expect(all.filter(({ user }) => user === USER)).toEqual(
      pages[1].map((entry, place) => ({ user: USER, rank: 5 + place, ...entry })),
    );
    const diverse = await Promise.all(
      [0, 5, 10].map((offset) => model.recommend(USER, { top: 5, diversity: 0.6, offset })),
    );
    expect(diverse[0]).toEqual(await model.recommend(USER, { top: 5, diversity: 0.6 }));
    expect(new Set(idsOf(diverse.flat())).size).toBe(15);
  });

  it("lists for some users what it lists for them among all", async () => {
    const users = [4059, USER, 1000, USER, 7];
    const all = await model.recommendAll({ top: 3, explain: true }).collect();
    expect(
      await withTuning(SMALL_PIECES, () =>
        model.recommendAll({ top: 3, explain: true, users, cold: "empty" }).collect(),
      ),
    ).toEqual(all.filter(({ user }) => users.includes(user)));
    expect(engine.takeNotes()).toContain("left out 1 user whom the model does not know, such as 7");
    expect(await model.recommendAll({ users: [] }).collect()).toEqual([]);
  });

  it("gives the fallback to unknown users among some", async () => {
    const strangers = Array.from({ length: 700 }, (_, index) => index - 690);
    const options = { top: 2, cold: "fallback", explain: true };
    const users = [...strangers, USER, 7, "no integer"];
    const rows = await withTuning(SMALL_PIECES, () => model.recommendAll({ ...options, users }).collect());
    expect(engine.takeNotes()).toMatch(/left out 1 user .* no integer[^]* items for 700 users/);
    const listed = [USER, ...strangers];
    const lists = await model.recommendMany(listed, options);
    expect(rows.map(({ user, item, because_1 }) => [user, item, because_1])).toEqual(
      lists.flatMap((list, place) => list.map(({ item, because }) => [listed[place], item, because[0] ?? null])),
    );
  });

  it("takes a session alone, or after a known user's history", async () => {
    const session = itemsOf(3)
      .slice(0, 6)
      .map((item) => ({ item, rating: 5 }));
    const alone = await model.recommendFromHistory(session);
    expect([await model.recommend(null, { session }), await model.recommend(7, { session })]).toEqual([alone, alone]);
    const after = await model.recommend(USER, { session, top: 1000 });
    expect(idsOf(after).sort()).toEqual(
      idsOf(everything)
        .filter((item) => !idsOf(session).includes(item))
        .sort(),
    );
    expect(await model.recommend(USER, { session: [], top: 1000 })).toEqual(everything);
    const findPlace = (list) => list.findIndex(({ item }) => itemsOf(3).slice(6).includes(item));
    if (isPersonal) expect(findPlace(after)).toBeLessThan(findPlace(everything));
  });

  it("finds similar items and users, and users for an item", async () => {
    const items = idsOf(await model.similarItems(203, { top: 6, deny: [200] }));
    expect([items.length, items.includes(203), items.includes(200)]).toEqual([6, false, false]);
    expect(shareOf(items, (item) => genreOfItem(item) === 2)).toBeGreaterThan(0.8);
    expect(
      shareOf(idsOf(await model.similarUsers(USER)), (user) => genreOfUser(user) === 2 && user !== USER),
    ).toBeGreaterThan(0.8);
    const users = idsOf(await model.recommendUsers(203, { top: 8 }));
    expect([users.length, rows.filter(({ user, item }) => item === 203 && users.includes(user))]).toEqual([8, []]);
    if (isPersonal) expect(shareOf(users, (user) => genreOfUser(user) === 2)).toBeGreaterThan(0.7);
  });

  it("refuses an unknown user, or falls back on the popular items", async () => {
    if (isNext) expect(await model.recommend(7)).toEqual(await model.trending());
    else await expect(model.recommend(7)).rejects.toMatchObject({ code: "NOT_FOUND" });
    // What is trending fades by a quarter of the model's longest half-life.
    const halfLife = isNext ? model.state.scorer.parts.trendDays / 4 : settings.halfLife;
    const popular = await engine.train(ratings, { method: "popular", halfLife });
    const wanted = await popular.recommend(USER, { includeSeen: true, deny: [100] });
    expect(await model.similarItems(7, { cold: "fallback", deny: [100] })).toEqual(near(wanted));
    expect(await model.recommend(7, { cold: "fallback", deny: [100] })).toEqual(near(wanted));
    expect(await model.recommendFromHistory([], { cold: "fallback", deny: [100] })).toEqual(near(wanted));
    expect(await model.recommend(7, { cold: "empty" })).toEqual([]);
  });

  it("saves and loads whole", async () => {
    await model.save(file("first.model"));
    const loaded = await withTuning(SMALL_PIECES, () => engine.loadModel(file("first.model")));
    const answersOf = (each) =>
      Promise.all([
        each.info,
        each.recommendAll({ explain: true }).collect(),
        each.recommendFromHistory(own),
        each.similarItems(203),
        each.predict(ratings.limit(50)).collect(),
      ]);
    expect(await answersOf(loaded)).toEqual(await answersOf(model));
    await loaded.save(file("second.model"));
    expect(readFileSync(file("second.model")).equals(readFileSync(file("first.model")))).toBe(true);
  });

  const added = [
    ...itemsOf(3)
      .slice(0, 12)
      .map((item) => ({ user: 3900, item })),
    ...Array.from({ length: 40 }, (_, index) => ({ user: 3000 + index, item: 399 })),
    { user: USER, item: everything[0].item },
  ].map((pair) => ({ ...pair, rating: 5, time: 1.6e9 + 86_400 * 299 }));

  it("has the same bits at any thread count, also after an update", async () => {
    for (const [name, each] of Object.entries({ engine, oneThread })) {
      await withTuning(SMALL_PIECES, async () => {
        const trained = await each.train(await each.fromRows(rows), settings);
        await (await trained.update(await each.fromRows(added))).save(file(`${name}.model`));
      });
    }
    expect(readFileSync(file("engine.model")).equals(readFileSync(file("oneThread.model")))).toBe(true);
  });

  it("takes new ratings, users and items, and keeps everyone else", async () => {
    await model.save(file("earlier.model"));
    const earlier = await engine.loadModel(file("earlier.model"));
    const updated = await withTuning(SMALL_PIECES, async () => earlier.update(await engine.fromRows(added)));
    const { users, items, ratings: count } = model.info;
    expect(updated.info).toEqual({ ...model.info, users: users + 1, items: items + 1, ratings: count + added.length });
    expect(idsOf(await updated.recommend(USER, { top: 1000 }))).not.toContain(everything[0].item);
    expect(await earlier.recommend(USER, { top: 1000 })).toEqual(everything);
    const untouched = { top: 5, allow: itemsOf(1) };
    expect(idsOf(await updated.recommend(1003, untouched))).toEqual(idsOf(await model.recommend(1003, untouched)));
    if (!isPersonal) return;
    expect(shareOf(await updated.recommend(3900, { top: 5 }), ({ item }) => genreOfItem(item) === 3)).toBeGreaterThan(
      0.7,
    );
    // No event has come after the new item yet, so by order it may trail the 14 others of its genre that are unseen.
    expect(idsOf(await updated.recommend(3050, { top: isNext ? 15 : 12 }))).toContain(399);
    expect(shareOf(await updated.similarItems(399, { top: 5 }), ({ item }) => genreOfItem(item) === 3)).toBeGreaterThan(
      0.7,
    );
  });

  it("removes users and items, with their ratings", async () => {
    const gone = { users: [1001, USER], items: [100, 205] };
    const smaller = await withTuning(SMALL_PIECES, () => model.remove(gone));
    await smaller.save(file("smaller.model"));
    const loaded = await engine.loadModel(file("smaller.model"));
    const left = rows.filter(({ user, item }) => !gone.users.includes(user) && !gone.items.includes(item));
    expect(loaded.info).toMatchObject({
      users: model.info.users - 2,
      items: model.info.items - 2,
      ratings: left.length,
    });
    const lists = await loaded.recommendAll({ top: 1000 }).collect();
    const pairs = new Set([...lists, ...left].map(({ user, item }) => `${user} ${item}`));
    expect([pairs.size, lists.length + left.length]).toEqual(Array(2).fill(loaded.info.users * loaded.info.items));
    const untouched = { top: 3, allow: itemsOf(4) };
    if (isPersonal)
      expect(idsOf(await loaded.recommend(4003, untouched))).toEqual(idsOf(await model.recommend(4003, untouched)));
  });
});
