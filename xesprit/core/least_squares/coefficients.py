"""Coefficients for given exponents, by least squares, and how the fit responds to the exponents.

Both are read off one QR decomposition of ``[terms, t terms | data]``.
"""

import math
from typing import NamedTuple

import numpy as np

from xesprit.core.compilation import brief, compiled, in_parts, kernel, packed
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.triangles import absorb, solve, triangulate
from xesprit.core.least_squares.vandermonde import BLOCK, even_step, fill_term, terms_at
from xesprit.core.poles import partner
from xesprit.core.samples import Array, Samples, energy

# From this many samples on, it pays to use that the blocks of an even grid repeat each other.
_LONG = 2**14
_NO_WEIGHTS = np.empty((0, 0))


def project(samples: Samples, exponents: Array, *, slopes: int) -> tuple[Array, Array]:
    """Reduce the weighted problem, for ``G`` sets of weights with ``H`` components each.

    The columns are the (B, P) terms, and then the ``slopes`` of the first so many: the terms times ``t``.
    Gives B G triangles, and the (B G, H) sums of squares of the data outside the columns' span.
    """
    size, components, length = samples.values.shape
    sets = 1 if samples.weights is None else samples.weights.shape[1]
    width = exponents.shape[1] + slopes
    if samples.correlation is not None:
        # Correlated noise ties all samples together.
        columns = _columns(exponents, samples.positions, samples.span, samples.is_real, slopes)
        weighted = np.dstack([samples.weigh(columns[:, None]), samples.weigh(samples.values)[:, :, None]])
        return triangulate(weighted.reshape(size * sets, width + 1, length), width)
    if not is_blockwise(samples):
        found = (_project_repeats(*series, slopes) for series in zip(samples.values, exponents, strict=True))
        triangles, rest = map(np.concatenate, zip(*found, strict=True))
        return triangles, rest
    values, weights, times, span = unpacked(samples)
    triangles = np.zeros((size * sets, width + components // sets, width), complex)
    rest = np.zeros(values.shape[:2])
    project_blocks(values, weights, times, span, packed(exponents, complex), triangles, rest)
    return triangles, rest


def is_blockwise(samples: Samples) -> bool:
    """Whether `project_blocks` is the way to `project` these samples."""
    repeats = samples.values.shape[-1] > _LONG and samples.weights is None and samples.times is None
    return samples.correlation is None and not repeats


def unpacked(samples: Samples) -> tuple[Array, Array, Array, float]:
    """For `project_blocks`: the (B G, H, N, parts) values, the (B G, N) weights if any, the times and the span."""
    values, weights = samples.values, _NO_WEIGHTS
    if samples.weights is not None:
        weights = packed(samples.weights).reshape(-1, values.shape[-1])
        values = values.reshape(len(weights), values.shape[1] // samples.weights.shape[1], values.shape[-1])
    return in_parts(values), weights, samples.positions, float(samples.span)


@kernel
def project_blocks(
    values: Array, weights: Array, times: Array, span: float, exponents: Array, triangles: Array, rest: Array
) -> None:
    """A few samples at a time, in memory that does not grow with their number."""
    size, components, length, parts = values.shape
    count, width, step = exponents.shape[1], triangles.shape[2], even_step(times)
    for start in range(0, length, BLOCK):
        some = times[start : start + BLOCK]
        block = np.empty((width + components, parts, len(some)))
        for b in range(size):
            for j in range(width + components):
                if j < count:
                    fill_term(block[j], exponents[b * len(exponents) // size, j], some, step, span)
                    continue
                for part in range(parts):
                    if j < width:
                        for i in range(len(some)):
                            block[j, part, i] = block[j - count, part, i] * some[i]
                    else:
                        data = values[b, j - width, start:]
                        for i in range(len(some)):
                            block[j, part, i] = data[i, part]
            if len(weights):
                own = weights[b, start:]
                for j in range(width + components):
                    for part in range(parts):
                        for i in range(len(some)):
                            block[j, part, i] *= own[i]
            absorb(triangles[b], block, rest[b])


def _columns(exponents: Array, times: Array, span: float, is_real: bool, slopes: int) -> Array:
    terms = terms_at(exponents, times, span, real=is_real)
    return np.concatenate([terms, terms[..., :slopes, :] * times], axis=-2) if slopes else terms


def _project_repeats(values: Array, exponents: Array, slopes: int) -> tuple[Array, Array]:
    """For one series on an even grid.

    Each block's columns are combinations of the first block's, so one small basis serves them all.
    """
    (components, length), is_real = values.shape, not np.iscomplexobj(values)
    used = exponents[~np.isnan(exponents)]
    stride = min(math.isqrt(length * max(len(used), 1)), length)
    times, starts = np.arange(float(stride)), stride * np.arange(length // stride)
    basis = np.linalg.qr(_columns(used, times, stride - 1, is_real, slopes).T).Q
    end = stride * len(starts)
    blocks = values[:, :end].reshape(components, len(starts), stride)
    data = blocks @ basis.conj()
    outside = energy(blocks - data @ basis.T).sum(axis=-1)

    terms = terms_at(exponents, times, stride - 1)
    shifts = terms_at(exponents, starts, length - stride)[..., None]
    columns = [(terms @ basis.conj())[:, None] * shifts]
    if slopes:
        columns.append((terms * times @ basis.conj())[:, None] * shifts + starts[:, None] * columns[0])
    if is_real:
        columns = [np.where((exponents.imag < 0)[:, None, None], part.imag, part.real) for part in columns]
    wanted = np.concatenate(columns)[: len(exponents) + slopes]
    left_over = _columns(exponents, np.arange(end, length), length - 1, is_real, slopes)
    last = np.vstack([left_over, values[:, end:]])
    equations = np.hstack([np.concatenate([wanted, data]).reshape(len(last), data[0].size), last])
    triangle, rest = triangulate(equations[None], len(last) - components)
    return triangle, rest + outside


class LinearFit(NamedTuple):
    """The best coefficients, and the problem reduced to ``K`` equations for each of ``G`` sets of weights."""

    exponents: Array
    """(B, P)"""
    triangles: Array
    """(B, G, K + H, K): the terms' columns, their slopes' if asked for, and the data of the set's components."""
    rest: Array
    """(B, C), the sum of squares of the data outside the columns' span."""
    solution: Array
    """(B, C, P), the weights of the columns: for real data, of cosines and sines."""
    costs: Array
    """(B, C), the weighted sum of squared residuals."""

    @property
    def cost(self) -> Array:
        return np.asarray(self.costs.sum(axis=1))

    @property
    def coefficients(self) -> Array:
        """(B, C, P), complex; a growing term's is its value at the last time."""
        return as_complex(self.solution, self.exponents)

    @property
    def matrix(self) -> Array:
        """(B, G, K, K), upper triangular."""
        columns = self.triangles[:, :, : self.triangles.shape[-1]]
        return (columns if self.solution.dtype.kind == "c" else columns.real).mT


def fit_coefficients(samples: Samples, exponents: Array, *, slopes: bool = True) -> LinearFit:
    """The coefficients that minimise ``sum_n w_n**2 |y_n - sum_p c_p exp(xi_p t_n)|**2``, for (B, P) exponents.

    This Vandermonde system is solved by QR, since normal equations would lose twice the digits to close poles. Poles
    that repeat share their coefficient. Refinement and errors need the ``slopes`` too: the columns ``t exp(xi_p t)``.
    """
    shape, width = samples.values.shape[:2], exponents.shape[1]
    triangles, rest = project(samples, exponents, slopes=width if slopes else 0)
    solution, costs = solve(triangles, width)
    return LinearFit(
        exponents,
        triangles.reshape(shape[0], shape[1] // rest.shape[1], *triangles.shape[1:]),
        rest.reshape(shape),
        samples.typed(solution).reshape(*shape, width),
        (costs + rest).reshape(shape),
    )


def as_complex(weights: Array, exponents: Array) -> Array:
    """The poles' coefficients from the weights of the real basis, along the last axis."""
    if weights.dtype.kind == "c":
        return weights
    coefficients = packed(weights, complex)
    rows = coefficients.reshape(len(weights), math.prod(weights.shape[1:-1]), weights.shape[-1])
    _pair_up(rows, packed(exponents.imag < 0, bool))
    return coefficients


@brief
def _pair_up(weights: Array, is_sine: Array) -> None:
    for b, c, p in np.ndindex(weights.shape):
        if is_sine[b, p]:
            weights[b, c, p - 1] = complex(weights[b, c, p - 1].real / 2, weights[b, c, p].real / 2)
            weights[b, c, p] = weights[b, c, p - 1].conjugate()


def fit_terms(samples: Samples, exponents: Array) -> Terms:
    """The sum of exponentials that `fit_coefficients` finds."""
    return Terms(exponents, fit_coefficients(samples, exponents, slopes=False).coefficients, samples.span)


def tangents(fit: LinearFit) -> Array:
    """(B, C, parameters, 2P), complex: what `fill_tangents` gives for each component."""
    size, components, width = fit.solution.shape
    is_real = fit.solution.dtype.kind != "c"
    found = np.zeros((size, components, width * (2 - is_real), 2 * width), complex)
    _fill_all_tangents(packed(fit.exponents, complex), fit.triangles, packed(fit.solution, complex), found)
    return found


@kernel
def _fill_all_tangents(exponents: Array, triangles: Array, solution: Array, found: Array) -> None:
    for b, c in np.ndindex(solution.shape[:2]):
        triangle = triangles[b, c * triangles.shape[1] // solution.shape[1]]
        fill_tangents(exponents[b], triangle, solution[b, c], found[b, c])


@compiled
def fill_tangents(exponents: Array, triangle: Array, weights: Array, found: Array) -> None:
    """The (parameters, 2P) derivatives of one component's model by the real parameters, in the triangle's basis.

    With complex data each pole has a rate and then a frequency. For real data the first pole of a pair carries
    the rate and the second the frequency. Those of a constant or an unused pole are zero.
    """
    width = len(exponents)
    for p in range(width):
        if exponents[p] == 0:
            continue
        q = partner(exponents, p)
        # The weights of the pole's own slope and of its partner's.
        own, other = weights[p], (q - p) * weights[q]
        if len(found) > width:
            other = 0j
        elif q < p:
            own, other = -other, -own
        for row in range(2 * width):
            entry = own * triangle[width + p, row] + other * triangle[width + q, row]
            if len(found) > width:
                found[2 * p, row], found[2 * p + 1, row] = entry, 1j * entry
            else:
                found[p, row] = entry
