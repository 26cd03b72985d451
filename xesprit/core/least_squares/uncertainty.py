"""Linearised standard errors of a least-squares fit."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.coefficients import LinearFit, as_complex, real_rows, tangents
from xesprit.core.least_squares.projection import r_factor
from xesprit.core.series.samples import EPS, Array, Samples, energy


class Errors(NamedTuple):
    rate: Array
    """(B, P)"""
    frequency: Array
    """(B, P)"""
    amplitude: Array
    """(B, C, P)"""
    coefficient: Array
    """(B, C, P), of the modulus of the deviation."""

    def widened(self, scatter: Array) -> "Errors":
        """With a further (B, P) uncertainty of the exponents, which the amplitudes follow in proportion."""
        factor = np.hypot(1, scatter / np.maximum(np.hypot(self.rate, self.frequency), 1e-100))
        return self._replace(
            rate=self.rate * factor,
            frequency=self.frequency * factor,
            amplitude=self.amplitude * factor[:, None],
        )


def parameter_count(samples: Samples, exponents: Array) -> Array:
    """(B,), the real numbers that a model takes from the data."""
    used = poles.count(exponents)
    return np.asarray(samples.parts * (used * (samples.values.shape[1] + 1) - poles.has_constant(exponents)))


def freedom(samples: Samples, exponents: Array) -> Array:
    """(B, C), the samples that each component has to spare."""
    taken = parameter_count(samples, exponents) / samples.parts / samples.values.shape[1]
    return np.asarray(samples.counts - taken[:, None])


def noise_variance(samples: Samples, exponents: Array, costs: Array) -> Array:
    """(B, C), of one weighted sample: from each component's residual, and never below the floor."""
    spare = freedom(samples, exponents)
    # A model that uses up all the samples leaves nothing to measure the noise by.
    unmeasured = np.where(samples.floor > 1e3 * samples.precision, 0.0, 1.0)[:, None] * (samples.counts > 0)
    measured = np.where(spare >= 0.5, costs / np.maximum(spare, 0.5), unmeasured)
    return np.asarray(np.maximum(measured, samples.floor[:, None] ** 2))


def correlation(samples: Samples, residuals: Array) -> Array:
    """(B,), the residual's correlation from one sample to the next, less what chance would give."""
    total = energy(residuals).sum(axis=1)
    count = samples.counts.sum(axis=1)
    lagged = np.vecdot(residuals[..., :-1], residuals[..., 1:]).real.sum(axis=1)
    # Anything below round-off is not a residual.
    found = lagged / np.maximum(total, count * (100 * samples.precision) ** 2)
    chance = 2 / np.sqrt(samples.parts * count)
    return np.asarray(
        np.where(found > chance, found - chance**2 / np.maximum(found, chance) * (1 - found), 0)
    )


def correlated_variance(samples: Samples, exponents: Array, costs: Array, colour: Array) -> Array:
    """(B, C), the `noise_variance` that independent samples would need to be as uninformative as these.

    It takes the residual for a first-order autoregression with the `correlation` ``colour``.
    """
    length = np.minimum((1 + colour) / np.maximum(1 - colour, EPS), samples.values.shape[-1])
    return np.asarray(noise_variance(samples, exponents, costs) * length[:, None])


def invert_triangle(matrix: Array) -> Array:
    """The inverse, with huge entries where the data fix nothing."""
    scale = np.sqrt(energy(matrix.mT))
    scale[scale < 1e-100] = 1e-100
    matrix = matrix / scale[..., None, :]
    index = np.arange(matrix.shape[-1])
    diagonal = matrix[..., index, index]
    matrix[..., index, index] = np.where(abs(diagonal) < EPS, EPS, diagonal)
    inverse = np.linalg.inv(matrix) / scale[..., None]
    return np.where(abs(inverse) < 1e60, inverse, 1e60)


def linearised_errors(fit: LinearFit, variance: Array) -> Errors:
    """Propagate independent noise of ``variance`` (B, C) to the exponents and coefficients."""
    size, width = fit.exponents.shape
    is_real = not np.iscomplexobj(fit.solution)
    deviation = np.sqrt(variance if is_real else variance / 2)[..., None, None]
    derivatives = tangents(fit)
    spread = _parameter_spread(derivatives[:, :, width:], deviation)
    inverse = invert_triangle(fit.triangle.matrix[..., :width, :width])
    # Each column is one independent source of noise: a sample's own, or one that moves the exponents.
    direct = inverse * deviation
    sources = [direct, inverse @ derivatives[:, :, :width] @ spread[:, None]] + (
        [] if is_real else [1j * direct]
    )
    response = as_complex(np.concatenate(sources, axis=-1).mT, fit.exponents)
    direction = np.exp(-1j * np.angle(fit.coefficients))[:, :, None]
    amplitude = np.sqrt(energy((response * direction).real.mT))

    errors = np.sqrt(energy(spread)).reshape(
        size, 1 if is_real else 2, spread.shape[1] // (1 if is_real else 2)
    )
    errors = np.concatenate([np.zeros((*errors.shape[:2], width - errors.shape[2])), errors], axis=2)
    rate, frequency = errors[:, 0], errors[:, -1]
    if is_real:
        partner, index = poles.partners(fit.exponents), np.arange(width)
        frequency = np.where(
            partner == index, 0, np.take_along_axis(rate, np.maximum(partner, index), axis=1)
        )
        rate = np.take_along_axis(rate, np.minimum(partner, index), axis=1)
    return Errors(rate, frequency, amplitude, np.sqrt(energy(response.mT)))


def _parameter_spread(jacobian: Array, deviation: Array) -> Array:
    """A square root of the parameters' covariance."""
    rows = real_rows(jacobian)
    if jacobian.shape[1] == 1:
        return np.asarray(invert_triangle(r_factor(rows)) * deviation[:, 0])
    # Components count alike in the fit, however noisy each turned out to be.
    q, r = np.linalg.qr(rows)
    per_row = np.repeat(deviation[..., 0, 0], jacobian.shape[2], axis=1)
    per_row = np.tile(per_row, 2) if np.iscomplexobj(jacobian) else per_row
    return np.asarray(invert_triangle(r) @ r_factor(q * per_row[..., None]).mT)
