"""Eigenvalues for compiled code, from SciPy's LAPACK.

Numba's own ``eigvals`` refuses a real matrix with complex eigenvalues.
NumPy's holds Python's lock for all but large batches.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from xesprit.core.compilation import compiled, kernel
from xesprit.core.samples import Array


def _routine(name: str) -> Any:
    # Linked by name, since code that holds an address cannot be cached.
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    llvmlite.binding.add_symbol(f"xesprit_{name}", address)
    return types.ExternalFunction(f"xesprit_{name}", types.void(*[types.voidptr] * 14))


_DGEEV, _ZGEEV = _routine("dgeev"), _routine("zgeev")
_NO_VECTORS = np.frombuffer(b"N", np.uint8).copy()


@compiled
def eigenvalues(columns: Array, is_real: bool) -> Array:
    """Of a finite complex matrix, which is overwritten, or NaN. If it ``is_real``, conjugate pairs are exact."""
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
        _DGEEV(
            no, no, n, real.ctypes, n, parts[0].ctypes, parts[1].ctypes, work, n, work, n, work, room, info
        )
        for j in range(size):
            values[j] = complex(parts[0, j], parts[1, j])
    else:
        _ZGEEV(no, no, n, columns.ctypes, n, values.ctypes, work, n, work, n, work, room, parts.ctypes, info)
    if integers[2]:
        values[0] = np.nan
    return values


def eigenvalues_of(matrices: Array) -> Array:
    """(B, P), of (B, P, P) matrices. Raises LinAlgError where NumPy would."""
    values = np.full(matrices.shape[:2], np.nan, complex)
    if np.isfinite(matrices).all():
        _fill_eigenvalues(np.array(matrices.mT, complex, order="C"), matrices.dtype.kind != "c", values)
    if np.isnan(values).any():
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values


@kernel
def _fill_eigenvalues(matrices: Array, is_real: bool, values: Array) -> None:
    for b in range(len(matrices)):
        for p, value in enumerate(eigenvalues(matrices[b], is_real)):
            values[b, p] = value
