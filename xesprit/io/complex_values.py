"""Restoring, lazily, the complex numbers that netCDF can only store as pairs."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
_PAIR_DIMS = {"complex", "pfnccomplex", "cplex", "cmplx", "realorcomplex", *map("".join, _PART_NAMES)}
_PAIR_ATTRS = ("is_complex", "__complex__")
_PACKING_ATTRS = ("scale_factor", "add_offset", "_FillValue", "missing_value")


class _Joined(BackendArray):
    """A complex view of a lazy variable, which reads only the part that is asked for."""

    def __init__(self, source: xr.Variable, ndim: int, join: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
        self.source, self.join = source, join
        self.shape = source.shape[:ndim]
        self.dtype = join(np.zeros(source.shape[ndim:], source.dtype)).dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return self.join(self.source[key].values)


def join_compounds(raw: xr.Dataset) -> xr.Dataset:
    """Make complex each undecoded variable whose two fields are named as real and imaginary part."""
    joined = {}
    for name, variable in raw.variables.items():
        fields = variable.dtype.names or ()
        if order := _part_order(fields):
            packing = {key: variable.attrs[key] for key in _PACKING_ATTRS if key in variable.attrs}
            join = partial(_join_fields, [fields[part] for part in order], packing)
            joined[name] = _complex_variable(variable, variable.dims, join)
    return raw.assign(joined)


def join_pairs(dataset: xr.Dataset) -> xr.Dataset:
    """Make complex each decoded variable with a dimension that is marked as real and imaginary part."""
    joined, used = {}, set()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind not in "iuf" or name in dataset.dims:
            continue
        for dim in reversed(variable.dims):
            if order := _pair_order(dataset, variable, dim):
                source = variable.transpose(..., dim) if dim != variable.dims[-1] else variable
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


def _complex_variable(
    source: xr.Variable, dims: tuple[Hashable, ...], join: Callable[[NDArray[Any]], NDArray[Any]]
) -> xr.Variable:
    attrs = {key: value for key, value in source.attrs.items() if key not in _PACKING_ATTRS + _PAIR_ATTRS}
    encoding = {key: source.encoding[key] for key in ("source", "preferred_chunks") if key in source.encoding}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Joined(source, len(dims), join)), attrs, encoding)


def _join_last_axis(order: tuple[int, int], values: NDArray[Any]) -> NDArray[Any]:
    return as_complex(values[..., order[0]], values[..., order[1]])


def _join_fields(fields: list[str], packing: dict[str, Any], values: NDArray[Any]) -> NDArray[Any]:
    """Unpack each part as CF prescribes for a real variable. An attribute may hold a value per part."""
    parts, missing = [], np.zeros(values.shape, bool)
    for field in fields:
        own = {key: v[field] if np.asarray(v).dtype.names else v for key, v in packing.items()}
        part = values[field]
        for key in own.keys() & {"_FillValue", "missing_value"}:
            missing |= np.isin(
                part, np.asarray(own[key]).astype(part.dtype if part.dtype.kind == "f" else float)
            )
        if own.keys() & {"scale_factor", "add_offset"}:
            part = part * np.float64(own.get("scale_factor", 1)) + np.float64(own.get("add_offset", 0))
        parts.append(part)
    joined = as_complex(*parts)
    joined[missing] = complex(np.nan, np.nan)
    return joined


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Join two parts. Unlike ``real + 1j * imaginary``, this keeps infinities and signed zeros."""
    values = np.empty(np.shape(real), np.complex64 if real.dtype.char == "f" else np.complex128)
    values.real, values.imag = real, imaginary
    return values
