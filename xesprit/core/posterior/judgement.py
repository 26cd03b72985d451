"""The one sum of exponentials that a fit reports, and its errors.

It is the least-squares model if the posterior bears that out, and otherwise that model's modes beside a background.
"""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors, errors_and_band, is_sharp
from xesprit.core.model import HORIZONS, Judgement, Model
from xesprit.core.order.constraints import best_of, free_order, polish, without_constant
from xesprit.core.order.criterion import (
    FAINT,
    FEW_SAMPLES,
    Candidate,
    assess,
    is_visible,
    score,
    variance_of,
)
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior.average import Ensemble, Posterior, growth_evidence
from xesprit.core.posterior.background import Continuation, with_background
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES
from xesprit.core.posterior.hypotheses import AMPLITUDE, LEAST_NOISE, SLOW
from xesprit.core.posterior.modes import is_slow, judge_poles, series_statistics, steadied
from xesprit.core.samples import EPS, Array, Samples, energy
from xesprit.options import Options
from xesprit.status import Status

# Least squares is reported if it stays within so many errors of the posterior's centre, and so many more times its
# own probability. Far later, a line's first-order change in its pole means nothing, so those times are not judged.
_TOLERATED, _TOLERATED_IF_LIKELY = 0.4, 2.5
_JUDGED = (QUERIES <= 3) | np.isinf(QUERIES)
# An error counts as room to differ from that centre only up to such a share of the range.
_WIDE = 0.06
# A difference below this share of the noise in one sample is always tolerated, and so is one below this share of
# the range, which is a solver's error.
_UNSEEN, _NEGLIGIBLE = 0.8, 1e-5
# From this probability of a limit of zero, a constant has to earn its place.
_ZERO_IS_PLAUSIBLE = 0.35
# A term of so many times the data's size is cancelled by others.
_CANCELLED = 10
# Growth is believed if it has these log odds over every hypothesis that decays.
_GROWTH_ODDS = 1.5
# In noise, one decay of a smaller modulus per length of the data cannot be told from the start of a long tail.
_UNFINISHED = 1.6
# It leaves the limit open if that has an error of this share of its motion.
_OPEN = 0.1
# Over these relative errors of a plain decay's rate, noise comes to hide a tail of so many errors of the constant.
_HIDING, _HIDDEN = (1e-3, 1e-2), 4.5
# The times, as shares of the data, at which a drift is compared with the rest of the background.
_SECOND_HALF = np.linspace(0.5, 1, 8)
# Terms that are no modes leave out what the noise hides. With this factor their band holds about 95% of a continuum.
_TRUNCATION = 1.3
# Between the end of the data and the first query, the posterior's error sets in as the square of the time.
_NEXT_QUERY, _IS_QUERY = np.searchsorted(QUERIES, HORIZONS), np.isin(HORIZONS, QUERIES)
# A tail that is still possible after the data was larger within them.
_EARLIER = np.maximum(QUERIES[0] / np.maximum(HORIZONS, 0.1), 1) ** 2
_ONSET = np.clip((HORIZONS - 1) / (QUERIES[0] - 1), 0, 1) ** 2


class _Reported(NamedTuple):
    """A model, with what is known of each of its poles."""

    terms: Terms
    errors: Errors
    resolved: Array

    def alike_in_pairs(self) -> "_Reported":
        """A pole at the Nyquist frequency is nearer to one half of a pair, but both halves need one verdict."""
        first = np.minimum(poles.partners(self.terms.exponents, True), np.arange(self.resolved.shape[1]))
        where = np.arange(len(first))[:, None], ..., first
        resolved, *errors = (part[where].swapaxes(1, -1) for part in (self.resolved, *self.errors))
        return _Reported(self.terms, Errors(*errors), resolved)


def judged_model(
    samples: Samples,
    pilot: Pilot,
    ordered: list[Candidate],
    stated: Array,
    ensemble: Ensemble,
    posterior: Posterior,
    options: Options,
) -> Model:
    """``ordered`` holds the models of an order that the user gave, if any, which the ``stated`` series have adopted."""
    coarse = ensemble.coarse
    if ordered:
        model = _of_given_order(samples, ordered, coarse, posterior)
    else:
        model = _of_free_order(samples, pilot, ensemble, posterior, options)
    if options.limit == "known":
        model = without_constant(samples, model)
    # The band is that of least squares within the data, and later for the terms too fast for the hypotheses to see.
    terms, above = model.terms, np.where(_IS_QUERY, coarse.nyquist, -1)
    variance, times = variance_of(samples, model), coarse.origin + coarse.span * HORIZONS
    errors, own_band = errors_and_band(samples, model.exponents, variance, times, above)
    constant_error = terms.of_constant(errors.coefficient)
    errors = errors if ordered else steadied(terms.exponents, errors, pilot, samples.span)
    of_series = series_statistics(ensemble.statistics, posterior.plain)
    resolved, widening = judge_poles(samples, terms, errors, pilot, of_series)
    if not ordered:
        errors = errors.scaled(widening * _for_zero_limit(terms, errors, pilot))
    least_squares = _Reported(terms, errors, resolved)
    if samples.is_real:
        least_squares = _, errors, resolved = least_squares.alike_in_pairs()

    grows, dropped = _keeps_growth(samples, terms), model.status & Status.GROWING_DROPPED > 0
    modes_alone = resolved.any(axis=1) & (resolved | ~(abs(terms.exponents) > 0)).all(axis=1)
    sharp = is_sharp(terms.exponents, errors, samples.span, share=0.1)
    shows_its_rates = modes_alone & (sharp == resolved).all(axis=1)
    # A very slow term is only known together with the limit, so it vouches for that only if its rate is sharp.
    vouches = shows_its_rates | modes_alone & ~is_slow(terms.exponents, samples.span).any(axis=1)
    may_extend = not ordered and options.keep is None and samples.values.shape[-1] > FEW_SAMPLES
    lost = is_visible(samples, model.cost - 2 * pilot.model.cost)
    falls_short = _falls_short(samples, coarse, posterior, model, lost, resolved, options)
    extended = falls_short & ~vouches & ~grows & may_extend
    # Where leaving out growth has spoilt the model, the background does better with all of the pilot's poles.
    if (spoilt := np.flatnonzero(extended & ~resolved.any(axis=1) & lost)).size:
        least_squares = least_squares._replace(terms=terms.updated(spoilt, pilot.model.terms.take(spoilt)))
    terms, errors, resolved = _extended(
        samples, pilot, coarse, posterior, least_squares, extended, options.slots
    )

    has_limit = terms.constant.any(axis=1) & ~grows
    error = np.hypot(posterior.error, abs(_at_queries(samples, coarse, terms) - posterior.centre))
    modes = model.terms.only(least_squares.resolved)
    is_open = has_limit & ~shows_its_rates
    drifts, error = _allow_for_drift(samples, pilot, modes, terms.constant, error, is_open)
    to_go, doubt = _doubts_of_decays(least_squares)
    # By chance, noise makes a tail look like a plain decay, and all hypotheses then agree on too early an end.
    hidden = constant_error * np.interp(doubt * has_limit, _HIDING, (1, _HIDDEN))[:, None]
    may_be_tail = modes_alone & (doubt > 0) & ~stated & ~grows
    hidden = np.minimum(hidden, _WIDE * abs(modes.coefficients).sum(axis=-1)) * may_be_tail[:, None]
    error = np.maximum(error, hidden[..., None] * (1 - 1 / QUERIES))
    limit_error = np.maximum(error[..., -1], to_go * has_limit[:, None])
    # A stated order is never better known than least squares says.
    limit_error = np.maximum(limit_error, stated[:, None] * terms.of_constant(errors.coefficient))
    # A signal that grows has no limit.
    limit_error = np.maximum(limit_error, samples.largest / 2 * dropped[:, None])
    # Within the data, a background is no surer than it differs from least squares.
    moved = abs(terms.at(times, samples.is_real) - model.terms.at(times, samples.is_real)) * (HORIZONS <= 1)
    own_band = np.hypot(own_band * np.where(modes_alone | stated, 1, _TRUNCATION)[:, None, None], moved)
    band = _band(samples, variance, own_band, error)
    of_limit = None if options.limit == "none" else limit_error
    judgement = Judgement(errors, resolved, of_limit, band, coarse.origin, coarse.span)
    return Model(terms, model.flagged(Status.DRIFTING, drifts).status, judgement)


def _falls_short(
    samples: Samples,
    coarse: Coarse,
    posterior: Posterior,
    model: Candidate,
    lost: Array,
    resolved: Array,
    options: Options,
) -> Array:
    """(B,), where a background would improve on least squares, which has ``lost`` a visible part of the pilot."""
    limit, dropped = model.terms.constant, model.status & Status.GROWING_DROPPED > 0
    strays = _strays(samples, coarse, posterior, model) > 1
    false_limit = (abs(limit) > LEAST_NOISE * samples.largest).any(axis=1) & posterior.is_zero
    # Decays that add up stand for a tail. Least squares cuts it off where it sinks into the noise, and with it much
    # of the integral. Without a limit to take up that tail, nothing after the data shows this.
    decays = abs(model.exponents.imag) < -model.exponents.real / 2
    sizes = model.terms.only(decays).coefficients
    add_up = energy(sizes.sum(axis=-1)) > energy(abs(sizes).sum(axis=-1)) / 2
    cut_off = ~resolved.any(axis=1) & (decays.sum(axis=1) > 1) & add_up & (not options.fits_limit)
    # Further terms would only mimic a growth that was dropped at no visible cost, unless the limit went far astray.
    far_limit = (abs(limit) > AMPLITUDE * samples.largest).any(axis=1)
    only_mimics = dropped & ~far_limit & ~is_visible(samples, model.cost)
    return np.asarray((strays | false_limit | cut_off | (lost & ~dropped)) & ~only_mimics)


def _extended(
    samples: Samples,
    pilot: Pilot,
    coarse: Coarse,
    posterior: Posterior,
    model: _Reported,
    which: Array,
    slots: int,
) -> _Reported:
    """The ``model``, with a background in these series, and without a constant where the limit is zero."""
    terms, errors = model.terms, model.errors
    resolved = poles.resized(model.resolved, terms.exponents.shape[1], False)
    no_limit = np.where(which, posterior.is_zero, ~terms.constant.any(axis=1))
    terms = terms.only((terms.exponents != 0) | ~no_limit[:, None])
    if not (series := np.flatnonzero(which)).size:
        return _Reported(terms, errors, resolved)
    later = continuation(coarse, posterior, terms)
    resolved = resolved & (_borne_out(samples, terms, later) | ~which[:, None])
    part, later = samples.take(series), later.take(series)
    noise = np.maximum(pilot.model.cost[series] / np.maximum(part.total, 1), part.floor**2)
    found = with_background(part, terms.take(series), resolved[series], later, noise, slots)
    terms = terms.updated(series, found)
    resolved = poles.resized(resolved, terms.exponents.shape[1], False)
    return _Reported(terms, _with_background_errors(errors, terms, which[:, None] & ~resolved), resolved)


def _for_zero_limit(terms: Terms, errors: Errors, pilot: Pilot) -> Array:
    """(B, P), a factor on the errors that covers how far the poles moved when the limit was set to zero."""
    moved = poles.nearest_distance(terms.exponents, pilot.model.exponents)
    factor = np.hypot(1, moved / np.hypot(errors.rate, errors.frequency))
    return np.where(terms.constant.any(axis=1, keepdims=True) | ~np.isfinite(factor), 1, factor)


def _borne_out(samples: Samples, terms: Terms, later: Continuation) -> Array:
    """(B, P), the terms that can stay as they are beside a background."""
    exponents, sizes = terms.exponents, abs(terms.coefficients).max(axis=1)
    # A very slow term is only known together with the limit, which the posterior now sets.
    stays = (exponents.real <= 0) & (abs(exponents) * samples.span >= SLOW)
    # A term means nothing alone if others have to cancel most of it, in the data or after them.
    motion = abs(later.values - later.values[..., -1:]).max(axis=(1, 2)) + later.errors.max(axis=1)
    stays &= sizes * np.exp(exponents.real * later.times[0]) <= 3 * motion[:, None]
    return np.asarray(stays & (sizes <= _CANCELLED * samples.largest.max(axis=1)[:, None]))


def _of_free_order(
    samples: Samples, pilot: Pilot, ensemble: Ensemble, posterior: Posterior, options: Options
) -> Candidate:
    model = free_order(samples, pilot, options)
    if (series := np.flatnonzero(model.status & Status.GROWING_DROPPED)).size:
        evidence = growth_evidence(ensemble, pilot.model.exponents, series)
        decays = evidence < posterior.evidence[series] + _GROWTH_ODDS
        model.status[series[decays]] &= ~Status.GROWING_DROPPED.value
    if options.limit == "auto" and (series := np.flatnonzero(posterior.zero > _ZERO_IS_PLAUSIBLE)).size:
        part = samples.take(series)
        bare = assess(part, poles.without(model.exponents, model.exponents == 0)[series])
        bare = polish(part, bare, options, steps=8, tolerance=3e-3)
        simpler = np.flatnonzero(score(part, bare) < score(part, model.take(series)))
        # The constant keeps its place with a coefficient of zero, so that the poles' errors allow for it.
        coefficients = np.pad(bare.terms.coefficients, [(0, 0), (0, 0), (1, 0)])
        exponents = np.pad(bare.exponents, [(0, 0), (1, 0)])
        bare = bare._replace(terms=Terms(exponents, coefficients, samples.span))
        model = model.updated(series[simpler], bare.take(simpler))
    return _traceable(samples, model)


def _of_given_order(
    samples: Samples, found: list[Candidate], coarse: Coarse, posterior: Posterior
) -> Candidate:
    """With all poles free, or with one of them the constant: whichever is nearer to the posterior."""
    bare, other = (_strays(samples, coarse, posterior, found[which]) for which in (0, -1))
    model = best_of(samples, found, bare <= np.maximum(other, 1))
    return _traceable(samples, model)


def _traceable(samples: Samples, model: Candidate) -> Candidate:
    exponents = samples.traceable(model.exponents)
    series = np.flatnonzero((exponents.real > model.exponents.real).any(axis=1))
    return model.updated(series, assess(samples.take(series), exponents[series])) if series.size else model


def _doubts_of_decays(model: _Reported) -> tuple[Array, Array]:
    """Of the plain decays: the (B, C) error of how far they still have to go, and a rate's (B,) worst relative one."""
    (exponents, coefficients, span), errors, resolved = model
    rates = np.where(resolved & (exponents.imag == 0) & (exponents.real < 0), -exponents.real, np.nan)
    doubts = np.fmax(np.minimum(errors.rate / rates, 1), 0)
    shares = np.fmax(np.exp(-rates * span), 0) * doubts
    return np.sqrt(energy(coefficients * shares[:, None])), doubts.max(axis=1, initial=0)


def _band(samples: Samples, variance: Array, own: Array, error: Array) -> Array:
    """(B, C, horizons), from least squares' ``own`` band and the posterior's ``error`` at the queries."""
    # The signal stays within its size and that of the limit, however fast a pole's error grows to first order.
    later = np.minimum(error[..., _NEXT_QUERY], (samples.largest + error[..., -1])[..., None])
    own = np.minimum(own, samples.largest[..., None])
    if samples.weights is None and samples.times is None:
        # Nor is it less certain between even samples than in one of them.
        own = np.where(_IS_QUERY, own, np.minimum(own, np.sqrt(variance)[..., None] + later * (HORIZONS > 1)))
    # Within the data, as much of the later error counts as the noise could hide.
    hidden = np.sqrt(variance / (energy(samples.weigh(np.ones(samples.values.shape))) + 1e-300))[..., None]
    return np.asarray(np.maximum(own, np.maximum(later * _ONSET, np.minimum(later * _EARLIER, hidden))))


def _keeps_growth(samples: Samples, terms: Terms) -> Array:
    """(B,). Growth too slow to show its rate is a drift, and so is invisible growth beside a cancelled constant."""
    growing = (terms.exponents.real > 0) & (abs(terms.exponents) * samples.span > SLOW)
    constant, largest = abs(terms.constant), AMPLITUDE * samples.largest
    # Terms that cancel a constant this large are the coinciding poles of a polynomial, which has no limit.
    grows = growing.any(axis=1) & (constant <= _CANCELLED * samples.largest).all(axis=1)
    if (cancelled := grows & (constant > largest).any(axis=1)).any():
        growth = energy(samples.weigh(terms.only(growing).at_samples(samples))).sum(axis=1)
        grows &= ~cancelled | is_visible(samples, growth)
    return np.asarray(grows)


def _at_queries(samples: Samples, coarse: Coarse, terms: Terms) -> Array:
    seen = terms.only(~coarse.aliased(terms.exponents))
    return seen.at(coarse.origin + coarse.span * QUERIES, samples.is_real)


def _strays(samples: Samples, coarse: Coarse, posterior: Posterior, model: Candidate) -> Array:
    """(B,), how far a model is from the posterior's centre at the worst time. Up to 1 is tolerated."""
    scale = coarse.scale.reshape(len(samples), -1)[:, :1]
    room = _room(coarse, posterior) * (_TOLERATED + _TOLERATED_IF_LIKELY * posterior.plain[:, None])
    distance = _over_components(_at_queries(samples, coarse, model.terms) - posterior.centre)
    noise = coarse.noise.reshape(len(samples), -1)[:, :1] * scale
    ratios = distance / np.maximum(room, np.maximum(_UNSEEN * noise, _NEGLIGIBLE * scale + 8 * EPS))
    return np.asarray(np.fmin(ratios[:, _JUDGED], np.inf).max(axis=1))


def _over_components(values: Array) -> Array:
    return np.asarray(np.sqrt(energy(values.mT) / values.shape[1]))


def continuation(coarse: Coarse, posterior: Posterior, terms: Terms) -> Continuation:
    """The posterior's centre after the data, with the ``terms`` that were too fast for it to see."""
    times, values = coarse.origin + coarse.span * QUERIES, posterior.centre.copy()
    values[posterior.is_zero, :, -1] = 0
    fast = coarse.aliased(terms.exponents) & (terms.exponents.real <= 0)
    values += terms.only(fast).at(times, not np.iscomplexobj(values))
    return Continuation(times, values, _room(coarse, posterior) + 1e-100)


def _room(coarse: Coarse, posterior: Posterior) -> Array:
    """(B, L), the posterior's error, up to `_WIDE`."""
    scale = coarse.scale.reshape(len(posterior.error), -1)[:, :1]
    return np.asarray(np.minimum(_over_components(posterior.error), _WIDE * scale))


def _with_background_errors(errors: Errors, terms: Terms, background: Array) -> Errors:
    """A term of the background means nothing by itself, so its errors are its whole size."""
    modulus, sizes = abs(terms.exponents), abs(terms.coefficients)
    whole = modulus, modulus * (terms.exponents.imag != 0), sizes, np.sqrt(2) * sizes
    own = (poles.resized(part, background.shape[1], 0) for part in errors)
    places = background, background, background[:, None], background[:, None]
    return Errors(*map(np.where, places, whole, own))


def _allow_for_drift(
    samples: Samples, pilot: Pilot, modes: Terms, limit: Array, error: Array, is_open: Array
) -> tuple[Array, Array]:
    """Which of the series whose limit ``is_open`` drift, and the (B, C, L) ``error`` with room for that."""
    # Terms too slow to show their rate at all may go on as they are for ever.
    steady, _ = _motion(samples, pilot, SLOW)
    if steady.any():
        # Unless they are a mode, or the rest of the background has come to a halt, they only stand for a tail.
        fast = (
            terms.only(abs(terms.exponents) * samples.span >= SLOW) for terms in (pilot.model.terms, modes)
        )
        everything, of_modes = (terms.at(samples.span * _SECOND_HALF, samples.is_real) for terms in fast)
        speed = abs(np.diff(everything - of_modes) / np.diff(_SECOND_HALF)).max(axis=-1)
        is_mode = (abs(modes.exponents) * samples.span < SLOW).any(axis=1, keepdims=True)
        steady *= (is_mode | (speed < steady / 2)) & is_open[:, None]
    onward = np.minimum(steady[..., None] * (np.minimum(QUERIES, 1e9) - 1), samples.largest[..., None]) / 2
    # One of a few terms, far from over, that leads towards zero may be the start of a tail that ends there.
    motion, fall = _motion(samples, pilot, _UNFINISHED)
    is_unsettled = (error[..., -1] > _OPEN * motion) & (abs(limit) > error[..., -1])
    leaks = (fall > motion / 2) & (motion > 0) & is_unsettled
    return steady.any(axis=1) | leaks.any(axis=1) & is_open & ~pilot.crowded, np.maximum(error, onward)


def _motion(samples: Samples, pilot: Pilot, modulus: float) -> tuple[Array, Array]:
    """(B, C): how far the terms below a modulus move over the data, if that is visible, and how far towards zero."""
    slow = pilot.model.terms.only(abs(pilot.model.terms.exponents) * samples.span < modulus)
    first, last = slow.at(np.array([0.0, samples.span]), samples.is_real).transpose(2, 0, 1)
    motion = abs(last - first)
    return motion * (motion > FAINT * samples.largest), abs(first) - abs(last)
