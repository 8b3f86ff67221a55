"""The few things that jobs on the kernels need of Spark's RDDs: tasks, shuffles, broadcasts, and named results."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pyspark import RDD, Broadcast, StorageLevel

from jvm import context
from messages import folder

# The most bytes of results that one job brings to the driver.
GATHERED_BYTES = 128 << 20

# What each name stands for, and what frees it.
held: dict[str, Any] = {}
releases: dict[str, ExitStack] = {}


def release(name: str) -> None:
    held.pop(name, None)
    releases.pop(name, ExitStack()).close()


def hold_until_release(name: str) -> ExitStack:
    return releases.setdefault(name, ExitStack())


def cache(rdd: RDD[Any], scope: ExitStack) -> RDD[Any]:
    """Keeps the records on the executors' disks until the scope ends.

    The page cache serves them as fast as the JVM's heap would, which records of many megabytes can overflow.
    """
    scope.callback(rdd.persist(StorageLevel.DISK_ONLY).unpersist)
    return rdd


def broadcast(value: object, scope: ExitStack) -> Broadcast[Any]:
    shared = context.broadcast(value)
    scope.callback(shared.destroy)
    return shared


def broadcast_for_view(value: object, view: str) -> Broadcast[Any]:
    """The driver's copy outlasts the view, since lost blocks that were made from the view are computed through it."""
    shared = context.broadcast(value)
    hold_until_release(view).callback(shared.unpersist)
    return shared


def run(rdd: RDD[Any], task: Callable[..., Iterable[Any]], *arguments: object, is_indexed: bool = True) -> RDD[Any]:
    """Calls the task for each partition, with the arguments, the partition's index and its records.

    The task gets the value of an argument that is a broadcast.
    """

    def call_task(index: int, records: Iterable[Any]) -> Iterable[Any]:
        values = [argument.value if isinstance(argument, Broadcast) else argument for argument in arguments]
        return task(*values, index, records) if is_indexed else task(*values, records)

    # The partitioner is kept, since only RDDs that have the same can be put beside each other.
    return rdd.mapPartitionsWithIndex(call_task, preservesPartitioning=True)


def shuffle(rdd: RDD[Any], partitions: int) -> RDD[Any]:
    """Sends each record, which is a number and a value, to the partition of that number."""
    # Spark would skip the shuffle of an RDD that has this partitioner already, which this step takes off.
    return rdd.mapPartitions(iter).partitionBy(partitions, int)


def scatter(partitions: list[list[Any]]) -> RDD[Any]:
    """Sends lists of records from the driver to partitions of their own, in their order."""
    numbered = [
        (index, (place, record)) for index, records in enumerate(partitions) for place, record in enumerate(records)
    ]
    arrived = shuffle(context.parallelize(numbered, len(partitions)), len(partitions))
    return run(arrived, lambda _, records: (record for _, (_, record) in sorted(records, key=lambda pair: pair[1][0])))


def put_beside(first: RDD[Any], second: RDD[Any]) -> RDD[Any]:
    """Each partition gets the records of both. Both come from shuffles to as many partitions, so nothing moves."""
    joined = first.union(second)
    assert joined.getNumPartitions() == first.getNumPartitions()
    return joined


def gather(rdd: RDD[Any], expected_bytes: float = 0) -> Iterator[Any]:
    """Yields all records in order, from as many jobs as keep each one's results small."""
    count = rdd.getNumPartitions()
    step = max(1, math.floor(count * GATHERED_BYTES / max(1, expected_bytes)))
    for first in range(0, count, step):
        yield from context.runJob(rdd, iter, list(range(first, min(count, first + step))))


def ship_kernels(libraries: list[str]) -> None:
    """Sends the libraries and the package of tasks to the executors, through Spark's own file server."""
    archive = folder / "rateloom_tasks"
    context.addPyFile(shutil.make_archive(str(archive), "zip", Path(__file__).parent, archive.name))
    for library in libraries:
        context.addFile(Path(library).as_uri())
