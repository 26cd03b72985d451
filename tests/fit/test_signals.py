"""Awkward signals, each with its right answer."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from tests.signals import TWO_POLES, T, assert_poles, flags, noise, paper_function, series, two_tones, used
from xesprit import InputError, Status, datasets

N = np.arange(200.0)
both = pytest.mark.parametrize("refine", [True, False])


@both
def test_the_papers_function_from_a_short_start(refine):
    t, later = 0.025 * np.arange(101), np.linspace(0, 200, 2001)
    fit = series(paper_function(t), t).esprit.fit(refine=refine)
    assert fit.n_poles == 5
    assert fit.status == 0
    assert_allclose(fit.esprit.predict(later), paper_function(later), atol=1e-6, rtol=0)


@both
@pytest.mark.parametrize("dtype", [float, complex])
def test_zeros_have_no_poles(dtype, refine):
    fit = series(np.zeros(200, dtype)).esprit.fit(refine=refine)
    assert (fit.n_poles, fit.f_inf, fit.status, fit.esprit.predict(30.0)) == (0, 0, 0, 0)


@both
@pytest.mark.parametrize("value", [0.7, -3e8, 1 + 2j])
def test_a_constant_is_one_pole_at_zero(value, refine):
    fit = series(np.full(200, value)).esprit.fit(refine=refine)
    assert_poles(fit, [0], atol=0)
    assert_allclose(fit.f_inf, value, rtol=1e-13)
    assert fit.status == 0


@pytest.mark.parametrize("complex_", [True, False])
@pytest.mark.parametrize("length", [12, 30, 200, 1000])
def test_white_noise_has_no_poles(length, complex_):
    fit = series(noise((200, length), 1, complex_=complex_), np.arange(length)).esprit.fit()
    assert (fit.n_poles > (fit.f_inf != 0)).mean() <= (0.1 if length < 20 else 0.06)
    assert (fit.f_inf == 0).mean() >= 0.7
    assert (abs(fit.f_inf) <= 2 * fit.f_inf_error).mean() >= 0.93


@both
def test_a_damped_cosine_is_an_exact_pair(refine):
    fit = series(np.exp(-0.2 * T) * np.cos(2 * T) + 0.3).esprit.fit(refine=refine)
    assert_poles(fit, [0, -0.2 + 2j, -0.2 - 2j])
    for pair in (used(fit.esprit.exponent), used(fit.esprit.coefficient)):
        assert pair[1] == pair[2].conjugate()
    assert_allclose(fit.f_inf, 0.3)
    assert fit.f_inf.dtype == fit.esprit.predict([1.0]).dtype == float


@both
@pytest.mark.parametrize("limit", ["auto", "none"])
def test_one_pole_cannot_hold_a_real_oscillation(limit, refine):
    fit = series(np.cos(2 * T)).esprit.fit(n_poles=1, limit=limit, refine=refine)
    assert Status.OSCILLATION_NEEDS_TWO_POLES in flags(fit)


@both
def test_undamped_poles_are_kept(refine):
    frequencies = np.linspace(-30, 30, 100)
    fit = series(np.exp(1j * np.outer(frequencies, T))).esprit.fit(refine=refine)
    assert (fit.n_poles == 1).all()
    assert (fit.status == Status.UNDAMPED).all()
    assert_allclose(fit.esprit.exponent[:, 0], 1j * frequencies, atol=1e-10)


def test_growth_within_noise_is_no_growth():
    fit = series(np.exp(2j * T) + noise((100, 200), 0.05)).esprit.fit()
    assert_allclose(fit.esprit.modes().angular_frequency.isel(mode=0), 2, atol=0.01)
    assert fit.decay_rate.min() == 0
    assert (fit.status == Status.UNDAMPED).mean() > 0.9


@both
def test_an_alternating_series_stays_real_between_samples(refine):
    fit = series((-0.9) ** N, N).esprit.fit(refine=refine)
    assert_poles(fit, [np.log(0.9) + 1j * np.pi])
    t = np.array([0.25, 1.5, 3])
    assert_allclose(fit.esprit.predict(t), 0.9**t * np.cos(np.pi * t), atol=1e-12)


@pytest.mark.parametrize(("sigma", "atol"), [(0, 1e-6), (1e-3, 0.01)])
def test_close_lines_are_resolved(sigma, atol):
    t = 0.01 * np.arange(500)
    values = np.sin(2 * np.pi * 10 * t) + np.sin(2 * np.pi * 10.05 * t) + noise(500, sigma, complex_=False)
    assert_poles(series(values, t).esprit.fit(), 2j * np.pi * np.array([10, -10, 10.05, -10.05]), atol)


@both
def test_a_double_pole(refine):
    fit = series(T * np.exp(-T)).esprit.fit(refine=refine)
    t, omega = np.linspace(0, 50, 77), np.linspace(-5, 5, 21)
    assert_allclose(fit.esprit.predict(t), t * np.exp(-t), atol=1e-6)
    assert_allclose(fit.esprit.spectrum(omega), 1 / (1 - 1j * omega) ** 2, atol=1e-6)
    assert Status.AMPLITUDES_CANCEL in flags(fit)


@pytest.mark.parametrize("frequency", [0, 2])
def test_a_double_pole_at_any_rate(frequency):
    rates, t = np.linspace(0.5, 3, 120)[:, None], np.linspace(0, 50, 77)
    fit = series(T * np.exp(-rates * T) * np.cos(frequency * T)).esprit.fit()
    assert_allclose(fit.esprit.predict(t), t * np.exp(-rates * t) * np.cos(frequency * t), atol=1e-4)
    assert (fit.status & Status.POOR_FIT == 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_growing_solver_error_does_not_split_sharp_lines(seed):
    rng, t, level = np.random.default_rng(seed), np.linspace(0, 15, 500), np.arange(16)
    frequencies = -0.9 * (level + rng.uniform(0.5, 1.5)) + 0.002 * level**2
    weights = scipy.stats.poisson.pmf(level, 1.5)
    error = 1e-3 * (t / 15) ** 4 * np.exp(1j * (t**2 / 75 - rng.uniform(0, 6) * t))
    fit = series(np.exp(1j * np.outer(t, frequencies)) @ weights + error, t).esprit.fit()
    lines, strongest = fit.esprit.table().query("angular_frequency != 0")[:4], np.argsort(-weights)[:4]
    assert_allclose(lines.angular_frequency, frequencies[strongest], atol=2e-3)
    assert_allclose(lines.amplitude, weights[strongest], atol=5e-3)
    assert (lines.angular_frequency_error < 0.01).all()


def test_a_rise_that_has_hardly_begun_is_flagged_or_covered():
    fit = series(1 - np.exp(-np.geomspace(1e-5, 0.05, 12)[:, None] * T)).esprit.fit()
    assert ((fit.status & Status.DRIFTING > 0) | (abs(fit.f_inf - 1) < 2 * fit.f_inf_error + 1e-4)).all()


def test_no_background_term_outlasts_the_continuation_with_a_huge_integral():
    t = np.linspace(0, 12, 121)
    fit = series((1 + t) ** -1.5 + noise((400, 121), 1e-3, complex_=False), t).esprit.fit(limit="none")
    assert abs(fit.esprit.exponent).where(~fit.resolved).min() * t[-1] > 0.099
    assert (abs(fit.esprit.spectrum(0.0).real - 2) < 1).mean() > 0.93


@both
def test_growth_is_kept_on_request(refine):
    fit = series(0.9**N + 1.2 ** (N - 199), N).esprit.fit(growing="keep", refine=refine)
    assert_poles(fit, np.log([0.9, 1.2]))
    assert_allclose(fit.esprit.predict([5, 205]), [0.9**5, 1.2**6], rtol=1e-6)
    assert Status.GROWING_KEPT in flags(fit)
    assert fit.f_inf_error >= 1


@both
@pytest.mark.parametrize("rate", [0.1, 0.01])
@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_dropped_growth_leaves_no_confident_limit(rate, sigma, refine):
    values = np.exp(rate * T) + noise(200, sigma, complex_=False)
    fit = series(values).esprit.fit(refine=refine)
    assert Status.GROWING_DROPPED in flags(fit)
    assert fit.f_inf_error > np.ptp(values) / 3


@both
def test_an_impulse(refine):
    fit = series((N == 0) * 1.0, N).esprit.fit(refine=refine)
    assert_allclose(fit.esprit.predict([0, 1, 2, 500]), [1, 0, 0, 0], atol=1e-10)


@both
def test_a_revival_is_fitted_or_flagged(refine):
    values = np.exp(-(T**2)) + 0.5 * np.exp(-((T - 10) ** 2))
    fit = series(values).esprit.fit(refine=refine)
    assert abs(fit.esprit.predict(T) - values).max() < 0.02 or Status.POOR_FIT in flags(fit)


@both
def test_spare_poles_stay_small(refine):
    fit = series(two_tones() + noise((10, 200), 1e-3)).esprit.fit(n_poles=20, refine=refine)
    assert abs(fit.esprit.predict(np.linspace(100, 200, 50))).max() < 0.01


@pytest.mark.parametrize("scale", [1e-200, 1e-18, 1e200, 2.0**-1030])
def test_scale_does_not_matter(scale):
    fit = series(two_tones() * scale).esprit.fit()
    assert_poles(fit, TWO_POLES)
    assert_allclose(used(fit.amplitude) / scale, [1, 0.5], rtol=1e-8)


def test_rounding_adds_no_poles():
    assert_poles(series(two_tones().astype(np.complex64)).esprit.fit(), TWO_POLES, 1e-6)
    counts = np.rint(1000 * np.exp(-0.2 * T) * np.cos(2 * T)).astype(int)
    fit = series(counts).esprit.fit()
    assert_poles(fit, [-0.2 + 2j, -0.2 - 2j], 1e-3)
    assert fit.identical(series(counts.astype(float)).esprit.fit())


@both
def test_every_line_of_exact_data_is_found(refine):
    expected = -0.02 + 1j * np.linspace(-28, 27, 28)
    t = 0.1 * np.arange(400)
    assert_poles(series(np.exp(np.outer(t, expected)).sum(axis=1), t).esprit.fit(refine=refine), expected)


@pytest.mark.parametrize("sigma", [0, 1e-5])
def test_a_slow_decay_that_the_data_fix_is_no_constant(sigma):
    fit = series(np.exp(-0.01 * T) + noise(200, sigma, complex_=False)).esprit.fit()
    assert_poles(fit, [-0.01], 1e-5)
    assert fit.f_inf == fit.status == 0


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="at least 4 samples"):
        series(two_tones()[:3]).esprit.fit(n_poles=2)
    assert_poles(series(two_tones()[:4]).esprit.fit(n_poles=2, limit="none"), TWO_POLES)


@both
@pytest.mark.parametrize("length", range(2, 9))
def test_very_short_series_are_never_confidently_wrong(length, refine):
    fit = series(0.5 ** N[:length] + 0.8 ** N[:length]).esprit.fit(refine=refine)
    assert abs(fit.f_inf) <= 2 * fit.f_inf_error + 1e-9


def test_max_poles_is_reported():
    fit = series(paper_function(T)).esprit.fit(max_poles=3)
    assert fit.sizes["pole"] == fit.n_poles == 3
    assert Status.MAX_POLES_REACHED in flags(fit)
    assert_poles(series(two_tones()).esprit.fit(max_poles=2), TWO_POLES)


@pytest.mark.parametrize("limit", ["auto", "none"])
def test_solver_output_with_a_very_slow_decay_is_followed(limit):
    assert datasets.spin_boson().esprit.fit(limit=limit).residual.max() < 1e-3
