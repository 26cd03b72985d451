"""A function of a result's terms, taken at a user's times or frequencies."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.layout import SPAN, check_free
from xesprit.memory import room_for


def check_new_dim(fit: xr.Dataset, values: Any, dim: str) -> None:
    """A plain array gets the dimension ``dim``. If the scan had it too, xarray would pair the two."""
    if isinstance(values, xr.DataArray):
        check_free(values.dims, ["pole"])
    elif np.ndim(values):
        check_free((*fit["f_inf"].dims, *fit["f_inf"].coords), [dim], "fit")


def as_axis(
    values: Any, argument: str, dim: str, attrs: dict[str, Any], convert: Callable[..., Any] = units.magnitude
) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        values = units.with_plain_coords(values)
        data = convert(values, attrs.get("units"), argument)
        converted = units.holds_quantity(values.variable)
        return xr.DataArray(data, values.coords, values.dims, attrs=attrs) if converted else values
    array = np.asarray(convert(values, attrs.get("units"), argument))
    if array.ndim > 1:
        raise InputError(f"{argument} has {array.ndim} axes without names: pass it as a DataArray.")
    return xr.DataArray(array, dims=[dim][: array.ndim], attrs=attrs if array.dtype.kind in "iuf" else {})


def with_axis(values: xr.DataArray, name: str, axis: xr.DataArray) -> xr.DataArray:
    """The values with the times or frequencies that they were taken at, unless the name is in use."""
    is_free = name not in values.coords and (axis.ndim == 1 or name not in values.dims)
    return values.assign_coords({name: axis.variable}) if is_free else values


def apply_broadcasting(
    function: Callable[..., Array], dtype: type, *arguments: Any, **options: Any
) -> xr.DataArray:
    """``apply_ufunc``, refusing arguments that do not line up and a result too large for memory."""
    arrays = [part for part in arguments if isinstance(part, xr.DataArray)]
    try:
        xr.align(*arrays, join="exact", copy=False)
    except ValueError as mismatch:
        raise InputError(
            f"The argument does not line up with the fit: select the same on both. ({mismatch})"
        ) from None
    sizes = {dim: size for part in arrays for dim, size in part.sizes.items() if dim != "pole"}
    if 0 in sizes.values():
        # dask cannot broadcast along an empty dimension, and there is nothing to put off.
        arguments = tuple(part.compute() if isinstance(part, xr.DataArray) else part for part in arguments)
    size = 0 if any(part.chunks for part in arrays) else 16 * math.prod(sizes.values())
    with room_for(size, "The model", "Ask for fewer points, or make it lazy with fit.chunk", InputError):
        result: xr.DataArray = xr.apply_ufunc(
            function, *arguments, dask="parallelized", output_dtypes=[dtype], keep_attrs=True, **options
        )
    return result


def over_poles(function: Callable[..., Array], fit: xr.Dataset, dtype: type, *arguments: Any) -> xr.DataArray:
    fit = fit.drop_vars(SPAN, errors="ignore")
    parts = [fit[name] for name in ("amplitude", "phase", "decay_rate", "angular_frequency", "f_inf")]
    core_dims = [["pole"]] * 4 + [[]] * (1 + len(arguments))
    return apply_broadcasting(function, dtype, *parts, *arguments, input_core_dims=core_dims)


def used_terms(
    amplitude: Array, phase: Array, rate: Array, frequency: Array
) -> Iterator[tuple[Array, Array]]:
    """The logarithm of the coefficient, and the exponent, of each pole that any series uses."""
    for pole in np.flatnonzero((amplitude > 0).any(axis=tuple(range(amplitude.ndim - 1)))):
        used = amplitude[..., pole] > 0
        logarithm = np.where(used, np.log(amplitude[..., pole]) + 1j * phase[..., pole], -np.inf)
        yield logarithm, np.nan_to_num(1j * frequency[..., pole] - rate[..., pole])


def blank(limit: Array, *others: Array) -> Array:
    """Zeros, and NaN for a series that has no fit."""
    return np.where(
        np.isnan(limit),
        complex(np.nan, np.nan),
        np.zeros(np.broadcast_shapes(*map(np.shape, others)), complex),
    )
