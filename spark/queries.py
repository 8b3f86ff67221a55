"""Runs the SQL that plans are lowered to, and moves rows between Spark's views and local files."""

from __future__ import annotations

import re
from array import array
from pathlib import Path

from jvm import context, spark
from results import inputs

# Spark 3.5 lacks the function. There a line that is not UTF-8 changes on its way through a Java string.
IS_UTF8 = "regexp_replace(value, '^', '') = value" if spark.version.startswith("3.") else "is_valid_utf8(value)"


def define(view: str, query: str, cache: bool) -> None:
    frame = spark.sql(query)
    (frame.cache() if cache else frame).createOrReplaceTempView(view)


def scan(view: str, uris: list[str], format: str, merge: bool) -> None:
    """Defines a view of the files, with each row's file and block. With `merge`, a file may lack some columns."""
    frame = spark.read.format(format).option("mergeSchema", merge).load(uris)
    # The URIs arrive with their glob characters escaped, and are recorded without the escapes.
    inputs.update(re.sub(r"\\(.)", r"\1", uri) for uri in uris)
    columns = ["*", "_metadata.file_path AS `#file`", "_metadata.file_block_start AS `#block`"]
    frame.selectExpr(*columns, *([f"{IS_UTF8} AS `#utf8`"] if format == "text" else [])).createOrReplaceTempView(view)


def upload(view: str, path: str, schema: str) -> None:
    """Defines a cached view of a local file of JSON lines."""
    lines = context.parallelize(Path(path).read_text("utf-8").split("\n")[:-1], context.defaultParallelism)
    spark.read.schema(schema).json(lines).cache().createOrReplaceTempView(view)


def fetch(query: str, path: str, most: int) -> int:
    """Returns the query's row count. If that is at most `most`, writes its single text column to a file, as lines."""
    frame = spark.sql(query).cache()
    try:
        count = frame.count()
        if count <= most:
            with open(path, "w", encoding="utf-8", newline="\n") as out:
                out.writelines(f"{row[0]}\n" for row in frame.toLocalIterator(True))
        return count
    finally:
        frame.unpersist()


def fetch_arrays(query: str, path: str, typecode: str) -> None:
    """Writes the query's single array column to a binary file, one row after another."""
    with open(path, "wb") as out:
        for row in spark.sql(query).toLocalIterator(True):
            array(typecode, row[0]).tofile(out)
