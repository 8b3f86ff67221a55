import { checkChoice, checkInteger, checkNumber, checkSeed } from "../arguments.js";
import { invalid } from "../errors.js";

export const METHODS = ["als", "biased", "implicit", "bayes"] as const;
export const SOLVERS = ["cholesky", "cg"] as const;
export const REPEATS = ["keep", "last", "mean", "sum"] as const;
export const MAX_RANK = 512;

export type Method = (typeof METHODS)[number];
export type Repeats = (typeof REPEATS)[number];

/** What decides a fit. */
export interface Settings {
  /** "als" and "implicit" are Spark's objectives. "bayes" is the most accurate, and has no λ. */
  method: Method;
  /** From 1 to 512. */
  rank: number;
  iterations: number;
  /** The penalty on a row's factors, for each of its ratings. */
  lambda: number;
  /** For "implicit": the confidence that each unit of a rating adds. */
  alpha: number;
  nonnegative: boolean;
  /** The default is "cholesky" below rank 48, and "cg" from there. */
  solver: (typeof SOLVERS)[number];
  seed: number;
  /** What becomes of a user-item pair that occurs again. With "keep", each occurrence counts, as in Spark. */
  repeats: Repeats;
}

const DEFAULTS: Record<Method, Pick<Settings, "rank" | "iterations" | "lambda">> = {
  als: { rank: 10, iterations: 10, lambda: 0.1 },
  implicit: { rank: 10, iterations: 10, lambda: 0.1 },
  biased: { rank: 30, iterations: 15, lambda: 0.03 },
  bayes: { rank: 30, iterations: 200, lambda: 0 },
};

const FIRST_CG_RANK = 48;

export function hasBiases(method: Method): boolean {
  return method === "biased" || method === "bayes";
}

/** Fills in the method's defaults, and refuses what it would otherwise have to ignore. */
export function resolveSettings(given: Partial<Settings>): Settings {
  const method = checkChoice("method", given.method ?? "als", METHODS);
  const defaults = DEFAULTS[method];
  const rank = checkInteger("rank", given.rank ?? defaults.rank, 1, MAX_RANK);
  const nonnegative = given.nonnegative ?? false;
  if (given.alpha && method !== "implicit") throw invalid(`alpha belongs to the method implicit, not to ${method}`);
  if (given.lambda && method === "bayes")
    throw invalid("the method bayes samples its own priors, so it takes no lambda");
  if (nonnegative && hasBiases(method))
    throw invalid(`nonnegative works with the methods als and implicit, not with ${method}`);
  const needsCholesky = nonnegative || method === "bayes";
  if (given.solver === "cg" && needsCholesky)
    throw invalid(`${nonnegative ? "nonnegative" : "bayes"} cannot use the solver cg`);
  const lambda = checkNumber("lambda", given.lambda ?? defaults.lambda, 0, 1e12);
  return {
    method,
    rank,
    iterations: checkInteger("iterations", given.iterations ?? defaults.iterations, 1, 1_000_000),
    lambda,
    alpha: method === "implicit" ? checkNumber("alpha", given.alpha ?? 1, 0, 1e12) : 0,
    nonnegative,
    // Without a penalty a system may be singular, which only an exact solve notices.
    solver: checkChoice(
      "solver",
      given.solver ?? (rank < FIRST_CG_RANK || needsCholesky || lambda === 0 ? "cholesky" : "cg"),
      SOLVERS,
    ),
    seed: checkSeed(given.seed),
    repeats: checkChoice("repeats", given.repeats ?? "keep", REPEATS),
  };
}
