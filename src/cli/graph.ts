// Flags that the graph commands and the Netflix recipe share.
import type { Flags } from "./arguments.js";

export const STARS_FLAG = { "min-stars X": "the least rating that counts as high (default 4)" } satisfies Flags;
export const FILMS_FLAG = {
  "min-films N": "a fan rated at least N of the director's films highly (default 2)",
} satisfies Flags;
export const SHARED_FLAG = { "min-shared N": "a co-star shares at least N films (default 4)" } satisfies Flags;
export const SAMPLE_FLAG = {
  "sample SHARE": "the share of the predictions to write, up to 1 (default 0.05)",
} satisfies Flags;
