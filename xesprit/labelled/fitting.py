"""Any method of the core, applied to a labelled scan."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from xesprit.core.band.job import BandJob
from xesprit.core.batches import Job
from xesprit.core.draws import Draws
from xesprit.core.grid import Grid
from xesprit.core.model import Method
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times
from xesprit.labelled.execution import Kernel, run
from xesprit.labelled.layout import as_dataset, check_names
from xesprit.labelled.scan import Scan
from xesprit.memory import check_room
from xesprit.options import Options


def fit_scan(
    scan: Scan,
    method: Method,
    options: Options,
    attrs: Mapping[str, str | int | float],
    progress: bool = False,
    job_type: type[Job] = Job,
    draws: Draws | None = None,
) -> xr.Dataset:
    """The result of ``method`` on every series, with ``attrs`` to record how it was made."""
    extra = ("draw",) if draws else ()
    check_names(scan, extra)
    records = run(scan, fit_kernel(scan, method, options, job_type, draws), progress)
    result = as_dataset(scan, records, attrs, extra)
    if draws:
        result.coords["draw"] = ("draw", np.arange(draws.count), {"long_name": "draw"})
    return result


def fit_kernel(
    scan: Scan, method: Method, options: Options, job_type: type[Job] = Job, draws: Draws | None = None
) -> Kernel:
    """The work for one block, once the request is known to be feasible."""
    _check_enough_samples(scan, options)
    vectors = 2 * ((options.n_poles or 8) + 6)
    check_memory(scan, vectors * scan.length * scan.components, "The signal subspace", "Ask for fewer poles")
    job = (job_type if options.band is None else BandJob)(method, options, scan.run_count, draws)
    samples = (scan.length + 50) * scan.components * max((options.n_poles or 5) / 5, 1)
    seconds = samples * (8e-6 if options.refine else 1e-6)
    dtype = job.record_type(scan.rows, scan.values.dtype)
    return Kernel(partial(_fit_block, job, scan.axis.grid), dtype, seconds, (draws.count,) if draws else ())


def _fit_block(
    job: Job,
    grid: Grid | None,
    values: Array,
    sigma: Array | None,
    own_times: Array | None,
    limit: Array | None = None,
) -> Array:
    if limit is not None:
        limit = limit[:, :: job.runs]
    if own_times is not None:
        return job.on_own_times(values, sigma, times.as_stamps(own_times), limit).T
    assert grid is not None
    return job.on_grid(values, sigma, grid, limit).T


def _check_enough_samples(scan: Scan, options: Options) -> None:
    needed = options.samples_needed(scan.components)
    if scan.grid_length < needed:
        asked = f"``n_poles={options.n_poles}``" if options.n_poles else "A fit"
        raise InputError(
            f"{asked} takes at least {needed} samples, but {scan.axis.name!r} has {scan.grid_length}: "
            f"give more samples{', or ask for fewer poles' if options.n_poles else ''}."
        )


def check_memory(scan: Scan, entries: int, what: str, remedy: str) -> None:
    """Refuse a dense matrix of ``entries`` numbers that the memory at hand cannot hold."""
    size = entries * (16 if scan.values.dtype.kind == "c" else 8)
    what = f"{what} for one series of {scan.length:,} samples"
    check_room(size, what, f"{remedy}, or thin the samples with ``isel``", InputError)
