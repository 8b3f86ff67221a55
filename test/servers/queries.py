"""Runs queries in plain Spark, as an independent reference. Each gets its rows, or the reason for having none."""

import json
import sys
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

request = json.loads(Path(sys.argv[1]).read_text())
spark = (
    SparkSession.builder.master("local[1]")
    .config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", "1")
    .config("spark.sql.adaptive.enabled", "false")
    .config("spark.sql.codegen.wholeStage", "false")
    .config("spark.sql.codegen.factoryMode", "NO_CODEGEN")
    .config("spark.sql.session.timeZone", "UTC")
    .getOrCreate()
)
spark.sparkContext.setLogLevel("OFF")
spark.read.parquet(request["table"]).createTempView("stored")
edges = spark.sql(request["view"])
edges.cache().createTempView("e")


def rows_of(query):
    """For a divisor of zero or a missing element, rateloom gives what Spark gives without its ANSI mode."""
    for ansi in ("true", "false"):
        spark.conf.set("spark.sql.ansi.enabled", ansi)
        try:
            return [json.loads(row) for row in spark.sql(query).toJSON().collect()]
        except Exception as error:
            reason = str(error)[:300]
            if "BY_ZERO" not in reason and "INVALID_ARRAY_INDEX" not in reason:
                break
    return reason


def is_valid(query):
    spark.conf.set("spark.sql.ansi.enabled", "true")
    try:
        spark.sql(query)
    except AnalysisException:
        return False
    return True


def columns_of(start, calls, end):
    """The values of each call, or None for one that Spark does not take."""

    def query(chosen):
        return f"{start} {', '.join(f'{call} as c{index}' for index, call in enumerate(chosen))} {end}"

    valid = [call for call in calls if is_valid(query([call]))]
    rows = rows_of(query(valid)) if valid else []
    if isinstance(rows, str):
        return [columns_of(start, [call], end)[0] if len(calls) > 1 else None for call in calls]
    return [[row.get(f"c{valid.index(call)}") for row in rows] if call in valid else None for call in calls]


answers = {
    "calls": [columns_of(*own) for own in request["calls"]],
    "queries": [rows_of(query) for query in request["queries"]],
}
Path(sys.argv[2]).write_text(json.dumps(answers))
