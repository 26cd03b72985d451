"""Times as users have them."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pint
import pint_xarray
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import TWO_POLES, T, assert_poles, noise, series, two_tones
from xesprit import InputError, Status, XespritWarning

TENTHS = np.arange(200) * np.timedelta64(100, "ms")
DATED = {
    "duration": TENTHS,
    "duration_ns": TENTHS.astype("timedelta64[ns]"),
    "date_ms": np.datetime64("2026-03-01") + TENTHS,
    "date_ns": np.datetime64("2026-03-01", "ns") + TENTHS,
    "cftime": np.array([cftime.DatetimeNoLeap(2026, 3, 1) + datetime.timedelta(seconds=t) for t in T]),
}


@pytest.mark.parametrize("offset", [5, 1e6, -3])
def test_a_later_origin(offset):
    fit = series(two_tones(), T + offset).esprit.fit()
    assert fit.t_start == offset
    assert_allclose(fit.esprit.predict(T + offset + 7), two_tones(T + 7), atol=1e-7)


def test_a_tiny_step_with_a_missing_stamp():
    data = series(two_tones(), 1e-15 * np.arange(200)).drop_isel(time=70)
    assert_poles(data.esprit.fit(), TWO_POLES * 1e14, atol=1e4)


@pytest.mark.parametrize("kind", DATED)
def test_dates_and_durations(kind, tmp_path):
    times = DATED[kind]
    fit = series(two_tones()[:150], times[:150]).esprit.fit()
    assert_poles(fit, TWO_POLES)
    assert fit.decay_rate.units == "1/s"
    fit.esprit.to_netcdf(tmp_path / "fit.nc")
    for result in (fit, xesprit.open_dataset(tmp_path / "fit.nc")):
        assert_allclose(result.esprit.predict(times), two_tones(), atol=1e-8)
        assert_allclose(result.esprit.predict(times[170]), two_tones()[170], atol=1e-8)
    longer = series(two_tones()[:150], times[:150]).esprit.extrapolate(until=times[-1])
    xr.testing.assert_allclose(longer, series(two_tones(), times))
    with pytest.raises(InputError, match="holds numbers"):
        fit.esprit.predict(3.0)


def test_dates_as_text_and_in_a_time_zone():
    fit = series(two_tones(), DATED["date_ms"]).esprit.fit()
    for when in (
        "2026-03-01T00:00:30",
        pd.Timestamp("2026-03-01T00:00:30"),
        datetime.datetime(2026, 3, 1, 0, 0, 30),
    ):
        assert_allclose(fit.esprit.predict(when), two_tones(30.0), atol=1e-8)
    zoned = pd.DatetimeIndex(DATED["date_ms"]).tz_localize("Europe/Paris")
    assert_allclose(
        series(two_tones(), zoned).esprit.fit().esprit.predict(zoned[5:9]), two_tones()[5:9], atol=1e-8
    )


@pytest.mark.parametrize("units", ["seconds", "days since 2020-01-01"])
def test_units_that_xarray_would_decode(units, tmp_path):
    data = series(two_tones().real, T + 3)
    data.time.attrs["units"] = units
    data.esprit.fit().to_netcdf(tmp_path / "fit.nc")
    data.to_netcdf(tmp_path / "data.nc")
    fit, data = xr.load_dataset(tmp_path / "fit.nc"), xr.load_dataarray(tmp_path / "data.nc")
    assert fit.decay_rate.dtype == float
    assert_allclose(fit.esprit.predict(data.time), data, atol=1e-8)


@pytest.mark.parametrize(
    "store",
    [
        np.float32,
        lambda t: np.round(t, 4),
        lambda t: [float(f"{x:.4g}") for x in t],
        lambda t: np.cumsum(np.diff(t, prepend=0)),
    ],
)
def test_rounded_stamps_are_even(store):
    t = np.arange(200) / 13
    fit = series(two_tones(t), np.asarray(store(t))).esprit.fit(refine=False)
    assert_poles(fit, TWO_POLES, 1e-3)
    assert fit.residual < 1e-12


@pytest.mark.parametrize("order", [np.arange(200)[::-1], np.random.default_rng(0).permutation(200)])
def test_order_does_not_matter(order):
    data = series(two_tones() + noise(200, 0.01))
    assert data[order].esprit.fit().identical(data.esprit.fit())


def test_joined_runs_whose_times_differ_by_round_off_lose_no_sample():
    axes = np.linspace(0, 7.1, 72), 0.1 * np.arange(150), np.cumsum(np.full(110, 0.1)) - 0.1
    runs = [series(two_tones(t) + noise(t.size, 1e-3), t) for t in axes]
    joined = xr.concat(runs, "k", join="outer")
    fit = joined.esprit.fit()
    assert fit.n_samples.values.tolist() == [72, 150, 110]
    assert_allclose(fit.f_inf, [run.esprit.fit().f_inf for run in runs], atol=1e-6)
    for data in joined, joined.chunk(time=50):
        for run, longer in zip(runs, data.esprit.extrapolate(until=20), strict=True):
            assert np.array_equal(longer[: run.size], run)


def test_a_restart_overrides_what_it_repeats():
    t = np.concatenate([T[:120], 10 + 0.1 * np.arange(100)])
    values = two_tones(t)
    values[100:120] += 1
    with pytest.warns(XespritWarning, match="20 repeated") as caught:
        fit = series(values, t).esprit.fit()
    assert caught[0].filename == __file__
    assert_poles(fit, TWO_POLES)


UNEVEN = {
    "jitter": T + np.random.default_rng(0).uniform(-0.002, 0.002, 200),
    "random": np.sort(np.random.default_rng(1).uniform(0, 20, 200)),
    "logarithmic": np.geomspace(0.01, 20, 200),
    "two_steps": np.concatenate([0.03 * np.arange(100), 3 + 0.17 * np.arange(100)]),
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_uneven_grids_are_fitted_at_their_true_times(kind):
    t = UNEVEN[kind]
    data = series(two_tones(t), t)
    assert_poles(data.esprit.fit(), TWO_POLES)
    assert_poles(data.esprit.fit(n_poles=2), TWO_POLES)
    assert_poles((data.real + 1).esprit.fit(), [0, *TWO_POLES, *TWO_POLES.conj()])
    with pytest.raises(InputError, match=r"uneven: a sample lies [\d.e+]+ steps"):
        data.esprit.fit(refine=False)


def test_rates_over_decades_on_a_logarithmic_grid():
    t = np.geomspace(1e-3, 100, 120)
    fit = series(np.exp(-200 * t) + np.exp(-3 * t) + np.exp(-0.05 * t), t).esprit.fit()
    assert_poles(fit, [-200, -3, -0.05], 1e-6)


def test_no_coordinate():
    fit = xr.DataArray(two_tones(), dims="time").esprit.fit()
    assert_poles(fit, TWO_POLES / 10)
    assert (fit.decay_rate.units, fit.decay_rate.comment) == ("1", "per sample")
    assert "per sample" in str(fit.esprit.summary())


def test_time_that_is_not_the_index():
    data = xr.DataArray(two_tones(), dims="dim_0", coords={"x0": ("dim_0", T, {"units": "us"})})
    fit = data.esprit.fit(dim="x0")
    assert_poles(fit, TWO_POLES)
    assert fit.decay_rate.units == "1/us"
    assert fit.esprit.predict([1.0]).dims == ("x0",)
    xr.testing.assert_allclose(fit.esprit.predict(data.x0), data)
    xr.testing.assert_allclose(data.esprit.denoise("x0"), data)


@pytest.mark.parametrize("lazy", [False, True])
def test_times_that_differ_between_series(lazy):
    t = np.stack([T, 3 + 0.7 * T, np.where(T < 9, 2 * T, np.nan), UNEVEN["random"], T * np.nan])
    data = xr.DataArray(two_tones(t), dims=("run", "time"), coords={"t": (("run", "time"), t)}).T
    fit = (data.chunk(run=2, time=50) if lazy else data).esprit.fit(coord="t")
    assert_allclose(fit.t_start, [0, 3, 0, t[3, 0], np.nan])
    assert_allclose(fit.esprit.predict(25.0), [*[two_tones(25.0)] * 4, np.nan], atol=1e-8)
    assert list(fit.status.values) == [0, 0, 0, 0, Status.TOO_FEW_SAMPLES]
    xr.testing.assert_allclose(data.esprit.denoise(coord="t"), data)


def test_faults_in_lazy_times_become_flags():
    t = np.stack([T, UNEVEN["random"], np.append(0, T[:-1])])
    data = xr.DataArray(two_tones(t), dims=("run", "time"), coords={"t": (("run", "time"), t)}).chunk()
    status = data.esprit.fit(coord="t", refine=False).status
    assert list(status.values) == [0, Status.UNEVEN_TIMES, Status.REPEATED_TIMES]


def test_text_and_multi_indices_are_refused():
    with pytest.raises(InputError, match="holds text"):
        series(two_tones(), T.astype(str)).esprit.fit()
    with pytest.raises(InputError, match="MultiIndex"):
        xr.DataArray(np.ones((4, 5)), dims=("a", "b")).stack(time=("a", "b")).esprit.fit()


def test_pint_quantities():
    units = pint_xarray.unit_registry
    data = series(two_tones() + noise(200, 1e-3)).pint.quantify("V", time="ms")
    fit = data.esprit.fit(sigma=2 * units.mV)
    assert_poles(fit, TWO_POLES, 1e-3)
    assert (fit.decay_rate.units, fit.amplitude.units, fit.attrs["sigma"]) == ("1/ms", "V", 0.002)
    assert_allclose(fit.esprit.predict(pint.Quantity([0.003], "s")), two_tones(3.0), atol=1e-3)
    assert_allclose(fit.esprit.predict(data.time), two_tones(), atol=1e-3)
    assert_allclose(data.esprit.denoise(), two_tones(), atol=1e-3)
    assert data.esprit.extrapolate(until=0.03 * units.s).sizes["time"] == 301
    with pytest.raises(InputError, match="does not convert"):
        fit.esprit.predict(3 * units.m)
