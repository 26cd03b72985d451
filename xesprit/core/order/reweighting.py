"""Noise that depends on the fit: counts, uneven noise and spikes. Fit and weights are updated in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xesprit.core import poles
from xesprit.core.noise.runs import are_smooth, calibrated, strays, uncorrelated
from xesprit.core.noise.series import FOURTH_DIFFERENCE, find_spikes, smooth_variance
from xesprit.core.order.criterion import misfit, price, score
from xesprit.core.order.pilot import Pilot
from xesprit.core.order.search import pruned
from xesprit.core.samples import ROUND_OFF, Array, Samples, energy
from xesprit.options import Noise

_MOST_FITS = 5
# What a parameter of the noise's size must gain in twice the log-likelihood, so that even noise is left alone.
_PRICE = 10.0
# Weights have settled when their logarithms change by this, in the root mean square.
_SETTLED = {"auto": 0.25, "poisson": 0.02}
# The least expected count, since a fitted background may come out as zero or less.
_FEWEST_COUNTS = 0.05
# Noise below this share of the range does no harm, spikes and all, and cannot be told from a solver's error.
_HARMLESS = 1e-5
# From this chi-squared for each sample on, the stated noise is not what the model leaves.
_MISSED = 2.0
# Noise exceeds so many times the median square of so many samples about once in a thousand.
_LOUDEST, _AROUND = 50, 13


class Learned(NamedTuple):
    """Some series of a batch, with noise of one kind, and their fit under it."""

    series: Array
    samples: Samples
    pilot: Pilot
    has_spikes: bool

    def take(self, rows: Array) -> "Learned":
        return Learned(self.series[rows], self.samples.take(rows), self.pilot.take(rows), self.has_spikes)


class _Guess(NamedTuple):
    sigma: Array
    """(B, 1 or C, N), a factor on the given noise, or NaN for a series that needs none."""
    spikes: Array
    """(B, C, N)"""

    def take(self, rows: Array) -> "_Guess":
        return _Guess(self.sigma[rows], self.spikes[rows])


def learn_noise(given: Samples, noise: Noise, fit: Callable[[Samples], Pilot]) -> Iterator[Learned]:
    """The series in groups that have their final weights. One that needs none is fitted once."""
    if given.runs is not None:
        yield from (each for each in _with_runs(given, fit) if each.series.size)
        return
    if noise == "white":
        yield Learned(np.arange(len(given)), given, fit(given), False)
        return

    def settle(series: Array, guess: _Guess, before: Learned | None, fits: int) -> Iterator[Learned]:
        kinds = np.isnan(guess.sigma[:, 0, 0]) + 2 * guess.spikes.any(axis=(1, 2))
        for kind in sorted(set(kinds.tolist())):
            rows = np.flatnonzero(kinds == kind)
            part, own = given.take(series[rows]), guess.take(rows)
            samples = _weighted(part, noise, own)
            now = Learned(series[rows], samples, fit(samples), bool(own.spikes.any()))
            worse = np.zeros(len(rows), bool)
            if before is not None:
                # A solver's error is uneven too, and a comb of lines has spikes. There, poles describe the data better.
                earlier = before.take(rows)
                comparable = (noise == "auto") | (samples.counts != earlier.samples.counts).any(axis=1)
                # A crowd of growing terms can follow the last samples to any precision, which is not that of the noise.
                overfits = (
                    now.pilot.crowded & poles.grows(now.pilot.model.exponents) & ~np.isnan(own.sigma[:, 0, 0])
                )
                worse = comparable & (overfits | (_score(part, now) > _score(part, earlier)))
                yield earlier.take(np.flatnonzero(worse))
            better = _guess(part, noise, now.pilot.values, is_first=before is None)
            again = _differ(own, better, _SETTLED[noise]) & ~worse & (fits < _MOST_FITS)
            yield now.take(np.flatnonzero(~again & ~worse))
            if (rows := np.flatnonzero(again)).size:
                yield from settle(now.series[rows], better.take(rows), now.take(rows), fits + 1)

    sigma = _poisson_noise(given, given.values, 1) if noise == "poisson" else _none(given)
    first = _Guess(sigma, np.zeros(given.values.shape, bool))
    yield from (each for each in settle(np.arange(len(given)), first, None, 1) if each.series.size)


def _with_runs(given: Samples, fit: Callable[[Samples], Pilot]) -> Iterator[Learned]:
    """The runs' covariance earns its place if a model follows their mean under it."""
    is_left = np.ones(len(given), bool)
    if (series := np.flatnonzero(~are_smooth(given))).size:
        part = given.take(series)
        pilot = fit(part)
        rows = np.flatnonzero(~_is_missed(part, pilot.model.cost))
        series, part, pilot = series[rows], part.take(rows), pilot.take(rows)
    if series.size:
        samples = calibrated(part, pilot.model.exponents)
        # A term may have been significant only as long as the covariance flattered it.
        found = Pilot.of(samples, pruned(samples, pilot.model.exponents), pilot.rank, pilot.rivals)
        follows = np.flatnonzero(~strays(part, found.values))
        is_left[series[follows]] = False
        yield Learned(series, samples, found, False).take(follows)
    if (series := np.flatnonzero(is_left)).size:
        plain = uncorrelated(given.take(series))
        pilot = fit(replace(plain, correlation=None, loudest=None, floor=np.full(len(plain), ROUND_OFF)))
        yield Learned(series, calibrated(plain, pilot.model.exponents), pilot, False)


def _is_missed(given: Samples, cost: Array) -> Array:
    """(B,), whether a fit of this cost is far from the noise that was stated."""
    return np.asarray(cost > _MISSED * given.total * given.floor**2)


def _score(given: Samples, fitted: Learned) -> Array:
    """The information criterion, in a form that can be compared between weights."""
    samples, model = fitted.samples, fitted.pilot.model
    weights = np.broadcast_to(1.0 if samples.weights is None else samples.weights, samples.values.shape)
    volume = np.log(np.where(weights > 0, weights, 1)).sum(axis=(1, 2))
    counts = samples.total
    # A spike costs one parameter, which is less than a pole that could stand for it.
    spikes = (given.total - counts) * (misfit(samples, model.cost) / counts + price(samples))
    return np.asarray(score(samples, model) - 2 * samples.parts * volume + spikes)


def _differ(one: _Guess, other: _Guess, tolerance: float) -> Array:
    change = np.subtract(*(np.log(np.where(np.isnan(each.sigma), 1, each.sigma)) for each in (one, other)))
    return np.asarray((change.std(axis=(1, 2)) > tolerance) | (one.spikes != other.spikes).any(axis=(1, 2)))


def _guess(given: Samples, noise: Noise, model: Array, *, is_first: bool) -> _Guess:
    """From a model's values. Those of the first fit, which counts all samples alike, may follow spikes and noise."""
    values, present = given.values, given.present
    extent = (abs(values - values[..., -1:]) * present).max(axis=-1, keepdims=True)
    least = given.floor[:, None, None] / (1 if given.weights is None else np.maximum(given.weights, 1e-100))
    if noise == "poisson":
        sigma, smallest = _poisson_noise(given, model, _FEWEST_COUNTS), _poisson_noise(given, model, 1)
    else:
        sigma, smallest = _none(given), np.maximum(least, _HARMLESS * extent)
    spikes = find_spikes(values, model, present, smallest)
    if is_first:
        is_missed = (abs(values - model) * present > smallest).any(axis=-1, keepdims=True)
        # A growing term can follow the last sample wherever it lies.
        is_last = np.arange(values.shape[-1]) == values.shape[-1] - 1
        spikes |= find_spikes(values, None, present, smallest) & (is_missed | is_last)
    if noise == "auto" and given.stated is None:
        sigma = _uneven_noise(given, model, present & ~spikes, smallest, is_first)
    elif noise == "auto" and given.weights is not None:
        sigma = _with_misfit(given, (values - model) * (present & ~spikes), least)
    return _Guess(sigma, spikes)


def _with_misfit(given: Samples, residuals: Array, stated: Array) -> Array:
    """A factor on the ``stated`` errors. Where the model misses them, its own error is added to all."""
    misfit = np.sqrt(energy(residuals).sum(axis=1) / given.total)[:, None, None]
    factor = np.hypot(1, misfit / stated)
    # The typical error stays as it was stated, so that chi-squared still shows the misfit.
    factor /= np.median(factor, axis=(1, 2), keepdims=True)
    return np.where(
        _is_missed(given, energy(given.weigh(residuals)).sum(axis=1))[:, None, None], factor, np.nan
    )


def _none(given: Samples) -> Array:
    return np.full((len(given), 1, 1), np.nan)


def _poisson_noise(given: Samples, model: Array, fewest: float) -> Array:
    assert given.unit is not None
    count = given.unit[:, None, None]
    expected = model + (0 if given.offset is None else given.offset[..., None])
    return np.asarray(np.sqrt(np.maximum(expected, count * fewest) * count))


def _uneven_noise(given: Samples, model: Array, present: Array, least: Array, is_first: bool) -> Array:
    """(B, 1, N). Steps of the residual measure it, since they hardly feel a correlation or a poor fit.

    Noise also makes the data themselves rough, in many samples in a row. A jump or a misfit does not.
    """
    residuals, pairs = given.values - model, np.zeros(present.shape, bool)
    pairs[..., 1:] = present[..., 1:] & present[..., :-1]
    squares = abs(np.diff(residuals, prepend=0)) ** 2 / 2
    if present.shape[-1] > _AROUND:
        filled = np.where(present, given.values, model)
        rough = abs(np.diff(filled, 4)) ** 2 * FOURTH_DIFFERENCE
        rough = np.dstack([rough[..., 2:0:-1], rough, rough[..., -2:-4:-1]])
        # A fit without weights follows the loudest noise with poles of its own, and so hides it.
        is_noise = is_first & (rough.sum(axis=(1, 2)) < 10 * energy(residuals * present).sum(axis=1))
        squares = np.where(is_noise[:, None, None], (squares + rough) / 2, squares)
        squares = np.minimum(squares, _LOUDEST * _running_median(rough))
    squares = np.where(pairs, squares + least**2, 0)
    # Components may differ in their noise's level, but share its course.
    levels = squares.sum(axis=-1, keepdims=True) / np.maximum(pairs.sum(axis=-1, keepdims=True), 1)
    counts = pairs.sum(axis=1)
    pooled = (squares / np.maximum(levels, 1e-300)).sum(axis=1) / np.maximum(counts, 1)
    level = levels.mean(axis=1)
    signal = np.log((abs(model) ** 2).mean(axis=1) + 1e-4 * level + 1e-300)
    covariates = np.array([np.full(signal.shape, given.positions), signal]).swapaxes(0, 1)
    # Neighbouring steps share a sample, which leaves each two thirds of a degree of freedom.
    variance, uneven = smooth_variance(pooled, counts * (given.parts / 1.5), covariates, _PRICE)
    return np.where(uneven[:, None], np.sqrt(variance * level), np.nan)[:, None]


def _running_median(values: Array) -> Array:
    """Mirrored at the start. At the end it stays as it was, since a mirror would count a late jump twice."""
    half = _AROUND // 2
    mirrored = np.dstack([values[..., half - 1 :: -1], values])
    # SciPy's filter is quick along one axis only.
    medians = scipy.ndimage.median_filter(mirrored.ravel(), _AROUND).reshape(mirrored.shape)[..., half:]
    medians[..., -half:] = medians[..., -half - 1, None]
    return np.asarray(medians)


def _weighted(given: Samples, noise: Noise, guess: _Guess) -> Samples:
    """For series of one kind."""
    samples = given
    if not np.isnan(guess.sigma).any():
        least = guess.sigma.min(axis=(1, 2))
        weights = least[:, None, None] / guess.sigma * (1 if given.weights is None else given.weights)
        samples = replace(given, weights=weights, loudest=guess.sigma.max(axis=(1, 2)))
        if noise == "poisson":
            samples = replace(samples, floor=least, stated=least)
        elif given.stated is not None:
            samples = replace(
                samples, floor=given.floor * least, stated=given.stated * least, loudest=given.loudest
            )
    if guess.spikes.any():
        weights = ~guess.spikes * (1.0 if samples.weights is None else samples.weights)
        samples = replace(samples, values=np.where(guess.spikes, 0, samples.values), weights=weights)
    return samples
