"""Data that their own fit has smoothed or continued."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.grid import find_grid
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.labelled.fit import fit
from xesprit.options import MOST_SAMPLES
from xesprit.result.access import on_arrays
from xesprit.result.evaluation import as_times, predict


def denoise(data: xr.DataArray, /, dim: Hashable = "time", **options: Any) -> xr.DataArray:
    """The fitted model on the data's own times, with their labels. Missing samples are filled in.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.

    Examples
    --------
    >>> import xesprit
    >>> clean, noisy = xesprit.datasets.discrete_signal(), xesprit.datasets.discrete_signal(noise=0.01)
    >>> bool(abs(noisy.esprit.denoise("time") - clean).mean() < 0.003)
    True
    """
    result = fit(data, dim, **options)
    t = units.dequantify(data[options.get("coord") or dim].variable).to_base_variable()
    model = predict(result, xr.DataArray(t)).transpose(*data.dims)
    return xr.DataArray(model.data, data.coords, data.dims, data.name, units.dequantify(data.variable).attrs)


def extrapolate(data: xr.DataArray, /, dim: Hashable = "time", *, until: Any, **options: Any) -> xr.DataArray:
    """The data in order of time, continued by the fitted model on their own step up to ``until``.

    The samples stay as they are, and the model fills any that are missing.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.
    until
        The last time, of the data's own kind and unit.

    Examples
    --------
    >>> import xesprit
    >>> longer = xesprit.datasets.discrete_signal().esprit.extrapolate("time", until=100)
    >>> longer.sizes["time"], round(float(longer[-1].real), 6)
    (4001, 0.2)
    """
    label = options.get("coord") or dim
    if label in data.coords and data[label].ndim > 1:
        raise InputError(
            "These series have no step in common: use .esprit.fit(...).esprit.predict(t) instead."
        )
    result = fit(data, dim, **options)
    axis = units.dequantify(data[label].variable)
    along, grid = axis.dims[0], find_grid(times.as_stamps(axis.values))
    order = slice(None) if grid.source is None else grid.source[grid.source >= 0]
    known = axis.values[order]
    until = as_times(result, until, "until").values
    later = times.continued(np.asarray(known[-1]), grid.step * grid.stride, until, 10 * MOST_SAMPLES)
    t = xr.Variable([along], np.concatenate([known, later]), axis.attrs)

    model = predict(result, xr.DataArray(t)).variable.transpose(*data.dims)
    values = given = units.dequantify(data.variable)
    if grid.stamps is not None:
        values = on_arrays(grid.merged, [given], [[along]], given.dtype, [along]).transpose(*data.dims)
    values = values.isel({along: order})
    seen = values.where(abs(values) < np.inf, model.isel({along: slice(len(known))}))
    whole = xr.Variable.concat([seen, model.isel({along: slice(len(known), None)})], along)
    coords = data.coords.to_dataset().drop_dims([along], errors="ignore").assign_coords({label: t}).coords
    return xr.DataArray(whole.data, coords, data.dims, data.name, given.attrs)
