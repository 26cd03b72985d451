"""The baselines that return a fit: their arguments and checks. The arithmetic is in `algorithms`."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
import xarray as xr

from xesprit.baselines import algorithms
from xesprit.baselines.algorithms import GrowingModes, Solver
from xesprit.core.grid import Grid, find_grid
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times
from xesprit.labelled.execution import Kernel, run
from xesprit.labelled.fitting import check_memory, fit_kernel, fit_scan
from xesprit.labelled.layout import as_dataset, check_names
from xesprit.labelled.scan import Scan, Shared, as_scan
from xesprit.options import DEFAULT_MAX_POLES, MOST_POLES, MOST_SAMPLES, Options, check_choice, check_count
from xesprit.result.access import on_arrays

# Finding the roots costs the cube of the order.
_HIGHEST_DEFAULT_ORDER = 128

# Options without any of ESPRIT's postprocessing.
_textbook_options = partial(Options, limit="none", growing="keep", refine=False)


def linear_prediction(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    solver: Solver = "least_squares",
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Linear prediction, ``f_i = sum_k a_k f_(i-k)``, as the sum of exponentials that it continues with.

    Beyond the data, ``predict`` equals the recurrence run on from the last ``p`` samples.

    Parameters
    ----------
    da, dim, shared, coord
        As for `xesprit.fit`.
    n_poles
        The order ``p``. By default the number of terms if the data are an exact sum, and else a third of
        the samples: a long memory is what averages noise out.
    solver
        ``"least_squares"`` minimises the error of one step, and is exact on exact data. ``"yule_walker"``
        solves the autocorrelation's Toeplitz system: always stable, and always decaying to zero.
    max_poles
        The length of ``pole``. It caps the default order, at 128 unless given; a flag reports that.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Notes
    -----
    Within the data, ``predict`` runs the recurrence backwards, which amplifies noise without bound: the
    ``residual`` and the flag ``POOR_FIT`` show it. `prony` fits the same poles to all samples instead. If a
    coefficient at the first time would overflow, that series' ``t_start`` is its last time.

    Examples
    --------
    >>> import xarray as xr
    >>> from xesprit import baselines
    >>> fit = baselines.linear_prediction(xr.DataArray([1, 1, 2, 3, 5, 8], dims="time"), n_poles=2)
    >>> fit.esprit.predict([6, 7, 8]).round(6).values
    array([13., 21., 34.])
    """
    check_choice("solver", solver, get_args(Solver))
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    return _fit_recurrence(scan, solver, _predictor_options(scan, n_poles, max_poles))


def prony(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Prony's method: the roots of the least-squares predictor, with coefficients fitted to all samples.

    Given exactly ``2 n_poles`` samples, it interpolates them. It is very sensitive to noise, unless
    ``n_poles`` is far above the number of terms.

    Parameters
    ----------
    da, dim, shared, coord
        As for `xesprit.fit`.
    n_poles, max_poles
        As for `linear_prediction`.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from xesprit import baselines
    >>> t = np.arange(4.0)
    >>> fit = baselines.prony(xr.DataArray(3 * np.exp(-t / 2) + np.exp(-t), coords={"time": t}), n_poles=2)
    >>> fit.decay_rate.dropna("pole").round(6).values
    array([0.5, 1. ])
    """
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    options = _predictor_options(scan, n_poles, max_poles)
    method = partial(algorithms.predictor_poles, "least_squares")
    return fit_scan(scan, method, options, _described("prony", options))


def ho_dmd(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    tol: float | None = None,
    delays: int | None = None,
    stride: int = 1,
    growing: GrowingModes = "keep",
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Higher-order DMD: the best linear map from each vector of ``delays`` successive samples to the next.

    The coefficients are DMD's own, ``b = pinv(Phi) x_0``: the first vector projected on the exact modes.

    Parameters
    ----------
    da, dim, n_poles, tol, max_poles, coord
        As for `xesprit.fit`. Without ``n_poles`` or ``tol``, the rank is the one that plain ESPRIT finds.
    delays
        Samples of each component in one vector, the paper's ``n_s``; 1 is standard DMD. By default a tenth
        of the samples, and twice what ``n_poles`` needs if there is room.
    stride
        Use every ``stride``-th sample, the paper's ``n_g``. Frequencies above ``pi / (stride dt)`` alias.
        For real data a mode at that frequency is two poles, so ``pole`` is twice as long.
    growing
        ``"keep"`` growing modes, turn them into a constant (``"zero_exponent"``), or leave them out
        (``"zero_coefficient"``). The other coefficients stay as they are.
    shared
        Dimension(s) whose series are stacked into one vector.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> fit = baselines.ho_dmd(datasets.discrete_signal(), delays=5, stride=8)
    >>> fit.decay_rate.dropna("pole").round(4).values
    array([0.    , 0.5   , 0.2   , 0.3333, 1.    ])
    """
    check_choice("growing", growing, get_args(GrowingModes))
    stride = check_count("stride", stride, MOST_SAMPLES)
    delays = None if delays is None else check_count("delays", delays, MOST_SAMPLES)
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    options = _subspace_options(scan, n_poles=n_poles, tol=tol, max_poles=max_poles)
    rank = options.n_poles or 1
    fewest = -(-rank // scan.components)
    if delays is not None and delays < fewest:
        raise InputError(
            f"delays={delays} has room for {delays * scan.components} poles, not n_poles={rank}: "
            f"pass delays={fewest} or more."
        )
    asked = f"A rank of {rank} with delays={delays or fewest} and stride={stride}"
    _check_samples(scan, ((delays or fewest) + rank - 1) * stride + 1, asked)
    attrs = _described("ho_dmd", options, delays=delays, stride=stride, growing=growing)
    method = partial(algorithms.ho_dmd, options, delays, stride, growing)
    if stride > 1 and da.dtype.kind != "c":
        # The result has room for the alternating modes, which become two poles each.
        options = replace(options, max_poles=min(2 * options.slots, MOST_POLES))
    return fit_scan(scan, method, options, attrs)


def hankel_dmd(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    tol: float | None = None,
    window: float = 0.4,
    growing: GrowingModes = "keep",
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Hankel-DMD: DMD from ESPRIT's Hankel matrix without its last row to the same without its first.

    On exact data the poles are ESPRIT's. The coefficients are DMD's own, ``b = pinv(Phi) x_0``.

    Parameters
    ----------
    da, dim, n_poles, tol, window, max_poles, coord
        As for `xesprit.fit`. Without ``n_poles`` or ``tol``, the rank is the one that plain ESPRIT finds.
    growing, shared
        As for `ho_dmd`.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> fit = baselines.hankel_dmd(datasets.discrete_signal(), tol=1e-6, growing="zero_exponent")
    >>> int(fit.n_poles), round(float(fit.f_inf.real), 6)
    (5, 0.2)
    """
    check_choice("growing", growing, get_args(GrowingModes))
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    options = _subspace_options(scan, n_poles=n_poles, tol=tol, max_poles=max_poles, window=window)
    attrs = _described("hankel_dmd", options, window=float(window), growing=growing)
    return fit_scan(scan, partial(algorithms.hankel_dmd, growing), options, attrs)


def matrix_pencil(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    tol: float | None = None,
    window: float = 1 / 3,
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """The matrix pencil method: poles at which ``Y_1 - z Y_0``, two Hankel matrices a step apart, loses rank.

    They are the eigenvalues of ``pinv(Y_0) Y_1``, with the pseudoinverse truncated to the rank. The
    coefficients are fitted by least squares.

    Parameters
    ----------
    da, dim, n_poles, tol, max_poles, shared, coord
        As for `xesprit.fit`. Without ``n_poles`` or ``tol``, the rank is the one that plain ESPRIT finds.
    window
        The pencil parameter ``L``, as a share of the samples.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Examples
    --------
    >>> from xesprit import baselines, datasets
    >>> fit = baselines.matrix_pencil(datasets.discrete_signal())
    >>> int(fit.n_poles), round(float(fit.f_inf.real), 6)
    (5, 0.2)
    """
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    options = _subspace_options(scan, n_poles=n_poles, tol=tol, max_poles=max_poles, window=window)
    attrs = _described("matrix_pencil", options, window=float(window))
    return fit_scan(scan, algorithms.matrix_pencil, options, attrs)


def music(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n_poles: int | None = None,
    tol: float | None = None,
    lags: int | None = None,
    max_poles: int | None = None,
    shared: Shared = None,
    coord: Hashable | None = None,
) -> xr.Dataset:
    """Root-MUSIC: the frequencies whose undamped waves are most nearly orthogonal to the noise subspace.

    Every decay rate is zero, so this is no method for a signal that decays. The coefficients are fitted by
    least squares.

    Parameters
    ----------
    da, dim, n_poles, tol, max_poles, shared, coord
        As for `xesprit.fit`. Without ``n_poles`` or ``tol``, the rank is the one that plain ESPRIT finds.
    lags
        The size of the correlation matrix; more resolve closer lines, at a cost that grows as the cube.
        By default 64 or twice ``n_poles``, and at most half of the samples.

    Returns
    -------
    Dataset
        As from `xesprit.fit`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from xesprit import baselines
    >>> t = np.linspace(0, 10, 101)
    >>> fit = baselines.music(xr.DataArray(np.cos(2 * t) + 0.5 * np.sin(3 * t), coords={"time": t}))
    >>> fit.angular_frequency.dropna("pole").round(6).values
    array([ 2., -2.,  3., -3.])
    """
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    options = _subspace_options(scan, n_poles=n_poles, tol=tol, max_poles=max_poles)
    if lags is not None:
        lags, rank = check_count("lags", lags, MOST_SAMPLES), options.n_poles or 1
        if lags <= rank:
            raise InputError(f"lags={lags} leaves no noise subspace: pass lags={rank + 1} or more.")
        _check_samples(scan, lags - 1 + -(-rank // scan.components), f"A rank of {rank} with {lags=}")
        check_memory(scan, 2 * (2 * lags) ** 2, "The polynomial's companion matrix", "Pass fewer lags")
    return fit_scan(scan, partial(algorithms.music, lags), options, _described("music", options, lags=lags))


def _predictor_options(scan: Scan, n_poles: int | None, max_poles: int | None) -> Options:
    length = scan.grid_length
    if n_poles is None and max_poles is None:
        max_poles = min(max(length // 3, DEFAULT_MAX_POLES), _HIGHEST_DEFAULT_ORDER)
    options = _textbook_options(n_poles=n_poles, max_poles=max_poles)
    # The matrix, and the copies that LAPACK works on.
    entries = 3 * ((options.n_poles or options.slots) + 1) * length * scan.components
    check_memory(scan, entries, "The matrix of past samples", "Lower n_poles or max_poles")
    return options


def _subspace_options(scan: Scan, **given: Any) -> Options:
    options = _textbook_options(**given)
    # A tolerance below the noise keeps as many singular vectors as there is room for.
    vectors = options.slots if options.tol else options.n_poles or 1
    entries = 4 * vectors * scan.grid_length * scan.components
    check_memory(scan, entries, "The signal subspace", "Lower n_poles or max_poles")
    return options


def _check_samples(scan: Scan, needed: int, asked: str) -> None:
    if scan.grid_length < needed:
        raise InputError(
            f"{asked} takes at least {needed:,} samples, but {scan.axis.name!r} has {scan.grid_length:,}: "
            "give more samples, or ask for less."
        )


def _described(method: str, options: Options, **settings: str | float | None) -> dict[str, str | int | float]:
    """The attributes that record how a result was made."""
    rank = {
        name: value for name, value in options.as_attrs().items() if name in ("n_poles", "tol", "max_poles")
    }
    attrs = {"method": method, **rank, **settings}
    return {name: value for name, value in attrs.items() if value is not None}


def _fit_recurrence(scan: Scan, solver: Solver, options: Options) -> xr.Dataset:
    """The predictor's poles, with the coefficients that continue its recurrence.

    With them, the sum of ``p`` exponentials passes through the last ``p`` samples. At the first time they can exceed
    any float, which a `Model` cannot express, so they replace the least-squares ones in the finished records.
    """
    check_names(scan)
    kernel = fit_kernel(scan, partial(algorithms.predictor_poles, solver), options)
    dtype = np.dtype([("fit", kernel.dtype), ("origin", np.int64)], align=True)
    records = run(scan, replace(kernel, function=partial(_block, kernel, dtype, scan.axis.grid), dtype=dtype))
    first = scan.axis.bound(last=False)
    parts = [xr.Variable(scan.batch, records["origin"]), scan.axis.times, first]
    origin = on_arrays(_stamp_or_first, parts, [[], [scan.axis.dim], []], first.dtype)
    origin.attrs = first.attrs
    result = as_dataset(scan, records["fit"], _described("linear_prediction", options, solver=solver))
    return result.assign(t_start=origin, time_origin=origin)


def _stamp_or_first(index: Array, stamps: Array, first: Array) -> Array:
    stamps = np.broadcast_to(stamps, (*index.shape, stamps.shape[-1]))
    return np.where(index < 0, first, np.take_along_axis(stamps, index[..., None], axis=-1)[..., 0])


def _block(
    kernel: Kernel, dtype: np.dtype[Any], grid: Grid | None, values: Array, sigma: None, stamps: Array | None
) -> Array:
    records = np.empty(len(values), dtype)
    records["fit"], records["origin"] = kernel.function(values, sigma, stamps), -1
    for series in np.flatnonzero(records["fit"]["n_poles"]):
        own = grid if stamps is None else find_grid(times.as_stamps(stamps[series]))
        assert own is not None
        if origin := algorithms.pass_through_end(records["fit"][series], own.place(values[series]), own.step):
            records["origin"][series] = origin if own.source is None else own.source[origin]
    return records
