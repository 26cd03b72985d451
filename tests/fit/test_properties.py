"""Symmetries of the fit, and its manners on any input."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose

from tests.signals import noise, series
from xesprit import Status, XespritError

T = 0.1 * np.arange(90)
LATER = np.linspace(0, 20, 30)
OPTIONS = st.sampled_from([{}, {"n_poles": 3}, {"tol": 0.02, "limit": "add", "refine": False}])


@st.composite
def scans(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    exponents = -rng.uniform(0.1, 1, (3, 2)) + 1j * rng.uniform([1, 5], [3, 8], (3, 2))
    values = np.exp(exponents[..., None] * T).sum(axis=1) + 0.4 + noise((3, T.size), 0.01, rng)
    return series(values if draw(st.booleans()) else values.real, T)


def future(data, options, t=LATER):
    return data.esprit.fit(**options).esprit.predict(t).values


@settings(max_examples=10)
@given(scans(), OPTIONS, st.floats(-200, 200), st.floats(0, 6))
def test_scaling(data, options, power, angle):
    factor = 10**power * (np.exp(1j * angle) if data.dtype == complex else -1)
    assert_allclose(future(data * factor, options) / factor, future(data, options), atol=1e-6)


@settings(max_examples=10)
@given(scans(), OPTIONS, st.floats(-1e3, 1e3), st.floats(-15, 15))
def test_shifting_and_scaling_time(data, options, shift, power):
    moved = data.assign_coords(time=(T + shift) * 10**power)
    assert_allclose(future(moved, options, (LATER + shift) * 10**power), future(data, options), atol=1e-8)


@settings(max_examples=10)
@given(scans(), OPTIONS)
def test_conjugation(data, options):
    assert_allclose(future(data.conj(), options).conj(), future(data, options), atol=1e-6)


@settings(max_examples=10)
@given(scans(), OPTIONS, st.integers(1, 3), st.integers(20, 90))
def test_transposition_and_chunking(data, options, runs, samples):
    lazy = data.T.chunk(run=runs, time=samples).esprit.fit(**options)
    xr.testing.assert_allclose(lazy.compute(), data.esprit.fit(**options), rtol=1e-8, atol=1e-12)


def test_a_continuum_does_not_depend_on_its_neighbours():
    values = (
        0.3 + np.cos(np.outer(np.arange(8), T)) / (1 + T) + np.outer(np.arange(8) % 2, noise(90, 1e-6).real)
    )
    together = series(values, T).esprit.fit()
    for run in range(8):
        fits = series(values[run], T).esprit.fit(), together.isel(run=run)
        cancelling = ["amplitude", "amplitude_error", "phase"]
        xr.testing.assert_allclose(*(fit.drop_vars(cancelling) for fit in fits), rtol=1e-8, atol=1e-12)
        xr.testing.assert_allclose(*(fit[cancelling] for fit in fits), rtol=1e-8, atol=1e-7)


ANY_OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "limit": st.sampled_from(["add", "snap", "none"]),
        "growing": st.just("keep"),
        "refine": st.just(False),
        "shared": st.just("run"),
        "sigma": st.sampled_from([1e-300, 0.1, 1e300]),
        "n_poles": st.integers(1, 6),
        "window": st.sampled_from([0.01, 0.99]),
    },
)
SHAPES = st.tuples(st.integers(1, 3), st.integers(1, 40))


@settings(max_examples=150)
@given(arrays.arrays(st.sampled_from(["f8", "c16", "f4", "i2", "?"]), SHAPES), ANY_OPTIONS)
@pytest.mark.filterwarnings("error")
def test_any_array_gives_a_result_a_flag_or_our_error(values, options):
    try:
        fit = series(values).esprit.fit(**options)
    except XespritError:
        return
    unfitted = fit.status & (Status.FAILED | Status.TOO_FEW_SAMPLES) > 0
    assert (np.isfinite(fit.f_inf) | unfitted).all()
    assert ((fit.f_inf_error >= 0) | unfitted).all()
    assert fit.esprit.predict(LATER).shape == fit.esprit.spectrum(LATER).shape
