"""Numba's settings and cache for the core's loops, which run one series at a time and without Python's lock."""

import gzip
import hashlib
import pickle
import sys
import warnings
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numpy.typing import DTypeLike

from xesprit import core
from xesprit.core.samples import Array
from xesprit.errors import XespritError, XespritWarning

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = _SETTINGS | {"no_cpython_wrapper": True}


def _fingerprint() -> str:
    """Of every file from which a kernel may take a function or a constant: the core, and the modules beside it."""
    folder = Path(core.__file__).parent
    files = sorted([*folder.rglob("[!.]*.py"), *folder.parent.glob("[!.]*.py")])
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


_SOURCES = _fingerprint()


class _NamedFiles(IndexDataCacheFile):
    """Each file is named for the code in it. Numba's own are numbered in an index, which writers can mix up.

    Damaged machine code still unpickles, and crashes when it runs. Gzip's checksum finds it first.
    """

    def _name(self: Any, key: Any) -> str:
        digest = hashlib.sha256(repr((key, self._version, self._source_stamp)).encode()).hexdigest()
        return f"{Path(self._index_name).stem}.{digest[:24]}.nbc"

    def save(self: Any, key: Any, data: Any) -> None:
        self._save_data(self._name(key), gzip.compress(self._dump(data), 0))

    def load(self: Any, key: Any) -> Any:
        return pickle.loads(gzip.decompress(self._load_data(self._name(key))))


class _ForgivingCache(NullCache):
    """Numba's cache on disk, except that no fault in it can stop a fit: the worst is to compile again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> Any:
        """Raises RuntimeError if there is no folder to write to."""
        files = FunctionCache(self._function)  # type: ignore[no-untyped-call]
        files._cache_file.__class__ = _NamedFiles
        return files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._files.load_overload(sig, target_context)
        except Exception:  # The file is missing, or damaged in any way. The next save replaces it.
            _announce_compiling()

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            self._files.save_overload(sig, cres)
        except Exception:
            _warn_of_no_cache()


@cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        # A progress bar may hold the line.
        print("\r\x1b[Kxesprit: compiling for this machine. Later fits start at once.", file=sys.stderr)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "xesprit cannot save its compiled code, so every new process compiles it again. "
        "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
        XespritWarning,
        stacklevel=1,
    )


def _refuse_to_interpret(*_: Any, **__: Any) -> NoReturn:
    """As plain Python the loops would divide, overflow and call LAPACK differently."""
    raise XespritError("xesprit's fit runs only as compiled code. Unset the variable NUMBA_DISABLE_JIT.")


def kernel(function: Function, nogil: bool = True) -> Function:
    """For a function that Python calls. It is compiled on first use, and kept on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse_to_interpret)
    # Numba renews its cache when the function's own file changes, but not when another that it uses does.
    function.__qualname__ += "_" + _SOURCES
    dispatcher: Any = numba.njit(function, nogil=nogil, **_SETTINGS)
    dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def brief(function: Function) -> Function:
    """A `kernel` that is over before another thread could take Python's lock, and so keeps it."""
    return kernel(function, nogil=False)


def compiled(function: Function) -> Function:
    """For a function that only compiled code may call."""
    return cast(Function, numba.njit(function, **_INNER))


def inlined(function: Function) -> Function:
    """Like `compiled`, but only as a part of its callers. That saves compiling a large function on its own."""
    return cast(Function, numba.njit(function, inline="always", **_INNER))


def vectorised(function: Function) -> Function:
    """Like `compiled`, with sums in any order. Their last digit then depends on their length, so none may be padded."""
    settings: dict[str, Any] = _INNER | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(function, **settings))


@compiled
def square(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag


@compiled
def clipped(value: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


def _dot(one: Array, other: Array) -> complex:
    """``conj(one) . other``"""
    total = 0 * other[0]
    for i in range(len(one)):
        total += one[i].conjugate() * other[i]
    return total  # type: ignore[no-any-return]


# The second sums in order, so that the zeros of unused poles change no digit.
dot, ordered_dot = vectorised(_dot), compiled(_dot)


def packed(array: Array, dtype: DTypeLike = float) -> Array:
    """Contiguous and writable, since every other layout would be compiled anew."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


def in_parts(array: Array) -> Array:
    """With a further axis for the real and, if there is one, the imaginary part: one compilation serves both."""
    is_complex = array.dtype.kind == "c"
    return packed(array, complex if is_complex else float).view(float).reshape(*array.shape, 1 + is_complex)


def from_parts(array: Array) -> Array:
    return (array.view(complex) if array.shape[-1] == 2 else array)[..., 0]
