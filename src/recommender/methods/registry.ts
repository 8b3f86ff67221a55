// Every method by its name, and the questions that the rest of the engine asks about methods.
import { checkChoice } from "../../base/checks.js";
import { RateloomError, invalid, notOnCluster } from "../../base/errors.js";
import { option, plural } from "../../base/wording.js";
import type { Job } from "../../runtime/job.js";
import { ModelCache } from "../state/cache.js";
import type { ModelBase, ModelState, RatingStats, Traits } from "../state/state.js";
import { ALS, BIASED, IMPLICIT } from "./als/als.js";
import { AUTO } from "./auto/auto.js";
import { BAYES } from "./bayes/bayes.js";
import { completeSettings } from "./defaults.js";
import type { Ability, ForeignFactors, MethodDefinition } from "./method.js";
import { NEIGHBOURS } from "./neighbours/neighbours.js";
import { NEXT } from "./next/next.js";
import { POPULAR } from "./popular/popular.js";
import { ANY_SHAPE, OPTIONAL_SETTINGS } from "./settings.js";
import type { FitSettings, OptionalSetting } from "./settings.js";

const DEFINITIONS = {
  als: ALS,
  biased: BIASED,
  implicit: IMPLICIT,
  bayes: BAYES,
  auto: AUTO,
  next: NEXT,
  neighbours: NEIGHBOURS,
  popular: POPULAR,
};

export type Method = keyof typeof DEFINITIONS;

/** What decides a fit. */
export interface Settings extends FitSettings {
  /**
   * "auto" makes the best lists from any feedback, and "next" from events with times, both with nothing to tune.
   * "neighbours" is one half of "auto", and "popular" the baseline. "bayes" predicts ratings best. "als", the default, and "implicit" are Spark's objectives.
   */
  method: Method;
}

export const METHODS = Object.keys(DEFINITIONS) as Method[];
export const DEFAULT_METHOD: Method = "als";
/** The method that notes recommend for lists, and that a command trains when it is given ratings in place of a model. */
export const LIST_METHOD: Method = "auto";
const NEXT_METHOD: Method = "next";

/** What every model holds for each user and each item: its id with a slot to find it, its counts and its bias. */
const BYTES_PER_ID = 48;

export function getDefinition(method: string = DEFAULT_METHOD): MethodDefinition {
  return DEFINITIONS[checkChoice("method", method as Method, METHODS)];
}

export function findTraits(given: Partial<FitSettings>): Traits {
  return { ...getDefinition(given.method).traits(given), listMethod: LIST_METHOD, nextMethod: NEXT_METHOD };
}

export function hasAbility(method: string | undefined, ability: Ability): boolean {
  return getDefinition(method).abilities.includes(ability);
}

export function listMethodsTaking(setting: OptionalSetting): Method[] {
  return METHODS.filter((method) => setting in DEFINITIONS[method].defaults(ANY_SHAPE));
}

export function listMethodsAble(ability: Ability): Method[] {
  return METHODS.filter((method) => hasAbility(method, ability));
}

function foreignOptionError(name: string, owners: readonly Method[], method: string): RateloomError {
  const methods = `method${owners.length > 1 ? "s" : ""} ${owners.join(", ")}`;
  return invalid(`${option(name)} belongs to the ${methods}, and not to ${method}`);
}

/** Fills in the method's defaults, and refuses any setting that it would have to ignore. */
export function resolveSettings(given: Partial<FitSettings>, shape = ANY_SHAPE): Settings {
  const method = (given.method ?? DEFAULT_METHOD) as Method;
  const definition = getDefinition(method);
  definition.check?.(given);
  const foreign = OPTIONAL_SETTINGS.find((name) => given[name] && !listMethodsTaking(name).includes(method));
  if (foreign) throw foreignOptionError(foreign, listMethodsTaking(foreign), method);
  return { ...completeSettings(method, definition, given, shape), method };
}

/** Throws if tables of features are given to a method that cannot learn from them. */
export function refuseForeignFeatures(method: string, given: { userFeatures?: unknown; itemFeatures?: unknown }): void {
  const name = (["itemFeatures", "userFeatures"] as const).find((table) => given[table] !== undefined);
  if (name && !hasAbility(method, "features")) throw foreignOptionError(name, listMethodsAble("features"), method);
}

export function requireUncertainty({ settings: { method }, scorer }: ModelState): void {
  if (scorer.predictor?.findVariances) return;
  const problem = hasAbility(method, "uncertainty")
    ? "this model is from a release that did not keep its noise. Train it again"
    : `this one's method is ${method}. Train one with ${option("method", listMethodsAble("uncertainty")[0])}`;
  throw new RateloomError("UNSUPPORTED", `${option("uncertainty", true)} needs a sampled model, and ${problem}.`);
}

/** The parts of a model that all methods share, with an empty cache. */
export function createBase(stats: RatingStats & Pick<ModelBase, "features">, settings: FitSettings): ModelBase {
  return { ...stats, settings, traits: findTraits(settings), cache: new ModelCache() };
}

/** Reserves the memory that a model must have for its users and items, or throws. The ratings can be spilled. */
export function reserveMemory(verb: string, base: ModelBase, job: Job): Promise<Disposable> {
  const { users, items, settings } = base;
  const bytes = getDefinition(settings.method).estimateMemory(base) + BYTES_PER_ID * (users.count + items.count);
  const sizes = [settings.rank > 0 && option("rank"), settings.neighbours && option("neighbours")].filter(Boolean);
  return job.memory.reserve(bytes, {
    work: `${verb} ${settings.method} for ${plural(users.count, "user")} and ${plural(items.count, "item")}`,
    cure: sizes.length > 0 ? `A lower ${sizes.join(" or ")} needs less.` : "",
  });
}

/** A model of factors that Spark's MLlib has trained. */
export async function adoptFactors(factors: ForeignFactors, base: ModelBase, job: Job): Promise<ModelState> {
  const { method } = base.settings;
  const scorer = await getDefinition(method).adopt?.(factors, base, job);
  if (!scorer) throw notOnCluster(`the method ${method}`);
  return { ...base, scorer, curve: [] };
}
