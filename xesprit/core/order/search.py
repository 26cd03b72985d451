"""The order from the data: terms come and go while the information criterion improves."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from xesprit.core import poles
from xesprit.core.compilation import kernel
from xesprit.core.least_squares.coefficients import fit_coefficients, project, residuals
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.triangles import invert_triangle, leave_out, triangulate, wald
from xesprit.core.least_squares.uncertainty import parameter_count
from xesprit.core.order.criterion import Candidate, assess, charge, misfit, score
from xesprit.core.samples import Array, Samples, energy

# A move takes a model to new exponents, and says for which series they are worth refining.
Move = Callable[[Samples, Candidate], tuple[Array, Array]]


def rough_fit(samples: Samples, exponents: Array, *, steps: int = 15, no_growth: bool = False) -> Candidate:
    """Refined far enough to compare models, which takes their costs to a fraction of a parameter's price."""
    return assess(samples, refine(samples, exponents, steps=steps, tolerance=0.1, no_growth=no_growth))


def search_order(samples: Samples, model: Candidate, most: int, *, growth: bool = False) -> Candidate:
    """From a refined model to one that no single term more or less improves, with at most ``most`` poles.

    Terms that grow are looked for only with ``growth``.
    """
    model = prune(samples, model)
    model, grown = _repeat(samples, model, lambda part, old: _add(part, old, most, growth), False)
    return model.updated(grown, prune(samples.take(grown), model.take(grown)))


def prune(samples: Samples, model: Candidate, *, no_growth: bool = False) -> Candidate:
    """The model without the terms that do not earn their place. A constant stays."""
    return _repeat(samples, model, _remove, no_growth)[0]


def exchange(samples: Samples, model: Candidate) -> Candidate:
    """At a fixed order: swap terms that only fit noise for better ones."""
    return _repeat(samples, model, _swap, False)[0]


def _add(samples: Samples, old: Candidate, most: int, growth: bool) -> tuple[Array, Array]:
    exponents, cost = with_best_term(samples, old.exponents, growth)
    room = poles.count(exponents) <= most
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


def _repeat(samples: Samples, model: Candidate, move: Move, no_growth: bool) -> tuple[Candidate, Array]:
    """Make the move until it fails; also returns the series that changed."""
    active, changed = np.arange(len(samples)), np.zeros(len(samples), bool)
    while active.size:
        exponents, promising = move(samples.take(active), model.take(active))
        active = active[promising]
        if not active.size:
            break
        part = samples.take(active)
        refined = rough_fit(part, exponents[promising], no_growth=no_growth)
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
    peak = _strongest_oscillation(samples, residuals(samples, fit))[:, None]
    oscillation = np.hstack([peak, peak.conj()]) if samples.is_real else peak
    rates = np.append(_plain_decays(samples), [-8, -32] * growth)
    decays = np.tile(-rates / samples.span + 0j, (len(samples), 1))
    gains = np.empty((len(samples), 1 + len(rates)))
    for series, present in poles.groups(exponents, 4):
        gains[series] = _gains(samples.take(series), present, oscillation[series], decays[series])
    # A pair has twice the parameters of a plain decay to pay for.
    best = (gains / np.append(oscillation.shape[1], np.ones(decays.shape[1]))).argmax(axis=1)
    rows = np.arange(len(samples))
    new = poles.choose(best == 0, oscillation, decays[rows, best - 1, None])
    grown = poles.resized(poles.arranged(np.hstack([exponents, new])), exponents.shape[1] + 2)
    return grown, np.maximum(fit.cost - gains[rows, best], 0)


def _strongest_oscillation(samples: Samples, residual: Array) -> Array:
    """(B,), the damped oscillation that overlaps the residual most, from tapered periodograms."""
    weights = np.ones((1, 1, residual.shape[-1])) if samples.weights is None else samples.weights
    signal, mass = _on_grid(samples, residual * weights), _on_grid(samples, weights**2)
    best, exponent = np.full(len(samples), -1.0), np.zeros(len(samples), complex)
    rate = 1 / samples.span
    while rate <= 1:
        taper = np.exp(-rate * np.arange(min(samples.span + 1, int(4 / rate))))
        size = scipy.fft.next_fast_len(2 * len(taper) + 2, real=True)
        tapered = signal[..., : len(taper)] * taper
        if samples.is_real:
            bins: Array = np.arange(1, (size + 1) // 2)
            transform = scipy.fft.rfft(tapered, size)[..., bins]
        else:
            bins, transform = scipy.fft.fftfreq(size, 1 / size), scipy.fft.fft(tapered, size)
        norm = np.maximum(np.vecdot(mass[..., : len(taper)], taper**2), 1e-300)
        power = ((transform.real**2 + transform.imag**2) / norm[..., None]).sum(axis=1)
        peak = power.max(axis=1)
        exponent = np.where(peak > best, -rate + 2j * np.pi * bins[power.argmax(axis=1)] / size, exponent)
        best, rate = np.maximum(best, peak), 4 * rate
    return exponent


def _on_grid(samples: Samples, values: Array) -> Array:
    """Values at uneven times, each added to the nearest point of the even grid."""
    if samples.times is None:
        return values
    binned = np.zeros((*values.shape[:-1], samples.span + 1), values.dtype)
    np.add.at(binned.T, np.rint(samples.times).astype(int), values.T)
    return binned


def _gains(samples: Samples, present: Array, oscillation: Array, decays: Array) -> Array:
    """(B, 1 + decays), the fall in cost from each proposal if the present poles may shift to make room."""
    old, pair = present.shape[1], oscillation.shape[1]
    width = old + pair + decays.shape[1]
    triangles, _ = project(samples, np.hstack([present, oscillation, decays]), slopes=old)
    triangles = (triangles.real if samples.is_real else triangles).reshape(
        len(samples), -1, *triangles.shape[1:]
    )
    # A constant may not shift.
    triangles[poles.has_constant(present), :, width] = 0
    # With the proposals after the present poles and their slopes, their rows hold what only they can fit.
    order = [
        *range(old),
        *range(width, width + old),
        *range(old, width),
        *range(width + old, triangles.shape[2]),
    ]
    triangles, _ = triangulate(triangles[:, :, order], width + old)
    reordered = (triangles.real if samples.is_real else triangles).mT
    columns, data = np.split(reordered[..., 2 * old :, 2 * old :], [width - old], axis=-1)
    singles = energy(columns[..., pair:].mT.conj() @ data) / np.maximum(
        energy(columns[..., pair:].mT), 1e-300
    )
    return np.column_stack([energy(data[..., :pair, :]).sum(axis=(1, 2)), singles.sum(axis=1)])


def without_weakest_term(samples: Samples, exponents: Array) -> tuple[Array, Array]:
    """Each model less one pole or pair other than its constant, and the cost before it is refined."""
    unwanted, cost = np.zeros(exponents.shape, bool), np.empty(len(samples))
    for series, present in poles.groups(exponents):
        fit = fit_coefficients(samples.take(series), present, slopes=False)
        rows, partner = invert_triangle(fit.matrix), poles.partners(present, samples.is_real)
        weights = fit.solution.reshape(len(series), rows.shape[1], -1, present.shape[1]).mT.copy()
        weakest, loss = np.full(len(series), -1), np.full(len(series), np.inf)
        _find_weakest(rows, weights, partner, abs(present) > 0, weakest, loss)
        chosen = (np.arange(present.shape[1]) == weakest[:, None]) | (partner == weakest[:, None])
        unwanted[series, : present.shape[1]], cost[series] = chosen[:, : exponents.shape[1]], fit.cost + loss
    return poles.without(exponents, unwanted), cost


@kernel
def _find_weakest(
    rows: Array, weights: Array, partner: Array, may_go: Array, weakest: Array, loss: Array
) -> None:
    """The pole or pair with the least `wald` statistic for each of its poles."""
    for b in range(len(rows)):
        least = np.inf
        for p in range(partner.shape[1]):
            q = partner[b, p]
            if may_go[b, p] and q >= p:
                own = wald(rows[b], weights[b], p)
                if q > p:
                    leave_out(rows[b], weights[b], p, q)
                    own += wald(rows[b], weights[b], q)
                if own / (1 + q - p) < least:
                    weakest[b], loss[b], least = p, own, own / (1 + q - p)
