// Seeded random queries on random tables, beside DuckDB.
import fc from "fast-check";
import { expect, it } from "vitest";
import { AGGREGATES, acceptedTypes, spellCall, spellTwin } from "../support/aggregate-twins.js";
import { duck, expectSameRows, loadDuck, sorted } from "../support/duckdb.js";
import { testEngine, valuesOf, withTuning } from "../support/helpers.js";
import { COLUMNS, DUCK_COLUMNS, QUERIES, TUPLE_QUERIES, pick, rows, t } from "../support/random-queries.js";

const one = await testEngine({ threads: 1 });
const three = await testEngine({ threads: 3 });

/** Compares a query with its twin in DuckDB: optimised on one thread and on three, and as it was written. */
function expectAsDuckDb(queries, { isSorted = false, ...options } = {}) {
  const compare = async ({ query, twin = query }, left, right, batchRows, directSlots, plainStrings) => {
    await loadDuck("t", DUCK_COLUMNS, left);
    await loadDuck("u", DUCK_COLUMNS, right);
    // The tables are made on this thread, since only the query's tasks are under test.
    const run = (engine, changes = {}) =>
      withTuning({ batchRows, directSlots, plainStrings, rankedSlots: 1, inlineNanos: Infinity }, async () => {
        const t = await engine.fromRows(left, { types: COLUMNS });
        const u = await engine.fromRows(right, { types: COLUMNS });
        return withTuning(changes, () => valuesOf(engine.sql(query, { t, u })));
      });
    const inOrder = isSorted ? (list) => list : sorted;
    const wanted = inOrder(await duck(twin));
    const found = await run(one);
    expectSameRows(inOrder(found), wanted, query);
    expect(await run(three, { inlineNanos: 0 })).toEqual(found);
    expectSameRows(inOrder(await run(one, { optimiser: false })), wanted, `without the optimiser: ${query}`);
  };
  return fc.assert(
    fc.asyncProperty(queries, rows, rows, pick(3, 1000), pick(1, 1 << 20), pick(1, 1000), compare),
    options,
  );
}

it.each(Object.keys(QUERIES))("%s as DuckDB does, in one order at any thread count", (name) =>
  expectAsDuckDb(
    QUERIES[name].map((query) => ({ query })),
    { isSorted: name === "sorts" },
  ),
);

it("looks up tuples as DuckDB does", () => expectAsDuckDb(TUPLE_QUERIES));

// DuckDB cannot order an aggregate by a constant, so each argument reads a column.
const ARGUMENTS = {
  int: pick("k", "(k % 3)", "length(s)", "id"),
  float: pick("x", "abs(x)", "(k / 4)", "(id / 4)"),
  text: pick("s", "lower(s)"),
  boolean: pick("b", "(x > 1)"),
  date: pick("d"),
};

function randomArgument(param) {
  const types = acceptedTypes(param);
  return types.length > 0 ? fc.oneof(...types.map((type) => ARGUMENTS[type])) : pick("0.25", "0.5", "0", "1");
}

/** One query has the aggregate in up to four forms, since they may share steps of the plan. */
function aggregateQueries({ name, takes }) {
  const params = takes.filter(({ isOptional }, index) => index === 0 || !isOptional);
  const grouping = pick("", "group by b", "group by k, s");
  const all = [false, true].flatMap((distinct) => [false, true].map((isFiltered) => ({ distinct, isFiltered })));
  const forms = fc.shuffledSubarray(all, { minLength: 1 });
  return fc.tuple(fc.tuple(...params.map(randomArgument)), t.bool, grouping, forms).map(([args, test, by, chosen]) => {
    const select = (spell) => {
      const calls = chosen.map(({ distinct, isFiltered }) => spell(distinct, isFiltered && test));
      return `select ${[by.slice("group by ".length) || "1", ...calls].join(", ")} from t ${by}`;
    };
    return {
      query: select((distinct, filter) => spellCall(name, args, { distinct, filters: [filter] })),
      twin: select((distinct, filter) => spellTwin(name, args, distinct, filter)),
    };
  });
}

it.each(AGGREGATES)("computes $name with and without DISTINCT and FILTER as DuckDB does", (aggregate) =>
  expectAsDuckDb(aggregateQueries(aggregate), { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 5) }),
);

it("counts and sums bytes by sparse ids, and joins on those, as DuckDB does", async () => {
  await duck(
    "create or replace table votes as select if(i % 3 = 0, 7, hash(i) % 5000 * 97)::int as id, (i % 256)::int as x from range(60000) r(i)",
  );
  const source = await duck("from votes");
  const votes = await three.fromColumns({
    id: Int32Array.from(source, ([id]) => id),
    x: Uint8Array.from(source, ([, x]) => x),
  });
  const query =
    "select id, count(*), avg(x) from votes join (select distinct id from votes where x < 9) k using (id) group by id order by id";
  expectSameRows(await valuesOf(three.sql(query, { votes })), await duck(query));
});

it("groups and joins 300,000 distinct 64-bit keys as DuckDB does", async () => {
  await duck(
    "create or replace table wide as select (hash(i % 300000) >> 1)::bigint as key, (i % 7)::double as x from range(700000) r(i)",
  );
  const source = await duck("select key, x from wide");
  const wide = await three.fromColumns({
    key: BigInt64Array.from(source, ([key]) => BigInt(key)),
    x: Float64Array.from(source, ([, x]) => x),
  });
  const query =
    "select n, count(*), sum(x), min(key) from wide join (select key, count(*) as n from wide group by key) g using (key) group by n order by n";
  expectSameRows(
    await withTuning({ batchRows: 50_000 }, () => valuesOf(three.sql(query, { wide }))),
    await duck(query),
  );
});
