"""What to run next."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import limit_bound, noise, series
from xesprit import InputError

T = np.linspace(0, 40, 401)


def bistable(gaps):
    """An order parameter, dx/dt = gap x - x^3, whose limit is the root of a positive gap."""
    gaps = np.asarray(gaps)[:, None]
    values = (np.exp(-2 * gaps * T) - np.expm1(-2 * gaps * T) / gaps) ** -0.5
    data = values + noise(values.shape, 1e-3, complex_=False)
    return xr.DataArray(data, {"gap": gaps[:, 0], "time": T}, attrs={"units": "V"})


def test_following_the_plan_decides_a_diagram_for_a_part_of_the_cost():
    data = bistable(np.linspace(-1.5, 1.5, 30))
    until = xr.full_like(data.gap, 4)
    for _ in range(5):
        until = np.fmax(until, data.where(data.time <= until).esprit.plan().run_until).clip(max=40)
    regime = data.where(data.time <= until).esprit.fit().esprit.phase_diagram().regime
    assert (regime == xr.where(data.gap > 0, "nonzero", "zero")).sum() >= 28
    assert until.mean() < 16


def test_each_run_of_a_ragged_scan_is_planned_from_its_own_ends():
    data = bistable([-0.011, -0.01, -0.012])
    ends = xr.DataArray([3, 5, 8], dims="gap")
    plan = data.where((data.time >= 1) & (data.time <= ends + 1e-9)).esprit.plan(error=1e-9)
    assert_allclose(plan.run_end, ends)
    assert_allclose(plan.run_until, 1 + 4 * (ends - 1))
    assert plan.more_runs.isnull().all()
    assert_allclose(plan.expected_error.sel(length_factor=1, noise_factor=1), plan.f_inf_error)
    assert plan.expected_error.units == "V"


def test_a_series_that_has_met_its_goal_needs_no_more():
    plan = bistable([-1, 1]).esprit.plan(error=0.01)
    assert plan.run_until.isnull().all()
    assert (plan.more_runs == 1).all()


def test_a_missing_run_is_asked_for():
    data = bistable([-1, 1, 2])
    plan = data.where(data.time <= xr.DataArray([20, -1, 30], dims="gap")).esprit.plan()
    assert_allclose(plan.run_until, [np.nan, 25, np.nan])
    assert_allclose((data * np.nan).esprit.plan().run_until, 40)
    assert (
        xr.concat([data, data * np.nan], "part")
        .esprit.plan(shared="part", error=0.01)
        .run_until.isnull()
        .all()
    )


def test_a_dataset_gives_a_tree_and_a_lazy_plan_has_even_chunks():
    data = bistable(np.linspace(-1, 1, 8))[:, :50].chunk(gap=3)
    tree = xr.Dataset({"order": data, "twice": 2 * data}).esprit.plan()
    assert tree["twice"].to_dataset().chunks["gap"] == (3, 3, 2)
    xr.testing.assert_allclose(tree["order"].run_until, data.esprit.plan().run_until)


def test_least_squares_foresees_its_cramer_rao_bounds():
    t, exponents = T[:41], np.array([-0.3 + 2j])
    plan = series(0.3 + np.exp(exponents * t) + noise(41, 1e-4), t).esprit.plan(error=1, continuum=False)
    bounds = [limit_bound(T[: round(40 * factor) + 1], 1, exponents, [1])[0] for factor in (1, 1.5, 2, 4)]
    assert_allclose(
        plan.expected_error / plan.f_inf_error, np.outer(bounds, [1, 0.5, 0.25]) / bounds[0], rtol=0.01
    )


def test_more_runs_do_where_the_noise_sets_the_bar():
    data = series(0.3 + np.exp(-0.2 * T) * np.cos(2 * T) + noise((10, T.size), 0.02, complex_=False), T)
    plan = data.esprit.plan(error=0.62 * float(data.esprit.fit().f_inf_error.median()))
    assert plan.more_runs.isin([4, 16]).mean() >= 0.8


def forecast_ratios(clean, length, quieter, at):
    """The log of the foreseen bar over the one that the further run then has."""
    errors = noise(clean.shape, 2e-3, complex_=False)
    plan = series(clean + errors, T)[:, :61].esprit.plan(error=1e-3, at=at)
    later = series(clean + quieter * errors, T)[:, : 60 * length + 1].esprit.fit()
    found = later.f_inf_error if at is None else later.esprit.prediction_error(at)
    return np.log(plan.expected_error.sel(length_factor=length, noise_factor=quieter) / found)


@pytest.mark.parametrize("at", [None, 30])
@pytest.mark.parametrize(("length", "quieter"), [(2, 1), (4, 1), (1, 0.25)])
def test_the_bar_of_a_further_run_is_foreseen(length, quieter, at):
    rates, frequencies = np.random.default_rng(0).uniform([0.1, 0], [0.5, 2], (120, 2)).T[..., None]
    tails = forecast_ratios(0.3 + (1 + 4 * rates * T) ** -(1 + frequencies), length, quieter, at)
    assert abs(tails.median()) < np.log(2.5)
    assert (abs(tails) < np.log(3)).mean() > 0.5
    # The bar of these falls at once as a tail is ruled out. The forecast misses that moment, but promises no more.
    ringing = 0.3 + np.exp(-rates * T) * np.cos(frequencies * T) / np.sqrt(1 + T)
    assert (forecast_ratios(ringing, length, quieter, at) > -np.log(3)).mean() > 0.75


def test_a_plan_is_lazy_takes_runs_and_shared_complex_components_and_saves(tmp_path):
    parts = bistable([-0.3, -0.02, 0.4])[:, :60] * xr.DataArray([1, 0.5j], dims="part")
    data = parts + xr.DataArray(noise((4, 2, 60), 1e-3), dims=("seed", "part", "time"))
    options = {"shared": "part", "runs": "seed"}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = data.chunk(gap=1).esprit.plan(**options)
    lazy.esprit.to_netcdf(tmp_path / "plan.nc")
    eager = data.esprit.plan(**options)
    assert eager.run_until.dims == ("gap",)
    assert eager.expected_error.dims == ("gap", "part", "length_factor", "noise_factor")
    xr.testing.assert_allclose(xesprit.open_dataset(tmp_path / "plan.nc").load(), eager, rtol=1e-4)


def test_dates_and_times_of_each_series_own():
    data = bistable([-0.01, -1])[:, :100]
    plain = data.esprit.plan().run_until
    start = np.datetime64("2026-01-01", "ns")
    dated = (
        data.assign_coords(time=start + np.arange(100) * np.timedelta64(100, "ms")).esprit.plan().run_until
    )
    assert_allclose((dated - start) / np.timedelta64(1, "s"), plain)
    own = data.assign_coords(t=data.time * xr.DataArray([2, 3], dims="gap")).esprit.plan(coord="t").run_until
    assert_allclose(own, plain * [2, 3])
    assert plain.notnull()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.1, "error": 0.1}, "two goals"),
        ({"error": -1}, "zero or more"),
        ({"limit": "none"}, "name a time"),
        ({"at": [1, 2]}, "single value"),
        ({"band": (1, 2)}, "leave out band"),
        ({"treshold": 1}, "threshold"),
    ],
)
def test_a_request_without_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        bistable([1]).esprit.plan(**options)
