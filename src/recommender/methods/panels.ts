// The items' factors as a blend's kernel reads them: `PANEL` items side by side.
import { spans } from "../../collections.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import type { FactorModel } from "../factor-model.js";
import { factorRows, sliceFactors } from "../factors.js";
import type { ModelBase } from "../state.js";

const PANEL = 32;
/** An item without ratings has no neighbours, which give the others half of their score. Its factors make up for that. */
const UNRATED_SCALE = 2;

export async function panelsOf(taste: FactorModel, base: ModelBase, job: Job): Promise<Float32Array> {
  const { items } = taste.weights;
  const rank = taste.factorCount;
  const count = factorRows(items);
  const panels = alignedArray(Float32Array, Math.ceil(count / PANEL) * PANEL * rank);
  const taskItems = 128 * PANEL;
  const requests = spans(count, taskItems).map(([from, to]) => ({
    items: sliceFactors(items, from, to),
    rank,
    out: panels.subarray(from * rank, (from + taskItems) * rank),
  }));
  await job.map("writePanels", requests, { nanos: 2 * panels.length });
  if (!base.features?.item) return panels;
  await job.inPieces(count, (from, to) => {
    for (let item = from; item < to; item++) {
      if (base.itemCounts[item] !== 0) continue;
      const first = (item - (item % PANEL)) * rank + (item % PANEL);
      for (let place = first; place < first + rank * PANEL; place += PANEL)
        panels[place] = UNRATED_SCALE * (panels[place] ?? 0);
    }
  });
  return panels;
}
