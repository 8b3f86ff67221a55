"""What myFM learns from beside the ratings, in the relation blocks that it is quickest with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from myfm import RelationBlock
from scipy import sparse
from splits import Split

SECONDS_PER_DAY = 86_400


def one_hot(values: pd.Series) -> sparse.csr_matrix:
    return sparse.csr_matrix(pd.get_dummies(values, dummy_na=True).to_numpy(np.float64))


def normalised(matrix: sparse.spmatrix) -> sparse.csr_matrix:
    """Each row's entries become 1 over the root of their count."""
    pattern = sparse.csr_matrix(matrix != 0, dtype=np.float64)
    return sparse.csr_matrix(sparse.diags(np.maximum(pattern.getnnz(axis=1), 1) ** -0.5) @ pattern)


def user_features(path: str, ids: pd.Index) -> list[sparse.csr_matrix]:
    users = pd.read_csv(path, dtype={"zip": str}).set_index("user").reindex(ids)
    return [
        one_hot(column) for column in (users["age"] // 5, users["gender"], users["occupation"], users["zip"].str[0])
    ]


def item_features(path: str, ids: pd.Index) -> list[sparse.csr_matrix]:
    items = pd.read_csv(path).set_index("item").reindex(ids)
    return [one_hot(items["year"] // 5), normalised(sparse.csr_matrix(items["genres"].str.get_dummies("|").to_numpy()))]


@dataclass
class Inputs:
    """The main table has the day of each rating, if there are times. The blocks have all the rest."""

    main: sparse.csr_matrix | None
    blocks: list[RelationBlock]


def inputs_of(split: Split, tables: list[str]) -> tuple[Inputs, Inputs, list[int]]:
    """Those of training and of the test, and the sizes of their groups. `tables` are of users and of items."""
    users = [sparse.identity(len(split.users), format="csr"), normalised(split.training)]
    items = [sparse.identity(len(split.items), format="csr"), normalised(split.training.T)]
    if tables:
        users += user_features(tables[0], split.users)
        items += item_features(tables[1], split.items)
    times = split.times if tables else None
    days = None if times is None else one_hot(pd.Series(np.concatenate(times) // SECONDS_PER_DAY))

    def inputs(pairs: sparse.coo_matrix, first: int) -> Inputs:
        sides = [(pairs.row, users), (pairs.col, items)]
        blocks = [RelationBlock(rows, sparse.hstack(parts, format="csr")) for rows, parts in sides]
        return Inputs(None if days is None else days[first : first + pairs.nnz], blocks)

    groups = [part.shape[1] for part in ([] if days is None else [days]) + users + items]
    return inputs(split.training, 0), inputs(split.test, split.training.nnz), groups
