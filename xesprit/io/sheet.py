"""From a file to its columns, before any of them has a role."""

import csv
import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xesprit.errors import FileError, XespritWarning
from xesprit.io.cells import DATE, NUMBER_START, OVERFLOW, SEPARATOR, bracket_error, is_missing, is_value
from xesprit.io.columns import Column, Indices, TableOptions
from xesprit.io.header import find_header, name_and_unit
from xesprit.io.layout import Layout, find_layout, find_rows
from xesprit.io.text import Text
from xesprit.io.wide import as_long, row_of_times

# Before 3.1, pandas may be off in the last bit unless it is asked not to be.
_EVERY_DIGIT: Any = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_FORTRAN_DOUBLE = re.compile(r"D(?=[+-]\d)")
# Beyond the characters that the Windows code pages have in common.
_FOREIGN = re.compile(r"[^\x00-\x7fµ°±·]")


def read_sheet(text: Text, options: TableOptions) -> tuple[list[Column], Indices]:
    """The columns, and the line of each row. With ``along="rows"``, the columns are label, time and value."""
    top = None
    if text.array is None:
        text.skip(options.skip_lines)
        layout = find_layout(text, options.delimiter, options.decimal)
        if top := row_of_times(text, layout, options):
            text.skip(top.line + 1)
            layout = find_layout(text, options.delimiter, options.decimal)
        columns, rows = _from_lines(text, layout, options)
    else:
        columns, rows = _from_array(text, options)
    if options.along == "rows":
        columns = as_long(text, rows[0], columns, top, options)
        rows = np.full(len(columns[0].values), rows[0])
    elif text.array is None and (
        _starts_with_its_size(text, columns, rows[0]) or _starts_with_positions(text, columns, rows)
    ):
        columns, rows = [column.take(slice(1, None)) for column in columns], rows[1:]
    for column in columns if text.guessed_code_page else ():
        labels: list[str] = column.values.tolist() if column.values.dtype.kind == "U" else []
        if word := next(filter(_FOREIGN.search, [column.name, column.unit, *labels]), None):
            line = next((index for index, line in enumerate(text.lines) if word in line), rows[0])
            text.note(line, f"it is not UTF-8, and is read as {word!r}. Pass ``encoding=`` to confirm.")
            break
    return columns, rows


def _from_lines(text: Text, layout: Layout, options: TableOptions) -> tuple[list[Column], Indices]:
    lines = find_rows(text, layout)
    rows = np.array(list(lines))
    if len(rows) == 1 and re.fullmatch(r"\s*(?:\[.*\]|\{.*\})\s*", text.lines[rows[0]]):
        raise text.error(rows[0], "this is JSON, not a table. Save its arrays as columns, in CSV or .npz.")
    frame = _parse(text, layout, lines)
    filled = [frame[at].dtype.kind != "O" or bool(frame[at].any()) for at in frame]
    labels = find_header(text, layout, filled)
    # Empty columns on the left are indentation, and have no position.
    kept = [at for at, (name, _) in enumerate(labels) if name or filled[at]]
    columns = [
        _typed(text, layout, rows, Column(at - kept[0], *labels[at], frame[at].to_numpy())) for at in kept
    ]
    if layout.delimiter == "," and not (options.delimiter or options.decimal or any(c.name for c in columns)):
        _check_commas(text, layout, columns)
    return columns, rows


def _parse(text: Text, layout: Layout, lines: dict[int, str]) -> pd.DataFrame:
    """Columns of plain numbers, and columns of text. A row may lack only the cells that are empty in every row."""
    used = [line.rstrip(SEPARATOR).count(SEPARATOR) + 1 for line in lines.values()]
    needed = min(max(used), layout.width)
    for (index, line), filled in zip(lines.items(), used, strict=True):
        if filled == layout.width and line[-1:] != SEPARATOR:
            continue
        count = filled if filled > layout.width else line.count(SEPARATOR) + 1
        if filled > layout.width or count < needed:
            raise text.error(
                index,
                f"{text.lines[index].strip()[:60]!r} has {count} cell{'s' * (count != 1)}, not {layout.width}. "
                "Write NaN for a missing value, or put # before a line that is no row.",
            )
        if count != layout.width:
            lines[index] = line.rstrip(SEPARATOR) + SEPARATOR * (layout.width - filled)
    block = "\n".join(lines.values()) + "\n"
    # A label must keep its spelling.
    block = _FORTRAN_DOUBLE.sub("E", block) if len(layout.numeric) == layout.width else block
    frame: pd.DataFrame = pd.read_csv(
        io.StringIO(block), sep=SEPARATOR, names=range(layout.width), decimal=layout.decimal, na_filter=False,
        quoting=csv.QUOTE_NONE, skip_blank_lines=False, low_memory=False, **_EVERY_DIGIT,
    )  # fmt: skip
    return frame.astype({at: float if frame[at].dtype.kind in "iuf" else str for at in frame})


def _typed(text: Text, layout: Layout, rows: Indices, column: Column) -> Column:
    """A column as numbers, dates or labels, by what most of its cells are."""
    if column.values.dtype.kind == "f":
        return column
    cells: list[str] = column.values.tolist()
    if DATE.fullmatch(next((cell for cell in cells if not is_missing(cell)), "")):
        dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if wrong := [at for at in np.flatnonzero(dates.isna()) if not is_missing(cells[at])]:
            cause = f"{cells[wrong[0]][:60]!r} is not a date"
            raise text.error(rows[wrong[0]], f"{cause}. Write it as 2024-01-31T12:00:00.")
        return replace(column, values=dates.tz_localize(None).to_numpy("M8[ns]"))
    known = {cell: layout.number(cell) for cell in set(cells)}
    numbers = [known[cell] for cell in cells]
    if None in numbers:
        return _with_words(text, layout, rows, replace(column, values=np.array(cells)), numbers.index(None))
    values = np.array(numbers)
    errors = np.array([bracket_error(cell) if "(" in cell[1:] else np.nan for cell in cells])
    if wide := [rows[at] for at in np.flatnonzero(np.isnan(values)) if OVERFLOW.search(cells[at])]:
        text.note(wide[0], f"a number was too wide for its format. It is read as NaN ({len(wide)} in all).")
    if np.isnan(errors).all():
        return replace(column, values=values)
    if (bare := np.isnan(errors) & np.isfinite(values)).any():
        text.note(
            rows[bare.argmax()],
            f"a value has no error in brackets, so its error is NaN ({bare.sum()} in all).",
        )
    return replace(column, values=values, errors=errors)


def _with_words(text: Text, layout: Layout, rows: Indices, column: Column, first: int) -> Column:
    """A column of text, with the reason if only labels could look so."""
    cells, word = [cell for cell in column.values.tolist() if not is_missing(cell)], str(column.values[first])
    remedy = "Correct it, or put # before the line."
    if is_value(word):
        remedy = f"The decimal mark is {layout.decimal!r}. Correct it, or pass ``decimal=``."
    fault = text.error(rows[first], f"{word[:60]!r} is not a number. {remedy}")
    if 2 * sum(map(is_value, cells)) >= len(cells):
        return replace(column, fault=fault)
    if 2 * len(set(filter(NUMBER_START.match, cells))) > max(len(cells), 2):
        remark = f"{word[:60]!r} is not a number, so column {column.title} is read as text."
        return replace(column, fault=XespritWarning(text.error(rows[first], remark).marked))
    return column


def _from_array(text: Text, options: TableOptions) -> tuple[list[Column], Indices]:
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
    return columns, options.skip_lines + np.arange(len(columns[0].values))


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
            line,
            f"this may be the size of the table, not a row. Correct it, or pass ``skip_lines={line + 1}``.",
        )
    return False


def _starts_with_positions(text: Text, columns: list[Column], rows: Indices) -> bool:
    """Whether the first row is pandas' header for columns without names: ``,0,1``, or ``0,1`` above ``0.0,``."""
    pair = re.sub(r"[,;\t]", ",", "\n".join(text.lines[row] for row in rows[:2]))
    indexed, plain = (",".join(map(str, range(len(columns) - own))) + "\n" for own in (1, 0))
    if found := pair.startswith((f",{indexed}", f"{plain}0.0,")):
        text.note(rows[0], "this line numbers the columns, and is left out.")
    return found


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
            "Pass ``delimiter=','`` or ``decimal=','``.",
        )
