"""Fresh curves of the prior, fitted through the public interface."""

import zlib

import numpy as np
import xarray as xr

import xesprit
from xesprit.core.posterior.times import TIMES
from xesprit.training.scans import simulate


def scored(family, seed, members):
    """(5, curves): the limit's error and bar, the last sample's error, and the error and band at twice the length.

    All are shares of the curve's size. The first is NaN where the fit is told the limit.
    """
    found = [np.empty((5, 0))]
    for scan in simulate(
        family, np.random.default_rng([seed, zlib.crc32(family.__name__.encode())]), members
    ):
        values = scan.block.values.reshape(len(scan.truths), -1, scan.runs or 1, len(scan.times))
        data = xr.DataArray(values, {"time": scan.times}, ("curve", "part", "run", "time"))
        options = {name: getattr(scan.options, name) for name in ("limit", "noise", "max_poles")}
        if scan.block.sigma is not None:
            options["sigma"] = data.copy(data=scan.block.sigma[:, :, None]).isel(run=0)
        given = data if scan.runs else data.isel(run=0)
        fit = xesprit.fit(given, shared="part", runs="run" if scan.runs else None, **options)
        truth, mean = np.array([each.values for each in scan.truths]), data.mean("run").values
        limit = truth[..., -1] if scan.options.fits_limit else np.nan
        later = (
            each(2 * scan.times[-1]).values for each in (fit.esprit.predict, fit.esprit.prediction_error)
        )
        columns = fit.f_inf.values - limit, fit.f_inf_error.values, mean[..., -1] - limit
        columns += next(later) - truth[..., np.searchsorted(TIMES, 2)], next(later)
        size = np.nanmax(abs(mean - mean[..., -1:]), axis=-1) + 1e-9
        found.append((abs(np.array(columns)) / size).reshape(5, -1))
    return np.hstack(found)
