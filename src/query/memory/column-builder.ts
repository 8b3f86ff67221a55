// Builds a typed column from JavaScript values that arrive in pieces of a few thousand.
// 1. Each piece is stored on arrival, in the type that its own values suggest, so that the values need not be kept.
// 2. The pieces' kinds are merged into the column's type: ints and floats make floats, and other mixes make text.
// 3. At the end, pieces of another type are converted, and all are joined into batches.
// A kind is the narrowest type that holds the values so far, and is "null" while all of them are null.
import { types } from "node:util";
import { groupByWeight } from "../../base/collections.js";
import { coerce, inferKind, mergeKinds, unwrapValue, kindToType } from "../../formats/reading/infer.js";
import type { Kind } from "../../formats/reading/infer.js";
import { encodeStrings } from "../../columns/strings.js";
import { elementType, isCoded } from "../../columns/table.js";
import type { Chunk, Column, DataType } from "../../columns/table.js";
import { chunkFromValues, chunkValues } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { columnFromChunks } from "../../runtime/batches.js";
import { callKernel } from "../../runtime/job.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { describeValue } from "../../base/wording.js";

/** A piece of lists keeps its JavaScript values, since storing it would lose the types of the elements. */
type Piece = (LocalChunk & { type: DataType }) | { lists: unknown[] };

/** The rows in a piece: a number that divides the rows of a batch. */
export function pieceRows(): number {
  return tuning.batchRows % 4096 === 0 ? 4096 : tuning.batchRows;
}

type Cells = readonly unknown[] | Float64Array;

/** The cells as floats, if each is a number or null. */
function tryAsNumbers(cells: Cells): { values: Float64Array; valid?: Uint8Array } | undefined {
  if (types.isFloat64Array(cells)) return { values: cells };
  const values = new Float64Array(cells.length);
  let valid: Uint8Array | undefined;
  for (let row = 0; row < cells.length; row++) {
    const cell = cells[row];
    if (typeof cell === "number") values[row] = cell;
    else if (cell === null || cell === undefined) (valid ??= new Uint8Array(cells.length).fill(1))[row] = 0;
    else return undefined;
  }
  return { values, valid };
}

function areWhole(values: Float64Array): boolean {
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (!Number.isSafeInteger(value) || Object.is(value, -0)) return false;
  }
  return true;
}

/** The cells in the narrowest storage, if each is a number or null. */
function tryStoreNumbers(cells: Cells): { chunk: Chunk; kind: "int" | "float" | "null" } | undefined {
  const numbers = tryAsNumbers(cells);
  if (!numbers) return undefined;
  const float = !areWhole(numbers.values);
  const chunk = callKernel("concatChunks", { chunks: [numbers], float });
  return { chunk, kind: numbers.valid?.includes(1) === false ? "null" : float ? "float" : "int" };
}

/** The cells as codes, if each is a string or null. */
function tryStoreTexts(cells: Cells): LocalChunk | undefined {
  const values = new Int32Array(cells.length);
  const codes = new Map<string, number>();
  let valid: Uint8Array | undefined;
  for (let row = 0; row < cells.length; row++) {
    const cell = cells[row];
    if (typeof cell === "string") {
      const known = codes.get(cell);
      values[row] = known ?? codes.size;
      if (known === undefined) codes.set(cell, codes.size);
    } else if (cell === null || cell === undefined) (valid ??= new Uint8Array(cells.length).fill(1))[row] = 0;
    else return undefined;
  }
  return { chunk: { values, valid, min: 0, max: codes.size }, strings: encodeStrings([...codes.keys()]) };
}

/** `declared` is the type that the caller gave the column, if any. It replaces the inferred one. */
export class ColumnBuilder {
  private readonly pieces: Piece[] = [];
  private kind: Kind = "null";
  private rows = 0;

  constructor(
    private readonly name: string,
    private readonly declared: DataType | undefined,
  ) {}

  /** Converts values to a type, and throws if one does not fit. `firstRow` is the row of the first, for messages. */
  private storeAs(values: readonly unknown[], type: DataType, firstRow: number): Piece & LocalChunk {
    const fitted = values.map((value, row) => {
      const fit = coerce(value, type);
      if (fit !== undefined) return fit;
      const message = `row ${firstRow + row + 1} of column ${this.name} is ${describeValue(value)}, which is not of type ${type}`;
      throw new RateloomError("BAD_INPUT", message, { column: this.name });
    });
    return { ...chunkFromValues(fitted, type), type };
  }

  /** Stores the cells, trying the fast paths for plain numbers and plain strings first. */
  private storePiece(cells: Cells): { piece: Piece; kind: Kind } {
    const { declared } = this;
    const numbers = tryStoreNumbers(cells);
    if (numbers) {
      const type = numbers.kind === "float" ? "float" : "int";
      if (!declared || declared === type || declared === "float")
        return { piece: { chunk: numbers.chunk, type }, kind: numbers.kind };
    }
    const texts = (declared ?? "text") === "text" ? tryStoreTexts(cells) : undefined;
    if (texts) return { piece: { ...texts, type: "text" }, kind: "text" };
    const values = Array.from<unknown, unknown>(cells, unwrapValue);
    if (declared) return { piece: this.storeAs(values, declared, this.rows), kind: declared };
    const kind = values.reduce<Kind>((merged, value) => mergeKinds(merged, inferKind(value)), "null");
    const type = kindToType(kind);
    return { piece: elementType(type) ? { lists: values } : this.storeAs(values, type, this.rows), kind };
  }

  /** Every piece but the last must have `pieceRows()` cells. The caller may reuse `cells` afterwards. */
  add(cells: Cells): void {
    const { piece, kind } = this.storePiece(cells);
    this.pieces.push(piece);
    this.kind = mergeKinds(this.kind, kind);
    this.rows += cells.length;
  }

  private convertPiece(piece: Piece, type: DataType, firstRow: number): LocalChunk {
    if ("lists" in piece) return this.storeAs(piece.lists, type, firstRow);
    // Any storage of numbers will do for floats.
    if (piece.type === type || (piece.type === "int" && type === "float")) return piece;
    const values = chunkValues({ type: piece.type, dictionary: piece.strings ?? undefined }, piece.chunk);
    return this.storeAs(values, type, firstRow);
  }

  /** Returns the column, in chunks of `tuning.batchRows` rows. */
  async finish(job: Job): Promise<Column> {
    const { name, pieces } = this;
    const type = this.declared ?? kindToType(this.kind);
    const parts: LocalChunk[] = [];
    for (const piece of pieces.splice(0)) {
      await job.yieldToEventLoop();
      parts.push(this.convertPiece(piece, type, parts.length * pieceRows()));
    }
    using lease = job.lease();
    const { chunks, dictionary } = await columnFromChunks({ name, type }, parts, job, { lease, allowsPlain: true });
    const batches = groupByWeight(chunks, ({ values }) => values.length, tuning.batchRows);
    const requests = batches.map((chunksOfBatch) => ({ chunks: chunksOfBatch, float: type === "float" }));
    const joined = await job.map("concatChunks", requests, { nanos: 2 * this.rows });
    return { name, type, chunks: joined, ...(isCoded(type) && { dictionary }) };
  }
}
