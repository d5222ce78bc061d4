"""How a job is timed, and the row that reports it."""

import gc
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Row:
    """One of our measurements beside another. `other` is None when the peer is absent.

    The ratio is ours / other under an `at_most` target, and other / ours under an `at_least` target.
    """

    job: str
    against: str
    ours: float
    other: float | None
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class Memory:
    """The peak resident memory of a whole process that does one job, in GB."""

    job: str
    peak: float
    at_most: float | None = None


def side_by_side(*jobs: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The best time of each job in seconds. The jobs take turns, so that a slow spell hits them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for position, job in enumerate(jobs):
            gc.collect()
            start = time.perf_counter()
            job()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def peak_memory(job: Callable[..., Any], *arguments: Any) -> float:
    """The peak resident GB of a fresh process that calls the module-level function `job`."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_read_peak, job, *arguments).result()


def _run_and_read_peak(job: Callable[..., Any], *arguments: Any) -> float:
    job(*arguments)
    # getrusage would carry the parent's peak over into the child.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) * 1024 / 1e9
