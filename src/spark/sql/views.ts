// Helpers that run a query on Spark and fetch its small result. Training, predicting and writing all use them.
import { at } from "../../base/collections.js";
import type { Field, Table } from "../../columns/table.js";
import { tableRows } from "../../columns/rows.js";
import type { Backend } from "../../query/exec/backend.js";
import { listSteps } from "../../query/plan/plan.js";
import type { Plan } from "../../query/plan/plan.js";
import type { Job } from "../../runtime/job.js";
import type { Driver } from "../driver/driver.js";
import type { Lowered, Lowering } from "./lowering.js";
import { quoteValue } from "./quoting.js";

/** What the recommender needs from the Spark backend. */
export interface Cluster {
  driver: Driver;
  /** Translates plans to SQL. */
  lowering: Lowering;
  /** Runs plans on this machine. */
  local: Backend;
  /** Translates the plan, and calls `use` with its SQL. Both may be repeated if a column's guessed type was wrong. */
  run<T>(plan: Plan, job: Job, use: (lowered: Lowered) => Promise<T>): Promise<T>;
  /** Runs a query, and brings its rows into this process. It refuses more than `mostRows`. */
  fetch(lowered: Lowered, job: Job, mostRows?: number): Promise<Table>;
}

/** Whether the plan reads files, or has a "produce" step, whose rows come from code such as a model's predictions. */
export function needsCluster(plan: Plan): boolean {
  return listSteps(plan).some(({ kind }) => kind === "scan" || kind === "produce");
}

/** A float as a SQL literal. */
export const float = (value: number): string => quoteValue(value, "float");
/** Float fields with these space-separated names. */
export const floats = (names: string): Field[] => names.split(" ").map((name) => ({ name, type: "float" }));

/** Fetches a query's rows, sorted by the column `key` if it is given. */
export function fetchSql(
  cluster: Pick<Cluster, "fetch">,
  sql: string,
  fields: Field[],
  job: Job,
  key?: string,
): Promise<Table> {
  const order: Lowered["order"] = key ? [{ column: key, direction: "ASC" }] : [];
  return cluster.fetch({ sql, fields, order, isSorted: key !== undefined }, job);
}

/** Computes named aggregates over a view. A null result becomes 0. */
export async function fetchFigures<Name extends string>(
  cluster: Pick<Cluster, "fetch">,
  aggregates: Record<Name, string>,
  view: string,
  job: Job,
): Promise<Record<Name, number>> {
  const columns = Object.entries<string>(aggregates).map(([name, sql]) => `${sql} AS \`${name}\``);
  const table = await fetchSql(
    cluster,
    `SELECT ${columns.join(", ")} FROM ${view}`,
    floats(Object.keys(aggregates).join(" ")),
    job,
  );
  const figures = Object.entries(at(tableRows(table), 0)).map(([name, value]) => [name, Number(value)]);
  return Object.fromEntries(figures) as Record<Name, number>;
}
