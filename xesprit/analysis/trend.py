"""Where the estimates of the infinite-time value are heading as the cut-off grows."""

import enum
from typing import NamedTuple

import numpy as np
import xarray as xr

from xesprit.analysis.history import adding_samples, as_history, durations, whole_along
from xesprit.core.series.samples import Array, energy
from xesprit.labelled.layout import flag_attrs
from xesprit.status import GROWTH_MISSED, Status

_VARIABLES = ("f_inf", "f_inf_error", "status", "n_samples")
# Two more than the decay has unknowns.
_FEWEST_CUT_OFFS = 5
# Early estimates are erratic, so these shares of the run are left out in turn.
_SKIPPED = (0, 1 / 8, 1 / 4, 1 / 2)
# A trend leaves at most this share of the estimates' standard deviation unexplained.
_SCATTER = 0.2


class _Flag(enum.IntFlag):
    """Bits that agree with `Status`, so that a trend can be made into a phase diagram."""

    FAILED = int(Status.FAILED)
    NO_TREND = 1 << 16


class _Decay(NamedTuple):
    limit: complex
    error: float
    remaining: float
    """The distance from the curve's end to its limit."""
    scatter: float


def f_inf_trend(history: xr.Dataset) -> xr.Dataset:
    """Extrapolate ``f_inf`` to an infinite cut-off, by fitting ``a + b exp(-t_samp / tau)`` to it.

    A trend takes five cut-offs or more that follow the curve for at least one ``tau``.

    Parameters
    ----------
    history
        The result of ``track``.

    Returns
    -------
    Dataset
        ``f_inf``, ``f_inf_error`` and ``status``; lazy if the history is. The error is never below the last
        fit's own. Where the estimates are level, erratic or not yet slowing down, ``status`` has the flag
        ``no_trend`` and ``f_inf`` is the last estimate. It has ``failed`` too where that estimate is
        missing, or comes from a signal that grows.

    Examples
    --------
    >>> import xesprit
    >>> history = xesprit.datasets.discrete_signal().esprit.track("time", t_samp=[5, 6, 7, 8, 9, 10])
    >>> trend = history.esprit.f_inf_trend()
    >>> round(float(trend.f_inf.real), 6), bool(trend.status)
    (0.2, True)
    """
    history = as_history(history, _VARIABLES)
    limit = history.variables["f_inf"]
    variables = [*(history.variables[name] for name in _VARIABLES), durations(history)]
    value, error, status = xr.apply_ufunc(
        _each_series, *(whole_along(variable, {"t_samp": history.sizes["t_samp"]}) for variable in variables),
        input_core_dims=[["t_samp"]] * 5, output_core_dims=[[]] * 3, dask="parallelized",
        dask_gufunc_kwargs={"meta": tuple(np.empty(0, dtype) for dtype in (limit.dtype, float, np.int32))},
    )  # fmt: skip
    value.attrs, error.attrs = limit.attrs, history["f_inf_error"].attrs
    status.attrs = {"long_name": "status flags", **flag_attrs(_Flag)}
    coords = history.coords.to_dataset().drop_dims(["t_samp", "pole"], errors="ignore").coords
    return xr.Dataset({"f_inf": value, "f_inf_error": error, "status": status}, coords, history.attrs)


def _each_series(*parts: Array) -> tuple[Array, Array, Array]:
    parts = np.broadcast_arrays(*parts)
    batch = parts[0].shape[:-1]
    value, error, status = np.empty(batch, parts[0].dtype), np.empty(batch), np.empty(batch, np.int32)
    for series in np.ndindex(batch):
        value[series], error[series], status[series] = _trend(*(part[series] for part in parts))
    return value, error, status


@np.errstate(all="ignore")
def _trend(
    values: Array, errors: Array, status: Array, counts: Array, t: Array
) -> tuple[complex, float, int]:
    cuts = adding_samples(counts)
    cuts = cuts[np.isfinite(values[cuts])]
    if not cuts.size:
        return np.nan, np.nan, _Flag.FAILED | _Flag.NO_TREND
    values, errors, t = values[cuts], errors[cuts], t[cuts]
    flags = np.nan_to_num(status[cuts]).astype(int)
    grows = (flags & Status.GROWING_KEPT > 0) | (flags & GROWTH_MISSED == GROWTH_MISSED)
    for share in () if grows[-1] else _SKIPPED:
        used = ~grows & (t >= share * t[-1])
        decay = _decay(t[used], values[used]) if used.sum() >= _FEWEST_CUT_OFFS else None
        # A curve less precise than the last estimate is of use only if it says that there is more to come.
        if decay is not None and decay.scatter <= max(errors[-1], decay.remaining / 2):
            # Two error bars reach back to the last estimate, for the decay's form is a guess.
            error = np.hypot(decay.error, abs(decay.limit - values[-1]) / 2)
            return decay.limit, max(error, errors[-1]), 0
    # What the second half of the run changed, beyond the error bars of the time, may change again.
    unexplained = (abs(values - values[-1]) - errors)[t >= t[-1] / 2]
    return values[-1], max(errors[-1], unexplained.max()), _Flag.NO_TREND | (_Flag.FAILED * bool(grows[-1]))


def _decay(t: Array, values: Array) -> _Decay | None:
    """The best exponential approach to a limit, if the values follow it."""
    x, scale = (t - t[0]) / (t[-1] - t[0]), abs(values - values[-1]).max()
    if not scale > 1e-12 * abs(values[-1]):
        return None
    y = (values - values[-1]) / scale
    # Slower, the limit would lie far outside the values; faster, one stray value would pass for a trend.
    slowest, fastest = 1.0, 3 / x[2]
    rate = _best_rate(x, y, slowest, fastest)
    if not slowest * 1.001 < rate < fastest / 1.001:
        return None
    wave = np.exp(-rate * x)
    inverse = np.linalg.pinv(np.column_stack([np.ones_like(x), wave]))
    limit, size = inverse @ y
    misfit = y - limit - size * wave
    scatter = np.sqrt(energy(misfit) / (len(x) - 3))
    if scatter > _SCATTER * y.std():
        return None
    leverage = np.linalg.norm(np.linalg.pinv(np.column_stack([np.ones_like(x), wave, x * wave]))[0])
    return _Decay(
        values[-1] + scale * limit, scale * scatter * leverage, scale * abs(size) * wave[-1], scale * scatter
    )


def _best_rate(x: Array, y: Array, low: float, high: float) -> float:
    """Least squares by ever finer grids: the rate is the only unknown that is not linear."""
    for _ in range(6):
        rates = np.geomspace(low, high, 33)
        waves = np.exp(-np.outer(rates, x))
        waves -= waves.mean(axis=1, keepdims=True)
        best = int(energy(y - y.mean() - (waves @ y / energy(waves))[:, None] * waves).argmin())
        low, high = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
    return float(rates[best])
