"""Labels carry through, and a wrong argument is refused at the call."""

import subprocess
import sys

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xesprit
from tests.signals import TWO_POLES, T, assert_poles, series, two_tones
from xesprit import InputError


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "tiem"}, "dim='tiem'.*Did you mean 'time'"),
        ({"dim": ["time"]}, "dim="),
        ({"coord": "t"}, "coord='t'"),
        ({"shared": "rnu"}, "shared='rnu'.*'run'"),
        ({"shared": "time"}, "shared='time'"),
        ({"n_poles": 2, "tol": 0.1}, "n_poles and tol"),
        ({"n_poles": 0}, "n_poles must"),
        ({"n_poles": 2.5}, "n_poles must"),
        ({"n_poles": 2000}, "1,024"),
        ({"max_poles": 2000}, "1,024"),
        ({"n_poles": 4, "max_poles": 4, "limit": "add"}, "max_poles=5"),
        ({"tol": 2}, "tol must"),
        ({"tol": np.nan}, "tol must"),
        ({"limit": "zero"}, "limit='zero'.*'snap'"),
        ({"growing": True}, "growing=True.*'keep'"),
        ({"refine": "no"}, "refine must"),
        ({"window": 1}, "window must"),
        ({"keep": 3}, "keep failed"),
        ({"keep": lambda xi: xi.real}, "boolean mask"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"sigma": np.ones(200)}, "DataArray"),
        ({"sigma": series(np.ones(100))}, "line up"),
        ({"sigma": xr.DataArray([1.0], dims="x")}, "dimension 'x'"),
        ({"npoles": 3}, "Did you mean 'n_poles'"),
    ],
)
def test_refused_before_any_computing(options, message):
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(InputError, match=message):
        series([two_tones()] * 2).chunk().esprit.fit(**options)


@pytest.mark.parametrize("name", ["pole", "phase", "t_start"])
def test_names_that_the_result_needs(name):
    with pytest.raises(InputError, match=f"'{name}'.*rename"):
        series(two_tones()).assign_coords({name: 1}).esprit.fit()


def test_data_that_are_no_numbers():
    with pytest.raises(InputError, match="real or complex"):
        series(T.astype(str)).esprit.fit()
    with pytest.raises(InputError, match="must be a DataArray"):
        xesprit.fit(T)


def test_sizes_beyond_the_limits():
    with dask.config.set(scheduler=refuse_to_compute):
        with pytest.raises(InputError, match="10,000,000 samples"):
            xr.DataArray(dask.array.zeros(10**7 + 1), dims="time").esprit.fit()
        wide = xr.DataArray(dask.array.zeros((1000, 10**6)), dims=("run", "time"))
        with pytest.raises(InputError, match="GiB"):
            wide.esprit.fit(n_poles=1000, shared="run")
        with pytest.raises(InputError, match="GiB"):
            wide.esprit.singular_values(count=10**6)


def test_labels_and_units_carry_through():
    rates = xr.DataArray([0.1, 0.2], dims="rate", attrs={"units": "meV"})
    scales = xr.DataArray([1.0, 2, 3], dims="site")
    t = xr.DataArray(T, dims="time", attrs={"units": "fs", "long_name": "delay"})
    data = (scales * np.exp(-rates * t)).transpose("site", "time", "rate").rename("signal")
    data = data.assign_coords(time=t, rate=rates, site=list("abc"), tag=("site", [7, 8, 9]), run=4)
    data.attrs = {"units": "V", "long_name": "voltage", "note": None}
    fit = data.esprit.fit()
    assert fit.decay_rate.dims == ("site", "rate", "pole")
    assert set(fit.coords) == {"site", "rate", "tag", "run", "pole", "horizon"}
    assert (fit.rate.units, fit.decay_rate.units, fit.f_inf.units, fit.t_end.units) == (
        "meV",
        "1/fs",
        "V",
        "fs",
    )
    assert_allclose(fit.decay_rate[..., 0], [[0.1, 0.2]] * 3)
    assert all(isinstance(value, str | int | float) for value in fit.attrs.values())
    model = fit.esprit.predict(T).transpose(*data.dims)
    xr.testing.assert_allclose(model, data)
    assert (model.name, model.units, model.time.attrs, model.rate.units) == ("signal", "V", t.attrs, "meV")


def test_poles_shared_over_two_dimensions():
    weights = np.random.default_rng(0).normal(size=(2, 3, 4, 2))
    data = xr.DataArray(
        weights @ np.exp(np.outer(TWO_POLES, T)), dims=("i", "run", "j", "time"), coords={"time": T}
    )
    fit = data.esprit.fit(shared=["j", "i"])
    assert (fit.decay_rate.dims, fit.amplitude.dims) == (("run", "pole"), ("run", "i", "j", "pole"))
    assert_poles(fit.isel(run=1), TWO_POLES)
    xr.testing.assert_allclose(fit.esprit.predict(T).transpose(*data.dims), data)


def test_a_dataset_gives_a_tree(tmp_path):
    data = xr.Dataset(
        {"a": series(two_tones()), "b": series([np.exp(-T)] * 2), "gain": 3, "note": series(T.astype(str))}
    )
    tree = data.esprit.fit(shared="run", sigma=xr.Dataset({"a": 1e-3}))
    assert set(tree.children) == {"a", "b"}
    assert_poles(tree["a"].dataset, TWO_POLES)
    assert_allclose(tree["b"].esprit.predict(1.0), np.exp(-1))
    tree.esprit.to_netcdf(tmp_path / "all.nc")
    tree["a"].esprit.to_netcdf(tmp_path / "one.nc")
    for file, group in (("all.nc", "a"), ("one.nc", None)):
        with xesprit.open_dataset(tmp_path / file, group=group) as saved:
            assert_poles(saved, TWO_POLES)
    assert (tree["a"].attrs["sigma"], tree["b"].attrs["shared"]) == (1e-3, "run")
    with pytest.raises(InputError, match="Did you mean 'time'"):
        data.esprit.fit("tiem")


def test_importing_loads_nothing_heavy():
    code = "import sys, xesprit; print(*{'matplotlib', 'torch', 'distributed'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
