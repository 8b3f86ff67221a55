"""Columns of a batch, and the sets of ids in them.

A column is a dict with `values`, and `valid` if it has nulls. For text the values are codes into its `strings`, which
are sorted and distinct. A set of ids is sorted too: an array of 64-bit integers, or strings as `offsets` and `bytes`.
"""

from __future__ import annotations

from typing import Union

import numpy as np

from .kernels import Array, Record, call

Ids = Union[Array, Record]


def make_column(chunk: Record, strings: Record | None = None) -> Record:
    """Makes a column of what a reader has returned, whose strings may be in any order."""
    column = {"values": chunk["values"], "valid": chunk.get("valid")}
    if strings is None:
        return column
    unified = call("unifyStrings", lists=[strings])
    (codes,) = unified["maps"]
    # A column of nothing but nulls has no strings.
    return {
        **column,
        "values": codes[chunk["values"]] if len(codes) else chunk["values"],
        "strings": unified["dictionary"],
    }


def count_ids(ids: Ids) -> int:
    return len(ids["offsets"]) - 1 if isinstance(ids, dict) else len(ids)


def slice_strings(strings: Record, start: int, end: int) -> Record:
    offsets = strings["offsets"][start : end + 1]
    return {"offsets": offsets - offsets[0], "bytes": strings["bytes"][offsets[0] : offsets[-1]]}


def pack_strings(texts: list[bytes]) -> Record:
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.uint32)
    return {"offsets": offsets, "bytes": np.frombuffer(b"".join(texts), np.uint8)}


def unpack_strings(strings: Record, codes: Array) -> list[bytes]:
    taken = call("takeStrings", strings=strings, codes=codes)
    content, offsets = taken["bytes"].tobytes(), taken["offsets"].tolist()
    return [content[start:end] for start, end in zip(offsets, offsets[1:])]


def list_ids(ids: Ids, rows: Array) -> list[int] | list[str]:
    """The ids at some rows, as the values that Spark takes."""
    if isinstance(ids, dict):
        return [text.decode() for text in unpack_strings(ids, rows)]
    return list(ids[rows].tolist())


def list_values(column: Record, rows: slice) -> list[int] | list[str]:
    values = column["values"][rows]
    return list_ids(column["strings"], values) if "strings" in column else list(values.tolist())


def find_distinct_values(arrays: list[Array]) -> Array:
    filled = [array for array in arrays if len(array)] or [np.zeros(0, np.int64)]
    low, high = (
        min(int(array.min(initial=2**7)) for array in filled),
        max(int(array.max(initial=0)) for array in filled),
    )
    return np.asarray(call("distinctIds", chunks=filled, min=low, max=high))


def unite_ids(sets: list[Ids]) -> Ids:
    if sets and isinstance(sets[0], dict):
        return dict(call("unifyStrings", lists=sets)["dictionary"])
    return find_distinct_values([np.asarray(ids) for ids in sets])


def find_distinct(columns: list[Record]) -> Ids:
    """The ids that occur in the columns."""
    if not any("strings" in column for column in columns):
        return find_distinct_values([column["values"] for column in columns])
    return unite_ids(
        [
            call("takeStrings", strings=column["strings"], codes=find_distinct_values([column["values"]]))
            for column in columns
        ]
    )


def make_lookup(keys: Array, indices: Array | None = None) -> Record:
    return {"keys": keys, "table": call("lookupTable", keys=keys), "indices": indices}


class IdIndex:
    """Finds ids among sorted ones of the same type. With `indices`, it gives those in place of the positions."""

    def __init__(self, ids: Ids, indices: Array | None = None) -> None:
        self.ids, self.indices = ids, indices
        self.lookup = None if isinstance(ids, dict) else make_lookup(ids, indices)

    def prepare(self, column: Record) -> Record:
        """The column as the `Side` that kernels take: its values, and the lookup that finds them."""
        if self.lookup:
            return {"ids": column["values"], "lookup": self.lookup}
        rows = call("translateStrings", wanted=column["strings"], known=self.ids)
        if self.indices is not None:
            rows = call("findIds", ids=rows, lookup=make_lookup(np.arange(len(self.indices)), self.indices))
        return {"ids": column["values"], "lookup": make_lookup(np.arange(len(rows)), rows)}

    def find_rows(self, column: Record) -> Array:
        return np.asarray(call("findIds", **self.prepare(column)))
