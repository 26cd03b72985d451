"""A DataArray taken apart into what the core needs, with every argument checked."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.time_axis import TimeAxis, suggest, time_axis
from xesprit.options import MOST_SAMPLES

Shared = Hashable | Iterable[Hashable] | None
Sigma = float | str | xr.DataArray | None


@dataclass(frozen=True)
class Scan:
    """Series along ``axis``: one fit for each point of the ``batch`` dimensions, over all of the ``shared`` ones."""

    array: xr.DataArray
    values: xr.Variable
    sigma: xr.Variable | None
    axis: TimeAxis
    batch: tuple[Hashable, ...]
    shared: tuple[Hashable, ...]

    @property
    def shared_shape(self) -> tuple[int, ...]:
        return tuple(self.values.sizes[dim] for dim in self.shared)

    @property
    def components(self) -> int:
        return math.prod(self.shared_shape)

    @property
    def length(self) -> int:
        return self.values.sizes[self.axis.dim]

    @property
    def grid_length(self) -> int:
        """The length with repeated stamps left out and missing ones put in."""
        return self.length if self.axis.grid is None else self.axis.grid.length

    def coords(self, dropped: Iterable[Hashable] = (), **added: xr.Variable) -> xr.Coordinates:
        """The coordinates that outlive the time axis and any ``dropped`` dimensions, and some new ones."""
        gone, given = {self.axis.dim, *dropped}, self.array.coords
        variables = {name: coord for name, coord in given.variables.items() if gone.isdisjoint(coord.dims)}
        indexes = (
            {name: index for name, index in given.xindexes.items() if name in variables} if variables else {}
        )
        for name, variable in added.items():
            if variable.dims == (name,):
                indexes[name] = PandasIndex(variable.values, name)
                variable = indexes[name].create_variables({name: variable})[name]
            variables[name] = variable
        return xr.Coordinates(variables, indexes)


def as_scan(
    array: xr.DataArray,
    dim: Hashable,
    coord: Hashable | None = None,
    shared: Shared = None,
    sigma: Sigma = None,
    *,
    needs_even: bool,
) -> Scan:
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"The data must be a DataArray, not {type(array).__name__}: "
            "wrap them as xr.DataArray(values, dims='time', coords={'time': t}), or select one variable."
        )
    if array.dtype.kind not in "biufc":
        remedy = (
            "open the file with xesprit.open_dataset"
            if array.dtype.names
            else "convert them with astype(float)"
        )
        raise InputError(f"The data must be real or complex numbers, not {array.dtype}: {remedy}.")
    if isinstance(dim, Hashable) and array.sizes.get(dim, 0) > MOST_SAMPLES:
        raise _too_long(array.sizes[dim])
    axis = time_axis(array, dim, coord, needs_even=needs_even)
    if array.sizes[axis.dim] > MOST_SAMPLES:
        raise _too_long(array.sizes[axis.dim])
    shared = _shared_dims(array, shared, axis)
    values = units.dequantify(array.variable).to_base_variable()
    batch = tuple(name for name in array.dims if name != axis.dim and name not in shared)
    return Scan(array, values, _errors(array, sigma, values.attrs.get("units")), axis, batch, shared)


def _too_long(length: int) -> InputError:
    return InputError(
        f"A series may have {MOST_SAMPLES:,} samples, and these have {length:,}: "
        "thin them with isel, or average them with coarsen."
    )


def _shared_dims(array: xr.DataArray, shared: Shared, axis: TimeAxis) -> tuple[Hashable, ...]:
    names = as_names(shared)
    others = [dim for dim in array.dims if dim != axis.dim]
    for name in names:
        if name not in others:
            raise InputError(f"shared={name!r} is not a dimension other than time. {suggest(name, others)}")
        if name in axis.times.dims:
            raise InputError(
                f"Series that share poles need the same times, but coord differs along {name!r}."
            )
        if not array.sizes[name]:
            raise InputError(f"shared={name!r} is empty: check the selection that made this array.")
    return tuple(dim for dim in others if dim in names)


def as_names(shared: Shared) -> list[Any]:
    if shared is None:
        return []
    return list(shared) if isinstance(shared, Iterable) and not isinstance(shared, str) else [shared]


def _errors(array: xr.DataArray, sigma: Sigma, data_units: object) -> xr.Variable | None:
    if sigma is None:
        return None
    if isinstance(sigma, str):
        if sigma not in array.coords:
            raise InputError(
                f"sigma={sigma!r} is not the name of a coordinate. {suggest(sigma, array.coords)}"
            )
        sigma = array.coords[sigma]
    if isinstance(sigma, xr.DataArray):
        variable = units.in_units(_aligned(array, sigma).variable, data_units, "sigma").to_base_variable()
    else:
        number = units.magnitude(sigma, data_units, "sigma")
        if np.ndim(number) or np.asarray(number).dtype.kind not in "iuf":
            raise InputError(
                "sigma must be a number or a DataArray: wrap an array as xr.DataArray(errors, dims=...)."
            )
        if not 0 < float(number) < np.inf:
            raise InputError(
                f"sigma must be positive and finite, not {number}: leave it out if the errors are unknown."
            )
        variable = xr.Variable((), float(number))
    if variable.dtype.kind not in "iuf":
        raise InputError(f"sigma must be real, not {variable.dtype}: for complex data give abs(sigma).")
    if variable.chunks is None and (variable.values < 0).any():
        raise InputError(
            "sigma has negative values: give standard errors, with NaN for samples to leave out."
        )
    return variable


def _aligned(array: xr.DataArray, sigma: xr.DataArray) -> xr.DataArray:
    if extra := [dim for dim in sigma.dims if dim not in array.dims]:
        raise InputError(f"sigma has the dimension {extra[0]!r}, which the data lack: select along it first.")
    try:
        return xr.align(array, sigma, join="exact", copy=False)[1]
    except ValueError as mismatch:
        try:
            return sigma.sel({dim: array.indexes[dim] for dim in sigma.dims})
        except Exception:
            raise InputError(
                f"sigma does not line up with the data: make the same selection on both. ({mismatch})"
            ) from None
