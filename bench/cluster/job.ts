// What both sides of the cluster's benchmark are asked, and what they print. Each first runs the job on a small file,
// so that the executors have arrived and the JVMs have compiled their code.

export interface JobRequest {
  master: string;
  conf: Record<string, string>;
  path: string;
  smallPath: string;
  /** A condition in SQL that the ratings must meet. */
  condition?: string;
  rank: number;
  iterations: number;
}

export interface Answer {
  /** From the start of the process to the end of the small job. */
  warmUpSeconds: number;
  /** When the timed job started, in milliseconds since 1970. */
  startedAt: number;
  /** From the file to the RMSE. */
  seconds: number;
  rmse: number;
  /** The count of held-out pairs that have a prediction. */
  evaluated: number;
}
