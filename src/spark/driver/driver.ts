// The Node side of the Spark driver. Each engine starts one Spark application, spark/driver.py, on its first request.
//
// spark-submit does not forward standard input, so the two sides talk through files in a scratch folder:
// 1. This side writes `request-N`, a list of steps: the pending view definitions, and then the request itself.
// 2. Python runs the steps in order, and writes `reply-N` with the last result or an error. This side polls for it.
// 3. Meanwhile, progress arrives on standard output, and a `cancel` file asks Python to cancel Spark's jobs.
// 4. This side touches `pulse` as a heartbeat. Python exits when that stops, so the application cannot outlive this
//    process for long.
import { spawn } from "node:child_process";
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { ErrorCode } from "../../base/errors.js";
import type { Job } from "../../runtime/job.js";
import { option } from "../../base/wording.js";
import { readMessage, removeMessage, writeMessage } from "./messages.js";
import { findSparkSubmit, requireReachable, buildSubmitArguments } from "./submit.js";
import type { SparkOptions } from "./submit.js";

const POLL_MILLIS = 5;
const PULSE_MILLIS = 500;
const STOP_MILLIS = 10_000;
const START_MILLIS = 50_000;

/** The name of a function in spark/, with its arguments. */
export type Step = { operation: string } & Record<string, unknown>;

interface Reply {
  result?: unknown;
  error?: string;
  /** The number of steps that succeeded. */
  done: number;
}

/** Reads the reply to a request, and removes both. */
function takeReply(folder: string, number: number): Reply {
  const reply = readMessage(join(folder, `reply-${number}`)) as Reply;
  for (const name of ["request", "reply"]) removeMessage(join(folder, `${name}-${number}`));
  return reply;
}

/** Finds a `TaskError` of `spark/rateloom_tasks` in Spark's failure. */
function findTaskError(text: string): RateloomError | undefined {
  const encoded = /rateloom-error ([\da-f]+)/.exec(text)?.[1];
  if (encoded === undefined) return undefined;
  return new RateloomError(...(JSON.parse(Buffer.from(encoded, "hex").toString()) as [ErrorCode, string]));
}

/** Picks the most informative line from a Spark failure, which wraps its cause in pages of stack traces. */
function extractCause(text: string): string {
  const lines = text.split("\n").filter((line) => !/^\s+at |^\s*$|^\s+\.\.\./.test(line));
  const line =
    lines.find((candidate) => /\[[A-Z_.]+\]/.test(candidate)) ??
    lines.findLast((candidate) => /(Exception|Error)\b.*: ./.test(candidate)) ??
    lines.at(-1) ??
    "it gave no reason";
  return line
    .replace(/^.*(Exception|Error): /, "")
    .slice(0, 400)
    .trim();
}

/**
 * Kills the Python process, whose id is in the file `started`. Stopping the JVM leaves it running, and it would notice
 * only after this process has exited.
 */
function endPython(folder: string): void {
  try {
    const id = Number(readFileSync(join(folder, "started"), "utf8"));
    if (id > 0) process.kill(id, "SIGKILL");
  } catch {
    // Python never started, or has already exited.
  }
}

export class Driver {
  private readonly args: string[];
  private running:
    { child: ChildProcess; folder: string; log: string; pulse: NodeJS.Timeout; ended: Promise<unknown> } | undefined;
  /**
   * Steps to send with the next request. Deferring them means that Spark is not started before a plan is known to be
   * supported.
   */
  private readonly pending: Step[] = [];
  /** Drops each view whose owner has been garbage collected. */
  private readonly orphans = new FinalizationRegistry<string>((view) => this.dropLater(view));
  private queue: Promise<unknown> = Promise.resolve();
  /** The latest request whose reply is unread, with the number of pending steps that it carried. */
  private unanswered: { number: number; carried: number } | undefined;
  /** The counts of requests and of views so far, which number the next of each. */
  private requests = 0;
  private views = 0;
  /** The end of Spark's log, for error messages. */
  private logTail = "";
  private hasEnded = false;
  private hasFailed = false;
  /** Receives each line that Spark prints while a request runs. */
  private listener: ((line: string) => void) | undefined;

  constructor(
    private readonly master: string,
    readonly options: SparkOptions,
  ) {
    this.args = buildSubmitArguments(master, options);
  }

  /** Returns a fresh name for a view, or for an RDD. With an `owner`, it is dropped once that is garbage collected. */
  nameView(owner?: object): string {
    const view = `v${this.views++}`;
    if (owner) this.orphans.register(owner, view);
    return view;
  }

  /** Queues a step that creates a view, and returns the view's name. */
  define(step: Step, owner?: object): string {
    const view = this.nameView(owner);
    this.pending.push({ ...step, view });
    return view;
  }

  /** Runs `work`, and then drops the views that it made. `keep` makes a cached view of a query. */
  async withViews<T>(job: Job, work: (keep: (query: string) => string) => Promise<T>): Promise<T> {
    const views: string[] = [];
    try {
      const result = await work((query) => {
        views.push(this.define({ operation: "define", query, cache: true }));
        return at(views, views.length - 1);
      });
      // Later views are built on earlier ones, so they are dropped first.
      while (views.length > 0) {
        await this.request({ operation: "drop", view: views.at(-1) }, job);
        views.pop();
      }
      return result;
    } finally {
      // A failed job may be unable to make a request, so the next job's request drops the remaining views.
      for (const view of views.reverse()) this.dropLater(view);
    }
  }

  /** Frees a view with the next request. */
  dropLater(view: string): void {
    this.pending.push({ operation: "drop", view });
  }

  /** Runs a step on Spark, and returns its result. Requests run one at a time. */
  request<T>(step: Step, job: Job): Promise<T> {
    const reply = this.queue.then(() => this.exchange(step, job));
    this.queue = reply.catch(() => undefined);
    return reply as Promise<T>;
  }

  private async start(job: Job): Promise<NonNullable<Driver["running"]>> {
    const submit = findSparkSubmit();
    await requireReachable(this.master, job.signal);
    const folder = job.host.scratch.namedPath();
    const log = join(job.host.scratch.makeFolder("rateloom-spark-"), "spark.log");
    const beat = (): void => writeFileSync(join(folder, "pulse"), "");
    mkdirSync(folder);
    beat();
    // Spark has no use for Neo4j's password, so it does not inherit it.
    const child = spawn(submit, [...this.args, folder], {
      stdio: ["ignore", "pipe", "pipe"],
      env: { ...process.env, NEO4J_PASSWORD: undefined },
    });
    for (const input of [child.stdout, child.stderr]) {
      (input as Socket).unref();
      createInterface({ input }).on("line", (line) => {
        this.listener?.(line);
        if (line.startsWith("rateloom-progress") || this.running?.child !== child) return;
        appendFileSync(log, `${line}\n`);
        if (!/^\s+at | INFO /.test(line)) this.logTail = `${this.logTail.slice(-8000)}\n${line}`;
      });
    }
    child.unref();
    // The process may exit without closing the engine, and the application should not outlive it.
    const endChild = (): void => {
      endPython(folder);
      child.kill();
      if (!this.hasFailed) rmSync(join(log, ".."), { recursive: true, force: true });
    };
    process.once("exit", endChild);
    child.once("close", () => process.off("exit", endChild));
    const ended = once(child, "close")
      .catch((error: unknown) => (this.logTail = `Error: ${String(error)}`))
      .finally(() => (this.hasEnded = true));
    return { child, folder, log, ended, pulse: setInterval(beat, PULSE_MILLIS).unref() };
  }

  private failure(text: string): RateloomError {
    this.hasFailed = true;
    return new RateloomError(
      "EXTERNAL",
      `Spark failed: ${extractCause(text)} (the full log is in ${this.running?.log})`,
      {
        cause: text,
      },
    );
  }

  private createProgressListener(job: Job): (line: string) => void {
    let stage = "";
    let reported = 0;
    let advance = job.stage("waiting for Spark", Infinity, "tasks");
    return (line) => {
      if (line.includes("has not accepted any resources"))
        job.note(
          `Spark has given the job no executors yet. Check that workers are up, with the memory that ${option("executorMemory")} asks for.`,
        );
      const [mark, stageId = "", done = 0, total = 0] = line.split(" ");
      if (mark !== "rateloom-progress") return;
      if (stageId !== stage) {
        stage = stageId;
        reported = 0;
        advance = job.stage(`Spark stage ${stageId}`, Number(total), "tasks");
      }
      advance(Number(done) - reported);
      reported = Number(done);
    };
  }

  /** Waits for the reply to a cancelled request, so that the steps which it completed are not sent again. */
  private async settleCancelled(folder: string, job: Job): Promise<void> {
    if (!this.unanswered) return;
    const { number, carried } = this.unanswered;
    while (!existsSync(join(folder, `reply-${number}`))) {
      if (this.hasEnded) throw this.failure(this.logTail);
      await sleep(POLL_MILLIS);
      job.signal.throwIfAborted();
    }
    this.pending.splice(0, Math.min(carried, takeReply(folder, number).done));
    this.unanswered = undefined;
  }

  /** Sends the pending steps and `step` as one request, and polls for the reply. Starts Spark if need be. */
  private async exchange(step: Step, job: Job): Promise<unknown> {
    job.signal.throwIfAborted();
    const { folder } = (this.running ??= await this.start(job));
    await this.settleCancelled(folder, job);
    const number = this.requests++;
    const steps = [...this.pending, step];
    const started = Date.now();
    const replyPath = join(folder, `reply-${number}`);
    const cancelPath = join(folder, "cancel");
    rmSync(cancelPath, { force: true });
    this.unanswered = { number, carried: this.pending.length };
    writeMessage(join(folder, `request-${number}`), steps);
    this.listener = this.createProgressListener(job);
    try {
      while (!existsSync(replyPath)) {
        if (job.signal.aborted) writeFileSync(cancelPath, "");
        job.signal.throwIfAborted();
        if (this.hasEnded) throw this.failure(this.logTail);
        // The master's port accepted a connection, but something other than Spark may be listening there.
        const isLost =
          Date.now() - started > START_MILLIS &&
          number === 0 &&
          /Failed to connect to master|Retrying connect to server/.test(this.logTail);
        if (isLost && !existsSync(join(folder, "started")))
          throw this.failure(`Error: cannot reach the master ${this.master}. Check its address.`);
        await sleep(POLL_MILLIS);
      }
    } finally {
      this.listener = undefined;
    }
    this.unanswered = undefined;
    const { result, error, done } = takeReply(folder, number);
    // A definition that failed is removed too, or it would fail every later request.
    this.pending.splice(0, Math.min(steps.length - 1, done + 1));
    if (error !== undefined) throw findTaskError(error) ?? this.failure(error);
    return result;
  }

  /** Ends the application. Its log is kept only if something failed. */
  async close(): Promise<void> {
    if (!this.running) return;
    const { child, folder, pulse, ended, log } = this.running;
    const wasRunning = !this.hasEnded;
    this.running = undefined;
    clearInterval(pulse);
    child.kill();
    const timer = setTimeout(() => child.kill("SIGKILL"), STOP_MILLIS);
    await Promise.race([ended, child.exitCode === null && child.signalCode === null ? once(child, "exit") : undefined]);
    clearTimeout(timer);
    if (wasRunning) endPython(folder);
    if (!this.hasFailed) rmSync(join(log, ".."), { recursive: true, force: true });
  }
}
