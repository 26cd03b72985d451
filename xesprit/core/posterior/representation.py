"""The posterior's centre as one sum of exponentials: ESPRIT on its curve, which goes on past the data."""

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import as_complex
from xesprit.core.least_squares.projection import project, r_factor
from xesprit.core.least_squares.terms import Terms
from xesprit.core.posterior.average import FAST
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import CURVE, CURVE_STEPS
from xesprit.core.series.samples import Array, Samples, energy

# The columns of the Hankel matrix that are kept: enough for the rank, and so unevenly spaced that nothing aliases.
_SHIFTS = np.arange(36) + np.rint(61 * np.linspace(0, 1, 36) ** 2.5).astype(int)
_HANKEL = np.arange(len(CURVE) - _SHIFTS[-1])[:, None] + _SHIFTS
# The part of the curve past the data to which the coefficients are held.
LATER = slice(CURVE_STEPS + 2, None, 3)


def curve_exponents(samples: Samples, coarse: Coarse, curve: Array, others: Array, most: int) -> Array:
    """At most so many decaying poles for a (B, C, T) ``curve`` that tends to zero, in units of its tolerance.

    Those too fast for the curve's grid come from the ``others``.
    """
    fast = poles.without(others, ~(abs(others) * coarse.span > FAST))
    hankel = curve[..., _HANKEL].transpose(0, 2, 1, 3).reshape(len(curve), len(_HANKEL), -1)
    left, values, _ = np.linalg.svd(hankel, full_matrices=False)
    rank = (values > np.sqrt(len(_HANKEL)) + np.sqrt(hankel.shape[-1])).sum(axis=1)
    rank = np.clip(np.minimum(rank, most - poles.count(fast)), 0, len(_SHIFTS) * 2)
    found = esprit_exponents(left.mT, rank) * CURVE_STEPS
    # The curve decays, so any growth is the truncation's. A real term may alternate only on the samples' own grid.
    found = (
        poles.without(-np.maximum(abs(found.real), 1e-6) + 1j * found.imag, abs(found) > FAST) / coarse.span
    )
    if samples.times is None:
        found = poles.without(found, abs(found.imag) >= np.pi)
    return samples.traceable(poles.arranged(np.hstack([found, fast])))


def held_terms(
    samples: Samples, coarse: Coarse, exponents: Array, later: Array, band: Array, least: Array
) -> Terms:
    """The coefficients that follow the samples and, within its ``band``, the curve at the times `LATER`.

    The samples count as having the noise that these exponents leave, or the (B, C) ``least`` if that is more.
    """
    coefficients = np.zeros((*samples.values.shape[:2], exponents.shape[1]), complex)
    times = coarse.origin + coarse.span * CURVE[LATER]
    for series, present in poles.groups(exponents):
        if not (width := present.shape[1]):
            continue
        part = samples.take(series)
        triangle = project(part, present, slopes=False)
        shape = (len(series), samples.values.shape[1], width)
        noise = np.sqrt(triangle.rest.reshape(shape[:2]) / np.maximum(part.counts - width, 1))
        noise = np.maximum(noise, least[series])[..., None, None]
        waves = (
            vandermonde.terms_at(present, times, samples.span)
            * (abs(present) * coarse.span <= FAST)[..., None]
        )
        waves = vandermonde.real_columns(waves, present) if samples.is_real else waves
        size = np.sqrt(energy(part.values) / np.maximum(part.counts, 1))[..., None, None] + noise
        columns = [
            np.broadcast_to(triangle.matrix, (*shape, width)) / noise,
            waves.mT[:, None] / band[series, ..., None],
            # Terms may cancel each other only as far as the data call for it.
            np.eye(width) / (30 * size),
        ]
        data = [
            triangle.data.mT.reshape(*shape, 1) / noise,
            (later / band)[series, ..., None],
            np.zeros((*shape, 1)),
        ]
        reduced = r_factor(np.block([[left, right] for left, right in zip(columns, data, strict=True)]))
        solution = np.linalg.solve(reduced[..., :width, :width], reduced[..., :width, width:])[..., 0]
        coefficients[series, :, :width] = as_complex(solution, present)
    return Terms(exponents, coefficients, samples.span)
