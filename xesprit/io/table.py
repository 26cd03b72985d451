"""A table as a Dataset along time, with its series on a common grid."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError, XespritWarning, listing
from xesprit.io.columns import (
    RESERVED_NAMES,
    ROWS_ADVICE,
    Column,
    Indices,
    TableOptions,
    find_column,
    hints_at_time,
    looks_wide,
    read_sheet,
)
from xesprit.io.paths import PathLike
from xesprit.io.text import Text, read_text
from xesprit.io.time_column import find_time, run_numbers, true_times
from xesprit.labelled.times import is_time_name
from xesprit.memory import room_for

_PADDING = {"M": "NaT", "U": "", "c": complex(np.nan, np.nan)}


@dataclass(frozen=True)
class Run:
    """Columns along one time axis, and the label that they have along each other dimension."""

    path: str
    point: dict[str, Any]
    time: Column | None
    columns: list[Column]


@dataclass(frozen=True)
class Table:
    """A file's series, and the warnings that are due."""

    path: str
    columns: list[Column]
    """All that the file has, whatever their role."""
    time: Column | None
    labels: list[Column]
    runs: list[Run]
    """One for each combination of labels, with the columns that have no role."""
    notes: list[str]
    only_an_open_line: bool


def open_table(
    path: PathLike,
    *,
    time: int | str | None = None,
    dt: float | None = None,
    by: int | str | Sequence[int | str] | None = None,
    along: str = "columns",
    runs: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
) -> xr.Dataset:
    """Read a table as a Dataset along ``time``, with a variable per column.

    Names and units come from the header, which may be inside a comment. A column without a name is
    ``column_1`` and so on, by its position. Rows keep their order, a restart's repeats included.
    Errors in brackets, as in ``0.9512(2)``, become a variable such as ``sz_error``.

    Parameters
    ----------
    path : str or path-like
        A text file, which may be compressed with gzip, bzip2 or xz, or a ``.npy`` or ``.npz`` file.
        Arrays of one length are columns, and so are the fields of a record array.
    time : int or str, optional
        The column of times, by position (0 is the first) or name. By default the one named ``t``
        or ``time``, or else the first that looks like time; the attribute ``source_column`` says which.
        A file with one column has no times.
    dt : float, optional
        The step between the samples of a table without times.
    by : int, str or a list of them, optional
        The columns that label the series of a long table, and become dimensions. An empty list says
        that there are none, so that the rows stay as they are however their times repeat.
    along : {"columns", "rows"}, default "columns"
        With ``"rows"``, each row is a series, under a row of times or with ``dt``. They become the
        variable ``value``, and a first column of labels becomes its coordinate.
    runs : str, optional
        The name for a dimension of runs that follow each other, each starting its times again. They are
        numbered from 0. If a column has this name, it labels the runs.
    delimiter : str, optional
        The character between cells, with ``" "`` for any run of spaces and tabs. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark. Detected by default. Once it is given, the other may separate thousands.
    encoding : str, optional
        By default UTF-8, or what a byte-order mark says, or else cp1252.
    skip_lines : int, default 0
        Lines to pass over at the top. Only needed where they look like rows.

    Raises
    ------
    FileError
        If the file is damaged, ambiguous or no table. The message names the line and the cause.

    Warns
    -----
    XespritWarning
        If something is left out, such as a last line that is cut short.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "green.dat"
    >>> _ = path.write_text("# t (fs)  G\\n0.0D0  (1.0,0.0)\\n0.5D0  (0.5,-0.25)\\n")
    >>> table = open_table(path)
    >>> table.G.values, table.time.units
    (array([1. +0.j  , 0.5-0.25j]), 'fs')
    """
    table = read_table(
        path, TableOptions(time, delimiter, decimal, encoding, skip_lines, dt, by, along, runs)
    )
    for note in table.notes:
        warnings.warn(XespritWarning(note), stacklevel=2)
    series = [
        replace(run, columns=[part for column in run.columns for part in _values_and_errors(column)])
        for run in table.runs
    ]
    variables, coords = stack(series, axes([table]))
    named: dict[str, xr.Variable] = {}
    for column, variable in zip(series[0].columns, variables, strict=True):
        name = column.label
        while name in named or name in (*coords, "time"):
            name += f"_{column.position}"
        named[name] = variable
    dataset = xr.Dataset(named, coords)
    if table.runs[0].time:
        return dataset
    return dataset.drop_vars(["time", "t"] if "t" in coords else "time", errors="ignore")


def _values_and_errors(column: Column) -> list[Column]:
    return [column] if column.errors is None else [column, column.error_column()]


def axes(tables: Sequence[Table]) -> dict[str, xr.Variable]:
    """The sorted labels that these tables have in each column of labels."""
    found = {}
    for same in zip(*(table.labels for table in tables), strict=True):
        values = np.unique(np.concatenate([column.values for column in same]))
        if values.dtype.kind == "f" and (abs(values) < 2**53).all() and not (values % 1).any():
            values = values.astype(int)
        found[same[0].label] = xr.Variable(same[0].label, values, same[0].attrs)
    return found


def read_table(path: PathLike, options: TableOptions) -> Table:
    text = read_text(path, options.encoding)
    if text.archive:
        options = _choose_arrays(text, options)
    columns, rows, comment = read_sheet(text, options)
    guessing = options.time is None and options.dt is None
    time: Column | None = None
    if options.along == "rows":
        labels, time = columns[:1], columns[1]
    else:
        if guessing and looks_wide(columns):
            raise text.error(
                rows[0],
                f"the times seem to run along the rows. {ROWS_ADVICE} If not, pass ``time=0``.",
            )
        labels = [find_column(columns, key, path) for key in options.keys]
        if options.time is not None:
            time = find_column(columns, options.time, path)
    if options.runs not in [label.label for label in labels]:
        labels += [column for column in columns if column.label == options.runs]
    groups = _groups(text, labels, rows)
    others = [column for column in columns if column not in labels]
    if not others or time in labels or len({column.label for column in labels}) < len(labels):
        raise FileError(f"``by=`` must name different columns of {path}, and leave the times and the values.")
    if guessing and time is None and len(others) > 1:
        sample = [column.take(max(groups, key=len)) for column in others]
        time = others[sample.index(find_time(text, sample, rows[0], comment))]
    if options.runs not in [None, *(label.label for label in labels)]:
        labels.append(_run_labels(text, time, groups, options))
        groups = _groups(text, labels, rows)
    runs = []
    for group in groups:
        own = [column.take(group) for column in others if column is not time]
        times = Column(-1, "", "", options.dt * np.arange(len(group), dtype=float)) if options.dt else None
        if time is not None:
            times, own = _timed_rows(text, rows[group], time.take(group), own)
            if options.by not in ([], ()):
                times = true_times(text, times, own, rows[group[0]])
        runs.append(Run(str(path), {column.label: column.values[group[0]] for column in labels}, times, own))
    open_line = options.along != "rows" and list(rows) == [len(text.lines) - 1]
    return Table(str(path), columns, time, labels, runs, list(dict.fromkeys(text.notes)), open_line)


def _run_labels(text: Text, time: Column | None, groups: list[Indices], options: TableOptions) -> Column:
    """A column that numbers the runs within each series."""
    if time is None or time.values.dtype.kind == "U" or options.along == "rows":
        raise FileError(
            f"{text.path} has no column {options.runs!r}, and no column of times that shows where a run "
            "begins. Give ``runs=`` the name of a column, or leave it out."
        )
    numbers = np.zeros(len(time.values), int)
    for group in groups:
        numbers[group] = run_numbers(time.take(group))
    return Column(-1, str(options.runs), "", numbers)


def _groups(text: Text, labels: list[Column], rows: Indices) -> list[Indices]:
    """The rows of each series."""
    for column in labels:
        if column.label in RESERVED_NAMES:
            raise FileError(
                f"{column.label!r} in {text.path} cannot name a dimension. Pass another column as ``by=``."
            )
        if (missing := pd.isna(column.values)).any():
            raise text.error(
                rows[missing.argmax()], f"{column.label} is missing, so the row is of no series. Fill it in."
            )
    if not labels:
        return [np.arange(len(rows))]
    frame = pd.DataFrame({column.label: column.values for column in labels})
    return [np.asarray(group) for group in frame.groupby(list(frame), sort=False).indices.values()]


def _timed_rows(text: Text, rows: Indices, time: Column, others: list[Column]) -> tuple[Column, list[Column]]:
    """The columns with real times, and without the rows that have none."""
    times = time.values
    if times.dtype.kind == "c" and not np.nan_to_num(times.imag).any():
        times = times.real
    if times.dtype.kind not in "fM" or not np.isfinite(times).any():
        raise text.error(
            rows[0],
            f"column {time.title} holds no real numbers or dates. Pass ``time=``.",
        )
    timed = np.isfinite(times)
    if not timed.all():
        count = np.count_nonzero(~timed)
        text.note(rows[np.argmin(timed)], f"this row has no time, and is left out ({count} in all).")
    return replace(time, values=times[timed]), [column.take(timed) for column in others]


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


def _choose_arrays(text: Text, options: TableOptions) -> TableOptions:
    """Set ``text.array`` to the archive's table. The options gain the step that it holds, if it has no times."""
    arrays = {name: array for name, array in text.archive.items() if array.dtype.kind != "S"}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim == 1}
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    sizes = [size for array in arrays.values() for size in array.shape]
    times = (
        [name for name in lengths if name == options.time]
        or [name for name in lengths if is_time_name(name)]
        or [name for name in lengths if hints_at_time(name) and sizes.count(lengths[name]) > 1]
    )
    votes = [lengths[name] for name in times or lengths]
    length = max(votes, key=votes.count, default=0)
    # Only times show which way a matrix lies, and not even they if it is square.
    along = [*lengths, *matrices] if times else lengths
    kept = [name for name in along if arrays[name].shape.count(length) == 1]
    columns = {label: values for name in kept for label, values in _columns(name, arrays[name], length)}
    if len(matrices) == 1 and not lengths:
        kept, text.array = matrices, arrays[matrices[0]]
    elif options.along == "rows" and len(kept) == 2 and kept[1] in matrices:
        text.array, options = np.array(list(columns.values())), replace(options, by=[], dt=None)
    elif len(kept) > 1 or (kept and not matrices and not is_time_name(kept[0])):
        fields = [(name, values.dtype) for name, values in columns.items()]
        text.array = np.rec.fromarrays(list(columns.values()), fields)
    else:
        shapes = listing(f"{name} {array.shape}" for name, array in text.archive.items())
        raise FileError(
            f"{text.path} holds no table: of {shapes}, no two clearly lie along the same times. "
            "Name the times with ``time=``, or open it with numpy.load."
        )
    step = arrays.get("dt", np.array(None))
    is_step = not step.ndim and step.dtype.kind in "iuf" and step > 0
    if is_step and lengths and not times and options.time is None and options.dt is None:
        options, kept = replace(options, dt=float(step)), [*kept, "dt"]
        # It may be a solver's step, with fewer samples kept.
        text.notes.append(
            f"{text.path}: no array is named as time, so its dt, {step:g}, is taken as the step between samples. "
            "Pass ``dt=`` with the step, or ``time=`` with the array of times."
        )
    if others := [name for name in text.archive if name not in kept]:
        text.notes.append(
            f"{text.path}: these arrays do not fit its table, and are left out: {listing(others)}."
        )
    return options


def _columns(name: str, array: NDArray[Any], length: int) -> list[tuple[str, NDArray[Any]]]:
    if array.ndim == 1:
        return [(name, array)]
    return [(f"{name}[{i}]", series) for i, series in enumerate(array.T if len(array) == length else array)]
