// Turns a result's rows into a figure: what to draw, as plain data. The kind of chart follows from the columns.
//
// The numbers after the last column that is no number are the *measures*, and the columns before them are the *keys*. If
// all columns are numbers, the first is the key. So is the second, if the rows form a grid of the first two.
import { at, range } from "../base/collections.js";
import { invalid } from "../base/errors.js";
import { formatCount, plural } from "../base/wording.js";
import type { Field } from "../columns/table.js";
import type { Row, Value } from "../columns/values.js";
import { formatCell } from "../formats/terminal.js";

export const CHART_KINDS = ["bar", "column", "line", "scatter", "heatmap", "histogram"] as const;
export type ChartKind = (typeof CHART_KINDS)[number];

const MOST = { bars: 50, series: 6, panels: 6, cells: 60, linePoints: 2000, points: 5000 };
/** Measures share an axis if their largest values differ by less than this factor. */
const SHARED_SCALE = 5;

export interface Series {
  name: string;
  /** A value for each label or position. Null leaves a gap. */
  values: (number | null)[];
}

/** One drawing. A heatmap has a series for each of its columns. */
export interface Panel {
  kind: ChartKind;
  keyName: string;
  valueName: string;
  /** The key of each value, as text. */
  labels: string[];
  /** For a line or a scatter plot of numbers or times: the keys themselves. */
  positions?: { values: number[]; isTime: boolean };
  series: Series[];
}

export interface ResultFigure {
  panels: Panel[];
  /** What was left out. */
  remarks: string[];
}

/** The rows to draw, and how many the whole result has. */
export interface Result {
  fields: readonly Field[];
  rows: readonly Row[];
  total: number;
  /** The first column is a key, even if there is only one row. */
  isKeyed?: boolean;
}

export const isNumeric = ({ type }: Field): boolean => type === "int" || type === "float";
export const isTime = ({ type }: Field): boolean => type === "date" || type === "timestamp";
export const isContinuous = (field: Field): boolean => isNumeric(field) || isTime(field);

/** A number, or a time in milliseconds. What cannot be drawn is null. */
function toNumber(value: Value | undefined): number | null {
  return value !== null && value !== undefined && Number.isFinite(Number(value)) ? Number(value) : null;
}

function formatKey(row: Row, keys: readonly Field[]): string {
  return keys.map(({ name, type }) => (row[name] === null ? "null" : formatCell(row[name], type))).join(" · ");
}

const listDistinct = (rows: readonly Row[], ...keys: Field[]): string[] => [
  ...new Set(rows.map((row) => formatKey(row, keys))),
];

/** Whether each pair of values occurs once, and the second column's values recur. */
function isGrid(rows: readonly Row[], first: Field, second: Field): boolean {
  const [across, down] = [second, first].map((field) => listDistinct(rows, field).length) as [number, number];
  const isFull = across * down <= 4 * rows.length && down < rows.length && across < rows.length;
  return isFull && across <= MOST.cells && listDistinct(rows, first, second).length === rows.length;
}

function splitColumns({ fields, rows }: Result, kind?: ChartKind): { keys: Field[]; measures: Field[] } {
  if (!fields.some(isNumeric)) throw invalid("a chart needs a column of numbers, such as count(*), or a single column");
  const [first, second, third] = fields;
  const written = fields.findLastIndex((field) => !isNumeric(field)) + 1;
  if (written === fields.length)
    return { keys: fields.filter((field) => !isNumeric(field)), measures: fields.filter(isNumeric) };
  const hasTwoKeys =
    first && second && third && (kind === "heatmap" || (kind !== "scatter" && isGrid(rows, first, second)));
  const count = Math.max(written, hasTwoKeys ? 2 : Number(fields.length > 1));
  return { keys: fields.slice(0, count), measures: fields.slice(count) };
}

function chooseKind(rows: readonly Row[], [key, second, third]: readonly Field[]): ChartKind {
  if (!key || third) return "bar";
  if (second) {
    if (!isGrid(rows, key, second)) return "bar";
    const hasFewSeries = listDistinct(rows, second).length <= MOST.series;
    return hasFewSeries && isContinuous(key) && listDistinct(rows, key).length > MOST.series ? "line" : "heatmap";
  }
  if (!isContinuous(key)) return "bar";
  if (listDistinct(rows, key).length < rows.length) return "scatter";
  if (isTime(key)) return "line";
  const positions = rows.flatMap((row) => toNumber(row[key.name]) ?? []);
  if (positions.every((position, index) => position > (positions[index - 1] ?? -Infinity)))
    return rows.length <= 24 ? "column" : "line";
  // Integers in another order are ids, as in a list of the most rated films.
  return key.type === "int" && rows.length <= MOST.bars ? "bar" : "scatter";
}

/** Groups the series whose values are of a like size. */
function groupByScale(series: readonly Series[]): Series[][] {
  const groups: { size: number; members: Series[] }[] = [];
  for (const one of series) {
    const size = one.values.reduce<number>((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);
    const isAlike = (group: (typeof groups)[number]): boolean =>
      group.members.length < MOST.series && Math.max(size, group.size) <= SHARED_SCALE * Math.min(size, group.size);
    const group = groups.find(isAlike);
    if (group) group.members.push(one);
    else groups.push({ size, members: [one] });
  }
  return groups.map(({ members }) => members);
}

/** The indices of the points to draw. Of a long line they are each stretch's lowest and highest, so that no peak is lost. */
function thinPoints(kind: ChartKind, series: readonly Series[], count: number): number[] {
  const most = kind === "line" ? MOST.linePoints : MOST.points;
  if (count <= most) return range(count);
  if (kind !== "line") return range(most).map((index) => Math.floor((index * count) / most));
  const size = Math.ceil((2 * series.length * count) / most);
  const extremes = range(Math.ceil(count / size)).flatMap((stretch) =>
    series.flatMap(({ values }) => {
      const indices = range(size).map((offset) => stretch * size + offset);
      const sorted = indices
        .filter((index) => typeof values[index] === "number")
        .sort((a, b) => (values[a] ?? 0) - (values[b] ?? 0));
      return [...sorted.slice(0, 1), ...sorted.slice(-1)];
    }),
  );
  return [...new Set(extremes)].sort((a, b) => a - b);
}

class FigureBuilder {
  readonly remarks = new Set<string>();

  constructor(private readonly kind: ChartKind) {}

  takeFirst<T>(items: readonly T[], most: number, noun: string, total = items.length): T[] {
    if (total > most)
      this.remarks.add(`Only the first ${Math.min(most, items.length)} of ${formatCount(total)} ${noun} are drawn.`);
    return items.slice(0, most);
  }

  /** For a line or a scatter plot: leaves out the rows that have no place on the axis, and sorts the others. */
  placeRows(rows: readonly Row[], { name }: Field): Row[] {
    const placed = rows.filter((row) => toNumber(row[name]) !== null);
    if (placed.length < rows.length)
      this.remarks.add(`Left out: ${plural(rows.length - placed.length, "row")} without ${name}.`);
    return this.kind === "line" ? placed.sort((a, b) => Number(a[name]) - Number(b[name])) : placed;
  }

  /** A series of one measure for each value of `across`, and a row for each value of `down`. */
  spread(rows: readonly Row[], down: Field, across: Field, { name }: Field): { rows: Row[]; series: Series[] } {
    const isScatter = this.kind === "scatter";
    const firsts = new Map(rows.map((row, index) => [isScatter ? index : formatKey(row, [down]), row]));
    const places = new Map([...firsts.keys()].map((key, place) => [key, place]));
    const isInOrder = isContinuous(across)
      ? rows.toSorted((a, b) => Number(a[across.name]) - Number(b[across.name]))
      : rows;
    const names = this.takeFirst(
      listDistinct(isInOrder, across),
      this.kind === "heatmap" ? MOST.cells : MOST.series,
      `values of ${across.name}`,
    );
    const series = new Map(names.map((label) => [label, new Array<number | null>(firsts.size).fill(null)]));
    for (const [index, row] of rows.entries())
      series
        .get(formatKey(row, [across]))
        ?.splice(places.get(isScatter ? index : formatKey(row, [down])) ?? 0, 1, toNumber(row[name]));
    return { rows: [...firsts.values()], series: Array.from(series, ([label, values]) => ({ name: label, values })) };
  }

  buildPanel(rows: readonly Row[], keys: readonly Field[], series: Series[], valueName: string, total: number): Panel {
    const { kind } = this;
    const [key] = keys;
    const isPlaced = (kind === "line" || kind === "scatter") && key !== undefined && isContinuous(key);
    const most = kind === "heatmap" ? MOST.cells : kind === "bar" ? MOST.bars : 4 * MOST.bars;
    const kept = isPlaced
      ? thinPoints(kind, series, rows.length)
      : this.takeFirst(range(rows.length), most, "rows", total);
    if (isPlaced && kind === "scatter" && kept.length < total)
      this.remarks.add(`${formatCount(kept.length)} of ${formatCount(total)} points are drawn.`);
    const pick = <T>(values: readonly T[]): T[] => kept.map((index) => values[index] as T);
    return {
      kind,
      keyName: keys.map(({ name }) => name).join(" · "),
      valueName,
      labels: kept.map((index) => (key ? formatKey(at(rows, index), keys) : String(index + 1))),
      positions: isPlaced ? { values: pick(rows).map((row) => Number(row[key.name])), isTime: isTime(key) } : undefined,
      series: series.map(({ name, values }) => ({ name, values: pick(values) })),
    };
  }
}

/** One row of numbers gets a bar for each of its columns. */
function transpose({ fields, rows }: Result): Result {
  return {
    fields: [
      { name: "column", type: "text" },
      { name: "value", type: "float" },
    ],
    rows: fields.map(({ name }) => ({ column: name, value: toNumber(at(rows, 0)[name]) })),
    total: fields.length,
  };
}

/** The kind of chart that suits the result. */
export function suggestKind(result: Result): ChartKind {
  return chooseKind(result.rows, splitColumns(result).keys);
}

export function planFigure(given: Result, named?: ChartKind): ResultFigure {
  const result = given.rows.length === 1 && !given.isKeyed && given.fields.every(isNumeric) ? transpose(given) : given;
  const { keys, measures } = splitColumns(result, named);
  const kind = named ?? chooseKind(result.rows, keys);
  const builder = new FigureBuilder(kind);
  const [key, second, third] = keys;
  if (kind === "heatmap" && (!second || third))
    throw invalid("a heatmap needs two columns of keys, and then one of numbers");
  const isPlaced = (kind === "line" || kind === "scatter") && key && isContinuous(key);
  const rows = isPlaced ? builder.placeRows(result.rows, key) : result.rows;
  const total = result.total - (result.rows.length - rows.length);
  const gaps = rows.filter((row) => measures.some(({ name }) => toNumber(row[name]) === null)).length;
  if (gaps > 0) builder.remarks.add(`In ${plural(gaps, "row")}, a value is null or not finite.`);
  const listSeries = (): Series[] =>
    measures.map(({ name }) => ({ name, values: rows.map((row) => toNumber(row[name])) }));
  const panels =
    key && second && !third && kind !== "bar"
      ? measures.map((measure) => {
          const wide = builder.spread(rows, key, second, measure);
          return builder.buildPanel(
            wide.rows,
            [key],
            wide.series,
            `${measure.name} by ${second.name}`,
            wide.rows.length,
          );
        })
      : groupByScale(listSeries()).map((series) =>
          builder.buildPanel(rows, keys, series, series.map(({ name }) => name).join(", "), total),
        );
  if (result.rows.length === 0) builder.remarks.add("The result has no rows.");
  return { panels: builder.takeFirst(panels, MOST.panels, "groups of columns"), remarks: [...builder.remarks] };
}
