"""Which column is time, and what its repeats mean. A wrong guess is worse than a refusal."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.io.columns import ROWS_ADVICE, Column, hints_at_time
from xesprit.io.text import Text
from xesprit.labelled.times import as_stamps, is_restart, is_time_name
from xesprit.labelled.units import is_time_unit

_INDEX_NAME = re.compile(r"(?i)#|n[or]\.?|id|idx|index|row")
# Steps are times of a kind, so such a column serves where there is no better.
_STEP_NAME = re.compile(r"(?i)[ijkn]|(?:[in]|time)?_?(?:step|it|iter|frame|sample)s?")
_OTHER_UNIT = re.compile(r"[pnuµμmckMGT]?(?:eV|V|A|Hz|K|T|W|J|m)|Å|1/cm|cm\^?-1")
# Fewer rows or repeats than this show no pattern.
_FEWEST = 4
_TIME_ADVICE = (
    "Pass ``time=`` with the column of the times, or ``dt=`` with their step if the table has none."
)


def find_time(text: Text, columns: list[Column], start: int, comment: int | None) -> Column:
    """The column of times. The rows begin at line ``start``, and the header may be the ``comment`` at that line."""
    columns = [column for column in columns if column.values.dtype.kind != "U"] or columns
    first, *others = columns
    named = [column for column in columns if is_time_name(column.name)]
    if not named and first.name == "y":
        named = [column for column in others if column.name == "x"]
    if named:
        # A comment such as "relaxation time" looks like a header, so the numbers must bear it out.
        if named[0] is first or comment is None or _mostly_rises(named[0]):
            return named[0]
        raise text.error(
            comment,
            f"this comment puts the time in column {named[0].position}, which does not rise. "
            "Pass ``time=`` with the position of the times.",
        )
    dated = [c for c in columns if (is_time_unit(c.unit) or c.values.dtype.kind == "M") and _mostly_rises(c)]
    is_counter = is_index(first, others) or counts_rows(first)
    if first in dated or (dated and (is_counter or not _looks_like_time(first, others))):
        return dated[0]
    rivals = [column for column in others if _mostly_rises(column) and _is_even(column)]
    hinted = [column for column in rivals if hints_at_time(column.name) and not hints_at_time(first.name)]
    if is_counter:
        if time := _counter_or_next(text, start, first, others):
            return time
        doubt = "may only count the rows"
    elif _OTHER_UNIT.fullmatch(first.unit):
        doubt = f"is in {first.unit}, which is no unit of time"
    elif len(hinted) == 1 and not _is_even(first):
        return hinted[0]
    elif _looks_like_time(first, others) and (_is_even(first) or all(map(counts_rows, rivals))):
        return first
    else:
        doubt = "does not look like times"
    if rivals:
        doubt += f", and column {rivals[0].title} looks like times"
    by_advice = "If a column labels several series, pass ``by=`` with its name."
    raise text.error(start, f"column {first.title} {doubt}. {_TIME_ADVICE} {by_advice} {ROWS_ADVICE}")


def _counter_or_next(text: Text, start: int, counter: Column, others: list[Column]) -> Column | None:
    """The times, where the first column counts in whole numbers: that one, the next, or None if in doubt."""

    def guess(time: Column, doubt: str) -> Column:
        text.note(start, f"column {time.title} is taken for time, but {doubt}. {_TIME_ADVICE}")
        return time

    never_time = is_index(counter, others)
    fallback = None if never_time else counter
    if len(others) < 2 or not _mostly_rises(second := others[0]) or is_index(second):
        # What seldom rises by one does not number the rows.
        skips = _mostly_rises(counter) and np.mean(np.append(_steps(counter), 0) > 1) > 0.5
        if never_time and skips and not any(hints_at_time(column.name) for column in others):
            return guess(counter, "it may be an index")
        return fallback
    numbers_rows = counter.values[0] in (0, 1) and _steps(counter)[:1].tolist() == [1]
    if counts_rows(second) and not never_time:
        # Of two columns that count, the times are those that start at zero.
        return second if numbers_rows and (counter.values[0], second.values[0]) == (1, 0) else counter
    is_step = not never_time and _STEP_NAME.fullmatch(counter.name)
    only_counts = never_time or is_step
    if is_step and _is_even(second) and not hints_at_time(second.name):
        # A signal that grows in proportion to the steps looks just like their times.
        time, other = (counter, second) if hints_at_time(counter.name) else (second, counter)
        return guess(time, f"column {other.title} rises evenly too")
    if _is_even(second) and (only_counts or (numbers_rows and not counter.name)):
        return second
    if never_time and hints_at_time(second.name):
        return second
    if only_counts and len(counter.values) < _FEWEST:
        return second
    may_be_time = (only_counts or _is_even(second)) and (_steps(second) > 0).all()
    return None if may_be_time else fallback


def is_index(column: Column, beside: Sequence[Column] = ()) -> bool:
    """Whether whole numbers are named as an index or, as pandas saves one, have no name beside named columns."""
    is_named = _INDEX_NAME.fullmatch(column.name) if column.name else any(other.name for other in beside)
    return bool(is_named) and _is_whole(column)


def _is_whole(column: Column) -> bool:
    return column.is_numeric and np.array_equal(column.values, np.round(column.values.real))


def _steps(column: Column) -> NDArray[Any]:
    values = column.values[np.isfinite(column.values)]
    are_dates = values.dtype.kind == "M" and values.size
    return np.diff(as_stamps(values) if are_dates else values.real.astype(float))


def counts_rows(column: Column) -> bool:
    """Whether a column holds whole numbers that rise in one step, but for the odd restart."""
    if not _is_whole(column) or not _mostly_rises(column) or len(steps := _steps(column)) < 1:
        return False
    return bool((steps[steps > 0] == steps.max()).all() and steps[0] > 0)


def _mostly_rises(column: Column) -> bool:
    """Whether a column rises, but for the odd restart."""
    steps = _steps(column)
    return bool(
        np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0) / 2 and (steps.any() or len(steps) < 2)
    )


def _is_even(column: Column) -> bool:
    """Whether the distinct values have one step, to within their rounding and but for the odd gap."""
    steps = _steps(replace(column, values=np.unique(column.values)))
    return len(steps) >= _FEWEST - 1 and bool(np.mean(abs(steps / np.median(steps) - 1) < 0.05) >= 0.9)


def _looks_like_time(column: Column, others: list[Column]) -> bool:
    """Whether a column rises or is an even grid in some order, or the others are smoother in its order."""
    steps = _steps(column)
    if len(steps) < _FEWEST - 1 or _is_even(column):
        return True
    # A restart jumps back, where a signal that turns goes down step by step.
    if _mostly_rises(column) and not ((steps[1:] < 0) & (steps[:-1] < 0)).any():
        return True
    order = np.argsort(column.values)
    return bool(steps.any()) and any(
        2 * abs(_steps(other.take(order))).sum() < abs(_steps(other)).sum() for other in others
    )


def run_numbers(time: Column) -> NDArray[np.intp]:
    """The run of each row. A run begins where the times fall back to their start, and a restart later than that."""
    timed = np.flatnonzero(np.isfinite(time.values))
    begins = np.zeros(len(time.values), bool)
    if len(timed) > 2:
        stamps = as_stamps(time.values[timed].real)
        # Times may run backwards.
        stamps = -stamps if np.median(np.diff(stamps)) < 0 else stamps
        # Up to the second time, as a run may lack its first sample.
        begins[timed[1:]] = (np.diff(stamps) < 0) & (stamps[1:] <= stamps[1])
    return begins.cumsum()


def true_times(text: Text, time: Column, others: list[Column], start: int) -> Column:
    """The times, if any repeats are a restart; or the even grid that they are, printed with too few digits."""
    stamps = as_stamps(time.values)
    distinct = np.unique(stamps).size
    if distinct == stamps.size:
        return time
    key = next((column for column in others if _labels_series(column, stamps, distinct)), None)
    if key is None and (grid := _even_grid(stamps, others)) is not None:
        text.note(
            start,
            f"the times have too few digits, and are taken as even with the step {grid[1] - grid[0]:.6g}.",
        )
        if time.values.dtype.kind == "M":
            grid = time.values[0] + np.rint(1e9 * grid).astype("timedelta64[ns]")
        return replace(time, values=grid)
    if key is None and is_restart(stamps):
        return time
    if key is None:
        remedy = (
            "If columns label several series, pass ``by=``. If runs follow each other, pass ``runs='seed'``"
        )
    else:
        # In long format, the labels may have been taken for the times.
        label = time if np.unique(key.values).size > distinct and not is_time_name(time.name) else key
        by = label.name or label.position
        remedy = f"Pass ``by={by!r}`` to split the series, or ``runs=`` if they are independent runs"
    raise text.error(
        start,
        f"column {time.title} repeats {stamps.size - distinct} of its values, as no restart would. {remedy}. "
        "If that column is not time, or has too few digits, pass ``time=`` or ``dt=``.",
    )


def _labels_series(column: Column, stamps: NDArray[Any], distinct: int) -> bool:
    """Whether the rows form a grid over this column and the stamps, with each series from the same start."""
    labels, series = np.unique(column.values, return_inverse=True)
    pairs = np.unique(series + 1j * stamps).size
    from_the_start = np.unique(series[stamps == stamps.min()]).size
    is_grid = pairs >= 0.9 * stamps.size and labels.size * distinct <= 2 * stamps.size
    return is_grid and labels.size > 1 and from_the_start == labels.size and stamps.size > distinct + 2


def _even_grid(stamps: NDArray[Any], others: list[Column]) -> NDArray[Any] | None:
    """The roundest grid that prints as these stamps, if their repeats are too dense for restarts."""
    repeated = np.flatnonzero(np.diff(stamps) == 0)
    values, which, counts = np.unique(stamps, return_inverse=True, return_counts=True)
    # Equal counts throughout may as well be several series, row by row.
    if (np.diff(stamps) < 0).any() or np.count_nonzero(counts > 1) < _FEWEST or np.ptp(counts) == 0:
        return None
    rewritten = all(np.array_equal(other.values[repeated], other.values[repeated + 1]) for other in others)
    if rewritten or np.diff(repeated).mean() > 7:
        return None
    half = 0.5000001 * _last_digit(values)[which]
    index, elapsed = np.arange(stamps.size), stamps - stamps[0]

    def starts(step: float) -> tuple[float, float]:
        """The least and the largest offset at which the grid rounds to every stamp."""
        return (elapsed - half - step * index).max(), (elapsed + half - step * index).min()

    low, high = 0.0, 2 * elapsed[-1] / index[-1]
    # The room between the offsets is concave in the step, so that thirds find its peak.
    for _ in range(60):
        a, b = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, b) if np.diff(starts(a)) > np.diff(starts(b)) else (a, high)
    for step in (float(f"{low**power:.{count}g}") ** power for count in range(1, 13) for power in (1, -1)):
        first, last = starts(step)
        if first <= last:
            return np.asarray(stamps[0] + (0 if first <= 0 <= last else (first + last) / 2) + step * index)
    return None


def _last_digit(values: NDArray[Any]) -> NDArray[Any]:
    """The worth of each value's last printed digit, which is at a fixed place or follows a fixed number of others."""
    printed = [Decimal(f"{value:.15g}").normalize() for value in values]
    place = min(int(number.as_tuple().exponent) for number in printed if number)
    digits = max(len(number.as_tuple().digits) for number in printed)
    return np.power(10.0, [max(place, n.adjusted() + 1 - digits) if n else place for n in printed])
