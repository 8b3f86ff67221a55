// A table that is long enough for every way of sorting, grouping and skipping, and queries on it.
import { duck } from "./duckdb.js";

/** Creates the table t in DuckDB, and writes it as Parquet. */
export async function writeLongTable(path) {
  await duck(`create or replace table t as select i::int as id,
  (i // 700)::int as run,
  (hash(i, 1) % 3000 * 811)::int as sparse,
  (hash(i, 2) % 40)::int - 20 as small,
  if(i % 3 = 0, 5, hash(i, 3) % 5 + 1)::double as stars,
  if(i % 11 = 0, null, hash(i, 4) % 10 + 1)::double / 2 as halves,
  if(i % 13 = 0, null, (hash(i, 5) % 1000000)::int - 500000) as signed,
  (hash(i, 6) % 2000000)::double / 7 - 100000 as real,
  (hash(i % 900) >> 1)::bigint - 4611686018427387904 as wide,
  if(i % 17 = 0, null, 'é' || hash(i, 7) % 500) as word,
  date '1999-11-11' + (hash(i, 8) % 2200)::int as day
  from range(120000) r(i)`);
  await duck(`copy t to '${path}' (row_group_size 16384)`);
}

const inOrder = (order) => `select id from t order by ${order}, id`;
const summed = (query, ...columns) =>
  `select count(*), ${columns.map((name) => `sum(abs(${name}))`)} from (${query}) g`;

export const QUERIES = [
  "select run, count(*), sum(stars), avg(small), min(day), max(real) from t group by 1 order by 1",
  "select stars, count(signed), sum(signed), sum(small), sum(small * small), sum(run), sum(halves), sum(id) from t group by 1 order by 1",
  "select sparse, count(*), avg(stars) from t group by 1 order by 1",
  "select sparse, stddev(stars), min(day), max(word), sum(signed) from t group by 1 order by 1",
  "select sparse, sum(small), sum(run), corr(stars, small) is null from t where id > 9 group by 1 having stddev(stars) > 0 order by 1",
  "select wide, count(*), sum(halves) from t group by 1 order by 1",
  "select word, halves, count(*), sum(case when stars = 5 then 1 else 0 end) from t group by 1, 2 order by 1, 2",
  summed(
    "select sparse, day, word, count(*) as n, avg(halves) as h, max(signed) as s from t group by 1, 2, 3",
    "n",
    "h",
    "s",
  ),
  summed("select real, wide, count(*) as n, var_pop(halves) as v from t group by 1, 2", "n", "v", "real"),
  "select year(day), month(day), dayofyear(day) % 7, avg(stars) from t group by 1, 2, 3 order by 1, 2, 3",
  "select year(day), count(distinct sparse), count(distinct word), count(distinct real) from t group by 1 order by 1",
  "select small, median(real), median(stars), median(halves) from t group by 1 order by 1",
  "select small, sum(abs(signed - id)), sum(if(small <> 0, 100 % small, 0)) from t group by 1 order by 1",
  "select label, count(*), avg(stars), max(real) from t join (select distinct run, run % 7 as label from t where run > 3) l using (run) where small < 9 group by 1 order by 1",
  "select a.run, b.small, count(*) from t a join t b on a.sparse = b.sparse where a.run < 9 and b.small > 15 group by 1, 2 order by 1, 2",
  "select count(*), sum(id) from t where sparse in (select sparse from t where id < 40) and stars >= 4",
  "select count(*) from t a where stars > (select avg(stars) from t b where b.run = a.run)",
  "select id from t where run between 30 and 31 and small > -15 and day < date '2003-01-01' order by 1",
  "select id from t where run in (3, 170) or id = 77777 order by 1",
  "select id from t where signed >= 499000 and stars < 4.5 and halves = 2.5 order by 1",
  "select count(*) from t where stars = 4.5 or id < 0",
  "select id from t where word = 'é7' and id > 100000 order by 1",
  `${inOrder("day desc, sparse")} limit 10`,
  `${inOrder("stars desc")} limit 25 offset 5`,
  `${inOrder("halves nulls first, word desc")} limit 100`,
  `${inOrder("real desc")} limit 3`,
  "select id from t where small = 3 order by id desc limit 7",
  inOrder("sparse, day desc"),
  inOrder("real desc"),
  inOrder("word desc, halves, wide, real"),
  inOrder("stars, signed nulls last"),
  "select id from t qualify row_number() over (partition by sparse order by stars desc, day, id) <= 2 order by id",
  "select id from t qualify rank() over (partition by small order by day desc) <= 3 order by id",
  "select stars, sum(abs(real - before)) / 1e6 from (select *, lag(real) over (partition by sparse order by day, id) as before from t) l group by 1 order by 1",
];

export const SMALL_BATCHES = { batchRows: 5000, waveTasks: 16, directSlots: 1 << 17, hashedGroups: 2000 };
