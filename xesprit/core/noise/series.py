"""What a single series shows of its noise: a variance that changes, isolated spikes, and rounding."""

import math
from collections.abc import Iterator

import numpy as np

from xesprit.core.compilation import compiled, kernel, packed, square
from xesprit.core.samples import Array, Samples

# Fourth differences take out a smooth signal, and with this factor keep the variance of white noise.
FOURTH_DIFFERENCE = 1 / 70
_BINS = 16
# Penalties on the curvature of the log variance, from a straight line to next to none.
_STIFFNESS = np.array([1e6, 300, 30, 3])[:, None, None]
_CURVATURE = np.diff(np.eye(_BINS), 2, axis=0).T @ np.diff(np.eye(_BINS), 2, axis=0)
# A spike's distance, in standard deviations.
# The scale of a few dozen steps is rough, and a false alarm must be rare in any length.
_FAR = 7
_BLOCK = 20
# A spike is compared with the median of so many samples on either side. With fewer before it, it may be a fast decay.
_NEIGHBOURS = 3
_WINDOW = 2 * _NEIGHBOURS + 1


def smooth_variance(squares: Array, freedom: Array, covariates: Array, price: float) -> tuple[Array, Array]:
    """The (S, N) variance, and the (S,) series in which it is uneven.

    Each of the (S, N) ``squares`` estimates it with its degrees of ``freedom``. Its logarithm is a penalised spline in
    one of the (S, V, N) ``covariates``, if that gains its ``price`` per parameter in twice the log-likelihood.
    """
    level = (squares * freedom).sum(axis=1) / np.maximum(freedom.sum(axis=1), 1e-300) + 1e-300
    position = covariates - covariates.min(axis=-1, keepdims=True)
    position *= (_BINS - 1) / np.maximum(position.max(axis=-1, keepdims=True), 1e-9)
    counts, sums = _binned(position, freedom, squares * freedom / level[:, None])
    means = np.where(counts > 0, np.maximum(sums / np.maximum(counts, 1e-300), 1e-30), 1)
    variance, uneven = np.repeat(level[:, None], squares.shape[1], axis=1), np.zeros(len(level), bool)
    # Where a variance of its own for every bin gains no more than chance would, no spline can.
    series = np.flatnonzero((-counts * np.log(means)).sum(axis=-1).max(axis=1) > 2 * price + _BINS)
    if series.size:
        splines, gains = _splines(means[series], counts[series], price)
        best = gains.reshape(len(series), -1).argmax(axis=1)
        covariate, stiffness = np.divmod(best, len(_STIFFNESS))
        uneven[series] = gains[range(len(series)), covariate, stiffness] > price
        spline, where = splines[range(len(series)), covariate, stiffness], position[series, covariate]
        left = np.minimum(where.astype(int), _BINS - 2)
        lower, upper = (np.take_along_axis(spline, left + side, axis=1) for side in (0, 1))
        variance[series] *= np.exp((lower + (upper - lower) * (where - left)) * uneven[series, None])
    return variance, uneven


def _binned(position: Array, *values: Array) -> Iterator[Array]:
    """(S, V, bins), the sums of each of the (S, N) ``values`` by their (S, V, N) ``position`` among the bins."""
    size, count, _ = position.shape
    bins = np.fmax(position.round(), 0).astype(int) + _BINS * np.arange(size * count).reshape(size, count, 1)
    for each in values:
        sums = np.bincount(bins.ravel(), each.repeat(count, axis=0).ravel(), size * count * _BINS)
        yield sums.reshape(size, count, _BINS)


def _splines(means: Array, counts: Array, price: float) -> tuple[Array, Array]:
    """The log variance at each stiffness, by Fisher scoring, and what it gains over a constant."""
    information = (counts / 2 + 1e-6)[..., None, None, :] * np.eye(_BINS)
    smoother = np.linalg.solve(information + _STIFFNESS * _CURVATURE, information)
    means, counts = means[..., None, :], counts[..., None, :]
    spline = (smoother @ np.log(means)[..., None])[..., 0]
    for _ in range(12):
        step = np.minimum(means * np.exp(-spline) - 1, 4) * (counts > 0)
        spline = (smoother @ (spline + step)[..., None])[..., 0]
    gain = (counts * (means - spline - means * np.exp(-spline))).sum(axis=-1)
    return spline, gain - price * (np.trace(smoother, axis1=-2, axis2=-1) - 1)


def find_spikes(data: Array, model: Array | None, present: Array, least_noise: Array) -> Array:
    """(B, C, N), the samples that stand far out from their neighbours, on the scale of the steps around them.

    They are sought in the data, or in what a ``model`` leaves of them. The ``least_noise`` broadcasts.
    """
    spikes = np.zeros(data.shape, bool)
    if data.shape[-1] >= 4 * _NEIGHBOURS:
        data = np.where(present, data, complex(np.nan, np.nan))
        values, least = data if model is None else data - model, np.full(data.shape, least_noise, float)
        _mark_spikes(packed(data, complex), packed(values, complex), least, model is not None, spikes)
    return spikes


@kernel
def _mark_spikes(data: Array, values: Array, least: Array, has_model: bool, spikes: Array) -> None:
    """Missing samples are NaN."""
    length = data.shape[2]
    blocks, width = -(-length // _BLOCK), min(_BLOCK, length)
    steps, typical, jumps = np.full(length, np.nan), np.zeros(blocks + 2), np.zeros(length, np.bool_)
    for b, c in np.ndindex(data.shape[:2]):
        own, seen = values[b, c], 0
        for n in range(1, length):
            steps[n] = math.sqrt(square(own[n] - own[n - 1]))
        for k in range(blocks):
            # Blocks that overlap a little, so that all are full.
            start = k * (length - width) // max(blocks - 1, 1)
            typical[k + 1] = _median(steps[start : start + width])
        for n in range(length):
            k = n * blocks // length
            least[b, c, n] = _FAR * max(max(typical[k], typical[k + 1]), max(typical[k + 2], least[b, c, n]))
            jumps[n] = steps[n] > least[b, c, n] / 2
        for n in range(length):
            seen += own[n] == own[n]
            if seen <= _NEIGHBOURS or not (jumps[n - 1] or jumps[n] or jumps[(n + 1) % length]):
                continue
            first = min(n - _NEIGHBOURS, length - _WINDOW)
            distance = square(own[n] - _centre(own[first : first + _WINDOW]))
            # At the end the neighbours lie on one side, so a slope alone sets a sample apart.
            spikes[b, c, n] = distance > (least[b, c, n] * (n - first - _NEIGHBOURS + 1)) ** 2
            if has_model:
                # Where a sample was left out, it may be the model that strays.
                offset = data[b, c, n] - _centre(data[b, c, first : first + _WINDOW])
                spikes[b, c, n] &= 4 * square(offset) > square(offset - own[n])


@compiled
def _centre(values: Array) -> complex:
    parts = np.empty((2, len(values)))
    for n, value in enumerate(values):
        parts[0, n], parts[1, n] = value.real, value.imag
    return complex(_median(parts[0]), _median(parts[1]))


@compiled
def _median(values: Array) -> float:
    """Of a few values, skipping NaN; infinite if there are none."""
    count, median = 0, np.inf
    for value in values:
        count += value == value
    for value in values:
        rank = 0
        for n in range(len(values)):
            rank += values[n] <= value
        if rank > count // 2 and value < median:
            median = value
    return median


def quantum(samples: Samples) -> Array:
    """(B,), the step of which all differences between samples are multiples, or 0 if there is none.

    Counts have one, and so has a table printed with few decimals. Chance, or a coarse exact signal such as a square
    wave, is ruled out by asking for five levels, some of them met more than once or next to each other.
    """
    parts = samples.values.view(float).reshape(len(samples), -1)
    gaps = np.diff(np.sort(parts, axis=1), axis=1)
    noise = 1e3 * np.finfo(float).eps
    distinct = gaps > noise
    step = np.where(distinct, gaps, np.inf).min(axis=1, initial=np.inf)
    multiples = gaps / step[:, None]
    regular = (abs(multiples - np.rint(multiples)) < 1e-3).all(axis=1)
    enough = (distinct.sum(axis=1) >= 4) & ((np.rint(multiples) == 1).sum(axis=1) >= 3)
    return np.where(regular & enough & (step > 1e3 * noise), step, 0)
