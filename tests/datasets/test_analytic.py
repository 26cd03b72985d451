import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, simpson

from xesprit import datasets


def test_discrete_signal_is_the_published_function():
    t = 0.025 * np.arange(401)
    expected = (
        0.85 * np.exp(-t / 2 + 2j * t)
        + 0.15 * np.exp(-t / 3 - 3j * t)
        + 0.1 * np.exp(-t + 10j * t)
        - 0.2 * np.exp(-0.2 * t)
    )
    assert_allclose(datasets.discrete_signal().time, t)
    assert_allclose(datasets.discrete_signal(), expected + 0.2, atol=1e-13)
    assert_allclose(datasets.discrete_signal(f_inf=-1), expected - 1, atol=1e-13)


@pytest.mark.parametrize("t", [0, 1e-12, 0.3, 7])
def test_continuum_signal_is_its_defining_integral(t):
    expected, _ = quad(lambda x: 0.2 * np.exp((-0.25 + 1j * x) * t), 0.5, 5.5, complex_func=True)
    assert_allclose(datasets.continuum_signal([t]), [expected], atol=1e-13)


@given(omega=st.floats(-15, 15))
def test_spectra_are_the_transforms_of_the_signals(omega):
    t = np.linspace(0, 100, 20001)
    for signal, spectrum in [
        (datasets.discrete_signal(t, f_inf=0), datasets.discrete_spectrum(omega)),
        (datasets.continuum_signal(t), datasets.continuum_spectrum(omega)),
    ]:
        assert_allclose(spectrum, simpson(signal.values * np.exp(1j * omega * t), x=t), atol=1e-7)
