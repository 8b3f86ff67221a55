// The scorer of a model whose score is one dot product of a user's and an item's factors.
//
// A block is a slice of consecutive users, whose rows hold the items that they have rated.
import { at } from "../../../base/collections.js";
import type { Likeness, TopLists } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { sliceFactors } from "../../data/dense.js";
import { countRows, listsToRows, totalEntries } from "../../data/slices.js";
import type { RowSlice, RowSlices } from "../../data/slices.js";
import { FactorModel } from "../../factors/factor-model.js";
import type { SharedFactors } from "../../factors/factor-model.js";
import { searchByCosine, searchByDot, sketchCandidates } from "../../factors/search.js";
import { updateFactors } from "../../factors/update.js";
import { requireRatings } from "../../state/state.js";
import type {
  Change,
  DotProduct,
  ListPlan,
  ListRequest,
  ListSlots,
  ModelBase,
  Scorer,
  SideName,
  Span,
  Stored,
} from "../../state/state.js";

export class FactorScorer implements Scorer {
  readonly isDotProduct = true;

  constructor(
    private readonly base: ModelBase,
    readonly factors: FactorModel,
  ) {}

  get predictor(): DotProduct {
    return this.factors;
  }

  /** What diverse lists measure the similarity of two items by. */
  get likeness(): Likeness {
    return { factors: { items: this.factors.weights.items, width: this.factors.factorCount } };
  }

  makeLists(blocks: RowSlices, request: ListRequest, job: Job): Promise<TopLists[]> {
    const { weights, scale } = this.factors;
    const queries = blocks.map((block) => ({
      queries: sliceFactors(weights.users, block.firstRow, block.firstRow + countRows(block)),
      excluded: request.includeSeen ? undefined : block.rows,
    }));
    return searchByDot(queries, this.factors.getCandidates("item", weights.width), scale, request, job);
  }

  planLists(slots: ListSlots, { top, allowed, includeSeen }: ListRequest): Promise<ListPlan> {
    const { weights, scale } = this.factors;
    const queries = { queries: slots.users, excluded: includeSeen ? undefined : slots.rows };
    const request = { ...queries, candidates: weights.items, width: weights.width, top, allowed, scale };
    return Promise.resolve({ kernel: "topLists", request, factors: weights.users });
  }

  /**
   * For each entry of the lists, finds up to `most` of the user's own items that added most to its score. A user's
   * factors are linear in their ratings, so the normal equations give each rated item's share.
   */
  async explainLists(blocks: RowSlices, lists: readonly TopLists[], most: number, job: Job): Promise<TopLists[]> {
    requireRatings(this.base, "explaining a list");
    // The last sample stands for all, since the samples differ only by their noise.
    const { fixed: items, equations } = await this.factors.findSystem("user", this.factors.weights.samples - 1, job);
    const requests = blocks.map((block, index) => ({
      request: {
        histories: block.rows,
        lists: listsToRows(at(lists, index)),
        itemCount: this.base.items.count,
        most,
        neighbours: [],
        factors: { items, equations },
      },
    }));
    return job.map("listReasons", requests, { nanos: totalEntries(blocks) * equations.rank ** 2 });
  }

  async rankUsers(item: number, request: ListRequest, job: Job): Promise<TopLists> {
    const { weights, scale } = this.factors;
    const queries = sliceFactors(weights.items, item, item + 1);
    return at(
      await searchByDot([{ queries }], this.factors.getCandidates("user", weights.width), scale, request, job),
      0,
    );
  }

  findSimilar(side: SideName, rows: readonly Span[], request: ListRequest, job: Job): Promise<TopLists[]> {
    return searchByCosine(rows, this.factors.getCandidates(side), request, job);
  }

  async selectUsers(users: Uint32Array, job: Job): Promise<Scorer> {
    return new FactorScorer(this.base, await this.factors.selectUsers(users, job));
  }

  async foldInHistory(history: RowSlice, job: Job): Promise<Scorer> {
    return new FactorScorer({ ...this.base, ratingsAre: "held" }, await this.factors.foldInHistory([history], job));
  }

  async update(change: Change, job: Job): Promise<Scorer> {
    return new FactorScorer(change.base, await updateFactors(this.factors, change, job));
  }

  store(job: Job): Promise<Stored> {
    return this.factors.store("", job);
  }

  /**
   * Builds the quantised copies of the items that searches scan: of whole rows for lists, and of the factors alone for
   * cosines.
   */
  async prepare(job: Job): Promise<void> {
    await sketchCandidates(this.factors.getCandidates("item", this.factors.weights.width), job);
    await sketchCandidates(this.factors.getCandidates("item"), job);
  }

  share(): SharedFactors {
    return this.factors.shared;
  }
}
