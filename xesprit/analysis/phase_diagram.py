"""Whether each point of a scan tends to zero."""

from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.series.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.layout import check_free
from xesprit.options import check_not_negative
from xesprit.result.access import readable
from xesprit.status import GROWTH_MISSED, Status

THRESHOLD = 0.02
ERROR_BARS = 2
_LIMIT_IN_DOUBT = Status.LIMIT_UNCERTAIN | Status.DRIFTING
_NO_VERDICT = Status.TOO_FEW_SAMPLES | Status.FAILED | Status.GROWING_KEPT | _LIMIT_IN_DOUBT


def phase_diagram(fit: xr.Dataset, threshold: float = THRESHOLD) -> xr.Dataset:
    """Sort each series by its infinite-time value: zero, nonzero, or undecided by these data.

    Parameters
    ----------
    fit
        A result, or an earlier phase diagram.
    threshold
        The largest ``|f_inf|`` that counts as zero, in the data's unit.

    Returns
    -------
    Dataset
        ``f_inf``, ``f_inf_error``, ``status`` and ``regime``; lazy if the fit is. ``regime`` is ``"zero"``
        where ``|f_inf| + 2 error <= threshold``, ``"nonzero"`` where ``|f_inf|`` exceeds both the threshold
        and two error bars, and ``"undecided"`` elsewhere. A series that has no fit, or grows, is undecided.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = xr.DataArray(np.linspace(0, 10, 101), dims="time")
    >>> scan = (np.exp(-t) + xr.DataArray([0, 0.3, np.nan], dims="run")).assign_coords(time=t)
    >>> scan.esprit.fit(dim="time").esprit.phase_diagram().regime.values.tolist()
    ['zero', 'nonzero', 'undecided']
    """
    diagram = _limits(fit)
    check_free((*diagram.dims, *diagram.coords), ["regime"], "fit")
    limit = diagram["f_inf"]
    threshold = check_not_negative(
        "threshold", units.magnitude(threshold, limit.attrs.get("units"), "threshold")
    )
    regime = xr.apply_ufunc(
        _regime, limit.variable, diagram.variables["f_inf_error"], diagram.variables.get("status", 0),
        kwargs={"threshold": threshold}, dask="parallelized", output_dtypes=["U9"],
    )  # fmt: skip
    regime.attrs = {"long_name": "regime"}
    return diagram.assign(regime=regime).assign_attrs(threshold=threshold)


def as_diagram(fit: xr.Dataset, threshold: float | None, at: Any) -> xr.Dataset:
    """The phase diagram of a result. A diagram keeps its threshold and its verdicts, unless given a new threshold."""
    own = getattr(fit, "attrs", {}).get("threshold", THRESHOLD)
    diagram = phase_diagram(fit, own if threshold is None else threshold)
    if threshold is not None or "regime" not in fit.data_vars:
        return diagram
    # Its owner may have overruled some verdicts. Masking leaves NaN among them.
    return diagram.assign(regime=fit["regime"].where(fit["regime"].isin(["zero", "nonzero"]), "undecided"))


def estimate(diagram: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The value that a diagram sorts by, and its error, laid out like ``regime``."""
    regime = diagram["regime"]
    value, error = (
        diagram[name].broadcast_like(regime).transpose(*regime.dims) for name in ("f_inf", "f_inf_error")
    )
    return value, error


def _limits(fit: xr.Dataset) -> xr.Dataset:
    """The part of a result or a diagram that concerns the infinite-time value."""
    fit = readable(fit, ["f_inf"]).drop_vars("pole", errors="ignore")
    if "f_inf_error" not in fit:
        raise InputError("A phase diagram needs f_inf_error, which this Dataset lacks: pass the whole fit.")
    return fit[[name for name in ("f_inf", "f_inf_error", "status") if name in fit]]


def _regime(limit: Array, error: Array, status: Array, threshold: float) -> Array:
    # Masking a result, or joining it with others, turns its flags into floats with NaN.
    flags = np.nan_to_num(status, nan=int(Status.FAILED)).astype(np.int64)
    size, margin = abs(limit), ERROR_BARS * error
    exists = (flags & _NO_VERDICT == 0) & (flags & GROWTH_MISSED != GROWTH_MISSED) & np.isfinite(size)
    zero = exists & (size + margin <= threshold)
    nonzero = exists & (size > threshold) & (size > margin)
    return np.where(zero, "zero", np.where(nonzero, "nonzero", "undecided"))
