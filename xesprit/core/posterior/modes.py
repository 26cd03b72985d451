"""Which poles of a least-squares model belong to the signal, and how far the background could move them.

A mode is sharp, stands apart from the other poles, and stays where it is when the order changes. The log odds of
that, and the log of the factor on its linearised errors, are quadratic forms in a few statistics of the pole.
`make priors` fits them to simulated curves whose modes are known.
"""

import math

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import clipped, kernel, square
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors, is_sharp
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior import odds
from xesprit.core.posterior.hypotheses import SLOW
from xesprit.core.samples import Array, Samples

# A false mode does more harm than a true one that is left in the background, so a mode needs the first log odds.
# In loud noise, overlapping poles look the same for a finite sum and for a continuum, and need the second.
_LEAST_ODDS, _IF_AMBIGUOUS = 0.5, 1.2
_NAMES = (
    "always", "error", "blur", "shift", "nearest", "neighbours", "faster neighbours", "stronger neighbours",
    "oscillating neighbours", "oscillation", "strength", "lifetimes", "slow", "terms", "smooth noise",
)  # fmt: skip
_STATISTICS = np.dtype([(name, float) for name in _NAMES])


def judge_poles(
    samples: Samples, terms: Terms, errors: Errors, pilot: Pilot, of_series: dict[str, Array]
) -> tuple[Array, Array]:
    """(B, P), whether each pole is a mode, and the factor on its errors."""
    statistics = pole_statistics(samples, terms, errors, pilot)
    statistics |= {name: values[:, None] * statistics["always"] for name, values in of_series.items()}
    values = np.array([*statistics.values()]).transpose(1, 2, 0).copy()
    forms = (odds.matrix(table, (*statistics,), (*statistics,)) for table in ("mode", "mode width"))
    logit, width = (np.vecdot(values, values @ form.T) for form in forms)
    # Several poles that close to zero stand for a polynomial.
    slow = is_slow(terms.exponents, samples.span)
    is_polynomial = slow & (slow.sum(axis=1) > 1)[:, None]
    possible = is_sharp(terms.exponents, errors, samples.span, share=1) & ~is_polynomial
    ambiguity = np.minimum(statistics["loud noise"], 1) * np.minimum(2 * statistics["neighbours"], 1)
    needed = _LEAST_ODDS + (_IF_AMBIGUOUS - _LEAST_ODDS) * ambiguity
    return possible & (logit > needed), np.exp(np.maximum(width, 0))


def is_slow(exponents: Array, span: int) -> Array:
    """(B, P), the poles other than the constant that barely move over the data."""
    return np.asarray((exponents != 0) & (abs(exponents) * span < SLOW))


def steadied(exponents: Array, errors: Errors, pilot: Pilot, span: int) -> Errors:
    """Among crowded poles first order means little. There a pole's error is at most set by its move with the order."""
    bound = 10 * poles.nearest_distance(exponents, pilot.rivals) + 0.01 * poles.line_widths(exponents, span)
    factor = np.fmin(bound / np.hypot(errors.rate, errors.frequency), 1)
    return errors.scaled(np.where(pilot.crowded[:, None] & (abs(exponents) > 0), factor, 1))


def series_statistics(statistics: dict[str, Array], plain: Array) -> dict[str, Array]:
    """What counts for each pole of a series: the probability of ``plain`` least squares, and three statistics."""
    names = "continuum deficit", "loud noise", "known limit"
    return {"plain": plain} | {name: statistics[name] for name in names}


def pole_statistics(samples: Samples, terms: Terms, errors: Errors, pilot: Pilot) -> dict[str, Array]:
    """(B, P) numbers near 1 in size."""
    exponents, found = poles.mirrored(terms.exponents), np.zeros(terms.exponents.shape, _STATISTICS)
    error, shift = np.hypot(errors.rate, errors.frequency), poles.nearest_distance(exponents, pilot.rivals)
    _describe(exponents, terms.sizes, error, shift, pilot.model.colour, samples.span, found)
    values = found.view(float)
    values[~np.isfinite(values)] = 0
    return odds.by_name(found)


@kernel
def _describe(
    exponents: Array, sizes: Array, errors: Array, shifts: Array, colour: Array, span: int, found: Array
) -> None:
    for b, p in np.ndindex(exponents.shape):
        pole, size, own = complex(exponents[b, p]), float(sizes[b, p]), found[b, p]
        if not abs(pole) > 0:
            continue
        width, terms, strongest = max(-pole.real, 1 / span), 1, size
        error, shift = float(errors[b, p]) / width, float(shifts[b, p]) / width
        nearest = neighbours = faster = stronger = oscillating = 0.0
        for q, other in enumerate(exponents[b]):
            if q != p and abs(other) > 0:
                other_width = max(-float(other.real), 1 / span)
                # The overlap of two terms as functions: 1 for the same, and 0 for orthogonal ones.
                gap = pole - other
                overlap = max(1 - square(gap) / (gap.imag**2 + (width + other_width) ** 2), 0.0)
                terms, strongest, nearest = terms + 1, max(strongest, sizes[b, q]), max(nearest, overlap)
                neighbours += overlap
                faster += overlap * (other_width > width)
                stronger += overlap * sizes[b, q]
                oscillating += overlap * (pole.imag * other.imag > 0)
        own["always"] = 1
        own["error"] = math.log10(clipped(error, 1e-7, 3.0)) / 2 + 1
        own["blur"] = clipped(math.log10(error) + 1.5, 0.0, 2.0)
        own["shift"] = math.log10(clipped(shift, 1e-5, 1.0)) / 2
        own["nearest"] = math.log10(max(nearest, 0.01)) + 0.5
        own["neighbours"] = min(neighbours, 3.0)
        own["faster neighbours"] = min(faster, 3.0)
        own["stronger neighbours"] = math.log10(clipped(stronger / size, 1e-3, 3.0)) / 2
        own["oscillating neighbours"] = min(oscillating, 2.0)
        own["oscillation"] = min(2 * abs(pole.imag) / width, 1.0)
        own["strength"] = math.log10(clipped(size / strongest, 1e-8, 1.0)) / 2
        own["lifetimes"] = math.log(min(width * span, 100.0) / 4) / 2
        own["slow"] = math.log(3 / clipped(abs(pole) * span, 0.3, 3.0))
        own["terms"] = math.log(min(terms / 4, 6.0))
        own["smooth noise"] = colour[b]
