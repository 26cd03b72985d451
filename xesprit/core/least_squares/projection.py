"""One QR decomposition of ``[terms, t terms | data]``, from which every linear problem is then read off."""

import math
from typing import NamedTuple

import numpy as np

from xesprit.core.least_squares import vandermonde
from xesprit.core.series.samples import Array, Samples, energy
from xesprit.core.series.workload import qr_pieces


class Triangle(NamedTuple):
    """A least-squares problem reduced to ``K`` equations, for ``G`` sets of weights with ``H`` series each."""

    matrix: Array
    """(B, G, K, K), upper triangular: the terms' columns, then their slopes' if asked for."""
    data: Array
    """(B, G, K, H)"""
    rest: Array
    """(B, G, H), the squared norm of the data outside the columns' span."""


def project(samples: Samples, exponents: Array, *, slopes: bool = True) -> Triangle:
    """Reduce the weighted problem for unpadded ``exponents``, in memory that does not grow with N."""
    length = samples.values.shape[-1]
    columns = (1 + slopes) * exponents.shape[1] + 1
    pieces = qr_pieces(len(samples), columns, samples.values.size * columns * samples.parts)
    if pieces > 1 and length <= vandermonde.BLOCK // 2:
        rows = np.array_split(np.arange(len(samples)), pieces)
        parts = [
            _project_block(samples.take(series), exponents[series], 0, length, slopes) for series in rows
        ]
        return Triangle(*map(np.concatenate, zip(*parts, strict=True)))
    # Correlated noise ties all samples together.
    if length <= vandermonde.BLOCK // 2 or samples.correlation is not None:
        return _project_block(samples, exponents, 0, length, slopes)
    blocks, start = [], 0
    if samples.weights is None and samples.times is None:
        repeated, start = _project_repeats(samples, exponents, slopes)
        blocks.append(repeated)
    for first in range(start, length, vandermonde.BLOCK):
        blocks.append(
            _project_block(samples, exponents, first, min(first + vandermonde.BLOCK, length), slopes)
        )
        if len(blocks) > 16:
            blocks = [_stack(blocks)]
    return _stack(blocks)


def _columns(samples: Samples, exponents: Array, terms: Array, times: Array, slopes: bool) -> Array:
    if samples.is_real:
        terms = vandermonde.real_columns(terms, exponents)
    return np.concatenate([terms, terms * times], axis=1) if slopes else terms


def _project_block(samples: Samples, exponents: Array, start: int, stop: int, slopes: bool) -> Triangle:
    times = np.arange(start, stop, dtype=float) if samples.times is None else samples.times[start:stop]
    if samples.times is None and stop - start > samples.span:
        terms = vandermonde.terms_on_grid(exponents, stop, real=samples.is_real)
    else:
        terms = _columns(
            samples, exponents, vandermonde.terms_at(exponents, times, samples.span), times, False
        )
    columns = [terms[:, None], terms[:, None] * times] if slopes else [terms[:, None]]
    data = samples.values[..., start:stop]
    if samples.correlation is not None:
        columns, data = [samples.weigh(part) for part in columns], samples.weigh(data)
    elif samples.weights is not None:
        weights = samples.weights[..., start:stop]
        columns, data = [part * weights[:, :, None] for part in columns], data * weights
    return triangulate(*columns, data.reshape(len(data), columns[0].shape[1], -1, stop - start))


def _project_repeats(samples: Samples, exponents: Array, slopes: bool) -> tuple[Triangle, int]:
    """The whole blocks of an even grid, and where they end.

    Each block's columns are combinations of the first block's, so one small basis serves them all.
    """
    size, components, length = samples.values.shape
    stride = min(math.isqrt(2 * length * max(exponents.shape[1], 1)), length)
    times, starts = np.arange(float(stride)), stride * np.arange(length // stride)
    terms = vandermonde.terms_on_grid(exponents, stride)
    basis = np.linalg.qr(_columns(samples, exponents, terms, times, slopes).mT).Q
    adjoint = basis.conj()
    blocks = samples.values[..., : stride * len(starts)].reshape(size, components, len(starts), stride)
    data = blocks @ adjoint[:, None]
    rest = energy(blocks - data @ basis.mT[:, None]).sum(axis=-1)
    shifts = vandermonde.terms_at(exponents, starts, samples.span - stride + 1)[..., None]
    reduced = [(terms @ adjoint)[:, :, None] * shifts]
    if slopes:
        reduced.append(((terms * times) @ adjoint)[:, :, None] * shifts + starts[:, None] * reduced[0])
    flat = [part.reshape(*exponents.shape, data[0, 0].size) for part in reduced]
    columns = np.concatenate([_columns(samples, exponents, part, times, False) for part in flat], axis=1)
    triangle = triangulate(columns[:, None], data.reshape(size, 1, components, -1))
    return triangle._replace(rest=triangle.rest + rest[:, None]), stride * len(starts)


def _stack(blocks: list[Triangle]) -> Triangle:
    matrices, data, rests = zip(*blocks, strict=True)
    triangle = triangulate(np.concatenate(matrices, axis=-2).mT, np.concatenate(data, axis=-2).mT)
    return triangle._replace(rest=triangle.rest + sum(rests))


def triangulate(*blocks: Array) -> Triangle:
    """From blocks of (..., K, N) columns and, last, (..., H, N) data."""
    width, length = sum(block.shape[-2] for block in blocks[:-1]), blocks[0].shape[-1]
    if length <= width:
        padding = [(0, 0)] * (blocks[0].ndim - 1) + [(0, width + 1 - length)]
        blocks = tuple(np.pad(block, padding) for block in blocks)
    data = blocks[-1]
    if data.shape[-2] == 1:
        # With the data as a last column, Q is never formed.
        r = r_factor(np.concatenate(blocks, axis=-2).mT)
        return Triangle(r[..., :-1, :-1], r[..., :-1, -1:], abs(r[..., -1, -1:]) ** 2)
    q, r = np.linalg.qr(np.concatenate(blocks[:-1], axis=-2).mT)
    inside = data @ q.conj()
    return Triangle(r, inside.mT, energy(data - inside @ q.mT))


def r_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))
