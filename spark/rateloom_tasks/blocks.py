"""Makes the blocks of a partition, and passes over them. `native/kernels/src/sparse/block.rs` has a block's form.

A partition has a range of the users, so its blocks are a run of those that one machine would have. Each block is one
record of an RDD. The `layout` of such an RDD has `starts`, the row of each partition's first user, and perhaps a
`valuation` that converts the ratings, with the `levels` that it gives to packed ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .columns import IdIndex, count_ids, find_distinct, pack_strings, slice_strings
from .kernels import Array, Record, call, fill_slots

HEADER_WORDS = 6
PACKED, FLOATS = 1, 2


def open_rows(words: Array, levels: Array | None = None) -> Record:
    """A view of a block by user as the `SparseRows` that kernels take."""
    _, users, _, count, flags, _ = words[:HEADER_WORDS].tolist()
    offsets, entries, rest = np.split(words[HEADER_WORDS:], [users + 1, users + 1 + count])
    ratings = rest[:count].view(np.float32) if flags & FLOATS else None
    return {
        "offsets": offsets,
        "entries": entries,
        "isPacked": bool(flags & PACKED),
        "ratings": ratings,
        "levels": levels,
    }


def count_rows(rows: Record) -> int:
    return len(rows["offsets"]) - 1


def slice_rows(rows: Record, start: int, end: int) -> Record:
    return {**rows, "offsets": rows["offsets"][start : end + 1]}


def value_blocks(blocks: list[Array], layout: Record) -> Record:
    """The blocks as a `BlockList`, with their ratings converted by the layout's valuation."""
    valuation = layout.get("valuation")
    if valuation:
        kept = 0 if "decay" in valuation else PACKED
        blocks = [
            words if words[4] & kept else call("valueBlock", block=words, valuation=valuation) for words in blocks
        ]
    return {"blocks": blocks, "levels": layout.get("levels")}


def transpose(by_user: Record, items: int) -> Record:
    blocks = [call("transposeBlock", rows=open_rows(words), columns=items) for words in by_user["blocks"]]
    return {**by_user, "blocks": blocks}


class Partition:
    """A partition's records. Arrays are its blocks, and any other record is a pair of a name and a value.

    `lay_out` gives the name "ids" to the partition's users. Other pairs are those of an RDD beside the blocks.
    """

    def __init__(self, layout: Record, index: int, records: Iterable[Any]) -> None:
        blocks: list[Array] = []
        self.named: dict[object, list[Any]] = {}
        for record in records:
            if isinstance(record, np.ndarray):
                blocks.append(record)
            else:
                self.named.setdefault(record[0], []).append(record[1])
        self.list = value_blocks(blocks, layout)
        self.first_row, end = layout["starts"][index : index + 2]
        self.users = end - self.first_row

    def list_slices(self, most_rows: int = 2**32) -> Iterator[tuple[int, Record]]:
        """Yields slices of the blocks, each with its first row within the partition."""
        first = 0
        for words in self.list["blocks"]:
            rows = open_rows(words, self.list["levels"])
            for start in range(0, count_rows(rows), most_rows):
                yield first + start, slice_rows(rows, start, start + most_rows)
            first += count_rows(rows)


def narrow_numbers(numbers: Array, count: int) -> Array:
    return numbers.astype(np.uint16) if count < 2**16 else numbers


def route(bounds: list[Any], items: Any, index: int, batches: Iterable[list[Record]]) -> Iterator[tuple[int, Record]]:
    """Cuts batches into a part for each partition. Partition `p + 1` starts at the user `bounds[p]`."""
    item_index = IdIndex(items)
    for number, (users, item_column, *others) in enumerate(batches):
        strings = users.get("strings")
        if strings:
            bound_ranks, user_ranks = call("unifyStrings", lists=[pack_strings(bounds), strings])["maps"]
        keys = np.searchsorted(user_ranks, bound_ranks) if strings else np.array(bounds, np.int64)
        ratings = [column["values"] for column in others]
        arrays = [users["values"], narrow_numbers(item_index.find_rows(item_column), count_ids(items))]
        arrays += [values if values.itemsize <= 4 else values.astype(np.float32) for values in ratings]
        parts = call("routeRows", keys=users["values"], bounds=keys, arrays=arrays)
        for partition, (values, numbers, *rest) in enumerate(parts):
            if len(values) == 0:
                continue
            column = {"values": values}
            if strings:
                # The codes are in the order of the strings, so a partition needs one run of those.
                low, high = int(values.min()), int(values.max())
                column = {"values": values - low, "strings": slice_strings(strings, low, high + 1)}
            part = {"order": (index, number), "users": column, "items": numbers, "ratings": rest[0] if rest else None}
            yield partition, part


def lay_out(item_count: int, block_ratings: int, records: Iterable[tuple[int, Record]]) -> Iterator[Any]:
    """Yields a partition's users, and then its blocks. The parts may arrive in any order."""
    parts = sorted((part for _, part in records), key=lambda part: part["order"])
    if not parts:
        return
    users = find_distinct([part["users"] for part in parts])
    index = IdIndex(users)
    yield "ids", users
    parts = [{**part, "order": None, "users": index.prepare(part["users"])} for part in parts]
    request = {"userCount": count_ids(users), "itemCount": item_count, "blockRatings": block_ratings}
    yield from call("layOutPartition", parts=parts, **request)


def pick_columns(words: Array, columns: Array) -> Array:
    """A copy of a block with each item's number replaced by `columns[item]`. `NO_ROW` drops the item's ratings."""
    rows = open_rows(words)
    source = {"rows": rows, "picks": np.arange(count_rows(rows), dtype=np.uint32), "columns": columns}
    return np.asarray(call("combineBlock", sources=[source], rules={}))


def rewrite(change: Record, item_count: int, records: Iterable[Any]) -> Iterator[Array]:
    """Renumbers the items by the change's `columns`, or merges repeated pairs by its `rules`."""
    for words in (record for record in records if isinstance(record, np.ndarray)):
        if "columns" in change:
            yield pick_columns(words, change["columns"])
        else:
            merged = call("applyRowRules", rows=open_rows(words), rules=change["rules"], columns=item_count)
            yield words if merged is None else merged


def summarise(item_count: int, records: Iterable[Any]) -> list[Record]:
    """A partition's users with their counts of ratings, each item's count and sum, and the ratings' bounds."""
    partition = Partition({"starts": [0, 0]}, 0, records)
    slices = [rows for _, rows in partition.list_slices()]
    if not slices:
        return [{"userCounts": np.zeros(0, np.uint32)}]
    summaries = [call("summariseRatings", rows=rows) for rows in slices]
    summary = {
        "userCounts": np.concatenate([np.diff(rows["offsets"]) for rows in slices]),
        "itemCounts": call("sumColumns", blocks=partition.list, columns=item_count, power=0),
        "itemSums": call("sumColumns", blocks=partition.list, columns=item_count, power=1),
        "min": min(part["min"] for part in summaries),
        "max": max(part["max"] for part in summaries),
    }
    return [summary | {"users": partition.named.get("ids", [None])[0]}]


def call_on_each(layout: Record, kernel: str, request: Record, index: int, records: Iterable[Any]) -> Iterator[Any]:
    partition = Partition(layout, index, records)
    for first, rows in partition.list_slices():
        yield call(kernel, **fill_slots(request, {"rows": rows, "firstRow": partition.first_row + first}))


def sum_by_item(layout: Record, terms: Record, index: int, records: Iterable[Any]) -> list[Array]:
    partition = Partition(layout, index, records)
    weights = terms["weights"][partition.first_row :][: partition.users] if "weights" in terms else None
    return [call("sumColumns", blocks=partition.list, **{**terms, "weights": weights})]
