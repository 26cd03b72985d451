"""A DataArray taken apart into what the core needs, with every argument checked."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from sys import _getframe
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.grid import Grid, find_grid
from xesprit.core.samples import Array
from xesprit.errors import InputError, XespritWarning, suggest
from xesprit.labelled import times, units
from xesprit.options import MOST_SAMPLES

Shared = Hashable | Iterable[Hashable] | None
Sigma = float | str | xr.DataArray | None
KnownLimit = complex | xr.DataArray


@dataclass(frozen=True)
class TimeAxis:
    name: Hashable
    """What the user calls time."""
    dim: Hashable
    coord: Hashable | None
    """The coordinate with the times, if it is not ``name``."""
    times: xr.Variable
    """With ``dim`` last."""
    grid: Grid | None
    """None where the times differ between series."""
    rate_attrs: dict[str, str]

    @property
    def rate_units(self) -> str:
        """For messages."""
        return units.rate_words(self.rate_attrs)

    def bound(self, last: bool) -> xr.Variable:
        """Each series' first or last time."""
        if self.grid is not None or self.times.chunks is None:
            data = times.extreme(self.times.values, last)
        else:
            whole = self.times.chunk({self.dim: -1}).data
            dtype = float if whole.dtype.kind == "f" else whole.dtype
            data = whole.map_blocks(times.extreme, last, drop_axis=whole.ndim - 1, dtype=dtype)
        attrs = {"long_name": "last time" if last else "first time"}
        if self.times.dtype.kind in "iuf":
            if "units" in self.times.attrs:
                text = str(self.times.attrs["units"])
                attrs["units"] = text if " since " in text else units.symbol(text)
            if "calendar" in self.times.attrs:
                attrs["calendar"] = self.times.attrs["calendar"]
        return xr.Variable(self.times.dims[:-1], data, attrs)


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

    def kept_coords(self, dropped: Iterable[Hashable] = ()) -> dict[Hashable, xr.Variable]:
        """The coordinates that outlive the time axis and any ``dropped`` dimensions."""
        gone, given = {self.axis.dim, self.runs, *dropped}, self.array.coords.variables
        return {name: coord for name, coord in given.items() if gone.isdisjoint(coord.dims)}

    def coords(self, dropped: Iterable[Hashable] = ()) -> xr.Coordinates:
        """The same, with their indexes."""
        kept, indexes = self.kept_coords(dropped), self.array.xindexes
        return xr.Coordinates(kept, {name: indexes[name] for name in kept if name in indexes})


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
    if isinstance(sigma, str) and sigma in array.coords:
        # While it is still a quantity, which converts.
        sigma = array.coords[sigma]
    array = units.with_plain_coords(array)
    along = _dimension(array, dim)
    if coord is not None and (not isinstance(coord, Hashable) or coord not in array.coords):
        raise InputError(
            f"``coord={coord!r}`` is not the name of a coordinate. {suggest(coord, array.coords)}"
        )
    if not array.sizes[along]:
        raise InputError(f"{along!r} has no samples: check the selection that made this array.")
    if array.sizes[along] > MOST_SAMPLES:
        raise InputError(
            f"A series may have {MOST_SAMPLES:,} samples, and these have {array.sizes[along]:,}: "
            "thin them with ``isel``, or average them with coarsen."
        )
    if runs is not None:
        _check_runs(array, runs, [along, *as_names(shared)], sigma)
        if coord is not None and runs in array[coord].dims:
            array = array.assign_coords({coord: _common_times(array, coord, runs)})
    axis = _time_axis(array, dim, along, coord, needs_even)
    shared = _shared_dims(array, shared, axis)
    values = units.dequantify(array.variable).to_base_variable()
    batch = tuple(name for name in array.dims if name not in (along, runs, *shared))
    unit = values.attrs.get("units")
    known = None if limit is None else _known_limit(array, limit, unit, (*batch, *shared))
    return Scan(array, values, _errors(array, sigma, unit), axis, batch, shared, runs, known)


def _dimension(array: xr.DataArray, dim: Hashable) -> Hashable:
    if isinstance(dim, Hashable):
        if dim in array.dims:
            return dim
        if dim in array.coords:
            dims = array[dim].dims
            if len(dims) == 1:
                return dims[0]
            if dims:
                raise InputError(
                    f"``dim={dim!r}`` differs between series: pass ``dim={dims[-1]!r}``, ``coord={dim!r}``."
                )
    others = [
        name for name, coord in array.coords.variables.items() if coord.ndim == 1 and name not in array.dims
    ]
    raise InputError(
        f"``dim={dim!r}`` is neither a dimension nor a one-dimensional coordinate. "
        f"{suggest(dim, [*array.dims, *others])}"
    )


def _time_axis(
    array: xr.DataArray, dim: Hashable, along: Hashable, coord: Hashable | None, needs_even: bool
) -> TimeAxis:
    """Find and check the times. Repeated stamps give a warning."""
    label = dim if coord is None else coord
    if label in array.coords:
        variable = array.coords.variables[label].to_base_variable()
    else:
        variable = xr.Variable([along], np.arange(array.sizes[along]))
    if along not in variable.dims:
        raise InputError(
            f"``coord={coord!r}`` does not vary along {along!r}: name the coordinate that holds the times."
        )
    if variable.ndim > 1:
        variable = variable.transpose(..., along)
    is_lazy = variable.ndim > 1 and variable.chunks is not None
    if not is_lazy:
        variable = xr.Variable(variable.dims, variable.values, variable.attrs, fastpath=True)
    sample = np.empty(1, variable.dtype) if is_lazy else variable.values
    if not times.is_time(sample):
        raise InputError(
            f"{label!r} holds {times.kind_of(sample)}, but times must be numbers, dates or durations: "
            f"``assign them with da.assign_coords({{{label!r}: ...}}), or pass another coordinate as dim || "
            "choose with --dim``."
        )
    grids = [] if is_lazy else _checked_grids(times.as_stamps(sample), label, needs_even)
    unit = variable.attrs.get("units") if sample.dtype.kind in "iuf" else "s"
    rate_attrs = units.rate_attrs(unit) if label in array.coords else units.PER_SAMPLE
    return TimeAxis(dim, along, coord, variable, grids[0] if variable.ndim == 1 else None, rate_attrs)


def _checked_grids(stamps: Array, label: Hashable, needs_even: bool) -> list[Grid]:
    """The grid of common times, or those of the series whose own times could be at fault."""
    rows = stamps.reshape(-1, stamps.shape[-1])
    if stamps.ndim > 1 and not needs_even:
        # Times that only rise can be uneven, but cannot repeat.
        fails_to_rise = (np.diff(rows) <= 1e-10 * abs(rows[:, 1:])).any(axis=1)
        has_holes = np.diff(np.isnan(rows)).sum(axis=1) > 1
        rows = rows[fails_to_rise | has_holes]
    grids = [find_grid(row) for row in rows]
    repeats = sum(grid.repeats for grid in grids)
    if repeats and not all(map(times.is_restart, rows)):
        raise InputError(
            f"{label!r} repeats its times as no restart would, and keeping the last of each would drop much of the "
            "data. Give independent runs a dimension of their own, and name it, as in ``runs='seed'``. If the times "
            "were rounded, assign the true ones. If the last of each is wanted, drop the others first."
        )
    if needs_even and (worst := max((grid.unevenness for grid in grids), default=0)):
        raise InputError(
            f"{label!r} is uneven: a sample lies {worst:.2g} steps from an even grid, which this method needs. "
            "The default fit (``refine=True || without --no-refine``) takes the true times."
        )
    if repeats:
        message = (
            f"{label!r} has {repeats} repeated time stamp(s), as from a restart: the last of each counts."
        )
        warnings.warn(message, XespritWarning, stacklevel=_depth_of_caller())
    return grids


def _depth_of_caller() -> int:
    """The stack level of the first frame outside this package."""
    package, depth = str(Path(__file__).parents[1]), 1
    while (frame := _getframe(depth)).f_back and frame.f_code.co_filename.startswith(package):
        depth += 1
    return depth


def _check_runs(array: xr.DataArray, runs: Hashable, taken: list[Hashable], sigma: Sigma) -> None:
    others = [name for name in array.dims if name not in taken]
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


def _common_times(array: xr.DataArray, coord: Hashable, runs: Hashable) -> xr.Variable:
    """The times without the dimension of the runs, along which they may differ only by rounding."""
    stamps = array[coord].variable.compute()
    common = stamps.max([runs], keep_attrs=True)
    rounding = 1e-9 * abs(common) if stamps.dtype.kind == "f" else common - common
    if (common - stamps > rounding).any():
        raise InputError(
            f"Runs need the same times, but {coord!r} differs along {runs!r}: put them on one grid first, with interp."
        )
    return common


def _known_limit(
    array: xr.DataArray, limit: KnownLimit, unit: object, dims: tuple[Hashable, ...]
) -> xr.Variable:
    if isinstance(limit, xr.DataArray):
        variable = _aligned(array, limit, "limit", unit, dims, "f_inf lacks")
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
        raise InputError(
            f"``sigma={sigma!r}`` is not the name of a coordinate. {suggest(sigma, array.coords)}"
        )
    if isinstance(sigma, xr.DataArray):
        variable = _aligned(array, sigma, "sigma", data_units, array.dims, "the data lack")
    else:
        number = units.magnitude(sigma, data_units, "sigma", difference=True)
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


def _aligned(
    array: xr.DataArray, other: xr.DataArray, name: str, unit: object, dims: tuple[Hashable, ...], lacks: str
) -> xr.Variable:
    """The argument ``name``, which may only have these ``dims``, at the data's labels and in their unit."""
    if extra := [dim for dim in other.dims if dim not in dims]:
        raise InputError(f"{name} has the dimension {extra[0]!r}, which {lacks}: select along it first.")
    other = units.with_plain_coords(other)
    try:
        other = xr.align(array, other, join="exact", copy=False)[1]
    except ValueError as mismatch:
        try:
            other = other.sel({dim: array.indexes[dim] for dim in other.dims})
        except Exception:
            raise InputError(
                f"{name} does not line up with the data: make the same selection on both. ({mismatch})"
            ) from None
    return units.in_units(other.variable, unit, name, difference=name == "sigma").to_base_variable()


def each_variable(
    function: Callable[..., Any], data: xr.Dataset, dim: Hashable, options: dict[str, Any]
) -> xr.DataTree:
    """`per_variable` for a function that takes an array, its time and the options of a fit."""

    def of_array(array: xr.DataArray, shared: Shared, sigma: Sigma) -> Any:
        return function(array, dim, **options | {"shared": shared, "sigma": sigma})

    return per_variable(of_array, data, dim, *map(options.get, ("coord", "shared", "sigma")))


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
