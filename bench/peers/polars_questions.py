"""Answers a suite's questions in Polars, each with whichever of its two engines is faster at it."""

import json
import os
import sys
from functools import partial
from statistics import median
from typing import Literal

import polars as pl
from polars_notebook import notebook_queries
from polars_queries import Queries, file_query, group_queries, join_queries, ratings_queries
from timing import time_runs

Engine = Literal["streaming", "in-memory"]
ENGINES: tuple[Engine, ...] = ("streaming", "in-memory")
TYPES = {
    "TINYINT": pl.Int8,
    "SMALLINT": pl.Int16,
    "INTEGER": pl.Int32,
    "FLOAT": pl.Float32,
    "DOUBLE": pl.Float64,
    "DATE": pl.Date,
    "ENUM": pl.Categorical,
    "VARCHAR": pl.String,
}

request = json.load(sys.stdin)
tables = {
    name: pl.read_csv(table["path"], schema={own: TYPES[kind] for own, kind in table["columns"].items()})
    .rechunk()
    .lazy()
    for name, table in request["tables"].items()
}


def suite_queries() -> Queries:
    if "movies" in tables:
        return ratings_queries(**tables) | notebook_queries(**tables)
    if "big" in tables:
        return join_queries(**tables)
    return group_queries(**tables) if "x" in tables else {}


def figures_of(frame: pl.DataFrame) -> list[float]:
    def magnitude(column: pl.Series) -> float:
        if column.dtype == pl.List:
            return float((column.list.len().cast(pl.Float64) * column.list.first()).sum())
        is_text = column.dtype in (pl.String, pl.Categorical)
        numbers = column.cast(pl.String).str.len_chars() if is_text else column.to_physical()
        return float(numbers.cast(pl.Float64).abs().sum())

    return [frame.height, *map(magnitude, frame.get_columns())]


def run(name: str, engine: Engine) -> pl.DataFrame | None:
    question = request["questions"][name]
    if "target" not in question:
        return (file_query(question["source"]) if "source" in question else queries[name]()).collect(engine=engine)
    if engine == "streaming":
        tables["ratings"].sink_parquet(question["target"], compression="snappy")
    else:
        tables["ratings"].collect().write_parquet(question["target"], compression="snappy")
    return None


queries = suite_queries()
for name, question in request["questions"].items():
    trials = (time_runs(request["runs"], partial(run, name, engine)) for engine in ENGINES)
    seconds, found = min(trials, key=lambda trial: median(trial[0]))
    result = pl.read_parquet(question["target"]) if found is None else found
    answer = figures_of(result) + (figures_of(result.head(result.height // 2)) if question.get("isOrdered") else [])
    reply = {"question": name, "seconds": seconds, "peakBytes": 0, "answer": answer}
    size = {"fileBytes": os.path.getsize(question["target"])} if found is None else {}
    print(json.dumps(reply | size | {"settings": f"Polars {pl.__version__}"}), flush=True)
    del result, found
