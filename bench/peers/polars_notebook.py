"""The questions of bench/questions/notebook.ts, each in the form that suits Polars best."""

import polars as pl
from polars_queries import Queries, item, mean, n, rating, time, user, year

USERS = [6, 1907, 30878, 387418, 1461435]
FILMS = [42, 571, 1905, 5317, 15124]


def with_totals(groups: pl.LazyFrame, key_sets: list[list[str]], sums: list[pl.Expr]) -> pl.LazyFrame:
    """Polars has no grouping sets, so the finest groups are added up again for each set of keys."""
    parts = [groups.group_by(keys).agg(sums) if keys else groups.select(sums) for keys in key_sets]
    return pl.concat(parts, how="diagonal")


def notebook_queries(ratings: pl.LazyFrame, movies: pl.LazyFrame, users: pl.LazyFrame, tags: pl.LazyFrame) -> Queries:
    released, key, count = pl.col("year"), pl.col("key"), pl.col("n").sum()
    harbour = movies.filter(pl.col("title").cast(pl.String).str.contains("Harbour", literal=True), released == 1999)
    old = ratings.join(movies.filter(released == 1972), on="item")
    tags_of_1990 = tags.join(movies.filter(released == 1990), on="item").with_columns(pl.col("tag").cast(pl.String))
    tag_pairs = tags_of_1990.join(tags_of_1990, on="item").filter(pl.col("tag") < pl.col("tag_right"))
    pairs = pl.LazyFrame(
        {
            "user": pl.Series([6 + index * 7919 % 2_649_423 for index in range(10_000)], dtype=pl.Int32),
            "item": pl.Series([1 + index * 31 % 17_770 for index in range(10_000)], dtype=pl.Int16),
        }
    )
    young = users.filter(pl.col("age") < 19, pl.col("gender") == "F", user < 100_000)
    cube = ["gender", "age", "rating"]
    # For each user and count of stars, the time of the last rating with more stars.
    last_better = (
        ratings.group_by(user, rating)
        .agg(last=time.max())
        .with_columns(pl.col("last").cum_max(reverse=True).shift(-1).over("user", order_by="rating"))
    )
    return {
        "pair-keys": lambda: ratings.select(pl.format("{}-{}", user, item).n_unique()),
        "make-urls": lambda: ratings.select(pl.format("https://example.org/u/{}/film/{}", user, item)),
        "cut-keys": lambda: ratings.group_by(pl.format("u{}:{}", user, item).str.to_uppercase().str.head(3)).agg(n),
        "parse-keys": lambda: (
            ratings.select(key=pl.format("{}/{}", user, item))
            .filter(key.str.contains("7/1", literal=True))
            .select(key.str.split("/").list.get(1).cast(pl.Int64).sum())
        ),
        "last-fifty": lambda: (
            ratings.filter(user % 10 == 0)
            .sort(user, time, item)
            .with_row_index()
            .rolling("index", period="50i", group_by="user")
            .agg(item)
            .drop("index")
        ),
        "histories": lambda: ratings.group_by(user).agg(item.sort_by(time, item)),
        "history-texts": lambda: ratings.group_by(user).agg(
            item.sort_by(time, item, descending=[True, False]).cast(pl.String).str.join(" ")
        ),
        "shared-films": lambda: ratings.join(
            ratings.group_by(item).agg(differ=user.min() != user.max()).filter("differ"), on="item", how="semi"
        ).select(n),
        "final-ratings": lambda: ratings.filter(time == time.max().over("user")).select(n),
        "later-and-better": lambda: (
            ratings.filter(item <= 300).join(last_better, on=["user", "rating"]).filter(pl.col("last") > time).select(n)
        ),
        "late-filters": lambda: (
            old.join(ratings.join(harbour, on="item", how="semi"), on="user").group_by("title").agg(n)
        ),
        "key-in-each-branch": lambda: (
            ratings.join(movies, on="item")
            .filter((released < 1975) & (rating == 5) | (released > 2003) & (rating == 1))
            .select(n)
        ),
        "five-commas": lambda: (
            ratings.join(tag_pairs, on="item")
            .join(users.filter(pl.col("age") < 25), on="user")
            .group_by("occupation")
            .agg(n)
        ),
        "listed-pairs": lambda: ratings.join(pairs, on=["user", "item"], how="semi").select(n),
        "five-users": lambda: ratings.filter(user.is_in(USERS)),
        "five-films": lambda: ratings.filter(item.is_in(FILMS)).group_by(item).agg(mean),
        "few-users-left": lambda: young.join(ratings, on="user", how="left").group_by(user).agg(item.count()),
        "subtotals": lambda: with_totals(ratings.group_by(year, rating).agg(n), [["y", "rating"], ["y"], []], [count]),
        "every-total": lambda: with_totals(
            ratings.join(users, on="user").group_by(cube).agg(n, item.cast(pl.Int64).sum()),
            [[name for place, name in enumerate(cube) if not left_out >> place & 1] for left_out in range(8)],
            [count, item.sum() / count],
        ).select(*cube, "n", item),
        "trend-by-film": lambda: (
            ratings.group_by(item).agg(1e6 * pl.cov(rating, user) / user.var(), n).filter(pl.col("n") > 9)
        ),
    }
