"""The least-squares model that a fit offers: at a free or a given order, within the options, and refined to the end."""

from dataclasses import replace

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit import filters
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.uncertainty import linearised_errors
from xesprit.core.order.criterion import Candidate, assess, is_crowded, is_faint, price, score, variance_of
from xesprit.core.order.pilot import Pilot, completed, exponents_of, subspace_of
from xesprit.core.order.plain import plain_esprit
from xesprit.core.order.search import exchange, rough_fit, without_weakest_term
from xesprit.core.samples import EPS, Array, Samples
from xesprit.options import Keep, Options
from xesprit.status import Status

# Per length of the data, a rate at which a decay is as good as a straight line.
_SLOWEST = 0.03


def free_order(samples: Samples, pilot: Pilot, options: Options) -> Candidate:
    """The model of the order that the data chose."""
    model = pilot.model
    series = np.flatnonzero(pilot.crowded & poles.grows(model.exponents))
    if series.size and options.growing == "drop":
        # Among a continuum's many poles, growth is only the solver's error or the truncation's.
        mirrored = poles.arranged(poles.mirrored(model.exponents[series]))
        model = model.updated(series, assess(samples.take(series), mirrored))
    model = polish(samples, constrained(samples, model, options), options, steps=8, tolerance=3e-3)
    # The errors of interpolation have singular values too, which are no sign of further poles.
    full = np.maximum(pilot.rank * samples.is_complete, poles.count(model.exponents)) >= options.slots
    while (series := np.flatnonzero(poles.count(model.exponents) > options.slots)).size:
        part = samples.take(series)
        fewer, cost = without_weakest_term(part, exponents := model.exponents[series])
        if options.limit == "auto":
            bare = poles.without(exponents, exponents == 0)
            is_weakest = poles.has_constant(exponents) & (assess(part, bare).cost < cost)
            fewer = poles.choose(is_weakest, bare, fewer)
        model = model.updated(series, assess(part, fewer))
    return model.flagged(Status.MAX_POLES_REACHED, full)


def constrained(samples: Samples, model: Candidate, options: Options) -> Candidate:
    """The model under ``growing`` and ``keep``."""
    bounded, grew = _without_growth(samples, model, always_report=options.growing == "keep")
    if options.growing == "keep":
        bounded = bounded.updated(np.flatnonzero(grew), model.take(np.flatnonzero(grew)))
    else:
        bounded = bounded.flagged(Status.GROWING_DROPPED, grew)
    return only_kept(samples, bounded, options.keep, no_growth=options.growing == "drop")


def polish(
    samples: Samples, model: Candidate, options: Options, *, steps: int, tolerance: float
) -> Candidate:
    """Refined to the optimum, without growth unless it has some. A continuum has no optimum worth the search."""
    grows, sharp = poles.grows(model.exponents), ~is_crowded(model.exponents, samples.span)
    for no_growth in (True, False):
        if (series := np.flatnonzero(sharp & (grows != no_growth))).size:
            part, start = samples.take(series), model.exponents[series]
            refined = refine(part, start, steps=steps, tolerance=tolerance, no_growth=no_growth)
            model = model.updated(series, assess(part, refined))
    return only_kept(samples, model, options.keep, no_growth=options.growing == "drop")


def _without_growth(samples: Samples, model: Candidate, *, always_report: bool) -> tuple[Candidate, Array]:
    """The best model nearby that does not grow, and whether the data really asked for growth."""
    dropped = np.zeros(len(samples), bool)
    series = np.flatnonzero(poles.grows(model.exponents))
    if not series.size:
        return model, dropped
    part, free = samples.take(series), model.take(series)
    exponents = free.exponents
    growth = exponents.real
    within_noise = growth <= 3 * linearised_errors(part, exponents, variance_of(part, free)).rate
    may_last = within_noise | filters.barely_grows(exponents, samples.span)
    undamped = np.where(may_last, 1j * exponents.imag, poles.UNUSED)
    # A steady drift may as well be a very slow decay. At a rate of zero it would vanish into the constant.
    drifts = within_noise & (exponents.imag == 0) & (growth > 0) & (growth * samples.span < 1)
    if drifts.any():
        drifts &= _is_noticed(part, rough_fit(part, poles.without(exponents, drifts)), free)[:, None]
    slow_decay = -np.minimum(growth, _SLOWEST / samples.span)
    exponents = np.where(growth > 0, np.where(drifts, slow_decay, undamped), exponents)
    bounded = rough_fit(part, poles.arranged(exponents), steps=2, no_growth=True)
    # Faint growth is only a solver's error, unless it stands out among a few distinct poles.
    matters = ~is_faint(part, bounded.cost - free.cost)
    clear_cut = (bounded.cost > 10 * free.cost) & ~is_crowded(free.exponents, samples.span)
    dropped[series] = _is_noticed(part, bounded, free) & (matters | clear_cut | always_report)
    return model.updated(series, bounded), dropped


def _is_noticed(samples: Samples, bounded: Candidate, free: Candidate) -> Array:
    """(B,), whether the ``bounded`` model is worse by more than chance could make it."""
    return np.asarray(score(samples, bounded) - score(samples, free) > 2 * price(samples))


def only_kept(samples: Samples, model: Candidate, keep: Keep | None, *, no_growth: bool) -> Candidate:
    """The model without the poles that ``keep`` refuses, other than its constant."""
    if keep is None:
        return model
    while (rejected := filters.rejected_by(keep, samples, model.exponents) & (model.exponents != 0)).any():
        series = np.flatnonzero(rejected.any(axis=1))
        part, remaining = samples.take(series), poles.without(model.exponents, rejected)[series]
        refined = rough_fit(part, remaining, no_growth=no_growth).exponents
        # Refinement may lead a pole back to where the refused one was.
        strayed = (filters.rejected_by(keep, part, refined) & (refined != 0)).any(axis=1)
        model = model.updated(series, assess(part, poles.choose(strayed, remaining, refined)))
    return model


def given_order(samples: Samples, pilot: Pilot, options: Options) -> list[Candidate]:
    """The best model. For ``limit="auto"`` a second, with the constant among its poles."""
    values = completed(samples, pilot.model.exponents)
    subspace = subspace_of(samples, values, options, centred=False, rank=options.n_poles)
    room = options.slots - (options.limit == "add")
    rank = np.minimum(subspace.rank, room)
    full = (subspace.rank >= room) & (options.tol is not None)
    exponents = exponents_of(samples, replace(subspace, rank=rank), constant=options.limit == "add")
    if options.limit == "snap":
        exponents = filters.snap_smallest(exponents, samples.is_real)
    model = _refined(samples, exponents, options).flagged(Status.MAX_POLES_REACHED, full)
    if options.limit != "auto":
        return [_at_least_as_good_as_plain(samples, values, model, options)]
    subspace = subspace_of(samples, values, options, centred=True, rank=np.maximum(rank - 1, 0))
    other = _refined(samples, exponents_of(samples, subspace, constant=True), options)
    return [model, other.flagged(Status.MAX_POLES_REACHED, full)]


def best_of(samples: Samples, found: list[Candidate], bare_allowed: Array | bool = True) -> Candidate:
    """Of the models that `given_order` gives, the one that describes the data better."""
    if len(found) == 1:
        return found[0]
    bare, model = found
    chosen = (score(samples, bare) < score(samples, model)) & bare_allowed
    series = np.flatnonzero(chosen)
    status = np.where(chosen, bare.status, model.status)
    return model.updated(series, bare.take(series))._replace(status=status)


def without_limit(samples: Samples, model: Candidate, may_vanish: Array, options: Options) -> Candidate:
    """Where the limit ``may_vanish``, the model without its constant, unless that follows the samples less well."""
    if not (series := np.flatnonzero(may_vanish)).size:
        return model
    part = samples.take(series)
    bare = assess(part, poles.without(model.exponents, model.exponents == 0)[series])
    bare = polish(part, bare, options, steps=8, tolerance=3e-3)
    as_good = np.flatnonzero(score(part, bare) < score(part, model.take(series)) + price(part))
    return model.updated(series[as_good], bare.take(as_good))


def without_constant(samples: Samples, model: Candidate) -> Candidate:
    """With any pole at zero as the slowest of decays. Beside a known limit, a level is no second limit."""
    if not (series := np.flatnonzero(poles.has_constant(model.exponents))).size:
        return model
    exponents = np.where(model.exponents == 0, -EPS / samples.span, model.exponents)[series]
    return model.updated(series, assess(samples.take(series), poles.arranged(exponents)))


def is_as_good(samples: Samples, own: Candidate, free: Candidate) -> Array:
    """(B,), whether the model of a given order describes the data about as well as the ``free`` one, limit and all."""
    is_close = score(samples, own) < score(samples, free) + 6 * price(samples)
    return np.asarray(is_close & (poles.has_constant(own.exponents) == poles.has_constant(free.exponents)))


def unconstrained(options: Options) -> Options:
    """With the order and the poles left to the data."""
    return replace(options.with_free_order(), keep=None, growing="drop")


def _refined(samples: Samples, exponents: Array, options: Options) -> Candidate:
    model = constrained(samples, exchange(samples, rough_fit(samples, exponents)), options)
    return polish(samples, model, options, steps=50, tolerance=1e-4)


def _at_least_as_good_as_plain(
    samples: Samples, values: Array, model: Candidate, options: Options
) -> Candidate:
    """Dropping a term after refinement can cost more than dropping it before, as the paper does."""
    if samples.times is not None:
        return model
    plain = assess(samples, plain_esprit(samples, options, values)[0])
    series = np.flatnonzero(plain.cost < model.cost)
    part, no_growth = samples.take(series), options.growing == "drop"
    refined = rough_fit(part, plain.exponents[series], no_growth=no_growth)
    return model.updated(series, only_kept(part, refined, options.keep, no_growth=no_growth))
