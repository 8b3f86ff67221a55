// Lowers a plan to Spark SQL, with one nested SELECT for each step. The plan is not optimised first, since Spark does
// that.
//
// SQL forgets the order of a subquery, while a DataFrame's rows have one. So the keys of the row order travel up
// through the steps as hidden columns, for the final ORDER BY and for the functions that depend on order.
import { at, memoise } from "../../base/collections.js";
import { elementType } from "../../columns/table.js";
import type { DataType, Field, Table } from "../../columns/table.js";
import { writeAtomically } from "../../files/output/output.js";
import { writeTables } from "../../formats/write.js";
import { badQuery, stripSerial } from "../../query/plan/nodes.js";
import { getColumnNames, getInputs, listSteps } from "../../query/plan/plan.js";
import type { Named, Plan, PlanOf, SortKey } from "../../query/plan/plan.js";
import { getDefinition } from "../../query/plan/registry.js";
import { findCommonType, toStoredType } from "../../query/plan/types.js";
import type { Draw } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Driver } from "../driver/driver.js";
import { castSql } from "./casts.js";
import { directionSql, lowerExpression } from "./expressions.js";
import { quoteName, sparkType } from "./quoting.js";
import { ROW_ORDER, Scans } from "./scans.js";

/** A step as a SQL query. */
export interface Lowered {
  sql: string;
  fields: Field[];
  /** The hidden columns that give the rows' order. */
  order: { column: string; direction: string }[];
  /**
   * Whether the query asked for this order, rather than inheriting it from the input. Only then is the result sorted.
   */
  isSorted: boolean;
}

const JOINS = { inner: "INNER", left: "LEFT", right: "RIGHT", full: "FULL", semi: "LEFT SEMI", anti: "LEFT ANTI" };
/** The number of values that a sample's random draw can take. */
const DRAWS = 2 ** 40;

export const namesSql = (fields: readonly Field[]): string[] => fields.map(({ name }) => quoteName(name));
const hiddenSql = ({ order }: Lowered): string[] => order.map(({ column }) => column);
const keysSql = ({ order }: Lowered): string[] => order.map(({ column, direction }) => `${column} ${direction}`);

export function orderSql(lowered: Lowered): string {
  return lowered.isSorted ? ` ORDER BY ${keysSql(lowered).join(", ")}` : "";
}

/** Adds a column that numbers the rows within each group, in row order. */
function numberedSql(input: Lowered, groups: readonly string[], name: string): string {
  const partition = groups.length > 0 ? `PARTITION BY ${groups.join(", ")} ` : "";
  return `SELECT *, row_number() OVER (${partition}ORDER BY ${keysSql(input).join(", ") || "NULL"}) AS ${name} FROM (${input.sql})`;
}

/**
 * The largest number of sample steps on any path through the plan. It salts the next sample, which must draw
 * independently even with the same seed.
 */
function countSampleDepth(root: Plan): number {
  const countDepth = memoise(
    (plan: Plan): number => Number(plan.kind === "sample") + Math.max(0, ...getInputs(plan).map(countDepth)),
  );
  return countDepth(root);
}

/**
 * A sample keeps the rows whose draw lies in `from..to`. `isByValues` means that only a row's values decide its draw.
 * Otherwise duplicate rows are numbered, so that they draw independently. That costs a sort, and is skipped for (user,
 * item) rows, which seldom repeat. `native/kernels/src/cluster/draw.rs` draws by values too.
 */
export function describeDraw({ seed, band, input }: PlanOf<"sample">): Draw & { isByValues: boolean } {
  const isByValues = ["user", "item"].every((role) => getColumnNames(input).includes(role));
  const from = Math.round(band[0] * DRAWS);
  const to = Math.round(band[1] * DRAWS);
  return { seed, depth: countSampleDepth(input), from, to, isByValues };
}

/** `lowerProducer` translates a "produce" step, whose rows come from code such as a model's predictions. */
export class Lowering {
  readonly scans: Scans;
  private readonly loweredByOwner = new WeakMap<object, Lowered>();
  private hiddenCount = 0;

  constructor(
    private readonly driver: Driver,
    private readonly lowerProducer: (plan: PlanOf<"produce">, job: Job) => Promise<Lowered>,
  ) {
    this.scans = new Scans(driver);
  }

  /** Returns a fresh, quoted name for a hidden column. */
  hiddenName(): string {
    return `\`#order${this.hiddenCount++}\``;
  }

  /** Wraps a query that has the `fields`, plus the columns `keys` that give its row order. */
  ordered(sql: string, fields: Field[], keys: readonly string[], isSorted: boolean): Lowered {
    const order = keys.map(() => ({ column: this.hiddenName(), direction: "ASC" }));
    return {
      sql: `SELECT ${[...namesSql(fields), ...keys.map((key, index) => `${key} AS ${at(order, index).column}`)].join(", ")} FROM (${sql})`,
      fields,
      order,
      isSorted,
    };
  }

  /**
   * Sends a local table to Spark, through a file of JSON lines. Spark keeps the rows until `owner` is garbage
   * collected.
   */
  async upload(table: Table, job: Job, owner: object = table): Promise<Lowered> {
    const path = job.host.scratch.namedPath();
    const fields = table.columns.map(({ name, type }) => ({ name, type }));
    let rows = 0;
    const chunks = table.lengths.map((length) => ({
      values: new Int32Array(length).map(() => rows++),
      min: 0,
      max: 2 ** 31,
    }));
    const numbered: Table = { ...table, columns: [...table.columns, { name: "#row", type: "int", chunks }] };
    await writeAtomically(path, (write) => writeTables([numbered], { format: "jsonl" }, write, job));
    const view = this.driver.define(
      {
        operation: "upload",
        path,
        schema: numbered.columns.map(({ name, type }) => `${quoteName(name)} ${sparkType(type)}`).join(", "),
      },
      owner,
    );
    return this.ordered(`SELECT * FROM ${view}`, fields, ["`#row`"], false);
  }

  /** Translates named expressions to the entries of a select list, and returns those with their fields. */
  private lowerOutputs(
    named: readonly Named[],
    input: Lowered,
    rowNumber?: string,
  ): { columns: string[]; fields: Field[] } {
    const lowered = named.map(({ node }) => lowerExpression(node, input.fields, keysSql(input), rowNumber));
    const fields = named.map(({ name }, index) => ({
      name,
      type: toStoredType(at(lowered, index).type),
    }));
    return {
      fields,
      columns: fields.map(({ name, type }, index) => `${castSql(at(lowered, index), type)} AS ${quoteName(name)}`),
    };
  }

  /**
   * A join of the type "exists" keeps every left row, and adds the boolean column `mark`: whether the row has a match.
   */
  private async lowerJoin({ left, right, type, condition, mark = "" }: PlanOf<"join">, job: Job): Promise<Lowered> {
    const leftSide = await this.lower(left, job);
    const rightSide = await this.lower(right, job);
    const both = [...leftSide.fields, ...rightSide.fields];
    const on = condition ? lowerExpression(condition, both).sql : "true";
    const rightSql = `(SELECT ${namesSql(rightSide.fields).join(", ")} FROM (${rightSide.sql}))`;
    if (type === "exists") {
      // Spark plans an EXISTS in the select list as a mark join too.
      const marked = `SELECT *, EXISTS (SELECT 1 FROM ${rightSql} WHERE ${on}) AS ${quoteName(mark)} FROM (${leftSide.sql})`;
      return { ...leftSide, sql: marked, fields: [...leftSide.fields, { name: mark, type: "boolean" }] };
    }
    const sql = `SELECT * FROM (${leftSide.sql}) ${JOINS[type]} JOIN ${rightSql} ON ${on}`;
    return { ...leftSide, sql, fields: type === "semi" || type === "anti" ? leftSide.fields : both };
  }

  private async lowerUnion({ inputs }: PlanOf<"union">, job: Job): Promise<Lowered> {
    const parts: Lowered[] = [];
    for (const input of inputs) parts.push(await this.lower(input, job));
    const fields = at(parts, 0).fields.map(({ name }, index) => ({
      name,
      type: findCommonType(
        parts.map((part) => at(part.fields, index).type),
        () => `the union's column ${name}`,
        true,
      ) as DataType,
    }));
    const select = (part: Lowered): string =>
      `SELECT ${part.fields.map(({ name, type }, index) => `${castSql({ sql: quoteName(name), type }, at(fields, index).type)} AS ${quoteName(at(fields, index).name)}`).join(", ")} FROM (${part.sql})`;
    return { sql: parts.map(select).join(" UNION ALL "), fields, order: [], isSorted: false };
  }

  private lowerAggregate({ keys, aggregates }: PlanOf<"aggregate">, input: Lowered): Lowered {
    const readsOrder = aggregates.some(({ node }) => getDefinition(node.name, "aggregate").dependsOnOrder);
    const rowNumber = readsOrder && input.order.length > 0 ? this.hiddenName() : undefined;
    const { columns, fields } = this.lowerOutputs([...keys, ...aggregates], input, rowNumber);
    const groups = keys.length > 0 ? ` GROUP BY ${keys.map((_, index) => index + 1).join(", ")}` : "";
    const partitionKeys = keys.map(({ node }) => lowerExpression(node, input.fields).sql);
    const rows = rowNumber ? numberedSql(input, partitionKeys, rowNumber) : input.sql;
    return {
      sql: `SELECT ${columns.join(", ") || "count(*)"} FROM (${rows})${groups}`,
      fields,
      order: [],
      isSorted: false,
    };
  }

  /** Puts the sort keys before the input's own order keys, which then break ties. */
  private prependOrder(keys: readonly SortKey[], input: Lowered): Lowered {
    const order = keys.map((key) => ({ column: this.hiddenName(), direction: directionSql(key) }));
    const columns = keys.map(
      ({ node }, index) => `${lowerExpression(node, input.fields).sql} AS ${at(order, index).column}`,
    );
    return {
      ...input,
      sql: `SELECT ${["*", ...columns].join(", ")} FROM (${input.sql})`,
      order: [...order, ...input.order],
    };
  }

  private lowerWindow({ windows }: PlanOf<"window">, input: Lowered): Lowered {
    const { columns, fields } = this.lowerOutputs(windows, input);
    return {
      ...input,
      fields: [...input.fields, ...fields],
      sql: `SELECT *, ${columns.join(", ")} FROM (${input.sql})`,
    };
  }

  private lowerExplode({ column: name, position, isOuter }: PlanOf<"explode">, input: Lowered): Lowered {
    const element = elementType(input.fields.find((field) => field.name === name)?.type ?? "text");
    if (!element) throw badQuery(`explode needs a list, and ${stripSerial(name)} is none`);
    const index = this.hiddenName();
    const others = namesSql(input.fields.filter((field) => field.name !== name));
    const generator = `posexplode${isOuter ? "_outer" : ""}(${quoteName(name)}) AS (${index}, ${quoteName(name)})`;
    const rows = `SELECT ${[...others, generator, ...hiddenSql(input)].join(", ")} FROM (${input.sql})`;
    const fields = input.fields.map((field) => (field.name === name ? { name, type: element } : field));
    return {
      ...input,
      sql:
        position === undefined ? rows : `SELECT *, CAST(${index} AS BIGINT) AS ${quoteName(position)} FROM (${rows})`,
      fields: position === undefined ? fields : [...fields, { name: position, type: "int" }],
      order: [...input.order, { column: index, direction: "ASC" }],
    };
  }

  /** A row's draw is a hash of its values, so a task that is retried on another worker selects the same rows. */
  private lowerSample(plan: PlanOf<"sample">, input: Lowered): Lowered {
    const { seed, depth, from, to, isByValues } = describeDraw(plan);
    const values = namesSql(input.fields);
    const copyNumber = this.hiddenName();
    const rows = isByValues ? input.sql : numberedSql(input, values, copyNumber);
    // `xxhash64` skips nulls, so the first sample of a row's first copy depends only on the seed and the values.
    const salts = [`nullif(${depth}, 0)`, ...(isByValues ? [] : [`nullif(CAST(${copyNumber} AS BIGINT), 1)`])];
    const isDrawn = `pmod(xxhash64(${seed}L, ${[...values, ...salts].join(", ")}), ${DRAWS}L) BETWEEN ${from}L AND ${to - 1}L`;
    return { ...input, sql: `SELECT ${[...values, ...hiddenSql(input)].join(", ")} FROM (${rows}) WHERE ${isDrawn}` };
  }

  private lowerUnaryStep(plan: Exclude<Extract<Plan, { input: Plan }>, { kind: "cache" }>, input: Lowered): Lowered {
    const from = `FROM (${input.sql})`;
    switch (plan.kind) {
      case "project": {
        const { columns, fields } = this.lowerOutputs(plan.outputs, input);
        return { ...input, fields, sql: `SELECT ${[...columns, ...hiddenSql(input)].join(", ")} ${from}` };
      }
      case "filter":
        return { ...input, sql: `SELECT * ${from} WHERE ${lowerExpression(plan.condition, input.fields).sql}` };
      case "aggregate":
        return this.lowerAggregate(plan, input);
      case "window":
        return this.lowerWindow(plan, input);
      case "sort":
        return { ...this.prependOrder(plan.keys, input), isSorted: true };
      case "limit":
        return {
          ...input,
          sql: `SELECT * ${from}${orderSql(input)}${plan.count + plan.offset < 2 ** 31 ? ` LIMIT ${plan.count}` : ""} OFFSET ${plan.offset}`,
        };
      case "explode":
        return this.lowerExplode(plan, input);
      case "sample":
        return this.lowerSample(plan, input);
    }
  }

  async lower(plan: Plan, job: Job): Promise<Lowered> {
    switch (plan.kind) {
      case "scan": {
        const source = plan.source.latest;
        return this.ordered(this.scans.lower(source), source.fields, ROW_ORDER, false);
      }
      case "range": {
        const numbers = `SELECT ${plan.start}L + ${plan.step}L * id AS id, id AS \`#row\` FROM range(${plan.count})`;
        return this.ordered(numbers, [{ name: "id", type: "int" }], ["`#row`"], true);
      }
      case "join":
        return this.lowerJoin(plan, job);
      case "union":
        return this.lowerUnion(plan, job);
      case "produce":
        return this.lowerProducer(plan, job);
      case "table":
        return this.remember(plan.table, () => this.upload(plan.table, job));
      case "cache":
        return this.remember(plan.slot, async () => {
          const input = await this.lower(plan.input, job);
          const kept = input.isSorted ? input : { ...input, order: [] };
          const query = `SELECT ${[...namesSql(kept.fields), ...hiddenSql(kept)].join(", ")} FROM (${kept.sql})`;
          const view = this.driver.define({ operation: "define", query, cache: true }, plan.slot);
          return { ...kept, sql: `SELECT * FROM ${view}` };
        });
      default:
        return this.lowerUnaryStep(plan, await this.lower(plan.input, job));
    }
  }

  /** Lowers a table or a cache only once for each `key`, so that its view is reused. */
  async remember(key: object, lower: () => Promise<Lowered>): Promise<Lowered> {
    const lowered = this.loweredByOwner.get(key) ?? (await lower());
    this.loweredByOwner.set(key, lowered);
    return lowered;
  }

  /** Whether a cache has been lowered, so that Spark may hold its rows. */
  hasView(slot: object): boolean {
    return this.loweredByOwner.has(slot);
  }

  /** Forgets the plan's caches. After a wrong type guess, their views would fail again. */
  forget(plan: Plan): void {
    for (const step of listSteps(plan)) if (step.kind === "cache") this.loweredByOwner.delete(step.slot);
  }
}
