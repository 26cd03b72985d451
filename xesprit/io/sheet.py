"""From a file to its columns, before any of them has a role."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError
from xesprit.io import wide
from xesprit.io.cells import is_comment
from xesprit.io.columns import Column
from xesprit.io.header import find_header, is_time_name, name_and_unit
from xesprit.io.layout import Layout, find_layout
from xesprit.io.rows import find_rows, read_columns
from xesprit.io.table_options import TableOptions
from xesprit.io.text import Text

Indices = NDArray[np.intp]


class Sheet(NamedTuple):
    columns: list[Column]
    rows: Indices
    """The line of each row."""
    comment: int | None = None
    """The line of the header, if that is a comment."""


def read_sheet(text: Text, options: TableOptions) -> Sheet:
    """With ``along="rows"``, the columns are label, time and value."""
    times = None
    if text.array is None:
        layout, times = _layout_and_times(text, options)
        sheet = _from_lines(text, layout, options)
    else:
        sheet = _from_array(text, options)
    columns, rows, comment = sheet
    if options.along == "rows":
        columns = wide.as_long(text, rows[0], columns, times, options)
        return Sheet(columns, np.full(len(columns[0].values), rows[0]))
    if text.array is None and _starts_with_its_size(text, columns, rows[0]):
        return Sheet([column.take(slice(1, None)) for column in columns], rows[1:], comment)
    return sheet


def _layout_and_times(text: Text, options: TableOptions) -> tuple[Layout, wide.RowOfTimes | None]:
    """The layout, and any row of times above the series."""
    text.skip(options.skip_lines)
    layout = find_layout(text, options.delimiter, options.decimal)
    top = wide.row_of_times(text, layout, in_comments=options.along == "rows")
    if top and options.along == "rows":
        text.skip(top.line + 1)
        layout = find_layout(text, options.delimiter, options.decimal)
    elif top and len(top.times) > 3 and not is_time_name(name_and_unit(top.corner)[0]):
        raise text.error(
            top.line, f"this looks like a row of times. {wide.ADVICE} If not, pass skip_lines={top.line + 1}."
        )
    return layout, top


def _from_lines(text: Text, layout: Layout, options: TableOptions) -> Sheet:
    rows = find_rows(text, layout)
    values, errors = read_columns(text, layout, rows)
    header = find_header(text, layout, [column is not None for column in values])
    # Empty columns on the left are indentation, and have no position.
    kept = [at for at, cells in enumerate(values) if header.names[at] or cells is not None]
    filled = [np.full(len(rows), np.nan) if cells is None else cells for cells in values]
    columns = [
        Column(at - kept[0], header.names[at], header.units[at], filled[at], errors.get(at)) for at in kept
    ]
    is_stated = options.delimiter or options.decimal
    if layout.dialect.delimiter == "," and header.index is None and not is_stated:
        _check_commas(text, layout, columns)
    for column in columns:
        if column.errors is not None and (bare := np.isnan(column.errors) & np.isfinite(column.values)).any():
            remark = f"a value has no error in brackets, so its error is NaN ({bare.sum()} in all)."
            text.note(rows[bare.argmax()], remark)
    in_comment = header.index is not None and is_comment(text.lines[header.index])
    return Sheet(columns, np.array(rows), header.index if in_comment else None)


def _from_array(text: Text, options: TableOptions) -> Sheet:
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
    return Sheet(columns, options.skip_lines + np.arange(len(columns[0].values)))


def _starts_with_its_size(text: Text, columns: list[Column], line: int) -> bool:
    """Whether the first row, as in ``40 2``, counts the others."""
    if len(columns[0].values) < 6 or any(column.values.dtype.kind != "f" for column in columns):
        return False
    count, steps = len(columns[0].values) - 1, np.diff(columns[0].values)
    head = [column.values[0] for column in columns]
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
