"""The baselines on bare arrays.

Linear prediction and Prony's method take their poles from one recurrence. The two kinds of DMD, the matrix pencil
method of Hua and Sarkar, and root-MUSIC start, like ESPRIT, from the truncated SVD of a Hankel matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from xesprit.core import poles
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import logarithm
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, Subspace, signal_subspace
from xesprit.core.model import Model, Part
from xesprit.core.order.pilot import completed
from xesprit.core.samples import Array, Samples
from xesprit.options import Options
from xesprit.status import Status

Solver = Literal["least_squares", "yule_walker"]
GrowingModes = Literal["keep", "zero_exponent", "zero_coefficient"]

# Finding the roots costs the cube of this, and 64 keeps it to some tens of milliseconds.
_DEFAULT_LAGS = 64
# A correction below this share of the data is round-off, which a fast decay would only amplify backwards.
_NEGLIGIBLE = 1e-10
# A misfit below this share of the data is invisible in a plot.
_VISIBLE = 0.02


def predictor_poles(solver: Solver, samples: Samples, options: Options) -> Model:
    rows, status = [], np.zeros(len(samples), int)
    third = max(samples.values.shape[-1] // 3, 1)
    most = min(third, options.slots)
    for series, values in enumerate(completed(samples)):
        if not values.any():
            rows.append(np.empty(0, complex))
            continue
        order = options.n_poles or _exact_order(values, most, samples.floor[series])
        if order is None:
            order, status[series] = most, (third > most) * Status.MAX_POLES_REACHED
        predictor, condition = (_least_squares if solver == "least_squares" else _yule_walker)(values, order)
        rows.append(_exponents(np.roots(np.append(1, -predictor)), samples, condition))
    return _as_model(samples, rows, status)


def _past_and_present(values: Array, order: int) -> tuple[Array, Array]:
    """A row ``f_(i-1), ..., f_(i-p)`` for each ``f_i`` of every component."""
    windows = sliding_window_view(values, order + 1, axis=-1).reshape(-1, order + 1)
    return windows[:, -2::-1], windows[:, -1]


def _least_squares(values: Array, order: int) -> tuple[Array, float]:
    """The predictor of least squared error, and by how much it amplifies round-off."""
    predictor, _, rank, singular = np.linalg.lstsq(*_past_and_present(values, order))
    return predictor, _condition(singular, int(rank))


def _yule_walker(values: Array, order: int) -> tuple[Array, float]:
    """The solution of ``sum_k a_k R(j - k) = R(j)``, with ``R(j) = sum_n f_n conj(f_(n-j))``."""
    length = values.shape[-1]
    lagged = np.array([np.vecdot(values[:, : length - j], values[:, j:]).sum() for j in range(order + 1)])
    return np.linalg.solve(scipy.linalg.toeplitz(lagged[:-1]), lagged[1:]), 1.0


def _exact_order(values: Array, most: int, floor: float) -> int | None:
    """The order at which the error of one step collapses to round-off, if there is one up to ``most``."""
    past, present = _past_and_present(values, most)
    # One QR decomposition gives the error of every order from 0 on.
    triangle = np.asarray(np.linalg.qr(np.column_stack([past, present]), mode="r"))
    errors = np.sqrt(np.cumsum(abs(triangle[::-1, -1]) ** 2)[::-1] / len(present))
    # The predictor's weights amplify the samples' round-off. Smooth data get there too, but by degrees.
    exact = np.flatnonzero((errors[1:] < 100 * floor) & (errors[:-1] > 1e3 * errors[1:]))
    return int(exact[0]) + 1 if exact.size else None


@np.errstate(all="ignore")
def pass_through_end(record: Any, values: Array, step: float) -> int:
    """Correct one record in place, and return the sample that its coefficients now refer to."""
    order = record["n_poles"]
    exponents = step * (1j * record["angular_frequency"][:order] - record["decay_rate"][:order])
    # As logarithms, since a term's factor may overflow where its value does not.
    fitted = np.log(record["amplitude"][:, :order]) + 1j * record["phase"][:, :order]
    present = np.isfinite(values)
    last = int(np.flatnonzero(present.any(axis=0))[-1])
    size = float(abs(values[present]).max())

    tail = np.arange(last - order + 1, last + 1)
    misfit = values[:, tail] - _sum(fitted, exponents, tail)
    # A missing sample counts as the value of the least-squares fit.
    change = _interpolate(exponents, np.where(np.isfinite(misfit), misfit, 0))
    if not np.iscomplexobj(values):
        change = _conjugate_symmetric(change, exponents.imag)
    change[(abs(change) < _NEGLIGIBLE * size) & (exponents.real < 0)] = 0

    for origin in (0, last):
        correction = np.exp(np.log(change) + exponents * (origin - last))
        coefficients = np.exp(fitted + exponents * origin) + correction
        if not (abs(coefficients) > 1e300).any():
            break
    error = np.exp(np.log(record["amplitude_error"][:, :order]) + exponents.real * origin)
    record["amplitude_error"][:, :order] = np.hypot(error, abs(correction))
    record["amplitude"][:, :order], record["phase"][:, :order] = abs(coefficients), np.angle(coefficients)
    if exponents[0] == 0:
        record["f_inf"][:] = coefficients[:, 0] if np.iscomplexobj(values) else coefficients[:, 0].real
        record["f_inf_error"][:] = record["amplitude_error"][:, 0]

    model = _sum(np.log(coefficients), exponents, np.arange(values.shape[-1]) - origin)
    squares = np.nan_to_num(abs((values - model) / size) ** 2, nan=np.inf, posinf=np.inf)
    residual = size * np.sqrt(np.where(present, squares, 0).sum(axis=1) / present.sum(axis=1))
    if (residual > np.maximum(2 * record["residual"], _VISIBLE * size)).any():
        record["status"] |= Status.POOR_FIT
    record["residual"][:] = np.where(np.isnan(record["residual"]), np.nan, residual)
    return origin


def _sum(logarithms: Array, exponents: Array, steps: Array) -> Array:
    terms = zip(logarithms.T, exponents, strict=True)
    return np.asarray(sum(np.exp(logarithm[:, None] + exponent * steps) for logarithm, exponent in terms))


def _interpolate(exponents: Array, tail: Array) -> Array:
    """(C, P): the terms' values at the last sample, if their sum is to equal the (C, P) ``tail``."""
    # Each term is 1 where it is largest.
    peaks = np.where(exponents.real > 0, 0, 1 - len(exponents))
    terms = np.exp(exponents * (np.arange(1 - len(exponents), 1)[:, None] - peaks))
    return np.asarray(np.linalg.lstsq(terms, tail.T)[0].T * np.exp(-exponents * peaks))


def ho_dmd(
    options: Options, delays: int | None, stride: int, growing: GrowingModes, samples: Samples, room: Options
) -> Model | list[Part]:
    length, rank = samples.span // stride + 1, options.n_poles or 1
    fewest = -(-rank // samples.values.shape[1])
    delays = delays or max(min(max(length // 10, 2 * fewest, 5), length // 2, length - rank), fewest)
    if length < delays + rank:
        # The axis is long enough, but these series end early: they get NaN and a flag.
        raise np.linalg.LinAlgError(f"{length} samples are too few for delays={delays}.")
    model = _decompose(samples, options, delays, stride, growing)
    if model.terms.exponents.shape[1] > room.slots:
        # A real series among complex ones has no room to split its alternating modes, so it stays complex.
        samples = replace(samples, values=samples.values.astype(complex))
        return [Part(np.arange(len(samples)), samples, _decompose(samples, options, delays, stride, growing))]
    return model


def hankel_dmd(growing: GrowingModes, samples: Samples, options: Options) -> Model:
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
    for series, rank in enumerate(svd.rank):
        factors, modes = _exact_modes(svd, images, series)
        amplitudes = np.linalg.lstsq(modes, thinned[series, :, :delays].ravel())[0]
        coefficients = (modes * amplitudes)[::delays].astype(complex)
        exponents = _exponents(factors, samples, _condition(svd.values[series], rank), stride)
        if samples.is_real:
            coefficients = _conjugate_symmetric(coefficients, factors.imag)
            if stride > 1:
                exponents, coefficients = _split_alternating(exponents, coefficients, factors)
        grows = exponents.real > 0
        if growing != "keep" and grows.any():
            status[series] |= Status.GROWING_DROPPED
            kept = ~grows | (growing == "zero_exponent")
            exponents, coefficients = np.where(grows, 0, exponents)[kept], coefficients[:, kept]
        rows.append(exponents)
        weights.append(coefficients)
    return _as_model(samples, rows, status, weights)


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


def matrix_pencil(samples: Samples, options: Options) -> Model:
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
        rows.append(_exponents(np.linalg.eigvals(reduced), samples, _condition(svd.values[series], kept)))
    return _as_model(samples, rows, status)


def music(lags: int | None, samples: Samples, options: Options) -> Model:
    values, rank = completed(samples), options.n_poles or 1
    lags = lags or max(min(max(_DEFAULT_LAGS, 2 * rank), values.shape[-1] // 2 + 1), rank + 1)
    # The Hankel matrix's left singular vectors are the correlation matrix's eigenvectors.
    svd, status = _truncated_svd(Hankel(values, lags), values, samples, options)
    rows = []
    for series, kept in enumerate(np.minimum(svd.rank, lags - 1)):
        factors = _on_the_circle(np.roots(_null_spectrum(svd.left[series, :kept])), kept, samples.is_real)
        exponents = _exponents(factors, samples, _condition(svd.values[series], svd.rank[series]))
        rows.append(1j * exponents.imag)
    return _as_model(samples, rows, status)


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


def _conjugate_symmetric(coefficients: Array, side: Array) -> Array:
    """Real data's coefficients as exact conjugates. A pole with a negative ``side`` follows its partner."""
    partner = np.arange(len(side))
    second = np.flatnonzero(side < 0)
    partner[second], partner[second - 1] = second - 1, second
    return np.asarray((coefficients + coefficients[:, partner].conj()) / 2)


def _condition(singular_values: Array, rank: int) -> float:
    """Round-off grows as the largest singular value over the least that is kept."""
    return float(singular_values[0] / singular_values[rank - 1]) if rank else 1.0


def _exponents(factors: Array, samples: Samples, condition: float, stride: int = 1) -> Array:
    """Exponents per step, in the order of the ``factors`` by which the terms change in a stride."""
    tolerance = filters.round_off(samples, condition)[:1].repeat(len(factors))
    # One pole a row, so that none is moved.
    rows = np.array([logarithm(complex(factor)) for factor in factors], complex)[:, None]
    exponents = filters.clear_round_off(rows, tolerance)[:, 0]
    return np.asarray(exponents / stride)


def _as_model(
    samples: Samples, rows: Sequence[Array], status: Array, weights: Sequence[Array] | None = None
) -> Model:
    """A model from each series' exponents and, if it has its own, their (C, P) coefficients."""
    exponents = poles.no_poles(len(rows), max(map(len, rows)))
    for series, row in enumerate(rows):
        exponents[series, : len(row)] = row
    exponents = poles.arranged(exponents)
    if weights is None:
        return Model.of(samples, exponents, status)
    coefficients = np.zeros((len(rows), len(weights[0]), exponents.shape[1]), complex)
    for series, (row, own) in enumerate(zip(rows, weights, strict=True)):
        # Terms with one exponent, as those that were set to zero, add up in its first place.
        same = row[:, None] == exponents[series]
        coefficients[series] = own @ (same & (same.cumsum(axis=1) == 1))
    return Model.of(samples, exponents, status, coefficients)
