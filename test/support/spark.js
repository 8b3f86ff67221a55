// Helpers for the tests that train on a real Spark cluster.
import { expect } from "vitest";

export const QUICK_CONF = {
  "spark.ui.enabled": "false",
  "spark.sql.shuffle.partitions": "2",
  "spark.sql.codegen.wholeStage": "false",
};

/** Switches an engine's trainer for a while, which saves starting a second application. */
export async function withMllib(engine, work) {
  const { options } = engine.backend.driver;
  options.trainer = "mllib";
  try {
    return await work();
  } finally {
    delete options.trainer;
  }
}

/** Matches a value whose numbers each lie within that share of these. */
export function near(value, share = 1e-3) {
  if (Array.isArray(value)) return value.map((part) => near(part, share));
  if (value?.constructor === Object)
    return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, near(part, share)]));
  if (!Number.isFinite(value) || Number.isInteger(value)) return value;
  return expect.closeTo(value, -Math.log10(2 * share * Math.abs(value)));
}

/** Trains from one file and scores on another, with all metrics. */
export async function trainAndScore(engine, [training, test], options, kind) {
  const model = await engine.train(await engine.readRatings(training, { kind }), options);
  const metrics = await model.evaluate(await engine.readRatings(test, { kind }), { top: 10 });
  return { model, scores: { ...metrics, info: model.info } };
}
