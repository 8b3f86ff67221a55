// The settings of a fit. A method declares which of them it takes.
import type { FeedbackKind, Horizon, Repeats, SOLVERS } from "../state/settings.js";

/** What decides a fit, whatever the method. */
export interface FitSettings {
  /** A name in the registry. */
  method: string;
  /** From 1 to 512; 0 for a method without factors. */
  rank: number;
  iterations: number;
  /** The penalty on a row's factors, for each of its ratings. For "neighbours", that on an item's weights. */
  lambda: number;
  /** For "implicit", "auto" and "next": the confidence that each unit of a rating adds. */
  alpha: number;
  nonnegative: boolean;
  /** The default is "cholesky" below rank 48, and "cg" from there. */
  solver: (typeof SOLVERS)[number];
  seed: number;
  /**
   * What becomes of a user-item pair that occurs again. With "keep", each occurrence counts, as in Spark.
   * The methods for lists take the last of several stars, and the sum of counts or events.
   */
  repeats: Repeats;
  /** For "auto", "next", "neighbours" and "popular": what the ratings are. By default their values decide. */
  feedback?: FeedbackKind;
  /** For the same methods but "next": the days in which a pair's weight halves. The ratings need a column `time`. */
  halfLife?: number;
  /** For "auto", "next" and "neighbours": the most neighbours of an item. The default is 200. */
  neighbours?: number;
  /**
   * For "next": what its lists aim at. "event" is a user's very next choice, "period" the coming weeks, and "any" what
   * a random split holds out. By default the split and the data decide.
   */
  horizon?: Horizon;
  /** For "bayes": also learns from which items each user rated, and from which users rated each item. */
  implicitFeedback?: boolean;
  /** For "bayes": users' and items' biases drift with time. The ratings need a column `time`. */
  time?: boolean;
}

/** The size of the training data. */
export interface Shape {
  users: number;
  items: number;
  pairs: number;
}

/** Stands in for the data, while settings are checked before it is read. */
export const ANY_SHAPE: Shape = { users: 1, items: 1, pairs: 1 };

/** The settings that only some methods take. Every method accepts the others. */
export const OPTIONAL_SETTINGS = [
  "rank",
  "iterations",
  "lambda",
  "alpha",
  "nonnegative",
  "neighbours",
  "feedback",
  "halfLife",
  "horizon",
  "implicitFeedback",
  "time",
] as const;

export type OptionalSetting = (typeof OPTIONAL_SETTINGS)[number];

/** A method takes each optional setting that is a key here. The value is its default, if it has one. */
export type Defaults = { [Name in OptionalSetting | "solver"]?: FitSettings[Name] | undefined };
