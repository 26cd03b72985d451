"""What every fit keeps to, on seeded scans: it runs, follows the samples, and is right where the answer is easy."""

import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import xesprit
from tests.signals import noise, series
from xesprit import Status
from xesprit.core import estimator

T = np.linspace(0, 10, 60)


def rms(values):
    return float(np.sqrt(np.mean(abs(values) ** 2)))


def cramer_rao(t, rates, sigma):
    """For the limit and the first rate of a constant plus decays of size 1."""
    decays = np.exp(-np.outer(t, rates))
    jacobian = np.column_stack([np.ones_like(t), decays * t[:, None], decays])
    return sigma * np.linalg.norm(np.linalg.pinv(jacobian), axis=1)[:2]


@pytest.mark.parametrize("order", [{}, {"n_poles": 2}, {"tol": 0.1}, {"max_poles": 2}, {"continuum": False}])
def test_all_options_combine(order):
    values = 0.3 + np.exp(-0.4 * T) * [[1], [2]] + noise((2, 6, 2, T.size), 0.01, complex_=False)
    data = xr.DataArray(values, dims=("k", "seed", "part", "time"), coords={"time": T})
    limits = ["auto", "add", "none", "snap", 0.3]
    for limit, (runs, shared) in itertools.product(
        limits, [("seed", None), (None, "part"), ("seed", "part")]
    ):
        fit = data.esprit.fit(limit=limit, runs=runs, shared=shared, **order)
        assert not (fit.status & Status.FAILED).any(), (limit, runs, shared)
        assert np.isfinite(fit.f_inf + fit.f_inf_error + fit.esprit.prediction_error(15.0)).all()


@pytest.mark.parametrize("continuum", [True, False])
@pytest.mark.parametrize(("rates", "sigma"), [([1], 1e-2), ([1], 1e-4), ([1, 6], 1e-3)])
def test_plain_decays_reach_the_cramer_rao_bound(rates, sigma, continuum):
    t = np.linspace(0, 4, 120)
    clean = 0.3 + np.exp(-np.outer(t, rates)).sum(axis=1)
    fit = series(clean + noise((100, t.size), sigma, complex_=False), t).esprit.fit(continuum=continuum)
    limit_bound, rate_bound = cramer_rao(t, rates, sigma)
    right = fit.where(fit.n_poles == len(rates) + 1, drop=True)
    assert right.sizes["run"] >= 93
    slowest = right.isel(pole=right.decay_rate.where(right.decay_rate > 0).argmin("pole"))
    assert rms(slowest.decay_rate - 1) < 1.4 * rate_bound
    assert rms(right.f_inf - 0.3) < 1.4 * limit_bound
    assert 0.8 < slowest.decay_rate_error.median() / rate_bound < (2 if continuum else 1.2)
    assert 0.8 < right.f_inf_error.median() / limit_bound < (8 if continuum else 1.2)


def test_an_exact_decay_has_no_background_and_no_bar():
    fit = series(0.3 + np.exp(-0.3 * T), T).esprit.fit()
    assert (fit.n_poles, fit.resolved.sum(), fit.status) == (2, 1, 0)
    assert fit.f_inf_error < 1e-6
    assert fit.error_band.max() < 1e-6


@pytest.mark.parametrize("limit", [0.03, -0.1])
def test_a_small_limit_is_not_taken_for_zero(limit):
    fit = series(limit + np.exp(-0.3 * T) + noise((60, T.size), 0.007, complex_=False), T).esprit.fit()
    assert (fit.f_inf == 0).mean() < 0.1


def test_modes_stay_as_least_squares_found_them():
    values = np.exp(-0.15 * T) * np.cos(4 * T) + 0.5 / (1 + T) + noise((30, T.size), 1e-3, complex_=False)
    default, plain = (series(values, T).esprit.fit(continuum=each).esprit.modes() for each in (True, False))
    for name in ("decay_rate", "angular_frequency"):
        ours, theirs = (
            found[name].where(found.angular_frequency > 3).max("mode") for found in (default, plain)
        )
        assert abs(ours - theirs).median() < 1e-5


@pytest.mark.parametrize(
    ("t", "clean", "sigma"),
    [
        (t := 0.3 * np.arange(9), 2 - 9.5 * np.exp(-t), 0.05),
        (
            t := np.geomspace(1e-3, 5, 32),
            1 - np.exp(-np.outer(t, [1, 5, 25, 120])) @ [0.4, 0.7, 0.4, 0.2],
            3e-3,
        ),
        (T, 0.2 + (1 + T) ** -1.0, 1e-4),
    ],
)
def test_the_result_follows_the_samples(t, clean, sigma):
    fit = series(clean + noise((40, t.size), sigma, complex_=False), t).esprit.fit()
    follows = fit.residual < 2.5 * sigma
    assert follows.mean() >= 0.9
    assert (follows | (fit.status & Status.POOR_FIT > 0)).all()


def test_shared_components_keep_their_sum_rule():
    shapes = np.array([(1 + T) ** -1.5, np.exp(-np.sqrt(T + 0.1)) * np.cos(T)])
    values = 0.2 + 0.3 * shapes + noise((8, 2, T.size), 1e-4, complex_=False)
    populations = np.concatenate([values, 1 - values.sum(axis=1, keepdims=True)], axis=1)
    fit = xr.DataArray(populations, dims=("k", "level", "time"), coords={"time": T}).esprit.fit(
        shared="level"
    )
    assert_allclose(fit.esprit.predict([5, 15, 100]).sum("level"), 1, atol=1e-7)
    assert_allclose(fit.f_inf.sum("level"), 1, atol=1e-7)


def test_a_series_has_the_same_band_in_a_scan_and_alone():
    data = xesprit.datasets.spin_boson_rwa(alpha=[0.05, 0.2, 0.4], s=[0.3, 0.9], noise=1e-3).stack(
        k=["alpha", "s"]
    )
    together = data.esprit.fit().esprit.prediction_error(50)
    alone = [data.isel(k=k).esprit.fit().esprit.prediction_error(50) for k in range(data.sizes["k"])]
    assert np.isfinite(together).all()
    assert_allclose(together, alone, rtol=1e-3)


def test_real_values_held_as_complex_give_the_same_fit():
    values = 0.2 + 1 / (1 + T) + noise((4, T.size), 1e-3, complex_=False)
    real, held = (series(each, T).esprit.fit() for each in (values, values + 0j))
    assert_allclose([held.f_inf, held.f_inf_error], [real.f_inf, real.f_inf_error], rtol=1e-9)


def test_a_bug_is_raised_and_not_flagged(monkeypatch):
    monkeypatch.setattr(estimator, "reported", lambda *_: np.zeros(0).reshape(2, -1, 3, -1))
    with pytest.raises(ValueError, match="unknown dimension"):
        series(np.exp(-T), T).esprit.fit()


def test_the_background_follows_many_undamped_lines():
    rng = np.random.default_rng(0)
    t, weights = 0.1 * np.arange(200), rng.exponential(1, (30, 30, 1)) ** 2
    values = 0.3 + (weights * np.cos(rng.uniform(0.2, 3, weights.shape) * t)).sum(axis=1) / weights.sum(
        axis=1
    )
    fit = series(values).esprit.fit()
    assert (fit.residual < 0.03).all()
    assert (abs(fit.f_inf - 0.3) < 3 * fit.f_inf_error).mean() >= 0.75


def test_a_rise_that_has_settled_in_noise_keeps_its_level():
    t, steepness = np.linspace(0, 1, 150), np.linspace(10, 25, 80)[:, None]
    values = 0.5 + 1 / (1 + np.exp(steepness * (1 - t) - 5)) + noise((80, 150), 0.01, complex_=False)
    assert (abs(series(values, t).esprit.fit().f_inf - 1.5) > 0.1).mean() <= 0.1


def test_a_decay_that_only_logarithmic_times_resolve_is_found():
    t, rates = np.geomspace(1e-5, 1, 60), [3, 100, 5000]
    values = np.exp(-np.outer(t, rates)).sum(axis=1) + noise((30, 60), 0.003, complex_=False)
    fit = series(values, t).esprit.fit(continuum=False)
    assert (abs(fit.decay_rate / 5000 - 1) < 0.05).any("pole").mean() >= 0.95


def test_chance_does_not_split_a_decay_and_spoil_its_limit():
    t = np.linspace(0, 2, 60)
    fit = series(0.3 + np.exp(-t) + noise((4000, t.size), 0.01, complex_=False), t).esprit.fit(
        continuum=False
    )
    assert (abs(fit.f_inf - 0.3) > 6 * cramer_rao(t, [1], 0.01)[0]).sum() <= 1


def test_a_tail_that_sinks_into_the_noise_still_counts_in_the_integral():
    t = np.linspace(0, 20, 200)
    data = series(np.exp(-np.sqrt(2 * t)) + noise((100, t.size), 0.02, complex_=False), t)
    default, plain = (
        data.esprit.fit(limit="none", continuum=each).esprit.integral() for each in (True, False)
    )
    assert abs(default.median() - 1) < 0.8 * abs(plain.median() - 1)


def test_shared_poles_do_not_make_a_power_law_look_certain():
    t, rng = np.linspace(0, 6, 100), np.random.default_rng(0)
    tails = (1 + t) ** -rng.uniform(1, 2, (25, 1, 1)) * (1 + t) ** -np.arange(2.0)[:, None]
    ringing = np.exp(-0.4 * t) * np.array([np.cos(2 * t), np.sin(2 * t)])
    values = 0.3 + rng.normal(0, 0.4, (25, 4, 2)) @ tails + rng.normal(0, 0.4, (25, 4, 2)) @ ringing
    values += noise(values.shape, 1e-8, complex_=False)
    fit = xr.DataArray(values, dims=("k", "part", "time")).esprit.fit(shared="part")
    assert (abs(fit.f_inf - 0.3) < 3 * fit.f_inf_error).mean() >= 0.7


def test_a_small_signal_on_a_large_offset_keeps_that_offset():
    t, powers = np.linspace(0, 20, 200), np.linspace(0.7, 2.5, 150)[:, None]
    fit = series(
        0.6 + 1e-3 * (1 + t / 2) ** -powers + noise((150, 200), 1e-5, complex_=False), t
    ).esprit.fit()
    assert (abs(fit.f_inf - 0.6) < 1e-3).mean() >= 0.98
    assert fit.f_inf_error.quantile(0.9) < 1e-3


@pytest.mark.parametrize("power", [0.5, 0.7, 1.5])
def test_a_power_law_on_logarithmic_times_is_followed_to_its_noise(power):
    t = np.geomspace(0.01, 100, 60)
    fit = series(0.2 + (1 + t) ** -power + noise((8, 60), 1e-5, complex_=False), t).esprit.fit()
    assert (fit.residual < 1e-4).all()
    assert (fit.status & (Status.POOR_FIT | Status.MAX_POLES_REACHED) == 0).all()


def test_a_sum_rule_holds_in_noise_where_components_outnumber_poles():
    rng, t = np.random.default_rng(0), np.linspace(0, 4, 80)
    first, last = rng.dirichlet(np.ones(6), (2, 10))[..., None]
    errors = rng.normal(0, 0.01, (10, 6, 80))
    populations = last + (first - last) * np.exp(-t) + errors - errors.mean(axis=1, keepdims=True)
    fit = xr.DataArray(populations, {"time": t}, ("run", "state", "time")).esprit.fit(shared="state")
    assert abs(fit.f_inf.sum("state") - 1).max() < 1e-7


@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_a_curve_that_has_long_been_at_rest_has_a_narrow_band(sigma):
    t = 0.1 * np.arange(1200)
    curves = 1 + np.array([np.exp(-((t - 15) ** 2) / 10), -1 / (1 + np.exp(t - 12))])
    fit = series(curves + noise(curves.shape, sigma, complex_=False), t).esprit.fit()
    assert (fit.f_inf_error < 10 * sigma + 1e-5).all()
    assert (fit.esprit.prediction_error(240) < 10 * sigma + 2e-4).all()
    assert (abs(fit.f_inf - 1) < 3 * fit.f_inf_error + 1e-9).all()


def test_a_drift_is_kept_whichever_way_the_noise_bends_it():
    t = np.linspace(0, 10, 100)
    leak = (1 + np.exp(-t) * np.cos(3 * t)) * np.exp(-0.002 * t) / 2
    fit = series(leak + noise((60, 100), 1e-3, complex_=False), t).esprit.fit()
    assert (fit.residual < 1.5e-3).mean() >= 0.95
    assert (fit.status & Status.DRIFTING > 0).mean() >= 0.85


def test_the_last_digits_do_not_move_a_limit():
    rng = np.random.default_rng(0)
    widths, frequencies = rng.uniform(4, 12, (2, 60, 1))
    curves = 0.3 + np.exp(-((T / widths) ** 2)) * np.cos(3 * T / frequencies)
    one, other = (series(curves + rng.normal(0, size, curves.shape), T).esprit.fit() for size in (0, 1e-13))
    assert (abs(one.f_inf - other.f_inf) > one.f_inf_error / 2 + 1e-4).mean() <= 0.1


def test_a_solver_that_has_long_settled_has_a_tight_bar():
    t = np.linspace(0, 20, 201)
    limits = np.random.default_rng(0).uniform(0.2, 0.5, 12)
    curves = [solve_ivp(lambda _, y, end=end: end - y, (0, 20), [1.3], t_eval=t).y[0] for end in limits]
    fit = series(np.array(curves), t).esprit.fit()
    # The solver's own error is about 1e-4.
    assert (abs(fit.f_inf - limits) < 2 * fit.f_inf_error).all()
    assert fit.f_inf_error.median() < 2e-3


@pytest.mark.parametrize("turn", [-1j, np.exp(0.7j)])
@pytest.mark.parametrize("limit", ["auto", 0.1])
def test_a_real_curve_times_a_phase_has_the_real_curves_fit(turn, limit):
    t = np.linspace(0, 10, 101)
    curve = 0.1 + 0.5 * np.exp(-0.14 * t) + 0.35 * np.exp(-0.2 * t) * np.cos(1.8 * t)
    data = series(curve + noise((4, t.size), 1e-3, complex_=False), t).where(lambda each: each.time != 3)
    real = data.esprit.fit(limit=limit)
    turned = (turn * data).esprit.fit(limit=limit if limit == "auto" else turn * limit)
    np.testing.assert_allclose(turned.f_inf, turn * real.f_inf, atol=1e-6)
    np.testing.assert_allclose(turned.f_inf_error, real.f_inf_error, rtol=1e-3)
    np.testing.assert_allclose(turned.esprit.predict([5, 20]), turn * real.esprit.predict([5, 20]), atol=1e-6)


def test_every_exact_damped_cosine_has_a_bar_of_round_off():
    t, rng = np.linspace(0, 10, 81), np.random.default_rng(0)
    rates, frequencies, limits = rng.uniform([0.1, 1, -1], [0.5, 3, 1], (300, 3)).T[..., None]
    rates[0], frequencies[0], limits[0] = 0.2, 2, 0.3
    fit = series(limits + np.exp(-rates * t) * np.cos(frequencies * t), t).esprit.fit()
    assert (fit.f_inf_error < 1e-9).all()
