"""Points inside the first step, where a fast term could stray without any sample showing it."""

from dataclasses import replace

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.order import RankRule
from xesprit.core.esprit.subspace import signal_subspace
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.vandermonde import terms_at
from xesprit.core.series.samples import EPS, Array, Samples

# A levelled error peaks between these times.
_TIMES = np.array([0.2, 0.45])
# The error allowed there, in units of that at the samples. Less would cost terms.
_SLACK = 3
# The samples that the values there are interpolated from.
_HEAD = 64


def with_first_step(samples: Samples, max_error: float) -> Samples:
    """The samples with interpolated points in their first step, which count as far as they can be trusted."""
    if not samples.is_complete or samples.span < _HEAD:
        return samples
    head = samples.between(0, _HEAD)
    hankel = Hankel(head.values, hankel_rows(_HEAD + 1, head.values.shape[1], 0.5))
    subspace = signal_subspace(hankel, RankRule(hankel, hankel.rows - 1, floor=np.full(len(head), 4 * EPS)))
    values, coarser = (
        _interpolated(head, esprit_exponents(subspace.left, np.maximum(subspace.rank - fewer, 0)))
        for fewer in (0, 1)
    )
    doubt = abs(values - coarser).max(axis=1, keepdims=True)
    weights = np.ones((len(samples), 1, samples.span + 1))
    places = [1] * len(_TIMES)
    return replace(
        samples,
        values=np.insert(samples.values, places, values, axis=-1),
        weights=np.insert(weights, places, max_error / (_SLACK * max_error + doubt), axis=-1),
        times=np.insert(samples.positions, places, _TIMES),
    )


def _interpolated(samples: Samples, exponents: Array) -> Array:
    values = np.zeros((*samples.values.shape[:2], len(_TIMES)), complex)
    for series, present in poles.groups(exponents):
        coefficients = fit_coefficients(samples.take(series), present, slopes=False).coefficients
        values[series] = coefficients @ terms_at(present, _TIMES, samples.span)
    return values.real if samples.is_real else values
