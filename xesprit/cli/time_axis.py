"""The axis of a netCDF variable that the command fits along."""

import warnings
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xesprit.errors import InputError, XespritWarning, listing
from xesprit.io.columns import TableOptions
from xesprit.labelled import units
from xesprit.labelled.times import is_time_name


def with_step(
    array: xr.DataArray, dt: float, dim: str | None, coord: str | None, runs: str | None
) -> xr.DataArray:
    """The array with times in steps of ``dt``, in place of none or of a count of the samples."""
    TableOptions(dt=dt)  # Refuses a step that a table would.
    along = dim or _dimension(array, coord, [runs])
    if along not in (*array.dims, *array.coords):
        raise InputError(f"{array.name} has no dimension {along!r}. Choose --dim from {listing(array.dims)}.")
    for name, axis in array.coords.items():
        is_count = axis.dims == (name,) and axis.dtype.kind in "iu" and (np.diff(axis) == 1).all()
        if (name in (along, coord) or (along in axis.dims and is_time_name(str(name)))) and not is_count:
            raise InputError(f"{array.name} has its times in {name}. Leave out --dt.")
    return array.assign_coords({along: dt * np.arange(array.sizes[along])})


def find_time(
    array: xr.DataArray, dim: Hashable | None, coord: Hashable | None, excluded: Collection[Hashable]
) -> tuple[Hashable, Hashable | None]:
    """The ``dim`` and ``coord`` to fit with. The ``excluded`` names have other roles."""
    array = array.drop_vars([name for name in excluded if name not in array.dims], errors="ignore")
    if dim is not None and dim in array.coords:
        return dim, coord
    if dim is None:
        dim = _dimension(array, coord, excluded)
    if coord is not None or dim not in array.dims or (dim in array.coords and is_time_name(str(dim))):
        return dim, coord
    label = _coordinate(array, dim)
    return (label, None) if array[label].ndim == 1 else (dim, label)


def _dimension(array: xr.DataArray, coord: Hashable | None, excluded: Collection[Hashable]) -> Hashable:
    dims = [dim for dim in (array[coord] if coord in array.coords else array).dims if dim not in excluded]
    axes = [axis for axis in array.coords.values() if axis.ndim == 1 and axis.dims[0] in dims]
    # A unit of time alone proves nothing: a scan over a pulse's length has one too.
    named = [dim for dim in dims if is_time_name(str(dim))] or list(
        dict.fromkeys(axis.dims[0] for axis in axes if is_time_name(str(axis.name)))
    )
    spent = [name for name in (*array.dims, *array.coords) if name in excluded or not array[name].ndim]
    if not named and (lost := [name for name in spent if is_time_name(str(name))]):
        raise InputError(
            f"{lost[0]} is shared or has a single value, so it is no axis to fit along. "
            f"Select a range, as in --sel {lost[0]}=0..2.5, or name another axis with --dim."
        )
    choices = named or [dim for dim in dims if array.sizes[dim] > 1] or dims
    if not choices:
        raise InputError(f"{array.name} has no dimension left to fit along. Select less.")
    if len(choices) > 1:
        raise InputError(f"The time of {array.name} may be any of {listing(choices)}. Choose one with --dim.")
    return choices[0]


def _coordinate(array: xr.DataArray, dim: Hashable) -> Hashable:
    """The coordinate with the times along ``dim``, or else ``dim`` itself."""
    along = [name for name, axis in array.coords.items() if dim in axis.dims and name != dim]
    choices = [name for name in along if is_time_name(str(name))]
    if not choices and dim not in array.coords:
        choices = [name for name in along if _has_unit_of_time(array[name])]
        if along and not choices:
            message = f"{dim} has no times, so rates are per sample. --coord can name {listing(along)}."
            warnings.warn(message, XespritWarning, stacklevel=2)
    if len(choices) > 1:
        raise InputError(f"The times along {dim} may be any of {listing(choices)}. Choose one with --coord.")
    return choices[0] if choices else dim


def _has_unit_of_time(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "mM" or units.is_time_unit(axis.attrs.get("units"))
