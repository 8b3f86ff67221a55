"""Times the implicit package. It gets its input in memory, as CSR."""

import itertools
import os
from statistics import median

import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from numpy.typing import NDArray
from scipy import sparse
from splits import Split, blas
from threadpoolctl import threadpool_limits
from timing import read_request, report, time_runs

request = read_request()
workload, threads, runs = request["workload"], request["threads"], request["runs"]
paths = [path for path in request["files"].values() if path.endswith(".csv")]
whole = Split(paths[0], paths[-1])
# Its authors advise one BLAS thread under its own threads.
threadpool_limits(1, "blas")


def confidence_of(split: Split, alpha: float) -> sparse.csr_matrix:
    confidence = split.training.tocsr()
    confidence.data = 1 + alpha * confidence.data
    return confidence


def fit(confidence: sparse.csr_matrix, **settings: float) -> AlternatingLeastSquares:
    model = AlternatingLeastSquares(num_threads=threads, random_state=0, **settings)
    model.fit(confidence, show_progress=False)
    return model


def lists(model: AlternatingLeastSquares, seen: sparse.csr_matrix) -> NDArray[np.int32]:
    return np.asarray(model.recommend(np.arange(seen.shape[0]), seen, N=10)[0])


def run_defaults() -> None:
    pairs = whole.training.tocsr()
    seconds, model = time_runs(runs, lambda: fit(pairs))
    report(seconds, {"ndcg": whole.ndcg(lists(model, pairs))}, "implicit", f"its defaults, {blas()}")


def run_top_n() -> None:
    """From rateloom's factors. The ids are left for rateloom to compare."""
    factors = np.fromfile(request["files"]["factors"], np.float32).reshape(-1, 64)
    model = AlternatingLeastSquares(64, num_threads=threads)
    model.user_factors, model.item_factors = factors[: len(whole.users)], factors[len(whole.users) :]
    seen, trials = whole.training.tocsr(), []
    for blas_threads in (1, threads):
        threadpool_limits(blas_threads, "blas")
        trials.append(time_runs(runs, lambda: lists(model, seen)))
    seconds, found = min(trials, key=lambda trial: median(trial[0]))
    whole.items.to_numpy(np.int32)[found].tofile(os.environ["FROM_PEER"])
    report(seconds, {"rows": found.size}, "implicit", f"f32, one batch, {blas()}")


def run_searched() -> None:
    validation = Split(paths[1], paths[2])

    def score(settings: tuple[int, int]) -> float:
        confidence = confidence_of(validation, settings[0])
        model = fit(confidence, factors=64, iterations=10, regularization=settings[1])
        return validation.ndcg(lists(model, confidence))

    alpha, penalty = max(itertools.product((1, 4, 16, 32, 64), (10, 30, 100, 300, 1000)), key=score)
    confidence = confidence_of(whole, alpha)
    seconds, model = time_runs(runs, lambda: fit(confidence, factors=64, iterations=10, regularization=penalty))
    settings = f"f32, CG, alpha {alpha}, regularization {penalty}, {blas()}"
    report(seconds, {"ndcg": whole.ndcg(lists(model, confidence))}, "implicit", settings)


def run_to_loss() -> None:
    """The answer is the sum that both trainers minimise, without its penalty."""
    confidence, training = confidence_of(whole, 1), whole.training
    seconds, model = time_runs(runs, lambda: fit(confidence, factors=int(workload.split("-")[1]), iterations=10))
    by_user, by_item = model.user_factors.astype(np.float64), model.item_factors.astype(np.float64)
    scores = sum(by_user[training.row, k] * by_item[training.col, k] for k in range(by_user.shape[1]))
    as_if_unrated = np.sum((by_user.T @ by_user) * (by_item.T @ by_item))
    loss = float(as_if_unrated + np.sum((1 + training.data) * (1 - scores) ** 2 - scores**2))
    report(seconds, {"loss": loss}, "implicit", f"f32, CG, {blas()}")


if workload.startswith("auto"):
    run_defaults()
elif workload == "top-n":
    run_top_n()
elif len(paths) == 4:
    run_searched()
else:
    run_to_loss()
