"""Jobs that read ratings into batches, shuffle those into cached blocks, and pass over the blocks.

`rows` describes a frame: the `view` that holds its batches, and the samples and the width that select it from those.
`layout` describes blocks: the `view` that holds them, and what `rateloom_tasks/blocks.py` says.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from pyspark import RDD
from pyspark.serializers import NoOpSerializer

from jvm import Jvm, context, spark
from rateloom_tasks import blocks, kernels, reading
from rateloom_tasks.kernels import Array, Record
from rdds import (
    broadcast,
    broadcast_for_view,
    cache,
    gather,
    held,
    hold_until_release,
    run,
    scatter,
    ship_kernels,
    shuffle,
)

# The surveys of up to this many tasks are merged on the driver. Those of more are first merged on the executors.
DIRECT_SURVEYS = 64


def load_kernels(libraries: list[str]) -> Record:
    """Ships the libraries, the first of which is this machine's, and tries them on the executors."""

    def probe(_partition: object) -> list[tuple[str | None, bool]]:
        """Says why the library does not load, and whether PyArrow is there. As an inner function it needs no NumPy."""
        try:
            import_module("rateloom_tasks.kernels").call("vectorPaths")
        except (ImportError, OSError) as error:
            return [(str(error), False)]
        return [(None, find_spec("pyarrow") is not None)]

    kernels.use_library(libraries[0])
    ship_kernels(libraries)
    # Spark knows its cores only once executors have arrived, which the first job waits for.
    context.parallelize([0], 1)._jrdd.count()
    cores = context.defaultParallelism
    answers = context.parallelize(range(cores), cores).mapPartitions(probe).collect()
    problem = next((problem for problem, _ in answers if problem), None)
    return {"problem": problem, "hasArrow": all(has_arrow for _, has_arrow in answers), "cores": cores}


def keep_batches(view: str, batches: RDD[Any]) -> Record:
    """Returns a summary of each batch, and the distinct items."""
    surveys = run(batches, reading.survey, is_indexed=False)
    tasks = surveys.getNumPartitions()
    if tasks > DIRECT_SURVEYS:
        numbered = run(
            surveys, lambda index, records: ((index * DIRECT_SURVEYS // tasks, (index, record)) for record in records)
        )
        surveys = run(shuffle(numbered, DIRECT_SURVEYS), reading.merge_in_order, is_indexed=False)
    survey = reading.merge_surveys(gather(surveys))
    held[view] = {"batches": batches, "users": survey.pop("users")}
    return survey


def read_files(view: str, tasks: list[list[Record]], is_cached: bool) -> Record:
    """Reads text or Parquet with our kernels. Each task has some pieces of files."""
    batches = context.parallelize(tasks, len(tasks)).flatMap(reading.read_pieces)
    return keep_batches(view, cache(batches, hold_until_release(view)) if is_cached else batches)


def read_query(view: str, query: str, kinds: list[str]) -> Record:
    # Unlike `mapInArrow`, this needs no pandas, and does not pass the batches through Python twice.
    messages: Any = Jvm(spark.sql(query)._jdf).toArrowBatchRdd().toJavaRDD()
    batches = run(RDD(messages, context, NoOpSerializer()), reading.read_arrow, kinds, is_indexed=False)
    return keep_batches(view, cache(batches, hold_until_release(view)))


def select_rows(rows: Record) -> RDD[Any]:
    return run(held[rows["view"]]["batches"], reading.select_rows, rows, is_indexed=False)


def choose_bounds(sample: list[tuple[Any, int]], partitions: int) -> list[Any]:
    """The first user of each partition but the first, such that all get about as many ratings."""
    sample = sorted(sample)
    ends = np.cumsum([weight for _, weight in sample])
    return [sample[place][0] for place in np.searchsorted(ends, ends[-1] * np.arange(1, partitions) / partitions)]


def keep_blocks(view: str, rdd: RDD[Any], item_count: int, user_bytes: int) -> Record:
    """Caches the blocks, and returns each partition's users and their counts, and the totals of each item."""
    held[view] = cache(rdd, hold_until_release(view))
    summary: Record = {"partitions": [], "itemCounts": np.zeros(item_count), "itemSums": np.zeros(item_count)}
    expected_bytes = user_bytes + 16 * item_count * rdd.getNumPartitions()
    for part in gather(run(rdd, blocks.summarise, item_count, is_indexed=False), expected_bytes):
        summary["itemCounts"] += part.pop("itemCounts", 0)
        summary["itemSums"] += part.pop("itemSums", 0)
        summary["partitions"].append(part)
    return summary


def lay_out(view: str, rows: Record, items: Any, item_count: int, partitions: int, block_ratings: int) -> Record:
    sample = held[rows["view"]]["users"]
    bounds = choose_bounds(sample, partitions)
    routed = run(select_rows(rows), blocks.route, bounds, broadcast_for_view(items, view))
    laid_out = run(shuffle(routed, partitions), blocks.lay_out, item_count, block_ratings, is_indexed=False)
    return keep_blocks(view, laid_out, item_count, sum(weight for _, weight in sample))


def rewrite_blocks(view: str, source: str, change: Record, item_count: int, users: int) -> Record:
    rewritten = run(held[source], blocks.rewrite, change, item_count, is_indexed=False)
    return keep_blocks(view, rewritten, item_count, 4 * users)


def upload_blocks(view: str, partitions: list[list[Array]]) -> None:
    held[view] = cache(scatter(partitions), hold_until_release(view))


def fetch_blocks(layout: Record, expected_bytes: int) -> Iterator[Array]:
    return (record for record in gather(held[layout["view"]], expected_bytes) if isinstance(record, np.ndarray))


def call_on_blocks(layout: Record, kernel: str, request: Record, expected_bytes: int) -> Iterator[Any]:
    """Calls a kernel once for each block. The request has slots for the block's rows."""
    with ExitStack() as scope:
        calls = run(held[layout["view"]], blocks.call_on_each, layout, kernel, broadcast(request, scope))
        yield from gather(calls, expected_bytes)


def sum_by_item(layout: Record, terms: Record) -> Any:
    with ExitStack() as scope:
        sums = run(held[layout["view"]], blocks.sum_by_item, layout, broadcast(terms, scope))
        return sum(gather(sums, 8 * terms["columns"] * sums.getNumPartitions()))


OPERATIONS = (
    load_kernels,
    read_files,
    read_query,
    lay_out,
    rewrite_blocks,
    upload_blocks,
    fetch_blocks,
    call_on_blocks,
    sum_by_item,
)
