"""The least-squares model before any constraint: ESPRIT's start, refined, with its order settled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import brief, packed
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import CentredHankel, Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, Subspace, signal_subspace
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import fit_terms
from xesprit.core.least_squares.triangles import r_factor
from xesprit.core.order.criterion import Candidate, assess, charge, misfit, score
from xesprit.core.order.search import prune, rough_fit, search_order
from xesprit.core.samples import Array, Samples, energy
from xesprit.options import Options

# From this many poles on, overlapping ones are a quadrature of a continuum. Least squares then crawls
# along flat valleys, and one term more or less means nothing.
MANY_POLES = 8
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
    exponents = poles.parted(exponents, _PARTED / samples.span)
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
    A start that `is_crowded` is left as it is, if the options allow a continuum.
    """
    free = options if options.order_is_free else replace(options, n_poles=None, tol=None, max_poles=None)
    model, subspace = _free_order(samples, free, constant=options.fits_limit)
    rank = np.minimum(subspace.rank, (subspace.values > _ROUND_OFF * subspace.values[:, :1]).sum(axis=1))
    rivals = esprit_exponents(subspace.left, (_LOWER_RANK * rank).astype(int))
    return Pilot.of(samples, model, subspace.rank, rivals)


def _free_order(samples: Samples, options: Options, *, constant: bool) -> tuple[Candidate, Subspace]:
    """The model, and the subspace that it started from."""
    if samples.is_complete:
        subspace = subspace_of(samples, samples.values, options, centred=constant)
        subspace, smooth = _above_smooth_noise(samples, subspace, constant)
        exponents = exponents_of(samples, subspace, constant=constant)
        return _settle_order(samples, exponents, options, may_add=~smooth), subspace
    # Interpolation across gaps would show as extra poles, so the first model is built up term by term.
    model = _settle_order(samples, np.zeros((len(samples), int(constant)), complex), options)
    for _ in range(_REFILLS):
        interpolated = replace(samples, loudest=_interpolated_noise(samples, model))
        subspace = subspace_of(interpolated, filled(samples, model.exponents), options, centred=constant)
        rival = _settle_order(samples, exponents_of(samples, subspace, constant=constant), options)
        better = np.flatnonzero(score(samples, rival) < score(samples, model) - 0.1)
        if not better.size:
            break
        model = model.updated(better, rival.take(better))
    return model, subspace


def _interpolated_noise(samples: Samples, model: Candidate) -> Array | None:
    """(B,), the white noise that is as loud as that of `filled` values is at low frequencies.

    Interpolation spreads a sample over the ``w`` steps around it. That moves the noise's power to low frequencies,
    where it is ``sum(w**2) / span`` times the variance, and the longer the series, the more of it passes for poles.
    """
    if samples.span < _LONG:
        return samples.loudest
    level = np.sqrt(model.cost * (1 - model.colour) / samples.total)
    if samples.loudest is not None:
        level = np.maximum(level, samples.loudest)
    for series in range(len(samples)):
        seen = slice(None) if samples.weights is None else samples.weights[series].any(axis=0)
        widths = np.gradient(samples.positions[seen])
        # One wide gap adds a pole or two, and must not hide weak lines.
        level[series] *= np.sqrt(energy(np.minimum(widths, _WIDE * widths.mean())) / samples.span)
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
    samples: Samples, exponents: Array, options: Options, may_add: Array | bool = True
) -> Candidate:
    """The model from ESPRIT's start. A series that may not add terms only loses them."""
    crowded = is_crowded(exponents, samples.span) & samples.is_complete & options.continuum
    model = Candidate.blank(samples, exponents)
    if (series := np.flatnonzero(crowded)).size:
        model = model.updated(series, assess(samples.take(series), exponents[series]))
    if (series := np.flatnonzero(~crowded & may_add)).size:
        part = samples.take(series)
        start, growth = rough_fit(part, exponents[series]), options.growing == "keep"
        # One more than fits, since the constant may yet go.
        model = model.updated(series, search_order(part, start, options.slots + 1, growth=growth))
    if (series := np.flatnonzero(~crowded & np.logical_not(may_add))).size:
        part = samples.take(series)
        model = model.updated(series, prune(part, rough_fit(part, exponents[series])))
    return model


@brief
def is_crowded(exponents: Array, span: int) -> Array:
    """(B,), whether the poles look like the quadrature of a continuum."""
    crowded = np.zeros(len(exponents), np.bool_)
    for b, used in enumerate(poles.count(exponents)):
        for p in range(used if used > MANY_POLES else 0):
            for other in exponents[b, :p]:
                if not crowded[b] and other != 0:
                    crowded[b] = vandermonde.overlap(exponents[b, p], other, span) > 0.7
    return crowded


def completed(samples: Samples, exponents: Array | None = None) -> Array:
    """(B, C, N) values on a full, even grid for the Hankel matrix: the samples' own, or else `filled` ones."""
    if samples.is_complete:
        return samples.values
    return filled(samples, find_pilot(Options(), samples).model.exponents if exponents is None else exponents)


def filled(samples: Samples, exponents: Array) -> Array:
    """(B, C, span + 1): the model with these exponents, plus its residual interpolated between the samples."""
    grid, times = np.arange(samples.span + 1.0), samples.positions
    terms = fit_terms(samples, exponents)
    values, residuals = terms.at(grid, samples.is_real), samples.values - terms.at_samples(samples)
    known = samples.present
    for series, component in np.argwhere(known.any(axis=-1)):
        seen = known[series, component]
        values[series, component] += np.interp(grid, times[seen], residuals[series, component, seen])
    return values
