"""What repeated times mean: a restart, several series in one table, or too few digits."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.io.columns import Column
from xesprit.io.header import is_time_name
from xesprit.io.text import Text
from xesprit.labelled.times import as_stamps, is_restart

# Fewer repeated times than this show no pattern.
_FEWEST = 4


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
        remedy = "If columns label several series, pass by= with their names"
    else:
        # In long format, the labels may have been taken for the times.
        label = time if np.unique(key.values).size > distinct and not is_time_name(time.name) else key
        remedy = f"Pass by={label.name or label.position!r} to split the series"
    raise text.error(
        start,
        f"column {time.position} repeats {stamps.size - distinct} of its values, as no restart would. {remedy}, "
        "and then fit with runs= if they are independent runs. "
        "If that column is not time, or has too few digits, pass time= or dt=.",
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
