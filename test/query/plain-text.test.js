// Text and lists that hardly repeat, which are held without a dictionary. The table is long enough for that by itself.
import { beforeAll, expect, it } from "vitest";
import { duck, expectSameRows } from "../support/duckdb.js";
import { scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const file = scratch();
const engine = await testEngine();
const ROWS = 70_000;
const MADE = `select id, id % 97 as g, case when id % 101 > 0 then
  concat(case id % 3 when 0 then 'É😀' when 1 then ' a/' else 'Zß' end, (id * 7919) % 65521, '/', id % 2) end as s from`;
let t;

beforeAll(async () => {
  await duck(`create table t as ${MADE} range(${ROWS}) r(id)`);
  t = await engine.sql(`${MADE} range(${ROWS})`);
});

it.each([
  "select count(distinct s), min(s), max(s), count(s) from t",
  "select s, count(*) from t group by s having count(*) > 1 order by s",
  "select id from t order by s desc, id limit 3000",
  "select distinct lower(trim(s)) as v from t order by v limit 3000",
  "select substring(s, 2, 3) as v, sum(length(s)) from t group by v order by v",
  "select sum(cast(split_part(s, '/', 2) as int)) from t where s like 'É_%7/_'",
  "select replace(s, '/', '//'), lpad(s, 12, 'é'), reverse(s), instr(s, '1/') from t where g = 5 order by id",
  "select translate(s, '😀/1', 'ü-'), printf('%07d|%+d|%x', id, g - 9, id) from t order by id",
  "select levenshtein(s, ' a/121/1') from t where id % 3 = 1 order by id",
  "select count(*), sum(a.id - b.id) from t a join t b on a.s = b.s",
  "select count(*) from t a where s not in (select s from t where g < 50 and s is not null)",
  "select sum(id * r) from (select id, row_number() over (partition by s order by id) as r from t)",
  "select g, min(s), max(coalesce(s, 'ÿ')) from t where s < 'Zß5' or s > 'É😀4' group by g order by g",
  "select count(*) from (select s from t union select concat(s, '') from t where s is not null)",
  "select g, string_agg(s, ',' order by id desc) from t group by g order by g",
  "select * from (select id, array_agg(id) over (partition by g order by id rows 9 preceding) from t) where id % 50 = 0 order by id",
])("%s", async (query) => {
  const wanted = await duck(query);
  for (const batchRows of [1 << 18, 9000])
    expectSameRows(await withTuning({ batchRows }, () => valuesOf(engine.sql(query, { t }))), wanted);
});

it.each(["csv", "jsonl", "parquet", "arrow"])("writes it as %s, and reads it back", async (extension) => {
  const path = file(`plain.${extension}`);
  const trimmed = t.selectExpr("id", "trim(s) as s");
  await trimmed.write(path);
  const stored = await engine.read(path);
  expect(await valuesOf(stored)).toEqual(await duck("select id, trim(s) from t order by id"));
  const query = "select s from t where s > 'Zß99' order by s limit 200";
  expect(await valuesOf(engine.sql(query, { t: stored }))).toEqual(await valuesOf(engine.sql(query, { t: trimmed })));
});

it("formats many times and reads them back, with a few that name a zone or are none", async () => {
  const texts = `select id, case id % 9999 when 1 then '2020-07-02 03:04:05 Europe/Paris' when 2 then 'soon' when 3 then null
    else date_format(timestamp_seconds(id * 40009 - 1000000000), 'yyyy-MM-dd HH:mm:ss') end as s from t`;
  const twin = `select case id % 9999 when 1 then timestamp '2020-07-02 01:04:05' when 2 then null when 3 then null
    else make_timestamp((id * 40009 - 1000000000) * 1000000) end from t order by id`;
  expect(await valuesOf(engine.sql(`select try_cast(s as timestamp) from (${texts})`, { t }))).toEqual(
    await duck(twin),
  );
  await expect(valuesOf(engine.sql(`select date(s) from (${texts})`, { t }))).rejects.toThrow('"soon"');
});

it("trains on it as ids", async () => {
  const ratings = t.where("s is not null").selectExpr("s as user", "g as item", "1 + id % 5 as rating");
  const model = await engine.train(ratings, { method: "popular" });
  expect([[model.state.users.count]]).toEqual(await duck("select count(distinct s) from t"));
});
