"""A table as a Dataset along time: the roles of its columns, and its series."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.errors import FileError, XespritWarning
from xesprit.io.archives import choose_table
from xesprit.io.columns import RESERVED_NAMES, Column, Indices, TableOptions, find_column
from xesprit.io.paths import PathLike
from xesprit.io.repeats import run_numbers, true_times
from xesprit.io.sheet import read_sheet
from xesprit.io.stacking import Run, stack
from xesprit.io.text import Text, read_text
from xesprit.io.time_column import find_time
from xesprit.io.wide import ROWS_ADVICE, looks_wide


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
        The column of times, by position (0 is the first) or name. By default the one whose name or unit
        says time, or else the first if it is an even grid that does more than count the rows. Any other choice
        gives a warning. The attribute ``source_column`` names it. A file with one column has no times.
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
        text.array, options = choose_table(text.archive, path, options, text.notes)
    columns, rows = read_sheet(text, options)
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
    for fault in filter(None, (column.fault for column in others)):
        if isinstance(fault, FileError):
            raise fault
        text.notes.append(fault.marked)
    if not others or time in labels or len({column.label for column in labels}) < len(labels):
        raise FileError(f"``by=`` must name different columns of {path}, and leave the times and the values.")
    if guessing and time is None and len(others) > 1:
        sample = [column.take(max(groups, key=len)) for column in others]
        time = others[sample.index(find_time(text, sample, rows[0]))]
    if options.runs not in [None, *(label.label for label in labels)]:
        labels.append(_run_labels(text, time, groups, options))
        groups = _groups(text, labels, rows)
    if (
        time
        and len(groups[0]) > 1
        and list(groups[-1]) == [len(rows) - 1]
        and time.values[-1] not in time.values[:-1]
    ):
        text.note(rows[groups.pop()[0]], "the last row is of no series, as a total is, and is left out.")
        labels = [column.take(slice(-1)) for column in labels]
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
