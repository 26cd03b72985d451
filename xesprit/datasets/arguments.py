"""Checks of the arguments that the example data share, their labels, and their seeded noise."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xesprit.errors import InputError
from xesprit.options import check_seed

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Range:
    """The values that an argument may take, in words and as a test."""

    words: str
    contains: Callable[[Floats], NDArray[np.bool_]]


FINITE = Range("finite", np.isfinite)
NOT_NEGATIVE = Range("finite and at least 0", lambda x: np.isfinite(x) & (x >= 0))
POSITIVE = Range("finite and above 0", lambda x: np.isfinite(x) & (x > 0))


def _real_array(name: str, value: ArrayLike, allowed: Range, ndims: tuple[int, ...], form: str) -> Floats:
    wrong_form = InputError(f"{name} must be {form}, not {reprlib.repr(value)}.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise wrong_form from None
    if array.dtype.kind not in "iuf" or array.ndim not in ndims or array.size == 0:
        raise wrong_form
    array = array.astype(np.float64)
    outside = array[~allowed.contains(array)]
    if outside.size:
        raise InputError(f"{name} must be {allowed.words}, but {outside[0]:g} was given.")
    return array


def number(name: str, value: float, allowed: Range) -> float:
    """One real number."""
    return float(_real_array(name, value, allowed, (0,), "one real number"))


def parameter_axis(name: str, value: ArrayLike, allowed: Range, *, long_name: str, units: str) -> xr.Variable:
    """A coordinate: scalar for a number, and along `name` for a list."""
    values = _real_array(name, value, allowed, (0, 1), "a real number or a flat, non-empty list of them")
    return xr.Variable((name,) * values.ndim, values, {"long_name": long_name, "units": units})


def time_axis(time: ArrayLike | None, *, default_end: float, units: str) -> xr.Variable:
    """The coordinate `time`, by default 401 even samples from 0."""
    if time is None:
        time = np.arange(401) * default_end / 400
    form = "a flat, non-empty array of real numbers, such as np.linspace(0, 10, 401)"
    values = _real_array("time", time, NOT_NEGATIVE, (1,), form)
    return xr.Variable("time", values, {"long_name": "time", "units": units})


def labelled(values: ArrayLike, axes: dict[str, xr.Variable], name: str, **attrs: Any) -> xr.DataArray:
    """Values without a unit over these axes, of which a scalar one makes no dimension."""
    sizes = {dim: size for axis in axes.values() for dim, size in axis.sizes.items()}
    return xr.DataArray(np.reshape(values, [*sizes.values()]), axes, [*sizes], name, attrs | {"units": "1"})


class Noise:
    """Seeded white Gaussian noise, checked before anything is computed."""

    def __init__(self, sigma: float, seed: int) -> None:
        self.sigma = number("noise", sigma, NOT_NEGATIVE)
        self.seed = check_seed(seed)

    def add_to(self, clean: xr.DataArray) -> xr.DataArray:
        """Noisy data; the real and imaginary parts of complex data get half of the variance each."""
        rng = np.random.default_rng(self.seed)
        draws: NDArray[Any] = rng.standard_normal(clean.shape)
        if clean.dtype.kind == "c":
            draws = (draws + 1j * rng.standard_normal(clean.shape)) / np.sqrt(2)
        noisy = clean.copy(data=clean.values + self.sigma * draws)
        return noisy.assign_attrs(noise=self.sigma, seed=self.seed)
