// Maps Parquet's physical and logical types to our column types, and to the decoders that the kernels have.
import type { SchemaElement, SchemaTree } from "hyparquet";
import type { DataType, ScalarType } from "../../columns/table.js";
import type { Shape } from "../reading/reader.js";
import type { Physical } from "../../runtime/addon-types.js";

/** The digits after a decimal's point. Undefined for any other type. */
export function getDecimalScale({
  converted_type: converted,
  logical_type: logical,
  scale,
}: SchemaElement): number | undefined {
  return logical?.type === "DECIMAL" ? logical.scale : converted === "DECIMAL" ? (scale ?? 0) : undefined;
}

export function isUnsigned64({ converted_type: converted, logical_type: logical }: SchemaElement): boolean {
  return converted === "UINT_64" || (logical?.type === "INTEGER" && !logical.isSigned && logical.bitWidth === 64);
}

function toScalarType(element: SchemaElement): ScalarType {
  const { type, converted_type: converted, logical_type: logical } = element;
  // A decimal with digits after its point is a float, and one without is an integer.
  if (getDecimalScale(element)) return "float";
  if (getDecimalScale(element) === 0) return "int";
  if (converted === "DATE") return "date";
  if (type === "INT96" || logical?.type === "TIMESTAMP" || converted?.startsWith("TIMESTAMP")) return "timestamp";
  if (type === "FLOAT" || type === "DOUBLE" || logical?.type === "FLOAT16") return "float";
  return type === "BOOLEAN" ? "boolean" : type === "INT32" || type === "INT64" ? "int" : "text";
}

/** Our type for a top-level column. Structs, maps and nested lists become their JSON text. */
export function toColumnType({ element, children }: SchemaTree): DataType {
  if (children.length === 0) return toScalarType(element);
  const [leaf, second] = children[0]?.children ?? [];
  return element.converted_type === "LIST" && leaf?.children.length === 0 && !second
    ? `list<${toScalarType(leaf.element)}>`
    : "text";
}

export function toShape({ element, children }: SchemaTree): Shape {
  if (children.length === 0) {
    // Such a number may be too large for any type but text.
    const isWide = getDecimalScale(element) !== undefined && (element.precision ?? 0) > 18 && !getDecimalScale(element);
    return { type: isWide || isUnsigned64(element) ? "text" : toScalarType(element) };
  }
  const inner = children[0]?.children.at(-1);
  if (inner && element.converted_type === "LIST") return { type: "text", element: toShape(inner) };
  if (inner && element.converted_type === "MAP") return { type: "text", otherMembers: toShape(inner) };
  return { type: "text", members: new Map(children.map((child) => [child.element.name, toShape(child)])) };
}

const PHYSICAL_TYPES: Partial<Record<string, Physical>> = {
  BOOLEAN: "boolean",
  INT32: "int32",
  INT64: "int64",
  INT96: "int96",
  FLOAT: "float",
  DOUBLE: "double",
  BYTE_ARRAY: "byteArray",
};

/** The decoder for each unit of timestamp. Our columns store microseconds, so those are read as plain integers. */
const TIME_UNITS = { MILLIS: "millis", MICROS: "int64", NANOS: "nanos" } as const;

/** The kernels' decoder for a column, or undefined if only hyparquet can read it. */
export function findNativeDecoder({ element, children }: SchemaTree): Physical | undefined {
  const { type = "", converted_type: converted = "", logical_type: logical } = element;
  if (children.length > 0) return undefined;
  if (type === "INT64" && logical?.type === "TIMESTAMP") return TIME_UNITS[logical.unit];
  if (type === "INT64" && converted === "TIMESTAMP_MILLIS") return "millis";
  // Whether the physical values need no conversion. The empty alternatives match a column without an annotation.
  const isAsStored =
    logical?.type === "INTEGER"
      ? logical.isSigned || logical.bitWidth < 32
      : /^(|STRING|DATE|ENUM|JSON)$/.test(logical?.type ?? "") &&
        /^(|UTF8|DATE|ENUM|JSON|TIMESTAMP_MICROS|INT_\d+|UINT_8|UINT_16)$/.test(converted);
  return isAsStored ? PHYSICAL_TYPES[type] : undefined;
}
