"""From a file to its columns, before any of them has a role."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError
from xesprit.io import wide
from xesprit.io.cells import is_comment
from xesprit.io.columns import Column, Key, is_key
from xesprit.io.header import find_header, is_time_name, name_and_unit
from xesprit.io.layout import Layout, find_layout
from xesprit.io.rows import find_rows, read_columns
from xesprit.io.text import Text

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


def read_sheet(text: Text, options: TableOptions) -> tuple[list[Column], Indices, int | None]:
    """The columns, the line of each row, and that of the header if it is in a comment."""
    return _from_lines(text, options) if text.array is None else _from_array(text, options)


def _from_lines(text: Text, options: TableOptions) -> tuple[list[Column], Indices, int | None]:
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
