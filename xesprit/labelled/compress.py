"""`xesprit.compress`."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xesprit.core.compression import CompressionJob, fewest_terms
from xesprit.errors import InputError, checks_keywords
from xesprit.labelled.fitting import fit_scan
from xesprit.labelled.scan import Shared, as_scan
from xesprit.options import Options, check_fraction


@checks_keywords("compress has no option")
def compress(
    data: xr.DataArray,
    /,
    dim: Hashable = "time",
    max_error: float = 1e-4,
    paired: bool = False,
    *,
    max_poles: int | None = None,
    coord: Hashable | None = None,
    shared: Shared = None,
    progress: bool = False,
) -> xr.Dataset:
    """Write every series with the fewest decaying exponentials that reproduce it to a given error.

    Parameters
    ----------
    data, dim, coord, shared, progress
        As for `xesprit.fit`.
    max_error
        No sample may be off by more than this times the largest sample of its series.
    paired
        Give complex data conjugate pairs of poles, shared by the real and the imaginary part, as a bosonic
        hierarchy needs. Real data have them anyway.
    max_poles
        The most terms, 32 by default. Allowing more never gives a larger error.

    Returns
    -------
    Dataset
        The result of `xesprit.fit` without an error band, and ``max_residual``: the largest error, in the
        data's unit. A series that misses the target has its best model and ``Status.MAX_ERROR_MISSED``.

    Notes
    -----
    Each number of terms is fitted by least squares, and then reweighted by Lawson's algorithm to level the
    error. The search is local, so a shorter sum may exist. Nothing holds the model after the last sample.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 20, 201)
    >>> bath = xr.DataArray(1 / (1 + 1j * t) ** 2, coords={"time": t}).esprit.compress("time", 1e-3)
    >>> int(bath.n_poles), bool(bath.max_residual < 1e-3)
    (5, True)
    """
    check_fraction("max_error", max_error, "1e-4")
    if not isinstance(paired, bool | np.bool_):
        raise InputError(f"paired must be True or False, not {paired!r}.")
    options = Options(max_poles=max_poles, limit="none")
    method = partial(fewest_terms, max_error=float(max_error), paired=bool(paired))
    attrs: dict[str, str | int | float] = {
        "method": "compress",
        "max_error": float(max_error),
        "paired": int(paired),
        "max_poles": options.slots,
        "limit": options.limit,
    }
    scan = as_scan(data, dim, coord, shared, needs_even=False)
    return fit_scan(scan, method, options, attrs, progress, CompressionJob)
