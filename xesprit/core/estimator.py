"""The method that `xesprit.fit` runs: the steps of the core in order, as the options select them."""

from dataclasses import replace

import numpy as np

from xesprit.core import family, filters, gaps, poles, start
from xesprit.core.coefficients import fit_coefficients
from xesprit.core.criterion import Candidate, assess, score
from xesprit.core.diagnosis import size
from xesprit.core.growth import only_kept, without_growth
from xesprit.core.limit import Limit, estimate_limit
from xesprit.core.model import Model
from xesprit.core.plain import plain_esprit, plain_with_best_limit
from xesprit.core.proposals import without_weakest_term
from xesprit.core.refinement import refine
from xesprit.core.rounding import quantum
from xesprit.core.samples import Array, Samples
from xesprit.core.search import rough_fit
from xesprit.core.subspace import Subspace
from xesprit.options import Options
from xesprit.status import Status


def estimate(samples: Samples, options: Options) -> Model:
    if not options.refine:
        method = plain_with_best_limit if options.limit == "auto" else plain_esprit
        return method(samples, options, completed(samples))
    step = quantum(samples)
    samples = replace(samples, floor=np.maximum(samples.floor, step / 2))
    model = (_free_order if options.n_poles is None and options.tol is None else _given_order)(
        samples, options
    )
    if model.limit_error is None:
        return model
    # Rounding does not average out on a flat tail.
    rounding = np.hypot(step[:, None] / np.sqrt(12), samples.precision * size(samples))
    return replace(model, limit_error=np.hypot(model.limit_error, rounding))


def completed(samples: Samples) -> Array:
    """(B, C, N), the values on an even grid without gaps, for methods that cannot skip a sample."""
    if samples.is_complete:
        return samples.values
    return gaps.filled(samples, start.free_order(samples, Options(), constant=True)[0].exponents)


def _free_order(samples: Samples, options: Options) -> Model:
    model, subspace = start.free_order(samples, options, constant=options.limit != "none")
    model, status = _constrained(samples, model, options)
    limit = None
    if options.limit == "auto":
        model, limit = _automatic_limit(samples, model, subspace, options)
        model, limit = _drop_needless_constant(samples, model, limit, options)
    status[(subspace.rank >= options.slots) | (poles.count(model.exponents) >= options.slots)] |= (
        Status.MAX_POLES_REACHED
    )
    while (series := np.flatnonzero(poles.count(model.exponents) > options.slots)).size:
        fewer, _ = without_weakest_term(samples.take(series), model.exponents[series])
        model = model.updated(series, assess(samples.take(series), fewer))
    return _as_model(model, status, limit)


def _given_order(samples: Samples, options: Options) -> Model:
    values = completed(samples)
    asked = None if options.n_poles is None else np.full(len(samples), options.n_poles)
    subspace = start.subspace_of(samples, values, options, centred=False, rank=asked)
    rank = np.minimum(subspace.rank, options.slots - (options.limit == "add"))
    exponents = start.exponents_of(samples, replace(subspace, rank=rank), constant=options.limit == "add")
    if options.limit == "snap":
        exponents = filters.snap_smallest(exponents, samples.is_real)
    model, status = _constrained(samples, start.fixed_order(samples, exponents), options)
    if options.limit == "auto":
        result = _constant_or_not(samples, values, model, status, rank, options)
    else:
        result = _as_model(_at_least_as_good_as_plain(samples, values, model, options), status, None)
    if options.tol is not None:
        result.status[subspace.rank >= options.slots - (options.limit == "add")] |= Status.MAX_POLES_REACHED
    return result


def _constrained(samples: Samples, model: Candidate, options: Options) -> tuple[Candidate, Array]:
    """The model under ``growing`` and ``keep``, refined to the end, and its status."""
    bounded, grew = without_growth(samples, model, always_report=options.growing == "keep")
    status = np.zeros(len(samples), int)
    if options.growing == "keep":
        series = np.flatnonzero(grew)
        part = samples.take(series)
        bounded = bounded.updated(series, assess(part, refine(part, model.exponents[series])))
    else:
        status[grew] = Status.GROWING_DROPPED
    series = np.flatnonzero(~_grows(bounded) & ~start.is_crowded(bounded.exponents, samples.span))
    part = samples.take(series)
    bounded = bounded.updated(series, assess(part, refine(part, bounded.exponents[series], no_growth=True)))
    return only_kept(samples, bounded, options.keep, no_growth=options.growing == "drop"), status


def _grows(model: Candidate) -> Array:
    return np.asarray((model.exponents.real > 0).any(axis=1))


def _at_least_as_good_as_plain(
    samples: Samples, values: Array, model: Candidate, options: Options
) -> Candidate:
    """Dropping a term after refinement can cost more than dropping it before, as the paper does."""
    if (options.growing == "keep" and options.keep is None) or samples.times is not None:
        return model
    plain = assess(samples, plain_esprit(samples, options, values).exponents)
    series = np.flatnonzero(plain.cost < model.cost)
    part = samples.take(series)
    refined = rough_fit(part, plain.exponents[series], no_growth=options.growing == "drop")
    return model.updated(series, only_kept(part, refined, options.keep, no_growth=options.growing == "drop"))


def _automatic_limit(
    samples: Samples, model: Candidate, subspace: Subspace, options: Options
) -> tuple[Candidate, Limit]:
    """The limit, and a model that tends to it."""
    limit = estimate_limit(samples, model, subspace, order_is_given=options.n_poles is not None)
    series = np.flatnonzero(limit.moved & ~_grows(model))
    if series.size:
        part = samples.take(series).less(limit.value[series])
        tamed = family.resolved(model.exponents[series], samples.span)[:, 1:]
        refined = refine(part, tamed, steps=3, tolerance=0.1, no_growth=True)
        # Two slow poles could still cancel each other, and stray far before they return to the limit.
        strays = _largest_term(part, refined) > 2 * np.maximum(
            _largest_term(part, tamed), size(part).max(axis=1)
        )
        held = assess(part, poles.choose(strays, tamed, refined))
        held = only_kept(part, held, options.keep, no_growth=True)
        model = model.updated(series, held._replace(exponents=poles.with_constant(held.exponents)))
    return model, limit


def _largest_term(samples: Samples, exponents: Array) -> Array:
    """(B,), the largest that any term still is at the last time."""
    largest = np.zeros(len(samples))
    for series, present in poles.groups(exponents):
        coefficients = fit_coefficients(samples.take(series), present, slopes=False).coefficients
        largest[series] = (abs(coefficients) * np.exp(present.real * samples.span)[:, None]).max(
            axis=(1, 2), initial=0
        )
    return largest


def _drop_needless_constant(
    samples: Samples, model: Candidate, limit: Limit, options: Options
) -> tuple[Candidate, Limit]:
    """A limit that the data cannot tell from zero is zero, with an error that still covers the estimate."""
    series = np.flatnonzero((abs(limit.value) <= 4 * limit.noise).all(axis=1))
    if not series.size:
        return model, limit
    part, exponents = samples.take(series), model.exponents[series, 1:]
    steps = np.where(start.is_crowded(exponents, samples.span), 3, 50)
    refined = exponents.copy()
    for count, bounded in {*zip(steps, ~_grows(model)[series], strict=True)}:
        rows = np.flatnonzero((steps == count) & (_grows(model)[series] != bounded))
        refined[rows] = refine(part.take(rows), exponents[rows], steps=count, no_growth=bounded)
    bare = only_kept(part, assess(part, refined), options.keep, no_growth=options.growing == "drop")
    # A pole that merely stands in for the constant is no reason to drop it.
    impostor = limit.doubted[series] & family.too_slow(bare.exponents, samples.span).any(axis=1)
    impostor &= (abs(limit.value) > 1e-3 * size(samples))[series].any(axis=1)
    better = np.flatnonzero((score(part, bare) < score(part, model.take(series))) & ~impostor)
    error, dropped = limit.error.copy(), series[better]
    error[dropped] = np.hypot(error, abs(limit.value))[dropped]
    return model.updated(dropped, bare.take(better)), limit._replace(error=error)


def _constant_or_not(
    samples: Samples, values: Array, bare: Candidate, status: Array, rank: Array, options: Options
) -> Model:
    """At a given rank, either all poles are free, as in ``bare``, or one of them is the constant."""
    subspace = start.subspace_of(samples, values, options, centred=True, rank=np.maximum(rank - 1, 0))
    exponents = start.exponents_of(samples, subspace, constant=True)
    fitted, own_status = _constrained(samples, start.fixed_order(samples, exponents), options)
    model, limit = _automatic_limit(samples, fitted, subspace, options)

    series = np.flatnonzero(
        (score(samples, bare) < score(samples, fitted)) & ~poles.has_constant(bare.exponents)
    )
    if series.size:
        # A slow pole fits a plateau at least as well as a constant does, so ask the model that has both.
        part = samples.take(series)
        both, _ = _constrained(part, rough_fit(part, poles.with_constant(bare.exponents[series])), options)
        wider = start.subspace_of(part, values[series], options, centred=True, rank=rank[series])
        judged = estimate_limit(part, both, wider, order_is_given=True)
        near_zero = (abs(judged.value) <= 3 * judged.error).all(axis=1)
        resolved = ~judged.doubted | ~family.too_slow(bare.exponents[series], samples.span).any(axis=1)
        chosen = np.flatnonzero((near_zero & resolved) | (fitted.cost > 100 * bare.cost)[series])
        series = series[chosen]
        model, own_status[series] = model.updated(series, bare.take(series)), status[series]
        limit.error[series] = np.hypot(judged.error, abs(judged.value))[chosen]
    return _as_model(model, own_status, limit)


def _as_model(model: Candidate, status: Array, limit: Limit | None) -> Model:
    if limit is None:
        return Model(model.exponents, status)
    held = np.where(limit.moved[:, None], limit.value, np.nan)
    return Model(model.exponents, status, held_limit=held, limit_error=limit.error)
