"""Finds each item's neighbours, without any task that has all the ratings.

The similarities between two ranges of items need the ratings of those two ranges only, but from all users. So:

1. Each partition cuts its blocks by ranges of items, and sends each piece to every pair of ranges that has its own.
2. A task for each pair finds the neighbours of either range's items in the other.
3. A task for each range merges what its pairs have found.

A `search` has the ranges' `bounds`, and all else that the kernel `mostSimilar` takes for every item and user.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .blocks import pick_columns, transpose, value_blocks
from .kernels import NO_ROW, Array, Record, call

# The items whose raters are gathered at a time.
GATHERED_ITEMS = 1024


def number_pair(first: int, second: int) -> int:
    """Numbers the unordered pairs from 0, with no gaps."""
    return max(first, second) * (max(first, second) + 1) // 2 + min(first, second)


def cut_by_items(bounds: list[int], index: int, records: Iterable[Any]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    blocks = [record for record in records if isinstance(record, np.ndarray)]
    for own, (start, end) in enumerate(zip(bounds, bounds[1:])):
        columns = np.full(bounds[-1], NO_ROW, np.uint32)
        columns[start:end] = np.arange(start, end)
        for number, words in enumerate(blocks):
            piece = (own, (index, number), pick_columns(words, columns))
            yield from ((number_pair(own, other), piece) for other in range(len(bounds) - 1))


def search_pair(
    layout: Record, search: Record, records: Iterable[tuple[int, tuple[Any, ...]]]
) -> Iterator[tuple[int, Record]]:
    pieces: dict[int, list[Array]] = {}
    for own, _, words in sorted((piece for _, piece in records), key=lambda piece: piece[:2]):
        pieces.setdefault(own, []).append(words)
    lists = {own: value_blocks(blocks, layout) for own, blocks in pieces.items()}
    bounds = search["bounds"]
    for own, other in zip(lists, reversed(lists)):
        by_item = transpose(lists[own], bounds[-1])
        for start in range(bounds[own], bounds[own + 1], GATHERED_ITEMS):
            end = min(start + GATHERED_ITEMS, bounds[own + 1])
            raters = call("gatherItems", blocks=by_item, **{"from": start, "to": end})
            request = {
                **search,
                "raters": {**raters, "levels": by_item["levels"]},
                "items": np.arange(start, end, dtype=np.uint32),
                "limits": search["limits"][start:end],
            }
            yield own, {"start": start, **call("mostSimilar", request=request, histories=lists[other])}


def merge(search: Record, records: Iterable[tuple[int, Record]]) -> Iterator[Record]:
    """Yields the neighbours of a range's items, in groups."""
    merged: dict[int, Record] = {}
    for _, part in records:
        start = part["start"]
        limits = search["limits"][start:][: len(part["floors"])]
        merged[start] = call("mergeSimilar", parts=[merged[start], part], limits=limits) if start in merged else part
    yield from (merged[start] for start in sorted(merged))
