// From a plan to Spark SQL. Spark optimises it, so the plan is taken as it was written.
import { at } from "../collections.js";
import { elementType } from "../columns/table.js";
import type { DataType, Field, Table } from "../columns/table.js";
import { writeAtomically } from "../formats/output.js";
import { writeTables } from "../formats/write.js";
import { badQuery } from "../query/nodes.js";
import { inputsOf } from "../query/plan.js";
import type { Named, Plan, PlanOf } from "../query/plan.js";
import { commonType, storedType } from "../query/typing/types.js";
import type { Job } from "../runtime/job.js";
import type { Driver } from "./driver.js";
import { castSql, lowerExpression } from "./expressions.js";
import { quoteName, sparkType } from "./quoting.js";
import { ROW_ORDER, Scans } from "./scans.js";

/** SQL forgets a subquery's order, so the keys of the order travel up as hidden columns. */
export interface Lowered {
  sql: string;
  fields: Field[];
  order: { column: string; direction: string }[];
  /** Whether the order was asked for, rather than being the input's. Only then is it worth a sort. */
  isSorted: boolean;
}

const JOINS = { inner: "INNER", left: "LEFT", right: "RIGHT", full: "FULL", semi: "LEFT SEMI", anti: "LEFT ANTI" };
const DRAWS = 2 ** 40;

export const namesSql = (fields: readonly Field[]): string[] => fields.map(({ name }) => quoteName(name));
const hiddenSql = ({ order }: Lowered): string[] => order.map(({ column }) => column);

export function orderSql({ order, isSorted }: Lowered): string {
  return isSorted ? ` ORDER BY ${order.map(({ column, direction }) => `${column} ${direction}`).join(", ")}` : "";
}

export class Lowering {
  readonly scans: Scans;
  private readonly known = new WeakMap<object, Lowered>();
  private hidden = 0;

  constructor(
    private readonly driver: Driver,
    private readonly lowerProducer: (plan: PlanOf<"produce">, job: Job) => Promise<Lowered>,
  ) {
    this.scans = new Scans(driver);
  }

  hiddenName(): string {
    return `\`#order${this.hidden++}\``;
  }

  /** `sql` has the fields, and columns under the names of `keys` that give the rows' order. */
  ordered(sql: string, fields: Field[], keys: readonly string[], isSorted: boolean): Lowered {
    const order = keys.map(() => ({ column: this.hiddenName(), direction: "ASC" }));
    return {
      sql: `SELECT ${[...namesSql(fields), ...keys.map((key, index) => `${key} AS ${at(order, index).column}`)].join(", ")} FROM (${sql})`,
      fields,
      order,
      isSorted,
    };
  }

  async upload(table: Table, job: Job): Promise<Lowered> {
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
    const view = this.driver.define({
      operation: "upload",
      path,
      schema: numbered.columns.map(({ name, type }) => `${quoteName(name)} ${sparkType(type)}`).join(", "),
    });
    return this.ordered(`SELECT * FROM ${view}`, fields, ["`#row`"], false);
  }

  private outputs(named: readonly Named[], input: Lowered): { columns: string[]; fields: Field[] } {
    const lowered = named.map(({ node }) => lowerExpression(node, input.fields));
    const fields = named.map(({ name }, index) => ({
      name,
      type: storedType(at(lowered, index).type),
    }));
    return {
      fields,
      columns: fields.map(({ name, type }, index) => `${castSql(at(lowered, index), type)} AS ${quoteName(name)}`),
    };
  }

  private async join({ left, right, type, condition }: PlanOf<"join">, job: Job): Promise<Lowered> {
    const own = await this.lower(left, job);
    const other = await this.lower(right, job);
    const both = [...own.fields, ...other.fields];
    const on = condition ? lowerExpression(condition, both).sql : "true";
    const sql = `SELECT * FROM (${own.sql}) ${JOINS[type]} JOIN (SELECT ${namesSql(other.fields).join(", ")} FROM (${other.sql})) ON ${on}`;
    return { ...own, sql, fields: type === "semi" || type === "anti" ? own.fields : both };
  }

  private async union({ inputs }: PlanOf<"union">, job: Job): Promise<Lowered> {
    const parts: Lowered[] = [];
    for (const input of inputs) parts.push(await this.lower(input, job));
    const fields = at(parts, 0).fields.map(({ name }, index) => ({
      name,
      type: commonType(
        parts.map((part) => at(part.fields, index).type),
        () => `the union's column ${name}`,
        true,
      ) as DataType,
    }));
    const select = (part: Lowered): string =>
      `SELECT ${part.fields.map(({ name, type }, index) => `${castSql({ sql: quoteName(name), type }, at(fields, index).type)} AS ${quoteName(at(fields, index).name)}`).join(", ")} FROM (${part.sql})`;
    return { sql: parts.map(select).join(" UNION ALL "), fields, order: [], isSorted: false };
  }

  private over(plan: Extract<Plan, { input: Plan }>, input: Lowered): Lowered {
    const from = `FROM (${input.sql})`;
    switch (plan.kind) {
      case "project": {
        const { columns, fields } = this.outputs(plan.outputs, input);
        return { ...input, fields, sql: `SELECT ${[...columns, ...hiddenSql(input)].join(", ")} ${from}` };
      }
      case "filter":
        return { ...input, sql: `SELECT * ${from} WHERE ${lowerExpression(plan.condition, input.fields).sql}` };
      case "aggregate": {
        const { columns, fields } = this.outputs([...plan.keys, ...plan.aggregates], input);
        const keys = plan.keys.length > 0 ? ` GROUP BY ${plan.keys.map((_, index) => index + 1).join(", ")}` : "";
        return { sql: `SELECT ${columns.join(", ") || "count(*)"} ${from}${keys}`, fields, order: [], isSorted: false };
      }
      case "sort": {
        const order = plan.keys.map((key) => ({
          column: this.hiddenName(),
          direction: `${key.descending ? "DESC" : "ASC"} NULLS ${key.nullsFirst ? "FIRST" : "LAST"}`,
        }));
        const keys = plan.keys.map(
          ({ node }, index) => `${lowerExpression(node, input.fields).sql} AS ${at(order, index).column}`,
        );
        return {
          ...input,
          sql: `SELECT *, ${keys.join(", ")} ${from}`,
          order: [...order, ...input.order],
          isSorted: true,
        };
      }
      case "limit":
        return {
          ...input,
          sql: `SELECT * ${from}${orderSql(input)}${plan.count + plan.offset < 2 ** 31 ? ` LIMIT ${plan.count}` : ""} OFFSET ${plan.offset}`,
        };
      case "explode": {
        const fields = input.fields.map(({ name, type }) => ({
          name,
          type: name === plan.column ? (elementType(type) ?? "text") : type,
        }));
        if (!input.fields.some(({ name, type }) => name === plan.column && elementType(type)))
          throw badQuery(`explode needs a list, and ${plan.column} is none`);
        const columns = namesSql(fields).map((name) =>
          name === quoteName(plan.column) ? `explode(${name}) AS ${name}` : name,
        );
        return { ...input, fields, sql: `SELECT ${[...columns, ...hiddenSql(input)].join(", ")} ${from}` };
      }
      case "sample": {
        // The draw depends on the row's values, so a task that runs again on another worker deals the same rows.
        const draw = `pmod(xxhash64(${plan.seed}L, ${namesSql(input.fields).join(", ")}), ${DRAWS}L)`;
        return {
          ...input,
          sql: `SELECT * ${from} WHERE ${draw} BETWEEN ${Math.round(plan.band[0] * DRAWS)}L AND ${Math.round(plan.band[1] * DRAWS) - 1}L`,
        };
      }
      default:
        return input;
    }
  }

  async lower(plan: Plan, job: Job): Promise<Lowered> {
    switch (plan.kind) {
      case "scan": {
        const source = plan.source.latest;
        return this.ordered(this.scans.lower(source), source.fields, ROW_ORDER, false);
      }
      case "join":
        return this.join(plan, job);
      case "union":
        return this.union(plan, job);
      case "produce":
        return this.lowerProducer(plan, job);
      case "table":
        return this.remember(plan.table, () => this.upload(plan.table, job));
      case "cache":
        return this.remember(plan.held, async () => {
          const input = await this.lower(plan.input, job);
          const kept = input.isSorted ? input : { ...input, order: [] };
          const query = `SELECT ${[...namesSql(kept.fields), ...hiddenSql(kept)].join(", ")} FROM (${kept.sql})`;
          return { ...kept, sql: `SELECT * FROM ${this.driver.define({ operation: "define", query, cache: true })}` };
        });
      default:
        return this.over(plan, await this.lower(plan.input, job));
    }
  }

  async remember(key: object, lower: () => Promise<Lowered>): Promise<Lowered> {
    const lowered = this.known.get(key) ?? (await lower());
    this.known.set(key, lowered);
    return lowered;
  }

  /** After a wrong guess, the views that held its queries would fail again. */
  forget(plan: Plan): void {
    if (plan.kind === "cache") this.known.delete(plan.held);
    for (const input of inputsOf(plan)) this.forget(input);
  }
}
