// Sizes and thresholds that bound the engine's time and memory. They are variables so that tests can shrink them, which
// makes small inputs cross every boundary.

export const tuning = {
  /** Work with a lower estimated cost runs on the calling thread, because a pool takes 80 ms to start. */
  inlineNanos: 15e6,
  /** The least text that one task parses. */
  taskBytes: 8 << 20,
  /** The size of a parsing task's read buffer. */
  bufferBytes: 128 << 10,
  /** A file is streamed in waves of this many tasks, and only a wave is held in memory at once. */
  waveTasks: 64,
  /** A wave also ends once its parsed columns take about this much. */
  waveBytes: 48 << 20,
  /** Results of a stage or a lease move to slabs, which can be spilled, once they take this much on a thread. */
  smallScopeBytes: 512 << 10,
  /** Work that needs less memory than this runs under any limit. */
  smallWorkBytes: 8 << 20,
  /** How much of a file's start is examined to detect its format and columns. */
  sampleBytes: 64 << 10,
  /** The rows in a batch that the engine computes. A parsed batch has as many rows as its task found. */
  batchRows: 1 << 18,
  /** From this many strings on, text that hardly repeats is held plain, without a sorted dictionary. */
  plainStrings: 1 << 15,
  /** The ratings in a block of users, at the least. */
  blockRatings: 1 << 19,
  /** Up to this many items, every item keeps its full count of neighbours. */
  neighbourItems: 200_000,
  /** An item's similarities are estimated from at most this many of its users. */
  mostRaters: 8192,
  /** A method that tries itself on part of its data takes a sample of the users with at least this many events. */
  trialEvents: 4e6,
  /** Finding neighbours may always take this many multiplications, however small the data. */
  alwaysAllowedTerms: 2e9,
  /** The widest range of keys for which a key is used directly as an array index, without hashing. */
  directSlots: 1 << 23,
  /** Up to this many groups, aggregation uses hash tables. With more groups it sorts. */
  hashedGroups: 1 << 14,
  /** From this range of keys on, a join replaces each key by its rank, to remove the gaps between keys. */
  rankedSlots: 1 << 16,
  /** Up to this many rows, a result from Spark is written locally as one file. Spark writes a larger one in parts. */
  singleFileRows: 1_000_000,
  /** On Spark: the most rows for one partition of users, whose task holds them all. */
  partitionRatings: 32e6,
  /** On Spark: about how many bytes of sums one task adds up, for a range of items. */
  shareBytes: 64 << 20,
  /** Up to this many ratings, a model from Spark fetches what its users rated. Each takes four bytes or eight. */
  fetchedRatings: 500e6,
  /** Whether the fast tokeniser runs. */
  fastParser: true,
  /** Whether the optimiser's rules run. Without them a query runs as it was written. */
  optimiser: true,
};
