"""Times cmfrec, myFM or LIBMF. Each gets its input in memory, in the form that it likes best."""

import math
import sys
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from scipy import sparse
from splits import Split, blas
from timing import read_request, report, time_runs

# What is timed. It gives a function that scores the model, which is not.
Fit = Callable[[], Callable[[], float]]

request = read_request()
workload, threads, runs = request["workload"], request["threads"], request["runs"]
tables = [path for name, path in request["files"].items() if name.endswith(("-users", "-items"))]
paths = [path for path in request["files"].values() if path not in tables]
whole = Split(paths[0], paths[-1])


def run_cmfrec() -> None:
    from cmfrec import CMF

    def trial(use_cg: bool) -> tuple[list[float], CMF, str]:
        model = CMF(
            k=int(workload.split("-")[1]),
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
        timed = time_runs(min(runs, 2 if use_cg else 1), lambda: model.fit(whole.training))
        return (*timed, "CG" if use_cg else "Cholesky")

    seconds, model, solver = min(trial(True), trial(False), key=lambda found: median(found[0]))
    biases = model.glob_mean_ + model.user_bias_[whole.test.row] + model.item_bias_[whole.test.col]
    answer = {"rmse": whole.rmse(biases + whole.dots(model.A_, model.B_))}
    report(seconds, answer, "cmfrec", f"with biases, f32, -march=native, {solver} (the faster), {blas()}")


def run_searched(package: str, about: str, grid: dict[str, Callable[[Split], Fit]], timed_runs: int) -> None:
    """The goal is half a percent above the best validation error. The grid starts with the quickest settings."""
    validation = Split(paths[1], paths[2])
    errors = {name: prepare(validation)()() for name, prepare in grid.items()}
    goal = 1.005 * min(errors.values())
    chosen = next(name for name, error in errors.items() if error <= goal)
    seconds, score = time_runs(timed_runs, grid[chosen](whole))
    report(seconds, {"rmse": score(), "goal": goal}, package, f"{about}, {chosen}")


def myfm_fit(iterations: int, split: Split) -> Fit:
    from myfm import MyFMRegressor

    groups = [len(split.users), len(split.items)]

    def one_hot(matrix: sparse.coo_matrix) -> sparse.csr_matrix:
        columns = np.column_stack([matrix.row, matrix.col + groups[0]]).ravel()
        offsets = np.arange(0, columns.size + 1, 2)
        return sparse.csr_matrix((np.ones(columns.size), columns, offsets), shape=(matrix.nnz, sum(groups)))

    features = one_hot(split.training)

    def fit() -> Callable[[], float]:
        model = MyFMRegressor(rank=14, random_seed=0)
        kept = math.ceil(0.8 * iterations)
        model.fit(features, split.training.data, n_iter=iterations, n_kept_samples=kept, group_shapes=groups)
        return lambda: split.rmse(model.predict(one_hot(split.test)))

    return fit


def informed_myfm_fit(rank: int, iterations: int, split: Split) -> Fit:
    from myfm import MyFMRegressor
    from myfm_inputs import inputs_of

    training, test, groups = inputs_of(split, tables)

    def fit() -> Callable[[], float]:
        model = MyFMRegressor(rank=rank, random_seed=0)
        model.fit(
            training.main,
            split.training.data,
            X_rel=training.blocks,
            n_iter=iterations,
            n_kept_samples=math.ceil(0.8 * iterations),
            group_shapes=groups,
        )
        return lambda: split.rmse(model.predict(test.main, test.blocks))

    return fit


def run_informed_myfm() -> None:
    rank, counts = (14, (24, 36, 54, 80)) if "ml-1m" in workload else (10, (24, 36, 54, 80, 120, 200))
    grid: dict[str, Callable[[Split], Fit]] = {f"{n} iterations": partial(informed_myfm_fit, rank, n) for n in counts}
    run_searched("myfm", f"rank {rank}, relation blocks, one thread", grid, 1 if "ml-1m" in workload else runs)


def libmf_fit(epochs: int, penalty: float, split: Split) -> Fit:
    from libmf.mf import MF

    triples = np.column_stack([split.training.row, split.training.col, split.training.data]).astype(np.float32)
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": penalty, "lambda_q2": penalty}

    def fit() -> Callable[[], float]:
        model = MF(k=10, nr_threads=threads, nr_iters=epochs, quiet=True, **penalties)
        model.fit(triples)
        return lambda: split.rmse(split.dots(model.p_factors(), model.q_factors()))

    return fit


if sys.argv[1] == "cmfrec":
    run_cmfrec()
elif sys.argv[1] == "myfm" and workload != "bayes":
    run_informed_myfm()
elif sys.argv[1] == "myfm":
    run_searched("myfm", "rank 14, one thread", {f"{n} iterations": partial(myfm_fit, n) for n in (24, 36, 54)}, 1)
else:
    pairs = [(epochs, penalty) for epochs in (4, 6, 8, 11, 16, 24) for penalty in (0.01, 0.03, 0.06)]
    run_searched(
        "libmf",
        "rank 10, -march=native",
        {f"{epochs} epochs, lambda {penalty}": partial(libmf_fit, epochs, penalty) for epochs, penalty in pairs},
        runs,
    )
