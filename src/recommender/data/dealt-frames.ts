// Reads a frame of ratings straight into dealt waves, and lets such waves stand in for a frame.
//
// A random split deals its training rows while it reads them. Training takes the waves as they are. Any other use of
// that frame restores the rows in their order, once.
//
// To deal is to sort each wave, which is a group of batches, into buckets of user ids (`deal.ts`).
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { rowCount } from "../../columns/table.js";
import type { Field, Table } from "../../columns/table.js";
import { runAttempts } from "../../query/exec/attempts.js";
import { streamTables } from "../../query/exec/operators.js";
import { DataFrame } from "../../query/frame/frame.js";
import { estimateRows } from "../../query/optimise/estimates.js";
import { findOrigin, withLineage } from "../../query/plan/lineage.js";
import type { Plan, Producer, TypedPlan } from "../../query/plan/plan.js";
import { rebalanceBatches, sampleTable, stackTables } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { getRemote } from "../state/remote.js";
import { Dealer, countDealtRows, cutIntoWaves, restoreWave } from "./deal.js";
import type { DealtWave, RandomHoldout } from "./deal.js";
import { areValidRatings } from "./ratings.js";

/** Ratings that were dealt while they were read. */
export interface DealtRatings {
  waves: DealtWave[];
  /** Whether nothing will read the waves after training has, so that it may free them. */
  isDisposable: boolean;
}

interface DealtProducer extends Producer {
  dealt: DealtRatings;
}

/** Concatenates tables that nothing else refers to, and evens out their batches. */
async function stack(fields: readonly Field[], tables: Table[], job: Job): Promise<Table> {
  return rebalanceBatches(await stackTables(fields, tables, job, { isSole: true }), job);
}

/**
 * Deals each wave of a plan. With a `split`, the rows whose seeded draw is at least `cut` are held out. If there are no
 * training rows, or some row is not a valid rating, they come as a table instead, in which a bad row has its place.
 */
async function dealPlan(
  plan: TypedPlan,
  split: Omit<RandomHoldout, "firstRow"> | undefined,
  job: Job,
): Promise<{ training: DealtWave[] | Table; heldOut: Table }> {
  const { seed = 0, cut = 1 } = split ?? {};
  const dealer = new Dealer(estimateRows(plan) < Infinity ? estimateRows(plan) : 0);
  const undealt: Table[] = [];
  const heldOut: Table[] = [];
  let fields: Field[] = [];
  let firstRow = 0;
  for await (const table of streamTables(plan, "borrowed", job)) {
    fields = table.columns.map(({ name, type }) => ({ name, type }));
    if (rowCount(table) === 0) continue;
    if (undealt.length === 0 && areValidRatings(table)) {
      for (const wave of cutIntoWaves(table)) heldOut.push(await dealer.deal(wave, split, job));
    } else {
      const bands = [[0, cut] as const, [cut, 1] as const];
      const sides = await sampleTable(table, firstRow, seed, bands, job);
      undealt.push(at(sides, 0));
      heldOut.push(at(sides, 1));
    }
    firstRow += rowCount(table);
  }
  const held = await stack(fields, heldOut, job);
  if (undealt.length === 0 && countDealtRows(dealer.waves) > 0) return { training: dealer.waves, heldOut: held };
  const restored: Table[] = [];
  for (const wave of dealer.waves) restored.push(await restoreWave(wave, job));
  return { training: await stack(fields, [...restored, ...undealt], job), heldOut: held };
}

/** Wraps waves as the source of a frame. `source` is the plan that they were read from. */
function makeProducer(waves: DealtWave[], source: Plan): DealtProducer {
  const dealt = { waves, isDisposable: false };
  const { columns, userIds } = at(waves, 0);
  const fields = columns.map(({ name, type }, index) => ({ name, type: index === 0 && userIds ? userIds.type : type }));
  return {
    label: "the training part of a split",
    columns: fields.map(({ name }) => name),
    types: () => fields.map(({ type }) => type),
    rows: countDealtRows(waves),
    origins: new Map(fields.map(({ name }) => [name, findOrigin(source, name)])),
    dealt,
    async *run(_inputs, job) {
      if (dealt.isDisposable) throw new RateloomError("INTERNAL", "ratings were read after they were given up");
      for (const wave of waves) yield await restoreWave(wave, job);
    },
  };
}

/** Holds out the same rows as `randomSplit` does. The frame's columns are user, item, and perhaps rating and time. */
export async function splitAndDeal(
  frame: DataFrame,
  holdout: number,
  seed: number,
  job: Job,
): Promise<[training: DataFrame, heldOut: DataFrame]> {
  const { plan, backend } = frame;
  const cut = (1 - holdout) / (1 - holdout + holdout);
  const { training, heldOut } = await runAttempts(plan, job, (typed) => dealPlan(typed, { seed, cut }, job));
  const toFrame = (table: Table): DataFrame => new DataFrame(withLineage({ kind: "table", table }, plan), backend);
  if (!Array.isArray(training)) return [toFrame(training), toFrame(heldOut)];
  const producer = makeProducer(training, plan);
  return [new DataFrame({ kind: "produce", producer, inputs: [] }, backend).cache(), toFrame(heldOut)];
}

/** The waves behind a plan that only caches them or picks some of their columns. */
function findDealt(plan: Plan): DealtRatings | undefined {
  if (plan.kind === "produce") return (plan.producer as Partial<DealtProducer>).dealt;
  const onlyPicks =
    plan.kind === "project" && plan.outputs.every(({ name, node }) => node.kind === "column" && node.name === name);
  return plan.kind === "cache" || (plan.kind === "project" && onlyPicks) ? findDealt(plan.input) : undefined;
}

/** Promises that a frame will be used for one training and nothing else, so that its memory can be freed early. */
export function giveUpAfterTraining({ plan }: DataFrame): void {
  const dealt = findDealt(plan);
  if (dealt) dealt.isDisposable = true;
}

/** The rows of a frame with the columns user, item, and perhaps rating and time: dealt if they can be, or as a table. */
export async function readDealt(frame: DataFrame, job: Job): Promise<DealtRatings | Table> {
  const { plan, backend, columns } = frame;
  const dealt = findDealt(plan);
  if (dealt) {
    const pick = (wave: DealtWave): DealtWave => ({
      ...wave,
      columns: wave.columns.filter(({ name }) => columns.includes(name)),
    });
    return { ...dealt, waves: dealt.waves.map(pick) };
  }
  if (getRemote(backend)) return backend.gather(plan, job);
  return runAttempts(plan, job, async (typed) => {
    const { training } = await dealPlan(typed, undefined, job);
    return Array.isArray(training) ? { waves: training, isDisposable: true } : training;
  });
}
