"""The questions of bench/questions, as Polars' own expressions."""

from collections.abc import Callable
from datetime import date

import polars as pl

FILM = 42
USER = 30878
item, user, rating, time = (pl.col(name) for name in ("item", "user", "rating", "time"))
year = time.dt.year().alias("y")
mean = rating.mean().alias("mean")
n = pl.len().alias("n")

Queries = dict[str, Callable[[], pl.LazyFrame]]


def first_of_each(frame: pl.LazyFrame, key: str, order: dict[str, bool], count: int) -> pl.LazyFrame:
    """`order` says of each key whether it descends."""
    columns = frame.collect_schema().names()
    best = pl.exclude(key).sort_by(list(order), descending=list(order.values())).head(count)
    return frame.group_by(key).agg(best).explode([own for own in columns if own != key]).select(columns)


def ratings_queries(ratings: pl.LazyFrame, movies: pl.LazyFrame, users: pl.LazyFrame, tags: pl.LazyFrame) -> Queries:
    rated = ratings.join(movies, on="item")
    genres = movies.select(item, "title", genre=pl.col("genres").cast(pl.String).str.split("|")).explode("genre")
    in_genres = ratings.join(genres.with_columns(pl.col("genre").cast(pl.Categorical)), on="item")
    some = ratings.filter(item <= 300)
    fans = ratings.filter(item == FILM, rating == 5)
    previous = rating.shift().over("user", order_by=["time", "item"])
    trend = rating.rolling_mean(100, min_samples=1).over("item", order_by=["time", "user"])
    return {
        "latest-ten": lambda: ratings.sort("time", "user", "item", descending=[True, False, False]).head(10),
        "best-films": lambda: (
            rated.group_by("title")
            .agg(mean, n)
            .filter(pl.col("n") >= 500)
            .sort("mean", "title", descending=[True, False])
            .head(20)
        ),
        "keenest-users": lambda: ratings.group_by(user).agg(n).sort("n", "user", descending=[True, False]).head(100),
        "one-film": lambda: ratings.filter(item == FILM),
        "one-user": lambda: rated.filter(user == USER).select("title", rating, time).sort("time", "title"),
        "one-month": lambda: ratings.filter(time.is_between(date(2004, 3, 1), date(2004, 3, 31)), rating >= 4),
        "by-month": lambda: ratings.group_by(year, m=time.dt.month()).agg(n, mean),
        "by-weekday": lambda: ratings.group_by(time.dt.weekday()).agg(mean).with_columns(time % 7 + 1),
        "by-film-and-year": lambda: ratings.group_by(item, year).agg(mean),
        "distinct-by-year": lambda: ratings.group_by(year).agg(user.n_unique(), item.n_unique()),
        "distinct-fans": lambda: ratings.filter(rating == 5).select(user.n_unique()),
        "active-days": lambda: ratings.group_by(user).agg(time.n_unique()),
        "by-user-and-day": lambda: ratings.group_by(user, time).agg(n, mean),
        "by-film-and-day": lambda: ratings.group_by(item, time).agg(n),
        "by-user-year-stars": lambda: ratings.group_by(user, year, rating).agg(n),
        "co-ratings": lambda: (
            some.join(some, on="user")
            .filter(item < pl.col("item_right"))
            .group_by(item, "item_right")
            .agg(n, (rating * pl.col("rating_right")).mean())
        ),
        "also-liked": lambda: (
            ratings.filter(rating >= 4)
            .join(fans, on="user", how="semi")
            .group_by(item)
            .agg(n)
            .sort("n", "item", descending=[True, False])
            .head(20)
        ),
        "like-minded": lambda: (
            ratings.filter(user != USER)
            .join(ratings.filter(user == USER), on="item")
            .group_by(user)
            .agg(n, (rating - pl.col("rating_right")).abs().mean())
        ),
        "above-film-mean": lambda: (
            ratings.join(ratings.group_by(item).agg(mean), on="item").filter(rating > pl.col("mean")).select(n)
        ),
        "less-user-mean": lambda: (
            ratings.join(ratings.group_by(user).agg(mean), on="user")
            .group_by(item)
            .agg((rating - pl.col("mean")).mean())
        ),
        "never-five": lambda: users.join(ratings.filter(rating == 5), on="user", how="anti").select(n),
        "median-by-film": lambda: ratings.group_by(item).agg(rating.median()),
        "median-by-user": lambda: ratings.group_by(user).agg(rating.median()),
        "median-activity": lambda: ratings.group_by(year, user).agg(n).group_by("y").agg(pl.col("n").median()),
        "best-of-each-genre": lambda: first_of_each(
            in_genres.group_by("genre", "title").agg(mean, n).filter(pl.col("n") >= 100).drop("n"),
            "genre",
            {"mean": True, "title": False},
            3,
        ),
        "each-users-best": lambda: first_of_each(ratings, "user", {"rating": True, "time": True, "item": False}, 3),
        "first-raters": lambda: first_of_each(ratings, "item", {"time": False, "user": False}, 10),
        "last-rating": lambda: first_of_each(ratings, "user", {"time": True, "item": True}, 1),
        "user-profiles": lambda: ratings.group_by(user).agg(rating.std(), first=time.min(), last=time.max()),
        "running-mean": lambda: ratings.select(item, user, trend),
        "change-of-mind": lambda: (
            ratings.with_columns(change=(rating - previous).abs()).group_by(rating).agg(pl.col("change").mean())
        ),
        "sort-by-user": lambda: ratings.sort(user, time, item),
        "sort-by-stars": lambda: ratings.sort(rating, time, item, user, descending=[True, True, False, False]),
        "by-genre": lambda: in_genres.group_by("genre").agg(n, mean),
        "by-tag": lambda: ratings.join(tags, on="item").group_by("tag").agg(item.n_unique(), mean),
        "by-occupation": lambda: (
            rated.join(users, on="user").group_by("occupation", "gender", pl.col("year") // 10 * 10).agg(mean)
        ),
        "title-search": lambda: (
            rated.filter(pl.col("title").cast(pl.String).str.contains("Harbour", literal=True), rating <= 2)
            .group_by("title")
            .agg(n)
        ),
        "love-and-hate": lambda: ratings.group_by(item).agg(love=(rating == 5).sum(), hate=(rating == 1).sum()),
        "years-since-release": lambda: rated.group_by(year - pl.col("year")).agg(n, rating.std()),
    }


def group_queries(x: pl.LazyFrame) -> Queries:
    return {
        "group-1": lambda: x.group_by("id1").agg(pl.sum("v1")),
        "group-2": lambda: x.group_by("id1", "id2").agg(pl.sum("v1")),
        "group-3": lambda: x.group_by("id3").agg(pl.sum("v1"), pl.mean("v3")),
        "group-4": lambda: x.group_by("id4").agg(pl.mean("v1", "v2", "v3")),
        "group-5": lambda: x.group_by("id6").agg(pl.sum("v1", "v2", "v3")),
        "group-6": lambda: x.group_by("id4", "id5").agg(middle=pl.median("v3"), spread=pl.std("v3")),
        "group-7": lambda: x.group_by("id3").agg(pl.max("v1") - pl.min("v2")),
        "group-8": lambda: x.group_by("id6").agg(pl.col("v3").top_k(2)).explode("v3"),
        "group-9": lambda: x.group_by("id2", "id4").agg(pl.corr("v1", "v2") ** 2),
        "group-10": lambda: x.group_by("id1", "id2", "id3", "id4", "id5", "id6").agg(pl.sum("v3"), n),
    }


def join_queries(x: pl.LazyFrame, small: pl.LazyFrame, medium: pl.LazyFrame, big: pl.LazyFrame) -> Queries:
    return {
        "join-1": lambda: x.join(small, on="id1"),
        "join-2": lambda: x.join(medium, on="id2"),
        "join-3": lambda: x.join(medium, on="id2", how="left"),
        "join-4": lambda: x.join(medium, on="id5"),
        "join-5": lambda: x.join(big.drop("id6"), on="id3"),
    }


def file_query(path: str) -> pl.LazyFrame:
    if path.endswith(".parquet"):
        return pl.scan_parquet(path).group_by(item, year).agg(rating.cast(pl.Float64).mean())
    schema = {"item": pl.Int16, "user": pl.Int32, "rating": pl.Int8, "time": pl.String}
    rows = pl.scan_ndjson(path, schema=schema) if path.endswith(".jsonl") else pl.scan_csv(path, schema=schema)
    return rows.group_by(item).agg(mean)
