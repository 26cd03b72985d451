"""Quantities and quantified scans."""

import numpy as np
import pint_xarray
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from xesprit import InputError

Quantity = pint_xarray.unit_registry.Quantity
T = np.arange(40) / 4
PLAIN = {"n_poles": 2, "refine": False, "limit": "none"}
WAVE = xr.DataArray(np.exp(-0.2 * T) * np.cos(2 * T), {"time": ("time", T, {"units": "s"})}, name="f")
SCAN = (WAVE * xr.DataArray([1, 2], {"field": ("field", [0.1, 0.2], {"units": "T"})})).drop_attrs(deep=False)


@pytest.mark.parametrize(
    ("data", "sigma", "number"),
    [("K", "degC", 1e-3), ("degC", "K", 1e-3), ("degC", "degF", 1e-3 / 1.8), ("V", "mV", 1e-6)],
)
def test_sigma_converts_as_a_difference(data, sigma, number):
    data, expected = WAVE.pint.quantify(data), WAVE.esprit.fit(sigma=number, n_poles=2)
    assert_allclose(data.esprit.fit(sigma=Quantity(1e-3, sigma), **PLAIN).attrs["sigma"], number)
    errors = xr.full_like(WAVE, 1e-3).pint.quantify(sigma)
    for given in errors, "error":
        fit = data.assign_coords(error=errors).esprit.fit(sigma=given, n_poles=2)
        assert_allclose(fit.decay_rate_error, expected.decay_rate_error, rtol=1e-3)


def test_hertz_are_not_taken_for_radians_per_second():
    fit = WAVE.esprit.fit(**PLAIN)
    expected = fit.esprit.spectrum([2.0])
    for omega in Quantity([2e-3], "rad/ms"), Quantity([1 / np.pi], "cycle/s"):
        assert_allclose(fit.esprit.spectrum(omega), expected)
    hertz = Quantity([1.0, 2.0], "kHz")
    for call in (
        lambda: fit.esprit.spectrum(hertz),
        lambda: fit.esprit.spectrum(xr.DataArray(hertz, dims="f")),
        lambda: fit.esprit.spectrum([2.0], broadening=hertz[0]),
        lambda: fit.esprit.plot.spectrum(omega=xr.DataArray(hertz, dims="f")),
    ):
        with pytest.raises(InputError, match="2 pi"):
            call()


def test_a_scan_with_units_on_its_parameters(tmp_path):
    scan = SCAN.rename("f").pint.quantify("V")
    fit = scan.esprit.fit(**PLAIN)
    for each in fit, fit.pint.quantify():
        assert each.esprit.table().reset_index().field.tolist() == [0.1, 0.1, 0.2, 0.2]
        each.esprit.to_netcdf(tmp_path / "fit.nc")
        saved = xesprit.open_dataset(tmp_path / "fit.nc")
        assert (saved.field.units, saved.f_inf.units, saved.decay_rate.units) == ("T", "V", "1/s")
    assert_allclose(fit.esprit.predict(scan.time).transpose(*SCAN.dims), SCAN, atol=1e-9)
    xesprit.io.to_netcdf(scan, tmp_path / "scan.nc")
    xr.testing.assert_identical(
        xesprit.open_dataset(tmp_path / "scan.nc").f, SCAN.rename("f").assign_attrs(units="V")
    )


@pytest.mark.parametrize(
    "data", [WAVE, WAVE.assign_coords(time=T), WAVE.drop_vars("time")], ids=["s", "none", "samples"]
)
def test_every_unit_can_be_parsed(data):
    fit = data.assign_attrs(units="V").esprit.fit()
    derived = [fit.esprit.modes(), fit.esprit.spectrum([1.0]), fit.esprit.integral(), fit.esprit.exponent]
    for each in fit, *derived:
        each.pint.quantify()
    assert str(fit.pint.quantify().f_inf.pint.units) == "volt"


@pytest.mark.parametrize("words", ["per unit time", "per sample"])
def test_an_earlier_result_with_words_for_a_unit(words):
    fit = WAVE.drop_vars("time").esprit.fit(**PLAIN)
    fit["decay_rate"].attrs = {"long_name": "decay rate", "units": words}
    assert f"frequencies: {words}" in str(fit.esprit.summary())
    fit.esprit.spectrum([1.0]).pint.quantify()
