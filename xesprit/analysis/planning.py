"""What to run next."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.analysis.extent import extent
from xesprit.analysis.phase_diagram import ERROR_BARS, estimate, phase_diagram, quantity
from xesprit.core import estimator
from xesprit.core.batches import ForecastingJob
from xesprit.core.model import FORESEEN, LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.samples import Array
from xesprit.core.variables import FORECAST_SHAPE
from xesprit.errors import InputError, check_options
from xesprit.labelled import units
from xesprit.labelled.fit import KEYWORDS, Request
from xesprit.labelled.fitting import fit_scan
from xesprit.labelled.layout import SPAN, check_names
from xesprit.labelled.scan import each_variable
from xesprit.options import check_not_negative
from xesprit.result.access import as_result, in_chunks_of, on_arrays
from xesprit.result.evaluation import as_times, elapsed, predict

_ADDED = "run_until", "run_end", "more_runs", "expected_error", "length_factor", "noise_factor", "further_run"
_LENGTHS = xr.Variable("length_factor", np.array(LENGTH_FACTORS), {"long_name": "factor on the run's length"})
_NOISES = xr.Variable("noise_factor", np.array(NOISE_FACTORS), {"long_name": "factor on the noise"})
# A term that is still at work shows in the last half of a run. So far may it carry a curve, in units of that motion.
_ONWARD = 2


def plan(
    data: xr.DataArray | xr.Dataset,
    /,
    dim: Hashable = "time",
    *,
    threshold: float | None = None,
    error: float | None = None,
    at: Any = None,
    **options: Any,
) -> Any:
    """Say which series to run further, and how far, to decide a phase diagram or to reach an error.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`. Runs that ended early are padded with NaN.
    threshold
        The goal is a ``phase_diagram`` with this threshold and no undecided cell. That is the default, at 0.02.
    error
        The goal is an ``f_inf_error`` of at most this.
    at
        A time. The prediction for it takes the place of ``f_inf``.

    Returns
    -------
    Dataset or DataTree
        Lazy if the input is. ``run_until`` is the time to which a series should now be run, or NaN if it needs no
        more. It is at most four times as far as ``run_end``, the series' last sample, so plan again after each
        round. ``more_runs`` is the factor on the number of Monte Carlo runs that would do instead, or NaN if
        sixteen times as many would not. ``expected_error`` is the bar to expect, over ``length_factor`` and
        ``noise_factor``. The present estimate, its error and ``status`` come with them, and ``regime`` with a
        threshold.

    Notes
    -----
    A decided cell beside the boundary goes on too if it still moves enough to cross the threshold. Neighbours are
    taken along each dimension whose labels are numbers. A series that could not be fitted is run as far as the
    others have on average.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t, rate = xr.DataArray(np.linspace(0, 10, 101), dims="time"), xr.DataArray([1, 0.1], dims="cell")
    >>> scan = 0.3 + np.exp(-rate * t) + np.random.default_rng(0).normal(0, 0.01, (2, 101))
    >>> plan = scan.assign_coords(time=t).esprit.plan(error=0.01)
    >>> plan.run_until.isnull().values.tolist(), bool(20 <= plan.run_until[1] <= 40)
    ([True, False], True)
    """
    if isinstance(data, xr.Dataset):
        return each_variable(partial(plan, threshold=threshold, error=error, at=at), data, dim, options)
    check_options(options, ["threshold", "error", "at", *KEYWORDS], "There is no option")
    request = Request.of(data, dim, **options)
    _check_goal(request, threshold, error, at)
    check_names(request.scan, _ADDED)
    fit = fit_scan(
        request.scan, estimator.estimate, request.options, request.attrs, request.progress, ForecastingJob
    )
    diagram = phase_diagram(fit, threshold, at).drop_vars(SPAN, errors="ignore")
    value, bar = (each.variable for each in estimate(diagram))
    first, last = extent(request.scan)
    expected = _expected_error(fit, bar, at)
    goal: Any
    if error is None:
        threshold = diagram.attrs["threshold"]
        goal, is_open = _deciding_error(abs(value), threshold), diagram.variables["regime"] == "undecided"
        may_turn = _beside_boundary(diagram, request.scan.batch) & _still_moves(
            fit, value, first, last, threshold
        )
    else:
        goal = check_not_negative("error", units.magnitude(error, bar.attrs.get("units"), "error"))
        diagram, is_open = diagram.drop_vars("regime").assign_attrs(error=goal), ~(bar <= goal)
        may_turn = xr.zeros_like(is_open)
        del diagram.attrs["threshold"]

    # A shared component without samples is no reason to run the others.
    shared, suffices, is_open = request.scan.shared, expected <= goal, is_open & value.notnull()
    longer = _LENGTHS[1:].where(suffices.isel(noise_factor=0)[..., 1:], _LENGTHS[-1]).min("length_factor")
    factor = longer.where(is_open, xr.where(may_turn, 2.0, 1.0)).max(shared)
    quieter = (_NOISES[1:] ** -2).where(suffices.isel(length_factor=0)[..., 1:], np.inf).min("noise_factor")
    more_runs = quieter.where(is_open, 1).where(~may_turn, np.inf).max(shared)
    is_fitted = value.notnull().any(shared)
    typical = last.where(is_fitted).mean().fillna(request.scan.axis.bound(last=True).max())
    run_until = (first + (last - first) * factor).where(factor > 1).where(is_fitted, typical)
    found = {
        "run_until": (run_until, last.attrs | {"long_name": "time to run to"}),
        "run_end": (last, last.attrs),
        "more_runs": (
            more_runs.where(is_fitted & (more_runs < np.inf)),
            {"long_name": "factor on the runs that would do instead"},
        ),
        "expected_error": (expected, bar.attrs | {"long_name": f"error of {quantity(diagram)} to expect"}),
    }
    variables = {name: (each.dims, each.data, attrs) for name, (each, attrs) in found.items()}
    return in_chunks_of(
        fit, diagram.assign(variables).assign_coords(length_factor=_LENGTHS, noise_factor=_NOISES)
    )


def _check_goal(request: Request, threshold: float | None, error: float | None, at: Any) -> None:
    if threshold is not None and error is not None:
        raise InputError("``threshold=`` and ``error=`` are two goals: give one of them.")
    if np.ndim(at):
        raise InputError("A plan is for one time: give ``at=`` a single value.")
    if request.options.band is not None:
        raise InputError("A plan is for the whole signal's limit or prediction: leave out ``band=``.")
    if at is None and not request.options.fits_limit:
        raise InputError("This limit is known, so there is nothing to plan for: name a time with ``at=``.")


def _expected_error(fit: xr.Dataset, bar: xr.Variable, at: Any) -> xr.Variable:
    """Over the two factors."""
    horizon = xr.Variable((), np.inf)
    if at is not None:
        whole = as_result(fit)
        since = elapsed(whole, as_times(whole, at, "at")).variable
        horizon = (since - fit.variables["band_start"]) / fit.variables["band_span"]
    parts, dims = [fit.variables["error_forecast"], horizon], ["length_factor", "noise_factor"]
    sizes = dict(zip(dims, FORECAST_SHAPE[1:], strict=True))
    return bar * on_arrays(_interpolated, parts, [["further_run"], []], float, dims, **sizes)


def _interpolated(forecast: Array, horizon: Array) -> Array:
    """Between the `FORESEEN` times, the last of which is infinite."""
    place = np.interp(-1 / np.fmax(horizon, 1), -1 / FORESEEN, np.arange(len(FORESEEN)))
    weights = np.maximum(1 - abs(place[..., None] - np.arange(len(FORESEEN))), 0)[..., None, None]
    return np.asarray((forecast.reshape(*forecast.shape[:-1], *FORECAST_SHAPE) ** weights).prod(axis=-3))


def _deciding_error(size: xr.Variable, threshold: float) -> xr.Variable:
    """The bar at which a value of this size is decided. It will still move, so it counts as clear of the threshold."""
    room: xr.Variable = size.where(size > threshold, threshold - size).clip(min=threshold / 2)
    return room / ERROR_BARS


def _beside_boundary(diagram: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Whether a neighbour has another regime."""
    regime = diagram.variables["regime"]
    kind = (regime == "nonzero") * 2.0 + (regime == "undecided")
    kind = kind.where(diagram.variables[quantity(diagram)].notnull())
    differs: xr.Variable = xr.zeros_like(kind, bool)
    for dim in dims:
        if (labels := diagram[dim].values).dtype.kind in "iuf" and len(labels) > 1:
            order = np.argsort(labels)
            for step in -1, 1:
                neighbours = order[np.clip(np.argsort(order) + step, 0, len(order) - 1)]
                differs = differs | (abs(kind.isel({dim: neighbours}) - kind) > 0)
    return differs


def _still_moves(
    fit: xr.Dataset, value: xr.Variable, first: xr.Variable, last: xr.Variable, threshold: float
) -> xr.Variable:
    """Whether the curve's motion in the last half of its run could yet carry it across the threshold."""
    shares = xr.Variable("further_run", np.linspace(0.5, 1, 6))
    late = predict(fit.drop_vars("error_forecast"), xr.DataArray(first + (last - first) * shares)).variable
    return _ONWARD * abs(late - value).max("further_run") > abs(abs(value) - threshold)
