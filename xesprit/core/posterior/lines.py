"""Lines: exponentials whose amplitudes are unknown, and whose poles may move a little, or be split.

A line is its exponential times ``a + b t + c t**2``, where ``b`` moves the pole and ``c`` splits it. With normal
priors on those numbers, a QR decomposition with one more equation for each prior integrates them out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import compiled, in_parts, kernel, packed, square
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.triangles import absorb, solve_with_ridge
from xesprit.core.posterior import hypotheses
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES, Continua
from xesprit.core.posterior.evidence import Remainder
from xesprit.core.posterior.hypotheses import MEMORY
from xesprit.core.samples import Array

# In a model without a constant, a pole of smaller modulus is a level near zero, which no continuum can stand for.
_LEVEL = 1
# The size and the rank of the power-law tail in the ridge fit that first estimates the lines' amplitudes.
_PILOT_TAIL, _PILOT_RANK = 0.37, 8
_POWERS = np.arange(3)


class Sets(NamedTuple):
    """``J`` choices among the ``P`` poles of each series."""

    exponents: Array
    """(S, P), per length of the data."""
    widths: Array
    """(S, J, 3, P), of the prior for each power of time, relative to the line's size; 0 for a pole that is left out."""
    smoothness: Array
    """(J,), of the noise."""

    @classmethod
    def of(cls, coarse: Coarse, exponents: Array, kinds: Sequence[hypotheses.Lines]) -> "Sets":
        """From (S, P) ``exponents`` per step."""
        slowest, smoothness, splits = np.array(kinds).T[..., None]
        seen = (abs(exponents) > 0) & ~coarse.aliased(exponents)
        exponents = np.where(seen, exponents * coarse.span, poles.UNUSED)
        rate = np.fmax(abs(exponents.real), hypotheses.SLOW)[:, None]
        # A line that overlaps zero frequency is not split: the continuum stands for that.
        splitting = np.fmin(np.fmax(abs(exponents.imag[:, None]) / 2 - rate, 0), np.fmax(rate, 1)) * splits
        wanted = (abs(exponents[:, None]) > slowest) | _is_level(coarse, exponents)[:, None]
        widths = np.stack([wanted, hypotheses.PLAY * rate * wanted, splitting**2 / 2 * wanted], axis=2)
        return cls(exponents, widths, smoothness[:, 0].astype(int))


def _is_level(coarse: Coarse, exponents: Array) -> Array:
    return np.asarray((abs(exponents) < _LEVEL) & ~coarse.has_constant[:, None])


class _Table(NamedTuple):
    """The columns of all sets: the lines, the limit, the continua's common basis, the pilot tail, and the data."""

    columns: Array
    """(S, columns, M, parts), weighted."""
    present: Array
    """(S, M)"""
    smoothness: Array


def integrate(coarse: Coarse, tails: Continua, sets: Sets) -> tuple[Array, Remainder]:
    """Integrate out the lines. That leaves (S, J, E, E) triangles, for the limit, the common basis and the data."""
    (size, count, _, width), samples = sets.widths.shape, coarse.samples
    lines, equations = len(_POWERS) * width, len(tails.basis) + 2
    columns = np.empty((size, lines + equations + _PILOT_RANK, len(coarse.times)), coarse.values.dtype)
    columns[:, :lines], columns[:, lines] = _columns(sets.exponents, coarse.times, samples.is_real), 1
    columns[:, lines + 1 : -1 - _PILOT_RANK], columns[:, -1] = tails.basis, coarse.values
    columns[:, -1 - _PILOT_RANK : -1] = tails.mixing[1, :, :_PILOT_RANK].T @ tails.basis
    # Where there are runs, they have shown what the noise is like.
    smoothness = sets.smoothness * (samples.correlation is None)
    table = _Table(in_parts(samples.weigh(columns)), packed(samples.present[:, 0], bool), smoothness)

    priors = np.ones((size, count, columns.shape[1]))
    spread = np.maximum(_signal_to_noise(coarse, sets, table), 3)
    priors[..., :lines] = (sets.widths * spread[:, :, None]).reshape(size, count, lines)
    priors[..., -1 - _PILOT_RANK : -1] = 0
    later = np.zeros((size, lines, len(QUERIES)), complex)
    later[..., :-1] = _columns(sets.exponents, QUERIES[:-1], samples.is_real)
    triangles = np.zeros((size, count, equations, equations), complex)
    response = np.zeros((size, count, equations, len(QUERIES)), complex)
    left = Remainder(response, np.zeros((size, count, len(QUERIES))), np.zeros((size, count)))
    _integrate(table, priors, later, triangles, left)
    if samples.is_real:
        return packed(triangles.real), left._replace(response=packed(response.real))
    return triangles, left


def _columns(exponents: Array, times: Array, is_real: bool) -> Array:
    """(S, 3P, T), each term times each of the `_POWERS` of time."""
    terms = vandermonde.terms_at(exponents, times, 1, real=is_real)
    return np.asarray(terms[:, None] * times ** _POWERS[:, None, None]).reshape(len(terms), -1, len(times))


def _signal_to_noise(coarse: Coarse, sets: Sets, table: _Table) -> Array:
    """(S, J, P), each line's size over the noise, from a ridge fit beside the limit and a mild tail."""
    size, count, powers, width = sets.widths.shape
    reach, counts = hypotheses.AMPLITUDE * coarse.size[:, None, None], coarse.samples.counts
    priors = np.zeros((size, count, table.columns.shape[1]))
    priors[..., : 2 * width] = sets.widths[:, :, :2].reshape(size, count, 2 * width) * reach
    priors[..., powers * width] = reach[..., 0]
    priors[..., -1 - _PILOT_RANK : -1], priors[..., -1] = _PILOT_TAIL, 1
    spare = np.maximum(counts - 2 * sets.widths[:, :, 0].sum(axis=-1) - 3, np.maximum(counts / 4, 1))
    squares, variance = np.zeros(priors.shape), coarse.floors(sets.smoothness) ** 2
    _fit_with_ridge(table, priors, spare, squares, variance)
    squares = squares[..., :width]
    if coarse.samples.is_real:
        # Each pair's cosine is followed by its sine.
        sine, own = sets.exponents.imag[:, None, 1:] < 0, squares.copy()
        squares[..., :-1] += own[..., 1:] * sine
        squares[..., 1:] += own[..., :-1] * sine
    # Where no constant may, a level near zero has to carry all that the data end with.
    levels = (coarse.size[:, None] * _is_level(coarse, sets.exponents))[:, None]
    return np.asarray(np.maximum(reach * np.sqrt(squares), levels) / np.sqrt(variance)[..., None])


@kernel
def _fit_with_ridge(table: _Table, priors: Array, spare: Array, squares: Array, variance: Array) -> None:
    """Fill in the ``squares`` of the weights, and raise the noise's ``variance`` from its floor to what they leave."""
    for s, j in np.ndindex(variance.shape):
        block, used = _chosen(table, s, j, priors[s, j])
        count, floor = len(used) - 1, variance[s, j]
        triangle, outside = np.zeros((count + 1, count), np.complex128), np.zeros(1)
        absorb(triangle, block, outside)
        weights, ridge = np.empty((1, count), np.complex128), np.empty(count)
        for _ in range(2):
            for k in range(count):
                ridge[k] = math.sqrt(variance[s, j])
            misfit = solve_with_ridge(triangle, ridge, block.shape[1], weights) + outside[0]
            variance[s, j] = max(misfit / spare[s, j], floor)
            if variance[s, j] == floor:
                break
        for k in range(count):
            squares[s, j, used[k]] = square(weights[0, k])


@kernel
def _integrate(table: _Table, priors: Array, later: Array, triangles: Array, left: Remainder) -> None:
    """With the lines' values at the queries ``later`` on, in units of the ``priors``."""
    equations, queries = left.response.shape[2:]
    for s, j in np.ndindex(left.volume.shape):
        block, used = _chosen(table, s, j, priors[s, j])
        count, lines = len(used), len(used) - equations
        triangle, response = (
            np.zeros((count, count), np.complex128),
            np.zeros((count, queries), np.complex128),
        )
        for k in range(lines):
            triangle[k, k] = 1
        absorb(triangle, block, np.zeros(1))
        # Forward substitution, whose remainder is how the lines follow the other columns.
        for k in range(lines):
            diagonal, own = triangle[k, k].real, response[k]
            left.volume[s, j] += 2 * math.log(diagonal)
            for q in range(queries):
                own[q] = (priors[s, j, used[k]] * later[s, used[k], q] - own[q]) * (1 / diagonal)
                left.variance[s, j, q] += square(own[q])
            for column in range(k + 1, count):
                entry, other = triangle[column, k], response[column]
                for q in range(queries):
                    other[q] += entry * own[q]
        for column in range(equations):
            for q in range(queries):
                left.response[s, j, column, q] = response[lines + column, q]
            for row in range(equations):
                triangles[s, j, row, column] = triangle[lines + column, lines + row]


@compiled
def _chosen(table: _Table, s: int, j: int, priors: Array) -> tuple[Array, Array]:
    """A block of the columns that have a prior, scaled by it and filtered so that the noise is white; their indices."""
    _, _, length, parts = table.columns.shape
    used, count, present = np.empty(len(priors), np.int64), 0, table.present[s]
    for column, prior in enumerate(priors):
        used[count] = column
        count += prior != 0
    block = np.empty((count, parts, length))
    for k in range(count):
        for part in range(parts):
            row, column, prior = block[k, part], table.columns[s, used[k]], priors[used[k]]
            for i in range(length):
                row[i] = prior * column[i, part]
            for _ in range(table.smoothness[j]):
                # The filter passes over missing samples.
                last = 0.0
                for i in range(length):
                    if present[i]:
                        row[i], last = row[i] - MEMORY * last, row[i]
    return block, used[:count]
