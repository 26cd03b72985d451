"""The covariance of a mean, from the scatter of independent runs.

It is a smooth variance times a first-order autoregression, plus as much of the runs' own covariance as predicts
each run best from the others. That works with two runs, and tends to the runs' own covariance with many.
"""

from dataclasses import replace

import numpy as np

from xesprit.core.noise.profile import smooth_variance
from xesprit.core.series.samples import Array, Correlation, Samples, energy

# The weight of the runs' own covariance beside the autoregression.
_SHARES = np.append(0, np.geomspace(0.1, 1e4, 16))[:, None]
# What a parameter of the covariance must gain in twice the log-likelihood.
_PRICE = 4.0


def mean_and_scatter(runs: Array) -> tuple[Array, Array]:
    """The mean of (B, C, R, N) runs, and their deviations from it; NaN where there is no sample."""
    present = np.isfinite(runs)
    mean = np.where(present, runs, 0).sum(axis=2, dtype=np.result_type(runs, float)) / present.sum(axis=2)
    return mean, np.where(present, runs - mean[:, :, None], np.nan)


def weighted_by_runs(samples: Samples) -> Samples:
    """The samples with the weights, correlation and level of noise that their runs show."""
    assert samples.runs is not None
    size, components, count, length = samples.runs.shape
    counts = np.isfinite(samples.runs).sum(axis=2)
    scatter = np.nan_to_num(samples.runs) / np.sqrt(np.maximum(counts - 1, 1))[:, :, None]
    freedom = samples.parts * np.maximum(counts - 1, 0).reshape(-1, length)
    times = np.broadcast_to(samples.positions, (len(freedom), 1, length))
    squares = energy(scatter.mT).reshape(-1, length)
    # Samples that are correlated in time say less about the variance's course.
    lagged = np.vecdot(scatter[..., 1:], scatter[..., :-1]).real.sum(axis=2).ravel()
    kept = (lagged / np.maximum(squares.sum(axis=1), 1e-300))[:, None] ** 2
    variance, _ = smooth_variance(
        squares, freedom * np.maximum((1 - kept) / (1 + kept), 2 / length), times, _PRICE
    )
    # Runs that all begin alike have no scatter there, which must not give those samples all the weight.
    variance = np.maximum(variance, 1e-6 * variance.max(axis=1, keepdims=True))
    deviation = np.maximum(np.sqrt(variance).reshape(counts.shape), samples.floor[:, None, None])
    scatter /= deviation[:, :, None]
    if not samples.is_real:
        scatter = np.concatenate([scatter.real, scatter.imag], axis=2)

    memory, level = np.zeros(counts.shape), np.ones((size, components, 1))
    directions = np.zeros((size, components, min(samples.parts * (count - 1), length), length))
    for each in np.ndindex(size, components):
        if (rows := _contrasts(scatter[each], samples.parts)).size:
            memory[each], level[each] = _fit_correlation(rows, counts[each] > 1, directions[each])
    sigma = np.where(counts > 0, level * deviation / np.sqrt(np.maximum(counts, 1)), np.inf)
    least = np.minimum(sigma.min(axis=(1, 2)), 1e100)
    # A variance from few runs may well be too small.
    allowance = np.sqrt(1 + 2 / np.maximum(counts.max(axis=(1, 2)) - 1, 1))
    return replace(
        samples,
        weights=least[:, None, None] / sigma,
        floor=least * allowance,
        stated=np.where(freedom.reshape(size, -1).any(axis=1), least, np.nan),
        loudest=(deviation * (counts > 0) / np.sqrt(np.maximum(counts, 1))).max(axis=(1, 2)),
        correlation=Correlation(memory, directions),
    )


def _contrasts(scatter: Array, parts: int) -> Array:
    """Independent combinations of deviations that sum to zero: one fewer than there are runs."""
    rows = []
    for part in np.split(scatter, parts):
        if len(part := part[part.any(axis=1)]) > 1:
            rows.append(part[1:] - part[0] / (np.sqrt(len(part)) + 1))
    return np.concatenate(rows) if rows else np.empty(0)


def _fit_correlation(rows: Array, present: Array, directions: Array) -> tuple[Array, float]:
    """The memory, and the factor on the noise's size; fills in the ``directions``."""
    count, length = len(rows), present.sum()
    follows = present & np.append(False, present[:-1])
    pairs = rows[:, follows], np.roll(rows, 1, axis=1)[:, follows]
    lagged = np.clip((pairs[0] * pairs[1]).sum() / max(np.sum(np.square(pairs)) / 2, 1e-300), 0, 0.995)
    # White noise beside a few smooth shapes is better described without any memory.
    memory = np.multiply.outer([0, lagged], follows)[:, None]
    rows = (rows - memory * np.roll(rows, 1, axis=1)) / np.sqrt(1 - memory**2)
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    unit = energy(values)[:, None, None] / length
    excess = _SHARES * values[:, None] ** 2 / unit
    # Each run's likelihood under the covariance of the others, from its leverage.
    kept = 1 / (1 + excess) @ left.mT**2 + np.maximum(1 - energy(left), 0)[:, None]
    distances = np.where(
        _SHARES > 0, (1 - kept) / kept * unit / np.maximum(_SHARES, 1e-9), energy(rows)[:, None]
    )
    variance = distances.sum(axis=-1) / length
    volume = np.log1p(excess).sum(axis=-1) + np.log(kept).mean(axis=-1) + np.log1p(-(memory**2)).sum(axis=-1)
    cost = count * (length * np.log(variance) + volume) + _PRICE * ((_SHARES.T > 0) + np.arange(2)[:, None])
    kind, share = best = np.unravel_index(np.nanargmin(cost), cost.shape)
    # Where the runs add to the autoregression, no direction has less variance than they show.
    ratios = np.maximum(1 + excess[best], values[kind] ** 2 / variance[best] * (share > 0))
    directions[: len(ratios)] = right[kind] * np.sqrt(1 - ratios**-0.5)[:, None]
    return memory[kind, 0], float(np.sqrt(variance[best]))
