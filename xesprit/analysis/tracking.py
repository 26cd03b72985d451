"""Fits of the same data, cut short in several ways, and where their estimates of the limit are heading."""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import xarray as xr

from xesprit.core.batches import Job
from xesprit.core.estimator import estimate
from xesprit.core.grid import find_grid
from xesprit.core.samples import Array
from xesprit.core.variables import BAND
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.labelled.execution import Kernel, in_one_chunk, run
from xesprit.labelled.fit import Request
from xesprit.labelled.fitting import fit_kernel
from xesprit.labelled.layout import as_dataset, check_names, flag_attrs
from xesprit.labelled.scan import TimeAxis, each_variable
from xesprit.options import Options, check_count
from xesprit.result.access import as_result, coords_without
from xesprit.result.evaluation import elapsed
from xesprit.status import GROWTH_MISSED, Status

Masks = Callable[[Array, Array], Iterator[Array]]
"""From (B, C, N) values and (B or 1, N) times, the (B or 1, N) samples that each fit keeps."""

_MOST_DROPPED = 1000

# Four rungs to each doubling, so that all fits together take six times the samples of the last.
_RUNG = 2**0.25
_MOST_RUNGS = 33
_FEWEST_SAMPLES = 12

_VARIABLES = ("f_inf", "f_inf_error", "status", "n_samples")
# Two more than a decay to a limit has unknowns.
_FEWEST_CUT_OFFS = 5
_NO_LIMIT = Status.FAILED | Status.GROWING_DROPPED | Status.UNDAMPED | Status.POOR_FIT | Status.DRIFTING
_NO_LIMIT |= Status.LIMIT_UNCERTAIN


@overload
def track(data: xr.DataArray, /, dim: Hashable = ..., t_samp: Any = ..., **options: Any) -> xr.Dataset: ...
@overload
def track(data: xr.Dataset, /, dim: Hashable = ..., t_samp: Any = ..., **options: Any) -> xr.DataTree: ...
def track(
    data: xr.DataArray | xr.Dataset, /, dim: Hashable = "time", t_samp: Any = None, **options: Any
) -> xr.Dataset | xr.DataTree:
    """Fit every series up to each of several cut-off times, to see whether more data change the answer.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.
    t_samp
        The cut-offs, of the data's own kind and unit. Each keeps the samples that
        ``sel(time=slice(None, t_samp))`` would. By default, four to each doubling of the data, from a dozen
        samples or 1/256 of the run to its end.

    Returns
    -------
    Dataset or DataTree
        The result of `xesprit.fit` with one more dimension, ``t_samp``; lazy if the input is. A cut-off
        with too few samples has NaN and a flag.

    Examples
    --------
    >>> import xesprit
    >>> history = xesprit.datasets.discrete_signal().esprit.track("time", t_samp=[0, 5, 10])
    >>> history.n_samples.values.tolist(), history.n_poles.values.tolist()
    ([1, 201, 401], [0, 5, 5])
    """
    if not isinstance(data, xr.Dataset):
        request = Request.of(data, dim, **options)
        cuts = _cut_offs(request.scan.axis, t_samp)
        history = _fits(request, "t_samp", cuts.size, partial(_until, cuts.values))
        return history.assign(t_end=_last_times(request.scan.axis, cuts.values)).assign_coords(t_samp=cuts)
    return each_variable(partial(track, t_samp=t_samp), data, dim, options)


def f_inf_spread(
    data: xr.DataArray, /, dim: Hashable = "time", *, drop: int = 5, **options: Any
) -> xr.Dataset:
    """How far ``f_inf`` moves when the last few samples of each series are left out.

    A large spread shows that ``f_inf`` is unreliable. A small one does not prove the opposite, as the fits
    have nearly all their data in common.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.
    drop
        The most samples to leave out. They are counted from each series' own end.

    Returns
    -------
    Dataset
        ``f_inf``, ``f_inf_error`` and ``status`` along ``dropped``, from 0 to ``drop``, and ``f_inf_spread``:
        the largest distance between two of the values, or NaN if a fit failed. Lazy if the input is.

    Examples
    --------
    >>> import xesprit
    >>> check = xesprit.datasets.discrete_signal(noise=1e-3).esprit.f_inf_spread("time")
    >>> check.dropped.values.tolist(), bool(check.f_inf_spread < 1e-3)
    ([0, 1, 2, 3, 4, 5], True)
    """
    count = check_count("drop", drop, _MOST_DROPPED) + 1
    request = Request.of(data, dim, **options)
    check_names(request.scan, ["f_inf_spread"])
    fits = _fits(request, "dropped", count, partial(_without_last, count))[["f_inf", "f_inf_error", "status"]]
    limit = fits.variables["f_inf"]
    distances = [abs(limit - limit.isel(dropped=index)) for index in range(count)]
    spread = xr.Variable.concat(distances, "dropped").max("dropped", skipna=False)
    spread.attrs = limit.attrs | {"long_name": "spread of the infinite-time value"}
    dropped = xr.Variable("dropped", np.arange(count), {"long_name": "samples left out"})
    return fits.assign(f_inf_spread=spread).assign_coords(dropped=dropped)


def _fits(request: Request, dim: str, count: int, masks: Masks) -> xr.Dataset:
    """A fit for each mask, along ``dim``. One kernel makes all, so that the data are read once."""
    scan, axis = request.scan, request.scan.axis
    check_names(scan, [dim])
    single = fit_kernel(scan, estimate, request.options)
    function = partial(_fit_masked, single, masks, None if axis.grid is None else axis.times.values[None])
    kernel = replace(single, function=function, seconds=single.seconds * count / 2, shape=(count,))
    return as_dataset(scan, run(scan, kernel, request.progress), request.attrs, (dim,))


def _fit_masked(
    single: Kernel,
    masks: Masks,
    common_times: Any,
    values: Array,
    sigma: Array | None,
    own_times: Array | None,
    *limit: Array,
) -> Array:
    kept = masks(values, common_times if own_times is None else own_times)
    fits = [
        single.function(np.where(mask[:, None], values, np.nan), sigma, own_times, *limit) for mask in kept
    ]
    return np.stack(fits, axis=1, dtype=single.dtype)


def _until(cuts: Array, values: Array, stamps: Array) -> Iterator[Array]:
    return (_up_to(stamps, cut) for cut in cuts[:, None])


def _without_last(count: int, values: Array, stamps: Array) -> Iterator[Array]:
    stamps = times.as_stamps(stamps)
    kept = np.isfinite(stamps)
    present = np.isfinite(values).any(axis=1)
    for _ in range(count):
        yield kept
        kept = kept & (stamps < np.where(kept & present, stamps, -np.inf).max(axis=1, keepdims=True))


def _cut_offs(axis: TimeAxis, t_samp: Any) -> xr.Variable:
    """The ``t_samp`` coordinate, of the axis' own kind and unit."""
    attrs = axis.bound(last=True).attrs | {"long_name": "cut-off time"}
    cuts = _ladder(axis.times.values) if t_samp is None else _given(t_samp, axis, attrs.get("units"))
    return xr.Variable("t_samp", cuts, attrs)


def _given(t_samp: Any, axis: TimeAxis, unit: str | None) -> Array:
    t_samp = units.magnitude(t_samp, unit, "t_samp")
    dtype = axis.times.dtype
    reference = axis.times[(slice(1),) * axis.times.ndim].values if dtype.kind == "O" else np.empty(1, dtype)
    cuts = np.atleast_1d(times.like(t_samp, reference, "t_samp"))
    if cuts.ndim > 1 or not cuts.size:
        raise InputError(
            f"t_samp must be a list of one or more times, not of shape {cuts.shape}: "
            "leave it out for a ladder of cut-offs."
        )
    if not _known(cuts).all():
        raise InputError("t_samp has a missing or infinite time: for all the data, give their last time.")
    if len(np.unique(cuts)) < len(cuts):
        raise InputError("t_samp repeats a time: give each cut-off once, as with np.unique(t_samp).")
    return cuts


def _known(stamps: Array) -> Array:
    return np.ones(stamps.shape, bool) if stamps.dtype.kind == "O" else np.asarray(np.isfinite(stamps))


def _ladder(stamps: Array) -> Array:
    """Times of samples, in geometric steps down from the last."""
    known = np.unique(stamps[_known(stamps)])
    if not known.size:
        raise InputError("All times are missing: assign them with da.assign_coords.")
    shares = _RUNG ** -np.arange(_MOST_RUNGS)
    if stamps.ndim == 1:
        counts = np.rint(len(known) * shares).astype(int)
        return np.unique(known[counts[counts >= min(_FEWEST_SAMPLES, len(known) / 2)] - 1])
    # Where the steps differ between series, a count of samples is no one time.
    elapsed = times.elapsed(known, known[:1])
    cuts = np.unique(known[np.searchsorted(elapsed, elapsed[-1] * shares)])
    counts = np.array([_up_to(stamps, cut).sum(axis=-1).max() for cut in cuts[:, None]])
    return np.asarray(cuts[counts >= min(_FEWEST_SAMPLES, counts[-1] / 2)])


def _up_to(stamps: Array, cut: Array) -> Array:
    """Which samples a cut-off keeps: those that ``sel(time=slice(None, cut))`` would."""
    return np.asarray(stamps <= (cut.astype(stamps.dtype) if stamps.dtype.kind == "f" else cut))


def _last_times(axis: TimeAxis, cuts: Array) -> xr.Variable:
    """``t_end``: the last time that each cut-off keeps, or the cut-off if it keeps none."""
    dtype = np.dtype(float) if axis.times.dtype.kind == "f" else np.result_type(axis.times.dtype, cuts.dtype)
    ends: xr.Variable = xr.apply_ufunc(
        partial(_last_kept, cuts, dtype), in_one_chunk(axis.times, axis.dim), input_core_dims=[[axis.dim]],
        output_core_dims=[["t_samp"]], dask="parallelized", output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": {"t_samp": len(cuts)}},
    )  # fmt: skip
    ends.attrs = axis.bound(last=True).attrs
    return ends


def _last_kept(cuts: Array, dtype: np.dtype[Any], stamps: Array) -> Array:
    first = times.extreme(stamps, last=False)[..., None]
    ends = np.empty((*stamps.shape[:-1], len(cuts)), dtype)
    for index, cut in enumerate(cuts[:, None]):
        kept = _up_to(stamps, cut)
        last = times.extreme(np.where(kept, stamps, first), last=True)
        ends[..., index] = np.where(kept.any(axis=-1), last, cut[0])
    return ends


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
    # dask cannot reduce or broadcast an empty selection, which costs nothing to compute.
    history = history if history.variables["amplitude"].size else history.compute()
    return history if history.indexes["t_samp"].is_monotonic_increasing else history.sortby("t_samp")


def durations(history: xr.Dataset) -> xr.Variable:
    """The time from ``t_start`` to the end of each fit, in the unit that the rates are per."""
    ends = history.variables.get("t_end")
    if ends is None or "t_samp" not in ends.dims:
        ends = history.variables["t_samp"].to_base_variable()
    return elapsed(history, xr.DataArray(ends)).variable


def adding_samples(counts: Array) -> Array:
    """The cut-offs that have more samples than any before. The others repeat a fit, and prove nothing."""
    most = np.maximum.accumulate(np.nan_to_num(counts))
    return np.flatnonzero(np.diff(most, prepend=0) > 0)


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
    limit, count = history.variables["f_inf"], history.sizes["t_samp"]
    variables = [*(history.variables[name] for name in _VARIABLES), durations(history)]
    dtypes = [limit.dtype, float, np.int32]
    # dask's own vectorize would cast a complex sample to each type, with a warning.
    value, error, status = xr.apply_ufunc(
        np.vectorize(_trend, dtypes, signature="(n),(n),(n),(n),(n)->(),(),()"),
        *(in_one_chunk(part.set_dims({**part.sizes, "t_samp": count}), "t_samp") for part in variables),
        input_core_dims=[["t_samp"]] * 5, output_core_dims=[[]] * 3, dask="parallelized",
        dask_gufunc_kwargs={"meta": tuple(np.empty(0, dtype) for dtype in dtypes)},
    )  # fmt: skip
    value.attrs, error.attrs = limit.attrs, history["f_inf_error"].attrs
    status.attrs = {"long_name": "status flags", **flag_attrs(Status.FAILED | Status.NO_TREND)}
    coords = coords_without(history, "t_samp", "pole")
    return xr.Dataset({"f_inf": value, "f_inf_error": error, "status": status}, coords, history.attrs)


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
