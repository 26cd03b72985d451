"""A folder of runs as one labelled array, over the parameters in the names of its files."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io.columns import Column, Key, TableOptions, find_column, is_key
from xesprit.io.decoding import as_complex
from xesprit.io.layout import NoRowsError
from xesprit.io.paths import PathLike
from xesprit.io.patterns import Points, find_runs
from xesprit.io.stacking import Run, stack
from xesprit.io.table import Table, axes, read_table
from xesprit.io.time_column import counts_rows, is_index
from xesprit.labelled.times import is_time_name

Columns = int | str | Sequence[int | str]
Choice = Callable[[Table], tuple[list[Key], list[Key]]]
"""The columns of a table that hold the signal, and those that hold its errors."""

_LISTED_NOTES = 5


def open_scan(
    pattern: PathLike,
    column: Columns | None = None,
    *,
    error: Columns | None = None,
    skip_damaged: bool = False,
    time: int | str | None = None,
    dt: float | None = None,
    by: Columns | None = None,
    along: str = "columns",
    runs: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
) -> xr.DataArray:
    """Read a folder of tables, one per run, as one DataArray.

    Parameters
    ----------
    pattern : str or path-like
        A path with fields, such as ``"runs/alpha{alpha}/beta{beta}.dat"``. Each field becomes a
        dimension with a sorted coordinate. ``*``, ``?`` and ``**/`` match parts that do not matter.
    column : int, str or a pair of them, optional
        The column to read, by position (0 is the first of the file) or name. A pair is the real and
        the imaginary part. By default column 1 or, if that holds times or labels, the first series.
    error : int, str or a pair of them, optional
        The column of standard errors, which becomes the coordinate ``sigma``. A pair, for the real
        and the imaginary part, is added in quadrature. By default, any errors in brackets.
    skip_damaged : bool, default False
        Leave a run that cannot be read as NaN, with a warning, in place of raising an error. A run
        with no rows yet is always treated so.
    time, dt, by, along, runs, delimiter, decimal, encoding, skip_lines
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
    >>> _ = (folder / "alpha0.1.dat").write_text("t y\\n0 1.0\\n1 0.5\\n")
    >>> _ = (folder / "alpha0.2.dat").write_text("t y\\n0 1.0\\n1 0.7\\n2 0.6\\n")
    >>> open_scan(folder / "alpha{alpha}.dat").to_pandas()
    time   0.0  1.0  2.0
    alpha
    0.1    1.0  0.5  NaN
    0.2    1.0  0.7  0.6
    """
    options = TableOptions(time, delimiter, decimal, encoding, skip_lines, dt, by, along, runs)
    signal, errors = _keys("column", column), _keys("error", error)
    return read_scan(
        find_runs(pattern), options, lambda table: (signal or _first_series(table), errors), skip_damaged
    )


def read_scan(points: Points, options: TableOptions, choose: Choice, skip_damaged: bool) -> xr.DataArray:
    """The chosen series of each file, at its point of the scan."""
    tables: list[Table] = []
    runs: list[Run] = []
    notes: list[str] = []
    for path, point in points.items():
        try:
            table = read_table(path, options)
            if table.only_an_open_line:
                raise NoRowsError(f"{path} has no complete row.")
            _check_labels(table, tables[0] if tables else table, point)
            runs += _select(table, point, *choose(table))
            tables.append(replace(table, columns=[], runs=[]))
            notes += table.notes
        except FileError as fault:
            if not point:
                raise
            if not (skip_damaged or isinstance(fault, NoRowsError)):
                remedy = "To leave such runs as NaN, pass ``skip_damaged=True || --skip-damaged``."
                raise FileError(f"{fault.marked} ({remedy})") from fault
            notes.append(f"{fault.marked} That run is left as NaN.")
    if not runs:
        raise FileError(f"None of the files that match the pattern can be used. {notes[0]}")
    name = _common_name({run.path: run.columns[0] for run in runs}, "column", "by name", notes)
    _common_name({run.path: run.time for run in runs if run.time}, "time", "it with ``time=``", notes)
    if any(run.columns[0].errors is not None for run in runs):
        runs = [replace(run, columns=[run.columns[0], run.columns[0].error_column()]) for run in runs]
    places = list(points.values())
    parameters = {name: xr.Variable(name, np.unique([own[name] for own in places])) for name in places[0]}
    (values, *sigma), coords = stack(runs, parameters | axes(tables))
    if sigma:
        coords["sigma"] = sigma[0]
    if notes:
        more = [f"... and {len(notes) - _LISTED_NOTES} more."] * (len(notes) > _LISTED_NOTES)
        warnings.warn(XespritWarning("\n".join(notes[:_LISTED_NOTES] + more)), stacklevel=3)
    return xr.DataArray(values, coords, name=name if name and name not in (*coords, "time") else "value")


def _keys(argument: str, columns: Any) -> list[Key]:
    if columns is None:
        return []
    if is_key(columns):
        return [columns]
    if isinstance(columns, tuple | list) and len(columns) == 2 and all(map(is_key, columns)):
        return list(columns)
    raise InputError(
        f"{argument} must be a position, a name, or a pair (real, imaginary) of them, not {columns!r}."
    )


def series_of(table: Table) -> list[Column]:
    """The columns of numbers that may be a signal: no times, no labels, and no count of the rows."""
    columns = [column for column in table.runs[0].columns if column.is_numeric]
    if time := table.time:
        return [
            c for c in columns if c.position > time.position or not (counts_rows(c) or is_index(c, [time]))
        ]
    return [c for c in columns if not is_time_name(c.name) and not (is_index(c) and counts_rows(c))]


def _first_series(table: Table) -> list[Key]:
    positions = [column.position for column in series_of(table)]
    return [1 if 1 in positions or not positions else positions[0]]


def _check_labels(table: Table, first: Table, point: dict[str, Any]) -> None:
    names = [column.label for column in table.labels]
    if names != [column.label for column in first.labels] or point.keys() & names:
        raise FileError(
            f"{table.path} labels its series by {', '.join(names)}. "
            "These names must be the same in every run, and no field of the pattern."
        )


def numbers(table: Table, key: Key) -> Column:
    """The column of numbers with this name or position."""
    column = find_column(table.columns, key, table.path)
    if column is table.time or column in table.labels or not column.is_numeric:
        holds = "the times" if column is table.time else "labels" if column in table.labels else "no numbers"
        raise FileError(
            f"Column {key!r} of {table.path} holds {holds}. Choose another; positions count from 0."
        )
    return column


def _select(table: Table, point: dict[str, Any], signal: list[Key], errors: list[Key]) -> list[Run]:
    """The table's runs, with the signal and its errors as their one column."""
    positions = [[numbers(table, key).position for key in keys] for keys in (signal, errors)]
    runs = []
    for run in table.runs:
        columns = {column.position: column for column in run.columns}
        parts, spreads = ([columns[position] for position in own] for own in positions)
        spreads = spreads or [part.error_column() for part in parts if part.errors is not None]
        chosen = _join(parts, table.path)
        sigma = _join(spreads, table.path).values if spreads else None
        # The errors of a real and an imaginary part add in quadrature.
        sigma = abs(sigma) if sigma is not None and sigma.dtype.kind == "c" else sigma
        runs.append(Run(run.path, point | run.point, run.time, [replace(chosen, errors=sigma)]))
    return runs


def _join(parts: list[Column], path: str) -> Column:
    if len(parts) == 1:
        return parts[0]
    real, imaginary = parts
    if "c" in (real.values.dtype.kind, imaginary.values.dtype.kind):
        raise FileError(f"A column of the pair is already complex in {path}. Choose that one alone.")
    # Re(G), Re G and G_re are all the real part of G.
    name = re.sub(r"(?i)^re(?:al)?(?:\((.*)\)$|[ _]|$)|[ _.]re(?:al)?$", r"\1", real.name)
    return replace(real, name=name, values=as_complex(real.values, imaginary.values))


def _common_name(columns: dict[str, Column], role: str, remedy: str, notes: list[str]) -> str:
    names = {column.name: path for path, column in columns.items() if column.name}
    if len(names) > 1 and not all(map(is_time_name, names)):
        listing = " and ".join(f"{name!r} in {path}" for name, path in list(names.items())[:2])
        notes.insert(0, f"The {role} is {listing}. If the columns differ between runs, choose {remedy}.")
    return next(iter(names)) if len(names) == 1 else ""
