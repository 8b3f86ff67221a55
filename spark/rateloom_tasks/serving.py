"""Uses a model on the executors: predictions and their errors for batches of pairs, and lists for partitions of users.

The `model` is broadcast. Its `users` and `items` have sorted `ids`, and perhaps the `indices` that take those to rows.
For lists it has the `kernel` that makes them, a `request` with slots for a slice of users, and perhaps their `factors`.
A result for Spark's SQL is the number of its first row, and then a list for each column.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .blocks import Partition, count_rows, narrow_numbers, open_rows, slice_rows, value_blocks
from .columns import IdIndex, count_ids, list_ids, list_values, make_lookup
from .kernels import NO_ROW, Array, Record, call, fill_slots

# The rows in one result. Python's lists take ten times the memory of arrays.
RESULT_ROWS = 1 << 16
# The rows of a partition's results are numbered from the partition's index times this.
PARTITION_ROWS = 1 << 40


def prepare_pairs(model: Record, batches: Iterable[list[Record]]) -> Iterator[tuple[list[Record], Record]]:
    users, items = IdIndex(**model["users"]), IdIndex(**model["items"])
    for columns in batches:
        yield columns, {"users": users.prepare(columns[0]), "items": items.prepare(columns[1])}


def sum_errors(model: Record, batches: Iterable[list[Record]]) -> Iterator[Record]:
    """A pair without a rating counts as a rating of 1."""
    for columns, pairs in prepare_pairs(model, batches):
        ratings = columns[2]["values"] if len(columns) > 2 else np.ones(len(columns[0]["values"]), np.uint8)
        yield call("predictionErrors", pairs=pairs, ratings=ratings, **model["request"])


def count_cold(model: Record, batches: Iterable[list[Record]]) -> Iterator[Record]:
    for _, pairs in prepare_pairs(model, batches):
        is_cold = (call("findIds", **pairs["users"]) == NO_ROW) | (call("findIds", **pairs["items"]) == NO_ROW)
        yield {"cold": int(is_cold.sum()), "pairs": len(is_cold)}


def predict(model: Record, index: int, batches: Iterable[list[Record]]) -> Iterator[tuple[Any, ...]]:
    first = index * PARTITION_ROWS
    for columns, pairs in prepare_pairs(model, batches):
        chunk = call("predictPairs", predictor=model["predictor"], pairs=pairs)["chunk"]
        values = chunk["values"].astype(np.float64)
        predictions = np.ma.masked_array(values, chunk["valid"] == 0 if "valid" in chunk else False)
        for start in range(0, len(values), RESULT_ROWS):
            rows = slice(start, start + RESULT_ROWS)
            yield (
                first + start,
                list_values(columns[0], rows),
                list_values(columns[1], rows),
                predictions[rows].tolist(),
            )
        first += len(values)


def make_lists(model: Record, first_row: int, seen: Record) -> Record:
    """The lists of some consecutive users. `seen` has their ratings, converted as the model needs."""
    factors = model.get("factors")
    slots = {"rows": seen}
    if factors:
        stride = factors["stride"]
        slots["users"] = {**factors, "values": factors["values"][first_row * stride :][: count_rows(seen) * stride]}
    made = call(model["kernel"], **fill_slots(model["request"], slots))
    return dict(made.get("lists", made))


def recommend(layout: Record, model: Record, index: int, records: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    partition = Partition(layout, index, records)
    first = index * PARTITION_ROWS
    for start, seen in partition.list_slices(model["taskRows"]):
        lists = make_lists(model, partition.first_row + start, seen)
        offsets, items = lists["offsets"], lists["indices"]
        owners = np.repeat(np.arange(count_rows(seen)), np.diff(offsets))
        users = list_ids(model["users"]["ids"], partition.first_row + start + owners)
        ranks = np.arange(1, len(items) + 1) - offsets[owners]
        yield first, users, ranks.tolist(), list_ids(model["items"]["ids"], items), lists["scores"].tolist()
        first += len(items)


def route_relevant(layout: Record, test: Record, batches: Iterable[list[Record]]) -> Iterator[tuple[int, Record]]:
    """Sends each relevant pair to its user's partition, with the item's number among the `test`'s items."""
    users, items = IdIndex(**test["users"]), IdIndex(test["items"])
    bounds = np.array(layout["starts"][1:], np.int64)
    for user_column, item_column, *ratings in batches:
        rows = users.find_rows(user_column)
        if ratings:
            values = ratings[0]["values"].astype(np.float64)
            rows[values < test["least"] if "least" in test else values <= 0] = NO_ROW
        numbers = narrow_numbers(items.find_rows(item_column), count_ids(test["items"]))
        # The last part has the pairs that are not relevant, or whose users are unknown.
        *parts, _ = call("routeRows", keys=rows, bounds=bounds, arrays=[rows, numbers])
        yield from ((number, {"rows": part[0], "items": part[1]}) for number, part in enumerate(parts) if len(part[0]))


def group_relevant(partition: Partition, routed: list[Record], item_count: int) -> Record:
    """A row for each of the partition's users, with the user's distinct relevant items."""
    lookup = make_lookup(np.arange(partition.first_row, partition.first_row + partition.users))
    parts = [{"users": {"ids": part["rows"], "lookup": lookup}, "items": part["items"]} for part in routed]
    blocks = call("layOutPartition", parts=parts, userCount=partition.users, itemCount=item_count, blockRatings=2**32)
    users = np.arange(partition.users, dtype=np.uint32)
    rows = call("pickUsers", blocks=value_blocks(blocks, {}), users=users)
    distinct = call("applyRowRules", rows=rows, rules={"merge": "last"}, columns=item_count)
    return dict(rows) if distinct is None else open_rows(distinct)


def score_lists(layout: Record, test: Record, index: int, records: Iterable[Any]) -> Iterator[Record]:
    """Scores the lists of each of the `test`'s models. For each it also counts how often each item was listed."""
    partition = Partition(layout, index, records)
    # The shuffle has named the pairs by their partition.
    if index not in partition.named:
        return
    item_rows: Array = test["itemRows"]
    all_relevant = group_relevant(partition, partition.named[index], len(item_rows))
    scores: list[Record] = [{"sums": [], "listed": np.zeros(test["itemCount"])} for _ in test["models"]]
    repeats = 0
    for start, seen in partition.list_slices(test["models"][0]["taskRows"]):
        relevant = slice_rows(all_relevant, start, start + count_rows(seen))
        is_scored = np.diff(relevant["offsets"]) > 0
        if not is_scored.any():
            continue
        repeats += call("countSharedEntries", rows=relevant, others=seen, columns=item_rows)
        for model, score in zip(test["models"], scores):
            lists = make_lists(model, partition.first_row + start, seen)
            rows = {"offsets": lists["offsets"], "entries": lists["indices"]}
            score["sums"].append(call("rankingSums", lists=rows, relevant=relevant, items=item_rows, top=test["top"]))
            np.add.at(score["listed"], lists["indices"][np.repeat(is_scored, np.diff(lists["offsets"]))], 1)
    yield {"scores": scores, "repeats": repeats, "relevant": len(all_relevant["entries"])}
