"""MLlib's side of the cluster's benchmark: one application, which prints the `Answer` of job.ts."""

import json
import sys
import time

from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession

process_start = time.time()
request = json.loads(sys.argv[1])
conf = {
    **request["conf"],
    "spark.driver.memory": "2g",
    "spark.executor.extraJavaOptions": "-XX:+UseParallelGC",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "8",
    "spark.sql.autoBroadcastJoinThreshold": "256m",
    "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
}
spark = SparkSession.builder.master(request["master"]).config(map=conf).getOrCreate()
als = ALS(rank=request["rank"], maxIter=request["iterations"], regParam=0.01, coldStartStrategy="drop", seed=42)
# rateloom's split on Spark. It is also quicker than `randomSplit`, which sorts the rows.
IS_TRAINING = f"pmod(xxhash64(42L, bigint(user), bigint(item), double(rating)), {2**40}L) < {round(0.8 * 2**40)}L"


def run_job(path: str) -> dict[str, float]:
    spark.catalog.clearCache()
    if path.endswith(".csv"):
        ratings = spark.read.schema("user int, item int, rating float, time string").csv(path, header=True)
    else:
        ratings = spark.read.parquet(path)
    ratings = ratings.where(request.get("condition", "true"))
    ratings = ratings.selectExpr("int(user) AS user", "int(item) AS item", "float(rating) AS rating").cache()
    predictions = als.setNumBlocks(4).fit(ratings.where(IS_TRAINING)).transform(ratings.where(f"NOT ({IS_TRAINING})"))
    (errors,) = predictions.selectExpr(
        "sqrt(avg(pow(prediction - rating, 2))) AS rmse", "count(*) AS evaluated"
    ).collect()
    return errors.asDict()


run_job(request["smallPath"])
start = time.time()
answer = run_job(request["path"])
answer |= {"warmUpSeconds": start - process_start, "startedAt": 1000 * start, "seconds": time.time() - start}
spark.stop()
print(json.dumps(answer))
