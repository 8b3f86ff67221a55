// The signals and the weights of the method next, beside slow versions of their definitions.
import { expect, it } from "vitest";
import { fitLogit } from "../../dist/recommender/methods/next/logit.js";
import { nameWeights } from "../../dist/recommender/methods/next/weights.js";
import { seededRandom, testEngine, withTuning } from "../support/helpers.js";

const SMALL_PIECES = { inlineNanos: 0, blockRatings: 300, batchRows: 256 };
const engine = await testEngine({ threads: 3 });
const runJob = (work) => engine.backend.session.run({}, work);
const total = (values) => values.reduce((sum, value) => sum + value, 0);
const dot = (a, b) => total(Array.from(a, (value, index) => value * b[index]));

// Histories run past the window of 20 and the 100 items that are followed. They have repeats, dislikes and equal times.
const ITEMS = 230;
const random = seededRandom(5);
const rows = Array.from({ length: 150 }, (_, user) => {
  let item = Math.floor(random() * ITEMS);
  return Array.from({ length: user % 25 === 0 ? 190 : 2 + (user % 40) }, () => ({
    user,
    item: (item = (item + 1 + Math.floor(random() ** 3 * 60)) % ITEMS),
    rating: random() < 0.2 ? 1 : 3 + Math.floor(random() * 3),
  })).map((row, place) => ({ ...row, time: 1.6e9 + 86_400 * (user + Math.floor(place / 3)) }));
})
  .flat()
  .sort((a, b) => b.time - a.time);
const eventsOf = (user) => rows.filter((row) => row.user === user).sort((a, b) => a.time - b.time);
const pairsOf = (user) =>
  eventsOf(user).filter(({ item }, place, all) => all.findLastIndex((other) => other.item === item) === place);
const users = [...new Set(rows.map(({ user }) => user))];

const NEIGHBOURS = 15;
const model = await withTuning(SMALL_PIECES, async () =>
  engine.train(await engine.fromRows(rows), {
    method: "next",
    horizon: "event",
    rank: 20,
    neighbours: NEIGHBOURS,
    feedback: "stars",
  }),
);
const { scorer } = model.state;
const readRow = ({ offsets, entries, ratings }, row) =>
  Array.from(entries.subarray(offsets[row], offsets[row + 1]), (item, place) => [item, ratings[offsets[row] + place]]);

it("keeps each item's strongest follows, in the order of time and then of the rows", () => {
  const counts = Array.from({ length: ITEMS }, () => new Array(ITEMS).fill(0));
  for (const events of users.map(eventsOf))
    for (const [place, { item }] of events.entries())
      events
        .slice(place + 1, place + 21)
        .forEach((later, gap) => (counts[item][later.item] += later.item === item ? 0 : 1 / (gap + 1)));
  for (let item = 0; item < ITEMS; item++) {
    for (const [side, count] of Object.entries({
      after: (other) => counts[item][other],
      before: (other) => counts[other][item],
    })) {
      const found = readRow(scorer.parts.follows[side].rows, item);
      const wanted = counts
        .map((_, other) => Math.log1p(25 * count(other)))
        .filter(Boolean)
        .sort((a, b) => b - a);
      expect(found.map(([, value]) => value)).toEqual(
        wanted.slice(0, 2 * NEIGHBOURS).map((value) => expect.closeTo(value, 4)),
      );
      expect(found.map(([other]) => Math.log1p(25 * count(other)))).toEqual(
        found.map(([, value]) => expect.closeTo(value, 4)),
      );
    }
  }
});

/** Each item's signals by name, for a user's pairs. */
async function computeSignals(user) {
  const { matrices, items, inverseLengths, valuation } = await runJob((job) => scorer.describeModel(job));
  const history = pairsOf(user).reverse();
  const taste = ({ rating }) => valuation.scale * (rating < 2.5 ? rating / 5 - 0.5 : (rating / 5) ** 1.5);
  const factorsOf = (item) =>
    Array.from(
      items.values.subarray(item * items.stride, (item + 1) * items.stride),
      (value) => value * inverseLengths[item],
    );
  const fades = { last: 0, fast: 0.6, slow: 0.93, flat: 1 };
  const weigh = (name, age) => fades[name] ** age / total(history.map((_, other) => fades[name] ** other));
  const signals = Array.from({ length: ITEMS }, () => ({}));
  const addLane = (name, sums) => {
    const norm = Math.hypot(...sums.filter((_, item) => !history.some((pair) => pair.item === item))) || Infinity;
    sums.forEach((sum, item) =>
      Object.assign(signals[item], {
        [`sum ${name}`]: sum,
        [`root ${name}`]: Math.sign(sum) * Math.sqrt(Math.abs(sum) / norm),
      }),
    );
  };
  const addQuery = (name, terms) => {
    const query = factorsOf(0).map((_, factor) => total(terms.map(([weight, vector]) => weight * vector[factor])));
    signals.forEach((own, item) => (own[`cosine, ${name}`] = dot(query, factorsOf(item))));
  };
  const sumNeighbours = (name) => {
    const { weights, sourceScales, targetScales } = matrices.neighbours;
    const sums = new Array(ITEMS).fill(0);
    for (const [age, pair] of history.entries())
      for (const [item, weight] of readRow(weights, pair.item))
        if (taste(pair) > 0 || weight > 0)
          sums[item] += weigh(name, age) * taste(pair) * sourceScales[pair.item] * weight * targetScales[item];
    return sums;
  };
  const favour = sumNeighbours("flat");
  for (const name of Object.keys(fades)) {
    addLane(`neighbours, ${name}`, sumNeighbours(name));
    for (const [source, side, power] of [
      ["after", "after", 1],
      ["often after", "after", 2],
      ["before", "before", 1],
    ]) {
      const sums = new Array(ITEMS).fill(0);
      for (const [age, pair] of history.slice(0, 100).entries())
        for (const [item, value] of readRow(matrices[side], pair.item).slice(
          0,
          Math.floor((2 * NEIGHBOURS * 12) / (12 + age)),
        ))
          if (taste(pair) > 0 || favour[item] > 0) sums[item] += weigh(name, age) * value ** power;
      addLane(`${source}, ${name}`, sums);
    }
    addQuery(
      name,
      history.map((pair, age) => [weigh(name, age) * taste(pair), factorsOf(pair.item)]),
    );
  }
  for (const side of ["after", "before"]) {
    const spread = (pair, age) => {
      const strongest = taste(pair) > 0 ? readRow(matrices[side], pair.item).slice(0, 24) : [];
      return strongest.map(([item, value]) => [
        (weigh("fast", age) * value ** 2) / total(strongest.map(([, other]) => other ** 2)),
        factorsOf(item),
      ]);
    };
    addQuery(side, history.slice(0, 4).flatMap(spread));
  }
  const own = scorer.factors.weights.users.values.subarray(user * items.stride, (user + 1) * items.stride);
  addQuery("user", [[1 / Math.hypot(...own), own]]);
  const now = Math.max(...rows.map(({ time }) => time));
  const pairs = users.flatMap((other) =>
    pairsOf(other).map((pair, place, all) => ({ ...pair, since: all.length - 1 - place })),
  );
  for (const [item, terms] of signals.entries()) {
    const count = (fade) => total(pairs.filter((pair) => pair.item === item).map(fade));
    const trend = (share) =>
      Math.log(0.1 + count(({ time }) => 0.5 ** ((now - time) / 86_400 / (share * scorer.parts.trendDays))));
    Object.assign(terms, {
      count: Math.log1p(count(() => 1)),
      "slow trend": trend(1),
      trend: trend(1 / 4),
      "fast trend": trend(1 / 16),
    });
    terms["count of latest"] = Math.log(0.1 + count(({ since }) => 0.6 ** since));
  }
  return signals;
}

it.each([0, 1, 39, 77])("scores user %i's items by their signals times the weights", async (user) => {
  const weights = nameWeights(scorer.parts.weights).unseen;
  const signals = await computeSignals(user);
  expect(Object.keys(signals[0]).sort()).toEqual(Object.keys(weights).sort());
  const logits = signals.map((own) => total(Object.entries(own).map(([name, value]) => weights[name] * value)));
  const list = await model.recommend(user, { top: ITEMS });
  expect(list.map(({ score }) => Math.log(score))).toEqual(
    list.map(({ item }) => expect.closeTo(logits[item] - logits[list[0].item], 2)),
  );
});

it("recovers the weights that choices were drawn by, and keeps to its prior where they say little", async () => {
  const planted = Array.from({ length: 19 }, (_, index) => (index % 5) - 2);
  const draw = (cases) => {
    const signals = Float32Array.from({ length: cases * 10 * 32 }, (_, index) => (index % 32 < 19 ? random() : 0));
    const masses = new Float32Array(cases * 10);
    for (let first = 0; first < masses.length; first += 10) {
      // The largest of logits plus Gumbel noise is a draw from their softmax.
      const noisy = Array.from(
        { length: 10 },
        (_, row) => dot(planted, signals.subarray((first + row) * 32)) - Math.log(-Math.log(random())),
      );
      masses[first + noisy.indexOf(Math.max(...noisy))] = 1;
    }
    return { offsets: Uint32Array.from({ length: cases + 1 }, (_, index) => 10 * index), signals, stride: 32, masses };
  };
  const zeros = planted.map(() => 0);
  const fit = (parts, strength) =>
    runJob((job) => fitLogit(parts, { weights: zeros, strengths: zeros.map(() => strength) }, zeros, job));
  const found = await fit([draw(3000), draw(0), draw(3000)], 1);
  expect(Math.max(...found.map((weight, index) => Math.abs(weight - planted[index])))).toBeLessThan(0.25);
  expect(Math.max(...(await fit([draw(20)], 1000)).map(Math.abs))).toBeLessThan(0.1);
});
