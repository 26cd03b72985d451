"""The background: terms that, beside the modes, follow the samples and then continue as the posterior does.

Its poles are the other ones of least squares, twins of its oscillations, and a fixed ladder, less those that it can
do without. Only coefficients are fitted.
"""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import kernel
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import as_complex, project
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.triangles import invert_triangle, leave_out, solve, triangulate, wald
from xesprit.core.order.criterion import price, price_of_coefficient
from xesprit.core.samples import Array, Samples, energy

# Per length of the data, with the most useful first. Each that oscillates comes with its conjugate.
_NEAR_ZERO = -1, -0.35, -2.6, -0.1, -2.5 + 3j, -6.5, -3 + 6.5j
_RUNGS = *_NEAR_ZERO, -3.5 + 10.5j, -16, -4 + 15j, -4 + 20j, -4 + 26j, -4 + 33j
LADDER = np.array([pole for rung in _RUNGS for pole in ([rung, np.conj(rung)] if rung.imag else [rung])])
# So many pairs of oscillations get twins, if their frequency is above this.
_TWINNED, _OSCILLATES = 2, 4
# The share of its error to which the continuation is followed, in the root mean square, and the same for the limit.
_FOLLOWED, _LIMIT_FOLLOWED = 0.1, 0.02
# Exact samples may be missed by this share of the error a quarter of their length later. To follow them more
# closely would take terms that cancel in the data and part after them.
SLACK = 1e-3
# No background follows the samples more closely than to this share of their size.
_LEAST_NOISE = 2e-8
# Terms may cancel each other up to about this many times the data's size.
_LARGEST = 3
# A slow term of so many times the noise is a plateau, which the ladder cannot follow.
_PLATEAU = 30


class Continuation(NamedTuple):
    """How a model has to go on."""

    times: Array
    """(T,), in steps. The last is infinite."""
    values: Array
    """(B, C, T)"""
    errors: Array
    """(B, T). One for all components keeps the fit linear in them."""

    def take(self, series: Array) -> "Continuation":
        return Continuation(self.times, self.values[series], self.errors[series])


def rungs_for(steps: int) -> Array:
    """The part of the `LADDER` that so many steps can show."""
    return np.asarray(LADDER[abs(LADDER.imag) < 0.8 * np.pi * steps])


def with_background(
    samples: Samples, terms: Terms, fixed: Array, later: Continuation, cost: Array, slots: int
) -> Terms:
    """The ``terms`` with new coefficients where they are not ``fixed``, and after them the rungs that are needed.

    The (B,) ``cost`` is what the noise leaves in any fit.
    """
    variance = np.maximum(cost / samples.total, samples.floor**2)
    own = np.where(fixed, terms.exponents, poles.mirrored(terms.exponents))
    # A pole slower than every rung outlasts the continuation. If faint, it has a chance rate and any integral.
    is_faint = terms.sizes < _PLATEAU * np.sqrt(variance)[:, None]
    too_slow = (own != 0) & (abs(own) * samples.span < abs(LADDER).min()) & is_faint
    ladder = rungs_for(samples.values.shape[-1] - 1) / samples.span
    rungs = np.hstack([_twins(samples, terms), np.broadcast_to(ladder, (len(own), len(ladder)))])
    free = samples.traceable(np.hstack([np.where(fixed | too_slow, poles.UNUSED, own), rungs]))
    modes = terms.only(fixed)
    rest = samples.less(modes.at_samples(samples))
    later = later._replace(values=later.values - modes.at(later.times, samples.is_real))
    triangles = _equations(rest, free, later, variance, energy(samples.values))
    components = samples.values.shape[1]
    price_of_term = components * price_of_coefficient(price(samples), components)
    taken = _selected(triangles, free, own.shape[1], price_of_term, slots - fixed.sum(axis=1))
    coefficients = _solved(triangles, free, taken)
    coefficients[..., : own.shape[1]] += modes.coefficients
    exponents = np.where(taken, free, poles.resized(np.where(fixed, own, poles.UNUSED), free.shape[1]))
    return Terms(exponents, coefficients, samples.span)


def _twins(samples: Samples, terms: Terms) -> Array:
    """A slower and a faster twin of each oscillation that matters most as the data end. No rung has its frequency."""
    exponents = poles.mirrored(terms.exponents) * samples.span
    wanted = (exponents.imag if samples.is_real else abs(exponents.imag)) > _OSCILLATES
    wanted &= abs(terms.exponents.imag) < np.pi
    weights = np.where(wanted, np.log(energy(terms.coefficients.mT)) + 2 * exponents.real, -np.inf)
    order = np.argsort(-weights, axis=1)[:, : _TWINNED * samples.parts]
    chosen = np.take_along_axis(np.where(wanted, exponents, poles.UNUSED), order, axis=1)[..., None]
    twins = (chosen.real - 1) * np.array([0.5, 2]) + 1j * chosen.imag
    if samples.is_real:
        twins = np.stack([twins, twins.conj()], axis=-1)
    return np.asarray(twins.reshape(len(samples), -1) / samples.span)


def _equations(
    samples: Samples, exponents: Array, later: Continuation, variance: Array, norms: Array
) -> Array:
    """(B, G, P + H, P) triangles for the coefficients: of the samples, the continuation, and a limit on their size."""
    size, width, counts = len(samples), exponents.shape[1], np.maximum(samples.total, 1)
    inside, rest = project(samples, exponents, slopes=0)
    inside = samples.typed(inside).reshape(size, -1, *inside.shape[1:])
    waves = vandermonde.terms_at(exponents, later.times, samples.span, real=samples.is_real)
    beyond = np.empty((*inside.shape[:-1], len(later.times)), inside.dtype)
    beyond[:, :, :width] = waves[:, None]
    beyond[:, :, width:] = later.values.reshape(size, inside.shape[1], -1, len(later.times))
    others = len(later.times) - 1
    followed = np.append(np.full(others, _FOLLOWED * np.sqrt(others)), _LIMIT_FOLLOWED)
    beyond /= followed * later.errors[:, None, None]

    typical = np.sqrt(norms.sum(axis=1) / counts) + 1e-100
    # The constant is left free, so that a combination of components that does not move is fitted exactly.
    ridge = (exponents != 0)[:, None] / (_LARGEST * typical[:, None, None])
    least = np.maximum(variance, np.maximum(_LEAST_NOISE * typical, SLACK * later.errors[:, 0]) ** 2)
    # Where these poles cannot follow the samples to their noise, what they leave counts as noise.
    outside = rest.reshape(size, -1).sum(axis=1)
    variance = np.maximum(least, outside / counts)
    for _ in range(2):
        weighted = inside / np.sqrt(variance)[:, None, None, None], beyond
        triangles = triangulate(np.concatenate(weighted, axis=-1), width, ridge)[0]
        weights, _ = solve(triangles.reshape(-1, *triangles.shape[2:]), width)
        fitted = weights.reshape(size, inside.shape[1], -1, width) @ inside[:, :, :width]
        left = energy((inside[:, :, width:] - fitted).reshape(size, -1))
        variance = np.maximum(least, (left + outside) / counts)
    return samples.typed(triangles)


def _selected(triangles: Array, exponents: Array, own: int, price: Array, room: Array) -> Array:
    """(B, P), the poles to use. The weakest go, by Wald's statistic, until there is ``room`` and all pay the ``price``.

    The first so many, the fit's ``own``, go only for lack of room.
    """
    width, taken = exponents.shape[1], ~np.isnan(exponents)
    rows, data = invert_triangle(triangles[:, :, :width].mT), triangles[:, :, width:].mT
    partner = poles.partners(exponents, triangles.dtype.kind == "f")
    allowance = np.where(exponents == 0, np.inf, price[:, None] * (np.arange(width) < own))
    _eliminate(rows, rows @ data, partner, allowance, price, room, taken)
    return taken


@kernel
def _eliminate(
    rows: Array, weights: Array, partner: Array, allowance: Array, price: Array, room: Array, taken: Array
) -> None:
    losses = np.empty(taken.shape[1])
    for b in range(len(taken)):
        while True:
            weakest, least, count = 0, np.inf, 0
            for p in range(len(losses)):
                losses[p] = wald(rows[b], weights[b], p) + allowance[b, p] if taken[b, p] else np.inf
                count += taken[b, p]
            for p in range(len(losses)):
                loss = max(losses[p], losses[partner[b, p]])
                if loss < least:
                    weakest, least = p, loss
            if least == np.inf or (least >= price[b] and count <= room[b]):
                break
            for p in weakest, partner[b, weakest]:
                if taken[b, p]:
                    taken[b, p] = False
                    for other in range(len(losses)):
                        if taken[b, other]:
                            leave_out(rows[b], weights[b], p, other)


def _solved(triangles: Array, exponents: Array, taken: Array) -> Array:
    """(B, C, P), the coefficients of the poles that are ``taken``."""
    size, width = exponents.shape
    columns = triangles.copy()
    columns[:, :, :width] *= taken[:, None, :, None]
    triangles, _ = triangulate(columns.reshape(-1, *columns.shape[2:]), width)
    weights = solve(triangles, width)[0].reshape(size, -1, width)
    return as_complex(weights.real if columns.dtype.kind == "f" else weights, exponents)
