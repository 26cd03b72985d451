"""Signal is never explained away as noise, and what is said of the noise never makes a fit much worse."""

import numpy as np
import pytest
import scipy.signal
import scipy.special
import xarray as xr

from tests.signals import noise, series
from xesprit import Status

T = np.linspace(0, 10, 101)
WAVE = 0.3 + np.exp(-0.2 * T) * np.cos(2 * T)
SHAPES = {
    "decay": lambda t, a: np.exp(-a * t),
    "ringing": lambda t, a: np.exp(-0.3 * t) * np.cos(3 * a * t),
    "tail": lambda t, a: (1 + t) ** -a,
    "late step": lambda t, a: np.exp(-t) + 0.3 * (t > 7.5 + a),
    "echo": lambda t, a: np.exp(-t) + 0.4 * np.exp(-4 * (t - 6 - 2 * a) ** 2),
    "instability": lambda t, a: np.exp(-t) * np.cos(3 * t) + 0.2 * np.exp(a * (t - 10)),
    "chirp": lambda t, a: np.exp(-0.1 * t) * np.cos(t + 0.2 * a * t * t),
    "cubic": lambda t, a: t * (t - 4 * a) * (t - 9) / 100,
}
GRIDS = {
    "even": lambda rng: T,
    "gaps": lambda rng: np.delete(T, rng.choice(np.arange(1, 70), 15, replace=False)),
    "random": lambda rng: np.sort(np.append(rng.uniform(0, 9, 80), np.linspace(9.05, 10, 12))),
}
NOISES = {
    "none": lambda rng, t: np.zeros((4, t.size)),
    "white": lambda rng, t: rng.normal(0, 3e-3, (4, t.size)),
    "growing": lambda rng, t: rng.normal(0, 3e-4, (4, t.size)) * (1 + t),
    "smooth": lambda rng, t: scipy.signal.lfilter([0.6], [1, -0.8], rng.normal(0, 3e-3, (4, t.size))),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_model_follows_the_samples_or_says_that_it_does_not(shape, grid):
    rng = np.random.default_rng(0)
    t = GRIDS[grid](rng)
    errors = np.vstack([draw(rng, t) for draw in NOISES.values()])
    clean = SHAPES[shape](t, rng.uniform(0.5, 1.5, (len(errors), 1)))
    fit = series(clean + errors, t).esprit.fit()
    follows = ((fit.esprit.predict(t) - clean) ** 2).mean("time") ** 0.5 < 0.04 * np.ptp(clean, axis=1)
    assert (follows | (fit.status & Status.POOR_FIT > 0)).all()


@pytest.mark.parametrize("shape", ["late step", "instability", "cubic"])
def test_a_curve_that_has_left_its_plateau_is_not_confidently_on_it(shape):
    clean = SHAPES[shape](T, np.linspace(0.5, 1.5, 10)[:, None])
    fit = series(np.vstack([clean, clean + noise(clean.shape, 1e-3, complex_=False)]), T).esprit.fit()
    assert (fit.esprit.phase_diagram().regime != "zero").all()


def test_a_decay_in_smooth_noise_is_kept():
    t = np.arange(2000.0)
    smooth = scipy.signal.lfilter([0.6], [1, -0.8], noise((20, t.size), 1, complex_=False))
    fit = series(6 * np.exp(-t / 40) + smooth, t).esprit.fit()
    assert (abs(fit.esprit.exponent + 0.025) < 0.015).any("pole").mean() >= 0.7
    assert not (fit.status & Status.OSCILLATION_NEEDS_TWO_POLES).any()


@pytest.mark.parametrize("band", [None, (20, 30)])
def test_an_oscillation_that_only_the_first_delays_resolve_is_found(band):
    t = np.append(np.arange(0, 4, 0.02), np.geomspace(4, 1000, 60))
    clean = np.exp(-0.1 * t) + 0.1 * np.exp(-t / 2) * np.cos(25 * t)
    fit = series(clean + noise((4, t.size), 3e-3, complex_=False), t).esprit.fit(band=band)
    assert (abs(fit.esprit.exponent - (-0.5 + 25j)) < 0.3).any("pole").all()


@pytest.mark.parametrize("decades", [4, 5])
def test_an_oscillation_is_found_on_logarithmic_times(decades):
    t = np.geomspace(0.1, 0.1 * 10**decades, 18 * decades)
    values = 0.4 + 0.6 * np.exp(-t / 2) * np.cos(2 * t) + noise((10, t.size), 1e-3, complex_=False)
    fit = series(values, t).esprit.fit()
    assert (abs(fit.esprit.exponent - (-0.5 + 2j)) < 0.01).any("pole").all()
    assert (fit.residual < 1.5e-3).all()


def test_the_start_of_a_rounded_curve_that_soon_rests_has_no_spikes():
    t = np.linspace(0, 200, 401)
    values = 0.4 + 0.6 * np.exp(-np.linspace(0.3, 2, 12)[:, None] * t) * np.cos(2 * t)
    fit = series(values.round(8), t).esprit.fit()
    assert not fit.status.any()
    assert abs(fit.esprit.predict(t) - values).max() < 1e-6


@pytest.mark.parametrize("first", [0, 6e-17, 1e-9])
def test_an_exact_first_sample_does_not_outweigh_the_others(first):
    data = series(WAVE + (T > 0) * noise((10, T.size), 0.01, complex_=False), T)
    fit = data.esprit.fit(sigma=series(np.where(T > 0, 0.01, first), T))
    assert abs(fit.f_inf - 0.3).mean() < 0.002


def test_empty_bins_do_not_count_as_exact():
    t = np.arange(0.1, 24, 0.05)
    expected = 1e4 * np.exp(-t / 2.2)
    counts = np.random.default_rng(0).poisson(
        expected * (1 + 0.2 * np.exp(-t / 2) * np.cos(8 * t)), (5, t.size)
    )
    fit = series(counts / expected - 1, t).esprit.fit(sigma=series(np.sqrt(counts) / expected, t))
    assert (abs(fit.f_inf) < 0.05).all()
    assert (abs(fit.f_inf) < 2 * fit.f_inf_error).all()


def scatter(kind, rng, shape):
    sizes = rng.normal(0, 0.02, (*shape, 1))
    waves = np.cos(rng.uniform(0.5, 6, (*shape, 8, 1)) * T + rng.uniform(0, 7, (*shape, 8, 1))).sum(axis=-2)
    smooth = {
        "offset": sizes + 0 * T,
        "gain": sizes * WAVE / 0.3,
        "disorder": 0.02 * np.tanh(T) ** 2 * waves,
    }[kind]
    return smooth + rng.normal(0, 0.002 * (kind != "disorder"), smooth.shape)


@pytest.mark.parametrize("kind", ["offset", "gain", "disorder"])
def test_more_runs_never_make_a_fit_much_worse_and_their_bars_hold(kind):
    runs = xr.DataArray(
        WAVE + scatter(kind, np.random.default_rng(0), (50, 32)), {"time": T}, ("k", "run", "time")
    )
    few, many = (runs[:, :count].esprit.fit(runs="run") for count in (8, 32))
    errors = [abs(fit.f_inf - 0.3) for fit in (few, many, runs.mean("run").esprit.fit())]
    assert errors[1].mean() < 1.5 * min(errors[0].mean(), errors[2].mean())
    assert (errors[0] < 2 * few.f_inf_error).mean() >= 0.78
    assert (errors[1] < 2 * many.f_inf_error).mean() >= 0.78


ENSEMBLES = {
    "frequencies": (
        lambda rng: np.cos(rng.uniform(2, 6, (12, 60, 1)) * T),
        np.sinc(2 * T / np.pi) * np.cos(4 * T),
    ),
    "rates": (lambda rng: np.exp(-rng.gamma(3, 1 / 3, (12, 60, 1)) * T), (1 + T / 3) ** -3),
}


@pytest.mark.parametrize("name", ENSEMBLES)
def test_the_fit_of_an_ensemble_follows_its_mean_and_not_one_member(name):
    members, exact = ENSEMBLES[name]
    runs = xr.DataArray(members(np.random.default_rng(0)), {"time": T}, ("k", "seed", "time"))
    errors = (each - exact for each in (runs.esprit.fit(runs="seed").esprit.predict(T), runs.mean("seed")))
    of_fit, of_mean = (np.sqrt((each**2).mean()) for each in errors)
    assert of_fit < 1.2 * of_mean
