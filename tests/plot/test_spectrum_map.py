import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.plot.signals import exact, series
from xesprit import InputError

ENERGY = xr.DataArray([1.0, -1, 0], {"k": [2.0, 0, 1]})
LEVELS = exact(np.exp(-1j * ENERGY * series().time), limit="none")


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_map_over_a_parameter_and_the_frequency(axis):
    omega = np.linspace(-2, 2, 9)
    plot = LEVELS.esprit.plot.spectrum(omega, 0.5, **{axis: "k"})
    real, imag = (plot.artists[part][0].get_array() for part in ("real", "imag"))
    expected = 1 / (0.5 - 1j * (omega - np.c_[[-1, 0, 1]]))
    assert_allclose(real + 1j * imag, expected if axis == "y" else expected.T, atol=1e-8)
    assert_allclose([plot.artists[part][0].get_clim() for part in ("real", "imag")], [[0, 2], [-1, 1]])


def test_by_default_a_map_shows_every_level_at_the_same_height():
    heights = LEVELS.esprit.plot.spectrum(y="k", part="real").artists["real"][0].get_array()
    assert_allclose(heights.max(axis=1), 10, rtol=0.01)


def test_the_constant_on_request_is_broadened():
    plot = exact(series(lambda t: np.exp(-t) + 2)).esprit.plot.spectrum(constant=True, part="real")
    assert_allclose(plot.artists["real"][0].get_ydata().max(), 2 / 0.1 + 1 / 1.1)


def test_a_map_has_no_hue():
    with pytest.raises(InputError, match="give one of them"):
        LEVELS.expand_dims(g=2).esprit.plot.spectrum(x="k", hue="g")
