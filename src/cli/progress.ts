// The progress line on a terminal: the current stage, its speed and the time left.
import type { Progress } from "../index.js";
import { formatBytes, formatCount } from "../base/wording.js";

const SHOW_AFTER_MILLIS = 1000;
const REDRAW_MILLIS = 200;

export function formatSeconds(seconds: number): string {
  return seconds < 100 ? `${seconds.toFixed(seconds < 10 ? 2 : 0)} s` : `${Math.round(seconds / 60)} min`;
}

export function describeProgress({ stage, done, total, unit }: Progress, seconds: number): string {
  if (done === 0 || seconds === 0) return `${stage}...`;
  const rate = done / seconds;
  const speed =
    unit === "bytes" ? `${formatBytes(rate)}/s` : `${rate < 100 ? rate.toFixed(1) : formatCount(rate)} ${unit}/s`;
  return Number.isFinite(total)
    ? `${stage} ${Math.floor((100 * done) / total)}%, ${speed}, ${formatSeconds((total - done) / rate)} left`
    : `${stage}, ${speed}`;
}

/** One line on stderr that is redrawn in place. It appears only after a command has run for a second. */
export class ProgressLine {
  private latest: Progress | undefined;
  private stageStart = 0;
  private isShown = false;
  private timer: NodeJS.Timeout | undefined;
  private commandStart = performance.now();

  readonly update = (progress: Progress): void => {
    if (progress.done === 0) this.stageStart = performance.now();
    this.latest = progress;
    this.timer ??= setInterval(() => this.draw(), REDRAW_MILLIS).unref();
  };

  private draw(): void {
    const now = performance.now();
    if (!this.latest || now - this.commandStart < SHOW_AFTER_MILLIS) return;
    const { spilledBytes } = this.latest;
    const spilled = spilledBytes ? `, ${formatBytes(spilledBytes)} in scratch files` : "";
    const text = describeProgress(this.latest, (now - this.stageStart) / 1000) + spilled;
    process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    this.isShown = true;
  }

  /** Makes room for other output. The line returns with the next update. */
  clear(): void {
    if (this.isShown) process.stderr.write("\r\x1b[K");
    this.isShown = false;
    this.latest = undefined;
  }

  /** Starts the delay again, for the shell's next statement. */
  restart(): void {
    this.commandStart = performance.now();
  }
}
