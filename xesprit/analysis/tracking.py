"""Fits of the same data, cut short in several ways."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import xarray as xr

from xesprit.core.estimator import estimate
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.labelled.execution import Kernel, in_one_chunk, run
from xesprit.labelled.fit import Request
from xesprit.labelled.fitting import fit_kernel
from xesprit.labelled.layout import as_dataset, check_names
from xesprit.labelled.scan import Shared, Sigma, TimeAxis, per_variable
from xesprit.options import check_count

Masks = Callable[[Array, Array], Iterator[Array]]
"""From (B, C, N) values and (B or 1, N) times, the (B or 1, N) samples that each fit keeps."""

_MOST_DROPPED = 1000

# Four rungs to each doubling, so that all fits together take six times the samples of the last.
_RUNG = 2**0.25
_MOST_RUNGS = 33
_FEWEST_SAMPLES = 12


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
        cuts = cut_offs(request.scan.axis, t_samp)
        history = _fits(request, "t_samp", cuts.size, partial(_until, cuts.values))
        return history.assign(t_end=last_times(request.scan.axis, cuts.values)).assign_coords(t_samp=cuts)
    shared, sigma = options.pop("shared", None), options.pop("sigma", None)

    def track_array(array: xr.DataArray, shared: Shared, sigma: Sigma) -> xr.Dataset:
        return track(array, dim, t_samp, shared=shared, sigma=sigma, **options)

    return per_variable(track_array, data, dim, options.get("coord"), shared, sigma)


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
    return (up_to(stamps, cut) for cut in cuts[:, None])


def _without_last(count: int, values: Array, stamps: Array) -> Iterator[Array]:
    stamps = times.as_stamps(stamps)
    kept = np.isfinite(stamps)
    present = np.isfinite(values).any(axis=1)
    for _ in range(count):
        yield kept
        kept = kept & (stamps < np.where(kept & present, stamps, -np.inf).max(axis=1, keepdims=True))


def cut_offs(axis: TimeAxis, t_samp: Any) -> xr.Variable:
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
    counts = np.array([up_to(stamps, cut).sum(axis=-1).max() for cut in cuts[:, None]])
    return np.asarray(cuts[counts >= min(_FEWEST_SAMPLES, counts[-1] / 2)])


def up_to(stamps: Array, cut: Array) -> Array:
    """Which samples a cut-off keeps: those that ``sel(time=slice(None, cut))`` would."""
    return np.asarray(stamps <= (cut.astype(stamps.dtype) if stamps.dtype.kind == "f" else cut))


def last_times(axis: TimeAxis, cuts: Array) -> xr.Variable:
    """``t_end``: the last time that each cut-off keeps, or the cut-off if it keeps none."""
    stamps = in_one_chunk(axis.times, axis.dim)
    ends: xr.Variable = xr.apply_ufunc(
        _last_kept, stamps, kwargs={"cuts": cuts}, input_core_dims=[[axis.dim]],
        output_core_dims=[["t_samp"]], dask="parallelized", output_dtypes=[_end_type(stamps.dtype, cuts)],
        dask_gufunc_kwargs={"output_sizes": {"t_samp": len(cuts)}},
    )  # fmt: skip
    ends.attrs = axis.bound(last=True).attrs
    return ends


def _end_type(dtype: np.dtype[Any], cuts: Array) -> np.dtype[Any]:
    return np.dtype(float) if dtype.kind == "f" else np.result_type(dtype, cuts.dtype)


def _last_kept(stamps: Array, cuts: Array) -> Array:
    first = times.extreme(stamps, last=False)[..., None]
    ends = np.empty((*stamps.shape[:-1], len(cuts)), _end_type(stamps.dtype, cuts))
    for index, cut in enumerate(cuts[:, None]):
        kept = up_to(stamps, cut)
        last = times.extreme(np.where(kept, stamps, first), last=True)
        ends[..., index] = np.where(kept.any(axis=-1), last, cut[0])
    return ends
