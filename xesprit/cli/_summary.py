"""What the command prints about a fit."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.result.access import shared_dims, time_name
from xesprit.result.poles import table
from xesprit.status import Status

_MOST_ROWS = 20


def summary(fit: xr.Dataset, times: Hashable | None, *, in_full: bool) -> list[str]:
    """A few lines; ``in_full``, also the poles of one series or the first rows of a scan."""
    count = fit["f_inf"].size
    scan = " x ".join(f"{fit.sizes[dim]} {dim}" for dim in fit["f_inf"].dims)
    shared = ", ".join(map(str, shared_dims(fit)))
    lines = [
        f"{fit.attrs.get('signal_name', 'data')} along {times or time_name(fit)}: {count:,} series"
        + (f" ({scan})" if scan else "")
        + (f", poles shared over {shared}" if shared else "")
    ]
    if count:
        lines += [f"poles    {_span(fit['n_poles'].values)}", f"f_inf    {_limit(fit)}", *_flags(fit)]
    if count and in_full:
        lines += ["", *(_poles(fit) if count == 1 else _first_rows(fit)), ""]
    return lines


def _span(values: Any) -> str:
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


def _limit(fit: xr.Dataset) -> str:
    limits, errors = fit["f_inf"].values, fit["f_inf_error"].values
    known = ~np.isnan(limits)
    unit = fit["f_inf"].attrs.get("units", "1")
    unit = "" if unit == "1" else f" {unit}"
    if not known.any():
        return "unknown"
    if limits.size == 1:
        return f"{limits.item():.6g} +/- {errors.item():.2g}{unit}"
    is_complex = limits.dtype.kind == "c"
    span = _span(abs(limits[known]) if is_complex else limits[known])
    return f"{span}{unit}{' in modulus' * is_complex}, median error {np.median(errors[known]):.2g}"


def _flags(fit: xr.Dataset) -> list[str]:
    status = fit["status"].values
    components = math.prod(fit.sizes[dim] for dim in shared_dims(fit))
    counts = {flag: np.count_nonzero(status & int(flag)) * components for flag in Status}
    return [
        f"flagged  {np.count_nonzero(status) * components:,} of {status.size * components:,}",
        *(f"  {_names(flag)}: {count:,}" for flag, count in counts.items() if count),
    ]


def _names(status: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Status(status))


def _poles(fit: xr.Dataset) -> list[str]:
    columns = ["decay_rate", "angular_frequency", "amplitude", "phase"]
    frame = table(fit.isel(dict.fromkeys(fit["f_inf"].dims, 0)))[columns] + 0.0
    if frame.empty:
        return ["No poles."]
    return [*_rows(frame), f"Rates and frequencies: {fit['decay_rate'].attrs['units']}"]


def _first_rows(fit: xr.Dataset) -> list[str]:
    dims, count = list(fit["f_inf"].dims), fit["f_inf"].size
    corner = fit[["f_inf", "f_inf_error", "n_poles", "status"]].reset_coords(drop=True)
    last = np.unravel_index(min(count, _MOST_ROWS) - 1, fit["f_inf"].shape)
    for dim, index in zip(dims, last, strict=True):
        corner = corner.isel({dim: slice(index + 1)})
        if index:
            break
    frame = corner.to_dataframe(dims).head(_MOST_ROWS)
    frame["status"] = [_names(int(status)) for status in frame["status"]]
    return _rows(frame) + [f"... and {count - _MOST_ROWS:,} more"] * (count > _MOST_ROWS)


def _rows(frame: pd.DataFrame) -> list[str]:
    return frame.reset_index().to_string(index=False, float_format="{:.6g}".format).split("\n")
