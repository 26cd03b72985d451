from functools import partial

import numpy as np
import pytest
import xarray as xr

from xesprit import datasets
from xesprit.errors import InputError

TIME = np.linspace(0, 1, 4001)
SIGNALS = {
    "discrete": partial(datasets.discrete_signal, time=TIME),
    "continuum": partial(datasets.continuum_signal, time=TIME),
    "spin_boson": partial(datasets.spin_boson, alpha=[0.1, 0.2], beta=2, time=TIME),
    "rwa": partial(datasets.spin_boson_rwa, alpha=[0.1, 0.4], s=1, time=TIME),
    "anderson": partial(datasets.anderson_propagators, beta=1, time=TIME),
}
EVERYTHING = SIGNALS | {
    "discrete_spectrum": partial(datasets.discrete_spectrum, omega=[0, 1]),
    "continuum_spectrum": partial(datasets.continuum_spectrum, omega=[0, 1]),
}


@pytest.mark.parametrize("name", EVERYTHING)
def test_data_are_labelled_and_survive_netcdf(name, tmp_path):
    data = EVERYTHING[name]()
    assert data.name
    for labelled in [data, *data.coords.values()]:
        assert {"long_name", "units"} <= labelled.attrs.keys()
    options = {"auto_complex": True} if data.dtype.kind == "c" else {}
    data.to_netcdf(tmp_path / "data.nc", engine="netcdf4", **options)
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "data.nc", engine="netcdf4", **options), data)


@pytest.mark.parametrize("make", SIGNALS.values(), ids=SIGNALS)
def test_noise_is_seeded_and_has_the_given_size(make):
    noisy = make(noise=0.1, seed=3)
    xr.testing.assert_identical(noisy, make(noise=0.1, seed=3))
    assert not noisy.equals(make(noise=0.1, seed=4))
    noise = (noisy - make()).values.ravel()
    assert noise.std() == pytest.approx(0.1, rel=0.04)
    if np.iscomplexobj(noise):
        assert np.cov(noise.real, noise.imag) == pytest.approx(0.005 * np.eye(2), abs=4e-4)


@pytest.mark.parametrize("make", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize("indices", [[0], [2000], [3000, 7, 7, 1234]])
def test_any_times_in_any_order(make, indices):
    xr.testing.assert_allclose(make(time=TIME[indices]), make().isel(time=indices), rtol=0, atol=1e-9)


def test_numbers_give_scalar_coordinates():
    data = datasets.spin_boson(0.1, 2, [0, 1])
    assert data.dims == ("time",)
    assert (data.alpha.item(), data.beta.item()) == (0.1, 2)
    assert datasets.spin_boson([0.1], [2], [0, 1]).dims == ("alpha", "beta", "time")


@pytest.mark.parametrize("make", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize(
    ("argument", "value"),
    [("time", bad) for bad in (10, [], [-1], [np.nan], [[0, 1]], [[0], [1, 2]], ["a"], [1j])]
    + [("noise", bad) for bad in (-1, np.inf, [0.1], None)]
    + [("seed", bad) for bad in (-1, 0.5, None, 2**63)],
)
def test_bad_shared_arguments_are_named(make, argument, value):
    with pytest.raises(InputError, match=f"^{argument} must"):
        make(**{argument: value})


@pytest.mark.parametrize(
    ("name", "argument", "value"),
    [
        ("discrete", "f_inf", np.nan),
        ("discrete_spectrum", "omega", [np.inf]),
        ("continuum_spectrum", "omega", "all"),
        ("spin_boson", "alpha", -0.1),
        ("spin_boson", "beta", [1, 0]),
        ("spin_boson", "beta", np.nan),
        ("spin_boson", "s", 0),
        ("spin_boson", "s", 1.5),
        ("spin_boson", "cutoff", 0),
        ("spin_boson", "time", [1e9]),
        ("rwa", "alpha", -0.1),
        ("rwa", "s", [1, 0]),
        ("rwa", "cutoff", 0),
        ("rwa", "time", [1e9]),
        ("anderson", "beta", -1),
        ("anderson", "beta", np.inf),
        ("anderson", "time", [1e9]),
    ],
)
def test_bad_model_arguments_are_named(name, argument, value):
    with pytest.raises(InputError, match=f"^{argument} "):
        EVERYTHING[name](**{argument: value})
