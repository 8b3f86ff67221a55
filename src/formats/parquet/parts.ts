// Decides the columns of a table that is stored in several Parquet files. Columns are matched by name, in any order.
// A `Part` is one of those files, with its parsed footer.
import { at } from "../../base/collections.js";
import type { DataType } from "../../columns/table.js";
import { elementType } from "../../columns/table.js";
import { chooseDecimalType } from "../reading/decimals.js";
import type { LoggedColumn } from "../../files/files.js";
import type { ReadOptions } from "../reading/reader.js";
import { requireSameFields } from "../typed/typed-reader.js";
import type { StoredField } from "../typed/typed-reader.js";
import type { Part } from "./footer.js";
import { toColumnType, toShape, getDecimalScale, isUnsigned64 } from "./schema.js";

/** What is known about a table's columns before its files are opened. */
export interface Expected {
  /** The columns of files that were opened earlier, which these files must have too. */
  fields?: readonly StoredField[];
  /** The schema in a commit log. A file that was written before a column was added lacks it. */
  logged?: readonly LoggedColumn[];
  options: ReadOptions;
}

/** The largest magnitude in the column, as far as the files' statistics show it. */
function findLargest(parts: readonly Part[], name: string): number {
  const chunks = parts.flatMap(({ metadata }) => metadata.row_groups.flatMap(({ columns }) => columns));
  const bounds = chunks.flatMap(({ meta_data: stored }) =>
    stored?.path_in_schema[0] === name ? [stored.statistics?.min_value, stored.statistics?.max_value] : [],
  );
  return bounds.reduce<number>(
    (most, bound) => Math.max(most, typeof bound === "string" ? 0 : Math.abs(Number(bound ?? 0))),
    0,
  );
}

/**
 * Chooses a type from the statistics for decimals and unsigned 64-bit integers, which may not fit an int or a float.
 * Returns undefined for any other column. `declared` is the type that the caller gave, if any.
 */
function chooseWideType(parts: readonly Part[], name: string, declared: DataType | undefined): DataType | undefined {
  const column = parts.find(({ columns }) => columns.has(name))?.columns.get(name);
  const leaf = column && elementType(toColumnType(column)) ? column.children[0]?.children[0] : column;
  const scale = leaf && (getDecimalScale(leaf.element) ?? (isUnsigned64(leaf.element) ? 0 : undefined));
  if (scale === undefined) return undefined;
  const type = chooseDecimalType(scale, findLargest(parts, name));
  if (leaf !== column) return `list<${type}>`;
  return declared === "text" || declared === "float" ? declared : declared === "int" && type === "float" ? "int" : type;
}

/** Takes the names from the commit log (such as Delta Lake's) or else the first file, and picks each column's type. */
function chooseFields(parts: readonly Part[], { logged, options }: Expected): StoredField[] {
  const declared = new Map(Object.entries(options.types ?? {}));
  const names = logged?.map(({ name }) => name) ?? [...at(parts, 0).columns.keys()];
  return names.map((name, index) => {
    const column = parts.find(({ columns }) => columns.has(name))?.columns.get(name);
    const given = declared.get(options.columns?.[index] ?? name);
    const type =
      chooseWideType(parts, name, given) ?? logged?.[index]?.type ?? (column ? toColumnType(column) : "text");
    const isNested = column && column.children.length > 0;
    return {
      name,
      type,
      isNested,
      shape: isNested && type === "text" ? toShape(column) : undefined,
      isDeclared: given !== undefined,
    };
  });
}

/** Returns the table's columns, and refuses a file whose columns differ. */
export function findCommonFields(parts: readonly Part[], expected: Expected): readonly StoredField[] {
  const fields = expected.fields ?? chooseFields(parts, expected);
  const byName = new Map(fields.map((field) => [field.name, field]));
  for (const part of parts) {
    const stored = Array.from(part.columns, ([name, column]) => {
      const isWide = chooseWideType([part], name, undefined) !== undefined;
      return { name, type: (isWide ? byName.get(name)?.type : undefined) ?? toColumnType(column) };
    });
    // With a commit log, a file may lack columns that were added later, so only the shared ones are compared.
    const keepComparable = (list: readonly StoredField[]): StoredField[] =>
      list.filter(({ name }) => !expected.logged || (byName.has(name) && part.columns.has(name)));
    requireSameFields(keepComparable(fields), keepComparable(stored), part.file.name);
  }
  return fields;
}
