// Tables that are long enough for every way of sorting, grouping and skipping, beside DuckDB.
import fc from "fast-check";
import { expect, it } from "vitest";
import { duck, expectSameRows } from "../support/duckdb.js";
import { scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";
import { QUERIES, SMALL_BATCHES, writeLongTable } from "../support/long-table.js";

const one = await testEngine({ threads: 1 });
const three = await testEngine({ threads: 3 });
const file = scratch();

await writeLongTable(file("t.parquet"));

it.each(QUERIES)("%s", async (query) => {
  const wanted = await duck(query);
  for (const changes of [{}, SMALL_BATCHES]) {
    const run = (engine, inlineNanos) =>
      withTuning({ ...changes, inlineNanos }, async () =>
        valuesOf(engine.sql(query, { t: await engine.read(file("t.parquet")) })),
      );
    const found = await run(one, Infinity);
    expectSameRows(found, wanted);
    expect(await run(three, 0)).toEqual(found);
  }
});

it("keeps rows that tie in their order, under a limit too", async () => {
  const t = await three.read(file("t.parquet"));
  const wanted = await duck("select id from t order by stars desc, id");
  await withTuning({ batchRows: 5000 }, async () => {
    expect(await valuesOf(three.sql("select id from t order by stars desc", { t }))).toEqual(wanted);
    expect(await valuesOf(three.sql("select id from t order by stars desc limit 50", { t }))).toEqual(
      wanted.slice(0, 50),
    );
  });
});

it("matches LIKE as DuckDB does, whether the pattern is constant or not", () => {
  const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  const texts = fc.array(textOf("a", "b", "é", "😀", "%", "_", "\n"), { minLength: 20, maxLength: 20 });
  return fc.assert(
    fc.asyncProperty(texts, textOf("a", "b", "é", "%", "%", "_", "!%", "!_"), async (list, pattern) => {
      const t = await one.fromRows(
        list.map((text) => ({ text, pattern })),
        { types: { text: "text", pattern: "text" } },
      );
      const tests = `text like '${pattern}' escape '!', text like pattern escape '!'`;
      const rows = list.map((text) => `('${text}', '${pattern}')`);
      expect(await valuesOf(one.sql(`select ${tests} from t`, { t }))).toEqual(
        await duck(`select ${tests} from (values ${rows}) v(text, pattern)`),
      );
    }),
  );
});

it.each([
  "select s from t group by s having count(*) > 1",
  "select distinct s from t qualify count(*) over (partition by s) > 1",
])("does not cast the rows that %s drops", async (inner) => {
  const t = await one.fromRows([{ s: "12" }, { s: "12" }, { s: "abc" }]);
  expect(await valuesOf(one.sql(`select * from (${inner}) kept where cast(s as int) > 3`, { t }))).toEqual([["12"]]);
});

it("keeps the sign of a zero in the least of whole floats", async () => {
  const t = await one.fromColumns({ stars: Uint8Array.of(0) }, { types: { stars: "float" } });
  expect(await valuesOf(one.sql("select max(stars * -1), cast(min(stars * -1) as string) from t", { t }))).toEqual(
    await valuesOf(one.sql("select max(stars / -1), cast(min(stars / -1) as string) from t", { t })),
  );
});
