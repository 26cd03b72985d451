"""Reading a history, which is what `track` returns, and where its estimates of the limit are heading."""

import numbers
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xesprit.core.batches import Job
from xesprit.core.estimator import estimate
from xesprit.core.grid import find_grid
from xesprit.core.samples import Array
from xesprit.core.variables import BAND
from xesprit.errors import InputError
from xesprit.labelled.execution import in_one_chunk
from xesprit.labelled.layout import flag_attrs
from xesprit.options import Options
from xesprit.result.access import as_result, coords_without
from xesprit.result.evaluation import elapsed
from xesprit.status import GROWTH_MISSED, Status

_VARIABLES = ("f_inf", "f_inf_error", "status", "n_samples")
# Two more than a decay to a limit has unknowns.
_FEWEST_CUT_OFFS = 5
_NO_LIMIT = Status.FAILED | Status.GROWING_DROPPED | Status.UNDAMPED | Status.POOR_FIT | Status.DRIFTING


def as_history(history: xr.Dataset, needed: Collection[Hashable]) -> xr.Dataset:
    """The history in order of time."""
    history = as_result(history, [name for name in needed if name in BAND])
    if "t_samp" not in history.indexes or not history.sizes["t_samp"]:
        raise InputError(
            "This needs a fit for each of several cut-off times, along 't_samp': "
            "pass the result of da.esprit.track(dim), without selecting a single cut-off."
        )
    if missing := [str(name) for name in needed if name not in history.variables]:
        raise InputError(f"This history lacks {', '.join(missing)}: pass the whole result of track.")
    # Whatever was merged into it, such as the data, may have dimensions of its own.
    own = {dim for name in ("amplitude", *needed) for dim in history.variables[name].dims}
    history = history.drop_dims([dim for dim in history.dims if dim not in own and dim != "t_samp"])
    return history if history.indexes["t_samp"].is_monotonic_increasing else history.sortby("t_samp")


def durations(history: xr.Dataset) -> xr.Variable:
    """The time from ``t_start`` to the end of each fit, in the unit that the rates are per."""
    ends = history.variables.get("t_end")
    if ends is None or "t_samp" not in ends.dims:
        ends = history.variables["t_samp"].to_base_variable()
    return elapsed(history, xr.DataArray(ends)).variable


def whole_along(variable: xr.Variable, sizes: dict[Hashable, int]) -> xr.Variable:
    """The variable with each of these dimensions, in one chunk."""
    return in_one_chunk(variable.set_dims({**variable.sizes, **sizes}), *sizes)


def adding_samples(counts: Array) -> Array:
    """The cut-offs that have more samples than any before. The others repeat a fit, and prove nothing."""
    most = np.maximum.accumulate(np.nan_to_num(counts))
    return np.flatnonzero(np.diff(most, prepend=0) > 0)


def check_tol(tol: float) -> float:
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(
            f"tol must be a number between 0 and 1, such as tol=1e-3, not {tol!r}: "
            "it is the accuracy wanted, relative to the signal's size."
        )
    return float(tol)


def f_inf_trend(history: xr.Dataset) -> xr.Dataset:
    """Extrapolate ``f_inf`` to an infinite cut-off, by fitting the estimates as a series of their own.

    A trend takes five cut-offs or more that show where they are heading, beyond the last of them.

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
    status.attrs = {"long_name": "status flags", **flag_attrs(Status.FAILED | Status.NO_TREND)}
    coords = coords_without(history, "t_samp", "pole")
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
        return np.nan, np.nan, Status.FAILED | Status.NO_TREND
    values, errors, t = values[cuts], errors[cuts], t[cuts]
    flags = np.nan_to_num(status[cuts]).astype(int)
    grows = (flags & Status.GROWING_KEPT > 0) | (flags & GROWTH_MISSED == GROWTH_MISSED)
    if not grows[-1] and (~grows).sum() >= _FEWEST_CUT_OFFS:
        trend = Job(estimate, Options(limit="add")).on_grid(
            values[None, None, ~grows], None, find_grid(t[~grows])
        )[0]
        limit, error = trend["f_inf"][0], trend["f_inf_error"][0]
        remaining = abs(limit - values[-1])
        if not trend["status"] & _NO_LIMIT and trend["n_poles"] > 1 and remaining > error:
            # Two error bars reach back to the last estimate, for the estimates need not go on as they began.
            return limit, max(np.hypot(error, remaining / 2), errors[-1]), 0
    # What the second half of the run changed, beyond the error bars of the time, may change again.
    unexplained = (abs(values - values[-1]) - errors)[t >= t[-1] / 2]
    return values[-1], max(errors[-1], unexplained.max()), Status.NO_TREND | (Status.FAILED * bool(grows[-1]))
