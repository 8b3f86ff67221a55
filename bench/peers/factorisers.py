"""Times cmfrec, implicit, myFM or LIBMF. Each gets its input in memory, in the form that it likes best."""

import math
import sys
from statistics import median

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits
from timing import read_request, report, time_runs

request = read_request()
workload, threads, runs = request["workload"], request["threads"], request["runs"]
frames = [pd.read_csv(path) for path in request["files"].values()]
users, items = (pd.Index(np.unique(frames[0][side])) for side in ("user", "item"))


def matrix_of(frame: pd.DataFrame) -> sparse.coo_matrix:
    """Without the pairs whose user or item is not in the training data."""
    rows, columns = users.get_indexer(frame["user"]), items.get_indexer(frame["item"])
    known = (rows >= 0) & (columns >= 0)
    ratings = frame.get("rating", pd.Series(1, frame.index)).to_numpy(np.float32)[known]
    return sparse.coo_matrix((ratings, (rows[known], columns[known])), shape=(len(users), len(items)))


training, test = matrix_of(frames[0]), matrix_of(frames[-1])


def rmse(predictions: NDArray[np.float32]) -> float:
    return float(np.sqrt(np.mean((predictions.astype(np.float64).ravel() - test.data) ** 2)))


def blas() -> str:
    found = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return " and ".join(
        sorted({f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')})" for pool in found})
    )


def run_cmfrec() -> None:
    from cmfrec import CMF

    def trial(use_cg: bool) -> tuple[list[float], CMF, str]:
        rank = int(workload.split("-")[1])
        model = CMF(
            k=rank,
            lambda_=0.04,
            scale_lam=True,
            niter=10,
            use_float=True,
            nthreads=threads,
            verbose=False,
            use_cg=use_cg,
            finalize_chol=False,
            precompute_for_predictions=False,
        )
        return (*time_runs(min(runs, 2 if use_cg else 1), lambda: model.fit(training)), "CG" if use_cg else "Cholesky")

    seconds, model, solver = min(trial(True), trial(False), key=lambda found: median(found[0]))
    biases = model.glob_mean_ + model.user_bias_[test.row] + model.item_bias_[test.col]
    answer = {"rmse": rmse(np.clip(biases + np.einsum("ij,ij->i", model.A_[test.row], model.B_[test.col]), 1, 5))}
    report(seconds, answer, "cmfrec", f"with biases, f32, -march=native, {solver} (the faster), {blas()}")


def implicit_loss(by_user: NDArray[np.float64], by_item: NDArray[np.float64]) -> float:
    """The sum that both trainers minimise, without its penalty."""
    scores = sum(by_user[training.row, k] * by_item[training.col, k] for k in range(by_user.shape[1]))
    as_if_unrated = np.sum((by_user.T @ by_user) * (by_item.T @ by_item))
    return float(as_if_unrated + np.sum((1 + training.data) * (1 - scores) ** 2 - scores**2))


def ndcg(lists: NDArray[np.int32]) -> float:
    """At 10, over the known users who have a test pair. An item that is not in the training data is a miss."""
    wanted = frames[-1].groupby("user").size().reindex(users, fill_value=0).to_numpy()
    gains = 1 / np.log2(np.arange(2, 12))
    hits = test.tocsr()[np.arange(len(users))[:, None], lists].toarray() != 0
    ideal = np.cumsum(gains)[np.minimum(wanted, 10) - 1]
    return float(np.mean((hits @ gains / ideal)[wanted > 0]))


def run_implicit() -> None:
    from implicit.cpu.als import AlternatingLeastSquares

    # Its authors advise one BLAS thread under its own threads.
    threadpool_limits(1, "blas")
    confidence = training.tocsr()
    confidence.data += 1

    def fit(rank: int, iterations: int) -> AlternatingLeastSquares:
        model = AlternatingLeastSquares(rank, iterations=iterations, num_threads=threads, random_state=0)
        model.fit(confidence, show_progress=False)
        return model

    def lists(model: AlternatingLeastSquares) -> NDArray[np.int32]:
        return np.asarray(model.recommend(np.arange(len(users)), confidence, N=10)[0])

    def fit_defaults(pairs: sparse.csr_matrix) -> AlternatingLeastSquares:
        model = AlternatingLeastSquares(num_threads=threads, random_state=0)
        model.fit(pairs, show_progress=False)
        return model

    if workload.startswith("auto"):
        pairs = training.tocsr()
        seconds, model = time_runs(runs, lambda: fit_defaults(pairs))
        return report(seconds, {"ndcg": ndcg(lists(model))}, "implicit", f"its defaults, given CSR, {blas()}")
    if workload == "top-n":
        model, trials = fit(64, 3), []
        for blas_threads in (1, threads):
            threadpool_limits(blas_threads, "blas")
            trials.append(time_runs(runs, lambda: lists(model)))
        seconds, found = min(trials, key=lambda trial: median(trial[0]))
        return report(seconds, {"rows": found.size}, "implicit", f"f32, one batch, {blas()}")
    seconds, model = time_runs(runs, lambda: fit(int(workload.split("-")[1]), 10))
    loss = implicit_loss(model.user_factors.astype(np.float64), model.item_factors.astype(np.float64))
    report(seconds, {"loss": loss}, "implicit", f"f32, CG, given CSR, {blas()}")


def run_myfm() -> None:
    from myfm import MyFMRegressor

    def one_hot(matrix: sparse.coo_matrix) -> sparse.csr_matrix:
        columns = np.column_stack([matrix.row, matrix.col + len(users)]).ravel()
        shape = (matrix.nnz, len(users) + len(items))
        return sparse.csr_matrix((np.ones(columns.size), columns, np.arange(0, columns.size + 1, 2)), shape=shape)

    features, test_features, iterations = one_hot(training), one_hot(test), 30

    def fit() -> MyFMRegressor:
        model = MyFMRegressor(rank=14, random_seed=0)
        model.fit(
            features,
            training.data,
            n_iter=iterations,
            n_kept_samples=math.ceil(0.8 * iterations),
            group_shapes=[len(users), len(items)],
        )
        return model

    while True:
        seconds, model = time_runs(1, fit)
        error = rmse(np.clip(model.predict(test_features), 1, 5))
        if error <= 0.845 or iterations > 300:
            return report(seconds, {"rmse": error}, "myfm", f"rank 14, {iterations} iterations; it has one thread")
        iterations = math.ceil(1.15 * iterations)


def run_libmf() -> None:
    from libmf.mf import MF

    triples = np.column_stack([training.row, training.col, training.data]).astype(np.float32)

    def fit() -> MF:
        model = MF(
            k=10, nr_threads=threads, nr_iters=20, lambda_p1=0, lambda_q1=0, lambda_p2=0.03, lambda_q2=0.03, quiet=True
        )
        model.fit(triples)
        return model

    seconds, model = time_runs(runs, fit)
    answer = {"rmse": rmse(np.einsum("ij,ij->i", model.p_factors()[test.row], model.q_factors()[test.col]))}
    report(seconds, answer, "libmf", "rank 10, its default 20 epochs, lambda 0.03, -march=native")


{"cmfrec": run_cmfrec, "implicit": run_implicit, "myfm": run_myfm, "libmf": run_libmf}[sys.argv[1]]()
