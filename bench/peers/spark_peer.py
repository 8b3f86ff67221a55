"""Times the whole training job in Spark MLlib. Starting the JVM is left out."""

import os
from math import sqrt
from statistics import mean, stdev

from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.recommendation import ALS
from pyspark.sql import DataFrame, SparkSession
from timing import read_request, report, time_runs

request = read_request()
threads = request["threads"]
gigabytes = max(2, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 2 // 3 >> 30)
spark = (
    SparkSession.builder.master(f"local[{threads}]")
    .config("spark.driver.memory", f"{gigabytes}g")
    .config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.driver.extraJavaOptions", "-XX:+UseParallelGC")
    .config("spark.ui.enabled", "false")
    .config("spark.ui.showConsoleProgress", "false")
    .config("spark.sql.shuffle.partitions", str(4 * threads))
    .config("spark.sql.autoBroadcastJoinThreshold", "256m")
    .config("spark.serializer", "org.apache.spark.serializer.KryoSerializer")
    .getOrCreate()
)
als = ALS(rank=10, maxIter=5, regParam=0.01, coldStartStrategy="drop").setNumBlocks(2 * threads)
errors: list[float] = []


def run() -> DataFrame:
    """Each run has its own seed, and reads the file anew."""
    seed = len(errors) + (request["runs"] == 1)
    spark.catalog.clearCache()
    (path,) = request["files"].values()
    ratings = spark.read.schema("item int, user int, rating float, time string").csv(path).drop("time").cache()
    training, held = ratings.randomSplit([0.8, 0.2], seed=seed)
    predictions = als.setSeed(seed).fit(training).transform(held)
    errors.append(float(RegressionEvaluator(labelCol="rating").evaluate(predictions)))
    return training


seconds, training = time_runs(request["runs"], run)
timed = errors[-request["runs"] :]
answer = {"rmse": timed[-1]}
if len(timed) > 1:
    answer |= {"meanRmse": mean(timed), "meanRmseError": stdev(timed) / sqrt(len(timed))}
# The last run's start vectors, which rateloom is also checked from.
als.setMaxIter(0).fit(training.dropDuplicates(["user"])).save(os.environ["FROM_PEER"])
settings = f"local[{threads}], {gigabytes} GB, schema given, input cached, Kryo, {2 * threads} blocks, Java BLAS"
report(seconds, answer, "pyspark", settings)
