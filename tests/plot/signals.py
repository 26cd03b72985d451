"""Exact signals, and their fits."""

import numpy as np
import pandas as pd
import xarray as xr

T = np.linspace(0, 10, 41)


def ringing(t):
    return np.exp(-0.2 * t) * np.cos(2 * t) + 0.3


def series(function=ringing, t=T):
    time = xr.Variable("time", t, {"units": "ps"})
    return xr.DataArray(function(t), {"time": time}, "time", "signal", {"units": "V"})


def components():
    t = series().time
    weight = xr.DataArray([1, 2j], {"orbital": ["s", "p"]})
    return weight * np.exp((-0.2 + 2j) * t) + 0.1 * np.exp((-1 - 3j) * t)


def exact(data, **options):
    return data.esprit.fit(**{"refine": False, "limit": "add", "tol": 1e-9} | options)


def history(data, cuts=None, **options):
    cuts = data.time.values[[20, 30, 40]] if cuts is None else cuts
    fits = [exact(data.sel(time=slice(cut)), **options) for cut in cuts]
    return xr.concat(fits, pd.Index(cuts, name="t_samp"), coords="different", compat="equals")


_ONE = exact(series())


def scan(limits, errors=0.0, **coords):
    """A result with these infinite-time values."""
    fit = _ONE.expand_dims({name: list(values) for name, values in coords.items()})
    given = {"f_inf": limits, "f_inf_error": errors}
    return fit.assign({k: fit[k].copy(data=np.broadcast_to(v, fit[k].shape)) for k, v in given.items()})
