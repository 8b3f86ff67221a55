// Functions of JSON text, which is how objects and nested lists are held.
import { at } from "../../base/collections.js";
import { notOnCluster } from "../../base/errors.js";
import type { ScalarType } from "../../columns/table.js";
import type { Scalar } from "../../columns/values.js";
import type { ColumnRef, Expr } from "../plan/expression.js";
import { call } from "../plan/nodes.js";
import { isList, toListType } from "../plan/types.js";
import { scalar } from "./define.js";
import { ANY, STRING, TEXT, fixed } from "./params.js";

const ELEMENT_TYPES = new Map<string, ScalarType>(
  Object.entries({ string: "text", bigint: "int", long: "int", double: "float" } as const),
);
const SPARK_NAMES: Partial<Record<ScalarType, string>> = { text: "string", int: "bigint", float: "double" };

function parseElementType(schema: Scalar | undefined): ScalarType | undefined {
  const name = /^\s*array\s*<\s*(\w+)\s*>\s*$/.exec(String(schema).toLowerCase())?.[1] ?? "";
  return /^(text|int|float|boolean|date|timestamp)$/.test(name) ? (name as ScalarType) : ELEMENT_TYPES.get(name);
}

/**
 * The value at a path such as `$.items[0].id` or `$.items[*].id`, as text. It is null if there is none, or if the text is
 * not JSON.
 */
export const getJsonObject = scalar<[json: ColumnRef, path: string | Expr]>({
  name: "get_json_object",
  takes: [TEXT, STRING],
  gives: "text",
  native: "getJsonObject",
});

/** Reads a JSON array as a list of a type such as `array<int>`. In `array<string>`, objects stay JSON text. */
export const fromJson = scalar<[json: ColumnRef, type: string]>({
  name: "from_json",
  takes: [TEXT, fixed(STRING, "a type such as 'array<string>'", (schema) => parseElementType(schema) !== undefined)],
  gives: ([, schema]) => toListType(parseElementType(schema?.kind === "literal" ? schema.value : null) ?? "text"),
  native: "jsonElements",
  spark(args, sql) {
    const type = parseElementType(at(args, 1).constant) ?? "text";
    return sql("from_json", at(args, 0), `'array<${SPARK_NAMES[type] ?? type}>'`);
  },
});

/** Like `from_json`, but for a value that an earlier step may have made a list already. */
scalar({
  name: "nested_list",
  isInternal: true,
  takes: [ANY, STRING],
  gives: "list<text>",
  expand: (args) => (isList(at(args, 0).type) ? at(args, 0) : call("from_json", ...args)),
});

/** `object.key`, or `array[index]`. */
scalar({
  name: "json_member",
  isInternal: true,
  takes: [ANY, ANY],
  gives: "text",
  expand: (args) => (isList(at(args, 0).type) ? call("get", ...args) : undefined),
  native: "jsonMember",
  spark(args, sql) {
    const key = at(args, 1);
    if (/['?]|^\*?$/.test(String(key.constant)))
      throw notOnCluster(`the key ${key.sql}`, "Run the query on this machine.");
    const path = key.type === "text" ? `concat("$['", ${key.sql}, "']")` : `concat('$[', ${key.sql}, ']')`;
    return sql("get_json_object", at(args, 0), path);
  },
});
