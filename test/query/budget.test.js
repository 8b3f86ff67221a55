// Queries under a budget that holds nothing: every result is spilled, and every join is partitioned.
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { spiller } from "../../dist/runtime/spiller.js";
import { duck, expectSameRows, loadDuck, sorted } from "../support/duckdb.js";
import { scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";
import * as long from "../support/long-table.js";
import * as random from "../support/random-queries.js";

const file = scratch();
const roomy = await testEngine();
const tight = await testEngine({ threads: 2, memory: "1m", scratch: file("scratch") });
const NO_ROOM = { smallScopeBytes: 0, smallWorkBytes: 0 };

/** `collect` would be refused, since the rows would not fit. */
async function streamValues(frame) {
  const values = [];
  for await (const row of await frame) values.push(Object.values(row));
  return values;
}

it.each(Object.keys(random.QUERIES))("%s as DuckDB does, and as without a limit", (name) => {
  const compare = async (query, left, right, batchRows, inlineNanos) => {
    await loadDuck("t", random.DUCK_COLUMNS, left);
    await loadDuck("u", random.DUCK_COLUMNS, right);
    const run = async (engine, changes) => {
      const load = (rows) => withTuning({ batchRows }, () => engine.fromRows(rows, { types: random.COLUMNS }));
      const tables = { t: await load(left), u: await load(right) };
      return withTuning({ batchRows, directSlots: 1, ...changes }, () => streamValues(engine.sql(query, tables)));
    };
    const found = await run(tight, { ...NO_ROOM, inlineNanos });
    const inOrder = name === "sorts" ? (list) => list : sorted;
    expectSameRows(inOrder(found), inOrder(await duck(query)), query);
    // The order is compared too. A spilled join may change the last digits of a variance.
    expectSameRows(found, await run(roomy, {}), query);
  };
  const choices = [random.rows, random.rows, random.pick(7, 1000), random.pick(0, Infinity)];
  return fc.assert(fc.asyncProperty(random.QUERIES[name], ...choices, compare), {
    numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 5),
  });
});

describe("on a table of many batches and waves", () => {
  const path = file("t.parquet");
  const JOINS = [
    "select a.id, b.id, b.word from t a left join t b on a.real = b.real and a.word = b.word",
    "select a.id, b.id from t a join t b on a.word = b.word and a.run = b.run",
    "select a.id, b.id from t a full join t b on a.signed is not distinct from b.signed and a.id % 50 = b.run where a.run < 2 or b.run < 2",
    "select id from t a where exists (select 1 from t b where b.sparse = a.sparse and b.real > a.real + 280000)",
    "select a.stars, count(*), sum(b.small) from t a join t b on a.wide = b.wide group by 1",
    "select a.id, b.id from t a join (select * from t where id < 3) b on a.stars = b.stars",
    "select label, count(*), min(day) from (select word || id % 70000 as label, day from t where run < 30) l group by 1",
  ];
  beforeAll(() => long.writeLongTable(path));
  const run = (engine, query, changes) =>
    withTuning({ ...long.SMALL_BATCHES, waveTasks: 2, inlineNanos: 0, ...changes }, async () =>
      streamValues(engine.sql(query, { t: await engine.read(path) })),
    );

  it.each([...long.QUERIES, ...JOINS])("%s", async (query) => {
    const found = await run(tight, query, NO_ROOM);
    const inOrder = JOINS.includes(query) ? sorted : (list) => list;
    expectSameRows(inOrder(found), inOrder(await duck(query)));
    expect(found).toEqual(await run(roomy, query, {}));
  });

  it("spills, and says so in a note and in the progress", async () => {
    tight.takeNotes();
    const spilled = [];
    const onProgress = ({ spilledBytes }) => spilled.push(spilledBytes ?? 0);
    const ordered = (await tight.read(path)).orderBy("real");
    await withTuning(NO_ROOM, () => ordered.write(file("sorted.csv"), { onProgress }));
    expect(tight.takeNotes()).toContain(`goes to scratch files in ${file("scratch")}`);
    expect(Math.max(...spilled)).toBeGreaterThan(2 ** 20);
    expect(spiller.overflow).toBeUndefined();
  });
});

it.each([
  ["one word", "heavy, low"],
  ["two words", "heavy, real, low"],
  ["three words", "heavy, real, wide, low"],
])("sorts a bucket of skewed keys that outgrows memory, in records of %s", async (_, keys) => {
  const path = file("skewed.parquet");
  await duck(`copy (select i::int as id, if(i % 1000 = 0, i, 7)::int as heavy, (hash(i, 1) % 300)::int as low,
    (hash(i, 2) % 9)::double / 7 as real, (hash(i % 50) >> 1)::bigint as wide from range(2300000) r(i)) to '${path}'`);
  const query = (table) =>
    `select sum(id * n % 1000003) from (select id, row_number() over (order by ${keys}, id) as n from ${table}) w`;
  const found = await valuesOf(tight.sql(query("t"), { t: await tight.read(path) }));
  expectSameRows(found, await duck(query(`'${path}'`)));
});
