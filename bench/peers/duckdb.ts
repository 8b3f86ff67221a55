// Times a workload in DuckDB, in this process. It is told each file's schema, in the narrowest types that fit.
import { rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance, version } from "@duckdb/node-api";
import { timeRuns } from "../protocol.js";
import type { Request } from "../protocol.js";
import { printedMeans } from "../workloads/workload.js";
import type { Answer } from "../workloads/workload.js";

const { workload, threads, files, runs } = JSON.parse(process.argv[2] ?? "") as Request;
const scratch = join(tmpdir(), `rateloom-duckdb-${process.pid}`);

const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;
const means = (from: string, keys: string): string =>
  `select ${keys}, avg(rating) as mean, count(*) as n from ${from} group by ${keys}`;
const csv = (path: string | undefined, columns: string, header = true): string =>
  `read_csv(${quoted(path ?? "")}, header = ${header}, auto_detect = false, delim = ',', quote = '', columns = {${columns}})`;
const ratings = (path: string | undefined, { item = "smallint", user = "integer", rating = "tinyint" } = {}): string =>
  csv(path, `item: '${item}', "user": '${user}', rating: '${rating}', time: 'date'`, false);
const table = (name: string, from: string, columns = "*"): string =>
  `create table ${name} as select ${columns} from ${from};`;

const big = "* exclude (time)";
const keys = table("t", csv(files.keys, "key: 'bigint', rating: 'tinyint'"));
const userCodes = `create type user_id as enum (select distinct "user" from ${ratings(files.text, { user: "varchar" })});`;
const star = "t join users using (user) join films using (item) where age between 18 and 49 and year > 1989";
const dimensions =
  table("users", csv(files.users, `"user": 'integer', age: 'tinyint', gender: 'varchar'`)) +
  table("films", csv(files.films, "item: 'smallint', year: 'smallint'"));

/** What to load, and what to time. */
const PLANS: Record<string, [setup: string, query: string]> = {
  ingest: ["", means(ratings(files.ratings), "item")],
  "ingest-parquet": ["", means(`read_parquet(${quoted(files.parquet ?? "")})`, "item")],
  "ingest-shuffled": ["", means(ratings(files.shuffled), "item")],
  "ingest-half-stars": ["", means(ratings(files.halves, { rating: "float" }), "item")],
  "ingest-many-items": ["", means(ratings(files.wide, { item: "integer" }), "item")],
  "load-text-ids": ["", `select ${big} from ${ratings(files.text, { user: "varchar" })}`],
  "aggregate-item": [table("t", ratings(files.ratings), big), means("t", "item")],
  "aggregate-user": [table("t", ratings(files.ratings), big), means("t", "user")],
  "aggregate-shuffled": [table("t", ratings(files.shuffled), big), means("t", "item")],
  "aggregate-text": [userCodes + table("t", ratings(files.text, { user: "user_id" }), big), means("t", "user")],
  "ingest-process": ["", means(ratings(files.ratings), "item")],
  "aggregate-keys": [keys, means("t", "key")],
  "join-star": [table("t", ratings(files.ratings), big) + dimensions, means(star, "item, gender")],
  "join-keys": [
    keys + table("v", csv(files["key-values"], "key: 'bigint', weight: 'tinyint'")),
    means("t join v using (key)", "weight"),
  ],
  "write-csv": [
    table("t", csv(files.pairs, `"user": 'integer', item: 'smallint'`), "*, round(1 + 4 * random(), 6) as prediction"),
    "",
  ],
};

const [setup, query] = PLANS[workload] ?? [];
// Only a written file has to keep its order.
const settings = {
  threads: String(threads),
  preserve_insertion_order: String(!query),
  temp_directory: `${scratch}.tmp`,
};
const connection = await (await DuckDBInstance.create(":memory:", settings)).connect();
if (setup) await connection.run(setup);

async function answer(): Promise<Answer> {
  const figures = !query
    ? "count(*) as rows from t"
    : workload.startsWith("load")
      ? "count(*) as rows, sum(rating) as stars from result"
      : "count(*) as groups, sum(mean) as means, sum(n) as rows from result";
  const [row = {}] = (await connection.runAndReadAll(`select ${figures}`)).getRowObjects();
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, Number(value)]));
}

const WHOLE_PROCESS = `
  const { DuckDBInstance } = await import(process.argv[1]);
  const connection = await (await DuckDBInstance.create(":memory:", JSON.parse(process.argv[2]))).connect();
  console.log(["item,mean,n", ...(await connection.runAndReadAll(process.argv[3])).getRows()].join("\\n"));`;

const timing = await timeRuns(runs, async () => {
  if (query && workload === "ingest-process") {
    const args = [import.meta.resolve("@duckdb/node-api"), JSON.stringify(settings), query];
    return printedMeans(["--input-type=module", "-e", WHOLE_PROCESS, ...args]);
  }
  await connection.run(
    query ? `create or replace table result as ${query}` : `copy t to ${quoted(scratch)} (format csv, header)`,
  );
  return answer;
});
rmSync(scratch, { force: true });
console.log(JSON.stringify({ ...timing, settings: `DuckDB ${version()}, given the schema, free to reorder rows` }));
