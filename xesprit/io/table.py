"""A text table as a Dataset along time."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io.atomic import PathLike
from xesprit.io.cells import is_comment
from xesprit.io.header import Header, find_header, is_time_name
from xesprit.io.layout import Layout, find_layout
from xesprit.io.rows import find_rows, read_columns
from xesprit.io.text import Text, read_text


@dataclass(frozen=True)
class TableOptions:
    """What the user states about a file, in place of what would be detected."""

    time: int | str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0

    def __post_init__(self) -> None:
        if self.time is not None and not is_column_key(self.time):
            raise InputError(f"time must be a column's position or name, not {self.time!r}.")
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
class Column:
    position: int
    name: str
    unit: str
    values: NDArray[Any]

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}


@dataclass(frozen=True)
class Table:
    """A file's columns, with its time apart, and the warnings that are due."""

    time: Column | None
    columns: list[Column]
    notes: list[str]
    only_an_open_line: bool


def open_table(
    path: PathLike,
    *,
    time: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
) -> xr.Dataset:
    """Read a text table as a Dataset along ``time``, with a variable per column.

    Names and units come from the header, which may be inside a comment. A column without a name is
    ``column_1`` and so on, by its position. Rows keep their order, repeated times included.

    Parameters
    ----------
    path : str or path-like
        A text file, which may be compressed with gzip, bzip2 or xz.
    time : int or str, optional
        The column of times, by position (0 is the first) or name. By default the one named ``t``
        or ``time``, or else the first. A file with one column has no times.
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
    table = read_table(path, TableOptions(time, delimiter, decimal, encoding, skip_lines))
    for note in table.notes:
        warnings.warn(note, XespritWarning, stacklevel=2)
    variables: dict[str, Any] = {}
    for column in table.columns:
        name = column.name or f"column_{column.position}"
        while name in variables or name == "time":
            name += f"_{column.position}"
        variables[name] = ("time", column.values, column.attrs)
    return xr.Dataset(
        variables, {"time": ("time", table.time.values, table.time.attrs)} if table.time else {}
    )


def read_table(path: PathLike, options: TableOptions) -> Table:
    text = read_text(path, options.encoding)
    text.lines[: options.skip_lines] = [""] * min(options.skip_lines, len(text.lines))
    layout = find_layout(text, options.delimiter, options.decimal)
    rows = find_rows(text, layout)
    values = read_columns(text, layout, rows)
    header = find_header(text, layout, [column is not None for column in values])
    columns = _columns(header, values, len(rows))
    if (
        layout.dialect.delimiter == ","
        and header.index is None
        and not (options.delimiter or options.decimal)
    ):
        _check_commas(text, layout, columns)
    open_line = rows == [len(text.lines) - 1]
    if len(columns) == 1 and options.time is None:
        return Table(None, columns, text.notes, open_line)
    if options.time is None:
        time = _find_time(text, layout, header, columns)
    else:
        time = find_column(columns, options.time, path)
    time, columns = _timed_rows(text, rows, time, [column for column in columns if column is not time])
    return Table(time, columns, text.notes, open_line)


def is_column_key(key: object) -> bool:
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


def find_column(columns: list[Column], key: int | str, path: PathLike) -> Column:
    """The column with this name or position. A negative position counts from the end."""
    if isinstance(key, str):
        found = [
            c
            for c in columns
            if key in (c.name or f"column_{c.position}", f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")
        ]
    else:
        width = max(column.position for column in columns) + 1
        found = [column for column in columns if key in (column.position, column.position - width)]
    if len(found) != 1:
        listing = ", ".join(f"{c.position} ({c.name})" if c.name else str(c.position) for c in columns)
        raise FileError(
            f"{path} has {'more than one' if found else 'no'} column {key!r}. Choose from {listing}."
        )
    return found[0]


def _columns(header: Header, values: list[NDArray[Any] | None], length: int) -> list[Column]:
    """The columns with a name or a value. Empty ones on the left are indentation, and have no position."""
    kept = [
        (position, name, unit, np.full(length, np.nan) if cells is None else cells)
        for position, (name, unit, cells) in enumerate(zip(header.names, header.units, values, strict=True))
        if name or cells is not None
    ]
    return [Column(position - kept[0][0], *rest) for position, *rest in kept]  # type: ignore[arg-type]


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


def _find_time(text: Text, layout: Layout, header: Header, columns: list[Column]) -> Column:
    first, *others = [column for column in columns if column.values.dtype.kind != "U"]
    named = [column for column in (first, *others) if is_time_name(column.name)]
    if not named and first.name == "y":
        named = [column for column in others if column.name == "x"]
    if named and header.index is not None:
        # A comment such as "relaxation time" looks like a header, so the numbers must bear it out.
        if named[0] is first or not is_comment(text.lines[header.index]) or _mostly_rises(named[0]):
            return named[0]
        raise text.error(
            header.index,
            f"this comment puts the time in column {named[0].position}, which does not rise. "
            "Pass time= with the position of the times.",
        )
    if len(first.values) > 3 and not _mostly_rises(first) and not _is_even(first):
        rivals = [column for column in others if _mostly_rises(column) and _is_even(column)]
        if rivals or (first.values == first.values[0]).all():
            raise text.error(
                layout.start,
                f"column {first.position} does not look like times"
                + (f", and column {rivals[0].position} does" if rivals else "")
                + ". Pass time= with the position of the times.",
            )
    return first


def _steps(values: NDArray[Any]) -> Any:
    return np.diff(values[np.isfinite(values)].real.astype(float))


def _mostly_rises(column: Column) -> bool:
    """Whether a column rises, but for the odd restart."""
    steps = _steps(column.values)
    return bool(
        np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0) / 2 and (steps.any() or len(steps) < 2)
    )


def _is_even(column: Column) -> bool:
    steps = _steps(np.unique(column.values))
    return len(steps) > 2 and bool(np.ptp(steps) < 0.01 * steps.mean())


def _timed_rows(
    text: Text, rows: list[int], time: Column, others: list[Column]
) -> tuple[Column, list[Column]]:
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
    return Column(time.position, time.name, time.unit, times[timed]), [
        Column(column.position, column.name, column.unit, column.values[timed]) for column in others
    ]
