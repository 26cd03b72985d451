"""Restoring, lazily, the complex numbers that netCDF can only store as pairs."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xesprit.io import missing

_PART_NAMES = [("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
_PAIR_DIMS = {"complex", "pfnccomplex", "cplex", "cmplx", "realorcomplex", *map("".join, _PART_NAMES)}
_PAIR_ATTRS = ("is_complex", "__complex__")
_PACKING_ATTRS = (*missing.SCALE_ATTRS, *missing.FILL_ATTRS, *missing.RANGE_ATTRS)


def join_compounds(raw: xr.Dataset, *, mask_tails: bool) -> xr.Dataset:
    """Make complex each undecoded variable whose two fields are named as real and imaginary part."""
    joined = {}
    for name, variable in raw.variables.items():
        if fields := complex_fields(variable.dtype):
            packing = {key: variable.attrs[key] for key in _PACKING_ATTRS if key in variable.attrs}
            joined[name] = _complex_variable(variable, variable.dims, partial(_join_fields, fields, packing))
            axis = missing.growing_axis(variable, raw.encoding.get("unlimited_dims", ()))
            if mask_tails and axis is not None and not packing and variable.dtype[0].kind == "f":
                joined[name] = missing.without_zero_tails(joined[name], axis)
    return raw.assign(joined)


def complex_fields(dtype: np.dtype[Any]) -> list[str]:
    """The names of the real and the imaginary field, if that is what the type has."""
    fields = dtype.names or ()
    return [fields[part] for part in _part_order(fields) or ()]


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
    dtype = join(np.zeros(source.shape[len(dims) :], source.dtype)).dtype
    data = missing.lazy_array(source.shape[: len(dims)], dtype, partial(_read_joined, source, join))
    return xr.Variable(dims, data, attrs, encoding)


def _read_joined(
    source: xr.Variable, join: Callable[[NDArray[Any]], NDArray[Any]], key: missing.Key
) -> NDArray[Any]:
    return join(source[key].values)


def _join_last_axis(order: tuple[int, int], values: NDArray[Any]) -> NDArray[Any]:
    return as_complex(values[..., order[0]], values[..., order[1]])


def _join_fields(fields: list[str], packing: dict[Any, Any], values: NDArray[Any]) -> NDArray[Any]:
    """Unpack each part as CF prescribes for a real variable. An attribute may hold a value per part."""
    parts, absent = [], np.zeros(values.shape, bool)
    for field in fields:
        own = {key: v[field] if np.asarray(v).dtype.names else v for key, v in packing.items()}
        part = values[field]
        absent |= missing.is_invalid(part, own)
        for key in own.keys() & set(missing.FILL_ATTRS):
            fill = np.asarray(own[key]).astype(part.dtype if part.dtype.kind == "f" else float)
            absent |= np.isin(part, fill)
        if own.keys() & set(missing.SCALE_ATTRS):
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
