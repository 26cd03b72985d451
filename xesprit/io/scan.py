"""A folder of runs as one labelled array."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io.atomic import PathLike
from xesprit.io.complex_values import as_complex
from xesprit.io.layout import NoRowsError
from xesprit.io.pattern import find_runs
from xesprit.io.table import Column, Table, TableOptions, find_column, is_column_key, read_table

Columns = int | str | Sequence[int | str]
Index = tuple[int, ...]

_MAX_SAMPLES = 2**30
_LISTED_NOTES = 5


@dataclass(frozen=True)
class _Run:
    path: str
    time: Column
    signal: Column
    sigma: Column | None


def open_scan(
    pattern: PathLike,
    column: Columns = 1,
    *,
    error: Columns | None = None,
    skip_damaged: bool = False,
    time: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
) -> xr.DataArray:
    """Read a folder of text tables, one per run, as one DataArray.

    Parameters
    ----------
    pattern : str or path-like
        A path with fields, such as ``"runs/alpha{alpha}/beta{beta}.dat"``. Each field becomes a
        dimension with a sorted coordinate. ``*``, ``?`` and ``**/`` match parts that do not matter.
    column : int, str or a pair of them, default 1
        The column to read, by position (0 is the first of the file) or name. A pair is the real and
        the imaginary part.
    error : int, str or a pair of them, optional
        The column of standard errors, which becomes the coordinate ``sigma``. A pair, for the real
        and the imaginary part, is added in quadrature.
    skip_damaged : bool, default False
        Leave a run that cannot be read as NaN, with a warning, in place of raising an error. A run
        with no rows yet is always treated so.
    time, delimiter, decimal, encoding, skip_lines
        As for `open_table`.

    Returns
    -------
    DataArray
        Along the fields and ``time``, with NaN for missing runs and after the end of short ones. If
        the runs lie on different grids, ``time`` has no coordinate and ``t`` holds each run's times:
        fit with ``coord="t"``.

    Examples
    --------
    >>> folder = getfixture("tmp_path")
    >>> _ = (folder / "alpha0.1.dat").write_text("0 1.0\\n1 0.5\\n")
    >>> _ = (folder / "alpha0.2.dat").write_text("0 1.0\\n1 0.7\\n2 0.6\\n")
    >>> open_scan(folder / "alpha{alpha}.dat").to_pandas()
    time   0.0  1.0  2.0
    alpha
    0.1    1.0  0.5  NaN
    0.2    1.0  0.7  0.6
    """
    options = TableOptions(time, delimiter, decimal, encoding, skip_lines)
    signal_keys, error_keys = _keys("column", column), [] if error is None else _keys("error", error)
    coords, paths = find_runs(pattern)
    runs: dict[Index, _Run] = {}
    notes: list[str] = []
    for index, path in paths.items():
        try:
            table = read_table(path, options)
            runs[index] = _select(table, path, signal_keys, error_keys)
            notes += table.notes
        except FileError as fault:
            if not (skip_damaged or isinstance(fault, NoRowsError)):
                raise FileError(f"{fault} (To leave such runs as NaN, pass skip_damaged=True.)") from fault
            notes.append(f"{fault} That run is left as NaN.")
    if not runs:
        raise FileError(f"None of the files that match {pattern} can be used. {notes[0]}")
    scan = _assemble(runs, coords, notes)
    if notes:
        more = [f"... and {len(notes) - _LISTED_NOTES} more."] * (len(notes) > _LISTED_NOTES)
        warnings.warn("\n".join(notes[:_LISTED_NOTES] + more), XespritWarning, stacklevel=2)
    return scan


def _keys(argument: str, columns: Any) -> list[int | str]:
    if is_column_key(columns):
        return [columns]
    if isinstance(columns, tuple | list) and len(columns) == 2 and all(map(is_column_key, columns)):
        return list(columns)
    raise InputError(
        f"{argument} must be a position, a name, or a pair (real, imaginary) of them, not {columns!r}."
    )


def _select(table: Table, path: str, signal_keys: list[int | str], error_keys: list[int | str]) -> _Run:
    if table.only_an_open_line:
        raise NoRowsError(f"{path} has no complete row.")
    signal = _join([_numbers(table, path, key) for key in signal_keys], path)
    sigma = _join([_numbers(table, path, key) for key in error_keys], path) if error_keys else None
    if sigma is not None and sigma.values.dtype.kind == "c":
        sigma = replace(sigma, values=np.abs(sigma.values))
    return _Run(
        path, table.time or Column(-1, "", "", np.arange(len(signal.values), dtype=float)), signal, sigma
    )


def _numbers(table: Table, path: str, key: int | str) -> Column:
    columns = sorted(filter(None, [table.time, *table.columns]), key=lambda column: column.position)
    column = find_column(columns, key, path)
    if column is table.time:
        raise FileError(f"Column {key!r} of {path} holds the times. Choose another; positions count from 0.")
    if column.values.dtype.kind not in "fc":
        raise FileError(f"Column {key!r} of {path} holds no numbers. Choose another.")
    return column


def _join(parts: list[Column], path: str) -> Column:
    if len(parts) == 1:
        return parts[0]
    real, imaginary = parts
    if "c" in (real.values.dtype.kind, imaginary.values.dtype.kind):
        raise FileError(f"A column of the pair is already complex in {path}. Choose that one alone.")
    # Re(G), Re G and G_re are all the real part of G.
    name = re.sub(r"(?i)^re(?:al)?(?:\((.*)\)$|[ _]|$)|[ _.]re(?:al)?$", r"\1", real.name)
    return replace(real, name=name, values=as_complex(real.values, imaginary.values))


def _assemble(runs: dict[Index, _Run], fields: dict[str, NDArray[Any]], notes: list[str]) -> xr.DataArray:
    time_attrs = _common_attrs({run.path: run.time for run in runs.values()})
    attrs = _common_attrs({run.path: run.signal for run in runs.values()})
    times = {index: run.time.values for index, run in runs.items()}
    grid = max(times.values(), key=len)
    dims, shape = (*fields, "time"), (*map(len, fields.values()), len(grid))
    if math.prod(shape) > _MAX_SAMPLES:
        raise FileError(
            f"The {len(runs)} runs span a grid of {dict(zip(dims, shape, strict=True))}, which is too large. "
            "Replace by * each field that the others determine."
        )
    coords: dict[str, Any] = dict(fields)
    places = {index: _place(own, grid) for index, own in times.items()}
    if any(place is None for place in places.values()):
        places = {index: slice(len(own)) for index, own in times.items()}
        coords["t"] = (dims, _pad(times, places, shape), time_attrs)
    else:
        coords["time"] = ("time", grid, time_attrs)
    if sigmas := {index: run.sigma.values for index, run in runs.items() if run.sigma}:
        coords["sigma"] = (dims, _pad(sigmas, places, shape), attrs)
    values = _pad({index: run.signal.values for index, run in runs.items()}, places, shape)
    name = _common_name(list(runs.values()), notes)
    return xr.DataArray(
        values, coords, dims, name if name and name not in (*coords, *dims) else "value", attrs
    )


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


def _common_name(runs: list[_Run], notes: list[str]) -> str:
    names = {run.signal.name: run.path for run in runs if run.signal.name}
    if len(names) > 1:
        listing = " and ".join(f"{name!r} in {path}" for name, path in list(names.items())[:2])
        notes.insert(0, f"The column is {listing}. If the columns differ between runs, choose by name.")
    return next(iter(names)) if len(names) == 1 else ""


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


def _pad(series: dict[Index, NDArray[Any]], places: dict[Index, Any], shape: Index) -> NDArray[Any]:
    dtype = np.result_type(*{values.dtype for values in series.values()})
    padded = np.full(shape, {"M": "NaT", "c": complex(np.nan, np.nan)}.get(dtype.kind, np.nan), dtype)
    for index, values in series.items():
        padded[index][places[index]] = values
    return padded
