// What a notebook asks beside sums and counts: texts and lists that hardly repeat, existence tests, joins that are
// written in a poor order, lookups and subtotals. `polars_notebook.py` has each again, for Polars.
import { range } from "#dist/base/collections.js";
import type { Question } from "./question.js";

const USERS = [6, 1907, 30878, 387418, 1461435];
const FILMS = [42, 571, 1905, 5317, 15124];
const pairs = range(10_000).map((index) => `(${6 + ((index * 7919) % 2_649_423)}, ${1 + ((index * 31) % 17_770)})`);

export const NOTEBOOK_QUESTIONS: Record<string, Question> = {
  "pair-keys": { sql: "select count(distinct concat(user, '-', item)) as n from ratings" },
  "make-urls": { sql: "select concat('https://example.org/u/', user, '/film/', item) as url from ratings" },
  "cut-keys": {
    sql: `select substring(upper(concat('u', user, ':', item)), 1, 3) as prefix, count(*) as n
      from ratings group by 1`,
  },
  "parse-keys": {
    sql: `select sum(cast(split_part(key, '/', 2) as int)) as total
      from (select concat(user, '/', item) as key from ratings) t where key like '%7/1%'`,
    isSetAside: true,
  },
  "last-fifty": {
    sql: `select user, collect_list(item) over (partition by user order by time, item rows 49 preceding) as recent
      from ratings where user % 10 = 0`,
    duckdb: `select user, list(item) over (partition by user order by time, item rows 49 preceding) as recent
      from ratings where user % 10 = 0`,
  },
  histories: {
    sql: "select user, array_agg(item order by time, item) as items from ratings group by user",
  },
  "history-texts": {
    sql: "select user, string_agg(item, ' ' order by time desc, item) as items from ratings group by user",
    duckdb: `select user, array_to_string(list(item order by time desc, item), ' ') as items from ratings group by user`,
    isSetAside: true,
  },
  "shared-films": {
    sql: `select count(*) as n from ratings a where exists (select 1 from ratings b where b.item = a.item and b.user <> a.user)`,
  },
  "final-ratings": {
    sql: `select count(*) as n from ratings a
      where not exists (select 1 from ratings b where b.user = a.user and b.time > a.time)`,
    // As written, DuckDB would pair each rating with all the others of its user.
    duckdb:
      "select count(*) as n from ratings join (select user, max(time) as time from ratings group by user) using (user, time)",
    isSetAside: true,
  },
  "later-and-better": {
    sql: `select count(*) as n from ratings a where a.item <= 300
      and exists (select 1 from ratings b where b.user = a.user and b.time > a.time and b.rating > a.rating)`,
  },
  "late-filters": {
    sql: `select n.title, count(*) as n from ratings a join ratings b on a.user = b.user
      join movies m on m.item = a.item join movies n on n.item = b.item
      where m.title like '%Harbour%' and m.year = 1999 and n.year = 1972 group by n.title`,
  },
  "key-in-each-branch": {
    sql: `select count(*) as n from ratings r, movies m
      where (r.item = m.item and m.year < 1975 and r.rating = 5) or (r.item = m.item and m.year > 2003 and r.rating = 1)`,
  },
  "five-commas": {
    sql: `select occupation, count(*) as n from users u, movies m, tags t, tags o, ratings r
      where r.user = u.user and r.item = m.item and t.item = m.item and o.item = m.item and t.tag < o.tag
        and m.year = 1990 and u.age < 25 group by occupation`,
    isSetAside: true,
  },
  "listed-pairs": { sql: `select count(*) as n from ratings where (user, item) in (${pairs.join(", ")})` },
  "five-users": { sql: `select * from ratings where user in (${USERS.join(", ")})` },
  "five-films": {
    sql: `select item, avg(rating) as mean from ratings where item in (${FILMS.join(", ")}) group by item`,
    isSetAside: true,
  },
  "few-users-left": {
    sql: `select user, count(item) as n from users left join ratings using (user)
      where age < 19 and gender = 'F' and user < 100000 group by user`,
  },
  subtotals: {
    sql: "select year(time) as y, rating, count(*) as n from ratings group by rollup (year(time), rating)",
  },
  "every-total": {
    sql: `select gender, age, rating, count(*) as n, avg(item) as mean
      from ratings join users using (user) group by cube (gender, age, rating)`,
    isSetAside: true,
  },
  "trend-by-film": {
    sql: "select item, regr_slope(rating, user) * 1e6 as slope, regr_count(rating, user) as n from ratings group by item having count(*) > 9",
  },
};
