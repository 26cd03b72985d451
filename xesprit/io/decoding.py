"""The numbers that a netCDF file's writer meant, restored lazily.

Pairs become complex, and samples that were never written, or are declared invalid, become NaN.
"""

from collections.abc import Callable, Collection, Hashable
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
_PAIR_ATTRS = {"is_complex", "__complex__"}
_RANGE_ATTRS = {"valid_range", "valid_min", "valid_max"}
_PACKING_ATTRS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", *_RANGE_ATTRS}

Array = NDArray[Any]
_Index = tuple[Any, ...]


def decode(raw: xr.Dataset, decoders: dict[str, Any]) -> xr.Dataset:
    masked, restored = decoders.get("mask_and_scale", True) is True, {}
    for name, variable in raw.variables.items():
        packing = {key: value for key, value in variable.attrs.items() if key in _PACKING_ATTRS}
        if (fields := complex_fields(variable.dtype)) or variable.dtype.kind == "c":
            restored[name] = whole = _converted(variable, partial(_join_fields, fields, packing))
            axis = growing_axis(variable, raw.encoding.get("unlimited_dims", ()))
            if masked and axis is not None and not packing and (not fields or variable.dtype[0].kind == "f"):
                data = _lazy_array(whole.shape, whole.dtype, partial(_read_without_tails, whole, axis))
                restored[name] = whole.copy(deep=False, data=data)
        elif masked and variable.dtype.kind in "iuf" and _has_undeclared_gaps(variable):
            restored[name] = _converted(variable, partial(_unpacked, packing))
    dataset = xr.decode_cf(raw.assign(restored), **decoders)
    # A result stores complex numbers as compounds, so its dimensions are the user's, whatever their names.
    return dataset if "xesprit_format" in raw.attrs else _join_pairs(dataset)


def complex_fields(dtype: np.dtype[Any]) -> list[str]:
    """The names of the real and the imaginary field, if that is what the type has."""
    fields = dtype.names or ()
    return [fields[part] for part in _part_order(fields) or ()]


def as_complex(real: Array, imaginary: Array) -> Array:
    """Join two parts. Unlike ``real + 1j * imaginary``, this keeps infinities and signed zeros."""
    values = np.empty(np.shape(real), np.complex64 if real.dtype.char == "f" else np.complex128)
    values.real, values.imag = real, imaginary
    return values


def _part_order(labels: Any) -> tuple[int, int] | None:
    """The positions of the real and the imaginary part, if that is what the two labels name."""
    texts = (label.decode("latin-1") if isinstance(label, bytes) else str(label) for label in labels)
    names = tuple(text.strip().lower() for text in texts)
    return (0, 1) if names in _PART_NAMES else (1, 0) if names[::-1] in _PART_NAMES else None


def _join_fields(fields: list[str], packing: dict[Any, Any], values: Array) -> Array:
    """Unpack each part as a real variable. An attribute may hold a value for each."""
    parts, absent = [], np.zeros(values.shape, bool)
    for index in range(2):
        stored = _part(values, fields, index)
        parts.append(_unpacked({key: _part(own, fields, index) for key, own in packing.items()}, stored))
        absent |= np.isnan(parts[-1]) & ~np.isnan(stored)
    joined = as_complex(*parts)
    joined[absent] = complex(np.nan, np.nan)
    return joined


def _part(values: Any, fields: list[str], index: int) -> Any:
    """The real or the imaginary part of pairs. A single number stands for both."""
    if np.iscomplexobj(values):
        return (values.real, values.imag)[index]
    names = np.asarray(values).dtype.names
    return values[(fields or names)[index]] if names else values


def _join_pairs(dataset: xr.Dataset) -> xr.Dataset:
    """Make complex each decoded variable with a dimension that is marked as real and imaginary part."""
    joined, used = {}, set()
    for name, variable in dataset.variables.items():
        for dim in (
            reversed(variable.dims) if variable.dtype.kind in "iuf" and name not in dataset.dims else ()
        ):
            if order := _pair_order(dataset, variable, dim):
                joined[name] = _converted(variable.transpose(..., dim), partial(_join_last_axis, order), 1)
                used.add(dim)
                break
    dataset = dataset.assign(joined)
    return dataset.drop_vars(used - {dim for v in dataset.values() for dim in v.dims}, errors="ignore")


def _pair_order(dataset: xr.Dataset, variable: xr.Variable, dim: Hashable) -> tuple[int, int] | None:
    if variable.sizes[dim] != 2:
        return None
    if dim in dataset.variables and dataset[dim].dtype.kind in "OSUT":
        return _part_order(dataset[dim].values)
    named = "".join(filter(str.isalpha, str(dim).lower())) in _PAIR_DIMS
    flagged = any(str(variable.attrs.get(key)).lower() in ("1", "true", "yes") for key in _PAIR_ATTRS)
    return (0, 1) if dim == variable.dims[-1] and (named or flagged) else None


def _join_last_axis(order: tuple[int, int], values: Array) -> Array:
    return as_complex(values[..., order[0]], values[..., order[1]])


def _has_undeclared_gaps(variable: xr.Variable) -> bool:
    """Whether there may be invalid numbers that xarray would not mask."""
    stated = variable.attrs.keys()
    if stated & _RANGE_ATTRS or "_FillValue" in stated or not variable.size:
        return bool(stated & _RANGE_ATTRS)
    # Plain integers stay integers, unless their writer did not get to the end.
    is_plain = variable.dtype.kind != "f" and not stated & {"scale_factor", "add_offset"}
    return not is_plain or bool(np.isnan(_unpacked(variable.attrs, variable[(-1,) * variable.ndim].values)))


def _unpacked(attrs: dict[Any, Any], stored: Array) -> Array:
    """What xarray decodes, with NaN for the numbers that were never written or lie outside the valid range."""
    from netCDF4 import default_fillvals

    values, packing = stored, {key: attrs[key] for key in attrs.keys() & _PACKING_ATTRS - _RANGE_ATTRS}
    if packing:
        values = xr.decode_cf(xr.Dataset({"y": ("n", stored.ravel(), packing)})).y.values.reshape(
            stored.shape
        )
    invalid = np.zeros(stored.shape, bool)
    # A byte has no value to spare.
    if not attrs.keys() & {"_FillValue", "_Unsigned"} and stored.itemsize > 1 and stored.dtype.char != "e":
        invalid |= stored == stored.dtype.type(default_fillvals[stored.dtype.str[1:]])
    is_unsigned = stored.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    dtype = np.dtype(f"u{stored.itemsize}") if is_unsigned else stored.dtype
    bounds = np.ravel(attrs.get("valid_range", ()))
    low, high = bounds if len(bounds) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for bound, beyond in (np.asarray(low), np.less), (np.asarray(high), np.greater):
        if bound.dtype.kind == "f" and dtype.kind != "f":
            # A bound that is not of the packed type is meant for the unpacked values.
            invalid |= beyond(values, bound)
        elif bound.dtype.kind in "iuf":
            with np.errstate(over="ignore"):
                own = bound.astype(dtype) if is_unsigned or dtype.kind == "f" else bound
            invalid |= beyond(stored.astype(dtype, copy=False), own)
    return np.where(invalid, np.nan, values)


def growing_axis(variable: xr.Variable, unlimited: Collection[Hashable]) -> int | None:
    """The axis along which a running job would write the variable."""
    timed = [dim for dim in variable.dims if is_time_name(str(dim))]
    dims = timed or [dim for dim in variable.dims if dim in unlimited]
    return variable.dims.index(dims[0]) if dims else None


def _read_without_tails(source: xr.Variable, axis: int, key: _Index) -> Array:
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


def padded(source: xr.Variable, stored: tuple[int, ...], fill: Any) -> Any:
    """Lazy data for a variable of which only a corner, of the shape ``stored``, is in the file."""
    return _lazy_array(source.shape, source.dtype, partial(_read_padded, source, stored, fill))


def _read_padded(source: xr.Variable, stored: tuple[int, ...], fill: Any, key: _Index) -> Array:
    wanted = [np.atleast_1d(np.arange(size)[own]) for size, own in zip(source.shape, key, strict=True)]
    values = np.full([*map(len, wanted)], fill, source.dtype)
    # xarray sorts the positions, so those that are stored come first.
    counts = [np.count_nonzero(at < size) for at, size in zip(wanted, stored, strict=True)]
    if all(counts):
        inside = tuple(
            slice(at[0], at[count - 1] + 1, own.step) if isinstance(own, slice) else at[:count]
            for own, at, count in zip(key, wanted, counts, strict=True)
        )
        values[tuple(map(slice, counts))] = source[inside].values
    return values.reshape(source[key].shape)


def _converted(source: xr.Variable, convert: Callable[[Array], Array], consumed: int = 0) -> xr.Variable:
    """A variable whose values are converted as they are read. The conversion uses up the last ``consumed`` axes."""
    kept = source.ndim - consumed
    dtype = convert(np.zeros(source.shape[kept:], source.dtype)).dtype
    data = _lazy_array(source.shape[:kept], dtype, partial(_read_converted, source, convert))
    attrs = {key: value for key, value in source.attrs.items() if key not in _PACKING_ATTRS}
    encoding = source.encoding | {"dtype": dtype}
    if dtype.kind == "c":
        attrs = {key: value for key, value in attrs.items() if key not in _PAIR_ATTRS}
        encoding = {key: encoding[key] for key in ("source", "preferred_chunks") if key in encoding}
    return xr.Variable(source.dims[:kept], data, attrs, encoding)


def _read_converted(source: xr.Variable, convert: Callable[[Array], Array], key: _Index) -> Array:
    return convert(source[key].values)


class _View(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[_Index], Array]) -> None:
        self.shape, self.dtype, self.read = shape, np.dtype(dtype), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)


def _lazy_array(shape: tuple[int, ...], dtype: Any, read: Callable[[_Index], Array]) -> Any:
    """Data for a Variable, which call ``read`` for just the part that is asked for."""
    return indexing.LazilyIndexedArray(_View(shape, dtype, read))
