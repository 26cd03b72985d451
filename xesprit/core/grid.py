"""From time stamps to a grid: sorted, without repeats, and even wherever the stamps allow it."""

from dataclasses import dataclass, replace

import numpy as np

from xesprit.core.samples import EPS, SPARSEST, Array

# So many small gaps in a row resolve an oscillation, however sparse the other samples are.
_STRETCH = 16
_MOST_STEPS = 2**20


@dataclass(frozen=True)
class Grid:
    source: Array | None
    """The sample at each point of the grid, -1 where there is none; None if they are in place."""
    times: Array | None
    """In steps from the first, if the grid is uneven."""
    step: float
    length: int
    repeats: int = 0
    unevenness: float = 0.0
    """The largest distance from an even grid, in mean steps."""
    stride: int = 1
    """The steps in a typical gap. It is over 1 where a stretch of the samples is much denser than the rest."""
    stamps: tuple[Array, Array] | None = None
    """If several samples share a time: all indices in order of time, and where in that each time begins."""

    def merged(self, values: Array) -> Array:
        """With the last sample of each time replaced by the last that is not missing, as after joining runs."""
        if self.stamps is None:
            return values
        order, starts = self.stamps
        found = np.maximum.reduceat(np.where(np.isnan(values[..., order]), -1, order), starts, axis=-1)
        last, values = np.maximum.reduceat(order, starts), values.copy()
        values[..., last] = np.take_along_axis(values, np.where(found < 0, last, found), axis=-1)
        return values

    def place(self, values: Array) -> Array:
        """Values along the last axis, moved onto the grid."""
        if self.source is None:
            return values
        placed = self.merged(values)[..., self.source]
        return placed if self.source.min(initial=0) >= 0 else np.where(self.source < 0, np.nan, placed)


def find_grid(stamps: Array) -> Grid:
    """The grid of floating-point ``stamps``, which may be in any order, repeated or NaN."""
    times, precision = stamps.astype(float), float(np.finfo(stamps.dtype).eps)
    gaps = np.diff(times)
    if np.isfinite(times).all() and (gaps > 1e-9 * gaps.max(initial=0)).all():
        return _grid_of(times, None, precision)
    order, starts = _equal_times(times)
    source = np.maximum.reduceat(order, starts)
    grid = _grid_of(times[source], source, precision)
    if source.size == order.size:
        return grid
    # Stamps that only rise are no restart, but runs that were joined and differ in their round-off.
    return replace(grid, repeats=0 if (gaps > 0).all() else order.size - source.size, stamps=(order, starts))


def _grid_of(times: Array, source: Array | None, precision: float) -> Grid:
    """For rising ``times``."""
    if times.size < 2:
        return Grid(source, None, 1.0, times.size)
    gaps = np.diff(times)
    elapsed = times - times[0]
    points = _lattice(times, gaps, precision)
    if points is None:
        intervals = int(np.clip(round(elapsed[-1] / np.median(gaps)), gaps.size, SPARSEST * gaps.size))
        stride = max(round(min(elapsed[-1] / _densest_step(gaps), _MOST_STEPS) / intervals), 1)
        intervals *= stride
        unevenness = abs(elapsed / elapsed[-1] * gaps.size - np.arange(times.size)).max()
        in_steps, step = elapsed / elapsed[-1] * intervals, elapsed[-1] / intervals
        return Grid(source, in_steps, step, times.size, unevenness=unevenness, stride=stride)
    if points[-1] > gaps.size:
        present, source = np.arange(times.size) if source is None else source, np.full(points[-1] + 1, -1)
        source[points] = present
    return Grid(source, None, elapsed[-1] / points[-1], int(points[-1]) + 1)


def _densest_step(gaps: Array) -> float:
    """The gap that a whole stretch of samples stays within, as the first delays of a pump-probe scan do."""
    if gaps.size < _STRETCH:
        return np.inf
    return float(np.lib.stride_tricks.sliding_window_view(gaps, _STRETCH).max(axis=1).min())


def _equal_times(times: Array) -> tuple[Array, Array]:
    """The indices of the stamps in order of time, and the places among those where a new time begins."""
    present = np.flatnonzero(np.isfinite(times))
    order = present[np.argsort(times[present], kind="stable")]
    gaps = np.diff(times[order])
    # A restarted run recomputes its stamps, so they repeat only to round-off.
    same = gaps <= np.minimum(1e-10 * abs(times[order[1:]]), 1e-6 * gaps.max(initial=0))
    return order, np.flatnonzero(np.append(True, ~same)[: order.size])


def _lattice(times: Array, gaps: Array, precision: float) -> Array | None:
    """Each stamp's index on an even grid, if there is one that they miss only by their own rounding."""
    shortest = gaps[gaps < 1.75 * gaps.min()].mean()
    elapsed = times - times[0]
    if elapsed[-1] > SPARSEST * times.size * shortest:
        return None
    points = np.append(0, np.cumsum(np.rint(gaps / shortest))).astype(int)
    step = elapsed[-1] / points[-1]
    miss = abs(elapsed - points * step).max()
    largest = abs(times).max()
    # Stamps made by adding up steps drift by about one rounding a step.
    stored = max(2 * precision * largest, EPS * times.size * elapsed[-1], 1e-9 * step)
    is_rounding = miss < step / 4 and (miss <= stored or miss <= stored + _last_digit(times, precision))
    return points if is_rounding else None


def _last_digit(times: Array, precision: float) -> float:
    """The place of the largest stamp's last digit, if they were printed; at least four digits are assumed."""
    leading = 10 ** np.floor(np.log10(abs(times).max()))
    own = 10 ** np.floor(np.log10(np.maximum(abs(times), 1e-300)))
    for digits in range(4, 14):
        units = times / own * 10.0 ** (digits - 1)
        if (abs(units - np.rint(units)) <= 4 * precision * abs(units)).all():
            return float(leading / 10.0 ** (digits - 1))
    return 0.0
