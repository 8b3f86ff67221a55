import { JOB_WORKLOADS } from "./jobs.js";
import { LIST_WORKLOADS } from "./lists.js";
import { QUERY_WORKLOADS } from "./queries.js";
import { RECOMMENDER_WORKLOADS } from "./recommender.js";
import { SEARCHED_WORKLOADS } from "./searched.js";
import { SERVING_WORKLOADS } from "./serving.js";
import { STORAGE_WORKLOADS } from "./storage.js";
import { WHOLE_JOB_WORKLOADS } from "./whole-job.js";
import type { Workloads } from "./workload.js";

export const WORKLOADS: Workloads = {
  ...QUERY_WORKLOADS,
  ...RECOMMENDER_WORKLOADS,
  ...WHOLE_JOB_WORKLOADS,
  ...SEARCHED_WORKLOADS,
  ...LIST_WORKLOADS,
  ...SERVING_WORKLOADS,
  ...JOB_WORKLOADS,
  ...(process.env.RATELOOM_BENCH_S3 && STORAGE_WORKLOADS),
};
