"""The protocol of bench/protocol.ts, for peers in Python."""

import json
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from statistics import median
from typing import TypedDict, TypeVar, cast

Answer = dict[str, float]
Result = TypeVar("Result")


class Request(TypedDict):
    workload: str
    threads: int
    files: dict[str, str]
    runs: int


def read_request() -> Request:
    return cast(Request, json.loads(sys.argv[-1]))


def time_runs(runs: int, run: Callable[[], Result]) -> tuple[list[float], Result]:
    """A first run is left out, unless it is the only one."""
    seconds = []
    for _ in range(runs + (runs > 1)):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return seconds[-runs:], result


def median_of_calls(calls: int, call: Callable[[int], object]) -> float:
    seconds = []
    for number in range(calls):
        start = time.perf_counter()
        call(number)
        seconds.append(time.perf_counter() - start)
    return median(seconds)


def report(seconds: list[float], answer: Answer, package: str, settings: str) -> None:
    print(json.dumps({"seconds": seconds, "answer": answer, "settings": f"{package} {version(package)}, {settings}"}))
