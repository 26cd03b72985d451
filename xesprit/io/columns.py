"""From a file to its columns, before any of them has a role."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, listing
from xesprit.io.cells import Layout, is_comment, read_columns
from xesprit.io.layout import find_header, find_layout, find_rows, is_content, name_and_unit
from xesprit.io.paths import PathLike
from xesprit.io.text import Text
from xesprit.labelled.times import is_time_name

Key = int | str

# The coordinates that the readers make themselves.
RESERVED_NAMES = ("time", "t", "sigma")

Indices = NDArray[np.intp]

ROWS_ADVICE = "If each row is a series, pass ``along='rows'``."

_TIME_HINT = re.compile(r"(?:^|[_* ])(?:(?i:time|delay|lag|tau|wait)|t(?:s|list|grid|vals)?(?![a-z]))")
# On one line, its numbers would pass for the cells of a row.
_JSON = re.compile(r"\s*(?:\[.*\]|\{.*\})\s*")


def hints_at_time(name: str) -> bool:
    """Whether a name such as ``delay``, ``t*J`` or ``tlist`` speaks for a column that looks like time."""
    return _TIME_HINT.search(name) is not None


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str
    unit: str
    values: NDArray[Any]
    errors: NDArray[Any] | None = None
    """Such as those in brackets, as in ``0.9512(2)``."""

    @property
    def label(self) -> str:
        return self.name or f"column_{self.position}"

    @property
    def title(self) -> str:
        """For messages."""
        return f"{self.position} ({self.name})" if self.name else str(self.position)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fc"

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}

    def error_column(self) -> Self:
        """The errors as a column of their own, NaN if there are none."""
        errors = np.full(len(self.values), np.nan) if self.errors is None else self.errors
        return replace(self, name=f"{self.label}_error", values=errors, errors=None)

    def take(self, rows: Any) -> Self:
        return replace(
            self, values=self.values[rows], errors=None if self.errors is None else self.errors[rows]
        )


def is_key(key: object) -> bool:
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


def list_columns(columns: Sequence[Column]) -> str:
    return listing([column.title for column in columns], most=20)


def find_column(columns: Sequence[Column], key: Key, path: PathLike) -> Column:
    """The column with this name or position. A negative position counts from the end."""
    if isinstance(key, str):
        found = [c for c in columns if key in (c.label, f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")]
    else:
        width = max(column.position for column in columns) + 1
        found = [column for column in columns if key in (column.position, column.position - width)]
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise FileError(f"{path} has {count} column {key!r}. Choose from {list_columns(columns)}.")
    return found[0]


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
    runs: str | None = None

    @property
    def keys(self) -> list[Key]:
        """The columns that ``by`` names."""
        if self.by is None:
            return []
        return list(self.by) if isinstance(self.by, list | tuple) else [self.by]  # type: ignore[list-item]

    def __post_init__(self) -> None:
        is_step = isinstance(self.dt, numbers.Real) and 0 < float(self.dt) < np.inf
        is_dimension = isinstance(self.runs, str) and self.runs not in ("", *RESERVED_NAMES)
        is_count = isinstance(self.skip_lines, int | np.integer) and self.skip_lines >= 0
        mark = self.delimiter
        is_mark = isinstance(mark, str) and len(mark) == 1 and not mark.isalnum() and mark not in '.+-"\r\n'
        for name, is_valid, expected in [
            ("time", self.time is None or is_key(self.time), "a column's position or name"),
            ("dt", self.dt is None or is_step, "a positive number"),
            ("by", all(map(is_key, self.keys)), "a column's position or name, or a list of them"),
            ("along", self.along in ("columns", "rows"), "'columns' or 'rows'"),
            ("runs", self.runs is None or is_dimension, "a free name for a dimension, such as 'seed'"),
            ("delimiter", mark is None or is_mark, "one character, such as ',' or ' ' (any spaces)"),
            ("decimal", self.decimal in (None, ".", ","), "'.' or ','"),
            ("encoding", isinstance(self.encoding, str | None), "a name such as 'cp1252'"),
            ("skip_lines", is_count, "a number of lines"),
        ]:
            if not is_valid:
                raise InputError(f"``{name}`` must be {expected}, not {getattr(self, name)!r}.")
        if self.time is not None and (self.dt is not None or self.along == "rows"):
            raise InputError(
                "With ``dt=`` or ``along='rows'`` the table has no column of times. Leave out ``time=``."
            )
        if self.along == "rows" and self.keys not in ([], [0]):
            raise InputError(
                "With ``along='rows'`` only the first column can hold labels. Pass ``by=0``, or leave it out."
            )


class Sheet(NamedTuple):
    columns: list[Column]
    rows: Indices
    """The line of each row."""
    comment: int | None = None
    """The line of the header, if that is a comment."""


class _RowOfTimes(NamedTuple):
    line: int
    corner: str
    """Any words before the times."""
    times: NDArray[Any]


def read_sheet(text: Text, options: TableOptions) -> Sheet:
    """With ``along="rows"``, the columns are label, time and value."""
    sheet, times = _from_lines(text, options) if text.array is None else (_from_array(text, options), None)
    columns, rows, comment = sheet
    if options.along == "rows":
        columns = _as_long(text, rows[0], columns, times, options)
        return Sheet(columns, np.full(len(columns[0].values), rows[0]))
    if text.array is None and _starts_with_its_size(text, columns, rows[0]):
        return Sheet([column.take(slice(1, None)) for column in columns], rows[1:], comment)
    return sheet


def _from_lines(text: Text, options: TableOptions) -> tuple[Sheet, _RowOfTimes | None]:
    """The columns, and any row of times above them."""
    text.skip(options.skip_lines)
    layout = find_layout(text, options.delimiter, options.decimal)
    top = _row_of_times(text, layout, in_comments=options.along == "rows")
    if top and options.along == "rows":
        text.skip(top.line + 1)
        layout = find_layout(text, options.delimiter, options.decimal)
    elif top and len(top.times) > 3 and not is_time_name(name_and_unit(top.corner)[0]):
        raise text.error(
            top.line,
            f"this looks like a row of times. {ROWS_ADVICE} If not, pass ``skip_lines={top.line + 1}``.",
        )
    rows = find_rows(text, layout)
    if len(rows) == 1 and _JSON.fullmatch(text.lines[rows[0]]):
        raise text.error(rows[0], "this is JSON, not a table. Save its arrays as columns, in CSV or .npz.")
    values, errors = read_columns(text, layout, rows)
    header = find_header(text, layout, [column is not None for column in values])
    # Empty columns on the left are indentation, and have no position.
    kept = [at for at, cells in enumerate(values) if header.names[at] or cells is not None]
    filled = [np.full(len(rows), np.nan) if cells is None else cells for cells in values]
    columns = [
        Column(at - kept[0], header.names[at], header.units[at], filled[at], errors[at]) for at in kept
    ]
    is_stated = options.delimiter or options.decimal
    if layout.delimiter == "," and header.index is None and not is_stated:
        _check_commas(text, layout, columns)
    for column in columns:
        if column.errors is not None and (bare := np.isnan(column.errors) & np.isfinite(column.values)).any():
            remark = f"a value has no error in brackets, so its error is NaN ({bare.sum()} in all)."
            text.note(rows[bare.argmax()], remark)
    in_comment = header.index is not None and is_comment(text.lines[header.index])
    return Sheet(columns, np.array(rows), header.index if in_comment else None), top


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
            line,
            f"this may be the size of the table, not a row. Correct it, or pass ``skip_lines={line + 1}``.",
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
            "Pass ``delimiter=','`` or ``decimal=','``.",
        )


def _rises(values: NDArray[Any]) -> bool:
    return len(values) > 1 and bool((np.diff(values.real) > 0).all())


def _row_of_times(text: Text, layout: Layout, *, in_comments: bool) -> _RowOfTimes | None:
    """A line of rising numbers that is not like the rows below it."""
    below = [layout.split(line) for line in text.lines[layout.start :][:20] if is_content(line)]
    # Without the empty columns of an indentation or a closing delimiter.
    used = [at for cells in below for at, cell in enumerate(cells) if cell] or [0]
    left, right = min(used), min(max(used) + 1, len(layout.kinds))
    for index in range(layout.start, -1, -1):
        line = text.lines[index]
        cells = layout.split(line.lstrip("#%!/ ") if in_comments and is_comment(line) else line)
        cells = cells if any(cells[:left] + cells[right:]) else cells[left:right]
        numbers = [layout.number(cell) for cell in cells]
        words = max((place + 1 for place, number in enumerate(numbers) if number is None), default=0)
        times = np.array(numbers[words:])
        fits = len(times) == right - left - 1 or (len(times) == right - left and index < layout.start)
        if fits and _rises(times[np.isfinite(times)]) and (in_comments or not is_comment(line)):
            return _RowOfTimes(index, " ".join(cells[:words]), times)
    return None


def looks_wide(columns: list[Column]) -> bool:
    """Whether a table has far more columns than rows, or a first row of times with a stray corner."""
    first, *others = columns
    if len(others) < 8 or not all(column.is_numeric for column in others):
        return False
    is_timed = any(hints_at_time(column.name) for column in columns)
    if is_timed and not all(column.name[:1].isdigit() for column in others[-2:]):
        return False
    if len(others) > max(15, 4 * len(first.values)):
        return True
    if first.values.dtype.kind != "f" or len(first.values) < 4:
        return False
    corner, *steps = np.diff(first.values)
    stray = np.isnan(corner) or (
        np.allclose(steps, steps[0], 0.05, 0) and not np.isclose(corner, steps[0], 0.5, 0)
    )
    return bool(stray) and _rises(np.array([column.values[0] for column in others]))


def _as_long(
    text: Text, line: int, columns: list[Column], top: _RowOfTimes | None, options: TableOptions
) -> list[Column]:
    """The columns label, time and value. The times are ``top``, or steps of ``dt``, or else the first row."""
    first, corner, times, dt = columns[0], columns[0].name, None, options.dt
    labelled = None if options.by is None else bool(options.keys)
    if not all(column.is_numeric for column in columns[1:]) or len(columns) < 3:
        raise text.error(line, "the rows are no series of numbers. Leave out ``along=``.")
    head = np.array([column.values[0] for column in columns[1:]])
    is_text = not first.is_numeric
    if top is not None:
        index, corner, times = top
        text.check_code_page([(index, corner)])
        labelled = len(times) < len(columns)
    elif dt is None or (not is_text and np.isnan(first.values[0]) and _rises(head)):
        if not _rises(head[np.isfinite(head)]) or len(first.values) < 2:
            raise text.error(
                line, "the table has no row of rising times above its series. Pass ``dt=`` with their step."
            )
        if is_text or not first.values[0].real < head[0].real:
            corner, labelled = str(first.values[0]) if is_text else corner, True
        times = np.append(np.nan if is_text else first.values[0], head)
        columns = [column.take(slice(1, None)) for column in columns]
    if is_text or (_has_labels(text, line, columns) if labelled is None else labelled):
        first, *columns = columns
    else:
        first = replace(first, values=np.arange(len(columns[0].values)))
    if dt is not None or times is None:
        times = (dt or 1) * np.arange(len(columns))
    # The corner may name the labels, the times, or both, as in "wavelength (nm) \ time (ps)".
    names = {
        is_time_name(name): (name, unit)
        for name, unit in map(name_and_unit, map(str.strip, corner.split("\\")))
    }
    (name, unit), count = names.get(False, ("", "")), len(first.values)
    if np.unique(first.values).size < count:
        raise text.error(
            line,
            "the first column gives several rows one label. Make them differ, or pass ``by=[] || --by ''``.",
        )
    errors = [column.error_column().values for column in columns]
    return [
        Column(0, name or "row", unit, first.values.repeat(len(columns))),
        Column(-1, "time", names.get(True, ("", ""))[1], np.tile(times[-len(columns) :].real, count).astype(float)),
        Column(
            1, "value", "", np.column_stack([column.values for column in columns]).ravel(),
            None if np.isnan(errors).all() else np.column_stack(errors).ravel(),
        ),
    ]  # fmt: skip


def _has_labels(text: Text, line: int, columns: list[Column]) -> bool:
    """Whether the first column stands apart from the samples that follow it."""
    steps = np.fmax.reduce(abs(np.diff([column.values for column in columns[:6]], axis=0)), axis=1)
    jump, usual = steps[0], np.fmax.reduce(steps[1:])
    if jump <= 3 * usual or np.unique(columns[0].values).size < len(columns[0].values):
        return False
    if jump > 10 * usual:
        return True
    raise text.error(
        line,
        "the first column may hold labels or samples. Pass ``by=0`` for labels, or ``by=[] || --by ''`` for samples.",
    )
