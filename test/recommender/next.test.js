// What the method next does that the others do not. contract.test.js has what they all do.
import { describe, expect, it } from "vitest";
import { concat, lit } from "../../dist/index.js";
import { describeRealData, real, scratch, testEngine, withTuning } from "../support/helpers.js";
import { HIT, STAPLE, shopEvents } from "../support/shop.js";
import { genreOfItem, itemsOf, tasteRatings } from "../support/tastes.js";

const engine = await testEngine();
const file = scratch();
const rows = shopEvents({ visits: 3000, customers: 500 }).map(({ user, session, item, time }) => ({
  user: String(user ?? session),
  session,
  item,
  time,
}));
const events = await engine.fromRows(rows);
const NEXT = { method: "next", rank: 16 };
const model = await engine.train(events, { ...NEXT, horizon: "event" });
const idsOf = (list) => list.map(({ item }) => item);
const findBest = async (each, user, options) =>
  (await each.recommend(user, { top: 1, deny: [HIT], ...options }))[0].item;

describe("order", () => {
  it("follows a session's last event, whatever came before", async () => {
    expect(await findBest(model, null, { session: ["pen-3", "mug-7"] })).toBe("mug-8");
    expect(await findBest(model, null, { session: ["mug-7", "pen-3"] })).toBe("pen-4");
    expect(await findBest(model, null, { session: ["mug-7", "pen-3", "mug-7"] })).toBe("mug-8");
    expect(await findBest(model, "101", { session: ["unheard of", "lamp-2"] })).toBe("lamp-3");
    expect(engine.takeNotes()).toContain("left out 1 item of the history that the model does not know");
  });

  it("sorts a history by its times, and names the event that an entry follows", async () => {
    const history = [
      { item: "mug-7", time: new Date("2025-03-02") },
      { item: "pen-3", time: new Date("2025-03-01") },
    ];
    const [best] = await model.recommendFromHistory(history, { explain: true, deny: [HIT] });
    expect([best.item, best.because[0]]).toEqual(["mug-8", "mug-7"]);
  });

  it("changes a user's list with each event that an update adds, also after a save", async () => {
    const first = await model.update([{ user: "101", item: "lamp-2" }]);
    expect(await findBest(first, "101")).toBe("lamp-3");
    await first.save(file("first.model"));
    const loaded = await engine.loadModel(file("first.model"));
    expect(await findBest(await loaded.update(await engine.fromRows([{ user: "101", item: "map-5" }])), "101")).toBe(
      "map-6",
    );
    // An event from long ago joins the history, but not at its end.
    expect(
      await findBest(await loaded.update([{ user: "101", item: "map-5", time: new Date("2025-01-07") }]), "101"),
    ).toBe("lamp-3");
    expect((await model.update([])).info).toEqual(model.info);
  });

  it("learns what a new item follows", async () => {
    const added = Array.from({ length: 150 }, (_, user) =>
      ["map-12", "atlas"].map((item) => ({ user: `new ${user}`, item })),
    ).flat();
    const list = await (await model.update(added)).recommend(null, { session: ["map-12"], top: 3 });
    expect(idsOf(list)).toContain("atlas");
  });

  it("fits its weights on a sample of the users, if they are many", async () => {
    const twice = events.union(events.withColumn("user", concat("user", lit("b"))));
    const sampled = await withTuning({ trialEvents: 5000, blockRatings: 1000 }, () =>
      engine.train(twice, { ...NEXT, horizon: "event" }),
    );
    expect(sampled.info).toMatchObject({ users: 2 * model.info.users, iterations: model.info.iterations });
    expect(await findBest(sampled, null, { session: ["pen-3", "mug-7"] })).toBe("mug-8");
  });
});

describe("time", () => {
  it("gives someone unknown what is trending, even beside a wrong clock", async () => {
    const stray = { user: "999", item: "pen-1", time: new Date("2091-01-01") };
    for (const each of [
      model,
      await model.update([stray]),
      await engine.train(await engine.fromRows([...rows, stray]), NEXT),
    ]) {
      expect(idsOf(await each.trending({ top: 1 }))).toEqual([HIT]);
      expect(await each.recommend("stranger", { top: 3, offset: 1 })).toEqual((await each.trending()).slice(1, 4));
    }
    expect(await model.recommend("stranger", { cold: "empty" })).toEqual([]);
    await expect((await engine.train(events, { method: "popular" })).trending()).rejects.toThrow(/`method: "next"`/);
  });

  it("chooses its horizon by the split, and else by the data", async () => {
    const bySession = events.select({ user: "session" }, "item", "time");
    const positions = await engine.sql(
      "select user, item, row_number() over (partition by user order by time) as time from events",
      { events },
    );
    const cases = [
      [
        events.where("user not like 's%'"),
        "period",
        /most users come back on later days. For each user's very next event, pass `horizon: "event"`/,
      ],
      [bySession, "event", /hardly any user comes back/],
      [positions, "event", /only the order of a user's events.$/m],
      [(await engine.split(events, { by: "last" }))[0], "event", /the split holds that out/],
      [(await engine.split(events, { by: "time" }))[0], "period", /the split holds that out/],
      [(await engine.split(events, { keepTime: true }))[0], "any", /the split holds those out/],
    ];
    for (const [frame, horizon, note] of cases) {
      engine.takeNotes();
      expect((await engine.train(frame, NEXT)).info.horizon).toBe(horizon);
      expect(engine.takeNotes()).toMatch(note);
    }
    await expect(engine.train(positions, { ...NEXT, horizon: "period" })).rejects.toThrow(/needs the times of a clock/);
    await expect((await engine.train(positions, NEXT)).trending()).rejects.toThrow(/only the order/);
  });

  it("refuses events without times, and settings that it would ignore", async () => {
    await expect(engine.train(events.drop("time"), NEXT)).rejects.toThrow(/the method next needs each pair's time/);
    await expect(engine.train((await engine.split(events))[0], NEXT)).rejects.toThrow(/Split with `keepTime: true`/);
    await expect(engine.train(events, { ...NEXT, halfLife: 3 })).rejects.toThrow(/not to next/);
    await expect(engine.train(events, { method: "auto", horizon: "event" })).rejects.toThrow(
      /belongs to the method next/,
    );
  });

  it.each(
    [
      [[1, 5, 10]],
      [
        [1, 5, 10],
        [2, 5, 10],
        [2, 6, 10],
      ],
      [
        [1, 5, 1],
        [1, 5, 2],
        [1, 6, 3],
      ],
    ].map((each) => [each]),
  )("trains on as little as %j", async (few) => {
    const tiny = await engine.train(await engine.fromRows(few.map(([user, item, time]) => ({ user, item, time }))), {
      method: "next",
    });
    const list = await tiny.recommend(1, { includeSeen: true, explain: true });
    expect([list.length, list.every(({ score }) => score > 0 && score < Infinity)]).toEqual([tiny.info.items, true]);
  });

  it("is named by auto where there are times", async () => {
    for (const [frame, isNamed] of [
      [events, true],
      [(await engine.split(events))[0], true],
      [events.drop("time"), false],
    ]) {
      engine.takeNotes();
      await engine.train(frame, { method: "auto", rank: 4 });
      expect(engine.takeNotes().includes('`method: "next"`')).toBe(isNamed);
    }
  });
});

it("learns which items are bought again", async () => {
  const weekly = await engine.train(events, { ...NEXT, horizon: "period" });
  const regulars = ["100", "104", "108", "112", "116", "120", "124", "128"];
  const lists = await weekly.recommendMany(regulars, { includeSeen: true, top: 2 });
  expect(lists.filter((list) => idsOf(list).includes(STAPLE)).length).toBeGreaterThanOrEqual(7);
  expect((await weekly.recommendMany(regulars)).flatMap(idsOf)).not.toContain(STAPLE);
});

it.each(["event", "period"])("counts a dislike against its kind, for the horizon %s", async (horizon) => {
  const stars = await engine.train(await engine.fromRows(tasteRatings()), { ...NEXT, horizon });
  const countGenre = async (liked, rating) => {
    const history = [
      ...liked.map((item) => ({ item, rating: 5 })),
      ...itemsOf(2)
        .slice(0, 3)
        .map((item) => ({ item, rating })),
    ];
    return (await stars.recommendFromHistory(history)).filter(({ item }) => genreOfItem(item) === 2).length;
  };
  expect(await countGenre([], 5)).toBeGreaterThan(8);
  expect([await countGenre([], 1), await countGenre([100], 1)]).toEqual([0, 0]);
});

describeRealData("on real logs", () => {
  const read = (path) => engine.readRatings(real(path), { kind: "implicit" });

  it.each([
    ["beauty", "last", false, 0.068],
    ["ml-1m", "last", false, 0.181],
    ["online-retail", "time", false, 0.13],
    ["online-retail", "time", true, 0.38],
    ["grocery", "time", false, 0.033],
  ])("%s by %s, with repeats %s, passes an NDCG of %d", async (name, by, includeSeen, least) => {
    const [training, heldOut] = await engine.split(await read(`events/${name}/events.tsv.gz`), { by });
    const { ranking } = await (await engine.train(training, { method: "next" })).evaluate(heldOut, { includeSeen });
    expect(ranking.ndcg).toBeGreaterThan(Math.max(least, ranking.trending?.ndcg ?? 0));
  });

  it.each(["ml-100k", "ml-latest-small"])("beats auto on %s by time", async (name) => {
    const rows = await engine.compare(await engine.split(await read(name), { by: "time" }), {
      methods: ["auto", "next"],
    });
    expect(rows.map(({ method }) => method).filter((method) => method !== "trending")).toEqual(["next", "auto"]);
  });

  it("lets auto lean on popularity where users have a few ratings each", async () => {
    const [training, heldOut] = await engine.split(await read("ml-1m"), { holdout: 0.99 });
    const sparse = await engine.train(training, { method: "auto" });
    expect(engine.takeNotes()).toContain("lean on popularity");
    const { ranking } = await sparse.evaluate(heldOut);
    expect(ranking.ndcg).toBeGreaterThan(0.97 * ranking.baseline.ndcg);
    await sparse.save(file("sparse.model"));
    expect((await (await engine.loadModel(file("sparse.model"))).evaluate(heldOut)).ranking).toEqual(ranking);
  });
});
