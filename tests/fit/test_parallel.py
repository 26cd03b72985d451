"""Lazy results, schedulers and threads."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import attrgetter

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import xesprit
from tests.fit.test_arguments import refuse_to_compute
from tests.signals import T, noise, series, two_tones
from xesprit import spill
from xesprit.core.estimator import estimate
from xesprit.labelled import blas
from xesprit.labelled.fitting import fit_scan
from xesprit.labelled.scan import as_scan
from xesprit.options import Options

DATA = series(two_tones() + 0.3 + noise((24, 200), 0.01))


def logging_estimate(folder, pause, samples, options):
    """Leaves a file for each call of the core, from whichever process."""
    (folder / f"{os.getpid()}-{time.perf_counter_ns()}-{len(samples)}").touch()
    time.sleep(pause)
    return estimate(samples, options)


def logged_fit(data, folder, pause=0):
    return fit_scan(
        as_scan(data, "time", needs_even=False), partial(logging_estimate, folder, pause), Options(), {}
    )


def batch_sizes(folder):
    return sorted(int(path.name.split("-")[-1]) for path in folder.iterdir())


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_everything_stays_lazy():
    with dask.config.set(scheduler=refuse_to_compute):
        data = DATA.chunk(run=5, time=64)
        fit = data.esprit.fit(sigma=0.01 + 0 * data.real)
        results = [
            fit.f_inf,
            fit.esprit.predict(T),
            fit.esprit.spectrum(T),
            fit.esprit.exponent,
            fit.esprit.prune(0.1).phase,
        ]
        results += [data.esprit.denoise(), data.esprit.extrapolate(until=30), data.esprit.singular_values()]
    assert all(result.chunks for result in results)


def test_the_core_runs_once_per_chunk_on_threads(tmp_path):
    with dask.config.set(scheduler="threads"):
        fit = logged_fit(DATA.chunk(run=10), tmp_path).compute()
    assert batch_sizes(tmp_path) == [4, 10, 10]
    xr.testing.assert_allclose(fit, DATA.esprit.fit(), rtol=1e-9)


@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr", "esprit.to_netcdf"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_saving_runs_the_core_once_per_chunk(save, tmp_path):
    (log := tmp_path / "log").mkdir()
    attrgetter(save)(logged_fit(DATA.real.chunk(run=10), log))(tmp_path / "fit")
    assert batch_sizes(log) == [4, 10, 10]


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_large_array_chunked_along_time_passes_through_disk(scheduler, monkeypatch, tmp_path):
    monkeypatch.setattr(spill, "_IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(spill, "_BLOCK_BYTES", 5000)
    data = xr.concat([DATA, 2 * DATA], "copy").transpose("run", "time", "copy")
    with dask.config.set({"temporary-directory": tmp_path}):
        fit = data.chunk(time=3, run=17).esprit.fit()
    xr.testing.assert_allclose(fit.compute(scheduler=scheduler, num_workers=2), data.esprit.fit(), rtol=1e-9)
    assert list(tmp_path.glob("*/*.block"))
    del fit
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_cluster_runs_each_chunk_once_and_survives_a_killed_worker(client, tmp_path):
    expected, log = DATA.esprit.fit(), tmp_path / "log"
    log.mkdir()
    xr.testing.assert_allclose(logged_fit(DATA.chunk(run=10), log).compute(), expected, rtol=1e-9)
    assert batch_sizes(log) == [4, 10, 10]

    workers = set(client.run(os.getpid).values())
    future = client.compute(logged_fit(DATA.chunk(run=2), log, pause=0.1))
    deadline = time.monotonic() + 60
    while len(calls := sorted(log.iterdir(), key=os.path.getmtime)) < 3 + 4 and time.monotonic() < deadline:
        time.sleep(0.01)
    victim = int(calls[-1].name.split("-")[0])
    assert victim in workers
    os.kill(victim, signal.SIGKILL)
    xr.testing.assert_allclose(future.result(timeout=120), expected, rtol=1e-9)
    assert batch_sizes(log).count(2) > 12

    (log := tmp_path / "saving").mkdir()
    logged_fit(DATA.chunk(run=12), log).esprit.to_netcdf(tmp_path / "fit.nc")
    logged_fit(DATA.chunk(run=8), log).to_zarr(tmp_path / "fit.zarr", consolidated=False)
    assert batch_sizes(log) == [8, 8, 8, 12, 12]
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "fit.zarr", consolidated=False).compute(), expected, rtol=1e-9
    )


def test_blas_has_one_thread_inside_and_the_users_setting_after():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}

    def spy(exponents):
        inside.append(blas_threads())
        return exponents == exponents

    inside, original = [], threadpool_info()
    # Set from a thread that ends, as a user's environment would: threadpoolctl lets a live one overrule all others.
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2).result()
    try:
        before = blas_threads()
        lazy = DATA[:8].chunk(run=1).esprit.fit(keep=spy)
        inside.clear()
        lazy.compute(scheduler="threads", num_workers=4)
        assert inside == [{1}] * len(inside) != []
        assert blas_threads() == before == {2}
    finally:
        limits.restore_original_limits()
    assert threadpool_info() == original


def test_a_limit_that_holds_per_thread_is_set_in_each(monkeypatch):
    class Library(threading.local):
        internal_api, count = "mkl", 8

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    def task():
        with blas.single_blas_thread():
            inside = library.count
        return inside, library.count

    library = Library()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with blas.single_blas_thread(), ThreadPoolExecutor(1) as pool:
        assert (pool.submit(task).result(), library.count) == ((1, 8), 1)
    assert library.count == 8


FORKED = """
import multiprocessing, dask, numpy as np, xarray as xr, xesprit
dask.config.set(num_workers=2)
scan = xr.DataArray(np.tile(0.9 ** np.arange(100), (2000, 1)), dims=("k", "time"))
def work():
    return scan.esprit.fit(n_poles=1, refine=False).f_inf.size
work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work).get(120))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_forked_process_fits_after_its_parent():
    assert subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True).stdout == "2000\n"


def test_eager_input_is_split_over_threads_with_progress(tmp_path, capsys):
    data = xr.concat([DATA] * 8, "run")
    with dask.config.set(num_workers=2):
        fit = logged_fit(data, tmp_path)
        assert len(batch_sizes(tmp_path)) > 1
        assert capsys.readouterr().err == ""
        xr.testing.assert_allclose(data.esprit.fit(progress=True), fit)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("chunks", [None, {}, {"time": 7}, {"time": -1}])
@pytest.mark.parametrize("opener", [xr.open_dataset, xesprit.open_dataset])
def test_a_file_stored_one_time_step_per_chunk(opener, chunks, tmp_path):
    data = DATA.real.T.rename("signal")
    data.to_netcdf(tmp_path / "scan.nc", encoding={"signal": {"chunksizes": (1, 24)}})
    with opener(tmp_path / "scan.nc", chunks=chunks) as scan:
        xr.testing.assert_allclose(scan.signal.esprit.fit().compute(), data.esprit.fit(), rtol=1e-9)
