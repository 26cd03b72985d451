"""Results that are joined, merged, averaged, relabelled or computed elsewhere."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import xesprit
from xesprit import InputError, XespritWarning, memory, spill
from xesprit.labelled.blas import single_blas_thread

T = np.arange(40) / 4
LATER = np.array([5.0, 14.0])
PLAIN = {"n_poles": 2, "refine": False, "limit": "none"}
ANNOUNCED = {"coords": "minimal", "compat": "override", "join": "exact"}


def curve(t):
    return np.exp(-0.2 * t) * np.cos(2 * t)


def series(start=0, **attrs):
    return xr.DataArray(curve(T + start), {"time": ("time", T + start, attrs)}, name="f")


@pytest.fixture(scope="module")
def parts():
    """Fits along ``a`` that start at 0 and at 3."""
    return [series(start).expand_dims(a=[start, start + 1]).esprit.fit(**PLAIN) for start in (0, 3)]


JOINS = {
    "new": lambda fits: xr.concat(
        [fit.isel(a=0, drop=True) for fit in fits], "a", data_vars="all", **ANNOUNCED
    ),
    "existing": lambda fits: xr.concat(fits, "a", data_vars="minimal", **ANNOUNCED),
    "merged": lambda fits: xr.merge(
        [fit.drop_vars(["t_start", "t_end"]) for fit in fits], join="outer", compat="no_conflicts"
    ),
    "pruned": lambda fits: xr.concat(
        [fit.esprit.prune(0.01) for fit in fits], "a", data_vars="minimal", **ANNOUNCED
    ),
}


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
def test_joined_fits_keep_their_origins(parts, join):
    joined = join(parts)
    assert joined.time_origin[[0, -1]].values.tolist() == [0, 3]
    assert_allclose(joined.esprit.predict(LATER) - curve(LATER), 0, atol=1e-9)


def test_a_common_axis_has_one_start_and_one_end(parts):
    for fit in (parts[1], parts[1].esprit.prune(0.01)):
        assert (float(fit.t_start), float(fit.t_end)) == (3, 12.75)


def test_joined_histories_keep_their_origins():
    parts = [series(start).esprit.track(t_samp=[start + 9], **PLAIN) for start in (0, 3)]
    joined = xr.concat(parts, "t_samp", data_vars="minimal", **ANNOUNCED)
    assert_allclose(joined.esprit.predict(LATER), [curve(LATER)] * 2, atol=1e-9)


def test_complex_fits_from_several_files_predict_and_save_again(tmp_path):
    for start in (0, 3):
        lazy = (series(start) + 1j).expand_dims(a=[start]).chunk().esprit.fit(n_poles=3, refine=False)
        lazy.esprit.to_netcdf(tmp_path / f"{start}.nc")
    with xr.open_mfdataset(sorted(tmp_path.iterdir()), data_vars="minimal", **ANNOUNCED) as joined:
        assert_allclose(joined.esprit.predict(LATER), [curve(LATER) + 1j] * 2, atol=1e-8)
        joined.esprit.to_netcdf(tmp_path / "both.nc")
    with xesprit.open_dataset(tmp_path / "both.nc") as saved:
        assert_allclose(saved.f_inf, [1j, 1j], atol=1e-8)


def test_a_file_for_each_complex_run_gives_a_scan_as_the_manual_says(tmp_path):
    for alpha, beta, length in (0, 1, 30), (0, 2, 35), (1, 1, 40):
        t = np.arange(length) / 4
        run = xr.Dataset(
            {"G": ("time", alpha + np.exp((2j - 1) * t))}, {"time": t, "alpha": alpha, "beta": beta}
        )
        xesprit.io.to_netcdf(run, tmp_path / f"{alpha}{beta}.nc")
    parameters = ["alpha", "beta"]
    options = {"combine": "nested", "concat_dim": "run", "coords": parameters, "join": "outer"}
    with xr.open_mfdataset(f"{tmp_path}/*.nc", auto_complex=True, **options) as runs:
        fit = runs.G.set_index(run=parameters).unstack("run").esprit.fit(n_poles=2, refine=False).compute()
    assert_allclose(fit.f_inf, [[0, 0], [1, np.nan]], atol=1e-8)


def test_a_masked_fit_on_another_calendar():
    cftime = pytest.importorskip("cftime")
    dates = cftime.num2date(T, "seconds since 2020-01-01", "noleap")
    fit = series().assign_coords(time=dates).expand_dims(a=[0, 1]).esprit.fit(**PLAIN)
    assert_allclose(fit.where(fit.a > 0).esprit.predict(dates[4]), [np.nan, curve(1)])


def test_a_masked_history_on_another_calendar():
    cftime = pytest.importorskip("cftime")
    dates = cftime.num2date(T, "seconds since 2020-01-01", "noleap")
    scan = series().assign_coords(time=dates).expand_dims(a=[0, 1])
    history = scan.esprit.track(**PLAIN)
    masked, whole = history.where(history.a > 0).esprit.settled(), history.esprit.settled()
    xr.testing.assert_equal(masked.sel(a=1), whole.sel(a=1))


def test_names_of_the_scan_are_kept_or_refused(parts):
    fit = parts[0]
    for clash in (fit.rename(a="omega"), fit.assign_coords(omega=1.0)):
        with pytest.raises(InputError, match=r"rename.omega"):
            clash.esprit.spectrum([1.0, 2.0])
    assert fit.rename(a="omega").esprit.spectrum(xr.DataArray([1.0, 2.0], dims="w")).dims == ("omega", "w")
    with pytest.raises(InputError, match=r"rename.time"):
        fit.rename(a="time").esprit.predict(LATER)
    with pytest.raises(InputError, match=r"rename.regime"):
        fit.assign_coords(regime=("a", ["weak", "strong"])).esprit.phase_diagram()
    table = fit.assign_coords(Q=("a", [7, 8])).rename(a="lifetime").esprit.table().reset_index()
    assert_allclose(table[["input_Q", "input_lifetime", "Q", "lifetime"]].iloc[-1], [8, 1, 5, 5])


def labelled(values, units):
    return xr.DataArray(values, attrs={"units": units})


def test_other_units_are_refused_and_other_spellings_are_not():
    data = series(units="fs").assign_attrs(units="V")
    fit = data.esprit.fit(**PLAIN)
    assert_allclose(fit.esprit.predict(labelled(LATER, "femtoseconds")), curve(LATER))
    assert_allclose(fit.esprit.spectrum(labelled([2.0], "rad/fs")), fit.esprit.spectrum([2.0]))
    for call in (
        lambda: fit.esprit.predict(labelled(LATER, "ps")),
        lambda: fit.esprit.spectrum(labelled([2.0], "eV")),
        lambda: fit.esprit.spectrum([2.0], start=labelled(1.0, "ps")),
        lambda: data.esprit.track(t_samp=labelled([5.0], "ps")),
        lambda: data.esprit.extrapolate(until=labelled(20.0, "ps"), **PLAIN),
        lambda: data.esprit.fit(sigma=labelled(1.0, "mV")),
        lambda: fit.esprit.plot.extrapolation(data.assign_attrs(units="mV")),
        lambda: fit.esprit.plot.spectrum(omega=labelled([1.0, 2.0], "1/ps")),
    ):
        with pytest.raises(InputError, match="units attribute"):
            call()
    with pytest.warns(XespritWarning, match="taken to be in V"):
        data.esprit.fit(sigma=labelled(1.0, "%"), **PLAIN)
    with pytest.warns(XespritWarning, match="taken to be in fs"):
        plt.close(fit.esprit.plot.extrapolation(series(units="ps")).figure)
    data.esprit.fit(sigma=1 + data.time, **PLAIN)


def test_durations_convert_to_the_unit_of_the_fit():
    fit = series(units="msec").esprit.fit(**PLAIN)
    assert_allclose(fit.esprit.predict((1000 * LATER).astype("timedelta64[us]")), curve(LATER))


def test_times_that_count_from_another_date_are_refused():
    fit = series(units="days since 2020-01-01").esprit.fit(**PLAIN)
    assert_allclose(fit.esprit.predict(labelled(LATER, "d since 2020-1-1 00:00")), curve(LATER))
    with pytest.raises(InputError, match="units attribute"):
        fit.esprit.predict(labelled(LATER, "days since 2021-01-01"))


@pytest.mark.parametrize(("unit", "tick"), [("hr", "h"), ("mins", "m"), ("msec", "ms"), ("Days", "D")])
def test_a_saved_fit_predicts_at_dates(unit, tick, tmp_path):
    series(3, units=f"{unit} since 2020-01-01").esprit.fit(**PLAIN).to_netcdf(tmp_path / "fit.nc")
    dates = np.datetime64("2020-01-01", "ns") + LATER.astype(f"timedelta64[{tick}]")
    assert_allclose(xr.load_dataset(tmp_path / "fit.nc").esprit.predict(dates), curve(LATER))


def test_a_history_merged_with_its_data():
    history = series().esprit.track(t_samp=[3, 5, 7, 9])
    merged = xr.merge([history, series()])
    assert merged.esprit.settled() == history.esprit.settled() < 9
    assert_allclose(merged.esprit.f_inf_trend().f_inf, 0, atol=1e-9)


@pytest.mark.parametrize(("name", "attrs"), [("time_bnds", {}), ("edges", {"bounds": "edges"})])
def test_bounds_are_not_fitted(name, attrs):
    data = series(**attrs).to_dataset().assign({name: (("time", "side"), np.column_stack([T, T + 0.25]))})
    assert list(data.esprit.fit(**PLAIN).children) == ["f"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mean_of_fits_is_refused_and_a_masked_fit_is_not(lazy):
    fit = xr.concat([series(), series() + 1], "seed").esprit.fit(tol=1e-8, refine=False, limit="none")
    fit = fit.chunk() if lazy else fit
    with pytest.raises(InputError, match="runs="):
        fit.mean("seed").esprit.predict(LATER).compute()
    assert_allclose(fit.where(fit.n_poles == 2).esprit.predict(LATER), [curve(LATER), np.nan * LATER])


def test_times_that_repeat_for_each_seed_are_no_restart():
    for data in (xr.concat([series()] * 2, "time"), xr.concat([series()] * 3, "time").sortby("time")):
        with pytest.raises(InputError, match="runs="):
            data.esprit.fit()


@pytest.mark.parametrize("chunks", [{"time": 7}, {"time": 7, "a": 397}])
def test_a_lazy_fit_has_the_equal_chunks_that_zarr_needs(chunks, tmp_path):
    pytest.importorskip("zarr")
    with dask.config.set(num_workers=4):
        fit = series().expand_dims(a=1003).chunk(chunks).esprit.fit(n_poles=2, limit="none", max_poles=2)
    assert len(fit.chunks["a"]) > 3
    # Reading fit.chunks has shown that all variables have the same chunks.
    fit[["decay_rate"]].to_zarr(tmp_path / "fit.zarr", consolidated=False)
    assert_allclose(xr.open_zarr(tmp_path / "fit.zarr", consolidated=False).decay_rate[:, 0], 0.2)


@pytest.fixture
def through_disk(monkeypatch, tmp_path):
    monkeypatch.setattr(spill, "_IN_MEMORY_BYTES", 100)
    with dask.config.set({"temporary-directory": tmp_path}):
        return [series().expand_dims(a=3).chunk(time=7).esprit.fit(**PLAIN)]


def test_a_pickled_fit_outlives_its_original(through_disk, tmp_path):
    pickled = pickle.dumps(through_disk.pop())
    gc.collect()
    assert_allclose(pickle.loads(pickled).decay_rate[:, 0], 0.2)
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_fit_that_is_built_twice_has_the_same_keys_and_their_tasks_mix(through_disk):
    first = through_disk.pop().decay_rate.data
    again, other = (series().expand_dims(a=size).chunk(time=7).esprit.fit(**PLAIN) for size in (3, 4))
    graph = dict(again.decay_rate.data.dask)
    assert graph.keys() == first.dask.keys()
    assert other.decay_rate.data.name != first.name
    graph |= {key: first.dask[key] for key in graph if key[0].startswith("split")}
    assert_allclose(dask.get(graph, (first.name, 0, 0))[:, 0], 0.2)


def test_a_fit_persisted_on_a_later_client_outlives_its_original(through_disk):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=0, dashboard_address=None) as client:
        persisted = through_disk.pop().persist()
        gc.collect()
        client.cluster.scale(1)
        assert_allclose(persisted.decay_rate[:, 0], 0.2)


def test_blas_is_limited_in_a_task_after_the_users_own_limit():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        assert pool.submit(single_blas_thread()(blas_threads)).result() == {1}
        assert blas_threads() == {2}


def test_what_memory_cannot_hold_is_refused(parts, monkeypatch):
    huge = series().expand_dims(a=10**5, b=10**5)
    with pytest.raises(InputError, match=r"GiB.*chunk"):
        huge.esprit.fit()
    monkeypatch.setattr(memory, "available", lambda: 2**26)
    with pytest.raises(InputError, match=r"GiB.*fewer points"):
        parts[0].esprit.predict(np.zeros(2**22))
    with pytest.raises(InputError, match="Less"), memory.room_for(0, "It", "Less", InputError):
        np.empty(2**58, np.uint8)


def test_an_empty_selection_of_a_lazy_fit_predicts_nothing():
    fit = series().expand_dims(a=range(4)).esprit.fit(**PLAIN).chunk(a=2)
    assert fit.isel(a=[]).esprit.predict(LATER).values.shape == (0, len(LATER))
