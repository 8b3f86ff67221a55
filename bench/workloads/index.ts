import { JOB_WORKLOADS } from "./jobs.js";
import { LIST_WORKLOADS } from "./lists.js";
import { QUERY_WORKLOADS } from "./queries.js";
import { RECOMMENDER_WORKLOADS } from "./recommender.js";
import type { Workloads } from "./workload.js";

export const WORKLOADS: Workloads = {
  ...QUERY_WORKLOADS,
  ...RECOMMENDER_WORKLOADS,
  ...LIST_WORKLOADS,
  ...JOB_WORKLOADS,
};
