"""One model behind the limit and the prediction: whether it has a constant, and poles to suit that constant."""

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.subspace import Subspace
from xesprit.core.least_squares import start
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.constraints import constrained, only_kept, polish
from xesprit.core.least_squares.criterion import Candidate, assess, score
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.search import rough_fit
from xesprit.core.posterior import family
from xesprit.core.posterior.limit import Limit, estimate_limit
from xesprit.core.report.diagnosis import size
from xesprit.core.series.samples import Array, Samples, energy
from xesprit.options import Options


def tend_to_limit(
    samples: Samples, model: Candidate, subspace: Subspace, options: Options
) -> tuple[Candidate, Limit]:
    """The limit of a model that has a constant, and the model refitted to it wherever that has moved."""
    limit = estimate_limit(samples, model, subspace, order_is_given=options.n_poles is not None)
    if options.n_poles is None and options.tol is None and samples.is_complete:
        model, limit = _decay_to_zero(samples, model, limit, subspace.rank, options)
    series = np.flatnonzero(limit.moved & ~poles.grows(model.exponents))
    if series.size:
        part = samples.take(series).less(limit.value[series])
        tamed = family.resolved(model.exponents[series], samples.span)[:, 1:]
        refined = refine(part, tamed, steps=2, tolerance=0.1, no_growth=True)
        # Two slow poles could still cancel each other, and stray far before they return to the limit.
        allowed = 2 * np.maximum(_final_sizes(part, tamed).max(axis=1, initial=0), size(part).max(axis=1))
        strays = _final_sizes(part, refined).max(axis=1, initial=0) > allowed
        held = only_kept(
            part, assess(part, poles.choose(strays, tamed, refined)), options.keep, no_growth=True
        )
        model = model.updated(series, held._replace(exponents=poles.with_constant(held.exponents)))
    return _damp_faint_terms(samples, model, limit), limit


def _decay_to_zero(
    samples: Samples, model: Candidate, limit: Limit, rank: Array, options: Options
) -> tuple[Candidate, Limit]:
    """Curves that are on their way to zero, as correlation functions are, get a model without a constant.

    The consensus stops short of a slow tail's end. Zero is taken if it lies further along, within the error bar,
    and poles that the data resolve can carry the signal there.
    """
    last = samples.values[..., -1]
    further = energy(last - limit.value) <= energy(last)
    series = np.flatnonzero(limit.moved & further & (abs(limit.value) <= limit.error).all(axis=1))
    series = series[~poles.grows(model.exponents[series])]
    if not series.size:
        return model, limit
    part = samples.take(series)
    subspace = start.subspace_of(part, part.values, options, centred=False, rank=rank[series] + 1)
    bare, _ = constrained(part, assess(part, start.exponents_of(part, subspace, constant=False)), options)
    fits = bare.cost < 10 * model.cost[series]
    chosen = np.flatnonzero(
        fits
        & ~family.stands_in(bare.exponents, samples.span)
        & ~poles.has_constant(bare.exponents)
        & ~poles.grows(bare.exponents)
    )
    return model.updated(series[chosen], bare.take(chosen)), _zeroed(limit, series[chosen])


def _zeroed(limit: Limit, series: Array) -> Limit:
    """With these series' limit at zero, and an error that still covers the estimate."""
    value, error, moved = limit.value.copy(), limit.error.copy(), limit.moved.copy()
    error[series], value[series], moved[series] = np.hypot(error, abs(value))[series], 0, False
    return limit._replace(value=value, error=error, moved=moved)


def _final_sizes(samples: Samples, exponents: Array) -> Array:
    """(B, P), how large each term still is at the last time."""
    sizes = np.zeros(exponents.shape)
    for series, present in poles.groups(exponents):
        coefficients = fit_coefficients(samples.take(series), present, slopes=False).coefficients
        decayed = np.exp(np.minimum(present.real, 0) * samples.span)
        sizes[series, : present.shape[1]] = abs(coefficients).max(axis=1) * decayed
    return sizes


def _damp_faint_terms(samples: Samples, model: Candidate, limit: Limit) -> Candidate:
    """Terms that only trace a solver's numerical error should not ring for ever.

    Where the residual is model error, undamped terms within the limit's error bar die away, if that costs little.
    """
    lasting = (model.exponents != 0) & (abs(model.exponents.real) * samples.span < family.SLOWEST / 2)
    series = np.flatnonzero(lasting.any(axis=1) & limit.doubted & ~poles.grows(model.exponents))
    if not series.size:
        return model
    part, exponents = samples.take(series), model.exponents[series]
    faint = lasting[series] & (_final_sizes(part, exponents) < limit.error[series].max(axis=1, keepdims=True))
    damped = assess(
        part, poles.arranged(np.where(faint, 1j * exponents.imag - family.SLOWEST / samples.span, exponents))
    )
    cheap = np.flatnonzero(damped.cost < 4 * model.cost[series])
    return model.updated(series[cheap], damped.take(cheap))


def drop_needless_constant(
    samples: Samples, model: Candidate, limit: Limit, options: Options
) -> tuple[Candidate, Limit]:
    """A limit that the data cannot tell from zero is zero."""
    negligible = np.minimum(limit.error, 1e-6 * size(samples))
    series = np.flatnonzero(
        (abs(limit.value) <= np.maximum(4 * limit.noise, negligible)).all(axis=1)
        & poles.has_constant(model.exponents)
    )
    if not series.size:
        return model, limit
    part = samples.take(series)
    bare = polish(part, assess(part, model.exponents[series, 1:]))
    bare = only_kept(part, bare, options.keep, no_growth=options.growing == "drop")
    better = score(part, bare) < score(part, model.take(series))
    kept = np.flatnonzero(better & ~(limit.doubted[series] & family.stands_in(bare.exponents, samples.span)))
    return model.updated(series[kept], bare.take(kept)), _zeroed(limit, series[kept])


def constant_or_free_pole(
    samples: Samples, values: Array, bare: Candidate, bare_status: Array, rank: Array, options: Options
) -> tuple[Candidate, Array, Limit]:
    """At a given rank, either all poles are free, as in ``bare``, or one of them is the constant."""
    subspace = start.subspace_of(samples, values, options, centred=True, rank=np.maximum(rank - 1, 0))
    exponents = start.exponents_of(samples, subspace, constant=True)
    fitted, status = constrained(samples, start.fixed_order(samples, exponents), options)
    model, limit = tend_to_limit(samples, fitted, subspace, options)

    series = np.flatnonzero(
        (score(samples, bare) < score(samples, fitted)) & ~poles.has_constant(bare.exponents)
    )
    if series.size:
        # A slow pole fits a plateau at least as well as a constant does, so ask the model that has both.
        part = samples.take(series)
        both, _ = constrained(part, rough_fit(part, poles.with_constant(bare.exponents[series])), options)
        wider = start.subspace_of(part, values[series], options, centred=True, rank=rank[series])
        judged = estimate_limit(part, both, wider, order_is_given=True)
        near_zero = (abs(judged.value) <= 3 * judged.error).all(axis=1)
        near_zero &= ~(judged.doubted & family.stands_in(bare.exponents[series], samples.span))
        chosen = np.flatnonzero(near_zero | (fitted.cost > 100 * bare.cost)[series])
        series = series[chosen]
        model, status[series] = model.updated(series, bare.take(series)), bare_status[series]
        limit.error[series] = np.hypot(judged.error, abs(judged.value))[chosen]
    return model, status, limit
