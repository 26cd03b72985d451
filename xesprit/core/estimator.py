"""The method that `xesprit.fit` runs: the steps of the core in order, as the options select them."""

from dataclasses import replace

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit import filters
from xesprit.core.esprit.plain import plain_esprit, plain_with_best_limit
from xesprit.core.least_squares import start
from xesprit.core.least_squares.constraints import constrained, only_kept
from xesprit.core.least_squares.criterion import Candidate, assess
from xesprit.core.least_squares.proposals import without_weakest_term
from xesprit.core.least_squares.search import rough_fit
from xesprit.core.model import Model
from xesprit.core.noise.rounding import quantum
from xesprit.core.posterior.constant import constant_or_free_pole, drop_needless_constant, tend_to_limit
from xesprit.core.posterior.family import pole_scatter
from xesprit.core.posterior.limit import Limit
from xesprit.core.report.diagnosis import size
from xesprit.core.series import gaps
from xesprit.core.series.samples import Array, Samples
from xesprit.options import Options
from xesprit.status import Status


def estimate(samples: Samples, options: Options) -> Model:
    if not options.refine:
        method = plain_with_best_limit if options.limit == "auto" else plain_esprit
        return method(samples, options, completed(samples))
    step = quantum(samples)
    samples = replace(samples, floor=np.maximum(samples.floor, step / 2))
    method_for_order = _free_order if options.n_poles is None and options.tol is None else _given_order
    model, status, limit = method_for_order(samples, options)
    if limit is None:
        return Model(model.exponents, status)
    # Rounding does not average out on a flat tail.
    rounding = np.hypot(step[:, None] / np.sqrt(12), samples.precision * size(samples))
    held = np.where(limit.moved[:, None], limit.value, np.nan)
    error, scatter = np.hypot(limit.error, rounding), pole_scatter(model.exponents, limit.rivals)
    return Model(model.exponents, status, held_limit=held, limit_error=error, pole_scatter=scatter)


def completed(samples: Samples) -> Array:
    """(B, C, N), the values on an even grid without gaps, for methods that cannot skip a sample."""
    if samples.is_complete:
        return samples.values
    return gaps.filled(samples, start.free_order(samples, Options(), constant=True)[0].exponents)


def _free_order(samples: Samples, options: Options) -> tuple[Candidate, Array, Limit | None]:
    model, subspace = start.free_order(samples, options, constant=options.limit != "none")
    model, status = constrained(samples, model, options)
    limit = None
    if options.limit == "auto":
        model, limit = tend_to_limit(samples, model, subspace, options)
        model, limit = drop_needless_constant(samples, model, limit, options)
    status[np.maximum(subspace.rank, poles.count(model.exponents)) >= options.slots] |= (
        Status.MAX_POLES_REACHED
    )
    while (series := np.flatnonzero(poles.count(model.exponents) > options.slots)).size:
        part = samples.take(series)
        model = model.updated(series, assess(part, without_weakest_term(part, model.exponents[series])[0]))
    return model, status, limit


def _given_order(samples: Samples, options: Options) -> tuple[Candidate, Array, Limit | None]:
    values = completed(samples)
    subspace = start.subspace_of(samples, values, options, centred=False, rank=options.n_poles)
    room = options.slots - (options.limit == "add")
    rank = np.minimum(subspace.rank, room)
    exponents = start.exponents_of(samples, replace(subspace, rank=rank), constant=options.limit == "add")
    if options.limit == "snap":
        exponents = filters.snap_smallest(exponents, samples.is_real)
    model, status = constrained(samples, start.fixed_order(samples, exponents), options)
    limit = None
    if options.limit == "auto":
        model, status, limit = constant_or_free_pole(samples, values, model, status, rank, options)
    else:
        model = _at_least_as_good_as_plain(samples, values, model, options)
    if options.tol is not None:
        status[subspace.rank >= room] |= Status.MAX_POLES_REACHED
    return model, status, limit


def _at_least_as_good_as_plain(
    samples: Samples, values: Array, model: Candidate, options: Options
) -> Candidate:
    """Dropping a term after refinement can cost more than dropping it before, as the paper does."""
    if samples.times is not None:
        return model
    plain = assess(samples, plain_esprit(samples, options, values).exponents)
    series = np.flatnonzero(plain.cost < model.cost)
    part, no_growth = samples.take(series), options.growing == "drop"
    refined = rough_fit(part, plain.exponents[series], no_growth=no_growth)
    return model.updated(series, only_kept(part, refined, options.keep, no_growth=no_growth))
