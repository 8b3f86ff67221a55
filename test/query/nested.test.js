// Objects and lists of objects, from JSON lines and from Parquet, beside DuckDB's structs.
import { describe, expect, it } from "vitest";
import { duck } from "../support/duckdb.js";
import { scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const file = scratch();
const engine = await testEngine();

const buildEvent = (id) => ({
  id,
  context:
    id % 11 === 0 ? null : { user: `u"${id % 50}é`, device: id % 7 ? { width: id, isTouch: id % 2 === 0 } : null },
  items:
    id % 13 === 0
      ? null
      : Array.from({ length: id % 4 }, (_, n) => ({ sku: id + n, price: n + 0.5, tags: ["a", `t${n}`] })),
});
const lines = file(
  "events.jsonl",
  Array.from({ length: 6000 }, (_, id) => `${JSON.stringify(buildEvent(id))}\n`).join(""),
);
const parquet = file("events.parquet");
await duck(`create table e as from '${lines}'; copy e to '${parquet}' (row_group_size 2048)`);

describe.each([lines, parquet].map((path) => [path.split(".").at(-1), path]))("in %s", (_, path) => {
  const run = (query) =>
    withTuning({ taskBytes: 1 << 16, batchRows: 1000 }, async () =>
      valuesOf(engine.sql(query, { e: await engine.read(path) })),
    );

  it.each([
    ["select context.user, e.context.device.width + 1, context['device'].isTouch from e order by id"],
    ["select context.USER as u, sum(context.device.width) from e where context.device.isTouch group by u order by u"],
    ["select max(c.device.width) from (select context as c from e union all select context from e where id < 9)"],
    ["select max(c.device.width) from (select case when id < 2000 then context end as c from e)"],
    [
      "select id, i.sku, i.price, i.tags from e lateral view explode(items) x as i order by id, i.sku",
      "select id, i.sku, i.price, i.tags from (select id, unnest(items) as i from e) order by id, i.sku",
    ],
    [
      "select items[1].sku, items[0].tags[1], size(items) from e order by id",
      "select items[2].sku, items[1].tags[2], len(items) from e order by id",
    ],
    [
      "select get_json_object(context, '$.device.width'), get_json_object(items, '$[0].tags') from e order by id",
      "select context.device.width::text, to_json(items[1].tags)::text from e order by id",
    ],
  ])("%s", async (query, twin = query) => expect(await run(query)).toEqual(await duck(twin)));

  it("names the members that there are", async () => {
    await expect(run("select context.usr from e")).rejects.toThrow(/no member "usr".*user, device/);
    await expect(run("select items.sku from e")).rejects.toThrow("Explode it");
  });
});

it("finds a member, and a wider type, that first appear late in a file", async () => {
  const rows = Array.from({ length: 20_000 }, (_, id) => ({ p: id < 19_999 ? { a: id } : { a: 0.5, late: "x" } }));
  const e = await engine.read(file("late.jsonl", rows.map((row) => JSON.stringify(row)).join("\n")));
  expect(await valuesOf(engine.sql("select sum(p.a), count(p.late) from e", { e }))).toEqual([[199_970_001.5, 1]]);
});

it("widens a member's type over a union, and refuses to guess one", async () => {
  const tables = {
    a: await engine.read(file("a.jsonl", '{"p": {"x": 9}}\n{"p": {"x": 10}}')),
    b: await engine.read(file("b.jsonl", '{"p": {"x": 9.5, "y": true}}')),
  };
  const run = (query) => valuesOf(engine.sql(query, tables));
  expect(await run("select p.x, p.y from (select p from a union all select p from b) order by 1")).toEqual([
    [9, null],
    [9.5, true],
    [10, null],
  ]);
  expect(await run("select max(q.x) from (select explode(collect_list(p)) as q from a)")).toEqual([[10]]);
  await expect(run("select q.x from (select trim(p) as q from a)")).rejects.toThrow("get_json_object(q, '$.x')");
});

it("reads a Parquet map with integer keys, and floats that JSON lacks", async () => {
  const path = file("map.parquet");
  await duck(
    `copy (select 2 as k, map {1: 'x', 2: 'y'} as m, {f: '-inf'::double, g: 'nan'::double} as s) to '${path}'`,
  );
  const e = await engine.read(path);
  expect(await valuesOf(engine.sql("select m[1], m[k], m[3], s.f, s.g from e", { e }))).toEqual([
    ["x", "y", null, -Infinity, NaN],
  ]);
});
