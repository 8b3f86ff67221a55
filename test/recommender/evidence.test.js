// Splits that look forward, and the scores of lists on them, beside slow versions.
import { describe, expect, it } from "vitest";
import { testEngine, withTuning } from "../support/helpers.js";
import { shopEvents } from "../support/shop.js";
import { tasteRatings } from "../support/tastes.js";

const SMALL_PIECES = { inlineNanos: 0, blockRatings: 300, batchRows: 256 };
const engine = await testEngine();
const rows = shopEvents().map(({ user, session, item, time }) => ({ user: String(user ?? session), item, time }));
const events = await withTuning(SMALL_PIECES, () => engine.fromRows(rows));
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const groupByUser = (all) =>
  all.reduce((groups, row) => groups.set(row.user, [...(groups.get(row.user) ?? []), row]), new Map());

/** Each case is a list and the set of items that it should find. */
function scoreSlowly(cases) {
  const gain = (place) => 1 / Math.log2(place + 2);
  const scores = cases.map(([list, wanted]) => {
    const hits = list.flatMap(({ item }, place) => (wanted.has(item) ? [place] : []));
    const sumGains = (places) => places.reduce((sum, place) => sum + gain(place), 0);
    const ideal = sumGains(Array.from({ length: Math.min(5, wanted.size) }, (_, place) => place));
    return {
      ndcg: sumGains(hits) / ideal,
      hitRate: Number(hits.length > 0),
      mrr: hits.length > 0 ? 1 / (hits[0] + 1) : 0,
    };
  });
  const summarise = (describe) =>
    Object.fromEntries(
      ["ndcg", "hitRate", "mrr"].map((name) => [name, expect.closeTo(describe(scores.map((own) => own[name])), 9)]),
    );
  const margin = (values) =>
    1.96 * Math.sqrt(mean(values.map((value) => (value - mean(values)) ** 2)) / (values.length - 1));
  return { ...summarise(mean), margins: summarise(margin) };
}

describe("splits", () => {
  it("holds out each user's last event, the later row of equal times, and never an only one", async () => {
    const coarse = [...rows, { user: "once", item: "pen-1", time: rows[0].time }]
      .reverse()
      .map((row) => ({ ...row, time: Math.floor(row.time / 3e5) * 300 }));
    const last = [...groupByUser(coarse).values()]
      .filter(({ length }) => length > 1)
      .map((own) => own.toSorted((a, b) => a.time - b.time).at(-1));
    const parts = await withTuning(SMALL_PIECES, async () =>
      engine.split(await engine.fromRows(coarse), { by: "last" }),
    );
    expect(await parts[1].collect()).toEqual(coarse.filter((row) => last.includes(row)));
    expect(await parts[0].collect()).toEqual(coarse.filter((row) => !last.includes(row)));
  });

  it.each([
    ["timestamps", (time) => time],
    ["seconds", (time) => time / 1000],
    ["milliseconds", Number],
    ["digits", (time) => Number(time.toISOString().slice(0, 10).replaceAll("-", ""))],
  ])("holds out all from a cut-off on, in %s", async (_, convert) => {
    const midnight = new Date("2025-03-01");
    const all = [...rows, { ...rows[0], time: midnight }, { ...rows[0], time: new Date(midnight - 1000) }];
    const frame = await engine.fromRows(all.map((row) => ({ ...row, time: convert(row.time) })));
    for (const cutoff of ["2025-03-01", "2025-03-01T01:00+01:00", midnight, convert(midnight)]) {
      const counts = await Promise.all((await engine.split(frame, { cutoff })).map((part) => part.count()));
      expect(counts).toEqual(
        [true, false].map((isEarly) => all.filter(({ time }) => time < midnight === isEarly).length),
      );
    }
  });

  it.each([
    [{ cutoff: "2025-02-30" }, /must be a date/],
    [{ cutoff: "01/03/2025" }, /must be a date/],
    [{ cutoff: "2030-01-01" }, /every rating lies before the cut-off/],
    [{ cutoff: "2001-01-01" }, /at or after the cut-off/],
    [{ cutoff: "2025-03-01", by: "user" }, /is for a split by time/],
    [{ by: "last", holdout: 0.1 }, /says itself what is held out/],
  ])("refuses %j", (options, message) => expect(engine.split(events, options)).rejects.toThrow(message));
});

describe.each([{ method: "next", rank: 8 }, { method: "auto", rank: 8 }, { method: "implicit" }])(
  "%j",
  async (settings) => {
    const [training, heldOut] = await engine.split(events, { by: "time" });
    const model = await engine.train(training, settings);
    const known = groupByUser(await training.collect());
    const later = groupByUser(await heldOut.collect());

    it.each([false, true])("scores lists and what was trending, with repeats %s", async (includeSeen) => {
      const { ranking } = await withTuning(SMALL_PIECES, () => model.evaluate(heldOut, { top: 5, includeSeen }));
      const users = [...later.keys()].filter((user) => known.has(user));
      const wanted = users.map((user) => new Set(later.get(user).map(({ item }) => item)));
      const score = async (each) =>
        scoreSlowly(
          (await each.recommendMany(users, { top: 5, includeSeen })).map((list, place) => [list, wanted[place]]),
        );
      expect(ranking).toMatchObject({ users: users.length, ...(await score(model)) });
      // The half-life is a thirty-second of the span, which leaves out the first 5% and the last 2% of the events.
      const times = [...known.values()]
        .flat()
        .map(({ time }) => time / 864e5)
        .sort((a, b) => a - b);
      const halfLife = (times[Math.floor(0.98 * times.length)] - times[Math.floor(0.05 * times.length)]) / 32;
      const trending = (
        await (await engine.train(training, { method: "popular", halfLife })).evaluate(heldOut, { top: 5, includeSeen })
      ).ranking;
      expect(ranking.trending.ndcg).toBeCloseTo(trending.ndcg, 1.7);
    });

    it("scores each event of a test session by the list for those before it", async () => {
      const sessions = [...later.values()]
        .filter(([first]) => model.state.items.findRow(first.item) !== undefined)
        .map((own, user) => [...own, { ...own.at(-1), item: "unheard of" }].map((row) => ({ ...row, user })));
      const cases = [];
      for (const session of sessions)
        for (let place = 1; place < session.length; place++)
          cases.push([
            await model.recommendFromHistory(
              session.slice(0, place).map(({ item }) => ({ item })),
              { top: 5, includeSeen: true },
            ),
            new Set([session[place].item]),
          ]);
      // The entries of those histories are all as recent, and so are these events.
      const test = await engine.fromRows(sessions.flat().map((row) => ({ ...row, time: 1 })));
      const options = { top: 5, includeSeen: true, sessions: settings.method === "next" ? undefined : true };
      const { ranking } = await withTuning(SMALL_PIECES, () => model.evaluate(test, options));
      expect(ranking).toMatchObject({ users: cases.length, sessions: true, ...scoreSlowly(cases) });
    });
  },
);

describe("compare", () => {
  it("has the scores of each method that suits events, best first", async () => {
    const split = await engine.split(events, { by: "time" });
    const table = await engine.compare(split, { top: 5, includeSeen: true });
    expect(table.map(({ method }) => method).sort()).toEqual([
      "auto",
      "implicit",
      "neighbours",
      "next",
      "popular",
      "trending",
    ]);
    expect(table.map(({ ndcg }) => ndcg)).toEqual(table.map(({ ndcg }) => ndcg).sort((a, b) => b - a));
    const { ranking } = await (
      await engine.train(split[0], { method: "auto" })
    ).evaluate(split[1], { top: 5, includeSeen: true });
    expect(table.find(({ method }) => method === "auto")).toMatchObject({
      ndcg: ranking.ndcg,
      margins: ranking.margins,
    });
    expect(table.find(({ method }) => method === "next").seconds).toBeGreaterThan(0);
  });

  it("adds the methods that predict ratings on stars, and leaves out next without times", async () => {
    const split = await engine.split(await engine.fromRows(tasteRatings()));
    const table = await engine.compare(split);
    expect(table.map(({ method }) => method).sort()).toEqual([
      "als",
      "auto",
      "bayes",
      "biased",
      "implicit",
      "neighbours",
      "popular",
    ]);
    const { rmse, rmseMargin } = table.find(({ method }) => method === "biased");
    expect(rmse).toBeCloseTo((await (await engine.train(split[0], { method: "biased" })).evaluate(split[1])).rmse, 5);
    expect(rmseMargin / rmse).toSatisfy((share) => share > 0.02 && share < 0.15);
    expect(table.find(({ method }) => method === "implicit").rmse).toBeUndefined();
  });
});
