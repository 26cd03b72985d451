import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xesprit import InputError

T = xr.DataArray(np.linspace(0, 10, 101), dims="time")
OMEGA = np.linspace(-2, 2, 9)


def test_a_level_at_zero_energy_keeps_its_weight():
    energy = xr.DataArray([-1, 0, 1], dims="k")
    fit = (-1j * np.exp(-1j * energy * T)).assign_coords(time=T).esprit.fit(limit="none")
    assert_allclose(fit.esprit.spectrum(OMEGA, 0.1), 1 / (OMEGA - energy.values[:, None] + 0.1j), atol=1e-7)


@pytest.mark.parametrize(
    ("limit", "constant", "weight"),
    [("auto", None, 0), ("auto", True, 0.3), ("none", None, 0.3), ("none", False, 0)],
)
def test_which_fits_include_the_constant(limit, constant, weight):
    fit = (np.exp(-T) + 0.3).assign_coords(time=T).esprit.fit().assign_attrs(limit=limit)
    expected = 1 / (1.2 - 1j * OMEGA) + weight / (0.2 - 1j * OMEGA)
    assert_allclose(fit.esprit.spectrum(OMEGA, 0.2, constant=constant), expected, atol=1e-8)


def test_refusals():
    fit = np.exp(-T).assign_coords(time=T).esprit.fit()
    with pytest.raises(InputError, match="give a broadening"):
        fit.esprit.spectrum(OMEGA, constant=True)
    with pytest.raises(InputError, match="True, False or None"):
        fit.esprit.spectrum(OMEGA, 0.1, constant="no")
