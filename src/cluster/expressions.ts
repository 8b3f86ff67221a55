import { emptyTable } from "../columns/table.js";
import type { DataType, Field } from "../columns/table.js";
import { at } from "../errors.js";
import { bind } from "../query/exec/bind.js";
import type { BoundType } from "../query/exec/bound.js";
import { commonType } from "../query/exec/casts.js";
import { Pipeline } from "../query/exec/pipeline.js";
import type { AggregateNode, CallName, Node } from "../query/nodes.js";
import type { Job } from "../runtime/job.js";
import { quoteName, quoteValue, sparkType } from "./quoting.js";

export interface Typed {
  sql: string;
  type: BoundType;
}

/** Spark's names, where they are not ours. The `try_` forms give null for a divisor of zero. */
const FUNCTIONS: Partial<Record<CallName, string>> = { "/": "try_divide", "%": "try_mod" };

export function castSql({ sql, type: from }: Typed, to: BoundType, lenient = false): string {
  if (from === to || to === "null") return sql;
  return `${lenient ? "TRY_CAST" : "CAST"}(${from === "int" && to === "date" ? `timestamp_seconds(${sql})` : sql} AS ${sparkType(to)})`;
}

/** Spark would compare an id that is text with a number as numbers, and take `007` for `7`. */
function inOneType(values: readonly Typed[], textWins = true): string[] {
  const type = commonType(
    values.map((value) => value.type),
    "an expression",
    textWins,
  );
  return values.map((value) => castSql(value, type));
}

function callSql(name: CallName, args: readonly Typed[]): string {
  const first = at(args, 0);
  const plain = args.map(({ sql }) => sql);
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "and":
    case "or":
      return `(${plain.join(` ${name} `)})`;
    case "=":
    case "<=>":
    case "<":
    case "<=":
      return `(${inOneType(args, name === "=" || name === "<=>").join(` ${name} `)})`;
    case "not":
      return `(NOT ${first.sql})`;
    case "in":
      return args.length === 1 ? "false" : `(${at(inOneType(args), 0)} IN (${inOneType(args).slice(1).join(", ")}))`;
    case "case": {
      const values = inOneType(args.filter((_, index) => index % 2 === 1 || index === args.length - 1));
      return `(CASE ${values
        .slice(0, -1)
        .map((value, index) => `WHEN ${at(plain, 2 * index)} THEN ${value}`)
        .join(" ")} ELSE ${values.at(-1)} END)`;
    }
    case "coalesce":
    case "nullif":
      return `${name}(${inOneType(args).join(", ")})`;
    case "year":
    case "month":
    case "day":
      return `${name}(${castSql(first, first.type === "date" ? "date" : "timestamp")})`;
    case "like":
      return `(${castSql(first, "text")} LIKE ${at(plain, 1)})`;
    case "concat":
      return `concat(${args.map((arg) => castSql(arg, "text")).join(", ")})`;
    case "concat_ws":
      return `concat_ws(${args.map((arg) => castSql(arg, arg.type.startsWith("list") ? "list<text>" : "text")).join(", ")})`;
    case "round":
    case "substring":
    case "regexp_extract":
      return `${name}(${args.map((arg, index) => (index > 0 && arg.type === "int" ? `CAST(${arg.sql} AS INT)` : arg.sql)).join(", ")})`;
    default:
      return `${FUNCTIONS[name] ?? name}(${plain.join(", ")})`;
  }
}

/** Lowers expressions over some columns. The local engine types them, so both refuse the same mistakes. */
export class Expressions {
  constructor(
    private readonly fields: readonly Field[],
    private readonly job: Job,
  ) {}

  private async all(nodes: readonly Node[]): Promise<Typed[]> {
    return Promise.all(nodes.map((node) => this.lower(node)));
  }

  async lower(node: Node): Promise<Typed> {
    if (node.kind === "aggregate") return this.aggregate(node);
    if (node.kind === "literal") return { sql: quoteValue(node.value, node.type), type: node.type };
    const { type } = await bind(node, { pipeline: new Pipeline(emptyTable(this.fields)), guards: [], job: this.job });
    if (node.kind === "column") return { sql: quoteName(node.name), type };
    const args = await this.all(node.args);
    if (node.kind === "cast") return { sql: castSql(at(args, 0), node.to, node.lenient), type };
    // Spark's integers come in several widths, and ours in one.
    return { sql: type === "int" ? `CAST(${callSql(node.name, args)} AS BIGINT)` : callSql(node.name, args), type };
  }

  private async aggregate({ name, distinct, args: nodes }: AggregateNode): Promise<Typed> {
    const args = await this.all(nodes);
    const sql = `${name}(${distinct ? "DISTINCT " : ""}${args.map((arg) => arg.sql).join(", ") || "*"})`;
    const own = args[0]?.type === "null" ? "int" : (args[0]?.type ?? "int");
    if (name.startsWith("collect"))
      return { sql: name === "collect_set" || distinct ? `sort_array(${sql})` : sql, type: `list<${own}>` as DataType };
    return { sql, type: name === "count" ? "int" : name === "avg" || name === "stddev" ? "float" : own };
  }
}
