"""Which poles of a least-squares model belong to the signal, and how far the background could move them.

A mode is sharp, stands apart from the other poles, and stays where it is when the order changes. The log odds of
that, and the log of the factor on its linearised errors, are quadratic forms in a few statistics of the pole.
`make priors` fits them to simulated curves whose modes are known.
"""

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors, is_sharp
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior import odds
from xesprit.core.posterior.hypotheses import SLOW
from xesprit.core.samples import Array, Samples

# A false mode does more harm than a true one that is left in the background, so a mode needs the first log odds.
# In loud noise, overlapping poles look the same for a finite sum and for a continuum, and need the second.
_LEAST_ODDS, _IF_AMBIGUOUS = 0.5, 1.2


def judge_poles(
    samples: Samples, terms: Terms, errors: Errors, pilot: Pilot, of_series: dict[str, Array]
) -> tuple[Array, Array]:
    """(B, P), whether each pole is a mode, and the factor on its errors."""
    statistics = pole_statistics(samples, terms, errors, pilot)
    statistics |= {name: values[:, None] * statistics["always"] for name, values in of_series.items()}
    values = np.array([*statistics.values()]).transpose(1, 2, 0).copy()
    logit, width = (
        np.vecdot(values, values @ odds.matrix(table, (*statistics,), (*statistics,)).T)
        for table in ("mode", "mode width")
    )
    # Several poles that close to zero stand for a polynomial.
    slow = is_slow(terms.exponents, samples.span)
    possible = is_sharp(terms.exponents, errors, samples.span, share=1) & ~(
        slow & (slow.sum(axis=1) > 1)[:, None]
    )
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
    return {"plain": plain} | {
        name: statistics[name] for name in ("continuum deficit", "loud noise", "known limit")
    }


def pole_statistics(samples: Samples, terms: Terms, errors: Errors, pilot: Pilot) -> dict[str, Array]:
    """(B, P) numbers near 1 in size."""
    moving = abs(terms.exponents) > 0
    exponents = np.where(moving, poles.mirrored(terms.exponents), poles.UNUSED)
    width = poles.line_widths(exponents, samples.span)
    error = np.hypot(errors.rate, errors.frequency) / width
    weights = np.where(moving, terms.sizes, np.nan)
    strength = weights / np.fmax.reduce(weights, axis=1, keepdims=True, initial=0)
    # The distance of two terms as functions: 0 for the same, and 1 for orthogonal ones.
    gaps = exponents[..., None] - exponents[:, None]
    apart = abs(gaps) / np.hypot(gaps.imag, width[..., None] + width[:, None])
    overlaps = np.where(np.eye(exponents.shape[1]), 0, np.fmax(1 - apart**2, 0))
    quality = abs(exponents.imag) / width
    same_side = exponents.imag[..., None] * exponents.imag[:, None] > 0
    found = {
        "always": 1.0,
        "error": np.log10(np.clip(error, 1e-7, 3)) / 2 + 1,
        "blur": np.clip(np.log10(error) + 1.5, 0, 2),
        "shift": np.log10(np.clip(poles.nearest_distance(exponents, pilot.rivals) / width, 1e-5, 1)) / 2,
        "nearest": np.log10(np.maximum(overlaps.max(axis=-1, initial=0), 0.01)) + 0.5,
        "neighbours": np.minimum(overlaps.sum(axis=-1), 3),
        "faster neighbours": np.minimum((overlaps * (width[..., None] < width[:, None])).sum(axis=-1), 3),
        "stronger neighbours": np.log10(
            np.clip(np.nansum(overlaps * strength[:, None], axis=-1) / strength, 1e-3, 3)
        )
        / 2,
        "oscillating neighbours": np.minimum((overlaps * same_side).sum(axis=-1), 2),
        "oscillation": np.minimum(2 * quality, 1),
        "strength": np.log10(np.clip(strength, 1e-8, 1)) / 2,
        "lifetimes": np.log(np.minimum(width * samples.span, 100) / 4) / 2,
        "slow": np.maximum(np.log(3 / np.maximum(abs(exponents) * samples.span, 0.3)), 0),
        "terms": np.log(np.clip(moving.sum(axis=1, keepdims=True), 1, 24) / 4),
        "smooth noise": pilot.model.colour[:, None],
    }
    values = np.empty((len(found), *moving.shape))
    for place, value in enumerate(found.values()):
        values[place] = value
    return dict(zip(found, np.where(moving & np.isfinite(values), values, 0), strict=True))
