"""The one sum of exponentials that a fit reports: that of least squares, if the posterior bears it out."""

from collections.abc import Callable

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.constraints import constrained, only_kept, polish
from xesprit.core.least_squares.criterion import assess, score
from xesprit.core.least_squares.given_order import Flagged
from xesprit.core.least_squares.proposals import without_weakest_term
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.start import MANY_POLES, Pilot, is_crowded
from xesprit.core.least_squares.terms import Terms
from xesprit.core.model import HORIZONS, Band, Model
from xesprit.core.posterior import priors
from xesprit.core.posterior.average import FAST, Posterior, growth_evidence
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import CURVE, QUERIES
from xesprit.core.posterior.representation import LATER, curve_exponents, held_terms
from xesprit.core.report.flags import FEW_SAMPLES, is_visible, size
from xesprit.core.series.samples import Array, Samples
from xesprit.options import Options
from xesprit.status import Status

# Least squares is judged at these queries: far later, a line's first-order change in its pole means nothing.
_JUDGED = (QUERIES <= 3) | np.isinf(QUERIES)
Judge = Callable[[Terms], Array]
_INSIDE = QUERIES <= 1


def reported_model(
    samples: Samples, pilot: Pilot, ordered: list[Flagged], coarse: Coarse, posterior: Posterior, rounding: Array,
    options: Options,
) -> Model:  # fmt: skip
    """The model, with errors that are the posterior's about it."""
    noise = np.sqrt(pilot.model.cost / np.maximum(samples.counts.sum(axis=1), 1))[:, None]
    # Even a limit that is believed to be zero is no better known than the data's mean, and rounding does not
    # average out on a flat tail.
    least = np.hypot(noise / np.sqrt(np.maximum(samples.counts, 1)), samples.precision * size(samples))
    least = np.hypot(least, rounding[:, None] / np.sqrt(12))
    posterior = posterior._replace(error=np.hypot(posterior.error, least[..., None]))
    strays = _judge(samples, coarse, posterior, noise)

    model, status = (
        _of_given_order(samples, ordered, strays)
        if ordered
        else _of_free_order(samples, pilot, coarse, posterior, strays, options)
    )
    terms = (assess(samples, samples.traceable(model.exponents)) if samples.lead else model).terms(
        samples.span
    )
    # Growth too slow to show its rate is a drift.
    grows = ((terms.exponents.real > 0) & (abs(terms.exponents) * samples.span > priors.SLOW)).any(axis=1)
    share = np.clip(strays(terms) - 1, 0, 1) * ~grows
    # A handful of samples get the simplest model that they support, whatever else they leave open. And further terms
    # would only mimic a growth that was dropped at no visible cost, by splitting the lines.
    may_add_terms = (status & Status.GROWING_DROPPED == 0) | is_visible(samples, model.cost)
    may_add_terms &= options.order_is_free and options.keep is None and samples.values.shape[-1] > FEW_SAMPLES
    limit = (
        _limit(samples, terms, posterior, share)
        * (poles.has_constant(terms.exponents) | may_add_terms)[:, None]
    )
    for adds_terms in (True, False):
        if (series := np.flatnonzero((share > 0) & (may_add_terms == adds_terms))).size:
            part, own = samples.take(series).less(limit[series]), terms.take(series)
            if adds_terms:
                moved = _towards(
                    part, coarse, own, posterior.take(series), share[series], noise[series], options
                )
            else:
                moved = _refitted(part, own, options)
            terms = terms.updated(series, moved.with_constant(limit[series]))

    error = np.hypot(posterior.error, abs(_at_queries(samples, coarse, terms) - posterior.centre))
    is_open = ~grows & limit.any(axis=1) & (options.limit not in ("none", "known"))
    # Where a few terms describe the data, their constant may be real and yet too far below the noise to earn its place.
    faint = np.minimum(abs(pilot.terms.constant), noise) * np.minimum(4 * posterior.plain, 1) * (limit == 0)
    error[..., -1] = np.maximum(error[..., -1], faint)
    drift, leaks = drifting(samples, pilot, error[..., -1])
    steady = is_open & drift.any(axis=1)
    status |= Status.DRIFTING.value * (steady | is_open & leaks & (abs(limit) > error[..., -1]).any(axis=1))
    # A steady drift may go on for ever, and a growing signal has no limit.
    error = np.maximum(
        error,
        np.minimum(
            (drift * steady[:, None])[..., None] * (np.minimum(QUERIES, 1e3) - 1), size(samples)[..., None]
        )
        / 2,
    )
    limit_error = np.maximum(
        error[..., -1], size(samples) / 2 * (status & Status.GROWING_DROPPED > 0)[:, None]
    )
    growth = np.exp(np.nan_to_num(terms.exponents) * -vandermonde.anchors(terms.exponents, samples.span))
    return Model(
        terms.exponents,
        status,
        terms.coefficients * growth[:, None],
        None if options.limit == "none" else limit_error,
        _scatter(samples, pilot, terms.exponents, share > 0),
        Band(error[..., :-1], coarse.origin, coarse.span, coarse.nyquist),
    )


def _of_free_order(
    samples: Samples, pilot: Pilot, coarse: Coarse, posterior: Posterior, strays: Judge, options: Options
) -> Flagged:
    model, crowded = pilot.model, is_crowded(pilot.model.exponents, samples.span)
    if options.growing == "drop" and (series := np.flatnonzero(crowded & poles.grows(model.exponents))).size:
        # Among a continuum's many poles, growth is only the solver's error or the truncation's.
        mirrored = -abs(model.exponents.real) + 1j * model.exponents.imag
        model = model.updated(series, assess(samples.take(series), poles.arranged(mirrored[series])))
    model, status = constrained(samples, model, options)
    if (series := np.flatnonzero(status & Status.GROWING_DROPPED)).size:
        decays = (
            growth_evidence(coarse, pilot, series)
            < posterior.evidence[series].sum(axis=1) + priors.GROWTH_ODDS
        )
        status[series[decays]] &= ~Status.GROWING_DROPPED.value

    zero = posterior.zero.mean(axis=1)
    if options.limit == "auto" and (series := np.flatnonzero(zero > priors.ZERO_IS_PLAUSIBLE)).size:
        part = samples.take(series)
        bare = assess(part, poles.without(model.exponents, model.exponents == 0)[series])
        bare = polish(part, bare, options, steps=5, tolerance=0.3)
        simpler = (score(part, bare) < score(part, model.take(series))) & ~crowded[series]
        chosen = np.flatnonzero(simpler | (posterior.is_zero.all(axis=1) & crowded)[series])
        model = model.updated(series[chosen], bare.take(chosen))

    # Only a model that has a chance of being reported is worth refining to the end.
    distance = strays(model.terms(samples.span))
    if (series := np.flatnonzero((distance < 3) & ~crowded)).size:
        model = model.updated(
            series, polish(samples.take(series), model.take(series), options, steps=8, tolerance=3e-3)
        )

    status[np.maximum(pilot.rank, poles.count(model.exponents)) >= options.slots] |= Status.MAX_POLES_REACHED
    while (series := np.flatnonzero(poles.count(model.exponents) > options.slots)).size:
        part = samples.take(series)
        model = model.updated(series, assess(part, without_weakest_term(part, model.exponents[series])[0]))
    return Flagged(model, status)


def _of_given_order(samples: Samples, found: list[Flagged], strays: Judge) -> Flagged:
    if len(found) == 1:
        return found[0]
    # With all poles free, or with one of them the constant: whichever is nearer to the posterior.
    bare, other = (strays(each.model.terms(samples.span)) for each in found)
    simpler = score(samples, found[0].model) < score(samples, found[1].model)
    series = np.flatnonzero(simpler & (bare <= np.maximum(other, 1)))
    found[1].status[series] = found[0].status[series]
    return Flagged(found[1].model.updated(series, found[0].model.take(series)), found[1].status)


def _at_queries(samples: Samples, coarse: Coarse, terms: Terms) -> Array:
    return terms.only(~coarse.aliased(terms.exponents)).at(
        coarse.origin + coarse.span * QUERIES, samples.is_real
    )


def _judge(samples: Samples, coarse: Coarse, posterior: Posterior, noise: Array) -> Judge:
    """A measure (B,) of how far a model strays from the posterior's centre at the worst time. Up to 1 is tolerated."""
    # Where the errors are a sizeable part of the signal, the priors matter and least squares is no guide.
    errors = np.minimum(posterior.error, priors.WIDE * coarse.scale.reshape(len(samples), -1, 1))
    room = errors * (priors.TOLERATED + priors.TOLERATED_IF_LIKELY * posterior.plain[..., None])
    room = np.maximum(room, priors.UNSEEN * noise[..., None] + 1e-300)

    def strays(terms: Terms) -> Array:
        squares = (abs(_at_queries(samples, coarse, terms) - posterior.centre) / room)[..., _JUDGED] ** 2
        squares = np.where(samples.counts[..., None] > 0, np.nan_to_num(squares, nan=np.inf), 0)
        return np.asarray(np.sqrt(squares.mean(axis=1).max(axis=1)))

    return strays


def _limit(samples: Samples, terms: Terms, posterior: Posterior, share: Array) -> Array:
    """(B, C), the least-squares limit moved by this ``share`` of the way to the posterior's."""
    own = terms.constant.real if samples.is_real else terms.constant
    limit = own * (1 - share[:, None]) + share[:, None] * np.where(
        posterior.is_zero, 0, posterior.centre[..., -1]
    )
    return np.asarray(limit)


def _towards(
    samples: Samples, coarse: Coarse, terms: Terms, posterior: Posterior, share: Array, noise: Array,
    options: Options,
) -> Terms:  # fmt: skip
    """Decaying terms for a curve that lies this ``share`` of the way from the ``terms`` to the posterior's centre."""
    share, slow = (
        share[:, None, None],
        (terms.exponents != 0) & (abs(terms.exponents) * coarse.span <= FAST),
    )
    curve = share * (posterior.curve - posterior.centre[..., -1:])
    if (between := np.flatnonzero(share < 1)).size:
        own = terms.only(slow).take(between).at(coarse.origin + coarse.span * CURVE, samples.is_real)
        curve[between] += (1 - share[between]) * own
    inside = posterior.error[..., _INSIDE].mean(axis=-1)
    tolerance = np.maximum(np.minimum(noise, inside), priors.LEAST_NOISE * size(samples)) + 1e-300
    most = options.slots - (options.limit not in ("none", "known"))
    exponents = curve_exponents(
        samples, coarse, curve / (priors.FOLLOWED * tolerance[..., None]), terms.exponents, most
    )
    position = np.interp(CURVE[LATER], HORIZONS, np.arange(len(HORIZONS)))
    band = posterior.error[..., np.ceil(position).astype(int)] + 1e-300
    return held_terms(samples, coarse, exponents, curve[..., LATER], band, tolerance)


def _refitted(samples: Samples, terms: Terms, options: Options) -> Terms:
    """As many decaying terms as before, for samples from which the limit was taken."""
    exponents = poles.without(-abs(terms.exponents.real) + 1j * terms.exponents.imag, terms.exponents == 0)
    # Among many poles a few can always make up for the limit, and refinement would only let some of them merge.
    series = np.flatnonzero(poles.has_constant(terms.exponents) & (poles.count(exponents) <= MANY_POLES))
    exponents = poles.replaced(
        exponents, series, refine(samples.take(series), exponents[series], no_growth=True)
    )
    model = only_kept(samples, assess(samples, samples.traceable(exponents)), options.keep, no_growth=True)
    return model.terms(samples.span)


def drifting(samples: Samples, pilot: Pilot, limit_error: Array) -> tuple[Array, Array]:
    """Two ways in which slow terms move the curve visibly, and leave its limit open.

    First, the (B, C) motion of terms too slow to show their rate at all, or 0. Then the (B,) series with one of a few
    terms, far from over, that leads towards zero.
    """
    exponents, ends = pilot.terms.exponents, np.array([0.0, samples.span])
    drifts = []
    for slowest, share in (priors.SLOW, 0.5), (priors.UNFINISHED, 0.1):
        slow = pilot.terms.only(abs(exponents) * samples.span < slowest).at(ends, samples.is_real)
        drift = abs(slow[..., 1] - slow[..., 0])
        drifts.append(drift * (drift > priors.VISIBLE * size(samples)) * (limit_error > share * drift))
    falls = (drifts[1] > 0) & (abs(slow[..., 0]) - abs(slow[..., 1]) > drift / 2)
    return drifts[0], falls.any(axis=1) & ~is_crowded(exponents, samples.span)


def _scatter(samples: Samples, pilot: Pilot, exponents: Array, moved: Array) -> Array:
    """(B, P), each pole's distance from the nearest in other models, where the poles are not those of a few terms."""
    rivals = [
        (pilot.model.exponents, moved),
        (pilot.rivals, is_crowded(pilot.model.exponents, samples.span)),
    ]
    distances = [
        np.where(
            counts[:, None],
            np.fmin.reduce(abs(exponents[..., None] - rival[:, None]), axis=-1, initial=np.inf),
            0,
        )
        for rival, counts in rivals
    ]
    return np.asarray(np.minimum(np.maximum(*distances), abs(exponents)))
