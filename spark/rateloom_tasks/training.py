"""An iteration of ALS over partitions. The users' factors stay beside their ratings, and only items' data moves.

1. Each partition solves its users against the items' factors, which are broadcast.
2. It computes its share of the items' normal equations, for each range of items (`native/kernels/src/als/shares.rs`).
3. A task for each range adds up the shares in the order of the partitions, and solves those items.

A `step` has the `items`' factors, and the `start` of the users' vectors or the users' `equations`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .blocks import Partition, count_rows, transpose
from .kernels import Array, Record, TaskError, align_factors, allocate_floats, call


def refuse_singular(side: str, first_row: int, row: int | None) -> None:
    if row is not None:
        raise TaskError("SINGULAR", f"{side} {first_row + row}")


def find_users(partition: Partition, step: Record) -> Array:
    """The partition's users after the step. A solver starts from any earlier factors that lie beside the blocks."""
    stride = step["items"]["stride"]
    users = allocate_floats(partition.users * stride)
    if "factors" in partition.named:
        users[:] = partition.named["factors"][0]
    elif "start" in step:
        call("startVectors", out=users, stride=stride, firstRow=partition.first_row, **step["start"])
    if "equations" not in step:
        return users
    fixed = align_factors(step["items"])
    for first, rows in partition.list_slices():
        out, first_row = users[first * stride :][: count_rows(rows) * stride], partition.first_row + first
        singular = call("halfStep", rows=rows, firstRow=first_row, fixed=fixed, equations=step["equations"], out=out)
        refuse_singular("user", first_row, singular)
    return users


def solve_users(layout: Record, step: Record, index: int, records: Iterable[Any]) -> list[tuple[str, Array]]:
    return [("factors", find_users(Partition(layout, index, records), step))]


def share_items(
    layout: Record, step: Record, goal: Record, index: int, records: Iterable[Any]
) -> Iterator[tuple[int, Record]]:
    """Yields the partition's share of each range. The `goal` has the ranges' `bounds` and the items' equations."""
    partition = Partition(layout, index, records)
    if partition.users == 0:
        return
    bounds, equations = goal["bounds"], goal["equations"]
    # Where the users are kept, a pass of their own has taken the step already.
    values = find_users(partition, {"items": step["items"]} if goal["keepsUsers"] else step)
    users = {"values": values, "stride": step["items"]["stride"]}
    # Transposing a block again takes less time than fetching a cached copy from the JVM would.
    by_item = transpose(partition.list, bounds[-1])
    gram = call("crossProduct", factors=users, width=equations["rank"]) if "alpha" in equations else None
    for number, (start, end) in enumerate(zip(bounds, bounds[1:])):
        share = call("shareItems", blocks=by_item, fixed=users, equations=equations, **{"from": start, "to": end})
        yield number, {"partition": index, "share": share, "gram": gram}


def solve_items(step: Record, goal: Record, number: int, records: Iterable[tuple[int, Record]]) -> list[Array]:
    messages = sorted((message for _, message in records), key=lambda message: message["partition"])
    equations, stride = goal["equations"], step["items"]["stride"]
    if "alpha" in equations:
        # Every row of implicit feedback has the base YᵀY, and a right-hand side of zeros.
        gram = np.sum([message["gram"] for message in messages], axis=0)
        equations = {**equations, "base": np.concatenate([gram, np.zeros(equations["rank"])])}
    start, end = goal["bounds"][number : number + 2]
    out = step["items"]["values"][start * stride : end * stride].copy()
    shares = [message["share"] for message in messages]
    refuse_singular(
        "item", start, call("solveShares", shares=shares, firstRow=start, equations=equations, stride=stride, out=out)
    )
    return [out]
