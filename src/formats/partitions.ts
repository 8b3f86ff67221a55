// Hive's partition folders, such as `year=2005/`, as columns.
import { at } from "../collections.js";
import { coerce, kindOf } from "../columns/infer.js";
import type { ScalarType } from "../columns/table.js";
import { toStored } from "../columns/values.js";
import type { Value } from "../columns/values.js";
import { RateloomError } from "../errors.js";
import { option } from "../wording.js";
import type { InputFile } from "./files.js";
import type { ReadOptions, ValueRange } from "./reader.js";

export const NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__";

export interface PartitionColumn {
  name: string;
  type: ScalarType;
  /** For each file's name, its folder's value as it is spelled. */
  texts: ReadonlyMap<string, string | null>;
}

/** Hive escapes some characters as a URL does. A `%` that starts no escape is itself. */
function unescaped(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

function partitionsIn(path: string): [name: string, text: string | null][] {
  const folders = path.split(/[/\\]/).slice(0, -1);
  return folders.flatMap((folder) => {
    const [, name, text = ""] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
    return name === undefined ? [] : [[unescaped(name), text === NULL_PARTITION ? null : unescaped(text)]];
  });
}

/** As in Spark, `month=01` is the number 1. Undefined if the text is not of that type. */
export function partitionValue(text: string | null, type: ScalarType): Value | undefined {
  return coerce(type === "int" ? text?.replace(/^(-?)0+(?=\d)/, "$1") : text, type);
}

function typeOfTexts(texts: readonly string[]): ScalarType {
  const fit = (type: ScalarType): boolean => {
    const values = texts.map((text) => partitionValue(text, type));
    // Two folders must not become one value.
    return !values.includes(undefined) && new Set(values.map(String)).size === texts.length;
  };
  if (texts.length === 0) return "text";
  if (texts.every((text) => /^-?\d+$/.test(text))) return fit("int") ? "int" : "text";
  if (texts.every((text) => /^-?\d+(\.\d+)?$/.test(text))) return fit("float") ? "float" : "text";
  if (texts.every((text) => kindOf(text, true) === "date")) return "date";
  return (["boolean", "timestamp"] as const).find(fit) ?? "text";
}

/** By default only the folders below the one that was named count. */
export function partitionColumns(
  files: readonly InputFile[],
  { partitions }: ReadOptions,
  note: (message: string) => void,
): PartitionColumn[] {
  if (partitions === false) return [];
  const found = files.map(({ name, relative }) => partitionsIn(partitions ? name : relative));
  const names = at(found, 0).map(([name]) => name);
  const odd = found.findIndex((own) => own.map(([name]) => name).join("/") !== names.join("/"));
  if (odd >= 0 || new Set(names).size < names.length) {
    const cure = `Name one table's folder, or pass ${option("partitions", false)} to ignore the folders' values.`;
    const message = `its partition folders repeat a name, or differ from those of ${at(files, 0).name}. ${cure}`;
    throw new RateloomError("BAD_INPUT", message, { file: at(files, Math.max(odd, 0)).name });
  }
  const folders = (file: InputFile): string => partitionsIn(file.name).join("/");
  if (names.length === 0 && files.some((file) => folders(file) !== folders(at(files, 0))))
    note(`the files lie in partition folders. To have their values as columns, pass ${option("partitions", true)}.`);
  return names.map((name, place) => {
    const texts = new Map(files.map((file, index) => [file.name, at(at(found, index), place)[1]]));
    return { name, texts, type: typeOfTexts([...new Set(texts.values())].filter((text) => text !== null)) };
  });
}

/** Whether a row with this value may lie in the range. */
export function mayLieIn(value: Value, type: ScalarType, { low, high, choices }: ValueRange): boolean {
  if (value === null) return false;
  const own = type === "text" ? String(value) : toStored(value, type);
  const order = (other: number | bigint | string): number => {
    if (typeof own === "string" || typeof other === "string")
      return Buffer.compare(Buffer.from(String(own)), Buffer.from(String(other)));
    return own < other ? -1 : Number(own > other);
  };
  if (typeof own === "number" && Number.isNaN(own)) return true;
  const isChosen = choices?.some((choice) => order(choice) === 0) ?? true;
  return isChosen && (low === undefined || order(low) >= 0) && (high === undefined || order(high) <= 0);
}
