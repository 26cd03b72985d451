"""The one sum of exponentials that a fit reports.

It is least squares where the posterior bears that out, and otherwise its modes beside a background.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors, limit_error
from xesprit.core.model import HORIZONS, Judgement, Model
from xesprit.core.order.constraints import best_of, without_constant, without_limit
from xesprit.core.order.criterion import (
    FAINT,
    FEW_SAMPLES,
    Candidate,
    assess,
    is_visible,
)
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior.background import Continuation, with_background
from xesprit.core.posterior.posterior import Posterior
from xesprit.core.posterior.summary import Summary
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import ROUND_OFF, Array, Samples, energy
from xesprit.options import Options
from xesprit.status import Status

# Least squares is reported if it lies within this central share of the posterior, or the second if it is all modes.
_BORNE_OUT, _IF_MODES_ALONE = 0.4, 0.85
# A difference does not count below this share of the data's size, nor for modes alone below this one of the noise.
_NEGLIGIBLE, _UNSEEN = 1e-5, 0.5
# Two poles are the same within this share of their line's width.
SAME_POLE = 0.3
# The share of its way to within which a background can follow a tail, long after the data.
_TRACEABLE = 0.03
_LATER = TIMES >= 1.25
_JUDGED = _LATER & (TIMES <= 3)
# A drift keeps this share of its pace from the first of these times to the last.
_STEADY_PACE, _STEADY = 0.45, np.searchsorted(TIMES, [1, 1.5, 2, 3])
_HORIZONS = np.searchsorted(TIMES, HORIZONS)


class _Sum(NamedTuple):
    """A model, with what is known of each of its poles."""

    terms: Terms
    errors: Errors
    resolved: Array


def reported(
    samples: Samples,
    pilot: Pilot,
    free: Candidate,
    asked: list[Candidate],
    posterior: Posterior,
    options: Options,
) -> Model:
    """The posterior has judged the ``free`` model. If the user has ``asked`` for others, one of those is reported."""
    median = posterior.median()
    is_zero = posterior.is_zero(median) & options.fits_limit
    model = best_of(samples, asked, is_zero) if asked else without_limit(samples, free, is_zero, options)
    model = _traceable(samples, without_constant(samples, model) if options.limit == "known" else model)
    found, rows = _judged(model.terms, free.terms, posterior), posterior.rows(model.terms)
    # Where the user has ruled a limit out, the posterior has none, but least squares may still have found a level.
    of_level = limit_error(found.terms, found.errors) if options.limit == "none" else None
    if not asked and samples.values.shape[-1] > FEW_SAMPLES:
        # Leaving out growth may have cost least squares a visible part of the data.
        lost = is_visible(samples, model.cost - 2 * pilot.model.cost)
        strays = ~_is_borne_out(samples, model, found, rows, posterior, median, options)
        if (series := np.flatnonzero(lost | strays)).size:
            later = _continuation(free.terms, posterior, median, is_zero | (not options.fits_limit)).take(
                series
            )
            own = found.terms.updated(np.flatnonzero(lost), pilot.model.terms.take(np.flatnonzero(lost)))
            own = own.only((own.exponents != 0) | ~is_zero[:, None]).take(series)
            modes = poles.resized(found.resolved & ~lost[:, None], own.exponents.shape[1], False)[series]
            part, cost = samples.take(series), pilot.model.cost[series]
            terms = with_background(part, own, modes, later, cost, options.slots)
            # Where no decaying sum can do both, the samples come first.
            excess = energy(terms.residuals(part)).sum(axis=1) - 2 * model.cost[series]
            follows = np.flatnonzero(~is_visible(part, excess))
            found = _extended(found, series[follows], terms.take(follows), modes[follows])
            rows = posterior.rows(found.terms)

    error = posterior.error(rows)
    status = model.status & ~(Status.GROWING_DROPPED.value * (posterior.grows < 0.5))
    status |= Status.DRIFTING.value * _drifts(samples, posterior.summary, median, error)
    of_limit = error[..., -1] if of_level is None else of_level
    # Between two horizons, the sum may stray twice as far from a tight posterior as it does at either.
    band = np.maximum(error, abs(posterior.summary.frame.changes(rows - median)))[..., _HORIZONS]
    forecast = partial(posterior.forecast, rows)
    return Model(found.terms, status, Judgement(found.errors, found.resolved, of_limit, band, forecast))


def _traceable(samples: Samples, model: Candidate) -> Candidate:
    exponents = samples.traceable(model.exponents)
    series = np.flatnonzero((exponents.real > model.exponents.real).any(axis=1))
    return model.updated(series, assess(samples.take(series), exponents[series])) if series.size else model


def _judged(terms: Terms, free: Terms, posterior: Posterior) -> _Sum:
    """Each term has the verdict on the nearest ``free`` one, and its errors with room for the way between them."""
    if terms is free:
        return _Sum(terms, posterior.errors, posterior.resolved)
    width = free.exponents.shape[1] + 1
    others, rows = poles.resized(free.exponents, width), np.arange(len(terms.exponents))[:, None]
    nearest = np.nan_to_num(abs(terms.exponents[..., None] - others[:, None]), nan=np.inf).argmin(axis=-1)

    def theirs(values: Array, unused: float = 0) -> Array:
        return np.asarray(poles.resized(values, width, unused)[rows, ..., nearest].swapaxes(1, -1))

    moved, changed = terms.exponents - theirs(free.exponents), terms.coefficients - theirs(free.coefficients)
    ways = moved.real, moved.imag, abs(terms.coefficients) - abs(theirs(free.coefficients)), abs(changed)
    errors = Errors(*(np.hypot(theirs(own), way) for own, way in zip(posterior.errors, ways, strict=True)))
    is_same = abs(moved) < SAME_POLE * poles.line_widths(terms.exponents, terms.span)
    return _Sum(terms, errors, theirs(posterior.resolved, False) & is_same & (terms.exponents != 0))


def _is_borne_out(
    samples: Samples,
    model: Candidate,
    found: _Sum,
    rows: Array,
    posterior: Posterior,
    median: Array,
    options: Options,
) -> Array:
    """(B,), whether a sum is central to the posterior: in the limit, and on average up to three lengths of the data."""
    frame = posterior.summary.frame
    unit = abs(frame.unit[:, 0])
    modes_alone = (found.resolved | ~(abs(found.terms.exponents) > 0)).all(axis=1)
    noise = np.sqrt(model.cost / energy(samples.weigh(np.ones(samples.values.shape))).sum(axis=1))
    unseen = _NEGLIGIBLE + (_UNSEEN * noise * modes_alone + 100 * ROUND_OFF) / unit
    # Shared components have one model, and their strongest combination speaks for it.
    tension = posterior.tension(rows)[:: frame.depth] * (abs(rows - median)[:: frame.depth] > unseen[:, None])
    worst = np.maximum(tension[:, _JUDGED].mean(axis=1), tension[:, -1] * options.fits_limit)
    # A fit that is told its limit is made for a spectrum or an integral. Those add up what a few terms miss of a tail.
    return np.asarray(worst <= np.where(modes_alone, _IF_MODES_ALONE, _BORNE_OUT * options.fits_limit))


def _continuation(free: Terms, posterior: Posterior, median: Array, has_no_limit: Array) -> Continuation:
    """The posterior's median after the data. Combinations of components that it has not seen go on as they were."""
    times, frame = free.span * TIMES, posterior.summary.frame
    values = free.at(times, posterior.is_real)
    values += frame.changes(median - frame.rows(values))
    errors = np.sqrt(energy(posterior.error(median).mT) / values.shape[1])
    # A few exponentials cannot follow an exact tail any more closely, and would leave the samples to try.
    way = np.sqrt(energy((values - values[..., _STEADY[:1]]).mT) / values.shape[1])
    errors[:, :-1] = np.maximum(errors, _TRACEABLE * way * (1 - 1 / np.maximum(TIMES, 1)) ** 3)[:, :-1]
    errors[has_no_limit, -1] = np.inf
    return Continuation(times[_LATER], values[..., _LATER], errors[:, _LATER])


def _extended(found: _Sum, series: Array, terms: Terms, modes: Array) -> _Sum:
    """With these series' sums replaced. A background's terms mean nothing alone, so their errors are their size."""
    terms = found.terms.updated(series, terms)
    resolved = poles.resized(found.resolved, terms.exponents.shape[1], False)
    resolved[series] = poles.resized(modes, resolved.shape[1], False)
    background = np.isin(np.arange(len(resolved)), series)[:, None] & ~resolved
    modulus, sizes = abs(terms.exponents), abs(terms.coefficients)
    whole = modulus, modulus * (terms.exponents.imag != 0), sizes, np.sqrt(2) * sizes
    own = (poles.resized(each, background.shape[1], 0) for each in found.errors)
    places = background, background, background[:, None], background[:, None]
    return _Sum(terms, Errors(*map(np.where, places, whole, own)), resolved)


def _drifts(samples: Samples, summary: Summary, median: Array, error: Array) -> Array:
    """(B,), whether a curve moves on, at a pace that hardly slows, and for an unknown way."""
    frame = summary.frame
    steps = np.diff([frame.changes(rows[:, _STEADY]) for rows in (median, summary.continuations.model)])
    pace, fitted_pace = ((steps / steps[..., :1]).real / np.diff(TIMES[_STEADY]) / 2).min(axis=-1)
    size, fitted_size = abs(steps[..., 0])
    # The median of a faint drift slows down, since it is an average with curves that stop.
    is_steady = (size > error[..., _STEADY[0]]) & (pace > _STEADY_PACE * np.cbrt(size / error[..., -1]))
    # Data that are little but a straight line show no slowing at all, whatever the prior expects of them.
    is_straight = (fitted_pace > _STEADY_PACE) & (fitted_size > abs(frame.unit[:, :1]) / 4)
    is_steady |= is_straight & (size > fitted_size / 4)
    return np.asarray(
        (is_steady & (size > FAINT * samples.largest / 2) & (error[..., -1] > size)).any(axis=1)
    )
