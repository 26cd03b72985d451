"""Series of any lengths and times on a common grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError
from xesprit.io.columns import Column
from xesprit.memory import room_for

_PADDING = {"M": "NaT", "U": "", "c": complex(np.nan, np.nan)}


@dataclass(frozen=True)
class Run:
    """Columns along one time axis, and the label that they have along each other dimension."""

    path: str
    point: dict[str, Any]
    time: Column | None
    columns: list[Column]


def stack(runs: Sequence[Run], axes: Mapping[str, xr.Variable]) -> tuple[list[xr.Variable], dict[str, Any]]:
    """A variable for each column, along the sorted ``axes`` and time, and their coordinates."""
    places = {name: {label: i for i, label in enumerate(axis.values)} for name, axis in axes.items()}
    indices = [tuple(places[name][run.point[name]] for name in axes) for run in runs]
    times = [
        run.time.values if run.time else np.arange(len(run.columns[0].values), dtype=float) for run in runs
    ]
    grid = max(times, key=len)
    dims, shape = (*axes, "time"), (*(axis.size for axis in axes.values()), len(grid))
    time_attrs = _common_attrs(timed := {run.path: run.time for run in runs if run.time})
    where = [_place(own, grid) for own in times]
    if own_times := any(place is None for place in where):
        where = [slice(len(own)) for own in times]

    def padded(series: list[NDArray[Any]], attrs: dict[str, str]) -> xr.Variable:
        dtype = np.result_type(*{values.dtype for values in series})
        what = f"The {len(runs)} series, on their grid of {dict(zip(dims, shape, strict=True))},"
        remedy = "Read fewer at a time, or replace by * each field that the others determine"
        with room_for(math.prod(shape) * dtype.itemsize, what, remedy, FileError):
            data = np.full(shape, _PADDING.get(dtype.kind, np.nan), dtype)
        for index, place, values in zip(indices, where, series, strict=True):
            data[index][place] = values
        return xr.Variable(dims, data, attrs)

    if sources := dict.fromkeys(time.label for time in timed.values() if time.position >= 0):
        time_attrs["source_column"] = ", ".join(sources)
    coords: dict[str, Any] = dict(axes)
    coords |= {"t": padded(times, time_attrs)} if own_times else {"time": ("time", grid, time_attrs)}
    variables = []
    for same in zip(*(run.columns for run in runs), strict=True):
        attrs = _common_attrs({run.path: column for run, column in zip(runs, same, strict=True)})
        variables.append(padded([column.values for column in same], attrs))
    return variables, coords


def _common_attrs(columns: dict[str, Column]) -> dict[str, str]:
    units = {
        "dates" if column.values.dtype.kind == "M" else column.unit: path for path, column in columns.items()
    }
    if "dates" not in units:
        units.pop("", None)
    if len(units) > 1:
        listing = " and ".join(f"{unit or 'numbers'} in {path}" for unit, path in units.items())
        raise FileError(f"The runs have different units: {listing}. Open them apart, and convert.")
    return {"units": next(iter(units))} if units.keys() - {"dates"} else {}


def _place(times: NDArray[Any], grid: NDArray[Any]) -> Any:
    """Where a run's samples go on the grid, or None if they are not on it."""
    head, tail = grid[: len(times)], grid[len(times) :]
    round_off = 8 * np.spacing(np.abs(head)) if grid.dtype.kind == "f" else np.timedelta64(0, "ns")
    if (np.abs(times - head) <= round_off).all():
        # Of a repeated time the last sample counts, and that must not be padding.
        return None if np.isin(tail, head).any() else slice(len(times))
    if (grid[1:] > grid[:-1]).all() and (times[1:] > times[:-1]).all():
        place = np.searchsorted(grid, times).clip(max=len(grid) - 1)
        # A coarser step on the same points is another grid: as padding, it would be mostly gaps.
        if np.array_equal(grid[place], times) and (len(place) == 1 or np.median(np.diff(place)) < 2):
            return place
    return None
