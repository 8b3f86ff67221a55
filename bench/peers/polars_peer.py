"""Times a workload in Polars, with whichever of its two engines is faster at it."""

import io
import subprocess
import sys
from collections.abc import Callable
from statistics import median
from typing import Literal

import polars as pl
from timing import read_request, report, time_runs

request = read_request()
files = request["files"]


def scan(name: str, **types: type[pl.DataType]) -> pl.LazyFrame:
    schema = {"item": pl.Int16, "user": pl.Int32, "rating": pl.Int8, "time": pl.String} | types
    return pl.scan_csv(files[name], has_header=False, schema=schema, quote_char=None).drop("time")


def held(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.collect().rechunk().lazy()


def table(name: str, **schema: type[pl.DataType]) -> pl.LazyFrame:
    return held(pl.scan_csv(files[name], schema=schema))


def means(frame: pl.LazyFrame, *keys: str) -> pl.LazyFrame:
    return frame.group_by(*keys).agg(mean=pl.col("rating").mean(), n=pl.len())


def star_join() -> pl.LazyFrame:
    users = table("users", user=pl.Int32, age=pl.Int8, gender=pl.Categorical).filter(pl.col("age").is_between(18, 49))
    films = table("films", item=pl.Int16, year=pl.Int16).filter(pl.col("year") > 1989)
    return means(held(scan("ratings")).join(films, on="item").join(users, on="user"), "item", "gender")


def keys() -> pl.LazyFrame:
    return table("keys", key=pl.Int64, rating=pl.Int8)


queries: dict[str, Callable[[], pl.LazyFrame]] = {
    "ingest": lambda: means(scan("ratings"), "item"),
    "ingest-shuffled": lambda: means(scan("shuffled"), "item"),
    "ingest-half-stars": lambda: means(scan("halves", rating=pl.Float64), "item"),
    "ingest-many-items": lambda: means(scan("wide", item=pl.Int32), "item"),
    "aggregate-item": lambda: means(held(scan("ratings")), "item"),
    "aggregate-user": lambda: means(held(scan("ratings")), "user"),
    "aggregate-shuffled": lambda: means(held(scan("shuffled")), "item"),
    "aggregate-text": lambda: means(held(scan("text", user=pl.Categorical)), "user"),
    "aggregate-keys": lambda: means(keys(), "key"),
    "join-star": star_join,
    "join-keys": lambda: means(keys().join(table("key-values", key=pl.Int64, weight=pl.Int8), on="key"), "weight"),
}
WHOLE_PROCESS = """
import sys
import polars as pl
schema = {"item": pl.Int16, "user": pl.Int32, "rating": pl.Int8, "time": pl.String}
ratings = pl.scan_csv(sys.argv[1], has_header=False, schema=schema, quote_char=None)
means = ratings.group_by("item").agg(mean=pl.col("rating").mean(), n=pl.len())
means.collect(engine=sys.argv[2]).write_csv(sys.stdout)
"""
query = queries.get(request["workload"], pl.LazyFrame)()


def trial(engine: Literal["streaming", "in-memory"]) -> tuple[list[float], pl.DataFrame, str]:
    if request["workload"] in queries:
        return (*time_runs(request["runs"], lambda: query.collect(engine=engine)), engine)
    command = [sys.executable, "-c", WHOLE_PROCESS, files["ratings"], engine]
    seconds, printed = time_runs(request["runs"], lambda: subprocess.check_output(command))
    return seconds, pl.read_csv(io.BytesIO(printed)), engine


seconds, result, engine = min(trial("streaming"), trial("in-memory"), key=lambda found: median(found[0]))
answer = {"groups": float(result.height), "means": float(result["mean"].sum()), "rows": float(result["n"].sum())}
report(seconds, answer, "polars", f"given the schema, {engine} engine (the faster)")
