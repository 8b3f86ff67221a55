"""Times the whole training job in Spark MLlib. Starting the JVM is left out."""

import os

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
als = ALS(rank=10, maxIter=5, regParam=0.01, coldStartStrategy="drop", seed=1).setNumBlocks(2 * threads)


def run() -> tuple[float, DataFrame]:
    schema = "item int, user int, rating float, time string"
    ratings = spark.read.schema(schema).csv(request["files"]["ratings"]).drop("time").cache()
    training, held = ratings.randomSplit([0.8, 0.2], seed=1)
    return float(RegressionEvaluator(labelCol="rating").evaluate(als.fit(training).transform(held))), training


seconds, (rmse, training) = time_runs(1, run)
# After five iterations the error still depends on the start vectors, so rateloom is checked from these same ones.
als.setMaxIter(0).fit(training.dropDuplicates(["user"])).save(os.environ["PEER_START"])
settings = f"local[{threads}], {gigabytes} GB, schema given, input cached, Kryo, {2 * threads} blocks, Java BLAS"
report(seconds, {"rmse": rmse}, "pyspark", settings)
