"""Opening netCDF files, with one handle for each and one thread at a time.

The numbers that the writer meant are restored lazily. Pairs become complex, and samples that were never written, or
are declared invalid, become NaN.
"""

import math
import os
import threading
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint, CachingFileManager, NetCDF4DataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

from xesprit._version import FORMAT_VERSION, __version__
from xesprit.errors import FileError, XespritWarning, explaining
from xesprit.io.paths import PathLike, existing_path
from xesprit.labelled.times import is_time_name
from xesprit.memory import block_sizes

_DECODERS = (
    "mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords", "use_cftime",
)  # fmt: skip
_LARGE_BLOCK_BYTES = 2**28
_DIRECT_READ_BYTES = 2**16

TURN = threading.RLock()
"""Held while xesprit opens or writes a file, as the netCDF and HDF5 libraries are not thread-safe.

xarray locks reads and writes of values, but not all that it does to a file's layout. Its older releases also take
their locks in an order that differs between readers and writers, and can deadlock. So our readers wait here first.
"""

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
_PAIR_DIMS = {"complex", "pfnccomplex", "cplex", "cmplx", "realorcomplex", *map("".join, _PART_NAMES)}
_PAIR_ATTRS = ("is_complex", "__complex__")
_FILL_ATTRS = ("_FillValue", "missing_value")
_SCALE_ATTRS = ("scale_factor", "add_offset")
_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_PACKING_ATTRS = (*_SCALE_ATTRS, *_FILL_ATTRS, *_RANGE_ATTRS)

_Index = tuple[Any, ...]
_Conversion = Callable[[NDArray[Any]], NDArray[Any]]


def open_dataset(path: PathLike, **kwargs: Any) -> xr.Dataset:
    """Open a netCDF file, a result or input, with its complex values restored.

    Values are read when they are needed. Complex numbers may be stored as a compound of real and
    imaginary part, or along a dimension that is marked as holding them; packed, or with fill values.

    Parameters
    ----------
    path : str or path-like
        A netCDF or HDF5 file, or a Zarr folder.
    **kwargs
        The options of `xarray.open_dataset`, such as ``chunks`` and ``group``. Where a dictionary of
        ``chunks`` would give blocks over 256 MiB, the dimensions that it leaves out are split.

    Raises
    ------
    FileError
        If the file is missing or damaged, or is a result in a newer format.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "green.nc"
    >>> xr.Dataset({"g": (("time", "complex"), [[1.0, 2.0], [0.0, 3.0]])}).to_netcdf(path)
    >>> open_dataset(path).g.values
    array([1.+2.j, 0.+3.j])
    """
    file = existing_path(path).absolute()
    remedy = "Check that the file is whole and that no program is writing it``; for a text table, use open_table || ``"
    with explaining((OSError, ValueError, RuntimeError), f"Cannot read {path} as netCDF", remedy):
        dataset = _open(file, **kwargs)
        if open_dims := _dims_to_split(dataset, kwargs.get("chunks")):
            dataset.close()
            dataset = _open(file, **kwargs | {"chunks": open_dims | kwargs["chunks"]})
    return dataset


def _open(file: Path, engine: Any = None, decode_cf: bool | None = None, **options: Any) -> xr.Dataset:
    options |= {"own_engine": engine, "decode": decode_cf is not False}
    with TURN, warnings.catch_warnings():
        # A fit needs whole series, however the file is cut.
        warnings.filterwarnings("ignore", "The specified chunks separate the stored chunks")
        # Older xarray says so of the durations that it wrote itself.
        warnings.filterwarnings("ignore", "In a future version.* decode_timedelta")
        return xr.open_dataset(str(file), engine=_RestoringBackend, **options)


def _dims_to_split(dataset: xr.Dataset, chunks: Any) -> dict[Any, int]:
    """Chunk sizes, for the dimensions that `chunks` leaves open, that keep every block small."""
    sizes: dict[Any, int] = {}
    for variable in dataset.variables.values() if isinstance(chunks, dict) else ():
        block = {dim: sizes.get(dim, max(cuts)) for dim, cuts in variable.chunksizes.items()}
        if variable.dtype.itemsize * math.prod(block.values()) <= _LARGE_BLOCK_BYTES:
            continue
        free = sorted((dim for dim in block if dim not in chunks), key=lambda dim: dim == "time")
        fixed = variable.dtype.itemsize * math.prod(block[dim] for dim in block if dim in chunks)
        smaller = block_sizes({dim: block[dim] for dim in free}, _LARGE_BLOCK_BYTES // 4 // fixed)
        sizes |= {dim: size for dim, size in smaller.items() if size < block[dim]}
    return sizes


class _RestoringBackend(BackendEntrypoint):
    """As a backend, the restored variables get xarray's own caching and chunking."""

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> Any:
        decoders = {key: options.pop(key) for key in _DECODERS if key in options}
        decode = options.pop("decode")
        options.pop("auto_complex", None)
        raw = _open_raw(filename_or_obj, **options)
        try:
            _check_format(raw, filename_or_obj)
            dataset = _decode(raw, decoders) if decode else raw.copy()
        except BaseException:
            raw.close()
            raise
        dataset.set_close(raw.close)
        return dataset


@dataclass(frozen=True)
class _File:
    """A file as HDF5 knows it: the same under every name, and however its contents change.

    A process must have one handle for it. With several, the library shows old contents, and crashes on text.
    """

    path: str = field(compare=False)
    inode: tuple[int, int] | None

    @classmethod
    def at(cls, path: str) -> "_File":
        try:
            stat = os.stat(path)
        except FileNotFoundError:
            return cls(path, None)
        return cls(path, (stat.st_dev, stat.st_ino))

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine numbers its devices differently.
        return _File.at, (self.path,)


def _open_raw(path: str, own_engine: Any, **options: Any) -> xr.Dataset:
    engine = own_engine or ("zarr" if os.path.isdir(path) else "netcdf4")
    if engine != "netcdf4" or options.keys() - {"group", "drop_variables"}:
        return xr.open_dataset(path, engine=engine, decode_cf=False, cache=False, **options)
    # Managers with the same arguments and id share one handle, which each reopens when it needs to.
    manager = CachingFileManager(_open_netcdf4, _File.at(path), mode="r", lock=_READING, manager_id="xesprit")
    # An earlier handle would show the file as it was then.
    manager.close()
    try:
        store = NetCDF4DataStore(manager, group=options.pop("group", None), mode="r", lock=_READING)
        if store.ds.groups and not store.ds.variables:
            groups = ", ".join(map(repr, store.ds.groups))
            message = f"{path} keeps its variables in groups: {groups}. Open one with ``group=``."
            warnings.warn(XespritWarning(message), stacklevel=6)
        return xr.open_dataset(store, decode_cf=False, cache=False, **options)
    except BaseException:
        manager.close()
        raise


def _open_netcdf4(file: _File, mode: str) -> Any:
    import netCDF4

    path = file.path
    if file.inode is None or file != _File.at(path):
        raise FileError(
            f"Cannot read {path}: it was moved, replaced or deleted after it was opened. Open it again."
        )
    root = netCDF4.Dataset(path, "r")
    if root.data_model.startswith("NETCDF4"):
        _read_directly(root)
    elif sum(v.size * v.dtype.itemsize for v in root.variables.values()) > os.path.getsize(path):
        # The library would read the missing part of such a file as zeros.
        root.close()
        raise FileError(f"{path} is cut short: it is smaller than its variables. Copy or write it again.")
    return root


def _read_directly(group: Any) -> None:
    """Turn off the cache of large, uncompressed chunks.

    The cache reads a chunk whole. With one time step per chunk, each block of series would read
    the entire file.
    """
    for variable in group.variables.values():
        shape = variable.chunking()
        if isinstance(shape, list) and not any(variable.filters().values()):
            size = np.prod(shape) * np.dtype(variable.dtype).itemsize
            if size > _DIRECT_READ_BYTES:
                variable.set_var_chunk_cache(size=1)
    for child in group.groups.values():
        _read_directly(child)


def _check_format(dataset: xr.Dataset, path: str) -> None:
    stated = dataset.attrs.get("xesprit_format", FORMAT_VERSION)
    try:
        known = float(stated) <= FORMAT_VERSION
    except (TypeError, ValueError):
        known = False
    if not known:
        raise FileError(
            f"{path} has xesprit_format {stated}, and xesprit {__version__} reads up to format "
            f"{FORMAT_VERSION}. To open it, upgrade: pip install --upgrade xesprit"
        )


def _decode(raw: xr.Dataset, decoders: dict[str, Any]) -> xr.Dataset:
    masked = decoders.get("mask_and_scale", True) is True
    dataset = _join_compounds(_with_gaps_marked(raw) if masked else raw, mask_tails=masked)
    dataset = xr.decode_cf(dataset, **decoders)
    # A result stores complex numbers as compounds, so its dimensions are the user's, whatever their names.
    return dataset if "xesprit_format" in raw.attrs else _join_pairs(dataset)


class _ReadingLock:
    """Our turn, and then xarray's locks, which keep out the files that xarray opened."""

    _parts = (TURN, *NETCDF4_PYTHON_LOCK.locks)  # type: ignore[attr-defined]

    def acquire(self, blocking: bool = True) -> bool:
        with ExitStack() as taken:
            for part in self._parts:
                if not part.acquire(blocking):
                    return False
                taken.callback(part.release)
            taken.pop_all()
        return True

    def release(self) -> None:
        for part in reversed(self._parts):
            part.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()


_READING: Any = _ReadingLock()


def _join_compounds(raw: xr.Dataset, *, mask_tails: bool) -> xr.Dataset:
    """Make complex each undecoded variable whose two fields are named as real and imaginary part."""
    joined = {}
    for name, variable in raw.variables.items():
        if fields := complex_fields(variable.dtype):
            packing = {key: variable.attrs[key] for key in _PACKING_ATTRS if key in variable.attrs}
            joined[name] = _complex_variable(variable, variable.dims, partial(_join_fields, fields, packing))
            axis = growing_axis(variable, raw.encoding.get("unlimited_dims", ()))
            if mask_tails and axis is not None and not packing and variable.dtype[0].kind == "f":
                whole = joined[name]
                data = _lazy_array(whole.shape, whole.dtype, partial(_read_without_tails, whole, axis))
                joined[name] = whole.copy(deep=False, data=data)
    return raw.assign(joined)


def complex_fields(dtype: np.dtype[Any]) -> list[str]:
    """The names of the real and the imaginary field, if that is what the type has."""
    fields = dtype.names or ()
    return [fields[part] for part in _part_order(fields) or ()]


def _join_pairs(dataset: xr.Dataset) -> xr.Dataset:
    """Make complex each decoded variable with a dimension that is marked as real and imaginary part."""
    joined, used = {}, set()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind not in "iuf" or name in dataset.dims:
            continue
        for dim in reversed(variable.dims):
            if order := _pair_order(dataset, variable, dim):
                source = variable.transpose(..., dim)
                joined[name] = _complex_variable(source, source.dims[:-1], partial(_join_last_axis, order))
                used.add(dim)
                break
    dataset = dataset.assign(joined)
    return dataset.drop_vars(used - {dim for v in dataset.values() for dim in v.dims}, errors="ignore")


def _part_order(labels: Any) -> tuple[int, int] | None:
    """The positions of the real and the imaginary part, if that is what the two labels name."""
    texts = (label.decode("latin-1") if isinstance(label, bytes) else str(label) for label in labels)
    names = tuple(text.strip().lower() for text in texts)
    return (0, 1) if names in _PART_NAMES else (1, 0) if names[::-1] in _PART_NAMES else None


def _pair_order(dataset: xr.Dataset, variable: xr.Variable, dim: Hashable) -> tuple[int, int] | None:
    if variable.sizes[dim] != 2:
        return None
    if dim in dataset.variables and dataset[dim].dtype.kind in "OSUT":
        return _part_order(dataset[dim].values)
    named = "".join(filter(str.isalpha, str(dim).lower())) in _PAIR_DIMS
    flagged = any(str(variable.attrs.get(key)).lower() in ("1", "true", "yes") for key in _PAIR_ATTRS)
    return (0, 1) if dim == variable.dims[-1] and (named or flagged) else None


def _complex_variable(source: xr.Variable, dims: tuple[Hashable, ...], join: _Conversion) -> xr.Variable:
    attrs = {key: value for key, value in source.attrs.items() if key not in _PACKING_ATTRS + _PAIR_ATTRS}
    encoding = {key: source.encoding[key] for key in ("source", "preferred_chunks") if key in source.encoding}
    dtype = join(np.zeros(source.shape[len(dims) :], source.dtype)).dtype
    data = _lazy_array(source.shape[: len(dims)], dtype, partial(_read_joined, source, join))
    return xr.Variable(dims, data, attrs, encoding)


def _read_joined(source: xr.Variable, join: _Conversion, key: _Index) -> NDArray[Any]:
    return join(source[key].values)


def _join_last_axis(order: tuple[int, int], values: NDArray[Any]) -> NDArray[Any]:
    return as_complex(values[..., order[0]], values[..., order[1]])


def _join_fields(fields: list[str], packing: dict[Any, Any], values: NDArray[Any]) -> NDArray[Any]:
    """Unpack each part as CF prescribes for a real variable. An attribute may hold a value per part."""
    parts, absent = [], np.zeros(values.shape, bool)
    for name in fields:
        own = {key: v[name] if np.asarray(v).dtype.names else v for key, v in packing.items()}
        part = values[name]
        absent |= _is_invalid(part, own)
        for key in own.keys() & set(_FILL_ATTRS):
            fill = np.asarray(own[key]).astype(part.dtype if part.dtype.kind == "f" else float)
            absent |= np.isin(part, fill)
        if own.keys() & set(_SCALE_ATTRS):
            part = part * np.float64(own.get("scale_factor", 1)) + np.float64(own.get("add_offset", 0))
        parts.append(part)
    joined = as_complex(*parts)
    joined[absent] = complex(np.nan, np.nan)
    return joined


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Join two parts. Unlike ``real + 1j * imaginary``, this keeps infinities and signed zeros."""
    values = np.empty(np.shape(real), np.complex64 if real.dtype.char == "f" else np.complex128)
    values.real, values.imag = real, imaginary
    return values


class _View(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[_Index], NDArray[Any]]) -> None:
        self.shape, self.dtype, self.read = shape, np.dtype(dtype), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)


def _lazy_array(shape: tuple[int, ...], dtype: Any, read: Callable[[_Index], NDArray[Any]]) -> Any:
    """Data for a Variable, which call ``read`` for just the part that is asked for."""
    return indexing.LazilyIndexedArray(_View(shape, dtype, read))


def _default_fill(dtype: np.dtype[Any]) -> Any:
    """What netCDF returns for a number that was never written. A byte has no value to spare."""
    from netCDF4 import default_fillvals

    return dtype.type(default_fillvals[dtype.str[1:]]) if dtype.itemsize > 1 and dtype.char != "e" else None


def _is_invalid(stored: NDArray[Any], attrs: Mapping[Hashable, Any]) -> NDArray[np.bool_]:
    """Which numbers, as they are stored, were never written or lie outside the valid range."""
    invalid = np.zeros(stored.shape, bool)
    if "_FillValue" not in attrs and "_Unsigned" not in attrs:
        invalid |= stored == _default_fill(stored.dtype)
    bounds = np.ravel(attrs.get("valid_range", ()))
    low, high = bounds if len(bounds) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for bound, beyond in (np.asarray(low), np.less), (np.asarray(high), np.greater):
        values = stored
        if bound.dtype.kind not in "iuf":
            continue
        if stored.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            values = stored.astype(f"u{stored.itemsize}")
            bound = bound.astype(values.dtype) if bound.dtype.kind == "i" else bound
        if stored.dtype.kind == "f":
            with np.errstate(over="ignore"):
                bound = bound.astype(stored.dtype)
        elif bound.dtype.kind == "f":
            # A bound that is not of the packed type is meant for the unpacked values.
            values = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
        invalid |= beyond(values, bound)
    return invalid


def _with_gaps_marked(raw: xr.Dataset) -> xr.Dataset:
    """Undecoded variables in which every invalid number is one that xarray will decode as NaN."""
    marked = {}
    for name, variable in raw.variables.items():
        if variable.dtype.kind in "iuf" and _may_have_gaps(variable):
            attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGE_ATTRS}
            fill = np.nan if variable.dtype.kind == "f" else _integer_fill(variable, attrs)
            read = partial(_read_marked, variable, variable.dtype.type(fill))
            data = _lazy_array(variable.shape, variable.dtype, read)
            marked[name] = xr.Variable(variable.dims, data, attrs, variable.encoding)
    return raw.assign(marked)


def _may_have_gaps(variable: xr.Variable) -> bool:
    stated = variable.attrs.keys()
    if stated & set(_RANGE_ATTRS):
        return True
    if "_FillValue" in stated or not variable.size:
        return False
    if variable.dtype.kind == "f" or stated & set(_SCALE_ATTRS):
        return _default_fill(variable.dtype) is not None
    # Plain integers stay integers, unless their writer did not get to the end.
    return bool(_is_invalid(variable[(-1,) * variable.ndim].values, variable.attrs))


def _integer_fill(variable: xr.Variable, attrs: dict[Hashable, Any]) -> Any:
    """The declared fill value. If there is none, an invalid number is declared in ``attrs``."""
    for key in _FILL_ATTRS:
        if key in attrs:
            return np.ravel(attrs[key])[0]
    limits = np.iinfo(variable.dtype)
    spare = np.array([_default_fill(variable.dtype) or 0, limits.min, limits.max, -1]).astype(variable.dtype)
    if (invalid := _is_invalid(spare, variable.attrs)).any():
        attrs["_FillValue"] = spare[invalid.argmax()]
    return attrs.get("_FillValue", 0)


def _read_marked(source: xr.Variable, fill: Any, key: _Index) -> NDArray[Any]:
    stored = source[key].values
    invalid = _is_invalid(stored, source.attrs)
    return np.where(invalid, fill, stored) if invalid.any() else stored


def growing_axis(variable: xr.Variable, unlimited: Collection[Hashable]) -> int | None:
    """The axis along which a running job would write the variable."""
    timed = [dim for dim in variable.dims if is_time_name(str(dim))]
    dims = timed or [dim for dim in variable.dims if dim in unlimited]
    return variable.dims.index(dims[0]) if dims else None


def _read_without_tails(source: xr.Variable, axis: int, key: _Index) -> NDArray[Any]:
    """NaN for the exact zeros that end a series: a compound type has no fill value but zero."""
    values, dim = source[key].values, source.dims[axis]
    if values.all():
        return values
    series = source[(*key[:axis], slice(None), *key[axis + 1 :])]
    written = series.copy(data=series.values != 0).cumsum([dim])
    total = written.isel({dim: -1})
    # A series of nothing but zeros may well be one, as by symmetry.
    tail = (written == total) & (total > 0)
    unwritten = tail.isel({dim: key[axis]}).values & (values == 0)
    return np.where(unwritten, complex(np.nan, np.nan), values).astype(values.dtype)
