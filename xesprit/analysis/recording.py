"""The values that a running solver has passed so far."""

import cmath
from typing import Any, Self

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.options import MOST_SAMPLES

_NOT_RECORDED = "This step was not recorded, and the earlier ones are safe."


class Recording:
    """Copies of values that all have the shape and labels of the first."""

    def __init__(self, first: Any) -> None:
        """Take the labels from ``first``, which is not yet recorded."""
        self.template, self.count = _as_template(first), 0
        self._buffer = np.zeros((16, *self.template.shape), self.template.dtype)

    @property
    def values(self) -> Array:
        """(steps, ...)"""
        return self._buffer[: self.count]

    def as_dict(self) -> dict[str, Any]:
        """The values and their labels, as arrays and built-in types."""
        indexes = {dim: self.template.get_index(dim) for dim in self.template.dims}
        levels = {dim: list(index.names) for dim, index in indexes.items() if index.nlevels > 1}
        labels = self.template.reset_index(list(levels)).to_dict("array")
        return {"values": self.values.copy(), "labels": labels, "levels": levels}

    @classmethod
    def from_dict(cls, values: Array, labels: dict[str, Any], levels: dict[Any, Any]) -> Self:
        recording = cls(xr.DataArray.from_dict(labels).set_index(levels))
        recording._buffer, recording.count = values.copy(), len(values)
        return recording

    def append(self, value: Any) -> None:
        """Record a value, or raise and change nothing."""
        step = _as_step(value, self.template)
        if self.count == MOST_SAMPLES:
            raise InputError(
                f"A series may have {MOST_SAMPLES:,} samples: pass only every n-th step, with n dt."
            )
        if self.count == len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.zeros_like(self._buffer)])
        if step.dtype != self._buffer.dtype:
            self._buffer = self._buffer.astype(np.result_type(self._buffer, step), copy=False)
        self._buffer[self.count] = step
        self.count += 1


def _as_template(first: Any) -> xr.DataArray:
    """The first value as a DataArray of our own, with any unit as an attribute."""
    if not isinstance(first, xr.DataArray):
        attrs = {"units": f"{first.units:~C}"} if units.is_quantity(first) else {}
        values = _numbers(first.magnitude if attrs else first)
        dims = ["component"] if values.ndim == 1 else [f"component_{axis}" for axis in range(values.ndim)]
        return xr.DataArray(values.copy(), dims=dims, attrs=attrs)
    if "time" in first.dims:
        raise InputError("A value is one step, and cannot have the dimension 'time': pass each in turn.")
    step: xr.DataArray = units.plain(first.drop_vars("time", errors="ignore"))
    return step.copy(data=_numbers(step.data)).copy()


def _as_step(value: Any, template: xr.DataArray) -> Array:
    """A value as plain numbers, in the template's shape, order and unit."""
    if isinstance(value, float | complex) and cmath.isfinite(value) and not template.ndim:
        return np.asarray(value)
    if isinstance(value, xr.DataArray):
        try:
            value = units.with_plain_coords(value).transpose(*template.dims)
            value = xr.align(template, value, join="exact", copy=False)[1].data
        except ValueError as mismatch:
            raise InputError(
                f"The value must have the dimensions and labels of the first, {dict(template.sizes)}. "
                f"{_NOT_RECORDED} ({mismatch})"
            ) from None
    values = _numbers(units.magnitude(value, template.attrs.get("units"), "The value"))
    if values.shape != template.shape:
        raise InputError(
            f"The value has shape {values.shape}, but the first had {template.shape}: "
            f"pass one step at a time, always in the same shape. {_NOT_RECORDED}"
        )
    return values


def _numbers(value: Any) -> Array:
    try:
        values = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The value must be a number or an array of numbers ({error}). {_NOT_RECORDED}"
        ) from None
    if values.dtype.kind not in "biufc" or not values.size:
        raise InputError(
            f"The value must be a number or an array of numbers, not {value!r:.60}. {_NOT_RECORDED}"
        )
    if np.ma.is_masked(value):
        values = np.where(value.mask, np.nan, values)
    if np.isinf(values).any():
        raise InputError(
            f"The value is infinite: check whether the solver has diverged, or pass NaN to skip a step. "
            f"{_NOT_RECORDED}"
        )
    return values if values.dtype.kind in "fc" else values.astype(float)
