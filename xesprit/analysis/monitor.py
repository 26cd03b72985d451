"""The rule of `settled`, applied while a solver runs."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from xesprit.analysis.plateau import confirms, snapshots_of
from xesprit.analysis.recording import Recording
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.fit import Request, as_options, fit
from xesprit.labelled.layout import check_names
from xesprit.options import check_fraction

_FIRST_FIT = 16
# With this growth between fits, all of them together take 3.4 times the samples of the last.
_GROWTH = 2**0.5
# A plateau takes two steps of growth at most.
_REMEMBERED = 3
# A signal that has not moved may not have begun, so it gets this many steps to do so.
_PATIENCE = 500

_NOT_NUMERICAL = ("shared", "sigma", "runs", "progress")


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
        self._recording: Recording | None = None
        self._latest: tuple[int, xr.Dataset] | None = None
        self._snapshots: list[Array] = []
        self._can_stop = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A checkpoint holds these attributes, a `Recording` and snapshots, so their names and modules must stay."""
        vars(self).update(state)
        # Fits of format 1 have no error band to confirm a plateau by, so they are made anew.
        if self._snapshots and not hasattr(self._snapshots[0][0], "error"):
            self._latest, self._snapshots, self._can_stop, self._next_fit = None, [], False, self._count

    @property
    def _count(self) -> int:
        return 0 if self._recording is None else self._recording.count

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
        if self._recording is None:
            self._recording = self._begin(value)
        else:
            self._recording.append(value)
        due = self._count >= self._next_fit
        if not (due or self._can_stop) or np.isnan(self._recording.values[-1]).any():
            return False
        if due:
            self._next_fit = round(self._count * _GROWTH)
            if not (self._can_stop and self._still_holds()):
                self._judge()
        return self._can_stop

    @property
    def data(self) -> xr.DataArray:
        """A copy of the values so far, along ``time``."""
        if self._recording is None:
            raise InputError("This Monitor has no values yet: call update(value) for each step first.")
        return self._labelled(self._recording.template, self._recording.values.copy())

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

    def _begin(self, value: Any) -> Recording:
        """Record the first value, and check now what would otherwise stop the solver at the first fit."""
        recording, runs = Recording(value), self._options.get("runs")
        recording.append(value)
        options: dict[str, Any] = {"shared": [dim for dim in recording.template.dims if dim != runs]}
        # A band is checked against the step, which takes two samples.
        trial = self._labelled(recording.template, recording.values.repeat(2, axis=0))
        check_names(Request.of(trial, "time", **options | self._options).scan)
        self._options = options | self._options
        return recording

    def _series(self, result: xr.Dataset) -> Array:
        """(series, components, steps), the values that were fitted, in the order of the snapshots."""
        runs = self._options.get("runs")
        data = self.data if runs is None else self.data.mean([runs])
        data = data.transpose(*result["status"].dims, ...)
        return data.values.reshape(result["status"].size, -1, data.sizes["time"])

    def _judge(self) -> None:
        """Refit, and decide whether to stop and when to look again."""
        result, count = self.fit, self._count
        series, latest = self._series(result), snapshots_of(result, xr.Variable((), self._dt * (count - 1)))
        self._snapshots = [*self._snapshots, latest.values.ravel()][-_REMEMBERED:]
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
        result = self._latest[1]
        for values, last in zip(self._series(result), self._snapshots[-1], strict=True):
            steps = np.arange(round(last.end / self._dt), self._count)
            misfit = np.sqrt(np.nanmean(abs(values[:, steps] - last.values(self._dt * steps)) ** 2, axis=1))
            if misfit.max() > self._tol * np.nanmax(abs(values)) + 2 * float(result["residual"].max()):
                return False
        return True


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
