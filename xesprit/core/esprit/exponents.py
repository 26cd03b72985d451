"""Exponents from the rotational invariance of the signal subspace."""

import math
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from xesprit.core import poles
from xesprit.core.compilation import brief, clipped, compiled, kernel
from xesprit.core.samples import EPS, Array, energy

# A term that falls to round-off within one step; anything faster looks the same.
FASTEST_DECAY = -float(np.log(EPS))


def rotation(basis: Array) -> Array:
    """``pinv(U_0) U_1``, for the orthonormal columns ``U`` that are the rows of ``basis``."""
    shifted = basis[..., :-1].conj() @ basis[..., 1:].mT
    # U_0^H U_0 is the identity less the last row's outer product, so its inverse is known.
    last = basis[..., -1]
    remainder = 1 - energy(last)
    ill_posed = remainder < 1e-4
    correction = (last[..., None, :] @ shifted) / np.where(ill_posed, 1, remainder)[..., None, None]
    matrix = shifted + last.conj()[..., None] * correction
    if ill_posed.any():
        columns = basis[ill_posed].mT
        matrix[ill_posed] = np.linalg.pinv(columns[:, :-1], rcond=EPS * basis.shape[-1]) @ columns[:, 1:]
    return np.asarray(matrix)


@brief
def logarithm(factor: complex) -> complex:
    """The exponent of a term that changes by this factor in one step."""
    rate, frequency = math.log(math.hypot(factor.real, factor.imag)), math.atan2(factor.imag, factor.real)
    if rate <= -FASTEST_DECAY:
        return complex(-FASTEST_DECAY, 0.0)
    return complex(clipped(rate, -np.inf, FASTEST_DECAY), np.pi if frequency == -np.pi else frequency)


def esprit_exponents(basis: Array, rank: Array) -> Array:
    """(B, P) exponents per step, by ESPRIT, from the first (B,) ``rank`` vectors of a (B, R, rows) ``basis``.

    One step in time multiplies each term by ``z = exp(xi)``. Let ``U`` be a basis of the terms, ``U_0`` that basis less
    its last row, and ``U_1`` less its first. Then ``U_1 = U_0 F``, and the eigenvalues of ``F`` are the ``z``.
    With noise, ``F = pinv(U_0) U_1`` is the least-squares solution. Frequencies are known only modulo 2 pi.

    R. Roy and T. Kailath, IEEE Trans. Acoust. Speech Signal Process. 37, 984 (1989).
    """
    exponents = poles.no_poles(len(rank), rank.max(initial=0))
    for size in set(rank.tolist()) - {0}:
        series = np.flatnonzero(rank == size)
        vectors = basis[:, :size] if len(series) == len(rank) else basis[series, :size]
        matrices = np.array(rotation(vectors).mT, complex, order="C")
        is_real = basis.dtype.kind != "c"
        if not (np.isfinite(matrices).all() and _fill_exponents(matrices, is_real, series, exponents)):
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return exponents


@kernel
def _fill_exponents(matrices: Array, is_real: bool, series: Array, exponents: Array) -> bool:
    """False if LAPACK fails."""
    for row, b in enumerate(series):
        for p, factor in enumerate(eigenvalues(matrices[row], is_real)):
            if factor != factor:
                return False
            exponents[b, p] = logarithm(factor)
        poles.arrange(exponents[b])
    return True


def _routine(name: str) -> Any:
    # Linked by name, since code that holds an address cannot be cached.
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    llvmlite.binding.add_symbol(f"xesprit_{name}", address)
    return types.ExternalFunction(f"xesprit_{name}", types.void(*[types.voidptr] * 14))


_DGEEV, _ZGEEV = _routine("dgeev"), _routine("zgeev")
_NO_VECTORS = np.frombuffer(b"N", np.uint8).copy()


@compiled
def eigenvalues(columns: Array, is_real: bool) -> Array:
    """Of a finite complex matrix, which is overwritten, or NaN. If it ``is_real``, conjugate pairs are exact.

    Numba's own ``eigvals`` refuses a real matrix with complex eigenvalues, and NumPy's holds Python's lock.
    """
    size = len(columns)
    values, parts, integers = np.empty(size, np.complex128), np.empty((2, size)), np.empty(3, np.int32)
    integers[0], integers[1] = size, 8 * size
    no, work = _NO_VECTORS.ctypes, np.empty(8 * size, np.complex128).ctypes
    n, room, info = integers.ctypes, integers[1:].ctypes, integers[2:].ctypes
    if is_real:
        real = np.empty((size, size))
        for j in range(size):
            for i in range(size):
                real[j, i] = columns[j, i].real
        reals, imaginaries = parts[0].ctypes, parts[1].ctypes
        _DGEEV(no, no, n, real.ctypes, n, reals, imaginaries, work, n, work, n, work, room, info)
        for j in range(size):
            values[j] = complex(parts[0, j], parts[1, j])
    else:
        _ZGEEV(no, no, n, columns.ctypes, n, values.ctypes, work, n, work, n, work, room, parts.ctypes, info)
    if integers[2]:
        values[0] = np.nan
    return values
