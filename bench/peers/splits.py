"""Ratings to train on and ratings to score, as the matrices that the factorisers take."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import threadpool_info


class Split:
    def __init__(self, training_path: str, test_path: str) -> None:
        frame, self.test_frame = pd.read_csv(training_path), pd.read_csv(test_path)
        self.users, self.items = (pd.Index(np.unique(frame[side])) for side in ("user", "item"))
        self.training, self.test = self.matrix_of(frame), self.matrix_of(self.test_frame)
        parts = [part[self.is_known(part)] for part in (frame, self.test_frame)]
        # Of the training ratings and of the test's, in the order of their matrices.
        self.times = [part["time"].to_numpy() for part in parts] if "time" in frame else None

    def is_known(self, frame: pd.DataFrame) -> NDArray[np.bool_]:
        return np.asarray(frame["user"].isin(self.users) & frame["item"].isin(self.items))

    def matrix_of(self, frame: pd.DataFrame) -> sparse.coo_matrix:
        """Without the pairs whose user or item is not in the training data."""
        rows, columns = self.users.get_indexer(frame["user"]), self.items.get_indexer(frame["item"])
        known = self.is_known(frame)
        ratings = frame.get("rating", pd.Series(1, frame.index)).to_numpy(np.float32)[known]
        return sparse.coo_matrix((ratings, (rows[known], columns[known])), shape=(len(self.users), len(self.items)))

    def rmse(self, predictions: NDArray[np.float32]) -> float:
        """Predictions are held to the scale of the ratings, as rateloom's are."""
        clipped = np.clip(predictions.astype(np.float64).ravel(), self.training.data.min(), self.training.data.max())
        return float(np.sqrt(np.mean((clipped - self.test.data) ** 2)))

    def dots(self, by_user: NDArray[np.float32], by_item: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.asarray(np.einsum("ij,ij->i", by_user[self.test.row], by_item[self.test.col]))

    def ndcg(self, lists: NDArray[np.int32]) -> float:
        """At 10, over the known users who have a test pair. An item that is not in the training data is a miss."""
        wanted = self.test_frame.groupby("user").size().reindex(self.users, fill_value=0).to_numpy()
        gains = 1 / np.log2(np.arange(2, 12))
        hits = self.test.tocsr()[np.arange(len(self.users))[:, None], lists].toarray() != 0
        ideal = np.cumsum(gains)[np.minimum(wanted, 10) - 1]
        return float(np.mean((hits @ gains / ideal)[wanted > 0]))


def blas() -> str:
    found = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = {f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')})" for pool in found}
    return " and ".join(sorted(names))
