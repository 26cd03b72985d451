"""The time axis of an array: which dimension, which times, on what grid and in what unit."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from sys import _getframe

import numpy as np
import xarray as xr

from xesprit.core.grid import Grid, find_grid
from xesprit.errors import InputError, XespritWarning, suggest
from xesprit.labelled import times, units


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
    rate_units: str

    def bound(self, last: bool) -> xr.Variable:
        """Each series' first or last time."""
        if self.times.chunks is None:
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


def time_axis(array: xr.DataArray, dim: Hashable, coord: Hashable | None, *, needs_even: bool) -> TimeAxis:
    """Find and check the times. Repeated stamps give a warning."""
    along = _dimension(array, dim)
    label = dim if coord is None else coord
    if coord is not None and (not isinstance(coord, Hashable) or coord not in array.coords):
        raise InputError(
            f"``coord={coord!r}`` is not the name of a coordinate. {suggest(coord, array.coords)}"
        )
    if label in array.coords:
        variable = units.dequantify(array.coords.variables[label]).to_base_variable()
    else:
        variable = xr.Variable([along], np.arange(array.sizes[along]))
    if along not in variable.dims:
        raise InputError(
            f"``coord={coord!r}`` does not vary along {along!r}: name the coordinate that holds the times."
        )
    if not array.sizes[along]:
        raise InputError(f"{along!r} has no samples: check the selection that made this array.")
    if variable.ndim > 1:
        variable = variable.transpose(..., along)
    elif variable.chunks:
        variable = variable.compute()
    sample = np.empty(1, variable.dtype) if variable.chunks else variable.values
    if not times.is_time(sample):
        raise InputError(
            f"{label!r} holds {times.kind_of(sample)}, but times must be numbers, dates or durations: "
            f"``assign them with da.assign_coords({{{label!r}: ...}}), or pass another coordinate as dim || "
            "choose with --dim``."
        )

    grids = [] if variable.chunks else _grids_to_check(times.as_stamps(sample), needs_even)
    if any(grid.repeats for grid in grids):
        _check_repeats(times.as_stamps(sample), label)
    _check_grids(grids, label, needs_even)
    if label not in array.coords:
        rate_units = units.PER_SAMPLE
    else:
        rate_units = units.inverse(variable.attrs.get("units") if sample.dtype.kind in "iuf" else "s")
    return TimeAxis(dim, along, coord, variable, grids[0] if variable.ndim == 1 else None, rate_units)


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


def _grids_to_check(stamps: np.ndarray, needs_even: bool) -> list[Grid]:
    """The grids that could be at fault; times that only rise can be uneven, but cannot repeat."""
    rows = stamps.reshape(-1, stamps.shape[-1])
    if stamps.ndim > 1 and not needs_even:
        gaps = np.diff(rows)
        rows = rows[
            ((gaps <= 1e-10 * abs(rows[:, 1:])).any(axis=1)) | (np.diff(np.isnan(rows)).sum(axis=1) > 1)
        ]
    return [find_grid(row) for row in rows]


def _check_repeats(stamps: np.ndarray, label: Hashable) -> None:
    if not all(map(times.is_restart, stamps.reshape(-1, stamps.shape[-1]))):
        raise InputError(
            f"{label!r} repeats its times as no restart would, and keeping the last of each would drop much of the "
            "data. Give independent runs a dimension of their own, and name it, as in ``runs='seed'``. If the times "
            "were rounded, assign the true ones. If the last of each is wanted, drop the others first."
        )


def _check_grids(grids: list[Grid], label: Hashable, needs_even: bool) -> None:
    if needs_even and (worst := max((grid.unevenness for grid in grids), default=0)):
        raise InputError(
            f"{label!r} is uneven: a sample lies {worst:.2g} steps from an even grid, which this method needs. "
            "The default fit (``refine=True || without --no-refine``) takes the true times."
        )
    if repeats := sum(grid.repeats for grid in grids):
        message = (
            f"{label!r} has {repeats} repeated time stamp(s), as from a restart: the last of each counts."
        )
        warnings.warn(message, XespritWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """The stack level of the first frame outside this package."""
    package, depth = str(Path(__file__).parents[1]), 1
    while (frame := _getframe(depth)).f_back and frame.f_code.co_filename.startswith(package):
        depth += 1
    return depth
