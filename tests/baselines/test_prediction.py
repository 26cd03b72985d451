import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal
import xarray as xr

from tests.baselines.signals import TIME, assert_same_set, components, exponents_of, signal
from xesprit import Status, baselines


def predictor(rows, order, solver):
    """The coefficients ``a_k`` for (C, N) values, from the definitions."""
    if solver == "yule_walker":
        lagged = sum(scipy.signal.correlate(row, row)[len(row) - 1 :] for row in rows)
        return scipy.linalg.solve_toeplitz(lagged[:order], lagged[1 : order + 1])
    past = np.vstack([scipy.linalg.toeplitz(row[order - 1 : -1], row[order - 1 :: -1]) for row in rows])
    return scipy.linalg.lstsq(past, np.concatenate([row[order:] for row in rows]))[0]


def recurrence(row, coefficients, steps):
    values = list(row)
    for _ in range(steps):
        values.append(coefficients @ values[: -len(coefficients) - 1 : -1])
    return np.array(values[len(row) :])


@pytest.mark.parametrize("solver", ["least_squares", "yule_walker"])
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize(("order", "length"), [(1, 80), (4, 80), (25, 80), (3, 4000), (40, 4000)])
def test_predict_beyond_the_data_is_the_recurrence(solver, kind, order, length):
    data = signal(kind, noise=0.02, time=0.25 * np.arange(length))
    fit = baselines.linear_prediction(data, n_poles=order, solver=solver)
    expected = recurrence(data.values, predictor([data.values], order, solver), 60)
    np.testing.assert_allclose(fit.esprit.predict(0.25 * np.arange(length, length + 60)), expected, atol=1e-8)


@pytest.mark.parametrize("solver", ["least_squares", "yule_walker"])
def test_shared_components_follow_one_recurrence(solver):
    data = components(noise=0.02)
    fit = baselines.linear_prediction(data, n_poles=6, solver=solver, shared="component")
    expected = [recurrence(row, predictor(data.values, 6, solver), 20) for row in data.values]
    np.testing.assert_allclose(fit.esprit.predict(20 + TIME[:20]), expected, atol=1e-8)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_series_whose_coefficients_overflow_starts_at_its_own_end(lazy):
    dates = pd.date_range("2020", periods=4000, freq="s")
    noisy = signal(noise=0.02, time=0.25 * np.arange(4000)).values
    rows = [np.cos(np.arange(4000.0)) + 1, np.where(np.arange(4000) < 3000, noisy, np.nan)]
    data = xr.DataArray(rows, {"run": [0, 1], "time": dates})[:, ::-1]
    fit = baselines.linear_prediction(data.chunk(run=1) if lazy else data, n_poles=3).compute()
    assert list(fit.t_start.values) == [dates[0], dates[2999]]
    expected = recurrence(noisy[:3000], predictor([noisy[:3000]], 3, "least_squares"), 10)
    np.testing.assert_allclose(fit.esprit.predict(dates[3000:3010])[1], expected, atol=1e-8)


def test_series_with_their_own_times_continue_on_their_own_step():
    data = components(noise=0.02).drop_vars("time").assign_coords(t=(("component", "time"), [TIME, 2 * TIME]))
    fit = baselines.linear_prediction(data, n_poles=4, coord="t")
    expected = [recurrence(row, predictor([row], 4, "least_squares"), 1)[0] for row in data.values]
    np.testing.assert_allclose(fit.esprit.predict(xr.DataArray([20, 40], dims="component")), expected)


def test_the_backward_blow_up_shows_in_residual_and_status():
    data = signal(noise=0.02)
    fit = baselines.linear_prediction(data, n_poles=6)
    np.testing.assert_allclose(fit.residual, np.sqrt(((fit.esprit.predict(TIME) - data) ** 2).mean()))
    assert fit.residual > 1
    assert fit.status & Status.POOR_FIT


def test_exact_terms_that_have_died_out_keep_their_coefficients():
    t = np.arange(400) * 0.25
    fit = baselines.linear_prediction(signal(time=t), n_poles=4)
    np.testing.assert_allclose(fit.esprit.predict(t), signal(time=t), atol=1e-7)


def test_the_default_order_for_noisy_data_is_a_third_of_the_samples():
    free, capped = (baselines.prony(signal(noise=0.01), max_poles=most) for most in (None, 10))
    assert (free.n_poles, free.status & Status.MAX_POLES_REACHED) == (26, 0)
    assert (capped.n_poles, capped.status & Status.MAX_POLES_REACHED) == (10, Status.MAX_POLES_REACHED)


def test_prony_fits_the_predictors_roots_to_all_samples():
    data = signal("complex", noise=0.02)
    fit = baselines.prony(data, n_poles=8)
    roots = np.roots([1, *-predictor([data.values], 8, "least_squares")])
    assert_same_set(np.exp(0.25 * exponents_of(fit)), roots)
    terms = np.vander(roots, 80, increasing=True).T
    np.testing.assert_allclose(
        fit.esprit.predict(TIME), terms @ scipy.linalg.lstsq(terms, data)[0], atol=1e-8
    )
