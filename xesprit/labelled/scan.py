"""A DataArray taken apart into what the core needs, with every argument checked."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from xesprit.errors import InputError, suggest
from xesprit.labelled import units
from xesprit.labelled.time_axis import TimeAxis, time_axis
from xesprit.options import MOST_SAMPLES

Shared = Hashable | Iterable[Hashable] | None
Sigma = float | str | xr.DataArray | None
KnownLimit = complex | xr.DataArray


@dataclass(frozen=True)
class Scan:
    """Series along ``axis``: one fit for each point of the ``batch`` dimensions, over all of the ``shared`` ones."""

    array: xr.DataArray
    values: xr.Variable
    sigma: xr.Variable | None
    axis: TimeAxis
    batch: tuple[Hashable, ...]
    shared: tuple[Hashable, ...]
    runs: Hashable | None = None
    limit: xr.Variable | None = None

    @property
    def whole_dims(self) -> tuple[Hashable, ...]:
        """The dimensions that one fit takes in, in the core's order."""
        return (*self.shared, *([] if self.runs is None else [self.runs]), self.axis.dim)

    @property
    def run_count(self) -> int | None:
        return None if self.runs is None else self.values.sizes[self.runs]

    @property
    def rows(self) -> int:
        """The series along time that one fit takes in."""
        return self.components * (self.run_count or 1)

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
        gone, given = {self.axis.dim, self.runs, *dropped}, self.array.coords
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
    runs: Hashable | None = None,
    limit: KnownLimit | None = None,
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
    if runs is not None:
        array = _with_runs(array, runs, dim, coord, [*as_names(shared)], sigma)
    axis = time_axis(array, dim, coord, needs_even=needs_even)
    if array.sizes[axis.dim] > MOST_SAMPLES:
        raise _too_long(array.sizes[axis.dim])
    shared = _shared_dims(array, shared, axis)
    values = units.dequantify(array.variable).to_base_variable()
    batch = tuple(name for name in array.dims if name not in (axis.dim, runs, *shared))
    unit = values.attrs.get("units")
    known = None if limit is None else _known_limit(array, limit, unit, (*batch, *shared))
    return Scan(array, values, _errors(array, sigma, unit), axis, batch, shared, runs, known)


def _with_runs(
    array: xr.DataArray,
    runs: Hashable,
    dim: Hashable,
    coord: Hashable | None,
    shared: list[Any],
    sigma: Sigma,
) -> xr.DataArray:
    """The array with times that do not depend on the run."""
    along = array[dim].dims[-1:] if isinstance(dim, Hashable) and dim in (*array.dims, *array.coords) else ()
    others = [name for name in array.dims if name not in (*along, *shared)]
    if not isinstance(runs, Hashable) or runs not in others:
        raise InputError(
            f"``runs={runs!r}`` is not one dimension, other than time and shared. {suggest(runs, others)}"
        )
    if array.sizes[runs] < 2:
        raise InputError(
            f"``runs={runs!r}`` has {array.sizes[runs]}, and a scatter takes two: add runs, or leave it out."
        )
    if sigma is not None:
        raise InputError(
            "runs and sigma both state the noise: leave out sigma, as the runs show its correlation too."
        )
    if not isinstance(coord, Hashable) or coord not in array.coords or runs not in array[coord].dims:
        return array
    stamps = array[coord].variable.compute()
    common = stamps.max([runs], keep_attrs=True)
    rounding = 1e-9 * abs(common) if stamps.dtype.kind == "f" else common - common
    if (common - stamps > rounding).any():
        raise InputError(
            f"Runs need the same times, but {coord!r} differs along {runs!r}: put them on one grid first, with interp."
        )
    return array.assign_coords({coord: common})


def _known_limit(
    array: xr.DataArray, limit: KnownLimit, unit: object, dims: tuple[Hashable, ...]
) -> xr.Variable:
    if isinstance(limit, xr.DataArray):
        if extra := [dim for dim in limit.dims if dim not in dims]:
            raise InputError(
                f"limit has the dimension {extra[0]!r}, which f_inf lacks: select along it first."
            )
        variable = units.in_units(_aligned(array, limit, "limit").variable, unit, "limit").to_base_variable()
    else:
        number = units.magnitude(limit, unit, "limit")
        if np.ndim(number) or np.asarray(number).dtype.kind not in "iufc" or not np.isfinite(number):
            raise InputError(
                f"``limit={limit!r}`` is neither 'auto', 'add', 'snap', 'none' nor a finite number: "
                "wrap an array of known limits as xr.DataArray(limits, dims=...)."
            )
        variable = xr.Variable((), number)
    if variable.dtype.kind not in ("iufc" if array.dtype.kind == "c" else "iuf"):
        raise InputError(
            f"A limit of type {variable.dtype} does not suit data of type {array.dtype}: convert one."
        )
    return variable


def _too_long(length: int) -> InputError:
    return InputError(
        f"A series may have {MOST_SAMPLES:,} samples, and these have {length:,}: "
        "thin them with ``isel``, or average them with coarsen."
    )


def _shared_dims(array: xr.DataArray, shared: Shared, axis: TimeAxis) -> tuple[Hashable, ...]:
    names = as_names(shared)
    others = [dim for dim in array.dims if dim != axis.dim]
    for name in names:
        if name not in others:
            raise InputError(
                f"``shared={name!r}`` is not a dimension other than time. {suggest(name, others)}"
            )
        if name in axis.times.dims:
            raise InputError(
                f"Series that share poles need the same times, but coord differs along {name!r}."
            )
        if not array.sizes[name]:
            raise InputError(f"``shared={name!r}`` is empty: check the selection that made this array.")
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
                f"``sigma={sigma!r}`` is not the name of a coordinate. {suggest(sigma, array.coords)}"
            )
        sigma = array.coords[sigma]
    if isinstance(sigma, xr.DataArray):
        variable = units.in_units(
            _aligned(array, sigma, "sigma").variable, data_units, "sigma"
        ).to_base_variable()
    else:
        number = units.magnitude(sigma, data_units, "sigma")
        if np.ndim(number) or np.asarray(number).dtype.kind not in "iuf":
            raise InputError(
                "``sigma`` must be a number or a DataArray: wrap an array as xr.DataArray(errors, dims=...)."
            )
        if not 0 < float(number) < np.inf:
            raise InputError(
                f"``sigma`` must be positive and finite, not {number}: leave it out if the errors are unknown."
            )
        variable = xr.Variable((), float(number))
    if variable.dtype.kind not in "iuf":
        raise InputError(f"``sigma`` must be real, not {variable.dtype}: for complex data give abs(sigma).")
    if variable.chunks is None and (variable.values < 0).any():
        raise InputError(
            "``sigma`` has negative values: give standard errors, with NaN for samples to leave out."
        )
    return variable


def _aligned(array: xr.DataArray, other: xr.DataArray, name: str) -> xr.DataArray:
    if extra := [dim for dim in other.dims if dim not in array.dims]:
        raise InputError(
            f"{name} has the dimension {extra[0]!r}, which the data lack: select along it first."
        )
    try:
        return xr.align(array, other, join="exact", copy=False)[1]
    except ValueError as mismatch:
        try:
            return other.sel({dim: array.indexes[dim] for dim in other.dims})
        except Exception:
            raise InputError(
                f"{name} does not line up with the data: make the same selection on both. ({mismatch})"
            ) from None


def per_variable(
    function: Callable[[xr.DataArray, Shared, Sigma], xr.Dataset],
    data: xr.Dataset,
    dim: Hashable,
    coord: Hashable | None,
    shared: Shared,
    sigma: Sigma | xr.Dataset,
) -> xr.DataTree:
    """A node ``function(array, shared, sigma)`` for each variable, with the shared dimensions and errors it has."""
    data = data.set_coords(
        [name for name in (dim, coord, sigma) if isinstance(name, str) and name in data.data_vars]
    )
    nodes = {}
    for name, array in _variables_along(data, dim).items():
        # A misspelt name stays in, to be refused.
        own = [other for other in as_names(shared) if other in array.dims or other not in data.dims]
        nodes[name] = function(array, own, sigma.get(array.name) if isinstance(sigma, xr.Dataset) else sigma)
    return xr.DataTree.from_dict(nodes)


def cell_bounds(data: xr.Dataset) -> list[Hashable]:
    """The variables that hold the edges of a coordinate's cells, such as ``time_bnds``."""
    names = [f"{name}_{ending}" for name in data.coords for ending in ("bnds", "bounds")]
    for coord in data.coords.values():
        names += [(coord.encoding | coord.attrs).get(key) for key in ("bounds", "climatology")]
    return [name for name in data.data_vars if name in names]


def _variables_along(data: xr.Dataset, dim: Hashable) -> dict[str, xr.DataArray]:
    data = data.drop_vars(cell_bounds(data))
    arrays = {
        str(name): array
        for name, array in data.data_vars.items()
        if (dim in array.dims or (dim in array.coords and array[dim].ndim)) and array.dtype.kind in "biufcV"
    }
    if not arrays:
        raise InputError(
            f"No numeric variable lies along ``dim={dim!r}``. {suggest(dim, {**data.sizes, **data.coords})}"
        )
    for name in arrays:
        if "/" in name or name in ("", ".", ".."):
            raise InputError(
                f"The variable {name!r} cannot name a node of the result: rename it, or fit it alone."
            )
    return arrays
