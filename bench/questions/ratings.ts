// What people ask of ratings. `polars_questions.py` has each again, for Polars.
import type { Question } from "./question.js";

const FILM = 42;
const USER = 30878;

export const RATINGS_QUESTIONS: Record<string, Question> = {
  "latest-ten": { sql: "select * from ratings order by time desc, user, item limit 10", isOrdered: true },
  "best-films": {
    sql: `select title, avg(rating) as mean, count(*) as n from ratings join movies using (item)
      group by title having count(*) >= 500 order by mean desc, title limit 20`,
    isOrdered: true,
  },
  "keenest-users": {
    sql: "select user, count(*) as n from ratings group by user order by n desc, user limit 100",
    isOrdered: true,
    isSetAside: true,
  },
  "one-film": { sql: `select * from ratings where item = ${FILM}` },
  "one-user": {
    sql: `select title, rating, time from ratings join movies using (item) where user = ${USER} order by time, title`,
    isOrdered: true,
  },
  "one-month": {
    sql: "select * from ratings where time between date '2004-03-01' and date '2004-03-31' and rating >= 4",
    isSetAside: true,
  },
  "by-month": {
    sql: "select year(time) as y, month(time) as m, count(*) as n, avg(rating) as mean from ratings group by 1, 2",
  },
  "by-weekday": {
    sql: "select dayofweek(time) as day, avg(rating) as mean from ratings group by 1",
    duckdb: "select dayofweek(time) + 1 as day, avg(rating) as mean from ratings group by 1",
  },
  "by-film-and-year": {
    sql: "select item, year(time) as y, avg(rating) as mean from ratings group by 1, 2",
    isSetAside: true,
  },
  "distinct-by-year": {
    sql: "select year(time) as y, count(distinct user) as users, count(distinct item) as films from ratings group by 1",
  },
  "distinct-fans": { sql: "select count(distinct user) as users from ratings where rating = 5" },
  "active-days": { sql: "select user, count(distinct time) as days from ratings group by user", isSetAside: true },
  "by-user-and-day": { sql: "select user, time, count(*) as n, avg(rating) as mean from ratings group by user, time" },
  "by-film-and-day": { sql: "select item, time, count(*) as n from ratings group by item, time" },
  "by-user-year-stars": {
    sql: "select user, year(time) as y, rating, count(*) as n from ratings group by 1, 2, 3",
    isSetAside: true,
  },
  "co-ratings": {
    sql: `select a.item as one, b.item as other, count(*) as n, avg(a.rating * b.rating) as product
      from ratings a join ratings b on a.user = b.user where a.item < b.item and a.item <= 300 and b.item <= 300 group by 1, 2`,
  },
  "also-liked": {
    sql: `select item, count(*) as n from ratings where rating >= 4
      and user in (select user from ratings where item = ${FILM} and rating = 5) group by item order by n desc, item limit 20`,
    isOrdered: true,
  },
  "like-minded": {
    sql: `select b.user, count(*) as n, avg(abs(a.rating - b.rating)) as gap from ratings a join ratings b on a.item = b.item
      where a.user = ${USER} and b.user <> ${USER} group by b.user`,
    isSetAside: true,
  },
  "above-film-mean": {
    sql: "select count(*) as n from ratings r where rating > (select avg(rating) from ratings o where o.item = r.item)",
  },
  "less-user-mean": {
    sql: `select item, avg(rating - mean) as residual from ratings
      join (select user, avg(rating) as mean from ratings group by user) means using (user) group by item`,
  },
  "never-five": {
    sql: "select count(*) as n from users u where not exists (select 1 from ratings r where r.user = u.user and r.rating = 5)",
    isSetAside: true,
  },
  "median-by-film": { sql: "select item, median(rating) as middle from ratings group by item" },
  "median-by-user": { sql: "select user, median(rating) as middle from ratings group by user" },
  "median-activity": {
    sql: "select y, median(n) as middle from (select year(time) as y, user, count(*) as n from ratings group by 1, 2) t group by y",
    isSetAside: true,
  },
  "best-of-each-genre": {
    sql: `select genre, title, avg(rating) as mean from ratings join (select item, title, explode(split(genres, '[|]')) as genre from movies) g using (item)
      group by genre, title having count(*) >= 100 qualify row_number() over (partition by genre order by avg(rating) desc, title) <= 3`,
  },
  "each-users-best": {
    sql: "select * from ratings qualify row_number() over (partition by user order by rating desc, time desc, item) <= 3",
  },
  "first-raters": {
    sql: "select * from ratings qualify row_number() over (partition by item order by time, user) <= 10",
    isSetAside: true,
  },
  "last-rating": {
    sql: "select * from ratings qualify row_number() over (partition by user order by time desc, item desc) = 1",
  },
  "user-profiles": {
    sql: "select user, stddev(rating) as spread, min(time) as first, max(time) as last from ratings group by user",
  },
  "running-mean": {
    sql: `select item, user, avg(rating) over (partition by item order by time, user rows between 99 preceding and current row) as trend
      from ratings`,
    isSetAside: true,
  },
  "change-of-mind": {
    sql: `select rating, avg(abs(rating - previous)) as change
      from (select rating, lag(rating) over (partition by user order by time, item) as previous from ratings) t group by rating`,
  },
  "sort-by-user": { sql: "select * from ratings order by user, time, item", isOrdered: true },
  "sort-by-stars": {
    sql: "select * from ratings order by rating desc, time desc, item, user",
    isOrdered: true,
    isSetAside: true,
  },
  "by-genre": {
    sql: `select genre, count(*) as n, avg(rating) as mean
      from ratings join (select item, explode(split(genres, '[|]')) as genre from movies) g using (item) group by genre`,
  },
  "by-tag": {
    sql: "select tag, count(distinct item) as films, avg(rating) as mean from ratings join tags using (item) group by tag",
  },
  "by-occupation": {
    sql: `select occupation, gender, year - year % 10 as decade, avg(rating) as mean
      from ratings join users using (user) join movies using (item) group by 1, 2, 3`,
    isSetAside: true,
  },
  "title-search": {
    sql: "select title, count(*) as n from ratings join movies using (item) where title like '%Harbour%' and rating <= 2 group by title",
  },
  "love-and-hate": {
    sql: `select item, sum(case when rating = 5 then 1 else 0 end) as love, sum(case when rating = 1 then 1 else 0 end) as hate
      from ratings group by item`,
  },
  "years-since-release": {
    sql: "select year(time) - year as age, count(*) as n, stddev(rating) as spread from ratings join movies using (item) group by 1",
    isSetAside: true,
  },
};
