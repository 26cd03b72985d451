import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.analysis.signals import history_of, never_computing, noise
from xesprit import Status

CUTS = np.arange(2.0, 21)


def estimates(values, **variables):
    return history_of([0], [1], CUTS[: len(values)], f_inf=values, **variables)


@given(st.floats(2, 12), st.sampled_from([0.3, -2.0, 0.3 - 1j]), st.integers(-100, 100))
def test_an_exponential_approach_gives_its_limit(tau, size, power):
    values = 10.0**power * (0.2 + size * np.exp(-CUTS / tau))
    trend = estimates(values, f_inf_error=0).esprit.f_inf_trend()
    assert trend.status == 0
    assert trend.f_inf.dtype == values.dtype
    assert trend.f_inf.item() == pytest.approx(0.2 * 10.0**power, rel=1e-5, abs=0)


def test_erratic_early_estimates_are_left_out_or_cost_the_trend():
    found = 0
    for draws in np.random.default_rng(0).normal(0, 1e-4, (12, CUTS.size)):
        values = 0.2 + 0.3 * np.exp(-CUTS / 6) + draws
        values[:2] = 40, -7
        trend = estimates(values).esprit.f_inf_trend()
        assert abs(trend.f_inf - 0.2) < trend.f_inf_error
        if trend.status == 0:
            assert abs(trend.f_inf - 0.2) < 1e-3 < trend.f_inf_error < 2e-2
            found += 1
    assert found >= 4


@pytest.mark.parametrize(
    "values",
    [
        0 * CUTS + 0.3,
        0.01 * CUTS,
        np.exp(0.1 * CUTS),
        np.cos(CUTS),
        noise(19),
        1.0 * (CUTS < 3),
        [3.0, 2, 1.5],
    ],
)
def test_without_a_trend_the_last_estimate_stands(values):
    trend = estimates(values).esprit.f_inf_trend()
    assert trend.status == trend.status.flag_masks[trend.status.flag_meanings.split().index("no_trend")]
    assert trend.f_inf == values[-1]
    assert trend.f_inf_error >= 0.99 * abs(values[-1] - values[-2])


def test_repeated_fits_are_no_approach_to_a_limit():
    counts = np.minimum(10 * CUTS, 80)
    trend = estimates(counts / 100, n_samples=counts).esprit.f_inf_trend()
    assert trend.status != 0
    assert trend.f_inf == 0.8


@pytest.mark.filterwarnings("error")
def test_a_lazy_scan_stays_lazy_and_makes_a_phase_diagram():
    values = 0.5j + 0.1 * np.exp(-CUTS / 4)
    runs = [estimates(values), estimates(np.nan * CUTS), estimates(values, status=int(Status.GROWING_KEPT))]
    history = xr.concat(runs, "run").chunk(t_samp=5, run=2)
    with never_computing():
        diagram = history.esprit.f_inf_trend().esprit.phase_diagram()
    assert diagram.regime.values.tolist() == ["nonzero", "undecided", "undecided"]
