"""Draws against the fit's own errors, and against exact spectra and integrals."""

import numpy as np
import pytest
import scipy.special
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import noise, series
from xesprit import Status

T = np.linspace(0, 10, 101)
RINGING = 0.3 + np.exp(-0.2 * T) * np.cos(2 * T)
CURVES = {
    "ringing": RINGING + noise(101, 0.01, complex_=False),
    "tail": 0.3 + (1 + T) ** -1.0 + noise(101, 1e-3, complex_=False),
    "exact tail": 0.3 + (1 + T) ** -1.0,
    "band edge": np.exp(-2j * T) * (1 + 1j * T) ** -1.5 + 0.4 + noise(101, 1e-4),
}


def test_draws_of_a_finite_sum_scatter_as_least_squares_says():
    drawn = series(CURVES["ringing"], T).esprit.draws(count=2000, continuum=False)
    decay, times = np.exp(-0.2 * T), T[:, None]
    waves = np.column_stack([decay * np.cos(2 * T), decay * np.sin(2 * T)])
    root = np.linalg.pinv(np.column_stack([np.ones_like(T), waves * times, waves]))
    expected = np.linalg.norm(root, axis=1) * drawn.residual[0].item()
    scatter = drawn[["f_inf", "decay_rate", "angular_frequency"]].isel(pole=1).std("draw")
    assert_allclose(scatter.to_array(), expected[:3], rtol=0.12)


@pytest.mark.parametrize("name", CURVES)
def test_draws_agree_with_the_fit_and_its_errors(name):
    data, times = series(CURVES[name], T), [15, 20, 27, 40]
    fit, drawn = data.esprit.fit(), data.esprit.draws(count=300)
    for values, centre, error in (
        (drawn.f_inf, fit.f_inf, fit.f_inf_error),
        (drawn.esprit.predict(times), fit.esprit.predict(times), fit.esprit.prediction_error(times)),
    ):
        assert (abs(values.mean("draw") - centre) < 0.3 * error).all()
        assert (abs(np.log(values.std("draw") / error)) < np.log(2)).all()
    assert abs(drawn.esprit.predict(T) - data).mean() < 1.5 * fit.residual + 1e-5


def test_two_standard_deviations_hold_the_exact_integral_and_spectrum():
    values = 0.7 * np.exp(-2 * T) + 0.3 * np.exp(-0.25 * T) + noise((30, 101), 3e-3, complex_=False)
    drawn, omega = series(values, T).esprit.draws(limit="none"), np.array([0.2, 1, 4])
    spectrum = 0.7 / (2 - 1j * omega) + 0.3 / (0.25 - 1j * omega)
    for found, exact in (
        (drawn.esprit.integral(), 1.55),
        (drawn.esprit.spectrum(omega), xr.DataArray(spectrum, dims="omega")),
    ):
        error, bar = abs(found.mean("draw") - exact), found.std("draw")
        assert (error < 2 * bar).mean() >= 0.85
        assert bar.median() < 15 * error.median()


@pytest.mark.parametrize("sigma", [1e-6, 1e-3])
def test_a_band_is_uncertain_at_its_edges_and_not_at_zero_frequency(sigma):
    values = scipy.special.j0(T) * np.exp(-3j * T) + noise((4, 101), sigma)
    bars = (
        series(values, T).esprit.draws(limit="none").esprit.spectrum([0, 2, 4], broadening=0.05).std("draw")
    )
    assert (bars[:, :1].values < bars[:, 1:] / 8).all()


def test_draws_are_lazy_seeded_and_independent_of_the_chunks():
    scan = series(RINGING + noise((4, 101), 0.01, complex_=False), T)
    eager, lazy = scan.esprit.draws(count=200, seed=1), scan.chunk(run=1).esprit.draws(count=200, seed=1)
    assert lazy.f_inf.chunks
    assert_allclose(lazy.f_inf, eager.f_inf, atol=1e-8)
    other = scan.esprit.draws(count=200, seed=2)
    correlations = np.corrcoef(np.vstack([eager.f_inf, other.f_inf])) - np.eye(8)
    assert abs(correlations).max() < 0.35


def test_every_draw_keeps_a_sum_rule():
    upper = CURVES["tail"] / 2
    data = xr.DataArray([upper, 1 - upper], dims=("level", "time"), coords={"time": T})
    drawn = data.esprit.draws(shared="level", count=200)
    assert_allclose(drawn.esprit.predict([3, 20, 300]).sum("level"), 1, atol=1e-7)
    assert_allclose(drawn.f_inf.std("draw"), data.esprit.fit(shared="level").f_inf_error, rtol=0.4)


@pytest.mark.parametrize(
    "options",
    [
        {"limit": 0.3}, {"limit": "add"}, {"n_poles": 3}, {"max_poles": 3}, {"refine": False}, {"sigma": 0.02},
        {"runs": "run"}, {"shared": "run"}, {"growing": "keep"}, {"band": (1, 3)}, {"band": (-3, 3)},
    ],
)  # fmt: skip
def test_draws_take_the_options_of_a_fit(options):
    data = series(RINGING + noise((3, 101), 0.02, complex_=False), T)
    fit, drawn = data.esprit.fit(**options), data.esprit.draws(count=16, **options)
    assert (drawn.status == fit.status).all()
    times = [2.0, 12.0]
    values = drawn.esprit.predict(times)
    assert (abs(values.mean("draw") - fit.esprit.predict(times)) < 2 * values.std("draw")).all()
    assert (values.std("draw") < 0.05).all()
    if options.get("limit") == 0.3:
        assert (drawn.f_inf == 0.3).all()


def test_a_series_without_samples_has_blank_draws_and_stops_nothing():
    drawn = series([CURVES["ringing"], np.nan * T, 0 * T], T).esprit.draws(count=3)
    assert drawn.f_inf.notnull().all("draw").values.tolist() == [True, False, True]
    assert (drawn.status[1] == Status.TOO_FEW_SAMPLES).all()


@pytest.mark.parametrize("count", [6, 14])
def test_a_short_series_has_draws_with_more_terms_than_samples(count):
    t = np.linspace(0, 10, count)
    data = series(0.3 + 1 / (1 + t) + noise((10, count), 1e-3, complex_=False), t)
    fit, drawn = data.esprit.fit(), data.esprit.draws(count=200)
    assert (drawn.n_poles > count).any()
    assert 0.5 < (drawn.f_inf.std("draw", skipna=False) / fit.f_inf_error).median(skipna=False) < 2


def test_draws_are_saved_and_summarised(tmp_path):
    drawn = series(CURVES["ringing"], T).esprit.draws(count=5)
    drawn.esprit.to_netcdf(tmp_path / "draws.nc")
    with xesprit.open_dataset(tmp_path / "draws.nc") as saved:
        xr.testing.assert_allclose(saved.load(), drawn)
        assert "1 series, as the mean of 5 draws" in saved.esprit.summary()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"count": 0}, "count must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"seed": True}, "seed must be"),
        ({"seed": 2**70}, "seed must be"),
        ({"n_pole": 2}, "n_poles"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(xesprit.InputError, match=words):
        series(RINGING, T).esprit.draws(**arguments)


def test_a_dimension_named_draw_is_refused():
    with pytest.raises(xesprit.InputError, match="rename"):
        series([RINGING] * 2, T).rename(run="draw").esprit.draws()


def test_draws_of_a_real_line_near_the_nyquist_frequency_keep_their_pairs():
    clean = np.exp(-0.2 * T) * np.cos((np.pi / T[1] - 0.1) * T) + 0.5 * np.exp(-0.5 * T)
    drawn = series(clean + noise((30, T.size), 0.01, complex_=False), T).esprit.draws(count=2, limit="none")
    terms = drawn.esprit.coefficient * np.exp(drawn.esprit.exponent * T[7])
    assert abs(terms.sum("pole").imag).max() < 1e-9


def test_a_misspelt_count_is_suggested():
    with pytest.raises(xesprit.InputError, match="Did you mean 'count'"):
        series(np.exp(-T)).esprit.draws(cout=10)


def test_the_draws_of_a_peak_that_outlasts_the_data_scatter_as_the_fits_do():
    scan = series(RINGING + noise((200, 101), 1e-5, complex_=False), T)
    scatter = scan.esprit.fit().esprit.spectrum(2.0).real.std()
    assert 0.85 < scan[:20].esprit.draws().esprit.spectrum(2.0).real.std("draw").mean() / scatter < 1.6
