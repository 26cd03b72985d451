"""The Hankel spectrum, from which a tolerance or a rank can be read."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, signal_subspace
from xesprit.core.grid import Grid, find_grid
from xesprit.core.samples import Array
from xesprit.labelled import times, units
from xesprit.labelled.execution import Kernel, run
from xesprit.labelled.fitting import check_memory
from xesprit.labelled.layout import check_names
from xesprit.labelled.scan import Shared, as_scan
from xesprit.options import MOST_SAMPLES, Options, check_count

_ALL_UP_TO, _LEADING = 1024, 64


def singular_values(
    data: xr.DataArray,
    dim: Hashable = "time",
    *,
    coord: Hashable | None = None,
    shared: Shared = None,
    window: float = 0.4,
    count: int | None = None,
) -> xr.DataArray:
    """The singular values of each series' Hankel matrix, largest first, along ``index``.

    A run that is padded with NaN uses the samples that it has; one with gaps inside gives NaN.

    Parameters
    ----------
    data, dim, coord, shared, window
        As for `xesprit.fit`.
    count
        How many to find. By default all of them, or the leading 64 where there are over 1,024.

    Examples
    --------
    >>> import xesprit
    >>> s = xesprit.datasets.discrete_signal().esprit.singular_values("time")
    >>> int((s / s[0] > 1e-9).sum())
    5
    """
    scan = as_scan(data, dim, coord, shared, needs_even=True)
    check_names(scan, ["index"])
    length = scan.grid_length
    rows = hankel_rows(length, scan.components, Options(window=window).window)
    columns = scan.components * (length - rows + 1)
    side = min(rows, columns)
    default = side if side <= _ALL_UP_TO else _LEADING
    count = default if count is None else min(check_count("count", count, MOST_SAMPLES), side)
    check_memory(scan, 3 * count * (rows + columns), "The singular values", "Pass a smaller count")
    function = partial(_block, scan.axis.grid, window, count)
    values = run(scan, Kernel(function, np.dtype(float), 2e-7 * count * (rows + columns), (count,)))
    attrs = {"long_name": "singular value"}
    if "units" in scan.values.attrs:
        attrs["units"] = units.symbol(scan.values.attrs["units"])
    found = xr.DataArray(values, scan.coords(scan.shared), (*scan.batch, "index"), "singular_values", attrs)
    return found.assign_coords(index=np.arange(count))


def _block(
    grid: Grid | None, window: float, count: int, values: Array, sigma: Array | None, own_times: Array | None
) -> Array:
    spectra = np.full((len(values), count), np.nan)
    for index, series in enumerate(values):
        own = grid if own_times is None else find_grid(times.as_stamps(own_times[index]))
        assert own is not None
        series = own.place(series).astype(np.result_type(series, float))
        present = np.flatnonzero(np.isfinite(series).all(axis=0))
        if own.times is None and present.size > 1 and np.ptp(present) + 1 == present.size:
            found = _spectrum(series[None][..., present], window, count)
            spectra[index, : len(found)] = found
    return spectra


def _spectrum(values: Array, window: float, count: int) -> Array:
    scale = abs(values).max() or 1
    hankel = Hankel(values / scale, hankel_rows(values.shape[2], values.shape[1], window))
    if 4 * count > min(hankel.rows, hankel.columns):
        return np.asarray(scale * np.linalg.svdvals(hankel.dense())[0, :count])
    subspace = signal_subspace(hankel, RankRule(hankel, count, count), accuracy=1e-6)
    return np.asarray(scale * subspace.values[0])
