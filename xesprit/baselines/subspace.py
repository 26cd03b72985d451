"""The methods that, like ESPRIT, start from the truncated SVD of a Hankel matrix.

They are higher-order DMD, Hankel-DMD, the matrix pencil method of Hua and Sarkar, and root-MUSIC.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xesprit.baselines import common
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, Subspace, signal_subspace
from xesprit.core.estimator import completed
from xesprit.core.model import Model
from xesprit.core.samples import Array, Samples
from xesprit.errors import InputError
from xesprit.labelled.fitting import check_memory, fit_scan
from xesprit.labelled.scan import Scan, Shared, as_scan
from xesprit.options import MOST_POLES, MOST_SAMPLES, Options, check_choice, check_count
from xesprit.status import Status

GrowingModes = Literal["keep", "zero_exponent", "zero_coefficient"]

# Finding the roots costs the cube of this, and 64 keeps it to some tens of milliseconds.
_DEFAULT_LAGS = 64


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
    options = common.textbook_options(n_poles=n_poles, tol=tol, max_poles=max_poles)
    check_choice("growing", growing, get_args(GrowingModes))
    stride = check_count("stride", stride, MOST_SAMPLES)
    delays = None if delays is None else check_count("delays", delays, MOST_SAMPLES)
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    rank = options.n_poles or 1
    fewest = -(-rank // scan.components)
    if delays is not None and delays < fewest:
        raise InputError(
            f"delays={delays} has room for {delays * scan.components} poles, not n_poles={rank}: "
            f"pass delays={fewest} or more."
        )
    asked = f"A rank of {rank} with delays={delays or fewest} and stride={stride}"
    _check_samples(scan, ((delays or fewest) + rank - 1) * stride + 1, asked)
    _check_subspace_memory(scan, options)
    attrs = common.described("ho_dmd", options, delays=delays, stride=stride, growing=growing)
    method = partial(_higher_order, options, delays, stride, growing)
    if stride > 1 and da.dtype.kind != "c":
        # The result has room for the modes that `_split_alternating` doubles.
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
    >>> fit = baselines.hankel_dmd(datasets.discrete_signal(), tol=1e-6, growing="zero_exponent")
    >>> int(fit.n_poles), round(float(fit.f_inf.real), 6)
    (5, 0.2)
    """
    options = common.textbook_options(n_poles=n_poles, tol=tol, max_poles=max_poles, window=window)
    check_choice("growing", growing, get_args(GrowingModes))
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    _check_subspace_memory(scan, options)
    attrs = common.described("hankel_dmd", options, window=float(window), growing=growing)
    return fit_scan(scan, partial(_on_hankel_matrix, growing), options, attrs)


def _higher_order(
    options: Options, delays: int | None, stride: int, growing: GrowingModes, samples: Samples, _: Options
) -> Model:
    length, rank = samples.span // stride + 1, options.n_poles or 1
    fewest = -(-rank // samples.values.shape[1])
    delays = delays or max(min(max(length // 10, 2 * fewest, 5), length // 2, length - rank), fewest)
    if length < delays + rank:
        # The axis is long enough, but these series end early: they get NaN and a flag.
        raise InputError(f"{length} samples are too few for delays={delays}.")
    return _decompose(samples, options, delays, stride, growing)


def _on_hankel_matrix(growing: GrowingModes, samples: Samples, options: Options) -> Model:
    _, components, length = samples.values.shape
    rank = options.n_poles or 1
    delays = hankel_rows(length, components, options.window, rank) - 1
    return _decompose(samples, options, min(delays, length - rank), 1, growing)


def _decompose(samples: Samples, options: Options, delays: int, stride: int, growing: GrowingModes) -> Model:
    values = completed(samples)
    thinned = values[..., ::stride]
    # Each row of these two matrices is a snapshot, so they are the transposes of X and X'.
    before, after = (
        Hankel(part, thinned.shape[-1] - delays) for part in (thinned[..., :-1], thinned[..., 1:])
    )
    svd, status = _truncated_svd(before, values, samples, options)
    images = np.stack([after.transpose_times(left) for left in svd.left.swapaxes(0, 1)], axis=-1)
    rows, weights = [], []
    for series in range(len(samples)):
        factors, modes = _exact_modes(svd, images, series)
        amplitudes = np.linalg.lstsq(modes, thinned[series, :, :delays].ravel())[0]
        coefficients = (modes * amplitudes)[::delays].astype(complex)
        exponents = _exponents(factors, samples, svd, series, stride)
        if samples.is_real:
            coefficients = common.conjugate_symmetric(coefficients, factors.imag)
            if stride > 1:
                exponents, coefficients = _split_alternating(exponents, coefficients, factors)
        grows = exponents.real > 0
        if growing != "keep" and grows.any():
            status[series] |= Status.GROWING_DROPPED
            kept = ~grows | (growing == "zero_exponent")
            exponents, coefficients = np.where(grows, 0, exponents)[kept], coefficients[:, kept]
        rows.append(exponents)
        weights.append(coefficients)
    return common.as_model(samples, rows, status, weights)


def _exact_modes(svd: Subspace, images: Array, series: int) -> tuple[Array, Array]:
    """Eigenvalues of ``U^H X' V / Sigma`` and the modes ``X' V W / Sigma``, from the ``images`` ``X' V``."""
    assert svd.right is not None
    rank = svd.rank[series]
    scaled = images[series, :, :rank] / svd.values[series, :rank]
    factors, vectors = np.linalg.eig(svd.right[series, :rank].conj() @ scaled)
    return factors, scaled @ vectors


def _split_alternating(exponents: Array, coefficients: Array, factors: Array) -> tuple[Array, Array]:
    """A real mode that changes sign with each stride is a cosine in between, and so a pair of poles."""
    alternates = (factors.imag == 0) & (exponents.imag != 0)
    coefficients = coefficients / (1 + alternates)
    return (
        np.concatenate([exponents, exponents[alternates].conj()]),
        np.concatenate([coefficients, coefficients[:, alternates]], axis=1),
    )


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
    options = common.textbook_options(n_poles=n_poles, tol=tol, max_poles=max_poles, window=window)
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    _check_subspace_memory(scan, options)
    return fit_scan(scan, _pencil, options, common.described("matrix_pencil", options, window=float(window)))


def _pencil(samples: Samples, options: Options) -> Model:
    values = completed(samples)
    _, components, length = values.shape
    rank = options.n_poles or 1
    lags = min(max(round(options.window * length), rank), length - -(-rank // components))
    before, after = Hankel(values[..., :-1], lags), Hankel(values[..., 1:], lags)
    svd, status = _truncated_svd(before, values, samples, options)
    assert svd.right is not None
    images = np.stack([after.times(right) for right in svd.right.swapaxes(0, 1)], axis=-1)
    rows = []
    for series, kept in enumerate(svd.rank):
        reduced = svd.left[series, :kept].conj() @ images[series, :, :kept] / svd.values[series, :kept]
        rows.append(_exponents(np.linalg.eigvals(reduced), samples, svd, series))
    return common.as_model(samples, rows, status)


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
    options = common.textbook_options(n_poles=n_poles, tol=tol, max_poles=max_poles)
    scan = as_scan(da, dim, coord, shared, needs_even=True)
    if lags is not None:
        lags, rank = check_count("lags", lags, MOST_SAMPLES), options.n_poles or 1
        if lags <= rank:
            raise InputError(f"lags={lags} leaves no noise subspace: pass lags={rank + 1} or more.")
        _check_samples(scan, lags - 1 + -(-rank // scan.components), f"A rank of {rank} with {lags=}")
        check_memory(scan, 2 * (2 * lags) ** 2, "The polynomial's companion matrix", "Pass fewer lags")
    _check_subspace_memory(scan, options)
    return fit_scan(scan, partial(_root_music, lags), options, common.described("music", options, lags=lags))


def _root_music(lags: int | None, samples: Samples, options: Options) -> Model:
    values, rank = completed(samples), options.n_poles or 1
    lags = lags or max(min(max(_DEFAULT_LAGS, 2 * rank), values.shape[-1] // 2 + 1), rank + 1)
    # The Hankel matrix's left singular vectors are the correlation matrix's eigenvectors.
    svd, status = _truncated_svd(Hankel(values, lags), values, samples, options)
    rows = []
    for series, kept in enumerate(np.minimum(svd.rank, lags - 1)):
        factors = _on_the_circle(np.roots(_null_spectrum(svd.left[series, :kept])), kept, samples.is_real)
        exponents = _exponents(factors, samples, svd, series)
        rows.append(1j * exponents.imag)
    return common.as_model(samples, rows, status)


def _null_spectrum(signal: Array) -> Array:
    """The polynomial ``a(1/z)^T (1 - U U^H) a(z)``, with ``a(z) = (1, z, z^2, ...)``, from ``U^T``."""
    lags = signal.shape[1]
    polynomial = np.zeros(2 * lags - 1, signal.dtype)
    polynomial[lags - 1] = lags
    for vector in signal:
        polynomial -= np.correlate(vector, vector, "full")
    return polynomial


def _on_the_circle(roots: Array, count: int, is_real: bool) -> Array:
    """The ``count`` roots nearest the unit circle, moved onto it. Real data's come in whole pairs."""
    chosen: list[complex] = []
    for factor in _directions(roots[roots != 0]):
        if len(chosen) == count:
            break
        if not is_real or factor.imag == 0:
            chosen.append(factor)
        elif factor.imag > 0 and len(chosen) + 2 <= count:
            chosen += [factor, factor.conjugate()]
    return np.array(chosen, complex)


def _directions(roots: Array) -> Iterator[complex]:
    """One point of the circle for each root and its mirror image ``1 / conj(z)``, the nearest first.

    On exact data the two coincide and round-off splits them in any direction, but leaves their mean exact.
    """
    roots = roots[np.argsort(abs(np.log(abs(roots))))]
    while len(roots) > 1:
        mirror = 1 + int(np.argmin(abs(roots[1:] - 1 / roots[0].conj())))
        total = complex(roots[0] + roots[mirror])
        yield total / abs(total)
        roots = np.delete(roots, [0, mirror])


def _check_samples(scan: Scan, needed: int, asked: str) -> None:
    if scan.grid_length < needed:
        raise InputError(
            f"{asked} takes at least {needed:,} samples, but {scan.axis.name!r} has {scan.grid_length:,}: "
            "give more samples, or ask for less."
        )


def _check_subspace_memory(scan: Scan, options: Options) -> None:
    """A tolerance below the noise keeps as many singular vectors as there is room for."""
    vectors = options.slots if options.tol else options.n_poles or 1
    entries = 4 * vectors * scan.grid_length * scan.components
    check_memory(scan, entries, "The signal subspace", "Lower n_poles or max_poles")


def _truncated_svd(
    hankel: Hankel, values: Array, samples: Samples, options: Options
) -> tuple[Subspace, Array]:
    """The leading singular triplets of ``hankel``, and status flags.

    Without ``n_poles`` or ``tol``, the rank is the one that plain ESPRIT finds in all the ``values``: a
    method's own matrix may be too narrow to tell signal from noise.
    """
    wanted = np.full(len(values), options.n_poles or options.slots + 1)
    if options.n_poles is None and options.tol is None:
        whole = Hankel(values, hankel_rows(values.shape[-1], values.shape[1], Options.window))
        wanted = signal_subspace(whole, RankRule.from_options(whole, options, samples.floor)).rank
    # One more than fits shows whether the limit cut anything off.
    most = min(int(np.clip(wanted.max(), 1, options.slots + 1)), hankel.rows, hankel.columns)
    rule = RankRule(hankel, most, None if options.tol else most, options.tol)
    subspace = signal_subspace(hankel, rule, right=True)
    # As in a pseudoinverse, a singular value that is only round-off is not divided by.
    invertible = (subspace.values > 4 * samples.precision * subspace.values[:, :1]).sum(axis=1)
    rank = np.minimum.reduce([subspace.rank, wanted, invertible])
    status = (rank > options.slots) * Status.MAX_POLES_REACHED.value
    status |= ~subspace.converged * Status.NOT_CONVERGED.value
    return replace(subspace, rank=np.minimum(rank, options.slots)), status


def _exponents(factors: Array, samples: Samples, svd: Subspace, series: int, stride: int = 1) -> Array:
    """One series' exponents. Their round-off grows as its largest singular value over the least that is kept."""
    rank = svd.rank[series]
    condition = float(svd.values[series, 0] / svd.values[series, rank - 1]) if rank else 1.0
    return common.exponents_of(factors, samples, condition, stride)
