"""Reads the input into batches, surveys those, and samples them.

A batch is a dict with `columns`: the users, the items, and then any others. A batch of a file also has its reader's
`report`. If reading has failed, the batch has an `error` in place of the columns.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .columns import find_distinct, make_column, unite_ids, unpack_strings
from .kernels import Record, TaskError, call

if TYPE_CHECKING:
    import pyarrow

SHARE_CURE = "Name a path that all machines share, or a URL."
# About this many users of each batch help to choose the partitions' bounds.
SAMPLED_USERS = 256


def parse_text(piece: Record) -> Iterator[Record]:
    """Parses a range of a plain file, or a whole compressed one, `batchBytes` at a time."""
    stream = call("openStream", file=piece["input"]["compressed"]) if "compressed" in piece["input"] else None
    source, request = piece["input"] if stream is None else {"stream": stream}, piece["request"]
    try:
        while True:
            end = min(request["end"], request["start"] + piece["batchBytes"])
            parsed = call("parseFile", input=source, request={**request, "end": end}, vocabularies=[])
            columns = parsed.pop("columns")[: piece["columns"]]
            if "failure" in parsed:
                yield {"report": parsed, "error": ("BAD_INPUT", "a file has changed while Spark read it")}
                return
            yield {"report": parsed, "columns": [make_column(*column) for column in columns]}
            if parsed["isLast"] or end == request["end"]:
                return
            request = {**request, "start": parsed["end"], "exact": True, "block": parsed.get("block")}
    finally:
        if stream is not None:
            call("closeStream", stream=stream)


def decode_row_group(piece: Record) -> Iterator[Record]:
    decoded = call("decodeParquet", file=piece["input"]["file"], columns=piece["chunks"])
    if None in decoded:
        raise TaskError("UNSUPPORTED", "a column has an encoding that no kernel reads")
    yield {"columns": [make_column(*column) for column in decoded]}


def require_unchanged(file: Record, stamp: Record) -> None:
    """A machine may have its own copy of the file, so another time counts only if it is later than the stamp."""
    try:
        status = os.stat(file["path"])
    except OSError as error:
        raise TaskError("IO", f"{file['name']}: an executor cannot read it: {error.strerror}. {SHARE_CURE}") from error
    is_rewritten = status.st_mtime > stamp["now"] and abs(status.st_mtime - stamp["modified"]) > 1e-3
    if is_rewritten or status.st_size != stamp["size"]:
        raise TaskError("CHANGED", f"{file['name']}: it has changed since Spark first read it. Open it again.")


def read_pieces(pieces: Iterable[Record]) -> Iterator[Record]:
    """A failure becomes a batch, so that the driver sees the first one in the order of the input."""
    for piece in pieces:
        try:
            if "stamp" in piece:
                require_unchanged(piece["input"]["file"], piece["stamp"])
            for batch in parse_text(piece) if "request" in piece else decode_row_group(piece):
                yield {**batch, "piece": piece["number"]}
        except TaskError as error:
            yield {"piece": piece["number"], "error": (error.code, error.message)}


def convert_arrow_column(array: pyarrow.Array, kind: str) -> Record:
    valid = array.is_valid().to_numpy(zero_copy_only=False).view(np.uint8) if array.null_count else None
    if kind != "text":
        values = (array.fill_null(0) if array.null_count else array).to_numpy()
        # This narrows the values to the fewest bytes that hold them.
        return make_column(call("concatChunks", chunks=[{"values": values, "valid": valid}], float=kind == "float"))
    coded = array.fill_null("").dictionary_encode()
    texts = coded.dictionary.cast("string")
    _, offsets, content = texts.buffers()
    strings = {"offsets": np.frombuffer(offsets, np.uint32, len(texts) + 1), "bytes": np.frombuffer(content, np.uint8)}
    return make_column({"values": coded.indices.to_numpy(), "valid": valid}, strings)


def read_arrow(kinds: list[str], messages: Iterable[bytes]) -> Iterator[Record]:
    """Converts Spark's Arrow batches, whose columns are strings, doubles, and for all other kinds 64-bit integers."""
    import pyarrow

    types = [{"text": pyarrow.string(), "float": pyarrow.float64()}.get(kind, pyarrow.int64()) for kind in kinds]
    schema = pyarrow.schema([(str(place), type) for place, type in enumerate(types)])
    for message in messages:
        batch = pyarrow.ipc.read_record_batch(pyarrow.py_buffer(message), schema)
        if batch.num_rows:
            yield {"columns": [convert_arrow_column(array, kind) for array, kind in zip(batch.columns, kinds)]}


def sample_users(users: Record) -> list[tuple[int | bytes, int]]:
    """Some evenly spaced users, each with the count of rows that it stands for."""
    step = max(1, len(users["values"]) // SAMPLED_USERS)
    values = users["values"][::step]
    ids = unpack_strings(users["strings"], values) if "strings" in users else values.tolist()
    return [(id, step) for id in ids]


def survey_batch(batch: Record) -> Record:
    columns = batch.get("columns", [])
    rows = len(columns[0]["values"]) if columns else 0
    summary = {name: value for name, value in batch.items() if name != "columns"}
    summary |= {"rows": rows, "nulls": [column["valid"] is not None for column in columns]}
    if rows == 0 or any(summary["nulls"][:2]):
        return {"batches": [summary], "users": [], "items": None}
    if len(columns) > 2:
        summary["bounds"] = [float(columns[2]["values"].min()), float(columns[2]["values"].max())]
    return {"batches": [summary], "users": sample_users(columns[0]), "items": find_distinct([columns[1]])}


def merge_surveys(surveys: Iterable[Record]) -> Record:
    merged: Record = {"batches": [], "users": [], "items": None}
    for survey in surveys:
        merged["batches"] += survey["batches"]
        merged["users"] += survey["users"]
        sets = [ids for ids in (merged["items"], survey["items"]) if ids is not None]
        merged["items"] = unite_ids(sets) if sets else None
    return merged


def survey(batches: Iterable[Record]) -> list[Record]:
    """Summarises each batch, samples the users, and finds the distinct items."""
    return [merge_surveys(map(survey_batch, batches))]


def merge_in_order(records: Iterable[tuple[int, tuple[int, Record]]]) -> list[Record]:
    """Merges surveys that a shuffle has brought, each with its task's index."""
    return [merge_surveys(survey for _, survey in sorted((pair for _, pair in records), key=lambda pair: pair[0]))]


def draw_rows(columns: list[Record], step: Record) -> list[Record]:
    hashed = [
        {"chunk": columns[place], "kind": kind, "strings": columns[place].get("strings")}
        for place, kind in step["hashed"]
    ]
    names = [(place, name) for place, column in enumerate(columns) for name in ("values", "valid")]
    names = [(place, name) for place, name in names if columns[place][name] is not None]
    arrays = call(
        "drawByValues", hashed=hashed, draw=step["draw"], arrays=[columns[place][name] for place, name in names]
    )
    drawn = [dict(column) for column in columns]
    for (place, name), array in zip(names, arrays):
        drawn[place][name] = array
    return drawn


def select_rows(rows: Record, batches: Iterable[Record]) -> Iterator[list[Record]]:
    """Yields the columns that a frame has of each batch: the first `width`, with the rows that all its samples keep."""
    for batch in batches:
        if "error" in batch:
            raise TaskError(*batch["error"])
        columns = batch["columns"]
        for step in rows["samples"]:
            columns = draw_rows(columns, step)
        if len(columns[0]["values"]):
            yield columns[: rows["width"]]
