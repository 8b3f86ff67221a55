// Runs statements in DuckDB, as a process of its own, and prints the last one's rows as JSON.
import { DuckDBInstance } from "@duckdb/node-api";

export interface DuckDbRequest {
  settings: Record<string, string>;
  statements: string[];
}

const { settings, statements } = JSON.parse(process.argv[2] ?? "") as DuckDbRequest;
const instance = await DuckDBInstance.create(":memory:", settings);
const connection = await instance.connect();
let rows: unknown;
for (const statement of statements) rows = (await connection.runAndReadAll(statement)).getRowsJson();
console.log(JSON.stringify(rows));
// Closing removes the temporary files.
connection.closeSync();
instance.closeSync();
