// Transposes the items' factors into panels for the blend's kernel. A panel holds `PANEL` items factor by factor, so
// that a vector load gets the same factor of many items.
import { spans } from "../../../base/collections.js";
import type { Factors } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { alignedArray } from "../../../runtime/memory.js";
import { countFactorRows, sliceFactors } from "../../data/dense.js";

/** Must equal `PANEL` in `native/kernels/src/lists/panels.rs`. */
const PANEL = 32;

export async function packPanels(items: Factors, rank: number, job: Job): Promise<Float32Array> {
  const panels = alignedArray(Float32Array, Math.ceil(countFactorRows(items) / PANEL) * PANEL * rank);
  const taskItems = 128 * PANEL;
  const requests = spans(countFactorRows(items), taskItems).map(([from, to]) => ({
    items: sliceFactors(items, from, to),
    rank,
    out: panels.subarray(from * rank, (from + taskItems) * rank),
  }));
  await job.map("writePanels", requests, { nanos: 2 * panels.length });
  return panels;
}
