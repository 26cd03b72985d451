"""The paper's postprocessing: what happens to the exponents before the coefficients are solved for."""

import numpy as np

from xesprit.core import poles
from xesprit.core.samples import EPS, Array, Samples
from xesprit.options import Keep, Options
from xesprit.status import Status


class KeepError(Exception):
    """The user's ``keep`` failed on one series' exponents."""


def round_off(samples: Samples, condition: Array | float = 1.0) -> Array:
    """(B,), how far round-off moves an exponent, given the ratio of the largest singular value to the least."""
    span = max(samples.span, 1)
    amplified = np.minimum(EPS * np.broadcast_to(condition, len(samples)), 1e-6 / span)
    return np.asarray(np.maximum(amplified, max(1e-12, 10 * samples.precision / span)))


def clear_round_off(exponents: Array, tolerance: Array) -> Array:
    """Make undamped poles and constants exact where only round-off says otherwise."""
    exponents = np.where(abs(exponents.real) <= tolerance[:, None], 1j * exponents.imag, exponents)
    return poles.arranged(np.where(abs(exponents) <= tolerance[:, None], 0, exponents))


def barely_grows(exponents: Array, span: int) -> Array:
    """Oscillations that grow so little over the data that an undamped one is far closer to them than none."""
    growth = exponents.real * span
    return np.asarray((growth > 0) & (growth < np.minimum(abs(exponents.imag) * span / np.pi, 1)))


def snap_smallest(exponents: Array, is_real: bool) -> Array:
    """Set the exponent of least modulus, and for real data its conjugate, to zero."""
    modulus = np.where(np.isnan(exponents), np.inf, abs(exponents))
    smallest = modulus == modulus.min(axis=1, keepdims=True, initial=np.inf)
    if not is_real:
        smallest &= smallest.cumsum(axis=1) == 1
    return poles.with_constant(np.where(smallest, poles.UNUSED, exponents))


def refused(keep: Keep, exponents: Array) -> Array:
    try:
        return np.broadcast_to(np.logical_not(keep(exponents)), exponents.shape)
    except Exception as error:
        raise KeepError from error


def rejected_by(keep: Keep, samples: Samples, exponents: Array) -> Array:
    """The poles that the user's filter refuses. For real data a pair goes if either half does."""
    rejected = np.zeros(exponents.shape, bool)
    for series, (row, used) in enumerate(zip(exponents, poles.count(exponents), strict=True)):
        if used:
            rejected[series, :used] = refused(keep, row[:used] / samples.step[series])
    if samples.is_real:
        rejected |= np.take_along_axis(rejected, poles.partners(exponents, True), axis=1)
    return rejected


def postprocess(samples: Samples, exponents: Array, options: Options) -> tuple[Array, Array]:
    """Apply ``growing``, ``keep`` and ``limit`` in that order; returns the exponents and status flags."""
    status = np.zeros(len(exponents), int)
    if options.growing == "drop":
        growing = exponents.real > 0
        status[growing.any(axis=1)] = Status.GROWING_DROPPED
        exponents = poles.without(exponents, growing)
    if options.keep is not None:
        exponents = poles.without(exponents, rejected_by(options.keep, samples, exponents))
    if options.limit == "snap":
        exponents = snap_smallest(exponents, samples.is_real)
    elif options.limit == "add":
        exponents = poles.with_constant(exponents)
    return exponents, status
