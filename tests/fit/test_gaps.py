"""Missing samples, weights, and batches with bad members."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.signals import (
    TWO_POLES,
    T,
    assert_poles,
    flags,
    limit_bound,
    noise,
    paper_function,
    series,
    two_tones,
)
from xesprit import Status, baselines

MISSING = {
    "one": [37],
    "tenth": np.random.default_rng(0).choice(200, 20, replace=False),
    "gap": range(60, 80),
    "start": range(15),
    "half": np.random.default_rng(1).choice(200, 100, replace=False),
}


def with_gaps(values, missing):
    values = np.array(values)
    values[..., list(missing)] = np.nan
    return values


@pytest.mark.parametrize("options", [{}, {"n_poles": 2}, {"tol": 1e-6, "limit": "none", "refine": False}])
@pytest.mark.parametrize("kind", MISSING)
def test_missing_samples_change_nothing(kind, options):
    fit = series(with_gaps(two_tones(), MISSING[kind])).esprit.fit(**options)
    assert_poles(fit, TWO_POLES)
    assert_allclose(fit.esprit.predict(T), two_tones(), atol=1e-8)
    assert (fit.status, fit.n_samples) == (0, 200 - len(MISSING[kind]))


def test_a_fast_term_after_a_long_missing_start():
    values = np.exp(-0.3 * T) + 1e-3 * np.exp(-80 * abs(T - 10))
    fit = series(with_gaps(values, range(100))).esprit.fit()
    assert fit.status == 0
    assert_allclose(fit.esprit.predict(T[100:]), values[100:], atol=1e-5)


def test_baselines_take_gaps_too():
    assert_poles(
        baselines.matrix_pencil(series(with_gaps(two_tones(), MISSING["gap"])), n_poles=2), TWO_POLES
    )


def test_gaps_in_noisy_data_keep_the_statistical_limit():
    t = 0.025 * np.arange(401)
    seen = np.random.default_rng(2).random(401) > 0.2
    seen[150:190] = False
    fit = series(np.where(seen, paper_function(t) + noise((40, 401), 1e-2), np.nan), t).esprit.fit()
    assert np.sqrt((abs(fit.f_inf - 0.2) ** 2).mean()) < 1.3 * limit_bound(t[seen], 1e-2)[0]


def test_gaps_in_a_continuum():
    fit = series(with_gaps(0.3 + (1 + T) ** -2, MISSING["tenth"])).esprit.fit()
    assert abs(fit.f_inf - 0.3) < 2 * fit.f_inf_error < 0.01


def test_an_infinite_sample_is_missing_and_flagged():
    values = two_tones()
    values[50] = np.inf
    fit = series(values).esprit.fit()
    assert_poles(fit, TWO_POLES)
    assert flags(fit) == Status.BAD_SAMPLES_IGNORED


def test_ragged_runs_are_fitted_on_what_they_have():
    values, lengths = two_tones() + noise((3, 200), 1e-3), [200, 120, 50]
    fit = series(np.where(np.arange(200) < np.c_[lengths], values, np.nan)).esprit.fit()
    for run, length in enumerate(lengths):
        alone = series(values[run, :length]).esprit.fit()
        xr.testing.assert_allclose(fit.isel(run=run).drop_vars("t_end"), alone.drop_vars("t_end"))


def test_bad_series_leave_the_others_alone():
    fit = series([two_tones(), np.full(200, np.nan), np.zeros(200)]).esprit.fit()
    xr.testing.assert_allclose(fit.isel(run=0), series(two_tones()).esprit.fit())
    assert list(fit.status) == [0, Status.TOO_FEW_SAMPLES, 0]
    assert list(fit.n_poles) == [2, 0, 0]
    assert_allclose(fit.esprit.predict(5.0), [two_tones(5.0), np.nan, 0])


@pytest.mark.parametrize("refine", [True, False])
def test_a_failing_decomposition_costs_one_series(monkeypatch, refine):
    svd = np.linalg.svd

    def fragile(matrix, *args, **kwargs):
        if (~matrix.any(axis=(-2, -1))).any():
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(matrix, *args, **kwargs)

    data = series([two_tones(), np.zeros(200), 2 * two_tones()])
    expected = data.esprit.fit(refine=refine)
    monkeypatch.setattr(np.linalg, "svd", fragile)
    fit = data.esprit.fit(refine=refine)
    assert list(fit.status) == [0, Status.FAILED, 0]
    assert np.isnan(fit.f_inf[1])
    xr.testing.assert_allclose(fit.isel(run=[0, 2]), expected.isel(run=[0, 2]))


def test_runs_survive_a_decomposition_that_fails_one_way_round(monkeypatch):
    """As LAPACK's does for one in some thousands of complex signals whose noise has a single phase."""
    svd, failures = np.linalg.svd, []

    def fragile(matrix, *args, **kwargs):
        if matrix.shape[-2:] == (2 * 11, 200):
            failures.append(matrix)
            raise np.linalg.LinAlgError("SVD did not converge")
        return svd(matrix, *args, **kwargs)

    runs = series((0.3 + np.exp(-0.2 * T) + noise((12, 200), 0.01, complex_=False)) * np.exp(0.4j) + 1j)
    expected = runs.esprit.fit(runs="run")
    monkeypatch.setattr(np.linalg, "svd", fragile)
    fit = runs.esprit.fit(runs="run")
    assert failures
    assert fit.status == expected.status == 0
    assert abs(fit.f_inf - expected.f_inf) < 0.01 * expected.f_inf_error


def test_known_errors_weigh_the_samples():
    sigma = 1e-3 * 100 ** (T / T[-1])
    data = series(two_tones() + 0.3 + noise((100, 200), sigma))
    fit = data.esprit.fit(sigma=series(sigma))
    bound = limit_bound(T, sigma, TWO_POLES, np.array([1, 0.5j]))[0]
    assert_allclose(np.sqrt((abs(fit.f_inf - 0.3) ** 2).mean()), bound, rtol=0.2)
    assert 0.9 * bound < fit.f_inf_error.median() < 2.5 * bound
    assert_allclose(fit.reduced_chi2.mean(), 1, atol=0.03)
    assert (fit.n_poles == 3).mean() > 0.95
    assert fit.identical(data.assign_coords(error=("time", sigma)).esprit.fit(sigma="error"))


def test_stated_errors_are_believed_when_the_scatter_is_smaller():
    fit = series(two_tones() + 0.3).esprit.fit(sigma=0.01, n_poles=3)
    assert abs(fit.f_inf_error / limit_bound(T, 0.01, TWO_POLES, np.array([1, 0.5j]))[0] - 1) < 1e-6


def test_an_exactly_known_first_sample():
    sigma = np.where(T == 0, 0, 1e-3)
    fit = series(two_tones() + noise(200, sigma)).esprit.fit(sigma=series(sigma))
    assert_poles(fit, TWO_POLES, 1e-3)
    assert fit.status == 0


def test_shared_components_with_gaps_of_their_own():
    values = np.exp(np.outer(T, TWO_POLES)) @ [[1, 0, 2], [0.5, 1, 0]]
    values[10:40, 0] = values[150:, 1] = values[:, 2] = np.nan
    fit = series(values.T).esprit.fit(shared="run")
    assert_poles(fit, TWO_POLES)
    assert_allclose(fit.esprit.predict(2.0)[:2], np.exp(2 * TWO_POLES) @ [[1, 0], [0.5, 1]])
    assert np.isnan(fit.f_inf[2])
    assert flags(fit) == Status.TOO_FEW_SAMPLES


@pytest.mark.parametrize("lazy", [False, True])
def test_an_empty_batch(lazy):
    data = series(np.empty((0, 200)))
    fit = (data.chunk() if lazy else data).esprit.fit().compute()
    assert fit.amplitude.shape == (0, 32)
    assert fit.esprit.predict(T).shape == (0, 200)
    assert fit.esprit.table().empty
