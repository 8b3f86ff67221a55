// Flags that the graph commands and the Netflix recipe share.
import type { GraphQueryOptions } from "../index.js";
import type { Arguments, Flags } from "./arguments.js";

export const STARS_FLAG: Flags = { "min-stars X": "the least rating that counts as high (default 4)" };
export const FILMS_FLAG: Flags = { "min-films N": "a fan rated at least N of the director's films highly (default 2)" };
export const SHARED_FLAG: Flags = { "min-shared N": "a co-star shares at least N films (default 4)" };
export const SAMPLE_FLAG: Flags = { "sample SHARE": "the share of the predictions to write, up to 1 (default 0.05)" };

export function queryOptions(args: Arguments): GraphQueryOptions {
  return {
    minStars: args.number("min-stars"),
    minFilms: args.number("min-films"),
    minShared: args.number("min-shared"),
  };
}
