// Answers a suite's questions in DuckDB, in this process.
import { statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance, version } from "@duckdb/node-api";
import { listMagnitude, magnitude, readRequest, timeQuestion } from "./question.js";
import type { Question, Reply, StoredTable } from "./question.js";

const request = readRequest();
const settings = {
  threads: String(request.threads),
  temp_directory: join(tmpdir(), `rateloom-duckdb-${process.pid}.tmp`),
};
const connection = await (await DuckDBInstance.create(":memory:", settings)).connect();
const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

function csvOf({ path, columns }: StoredTable, textType: (name: string) => string): string {
  const types = Object.entries(columns).map(
    ([name, type]) => `"${name}": '${type === "ENUM" ? textType(name) : type}'`,
  );
  return `read_csv(${quoted(path)}, header = true, auto_detect = false, columns = {${types.join(", ")}})`;
}

const stored = Object.values(request.tables);
// Columns of one name share their type, so that they join by their codes.
for (const name of new Set(
  stored.flatMap(({ columns }) => Object.keys(columns).filter((own) => columns[own] === "ENUM")),
)) {
  const values = stored
    .filter(({ columns }) => name in columns)
    .map((table) => `select "${name}" from ${csvOf(table, () => "VARCHAR")}`);
  await connection.run(
    `create type ${name}_enum as enum (select distinct * from (${values.join(" union all ")}) order by 1)`,
  );
}
for (const [name, table] of Object.entries(request.tables))
  await connection.run(`create table ${name} as from ${csvOf(table, (column) => `${column}_enum`)}`);

async function figuresOf(from: string): Promise<number[]> {
  const empty = await connection.runAndReadAll(`from ${from} limit 0`);
  const sums = empty.columnNames().map((name, index) => {
    if (empty.columnType(index).toString().endsWith("[]")) return listMagnitude(`len("${name}")`, `"${name}"[1]`);
    const type = ["VARCHAR", "ENUM"].some((own) => empty.columnType(index).toString().startsWith(own))
      ? "text"
      : "float";
    return magnitude(name, empty.columnType(index).toString() === "DATE" ? "date" : type);
  });
  return (await connection.runAndReadAll(`select count(*), ${sums.join(", ")} from ${from}`))
    .getRows()
    .flat()
    .map(Number);
}

async function reply(name: string, { sql, duckdb = sql, isOrdered = false, source, target }: Question): Promise<Reply> {
  const own = duckdb.replace("explode(split(genres, '[|]'))", "unnest(string_split(genres::varchar, '|'))");
  const query = source ? own.replace("from source", `from ${quoted(source)}`) : own;
  // A written file keeps its rows' order, as ours does.
  await connection.run(`set preserve_insertion_order = ${isOrdered || target !== undefined}`);
  const statement = target ? `copy (${query}) to ${quoted(target)}` : `create temp table result as ${query}`;
  const { seconds, peakBytes } = await timeQuestion(
    request.runs,
    () => connection.run(statement),
    () => connection.run("drop table if exists result"),
  );
  const answer = await figuresOf(target ? quoted(target) : "result");
  if (isOrdered) answer.push(...(await figuresOf(`(from result limit ${Math.floor((answer[0] ?? 0) / 2)})`)));
  const fileBytes = target ? statSync(target).size : undefined;
  return { question: name, seconds, peakBytes, answer, fileBytes, settings: `DuckDB ${version()}` };
}

for (const [name, question] of Object.entries(request.questions))
  console.log(JSON.stringify(await reply(name, question)));
