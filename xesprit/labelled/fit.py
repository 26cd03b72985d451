"""`xesprit.fit`, `xesprit.draws` and `xesprit.compress`."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, overload

import numpy as np
import xarray as xr

from xesprit.core.compression import CompressionJob, fewest_terms
from xesprit.core.draws import Draws
from xesprit.core.estimator import estimate
from xesprit.errors import InputError, check_options, checks_keywords
from xesprit.labelled.fitting import fit_scan
from xesprit.labelled.scan import KnownLimit, Scan, Shared, Sigma, as_scan, per_variable
from xesprit.options import Growing, Keep, Limit, Noise, Options, check_count, check_fraction, check_seed

KEYWORDS = ("coord", "shared", "sigma", "runs", "progress", *Options.__dataclass_fields__)


@overload
def fit(
    data: xr.DataArray,
    dim: Hashable = ...,
    *,
    coord: Hashable | None = ...,
    shared: Shared = ...,
    n_poles: int | None = ...,
    tol: float | None = ...,
    max_poles: int | None = ...,
    limit: Limit | KnownLimit = ...,
    growing: Growing = ...,
    keep: Keep | None = ...,
    band: tuple[float, float] | None = ...,
    refine: bool = ...,
    continuum: bool = ...,
    sigma: Sigma = ...,
    runs: Hashable | None = ...,
    noise: Noise = ...,
    window: float = ...,
    progress: bool = ...,
) -> xr.Dataset: ...
@overload
def fit(
    data: xr.Dataset,
    dim: Hashable = ...,
    *,
    coord: Hashable | None = ...,
    shared: Shared = ...,
    n_poles: int | None = ...,
    tol: float | None = ...,
    max_poles: int | None = ...,
    limit: Limit | KnownLimit = ...,
    growing: Growing = ...,
    keep: Keep | None = ...,
    band: tuple[float, float] | None = ...,
    refine: bool = ...,
    continuum: bool = ...,
    sigma: Sigma | xr.Dataset = ...,
    runs: Hashable | None = ...,
    noise: Noise = ...,
    window: float = ...,
    progress: bool = ...,
) -> xr.DataTree: ...
@checks_keywords("There is no option")
def fit(
    data: xr.DataArray | xr.Dataset,
    dim: Hashable = "time",
    *,
    coord: Hashable | None = None,
    shared: Shared = None,
    n_poles: int | None = None,
    tol: float | None = None,
    max_poles: int | None = None,
    limit: Limit | KnownLimit = "auto",
    growing: Growing = "drop",
    keep: Keep | None = None,
    band: tuple[float, float] | None = None,
    refine: bool = True,
    continuum: bool = True,
    sigma: Sigma | xr.Dataset = None,
    runs: Hashable | None = None,
    noise: Noise = "auto",
    window: float = 0.4,
    progress: bool = False,
) -> xr.Dataset | xr.DataTree:
    """Write every series as a sum of complex exponentials, ``f(t) = sum_p C_p exp(xi_p (t - t_start))``.

    Parameters
    ----------
    data
        Real or complex series, with any other dimensions. NaN is a missing sample.
    dim
        The dimension to fit along, or a one-dimensional coordinate on it.
    coord
        The coordinate with the times, where they differ between series.
    shared
        Dimension(s) whose series share their exponents, each with its own coefficients.
    n_poles
        The rank kept, which counts a constant that is in the signal. A real oscillation takes two.
    tol
        Keep singular values with ``s_i / s_0 > tol``. With neither this nor ``n_poles``, the data decide.
    max_poles
        The length of ``pole``: 32, or enough for ``n_poles``. Reaching it sets a flag.
    limit
        ``"auto"`` makes the best estimate of the infinite-time value. ``"add"`` appends a zero exponent,
        ``"snap"`` sets the smallest exponent to zero, and ``"none"`` does neither. A number, or a DataArray that
        broadcasts, is a known limit: ``f_inf`` is then exactly that, and its pole comes on top of ``n_poles``.
    growing
        ``"drop"`` or ``"keep"`` terms that grow by more than round-off or, with ``refine``, noise explains.
    keep
        A filter from an array of complex exponents, in the coordinate's units, to a boolean mask.
    band
        ``(low, high)``: only the poles whose angular frequency lies between these, undisturbed by the rest of the
        signal. Real data give the pairs. ``max_poles`` and ``residual`` then concern the band, and there is no
        constant unless the band holds zero. The noise is taken as even, or as ``sigma`` says.
    refine
        Improve the subspace estimate by least squares, and weigh other models against it. False is ESPRIT as published.
    continuum
        False says that the signal is a finite sum of exponentials. The result is then plain least squares with its
        standard errors, at the order that the data choose: there is no background, and no prior on the limit.
    sigma
        Standard errors of the data: a number, a DataArray that broadcasts, or a coordinate's name.
        For complex data, of the modulus of the deviation. For a Dataset, also a Dataset of these.
    runs
        The dimension of independent runs or bins, which may be missing or shorter. Their mean is fitted, and
        their scatter, with its correlation in time, gives the weights and the errors. Two runs suffice.
    noise
        ``"auto"`` learns how the noise changes along time, and leaves out isolated spikes. ``"white"`` takes it
        as even, or as ``sigma`` says, and keeps every sample. ``"poisson"`` is maximum likelihood for counts.
    window
        The Hankel matrix's ``L / N``.
    progress
        Show a progress bar while data in memory are fitted.

    Returns
    -------
    Dataset or DataTree
        Poles, coefficients, ``f_inf``, their errors and ``status``; lazy if the input is. A Dataset gives
        a node for each numeric variable that has ``dim``.

    Notes
    -----
    A series that cannot be fitted gets NaN and a flag in ``status``. A term too slow to show in the data
    cannot be told from a constant, by this or any method.

    References
    ----------
    Erpenbeck et al., arXiv:2506.13760.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 10, 101)
    >>> da = xr.DataArray(np.exp(-0.2 * t) * np.cos(2 * t) + 0.3, coords={"time": t})
    >>> fit = xesprit.fit(da, dim="time")
    >>> int(fit.n_poles), round(float(fit.f_inf), 6)
    (3, 0.3)
    """

    def fit_array(array: xr.DataArray, shared: Shared, sigma: Any) -> xr.Dataset:
        request = Request.of(
            array, dim, coord=coord, shared=shared, sigma=sigma, runs=runs, progress=progress, n_poles=n_poles,
            tol=tol, max_poles=max_poles, limit=limit, growing=growing, keep=keep, refine=refine,
            continuum=continuum, window=window, noise=noise, band=band,
        )  # fmt: skip
        return fit_scan(request.scan, estimate, request.options, request.attrs, progress)

    if not isinstance(data, xr.Dataset):
        return fit_array(data, shared, sigma)
    return per_variable(fit_array, data, dim, coord, shared, sigma)


def as_options(**given: Any) -> Options:
    """Options from the keywords of a fit, less those that describe the data."""
    check_options(given, KEYWORDS, "There is no option")
    limit = given.get("limit", "auto")
    if limit is None or (isinstance(limit, str) and limit == "known"):
        raise InputError(
            f"``limit={limit!r}`` is unknown: give a known limit as a number, as in ``limit=0.5``."
        )
    return Options(**(given if isinstance(limit, str) else given | {"limit": "known"}))


@dataclass(frozen=True)
class Request:
    """The arguments of a fit, checked."""

    scan: Scan
    options: Options
    progress: bool

    @classmethod
    def of(
        cls, data: xr.DataArray, dim: Hashable, /, *, coord: Any = None, shared: Any = None, sigma: Any = None,
        runs: Any = None, progress: bool = False, **given: Any,
    ) -> Self:  # fmt: skip
        options = as_options(**given)
        known = given["limit"] if options.limit == "known" else None
        scan = as_scan(data, dim, coord, shared, sigma, needs_even=not options.refine, runs=runs, limit=known)
        _check_noise(options, scan, sigma)
        if options.band is not None:
            _check_band(options.band, scan)
        return cls(scan, options, progress)

    @property
    def attrs(self) -> dict[str, Any]:
        """How the result was made."""
        return {"method": "esprit", **self.options.as_attrs()}


def _check_noise(options: Options, scan: Scan, sigma: Sigma) -> None:
    if options.noise == "poisson" and (sigma is not None or scan.runs is not None):
        raise InputError(
            'noise="poisson" states the noise itself: leave out sigma, and sum the counts over any runs.'
        )
    if options.noise == "poisson" and scan.values.dtype.kind == "c":
        raise InputError('noise="poisson" is for counts, and these data are complex: leave it out.')
    if options.noise == "white" and scan.runs is not None:
        raise InputError('noise="white" would ignore what the runs show: leave it out, or fit their mean.')


def _check_band(band: tuple[float, float], scan: Scan) -> None:
    if scan.runs is not None:
        raise InputError(
            "A band measures the noise at its own frequencies, and takes no runs: "
            f"fit their mean over {scan.runs!r}, and leave out runs."
        )
    if scan.axis.grid is not None and max(band[0], -band[1]) >= (nyquist := math.pi / scan.axis.grid.step):
        raise InputError(
            f"The band from {band[0]:g} to {band[1]:g} lies beyond these samples' Nyquist frequency, {nyquist:g}: "
            f"give angular frequencies in {scan.axis.rate_units}, or sample more finely."
        )


def draws(
    data: xr.DataArray, /, dim: Hashable = "time", count: int = 64, seed: int = 0, **options: Any
) -> xr.Dataset:
    """Draw sums of exponentials from the posterior of a fit, to put an error on anything computed from it.

    Parameters
    ----------
    data, dim
        As for `xesprit.fit`.
    count
        The number of draws. 64 give a standard deviation to 9%.
    seed
        Another seed gives other draws. They do not depend on the chunks, and are independent between series.
    **options
        Those of `xesprit.fit`.

    Returns
    -------
    Dataset
        The result of `xesprit.fit` with one more dimension, ``draw``; lazy if the input is. The poles, their
        coefficients and ``f_inf`` differ between draws. The errors, ``residual`` and ``status`` are the fit's.

    Notes
    -----
    The draws are normal about the fit, and scatter by its ``f_inf_error``, its ``prediction_error`` and the errors
    of its modes. They keep the linear sum rules of shared components, but are not Hermitian. They have
    up to 32 more terms of background, so ``pole`` is that much longer.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 5, 101)
    >>> noise = np.random.default_rng(0).normal(0, 1e-3, t.size)
    >>> da = xr.DataArray(np.exp(-t) + noise, coords={"time": t})
    >>> areas = da.esprit.draws(limit="none").esprit.integral()
    >>> bool(abs(areas.mean() - 1) < 3 * areas.std() < 0.05)
    True
    """
    if isinstance(seed, bool):
        raise InputError(f"seed must be a whole number, not {seed}.")
    wanted = Draws(check_count("count", count, 10**7), check_seed(seed))
    check_options(options, ["count", "seed", *KEYWORDS], "There is no option")
    request = Request.of(data, dim, **options)
    attrs = request.attrs | {"draws": wanted.count, "seed": wanted.seed}
    return fit_scan(request.scan, estimate, request.options, attrs, request.progress, draws=wanted)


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
