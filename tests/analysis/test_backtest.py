"""The extrapolation, checked on the data's own end."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import noise, series
from xesprit import InputError, Status

T = np.linspace(0, 20, 201)
CALM = 0.3 + np.exp(-0.2 * T) * np.cos(np.linspace(1, 3, 30)[:, None] * T)
REVIVAL = 0.3 * np.exp(-((T - 16) ** 2))


def observed(kind, clean):
    rng = np.random.default_rng(0)
    if kind == "runs":
        walks = rng.normal(0, 0.003, (len(clean), 8, T.size)).cumsum(axis=-1)
        return xr.DataArray(clean[:, None] + walks, {"time": T}, ("run", "seed", "time")), {"runs": "seed"}
    if kind == "counts":
        return series(rng.poisson(2000 * (1 + clean)), T), {"noise": "poisson"}
    sigma = series(0.003 * np.exp(T / 10) if kind in ("growing", "sigma") else 0.01 + 0 * T, T)
    errors = sigma.values * noise(clean.shape, 1, complex_=kind == "complex")
    return series(clean + errors, T), {"sigma": sigma} if kind == "sigma" else {}


@pytest.mark.parametrize("kind", ["white", "complex", "growing", "sigma", "runs", "counts"])
def test_it_holds_for_ordinary_curves_and_not_for_a_revival(kind):
    data, options = observed(kind, np.vstack([CALM, CALM + REVIVAL]))
    found = data.esprit.backtest(**options)
    assert found.holds[:30].mean() >= 0.85
    assert found.coverage[:30].mean() >= 0.9
    assert found.holds[30:].mean() <= 0.1


def test_the_scores_are_those_of_a_fit_to_each_series_own_start():
    data = series(CALM[:2] + noise((2, T.size), 0.01, complex_=False), T)
    ragged = data.where((data.time >= 2) & (data.time <= xr.DataArray([12, 20], dims="run")))
    found = ragged.esprit.backtest(share=0.6)
    assert_allclose(found.t_cut, [8, 12.8])
    for k, last in enumerate([80, 128]):
        fit, later = (
            ragged[k].where(data.time < T[last] + 0.01).esprit.fit(),
            ragged[k, last + 1 :].dropna("time"),
        )
        assert_allclose(found.miss[k], np.sqrt(((later - fit.esprit.predict(later.time)) ** 2).mean()))
        assert_allclose(found.miss_of_last[k], np.sqrt(((later - data[k, last]) ** 2).mean()))


def test_shuffled_times_and_an_empty_series_change_nothing_else():
    data = series(CALM[:3] + noise((3, T.size), 0.01, complex_=False), T)
    expected = data.esprit.backtest()
    data[1] = np.nan
    found = data[:, np.random.default_rng(0).permutation(T.size)].esprit.backtest()
    xr.testing.assert_allclose(found.isel(run=[0, 2]), expected.isel(run=[0, 2]))
    assert (found.status[1], found.holds[1], found.miss[1].isnull()) == (Status.TOO_FEW_SAMPLES, False, True)


def test_a_late_spike_fails_no_backtest():
    data = series(CALM + noise(CALM.shape, 0.003, complex_=False) + (T == 16), T)
    found = data.chunk(time=50).to_dataset(name="y").esprit.backtest()["y"].to_dataset()
    assert found.chunks
    assert found.holds.mean() >= 0.85


def test_a_backtest_is_lazy_with_shared_components_and_saves(tmp_path):
    data = series(CALM[:4] + noise((4, T.size), 0.01), T) * xr.DataArray([1, 2], dims="part")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = data.chunk(run=2).esprit.backtest(shared="part")
    lazy.esprit.to_netcdf(tmp_path / "check.nc")
    eager = data.esprit.backtest(shared="part")
    assert eager.holds.dims == ("run", "part")
    xr.testing.assert_allclose(xesprit.open_dataset(tmp_path / "check.nc").load(), eager)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"share": 1}, "between 0 and 1"), ({"refine": False}, "error band"), ({"shar": 1}, "share")],
)
def test_a_request_without_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        series(CALM, T).esprit.backtest(**options)
