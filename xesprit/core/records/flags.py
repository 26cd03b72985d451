"""What a finished fit has to report about itself."""

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors
from xesprit.core.model import Judgement
from xesprit.core.order.criterion import FAINT, FEW_SAMPLES, is_visible, size, variation
from xesprit.core.samples import Array, Samples, energy
from xesprit.status import Status

# Terms this many times larger than the data only fit them by cancelling each other.
_CANCELLATION = 100


def _range(samples: Samples) -> Array:
    """(B, C), the larger of the ranges of the real and the imaginary part."""
    values = (
        samples.values if samples.weights is None else np.where(samples.weights > 0, samples.values, np.nan)
    )
    parts = [values] if samples.is_real else [values.real, np.where(np.isnan(values), np.nan, values.imag)]
    return np.asarray(
        np.max([np.fmax.reduce(part, axis=-1) - np.fmin.reduce(part, axis=-1) for part in parts], axis=0)
    )


def _limit_error(samples: Samples, terms: Terms, errors: Errors) -> Array:
    """(B, C): the constant's linearised error, and any term that the data cannot tell from a constant."""
    is_constant, modulus = terms.exponents == 0, abs(terms.exponents)
    too_slow = (
        ~is_constant & (modulus < 2 * np.hypot(errors.rate, errors.frequency)) & (modulus * samples.span < 1)
    )
    own = terms.of_constant(errors.coefficient)
    return np.asarray(np.hypot(own, abs((terms.coefficients * too_slow[:, None]).sum(axis=-1))))


def diagnose(
    samples: Samples, model: Terms, judgement: Judgement, residuals: Array, status: Array
) -> tuple[Array, Array]:
    """The method's ``status`` with further flags, and the limit's error, widened where the signal has no limit.

    Unless the method has judged that error itself, it is also widened where the model misses the data.
    """
    (exponents, coefficients, _), errors = model, judgement.errors
    judged = judgement.limit_error is not None
    error = _limit_error(samples, model, errors) if judgement.limit_error is None else judgement.limit_error
    largest, varies = size(samples), variation(samples)
    growing = poles.grows(exponents)
    lasting = (-exponents.real <= 2 * errors.rate) & (-exponents.real * samples.span < 0.1)
    misfit = energy(residuals)
    visible = is_visible(samples, misfit.sum(axis=1))
    above_floor = misfit.sum(axis=1) > 2 * samples.floor**2 * samples.total
    unexplained = (samples.total <= FEW_SAMPLES) & (misfit.sum(axis=1) > varies.sum(axis=1) / 2)
    poor = visible & above_floor & (_has_structure(samples, residuals) | unexplained)
    terms = abs(coefficients) * vandermonde.norms(np.nan_to_num(exponents), samples.span)[:, None]
    typical = np.sqrt(energy(samples.values) / np.maximum(samples.counts, 1))

    # A model that grows has no limit, and one that misses the data cannot claim more than it achieves there.
    dropped = status & Status.GROWING_DROPPED > 0
    missed = abs(residuals).max(axis=-1) * (poor * np.where(dropped, 1, 0 if judged else 0.5))[:, None]
    error = np.maximum(
        error,
        np.where(
            (growing | poor & unexplained)[:, None], largest + growing[:, None] * abs(model.constant), missed
        ),
    )
    uncertain = error > np.maximum(_range(samples) / 4, largest / 20) + 2 * samples.floor[:, None]
    lasting &= (exponents.real == 0) | (
        terms > np.maximum(FAINT * largest, judged * error / 4)[..., None]
    ).any(axis=1)
    # A slow decay that does not oscillate is a drift, which the posterior has judged.
    lasting &= ~(judged & (exponents.real != 0) & (abs(exponents) * samples.span < 1))
    # Room for more poles matters only if there is something left for them to fit.
    status = status & ~(Status.MAX_POLES_REACHED.value * (judged & (misfit <= FAINT**2 * varies).all(axis=1)))
    flags = {
        Status.GROWING_KEPT: growing,
        Status.UNDAMPED: (lasting & (exponents.real <= 0) & (exponents != 0)).any(axis=1),
        Status.POOR_FIT: poor,
        Status.AMPLITUDES_CANCEL: terms.max(axis=(1, 2), initial=0) > _CANCELLATION * typical.max(axis=1),
        Status.LIMIT_UNCERTAIN: (uncertain & (samples.counts > 0)).any(axis=1),
    }
    if samples.is_real and poor.any():
        too_few = poles.count(exponents) - poles.has_constant(exponents) <= 1
        flags[Status.OSCILLATION_NEEDS_TWO_POLES] = poor & too_few & _oscillates(residuals)
    return status | np.sum([int(flag) * raised for flag, raised in flags.items()], axis=0), error


def _has_structure(samples: Samples, residuals: Array) -> Array:
    """Whether the residual repeats itself one or two samples on; any oscillation does one or the other."""
    total = np.maximum(energy(residuals).sum(axis=1), 1e-300)
    lagged = [abs(np.vecdot(residuals[..., :-lag], residuals[..., lag:]).sum(axis=1)) for lag in (1, 2)]
    return np.asarray(np.maximum(*lagged) / total > np.clip(4 / np.sqrt(samples.total), 0.4, 0.7))


def _oscillates(residuals: Array) -> Array:
    return np.asarray((np.diff(np.signbit(residuals), axis=-1).sum(axis=-1) >= 2).any(axis=1))
