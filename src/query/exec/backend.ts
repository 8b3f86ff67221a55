// The `Backend` interface, through which a DataFrame runs its plan, and the backend for this machine.
// `spark/backend.ts` has the other.
import type { Writable } from "node:stream";
import { at } from "../../base/collections.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { Input, InputFile } from "../../files/files.js";
import { listFiles } from "../../formats/tables/listing.js";
import { makeStreamWriter, writeAtomically } from "../../files/output/output.js";
import type { WriteBytes } from "../../files/output/output.js";
import { checkFileTarget } from "../../files/output/target.js";
import { writeTables } from "../../formats/write.js";
import type { WriteOptions } from "../../formats/reading/format.js";
import { encodePlainColumns, rebalanceBatches, sampleTable, stackTables } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { Session } from "../../runtime/session.js";
import { runAttempts, verifyInputs } from "./attempts.js";
import { gather, streamTablesLazily, streamTables } from "./operators.js";
import { getColumnNames } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";

/** A range of the random draws from 0 to 1. A row belongs to the part whose band contains its draw. */
export type Band = readonly [from: number, to: number];

/** Runs plans, on this machine or on a cluster. */
export interface Backend {
  readonly session: Session;
  /** Lists the files that a path or a stream stands for. */
  list(input: Input, job: Job): Promise<InputFile[]>;
  /** Computes the whole result in memory. Its text has sorted dictionaries, unless `allowsPlain`. */
  gather(plan: Plan, job: Job, options?: { allowsPlain: boolean }): Promise<Table>;
  /** Streams the result in parts. A part is valid only until the next is requested. */
  parts(plan: Plan, job: Job): AsyncGenerator<Table>;
  /** Writes the result, and returns the number of rows. */
  write(plan: Plan, target: string | Writable, options: WriteOptions, job: Job): Promise<number>;
  /** Splits the rows at random, into one plan for each band. */
  split(plan: Plan, bands: readonly Band[], seed: number, job: Job): Promise<Plan[]>;
}

/**
 * Runs plans locally. The column types of a text file are guessed from its first rows, so `runAttempts` types
 * the plan and calls back again whenever a guess proves wrong. `verifyInputs` reads ahead to rule that out.
 */
export class LocalBackend implements Backend {
  constructor(readonly session: Session) {}

  readonly list = listFiles;

  async gather(plan: Plan, job: Job, options?: { allowsPlain: boolean }): Promise<Table> {
    const table = await runAttempts(plan, job, (typed) => gather(typed, new Set(getColumnNames(plan)), job));
    return options?.allowsPlain ? table : encodePlainColumns(table, job);
  }

  async *parts(plan: Plan, job: Job): AsyncGenerator<Table> {
    const { first, rest } = await runAttempts(plan, job, async (typed) => {
      const tables = streamTablesLazily(typed, job);
      const next = await tables.next();
      // Rows that the caller has seen cannot be taken back, so none is yielded until the guessed types are verified.
      await verifyInputs(typed, new Set(getColumnNames(plan)), job);
      return { first: next, rest: tables };
    });
    if (!first.done) yield first.value;
    yield* rest;
  }

  write(plan: Plan, target: string | Writable, options: WriteOptions, job: Job): Promise<number> {
    const canStartAgain = typeof target === "string" && ["file", "remote"].includes(checkFileTarget(target).kind);
    return runAttempts(plan, job, async (typed) => {
      let rows = 0;
      async function* countRows(): AsyncGenerator<Table> {
        // Output to a stream cannot be taken back, so nothing is written until the input is verified.
        let isSafe = canStartAgain;
        for await (const table of streamTablesLazily(typed, job)) {
          if (!isSafe) await verifyInputs(typed, new Set(getColumnNames(plan)), job);
          isSafe = true;
          rows += rowCount(table);
          yield table;
        }
      }
      const produce = (write: WriteBytes): Promise<void> => writeTables(countRows(), options, write, job);
      await (typeof target === "string"
        ? writeAtomically(target, produce, job.signal)
        : produce(makeStreamWriter(target, job.signal)));
      return rows;
    });
  }

  split(plan: Plan, bands: readonly Band[], seed: number, job: Job): Promise<Plan[]> {
    return runAttempts(plan, job, async (typed) => {
      const pieces = bands.map((): Table[] => []);
      let firstRow = 0;
      for await (const table of streamTables(typed, "borrowed", job)) {
        for (const [band, part] of (await sampleTable(table, firstRow, seed, bands, job)).entries())
          at(pieces, band).push(part);
        firstRow += rowCount(table);
      }
      // `isSole` says that nothing else refers to these chunks, so they may be changed in place.
      const stack = async (parts: Table[]): Promise<Plan> => ({
        kind: "table",
        table: await rebalanceBatches(await stackTables(at(parts, 0).columns, parts, job, { isSole: true }), job),
      });
      return Promise.all(pieces.map(stack));
    });
  }
}
