"""Noise as users have it: independent runs, counts, uneven noise, spikes and very few samples."""

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import flags, noise, series
from xesprit import InputError, Status
from xesprit.core.noise.runs import mean_and_scatter, weighted_by_runs
from xesprit.core.samples import Samples

T = np.linspace(0, 12, 41)
RINGING = 0.3 + 0.7 * np.exp(-0.25 * T) * np.cos(1.5 * T)
DRIFTING = np.exp(-abs(T[:, None] - T) / 3) * np.outer(*[0.05 * np.exp(T / 12)] * 2)


def seeds(count, trials=None, seed=0):
    """Runs whose noise grows, and is correlated in time."""
    draws = np.random.default_rng(seed).multivariate_normal(RINGING, DRIFTING, (trials or 1, count))
    data = xr.DataArray(draws, {"time": T}, ("trial", "seed", "time"))
    return data if trials else data[0]


def covered(value, error, truth):
    return float((abs(value - truth) <= 2 * error).mean())


def strongest(fit):
    return fit.isel(pole=fit.amplitude.where(fit.decay_rate > 0, 0).argmax("pole"))


def test_many_runs_give_generalised_least_squares():
    data = seeds(2000)
    whiten = np.linalg.inv(np.linalg.cholesky(DRIFTING / 2000))
    mean = data.mean("seed").values

    def misfit(p):
        return whiten @ (p[0] + p[1] * np.exp(-p[2] * T) * np.cos(p[3] * T + p[4]) - mean)

    best = scipy.optimize.least_squares(misfit, [0.3, 0.7, 0.25, 1.5, 0])
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    fit = data.esprit.fit(runs="seed")
    assert "seed" not in fit.dims
    assert abs(fit.f_inf - best.x[0]) < 0.3 * errors[0]
    assert abs(fit.decay_rate[1] - best.x[2]) < 0.3 * errors[2]
    assert 0.75 < fit.decay_rate_error[1] / errors[2] < 2.5
    assert_allclose(data.esprit.fit(runs="seed", continuum=False).decay_rate_error[1], errors[2], rtol=0.25)
    assert_allclose(fit.reduced_chi2, 2 * best.cost / 36, rtol=0.2)


@pytest.mark.parametrize("count", [2, 6, 60])
def test_bars_from_runs_cover_the_truth(count):
    fit = seeds(count, 150).esprit.fit(runs="seed")
    assert covered(fit.f_inf, fit.f_inf_error, 0.3) >= 0.9
    assert covered(strongest(fit).decay_rate, strongest(fit).decay_rate_error, 0.25) >= 0.85
    assert fit.f_inf_error.median() < 0.4 / np.sqrt(count)


@pytest.mark.parametrize("count", [4, 12])
@pytest.mark.parametrize("own", ["offset", "gain"])
def test_one_run_that_outlasts_the_others_does_not_set_the_limit(count, own):
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 101)
    curve = 0.3 + np.exp(-0.2 * t) * np.cos(2 * t)
    values = curve + rng.normal(0, 0.02, (60, count, 1)) * (1 if own == "offset" else curve / 0.3)
    values += rng.normal(0, 0.002, values.shape)
    values[:, 1:, 60:] = np.nan
    fit = xr.DataArray(values, {"time": t}, ("k", "seed", "time")).esprit.fit(runs="seed")
    assert covered(fit.f_inf, fit.f_inf_error, 0.3) >= 0.75
    assert abs(fit.f_inf - 0.3).mean() < 1.3 * 0.02 / np.sqrt(count)


def test_runs_may_be_missing_shorter_or_damaged():
    data = seeds(12)
    data[3], data[5, 25:], data[6, 10] = np.nan, np.nan, np.inf
    fit, without = data.esprit.fit(runs="seed"), data.drop_isel(seed=3).esprit.fit(runs="seed")
    assert flags(fit) == Status.BAD_SAMPLES_IGNORED
    assert_allclose(fit.f_inf, without.f_inf, atol=1e-6)
    assert abs(fit.f_inf - 0.3) < min(3 * fit.f_inf_error, 0.1)


@pytest.mark.parametrize("length", [60, 400])
def test_complex_shared_runs_lazily_and_in_a_history(length):
    t = np.linspace(0, 12, length)
    clean = np.exp((-0.3 + 2j) * t) * np.c_[[1, 0.5j]] + np.c_[[0.2, 0.4]]
    walks = noise((8, 2, length), 0.05 / np.sqrt(length)).cumsum(axis=-1)
    data = xr.DataArray(clean + walks, {"time": t}, ("seed", "site", "time"))
    fit = data.esprit.fit(runs="seed", shared="site")
    assert (abs(fit.f_inf - [0.2, 0.4]) < 2 * fit.f_inf_error).all()
    assert (fit.f_inf_error < 0.1).all()
    history = data.chunk(seed=3).esprit.track(t_samp=[6, 12], runs="seed", shared="site")
    assert_allclose(history.f_inf[-1], fit.f_inf)


def test_runs_from_a_folder(tmp_path):
    data = seeds(5)
    for seed, run in enumerate(data.values):
        np.savetxt(tmp_path / f"seed{seed}.dat", np.c_[T, run][: 41 - 4 * seed])
    fit = xesprit.open_scan(tmp_path / "seed{seed}.dat").pipe(
        lambda scan: scan.esprit.fit(runs="seed", coord="t" if "t" in scan.coords else None)
    )
    expected = data.where(np.arange(41) < 41 - 4 * np.c_[:5]).esprit.fit(runs="seed")
    assert_allclose(fit.f_inf, expected.f_inf, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": "sed"}, "Did you mean 'seed'"),
        ({"runs": "time"}, "other than time"),
        ({"runs": "seed", "shared": "seed"}, "shared"),
        ({"runs": "seed", "sigma": 0.1}, "leave out sigma"),
        ({"runs": "seed", "noise": "poisson"}, "sum the counts"),
        ({"runs": "seed", "noise": "white"}, "fit their mean"),
        ({"noise": "poisson", "refine": False}, "refine=False"),
        ({"noise": "pink"}, "'poisson'"),
    ],
)
def test_noise_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        seeds(3).esprit.fit(**options)


def counts(peak, background, trials):
    t = 0.05 * np.arange(400)
    return series(np.random.default_rng(0).poisson(peak * np.exp(-0.4 * t) + background, (trials, 400)), t)


def test_counts_give_the_maximum_of_the_poisson_likelihood():
    data = counts(20, 0.5, 1)[0]

    def deviance(p):
        expected = p[0] + p[1] * np.exp(-p[2] * data.time.values)
        return (expected - data.values * np.log(abs(expected))).sum()

    best = scipy.optimize.minimize(deviance, [0.5, 20, 0.4], method="Nelder-Mead", tol=1e-10).x
    fit = data.esprit.fit(noise="poisson")
    assert_allclose([fit.f_inf, fit.amplitude[1], fit.decay_rate[1]], best, rtol=3e-3)
    assert_allclose(fit.reduced_chi2, 1, atol=0.25)


@pytest.mark.parametrize(("peak", "options"), [(5, {"noise": "poisson"}), (1e4, {"limit": "add"})])
def test_counts_have_two_poles_and_no_bias(peak, options):
    fit = counts(peak, 1, 40).esprit.fit(**options)
    rate = strongest(fit).decay_rate
    assert fit.n_poles.median() == 2
    assert abs(rate.mean() - 0.4) < 3 * rate.std() / np.sqrt(40)
    assert covered(fit.f_inf, fit.f_inf_error, 1) >= 0.9
    assert fit.reduced_chi2.isnull().all() == ("noise" not in options)


def test_a_known_background_of_counts():
    fit = counts(20, 3, 20).esprit.fit(noise="poisson", limit=3)
    assert_allclose([fit.reduced_chi2.mean(), strongest(fit).decay_rate.mean()], [1, 0.4], rtol=0.05)


def test_noise_that_grows_is_learned():
    t = 0.05 * np.arange(400)
    sigma = 1e-3 * np.exp(t / 5)
    data = series(0.3 + np.exp(-0.2 * t) * np.cos(2 * t) + noise((30, 400), sigma, complex_=False), t)
    learned, told, ignored = (
        data.esprit.fit(**each) for each in ({}, {"sigma": series(sigma, t)}, {"noise": "white"})
    )
    errors = [float(abs(fit.f_inf - 0.3).mean()) for fit in (learned, told, ignored)]
    assert learned.n_poles.median() == 3
    assert errors[0] < 1.3 * errors[1] < errors[2] / 2


@pytest.mark.parametrize("where", [[20], [4, 30, 31], [59]])
@pytest.mark.parametrize("sigma", [0, 8])
def test_spikes_are_left_out(where, sigma):
    t = np.arange(60.0)
    calm = 130 + 210 * np.exp(-t / 9) + noise(60, sigma, complex_=False)
    spiked = series(calm + 2000 * np.isin(t, where), t)
    fit, expected = spiked.esprit.fit(), series(np.where(np.isin(t, where), np.nan, calm), t).esprit.fit()
    assert (flags(fit), fit.n_samples) == (flags(expected) | Status.OUTLIERS_IGNORED, 60 - len(where))
    assert_allclose(fit.f_inf, expected.f_inf, rtol=1e-4)
    assert spiked.esprit.fit(noise="white").n_samples == 60


@pytest.mark.parametrize(
    "clean", [np.exp(-0.1 * T) + 20 * np.exp(-15 * T), np.cos(np.outer(T, 2.618 * np.arange(4))).sum(axis=1)]
)
def test_fast_transients_and_combs_are_no_spikes(clean):
    assert (series(clean + noise((20, 41), 1e-3, complex_=False), T).esprit.fit().n_samples == 41).all()


@pytest.mark.parametrize(("count", "limit"), [(3, "none"), (4, "none"), (5, "auto"), (10, "auto")])
def test_a_few_samples_of_one_decay(count, limit):
    t = np.linspace(14, 70, count)
    fit = series(1000 * np.exp(-t / 35) + noise((40, count), 10, complex_=False), t).esprit.fit(limit=limit)
    assert (abs(35 * strongest(fit).decay_rate - 1) < 0.3).mean() >= 0.9
    assert (fit.n_poles <= 2).mean() >= 0.9


def test_a_few_samples_that_fit_nothing_are_flagged():
    assert Status.POOR_FIT in flags(series([3.0, -1, -2.5, 2]).esprit.fit(limit="none"))


def test_poles_do_not_hide_the_uneven_noise_of_counts():
    t = np.linspace(0, 8, 120)
    fit = series(np.random.default_rng(0).poisson(5 + 1000 * np.exp(-t), (200, 120)), t).esprit.fit()
    assert (fit.f_inf == 0).mean() <= 0.06
    assert abs(fit.f_inf - 5).mean() < 0.7


def test_runs_whiten_noise_that_oscillates():
    recursion = [1, -1.5, 0.65]
    runs = scipy.signal.lfilter([1], recursion, noise((40, 700), 1, complex_=False))[:, -200:]
    mean, scatter = mean_and_scatter(runs[None, None])
    samples = weighted_by_runs(Samples(mean, None, None, np.full(1, 1e-12), np.ones(1), runs=scatter))
    others = scipy.signal.lfilter([1], recursion, noise((300, 700), 1, seed=1, complex_=False))[:, -200:]
    white = samples.weigh(others[None])[0] / samples.stated / np.sqrt(40)
    assert_allclose([np.mean(white * np.roll(white, lag, 1)) for lag in range(4)], [1, 0, 0, 0], atol=0.15)
