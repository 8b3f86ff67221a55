// Each function, and each kind of query, in three places: here, in plain Spark from the same text, and on a cluster.
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { createEngine } from "../../dist/index.js";
import { freePort } from "../../scripts/servers.js";
import { canRunSpark, startSpark } from "../../scripts/spark.js";
import { AGGREGATES, acceptedTypes, spellCall } from "../support/aggregate-twins.js";
import { duck } from "../support/duckdb.js";
import { ROOT, describeIf, scratch, testEngine, valuesOf } from "../support/helpers.js";
import { EDGES, EDGES_VIEW, registryCalls } from "../support/registry-calls.js";
import { SPARK_ANSWERS } from "../support/spark-answers.js";

vi.setConfig({ testTimeout: 420_000 });
const file = scratch();
const local = await testEngine({ threads: 1, dialect: "spark" });
const table = file("edges.parquet");
await (await local.fromColumns(EDGES)).write(table);

async function tablesOn(engine) {
  return { e: (await engine.sql(EDGES_VIEW, { stored: await engine.read(table) })).cache() };
}

const here = await tablesOn(local);
const CASES = await registryCalls((query) => valuesOf(local.sql(query, here)));

const QUERIES = [
  "select id, p, v from e lateral view posexplode(l) x as p, v order by id, p",
  "select id, p, v from e lateral view outer posexplode(n) x as p, v order by id, p",
  "select id, v from (select id, explode_outer(l2) as v from e) order by id, v",
  "select v, count(*) as n from (select explode(n) as v from e) group by v order by v",
  "select id, (select max(y) from e o where o.g = e.g) as a, (select count(*) from e o where o.k = e.i) as n, (select min(i) from e) as m from e order by id",
  "select id, (select s from e o where o.id = 2) as a from e order by id",
  "select id from e where exists (select 1 from e o where o.g = e.g and o.i > e.i) or k in (select i from e) order by id",
  "select id from e where not exists (select 1 from e o where o.k = e.i) and i not in (select k from e where k > 1) order by id",
  "select id from e where (i, k) not in (select k, g from e where g <> 2) order by id",
  "(select k from e except all select i from e) union all (select k from e intersect select g from e) order by k",
  "select e.id, o.id as other from e full join e o on e.k = o.i and e.id < o.id order by 1, 2",
  "select id from e left anti join (values (1, 'a'), (2, null)) v(k, t) on e.k = v.k and e.t <=> v.t order by id",
  "select id, sum(y) over (order by k desc range between 1 preceding and 1 following) as a, count(*) over () as n, max(s) over (partition by g order by k) as m from e order by id",
  "select id, count(*) over (order by ts range between interval 400 days preceding and current row) as a, count(*) over (order by d range between current row and interval 2 months following) as b from e order by id",
  "select id, lag(i) ignore nulls over w as a, lead(b, 1, false) over w as b, nth_value(i, 2) ignore nulls over w as c, last(i) ignore nulls over w as d from e window w as (order by id) order by id",
  "select g, count(distinct i, k) as a, sum(distinct i) as b, first(i) filter (where k = 1) as c, percentile(y, array(0.1, 0.9)) as d, avg(y) filter (where b) as f from e group by g order by g",
  "select g, collect_list(id) as a, first(id) as b from (select * from e order by id desc) group by g order by g",
  "select id, d + interval 1 month as a, ts - interval 1 year as b, ts + interval 36 hours as c, d + 1 as f, l[1] as h, concat(l, l2) as j, s || i as m, split(t, '') as p from e order by id",
  "select id, case k when 1 then 'one' when 2 then t end as a, cast(y as decimal(20, 1)) as b, try_cast(s as int) as c, 0.1 * k as f, '2' * y as h from e order by id",
  "select id, trim(both 'a' from s) as a, s ilike 'b%' as b, s like '%!%' escape '!' as c, extract(dow from d) as f, to_date('31/12/05', 'dd/MM/yy') as h from e order by id",
  "select g, median(distinct y) as a, percentile(distinct i, 0.3) filter (where k > 0) as b, count_if(distinct b) as c, covar_pop(distinct k, g) as d from e group by g order by g",
  "select id, try_cast(i * 100 as tinyint) as a, try_cast(y as decimal(2, 1)) as b, cast(k as int) as c, extract(second from ts) as f, i in (1, 2.0, 0.5) as h from e order by id",
  "select g, b, grouping(b) as a, grouping_id() as c, count(*) as n, sum(i) as f from e group by rollup (g, b) order by c, g, b",
  "select g, t, count(distinct k) as m from e group by g, t with cube having grouping(t) = 1 or m > 1 order by 1, 2, 3",
  "select g, k % 2 as a, max(g) as m from e group by grouping sets ((g), (k % 2), (g), ()) order by 1, 2, 3",
  "select g, count(*) as n from e where id < 0 group by rollup (g)",
  "select * from (select g, k, i from e) pivot (sum(i) for k in (1 as one, -1, 5 as five, null)) order by g",
  "select * from (select b, g, t, y from e) pivot (count(y) as n, max(y) as m for (g, t) in ((1, 'a'), (4, '2') as z)) order by b",
  "select id, sequence(id, 1) as a from range(7, -3, -4) order by id",
  "select count(*) as n from (select * from e tablesample (5 rows) union all select * from e tablesample (100 percent))",
  "select id, (int(k), t) in ((1, 'a'), (2, 'b'), (2, '2')) as a from e where k is not null and t is not null order by id",
  "select g, listagg(s, '/') within group (order by id desc) as a, percentile_cont(0.25) within group (order by y) as c from e group by g order by g",
  "select id, get_json_object(concat('{\"a\": {\"b\": [', id, ', \"x\"]}}'), '$.a.b[0]') as a, from_json(concat('[', id, ']'), 'array<int>') as c from e order by id",
  `select ${SPARK_ANSWERS.map(([expression], index) => `${expression} as c${index}`).join(", ")}`,
];

/** Their results are not the same twice. */
const VOLATILE = /^(rand|current_)|^unix_timestamp\(\)/;

/** Spark's SQL has no way to write these. */
const ONLY_OURS = /^count_distinct|^median over/;

/** One form for ours and for Spark's JSON. */
function plain(value) {
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value === "string" && /^\d{4}-\d\d-\d\d(T[\d:.]+Z)?$/.test(value)) return plain(new Date(value));
  // JavaScript wants six digits in a year that has a sign.
  if (typeof value === "string" && /^\+\d{5}-.*Z$/.test(value)) return plain(new Date(value.replace("+", "+0")));
  if (value instanceof Date) return `at ${value.getTime()}`;
  if (typeof value !== "number" && typeof value !== "bigint") return value ?? null;
  return Number.isFinite(Number(value)) ? Number(Number(value).toPrecision(11)) + 0 : String(value);
}

const queryOf = ({ start, end }, calls) =>
  `${start} ${calls.map((call, index) => `${call} as c${index}`).join(", ")} ${end}`;

async function columnsOn(engine, tables, own, calls) {
  const rows = await valuesOf(engine.sql(queryOf(own, calls), tables));
  return Object.fromEntries(calls.map((call, index) => [call, rows.map((row) => plain(row[index + 1]))]));
}

describeIf(canRunSpark(), "Java and Python")("beside Spark", () => {
  let cluster, engine, there, reference;

  beforeAll(async () => {
    cluster = await startSpark({ folder: file("work"), port: await freePort() });
    Object.assign(process.env, cluster.env);
    const calls = CASES.map(({ start, calls: own, end }) => [start, own, end]);
    const request = file("request.json", JSON.stringify({ table, view: EDGES_VIEW, calls, queries: QUERIES }));
    const script = [join(ROOT, "test/servers/queries.py"), request, file("answers.json")];
    // It works while the cluster does.
    const running = promisify(execFile)(cluster.env.PYSPARK_PYTHON, script, { maxBuffer: 1 << 28 });
    reference = running.then(() => JSON.parse(readFileSync(file("answers.json"))));
    const conf = {
      "spark.ui.enabled": "false",
      "spark.sql.shuffle.partitions": "1",
      "spark.sql.codegen.wholeStage": "false",
      "spark.sql.adaptive.enabled": "false",
    };
    engine = await createEngine({ master: cluster.master, dialect: "spark", spark: { conf, executorMemory: "1g" } });
    there = await tablesOn(engine);
  });
  afterAll(async () => void (await engine?.close(), await cluster?.stop()));

  const named = CASES.map((own, index) => [own.name, own, index]);

  it.each(named)("%s gives the same on a cluster", async (_, own) => {
    const wanted = await columnsOn(local, here, own, own.calls);
    for (const call of own.calls.filter((one) => VOLATILE.test(one)))
      wanted[call] = wanted[call].map((value) => expect.any(value.constructor));
    expect(await columnsOn(engine, there, own, own.calls)).toEqual(wanted);
  });

  it.each(named.filter(([name]) => !VOLATILE.test(name) && !ONLY_OURS.test(name)))(
    "%s gives what Spark gives",
    async (_, own, index) => {
      const columns = (await reference).calls[index];
      const answers = own.calls.map((call, place) => [call, plain(columns[place])]);
      const wanted = Object.fromEntries(answers.filter(([call, values]) => values && !VOLATILE.test(call)));
      expect(Object.keys(wanted)).not.toEqual([]);
      expect(await columnsOn(local, here, own, Object.keys(wanted))).toEqual(wanted);
    },
  );

  it("aggregates DISTINCT values alike on a cluster, or refuses to", async () => {
    const argument = (param, index) => ({ int: ["k", "g"][index], boolean: "b" })[acceptedTypes(param)[0]] ?? "0.3";
    const callOf = ({ name, takes }) => {
      const args = takes.filter(({ isOptional }, index) => index === 0 || !isOptional).map(argument);
      return spellCall(name, args, { distinct: true, filters: ["id > 1"] });
    };
    const rest = { start: "select 1,", end: "from (select * from e order by id)" };
    const refused = ["corr", "regr_avgx", "regr_avgy", "regr_sxx", "regr_syy"];
    const calls = AGGREGATES.filter(({ name }) => !refused.includes(name)).map(callOf);
    expect(await columnsOn(engine, there, rest, calls)).toEqual(await columnsOn(local, here, rest, calls));
    for (const name of refused)
      await expect(columnsOn(engine, there, rest, [`${name}(distinct k, g)`])).rejects.toThrow(`${name} with DISTINCT`);
  });

  it("reads nested Parquet, takes parameters, casts leniently and draws alike on a cluster", async () => {
    const path = file("nested.parquet");
    await duck(`copy (select id, {name: 'u' || id, seen: timestamp '2020-01-02 03:04:05.5', place: {x: id / 2}} as p,
      [{sku: id, tags: ['a']}, {sku: null, tags: []}] as items, map {1: 'x'} as m from range(9) r(id)) to '${path}'`);
    const query = `select id, p.name, p.seen, p.place.x, i.sku, i.tags, m[1], :text, int(p.name), int('1.9')
      from n lateral view explode(items) x as i where id in (:ids) order by id, i.sku`;
    const options = { parameters: { text: "\\'; ${x} --", ids: [1, 2] }, lenientCasts: true };
    const run = async (on) => {
      const tables = { n: await on.read(path) };
      const sample = await on.sql("select id from range(9000) tablesample (10 percent)");
      expect(Math.abs((await sample.count()) - 900)).toBeLessThan(120);
      const chart = await (await on.sql("select id * id from range(90)")).chart({ format: "text" });
      return [await valuesOf(on.sql(query, tables, options)), chart];
    };
    const wanted = await run(local);
    expect(wanted[0]).toHaveLength(4);
    expect(await run(engine)).toEqual(wanted);
  });

  it.each(QUERIES.map((query, index) => [query.slice(0, 300), query, index]))("%s", async (_, query, index) => {
    const frame = await local.sql(query, here);
    const found = plain(await valuesOf(frame));
    const rows = (await reference).queries[index];
    expect(rows).toBeInstanceOf(Array);
    expect(found).toEqual(rows.map((row) => frame.columns.map((name) => plain(row[name]))));
    expect(plain(await valuesOf(engine.sql(query, there)))).toEqual(found);
  });
});
