"""Jobs that train models from cached blocks, and use them. Their tasks are in `rateloom_tasks`, which explains them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from pyspark import RDD, Broadcast

from jvm import spark
from rateloom_tasks import neighbours, serving, training
from rateloom_tasks.kernels import Array, Record
from ratings import select_rows
from rdds import (
    broadcast,
    broadcast_for_view,
    cache,
    gather,
    held,
    hold_until_release,
    put_beside,
    release,
    run,
    scatter,
    shuffle,
)

# A solver that starts from the last iteration's factors makes a chain of RDDs, which Spark follows by recursion. After
# this many links the chain starts anew, from a copy on the driver.
LONGEST_CHAIN = 20


def measure_users(layout: Record, step: Record) -> int:
    return int(4 * step["items"]["stride"] * layout["starts"][-1])


def find_users_input(view: str, layout: Record) -> RDD[Any]:
    """The blocks, with the users' latest factors if the fit keeps those."""
    rdd: RDD[Any] = held[layout["view"]]
    return put_beside(rdd, held[view]["users"]) if view in held else rdd


def keep_users(view: str, layout: Record, step: Record) -> Broadcast[Any]:
    """Takes the users' step in a pass of its own, and caches their factors. Returns the step's broadcast."""
    links = held.get(view, {"links": 0})["links"]
    if links == LONGEST_CHAIN:
        copies = [[record] for record in gather(held[view]["users"], measure_users(layout, step))]
        release(view)
        held[view], links = {"users": scatter(copies)}, 0
    # Factors that are lost are computed again from the first step on, so the steps stay for as long as the chain does.
    scope = hold_until_release(view)
    shared = broadcast(step, scope)
    users = cache(run(find_users_input(view, layout), training.solve_users, layout, shared), scope)
    held[view] = {"users": users, "links": links + 1, "earlier": held.get(view, {}).get("users")}
    return shared


def solve_items(view: str, layout: Record, step: Record, goal: Record) -> Iterator[Array]:
    """Takes the users' step, and then solves the items. Yields the factors of each range of items."""
    ranges = len(goal["bounds"]) - 1
    with ExitStack() as scope:
        shared = keep_users(view, layout, step) if goal["keepsUsers"] else broadcast(step, scope)
        shares = run(find_users_input(view, layout), training.share_items, layout, shared, goal)
        if ranges == 1:
            # So few items are solved here sooner than another stage could start.
            yield from training.solve_items(step, goal, 0, gather(shares))
        else:
            solved = run(shuffle(shares, ranges), training.solve_items, shared, goal)
            yield from gather(solved, step["items"]["values"].nbytes)
    if view in held and held[view]["earlier"]:
        held[view]["earlier"].unpersist()


def solve_users(view: str, layout: Record, step: Record) -> Iterator[Array]:
    """Takes the users' last step. Yields the factors of each partition."""
    with ExitStack() as scope:
        users = run(find_users_input(view, layout), training.solve_users, layout, broadcast(step, scope))
        yield from (factors for _, factors in gather(users, measure_users(layout, step)))


def find_neighbours(layout: Record, search: Record) -> Iterator[Record]:
    ranges = len(search["bounds"]) - 1
    with ExitStack() as scope:
        shared = broadcast(search, scope)
        pieces = shuffle(
            run(held[layout["view"]], neighbours.cut_by_items, search["bounds"]), ranges * (ranges + 1) // 2
        )
        found = shuffle(run(pieces, neighbours.search_pair, layout, shared, is_indexed=False), ranges)
        yield from gather(run(found, neighbours.merge, shared, is_indexed=False), 8 * int(search["limits"].sum()))


def sum_errors(rows: Record, model: Record) -> Iterator[Record]:
    with ExitStack() as scope:
        yield from gather(run(select_rows(rows), serving.sum_errors, broadcast(model, scope), is_indexed=False))


def count_cold(rows: Record, model: Record) -> Iterator[Record]:
    with ExitStack() as scope:
        yield from gather(run(select_rows(rows), serving.count_cold, broadcast(model, scope), is_indexed=False))


def score_lists(layout: Record, rows: Record, test: Record) -> Iterator[Record]:
    with ExitStack() as scope:
        shared, blocks = broadcast(test, scope), held[layout["view"]]
        pairs = run(select_rows(rows), serving.route_relevant, layout, shared, is_indexed=False)
        scores = run(put_beside(blocks, shuffle(pairs, blocks.getNumPartitions())), serving.score_lists, layout, shared)
        yield from gather(scores, 8 * test["itemCount"] * len(test["models"]) * blocks.getNumPartitions())


def define_results(view: str, results: RDD[Any], types: list[str]) -> None:
    """Defines a view with the column `place`, which orders the rows, and then `c0`, `c1` and so on of these types."""
    names = [f"c{place}" for place in range(len(types))]
    schema = ", ".join(["first long", *(f"{name} array<{type}>" for name, type in zip(names, types))])
    lists = spark.createDataFrame(results, schema, verifySchema=False)
    rows = lists.selectExpr("first", f"posexplode(arrays_zip({', '.join(names)})) AS (place, row)")
    rows.selectExpr("first + place AS place", "row.*").createOrReplaceTempView(view)


def predict(view: str, rows: Record, model: Record, types: list[str]) -> None:
    define_results(view, run(select_rows(rows), serving.predict, broadcast_for_view(model, view)), types)


def recommend(view: str, layout: Record, model: Record, types: list[str]) -> None:
    shared = broadcast_for_view(model, view)
    define_results(view, run(held[layout["view"]], serving.recommend, layout, shared), types)


OPERATIONS = (solve_items, solve_users, find_neighbours, sum_errors, count_cold, score_lists, predict, recommend)
