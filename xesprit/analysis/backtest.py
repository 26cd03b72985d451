"""A check of the extrapolation on the user's own data."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr

from xesprit.analysis.extent import extent
from xesprit.core.estimator import estimate
from xesprit.core.samples import Array
from xesprit.errors import InputError, check_options
from xesprit.labelled.fit import KEYWORDS, Request
from xesprit.labelled.fitting import fit_scan
from xesprit.labelled.layout import check_names
from xesprit.labelled.scan import Scan, each_variable
from xesprit.options import check_fraction
from xesprit.result.access import in_chunks_of, on_arrays
from xesprit.result.evaluation import predict, prediction_error

_SCORES = {
    "miss": "rms distance of the later samples from the prediction",
    "miss_of_last": "rms distance of the later samples from the last one fitted",
    "coverage": "share of the later samples within two errors",
    "holds": "whether the later samples bear the prediction out",
}
# Fourth differences take out a smooth signal. The median of their square is this many times a real noise's variance.
_MEDIAN_ROUGHNESS = 70 * 0.455


def backtest(
    data: xr.DataArray | xr.Dataset, /, dim: Hashable = "time", share: float = 0.5, **options: Any
) -> Any:
    """Fit the start of each series, predict the rest, and say whether the error bands held.

    Parameters
    ----------
    data, dim, **options
        As for `xesprit.fit`.
    share
        The part of each series' own span that is fitted.

    Returns
    -------
    Dataset or DataTree
        Lazy if the input is. ``miss`` is the root mean square distance of the later samples from the prediction,
        and ``miss_of_last`` that from the last sample that the fit saw. ``coverage`` is the share of them within two
        errors, which are ``prediction_error`` and their own noise together. ``holds`` says that they lie within two
        errors in the root mean square, single spikes aside, as they should for 95% of series or more. It is False
        where there is no fit or no later sample, and the others are then NaN. ``t_cut`` is the time up to which
        samples were fitted, and ``status`` is the fit's.

    Notes
    -----
    The later samples' noise is ``sigma``, the scatter of the ``runs`` or that of counts. Otherwise it is the fit's
    ``residual``, or their own roughness if that is more.

    Examples
    --------
    >>> import xesprit
    >>> check = xesprit.datasets.discrete_signal(noise=1e-3).esprit.backtest()
    >>> bool(check.holds), bool(check.miss < check.miss_of_last / 5)
    (True, True)
    """
    check_fraction("share", share, "0.5")
    if isinstance(data, xr.Dataset):
        return each_variable(partial(backtest, share=share), data, dim, options)
    check_options(options, ["share", *KEYWORDS], "There is no option")
    request = Request.of(data, dim, **options)
    scan = request.scan
    if not request.options.refine or request.options.band is not None:
        raise InputError(
            "A backtest needs the error band of the whole signal: leave out ``refine=False`` and ``band=``."
        )
    check_names(scan, [*_SCORES, "t_cut", "score"])
    first, last = extent(scan)
    cut, times = first + (last - first) * share, scan.axis.times
    # A sample at the cut itself counts, whatever the round-off.
    is_early = times <= cut + (last - first) * 1e-9
    early = replace(scan, values=scan.values.where(is_early).transpose(*scan.values.dims))
    fit = fit_scan(early, estimate, request.options, request.attrs, request.progress)
    predicted, band = (each(fit, xr.DataArray(times)).variable for each in (predict, prediction_error))

    values, noise = _with_noise(scan, predicted, request.options.noise == "poisson")
    parts = [*xr.broadcast(*map(xr.DataArray, (values, predicted, band, noise, is_early, times)))]
    whole = [[scan.axis.dim]] * len(parts) + [[]]
    scores = on_arrays(
        _scores,
        [*(part.variable for part in parts), fit.variables["residual"]],
        whole,
        float,
        ["score"],
        score=4,
    )
    found = {name: scores[..., k] for k, name in enumerate(_SCORES)} | {"t_cut": cut}
    found["holds"] = found["holds"] > 0
    for name, long_name in _SCORES.items():
        found[name].attrs = (fit.variables["residual"].attrs if "miss" in name else {}) | {
            "long_name": long_name
        }
    cut.attrs = last.attrs | {"long_name": "time up to which the samples were fitted"}
    return in_chunks_of(
        fit, fit[["f_inf", "status"]].assign(found).drop_vars("f_inf").assign_attrs(share=float(share))
    )


def _with_noise(scan: Scan, predicted: xr.Variable, are_counts: bool) -> tuple[xr.Variable, xr.Variable]:
    """The samples, and their noise where it is known."""
    values = scan.values.where(abs(scan.values) < np.inf)
    if scan.runs is not None:
        count = values.notnull().sum(scan.runs)
        mean = values.fillna(0).sum(scan.runs) / count.where(count > 0)
        return mean, (
            (abs(values - mean) ** 2).sum(scan.runs) / (count * (count - 1)).where(count > 1)
        ) ** 0.5
    if are_counts:
        return values, predicted.clip(min=1) ** 0.5
    return values, xr.Variable((), np.nan) if scan.sigma is None else scan.sigma


def _scores(
    values: Array, predicted: Array, band: Array, noise: Array, is_early: Array, times: Array, residual: Array
) -> Array:
    scores = np.full((*values.shape[:-1], len(_SCORES)), np.nan)
    residual = np.broadcast_to(residual, values.shape[:-1])
    for each in np.ndindex(residual.shape):
        order = np.argsort(times[each], kind="stable")
        order = order[
            np.isfinite(values[each][order] + predicted[each][order]) & ~pd.isna(times[each][order])
        ]
        seen, later = order[is_early[each][order]], order[~is_early[each][order]]
        if not (seen.size and later.size):
            continue
        missed = (values[each] - predicted[each])[later]
        roughness = np.median(abs(np.diff(missed, 4)) ** 2) / _MEDIAN_ROUGHNESS if later.size > 4 else 0
        own = np.where(noise[each][later] > 0, noise[each][later], max(residual[each], roughness**0.5))
        errors = abs(missed) / (np.hypot(band[each][later], own) + 1e-300)
        without_spikes = scipy.ndimage.median_filter(errors, 3, mode="mirror")
        of_last = values[each][later] - values[each][seen[-1]]
        scores[each] = _rms(missed), _rms(of_last), np.mean(errors <= 2), _rms(without_spikes) <= 2
    return scores


def _rms(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(len(values)))
