"""A table as a Dataset along time."""

import numbers
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io import wide
from xesprit.io.atomic import PathLike
from xesprit.io.cells import is_comment
from xesprit.io.columns import Column, Key, find_column, is_key
from xesprit.io.header import find_header, is_time_name, name_and_unit
from xesprit.io.layout import Layout, find_layout
from xesprit.io.rows import find_rows, read_columns
from xesprit.io.stacking import Run, stack
from xesprit.io.text import Text, read_text
from xesprit.io.time_column import find_time, true_times

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class TableOptions:
    """What the user states about a file, in place of what would be detected."""

    time: int | str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    dt: float | None = None
    by: Key | Sequence[Key] | None = None
    along: str = "columns"

    @property
    def keys(self) -> list[Key]:
        return list(self.by) if isinstance(self.by, list | tuple) else [] if self.by is None else [self.by]  # type: ignore[list-item]

    def __post_init__(self) -> None:
        if self.time is not None and not is_key(self.time):
            raise InputError(f"time must be a column's position or name, not {self.time!r}.")
        if self.dt is not None and not (isinstance(self.dt, numbers.Real) and 0 < float(self.dt) < np.inf):
            raise InputError(f"dt must be a positive number, not {self.dt!r}.")
        if not all(map(is_key, self.keys)):
            raise InputError(f"by must be a column's position or name, or a list of them, not {self.by!r}.")
        if self.along not in ("columns", "rows"):
            raise InputError(f"along must be 'columns' or 'rows', not {self.along!r}.")
        if self.time is not None and (self.dt is not None or self.along == "rows"):
            raise InputError("With dt= or along='rows' the table has no column of times. Leave out time=.")
        if self.along == "rows" and self.keys not in ([], [0]):
            raise InputError(
                "With along='rows' only the first column can hold labels. Pass by=0, or leave it out."
            )
        mark = self.delimiter
        if mark is not None and (
            not isinstance(mark, str) or len(mark) != 1 or mark.isalnum() or mark in '.+-"\r\n'
        ):
            raise InputError(
                f"delimiter must be one character, such as ',' or ' ' (any spaces), not {mark!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding must be a name such as 'cp1252', not {self.encoding!r}.")
        if not isinstance(self.skip_lines, int | np.integer) or self.skip_lines < 0:
            raise InputError(f"skip_lines must be a number of lines, not {self.skip_lines!r}.")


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
        A text file, which may be compressed with gzip, bzip2 or xz, or a ``.npy`` file.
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
    table = read_table(path, TableOptions(time, delimiter, decimal, encoding, skip_lines, dt, by, along))
    for note in table.notes:
        warnings.warn(note, XespritWarning, stacklevel=2)
    runs = [
        replace(run, columns=[part for column in run.columns for part in _parts(column)])
        for run in table.runs
    ]
    variables, coords = stack(runs, axes([table]))
    named: dict[str, xr.Variable] = {}
    for column, variable in zip(runs[0].columns, variables, strict=True):
        name = column.label
        while name in (*named, *coords, "time"):
            name += f"_{column.position}"
        named[name] = variable
    dataset = xr.Dataset(named, coords)
    return (
        dataset
        if table.time or dt
        else dataset.drop_vars(["time", "t"] if "t" in coords else "time", errors="ignore")
    )


def _parts(column: Column) -> list[Column]:
    if column.errors is None:
        return [column]
    return [column, replace(column, name=f"{column.label}_error", values=column.errors)]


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
    columns, rows, comment = (
        _from_array(text, options) if text.array is not None else _from_lines(text, options)
    )
    guessing = options.time is None and options.dt is None
    time: Column | None = None
    if options.along == "rows":
        labels, time = columns[:1], columns[1]
    else:
        if guessing and wide.looks_wide(columns):
            raise text.error(
                rows[0], f"the times seem to run along the rows. {wide.ADVICE} If not, pass time=0."
            )
        labels = [find_column(columns, key, path) for key in options.keys]
        if options.time is not None:
            time = find_column(columns, options.time, path)
    groups = _groups(text, labels, rows)
    others = [column for column in columns if column not in labels]
    if not others or time in labels or len({column.label for column in labels}) < len(labels):
        raise FileError(f"by= must name different columns of {path}, and leave the times and the values.")
    if guessing and time is None and len(others) > 1:
        sample = [column.take(max(groups, key=len)) for column in others]
        time = others[sample.index(find_time(text, sample, rows[0], comment))]
    runs = []
    for group in groups:
        own = [column.take(group) for column in others if column is not time]
        times = Column(-1, "", "", options.dt * np.arange(len(group), dtype=float)) if options.dt else None
        if time is not None:
            times, own = _timed_rows(text, rows[group], time.take(group), own)
            times = times if options.by in ([], ()) else true_times(text, times, own, rows[group[0]])
        runs.append(Run(str(path), {column.label: column.values[group[0]] for column in labels}, times, own))
    open_line = options.along != "rows" and list(rows) == [len(text.lines) - 1]
    return Table(str(path), columns, time, labels, runs, list(dict.fromkeys(text.notes)), open_line)


def _groups(text: Text, labels: list[Column], rows: Indices) -> list[Indices]:
    """The rows of each series."""
    for column in labels:
        if column.label in ("time", "t", "sigma"):
            raise FileError(
                f"{column.label!r} in {text.path} cannot name a dimension. Pass another column as by=."
            )
        if (missing := pd.isna(column.values)).any():
            raise text.error(
                rows[missing.argmax()], f"{column.label} is missing, so the row is of no series. Fill it in."
            )
    if not labels:
        return [np.arange(len(rows))]
    frame = pd.DataFrame({column.label: column.values for column in labels})
    return [np.asarray(group) for group in frame.groupby(list(frame), sort=False).indices.values()]


def _from_lines(text: Text, options: TableOptions) -> tuple[list[Column], Indices, int | None]:
    """The columns, the line of each row, and that of the header if it is in a comment."""
    text.lines[: options.skip_lines] = [""] * min(options.skip_lines, len(text.lines))
    layout = find_layout(text, options.delimiter, options.decimal)
    top = wide.row_of_times(text, layout, in_comments=options.along == "rows")
    if top and options.along == "rows":
        text.lines[: top[0] + 1] = [""] * (top[0] + 1)
        layout = find_layout(text, options.delimiter, options.decimal)
    elif top and len(top[2]) > 3 and not is_time_name(name_and_unit(top[1])[0]):
        raise text.error(
            top[0], f"this looks like a row of times. {wide.ADVICE} If not, pass skip_lines={top[0] + 1}."
        )
    rows = np.array(lines := find_rows(text, layout))
    values, errors = read_columns(text, layout, lines)
    header = find_header(text, layout, [column is not None for column in values])
    # Empty columns on the left are indentation, and have no position.
    kept = [at for at, cells in enumerate(values) if header.names[at] or cells is not None]
    filled = [np.full(len(rows), np.nan) if cells is None else cells for cells in values]
    columns = [
        Column(at - kept[0], header.names[at], header.units[at], filled[at], errors.get(at)) for at in kept
    ]
    if (
        layout.dialect.delimiter == ","
        and header.index is None
        and not (options.delimiter or options.decimal)
    ):
        _check_commas(text, layout, columns)
    for column in columns:
        if column.errors is not None and (bare := np.isnan(column.errors) & np.isfinite(column.values)).any():
            text.note(
                rows[bare.argmax()],
                f"a value has no error in brackets, so its error is NaN ({bare.sum()} in all).",
            )
    if options.along == "rows":
        return *_as_long(text, columns, rows, top, options), None
    if _starts_with_its_size(text, columns, rows[0]):
        columns, rows = [column.take(slice(1, None)) for column in columns], rows[1:]
    return (
        columns,
        rows,
        header.index if header.index is not None and is_comment(text.lines[header.index]) else None,
    )


def _from_array(text: Text, options: TableOptions) -> tuple[list[Column], Indices, None]:
    array = np.asarray(text.array)
    names = array.dtype.names
    if not array.size or array.ndim not in ((1,) if names else (1, 2)):
        raise FileError(
            f"{text.path} holds an array of shape {array.shape}, which is no table. Open it with numpy.load."
        )
    array, columns = array[options.skip_lines :], []
    matrix = np.atleast_2d(array).T if array.ndim > 1 or options.along == "rows" else array[None]
    for position, values in enumerate([array[name] for name in names] if names else matrix):
        if values.ndim > 1 or values.dtype.kind not in "biufcUM" or not values.size:
            raise FileError(
                f"Column {position} of {text.path} holds no numbers, dates or text. Open it with numpy.load."
            )
        values = values.astype(float if values.dtype.kind in "biu" else values.dtype.newbyteorder("="))
        columns.append(Column(position, *name_and_unit(names[position] if names else ""), values))
    rows = options.skip_lines + np.arange(len(columns[0].values))
    return *(
        _as_long(text, columns, rows, None, options) if options.along == "rows" else (columns, rows)
    ), None


def _as_long(
    text: Text, columns: list[Column], rows: Indices, top: wide.Times | None, options: TableOptions
) -> tuple[list[Column], Indices]:
    columns = wide.as_long(
        text, rows[0], columns, top, options.dt, None if options.by is None else bool(options.keys)
    )
    return columns, np.full(len(columns[0].values), rows[0])


def _starts_with_its_size(text: Text, columns: list[Column], line: int) -> bool:
    """Whether the first row, as in ``40 2``, counts the others."""
    if len(columns[0].values) < 6 or any(column.values.dtype.kind != "f" for column in columns):
        return False
    count, head, steps = (
        len(columns[0].values) - 1,
        [c.values[0] for c in columns],
        np.diff(columns[0].values),
    )
    out_of_order = steps[0] < 0 and (steps[1:] > 0).all()
    is_shape = count in head and set(head) <= {count, len(columns), len(columns) - 1}
    if (out_of_order and head[0] == count) or (is_shape and not np.isclose(steps[0], steps[1], 0.5, 0)):
        text.note(line, "this line gives the size of the table, and is left out.")
        return True
    if out_of_order and len(columns) > 1 and re.fullmatch(r"[\d\s,;]+", text.lines[line]):
        raise text.error(
            line, f"this may be the size of the table, not a row. Correct it, or pass skip_lines={line + 1}."
        )
    return False


def _check_commas(text: Text, layout: Layout, columns: list[Column]) -> None:
    """Refuse rows like ``0,5`` whose integers may be the two halves of a decimal number."""
    if len(columns) % 2 or any(column.values.dtype.kind != "f" for column in columns):
        return
    integers = all(np.array_equal(column.values, np.round(column.values)) for column in columns)
    unsigned = all((column.values >= 0).all() for column in columns[1::2])
    repeats = len(np.unique(columns[0].values)) < len(columns[0].values)
    line = text.lines[layout.start].strip()
    one_name = layout.start > 0 and re.fullmatch(r"#? ?\w+", text.lines[layout.start - 1].strip())
    suspect = repeats or one_name or re.search(r",0\d", line)
    if integers and unsigned and suspect and "." not in line and " " not in line:
        raise text.error(
            layout.start,
            f"a comma in {line[:60]!r} may separate cells or be a decimal mark. "
            "Pass delimiter=',' or decimal=','.",
        )


def _timed_rows(text: Text, rows: Indices, time: Column, others: list[Column]) -> tuple[Column, list[Column]]:
    """The columns with real times, and without the rows that have none."""
    times = time.values
    if times.dtype.kind == "c" and not np.nan_to_num(times.imag).any():
        times = times.real
    if times.dtype.kind not in "fM" or not np.isfinite(times).any():
        raise text.error(rows[0], f"column {time.position} holds no real numbers or dates. Pass time=.")
    timed = np.isfinite(times)
    if not timed.all():
        count = np.count_nonzero(~timed)
        text.note(rows[np.argmin(timed)], f"this row has no time, and is left out ({count} in all).")
    return replace(time, values=times[timed]), [column.take(timed) for column in others]
