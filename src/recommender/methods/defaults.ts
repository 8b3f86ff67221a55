// Completes the settings that were given with a method's defaults, and checks their ranges.
import { checkChoice, checkInteger, checkNumber, checkSeed } from "../../base/checks.js";
import { invalid } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import { FEEDBACK_KINDS, HORIZONS, MAX_RANK, REPEATS, SOLVERS } from "../state/settings.js";
import type { MethodDefinition } from "./method.js";
import { ANY_SHAPE } from "./settings.js";
import type { FitSettings } from "./settings.js";

/** From this rank on, the default solver is conjugate gradient. */
const FIRST_CG_RANK = 48;
const MOST_NEIGHBOURS = 2000;

/** The settings of a method that is made for lists. Such a method has one value for each pair. */
function completeListSettings(method: string, given: Partial<FitSettings>): Partial<FitSettings> {
  const { feedback, halfLife, horizon, repeats = feedback === "stars" ? "last" : "sum" } = given;
  if (repeats === "keep")
    throw invalid(
      `the method ${method} has one value for each pair, so ${option("repeats")} must be last, mean or sum`,
    );
  return {
    repeats: checkChoice("repeats", repeats, REPEATS),
    ...(feedback !== undefined && { feedback: checkChoice("feedback", feedback, FEEDBACK_KINDS) }),
    ...(halfLife !== undefined && { halfLife: checkNumber("halfLife", halfLife, 1e-4, 1e6) }),
    ...(horizon !== undefined && { horizon: checkChoice("horizon", horizon, HORIZONS) }),
  };
}

/**
 * Checks the ranges of the given settings, and fills in the method's defaults. `shape` has the counts of users, items
 * and pairs, on which some defaults depend.
 */
export function completeSettings(
  method: string,
  definition: MethodDefinition,
  given: Partial<FitSettings>,
  shape = ANY_SHAPE,
): FitSettings {
  const defaults = definition.defaults(shape);
  const rank = defaults.rank ? checkInteger("rank", given.rank ?? defaults.rank, 1, MAX_RANK) : 0;
  const iterations = defaults.iterations
    ? checkInteger("iterations", given.iterations ?? defaults.iterations, 1, 1e6)
    : 0;
  const nonnegative = given.nonnegative ?? false;
  if (given.solver === "cg" && nonnegative) throw invalid("nonnegative cannot use the solver cg");
  const lambda = checkNumber("lambda", given.lambda ?? defaults.lambda ?? 0, 0, 1e12);
  // Without a penalty a system may be singular, which only an exact solve notices.
  const isExact = rank < FIRST_CG_RANK || nonnegative || lambda === 0;
  return {
    method,
    rank,
    iterations,
    lambda,
    alpha: defaults.alpha ? checkNumber("alpha", given.alpha ?? defaults.alpha, 0, 1e12) : 0,
    nonnegative,
    solver: checkChoice("solver", given.solver ?? defaults.solver ?? (isExact ? "cholesky" : "cg"), SOLVERS),
    seed: checkSeed(given.seed),
    repeats: checkChoice("repeats", given.repeats ?? "keep", REPEATS),
    ...(definition.traits(given).isForLists && completeListSettings(method, given)),
    ...(defaults.neighbours && {
      neighbours: checkInteger("neighbours", given.neighbours ?? defaults.neighbours, 1, MOST_NEIGHBOURS),
    }),
    ...(given.implicitFeedback && { implicitFeedback: true }),
    ...(given.time && { time: true }),
  };
}
