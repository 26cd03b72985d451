"""The limit and the prediction's error, on curves that are no finite sum of exponentials."""

import numpy as np
import pytest
import scipy.special
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import T, assert_poles, flags, noise, paper_function, series, two_tones
from xesprit import InputError, Status

LATER = T[-1] * np.array([1.1, 1.4, 2.2, 3])


def logistic(t):
    return scipy.special.expit((t - 10) / 2)


@pytest.mark.parametrize("sigma", [0, 1e-3])
def test_logistic_curves(sigma):
    curves = [scipy.special.expit((T - middle) / width) for middle in (8, 10, 12) for width in (1, 1.5, 2)]
    fit = series(curves + noise((9, 200), sigma, complex_=False)).esprit.fit()
    error = abs(fit.f_inf - 1)
    assert (error < 2 * fit.f_inf_error + 1e-4).mean() > 0.75
    assert (error < 5 * fit.f_inf_error + 1e-4).all()
    assert (error < 0.1).mean() > 0.7
    assert fit.f_inf_error.median() < 0.25
    assert (fit.residual < 1.2 * sigma + 0.01).all()


def test_a_faint_slope_that_the_data_show_is_a_drift():
    fit = series(np.exp(-T / 4000) + noise((40, 200), 1e-3, complex_=False)).esprit.fit()
    assert (fit.status & Status.DRIFTING > 0).mean() >= 0.85


def test_an_s_curve_that_has_settled_is_no_drift():
    fit = series(scipy.special.expit((T - 10) / 1.5) + noise((20, 200), 1e-4, complex_=False)).esprit.fit()
    assert (fit.status & Status.DRIFTING > 0).mean() <= 0.1
    assert fit.f_inf_error.median() < 0.02
    assert (abs(fit.f_inf - 1) < 2 * fit.f_inf_error).mean() >= 0.9


@pytest.mark.parametrize("turn", [1, np.exp(2j)])
def test_an_algebraic_tail_goes_on_with_its_own_power(turn):
    tails = turn * (1 + T) ** -np.array([[0.5], [0.75], [1], [1.5]])
    fit = series(0.3 + tails + noise(tails.shape, 1e-6, complex_=turn != 1)).esprit.fit()
    error = abs(fit.f_inf - 0.3)
    assert (error < 0.15 * abs(tails[:, -1])).all()
    assert (error < 2 * fit.f_inf_error).all()


def test_a_faint_second_power_law_is_within_the_bar_of_an_exact_tail():
    t = np.linspace(0, 10, 101)
    fit = series(
        0.3 + (1 + t) ** -1.5 + np.geomspace(1e-5, 1e-2, 30)[:, None] / np.sqrt(1 + t), t
    ).esprit.fit()
    assert (abs(fit.f_inf - 0.3) < 5 * fit.f_inf_error + 2e-6).all()
    assert fit.f_inf_error[0] < 1e-5


@pytest.mark.parametrize("sigma", [0, 1e-3, 1e-2])
def test_a_curve_that_keeps_slowing_down_is_not_taken_to_be_nearly_over(sigma):
    t, strengths = np.linspace(0, 10, 101), np.geomspace(0.3, 2, 40)[:, None]
    curves = np.vstack([1 / (1 + strengths * np.log1p(5 * t)), (1 + 5 * t) ** -(strengths / 5)])
    fit = series(0.3 + curves + noise(curves.shape, sigma, complex_=False), t).esprit.fit()
    bars = abs(fit.f_inf - 0.3) / fit.f_inf_error
    assert (bars < 5).mean() >= 0.95
    assert (bars < 2).mean() >= 0.7


def test_an_exact_decay_that_has_hardly_begun_has_its_limit():
    fit = series(0.3 + np.exp(-np.geomspace(0.02, 0.3, 10)[:, None] * T / T[-1])).esprit.fit()
    assert_allclose(fit.f_inf, 0.3, atol=1e-6)
    assert (fit.f_inf_error < 1e-4).all()


def test_an_early_oscillation_does_not_hide_an_algebraic_tail():
    tail = 0.5 / np.sqrt(1 + T)
    curve = 0.1 + tail + 0.5 * np.exp(-0.6 * T) * np.cos(4 * T)
    fit = series(curve + noise((20, 200), 1e-4, complex_=False)).esprit.fit()
    assert abs(fit.f_inf - 0.1).median() < tail[-1] / 4
    assert (abs(fit.f_inf - 0.1) < 2 * fit.f_inf_error).mean() >= 0.9


def test_the_bar_covers_a_diffusive_tail_in_noise():
    fit = series(0.2 + scipy.special.i0e(T) + noise((40, 200), 1e-3, complex_=False)).esprit.fit()
    assert (abs(fit.f_inf - 0.2) < 2 * fit.f_inf_error).mean() >= 0.9
    assert fit.f_inf_error.median() < scipy.special.i0e(T[-1])


def test_a_poorly_fixed_limit_is_no_zero():
    fit = series(5 - np.exp(-0.03 * T) + noise((20, 200), 0.02, complex_=False)).esprit.fit()
    assert (fit.f_inf > 4.3).all()
    assert (abs(fit.f_inf - 5) < 2 * fit.f_inf_error).mean() >= 0.9


def test_the_estimate_moves_smoothly_with_the_data():
    blend = np.linspace(0, 1, 41)[:, None]
    curves = 0.4 + (1 - blend) * np.exp(-0.2 * T) + blend / (1 + T) + noise(200, 1e-3, complex_=False)
    fit = series(curves).esprit.fit()
    errors = fit.f_inf_error.values
    assert (abs(np.diff(fit.f_inf, 2)) < 2 * np.hypot(errors[2:], errors[:-2])).all()


@pytest.mark.parametrize("clean", [np.minimum(np.exp(-0.3 * T), 0.4), np.minimum(np.exp(-0.3 * (T - 5)), 1)])
def test_a_clipped_or_late_ringdown_has_a_flag_or_an_honest_rate(clean):
    fit = series(clean * np.cos(3 * T) + noise((80, 200), 1e-3, complex_=False)).esprit.fit()
    # Faster terms make up the start. The ringdown is the one that is largest at the end.
    size = fit.amplitude * np.exp(-fit.decay_rate * T[-1])
    line = fit.isel(pole=size.where(abs(fit.angular_frequency - 3) < 1).argmax("pole"))
    assert ((fit.status != 0) | (abs(line.decay_rate - 0.3) < 3 * line.decay_rate_error)).mean() >= 0.9


def test_a_steady_leak_is_flagged_and_a_plateau_is_not():
    quick, flagged = (
        0.03 * np.exp(-2 * T) + noise((40, 200), 1e-4, complex_=False),
        Status.DRIFTING | Status.LIMIT_UNCERTAIN,
    )
    leak, plateau = (series(0.97 * np.exp(-rate * T) + quick).esprit.fit() for rate in (1 / 3000, 0))
    assert (leak.status & Status.DRIFTING).all()
    assert (leak.status & flagged == flagged).mean() >= 0.6
    assert (leak.residual < 2e-4).mean() >= 0.9
    assert (plateau.status == 0).mean() >= 0.9
    assert (leak.f_inf_error > 5 * 0.97 * T[-1] / 3000).mean() >= 0.9
    assert (abs(plateau.f_inf - 0.97) < 2 * plateau.f_inf_error).mean() >= 0.85


def test_a_background_gives_no_bar_to_a_limit_that_is_ruled_out():
    t = np.linspace(0, 10, 101)
    errors = noise((20, t.size), 1e-3, complex_=False)
    tail, plateau = (
        series(y + errors, t).esprit.fit(limit="none") for y in ((1 + t) ** -2.0, 0.3 + np.exp(-t))
    )
    assert (tail.decay_rate.min("pole") < 1 / t[-1]).mean() > 0.5
    assert (tail.f_inf_error == 0).mean() >= 0.9
    assert_allclose(abs(plateau.f_inf - 0.3), plateau.f_inf_error, atol=0.01)


def test_a_level_at_zero_lasts_in_a_fit_without_a_limit():
    def sidebands(t):
        return np.exp(0.5 * (np.exp((1.5j - 0.2) * t) - 1))

    fit = series(sidebands(T[:101]) + noise((5, 101), 1e-3)).esprit.fit(limit="none")
    assert_allclose(fit.esprit.predict(40.0), sidebands(40), atol=0.02)


@pytest.mark.parametrize("sigma", [0, 1e-3])
def test_the_band_covers_later_values_without_being_wide(sigma):
    widths = np.linspace(0.3, 1, 40)[:, None]

    def curves(t):
        return (
            np.vstack([scipy.special.j0(widths * t), np.exp(-((widths * t / 8) ** 2)), 1 / (1 + widths * t)])
            + 0.2
        )

    fit = series(curves(T) + noise((120, 200), sigma, complex_=False)).esprit.fit()
    error, band = abs(fit.esprit.predict(LATER) - curves(LATER)), fit.esprit.prediction_error(LATER)
    assert (error < 2 * band).mean() >= 0.85
    assert np.median(band) < 2e-3 + 20 * sigma


@pytest.mark.parametrize("length", [200, 5000])
def test_the_band_of_a_stated_model_is_that_of_least_squares(length):
    t, sigma, exponent = np.linspace(0, 20, length), 1e-2, -0.05 + 2j
    fit = series(np.exp(exponent * t) + 0.3 + noise(length, sigma), t).esprit.fit(n_poles=2)

    def jacobian(t):
        return np.column_stack([np.ones_like(t), np.exp(exponent * t), t * np.exp(exponent * t)])

    times = np.array([3, 10, 20, 30, 55.0])
    expected = sigma * np.linalg.norm(jacobian(times) @ np.linalg.pinv(jacobian(t)), axis=1)
    assert_allclose(fit.esprit.prediction_error(times), expected, rtol=0.4)


def test_the_band_tends_to_the_error_of_the_limit_unless_a_term_lasts():
    fit = series(np.exp(np.c_[[-0.3 + 2j, 2j]] * T) + 0.5 + noise(200, 1e-3)).esprit.fit(n_poles=2)
    band = fit.esprit.prediction_error([1e3, 1e9, np.inf])
    assert_allclose(band[0], fit.f_inf_error[0], rtol=0.1)
    assert band[1, 0] < band[1, 1] or fit.decay_rate[1, 1] > 0
    assert band[1, 0] > 10 * fit.f_inf_error[1]


def test_the_band_survives_files_selections_and_other_origins(tmp_path):
    values = paper_function(T) + noise((3, 200), 1e-3)
    values[1, :30] = np.nan
    fit = series(values, T + 100).esprit.fit()
    expected = fit.esprit.prediction_error(100 + LATER)
    alone = series(values[1, 30:], T[30:]).esprit.fit()
    assert_allclose(expected[1], alone.esprit.prediction_error(LATER), rtol=1e-3)
    assert np.isfinite(fit.esprit.prediction_error(T + 100)).all()
    fit.esprit.to_netcdf(tmp_path / "fit.nc")
    with xesprit.open_dataset(tmp_path / "fit.nc", chunks={"run": 2, "horizon": 5}) as saved:
        xr.testing.assert_identical(saved.esprit.prediction_error(100 + LATER).compute(), expected)
    assert expected.dims == fit.esprit.predict(LATER).dims
    assert_allclose(fit.isel(run=2).esprit.prediction_error(100 + LATER[0]), expected[2, 0])


def test_a_result_without_a_band_says_so():
    with pytest.raises(InputError, match="no error band"):
        series(two_tones()).esprit.fit(refine=False).esprit.prediction_error(1)


@pytest.mark.parametrize("options", [{}, {"n_poles": 2}, {"refine": False}])
def test_a_known_limit_is_exact(options):
    limits = xr.DataArray([0.1 + 0.2j, 0, np.nan], dims="run")
    fit = (series(two_tones()) + limits.fillna(0)).chunk(run=2).esprit.fit(limit=limits, **options).compute()
    assert fit.f_inf.values[:2].tolist() == [0.1 + 0.2j, 0]
    assert fit.f_inf_error.values[:2].tolist() == [0, 0]
    assert fit.sizes["pole"] == 32
    assert_poles(fit.isel(run=0), [0, -0.1 + 2j, -0.3 - 1j])
    assert_allclose(fit.esprit.predict(30.0)[:2], two_tones(30.0) + limits[:2], atol=1e-8)
    assert Status.BAD_SAMPLES_IGNORED in flags(fit.isel(run=2))


def test_a_known_limit_improves_the_prediction():
    data = series(0.5 + np.exp(-0.04 * T) + noise((20, 200), 1e-2, complex_=False))
    known, free = (
        abs(data.esprit.fit(limit=each).esprit.predict(60.0) - 0.5 - np.exp(-2.4)) for each in (0.5, "auto")
    )
    assert known.mean() < free.mean() / 2


@pytest.mark.parametrize("limit", [np.nan, [0.5], 1j, None, "known", xr.DataArray([0.5], dims="other")])
def test_a_limit_that_cannot_be_is_refused(limit):
    with pytest.raises(InputError, match="limit"):
        series(np.exp(-T)).esprit.fit(limit=limit)


@pytest.mark.parametrize("sigma", [None, 0.01])
@pytest.mark.parametrize("level", [1, 1j])
def test_a_level_that_never_leaves_for_its_known_limit_is_followed(level, sigma):
    t = np.linspace(0, 15, 151)
    rows = [level + noise(t.size, size, complex_=level == 1j) for size in (0, 1e-13, 1e-10, 1e-8)]
    fit = xr.DataArray(rows, {"noise": range(4), "time": t}).esprit.fit(limit=0.0, sigma=sigma)
    assert (fit.f_inf == 0).all()
    assert_allclose(fit.esprit.predict([0, 15, 30]), level, atol=1e-4)
