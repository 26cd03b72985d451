"""Sets of exponents: one row a series, padded with NaN.

In a row that is `arranged` a constant, exactly 0, comes first, and for real data each pole of positive
frequency is followed by its exact conjugate. A real term that alternates has the frequency pi, and no partner.
"""

from collections.abc import Iterator

import numpy as np

from xesprit.core.compilation import brief, compiled
from xesprit.core.samples import Array

UNUSED = complex(np.nan, np.nan)


def no_poles(size: int, width: int) -> Array:
    return np.full((size, width), UNUSED)


@brief
def count(exponents: Array) -> Array:
    used = np.zeros(len(exponents), np.int64)
    for b, p in np.ndindex(exponents.shape):
        used[b] += exponents[b, p] == exponents[b, p]
    return used


def extent(exponents: Array) -> int:
    """The places up to the last that any series uses."""
    return int((exponents == exponents).nonzero()[1].max(initial=-1)) + 1


def has_constant(exponents: Array) -> Array:
    return np.asarray((exponents == 0).any(axis=1))


def grows(exponents: Array) -> Array:
    return np.asarray((exponents.real > 0).any(axis=1))


def arranged(exponents: Array) -> Array:
    """The rows in standard order, with at most one constant."""
    rows = np.array(exponents, complex, order="C")
    _arrange_rows(rows)
    return rows


@brief
def _arrange_rows(rows: Array) -> None:
    for b in range(len(rows)):
        arrange(rows[b])


@compiled
def arrange(row: Array) -> None:
    """One row in place, by insertion."""
    for p in range(len(row)):
        pole, place = UNUSED if p and row[p] == 0 == row[0] else row[p], p
        while place > 0 and _precedes(pole, row[place - 1]):
            row[place], place = row[place - 1], place - 1
        row[place] = pole


@compiled
def _precedes(one: complex, other: complex) -> bool:
    """The constant, then by rising frequency, then by rising rate of decay, and last the unused places."""
    if one == 0 or other == 0:
        return one == 0
    if other != other:
        return True
    if abs(one.imag) != abs(other.imag):
        return abs(one.imag) < abs(other.imag)
    return one.real > other.real if one.real != other.real else one.imag > other.imag


def with_constant(exponents: Array) -> Array:
    return arranged(np.concatenate([np.zeros((len(exponents), 1)), exponents], axis=1))


def without(exponents: Array, unwanted: Array) -> Array:
    return arranged(np.where(unwanted, UNUSED, exponents))


def resized(values: Array, width: int, unused: complex = UNUSED) -> Array:
    """Exponents, or other values for each pole, padded or cut to ``width``."""
    rows = np.empty((*values.shape[:-1], width), np.result_type(values, unused))
    rows[..., : values.shape[-1]], rows[..., values.shape[-1] :] = values[..., :width], unused
    return rows


def replaced(exponents: Array, series: Array, others: Array) -> Array:
    """A copy with ``others`` in the rows ``series``."""
    rows = resized(exponents, max(exponents.shape[1], extent(others)))
    rows[series] = resized(others, rows.shape[1])
    return rows


def choose(condition: Array, first: Array, second: Array) -> Array:
    """Per series, its row of ``first`` if the condition holds and else that of ``second``."""
    width = max(first.shape[1], second.shape[1])
    return np.where(condition[:, None], resized(first, width), resized(second, width))


def parted(exponents: Array, least: float) -> Array:
    """With poles that all but coincide pushed to about the ``least`` distance apart. A constant has no part in that."""
    moving, places = np.where(exponents == 0, UNUSED, exponents), np.arange(exponents.shape[1])
    gaps = moving[..., None] - moving[:, None] + 1e-9 * least * np.sign(places - places[:, None])
    close = (abs(gaps) < least / 2) & (gaps != 0)
    if not close.any():
        return exponents
    return arranged(exponents + np.where(close, least / 2 * gaps / abs(gaps), 0).sum(axis=-1))


@compiled
def partner(row: Array, p: int) -> int:
    """For real data, the index of a pole's conjugate, or its own if it stands alone."""
    if row[p].imag < 0 and p > 0:
        return p - 1
    return p + 1 if 0 < row[p].imag < np.pi and p + 1 < len(row) else p


@brief
def partners(exponents: Array, is_real: bool) -> Array:
    """(B, P), each pole's `partner`. In complex data all stand alone."""
    found = np.empty(exponents.shape, np.int64)
    for b, p in np.ndindex(found.shape):
        found[b, p] = partner(exponents[b], p) if is_real else p
    return found


def mirrored(exponents: Array) -> Array:
    """With growth turned to decay, which keeps each pole's frequency and the width of its line."""
    return np.asarray(-abs(exponents.real) + 1j * exponents.imag)


def line_widths(exponents: Array, span: int) -> Array:
    """The decay rates, or what the data can resolve if that is more."""
    return np.asarray(np.maximum(abs(exponents.real), 1 / span))


def nearest_distance(exponents: Array, others: Array) -> Array:
    """(B, P), from each pole to the nearest of the ``others`` of its series; infinite if there is none."""
    return np.asarray(np.fmin.reduce(abs(exponents[..., None] - others[:, None]), axis=-1, initial=np.inf))


def groups(exponents: Array, step: int = 8) -> Iterator[tuple[Array, Array]]:
    """Series whose poles fill the same multiple of ``step`` places: few shapes, and none depends on the batch."""
    widths = -(-np.maximum(count(exponents), 1) // step) * step
    for width in sorted(set(widths.tolist())):
        series = np.flatnonzero(widths == width)
        yield series, resized(exponents[series], width)
