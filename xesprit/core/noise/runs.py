"""The covariance of a mean, from the scatter of independent runs.

It is a smooth variance times an autoregression, plus as much of the runs' own covariance as predicts
each run best from the others. That works with two runs, and tends to the runs' own covariance with many.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.special

from xesprit.core import poles
from xesprit.core.least_squares import vandermonde
from xesprit.core.noise.series import FOURTH_DIFFERENCE, smooth_variance
from xesprit.core.samples import EPS, Array, Correlation, Samples, energy, lattice_step
from xesprit.core.svd import thin_svd

# The weight of the runs' own covariance beside the autoregression.
_SHARES = np.append(0, np.geomspace(0.1, 1e4, 16))[:, None]
# What a parameter of the covariance must gain in twice the log-likelihood.
_PRICE = 4.0
# Up to so many runs, or samples, the covariance takes its directions from every run.
_WORK = 200
# The strongest partial correlation at each lag. The second lets noise oscillate, as in a correlation function.
# Were it stronger, a weak line at the same frequency would pass for noise.
_STRONGEST = (0.995, 0.7)
# Without their covariance, no sample counts as more precise than the typical one by more than this factor.
_NARROW = 2
_FOLDS = 4
# Runs that differ by this share of the signal's range are unlike curves, if their rough part is below this one of that.
_UNLIKE, _FAINT = 0.1, 0.1
# The share of good models that are taken to stray. Each loses the covariance, and may be twenty times further off.
_FALSE_ALARMS = 1e-5
# The largest bias that the runs' own covariance may give a fit, in errors of their mean.
_BIAS = 0.3
_ORDERS = np.arange(len(_STRONGEST) + 1)


def mean_and_scatter(runs: Array) -> tuple[Array, Array]:
    """The mean of (B, C, R, N) runs, and their deviations from it; NaN where there is no sample."""
    present = np.isfinite(runs)
    counts = present.sum(axis=2)
    mean = np.where(present, runs, 0).sum(axis=2, dtype=np.result_type(runs, float)) / counts
    deviations = np.where(present, runs - mean[:, :, None], np.nan)
    # A run that is left alone still has its own offset and gain, which would put a step into the mean.
    if (counts == 1).any():
        mean -= (counts == 1) * (present * _carried_on(np.nan_to_num(deviations), mean, counts)).sum(axis=2)
    return mean, deviations


def _carried_on(scatter: Array, mean: Array, counts: Array) -> Array:
    """(B, C, R, N): what each run's offset and gain, from the times that it shares with others, give at all times."""
    shared, curve = counts > 1, np.nan_to_num(mean)
    share = shared / np.maximum(shared.sum(axis=-1, keepdims=True), 1)
    curve = (curve - (curve * share).sum(axis=-1, keepdims=True)) * (counts > 0)
    # A curve that moves only later shows no gain.
    norm = energy(curve * shared) + (abs(curve * ~shared) ** 2).max(axis=-1) + 1e-300
    gains = scatter @ (curve.conj() * shared / norm[..., None])[..., None]
    return np.asarray(scatter @ share[..., None] + gains * curve[:, :, None])


def weighted_by_runs(samples: Samples) -> Samples:
    """The samples with the weights, correlation and level of noise that their (B, C, R, N) runs show.

    Divide a run's deviation by the smooth profile, and take off what the previous samples predict. What is left has the
    covariance ``variance (1 + share S)``, where ``S`` is the runs' own, scaled to a mean diagonal of 1.
    """
    assert samples.runs is not None
    size, components, count, length = samples.runs.shape
    scatter, counts = _scatter(samples.runs)
    deviations = _profiles(samples, scatter, counts)
    if (counts == 1).any():
        # A lone run has no scatter. Its level came from the mean of all, and keeps the error of that.
        of_mean = _carried_on(scatter / np.sqrt(np.maximum(counts, 1))[:, :, None], samples.values, counts)
        scatter = np.where((counts == 1)[:, :, None], of_mean, scatter)
    if not samples.is_real:
        scatter = np.concatenate([scatter.real, scatter.imag], axis=2)

    memory, deviation = np.zeros((size, components, len(_STRONGEST), length)), deviations[..., 1, :].copy()
    contrasts = samples.parts * (count - 1)
    directions = np.zeros((size, components, min(_teachers(contrasts, length), length), length))
    innovations, shares = np.zeros((size, components, contrasts, length)), np.zeros((size, components))
    for each in np.ndindex(size, components):
        if (rows := _contrasts(scatter[each], samples.parts)).size:
            memory[each], deviation[each], rows, shares[each] = _covariance(
                rows, deviations[each], counts[each] > 1
            )
            found = _directions(rows, float(shares[each]))
            directions[each][: len(found)], innovations[each][: len(rows)] = found, rows
    correlation = Correlation(memory, directions, innovations, shares, directions[:, :, :0])
    return _with_deviation(samples, deviation, deviations[..., 1, :], counts, correlation)


def are_smooth(samples: Samples) -> Array:
    """(B,), whether the runs are curves without noise of their own, as those of single disorder realisations are.

    Their covariance then fixes the mean's rough part to more digits than any model has, and a single run fits it best.
    """
    assert samples.correlation is not None
    assert samples.runs is not None
    scatter, _ = _scatter(samples.runs)
    # Runs that differ only by an offset or a gain are still one curve.
    shapes = np.linalg.qr(np.stack([samples.present, samples.values], axis=-1)).Q
    scatter = scatter - scatter @ shapes.conj() @ shapes.mT
    variance, rough = energy(scatter.mT), energy(np.diff(scatter, 4)).sum(axis=(1, 2)) * FOURTH_DIFFERENCE
    extent = (abs(samples.values - samples.values[..., :1]) * samples.present).max(axis=(1, 2))
    are_unlike = variance.max(axis=(1, 2)) > (_UNLIKE * extent) ** 2
    are_unlike |= (samples.correlation.shares == _SHARES.max()).any(axis=1)
    return np.asarray(are_unlike & (rough < _FAINT**2 * variance.sum(axis=(1, 2))))


def strays(samples: Samples, model: Array) -> Array:
    """(B,), whether the (B, C, N) ``model`` is further from the mean, in plain sight, than the runs' scatter explains.

    Smooth noise has few degrees of freedom, by Satterthwaite's count, and so may put a whole mean far off by chance.
    """
    assert samples.runs is not None
    scatter, counts = _scatter(samples.runs)
    errors = (scatter / np.sqrt(np.maximum(counts, 1))[:, :, None]).swapaxes(1, 2)
    errors = errors.reshape(*errors.shape[:2], -1)
    some = errors[:, :: -(-errors.shape[1] // _WORK)]
    overlaps = energy((some @ some.conj().mT).real).sum(axis=1)
    freedom = np.fmax(energy(some).sum(axis=1) ** 2 / overlaps, 1)
    misses = energy((samples.values - model) * (counts > 1)).sum(axis=1)
    chance = scipy.special.chdtri(freedom, _FALSE_ALARMS) / freedom
    # The scatter is itself only an estimate.
    allowance = 1 + 1 / np.sqrt(freedom * max(errors.shape[1] - 1, 1))
    return np.asarray(misses > chance * allowance * energy(errors).sum(axis=1))


def uncorrelated(samples: Samples) -> Samples:
    """With weights of a narrow range in place of the runs' covariance, for a mean that no sum follows under that."""
    assert samples.runs is not None
    scatter, counts = _scatter(samples.runs)
    deviation = _profiles(replace(samples, floor=np.full(len(samples), 64 * EPS)), scatter, counts)[:, :, 1]
    deviation = np.maximum(deviation, np.median(deviation, axis=-1, keepdims=True) / _NARROW)
    rows = np.concatenate([scatter.real, scatter.imag][: samples.parts], axis=2) / deviation[:, :, None]
    none = rows[:, :, :0]
    correlation = Correlation(none, none, rows, np.zeros(rows.shape[:2]), none)
    return _with_deviation(samples, deviation, deviation, counts, correlation)


def calibrated(samples: Samples, exponents: Array) -> Samples:
    """With the noise raised to what held-out runs show along each of the model's parameters.

    An estimated covariance always fits its own runs too well, and least squares leans on just those directions. So
    each run is fitted under the covariance of the other folds, which is cross-validation.
    """
    assert samples.correlation is not None
    _, directions, innovations, shares, none = samples.correlation
    count = min(innovations.shape[2], 2 * samples.parts * poles.extent(exponents))
    surplus = np.zeros((*innovations.shape[:2], count, innovations.shape[3]))
    plain = replace(samples, correlation=samples.correlation._replace(directions=none))
    for series, present in poles.groups(exponents, 1):
        terms = vandermonde.terms_at(present, samples.positions, samples.span, real=samples.is_real)
        tangents = np.hstack([terms, terms * samples.positions])
        tangents = np.hstack([tangents.real, tangents.imag][: samples.parts])
        bases = np.linalg.qr(plain.take(series).weigh(tangents[:, None]).mT).Q.mT
        for row, component in np.ndindex(bases.shape[:2]):
            each = series[row], component
            basis, triangle = np.linalg.qr(_whitened(bases[row, component], directions[each]).T)
            fitted = (
                _held_out_fits(bases[row, component], innovations[each], float(shares[each])) @ triangle.T
            )
            _, sizes, along = thin_svd(fitted)
            found = (np.sqrt(1 - 1 / np.maximum(sizes, 1))[:, None] * along @ basis.T)[:count]
            surplus[each][: len(found)] = found
    return replace(samples, correlation=samples.correlation._replace(surplus=surplus))


def _held_out_fits(basis: Array, innovations: Array, share: float) -> Array:
    """(R, K), the coefficients of a (K, N) ``basis`` for each run, under the covariance of the other folds."""
    rows = innovations[innovations.any(axis=1)]
    if not share:
        return np.asarray(rows @ basis.T)
    folds, fitted = np.arange(len(rows)) % _FOLDS, np.zeros((len(rows), len(basis)))
    for fold in np.unique(folds):
        others = rows[folds != fold]
        directions = _directions(others * np.sqrt(len(rows) / max(len(others), 1)), share)
        whitened = _whitened(basis, directions).T, _whitened(rows[folds == fold], directions).T
        fitted[folds == fold] = np.linalg.lstsq(*whitened)[0].T
    return fitted


def _whitened(rows: Array, directions: Array) -> Array:
    return np.asarray(rows - rows @ directions.T @ directions)


def _directions(innovations: Array, share: float) -> Array:
    """The `Correlation.directions` of ``1 + share S``, from (R, N) rows in units of the white noise, teachers first."""
    teachers = innovations[: _teachers(*innovations.shape)]
    _, values, right = thin_svd(teachers)
    excess = share * values**2 / (energy(values) / innovations.any(axis=0).sum())
    # Where the runs add to the autoregression, no direction has less variance than they show.
    ratios = np.maximum(1 + excess, energy(right @ innovations.T) * (share > 0))
    return np.asarray(right * np.sqrt(1 - ratios**-0.5)[:, None])


def _scatter(runs: Array) -> tuple[Array, Array]:
    """Deviations whose squares add up to the variance of one run, and the (B, C, N) number of runs."""
    counts = np.isfinite(runs).sum(axis=2)
    return np.nan_to_num(runs) / np.sqrt(np.maximum(counts - 1, 1))[:, :, None], counts


def _with_deviation(
    samples: Samples, white: Array, whole: Array, counts: Array, correlation: Correlation
) -> Samples:
    """From the (B, C, N) deviation of one run: its ``white`` part, which sets the weights, and the ``whole``."""
    sigma = np.where(counts > 0, white / np.sqrt(np.maximum(counts, 1)), np.inf)
    least = np.minimum(sigma.min(axis=(1, 2)), 1e100)
    # A variance from few runs may well be too small.
    allowance = np.sqrt(1 + 2 / np.maximum(counts.max(axis=(1, 2)) - 1, 1))
    return replace(
        samples,
        weights=least[:, None, None] / sigma,
        floor=least * allowance,
        stated=np.where((counts > 1).any(axis=(1, 2)), least, np.nan),
        loudest=(whole * (counts > 0) / np.sqrt(np.maximum(counts, 1))).max(axis=(1, 2)),
        correlation=correlation,
    )


def _profiles(samples: Samples, scatter: Array, counts: Array) -> Array:
    """(B, C, 2, N), one run's smoothed deviation: in its steps from sample to sample, and in all."""
    length = counts.shape[-1]
    freedom = samples.parts * np.maximum(counts - 1, 0)
    steps = np.diff(scatter, axis=-1, prepend=0)
    squares = np.stack([energy(steps.mT) / 2, energy(scatter.mT)], axis=2)
    # Samples that are correlated in time say less about the variance's course.
    of_steps, of_all = squares.sum(axis=-1, keepdims=True).transpose(2, 0, 1, 3)
    kept = (1 - of_steps / np.maximum(of_all, 1e-300)) ** 2
    paired = freedom * (counts == np.roll(counts, 1, axis=-1)) * (np.arange(length) > 0)
    freedom = np.stack([paired / 1.5, freedom * np.maximum((1 - kept) / (1 + kept), 2 / length)], axis=2)
    times = np.broadcast_to(samples.positions, (freedom.size // length, 1, length))
    # Runs that all begin alike have no scatter there, which must not give those samples all the weight.
    freedom *= squares > samples.floor[:, None, None, None] ** 2
    variance, _ = smooth_variance(squares.reshape(-1, length), freedom.reshape(-1, length), times, _PRICE)
    deviations = np.sqrt(variance).reshape(squares.shape)
    return np.asarray(np.maximum(deviations, samples.floor[:, None, None, None]))


def _contrasts(scatter: Array, parts: int) -> Array:
    """Independent combinations of deviations that sum to zero: one fewer than there are runs."""
    rows = []
    for part in np.split(scatter, parts):
        if len(part := part[part.any(axis=1)]) > 1:
            rows.append(part[1:] - part[0] / (np.sqrt(len(part)) + 1))
    return np.concatenate(rows) if rows else np.empty(0)


def _teachers(count: int, length: int) -> int:
    """How many of ``count`` runs give the covariance its directions.

    Decomposing ``L`` runs takes ``L min(L, length)`` operations a sample, which is held to `_WORK` for each run.
    So the cost is linear in the runs, and still more runs give a better covariance.
    """
    return min(count, max(math.isqrt(_WORK * count), _WORK * count // length))


def _autoregressions(rows: Array, deviations: Array, present: Array) -> tuple[Array, Array]:
    """For each order from 0 on, the (R, N) innovations and the (lags, N) partial correlations, by Burg's method.

    White noise beside a few smooth shapes needs no memory, and takes the first of the two ``deviations``.
    """
    innovations = rows / deviations[np.minimum(_ORDERS, 1), None]
    memory = np.zeros((len(_ORDERS), len(_STRONGEST), len(present)))
    forward, backward, follows = innovations[1], innovations[1].copy(), present
    # Many runs make large arrays, and this sum over them needs no further one.
    product = partial(np.einsum, "rn,rn->n")
    for lag, strongest in enumerate(_STRONGEST):
        follows = present & np.append(False, follows[:-1])
        now, before = forward[:, 1:], backward[:, :-1]
        power = (product(now, now) + product(before, before)) @ follows[1:] / 2
        found = product(now, before) @ follows[1:] / max(power, 1e-300)
        memory[lag + 1 :, lag] = np.clip(found, -strongest * (lag > 0), strongest) * follows
        innovations[lag + 1] = forward
        forward = innovations[lag + 1]
        lattice_step(forward, backward, memory[-1, lag])
    return innovations, memory


def _covariance(rows: Array, deviations: Array, present: Array) -> tuple[Array, Array, Array, float]:
    """The memory and the size of the white noise along time, the innovations in that unit, and their share.

    Each of the (R, N) ``rows`` is scored by its likelihood under the covariance of the `_teachers` other than itself.
    The best score chooses among the kinds of noise that `_autoregressions` gives, and among the `_SHARES`.
    """
    count, length, teachers = len(rows), present.sum(), _teachers(len(rows), rows.shape[-1])
    # The teachers go first. They are evenly spread, in case the runs are sorted.
    teaches = np.isin(np.arange(count), np.linspace(0, count - 1, teachers).round())
    given = rows[np.argsort(~teaches, kind="stable")]
    rows, memory = _autoregressions(given, deviations, present)
    deviations = deviations[np.minimum(_ORDERS, 1)]

    left, values, right = thin_svd(rows[:, :teachers])
    unit = energy(values)[:, None, None] / length
    excess = _SHARES * values[:, None] ** 2 / unit
    # A teacher's distance under the covariance of the others follows from its leverage.
    kept = 1 / (1 + excess) @ left.mT**2 + np.maximum(1 - energy(left), 0)[:, None]
    held = (1 - kept) / kept * unit / np.maximum(_SHARES, 1e-9)
    distances = np.where(_SHARES > 0, held, energy(rows[:, None, :teachers]))
    others = rows[:, teachers:]
    along = energy(right @ others.mT)
    outside = np.maximum(energy(others).sum(axis=-1) - along.sum(axis=-1), 0)[:, None]
    variance = (distances.sum(axis=-1) + (along[:, None] / (1 + excess)).sum(axis=-1) + outside) / length
    volume = np.log1p(excess).sum(axis=-1) + np.log(kept).sum(axis=-1) / count
    of_kind = np.log1p(-(memory**2)).sum(axis=(1, 2)) + 2 * np.log(deviations[:, present]).sum(axis=1)
    volume += of_kind[:, None]
    cost = count * (length * np.log(variance) + volume) + _PRICE * ((_SHARES.T > 0) + _ORDERS[:, None])
    # A fit discounts the runs that stand out. If they do so to one side, as late quantum jumps do, that is a bias.
    bias = energy((kept - kept.mean(axis=-1, keepdims=True)) @ given[:teachers]) / energy(given).sum()
    cost[:, :-1][bias[:, :-1] > _BIAS**2] = np.inf
    kind, share = best = np.unravel_index(np.nanargmin(cost), cost.shape)

    deviation = np.sqrt(variance[best])
    return memory[kind], deviations[kind] * deviation, rows[kind] / deviation, float(_SHARES[share, 0])
