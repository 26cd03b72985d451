from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xesprit
from tests.baselines.signals import TIME, components, signal
from tests.baselines.test_interface import METHODS, refuse_to_compute
from xesprit import InputError, Status, baselines


def test_scores_are_those_of_fits_to_the_start():
    data = signal("complex", noise=0.01).assign_attrs(units="V")
    scores = baselines.compare(data)
    assert list(scores.method) == ["esprit", *METHODS]
    assert list(scores.held_out) == [False] * 60 + [True] * 20
    assert not (scores.status & Status.FAILED).any()
    assert scores.extrapolation_error.units == "V"
    for name, score in scores.groupby("method"):
        fit = getattr(baselines, name, xesprit.fit)(data[:60])
        squares = abs(fit.esprit.predict(TIME) - data) ** 2
        np.testing.assert_allclose(score.interpolation_error, np.sqrt(squares[:60].mean()), rtol=1e-6)
        np.testing.assert_allclose(score.extrapolation_error, np.sqrt(squares[60:].mean()), rtol=1e-6)
        np.testing.assert_allclose(score.f_inf, fit.f_inf, atol=1e-8)


def test_no_method_sees_the_end():
    scores = baselines.compare(signal() + (TIME > 10), holdout=0.5, methods=["esprit", "linear_prediction"])
    np.testing.assert_allclose(scores.extrapolation_error, np.sqrt(39 / 40), atol=1e-6)


def test_each_series_holds_out_its_own_end():
    data = xr.concat([signal(), signal().where(TIME <= 10), signal() * np.nan], "run")
    scores = baselines.compare(data, methods="prony").squeeze("method")
    assert list((scores.held_out & data.notnull()).sum("time")) == [20, 10, 0]
    np.testing.assert_allclose(scores.extrapolation_error, [0, 0, np.nan], atol=1e-7)


def test_methods_take_options_or_are_functions():
    methods = {"hankel_dmd": {"tol": 1e-9}, "prony": {}, "mine": partial(baselines.prony, n_poles=2)}
    assert list(baselines.compare(signal(), methods=methods, n_poles=3).n_poles) == [4, 3, 2]


def test_lazy_shared_scans_match_eager_ones_and_save(tmp_path):
    data = components(noise=0.01).expand_dims(run=[1, 2]).transpose("time", ...)
    data = data.assign_coords(time=pd.date_range("2020", periods=80, freq="h"))
    options = {"methods": ["linear_prediction", "ho_dmd"], "shared": "component"}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = baselines.compare(data.chunk(run=1, time=50), **options)
    eager = baselines.compare(data, **options)
    xr.testing.assert_allclose(lazy.compute(), eager)
    assert eager.prediction.dims == ("method", *data.dims)
    assert (eager.extrapolation_error < 0.2).all()
    eager.to_netcdf(tmp_path / "scores.nc")


def test_series_may_have_their_own_times():
    data = components().drop_vars("time").assign_coords(t=(("component", "time"), [TIME, 2 * TIME]))
    assert baselines.compare(data, coord="t", methods=["matrix_pencil"]).extrapolation_error.max() < 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holdout": 20}, "between 0 and 1"),
        ({"holdout": 0.999}, "leaves"),
        ({"methods": []}, "empty"),
        ({"methods": ["pronny"]}, "Did you mean 'prony'"),
        ({"methods": {"ho_dmd": {"delay": 3}}}, "Did you mean 'delays'"),
        ({"methods": {"prony": 3}}, "dict of keyword arguments"),
        ({"methods": {"mine": lambda da, dim: 0}}, "must return a fit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        baselines.compare(signal(), **options)


def test_methods_that_share_poles_and_methods_that_do_not_line_up_by_name():
    data = xr.concat([components(), 2 * components() + 1], "run").transpose("component", ...)
    methods = {"prony": {}, "apart": baselines.prony}
    scores = baselines.compare(data, methods=methods, shared="component")
    np.testing.assert_allclose(scores.f_inf.sel(run=1), 1.6)
    assert (scores.n_poles == 4).all()
