// Fits the weights of a conditional logit by Newton's method. `native/kernels/src/next/logit.rs` measures its loss.
import { at, range, sum } from "../../../base/collections.js";
import type { Loss, OwnedChoices } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { buildSquare, cholesky, dot, invertLower, solveTransposed } from "../../factors/triangles.js";

const MOST_STEPS = 20;
const MOST_HALVINGS = 8;
/** The search ends once a step gains less log-likelihood than this, which is far within the weights' noise. */
const LEAST_GAIN = 0.5;

/** What is believed of the weights before any choice is seen. */
export interface Prior {
  weights: readonly number[];
  /** For each weight, about how many choices that belief is worth. */
  strengths: readonly number[];
}

async function measureLoss(
  parts: readonly OwnedChoices[],
  weights: readonly number[],
  job: Job,
): Promise<Pick<Loss, "value" | "mass"> & { slope: (i: number) => number; curve: (i: number, j: number) => number }> {
  const { stride } = at(parts, 0);
  const padded = new Float32Array(stride);
  padded.set(weights);
  const requests = parts.map((choices) => ({ choices, weights: padded }));
  const nanos = (stride / 20) * sum(parts.map(({ signals }) => signals.length));
  const losses = await job.map("measureLogitLoss", requests, { nanos });
  const add = (pick: (loss: Loss) => number | undefined): number =>
    losses.reduce((total, loss) => total + (pick(loss) ?? 0), 0);
  return {
    value: add(({ value }) => value),
    mass: add(({ mass }) => mass),
    slope: (i) => add(({ gradient }) => gradient[i]),
    curve: (i, j) => (j > i ? 0 : add(({ hessian }) => hessian[i * stride + j])),
  };
}

/** Returns the most probable weights, searching from `start`. With few choices they stay near the prior's. */
export async function fitLogit(
  choices: readonly OwnedChoices[],
  prior: Prior,
  start: readonly number[],
  job: Job,
): Promise<number[]> {
  const parts = choices.filter(({ masses }) => masses.length > 0);
  if (parts.length === 0) return [...prior.weights];
  const size = start.length;
  let weights = [...start];
  let loss = await measureLoss(parts, weights, job);
  // A signal's variance among the candidates is what one choice tells of its weight, so the penalty has no unit.
  const penalties = prior.strengths.map((strength, i) => strength * (loss.curve(i, i) / loss.mass + 1e-6));
  const penalise = (tried: readonly number[]): number =>
    sum(tried.map((weight, i) => (at(penalties, i) * (weight - at(prior.weights, i)) ** 2) / 2));
  for (let step = 0; step < MOST_STEPS; step++) {
    await job.yieldToEventLoop();
    const gradient = Float64Array.from(
      weights,
      (weight, i) => loss.slope(i) + at(penalties, i) * (weight - at(prior.weights, i)),
    );
    const lower = cholesky(buildSquare(size, (i, j) => loss.curve(i, j) + (i === j ? at(penalties, i) : 0)));
    const whitened = Float64Array.from(invertLower(lower), (row) => dot(row, gradient));
    if (!(dot(whitened, whitened) / 2 >= LEAST_GAIN)) break;
    const direction = solveTransposed(lower, whitened);
    const before = weights;
    for (const halvings of range(MOST_HALVINGS)) {
      const tried = before.map((weight, i) => weight - at(direction, i) / 2 ** halvings);
      const triedLoss = await measureLoss(parts, tried, job);
      if (!(triedLoss.value + penalise(tried) < loss.value + penalise(before))) continue;
      weights = tried;
      loss = triedLoss;
      break;
    }
    if (weights === before) break;
  }
  return weights;
}
