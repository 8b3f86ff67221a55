"""Trains with MLlib's ALS."""

from __future__ import annotations

import re

from jvm import Jvm, context, spark
from rdds import hold_until_release


def list_cached_rdds() -> dict[int, Jvm]:
    return {int(rdd.id()): rdd for rdd in Jvm(context._jsc).getPersistentRDDs().values()}


def factorise(
    view: str,
    rank: int,
    iterations: int,
    penalty: float,
    alpha: float | None,
    nonnegative: bool,
    seed: int,
    checkpoints: str | None,
) -> None:
    """Trains on the view's columns u, i and rating. The factors become the views VIEW_user and VIEW_item.

    `penalty` is lambda, an `alpha` makes the feedback implicit, and `checkpoints` is a folder that all executors share.
    """
    from pyspark.ml.recommendation import ALS

    if checkpoints:
        context.setCheckpointDir(checkpoints)
    als = ALS(
        userCol="u", itemCol="i", rank=rank, maxIter=iterations, regParam=penalty, nonnegative=nonnegative, seed=seed
    )
    if alpha is not None:
        als.setImplicitPrefs(True).setAlpha(alpha)
    earlier = list_cached_rdds()
    try:
        model = als.setNumBlocks(max(4, context.defaultParallelism)).fit(spark.table(view))
    finally:
        # Record what MLlib cached, so that `drop` frees it. After a failure that includes its blocks of ratings.
        added = (rdd for number, rdd in list_cached_rdds().items() if number not in earlier)
        for rdd in added:
            if re.match(r"(user|item)(Factors|InBlocks|OutBlocks)", str(rdd.name())):
                hold_until_release(view).callback(rdd.unpersist, False)
    for name, factors in ((f"{view}_user", model.userFactors), (f"{view}_item", model.itemFactors)):
        factors.createOrReplaceTempView(name)
        hold_until_release(view).callback(spark.catalog.dropTempView, name)
