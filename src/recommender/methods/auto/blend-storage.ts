// Restores a blend's scorer from a model file, or from the message that another thread has shared.
//
// A blend adds up the scores of item neighbours and of implicit factors (`taste`). `stars` are further factors that
// only predict ratings, and `lateItems` are the items that had no ratings in training.
import type { Job } from "../../../runtime/job.js";
import { checkNumbers } from "../../container/checks.js";
import type { Container } from "../../container/container.js";
import { describeObjective } from "../../factors/equations.js";
import { FactorModel } from "../../factors/factor-model.js";
import { measurePopularity } from "../../serving/popularity.js";
import type { ModelBase } from "../../state/state.js";
import { BIASED } from "../als/als.js";
import { completeSettings } from "../defaults.js";
import { NeighbourModel } from "../neighbours/neighbour-model.js";
import { BlendScorer, PREPARED_ITEMS, STARS_PREFIX } from "./blend.js";
import type { BlendHeader, SharedBlend } from "./blend.js";

export function attachBlend(shared: unknown, base: ModelBase): BlendScorer {
  const { neighbours, taste, stars, items, ...rest } = shared as SharedBlend;
  if (items) base.cache.set(PREPARED_ITEMS, items, taste?.weights.items);
  return new BlendScorer(base, {
    ...rest,
    neighbours: neighbours && NeighbourModel.attach(base, neighbours),
    taste: taste && FactorModel.attach(taste, base),
    stars: stars && FactorModel.attach(stars, base),
  });
}

export async function readBlend(file: Container, base: ModelBase, job: Job): Promise<BlendScorer> {
  const { tasteScale, lean, similarityScale, predictor } = file.header as BlendHeader;
  checkNumbers({ tasteScale, lean: lean ?? 0, similarityScale: similarityScale ?? 1 });
  const lateBytes = file.getSectionBytes("lateItems");
  const starsSettings = predictor && completeSettings("biased", BIASED, predictor);
  const tasteObjective = describeObjective("implicit", base.settings);
  return new BlendScorer(base, {
    tasteScale,
    lean,
    lateItems:
      lateBytes === undefined
        ? undefined
        : await file.readIndices("lateItems", Math.floor(lateBytes / 4), base.items.count),
    popularity: await measurePopularity(base, job),
    neighbours: similarityScale === undefined ? undefined : await NeighbourModel.read(file, base, similarityScale),
    taste: tasteObjective.rank > 0 ? await FactorModel.read(file, "", tasteObjective, base, job) : undefined,
    stars:
      starsSettings &&
      (await FactorModel.read(file, STARS_PREFIX, describeObjective("biases", starsSettings), base, job)),
    starsSettings,
  });
}
