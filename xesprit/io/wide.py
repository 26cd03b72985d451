"""Tables with a series in each row."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xesprit.io.cells import is_comment
from xesprit.io.columns import Column, TableOptions, hints_at_time
from xesprit.io.header import name_and_unit
from xesprit.io.layout import Layout
from xesprit.io.text import Text
from xesprit.labelled.times import is_time_name

ROWS_ADVICE = "If each row is a series, pass ``along='rows'``."


class _RowOfTimes(NamedTuple):
    line: int
    corner: str
    """Any words before the times."""
    times: NDArray[Any]


def _rises(values: NDArray[Any]) -> bool:
    return len(values) > 1 and bool((np.diff(values.real) > 0).all())


def row_of_times(text: Text, layout: Layout, options: TableOptions) -> _RowOfTimes | None:
    """A line of rising numbers that is not like the rows below it. Only ``along="rows"`` accounts for one."""
    is_wide = options.along == "rows"
    below = [layout.split(line) for line in text.lines[layout.start :][:20] if layout.fits(line)]
    # Without the empty columns of an indentation or a closing delimiter.
    used = [at for cells in below for at, cell in enumerate(cells) if cell] or [0]
    left, right = min(used), min(max(used) + 1, layout.width)
    for index in range(layout.start, -1, -1):
        line = text.lines[index]
        cells = layout.split(line.lstrip("#%!/ ") if is_wide and is_comment(line) else line)
        cells = cells if any(cells[:left] + cells[right:]) else cells[left:right]
        numbers = [layout.number(cell) for cell in cells]
        words = max((place + 1 for place, number in enumerate(numbers) if number is None), default=0)
        times = np.array(numbers[words:])
        fits = len(times) == right - left - 1 or (len(times) == right - left and index < layout.start)
        if fits and _rises(times[np.isfinite(times)]) and (is_wide or not is_comment(line)):
            corner = " ".join(cells[:words])
            if not is_wide and len(times) > 3 and not is_time_name(name_and_unit(corner)[0]):
                remedy = f"{ROWS_ADVICE} If not, pass ``skip_lines={index + 1}``."
                raise text.error(index, f"this looks like a row of times. {remedy}")
            return _RowOfTimes(index, corner, times) if is_wide else None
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


def as_long(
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
        _, corner, times = top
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
