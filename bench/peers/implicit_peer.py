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
from timing import median_of_calls, read_request, report, time_runs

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


def with_our_factors() -> AlternatingLeastSquares:
    factors = np.fromfile(request["files"]["factors"], np.float32).reshape(-1, 64)
    model = AlternatingLeastSquares(64, num_threads=threads)
    model.user_factors, model.item_factors = factors[: len(whole.users)], factors[len(whole.users) :]
    return model


def run_requests() -> None:
    """The calls of bench/workloads/serving.ts. Each user's row of ratings is cut out beforehand."""
    model, seen, calls = with_our_factors(), whole.training.tocsr(), 2000
    count = len(whole.items if workload == "one-similar" else whole.users)
    picks = [call * count // calls for call in range(calls)]
    histories = [] if workload == "one-similar" else [seen[user] for user in picks]

    def ask(call: int) -> NDArray[np.int32]:
        if histories:
            return np.asarray(model.recommend(picks[call], histories[call], N=10)[0])
        return np.asarray(model.similar_items(picks[call], N=11)[0])

    trials = []
    for blas_threads, own_threads in itertools.product((1, threads), repeat=2):
        threadpool_limits(blas_threads, "blas")
        model.num_threads = own_threads
        medians = [median_of_calls(calls, ask) for _ in range(runs + 1)][1:]
        trials.append((medians, f"{blas_threads} BLAS and {own_threads} own threads (the fastest)"))
    seconds, settings = min(trials, key=lambda trial: median(trial[0]))
    # It lists an item among those that are like it.
    found = [[row for row in ask(call) if histories or row != picks[call]][:10] for call in range(calls)]
    whole.items.to_numpy(np.int32)[np.array(found)].tofile(os.environ["FROM_PEER"])
    report(seconds, {}, "implicit", f"f32, {settings}, {blas()}")


def run_top_n() -> None:
    """The ids are left for rateloom to compare."""
    model = with_our_factors()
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
elif workload.startswith("one-"):
    run_requests()
elif workload == "top-n":
    run_top_n()
elif len(paths) == 4:
    run_searched()
else:
    run_to_loss()
