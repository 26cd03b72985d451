"""``limit="auto"``: the infinite-time value and its error, for noisy samples and smooth solver output alike.

Least squares is the best estimate if the data are a few terms plus white noise. As evidence against that
mounts, the estimate moves smoothly to the consensus of a family of plain fits, and the error with it.
"""

from typing import NamedTuple

import numpy as np

from xesprit.core import family, poles, vandermonde
from xesprit.core.coefficients import fit_coefficients
from xesprit.core.criterion import Candidate
from xesprit.core.diagnosis import size
from xesprit.core.projection import project, triangulate
from xesprit.core.samples import Array, Samples, energy
from xesprit.core.subspace import Subspace
from xesprit.core.uncertainty import correlated_variance, invert_triangle, linearised_errors, parameter_count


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


def estimate_limit(samples: Samples, model: Candidate, subspace: Subspace, *, order_is_given: bool) -> Limit:
    """The limit for models that have a constant, and that came from this centred subspace."""
    shape = samples.values.shape[:2]
    value, error, noise = np.zeros(shape, samples.values.dtype), np.zeros(shape), np.zeros(shape)
    drift, drift_noise, looseness = np.zeros(shape), np.zeros(shape), np.zeros(len(samples))
    for series, exponents in poles.groups(model.exponents):
        value[series], noise[series], looseness[series] = _least_squares(
            samples.take(series), exponents, model.colour[series]
        )
    for series, exponents in poles.groups(family.resolved(model.exponents, samples.span)):
        drift[series], drift_noise[series] = _drift(samples.take(series), exponents, model.colour[series])
    # The distance to the limit goes as one over the slowest rate, so its error is lopsided.
    error = noise / (1 - 2 * np.minimum(looseness, 0.25))[:, None]

    coloured = _ramp(model.colour, 0, 0.3)
    # A handful of spare samples cannot show that a residual is noise.
    spare = samples.counts.sum(axis=1) - parameter_count(samples, model.exponents) / samples.parts
    continuum = np.maximum(_continuum(model.exponents, samples.span, coloured, order_is_given), _ramp(spare, 12, 6))
    beyond_reach = (abs(value) > family.REACH * size(samples)).any(axis=1)
    drifting = _ramp(np.sqrt(energy(drift / drift_noise) / shape[1]), 2, 3)
    # A slow pole that the data do fix is no drift.
    drifting *= ~family.too_slow(model.exponents, samples.span).any(axis=1)
    doubt = np.max([coloured, continuum, _ramp(looseness, 0.25, 0.5), drifting, beyond_reach], axis=0)

    moved, series = np.zeros(len(samples), bool), np.flatnonzero(doubt > 0)
    if series.size:
        part, fitted = samples.take(series), value[series]
        hidden = np.zeros(fitted.shape)
        for rows, exponents in poles.groups(model.exponents[series]):
            hidden[rows] = _hidden_term(part.take(rows), exponents, model.colour[series[rows]])
        agreed = family.consensus(part, subspace.take(series))
        robust_noise = np.minimum(noise, drift_noise)[series]
        robust_error = _norm(
            agreed.scatter,
            robust_noise,
            np.maximum(drift - drift_noise, 0)[series],
            np.maximum(agreed.shift - drift_noise[series], 0) / agreed.share,
            continuum[series, None] * np.minimum(hidden, _still_to_go(part, agreed.limit)),
        )
        # Data so exact that even a hidden term is ruled out need no consensus.
        exactness = np.log10(energy(robust_error) / energy(np.hypot(error[series], hidden))) / 2
        trust = (np.maximum(1 - doubt[series], _ramp(exactness, 1, 2)) * ~beyond_reach[series])[:, None]
        excess = np.maximum(1 - agreed.scatter / np.maximum(abs(fitted - agreed.limit), 1e-300), 0)
        value[series] = _within_reach(part, fitted + (1 - trust) * excess * (agreed.limit - fitted))
        own_error = np.hypot(error[series], continuum[series, None] * hidden)
        error[series] = np.where(trust > 0, trust * own_error, 0) + (1 - trust) * robust_error
        noise[series] = trust * noise[series] + (1 - trust) * robust_noise
        moved[series] = (value[series] != fitted).any(axis=1)
    return Limit(value, error, noise, moved, doubt > 0)


def _ramp(x: Array, start: float, end: float) -> Array:
    return np.asarray(np.clip((np.nan_to_num(x) - start) / (end - start), 0, 1))


def _norm(*parts: Array) -> Array:
    return np.asarray(np.sqrt(sum(part**2 for part in parts)))


def _slowest(exponents: Array, values: Array) -> Array:
    """(B,), the entry of ``values`` for the pole nearest to the constant."""
    index = np.where(np.isnan(exponents) | (exponents == 0), np.inf, abs(exponents)).argmin(axis=1)
    return np.asarray(values[np.arange(len(values)), index])


def _least_squares(samples: Samples, exponents: Array, colour: Array) -> tuple[Array, Array, Array]:
    """The constant, its linearised error, and the relative error of a pole slow enough to trade against it."""
    fit = fit_coefficients(samples, exponents)
    errors = linearised_errors(fit, correlated_variance(samples, exponents, fit.costs, colour))
    modulus = abs(exponents)
    relative = np.hypot(errors.rate, errors.frequency) / np.maximum(modulus, 1e-300)
    looseness = _slowest(exponents, relative * (modulus * samples.span < 2 * np.pi))
    return fit.solution[:, :, 0].reshape(len(samples), -1), errors.coefficient[..., 0], looseness


def _drift(samples: Samples, exponents: Array, colour: Array) -> tuple[Array, Array]:
    """The amplitude, and its error, of the slowest term that could show, beside these exponents held fixed."""
    rate = np.full((len(samples), 1), -family.SLOWEST / samples.span / 2)
    fit = fit_coefficients(samples, np.hstack([exponents, rate]), slopes=False)
    spread = np.sqrt(energy(invert_triangle(fit.triangle.matrix)[..., -1, :]))
    noise = spread * np.sqrt(correlated_variance(samples, exponents, fit.costs, colour))
    # Half the amplitude, so that two error bars reach it.
    return abs(fit.solution[:, :, -1]).reshape(len(samples), -1) / 2, noise / 2


def _continuum(exponents: Array, span: int, coloured: Array, order_is_given: bool) -> Array:
    """(B,), from 0 to 1: the evidence that the poles stand for a continuum, which may go on below the slowest.

    Terms that overlap by over 1 / sqrt(2) share most of their power; the ramp is centred a little below.
    """
    overlaps = vandermonde.overlaps(exponents, span)
    anywhere = coloured * _ramp(overlaps.max(axis=1), 0.55, 0.75)
    return (
        anywhere if order_is_given else np.maximum(anywhere, _ramp(_slowest(exponents, overlaps), 0.55, 0.75))
    )


def _hidden_term(samples: Samples, exponents: Array, colour: Array) -> Array:
    """(B, C), how far the constant could move if a term slower than all others had gone unseen."""
    width = exponents.shape[1]
    slowest = _slowest(exponents, abs(exponents))
    rate = np.minimum(1 / samples.span, np.where(slowest > 0, slowest / 3, np.inf))
    triangle = project(samples, np.column_stack([exponents, -rate]))
    # With the constant last, its value and error under all else stand in the last row.
    order = [*range(1, width + 1), *range(width + 2, 2 * width + 1), 0]
    last = triangulate(triangle.matrix[..., order].mT, triangle.data.mT)
    pivot = last.matrix[..., -1, -1:]
    pivot = np.where(abs(pivot) > 1e-100, pivot, 1e-100)
    fit = fit_coefficients(samples, exponents, slopes=False)
    shift = (last.data[..., -1, :] / pivot - fit.solution[:, :, 0]).reshape(len(samples), -1)
    return np.asarray(
        np.hypot(
            abs(shift),
            np.sqrt(correlated_variance(samples, exponents, fit.costs, colour)) / abs(pivot[..., 0]),
        )
    )


def _still_to_go(samples: Samples, limit: Array) -> Array:
    """(B, C), the data's largest distance from the limit in their second half: the scale of any later surprise."""
    late = samples.between(samples.span // 2, samples.span)
    distance = abs(late.values - limit[..., None])
    return np.asarray((distance if late.weights is None else distance * (late.weights > 0)).max(axis=-1))


def _within_reach(samples: Samples, value: Array) -> Array:
    return np.asarray(value * np.minimum(family.REACH * size(samples) / np.maximum(abs(value), 1e-300), 1))
