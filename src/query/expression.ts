import { aListOf, checkChoice } from "../arguments.js";
import type { ScalarType } from "../columns/table.js";
import type { Scalar } from "../columns/values.js";
import { invalid } from "../errors.js";
import { SCALAR_TYPES } from "../formats/source.js";
import { shown } from "../wording.js";
import { call, cast, column, describeNode, literal } from "./nodes.js";
import type { CallName, Node } from "./nodes.js";
import type { SortKey } from "./plan.js";

/** Here a string is a value. Use `col` for a column. */
export type Operand = Expr | Scalar;
/** Here a string is a column's name. Use `lit` for a value. */
export type ColumnRef = Expr | string;

export function operandNode(operand: Operand): Node {
  return operand instanceof Expr ? operand.node : literal(operand);
}

export function columnNode(ref: ColumnRef): Node {
  return typeof ref === "string" ? column(ref) : operandNode(ref);
}

/** A number would be the same in every row, and is more likely meant as a column's place. */
export function sortNode(ref: ColumnRef): Node {
  if (typeof ref === "string" || ref instanceof Expr) return columnNode(ref);
  throw invalid(`rows are ordered by a column's name or an expression, not by ${shown(ref)}`);
}

export function conditionNode(condition: Expr): Node {
  if (condition instanceof Expr || typeof condition === "boolean" || condition === null) return operandNode(condition);
  throw invalid(`a condition must be an expression, such as col("rating").gte(4), not ${shown(condition)}`);
}

/** A value computed for each row, or for each group. Null in gives null out, as in SQL. */
export class Expr {
  /** @internal */
  readonly node: Node;

  /** @internal */
  constructor(node: Node) {
    this.node = node;
  }

  private apply(name: CallName, ...others: Operand[]): Expr {
    return new Expr(call(name, this.node, ...others.map(operandNode)));
  }

  plus(other: Operand): Expr {
    return this.apply("+", other);
  }

  minus(other: Operand): Expr {
    return this.apply("-", other);
  }

  times(other: Operand): Expr {
    return this.apply("*", other);
  }

  /** Always gives a float, or null for a divisor of zero. */
  div(other: Operand): Expr {
    return this.apply("/", other);
  }

  mod(other: Operand): Expr {
    return this.apply("%", other);
  }

  eq(other: Operand): Expr {
    return this.apply("=", other);
  }

  neq(other: Operand): Expr {
    return this.eq(other).not();
  }

  lt(other: Operand): Expr {
    return this.apply("<", other);
  }

  lte(other: Operand): Expr {
    return this.apply("<=", other);
  }

  gt(other: Operand): Expr {
    return new Expr(operandNode(other)).lt(this);
  }

  gte(other: Operand): Expr {
    return new Expr(operandNode(other)).lte(this);
  }

  /** Both ends are included. */
  between(low: Operand, high: Operand): Expr {
    return this.gte(low).and(this.lte(high));
  }

  isIn(values: readonly Operand[]): Expr {
    return new Expr({
      kind: "call",
      name: "in",
      args: [this.node, ...aListOf((_, value) => operandNode(value as Operand))("the values of isIn", values)],
    });
  }

  /** `%` stands for any text and `_` for any character. */
  like(pattern: Operand): Expr {
    return this.apply("like", pattern);
  }

  isNull(): Expr {
    return this.apply("isnull");
  }

  isNotNull(): Expr {
    return this.isNull().not();
  }

  and(other: Operand): Expr {
    return this.apply("and", other);
  }

  or(other: Operand): Expr {
    return this.apply("or", other);
  }

  not(): Expr {
    return this.apply("not");
  }

  /** A value that cannot be converted is an error. */
  cast(type: ScalarType): Expr {
    return new Expr(cast(this.node, checkChoice("type", type, SCALAR_TYPES)));
  }

  /** A value that cannot be converted becomes null. */
  tryCast(type: ScalarType): Expr {
    return new Expr(cast(this.node, checkChoice("type", type, SCALAR_TYPES), true));
  }

  toString(): string {
    return describeNode(this.node);
  }
}

/** A chain of `when`. Without `otherwise` it gives null where no condition holds. */
export class When extends Expr {
  private readonly branches: Node[];

  /** @internal */
  constructor(branches: Node[]) {
    super(call("case", ...branches, literal(null)));
    this.branches = branches;
  }

  when(condition: Expr, value: Operand): When {
    return new When([...this.branches, conditionNode(condition), operandNode(value)]);
  }

  otherwise(value: Operand): Expr {
    return new Expr(call("case", ...this.branches, operandNode(value)));
  }
}

/** A key of `orderBy`, made by `asc` or `desc`. */
export class Ordering {
  /** @internal */
  readonly key: SortKey;

  /** @internal */
  constructor(key: SortKey) {
    this.key = key;
  }
}
