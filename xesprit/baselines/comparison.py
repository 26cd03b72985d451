"""Methods scored on an end of the data that they have not seen."""

import inspect
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.baselines import rnn
from xesprit.baselines.methods import hankel_dmd, ho_dmd, linear_prediction, matrix_pencil, music, prony
from xesprit.core.samples import Array
from xesprit.errors import InputError, check_options, suggest
from xesprit.labelled import times
from xesprit.labelled.fit import fit
from xesprit.labelled.layout import check_names, flag_attrs
from xesprit.labelled.scan import Scan, Shared, as_scan
from xesprit.result.access import on_arrays
from xesprit.result.evaluation import predict
from xesprit.status import Status

Candidate = Callable[..., xr.Dataset | xr.DataArray]

_METHODS: dict[str, Candidate] = {
    "esprit": fit,
    "linear_prediction": linear_prediction,
    "ho_dmd": ho_dmd,
    "hankel_dmd": hankel_dmd,
    "matrix_pencil": matrix_pencil,
    "prony": prony,
    "music": music,
    "lstm": rnn.extrapolate,
}
_LONG_NAMES = {
    "extrapolation_error": "root mean square error on the held-out end",
    "interpolation_error": "root mean square error on the fitted samples",
    "prediction": "prediction",
    "f_inf": "infinite-time value",
}


def compare(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    holdout: float = 0.25,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any] | Candidate] | None = None,
    n_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Fit each method to the data without their end, and measure how well it predicts that end.

    Parameters
    ----------
    da, dim, shared, coord
        As for `xesprit.fit`.
    holdout
        The share of each series' duration that no method sees.
    methods
        Names: ``"esprit"`` for `xesprit.fit`, those of this module's functions, and ``"lstm"`` for
        `rnn.extrapolate`. By default all but ``"lstm"``. A mapping takes a name to that method's keyword
        arguments, or any label to a function ``(da, dim)`` that returns a fit.
    n_poles
        The rank for every named method that is not given its own. By default each decides for itself.

    Returns
    -------
    Dataset
        Along ``method``: the root mean square ``extrapolation_error`` on the held-out end and
        ``interpolation_error`` on the rest, the ``prediction`` on all times, ``f_inf``, ``n_poles``
        and ``status``. The coordinate ``held_out`` marks the end. Lazy if the input is.

    Notes
    -----
    Select with ``scores.sel({"method": "prony"})``. In ``sel(method="prony")`` xarray takes ``method`` for
    its own argument, and selects nothing.

    The errors are against the data, so they cannot fall below the noise. A small error on the held-out end
    does not show that ``f_inf`` is right.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> noisy = datasets.discrete_signal(noise=0.01)
    >>> scores = baselines.compare(noisy, methods=["esprit", "prony"], n_poles=5)
    >>> scores.extrapolation_error.idxmin("method").item()
    'esprit'
    """
    if not isinstance(holdout, numbers.Real) or not 0 < float(holdout) < 1:
        raise InputError(f"holdout must be a share between 0 and 1, such as holdout=0.25, not {holdout!r}.")
    scan = as_scan(da, dim, coord, shared, needs_even=False)
    check_names(scan, ("method", "held_out", *_LONG_NAMES))
    if (1 - float(holdout)) * (scan.length - 1) < 1:
        raise InputError(f"holdout={holdout} leaves one of {scan.length} samples to fit: hold out less.")
    candidates = _candidates(methods, {"n_poles": n_poles, "shared": scan.shared or None, "coord": coord})
    data = xr.DataArray(scan.values, da.coords, name=da.name)
    held_out = _held_out(scan, float(holdout))
    seen = data.copy(data=data.variable.where(~held_out).transpose(*data.dims).data)
    scores = [_score(scan, method(seen, dim), held_out, label) for label, method in candidates.items()]
    result = xr.concat(scores, "method", data_vars="all").assign_coords(da.coords)
    result.attrs = {"dim": str(scan.axis.name), "holdout": float(holdout)}
    units = {"units": scan.values.attrs["units"]} if "units" in scan.values.attrs else {}
    for name, long_name in _LONG_NAMES.items():
        result.variables[name].attrs = {"long_name": long_name, **units}
    result.variables["n_poles"].attrs = {"long_name": "poles in use"}
    result.variables["status"].attrs = {"long_name": "status flags", **flag_attrs(Status)}
    return result.assign_coords(method=list(candidates), held_out=held_out)


def _candidates(methods: Any, common: dict[str, Any]) -> dict[str, Candidate]:
    """A function ``(da, dim)`` for each label, all checked before any of them runs."""
    if methods is None:
        methods = [name for name in _METHODS if name != "lstm"]
    if not isinstance(methods, Mapping):
        names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        methods = {name if isinstance(name, str) else repr(name): {} for name in names}
    if not methods:
        raise InputError("methods is empty: name at least one, or leave it out to compare all.")
    return {
        str(label): choice if callable(choice) else _named(label, choice, common)
        for label, choice in methods.items()
    }


def _named(name: str, own: Any, common: dict[str, Any]) -> Candidate:
    if name not in _METHODS:
        raise InputError(f"There is no method {name!r}. {suggest(name, _METHODS)}")
    if not isinstance(own, Mapping):
        raise InputError(f"methods[{name!r}] must be a dict of keyword arguments or a function, not {own!r}.")
    parameters = list(inspect.signature(_METHODS[name]).parameters)[2:]
    known = [option for option in parameters if option != "until"]
    check_options(own, known, f"{name} has no option")
    if common["coord"] is not None and "coord" not in known:
        raise InputError(
            f"{name} needs the same times for all series: leave it out, or compare without coord."
        )
    given = {option: value for option, value in common.items() if value is not None and option in known}
    if "tol" in own:
        given.pop("n_poles", None)
    return partial(_METHODS[name], **{**given, **own})


def _held_out(scan: Scan, share: float) -> xr.Variable:
    """The last ``share`` of the time from each series' first sample to its last."""
    dim = scan.axis.dim
    elapsed = on_arrays(times.as_stamps, [scan.axis.times], [[dim]], float, [dim]).astype(float)
    present = (abs(scan.values) < np.inf).any(scan.shared) & elapsed.notnull()
    # A series without samples has neither end, and so nothing is held out of it.
    first, last = elapsed.where(present, np.inf).min(dim), elapsed.where(present, -np.inf).max(dim)
    first, last = first.where(first <= last), last.where(first <= last)
    # A sample on the boundary is fitted, whichever way it was rounded.
    held: xr.Variable = elapsed > first + (1 - share + 1e-12) * (last - first)
    return xr.Variable(held.dims, held.data, {"long_name": "held out"}).transpose(*scan.batch, dim)


def _score(scan: Scan, result: Any, held_out: xr.Variable, label: str) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        prediction = predict(result, xr.DataArray(scan.axis.times)).variable
        facts = {name: result.variables[name] for name in ("f_inf", "n_poles", "status")}
    elif isinstance(result, xr.DataArray) and result.sizes == scan.values.sizes:
        # A continuation repeats the samples that it was given, and says nothing about them.
        prediction = result.where(xr.DataArray(held_out)).variable
        failed = (prediction.isnull() & held_out).any((scan.axis.dim, *scan.shared))
        status = (failed * Status.FAILED.value).astype(np.int32)
        limit = xr.full_like(prediction.isel({scan.axis.dim: 0}), np.nan)
        facts = {"f_inf": limit, "n_poles": xr.zeros_like(status), "status": status}
    else:
        raise InputError(f"The method {label!r} returned {type(result).__name__}: it must return a fit.")
    prediction = prediction.transpose(*scan.values.dims)
    errors = {
        "extrapolation_error": _error(scan, prediction, held_out),
        "interpolation_error": _error(scan, prediction, ~held_out),
    }
    return xr.Dataset({**errors, "prediction": prediction, **facts})


def _error(scan: Scan, prediction: xr.Variable, counted: xr.Variable) -> xr.Variable:
    return on_arrays(_root_mean_square, [scan.values, prediction, counted], [[scan.axis.dim]] * 3, float)


@np.errstate(all="ignore")
def _root_mean_square(data: Array, prediction: Array, counted: Array) -> Array:
    """NaN where there is no prediction or nothing to count; summed by `hypot`, as a method may diverge."""
    counted = counted & np.isfinite(data)
    total = np.hypot.reduce(np.where(counted, abs(data - prediction), 0), axis=-1)
    return np.asarray(total / np.sqrt(counted.sum(axis=-1)))
