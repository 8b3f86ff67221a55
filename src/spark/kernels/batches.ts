// Gets a frame of ratings or pairs to our kernels, as batches on the executors.
//
// 1. Go down the plan, past the steps that the kernels can take themselves: picking columns, caching and sampling.
// 2. Read what lies below. Our readers take files, and Spark runs any other query and hands over Arrow batches.
// 3. Survey the batches, for their faults and their items.
//
// So both sides of a split share one survey, and the split itself copies nothing.
import { isDeepStrictEqual } from "node:util";
import { at, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { Field } from "../../columns/table.js";
import { WrongGuess } from "../../formats/reading/reader.js";
import { DataFrame } from "../../query/frame/frame.js";
import { col } from "../../query/functions/core.js";
import { getColumnNames, listSteps } from "../../query/plan/plan.js";
import type { Plan, PlanOf } from "../../query/plan/plan.js";
import { IdSet } from "../../recommender/data/ids.js";
import { isHuge, requireRoleType } from "../../recommender/data/ratings.js";
import type { Draw } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { describeDraw, orderSql } from "../sql/lowering.js";
import { quoteName } from "../sql/quoting.js";
import type { Cluster } from "../sql/views.js";
import { readFiles } from "./files.js";
import { NoKernels, requireKernels } from "./library.js";
import type { Survey } from "./survey.js";

/** The part of a plan that is read, and the steps above it. */
interface Origin {
  plan: Plan;
  /** The columns to read: the frame's own, and then any others that a sample hashes. */
  names: string[];
  /** Each has the positions of the columns that it hashes. The lowest comes first. */
  samples: { draw: Draw; places: number[] }[];
  /** The slot of the lowest cache above the plan. */
  slot?: object;
  /** Whether the program has asked for a cache, beside any that a split has put below its samples. */
  isCached?: boolean;
}

interface Stored {
  view: string;
  fields: Field[];
  survey: Survey;
  isOrdered: boolean;
  /** For a query: whether its order was asked for. */
  needsOrder?: boolean;
}

export interface Batches {
  /** What the driver's operations take. */
  rows: { view: string; width: number; samples: { draw: Draw; hashed: [place: number, type: string][] }[] };
  fields: Field[];
  /** The count and the items of the rows before any sample. */
  count: number;
  items: IdSet;
  /** Whether the rows come in the order of the input. */
  isOrdered: boolean;
}

export interface BatchOptions {
  /** Without a cache in the plan, the batches are kept until this is garbage collected, or else until the job ends. */
  owner?: object;
  /** Has Spark sort a query's rows into their order. */
  needsOrder?: boolean;
}

/** How each type is handed over by Arrow, in which a column has doubles, strings or 64-bit integers. */
const ARROW_SQL: Partial<Record<Field["type"], (column: string) => string>> = {
  int: (column) => `CAST(${column} AS BIGINT)`,
  float: (column) => `CAST(${column} AS DOUBLE)`,
  text: (column) => column,
  date: (column) => `CAST(unix_date(${column}) AS BIGINT)`,
  timestamp: (column) => `unix_micros(${column})`,
};

const pickFields = (fields: readonly Field[], names: readonly string[]): Field[] =>
  names.flatMap((name) => fields.find((field) => field.name === name) ?? []);

/** Reads a frame's batches, and remembers those of a cache. */
export class BatchReader {
  private readonly cached = new WeakMap<object, (Stored & { origin: Origin })[]>();

  constructor(private readonly cluster: Cluster) {}

  /** Whether reading below a cache gives the rows that the cache has, or will have, in Spark's SQL. */
  private mayBypass({ slot }: PlanOf<"cache">, { plan }: Origin): boolean {
    const isFilled = this.cluster.lowering.hasView(slot);
    if (plan.kind === "scan") return !isFilled || !plan.source.hasChanged();
    // A limit may keep other rows each time.
    return !isFilled && listSteps(plan).every(({ kind }) => kind !== "limit");
  }

  private findOrigin(plan: Plan, names: string[], takesSamples: boolean, above?: Plan): Origin {
    if (plan.kind === "cache") {
      const below = this.findOrigin(plan.input, names, takesSamples, plan);
      if (!this.mayBypass(plan, below)) return { plan, names, samples: [], slot: plan.slot };
      const isCached = below.isCached === true || above?.kind !== "sample";
      return { slot: plan.slot, ...below, isCached };
    }
    if (plan.kind === "project") {
      const nodes = names.map((name) => plan.outputs.find((output) => output.name === name)?.node);
      const inputs = nodes.flatMap((node) => (node?.kind === "column" ? node.name : []));
      if (new Set(inputs).size === names.length) return this.findOrigin(plan.input, inputs, takesSamples, plan);
    }
    const draw = plan.kind === "sample" && takesSamples ? describeDraw(plan) : undefined;
    if (plan.kind !== "sample" || !draw?.isByValues) return { plan, names, samples: [] };
    const hashed = getColumnNames(plan.input);
    const all = [...new Set([...names, ...hashed])];
    const below = this.findOrigin(plan.input, all, takesSamples, plan);
    return { ...below, samples: [...below.samples, { draw, places: hashed.map((name) => all.indexOf(name)) }] };
  }

  private async findFields({ plan, names }: Origin, job: Job): Promise<Field[]> {
    if (plan.kind === "scan") return pickFields(plan.source.latest.fields, names);
    return this.cluster.run(plan, job, ({ fields }) => Promise.resolve(pickFields(fields, names)));
  }

  private readQuery({ plan, names }: Origin, view: string, needsOrder: boolean, job: Job): Promise<Stored> {
    const { driver } = this.cluster;
    return this.cluster.run(plan, job, async (lowered) => {
      if (!(await requireKernels(driver, job)).hasArrow)
        throw new NoKernels(
          "Spark has to read this input, and the executors lack PyArrow to hand it over. Install that",
        );
      const fields = pickFields(lowered.fields, names);
      const columns = fields.map(({ name, type }) => ARROW_SQL[type]?.(quoteName(name)));
      const isOrdered = needsOrder && lowered.order.length > 0;
      const query = `SELECT ${columns.join(", ")} FROM (${lowered.sql})${orderSql({ ...lowered, isSorted: isOrdered })}`;
      driver.dropLater(view);
      const survey = await driver.request<Survey>(
        { operation: "read_query", view, query, kinds: fields.map(({ type }) => type) },
        job,
      );
      return { view, fields, survey, isOrdered, needsOrder };
    });
  }

  private async readOrigin(origin: Origin, view: string, needsOrder: boolean, job: Job): Promise<Stored> {
    const { plan, names, isCached = false } = origin;
    try {
      const source = plan.kind === "scan" ? plan.source.latest : undefined;
      const survey = source && (await readFiles({ driver: this.cluster.driver, view, source, isCached }, names, job));
      if (survey) return { view, fields: pickFields(source.fields, names), survey, isOrdered: true };
    } catch (error) {
      if (!(error instanceof WrongGuess)) throw error;
      this.cluster.lowering.forget(plan);
      return this.readOrigin(origin, view, needsOrder, job);
    }
    return this.readQuery(origin, view, needsOrder, job);
  }

  private async store(origin: Origin, { owner, needsOrder = false }: BatchOptions, job: Job): Promise<Stored> {
    const { driver } = this.cluster;
    const { slot, plan, names } = origin;
    const entries = (slot && this.cached.get(slot)) ?? [];
    const earlier = entries.find(
      (entry) =>
        entry.origin.plan === plan &&
        isDeepStrictEqual(entry.origin.names, names) &&
        (entry.needsOrder ?? needsOrder) === needsOrder,
    );
    if (earlier) return earlier;
    const view = driver.nameView(slot ?? owner);
    if (!slot && !owner) job.defer(() => driver.dropLater(view));
    const stored = await this.readOrigin(origin, view, needsOrder, job);
    if (slot) this.cached.set(slot, [...entries, { ...stored, origin }]);
    return stored;
  }

  /** The plan has the columns user and item, and perhaps rating, in that order. */
  async read(plan: Plan, options: BatchOptions, job: Job): Promise<Batches> {
    const roles = getColumnNames(plan);
    let origin = this.findOrigin(plan, roles, true);
    const types = (await this.findFields(origin, job)).map(({ type }) => type);
    const ratingType = types[roles.indexOf("rating")];
    if (ratingType === "boolean" || ratingType === "text") {
      // On Spark a rating may have any type that can be cast to a number.
      const frame = new DataFrame(plan, this.cluster.local).withColumn("rating", col("rating").cast("float"));
      return this.read(frame.plan, options, job);
    }
    roles.forEach((role, place) => requireRoleType(role, at(types, place)));
    if (!types.every((type) => type in ARROW_SQL)) origin = this.findOrigin(plan, roles, false);
    const { view, fields, survey, isOrdered } = await this.store(origin, options, job);
    refuseBadValues(survey, roles);
    const samples = origin.samples.map(({ draw, places }) => ({
      draw,
      hashed: places.map((place): [number, string] => [place, at(fields, place).type]),
    }));
    return {
      rows: { view, width: roles.length, samples },
      fields: roles.map((name, place) => ({ name, type: at(fields, place).type })),
      count: sum(survey.batches.map(({ rows }) => rows)),
      items: new IdSet(survey.items ?? new BigInt64Array(0)),
      isOrdered,
    };
  }
}

function refuseBadValues({ batches }: Survey, roles: readonly string[]): void {
  for (const { nulls, bounds } of batches) {
    const column = roles.find((_, place) => nulls[place]);
    if (column !== undefined) {
      const cure = `Filter such rows out first, with a query that has "where ${column} is not null".`;
      throw new RateloomError("BAD_INPUT", `a row has null as its ${column}, which needs a value. ${cure}`, { column });
    }
    const huge = roles.includes("rating") ? bounds?.find(isHuge) : undefined;
    if (huge === undefined) continue;
    const problem = `a row has ${huge} as its rating, which needs a number within ±1e12`;
    throw new RateloomError("BAD_INPUT", `${problem}. Filter such rows out first.`, { column: "rating" });
  }
}
