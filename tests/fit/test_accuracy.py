"""The default fit against the statistical limit, and on curves that are no finite sum of exponentials."""

import numpy as np
import pytest
import scipy.signal
import scipy.special
from numpy.testing import assert_allclose

from tests.signals import (
    COEFFICIENTS,
    EXPONENTS,
    TWO_POLES,
    T,
    limit_bound,
    noise,
    paper_function,
    series,
    two_tones,
)
from xesprit import Status

RUNS = 60


def rms(values):
    return float(np.sqrt(np.mean(abs(values) ** 2)))


@pytest.mark.parametrize(("sigma", "end"), [(1e-3, 5), (1e-2, 10)])
def test_white_noise_reaches_the_cramer_rao_bound(sigma, end):
    t = np.arange(0, end + 0.01, 0.025)
    fit = series(paper_function(t) + noise((150, t.size), sigma), t).esprit.fit()
    bounds = limit_bound(t, sigma)
    assert rms(fit.f_inf - 0.2) < 1.25 * bounds[0]
    assert 0.9 * bounds[0] < fit.f_inf_error.median() < 3.5 * bounds[0]
    told = series(paper_function(t) + noise((10, t.size), sigma), t).esprit.fit(n_poles=5)
    assert_allclose(told.f_inf_error.median(), bounds[0], rtol=0.2)
    assert (abs(fit.f_inf - 0.2) < 2 * fit.f_inf_error).mean() >= 0.9
    strongest = fit.isel(pole=1)
    assert rms(strongest.esprit.exponent - EXPONENTS[0]) < 1.25 * bounds[5]
    for error, bound in [("decay_rate_error", 5), ("angular_frequency_error", 5), ("amplitude_error", 1)]:
        assert_allclose(told[error].isel(pole=1).median(), bounds[bound] / np.sqrt(2), rtol=0.1)
        # Without the order, the bars also allow for a background.
        assert 0.9 < strongest[error].median() / (bounds[bound] / np.sqrt(2)) < 2

    omega = np.linspace(1, 12, 23)
    exact = -(COEFFICIENTS / (EXPONENTS + 1j * omega[:, None])).sum(axis=1)
    assert rms(fit.esprit.spectrum(omega) - exact) < 2 * bounds[0]
    assert rms(fit.esprit.predict(3 * t) - paper_function(3 * t)) < bounds[0]


@pytest.mark.parametrize(("sigma", "end"), [(1e-2, 5), (1e-1, 6)])
def test_a_limit_that_the_data_barely_fix_has_a_wide_bar(sigma, end):
    t = np.arange(0, end, 0.025)
    fit = series(paper_function(t) + noise((60, t.size), sigma), t).esprit.fit()
    bars = abs(fit.f_inf - 0.2) / fit.f_inf_error
    # In the louder noise the slowest term does not show at all, and is taken for a part of the limit.
    assert (bars < 2).mean() >= (0.8 if sigma < 0.1 else 0.55)
    assert (bars < 5).mean() >= 0.95


def test_shared_poles_pool_their_components():
    data = series(two_tones() * np.exp(1j * np.arange(16))[:, None] + noise((16, 200), 0.05))
    together = data.esprit.fit(shared="run")
    assert together.n_poles == 2
    alone = limit_bound(T, 0.05, TWO_POLES, np.array([1, 0.5j]))[-2:] / np.sqrt(2)
    # A mode's bar may allow for a background, but is still well below what one component gives.
    assert (together.decay_rate_error[:2] > 0.7 * alone / 4).all()
    assert (together.decay_rate_error[:2] < 2 * alone / 4).all()
    assert (abs(together.esprit.exponent[:2] - TWO_POLES) < 3 * together.decay_rate_error[:2]).all()


def draw(low, high, seed):
    return np.random.default_rng(seed).uniform(low, high, (RUNS, 1))


def correlated(sigma, rho):
    return scipy.signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise((RUNS, 500), sigma, complex_=False))[
        :, 300:
    ]


POWER_LAW = (1 + T / draw(0.5, 2, 1)) ** -draw(0.8, 3, 2)
RINGING = np.exp(-draw(0.2, 0.6, 3) * T) * np.cos(draw(1, 3, 4) * T) + 0.4 * np.exp(-draw(0.2, 0.8, 5) * T)
LIMITS = draw(-0.5, 0.5, 6)
# Each family, with a mean error that is well below that of taking the last sample, or near the noise.
FAMILIES = {
    "power law": (POWER_LAW + LIMITS, 0.005),
    "noisy power law": (POWER_LAW + LIMITS + noise((RUNS, 200), 1e-4, complex_=False), 0.012),
    "stretched": (np.exp(-((T / draw(1, 3, 7)) ** draw(0.4, 0.9, 8))) + LIMITS, 0.002),
    "band edge": (scipy.special.j0(draw(1, 3, 9) * T) + LIMITS, 0.001),
    "correlated noise": (RINGING + LIMITS + correlated(3e-3, 0.9), 0.003),
    "flat": (LIMITS + 1e-4 * POWER_LAW + correlated(1e-6, 0.95), 1e-5),
    "three decimals": (np.round(POWER_LAW + LIMITS, 3), 0.015),
    "single precision": ((POWER_LAW + LIMITS).astype(np.float32), 0.012),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_curves_with_model_error(name):
    values, tolerance = FAMILIES[name]
    fit = series(values).esprit.fit()
    error = abs(fit.f_inf - LIMITS[:, 0])
    assert error.mean() < tolerance
    # A known shortfall, which the estimator's page lists: single precision hides the last terms of a tail.
    bars = 4 if name == "single precision" else 2
    assert (error < bars * fit.f_inf_error).mean() >= 0.85
    assert fit.f_inf_error.median() < 10 * tolerance
    assert ((abs(fit.esprit.predict(1e9) - fit.f_inf) < 1e-12) | (fit.status & Status.UNDAMPED > 0)).all()


def test_the_band_allows_for_lines_that_are_not_resolved():
    def doublets(t):
        """Each a third of the data's resolution wide."""
        lines = np.cos(draw(1, 2, 10) * t) + np.cos(draw(3, 4, 11) * t)
        return lines * np.cos(draw(0.02, 0.08, 12) * t) * np.exp(-0.05 * t)

    fit = series(doublets(T) + noise((RUNS, 200), 0.03, complex_=False)).esprit.fit()
    later = np.linspace(25, 60, 30)
    error, band = abs(fit.esprit.predict(later) - doublets(later)), fit.esprit.prediction_error(later)
    assert (error < 2 * band).mean() > 0.85


def assert_no_far_limit_is_claimed(fit, values):
    """Least squares may put the constant anywhere, but then its bar has to reach back to the data or the true limit."""
    size = abs(values).max(axis=1)
    far = ~(abs(fit.f_inf) < 10 * size)
    reaches = np.minimum(abs(fit.f_inf), abs(fit.f_inf - 1)) < 2 * fit.f_inf_error + size
    is_exact = (abs(fit.f_inf - 1) < 1e-5) & (fit.f_inf_error < 1e-5)
    assert (~far | is_exact | reaches & (fit.status & Status.LIMIT_UNCERTAIN > 0)).all()


def test_no_rounding_of_a_cubic_claims_a_huge_constant():
    cubics = np.random.default_rng(0).uniform(0.5, 2, (60, 1)) * T * (T - 10) * (T - 25)
    fit = series(cubics).esprit.fit(growing="keep")
    assert_no_far_limit_is_claimed(fit, cubics)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_polynomial_is_not_known_to_stop_at_its_root(power):
    polynomials = (1 - T / np.linspace(22, 45, 12)[:, None]) ** power
    values = [polynomials + noise((12, 200), sigma, complex_=False) for sigma in (0, 1e-11, 1e-8, 1e-6)]
    fit = series(np.concatenate(values)).esprit.fit()
    assert (fit.f_inf_error > 0.02).all()


@pytest.mark.parametrize("options", [{}, {"n_poles": 4}, {"tol": 1e-4}, {"growing": "keep"}])
def test_no_slow_pole_can_carry_the_limit_away(options):
    curves = [
        T,
        np.sqrt(T),
        (T - 30) ** 2,
        T * (T - 10) * (T - 25),
        1 - np.exp(-1e-4 * T),
        np.tanh(T - 20),
    ]
    values = np.concatenate([curves + noise((6, 200), sigma, complex_=False) for sigma in (0, 1e-8, 1e-3)])
    fit = series(values).esprit.fit(**options)
    assert_no_far_limit_is_claimed(fit, values)
    assert ((fit.status != 0) | (fit.f_inf_error > 0.02 * np.ptp(values, axis=1))).all()


def test_only_a_true_line_beside_a_continuum_has_small_errors():
    def poles(end):
        return (
            series(((1 + T) ** -1 + np.exp(-0.1 * T) * np.cos(5 * T))[:end])
            .esprit.fit()
            .esprit.table()
            .query("decay_rate > 0")
        )

    short, long = poles(120), poles(200)
    line = short[short.angular_frequency > 4].iloc[0]
    assert abs(line.decay_rate - 0.1) < 2 * line.decay_rate_error < 1e-5
    quadrature = short[short.angular_frequency == 0]
    moved = abs(np.subtract.outer(quadrature.decay_rate.values, long.decay_rate.values)).min(axis=1)
    assert (moved < 2 * quadrature.decay_rate_error).mean() > 0.8


def test_correlated_noise_attracts_few_poles():
    assert series(RINGING + LIMITS + correlated(3e-3, 0.8)).esprit.fit().n_poles.median() == 4


def test_a_tail_that_noise_makes_look_like_one_decay_is_not_many_bars_off():
    t = np.linspace(0, 10, 101)
    fit = series(0.2 + (1 + 0.15 * t) ** -2 + noise((1500, 101), 0.02, complex_=False), t).esprit.fit()
    assert (abs(fit.f_inf - 0.2) > 6 * fit.f_inf_error).mean() < 0.015


def test_a_faint_second_population_is_seldom_many_bars_off():
    t = np.linspace(0, 7, 90)
    curve = 0.1 + np.exp(-t) + 0.04 * np.exp(-t / 8)
    fit = series(curve + noise((300, 90), 0.01, complex_=False), t).esprit.fit()
    assert (abs(fit.f_inf - 0.1) > 5 * fit.f_inf_error).mean() < 0.06
    assert fit.f_inf_error.median() < 0.03


def test_a_tail_in_loud_noise_takes_few_terms():
    t = np.linspace(0, 3, 80)
    fit = series(0.3 + 1 / (1 + 2 * t) + noise((100, 80), 0.03, complex_=False), t).esprit.fit()
    assert fit.n_poles.mean() < 6.5
    assert np.sqrt(((fit.esprit.predict(t) - 0.3 - 1 / (1 + 2 * t)) ** 2).mean()) < 0.4 * 0.03


def test_the_errors_of_a_ringing_curve_do_not_hang_on_its_last_digit():
    data = series(0.3 + two_tones() + noise((24, 200), 0.01))
    one, other = data.esprit.fit(), (data * (1 + 3e-16 * np.sin(T * 1e3))).esprit.fit()
    np.testing.assert_allclose(one.error_band, other.error_band, rtol=1e-7)
