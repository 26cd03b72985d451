"""``limit="auto"``: the infinite-time value and its error, for noisy samples and smooth solver output alike.

Least squares is the best estimate if the data are a few terms plus white noise. As evidence against that
mounts, the error grows smoothly to that of the consensus of a family of plain fits, which then takes over.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.subspace import Subspace
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.criterion import Candidate
from xesprit.core.least_squares.projection import project, triangulate
from xesprit.core.least_squares.start import is_crowded
from xesprit.core.least_squares.uncertainty import (
    correlated_variance,
    invert_triangle,
    linearised_errors,
    parameter_count,
)
from xesprit.core.posterior import family
from xesprit.core.report.diagnosis import size, variation
from xesprit.core.series.samples import Array, Samples, energy


class Limit(NamedTuple):
    value: Array
    """(B, C)"""
    error: Array
    """(B, C)"""
    noise: Array
    """(B, C), the part of the error that noise alone accounts for."""
    moved: Array
    """(B,), whether the value is not that of least squares."""
    doubted: Array
    """(B,), whether least squares alone was not enough."""
    rivals: Array
    """(B, 3, poles), the family's other exponents where it is believed over least squares, and else NaN."""


class _LeastSquares(NamedTuple):
    """What the linearised model says about its constant; (B, C) unless stated."""

    value: Array
    noise: Array
    looseness: Array
    """(B,), the relative error of a pole slow enough to trade against the constant."""
    hidden_shift: Array
    """How far the constant moves if a term slower than all others is let in."""
    hidden_noise: Array
    """Its error then."""

    def take(self, series: Array) -> "_LeastSquares":
        return _LeastSquares(*(field[series] for field in self))

    def error(self, scepticism: Array) -> Array:
        # The distance to the limit goes as one over the slowest rate, so its error is lopsided.
        lopsided = self.noise / (1 - 2 * np.minimum(self.looseness, 0.25))[:, None]
        # A slow term can be too faint to earn its place and yet likely enough to matter.
        significance = np.sqrt(np.mean((self.hidden_shift / self.hidden_noise) ** 2, axis=1)) - scepticism
        return np.asarray(np.hypot(lopsided, _ramp(significance, 1, 2)[:, None] * self.hidden_shift))


def estimate_limit(samples: Samples, model: Candidate, subspace: Subspace, *, order_is_given: bool) -> Limit:
    """The limit for models that have a constant, and that came from this centred subspace."""
    fitted = _LeastSquares(*_per_group(_least_squares, samples, model.exponents, model.colour))
    coloured = _ramp(model.colour, 0, 0.3)
    # A handful of spare samples cannot show that a residual is noise.
    spare = samples.counts.sum(axis=1) - parameter_count(samples, model.exponents) / samples.parts
    continuum = np.maximum(
        _continuum(model.exponents, samples.span, coloured, order_is_given), _ramp(spare, 12, 6)
    )
    beyond_reach = np.asarray((abs(fitted.value) > family.REACH * size(samples)).any(axis=1))
    # Beside distinct poles a coloured residual is correlated noise, for which the linearised error allows.
    doubt = np.max([coloured / 3, continuum, _ramp(fitted.looseness, 0.25, 0.5), beyond_reach], axis=0)

    # A hint of a slow term takes more to believe against the user's order, or amid noise that drifts by itself.
    value, error, noise = (
        fitted.value.copy(),
        fitted.error(np.maximum(coloured, order_is_given)),
        fitted.noise.copy(),
    )
    error = np.hypot(error, _unfinished(samples, model.exponents, fitted.hidden_noise))
    # Model error can hide more than noise of the same size and correlation would.
    hidden = np.hypot(fitted.hidden_shift, fitted.hidden_noise) * (1 + coloured[:, None])
    widest = np.hypot(error, hidden)
    error = np.hypot(error, continuum[:, None] * hidden)
    # A limit that stands to seven digits whatever may be hidden leaves the family nothing to add.
    is_open = (widest > 1e-7 * size(samples)).any(axis=1) | beyond_reach
    rivals = np.full((len(samples), 3, 0), poles.UNUSED)
    if (series := np.flatnonzero((doubt > 0) & is_open)).size:
        part, own, own_error = samples.take(series), fitted.take(series), error[series]
        agreed = family.consensus(part, subspace.take(series))
        robust, robust_error, robust_noise = _robust(part, model.take(series), agreed, own, own_error)
        # Data so exact that even a hidden term is ruled out need no consensus.
        exact = _ramp(np.log10(energy(robust_error) / energy(widest[series])) / 2, 1, 2)
        trust = (np.maximum(1 - doubt[series], exact) * ~beyond_reach[series])[:, None]
        # The value takes sides, since halfway between two limits suits no model. The error spans both.
        value[series] = np.where(trust > 0.5, own.value, robust)
        between = np.sqrt(trust * (1 - trust)) * abs(own.value - robust)
        error[series] = np.hypot(trust * own_error + (1 - trust) * robust_error, between)
        noise[series] = np.where(trust > 0.5, own.noise, robust_noise)
        rivals = np.full((len(samples), *agreed.rivals.shape[1:]), poles.UNUSED)
        rivals[series] = np.where(trust[..., None] > 0.5, poles.UNUSED, agreed.rivals)
    return Limit(value, error, noise, (value != fitted.value).any(axis=1), doubt > 0, rivals)


def _robust(
    samples: Samples, model: Candidate, agreed: family.Consensus, own: _LeastSquares, own_error: Array
) -> tuple[Array, Array, Array]:
    """The limit by consensus, its error, and the part of that which is noise."""
    resolved = family.resolved(model.exponents, samples.span)
    drift, drift_noise, late_motion = _per_group(_tail, samples, resolved, model.colour)
    noise = np.minimum(own.noise, drift_noise)
    disagreement = 100 * (agreed.scatter + agreed.shift)
    sources = (
        agreed.scatter,
        noise,
        np.maximum(drift - drift_noise, 0),
        # How far the limit would go on moving, at its present rate, if the data were twice as long.
        np.maximum(agreed.shift - drift_noise, 0) / agreed.share,
        # A surprise is as large as the data allow, but no larger than what they lately still did,
        # and not orders of magnitude beyond the family's own disagreement.
        np.min([own_error, late_motion, _late_distance(samples, agreed.limit), disagreement], axis=0),
    )
    # Within the family's scatter least squares is the more precise of the two, if it has an optimum.
    leeway = agreed.scatter * ~is_crowded(model.exponents, samples.span)[:, None]
    gap = own.value - agreed.limit
    value = np.where(
        abs(gap) <= leeway, own.value, agreed.limit + gap * leeway / np.maximum(abs(gap), 1e-300)
    )
    return _within_reach(samples, value), np.sqrt(np.sum(np.square(sources), axis=0)), noise


def _per_group(
    function: Callable[[Samples, Array, Array], tuple[Array, ...]],
    samples: Samples,
    exponents: Array,
    colour: Array,
) -> list[Array]:
    """The outputs of a function of unpadded exponents, for padded ones."""
    rows, outputs = zip(
        *(
            (series, function(samples.take(series), own, colour[series]))
            for series, own in poles.groups(exponents)
        ),
        strict=True,
    )
    order = np.argsort(np.concatenate(rows))
    return [np.concatenate(parts)[order] for parts in zip(*outputs, strict=True)]


def _ramp(x: Array, start: float, end: float) -> Array:
    return np.asarray(np.clip((np.nan_to_num(x) - start) / (end - start), 0, 1))


def _slowest(exponents: Array, values: Array) -> Array:
    """(B,), the entry of ``values`` for the pole nearest to the constant."""
    index = np.where(np.isnan(exponents) | (exponents == 0), np.inf, abs(exponents)).argmin(axis=1)
    return np.asarray(values[np.arange(len(values)), index])


def _least_squares(samples: Samples, exponents: Array, colour: Array) -> _LeastSquares:
    fit = fit_coefficients(samples, exponents)
    errors = linearised_errors(fit, correlated_variance(samples, exponents, fit.costs, colour))
    modulus = abs(exponents)
    relative = np.hypot(errors.rate, errors.frequency) / np.maximum(modulus, 1e-300)
    looseness = _slowest(exponents, relative * (modulus * samples.span < 2 * np.pi))
    value = fit.solution[:, :, 0].reshape(len(samples), -1)
    beside_hidden, hidden_noise = _beside_hidden_term(samples, exponents, colour)
    return _LeastSquares(
        value, errors.coefficient[..., 0], looseness, abs(beside_hidden - value), hidden_noise
    )


def _tail(samples: Samples, exponents: Array, colour: Array) -> tuple[Array, Array, Array]:
    """Beside these exponents: a drift too slow to show as a pole, its error, and the motion of the slow terms.

    That motion is their largest sum in the second half of the data; quick oscillations say nothing about the limit.
    """
    exponents = np.column_stack([exponents, np.full(len(samples), -family.SLOWEST / samples.span / 2)])
    fit = fit_coefficients(samples, exponents, slopes=False)
    spread = np.sqrt(energy(invert_triangle(fit.triangle.matrix)[..., -1, :]))
    noise = spread * np.sqrt(correlated_variance(samples, exponents[:, :-1], fit.costs, colour))
    slow = (exponents != 0) & (
        abs(exponents.imag) < np.maximum(4 * np.pi / samples.span, 2 * abs(exponents.real))
    )
    late = vandermonde.terms_at(exponents, np.linspace(0.5, 1, 9) * samples.span, samples.span)
    motion = abs((fit.coefficients * slow[:, None]) @ late).max(axis=-1)
    # Half the drift's amplitude, so that two error bars reach it.
    return abs(fit.coefficients[..., -1]) / 2, noise / 2, motion


def _continuum(exponents: Array, span: int, coloured: Array, order_is_given: bool) -> Array:
    """(B,), from 0 to 1: the evidence that the poles stand for a continuum, which may go on below the slowest.

    Terms that overlap by over 1 / sqrt(2) share most of their power; the ramp is centred a little below.
    """
    overlaps = vandermonde.overlaps(exponents, span)
    terms = poles.count(exponents) - 1
    # Two lines may lie close by chance; five or more that all overlap are a quadrature.
    throughout = overlaps.sum(axis=1) / np.maximum(terms, 1) * (terms >= 5)
    evidence = [coloured * _ramp(overlaps.max(axis=1), 0.55, 0.75)]
    if not order_is_given:
        evidence += [_ramp(overlap, 0.55, 0.75) for overlap in (_slowest(exponents, overlaps), throughout)]
    return np.asarray(np.max(evidence, axis=0))


def _unfinished(samples: Samples, exponents: Array, hidden_noise: Array) -> Array:
    """(B, C), the room for an unseen slow decay, where the data end before their own terms have decayed.

    It counts if the model has no slow decay to stand for it, and if it could be a visible part of the signal.
    """
    rates = np.where(np.isnan(exponents) | (exponents == 0), np.inf, -exponents.real * samples.span)
    has_slow_decay = ((rates < 2) & (abs(exponents.imag) * samples.span < 1)).any(axis=1)
    early = _ramp(rates.min(axis=1), 2, 1) * ~has_slow_decay
    spread = np.sqrt(variation(samples) / np.maximum(samples.counts, 1))
    return np.asarray(
        early[:, None] * _ramp(hidden_noise / spread, 0.02, 0.1) * np.minimum(hidden_noise, spread)
    )


def _beside_hidden_term(samples: Samples, exponents: Array, colour: Array) -> tuple[Array, Array]:
    """The constant and its error, to first order, if there is one more term, slower than all others."""
    width = exponents.shape[1]
    slowest = _slowest(exponents, abs(exponents))
    rate = np.minimum(family.SLOWEST / samples.span, np.where(slowest > 0, slowest / 3, np.inf))
    triangle = project(samples, np.column_stack([exponents, -rate]))
    # With the constant last, its value and error under all else stand in the last row.
    order = [*range(1, width + 1), *range(width + 2, 2 * width + 1), 0]
    last = triangulate(triangle.matrix[..., order].mT, triangle.data.mT)
    pivot = last.matrix[..., -1, -1:]
    pivot = np.where(abs(pivot) > 1e-100, pivot, 1e-100)
    value = (last.data[..., -1, :] / pivot).reshape(len(samples), -1)
    variance = correlated_variance(
        samples, exponents, (last.rest + triangle.rest).reshape(value.shape), colour
    )
    return value, np.sqrt(variance) / abs(pivot[..., 0])


def _late_distance(samples: Samples, limit: Array) -> Array:
    """(B, C), the data's largest distance from the limit in their second half."""
    late = samples.between(samples.span // 2, samples.span)
    distance = abs(late.values - limit[..., None])
    return np.asarray((distance if late.weights is None else distance * (late.weights > 0)).max(axis=-1))


def _within_reach(samples: Samples, value: Array) -> Array:
    return np.asarray(value * np.minimum(family.REACH * size(samples) / np.maximum(abs(value), 1e-300), 1))
