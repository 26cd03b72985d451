"""Gaussian processes that decay, as a few basis functions with independent normal weights."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from xesprit.core.model import HORIZONS
from xesprit.core.posterior.hypotheses import Kernel
from xesprit.core.samples import Array

# The times at which the hypotheses are compared: the later horizons, some between them, and the limit.
_LATER = np.union1d(HORIZONS[HORIZONS >= 1.25], [1.32, 1.41, 1.62, 1.87, 2.19, 2.7, 3.4, 4.9, 7.7, 16])
QUERIES = np.append(_LATER, np.inf)

_NODES = (1 - np.cos(np.linspace(0, np.pi, 48))) / 2


class Continua(NamedTuple):
    """``K`` processes of ``R`` basis functions each, which lie within ``D`` common ones on the data's times."""

    basis: Array
    """(D, M)"""
    mixing: Array
    """(K, D, R)"""
    queries: Array
    """(K, R, L), the functions at `QUERIES`."""
    unseen: Array
    """(K, L), the variance there of all that leaves no trace in the data."""
    ranks: Array
    """(K,), the functions that each process needs; its others are zero."""
    sizes: Array
    """(K,), as in `Kernel`."""
    lateness: Array


def covariance(kernel: Kernel, t: Array, s: Array) -> Array:
    """``(1 + rate (t + s) / shape)^-shape exp(-bandwidth^2 (t - s)^2 / 2)``"""
    decay = (1 + kernel.rate * (t + s) / kernel.shape) ** -kernel.shape
    return np.asarray(decay * np.exp(-((kernel.bandwidth * (t - s)) ** 2) / 2) * (kernel.size > 0))


def continua(kernels: tuple[Kernel, ...], times: Array) -> Continua:
    return _continua(kernels, times.tobytes())


@lru_cache(maxsize=256)
def _continua(kernels: tuple[Kernel, ...], stamps: bytes) -> Continua:
    queries, unseen, dimension = _off_the_grid(kernels)
    functions = _functions(kernels, np.frombuffer(stamps))
    basis = np.linalg.svd(np.hstack(list(functions)), full_matrices=False)[0][:, :dimension].T
    basis = np.pad(basis, [(0, dimension - len(basis)), (0, 0)])
    sizes, lateness = np.array([(kernel.size, kernel.lateness) for kernel in kernels]).T
    ranks = _modes(kernels).any(axis=1).sum(axis=1)
    return Continua(basis, basis @ functions, queries.mT.copy(), unseen, ranks, sizes, lateness)


@cache
def _off_the_grid(kernels: tuple[Kernel, ...]) -> tuple[Array, Array, int]:
    queries = _functions(kernels, _LATER)
    unseen = np.array([covariance(k, _LATER, _LATER) for k in kernels]) - (queries**2).sum(axis=-1)
    values = np.linalg.svdvals(np.hstack(list(_functions(kernels, _NODES))))
    dimension = max(int((values > 1e-8 * values[0]).sum()), queries.shape[-1])
    at_infinity = [(0, 0), (0, 1), (0, 0)]
    return np.pad(queries, at_infinity), np.pad(np.maximum(unseen, 0), at_infinity[:2]), dimension


def _functions(kernels: tuple[Kernel, ...], times: Array) -> Array:
    """(K, times, R), by Nystroem's extension of the eigenvectors on the nodes."""
    return np.asarray(np.array([covariance(k, times[:, None], _NODES) for k in kernels]) @ _modes(kernels))


@cache
def _modes(kernels: tuple[Kernel, ...]) -> Array:
    values, vectors = np.linalg.eigh(np.array([covariance(k, _NODES[:, None], _NODES) for k in kernels]))
    kept = values > 2e-15 * values[:, -1:]
    modes = vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
    return np.asarray(modes[..., ::-1][..., : kept.sum(axis=1).max()])
