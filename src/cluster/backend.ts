import { rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Writable } from "node:stream";
import { spans } from "../collections.js";
import type { Field, Table } from "../columns/table.js";
import { tableRows } from "../columns/rows.js";
import { RateloomError, notOnCluster } from "../errors.js";
import type { Input, InputFile } from "../formats/files.js";
import { NANOS_PER_BYTE, readRows } from "../formats/json/rows.js";
import { WrongGuess } from "../formats/reader.js";
import { checkFolderTarget } from "../formats/target.js";
import { FORMULA } from "../formats/text/dialect.js";
import { noteGuards } from "../formats/write.js";
import type { WriteOptions } from "../formats/write.js";
import { LocalBackend } from "../query/backend.js";
import type { Backend, Band } from "../query/backend.js";
import { shareRepeats } from "../query/optimise/sharing.js";
import { stepsOf } from "../query/plan.js";
import type { Plan } from "../query/plan.js";
import { tableFromBatches } from "../runtime/batches.js";
import type { Job } from "../runtime/job.js";
import type { Session } from "../runtime/session.js";
import { isRemote } from "../storage/urls.js";
import { tuning } from "../tuning.js";
import { formatCount } from "../wording.js";
import { Driver } from "./driver.js";
import { listForCluster, uriOf } from "./inputs.js";
import { Lowering, namesSql, orderSql } from "./lowering.js";
import type { Lowered } from "./lowering.js";
import { quoteName, quoteText } from "./quoting.js";
import { SparkRecommender } from "./recommender.js";
import type { SparkOptions } from "./submit.js";

/** Rows that may come to this process when no folder of parts can take them. */
const MOST_FETCHED = 20_000_000;
const JSON_OPTIONS = `map('timestampFormat', "yyyy-MM-dd'T'HH:mm:ss.SSSSSS'Z'")`;

function needsCluster(plan: Plan): boolean {
  return stepsOf(plan).some(({ kind }) => kind === "scan" || kind === "produce");
}

function partOptions({ format = "csv", header = true, separator = "," }: WriteOptions): {
  format: string;
  options: object;
} {
  if (format === "json" || format === "arrow")
    throw notOnCluster(`part files in ${format}`, "Write csv, jsonl or parquet.");
  const csv = {
    header,
    sep: separator === "tab" ? "\t" : separator,
    escape: '"',
    ignoreLeadingWhiteSpace: false,
    ignoreTrailingWhiteSpace: false,
  };
  return { format: format === "jsonl" ? "json" : format, options: format === "csv" ? csv : {} };
}

const isFormulaSql = (name: string): string => `${quoteName(name)} RLIKE ${quoteText(FORMULA.source)}`;

function guardedSql({ name, type }: Field): string {
  const column = quoteName(name);
  const guarded = quoteName(name.replace(FORMULA, "'$&"));
  const text = type.startsWith("list") ? `to_json(${column})` : column;
  return `${type === "text" ? `IF(${isFormulaSql(name)}, concat("'", ${text}), ${text})` : text} AS ${guarded}`;
}

/** Runs plans on Spark. One that touches no file and no model is small, and runs here. */
export class ClusterBackend implements Backend {
  readonly driver: Driver;
  readonly lowering: Lowering;
  readonly remote = new SparkRecommender(this);
  readonly local: LocalBackend;

  constructor(
    readonly session: Session,
    master: string,
    options: SparkOptions,
  ) {
    this.local = new LocalBackend(session);
    this.driver = new Driver(master, options);
    this.lowering = new Lowering(this.driver, (plan, job) => this.remote.lower(plan, job));
    session.beforeClosing = () => this.driver.close();
  }

  list(input: Input, job: Job): Promise<InputFile[]> {
    return listForCluster(input, this.driver, job);
  }

  /** Lowers the plan and uses it; and again, whenever a type that was guessed from a file's head was too narrow. */
  async run<T>(plan: Plan, job: Job, use: (lowered: Lowered) => Promise<T>): Promise<T> {
    try {
      return await use(await this.lowering.lower(shareRepeats(plan), job)).catch((error: unknown) => {
        this.lowering.scans.rethrowFault(error, job);
        throw error;
      });
    } catch (error) {
      if (!(error instanceof WrongGuess)) throw error;
      this.lowering.forget(plan);
      return this.run(plan, job, use);
    }
  }

  /** The rows, unless there are more than `most`. */
  private async tryFetch(lowered: Lowered, most: number, job: Job): Promise<{ rows: number; table?: Table }> {
    const path = job.host.scratch.namedPath();
    job.defer(() => rmSync(path, { force: true }));
    const { fields } = lowered;
    const query = `SELECT to_json(struct(${namesSql(fields).join(", ")}), ${JSON_OPTIONS}) FROM (${lowered.sql})${orderSql(lowered)}`;
    const rows = await this.driver.request<number>({ operation: "fetch", query, path, most }, job);
    if (rows > most) return { rows };
    const { size } = statSync(path);
    const pieces = spans(size, tuning.taskBytes).map(([start, end]) => ({
      input: { file: { name: "the result from Spark", path } },
      isRegular: false,
      range: { start, end },
    }));
    const batches = await readRows(pieces, fields, { nanos: NANOS_PER_BYTE * size }, job);
    return { rows, table: await tableFromBatches(fields, batches, job) };
  }

  async fetch(lowered: Lowered, job: Job): Promise<Table> {
    const { rows, table } = await this.tryFetch(lowered, MOST_FETCHED, job);
    if (table) return table;
    throw new RateloomError(
      "LIMIT",
      `the result has ${formatCount(rows)} rows, and at most ${formatCount(MOST_FETCHED)} are brought from Spark. Write it to a path.`,
    );
  }

  gather(plan: Plan, job: Job): Promise<Table> {
    return needsCluster(plan)
      ? this.run(plan, job, (lowered) => this.fetch(lowered, job))
      : this.local.gather(plan, job);
  }

  async *parts(plan: Plan, job: Job): AsyncGenerator<Table> {
    if (needsCluster(plan)) yield this.gather(plan, job);
    else yield* this.local.parts(plan, job);
  }

  private async countFormulas({ sql, fields }: Lowered, job: Job): Promise<number> {
    const inHeader = fields.filter(({ name }) => FORMULA.test(name)).length;
    const counts = fields.filter(({ type }) => type === "text").map(({ name }) => `count_if(${isFormulaSql(name)})`);
    if (counts.length === 0) return inHeader;
    const query = `SELECT ${counts.join(" + ")} AS cells FROM (${sql})`;
    const table = await this.fetch(
      { sql: query, fields: [{ name: "cells", type: "int" }], order: [], isSorted: false },
      job,
    );
    return inHeader + Number(tableRows(table)[0]?.cells);
  }

  async write(plan: Plan, target: string | Writable, options: WriteOptions, job: Job): Promise<number> {
    const writeHere = (table: Table): Promise<number> =>
      this.local.write({ kind: "table", table }, target, options, job);
    if (typeof target !== "string" || (!needsCluster(plan) && !isRemote(target)))
      return writeHere(await this.gather(plan, job));
    if (isRemote(target)) partOptions(options);
    else checkFolderTarget(dirname(resolve(target)));
    return this.run(plan, job, async (lowered) => {
      const { rows, table } = await this.tryFetch(lowered, isRemote(target) ? -1 : tuning.singleFileRows, job);
      if (table) return writeHere(table);
      const isGuarded = (options.format ?? "csv") === "csv" && options.formulaGuard !== false;
      const query = `SELECT ${(isGuarded ? lowered.fields.map(guardedSql) : namesSql(lowered.fields)).join(", ")} FROM (${lowered.sql})${orderSql(lowered)}`;
      await this.driver.request({ operation: "write", query, uri: uriOf(target), ...partOptions(options) }, job);
      if (isGuarded) noteGuards(await this.countFormulas(lowered, job), job);
      job.note(`${target} is a folder of part files, which the executors wrote`);
      return rows;
    });
  }

  split(plan: Plan, bands: readonly Band[], seed: number, job: Job): Promise<Plan[]> {
    if (!needsCluster(plan)) return this.local.split(plan, bands, seed, job);
    const input: Plan = { kind: "cache", input: plan, held: {} };
    return Promise.resolve(bands.map((band) => ({ kind: "sample", input, seed, band })));
  }
}
