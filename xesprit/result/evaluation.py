"""Sums over a result's poles: the model and its error at any times, its spectrum and its integral."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.grid import find_grid
from xesprit.core.samples import Array
from xesprit.core.variables import BAND
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.labelled.fit import fit
from xesprit.labelled.layout import SPAN, check_free
from xesprit.memory import room_for
from xesprit.options import MOST_SAMPLES, check_not_negative
from xesprit.result.access import (
    as_result,
    as_result_with_band,
    has_band,
    is_real,
    signal_attrs,
    time_attrs,
    time_name,
    time_units,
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
    _check_new_dim(fit, t, time_name(fit))
    t = as_times(fit, t, "t")
    real = is_real(fit)
    values = _over_poles(partial(_sum_terms, real), fit, float if real else complex, elapsed(fit, t))
    values = _with_axis(values, time_name(fit), t)
    values.attrs = signal_attrs(fit)
    values.name = fit.attrs.get("signal_name", "prediction")
    return values


def _check_new_dim(fit: xr.Dataset, values: Any, dim: str) -> None:
    """A plain array gets the dimension ``dim``. If the scan had it too, xarray would pair the two."""
    if isinstance(values, xr.DataArray):
        check_free(values.dims, ["pole"])
    elif np.ndim(values):
        check_free((*fit["f_inf"].dims, *fit["f_inf"].coords), [dim], "fit")


def as_times(fit: xr.Dataset, t: Any, argument: str) -> xr.DataArray:
    """A user's times as a DataArray of the same kind and unit as the fit's."""
    axis = _as_axis(t, argument, time_name(fit), time_attrs(fit))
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
    result: xr.DataArray = _apply_broadcasting(
        lambda t, origin: times.elapsed(np.asarray(t), np.asarray(origin)), float, t, origin
    )
    if origin.dtype.kind in "iuf":
        return result
    return result / units.seconds_in(fit["decay_rate"].attrs.get("units"))


def _as_axis(
    values: Any, argument: str, dim: str, attrs: dict[str, Any], convert: Callable[..., Any] = units.magnitude
) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        values = units.with_plain_coords(values)
        data = convert(values, attrs.get("units"), argument)
        converted = units.holds_quantity(values.variable)
        return xr.DataArray(data, values.coords, values.dims, attrs=attrs) if converted else values
    array = np.asarray(convert(values, attrs.get("units"), argument))
    if array.ndim > 1:
        raise InputError(f"{argument} has {array.ndim} axes without names: pass it as a DataArray.")
    return xr.DataArray(array, dims=[dim][: array.ndim], attrs=attrs if array.dtype.kind in "iuf" else {})


def _with_axis(values: xr.DataArray, name: str, axis: xr.DataArray) -> xr.DataArray:
    """The values with the times or frequencies that they were taken at, unless the name is in use."""
    is_free = name not in values.coords and (axis.ndim == 1 or name not in values.dims)
    return values.assign_coords({name: axis.variable}) if is_free else values


def _apply_broadcasting(
    function: Callable[..., Array], dtype: type, *arguments: Any, **options: Any
) -> xr.DataArray:
    """``apply_ufunc``, refusing arguments that do not line up and a result too large for memory."""
    arrays = [part for part in arguments if isinstance(part, xr.DataArray)]
    try:
        xr.align(*arrays, join="exact", copy=False)
    except ValueError as mismatch:
        raise InputError(
            f"The argument does not line up with the fit: select the same on both. ({mismatch})"
        ) from None
    sizes = {dim: size for part in arrays for dim, size in part.sizes.items() if dim != "pole"}
    if 0 in sizes.values():
        # dask cannot broadcast along an empty dimension, and there is nothing to put off.
        arguments = tuple(part.compute() if isinstance(part, xr.DataArray) else part for part in arguments)
    size = 0 if any(part.chunks for part in arrays) else 16 * math.prod(sizes.values())
    with room_for(size, "The model", "Ask for fewer points, or make it lazy with fit.chunk", InputError):
        result: xr.DataArray = xr.apply_ufunc(
            function, *arguments, dask="parallelized", output_dtypes=[dtype], keep_attrs=True, **options
        )
    return result


def _over_poles(
    function: Callable[..., Array], fit: xr.Dataset, dtype: type, *arguments: Any
) -> xr.DataArray:
    fit = fit.drop_vars(SPAN, errors="ignore")
    parts = [fit[name] for name in ("amplitude", "phase", "decay_rate", "angular_frequency", "f_inf")]
    core_dims = [["pole"]] * 4 + [[]] * (1 + len(arguments))
    return _apply_broadcasting(function, dtype, *parts, *arguments, input_core_dims=core_dims)


def _used_terms(
    amplitude: Array, phase: Array, rate: Array, frequency: Array
) -> Iterator[tuple[Array, Array]]:
    """The logarithm of the coefficient, and the exponent, of each pole that any series uses."""
    for pole in np.flatnonzero((amplitude > 0).any(axis=tuple(range(amplitude.ndim - 1)))):
        used = amplitude[..., pole] > 0
        logarithm = np.where(used, np.log(amplitude[..., pole]) + 1j * phase[..., pole], -np.inf)
        yield logarithm, np.nan_to_num(1j * frequency[..., pole] - rate[..., pole])


def _blank(limit: Array, *others: Array) -> Array:
    """Zeros, and NaN for a series that has no fit."""
    return np.where(np.isnan(limit), np.nan, np.zeros(np.broadcast_shapes(*map(np.shape, others)), complex))


@np.errstate(all="ignore")
def _sum_terms(
    real: bool, amplitude: Array, phase: Array, rate: Array, frequency: Array, limit: Array, t: Array
) -> Array:
    total = _blank(np.where(np.isnan(t), np.nan, limit), amplitude[..., :1].sum(axis=-1), t)
    for logarithm, exponent in _used_terms(amplitude, phase, rate, frequency):
        # Each part apart, so that an infinite time gives the limit.
        size = np.exp(logarithm.real + np.where(exponent.real == 0, 0, exponent.real * t))
        angle = logarithm.imag + np.where(exponent.imag == 0, 0, exponent.imag * t)
        total += np.where(size > 0, size * (np.cos(angle) if real else np.exp(1j * angle)), 0)
    return total.real.copy() if real else total


def prediction_error(fit: xr.Dataset, t: Any) -> xr.DataArray:
    """The standard error of ``predict(t)``: the truth lies within two of these about 95% of the time.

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
    _check_new_dim(fit, t, time_name(fit))
    t = as_times(fit, t, "t")
    since = elapsed(fit, t)
    fit = fit.drop_vars(SPAN, errors="ignore")
    parts = [fit[name] for name in (*BAND, "f_inf_error", "amplitude", "decay_rate", "angular_frequency")]
    parts[0] = parts[0].chunk(horizon=-1) if parts[0].chunks else parts[0]
    errors = _apply_broadcasting(
        partial(_interpolated, fit["horizon"].values), float, *parts, since,
        input_core_dims=[["horizon"], [], [], [], ["pole"], ["pole"], ["pole"], []],
    )  # fmt: skip
    errors = _with_axis(errors, time_name(fit), t)
    errors.attrs = signal_attrs(fit) | {"long_name": "standard error of the prediction"}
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


def spectrum(
    fit: xr.Dataset, omega: Any, broadening: float = 0, start: Any = None, constant: bool | None = None
) -> xr.DataArray:
    """``integral_0^inf f(start + s) exp(i omega s - broadening s) ds`` in closed form.

    A pole of angular frequency ``w`` peaks at ``omega = -w``. For a term that grows faster than
    ``broadening`` the integral diverges, and the result is its analytic continuation.

    Parameters
    ----------
    fit
        A result.
    omega
        Angular frequencies, in the unit of the rates.
    broadening
        An extra decay rate, which gives undamped poles a width.
    start
        The time at which the integral begins; by default ``t_start``.
    constant
        Whether to include the constant, a peak at zero that needs a broadening. By default it is left out,
        except from a fit with ``limit="none"``: there a pole at zero is a level like any other.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 2, 21)
    >>> fit = xr.DataArray(np.exp(-2 * t), coords={"time": t}).esprit.fit(dim="time")
    >>> fit.esprit.spectrum([2.0]).round(6).values
    array([0.25+0.25j])
    """
    fit = as_result(fit)
    rate_units = fit.variables["decay_rate"].attrs.get("units")
    broadening = check_not_negative("broadening", units.angular(broadening, rate_units, "broadening"))
    included = counts_constant(fit, constant)
    if constant and not broadening:
        raise InputError(
            "The constant's peak has no width: give a broadening, such as one over the data's length."
        )
    described = {"long_name": "angular frequency"} | units.unit_attrs(fit.variables["decay_rate"].attrs)
    _check_new_dim(fit, omega, "omega")
    omega = _as_axis(omega, "omega", "omega", described, units.angular)
    if omega.dtype.kind not in "iuf":
        raise InputError(
            f"omega must be real numbers, not {omega.dtype}: an imaginary part goes in broadening."
        )
    delay = 0.0 if start is None else elapsed(fit, as_times(fit, start, "start"))
    values = _over_poles(
        partial(_sum_fractions, is_real(fit), broadening, included), fit, complex, omega, delay
    )
    values = _with_axis(values, "omega", omega)
    return _as_integral(values, "spectrum", fit)


def integral(fit: xr.Dataset, start: Any = None) -> xr.DataArray:
    """``integral_start^inf (f(t) - f_inf) dt`` in closed form; real if the data were.

    It is NaN for a series with a growing term. An undamped oscillation adds the mean about which its
    integral swings. For the error, take the scatter of this over ``da.esprit.draws``.

    Parameters
    ----------
    fit
        A result.
    start
        The time at which the integral begins; by default ``t_start``.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 2, 21)
    >>> fit = xr.DataArray(0.3 + np.exp(-t / 4), coords={"time": t}).esprit.fit(dim="time")
    >>> round(float(fit.esprit.integral()), 6)
    4.0
    """
    fit = as_result(fit)
    _check_new_dim(fit, start, time_name(fit))
    start = None if start is None else as_times(fit, start, "start")
    delay = 0.0 if start is None else elapsed(fit, start)
    real = is_real(fit)
    values = _over_poles(partial(_sum_areas, real), fit, float if real else complex, delay)
    if start is not None and start.ndim:
        values = _with_axis(values, time_name(fit), start)
    return _as_integral(values, "integral", fit)


def _as_integral(values: xr.DataArray, name: str, fit: xr.Dataset) -> xr.DataArray:
    """The values under this name, in the unit of the signal times that of time if both are known."""
    values.attrs = {"long_name": name}
    signal, time = signal_attrs(fit).get("units"), time_units(fit)
    if signal is not None and time is not None:
        values.attrs["units"] = " ".join(part for part in (units.symbol(signal), time) if part != "1") or "1"
    return values.rename(name)


def counts_constant(fit: xr.Dataset, constant: bool | None) -> bool:
    """Whether a pole at zero is part of the spectrum."""
    if constant not in (None, True, False):
        raise InputError(f"constant={constant!r} must be True, False or None.")
    return bool(fit.attrs.get("limit") == "none" if constant is None else constant)


@np.errstate(all="ignore")
def _sum_fractions(
    real: bool, broadening: float, constant: bool,
    amplitude: Array, phase: Array, rate: Array, frequency: Array, limit: Array, omega: Array, delay: Array,
) -> Array:  # fmt: skip
    total = _blank(limit, amplitude[..., :1].sum(axis=-1), omega, delay)
    for logarithm, exponent in _used_terms(amplitude, phase, rate, frequency):
        weight = np.exp(logarithm + exponent * delay)
        fraction = weight / (broadening - exponent - 1j * omega)
        if real:
            # The transform of the real part: a pole at the Nyquist frequency has no partner to supply it.
            fraction = (fraction + np.conj(weight) / (broadening - np.conj(exponent) - 1j * omega)) / 2
        total += np.where((constant | (exponent != 0)) & (weight != 0), fraction, 0)
    return total


@np.errstate(all="ignore")
def _sum_areas(
    real: bool, amplitude: Array, phase: Array, rate: Array, frequency: Array, limit: Array, delay: Array
) -> Array:
    total = _sum_fractions(real, 0, False, amplitude, phase, rate, frequency, limit, np.zeros(()), delay)
    total = np.where(((rate < 0) & (amplitude > 0)).any(axis=-1), np.nan, total)
    return total.real.copy() if real else total


def denoise(data: xr.DataArray, /, dim: Hashable = "time", **options: Any) -> xr.DataArray:
    """The fitted model on the data's own times, with their labels. Missing samples are filled in.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.

    Examples
    --------
    >>> import xesprit
    >>> clean, noisy = xesprit.datasets.discrete_signal(), xesprit.datasets.discrete_signal(noise=0.01)
    >>> bool(abs(noisy.esprit.denoise("time") - clean).mean() < 0.003)
    True
    """
    result = fit(data, dim, **options)
    t = units.dequantify(data[options.get("coord") or dim].variable).to_base_variable()
    model = predict(result, xr.DataArray(t)).transpose(*data.dims)
    return xr.DataArray(model.data, data.coords, data.dims, data.name, units.dequantify(data.variable).attrs)


def extrapolate(data: xr.DataArray, /, dim: Hashable = "time", *, until: Any, **options: Any) -> xr.DataArray:
    """The data in order of time, continued by the fitted model on their own step up to ``until``.

    The samples stay as they are, and the model fills any that are missing.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.
    until
        The last time, of the data's own kind and unit.

    Examples
    --------
    >>> import xesprit
    >>> longer = xesprit.datasets.discrete_signal().esprit.extrapolate("time", until=100)
    >>> longer.sizes["time"], round(float(longer[-1].real), 6)
    (4001, 0.2)
    """
    label = options.get("coord") or dim
    if label in data.coords and data[label].ndim > 1:
        raise InputError(
            "These series have no step in common: use .esprit.fit(...).esprit.predict(t) instead."
        )
    result = fit(data, dim, **options)
    axis = units.dequantify(data[label].variable)
    along, grid = axis.dims[0], find_grid(times.as_stamps(axis.values))
    order = slice(None) if grid.source is None else grid.source[grid.source >= 0]
    known = axis.values[order]
    until = as_times(result, until, "until").values
    later = times.continued(np.asarray(known[-1]), grid.step, until, 10 * MOST_SAMPLES)
    t = xr.Variable([along], np.concatenate([known, later]), axis.attrs)

    model = predict(result, xr.DataArray(t)).variable.transpose(*data.dims)
    values = units.dequantify(data.variable).isel({along: order})
    seen = values.where(abs(values) < np.inf, model.isel({along: slice(len(known))}))
    whole = xr.Variable.concat([seen, model.isel({along: slice(len(known), None)})], along)
    coords = data.coords.to_dataset().drop_dims([along], errors="ignore").assign_coords({label: t}).coords
    return xr.DataArray(whole.data, coords, data.dims, data.name, values.attrs)
