"""The model's Fourier transform and its integral, in closed form."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.options import check_not_negative
from xesprit.result.access import (
    as_result,
    is_real,
    signal_attrs,
    time_name,
    time_units,
)
from xesprit.result.evaluation import as_times, elapsed
from xesprit.result.terms import as_axis, blank, check_new_dim, over_poles, used_terms, with_axis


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
    check_new_dim(fit, omega, "omega")
    omega = as_axis(omega, "omega", "omega", described, units.angular)
    if omega.dtype.kind not in "iuf":
        raise InputError(
            f"omega must be real numbers, not {omega.dtype}: an imaginary part goes in broadening."
        )
    delay = 0.0 if start is None else elapsed(fit, as_times(fit, start, "start"))
    values = over_poles(
        partial(_sum_fractions, is_real(fit), broadening, included), fit, complex, omega, delay
    )
    values = with_axis(values, "omega", omega)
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
    check_new_dim(fit, start, time_name(fit))
    start = None if start is None else as_times(fit, start, "start")
    delay = 0.0 if start is None else elapsed(fit, start)
    real = is_real(fit)
    values = over_poles(partial(_sum_areas, real), fit, float if real else complex, delay)
    if start is not None and start.ndim:
        values = with_axis(values, time_name(fit), start)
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
    total = blank(limit, amplitude[..., :1].sum(axis=-1), omega, delay)
    for logarithm, exponent in used_terms(amplitude, phase, rate, frequency):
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
