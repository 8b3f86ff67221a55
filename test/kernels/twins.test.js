// Each public kernel against a plain twin, at sizes on both sides of its blocks, batches and tables.
import fc from "fast-check";
import { expect, it } from "vitest";
import { aggregate, halfStep, join, parseNumbers, strideFor, topN } from "../../dist/kernels/index.js";
import { seededRandom, withTuning } from "../support/helpers.js";
import { dot, halfStep as twinHalfStep } from "../support/twin.js";

const around = (...edges) => edges.flatMap((edge) => [edge - 1, edge, edge + 1]);
const listOf = (length, make) => Array.from({ length }, (_, index) => make(index));
const seeds = fc.integer({ min: 1, max: 1e6 });

/** Vectors, a block, two blocks, a tally's 11 bits, 16-bit rows and a batch. */
const ROW_COUNTS = [0, 1, 2, ...around(16, 1024, 2048, 65_536), 100_000, 262_145];

/** The key with some number, in each class. Wide ones differ in their high bits. */
const KEY_CLASSES = [
  [Uint8Array, (number) => number % 256],
  [Uint16Array, (number) => number % 65_536],
  [Uint32Array, (number) => 2 ** 32 - 1 - number],
  [Int32Array, (number) => (number % 2 ? -number : number)],
  [BigInt64Array, (number) => BigInt(number % 2 ? -number : number) << 40n],
  [BigInt64Array, BigInt],
];

const keyShapes = fc.record({
  keyClass: fc.constantFrom(...KEY_CLASSES),
  distinct: fc.constantFrom(1, 7, 700, 1e6),
  order: fc.constantFrom("random", "runs", "cycling"),
  seed: seeds,
});

function keysOf(length, { keyClass: [Class, keyOf], distinct, order, seed }) {
  const random = seededRandom(seed);
  const numberAt = {
    random: () => Math.floor(random() * distinct),
    runs: (row) => Math.floor((row * Math.min(distinct, length)) / length),
    cycling: (row) => row % distinct,
  }[order];
  return Class.from({ length }, (_, row) => keyOf(numberAt(row)));
}

/** Faster than `toEqual` on long lists, and a shorter message. */
const firstDifference = (found, wanted) =>
  found.length === wanted.length ? wanted.findIndex((value, index) => value !== found[index]) : "the lengths";

const runsFor = (rows) => ({ numRuns: rows > 10_000 ? 6 : 25 });

it.each(ROW_COUNTS)("aggregates %i rows", (rows) => {
  const valueClasses = fc.constantFrom(Uint8Array, Int32Array, Float32Array, Float64Array);
  const property = fc.property(keyShapes, valueClasses, (shape, Values) => {
    const keys = keysOf(rows, shape);
    // Halves add up exactly, in any order.
    const values = Values.from({ length: rows }, (_, row) => ((row * 7919) % 501) / 2);
    const wanted = new Map();
    keys.forEach((key, row) => {
      const [count, sum] = wanted.get(BigInt(key)) ?? [0, 0];
      wanted.set(BigInt(key), [count + 1, sum + values[row]]);
    });
    const found = aggregate(keys, values);
    expect([found.keys.length, new Set(found.keys).size]).toEqual([wanted.size, wanted.size]);
    const groups = Array.from(found.keys, (key) => wanted.get(key) ?? []);
    expect(
      firstDifference(
        found.counts,
        groups.map(([count]) => count),
      ),
    ).toBe(-1);
    expect(
      firstDifference(
        found.sums,
        groups.map(([, sum]) => sum),
      ),
    ).toBe(-1);
  });
  fc.assert(property, runsFor(rows));
});

function expectJoin(left, right) {
  const rowsOf = new Map();
  right.forEach((key, row) => (rowsOf.get(BigInt(key)) ?? rowsOf.set(BigInt(key), []).get(BigInt(key))).push(row));
  const matches = Array.from(left, (key) => rowsOf.get(BigInt(key)) ?? []);
  fc.pre(matches.reduce((pairs, rows) => pairs + rows.length, 0) < 1e6);
  const found = join(left, right);
  expect(
    firstDifference(
      found.left,
      matches.flatMap((rows, row) => rows.map(() => row)),
    ),
  ).toBe(-1);
  expect(firstDifference(found.right, matches.flat())).toBe(-1);
}

it.each(ROW_COUNTS)("joins %i rows, on either side and with themselves", (rows) => {
  const property = fc.property(keyShapes, keyShapes, fc.constantFrom(0, 3, 1025), (shape, otherShape, otherRows) => {
    const keys = keysOf(rows, shape);
    const others = keysOf(otherRows, otherShape);
    expectJoin(keys, others);
    expectJoin(others, keys);
  });
  fc.assert(property, runsFor(rows));
  const distinct = Int32Array.from({ length: rows }, (_, row) => 3 * row);
  expectJoin(distinct, distinct);
});

it.each([0, 1, ...around(1024, 2048), 70_000])("parses %i lines", async (lines) => {
  const shapes = fc.record({
    separator: fc.constantFrom(",", "::", "\t"),
    lineEnd: fc.constantFrom("\n", "\r\n"),
    header: fc.boolean(),
    // The last line alone needs a wider array.
    last: fc.constantFrom(9, 256, 65_536, -1, 2 ** 31, 2 ** 53 - 1),
    bufferBytes: fc.constantFrom(64, 4097, 128 << 10),
    seed: seeds,
  });
  const property = fc.asyncProperty(shapes, async ({ separator, lineEnd, header, last, bufferBytes, seed }) => {
    const random = seededRandom(seed);
    const ints = listOf(lines, (line) => (line === lines - 1 ? last : Math.floor(random() * 200)));
    const floats = listOf(lines, (line) => (line === lines - 1 ? 0.1 : Math.floor(random() * 11) / 2));
    const rows = ints.map((int, line) => [int, "x", floats[line]].join(separator));
    const text = Buffer.from([...(header ? [["a", "b", "c"].join(separator)] : []), ...rows].join(lineEnd));
    const options = { fields: ["int", "skip", "float"], separator, header };
    const found = await withTuning({ bufferBytes }, () => parseNumbers(text, options));
    expect(firstDifference(Array.from(found[0], Number), ints)).toBe(-1);
    expect(firstDifference(found[1], floats)).toBe(-1);
  });
  await fc.assert(property, runsFor(lines));
});

function factorsOf(rows, rank, draw) {
  const vectors = listOf(rows, () => listOf(rank, () => Math.fround(draw())));
  const values = new Float32Array(rows * strideFor(rank));
  vectors.forEach((vector, row) => values.set(vector, row * strideFor(rank)));
  return { vectors, values };
}

function sparseOf(rows) {
  const offsets = [0];
  for (const row of rows) offsets.push(offsets.at(-1) + row.length);
  return { offsets: Uint32Array.from(offsets), indices: Uint32Array.from(rows.flat()) };
}

/** A block of terms, of a long row, the most that are held at once, and those between flushes. */
const ROW_LENGTHS = [1, 2, ...around(64, 128, 512, 2048, 4096)];

it.each([1, 2, 10, ...around(8, 16, 32), 49])("solves a half-step at rank %i", (rank) => {
  const shapes = fc.record({
    alpha: fc.option(fc.constantFrom(0.5, 4), { nil: undefined }),
    nonnegative: fc.constantFrom(false, false, rank < 12),
    // Rows are solved in groups as wide as a vector.
    shortRows: fc.constantFrom(0, ...around(8, 16)),
    longRows: fc.subarray(ROW_LENGTHS, { minLength: 1, maxLength: 3 }),
    seed: seeds,
  });
  const property = fc.property(shapes, ({ alpha, nonnegative, shortRows, longRows, seed }) => {
    const random = seededRandom(seed);
    const fixed = factorsOf(300, rank, () => (random() - 0.3) / Math.sqrt(rank));
    const rows = [...listOf(shortRows, (row) => 1 + row), ...longRows].map((length) =>
      listOf(length, () => Math.floor(random() * 300)),
    );
    const ratings = rows.flatMap((items, user) =>
      items.map((item) => ({ user, item, rating: 1 + ((user + item) % 5) })),
    );
    const out = new Float32Array(rows.length * strideFor(rank));
    const values = Float32Array.from(ratings, ({ rating }) => rating);
    halfStep({
      ratings: { ...sparseOf(rows), values },
      fixed: fixed.values,
      out,
      rank,
      lambda: 0.1,
      alpha,
      nonnegative,
    });
    const settings = { lambda: 0.1, method: alpha === undefined ? "als" : "implicit", alpha, nonnegative };
    for (const [row, wanted] of twinHalfStep(ratings, "user", new Map(fixed.vectors.entries()), settings)) {
      const found = out.subarray(row * strideFor(rank));
      expect(Math.max(...wanted.map((value, index) => Math.abs(value - found[index])))).toBeLessThan(1e-3);
    }
  });
  fc.assert(property, { numRuns: 8 });
});

it.each([0, 1, ...around(16, 32, 512, 8192)])("finds the best of %i candidates", (candidateCount) => {
  const shapes = fc.record({
    queryCount: fc.constantFrom(0, 1, ...around(12, 16), ...(candidateCount < 1000 ? around(192) : [])),
    rank: fc.constantFrom(1, 3, 16, 17, 64),
    top: fc.constantFrom(1, 10, 600),
    excludedShare: fc.constantFrom(0, 0.2, 1),
    seed: seeds,
  });
  const property = fc.property(shapes, ({ queryCount, rank, top, excludedShare, seed }) => {
    const random = seededRandom(seed);
    // Small whole numbers make the scores exact, and many of them tie.
    const [queries, candidates] = [queryCount, candidateCount].map((rows) =>
      factorsOf(rows, rank, () => Math.floor(random() * 7) - 3),
    );
    const all = listOf(candidateCount, (index) => index);
    const excluded = listOf(queryCount, () => all.filter(() => random() < excludedShare));
    const lists = queries.vectors.map((query, row) => {
      const left = new Set(excluded[row]);
      const scored = all
        .filter((index) => !left.has(index))
        .map((index) => [index, dot(query, candidates.vectors[index])]);
      return scored.sort((a, b) => b[1] - a[1]).slice(0, top);
    });
    const found = topN({
      queries: queries.values,
      candidates: candidates.values,
      rank,
      top,
      excluded: sparseOf(excluded),
    });
    const wanted = sparseOf(lists.map((list) => list.map(([index]) => index)));
    expect(found.offsets).toEqual(wanted.offsets);
    expect(firstDifference(found.indices, wanted.indices)).toBe(-1);
    expect(
      firstDifference(
        found.scores,
        lists.flat().map(([, score]) => score),
      ),
    ).toBe(-1);
  });
  fc.assert(property, { numRuns: 12 });
});
