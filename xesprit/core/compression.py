"""The fewest terms that hold a series to a largest error, with each order levelled by Lawson's algorithm."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.batches import Job
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, signal_subspace
from xesprit.core.least_squares.coefficients import fit_terms
from xesprit.core.least_squares.refinement import refine
from xesprit.core.model import Model
from xesprit.core.order.criterion import assess
from xesprit.core.order.pilot import completed
from xesprit.core.order.search import with_best_term
from xesprit.core.records import terms_of
from xesprit.core.samples import EPS, Array, Samples
from xesprit.core.variables import MINIMAX, record_type
from xesprit.options import Options
from xesprit.status import Status

_ROUNDS = 40
# The iteration ends once the largest error is within this factor of its lower bound.
_LEVEL = 1.03
# A sample whose weight fell to zero could never regain any, however large its error became.
_LEAST_WEIGHT = 1e-6


class Approximation(NamedTuple):
    exponents: Array
    """(B, P), padded with NaN."""
    coefficients: Array
    """(B, C, P), padded with 0."""
    error: Array
    """(B,), the largest."""

    def improve(self, series: Array, other: "Approximation") -> None:
        """Take ``other``, which may be narrower, for those of these series where its error is smaller."""
        better = other.error < self.error[series]
        series, width = series[better], self.exponents.shape[1]
        self.exponents[series] = poles.resized(other.exponents[better], width)
        self.coefficients[series] = poles.resized(other.coefficients[better], width, 0)
        self.error[series] = other.error[better]


@dataclass(frozen=True)
class Minimax:
    """Samples whose largest error is to be made small."""

    samples: Samples
    paired: bool
    """Whether the components are the real parts of complex ones, followed by their imaginary parts."""

    def take(self, series: Array) -> "Minimax":
        return replace(self, samples=self.samples.take(series))

    def errors(self, model: Array | float) -> Array:
        """(B, N), the largest modulus of data minus model among the components; 0 where all are missing."""
        errors = abs(self.samples.weigh(self.samples.values - model))
        return np.asarray((np.hypot(*np.split(errors, 2, axis=1)) if self.paired else errors).max(axis=1))

    def without_terms(self, width: int) -> Approximation:
        size, components, _ = self.samples.values.shape
        coefficients = np.zeros((size, components, width), complex)
        return Approximation(poles.no_poles(size, width), coefficients, self.errors(0).max(axis=1))


def level(problem: Minimax, exponents: Array, goal: Array) -> Approximation:
    """The model of least largest error near these (B, P) least-squares exponents, unless it cannot reach ``goal``.

    Lawson's algorithm fits with weights ``w_n``, and then multiplies each by its sample's error ``|e_n|``. The weight
    gathers where the error peaks, and the least largest error lies between ``sqrt(sum w |e|**2 / sum w)`` and
    ``max |e|``. A series stops when the two meet, or the lower one is above its (B,) ``goal``.
    """
    best, active = problem.without_terms(exponents.shape[1]), np.arange(len(goal))
    weights = np.ones((len(goal), problem.samples.values.shape[-1]))
    for _ in range(_ROUNDS):
        part = problem.take(active)
        weighted = replace(part.samples, weights=part.samples.weigh(np.sqrt(weights)[:, None]))
        exponents = refine(weighted, exponents, steps=3, tolerance=1, no_growth=True)
        _, coefficients, _ = terms = fit_terms(weighted, exponents)
        errors = part.errors(terms.at_samples(weighted))
        # Large terms that cancel lose digits when they are stored and summed again.
        round_off = 8 * EPS * abs(coefficients).sum(axis=(1, 2))
        best.improve(active, Approximation(exponents, coefficients, errors.max(axis=1) + round_off))
        # No model nearby has a largest error below the least weighted mean of the errors.
        bound = np.sqrt(np.average(errors**2, axis=1, weights=weights))
        going = (bound <= goal[active]) & (best.error[active] > _LEVEL * bound) & (bound > 0)
        active, exponents, weights = active[going], exponents[going], (weights * errors)[going]
        if not active.size:
            break
        weights = np.maximum(weights / weights.max(axis=1, keepdims=True), _LEAST_WEIGHT)
    return best


# Inside the first step, a levelled error peaks between these times.
_FIRST_STEP = np.array([0.2, 0.45])
# The error allowed there, in units of that at the samples. Less would cost terms.
_SLACK = 3
# Samples that change by more than this share of the largest in one step do not resolve what lies between them.
_JUMP = 0.5
# The samples that the values there are interpolated from.
_HEAD = 64


@dataclass(frozen=True)
class CompressionJob(Job):
    """Adds ``max_residual`` to the records. They have no error band, since the terms are only a representation."""

    def record_type(self, rows: int, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return record_type(rows, self.options.slots, dtype.kind != "c", MINIMAX)

    def _records(self, samples: Samples, dtype: np.dtype[Any]) -> Array:
        assert samples.unit is not None
        records = super()._records(samples, dtype)
        errors = terms_of(records, samples.span).residuals(samples)
        largest = abs(errors).max(axis=-1) / samples.unit[:, None]
        records["max_residual"] = np.where(samples.counts > 0, largest, np.nan)
        # The misfit is what was asked for, and MAX_ERROR_MISSED says if it is more.
        records["status"] &= ~(Status.POOR_FIT | Status.OSCILLATION_NEEDS_TWO_POLES).value
        return records


def fewest_terms(samples: Samples, options: Options, *, max_error: float, paired: bool) -> Model:
    """The fewest decaying terms that hold each component to ``max_error`` times its own largest sample.

    It looks for the least ``P`` with ``max_n |y_n - sum_p c_p exp(xi_p t_n)| <= max_error max_n |y_n|`` and all
    ``Re xi_p < 0``. Each order starts from least squares and then goes through `level`. The search is local, so
    ``P`` is an upper bound. With ``paired``, the poles of complex data come in conjugate pairs.
    """
    largest = abs(samples.values).max(axis=-1, keepdims=True)
    # A component that is only the round-off of the others is not worth terms of its own.
    scale = np.maximum(largest, min(4 * EPS / max_error, 1) * largest.max(axis=1, keepdims=True))
    scaled = replace(samples, values=samples.values / np.where(scale > 0, scale, 1))
    paired = paired and not samples.is_real
    best = _climb(Minimax(_as_parts(scaled) if paired else scaled, paired), max_error, options)
    coefficients = best.coefficients
    if paired:
        real, imaginary = np.split(coefficients, 2, axis=1)
        coefficients = real + 1j * imaginary
    # A term at the bound decays by round-off over the data, so that the model has no constant.
    exponents = np.minimum(best.exponents.real, -EPS / max(samples.span, 1)) + 1j * best.exponents.imag
    status = np.where(best.error <= max_error, 0, Status.MAX_ERROR_MISSED)
    return Model.of(samples, exponents, status, coefficients * scale)


def _as_parts(samples: Samples) -> Samples:
    """Real and imaginary parts as real components, whose poles come in conjugate pairs."""
    weights = samples.weights
    if weights is not None and weights.shape[1] > 1:
        weights = np.tile(weights, (1, 2, 1))
    return replace(samples, values=np.hstack([samples.values.real, samples.values.imag]), weights=weights)


def _climb(problem: Minimax, max_error: float, options: Options) -> Approximation:
    """One more term at a time, until the target is met. No step depends on how many more are allowed."""
    guarded = replace(problem, samples=_with_first_step(problem.samples, max_error))
    best, exponents = guarded.without_terms(options.slots), poles.no_poles(len(problem.samples), 0)
    rungs: list[Array] = []
    for order in range(1, min(options.slots, problem.samples.values.shape[-1] - 1) + 1):
        active = np.flatnonzero(best.error > max_error)
        if not active.size:
            break
        exponents = poles.resized(exponents, order)
        exponents[active] = _next_rung(problem.take(active), exponents[active], order, options.window)
        best.improve(active, level(guarded.take(active), exponents[active], np.full(len(active), max_error)))
        rungs.append(exponents)
    # Levelling was given up where it could not reach the target. Those series get the best of all their rungs.
    missed = np.flatnonzero(best.error > max_error)
    best.error[missed] = np.inf
    for exponents in reversed(rungs) if missed.size else ():
        best.improve(missed, level(problem.take(missed), exponents[missed], best.error[missed]))
        best.error[missed] = np.maximum(best.error[missed], max_error)
    return best


def _next_rung(problem: Minimax, below: Array, order: int, window: float) -> Array:
    """The best exponents, at most ``order`` of them, from ESPRIT or from the model ``below`` with a new term."""
    samples = problem.samples
    grown = with_best_term(samples, below)[0]
    # A new pair does not fit into one more place.
    grown = poles.choose(poles.count(grown) <= order, grown, below)
    starts = grown, _esprit(samples, below, order, window)
    first, second = (_refined(problem, poles.resized(start, order)) for start in starts)
    return poles.choose(assess(samples, first).cost < assess(samples, second).cost, first, second)


def _refined(problem: Minimax, exponents: Array) -> Array:
    # Only the unbounded iteration lets two real poles meet and become a pair.
    free = refine(problem.samples, exponents, steps=20, tolerance=1)
    start = _decaying(problem, poles.choose(poles.grows(free), exponents, free))
    return refine(problem.samples, start, steps=20, tolerance=1, no_growth=True)


def _esprit(samples: Samples, below: Array, order: int, window: float) -> Array:
    values = completed(samples, below)
    _, components, length = values.shape
    hankel = Hankel(values, hankel_rows(length, components, window, order))
    rule = RankRule(hankel, min(order, hankel.rows - 1, hankel.columns), order)
    subspace = signal_subspace(hankel, rule, accuracy=1e-2)
    exponents = esprit_exponents(subspace.left, subspace.rank)
    if samples.stride > 1 and samples.is_real:
        exponents = np.where(exponents.imag == np.pi, exponents.real, exponents)
    return exponents / samples.stride


def _decaying(problem: Minimax, exponents: Array) -> Array:
    """Growing poles mirrored, which keeps their frequency and the width of their line."""
    frequency = exponents.imag
    if problem.paired or (problem.samples.is_real and problem.samples.times is not None):
        # A term that alternates has no partner, and is real on an even grid alone.
        frequency = np.where(frequency == np.pi, 0, frequency)
    return poles.arranged(-abs(exponents.real) + 1j * frequency)


def _with_first_step(samples: Samples, max_error: float) -> Samples:
    """Samples of size 1, with interpolated points in their first step that count as far as they can be trusted.

    There a fast term could stray without any sample showing it.
    """
    if not samples.is_complete or samples.span < _HEAD:
        return samples
    head = replace(samples, values=samples.values[..., : _HEAD + 1], weights=None)
    hankel = Hankel(head.values, hankel_rows(_HEAD + 1, head.values.shape[1], 0.5))
    subspace = signal_subspace(hankel, RankRule(hankel, hankel.rows - 1, floor=np.full(len(head), 4 * EPS)))
    starts = (esprit_exponents(subspace.left, np.maximum(subspace.rank - fewer, 0)) for fewer in (0, 1))
    values, coarser = (fit_terms(head, start).at(_FIRST_STEP, head.is_real) for start in starts)
    doubt = abs(values - coarser).max(axis=1, keepdims=True)
    doubt[abs(head.values[..., 1] - head.values[..., 0]).max(axis=1) > _JUMP] = np.inf
    weights = np.ones((len(samples), 1, samples.span + 1))
    places = [1] * len(_FIRST_STEP)
    return replace(
        samples,
        values=np.insert(samples.values, places, values, axis=-1),
        weights=np.insert(weights, places, max_error / (_SLACK * max_error + doubt), axis=-1),
        times=np.insert(samples.positions, places, _FIRST_STEP),
    )
