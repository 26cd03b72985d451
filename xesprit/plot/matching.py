"""The part of the user's data that a fit belongs to, and its times."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.hints import suggest
from xesprit.result.access import time_attrs, time_name


def matched(fit: xr.Dataset, data: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, xr.DataArray, Hashable]:
    """The fit and the data on the same points of the scan, and the data's dimension of time."""
    data = _as_array(fit, data)
    along = _time_dim(fit, data)
    for dim in fit["f_inf"].dims:
        if dim in fit.coords and dim in data.coords and not data[dim].ndim:
            fit = fit.isel({dim: _positions(fit[dim], data[dim], "fit")})
    for dim in [dim for dim in data.dims if dim != along]:
        labels = [name for name in (dim, *data.coords) if name in data.coords and name in fit.coords]
        labels = [name for name in labels if data[name].dims == (dim,) and fit[name].dims in ((), (dim,))]
        if labels:
            data = data.isel({dim: _positions(data[labels[0]], fit[labels[0]], "data")})
        elif dim not in fit.dims and data.sizes[dim] == 1:
            data = data.isel({dim: 0})
        elif data.sizes[dim] != fit.sizes.get(dim):
            raise InputError(
                f"No label tells which of the data's series along {dim!r} the fit belongs to: "
                "select the same on both."
            )
    return fit, data, along


def _as_array(fit: xr.Dataset, data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(data, xr.Dataset) and fit.attrs.get("signal_name") in data.data_vars:
        data = data[fit.attrs["signal_name"]]
    if not isinstance(data, xr.DataArray) or data.dtype.kind not in "biufc":
        raise InputError("data must be a DataArray of numbers, like the one that was fitted.")
    return data.copy(data=units.in_units(data.variable, fit["amplitude"].attrs.get("units"), "data").data)


def _time_dim(fit: xr.Dataset, data: xr.DataArray) -> Hashable:
    name = time_name(fit)
    if name not in data.dims and not (name in data.coords and data[name].ndim):
        raise InputError(f"The fit is along {name!r}, and the data are not: rename their dimension of time.")
    return next((dim for dim in data[name].dims if dim not in fit.dims), data[name].dims[-1])


def _positions(among: xr.DataArray, wanted: xr.DataArray, owner: str) -> int | slice | list[int]:
    if np.array_equal(among.values, wanted.values):
        return slice(None)
    index = pd.Index(among.values)
    found = index.get_indexer(pd.Index(wanted.values.ravel())) if index.is_unique else np.array([-1])
    if (found < 0).any():
        raise InputError(
            f"{among.name} = {wanted.values.ravel()[found.argmin()]} is not once in the {owner}: "
            "pass the data that were fitted, or select the same on both."
        )
    return [int(position) for position in found] if wanted.ndim else int(found[0])


def times_of(fit: xr.Dataset, data: xr.DataArray, along: Hashable, name: Hashable | None) -> xr.DataArray:
    """The data's times: the coordinate ``name``, or else the one that the fit was made on."""
    candidates = {str(label): coord for label, coord in data.coords.items() if along in coord.dims}
    label = str(fit.attrs.get("coord", time_name(fit)) if name is None else name)
    if label in candidates:
        t = units.dequantify(candidates[label].variable).to_base_variable()
        units.warn_if_other(t.attrs.get("units"), time_attrs(fit).get("units"), "the data's time")
        return xr.DataArray(t.data, dims=t.dims, name=label)
    if name is not None:
        raise InputError(f"x={name!r} is no coordinate along {along!r}. {suggest(name, candidates)}")
    if fit["decay_rate"].attrs.get("units") == units.PER_SAMPLE:
        return xr.DataArray(np.arange(data.sizes[along]), dims=[along], name=along)
    raise InputError(
        f"The fit took its times from {label!r}, which the data lack: pass the data that were fitted, "
        "or name the coordinate with their times as x=."
    )
