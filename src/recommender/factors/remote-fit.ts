// A fit whose ratings are on a cluster. It takes the same steps as `Fit`, but puts off each half-step of the users
// until the next pass over their blocks, which then solves them and sums for the items in one go.
import { RateloomError } from "../../base/errors.js";
import type { Job } from "../../runtime/job.js";
import type { RemoteFitState, RemoteRatings, UsersStep } from "../data/remote-ratings.js";
import type { RatingMatrix } from "../data/training-data.js";
import type { ModelBase } from "../state/state.js";
import { computeBase } from "./equations.js";
import type { Objective } from "./equations.js";
import type { FactorModel } from "./factor-model.js";
import { Fit } from "./fit.js";
import { singularSystem } from "./half-step.js";

class RemoteFit extends Fit {
  private readonly state: RemoteFitState;
  private usersStep: UsersStep;

  constructor(matrix: RatingMatrix, objective: Objective, ratings: RemoteRatings, job: Job) {
    super(matrix, objective);
    this.state = ratings.startFit(job);
    const start = { equations: this.equations, seed: objective.seed, length: this.planStart().length };
    this.usersStep = { items: this.items.factors, start };
  }

  /** The executors draw the users' start vectors in the first pass. */
  override start(): Promise<void> {
    return Promise.resolve();
  }

  /** Words the executors' error, which has only a side and a row. */
  private readonly nameSingularRow = (error: unknown): never => {
    if (!(error instanceof RateloomError && error.code === "SINGULAR")) throw error;
    const [side, row] = error.message.split(" ");
    const { ids } = side === "user" ? this.users : this.items;
    throw singularSystem(`${side} ${String(ids.idAt(Number(row)))}`, this.equations);
  };

  override async iterate(job: Job): Promise<void> {
    const { objective, equations, spread } = this;
    const items = this.items.factors;
    // Only the base of implicit feedback depends on the users' factors, and the executors compute that.
    const base = objective.kind === "implicit" ? undefined : await computeBase(objective, items, spread, job);
    await this.state.solveItems(this.usersStep, { ...equations, base }).catch(this.nameSingularRow);
    this.usersStep = { items, equations: { ...equations, base: await computeBase(objective, items, spread, job) } };
  }

  override async finish(base: ModelBase, isKept: boolean, job: Job): Promise<FactorModel> {
    await this.state.solveUsers(this.usersStep, this.users.factors).catch(this.nameSingularRow);
    return super.finish(base, isKept, job);
  }
}

/** Makes a fit that runs where the ratings are. */
export function createFit(matrix: RatingMatrix, objective: Objective, job: Job): Fit {
  const { remote } = matrix.byUser;
  return remote ? new RemoteFit(matrix, objective, remote, job) : new Fit(matrix, objective);
}
