// Notes that warn of poor lists: those led by rarely rated items, and those that score below a simple list.
import { at } from "../../base/collections.js";
import { option } from "../../base/wording.js";
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { RankingMetrics, RankingScores } from "../evaluation/ranking.js";
import { CacheSlot } from "../state/cache.js";
import type { ModelBase, Traits } from "../state/state.js";

/** An item is rare if its count is below both this and a tenth of the count of an average rating's item. */
const FEW_RATINGS = 20;
/** The share of lists that may be led by a rare item before a note is given. */
const TOLERATED_SHARE = 0.2;

/**
 * Caches the count below which an item is rare. It is set to zero after the note, so that a server gives the note once.
 */
const RARE_THRESHOLD = new CacheSlot<number>();

function recommendListMethod({ listMethod }: Traits): string {
  return `For lists, train with ${option("method", listMethod)}.`;
}

/**
 * Notes if many lists are led by rare items. Models that predict ratings tend to this, since an item with a few high
 * ratings can get an extreme prediction. A list is led by its first item. `lists` are in CSR form, and `indices` has
 * the items' rows.
 */
export function adviseOnLists(
  { traits, cache, itemCounts, ratings }: ModelBase,
  lists: readonly TopLists[],
  job: Job,
): void {
  if (traits.isForLists || ratings === 0) return;
  const computeTypicalCount = (): number => itemCounts.reduce((total, count) => total + count ** 2, 0) / ratings;
  const threshold =
    cache.get(RARE_THRESHOLD) ??
    cache.set(RARE_THRESHOLD, Math.min(FEW_RATINGS, Math.ceil(computeTypicalCount() / 10)));
  if (threshold <= 1) return;
  let nonEmptyLists = 0;
  let ledByRare = 0;
  for (const { offsets, indices } of lists) {
    for (let list = 0; list + 1 < offsets.length; list++) {
      if (offsets[list] === offsets[list + 1]) continue;
      nonEmptyLists++;
      ledByRare += Number(at(itemCounts, at(indices, at(offsets, list))) < threshold);
    }
  }
  if (ledByRare <= TOLERATED_SHARE * nonEmptyLists) return;
  cache.set(RARE_THRESHOLD, 0);
  const which =
    nonEmptyLists === 1
      ? "this list is"
      : `${Math.round((100 * ledByRare) / nonEmptyLists)}% of this model's lists are`;
  job.note(`${which} led by an item with under ${threshold} ratings. ${recommendListMethod(traits)}`);
}

/** Notes, of the method for lists, that another would learn from the ratings' times. */
export function adviseOnTimes({ settings, traits }: ModelBase, hasTimes: boolean, job: Job): void {
  if (!hasTimes || settings.method !== traits.listMethod || traits.timesFor) return;
  job.note(
    `${settings.method} ignores the times. For what people choose next, train with ${option("method", traits.nextMethod)}.`,
  );
}

/** Notes if the model's NDCG is below that of the most popular items, or of the trending ones. */
export function adviseOnScores(
  { settings, traits }: ModelBase,
  { top, ndcg, baseline, trending }: RankingMetrics,
  job: Job,
): void {
  if (traits.isBaseline) return;
  const describe = (rival: RankingScores): string => `NDCG@${top} ${ndcg.toFixed(3)} against ${rival.ndcg.toFixed(3)}`;
  if (ndcg < baseline.ndcg) {
    const advice = settings.method === traits.listMethod || traits.learnsOrder ? "" : ` ${recommendListMethod(traits)}`;
    job.note(`these lists lose to the most popular items (${describe(baseline)}).${advice}`);
  }
  if (trending && ndcg < trending.ndcg) {
    const advice = traits.learnsOrder
      ? ""
      : ` For what people choose next, train with ${option("method", traits.nextMethod)}.`;
    job.note(`these lists lose to what was trending (${describe(trending)}).${advice}`);
  }
}
