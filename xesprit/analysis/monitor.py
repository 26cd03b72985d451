"""Whether a fit's continuation holds as data are added: `settled` for a history, `Monitor` for a running solver."""

import cmath
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xesprit.analysis.tracking import adding_samples, as_history, durations
from xesprit.core.model import HORIZONS
from xesprit.core.samples import Array
from xesprit.core.variables import BAND
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.execution import in_one_chunk
from xesprit.labelled.fit import Request, as_options, fit
from xesprit.labelled.layout import check_names
from xesprit.options import MOST_SAMPLES, check_fraction
from xesprit.result.access import coords_without, has_band, shared_dims
from xesprit.status import Status

# The growth of the data over which a continuation must hold, if its own error is small enough, and if it is not.
# These are just under one and two of the steps by which `Monitor` refits.
_IF_SURE, _IF_UNSURE = 1.3, 1.9
# Fits that agree prove nothing if the last of them has errors this many times too large.
_DOUBT = 10
# Times past the data, in lengths of them, that resolve fast terms early and meet lasting ones at all phases.
_LATER = np.geomspace(0.1, HORIZONS[-1], 256) - 0.1
_UNUSABLE = Status.TOO_FEW_SAMPLES | Status.FAILED | Status.GROWING_KEPT | Status.POOR_FIT
_VARIABLES = ("decay_rate", "angular_frequency", "amplitude", "phase", "f_inf_error", "status", "n_samples")
# Denser at the start, where most signals are largest.
_WINDOW = np.linspace(0, 1, 256) ** 2

_FIRST_FIT = 16
# With this growth between fits, all of them together take 3.4 times the samples of the last.
_GROWTH = 2**0.5
# A plateau takes two steps of growth at most.
_REMEMBERED = 3
# A signal that has not moved may not have begun, so it gets this many steps to do so.
_PATIENCE = 500

_NOT_NUMERICAL = ("shared", "sigma", "runs", "progress")
_NOT_RECORDED = "This step was not recorded, and the earlier ones are safe."


@dataclass(frozen=True)
class Snapshot:
    """One fit of one series. Times count from its ``t_start``, in the unit that the exponents are per."""

    exponents: Array
    """(P,)"""
    coefficients: Array
    """(C, P)"""
    limit_error: float
    is_usable: bool
    samples: int
    error: float
    end: float

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, rate: Array, frequency: Array, amplitude: Array, phase: Array, limit_error: Array, status: Any,
        samples: Any, error: Array, end: Any,
    ) -> Self:  # fmt: skip
        """From `_VARIABLES`, the continuation's error and the last time. Masking may have put NaN in any."""
        used = np.isfinite(rate)
        coefficients = (amplitude * np.exp(1j * phase)).reshape(-1, len(rate))[:, used]
        usable = bool(np.isfinite(status) and not int(status) & _UNUSABLE and samples > 0 and end > 0)
        return cls(
            (1j * frequency - rate)[used], coefficients, float(np.max(limit_error)), usable,
            int(samples) if samples > 0 else 0, float(np.max(error)), float(end),
        )  # fmt: skip

    def values(self, t: Array) -> Array:
        return np.asarray(self.coefficients @ np.exp(np.outer(self.exponents, t)))

    def continuation(self, t: Array) -> Array:
        """The values at these times, and the limit."""
        return np.column_stack([self.values(t), self.coefficients[:, self.exponents == 0].sum(axis=1)])


def _snapshots(result: xr.Dataset, end: xr.Variable) -> xr.Variable:
    """A `Snapshot` in place of each fit, lazily if the result is lazy."""
    # The largest error past the data. Without a band, all there is to go by is the residual.
    error = result["residual"]
    if has_band(result):
        error = result["error_band"].sel(horizon=result["horizon"] >= 1).max("horizon")
    largest = xr.apply_ufunc(np.fmax, error.variable, result.variables["f_inf_error"], dask="allowed")
    parts = [*(result.variables[name] for name in _VARIABLES), largest, end]
    inner = (*shared_dims(result), "pole")
    # A history stays whole too. Joining chunks of objects later would make xarray compute one.
    whole = [in_one_chunk(part, *{*inner, "t_samp"}.intersection(part.dims)) for part in parts]
    snapshots: xr.Variable = xr.apply_ufunc(
        Snapshot.of, *whole, input_core_dims=[[dim for dim in inner if dim in part.dims] for part in parts],
        vectorize=True, dask="parallelized", output_dtypes=[object],
    )  # fmt: skip
    return snapshots


@np.errstate(all="ignore")
def _confirms(fits: Sequence[Snapshot], accuracy: float) -> bool:
    """Whether the later fits, which have ever more samples, bear out the first to an accuracy in the data's unit."""
    first, last = fits[0], fits[-1]
    if not (all(each.is_usable for each in fits) and 2 * last.limit_error <= accuracy):
        return False
    if not last.error <= _DOUBT * accuracy:
        return False
    growth = min(last.samples / first.samples, last.end / first.end)
    if growth < (_IF_SURE if 2 * first.error <= accuracy else _IF_UNSURE):
        return False
    t = first.end + last.end * _LATER
    expected = first.continuation(t)
    return all(abs(later.continuation(t) - expected).max() <= accuracy for later in fits[:0:-1])


def settled(history: xr.Dataset, tol: float = 1e-3) -> xr.DataArray:
    """The first cut-off from which the continuation stays put; NaN (NaT for dates) if there is none.

    Every later fit must give the same continuation to within ``tol``, and the last of them must have at
    least 1.3 times the data, or 1.9 times if two of the first one's ``prediction_error`` exceed ``tol``. The last
    must also know ``f_inf`` to within ``tol``, by two error bars. Fits that fail, grow or miss their data never count.

    Parameters
    ----------
    history
        The result of ``track``.
    tol
        The accuracy wanted of the continuation, relative to the signal's largest modulus. For shared
        poles, that is the largest in any component.

    Returns
    -------
    DataArray
        A value of ``t_samp`` for each series; lazy if the history is.

    Examples
    --------
    >>> import xesprit
    >>> history = xesprit.datasets.discrete_signal().esprit.track("time", t_samp=[0.1, 2, 4, 8])
    >>> float(history.esprit.settled(tol=1e-3))
    2.0
    """
    check_fraction("tol", tol, "1e-3")
    history = as_history(history, (*_VARIABLES, "residual", *(BAND if has_band(history) else ())))
    onset = xr.apply_ufunc(
        partial(_onset, float(tol)), _snapshots(history, durations(history)), input_core_dims=[["t_samp"]],
        vectorize=True, dask="parallelized", output_dtypes=[int],
    )  # fmt: skip
    cuts = history["t_samp"].values
    answers = np.append(cuts, np.array(["NaT"], cuts.dtype) if cuts.dtype.kind in "mM" else np.nan)
    found = xr.apply_ufunc(
        lambda index: answers[index, ...], onset, dask="parallelized", output_dtypes=[answers.dtype]
    )
    coords = coords_without(history, "t_samp", "pole", "horizon", *shared_dims(history))
    attrs = history["t_samp"].attrs | {"long_name": "settling time", "tol": float(tol)}
    return xr.DataArray(found.data, coords, found.dims, "settled", attrs)


@np.errstate(all="ignore")
def _onset(tol: float, snapshots: Array) -> int:
    """The position of the first cut-off that the rest confirm, or -1."""
    cuts = adding_samples(np.array([each.samples for each in snapshots]))
    if len(cuts) < 2:
        return -1
    fits = _from_first_sample(list(snapshots[cuts]))
    accuracy = tol * abs(fits[-1].values(fits[-1].end * _WINDOW)).max()
    return next((int(cut) for index, cut in enumerate(cuts) if _confirms(fits[index:], accuracy)), -1)


def _from_first_sample(fits: list[Snapshot]) -> list[Snapshot]:
    """A series that begins with NaN has a model that may be huge there, and no data to say so."""
    step = np.median(np.diff([each.end for each in fits]) / np.diff([each.samples for each in fits]))
    start = max(fits[0].end - (fits[0].samples - 1) * float(step), 0)
    return [
        replace(each, coefficients=each.coefficients * np.exp(each.exponents * start), end=each.end - start)
        for each in fits
    ]


class Monitor:
    """Tells a running solver when the rest of its signal can be extrapolated.

    It refits whenever the data have grown by 41%, or doubled after a poor fit, and applies the criterion of
    ``settled`` to those fits. It pickles, if its ``keep`` option does, so it can be part of a checkpoint.

    Parameters
    ----------
    dt
        The time between two values.
    tol
        The accuracy wanted of the continuation, relative to the largest modulus so far.
    t_start
        The time of the first value.
    **options
        As for `xesprit.fit`, but for ``coord`` and the fit's own ``tol``. All entries of an array share
        their poles, apart from any ``runs``. With ``shared=None``, or only some dimensions, every series
        has to settle.

    Examples
    --------
    >>> import numpy as np, xesprit
    >>> monitor = xesprit.Monitor(dt=0.1, tol=1e-3)
    >>> for step in range(1000):
    ...     if monitor.update(np.exp(-0.02 * step) * np.cos(0.2 * step) + 0.3):
    ...         break
    >>> step < 50, round(float(monitor.fit.f_inf), 6)
    (True, 0.3)
    """

    def __init__(self, dt: float, tol: float = 1e-3, *, t_start: float = 0, **options: Any) -> None:
        step: Any = dt
        self._time_attrs = {"units": f"{step.units:~C}"} if units.is_quantity(step) else {}
        self._dt, self._t_start = (
            _finite(name, units.magnitude(value, self._time_attrs.get("units"), name))
            for name, value in (("dt", dt), ("t_start", t_start))
        )
        if self._dt <= 0:
            raise InputError(f"dt must be positive, not {dt!r}: it is the time between two values.")
        check_fraction("tol", tol, "1e-3")
        self._tol = float(tol)
        for name in {"dim", "coord"} & options.keys():
            raise InputError(f"A Monitor makes its own time axis from dt and t_start: leave out {name}.")
        numerical = {name: value for name, value in options.items() if name not in _NOT_NUMERICAL}
        self._next_fit = max(_FIRST_FIT, as_options(**numerical).samples_needed(1))
        self._options = options
        # The labels of a step, and room for the values, of which the first are in use.
        self._template, self._buffer, self._count = xr.DataArray(), np.empty(0), 0
        self._latest: tuple[int, xr.Dataset] | None = None
        self._snapshots: list[Array] = []
        self._can_stop = False

    def __repr__(self) -> str:
        state = "settled" if self._can_stop else "not settled"
        return f"<xesprit.Monitor: {self._count} steps of {self._dt:g}, {state} at tol={self._tol:g}>"

    def update(self, value: Any) -> bool:
        """Record one step, and return whether propagation can stop.

        The answer then stays True, unless further values turn out to contradict the continuation.

        Parameters
        ----------
        value
            A number, an array or a DataArray, in the same shape each time. It is copied. NaN marks a
            step without a value, which is never the one to stop at. A value that is refused changes nothing.
        """
        if not self._count:
            self._begin(value)
        step = _as_step(value, self._template)
        self._record(step)
        due = self._count >= self._next_fit
        if not (due or self._can_stop) or np.isnan(step).any():
            return False
        if due:
            self._next_fit = round(self._count * _GROWTH)
            if not (self._can_stop and self._still_holds()):
                self._judge()
        return self._can_stop

    @property
    def data(self) -> xr.DataArray:
        """A copy of the values so far, along ``time``."""
        if not self._count:
            raise InputError("This Monitor has no values yet: call update(value) for each step first.")
        return self._labelled(self._template, self._buffer[: self._count].copy())

    @property
    def fit(self) -> xr.Dataset:
        """The result of `xesprit.fit` on all values so far. Reading it has no effect on when to stop."""
        if self._latest is None or self._latest[0] != self._count:
            self._latest = self._count, fit(self.data, "time", **self._options)
        return self._latest[1].copy(deep=True)

    def _labelled(self, like: xr.DataArray, steps: Array) -> xr.DataArray:
        t = xr.Variable("time", self._t_start + self._dt * np.arange(len(steps)), self._time_attrs)
        array = xr.DataArray(steps, like.coords, ("time", *like.dims), like.name, like.attrs)
        return array.assign_coords(time=t).transpose(..., "time")

    def _begin(self, value: Any) -> None:
        """Take the labels from the first value, and check now what would otherwise stop the solver at the first fit."""
        template, runs = _as_template(value), self._options.get("runs")
        options: dict[str, Any] = {"shared": [dim for dim in template.dims if dim != runs]} | self._options
        # A band is checked against the step, which takes two samples.
        trial = np.stack([_as_step(value, template)] * 2)
        check_names(Request.of(self._labelled(template, trial), "time", **options).scan)
        self._template, self._buffer, self._options = template, trial, options

    def _record(self, step: Array) -> None:
        if self._count == MOST_SAMPLES:
            raise InputError(
                f"A series may have {MOST_SAMPLES:,} samples: pass only every n-th step, with n dt."
            )
        if self._count == len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.zeros_like(self._buffer)])
        if step.dtype != self._buffer.dtype:
            self._buffer = self._buffer.astype(np.result_type(self._buffer, step), copy=False)
        self._buffer[self._count] = step
        self._count += 1

    def _series(self, result: xr.Dataset) -> Array:
        """(series, components, steps), the values that were fitted, in the order of the snapshots."""
        runs = self._options.get("runs")
        data = self.data if runs is None else self.data.mean([runs])
        data = data.transpose(*result["status"].dims, ...)
        return data.values.reshape(result["status"].size, -1, data.sizes["time"])

    def _judge(self) -> None:
        """Refit, and decide whether to stop and when to look again."""
        result, count = self.fit, self._count
        series, latest = self._series(result), _snapshots(result, xr.Variable((), self._dt * (count - 1)))
        self._snapshots = [*self._snapshots, latest.values.ravel()][-_REMEMBERED:]
        self._can_stop = bool(np.nanmax(abs(series)))
        for values, fits in zip(series, zip(*self._snapshots, strict=True), strict=True):
            accuracy = self._tol * np.nanmax(abs(values))
            if not fits[-1].is_usable:
                # No plateau begins here, so the next fit could not end the run anyway.
                self._next_fit = 2 * count
            begun = count >= _PATIENCE or np.nanmax(abs(values - values[:, -1:])) > accuracy
            self._can_stop &= bool(begun) and any(
                _confirms(fits[first:], accuracy) for first in range(len(fits))
            )

    def _still_holds(self) -> bool:
        """Whether the fit that ended the run accounts for the values since."""
        assert self._latest is not None
        result = self._latest[1]
        for values, last in zip(self._series(result), self._snapshots[-1], strict=True):
            steps = np.arange(round(last.end / self._dt), self._count)
            misfit = np.sqrt(np.nanmean(abs(values[:, steps] - last.values(self._dt * steps)) ** 2, axis=1))
            if misfit.max() > self._tol * np.nanmax(abs(values)) + 2 * float(result["residual"].max()):
                return False
        return True


def _as_template(first: Any) -> xr.DataArray:
    """The first value as a DataArray of our own, with any unit as an attribute."""
    if not isinstance(first, xr.DataArray):
        attrs = {"units": f"{first.units:~C}"} if units.is_quantity(first) else {}
        values = _numbers(first.magnitude if attrs else first)
        dims = ["component"] if values.ndim == 1 else [f"component_{axis}" for axis in range(values.ndim)]
        return xr.DataArray(values.copy(), dims=dims, attrs=attrs)
    if "time" in first.dims:
        raise InputError("A value is one step, and cannot have the dimension 'time': pass each in turn.")
    first, plain = first.drop_vars("time", errors="ignore"), units.dequantify(first.variable)
    return xr.DataArray(_numbers(plain.data), first.coords, first.dims, first.name, plain.attrs).copy()


def _as_step(value: Any, template: xr.DataArray) -> Array:
    """A value as plain numbers, in the template's shape, order and unit."""
    if isinstance(value, float | complex) and cmath.isfinite(value) and not template.ndim:
        return np.asarray(value)
    if isinstance(value, xr.DataArray):
        try:
            value = xr.align(template, value.transpose(*template.dims), join="exact", copy=False)[1].data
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


def _finite(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray | xr.DataArray) and not value.ndim and value.dtype.kind in "iuf":
        value = value.item()
    if (
        isinstance(value, bool | np.timedelta64)
        or not isinstance(value, numbers.Real)
        or not np.isfinite(float(value))
    ):
        raise InputError(
            f"{name} must be a finite number, not {value!r}: give it in the solver's unit of time."
        )
    return float(value)
