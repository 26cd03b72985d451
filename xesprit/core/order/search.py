"""The order from the data: terms come and go while the information criterion improves."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from xesprit.core import poles
from xesprit.core.compilation import kernel, packed, square
from xesprit.core.least_squares.coefficients import fit_coefficients, project
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.triangles import invert_triangle, leave_out, triangulate, wald
from xesprit.core.least_squares.uncertainty import parameter_count
from xesprit.core.order.criterion import Candidate, assess, charge, is_continuum, is_faint, misfit, score
from xesprit.core.samples import Array, Samples, energy
from xesprit.options import Options

# A move takes a model to new exponents, and says for which series they are worth refining.
Move = Callable[[Samples, Candidate], tuple[Array, Array]]


def rough_fit(samples: Samples, exponents: Array, *, steps: int = 15, no_growth: bool = False) -> Candidate:
    """Refined far enough to compare models, which takes their costs to a fraction of a parameter's price."""
    return assess(samples, refine(samples, exponents, steps=steps, tolerance=0.1, no_growth=no_growth))


def search_order(samples: Samples, model: Candidate, smooth: Array, options: Options) -> Candidate:
    """From a refined model to one that no single term more or less improves.

    Where the noise is ``smooth`` and faint, it is a solver's error, which would attract terms without end. A constant
    stays.
    """
    model = _repeat(samples, model, _remove)[0]
    wanting = np.flatnonzero(~(smooth & is_faint(samples, model.cost)))
    model, grown = _repeat(samples, model, lambda part, old: _add(part, old, options), wanting)
    return _repeat(samples, model, _remove, grown)[0]


def pruned(samples: Samples, exponents: Array) -> Candidate:
    """The model without the terms that do not earn their place."""
    return _repeat(samples, assess(samples, exponents), _remove)[0]


def exchange(samples: Samples, model: Candidate) -> Candidate:
    """At a fixed order: swap terms that only fit noise for better ones."""
    return _repeat(samples, model, _swap)[0]


def _add(samples: Samples, old: Candidate, options: Options) -> tuple[Array, Array]:
    exponents, cost = with_best_term(samples, old.exponents, options.growing == "keep")
    # One more than fits, since the constant may yet go.
    room = (poles.count(exponents) <= options.slots + 1) & ~(is_continuum(samples, old) & options.continuum)
    room &= parameter_count(samples, exponents) < samples.parts * samples.total
    gain = misfit(samples, old.cost) - misfit(samples, cost)
    # A proposal comes from a coarse grid, and may gain as much again by refinement.
    return exponents, room & (2 * gain > charge(samples, exponents) - charge(samples, old.exponents))


def _remove(samples: Samples, old: Candidate) -> tuple[Array, Array]:
    exponents, cost = without_weakest_term(samples, old.exponents)
    loss = (misfit(samples, cost) - misfit(samples, old.cost)) * (1 - old.colour)
    # The remaining poles may take over much of what the term did.
    return exponents, loss < 8 * (charge(samples, old.exponents) - charge(samples, exponents))


def _swap(samples: Samples, old: Candidate) -> tuple[Array, Array]:
    exponents, cost = with_best_term(samples, without_weakest_term(samples, old.exponents)[0])
    same_order = poles.count(exponents) == poles.count(old.exponents)
    return exponents, same_order & (misfit(samples, cost) < misfit(samples, old.cost) - 1)


def _repeat(
    samples: Samples, model: Candidate, move: Move, series: Array | None = None
) -> tuple[Candidate, Array]:
    """Make the move until it fails, in these ``series`` or in all; also returns those that changed."""
    active, changed = np.arange(len(samples)) if series is None else series, np.zeros(len(samples), bool)
    while active.size:
        exponents, promising = move(samples.take(active), model.take(active))
        active = active[promising]
        if not active.size:
            break
        part = samples.take(active)
        refined = rough_fit(part, exponents[promising])
        better = np.flatnonzero(score(part, refined) < score(part, model.take(active)) - 0.1)
        active = active[better]
        model, changed[active] = model.updated(active, refined.take(better)), True
    return model, np.flatnonzero(changed)


def _plain_decays(samples: Samples) -> Array:
    """Rates per length of the data, spaced so that any rate between two overlaps one of them by 80%.

    ESPRIT finds the faster ones, unless the first samples are closer than its even grid, as logarithmic times are.
    """
    fastest = 32 if samples.times is None else max(samples.span / samples.times[:4].max(), 32)
    return 0.5 * 4.0 ** np.arange(min(int(np.log2(2 * fastest) / 2), 12) + 1)


def with_best_term(samples: Samples, exponents: Array, growth: bool = False) -> tuple[Array, Array]:
    """Each model with one more pole or pair, as (B, P + 2) exponents, and the (B,) cost to expect once it is refined.

    The proposals are the residual's strongest damped oscillation and a few plain decays. The one that lowers the cost
    most for each of its parameters wins.
    """
    fit = fit_coefficients(samples, exponents, slopes=False)
    residuals = Terms(exponents, fit.coefficients, samples.span).residuals(samples)
    peak = _strongest_oscillation(samples, residuals)[:, None]
    oscillation = np.concatenate([peak, peak.conj()], axis=1) if samples.is_real else peak
    rates = np.array([*_plain_decays(samples), *[-8, -32] * growth], complex)
    decays = (-rates / samples.span)[None].repeat(len(samples), axis=0)
    gains = np.empty((len(samples), 1 + len(rates)))
    for series, present in poles.groups(exponents, 4):
        gains[series] = _gains(samples.take(series), present, oscillation[series], decays[series])
    # A pair has twice the parameters of a plain decay to pay for.
    best = (gains / [oscillation.shape[1], *[1] * len(rates)]).argmax(axis=1)
    rows = np.arange(len(samples))
    new = poles.choose(best == 0, oscillation, decays[rows, best - 1, None])
    grown = poles.resized(poles.arranged(np.concatenate([exponents, new], axis=1)), exponents.shape[1] + 2)
    return grown, np.maximum(fit.cost - gains[rows, best], 0)


def _strongest_oscillation(samples: Samples, residual: Array) -> Array:
    """(B,), the damped oscillation that overlaps the residual most, from tapered periodograms."""
    weights = np.ones((1, 1, residual.shape[-1])) if samples.weights is None else samples.weights
    signal, mass = residual * weights, weights**2
    best, exponent = np.full(len(samples), -1.0), np.zeros(len(samples), complex)
    rate = 1 / samples.span
    while rate <= 1:
        # The briefer a taper, the finer the grid that uneven samples can afford.
        window = min(samples.span + 1, int(4 / rate))
        stride = max(samples.stride * window // (samples.span + 1), 1)
        taper = np.exp(np.arange(0, window, stride) * -rate)
        size = scipy.fft.next_fast_len(2 * len(taper) + 2, real=True)
        tapered = samples.on_grid(signal, stride, len(taper)) * taper
        transform = (np.fft.rfft if samples.is_real else np.fft.fft)(tapered, size)
        norms = np.vecdot(samples.on_grid(mass, stride, len(taper)), taper**2)
        _keep_highest_peak(packed(transform, complex), norms, rate, size, stride, best, exponent)
        rate *= 4
    return exponent


@kernel
def _keep_highest_peak(
    transform: Array, norms: Array, rate: float, size: int, stride: int, best: Array, exponent: Array
) -> None:
    """The power of all components counts together. For real data, only the frequencies of pairs are tried."""
    _, components, bins = transform.shape
    for b in range(len(transform)):
        for k in range(bins) if bins == size else range(1, (size + 1) // 2):
            power = 0.0
            for c in range(components):
                power += square(transform[b, c, k]) / max(norms[b % len(norms), c % norms.shape[1]], 1e-300)
            if power > best[b]:
                turns = (k - size * (2 * k >= size)) / size
                best[b], exponent[b] = power, complex(-rate, 2 * np.pi * turns / stride)


def _gains(samples: Samples, present: Array, oscillation: Array, decays: Array) -> Array:
    """(B, 1 + decays), the fall in cost from each proposal if the present poles may shift to make room."""
    old, pair = present.shape[1], oscillation.shape[1]
    width = old + pair + decays.shape[1]
    triangles, _ = project(samples, np.hstack([present, oscillation, decays]), slopes=old)
    triangles = samples.typed(triangles).reshape(len(samples), -1, *triangles.shape[1:])
    # A constant may not shift.
    triangles[poles.has_constant(present), :, width] = 0
    # With the proposals after the present poles and their slopes, their rows hold what only they can fit.
    order = np.arange(triangles.shape[2])
    order[old : width + old] = *range(width, width + old), *range(old, width)
    triangles, _ = triangulate(triangles[:, :, order], width + old)
    reordered = samples.typed(triangles).mT
    columns, data = reordered[..., 2 * old :, 2 * old : width + old], reordered[..., 2 * old :, width + old :]
    alone = columns[..., pair:].mT
    singles = energy(alone.conj() @ data) / np.maximum(energy(alone), 1e-300)
    return np.column_stack([energy(data[..., :pair, :]).sum(axis=(1, 2)), singles.sum(axis=1)])


def without_weakest_term(samples: Samples, exponents: Array) -> tuple[Array, Array]:
    """Each model less one pole or pair other than its constant, and the cost before it is refined."""
    fewer = poles.resized(exponents, max(poles.extent(exponents), 1))
    fit = fit_coefficients(samples, fewer, slopes=False)
    rows = invert_triangle(fit.matrix)
    weights = fit.solution.reshape(*rows.shape[:2], -1, fewer.shape[1]).mT.copy()
    return fewer, fit.cost + _drop_weakest(rows, weights, samples.is_real, fewer)


@kernel
def _drop_weakest(rows: Array, weights: Array, is_real: bool, exponents: Array) -> Array:
    """Remove the pole or pair with the least `wald` statistic for each of its poles, and give that (B,) loss."""
    losses = np.empty(len(rows))
    for b in range(len(rows)):
        losses[b], least, weakest = np.inf, np.inf, (0, -1)
        for p, pole in enumerate(exponents[b]):
            q = poles.partner(exponents[b], p) if is_real else p
            if abs(pole) > 0 and q >= p:
                loss = wald(rows[b], weights[b], p)
                if q > p:
                    leave_out(rows[b], weights[b], p, q)
                    loss += wald(rows[b], weights[b], q)
                if loss / (1 + q - p) < least:
                    losses[b], least, weakest = loss, loss / (1 + q - p), (p, q)
        for p in range(weakest[0], weakest[1] + 1):
            exponents[b, p] = poles.UNUSED
        poles.arrange(exponents[b])
    return losses
