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


def test_the_spectral_function_of_a_band_is_drawn_where_it_has_weight():
    t, energies = xr.DataArray(np.linspace(0, 15, 151), dims="time"), np.linspace(-2, 2, 9)
    level = xr.DataArray(energies, {"k": np.arange(9.0)})
    green = (-1j * np.exp(-1j * level * t - 0.15 * t) - 0.2j * np.exp(-4 * t)).assign_coords(time=t)
    plot = green.esprit.fit(limit="none").esprit.plot.spectrum(part="spectral", x="k")
    [mesh] = plot.artists["spectral"]
    edges = mesh.get_coordinates()[:, 0, 1]
    omega = (edges[1:, None] + edges[:-1, None]) / 2
    expected = -(1 / (omega - energies + 0.15j) + 0.2 / (omega + 4j)).imag / np.pi
    assert_allclose(mesh.get_array(), expected, atol=1e-6)
    assert 2.3 < omega.max() < 4
    assert (mesh.cmap.name, mesh.get_clim()[0]) == ("magma", 0)


def test_a_missing_series_is_no_gap_in_the_spectral_function():
    plot = LEVELS.where(LEVELS.k != 1).esprit.plot.spectrum(
        np.linspace(-2, 2, 9), 0.5, part="spectral", y="k"
    )
    assert plot.artists["spectral"][0].get_array().mask.all(axis=1).tolist() == [False, True, False]
