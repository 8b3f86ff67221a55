import { at, memoised } from "../../collections.js";
import type { Field } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import { call, describeNode, literal, plainName } from "../nodes.js";
import type { ExprType, Node, TypedNode } from "../nodes.js";
import { AGGREGATE_SIGNATURES, CALL_SIGNATURES } from "./signatures.js";
import { converted } from "./types.js";

/** The type of each column, by name. */
export type Schema = ReadonlyMap<string, ExprType>;

export function schemaOf(fields: readonly Field[]): Schema {
  return new Map(fields.map(({ name, type }) => [name, type]));
}

export function columnType(schema: Schema, name: string): ExprType {
  const type = schema.get(name);
  if (!type) throw new RateloomError("INTERNAL", `column ${name} has no type`);
  return type;
}

/** The expression for a message. SQL gives each column a number, to tell apart those of one name. */
export function describe(node: Node): string {
  return describeNode(node, plainName);
}

/** Gives a function that types expressions over these columns. It reads no data. */
export function typerOf(schema: Schema): (node: Node) => TypedNode {
  const typed = memoised((node: Node): TypedNode => {
    const what = (): string => describe(node);
    switch (node.kind) {
      case "column":
        return { ...node, type: columnType(schema, node.name) };
      case "literal":
        return node;
      case "cast":
        return converted(typed(at(node.args, 0)), node.to, node.lenient);
      case "aggregate":
        return { ...node, ...AGGREGATE_SIGNATURES[node.name](node.args.map(typed), what) };
      case "call":
        if (node.name === "nullif")
          return typed(call("case", call("=", ...node.args), literal(null), at(node.args, 0)));
        return { ...node, ...CALL_SIGNATURES[node.name](node.args.map(typed), what) };
    }
  });
  return typed;
}
