// The baseline: the most rated items, for everyone. Its scorer lies in serving/, since every model falls back on it.
import { PopularScorer, makePopularScorer } from "../../serving/popular-scorer.js";
import { FOR_LISTS } from "../method.js";
import type { MethodDefinition } from "../method.js";

export const POPULAR: MethodDefinition = {
  defaults: () => FOR_LISTS.defaults,
  traits: (given) => ({ ...FOR_LISTS.traits(given), isBaseline: true }),
  abilities: ["cluster"],
  grid: {},
  fileFormat: FOR_LISTS.fileFormat,
  estimateMemory: () => 0,
  train: async (_matrix, base, _loop, job) => ({ ...base, scorer: await makePopularScorer(base, job), curve: [] }),
  read: (_file, base, job) => makePopularScorer(base, job),
  attach: (popularity, base) => new PopularScorer(base, popularity as Float32Array),
};
