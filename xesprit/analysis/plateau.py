"""Whether a fit's continuation holds as data are added."""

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
from xesprit.labelled.execution import in_one_chunk
from xesprit.options import check_fraction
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


def snapshots_of(result: xr.Dataset, end: xr.Variable) -> xr.Variable:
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
def confirms(fits: Sequence[Snapshot], accuracy: float) -> bool:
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
        partial(_onset, float(tol)), snapshots_of(history, durations(history)), input_core_dims=[["t_samp"]],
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
    return next((int(cut) for index, cut in enumerate(cuts) if confirms(fits[index:], accuracy)), -1)


def _from_first_sample(fits: list[Snapshot]) -> list[Snapshot]:
    """A series that begins with NaN has a model that may be huge there, and no data to say so."""
    step = np.median(np.diff([each.end for each in fits]) / np.diff([each.samples for each in fits]))
    start = max(fits[0].end - (fits[0].samples - 1) * float(step), 0)
    return [
        replace(each, coefficients=each.coefficients * np.exp(each.exponents * start), end=each.end - start)
        for each in fits
    ]
