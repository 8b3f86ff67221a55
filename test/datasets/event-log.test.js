// A shop's log as ratings: types of event, sessions and anonymous rows.
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { sample, scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";
import { WEIGHTS, formatShopFiles, shopEvents } from "../support/shop.js";

const engine = await testEngine();
const file = scratch();
const SMALL_PIECES = { inlineNanos: 0, taskBytes: 4096, sampleBytes: 1024, batchRows: 256 };
const read = (text, options) => engine.readRatings(file("log.csv", text), { events: WEIGHTS, ...options });

it("the sample is what its generator writes", () => {
  for (const [name, text] of Object.entries(formatShopFiles()))
    expect(readFileSync(sample("shop", name), "utf8")).toBe(text);
});

it.each(["csv", "jsonl", "parquet"])(
  "weighs events and names anonymous users, in the order of a %s file",
  async (format) => {
    // The first rows are all anonymous, so they do not show the users' type.
    const rows = shopEvents().sort((a, b) => Number(a.user !== null) - Number(b.user !== null));
    const renamed = (await engine.fromRows(rows)).select({
      event_time: "time",
      event_type: "event",
      product_id: "item",
      user_id: "user",
      user_session: "session",
    });
    await renamed.write(file(`log.${format}`));
    const found = await withTuning(SMALL_PIECES, async () =>
      (await engine.readRatings(file(`log.${format}`), { events: WEIGHTS })).collect(),
    );
    expect(found).toEqual(
      rows.map(({ user, session, item, event, time }) => ({
        user: String(user ?? `session:${session}`),
        item,
        rating: WEIGHTS[event],
        time,
      })),
    );
    expect(engine.takeNotes()).toMatch(/user_session as the session[^]* rows without a user took/);
  },
);

it("gives an anonymous row the one user of its session", async () => {
  const log =
    "user,visit,item,action\n,a,1,view\n7.0,a,2,cart\n,b,3,view\n8.0,c,4,view\n9.0,c,5,view\n,c,6,view\n,,7,view\n";
  expect((await valuesOf(read(log))).map(([user]) => user)).toEqual(["7", "7", "session:b", "8", "9", "session:c"]);
  expect(engine.takeNotes()).toContain("left out 1 row without a user or a session");
});

it("takes sessions as the users of a log that has none, and a session's column by any name", async () => {
  expect(await valuesOf(read("session_id,item,type\n007,1,view\n"))).toEqual([["007", 1, 1]]);
  expect(
    await valuesOf(read("user,cookie,item,stars\n,x,1,4\n2,y,1,5\n", { events: undefined, session: "cookie" })),
  ).toEqual([
    ["session:x", 1, 4],
    ["2", 1, 5],
  ]);
});

it("takes NaN for no user, and refuses an id with a fraction", async () => {
  const readWith = (user) => read(`user,item,event,session\n1.0,a, view ,s1\n${user},b,view,s2\n`);
  expect((await (await readWith("NaN")).collect()).map(({ user }) => user)).toEqual(["1", "session:s2"]);
  for (const id of ["1.5", "inf", "1.2e17"]) await expect(readWith(id)).rejects.toThrow("is not an exact integer");
});

it("notes an id that seems to stand for all guests", async () => {
  engine.takeNotes();
  await read(formatShopFiles()["events.csv"]);
  expect(engine.takeNotes()).not.toContain("guests");
  await read(formatShopFiles()["events.csv"].replaceAll(",,", ",0,"));
  expect(engine.takeNotes()).toContain("the user 0 has 35% of the events");
});

it("reports the rows that it leaves out", async () => {
  engine.takeNotes();
  expect(await valuesOf(read("user,item,event\n1,1,1\n,2,1\n1,3,2\n", { events: { 1: 2.5, 2: 0 } }))).toEqual([
    [1, 1, 2.5],
  ]);
  expect(engine.takeNotes()).toMatch(
    /left out 1 event of the weight 0\nleft out 1 row without a user. To keep such rows/,
  );
});

it.each([
  [
    "user,item,event\n1,1,view\n1,2,constructor\n1,3,constructor\n",
    {},
    /log.csv.*no weight: "constructor" \(2 rows\). Give each a weight/,
  ],
  ["user,item,event\n1,1,view\n1,2,\n", {}, /no weight: null \(1 row\). Fill those in/],
  ["user,item,price\n1,1,2\n", {}, /no type of event among the columns user, item, price/],
  ["user,item,event\n1,1,view\n", { session: "cookie" }, /no column cookie/],
  ["user,item,event\n1,1,view\n1,,view\n", {}, /log.csv:3/],
  ["user,item,event\n1,1,view\n", { events: { view: 0 } }, /needs a type with a weight above 0/],
  ["user,item,event\n1,1,view\n", { events: { view: NaN } }, /the weight of view must be a number/],
])("refuses %j with %j", (log, options, message) => expect(valuesOf(read(log, options))).rejects.toThrow(message));

describe("a model of such a log", async () => {
  const [training] = await engine.split(await engine.readRatings(sample("shop/events.csv"), { events: WEIGHTS }), {
    by: "time",
  });
  await (await engine.train(training, { method: "next", rank: 8 })).save(file("shop.model"));
  const model = await engine.loadModel(file("shop.model"));

  it("takes the weights as counts, and remembers them", async () => {
    expect(model.info.feedback).toBe("counts");
    const list = (...entries) => model.recommend(null, { session: entries });
    expect(await list({ item: "pen-1", event: "purchase" }, "mug-2")).toEqual(
      await list({ item: "pen-1", rating: 8 }, { item: "mug-2", event: "view" }),
    );
    expect(await list({ item: "pen-1", event: "purchase" }, "mug-2")).not.toEqual(await list("pen-1", "mug-2"));
    const rows = [
      { user: "new", item: "pen-1", event: "purchase" },
      { user: "new", item: "mug-2", event: "view" },
    ];
    const lists = [
      rows,
      await engine.fromRows(rows),
      rows.map(({ user, item, event }) => ({ user, item, rating: WEIGHTS[event] })),
    ];
    const [first, ...others] = await Promise.all(
      lists.map(async (added) => (await model.update(added)).recommend("new")),
    );
    expect(others).toEqual([first, first]);
  });

  it("reads a row's fields by the names and spellings of a log's columns", async () => {
    const listAfter = async (ratings) => {
      const updated = await model.update(ratings);
      return [await updated.recommend(101), await updated.trending({ top: 100 })];
    };
    const time = new Date("2025-02-01T10:00Z");
    const expected = await listAfter([{ user: 101, item: "map-5", event: "purchase", time }]);
    const row = { user_id: 101, product_id: "map-5", event_type: "purchase" };
    engine.takeNotes();
    expect(await listAfter([{ ...row, timestamp: "2025-02-01T11:00:00+01:00" }])).toEqual(expected);
    expect(await listAfter(await engine.fromRows([{ ...row, timestamp: time }]))).toEqual(expected);
    expect(engine.takeNotes()).toBe("");
    expect(await listAfter([{ user: 101, item: "map-5", evnt: "purchase", time }])).not.toEqual(expected);
    expect(engine.takeNotes()).toContain("ignored these fields of the new ratings: evnt");
    const listFor = (entry) => model.recommend(null, { session: ["pen-3", { item: "mug-7", ...entry }] });
    expect(await listFor({ event_type: "purchase" })).toEqual(await listFor({ event: "purchase" }));
  });

  it("refuses a type that it does not know", async () => {
    await expect(model.update([{ user: 1, item: "pen-1", event: "refund" }])).rejects.toThrow(
      /"refund". Its types are view, cart, purchase/,
    );
    await expect(model.recommend(null, { session: [{ item: "pen-1", event: "refund" }] })).rejects.toThrow(/"refund"/);
  });
});
