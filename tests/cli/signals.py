"""Exact signals: a damped cosine on a constant."""

from pathlib import Path

import numpy as np
import xarray as xr

T = np.arange(60) / 10
LIMITS = [0.1, 0.2, 0.3]


def signal(t, limit=0.3):
    return np.exp(-0.2 * t) * np.cos(2 * t) + limit


def scan():
    limits = xr.DataArray(LIMITS, coords={"alpha": LIMITS})
    return (limits + signal(xr.DataArray(T, coords={"time": T}), 0)).rename("sz")


def write_table(path, header, *columns):
    Path(path).parent.mkdir(exist_ok=True)
    np.savetxt(path, np.column_stack(columns), header=header)
