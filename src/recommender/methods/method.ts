// What a method declares: its settings, what it needs of the ratings, what it can do, and how its scorer comes about.
// The rest of the engine knows a method only by this declaration, and by the `Scorer` that it makes.
import type { Job } from "../../runtime/job.js";
import type { Container } from "../container/container.js";
import type { RatingMatrix } from "../data/training-data.js";
import type { ModelBase, ModelState, Scorer, Traits, Weights } from "../state/state.js";
import type { Defaults, FitSettings, Shape } from "./settings.js";
import type { TrainLoopOptions } from "./train-loop.js";

/** The settings that `tune` searches. */
export type Grid = Partial<Record<"rank" | "lambda" | "iterations" | "neighbours" | "halfLife", readonly number[]>>;

type OwnTraits = Omit<Traits, "listMethod" | "nextMethod">;

/** What a method may be able to do beyond training and making lists. */
export type Ability =
  /** The method learns from tables of users' or items' features. */
  | "features"
  /** `train` can continue from one of the method's models. */
  | "continue"
  /** The model after some iterations of a longer run equals that of a run which ends there. */
  | "checkpoints"
  /** `train` takes ratings whose blocks are on a cluster. */
  | "cluster"
  /** The method's predictions can come with a standard deviation. */
  | "uncertainty";

/** Factors that Spark's MLlib has trained. */
export interface ForeignFactors {
  weights: Weights;
  /** For a method that is made for lists: what the values of the ratings were multiplied by. */
  valueScale: number;
}

export interface MethodDefinition {
  /** A few words for the list of methods in the help, if the name does not say enough. */
  summary?: string;
  /** The optional settings that the method takes, with their defaults for data of that shape. */
  defaults(shape: Shape): Defaults;
  /** Throws for settings that this method refuses with a message of its own. */
  check?(given: Partial<FitSettings>): void;
  /** What the method needs of the ratings, and how it is validated. */
  traits(given: Partial<FitSettings>): OwnTraits;
  abilities: readonly Ability[];
  /** The values that `tune` tries by default. */
  grid: Grid;
  /** The earliest format of a model file whose readers know this method with these settings. */
  fileFormat(settings: FitSettings): number;
  /** The bytes that training reads at random, and so must hold in memory, beside those that every method needs. */
  estimateMemory(base: ModelBase): number;
  train(matrix: RatingMatrix, base: ModelBase, loop: TrainLoopOptions, job: Job): Promise<ModelState>;
  /** Makes a scorer from MLlib's factors. Only a method that has this can train with MLlib. */
  adopt?(factors: ForeignFactors, base: ModelBase, job: Job): Promise<Scorer>;
  /** Restores a scorer from what its `store` wrote to a model file. */
  read(file: Container, base: ModelBase, job: Job): Promise<Scorer>;
  /** Restores a scorer from what its `share` returned in another thread. */
  attach(shared: unknown, base: ModelBase): Scorer;
}

/** What the methods that are made for lists have in common. They take any kind of feedback, and a half-life. */
export const FOR_LISTS = {
  defaults: { feedback: undefined, halfLife: undefined } satisfies Defaults,
  traits: ({ halfLife }: Partial<FitSettings>): OwnTraits => ({
    learnsChoices: true,
    isForLists: true,
    ...(halfLife !== undefined && { timesFor: "a half-life" }),
  }),
  fileFormat: (): number => 2,
};
