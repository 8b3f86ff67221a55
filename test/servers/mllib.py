"""Plain MLlib, as an independent reference: it trains, scores, saves its models and loads rateloom's."""

import json
import sys

from pyspark.ml.evaluation import RankingEvaluator, RegressionEvaluator
from pyspark.ml.recommendation import ALS, ALSModel
from pyspark.sql import SparkSession
from pyspark.sql import functions as f

folder = sys.argv[1]
spark = (
    SparkSession.builder.master("local[2]")
    .config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", "2")
    .getOrCreate()
)
training, held = (
    spark.read.csv(f"{folder}/{name}.csv", "user int, item int, rating float", header=True).cache()
    for name in ("training", "held")
)
settings = {"rank": 10, "maxIter": 10, "regParam": 0.1, "numUserBlocks": 2, "numItemBlocks": 2, "seed": 1}
explicit, implicit = ALS(**settings).fit(training), ALS(implicitPrefs=True, **settings).fit(training)
explicit.save(f"{folder}/theirs")
implicit.save(f"{folder}/implicit")
for name, model in (("ours", ALSModel.load(f"{folder}/ours")), ("theirs", explicit)):
    model.transform(held).dropna().write.parquet(f"{folder}/{name}-predictions")


def items_of(frame, name):
    return frame.groupBy("user").agg(f.collect_list(f.col("item").cast("double")).alias(name))


lists = implicit.recommendForAllUsers(600).select(
    "user", f.col("recommendations.item").cast("array<double>").alias("all")
)
lists = lists.join(items_of(training, "seen"), "user").join(items_of(held, "label"), "user")
lists = lists.withColumn("unseen", f.array_except("all", "seen")).cache()
names = {"precision": "precisionAtK", "recall": "recallAtK", "map": "meanAveragePrecisionAtK", "ndcg": "ndcgAtK"}
result = {
    column: {
        name: RankingEvaluator(predictionCol=column, metricName=metric, k=10).evaluate(lists)
        for name, metric in names.items()
    }
    for column in ("all", "unseen")
}
result["rmse"] = RegressionEvaluator(labelCol="rating").evaluate(explicit.transform(held).dropna())
print(json.dumps(result))
