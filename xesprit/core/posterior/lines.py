"""Lines: exponentials whose amplitudes are unknown, and whose poles may move a little, or be split.

A line is its exponential times ``a + b t + c t**2``, where ``b`` moves the pole and ``c`` splits it. With normal
priors on those numbers, a QR decomposition with one more equation for each prior integrates them out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import brief, clipped, compiled, in_parts, kernel, packed, square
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
        seen = (abs(exponents) > 0) & ~coarse.aliased(exponents)
        exponents = np.where(seen, exponents * coarse.span, poles.UNUSED)
        widths = np.zeros((len(exponents), len(kinds), len(_POWERS), exponents.shape[1]))
        _fill_widths(exponents, np.array(kinds, float), coarse.has_constant, widths)
        return cls(exponents, widths, np.array([kind.smoothness for kind in kinds]))


@brief
def _fill_widths(exponents: Array, kinds: Array, has_constant: Array, widths: Array) -> None:
    for s, j, p in np.ndindex(widths[:, :, 0].shape):
        pole, slowest, splits = complex(exponents[s, p]), kinds[j, 0], kinds[j, 2]
        if abs(pole) > slowest or _is_level(pole, bool(has_constant[s])):
            rate = max(abs(pole.real), hypotheses.SLOW)
            # A line that overlaps zero frequency is not split: the continuum stands for that.
            splitting = splits * clipped(abs(pole.imag) / 2 - rate, 0.0, max(rate, 1.0))
            for power, width in enumerate((1.0, hypotheses.PLAY * rate, splitting**2 / 2)):
                widths[s, j, power, p] = width


@compiled
def _is_level(pole: complex, has_constant: bool) -> bool:
    return abs(pole) < _LEVEL and not has_constant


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
    ratios, floors = np.zeros(sets.widths[:, :, 0].shape), coarse.floors(sets.smoothness)
    _fill_ratios(table, sets, coarse.size, coarse.has_constant, floors, ratios)
    return ratios


@kernel
def _fill_ratios(
    table: _Table, sets: Sets, sizes: Array, has_constant: Array, floors: Array, ratios: Array
) -> None:
    _, columns, _, parts = table.columns.shape
    width = ratios.shape[2]
    for s, j in np.ndindex(floors.shape):
        reach, priors = hypotheses.AMPLITUDE * sizes[s], np.zeros(columns)
        samples = spare = float(table.present[s].sum())
        for p in range(width):
            priors[p], priors[width + p] = reach * sets.widths[s, j, 0, p], reach * sets.widths[s, j, 1, p]
            spare -= 2 * sets.widths[s, j, 0, p]
        for k in range(columns - 1 - _PILOT_RANK, columns - 1):
            priors[k] = _PILOT_TAIL
        priors[len(_POWERS) * width], priors[-1] = reach, 1
        spare = max(spare - 3, max(samples / 4, 1.0))
        squares, variance = _fit_with_ridge(table, s, j, priors, spare, float(floors[s, j]) ** 2)
        for p, pole in enumerate(sets.exponents[s]):
            if parts == 1 and pole.imag < 0:
                # Each pair's cosine is followed by its sine.
                squares[p - 1] = squares[p] = squares[p - 1] + squares[p]
        for p, pole in enumerate(sets.exponents[s]):
            # Where no constant may, a level near zero has to carry all that the data end with.
            level = sizes[s] * _is_level(pole, bool(has_constant[s]))
            ratios[s, j, p] = max(reach * math.sqrt(squares[p]), level) / math.sqrt(variance)


@compiled
def _fit_with_ridge(
    table: _Table, s: int, j: int, priors: Array, spare: float, floor: float
) -> tuple[Array, float]:
    """The squares of the columns' weights, and the variance of the noise that they leave, from its ``floor`` on."""
    block, used = _chosen(table, s, j, priors)
    count, variance = len(used) - 1, floor
    triangle, outside = np.zeros((count + 1, count), np.complex128), np.zeros(1)
    absorb(triangle, block, outside)
    weights, ridge, squares = np.empty((1, count), np.complex128), np.empty(count), np.zeros(len(priors))
    for _ in range(2):
        for k in range(count):
            ridge[k] = math.sqrt(variance)
        misfit = solve_with_ridge(triangle, ridge, block.shape[1], weights) + outside[0]
        variance = max(misfit / spare, floor)
        if variance == floor:
            break
    for k in range(count):
        squares[used[k]] = square(weights[0, k])
    return squares, variance


@kernel
def _integrate(table: _Table, priors: Array, later: Array, triangles: Array, left: Remainder) -> None:
    """With the lines' values at the queries ``later`` on, in units of the ``priors``."""
    equations, queries = left.response.shape[2:]
    for s, j in np.ndindex(left.volume.shape):
        block, used = _chosen(table, s, j, priors[s, j])
        count, lines = len(used), len(used) - equations
        triangle = np.zeros((count, count), np.complex128)
        response = np.zeros((count, queries), np.complex128)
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
