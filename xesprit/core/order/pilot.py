"""The least-squares model before any constraint: ESPRIT's start, refined, with its order settled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import packed
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import CentredHankel, Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, Subspace, signal_subspace
from xesprit.core.least_squares.coefficients import fit_terms
from xesprit.core.least_squares.triangles import r_factor
from xesprit.core.order.criterion import (
    MANY_POLES,
    Candidate,
    assess,
    charge,
    is_continuum,
    is_crowded,
    misfit,
    score,
)
from xesprit.core.order.search import rough_fit, search_order
from xesprit.core.samples import Array, Samples, energy
from xesprit.options import Options

_REFILLS = 3
# Below so many steps, interpolated noise adds only a few poles to ESPRIT's start, which are soon pruned.
_LONG = 2**12
# A gap of so many mean steps is rare among random times.
_WIDE = 8
# The rivals' rank is this share of the singular values above so much of the largest.
_LOWER_RANK, _ROUND_OFF = 0.7, 6e-8
# Per length of the data. Least squares takes a double pole whose halves are much closer for a single one.
_PARTED = 1e-4
# A plateau of singular values below this share of the largest is a solver's error.
_SOLVER_ERROR = 1e-5


def subspace_of(
    samples: Samples, values: Array, options: Options, *, centred: bool, rank: Array | int | None = None
) -> Subspace:
    """The subspace of even ``values``: of a given ``rank``, or of the one that the options ask for."""
    _, components, length = values.shape
    if samples.weights is not None and samples.weights.shape[1] > 1:
        values = values * (samples.weights.sum(axis=-1) / np.maximum(samples.counts, 1))[..., None]
    # A short series needs a matrix near to square, to show both its rank and the noise beyond it.
    room = min(MANY_POLES, length // 2 + centred) if options.order_is_free else 1
    rows = hankel_rows(length, components, options.window, options.n_poles or max(room, 1))
    hankel = (CentredHankel if centred else Hankel)(values, rows)
    most = min(options.slots, rows - 1, hankel.free_columns)
    # Uneven noise has singular values of its own, up to the level of its loudest part.
    loudest = samples.floor if samples.loudest is None else np.maximum(samples.floor, samples.loudest)
    rule = RankRule(hankel, most, rank, None if centred else options.tol, loudest)
    return signal_subspace(hankel, rule, accuracy=1e-4)


def exponents_of(samples: Samples, subspace: Subspace, *, constant: bool) -> Array:
    exponents = esprit_exponents(subspace.left, subspace.rank)
    exponents = filters.clear_round_off(exponents, filters.round_off(samples))
    if samples.is_real and samples.times is not None:
        # Off the grid nothing alternates exactly.
        exponents = poles.without(exponents, exponents.imag == np.pi)
    exponents = poles.parted(exponents / samples.stride, _PARTED / samples.span)
    return poles.with_constant(exponents) if constant else exponents


class Pilot(NamedTuple):
    """The least-squares model whose order the data choose, growth and all."""

    model: Candidate
    values: Array
    """(B, C, N), the model at the samples."""
    rank: Array
    """(B,), the singular values above the noise."""
    rivals: Array
    """(B, P), ESPRIT's exponents at a lower rank."""
    crowded: Array
    """(B,), whether the model `is_crowded`."""

    @classmethod
    def of(cls, samples: Samples, model: Candidate, rank: Array, rivals: Array) -> "Pilot":
        crowded = is_crowded(packed(model.exponents, complex), samples.span)
        return cls(model, model.terms.at_samples(samples), rank, rivals, crowded)

    def take(self, series: Array) -> "Pilot":
        if len(series) == len(self.rank):
            return self
        return Pilot(self.model.take(series), *(part[series] for part in self[1:]))


def find_pilot(options: Options, samples: Samples) -> Pilot:
    """The model of the order that the data choose, whatever order the options ask for.

    ESPRIT gives a start at the rank above the noise. That is refined, and terms come and go while the `score` improves.
    A start that `is_crowded` is left as it is, if the options allow a continuum or it already fits as one does.
    """
    model, subspace = _free_order(samples, options.with_free_order(), constant=options.fits_limit)
    rank = np.minimum(subspace.rank, (subspace.values > _ROUND_OFF * subspace.values[:, :1]).sum(axis=1))
    lower = replace(subspace, rank=(_LOWER_RANK * rank).astype(int))
    rivals = exponents_of(samples, lower, constant=options.fits_limit)
    return Pilot.of(samples, model, subspace.rank, rivals)


def _free_order(samples: Samples, options: Options, *, constant: bool) -> tuple[Candidate, Subspace]:
    """The model, and the subspace that it started from."""
    if samples.is_complete:
        subspace = subspace_of(samples, samples.values, options, centred=constant)
        subspace, smooth = _above_smooth_noise(samples, subspace, constant)
        exponents = exponents_of(samples, subspace, constant=constant)
        return _settle_order(samples, exponents, options, smooth), subspace
    # Interpolation across gaps would show as extra poles, so the first model is built up term by term.
    model = _settle_order(samples, np.zeros((len(samples), int(constant)), complex), options)
    active = np.flatnonzero(~(is_continuum(samples, model) & options.continuum))
    first = _filled_subspace(samples, model, options, constant)
    for refill in range(_REFILLS):
        if not active.size:
            break
        part, old = samples.take(active), model.take(active)
        subspace = _filled_subspace(part, old, options, constant) if refill else first.take(active)
        rival = _settle_order(part, exponents_of(part, subspace, constant=constant), options)
        better = np.flatnonzero(score(part, rival) < score(part, old) - 0.1)
        model, active = model.updated(active[better], rival.take(better)), active[better]
    return model, first


def _filled_subspace(samples: Samples, model: Candidate, options: Options, constant: bool) -> Subspace:
    interpolated = replace(samples, loudest=_interpolated_noise(samples, model))
    return subspace_of(interpolated, filled(samples, model.exponents), options, centred=constant)


def _interpolated_noise(samples: Samples, model: Candidate) -> Array | None:
    """(B,), the white noise that is as loud as that of `filled` values is at low frequencies.

    Interpolation spreads a sample over the ``w`` steps around it. That moves the noise's power to low frequencies,
    where it is ``sum(w**2) / span`` times the variance, and the longer the series, the more of it passes for poles.
    """
    if samples.span < _LONG * samples.stride:
        return samples.loudest
    level = np.sqrt(model.cost * (1 - model.colour) / samples.total)
    if samples.loudest is not None:
        level = np.maximum(level, samples.loudest)
    for series in range(len(samples)):
        seen = slice(None) if samples.weights is None else samples.weights[series].any(axis=0)
        widths = np.gradient(samples.positions[seen])
        # One wide gap adds a pole or two, and must not hide weak lines.
        level[series] *= np.sqrt(
            energy(np.minimum(widths, _WIDE * widths.mean())) / samples.span / samples.stride
        )
    return np.asarray(level)


def _above_smooth_noise(samples: Samples, subspace: Subspace, constant: bool) -> tuple[Subspace, Array]:
    """The subspace without a plateau of singular values that is smooth noise, and the series that had one.

    Such noise stands above the threshold for white noise. A continuum's values fall steeply instead.
    """
    rows, smooth = np.arange(len(samples)), np.zeros(len(samples), bool)
    middle, last = subspace.values[rows, np.maximum([subspace.rank // 2, subspace.rank - 1], 0)]
    series = np.flatnonzero((subspace.rank >= MANY_POLES) & (middle < last * 1.5 ** (subspace.rank / 2)))
    if not series.size:
        return subspace, smooth
    part, whole = samples.take(series), subspace.take(series)
    index = np.arange(1, whole.values.shape[1])
    falls = np.where(index < whole.rank[:, None], whole.values[:, :-1] / whole.values[:, 1:], 0)
    # The signal ends at the steepest fall, or at the last steep one.
    ranks = np.stack([whole.rank, falls.argmax(axis=1) + 1, ((falls > 3) * index).max(axis=1)])
    starts = [exponents_of(part, replace(whole, rank=rank), constant=constant) for rank in ranks]
    scores = np.stack([_smooth_score(part, start) for start in starts])
    scores[2, whole.values[np.arange(len(series)), ranks[2]] < _SOLVER_ERROR * whole.values[:, 0]] = -np.inf
    rank = subspace.rank.copy()
    rank[series] = ranks[scores.argmin(axis=0), np.arange(len(series))]
    return replace(subspace, rank=rank), rank < subspace.rank


def _smooth_score(samples: Samples, exponents: Array) -> Array:
    """As `score`, without what the last two samples predict of the residual."""
    left = fit_terms(samples, exponents).residuals(samples)
    lagged = np.stack([left[..., :-2], left[..., 1:-1], left[..., 2:]], axis=-1).reshape(len(samples), -1, 3)
    innovations = abs(r_factor(lagged)[:, 2, 2]) ** 2 * left.shape[-1] / (left.shape[-1] - 4)
    return np.asarray(misfit(samples, innovations) + charge(samples, exponents))


def _settle_order(
    samples: Samples, exponents: Array, options: Options, smooth: Array | None = None
) -> Candidate:
    """The model from ESPRIT's start, in noise that may be ``smooth``."""
    crowded = is_crowded(exponents, samples.span) & samples.is_complete
    model = Candidate.blank(samples, exponents)
    if (series := np.flatnonzero(crowded)).size:
        model = model.updated(series, assess(samples.take(series), exponents[series]))
        crowded &= is_continuum(samples, model) | options.continuum
    if (series := np.flatnonzero(~crowded)).size:
        part, smooth = samples.take(series), (crowded if smooth is None else smooth)[series]
        model = model.updated(series, search_order(part, rough_fit(part, exponents[series]), smooth, options))
    return model


def completed(samples: Samples, exponents: Array | None = None) -> Array:
    """(B, C, N) values on a full, even grid for the Hankel matrix: the samples' own, or else `filled` ones."""
    if samples.is_complete:
        return samples.values
    return filled(samples, find_pilot(Options(), samples).model.exponents if exponents is None else exponents)


def filled(samples: Samples, exponents: Array) -> Array:
    """Values a `stride` apart: the model with these exponents, plus its residual interpolated between the samples."""
    grid, times = np.arange(0.0, samples.span + 1, samples.stride), samples.positions
    terms = fit_terms(samples, exponents)
    values, residuals = terms.at(grid, samples.is_real), samples.values - terms.at_samples(samples)
    known = samples.present
    for series, component in np.argwhere(known.any(axis=-1)):
        seen = known[series, component]
        values[series, component] += np.interp(grid, times[seen], residuals[series, component, seen])
    return values
