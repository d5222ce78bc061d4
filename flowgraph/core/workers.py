"""Run independent jobs here, on other cores or on a cluster, through joblib."""

import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController, threadpool_limits

from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import InputError
from flowgraph.core.progress import progress_bar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def count_workers(n_jobs: int | None) -> int:
    """How many workers `n_jobs` stands for. None is one, or what an enclosing `joblib.parallel_config` says."""
    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for one on every core, not {n_jobs!r}.")
    # Nobody can have configured joblib without importing it, and the import takes longer than most tests.
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return 1
    import joblib

    return int(joblib.effective_n_jobs(n_jobs))


def run_jobs(
    function: Callable[[Item], Outcome], items: Iterable[Item], *, n_jobs: int | None, description: str, total: int
) -> list[Outcome]:
    """`[function(item) for item in items]`, with a progress bar that counts to `total`.

    Items are drawn only as workers become free. A warning given in another process does not reach the user, so
    callers check their input before they come here.
    """
    workers = count_workers(n_jobs)
    if total <= 1:
        return [function(item) for item in items]
    outcomes = (function(item) for item in items) if workers == 1 else _in_parallel(function, items, workers)
    results = []
    # Closing the generator is what stops the workers when Ctrl-C lands in this loop.
    with closing(outcomes), progress_bar(total, description, "job") as bar:
        for outcome in outcomes:
            results.append(outcome)
            bar.update()
    return results


@contextmanager
def one_blas_thread() -> Generator[None]:
    """For work on many small matrices, which gain nothing from threads.

    numpy and scipy each bring a BLAS whose idle threads spin and hold up the other's, which makes it far slower.
    """
    # Of calls that overlap in several threads, only the first has a number to put back.
    threaded = [(pool, count) for pool in _blas_pools() if (count := pool.num_threads) > 1]
    try:
        for pool, _ in threaded:
            pool.set_num_threads(1)
        yield
    finally:
        for pool, count in threaded:
            pool.set_num_threads(count)


@cache
def _blas_pools() -> list[LibController]:
    """Finding the libraries takes as long as a small fit, so it is done once, when both are loaded."""
    import scipy.linalg  # noqa: F401

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _in_parallel(function: Callable[[Item], Outcome], items: Iterable[Item], workers: int) -> Generator[Outcome]:
    import joblib

    # joblib and Dask cap the BLAS threads of the processes they start, but not of threads in this one.
    backend, _ = joblib.parallel.get_active_backend()
    in_threads = getattr(backend, "uses_threads", False)
    with threadpool_limits(max(1, joblib.cpu_count() // workers)) if in_threads else nullcontext():
        yield from joblib.Parallel(workers, return_as="generator")(joblib.delayed(function)(item) for item in items)
