/** The exit status after each signal. */
const EXIT_STATUS = { SIGINT: 130, SIGTERM: 130, SIGHUP: 129 };

/** How long work has to stop by itself. A write to a full pipe never does. */
const GRACE_MILLIS = 500;

let isInterrupted = false;

export function wasInterrupted(): boolean {
  return isInterrupted;
}

/** On a signal, calls `stop` and then exits, which also removes unfinished and temporary files. */
export function exitOnSignals(stop: () => void): void {
  for (const [signal, status] of Object.entries(EXIT_STATUS)) {
    process.on(signal, () => {
      if (isInterrupted) process.exit();
      isInterrupted = true;
      process.exitCode = status;
      stop();
      setTimeout(() => process.exit(), GRACE_MILLIS).unref();
    });
  }
}
