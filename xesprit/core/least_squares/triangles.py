"""Least squares by Householder's QR decomposition, which takes in the equations a block at a time.

In compiled code a *triangle* is the complex (K + H, K) array of the columns of ``R`` and then of ``Q^H data``.
A *block* is (K + H, parts, N): the columns of further equations, with their real and imaginary parts apart.
A column of zeros, such as that of an unused pole, gets a row of zeros and changes nothing else.
"""

import math

import numpy as np

from xesprit.core.compilation import (
    brief,
    compiled,
    in_parts,
    kernel,
    ordered_dot,
    packed,
    square,
    vectorised,
)
from xesprit.core.samples import EPS, Array, energy

# A column that is this close to the span of those before it repeats them.
_REPEATED = 1e-11


@compiled
def column_energy(triangle: Array, column: int) -> float:
    total = 0.0
    for row in range(triangle.shape[1]):
        total += square(triangle[column, row])
    return total


@compiled
def _is_zero(block: Array, column: int) -> bool:
    for part in range(block.shape[1]):
        for i in range(block.shape[2]):
            if block[column, part, i] != 0:
                return False
    return True


@vectorised
def absorb(triangle: Array, block: Array, rest: Array) -> None:
    """Add a block's equations to a triangle's, and to the (H,) ``rest`` the squares outside the columns' span."""
    columns, parts, length = block.shape
    width = triangle.shape[1]
    # The first entry of each reflection's vector, whose others stay in the block.
    heads = np.empty(width)
    for j in range(columns):
        if j < width:
            heads[j] = 0
        if _is_zero(block, j) and column_energy(triangle, j) == 0:
            continue
        for k in range(j if j < width else width):
            if heads[k] == 0:
                continue
            real = imaginary = 0.0
            if parts == 1:
                for i in range(length):
                    real += block[k, 0, i] * block[j, 0, i]
            else:
                for i in range(length):
                    real += block[k, 0, i] * block[j, 0, i] + block[k, 1, i] * block[j, 1, i]
                    imaginary += block[k, 0, i] * block[j, 1, i] - block[k, 1, i] * block[j, 0, i]
            scale = 1 / (heads[k] * triangle[k, k].real)
            real = (real + heads[k] * triangle[j, k].real) * scale
            imaginary = (imaginary + heads[k] * triangle[j, k].imag) * scale
            triangle[j, k] = complex(real * heads[k], imaginary * heads[k]) - triangle[j, k]
            if parts == 1:
                for i in range(length):
                    block[j, 0, i] -= real * block[k, 0, i]
            else:
                for i in range(length):
                    x, y = block[k, 0, i], block[k, 1, i]
                    block[j, 0, i] -= real * x - imaginary * y
                    block[j, 1, i] -= real * y + imaginary * x
        added = 0.0
        for part in range(parts):
            for i in range(length):
                added += block[j, part, i] * block[j, part, i]
        if j >= width:
            rest[j - width] += added
        elif not added < 1e-300:
            before = triangle[j, j].real
            triangle[j, j] = math.sqrt(before * before + added)
            heads[j] = before + triangle[j, j].real


@compiled
def substitute(triangle: Array, solution: Array, costs: Array) -> None:
    """Fill in the (H, P) weights of the first P columns, and add the (H,) sums of squares that they leave."""
    first, width = triangle.shape[1], solution.shape[1]
    for h in range(len(solution)):
        for k in range(first - 1, -1, -1):
            rest = triangle[first + h, k]
            for j in range(k + 1, width):
                rest -= triangle[j, k] * solution[h, j]
            if k < width and triangle[k, k].real != 0:
                solution[h, k] = rest * (1 / triangle[k, k].real)
            else:
                costs[h] += square(rest)
                if k < width:
                    solution[h, k] = 0


@compiled
def solve_with_ridge(triangle: Array, ridge: Array, parts: int, solution: Array) -> float:
    """Fill in the (1, P) weights ``w`` with the least ``|data - R w|**2 + |ridge w|**2``, and give its first term."""
    count, misfit, unused = len(ridge), 0.0, np.zeros(1)
    damped, penalty = np.empty((count + 1, count), np.complex128), np.zeros((count + 1, parts, count))
    for k in range(count):
        penalty[k, 0, k], damped[count, k] = ridge[k], triangle[-1, k]
        for j in range(count):
            damped[k, j] = triangle[k, j]
    absorb(damped, penalty, unused)
    substitute(damped, solution, unused)
    for k in range(count):
        rest = triangle[-1, k]
        for j in range(k, count):
            rest -= triangle[j, k] * solution[0, j]
        misfit += square(rest)
    return misfit


@brief
def solve_distinct(triangles: Array, solution: Array, costs: Array, repeats: Array) -> bool:
    """`solve` for distinct columns. Marks each triangle in which one ``repeats``, and is false if any does."""
    distinct = True
    for b in range(len(triangles)):
        triangle = triangles[b]
        substitute(triangle, solution[b], costs[b])
        for k in range(solution.shape[2]):
            if square(triangle[k, k]) < _REPEATED**2 * column_energy(triangle, k):
                repeats[b], distinct = True, False
    return distinct


def solve(triangles: Array, width: int) -> tuple[Array, Array]:
    """The (B, H, width) weights of the first so many columns, and the (B, H) sums of squares that they leave.

    Columns that repeat share their weight.
    """
    size, columns, first = triangles.shape
    solution, costs = np.zeros((size, columns - first, width), complex), np.zeros((size, columns - first))
    repeats = np.zeros(size, bool)
    solve_distinct(triangles, solution, costs, repeats)
    for b in repeats.nonzero()[0]:
        used = triangles[b, :width].any(axis=1)
        matrix, data = triangles[b, :width][used], triangles[b, first:]
        scale = np.sqrt(energy(matrix))
        inverse = np.linalg.pinv(matrix[:, :width][:, used] / scale[:, None], rcond=100 * EPS)
        weights = data[:, :width][:, used] @ inverse / scale
        solution[b][:, used], costs[b] = weights, energy(data - weights @ matrix)
    return solution, costs


@kernel
def _triangulate(columns: Array, triangles: Array, rest: Array) -> None:
    size, count, length, parts = columns.shape
    block = np.empty((count, parts, length))
    for b in range(size):
        for j in range(count):
            for part in range(parts):
                for i in range(length):
                    block[j, part, i] = columns[b, j, i, part]
        absorb(triangles[b], block, rest[b])


def triangulate(columns: Array, width: int, ridge: Array | float = 0.0) -> tuple[Array, Array]:
    """From (..., width + H, N) columns and data: the triangles, and the (..., H) sums of squares outside their span.

    A (..., width) ``ridge`` adds for each weight the equation that its product with it is zero.
    """
    *batch, count, length = columns.shape
    size = math.prod(batch)
    triangles, rest = np.zeros((size, count, width), complex), np.zeros((size, count - width))
    triangles.reshape(*batch, count * width)[..., : width * width : width + 1] = ridge
    _triangulate(in_parts(columns.reshape(size, count, length)), triangles, rest)
    return triangles.reshape(*batch, count, width), rest.reshape(*batch, count - width)


def r_factor(matrix: Array, ridge: Array | float = 0.0) -> Array:
    """The (..., K, K) factor of (..., N, K) matrices, with a (..., K) ``ridge``."""
    triangles, _ = triangulate(matrix.mT, matrix.shape[-1], ridge)
    return (triangles if matrix.dtype.kind == "c" else triangles.real).mT


def invert_triangle(matrix: Array) -> Array:
    """The inverse of ``R``, with huge entries where the data fix nothing."""
    shape = (math.prod(matrix.shape[:-2]), *matrix.shape[-2:])
    inverse = np.zeros(shape, matrix.dtype)
    _invert(packed(matrix, matrix.dtype).reshape(shape), inverse)
    return inverse.reshape(matrix.shape)


@kernel
def _invert(matrices: Array, inverses: Array) -> None:
    width = matrices.shape[1]
    for b in range(len(matrices)):
        for k in range(width - 1, -1, -1):
            row, norm = inverses[b, k], 1e-200
            row[k] = 1
            for j in range(k + 1, width):
                entry, below = matrices[b, k, j], inverses[b, j]
                for i in range(width):
                    row[i] -= entry * below[i]
            for j in range(k + 1):
                norm += square(matrices[b, j, k])
            diagonal = matrices[b, k, k].real
            scale = 1 / (diagonal if diagonal**2 > EPS**2 * norm else EPS * math.sqrt(norm))
            for i in range(width):
                row[i] = row[i] * scale if square(row[i] * scale) < 1e120 else 1e60


@compiled
def wald(rows: Array, weights: Array, column: int) -> float:
    """The rise in cost from leaving out a column: its weight squared, over that weight's variance.

    For each of ``G`` problems, the (G, P, P) ``rows`` are those of the inverse of ``R``, and the ``weights`` (G, P, H).
    """
    loss = 0.0
    for g in range(len(rows)):
        variance = ordered_dot(rows[g, column], rows[g, column]).real + 1e-300
        loss += ordered_dot(weights[g, column], weights[g, column]).real / variance
    return loss


@compiled
def leave_out(rows: Array, weights: Array, column: int, other: int) -> None:
    """Bring the row and the weights of an ``other`` column to what they are once this ``column`` is left out."""
    for g in range(len(rows)):
        gone, row = rows[g, column], rows[g, other]
        slope = ordered_dot(gone, row) * (1 / (ordered_dot(gone, gone).real + 1e-300))
        for i in range(len(row)):
            row[i] -= slope * gone[i]
        for h in range(weights.shape[2]):
            weights[g, other, h] -= slope * weights[g, column, h]
