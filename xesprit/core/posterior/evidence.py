"""The evidence and the posterior of ``data = limit + continuum + white noise``, in closed form.

Any lines have been integrated out beforehand. In the basis of the continuum's singular vectors the samples ``y_e``
are independent, with the variance ``noise (1 + ratio s_e**2)`` about ``limit one_e``. The noise is fitted, and the
``ratio`` of the continuum's variance to it is summed over.

C. E. Rasmussen and C. K. I. Williams, Gaussian Processes for Machine Learning (2006), sections 2.1 and 2.7.
"""

import math
from typing import NamedTuple

import numpy as np

from xesprit.core.compilation import compiled, kernel, packed, square, vectorised
from xesprit.core.posterior import hypotheses
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES, Continua
from xesprit.core.posterior.hypotheses import SIZE_SLOPE, SIZE_SPREAD
from xesprit.core.samples import Array

_RATIOS = 10 ** np.arange(-2, 16, 0.75)


class Design(NamedTuple):
    """``J`` problems a series, reduced to ``E`` equations and diagonalised for each of ``K`` continua."""

    rotation: Array
    """(S or 1, J, K, E, E), to the basis of the singular vectors."""
    one: Array
    """(S or 1, J, K, E), the limit's column in that basis."""
    singular: Array
    """(S or 1, J, K, E)"""
    right: Array
    """(S or 1, J, K, R, R), from the basis functions to the singular vectors."""

    @classmethod
    def of(cls, triangle: Array, continua: Continua) -> "Design":
        """From the columns of the limit and the continua's common basis."""
        count, _, width = continua.mixing.shape
        batch, equations = (*triangle.shape[:2], count), triangle.shape[2]
        left = np.empty((*batch, equations, equations), triangle.dtype)
        singular = np.zeros((*batch, equations))
        right = np.zeros((*batch, width, width), triangle.dtype)
        for k, rank in enumerate(continua.ranks):
            columns = triangle[..., 1:] @ continua.mixing[k, :, :rank]
            found = np.linalg.svd(columns) if rank else (np.eye(equations), 0, 0)
            left[:, :, k], singular[:, :, k, :rank], right[:, :, k, :rank, :rank] = found
        rotation = left.mT.conj()
        return cls(rotation, (rotation @ triangle[:, :, None, :, :1])[..., 0], singular, right.conj())


class Remainder(NamedTuple):
    """What integrating out the lines leaves of them."""

    response: Array
    """(S, J, 1 + D + 1, L), how far they follow the limit, the common basis and the data."""
    variance: Array
    """(S, J, L), in units of the noise's."""
    volume: Array
    """(S, J), the logarithm of the ratio of their prior and posterior volumes."""


class Conditioned(NamedTuple):
    """Over (S, J, K, limits)."""

    evidence: Array
    mean: Array
    """(..., L)"""
    variance: Array
    """(..., L)"""


class _Priors(NamedTuple):
    centres: Array
    """(S, limits), of the limit."""
    variances: Array
    sizes: Array
    """(S, K), the likeliest of each continuum."""
    floors: Array
    """(S, J), the least noise."""
    freedom: Array
    """(S,), the samples that the limit leaves."""
    parts: int
    ratios: Array


def condition(
    coarse: Coarse, continua: Continua, design: Design, data: Array, floors: Array, lines: Remainder
) -> Conditioned:
    """The hypotheses given the (S, J, E) ``data``, whose noise is no less than the (S, J) ``floors``."""
    sizes = continua.sizes * coarse.late[:, None] ** continua.lateness
    freedom = np.maximum(coarse.samples.counts[:, 0] - 1.0, 1)
    priors = _Priors(*coarse.limit_priors, sizes, floors, freedom, coarse.samples.parts, _RATIOS)
    # Each singular vector at the queries, less what the lines take of it.
    waves = design.right @ (continua.queries - continua.mixing.mT @ lines.response[:, :, None, 1:-1])
    y = (design.rotation @ data[:, :, None, :, None])[..., 0]
    shape = (*y.shape[:3], len(hypotheses.LIMITS), len(QUERIES))
    found = Conditioned(np.empty(shape[:-1]), np.empty(shape, y.dtype), np.empty(shape))
    _condition(y, packed(design.one, y.dtype), design.singular, waves, continua.unseen, lines, priors, found)
    return found


@kernel
def _condition(
    y: Array, ones: Array, singulars: Array, waves: Array, unseen: Array, lines: Remainder, priors: _Priors,
    found: Conditioned,
) -> None:  # fmt: skip
    ratios, half = priors.ratios, priors.parts / 2
    passed, moments = np.empty((len(ratios), y.shape[3])), np.empty((3, len(ratios)))
    odds, errors, noises = moments[0], moments[1], moments[2]
    free, limits = np.empty(len(ratios), y.dtype), np.empty(len(ratios), y.dtype)
    shares = np.empty(len(ratios))
    for s, j, k in np.ndindex(y.shape[:3]):
        one, singular = ones[s % len(ones), j, k], singulars[s % len(ones), j, k]
        for i in range(len(ratios)):
            free[i], precision, misfit, volume = _fit_limit(y[s, j, k], one, singular, ratios[i], passed[i])
            noises[i] = max(misfit / priors.freedom[s], priors.floors[s, j] ** 2)
            errors[i] = noises[i] / precision
            odds[i] = -half * (priors.freedom[s] * math.log(noises[i]) + misfit / noises[i])
            odds[i] -= half * (volume + lines.volume[s, j])
            odds[i] += _size_odds(ratios[i] * noises[i], float(priors.sizes[s, k]), len(ratios))
        for h in range(priors.centres.shape[1]):
            found.evidence[s, j, k, h], limit, error = _under_prior(
                odds, free, errors, priors.centres[s, h], priors.variances[s, h], half, shares, limits
            )
            mean, variance = found.mean[s, j, k, h], found.variance[s, j, k, h]
            noise = size = 0.0
            for i, ratio in enumerate(ratios):
                noise += shares[i] * noises[i]
                size += shares[i] * noises[i] * ratio
            # How far the prediction follows the limit.
            lever = np.empty(len(mean), y.dtype)
            for q in range(len(mean)):
                lever[q] = 1 - lines.response[s, j, 0, q]
                mean[q] = lines.response[s, j, -1, q] + lever[q] * limit
                variance[q] = size * unseen[k, q] + noise * lines.variance[s, j, q]
            for e in range(waves.shape[3]):
                if singular[e] == 0:
                    break
                gain, spread, weight = 0.0, 0.0, 0 * limit
                for i, ratio in enumerate(ratios):
                    share = shares[i] * ratio * passed[i, e]
                    gain, spread = gain + share, spread + share * noises[i]
                    weight += share * (y[s, j, k, e] - limits[i] * one[e])
                wave = waves[s, j, k, e]
                for q in range(len(mean)):
                    mean[q] += weight * singular[e] * wave[q]
                    lever[q] -= gain * singular[e] * one[e] * wave[q]
                    variance[q] += spread * square(wave[q])
            for q in range(len(mean)):
                variance[q] += square(lever[q]) * error


@vectorised
def _fit_limit(
    y: Array, one: Array, singular: Array, ratio: float, passed: Array
) -> tuple[complex, float, float, float]:
    """Generalised least squares: the limit, its precision, the misfit, and the log determinant of both.

    Fills in the share of each singular vector that the continuum has ``passed`` to the noise.
    """
    precision, overlap, misfit, volume = 1e-200, 0 * y[0], 0.0, 1.0
    for e in range(len(y)):
        passed[e] = 1 / (1 + ratio * singular[e] ** 2)
        precision += passed[e] * square(one[e])
        overlap += passed[e] * one[e].conjugate() * y[e]
        # The product of the roots stays far from underflow.
        volume *= math.sqrt(passed[e])
    limit = overlap * (1 / precision)
    for e in range(len(y)):
        misfit += passed[e] * square(y[e] - limit * one[e])
    return limit, precision, misfit, math.log(precision) - 2 * math.log(volume)


@compiled
def _size_odds(variance: float, likeliest: float, count: int) -> float:
    """The log odds of a continuum of this ``variance``. Without one, the ``count`` ratios share their odds."""
    if likeliest == 0:
        return -math.log(count)
    size = math.log(variance / likeliest**2) / 2
    return SIZE_SLOPE * size if size < 0 else -((size / SIZE_SPREAD) ** 2) / 2


@compiled
def _under_prior(
    odds: Array, free: Array, errors: Array, centre: complex, prior: float, half: float, shares: Array,
    limits: Array,
) -> tuple[float, complex, float]:  # fmt: skip
    """The log evidence, and the limit's mean and variance, under a normal prior on it.

    At each ratio the limit would be ``free``, with the variance ``errors``. Fills in ``shares`` and ``limits``.
    """
    best, total, limit, variance = -np.inf, 0.0, 0 * centre, 0.0
    for i in range(len(odds)):
        both, offset = prior + errors[i], free[i] - centre
        shares[i] = odds[i] - half * (math.log(both) + square(offset) / both)
        limits[i], best = centre + offset * (prior / both), max(best, shares[i])
    for i in range(len(odds)):
        shares[i] = 0 if shares[i] < best - 200 else math.exp(shares[i] - best)
        total += shares[i]
    for i in range(len(odds)):
        shares[i] /= total
        limit += shares[i] * limits[i]
    for i in range(len(odds)):
        variance += shares[i] * (square(limits[i] - limit) + errors[i] * prior / (prior + errors[i]))
    return best + math.log(total), limit, variance
