"""Sets of exponents: one row a series, padded with NaN.

In a row that is `arranged` a constant, exactly 0, comes first, and for real data each pole of positive
frequency is followed by its exact conjugate. A real term that alternates has the frequency pi, and no partner.
"""

from collections.abc import Iterator

import numpy as np

from xesprit.core.samples import Array

UNUSED = complex(np.nan, np.nan)


def no_poles(size: int, width: int) -> Array:
    return np.full((size, width), UNUSED)


def count(exponents: Array) -> Array:
    return np.asarray((~np.isnan(exponents)).sum(axis=1))


def extent(exponents: Array) -> int:
    """The places up to the last that any series uses."""
    return int(np.flatnonzero((~np.isnan(exponents)).any(axis=0)).max(initial=-1)) + 1


def has_constant(exponents: Array) -> Array:
    return np.asarray((exponents == 0).any(axis=1))


def grows(exponents: Array) -> Array:
    return np.asarray((exponents.real > 0).any(axis=1))


def arranged(exponents: Array) -> Array:
    """The rows in standard order, with at most one constant."""
    constant = exponents == 0
    exponents = np.where(constant & (constant.cumsum(axis=1) > 1), UNUSED, exponents)
    order = np.lexsort((-exponents.imag, -exponents.real, abs(exponents.imag), exponents != 0), axis=1)
    return np.asarray(exponents[np.arange(len(order))[:, None], order])


def with_constant(exponents: Array) -> Array:
    return arranged(np.concatenate([np.zeros((len(exponents), 1)), exponents], axis=1))


def without(exponents: Array, unwanted: Array) -> Array:
    return arranged(np.where(unwanted, UNUSED, exponents))


def resized(exponents: Array, width: int) -> Array:
    """Rows padded or cut to ``width``."""
    rows = no_poles(len(exponents), width)
    rows[:, : exponents.shape[1]] = exponents[:, :width]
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


def partners(exponents: Array, is_real: bool = True) -> Array:
    """For real data, the index of each pole's conjugate, or its own if it stands alone."""
    if not is_real:
        return np.arange(exponents.shape[1]) + np.zeros(exponents.shape, int)
    leads = (exponents.imag > 0) & (exponents.imag < np.pi)
    return np.asarray(np.arange(exponents.shape[1]) + leads - (exponents.imag < 0))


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
