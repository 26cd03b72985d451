"""Which column is time. A wrong guess is worse than a refusal."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.core.grid import find_grid
from xesprit.io.columns import Column, hints_at_time
from xesprit.io.text import Text
from xesprit.io.wide import ROWS_ADVICE
from xesprit.labelled.times import as_stamps, is_time_name
from xesprit.labelled.units import is_time_unit

_INDEX_NAME = re.compile(r"(?i)#|n[or]\.?|id|idx|index|row")
_STEP_NAME = re.compile(r"(?i)[ijkn]|(?:[in]|time)?_?(?:step|it|iter|frame|sample|point)s?")
_CLOCK_NAME = re.compile(r"(?i)cpu|wall")
_OTHER_UNIT = re.compile(r"[pnuµμmckMGT]?(?:eV|V|A|Hz|K|T|W|J|m)|Å|1/cm|cm\^?-1")
_ADVICE = "Pass ``time=`` with the column of the times, or ``dt=`` with their step if the table has none."


def find_time(text: Text, columns: list[Column], start: int) -> Column:
    """The column of times, of a table whose rows begin at line ``start``.

    A column is taken without a word if its name or unit says time. So is the first, if no other's does, and it is
    an even grid that does more than count the rows. Any other choice is a guess, and is reported.
    """
    columns = [c for c in columns if c.values.dtype.kind != "U" or is_time_name(c.name)] or columns
    first, called_time = columns[0], [column for column in columns if is_time_name(column.name)]
    free = [c for c in columns if not is_index(c, columns) and not _OTHER_UNIT.fullmatch(c.unit)]
    # A comment such as "relaxation time" looks like a header, so the numbers must bear a name out.
    ordered = [column for column in free if _rises(column) or _is_even(column)]
    if stated := [column for column in called_time if column is first or column in ordered]:
        return stated[0]
    grids = [column for column in ordered if _is_even(column) and not counts_rows(column)]
    # A signal too may be called tau, or be in seconds, so an uneven one must have no rival.
    is_axis = first in grids or (first in ordered and len(first.name) > 1 and is_time_unit(first.name))
    claims = [*filter(_speaks_of_time, ordered), *[first] * (is_axis and not called_time)]
    if claims and (claims[0] in grids or len(claims) == 1):
        return claims[0]
    if choice := min(claims, key=lambda column: column not in grids, default=None) or _guess(
        columns, ordered, grids
    ):
        text.note(start, f"column {choice.title} is taken for time, which is a guess. {_ADVICE}")
        return choice
    doubt = "may only count the rows" if is_index(first, columns) else "does not look like times"
    doubt = f"is in {first.unit}, which is no unit of time" if _OTHER_UNIT.fullmatch(first.unit) else doubt
    by_advice = "If a column labels several series, pass ``by=`` with its name."
    raise text.error(start, f"column {first.title} {doubt}. {_ADVICE} {by_advice} {ROWS_ADVICE}")


def _guess(columns: list[Column], ordered: list[Column], grids: list[Column]) -> Column | None:
    """An even grid, or else the first column if it rises."""
    first = columns[0]
    if is_index(first, columns) or counts_rows(first):
        # After a count of the rows, the last column is the signal. Steps from 0 may be followed by other counts.
        is_step = first in ordered and first.values[0] == 0
        grids = [grid for grid in grids if grid is not columns[-1] and not (is_step and _is_whole(grid))]
    if first in ordered and (not grids or hints_at_time(first.name)):
        return first
    return next(iter(grids), None)


def _speaks_of_time(column: Column) -> bool:
    is_named = hints_at_time(column.name) and not _STEP_NAME.fullmatch(column.name)
    is_timed = is_named or is_time_unit(column.unit) or column.values.dtype.kind == "M"
    # How long the computer took is not the time of the physics.
    return is_timed and not _CLOCK_NAME.search(column.name)


def is_index(column: Column, beside: Sequence[Column] = ()) -> bool:
    """Whether whole numbers are named as an index or, as pandas saves one, have no name beside named columns."""
    is_named = _INDEX_NAME.fullmatch(column.name) if column.name else any(other.name for other in beside)
    return bool(is_named) and _is_whole(column)


def counts_rows(column: Column) -> bool:
    """Whether whole numbers rise by one, or are named as steps."""
    steps = np.diff(np.unique(_stamps(column)))
    by_one = bool(steps.size and np.median(steps) == 1)
    return _is_whole(column) and _rises(column) and (by_one or bool(_STEP_NAME.fullmatch(column.name)))


def _is_whole(column: Column) -> bool:
    return column.is_numeric and np.array_equal(column.values, np.round(column.values.real), equal_nan=True)


def _stamps(column: Column) -> NDArray[Any]:
    values = column.values[np.isfinite(column.values)] if column.values.dtype.kind != "U" else np.empty(0)
    return as_stamps(values) if values.dtype.kind == "M" and values.size else values.real.astype(float)


def _rises(column: Column) -> bool:
    """But for the odd restart, which jumps back where a signal that turns goes down step by step."""
    steps = np.diff(_stamps(column))
    falls = steps < 0
    return bool(2 * falls.sum() < (steps > 0).sum() + (not steps.size) and not (falls[1:] & falls[:-1]).any())


def _is_even(column: Column) -> bool:
    """In any order, to within their rounding, and but for the odd gap."""
    values = np.unique(stamps := _stamps(column))
    if values.size < 3:
        return values.size == stamps.size > 0 and _rises(column)
    grid = find_grid(values)
    return not grid.unevenness and grid.length <= 1.5 * values.size
