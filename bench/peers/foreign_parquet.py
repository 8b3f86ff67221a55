"""Writes ratings as Parquet, as Spark or pandas' users do: with each tool's defaults, and the time as a timestamp."""

import sys
import tempfile
from pathlib import Path

import pyarrow as pa
from pyarrow import csv, parquet
from pyspark.sql import SparkSession

tool, source, target = sys.argv[1:]
with tempfile.TemporaryDirectory(dir=Path(target).parent) as folder:
    if tool == "spark":
        spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
        frame = spark.read.csv(source, "item int, user int, rating float, time timestamp", header=True)
        frame.coalesce(1).write.parquet(folder, mode="overwrite")
        spark.stop()
    else:
        options = csv.ConvertOptions(column_types={"rating": pa.float64(), "time": pa.timestamp("ns")})
        parquet.write_table(csv.read_csv(source, convert_options=options), f"{folder}/part.parquet")
    next(Path(folder).glob("*.parquet")).rename(target)
