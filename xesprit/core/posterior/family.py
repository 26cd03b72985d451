"""The limit as the consensus of a family of plain fits, over ranks and windows.

Nothing here assumes that the residual is noise, and no member has a term slow enough to cancel its constant.
"""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.filters import barely_grows
from xesprit.core.esprit.subspace import Subspace
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.projection import r_factor
from xesprit.core.least_squares.uncertainty import parameter_count
from xesprit.core.report.diagnosis import size
from xesprit.core.series.samples import Array, Samples

# A term must change by this exponent over the data to be told from a constant.
SLOWEST = 0.5
# No limit may lie further from zero than this many times the largest sample.
REACH = 10
# The share of the Hankel matrix's columns left out at the start, where dynamics are least exponential.
_LATE_STARTS = (0.0, 0.2, 0.4, 0.6)
_EARLY_END = 0.5
_RANKS = (1.0, 0.85, 0.7)
# Above this rank neighbouring members differ little and cost much, so every other one is left out.
_COSTLY_RANK = 16


class Consensus(NamedTuple):
    limit: Array
    """(B, C)"""
    scatter: Array
    """(B, C), the members' typical distance from it."""
    shift: Array
    """(B, C), how far the last samples moved it."""
    share: float
    """The part of the data that those samples are."""
    rivals: Array
    """(B, 3, poles): all the exponents found at lower ranks, with a later start, and with an earlier end."""


class _Members(NamedTuple):
    """The fits to one window, along a last axis of ranks."""

    limits: Array
    weights: Array
    exponents: Array


def consensus(samples: Samples, subspace: Subspace) -> Consensus:
    lags = samples.span + 2 - subspace.left.shape[-1]
    cut = int(_EARLY_END * lags)
    late = [
        _members(samples, subspace, int(start * lags), 0, index) for index, start in enumerate(_LATE_STARTS)
    ]
    early = _members(samples, subspace, 0, cut, 0)
    limits, weights, _ = (np.concatenate(parts, axis=-1) for parts in zip(*late, strict=True))
    limit, scatter = _centre(limits, weights)
    shift = abs(limit - _centre(early.limits, early.weights)[0])
    late[0].exponents[..., 0] = poles.UNUSED
    rivals = np.stack(
        [each.exponents.reshape(len(samples), -1) for each in (late[0], late[1], early)], axis=1
    )
    return Consensus(limit, scatter, shift, max(cut, 1) / samples.span, rivals)


def pole_scatter(exponents: Array, rivals: Array) -> Array:
    """(B, P), how far each pole lies from its nearest rival, as the median over rank, start and end; 0 without any."""
    distances = np.fmin.reduce(abs(exponents[:, :, None, None] - rivals[:, None]), axis=-1, initial=np.inf)
    scatter = np.median(distances, axis=-1)
    return np.where(np.isfinite(scatter), np.minimum(scatter, abs(exponents)), 0)


def _members(samples: Samples, subspace: Subspace, skipped: int, cut: int, parity: int) -> _Members:
    """Fits without the first ``skipped`` and the last ``cut`` samples."""
    window = samples.between(skipped, samples.span - cut)
    limits = np.zeros((*samples.values.shape[:2], len(_RANKS)), samples.values.dtype)
    found = _Members(
        limits,
        np.zeros(limits.shape),
        np.full((len(samples), subspace.rank.max() + 1, len(_RANKS)), poles.UNUSED),
    )
    if not window.values.shape[-1]:
        return found
    basis, top = _window_subspace(samples, subspace, skipped, cut)
    for index, share in enumerate(_RANKS):
        if (series := np.flatnonzero((subspace.rank <= _COSTLY_RANK) | (index % 2 == parity % 2))).size:
            rank = np.clip(np.rint(share * top).astype(int), 0, np.maximum(top - index, 0))[series]
            exponents = resolved(esprit_exponents(basis[series], rank), samples.span)
            limits[series, :, index], found.weights[series, :, index] = _limit_and_weight(
                window.take(series), exponents
            )
            found.exponents[series, : exponents.shape[1], index] = exponents
    return found


def _window_subspace(samples: Samples, subspace: Subspace, skipped: int, cut: int) -> tuple[Array, Array]:
    """The centred subspace of some of the columns, which lies inside that of all, and its rank above the noise."""
    assert subspace.right is not None
    basis, top = np.zeros_like(subspace.left), np.zeros_like(subspace.rank)
    for rank in np.unique(subspace.rank[subspace.rank > 0]):
        series = np.flatnonzero(subspace.rank == rank)
        columns = subspace.right[series, :rank].reshape(len(series), rank, samples.values.shape[1], -1)
        columns = columns[..., skipped : columns.shape[-1] - cut]
        columns = (columns - columns.mean(axis=-1, keepdims=True)).reshape(len(series), rank, -1)
        triangle = r_factor(columns.mT) * subspace.values[series, None, :rank]
        _, values, mixing = np.linalg.svd(triangle, full_matrices=False)
        basis[series, : mixing.shape[1]] = mixing @ subspace.left[series, :rank]
        noise = np.maximum(subspace.discarded[series], samples.floor[series])
        top[series] = (values > noise[:, None]).sum(axis=1)
    return basis, top


def resolved(exponents: Array, span: int) -> Array:
    """A constant and poles that can be told from it: none that grow, and those too slow made just fast enough."""
    exponents = np.where(barely_grows(exponents, span), 1j * exponents.imag, exponents)
    slow = too_slow(exponents, span) & (exponents.real <= 0)
    exponents = np.where(slow, -SLOWEST / span + 1j * exponents.imag, exponents)
    return poles.with_constant(np.where(exponents.real > 0, poles.UNUSED, exponents))


def too_slow(exponents: Array, span: int) -> Array:
    return np.asarray((abs(exponents) * span < SLOWEST) & (exponents != 0))


def stands_in(exponents: Array, span: int) -> Array:
    """(B,), whether a pole is slow enough to be a constant in disguise."""
    return np.asarray(too_slow(exponents, span).any(axis=1))


def _limit_and_weight(samples: Samples, exponents: Array) -> tuple[Array, Array]:
    limits, costs = (
        np.zeros(samples.values.shape[:2], samples.values.dtype),
        np.zeros(samples.values.shape[:2]),
    )
    for series, present in poles.groups(exponents):
        fit = fit_coefficients(samples.take(series), present, slopes=False)
        limits[series], costs[series] = fit.solution[:, :, 0].reshape(len(series), -1), fit.costs
    freedom = (
        samples.counts
        - (parameter_count(samples, exponents) / samples.parts / samples.values.shape[1])[:, None]
    )
    noise = np.sqrt(costs / np.maximum(freedom, 1) + 1e-28)
    plausible = abs(limits) <= REACH * size(samples)
    return np.where(plausible, limits, 0), np.where(plausible & (freedom > 0), 1 / noise, 0)


def _centre(values: Array, weights: Array) -> tuple[Array, Array]:
    """A smoothed weighted median along the last axis, in the plane for complex values, and the scatter about it."""
    weights = weights + 1e-100
    pull = weights = weights / weights.sum(axis=-1, keepdims=True)
    for _ in range(12):
        centre = (pull * values).sum(axis=-1, keepdims=True) / pull.sum(axis=-1, keepdims=True)
        distance = abs(values - centre)
        scatter = (weights * np.sqrt(distance)).sum(axis=-1, keepdims=True) ** 2
        pull = weights / (np.hypot(distance, scatter) + 1e-100)
    return centre[..., 0], (weights * distance).sum(axis=-1)
