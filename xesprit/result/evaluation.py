"""The model and its error at any times."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.core.variables import BAND
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.labelled.layout import SPAN
from xesprit.result.access import (
    as_result,
    as_result_with_band,
    has_band,
    is_real,
    signal_attrs,
    time_attrs,
    time_name,
)
from xesprit.result.terms import (
    apply_broadcasting,
    as_axis,
    blank,
    check_new_dim,
    over_poles,
    used_terms,
    with_axis,
)


def predict(fit: xr.Dataset, t: Any) -> xr.DataArray:
    """The model at any times; real if the data were.

    Parameters
    ----------
    fit
        A result.
    t
        Times of the data's own kind and unit. An array lies along the fitted dimension's name, and a
        DataArray keeps its own dimensions.

    Examples
    --------
    >>> import xesprit
    >>> fit = xesprit.datasets.discrete_signal().esprit.fit(dim="time")
    >>> fit.esprit.predict([0, 200]).real.round(6).values
    array([1.1, 0.2])
    """
    fit = as_result(fit)
    check_new_dim(fit, t, time_name(fit))
    t = as_times(fit, t, "t")
    real = is_real(fit)
    values = over_poles(partial(_sum_terms, real), fit, float if real else complex, elapsed(fit, t))
    values = with_axis(values, time_name(fit), t)
    values.attrs = signal_attrs(fit)
    values.name = fit.attrs.get("signal_name", "prediction")
    return values


def as_times(fit: xr.Dataset, t: Any, argument: str) -> xr.DataArray:
    """A user's times as a DataArray of the same kind and unit as the fit's."""
    axis = as_axis(t, argument, time_name(fit), time_attrs(fit))
    origin = fit.variables["t_start"]
    if (
        axis.dtype.kind == "m"
        and units.is_time_unit(unit := str(origin.attrs.get("units")))
        and " since " not in unit
    ):
        # Older xarray opens numbers in seconds as durations.
        seconds = axis.variable / np.timedelta64(1, "s")
        numbers = seconds.data / units.seconds_in(units.inverse(unit))
        axis = xr.DataArray(numbers, axis.coords, axis.dims, attrs=time_attrs(fit))
    reference = times.known(origin.values) if origin.dtype.kind == "O" else np.empty(1, origin.dtype)
    if axis.chunks is not None:
        times.like(np.zeros(1, axis.dtype), reference, argument)
        return axis
    return xr.DataArray(
        times.like(axis.values, reference, argument), axis.coords, axis.dims, attrs=axis.attrs
    )


def elapsed(fit: xr.Dataset, t: xr.DataArray) -> xr.DataArray:
    """``t - t_start``, in the unit that the rates are per."""
    origin = fit["t_start"].reset_coords(drop=True)
    if origin.chunks is None and (chunks := fit.variables["f_inf"].chunksizes):
        origin = origin.chunk({dim: chunks.get(dim, -1) for dim in origin.dims})
    t = t.drop_vars(SPAN, errors="ignore")
    result: xr.DataArray = apply_broadcasting(
        lambda t, origin: times.elapsed(np.asarray(t), np.asarray(origin)), float, t, origin
    )
    if origin.dtype.kind in "iuf":
        return result
    return result / units.seconds_in(fit["decay_rate"].attrs.get("units"))


@np.errstate(all="ignore")
def _sum_terms(
    real: bool, amplitude: Array, phase: Array, rate: Array, frequency: Array, limit: Array, t: Array
) -> Array:
    total = blank(np.where(np.isnan(t), np.nan, limit), amplitude[..., :1].sum(axis=-1), t)
    for logarithm, exponent in used_terms(amplitude, phase, rate, frequency):
        # Each part apart, so that an infinite time gives the limit.
        size = np.exp(logarithm.real + np.where(exponent.real == 0, 0, exponent.real * t))
        angle = logarithm.imag + np.where(exponent.imag == 0, 0, exponent.imag * t)
        total += np.where(size > 0, size * (np.cos(angle) if real else np.exp(1j * angle)), 0)
    return total.real.copy() if real else total


def prediction_error(fit: xr.Dataset, t: Any) -> xr.DataArray:
    """The error bar of ``predict(t)``: the truth lies within two of these about 95% of the time.

    It tends to ``f_inf_error``, unless undamped terms remain.

    Parameters
    ----------
    fit
        A result of the default method, fresh or from a file.
    t
        As for ``predict``.

    Examples
    --------
    >>> import xesprit
    >>> fit = xesprit.datasets.discrete_signal(noise=1e-3).esprit.fit(dim="time")
    >>> inside, later, last = fit.esprit.prediction_error([5, 20, float("inf")]).values
    >>> bool(inside < later), bool(last == fit.f_inf_error)
    (True, True)
    """
    fit = as_result_with_band(fit)
    if not has_band(fit):
        raise InputError(
            "This result has no error band. Results of refine=False, compress, the baselines and format 1 lack one, "
            "as do those with a selection along 'horizon': fit the data again, with refine=True."
        )
    check_new_dim(fit, t, time_name(fit))
    t = as_times(fit, t, "t")
    since = elapsed(fit, t)
    fit = fit.drop_vars(SPAN, errors="ignore")
    parts = [fit[name] for name in (*BAND, "f_inf_error", "amplitude", "decay_rate", "angular_frequency")]
    parts[0] = parts[0].chunk(horizon=-1) if parts[0].chunks else parts[0]
    errors = apply_broadcasting(
        partial(_interpolated, fit["horizon"].values), float, *parts, since,
        input_core_dims=[["horizon"], [], [], [], ["pole"], ["pole"], ["pole"], []],
    )  # fmt: skip
    errors = with_axis(errors, time_name(fit), t)
    errors.attrs = signal_attrs(fit) | {"long_name": "error bar of the prediction"}
    return errors.rename(f"{fit.attrs.get('signal_name', 'prediction')}_error")


@np.errstate(all="ignore")
def _interpolated(
    horizons: Array, band: Array, start: Array, span: Array, limit_error: Array, amplitude: Array, rate: Array,
    frequency: Array, t: Array,
) -> Array:  # fmt: skip
    def size(time: Array) -> Array:
        """The most that the terms other than the constant can add up to."""
        total = np.zeros(())
        for pole in range(amplitude.shape[-1]):
            decay = np.exp(np.where(rate[..., pole] == 0, 0, -rate[..., pole] * time))
            moves = (amplitude[..., pole] > 0) & ((rate[..., pole] != 0) | (frequency[..., pole] != 0))
            total = total + np.where(moves, amplitude[..., pole] * decay, 0) if moves.any() else total
        return total

    x = (t - start) / span
    # Mirrored about the data's middle, for the times before them.
    position = np.interp(np.where(x < 0, 1 - x, x), horizons, np.arange(len(horizons)))
    shape = np.broadcast_shapes(band.shape[:-1], x.shape)
    left = np.broadcast_to(np.minimum(np.nan_to_num(position).astype(int), len(horizons) - 2), shape)
    band = np.broadcast_to(band, (*shape, len(horizons)))
    lower, upper = (np.take_along_axis(band, left[..., None] + side, -1)[..., 0] for side in (0, 1))
    error = lower ** (left + 1 - position) * upper ** (position - left)
    if (x < 0).any():
        error = np.where(x < 0, np.maximum(error, band[..., 0]) * np.fmax(size(t) / size(start), 1), error)
    if (x > horizons[-1]).any():
        # A lasting term's error grows in proportion to the time, until it is the term's whole size.
        excess, ratio = band[..., -1] - limit_error, x / horizons[-1]
        lasting = np.fmin(np.hypot(excess, band[..., -2] / 4) * (ratio - 1), size(t))
        error = np.where(x > horizons[-1], limit_error + excess / ratio + lasting, error)
    return np.asarray(error)
