"""The rule of `settled`, applied while a solver runs."""

import math
import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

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
_SAVED = ("dt", "t_start", "time_attrs", "tol", "options", "next_fit", "fitted_at", "can_stop")


class _Verdict(NamedTuple):
    """What the rule needs of one fit."""

    snapshots: Array
    dims: tuple[Hashable, ...]
    """Those along which the snapshots lay."""
    residual: float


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
        self._fitted_at: list[int] = []
        self._can_stop = False
        self._verdicts: dict[int, _Verdict] = {}
        self._latest: tuple[int, xr.Dataset] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and options. The fits are not among them: they are made again when they are needed."""
        recording = None if self._recording is None else self._recording.as_dict()
        return {name: getattr(self, f"_{name}") for name in _SAVED} | {"recording": recording}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_dt" in state:
            state = _from_attributes(state)
        vars(self).update({f"_{name}": state[name] for name in _SAVED})
        self._recording = None if state["recording"] is None else Recording.from_dict(**state["recording"])
        self._verdicts, self._latest = {}, None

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

    def _series(self, dims: tuple[Hashable, ...]) -> Array:
        """(series, components, steps), the values so far, with a series for each point along ``dims``."""
        runs = self._options.get("runs")
        data = (self.data if runs is None else self.data.mean([runs])).transpose(*dims, ...)
        return data.values.reshape(math.prod(data.shape[: len(dims)]), -1, data.sizes["time"])

    def _verdict(self, count: int) -> _Verdict:
        """Of the fit to the first ``count`` values."""
        if count not in self._verdicts:
            is_latest = count == self._count
            result = (
                self.fit if is_latest else fit(self.data.isel(time=slice(count)), "time", **self._options)
            )
            snapshots = snapshots_of(result, xr.Variable((), self._dt * (count - 1))).values.ravel()
            self._verdicts[count] = _Verdict(
                snapshots, result["status"].dims, float(result["residual"].max())
            )
        return self._verdicts[count]

    def _judge(self) -> None:
        """Refit, and decide whether to stop and when to look again."""
        count = self._count
        self._fitted_at = [*self._fitted_at, count][-_REMEMBERED:]
        self._verdicts = {earlier: self._verdict(earlier) for earlier in self._fitted_at}
        series = self._series(self._verdicts[count].dims)
        snapshots = [verdict.snapshots for verdict in self._verdicts.values()]
        self._can_stop = bool(np.nanmax(abs(series)))
        for values, fits in zip(series, zip(*snapshots, strict=True), strict=True):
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
        verdict = self._verdict(self._fitted_at[-1])
        for values, last in zip(self._series(verdict.dims), verdict.snapshots, strict=True):
            steps = np.arange(round(last.end / self._dt), self._count)
            misfit = np.sqrt(np.nanmean(abs(values[:, steps] - last.values(self._dt * steps)) ** 2, axis=1))
            if misfit.max() > self._tol * np.nanmax(abs(values)) + 2 * verdict.residual:
                return False
        return True


def _from_attributes(old: dict[str, Any]) -> dict[str, Any]:
    """The state in a checkpoint from before 0.4, which held the object's attributes.

    Such a pickle names `Recording` and `Snapshot`, so these keep their names and modules.
    """
    state = {name.removeprefix("_"): value for name, value in old.items()}
    return state | {
        "fitted_at": [round(fits[0].end / state["dt"]) + 1 for fits in state["snapshots"]],
        "recording": None if state["recording"] is None else state["recording"].as_dict(),
    }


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
