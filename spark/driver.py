"""The Spark application that rateloom starts. It runs the SQL that plans are lowered to, and jobs on our kernels.

spark-submit does not forward standard input, so src/spark/driver/driver.ts talks to it through files in one folder:
1. The main thread waits for `request-N`, a list of steps that each name a function of this folder's modules.
2. It runs the steps in order, and writes `reply-N` with the last result or an error.
3. A second thread prints progress, cancels Spark's jobs if `cancel` exists, and exits if the heartbeat `pulse` stops.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

from files import copy_files, find_file, list_folder
from jvm import context, spark
from messages import flatten, folder, read_message
from mllib import factorise
from queries import define, fetch, fetch_arrays, scan, upload
from rdds import release
from results import find_obstacle, write

POLL_SECONDS = 0.005
# rateloom touches the file `pulse` twice a second. After this long without that, it is assumed to have died.
HEARTBEAT_TIMEOUT_SECONDS = 60


def drop(view: str) -> None:
    """Frees all that is held under the name."""
    release(view)
    spark.catalog.dropTempView(view)


def find_operation(name: str) -> Callable[..., object]:
    operations: list[Callable[..., object]] = [drop, find_file, list_folder, copy_files, find_obstacle, write]
    operations += [define, scan, upload, fetch, fetch_arrays, factorise]
    if all(operation.__name__ != name for operation in operations):
        # These need NumPy, which queries do without.
        import models
        import ratings

        operations = [*ratings.OPERATIONS, *models.OPERATIONS]
    return next(operation for operation in operations if operation.__name__ == name)


def are_parents_alive(parent: int) -> bool:
    """Whether both rateloom and Spark's JVM, which started this process, are still running."""
    return os.getppid() == parent and time.time() - (folder / "pulse").stat().st_mtime < HEARTBEAT_TIMEOUT_SECONDS


def watch(parent: int) -> None:
    """Reports progress, and cancels jobs on request. When this loop ends for any reason, the process exits."""
    try:
        tracker = context.statusTracker()
        while are_parents_alive(parent):
            if (folder / "cancel").exists():
                context.cancelAllJobs()
            for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()[:1])):
                print(f"rateloom-progress {stage.stageId} {stage.numCompletedTasks} {stage.numTasks}", flush=True)
            time.sleep(0.25)
    finally:
        with contextlib.suppress(Exception):
            context.stop()
        os._exit(1)


def serve() -> None:
    for number in range(sys.maxsize):
        request = folder / f"request-{number}"
        while not request.exists():
            time.sleep(POLL_SECONDS)
        steps, done = read_message(request), 0
        reply: dict[str, object] = {}
        try:
            with open(folder / f"reply-{number}.bin", "wb") as arrays:
                for step in steps:
                    reply["result"] = flatten(find_operation(step.pop("operation"))(**step), arrays)
                    done += 1
        except Exception as error:
            traceback.print_exc()
            reply["error"] = str(error) or repr(error)
        (folder / "draft").write_text(json.dumps(reply | {"done": done}), "utf-8")
        (folder / "draft").replace(folder / f"reply-{number}")


if [int(part) for part in spark.version.split(".")[:2]] < [3, 5]:
    sys.exit(f"Error: rateloom needs Spark 3.5 or later, and this is {spark.version}")
(folder / "started").write_text(str(os.getpid()))
threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()
serve()
