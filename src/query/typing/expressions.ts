// Type inference for expressions, bottom-up. For each call it:
// 1. types the arguments, and appends the defaults of omitted ones;
// 2. lets the function `expand` into another expression, which is then typed in its place;
// 3. otherwise checks the arguments against the function's parameters, inserts casts, and infers the result's type.
// The local engine and Spark both use this pass, so they refuse the same mistakes and make the same casts.
import { at, memoise } from "../../base/collections.js";
import type { Field } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import "../functions/core.js";
import { describeNode, isCall, stripSerial, inferScalarType, splitWindowArgs } from "../plan/nodes.js";
import type { ExprType, Node, TextCoercion, TypedNode, WindowLayout } from "../plan/nodes.js";
import { getDefinition, paramAt } from "../plan/registry.js";
import type { Entry, DescribeCall } from "../plan/registry.js";
import { refuseRounding } from "../plan/decimals.js";
import { findCommonType, coerce, expectOrdered } from "../plan/types.js";

/** The type of each column, by name. */
export type Schema = ReadonlyMap<string, ExprType>;

export function toSchema(fields: readonly Field[]): Schema {
  return new Map(fields.map(({ name, type }) => [name, type]));
}

export function getColumnType(schema: Schema, name: string): ExprType {
  const type = schema.get(name);
  if (!type) throw new RateloomError("INTERNAL", `column ${name} has no type`);
  return type;
}

/** The expression as text for a message, without the serial numbers that SQL adds to column names. */
export function describe(node: Node): string {
  return describeNode(node, stripSerial);
}

const isInterval = (node: Node): boolean => isCall(node, "interval");

function refuseIntervals(nodes: readonly TypedNode[]): void {
  if (!nodes.some(isInterval)) return;
  const cure = "Write its whole amount, as in time + interval 3 weeks 2 days, or use date_add or add_months.";
  throw new RateloomError(
    "UNSUPPORTED",
    `an interval can only be added to a date or a time, or taken from one. ${cure}`,
  );
}

/**
 * Appends the defaults of omitted arguments. In Spark's dialect, it also casts text arguments where numbers are needed.
 */
function completeArguments(entry: Entry, given: TypedNode[], coercesText?: TextCoercion): TypedNode[] {
  const defaults = entry.takes
    .slice(given.length)
    .flatMap(({ default: value }): TypedNode[] =>
      value === undefined ? [] : [{ kind: "literal", value, type: inferScalarType(value) }],
    );
  const args = [...given, ...defaults];
  if (!coercesText || args.some(isInterval)) return args;
  return args.map((arg, index) =>
    arg.type === "text" ? coerce(arg, paramAt(entry, index)?.fromText ?? "text", coercesText === "lenient") : arg,
  );
}

/**
 * Checks the arguments against the function's signature. Returns them with any casts that they need, and the result's
 * type.
 */
function checkSignature(entry: Entry, given: TypedNode[], what: DescribeCall): { args: TypedNode[]; type: ExprType } {
  refuseIntervals(given);
  // A literal too long for a float to hold exactly is refused, unless the result is a float anyway.
  if (entry.gives !== "float") refuseRounding(given);
  const accepted = given.map((arg, index) => paramAt(entry, index)?.accept(arg, what) ?? arg);
  const args = entry.check?.(accepted, what) ?? accepted;
  return { args, type: typeof entry.gives === "string" ? entry.gives : entry.gives(args) };
}

/**
 * Like `checkSignature`, for a window node. Its arguments are the function's own, then the partition keys, the order
 * keys, the key's values at the ends of a RANGE frame (`limits`), and any row weight. `layout` counts them.
 */
function checkWindowSignature(
  node: Node & { kind: "window" },
  given: TypedNode[],
  what: DescribeCall,
): { args: TypedNode[]; type: ExprType; layout: WindowLayout } {
  const { functionArgs, partition, order, limits, weight } = splitWindowArgs({ args: given, layout: node.layout });
  const entry = getDefinition(node.name);
  const { args, type } = checkSignature(entry, completeArguments(entry, functionArgs, node.coercesText), what);
  // The limits of a RANGE frame are compared with the order key, so the key takes their type.
  const keyType = findCommonType(
    limits.map((limit) => limit.type),
    what,
    false,
  );
  const keys = [...order, ...limits].map((key) => coerce(expectOrdered(key, what), keyType));
  const layout = { ...node.layout, argCount: args.length };
  return { type, layout, args: [...args, ...partition, ...keys, ...(weight ? [weight] : [])] };
}

/** An explicit cast to float asks for rounding, so a decimal literal loses its exact digits. */
function castExplicitly(value: TypedNode, to: ExprType, lenient: boolean): TypedNode {
  const result = coerce(value, to, lenient);
  return result.digits === undefined ? result : { ...result, digits: undefined };
}

/** Returns a function that types expressions over these columns. It reads no data. */
export function createTyper(schema: Schema): (node: Node) => TypedNode {
  const inferType = memoise((node: Node): TypedNode => {
    // Literals are typed already, and so are the arguments inside a function's expansion.
    if ("type" in node) return node as TypedNode;
    const what = (): string => describe(node);
    if (node.kind === "column") return { ...node, type: getColumnType(schema, node.name) };
    const args = node.args.map(inferType);
    // Intervals are checked before expansion, which might drop one or take it for a number.
    if (node.kind !== "call" || !["+", "-"].includes(node.name)) refuseIntervals(args);
    switch (node.kind) {
      case "cast":
        return castExplicitly(at(args, 0), node.to, node.lenient);
      case "window":
        return { ...node, ...checkWindowSignature(node, args, what) };
      case "aggregate":
        return {
          ...node,
          ...checkSignature(
            getDefinition(node.name),
            completeArguments(getDefinition(node.name), args, node.coercesText),
            what,
          ),
        };
      case "call": {
        const entry = getDefinition(node.name, "scalar");
        const allArgs = completeArguments(entry, args, node.coercesText);
        const expansion = entry.expand?.(allArgs, what, node.coercesText !== undefined);
        return expansion ? inferType(expansion) : { ...node, ...checkSignature(entry, allArgs, what) };
      }
    }
  });
  return (node) => {
    const result = inferType(node);
    refuseIntervals([result]);
    refuseRounding([result]);
    return result;
  };
}
