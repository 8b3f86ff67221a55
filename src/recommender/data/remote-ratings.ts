// Ratings whose blocks stay on a cluster's executors. The methods train from them through this interface, which has
// the few passes that they need. `src/spark/kernels/cluster-ratings.ts` implements it.
import type {
  Addon,
  Equations,
  Factors,
  RowRules,
  Similarities,
  SimilarityRequest,
  SparseRows,
  Valuation,
} from "../../runtime/addon-types.js";
import type { Job, Request, Result } from "../../runtime/job.js";

/** Makes a kernel's request for a block. On a cluster the arguments are placeholders, and must only be passed on. */
export type BlockRequest<Name extends keyof Addon> = (rows: SparseRows, firstRow: number) => Request<Name>;

/** Says what the users' factors are: random vectors from `start`, or the solutions of `equations` against the items. */
export type UsersStep = { items: Factors } & (
  { start: Omit<Request<"startVectors">, "out" | "stride" | "firstRow"> } | { equations: Equations }
);

/** The state of one factorisation on the cluster. A singular system throws SINGULAR, with its side and its row. */
export interface RemoteFitState {
  /** Takes the users' step, and then solves the items into `step.items`. For implicit feedback it adds YᵀY itself. */
  solveItems(step: UsersStep, equations: Equations): Promise<void>;
  /** Takes the users' last step, and writes their factors to `out`. */
  solveUsers(step: UsersStep, out: Factors): Promise<void>;
}

export interface RemoteRatings {
  readonly userCounts: Uint32Array;
  readonly itemCounts: Uint32Array;
  readonly itemSums: Float64Array;
  /** Whether each user's ratings have the order of the input. The rows of a query have none. */
  readonly isOrdered: boolean;
  withValues(valuation: Valuation): RemoteRatings;
  /** Gives up these ratings for the ones that it returns. */
  withRules(rules: RowRules, job: Job): Promise<RemoteRatings>;
  /** Calls a kernel for each block, and returns the results in order. */
  map<Name extends keyof Addon>(name: Name, build: BlockRequest<Name>, job: Job): Promise<Result<Name>[]>;
  sumByItem(terms: { power: number; weights?: Float32Array }, job: Job): Promise<Float64Array>;
  /** The state lasts until the job ends. */
  startFit(job: Job): RemoteFitState;
  /** Finds the neighbours of all items, and returns them in groups of consecutive items. */
  findNeighbours(search: Omit<SimilarityRequest, "raters" | "items">, job: Job): Promise<Similarities[]>;
  /** Copies the blocks to this machine. */
  fetch(job: Job): Promise<Uint32Array[]>;
}
