"""`xesprit.Monitor`, and the values that it collects from a solver one step at a time."""

import cmath
import copy
import numbers
from typing import Any

import numpy as np
import xarray as xr

from xesprit.analysis.plateau import SNAPSHOT_VARIABLES, Snapshot, check_tol, confirms, continuation_error
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.fit import Request, as_options, fit
from xesprit.labelled.layout import check_names
from xesprit.options import MOST_SAMPLES, Options
from xesprit.result.access import shared_dims

_FIRST_FIT = 16
# With this growth between fits, all of them together take 3.4 times the samples of the last.
_GROWTH = 2**0.5
# A plateau takes two steps of growth at most.
_REMEMBERED = 3
# A signal that has not moved may not have begun, so it gets this many steps to do so.
_PATIENCE = 500

_NOT_RECORDED = "This step was not recorded, and the earlier ones are safe."


class _Recording:
    """Copies of values that all have the shape and labels of the first."""

    def __init__(self, first: Any) -> None:
        """Take the labels from ``first``, which is not yet recorded."""
        if isinstance(first, xr.DataArray):
            if "time" in first.dims:
                raise InputError(
                    "A value is one step, and cannot have the dimension 'time': pass each in turn."
                )
            first = first.drop_vars("time", errors="ignore")
            variable = units.dequantify(first.variable)
            self.template = xr.DataArray(
                _numbers(variable.data), first.coords, first.dims, first.name, variable.attrs
            )
        else:
            attrs = {"units": f"{first.units:~C}"} if units.is_quantity(first) else {}
            values = _numbers(first.magnitude if attrs else first)
            dims = ["component"] if values.ndim == 1 else [f"component_{axis}" for axis in range(values.ndim)]
            self.template = xr.DataArray(values, dims=dims, attrs=attrs)
        self.template = self.template.copy(deep=True)
        self._buffer = np.zeros((16, *self.template.shape), self.template.dtype)
        self.count = 0

    @property
    def values(self) -> Array:
        """(steps, ...)"""
        return self._buffer[: self.count]

    def append(self, value: Any) -> None:
        """Record a value, or raise and change nothing."""
        if isinstance(value, float | complex) and cmath.isfinite(value):
            values = np.asarray(value)
        else:
            plain = self._aligned(value).data if isinstance(value, xr.DataArray) else value
            values = _numbers(units.magnitude(plain, self.template.attrs.get("units"), "The value"))
        if values.shape != self._buffer.shape[1:]:
            raise InputError(
                f"The value has shape {values.shape}, but the first had {self.template.shape}: "
                f"pass one step at a time, always in the same shape. {_NOT_RECORDED}"
            )
        if self.count == MOST_SAMPLES:
            raise InputError(
                f"A series may have {MOST_SAMPLES:,} samples: pass only every n-th step, with n dt."
            )
        if self.count == len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.zeros_like(self._buffer)])
        if values.dtype != self._buffer.dtype:
            self._buffer = self._buffer.astype(np.result_type(self._buffer, values), copy=False)
        self._buffer[self.count] = values
        self.count += 1

    def _aligned(self, value: xr.DataArray) -> xr.DataArray:
        try:
            return xr.align(self.template, value.transpose(*self.template.dims), join="exact", copy=False)[1]
        except ValueError as mismatch:
            raise InputError(
                f"The value must have the dimensions and labels of the first, {dict(self.template.sizes)}. "
                f"{_NOT_RECORDED} ({mismatch})"
            ) from None

    def as_array(self, time: xr.Variable) -> xr.DataArray:
        """A copy of all steps, along ``time``."""
        like = self.template
        array = xr.DataArray(self.values.copy(), like.coords, ("time", *like.dims), like.name, like.attrs)
        return array.assign_coords(time=time).transpose(..., "time")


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
        self._tol = check_tol(tol)
        for name in {"dim", "coord"} & options.keys():
            raise InputError(f"A Monitor makes its own time axis from dt and t_start: leave out {name}.")
        self._next_fit = max(_FIRST_FIT, _numerical(options).samples_needed(1))
        self._options = options
        self._recording: _Recording | None = None
        self._latest: tuple[int, xr.Dataset] | None = None
        self._snapshots: list[list[Snapshot]] = []
        self._can_stop = False

    def __repr__(self) -> str:
        steps = 0 if self._recording is None else self._recording.count
        state = "settled" if self._can_stop else "not settled"
        return f"<xesprit.Monitor: {steps} steps of {self._dt:g}, {state} at tol={self._tol:g}>"

    def update(self, value: Any) -> bool:
        """Record one step, and return whether propagation can stop.

        The answer then stays True, unless further values turn out to contradict the continuation.

        Parameters
        ----------
        value
            A number, an array or a DataArray, in the same shape each time. It is copied. NaN marks a
            step without a value, which is never the one to stop at. A value that is refused changes nothing.
        """
        if self._recording is None:
            self._begin(value)
        else:
            self._recording.append(value)
        assert self._recording is not None
        count = self._recording.count
        due = count >= self._next_fit
        if not (due or self._can_stop) or np.isnan(self._recording.values[-1]).any():
            return False
        if due:
            self._next_fit = round(count * _GROWTH)
            if not (self._can_stop and self._still_holds()):
                self._judge()
        return self._can_stop

    @property
    def data(self) -> xr.DataArray:
        """A copy of the values so far, along ``time``."""
        if self._recording is None:
            raise InputError("This Monitor has no values yet: call update(value) for each step first.")
        return self._labelled(self._recording)

    @property
    def fit(self) -> xr.Dataset:
        """The result of `xesprit.fit` on all values so far. Reading it has no effect on when to stop."""
        data = self.data
        if self._latest is None or self._latest[0] != data.sizes["time"]:
            self._latest = data.sizes["time"], fit(data, "time", **self._options)
        return self._latest[1].copy(deep=True)

    def _labelled(self, recording: _Recording) -> xr.DataArray:
        t = self._t_start + self._dt * np.arange(recording.count)
        return recording.as_array(xr.Variable("time", t, self._time_attrs))

    def _begin(self, value: Any) -> None:
        """Check now what would otherwise stop the solver at the first fit."""
        recording = _Recording(value)
        recording.append(value)
        runs = self._options.get("runs")
        options: dict[str, Any] = {"shared": [dim for dim in recording.template.dims if dim != runs]}
        options |= self._options
        # A band is checked against the step, which takes two samples.
        trial = copy.deepcopy(recording)
        trial.append(value)
        check_names(Request.of(self._labelled(trial), "time", **options).scan)
        self._recording, self._options = recording, options

    def _series(self, result: xr.Dataset) -> Array:
        """(series, components, steps), the values that were fitted, in the order of `_snapshots_of`."""
        runs = self._options.get("runs")
        data = self.data if runs is None else self.data.mean([runs])
        data = data.transpose(*result["status"].dims, ...)
        return data.values.reshape(result["status"].size, -1, data.sizes["time"])

    def _judge(self) -> None:
        """Refit, and decide whether to stop and when to look again."""
        result = self.fit
        series = self._series(result)
        count = series.shape[-1]
        self._snapshots = [*self._snapshots, _snapshots_of(result, self._dt * (count - 1))][-_REMEMBERED:]
        self._can_stop = bool(np.nanmax(abs(series)))
        for values, fits in zip(series, zip(*self._snapshots, strict=True), strict=True):
            accuracy = self._tol * np.nanmax(abs(values))
            if not fits[-1].is_usable:
                # No plateau begins here, so the next fit could not end the run anyway.
                self._next_fit = 2 * count
            begun = count >= _PATIENCE or np.nanmax(abs(values - values[:, -1:])) > accuracy
            self._can_stop &= bool(begun) and any(
                confirms(fits[first:], accuracy) for first in range(len(fits))
            )

    def _still_holds(self) -> bool:
        """Whether the fit that ended the run accounts for the values since."""
        assert self._latest is not None
        for values, last in zip(self._series(self._latest[1]), self._snapshots[-1], strict=True):
            steps = np.arange(round(last.end / self._dt), values.shape[-1])
            misfit = np.sqrt(np.nanmean(abs(values[:, steps] - last.values(self._dt * steps)) ** 2, axis=1))
            if misfit.max() > self._tol * np.nanmax(abs(values)) + 2 * float(
                self._latest[1]["residual"].max()
            ):
                return False
        return True


def _numerical(options: dict[str, Any]) -> Options:
    others = ("shared", "sigma", "runs", "progress")
    return as_options(**{name: value for name, value in options.items() if name not in others})


def _snapshots_of(result: xr.Dataset, end: float) -> list[Snapshot]:
    batch = result["status"]
    ordered = result.transpose(*batch.dims, *shared_dims(result), "pole", ...)
    parts: list[Any] = [ordered.variables[name].values for name in SNAPSHOT_VARIABLES]
    parts += [continuation_error(ordered).values, np.full(batch.shape, end)]
    return [Snapshot.of(*(part[series] for part in parts)) for series in np.ndindex(batch.shape)]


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
