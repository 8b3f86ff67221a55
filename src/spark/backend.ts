// The backend that runs plans on Spark. It lowers a plan to SQL (sql/), sends that to the driver (driver/), and then
// either fetches the rows as JSON lines or has the executors write them as a folder of part files.
import { rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Writable } from "node:stream";
import { spans } from "../base/collections.js";
import type { Field, Table } from "../columns/table.js";
import { RateloomError, invalid, notOnCluster } from "../base/errors.js";
import { tryStat } from "../files/files.js";
import type { Input, InputFile } from "../files/files.js";
import { NANOS_PER_BYTE, readRows } from "../formats/json/rows.js";
import { WrongGuess } from "../formats/reading/reader.js";
import { checkFileTarget, checkFolderTarget } from "../files/output/target.js";
import { FORMULA } from "../formats/text/dialect.js";
import { noteGuards } from "../formats/text/write.js";
import type { WriteOptions } from "../formats/reading/format.js";
import { LocalBackend } from "../query/exec/backend.js";
import type { Backend, Band } from "../query/exec/backend.js";
import { shareRepeats } from "../query/optimise/sharing.js";
import type { Plan } from "../query/plan/plan.js";
import { tableFromBatches } from "../runtime/batches.js";
import type { Job } from "../runtime/job.js";
import type { Session } from "../runtime/session.js";
import { isRemote } from "../files/remote/urls.js";
import { tuning } from "../base/tuning.js";
import { formatCount, withoutSecrets } from "../base/wording.js";
import { Driver } from "./driver/driver.js";
import { listForCluster, toHadoopUri } from "./driver/inputs.js";
import { Lowering, namesSql, orderSql } from "./sql/lowering.js";
import type { Lowered } from "./sql/lowering.js";
import { quoteName, quoteText } from "./sql/quoting.js";
import { SparkRecommender } from "./training/recommender.js";
import type { SparkOptions } from "./driver/submit.js";
import { fetchFigures, needsCluster } from "./sql/views.js";

/** The largest result that is fetched into this process. */
const MAX_FETCHED_ROWS = 20_000_000;
const JSON_OPTIONS = `map('timestampFormat', "yyyy-MM-dd'T'HH:mm:ss.SSSSSS'Z'")`;

/** Whether the path is a pipe, a device or a file descriptor, which a folder of parts must not replace. */
function isStream(path: string): boolean {
  return tryStat(path)?.isDirectory() === false && checkFileTarget(path).kind !== "file";
}

/** Translates the options for Spark's writer. Throws for a format that it cannot write. */
function toPartOptions({ format = "csv", header = true, separator = "," }: WriteOptions): {
  format: string;
  options: object;
} {
  if (!["csv", "jsonl", "parquet"].includes(format))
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

/** Selects a column for CSV, with an apostrophe before any text or name that a spreadsheet would take for a formula. */
function guardFormulasSql({ name, type }: Field): string {
  const column = quoteName(name);
  const guarded = quoteName(name.replace(FORMULA, "'$&"));
  const text = type.startsWith("list") ? `to_json(${column})` : column;
  return `${type === "text" ? `IF(${isFormulaSql(name)}, concat("'", ${text}), ${text})` : text} AS ${guarded}`;
}

/** Runs plans on Spark. A plan that reads no file and no model is small, and runs locally. */
export class ClusterBackend implements Backend {
  readonly driver: Driver;
  readonly lowering: Lowering;
  /** Trains models and runs their predictions on the cluster. */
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

  /**
   * Lowers the plan and calls `use` with it. Both are repeated whenever a type guessed from a file's head turns out too
   * narrow.
   */
  async run<T>(plan: Plan, job: Job, use: (lowered: Lowered) => Promise<T>): Promise<T> {
    const shared = shareRepeats(plan);
    // A view is dropped when the step that owns it is garbage collected, so the job keeps these steps alive.
    job.defer(() => void shared);
    try {
      return await use(await this.lowering.lower(shared, job)).catch((error: unknown) => {
        this.lowering.scans.rethrowFault(error, job);
        throw error;
      });
    } catch (error) {
      if (!(error instanceof WrongGuess)) throw error;
      this.lowering.forget(plan);
      return this.run(plan, job, use);
    }
  }

  /** Runs a query on Spark, and brings its rows into this process through a file of JSON lines. */
  async fetch(lowered: Lowered, job: Job, most = MAX_FETCHED_ROWS): Promise<Table> {
    const path = job.host.scratch.namedPath();
    job.defer(() => rmSync(path, { force: true }));
    const { fields } = lowered;
    const query = `SELECT to_json(struct(${namesSql(fields).join(", ")}), ${JSON_OPTIONS}) FROM (${lowered.sql})${orderSql(lowered)}`;
    const rows = await this.driver.request<number>({ operation: "fetch", query, path, most }, job);
    if (rows > most)
      throw new RateloomError(
        "LIMIT",
        `the result has ${formatCount(rows)} rows, and at most ${formatCount(most)} are brought from Spark. Write it to a path.`,
      );
    const { size } = statSync(path);
    const pieces = spans(size, tuning.taskBytes).map(([start, end]) => ({
      input: { file: { name: "the result from Spark", path } },
      isRegular: false,
      range: { start, end },
    }));
    const batches = await readRows(pieces, fields, { nanos: NANOS_PER_BYTE * size }, job);
    return tableFromBatches(fields, batches, job);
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

  /** Before any work is done, refuses a target that holds anything other than a single file or an earlier result. */
  private async requireReplaceable(target: string, job: Job): Promise<void> {
    // The watcher knows the inputs that Spark does not read, such as a model, by their local paths.
    if (target.startsWith("file://")) job.host.watcher?.writing(target.slice("file://".length));
    // Only the command line has a watcher, and protects its inputs. A program may overwrite what it has read, as on the
    // local engine.
    const step = {
      operation: "find_obstacle",
      uri: toHadoopUri(target),
      spares_inputs: job.host.watcher !== undefined,
    };
    const obstacle = await this.driver.request<"input" | "foreign" | null>(step, job);
    if (obstacle === "input")
      throw invalid(
        `${withoutSecrets(target)} holds an input of this command, and writing the result there would destroy it. Name another path.`,
      );
    if (obstacle === "foreign") {
      const problem = "cannot write: it is a folder with files that rateloom has not marked as its result";
      throw new RateloomError("IO", `${problem}. Name another path, or remove the folder first.`, { file: target });
    }
  }

  /** Has the executors write the rows, which `view` holds, as a folder of part files. */
  private async writeParts(
    result: Lowered,
    view: string,
    target: string,
    options: WriteOptions,
    job: Job,
  ): Promise<void> {
    const isGuarded = (options.format ?? "csv") === "csv" && options.formulaGuard !== false;
    const { fields } = result;
    const query = `SELECT ${(isGuarded ? fields.map(guardFormulasSql) : namesSql(fields)).join(", ")} FROM ${view}${orderSql(result)}`;
    await this.driver.request({ operation: "write", query, uri: toHadoopUri(target), ...toPartOptions(options) }, job);
    if (isGuarded) noteGuards(await this.countFormulas(fields, view, job), job);
    job.note(`${target} is a folder of part files, which the executors wrote`);
  }

  /** Counts the column names and text cells that a spreadsheet would take for formulas. */
  private async countFormulas(fields: Field[], view: string, job: Job): Promise<number> {
    const inHeader = fields.filter(({ name }) => FORMULA.test(name)).length;
    const counts = fields.filter(({ type }) => type === "text").map(({ name }) => `count_if(${isFormulaSql(name)})`);
    if (counts.length === 0) return inHeader;
    return inHeader + (await fetchFigures(this, { cells: counts.join(" + ") }, view, job)).cells;
  }

  async write(plan: Plan, target: string | Writable, options: WriteOptions, job: Job): Promise<number> {
    const writeHere = (table: Table): Promise<number> =>
      this.local.write({ kind: "table", table }, target, options, job);
    if (typeof target !== "string" || (!isRemote(target) && (!needsCluster(plan) || isStream(target))))
      return writeHere(await this.gather(plan, job));
    if (isRemote(target)) toPartOptions(options);
    else checkFolderTarget(dirname(resolve(target)));
    return this.run(plan, job, async (lowered) => {
      await this.requireReplaceable(target, job);
      return this.driver.withViews(job, async (keep) => {
        // The rows are counted before they are written, so they are cached to avoid computing them twice.
        const keys = lowered.isSorted ? lowered.order.map(({ column }) => column) : [];
        const view = keep(`SELECT ${[...namesSql(lowered.fields), ...keys].join(", ")} FROM (${lowered.sql})`);
        const result = { ...lowered, sql: `SELECT * FROM ${view}` };
        const { rows } = await fetchFigures(this, { rows: "count(*)" }, view, job);
        if (!isRemote(target) && rows <= tuning.singleFileRows) return writeHere(await this.fetch(result, job));
        await this.writeParts(result, view, target, options, job);
        return rows;
      });
    });
  }

  /** Each band is a range within 0 to 1. Its plan keeps the rows whose seeded random number lies in that range. */
  split(plan: Plan, bands: readonly Band[], seed: number, job: Job): Promise<Plan[]> {
    if (!needsCluster(plan)) return this.local.split(plan, bands, seed, job);
    const input: Plan = { kind: "cache", input: plan, slot: {} };
    return Promise.resolve(bands.map((band) => ({ kind: "sample", input, seed, band })));
  }
}
