"""What it means that a table's times repeat: a restart, further runs, or too few digits."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.io.columns import Column
from xesprit.io.text import Text
from xesprit.labelled.times import as_stamps, is_restart, is_time_name

# Fewer repeats than this show no pattern.
_FEWEST = 4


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
    steps, index = np.diff(stamps), np.arange(stamps.size)
    repeated, counts = np.flatnonzero(steps == 0), np.unique(stamps, return_counts=True)[1]
    # Equal counts throughout may as well be several series, row by row.
    if (steps < 0).any() or np.count_nonzero(counts > 1) < _FEWEST or np.ptp(counts) == 0:
        return None
    rewritten = all(np.array_equal(other.values[repeated], other.values[repeated + 1]) for other in others)
    if rewritten or np.diff(repeated).mean() > 7:
        return None
    last_digit, slope = 10 ** np.floor(np.log10(1.001 * steps.max())), np.polyfit(index, stamps, 1)[0]
    rounded = [float(f"{slope**power:.{count}g}") ** power for count in range(1, 7) for power in (1, -1)]
    # The fitted slope has an error of its own, and so gets more leeway.
    for step, leeway in [*((step, 1.000001) for step in rounded), (slope, 1.2)]:
        starts = stamps - step * index
        if np.ptp(starts) <= leeway * last_digit:
            is_exact = 2 * abs(starts - starts[0]).max() <= leeway * last_digit
            return np.asarray((starts[0] if is_exact else starts.mean()) + step * index)
    return None
