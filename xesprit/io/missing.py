"""The samples of a netCDF variable that were never written, or that it declares invalid."""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from xesprit.io.header import is_time_name

FILL_ATTRS = ("_FillValue", "missing_value")
SCALE_ATTRS = ("scale_factor", "add_offset")
RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")

Key = tuple[Any, ...]


class _View(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[Key], NDArray[Any]]) -> None:
        self.shape, self.dtype, self.read = shape, np.dtype(dtype), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)


def lazy_array(shape: tuple[int, ...], dtype: Any, read: Callable[[Key], NDArray[Any]]) -> Any:
    """Data for a Variable, which call ``read`` for just the part that is asked for."""
    return indexing.LazilyIndexedArray(_View(shape, dtype, read))


def _default_fill(dtype: np.dtype[Any]) -> Any:
    """What netCDF returns for a number that was never written. A byte has no value to spare."""
    from netCDF4 import default_fillvals

    return dtype.type(default_fillvals[dtype.str[1:]]) if dtype.itemsize > 1 and dtype.char != "e" else None


def is_invalid(stored: NDArray[Any], attrs: Mapping[Hashable, Any]) -> NDArray[np.bool_]:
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


def with_gaps_marked(raw: xr.Dataset) -> xr.Dataset:
    """Undecoded variables in which every invalid number is one that xarray will decode as NaN."""
    marked = {}
    for name, variable in raw.variables.items():
        if variable.dtype.kind in "iuf" and _may_have_gaps(variable):
            attrs = {key: value for key, value in variable.attrs.items() if key not in RANGE_ATTRS}
            fill = np.nan if variable.dtype.kind == "f" else _integer_fill(variable, attrs)
            read = partial(_read_marked, variable, variable.dtype.type(fill))
            data = lazy_array(variable.shape, variable.dtype, read)
            marked[name] = xr.Variable(variable.dims, data, attrs, variable.encoding)
    return raw.assign(marked)


def _may_have_gaps(variable: xr.Variable) -> bool:
    stated = variable.attrs.keys()
    if stated & set(RANGE_ATTRS):
        return True
    if "_FillValue" in stated or not variable.size:
        return False
    if variable.dtype.kind == "f" or stated & set(SCALE_ATTRS):
        return _default_fill(variable.dtype) is not None
    # Plain integers stay integers, unless their writer did not get to the end.
    return bool(is_invalid(variable[(-1,) * variable.ndim].values, variable.attrs))


def _integer_fill(variable: xr.Variable, attrs: dict[Hashable, Any]) -> Any:
    """The declared fill value. If there is none, an invalid number is declared in ``attrs``."""
    for key in FILL_ATTRS:
        if key in attrs:
            return np.ravel(attrs[key])[0]
    limits = np.iinfo(variable.dtype)
    spare = np.array([_default_fill(variable.dtype) or 0, limits.min, limits.max, -1]).astype(variable.dtype)
    if (invalid := is_invalid(spare, variable.attrs)).any():
        attrs["_FillValue"] = spare[invalid.argmax()]
    return attrs.get("_FillValue", 0)


def _read_marked(source: xr.Variable, fill: Any, key: Key) -> NDArray[Any]:
    stored = source[key].values
    invalid = is_invalid(stored, source.attrs)
    return np.where(invalid, fill, stored) if invalid.any() else stored


def growing_axis(variable: xr.Variable, unlimited: Collection[Hashable]) -> int | None:
    """The axis along which a running job would write the variable."""
    timed = [dim for dim in variable.dims if is_time_name(str(dim))]
    dims = timed or [dim for dim in variable.dims if dim in unlimited]
    return variable.dims.index(dims[0]) if dims else None


def without_zero_tails(variable: xr.Variable, axis: int) -> xr.Variable:
    """NaN for the exact zeros that end a series: a compound type has no fill value but zero."""
    data = lazy_array(variable.shape, variable.dtype, partial(_read_without_tails, variable, axis))
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


def _read_without_tails(source: xr.Variable, axis: int, key: Key) -> NDArray[Any]:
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
