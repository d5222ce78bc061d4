import os
import time

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import flowgraph as fg
from flowgraph.core.workers import one_blas_thread, run_jobs
from tests.models.cases import noise, waves


def results(n_jobs):
    x = waves(300, 40)
    y = noise(0, 300, 12).add(6 * x["w3"] + 3 * x["w8"], axis=0)
    options = {"seed": 1, "n_jobs": n_jobs}
    return [
        fg.rda(y, x.iloc[:, 10:]).test(**options),
        fg.cca(np.exp(y), x.iloc[:, 10:14]).test(**options),
        fg.select(y, x, **options).steps,
        fg.compare(y, {"broad": x.iloc[:, :20], "fine": x.iloc[:, 20:]}, **options).table,
    ]


def process_ids(n_jobs):
    return set(run_jobs(lambda _: os.getpid(), range(4), n_jobs=n_jobs, description="", total=4))


def test_workers_give_exactly_the_results_of_one_process():
    assert process_ids(None) == {os.getpid()}
    assert os.getpid() not in process_ids(2)
    assert all(shared.equals(alone) for shared, alone in zip(results(2), results(1), strict=True))


def test_a_dask_cluster_gives_exactly_the_results_of_one_process():
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert process_ids(None) <= set(client.run(os.getpid).values())
        on_cluster = results(None)
    assert all(shared.equals(alone) for shared, alone in zip(on_cluster, results(1), strict=True))


def blas_threads(_=None):
    return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


def test_small_matrices_get_one_thread_and_the_users_number_returns_even_after_an_error():
    with threadpool_limits(2):
        with pytest.raises(KeyboardInterrupt), one_blas_thread():
            inside = blas_threads()
            raise KeyboardInterrupt
        assert (inside, blas_threads()) == (1, 2)


def test_the_users_number_returns_when_two_fits_overlap():
    with threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        for fit in (first, second):
            fit.__enter__()
        for fit in (first, second):
            fit.__exit__(None, None, None)
        assert blas_threads() == 2


def test_threads_share_the_cores_with_blas():
    cores = joblib.cpu_count()
    with threadpool_limits(cores), joblib.parallel_config(backend="threading"):
        assert run_jobs(blas_threads, range(2), n_jobs=max(2, cores), description="", total=2) == [1, 1]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_remaining_jobs_undone(n_jobs, tmp_path):
    def job(number):
        if number == 0:
            raise KeyboardInterrupt
        time.sleep(30)
        (tmp_path / str(number)).touch()

    with pytest.raises(KeyboardInterrupt):
        run_jobs(job, range(10), n_jobs=n_jobs, description="", total=10)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_a_bad_number_of_workers_is_refused(n_jobs):
    with pytest.raises(fg.InputError, match="n_jobs"):
        run_jobs(abs, [1], n_jobs=n_jobs, description="", total=1)
