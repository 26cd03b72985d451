"""The numbers that a netCDF file's writer meant, restored lazily.

Pairs become complex, and samples that were never written, or are declared invalid, become NaN.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from xesprit.labelled.times import is_time_name

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
_PAIR_DIMS = {"complex", "pfnccomplex", "cplex", "cmplx", "realorcomplex", *map("".join, _PART_NAMES)}
_PAIR_ATTRS = ("is_complex", "__complex__")
_FILL_ATTRS = ("_FillValue", "missing_value")
_SCALE_ATTRS = ("scale_factor", "add_offset")
_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
_PACKING_ATTRS = (*_SCALE_ATTRS, *_FILL_ATTRS, *_RANGE_ATTRS)

_Index = tuple[Any, ...]
_Conversion = Callable[[NDArray[Any]], NDArray[Any]]


def decode(raw: xr.Dataset, decoders: dict[str, Any]) -> xr.Dataset:
    masked = decoders.get("mask_and_scale", True) is True
    dataset = _join_compounds(_with_gaps_marked(raw) if masked else raw, mask_tails=masked)
    dataset = xr.decode_cf(dataset, **decoders)
    # A result stores complex numbers as compounds, so its dimensions are the user's, whatever their names.
    return dataset if "xesprit_format" in raw.attrs else _join_pairs(dataset)


def _join_compounds(raw: xr.Dataset, *, mask_tails: bool) -> xr.Dataset:
    """Make complex each undecoded variable whose two fields are named as real and imaginary part, and unpack it."""
    joined = {}
    for name, variable in raw.variables.items():
        if (fields := complex_fields(variable.dtype)) or variable.dtype.kind == "c":
            packing = {key: variable.attrs[key] for key in _PACKING_ATTRS if key in variable.attrs}
            joined[name] = _complex_variable(variable, variable.dims, partial(_join_fields, fields, packing))
            axis = growing_axis(variable, raw.encoding.get("unlimited_dims", ()))
            if mask_tails and axis is not None and not packing and not _has_integers(variable.dtype):
                whole = joined[name]
                data = _lazy_array(whole.shape, whole.dtype, partial(_read_without_tails, whole, axis))
                joined[name] = whole.copy(deep=False, data=data)
    return raw.assign(joined)


def _has_integers(dtype: np.dtype[Any]) -> bool:
    return bool(dtype.names) and dtype[0].kind != "f"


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
    for index in range(2):
        part, own = _part(values, fields, index), {key: _part(v, fields, index) for key, v in packing.items()}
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


def _part(values: Any, fields: list[str], index: int) -> Any:
    """The real or the imaginary part of pairs. A single number stands for both."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        return (values.real, values.imag)[index]
    return values[(fields or values.dtype.names)[index]] if values.dtype.names else values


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
