import type { ArrayName } from "../columns/shared.js";
import type { Chunk, Numbers, ScalarType, Strings } from "../columns/table.js";

declare const encoded: unique symbol;

/** JSON text of a `T`. Options and small results cross to Rust this way. */
export type Json<T = unknown> = string & { readonly [encoded]: T };

export function toJson<T>(value: T): Json<T> {
  return JSON.stringify(value) as Json<T>;
}

export function fromJson<T>(text: Json<T>): T {
  return JSON.parse(text) as T;
}

/** Rows of `stride` floats. */
export interface Factors {
  values: Float32Array;
  stride: number;
}

/** Compressed sparse rows. With a `step`, an entry is an index above eight bits of rating, counted in steps. */
export interface SparseRows {
  offsets: Uint32Array;
  entries: Uint32Array;
  step?: number;
  ratings?: Float32Array;
}

/** A batch of ratings with a row for each bucket, and each entry's place in its bucket. */
export interface PartitionedRows extends SparseRows {
  places: Uint16Array;
}

/** Finds an id's position among sorted `keys`, and gives that or its element of `indices`. */
export interface Lookup {
  keys: BigInt64Array;
  table: Uint32Array;
  indices?: Uint32Array;
}

export interface Side extends Lookup {
  ids: Numbers;
}

export interface Equations {
  rank: number;
  lambda: number;
  alpha?: number;
  mean?: number;
  noise?: { seed: number; scale: number };
  solver: "cholesky" | "nonnegative" | { conjugate: number };
}

export interface Scale {
  offset: number;
  clamp: [low: number, high: number] | null;
}

export interface Scorer {
  users: Factors;
  items: Factors;
  scale: Json<Scale>;
  fallback?: Factors;
}

export interface ErrorSums {
  evaluated: number;
  cold: number;
  squared: number;
  absolute: number;
  baselineSquared: number;
  baselineAbsolute: number;
  ratingSum: number;
  ratingSquares: number;
}

export interface TopRequest {
  queries: Factors;
  candidates: Factors;
  width: number;
  top: number;
  allowed?: Uint8Array;
  excluded?: SparseRows;
  scale: Json<Scale>;
}

export interface TopLists {
  offsets: Uint32Array;
  indices: Uint32Array;
  scores: Float64Array;
}

export interface ColumnMove {
  from: number;
  to: number;
  count: number;
  scale: number;
}

export interface BadRow {
  line: number;
  fault: "fieldCount" | "quote" | "tooLong" | "noBlock" | "missing" | "notFinite" | "type" | "encoding";
  field: number;
  text: string;
}

export interface ParseSummary {
  rows: number;
  start: number;
  end: number;
  lines: number;
  blankRows: number;
  repeatedHeaders: number;
  fellBack: boolean;
  skipped: number;
  firstSkipped: BadRow[];
  failure: BadRow | null;
}

export interface Parsed {
  chunks: Chunk[];
  dictionaries: (Strings | null)[];
  summary: Json<ParseSummary>;
}

export interface SampleRecord {
  start: number;
  length: number;
  lines: number;
  brokenQuote: boolean;
  cells: string[];
  types: number[];
}

export interface OutputColumn {
  name: string;
  kind: Json<ScalarType>;
  chunk: Chunk;
  dictionary?: Strings;
  isJson: boolean;
}

export type Packing = "gzip" | "zstd" | "utf16le" | "utf16be" | { zip: string };

/** A join's build side. With `min`, its one table is indexed by key; otherwise they are a hash table's partitions. */
export interface JoinIndex {
  min?: number;
  isRanked?: boolean;
  tables: Numbers[];
  keys: Chunk[];
  /** Where keys repeat: the rows that share each first row's key. */
  starts?: Uint32Array;
  rows?: Uint32Array;
}

export interface BuiltTable {
  table: Numbers;
  repeats: boolean;
}

export interface PipelineTask {
  program: Json;
  arrays: Chunk[];
  indexes: JoinIndex[];
  batches: { length: number; columns: Chunk[] }[];
}

/** The exports of `native/binding`, where each is documented. */
export interface Addon {
  vectorPaths(): string[];
  selectVectorPath(name: string): void;
  multiplyAdds(rounds: number): number;
  readMemory(words: Uint32Array): number;
  setAllocator(allocate: (type: ArrayName, length: number) => Numbers): void;
  prepareBuffer(buffer: Uint8Array, alignment: number): number;
  discardBuffer(buffer: Uint8Array): void;
  reportMemory(change: number): void;
  crc32(bytes: Uint8Array, previous: number): number;

  unifyStrings(lists: Strings[]): { dictionary: Strings; maps: Uint32Array[] };
  translateStrings(wanted: Strings, known: Strings): Uint32Array;
  takeStrings(strings: Strings, codes: Numbers): Strings;
  lookUp(codes: Chunk, table: Numbers): Chunk;
  concatChunks(chunks: Chunk[], float: boolean): Chunk;
  sampleRows(
    chunks: Chunk[],
    length: number,
    firstRow: number,
    seed: number,
    from: number,
    to: number,
  ): { length: number; columns: Pick<Chunk, "values" | "valid">[] };
  gaussians(seed: number, key: number, count: number): Float32Array;

  listArchive(path: string, name: string): string[];
  unpackFile(path: string, name: string, packing: Json<Packing>, out: string, limit: number): void;
  decodeWindows1252(bytes: Uint8Array): string;
  decompress(bytes: Uint8Array, codec: Json<"ZSTD" | "LZ4_FRAME">, size: number): Uint8Array;
  decodeParquet(path: string, requests: Json): ({ chunk: Chunk; strings?: Strings } | null)[];
  parseFile(path: string, request: Json): Parsed;
  parseBytes(bytes: Uint8Array, request: Json): Parsed;
  sampleRecords(bytes: Uint8Array, last: boolean, dialect: Json, most: number): SampleRecord[];
  possibleTypes(text: string, dialect: Json): number;
  writeRows(columns: OutputColumn[], rows: number, style: Json): Uint8Array;
  writeCsvHeader(names: string[], separator: number, guard: boolean): Uint8Array;
  plantUsers(seed: number, weights: Float64Array, maxId: number): Numbers[];
  writeFilms(users: Numbers[], request: Json): Uint8Array;

  collectRows(
    pipeline: PipelineTask,
    outputs: Json,
    batchRows: number,
    most: number,
  ): { length: number; chunks: Chunk[] }[];
  groupRows(pipeline: PipelineTask, grouping: Json): { entries: BigInt64Array; starts: number[] };
  mergeGroups(parts: BigInt64Array[], grouping: Json): Chunk[];
  buildDirectTable(key: Chunk, min: number, size: number): BuiltTable;
  buildRankedTable(key: Chunk, min: number, size: number): [table: Uint32Array, order: Uint32Array] | null;
  buildHashTable(keys: Chunk[], partition: number, partitions: number): BuiltTable;
  groupMatches(index: JoinIndex): [starts: Uint32Array, rows: Uint32Array];
  sortRun(keys: Chunk[], directions: Json, firstRow: number, most: number): BigInt64Array;
  splitRuns(runs: BigInt64Array[], directions: Json, parts: number): Json<number[][]>;
  mergeRuns(runs: BigInt64Array[], directions: Json): Uint32Array;
  collectRuns(keys: Chunk[], values: OutputColumn): { firsts: Uint32Array; lists: Strings };

  distinctIds(chunks: Numbers[], min: number, max: number): BigInt64Array;
  lookupTable(keys: BigInt64Array): Uint32Array;
  findIds(side: Side): Uint32Array;
  surveyRatings(ratings: Numbers): Json<[sum: number, halves: boolean]>;
  partitionRatings(
    rows: Side,
    columns: Side,
    ratings: Numbers | null,
    step: number | null,
    shift: number,
    buckets: number,
  ): PartitionedRows;
  assembleRows(
    batches: PartitionedRows[],
    buckets: number,
    shift: number,
    rows: number,
    repeats: Json<string | null>,
  ): SparseRows;
  startVectors(out: Factors, firstRow: number, equations: Json<Equations>, seed: number, length: number): void;
  halfStep(
    rows: SparseRows,
    firstRow: number,
    fixed: Factors,
    equations: Json<Equations>,
    base: Float64Array | null,
    out: Float32Array,
  ): number | null;
  crossProduct(factors: Factors, width: number): Float64Array;
  squaredResiduals(rows: SparseRows, own: Factors, fixed: Factors, equations: Json<Equations>): number;
  predictPairs(scorer: Scorer, users: Side, items: Side): { chunk: Chunk; cold: number };
  predictionErrors(
    scorer: Scorer,
    users: Side,
    items: Side,
    ratings: Numbers,
    mean: number,
    biases: Float32Array[],
  ): Json<ErrorSums>;
  topLists(request: TopRequest): TopLists;

  columnIndices(rows: SparseRows, narrow: boolean): Uint16Array | Uint32Array;
  rowsWithout(rows: SparseRows, column: number): Uint8Array;
  dampedBiases(rows: SparseRows, columnBiases: Float32Array | null, mean: number, damping: number): Float32Array;
  meanRow(factors: Factors): Float32Array;
  unitRows(factors: Factors, width: number): Float32Array;
  addColumns(source: Factors, target: Factors, moves: Json<ColumnMove[]>): void;
  rankingSums(lists: SparseRows, relevant: SparseRows, items: Uint32Array, k: number): number[];
}
