"""All hypotheses about a batch of series, and their average."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import kernel, packed, vectorised
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import linearised_errors
from xesprit.core.order.criterion import variance_of
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior import hypotheses, lines, odds
from xesprit.core.posterior.coarse import STILL, Coarse, coarsen, principal_components
from xesprit.core.posterior.continuum import QUERIES, Continua, continua
from xesprit.core.posterior.evidence import Conditioned, Design, Remainder, condition
from xesprit.core.posterior.hypotheses import IS_PLAIN, IS_ZERO
from xesprit.core.posterior.rules import rules_of_thumb
from xesprit.core.samples import Array, Samples, energy
from xesprit.options import Options

# The hypotheses of each series take a quarter of a megabyte. Smaller batches slow threads down.
_SERIES_AT_ONCE = 192
_CONTINUA = tuple(hypotheses.CONTINUA.values())
_LINES, _TAILS = tuple(hypotheses.LINES.values()), tuple(hypotheses.TAILS.values())
# By so much the least-squares model leads all others, if it has the order that the user stated.
_STATED_ORDER_ODDS = 8.0
# How far a curve may plausibly go after the data, as a multiple of its motion in their second half.
_FURTHEST = 10
# Between these probabilities of a limit of zero, the estimate moves all the way to it.
_TOWARDS_ZERO = (0.35, 0.65)
# With a limit of zero, the error is at least these shares of how far the free hypotheses typically are from it, and
# of their own errors.
_DOUBT, _VAGUE_DOUBT = 0.75, 0.2
# The shares of a mixture that lie beyond its bulk, and beyond its tails.
_BEYOND_BULK, _BEYOND_TAILS = 0.3, 0.05
# With this share of the error that the tails call for, two errors hold about 95% of the simulated limits.
_OF_TAILS = 0.65
# Between these ratios of one term's size to the next, a continuum turns into a few modes beside a solver's error.
_GAP = (100, 1000)
# The share that may be left out just after the data, and the time by which the lines of a doublet have parted.
_FAR_BEYOND, _PARTED = 0.02, 2.5
# At finite times more of the tails count, since a leak that the noise hides is then the main risk.
_OF_FAR_TAILS = 0.8
# The odds of a hypothesis never quite vanish, so one that the data rule out may widen an error only by this factor.
_MOST_WIDENING = 30


class Ensemble(NamedTuple):
    """All ``H`` hypotheses about ``B`` series of ``K`` principal components, where ``S = B K``."""

    coarse: Coarse
    loadings: Array
    """(B, C, K)"""
    evidence: Array
    """(B, H), of the components together; minus infinity for a limit that the options rule out."""
    statistics: dict[str, Array]
    deficits: Array
    """(B, H, 3), the `odds.DEFICITS`."""
    courses: Array
    """(B, H, 8), the `odds.COURSES`."""
    mean: Array
    """(S, L, H), at `QUERIES`."""
    variance: Array
    play: Array | float
    """What `variance` would gain if each component could move the poles by itself."""
    room: Array
    """(S, 2), the `_room_for_tails`."""


class Posterior(NamedTuple):
    """In the unit of the samples."""

    centre: Array
    """(B, C, L), at `QUERIES`, of which the last is the limit."""
    error: Array
    """(B, C, L), the standard error of that."""
    zero: Array
    """(B,), the probability that the limit is exactly zero."""
    plain: Array
    """(B,), the probability of the plain least-squares model."""
    evidence: Array
    """(B,), that of the best hypothesis."""

    @property
    def is_zero(self) -> Array:
        return self.zero >= _TOWARDS_ZERO[1]

    def take(self, series: Array) -> "Posterior":
        return Posterior(*(part[series] for part in self))


def ensembles(samples: Samples, pilot: Pilot, options: Options) -> Iterator[tuple[Array, Ensemble]]:
    """Some series at a time, with their hypotheses."""
    most = min(samples.values.shape[1:])
    counts = np.minimum(poles.count(pilot.model.exponents) + 1, most)
    for count in sorted(set(counts.tolist())):
        alike = np.flatnonzero(counts == count)
        for series in np.array_split(alike, min(-(-len(alike) * count // _SERIES_AT_ONCE), len(alike))):
            yield series, _ensemble(samples.take(series), pilot.take(series), count, options)


def _ensemble(samples: Samples, pilot: Pilot, count: int, options: Options) -> Ensemble:
    mixed, mixed_pilot, loadings = principal_components(samples, pilot, count)
    coarse = coarsen(mixed, mixed_pilot)
    sets = lines.Sets.of(coarse, _decaying(coarse, pilot.model.exponents).repeat(count, axis=0), _LINES)
    beside = _with_lines(coarse, sets if count == 1 else _sharpened(sets, samples, pilot, coarse.span))
    alone = _without_lines(coarse, continua(_CONTINUA, coarse.times))
    # Without a constant of its own, a series may still have a level at zero.
    free = (poles.has_constant(pilot.model.exponents) & (options.limit != "known"))[:, None]
    allowed = np.where(IS_ZERO, ~free | (options.limit == "auto"), free)
    allowed &= ~hypotheses.IS_RULED_OUT
    thumb, clarity = rules_of_thumb(coarse, mixed_pilot.model.terms)
    parts = alone, beside, thumb
    evidence = _joined(*(part.evidence for part in parts))
    # A component that a sum rule holds still tells the limit's priors apart, and nothing else.
    scales = coarse.scale.reshape(-1, count)
    still = (scales < STILL * scales[:, :1]).ravel()
    evidence[still] = np.tile(evidence[still][:, IS_PLAIN], len(IS_PLAIN) // IS_PLAIN.sum())
    evidence = np.where(allowed, _pooled(evidence, count), -np.inf)
    # The rules of thumb are for a limit that is open. They start level with the best model, and their odds do the rest.
    models, *rules = np.split(evidence, hypotheses.RULE_STARTS, axis=1)
    for rule in rules:
        rule += np.where(free, (models.max(axis=1) - rule.max(axis=1))[:, None], -np.inf)
    mean, variance = (np.ascontiguousarray(_joined(*each).mT) for each in list(zip(*parts, strict=True))[1:])
    leading = np.arange(len(samples)) * count
    lead = coarse.take(leading)
    deficits = odds.deficits(evidence)
    of_all, courses = odds.compare(lead, evidence, deficits, mean[leading], variance[leading])
    statistics = odds.statistics_of(samples, pilot, lead) | of_all
    statistics |= {"power law": clarity[leading], "known limit": 1.0 - free[:, 0]}
    play = _play(coarse, sets, variance) if count > 1 else 0.0
    room = _room_for_tails(coarse, pilot.model.terms, statistics)
    return Ensemble(coarse, loadings, evidence, statistics, deficits, courses, mean, variance, play, room)


def _decaying(coarse: Coarse, exponents: Array) -> Array:
    """With any growth turned to decay, at a rate that the blocks can show."""
    slowest, fastest = 1e-6 / coarse.span, 30 / coarse.span / np.diff(coarse.times).min()
    return np.where(exponents == 0, 0, 1j * exponents.imag - abs(exponents.real).clip(slowest, fastest))


def _sharpened(sets: lines.Sets, samples: Samples, pilot: Pilot, span: float) -> lines.Sets:
    """The poles of the first set move only as far as all components together let them."""
    errors = linearised_errors(samples, pilot.model.exponents, variance_of(samples, pilot.model))
    known = span * np.hypot(errors.rate, errors.frequency).repeat(len(sets.widths) // len(samples), axis=0)
    widths = sets.widths.copy()
    widths[:, 0, 1] = np.fmin(widths[:, 0, 1], known)
    return sets._replace(widths=widths)


def _play(coarse: Coarse, sets: lines.Sets, variance: Array) -> Array:
    """Shared poles are sharp even where they only stand for a continuum, so the error must not rely on that."""
    sets = lines.Sets(sets.exponents, sets.widths[:, :1].copy(), sets.smoothness[:1])
    loose = _joined(_with_lines(coarse, sets).variance).mT
    first, play = slice(*hypotheses.GROUP_STARTS[1:3]), np.zeros(variance.shape)
    play[..., first] = np.maximum(loose - variance[..., first], 0)
    return play


def _pooled(evidence: Array, count: int) -> Array:
    """The components' evidence together. They share their poles, and so are less than independent witnesses."""
    return np.asarray(evidence.reshape(-1, count, *evidence.shape[1:]).sum(axis=1) / np.sqrt(count))


def mixture(ensemble: Ensemble, stated: Array) -> tuple[Array, Array]:
    """The hypotheses' (B, L, H) probabilities, and the factors on their standard errors.

    In the ``stated`` series the pilot has the order that the user gave.
    """
    count = ensemble.loadings.shape[-1]
    found, widths = odds.weigh(ensemble.deficits, ensemble.courses, ensemble.statistics, count)
    found = np.where(np.isfinite(ensemble.evidence)[:, None], found, -np.inf)
    found -= _implausibility(ensemble, widths)
    told = stated[:, None, None] & IS_PLAIN
    shortfall = found.max(axis=-1, keepdims=True) - found[..., IS_PLAIN].max(axis=-1, keepdims=True)
    found += told * (_STATED_ORDER_ODDS + shortfall)
    found = np.exp(found - found.max(axis=-1, keepdims=True))
    # Least squares is never better than its own errors, nor worse if it is known to be the right model.
    return found / found.sum(axis=-1, keepdims=True), np.where(told, 1, np.maximum(widths, IS_PLAIN))


def _implausibility(ensemble: Ensemble, widths: Array) -> Array:
    """(B, L, H). The odds are not to be trusted on a hypothesis that goes far beyond any curve they were fitted to.

    That is one that leaves the data's size far behind, or that would set a curve in motion which has long been at rest.
    """
    leading, coarse = slice(None, None, ensemble.loadings.shape[-1]), ensemble.coarse
    distance = abs(ensemble.mean[leading])
    excursion = distance.max(axis=1, keepdims=True) / (2 * coarse.size[leading, None, None])
    room = _FURTHEST * coarse.late[leading, None, None] + hypotheses.LEAST_NOISE
    unrest = (distance**2 + ensemble.variance[leading] * widths**2) / room**2
    return np.asarray(2 * np.log(np.maximum(excursion, 1) * np.maximum(unrest, 1)))


def average(ensemble: Ensemble, weights: Array, widths: Array) -> Posterior:
    """The posterior, from the `mixture`."""
    count = ensemble.loadings.shape[-1]
    shares, widening = weights.repeat(count, axis=0), (widths**2).repeat(count, axis=0)
    variance, play = ensemble.variance * widening, ensemble.play * widening
    centre, error, squares = centre_and_error(shares, ensemble.mean, variance, ensemble.room, play)
    error[:, :-1] = _at_finite_times(shares, ensemble.mean, squares, error, ensemble.coarse.unrest)
    errors = (ensemble.coarse.scale[:, None] * error).reshape(len(weights), count, -1)
    return Posterior(
        in_components(ensemble, centre),
        np.sqrt(abs(ensemble.loadings) ** 2 @ errors**2 + _loading_variance(ensemble, centre)),
        weights[:, -1] @ IS_ZERO,
        weights[:, -1] @ IS_PLAIN,
        ensemble.evidence.max(axis=1),
    )


def _room_for_tails(coarse: Coarse, terms: Terms, statistics: dict[str, Array]) -> Array:
    """(S, 2), a factor and a distance. The mixture's tails may widen an error by the one, or up to the other.

    Noise may hide a tail, and so may double the error. More would make it useless for plain decays. But inexact data
    that are no sum of a few terms may rest and then move again, by as much as in their second half.
    """
    count = len(coarse.end) // len(terms.exponents)
    sizes = np.sort(np.where(abs(terms.exponents) > 0, terms.sizes + hypotheses.LEAST_NOISE, np.nan), axis=1)
    gap = np.fmax.reduce(sizes[:, 1:] / sizes[:, :-1], axis=1, initial=1)
    is_inexact = np.maximum(1 - 3 * statistics["exactness"], 0)
    is_unexplained = np.minimum(statistics["plain deficit"], 1) * np.interp(gap, _GAP, (1, 0))
    distance = (is_inexact * is_unexplained).repeat(count) * coarse.unrest
    return np.column_stack([1 + is_inexact.repeat(count), distance])


def centre_and_error(
    weights: Array, mean: Array, variance: Array, room: Array, play: Array | float = 0
) -> tuple[Array, Array, Array]:
    """(S, L), of mixtures with (S, L, H) weights, means and variances, at times of which the last is infinite.

    The centre is the median. For the limit it passes gradually from that of the free hypotheses to zero.
    The error is that of the mixture's bulk, widened towards that of its tails as far as their ``room`` allows.
    The ``play`` adds to the variances in the error alone. Last come the hypotheses' mean squares about the centre.
    """
    share, zero = np.interp(weights[:, -1] @ IS_ZERO, _TOWARDS_ZERO, (0, 1)), mean[:, -1, IS_ZERO.argmax()]
    free = weights.copy()
    free[:, -1] *= ~IS_ZERO
    free /= free.sum(axis=-1, keepdims=True) + 1e-300
    centre = odds.median(free, mean, variance)
    centre[:, -1] += share * (zero - centre[:, -1])
    distances, variance = abs(mean - centre[..., None]) ** 2, variance + play
    squares = distances + variance
    bulk, tails = (_mixed_error(weights, squares, share) for share in (_BEYOND_BULK, _BEYOND_TAILS))
    error = np.clip(_OF_TAILS * tails, bulk, np.maximum(room[:, :1] * bulk, room[:, 1:]))
    # What the same models say without a prior on the limit, which is the first of their hypotheses.
    priors = len(hypotheses.LIMITS)
    models = weights.reshape(*weights.shape[:2], -1, priors).sum(axis=-1)
    doubts = _DOUBT**2 * distances[..., ::priors] + _VAGUE_DOUBT**2 * variance[..., ::priors]
    doubt = _mixed_error(models, doubts, 0.5) * (weights[:, -1:] @ ~IS_ZERO > 0)
    return centre, np.maximum(error, share[:, None] * doubt), squares


def _at_finite_times(weights: Array, mean: Array, squares: Array, error: Array, unrest: Array) -> Array:
    """(S, L - 1), the ``error`` with room for unlikely courses, from the tails beyond a small share.

    A leak or a doublet parts from the other courses ever further, so that share shrinks with time. With an open
    limit, they count as far as the curve could go at the pace of its ``unrest``. Towards a known limit the
    error fades in the end, unless the hypotheses expect some signal to be left.
    """
    is_open, times, weights = weights[:, -1:] @ ~IS_ZERO > 0, QUERIES[:-1], weights[:, :-1]
    share = _FAR_BEYOND * np.maximum(times[0] / times, 1 / 8)
    tails = _OF_FAR_TAILS * _mixed_error(weights, squares[:, :-1], share)
    tails = np.minimum(tails, _MOST_WIDENING * error[:, :-1])
    error = np.maximum(error[:, :-1], np.minimum(tails, np.where(is_open, unrest[:, None] * times, np.inf)))
    if is_open.all():
        return np.asarray(error)
    zero = mean[:, -1:, IS_ZERO.argmax(), None]
    signal = _mixed_error(weights, abs(mean[:, :-1] - zero) ** 2, _BEYOND_BULK)
    left = np.maximum.accumulate(signal[:, ::-1], axis=1)[:, ::-1]
    faded = error[:, times <= _PARTED].max(axis=1, keepdims=True) * (_PARTED / times) ** 3
    return np.asarray(np.where(is_open, error, np.minimum(error, np.maximum(faded, left))))


def in_components(ensemble: Ensemble, values: Array) -> Array:
    """(B, C, T) values in the unit of the samples, from the (S, T) ones of the principal components."""
    values = ensemble.coarse.end[:, None] + ensemble.coarse.scale[:, None] * values
    return np.asarray(ensemble.loadings @ values.reshape(len(ensemble.loadings), -1, values.shape[-1]))


def _loading_variance(ensemble: Ensemble, centre: Array) -> Array:
    """(B, C, L), from the noise outside the principal components, which blurs each component's share in them."""
    coarse, (size, components, count) = ensemble.coarse, ensemble.loadings.shape
    norms = np.maximum(energy(coarse.values), 1) * max(coarse.span / len(coarse.times), 1)
    leverage = (abs(centre) ** 2 / norms[:, None]).reshape(size, count, -1).sum(axis=1, keepdims=True)
    noise = (coarse.noise * coarse.scale).reshape(size, count).mean(axis=1)[:, None, None]
    return np.asarray((1 - count / components) * noise**2 * leverage)


def growth_evidence(ensemble: Ensemble, exponents: Array, series: Array) -> Array:
    """For these series, the evidence for the least-squares lines with their growth left in."""
    count = ensemble.loadings.shape[-1]
    coarse = ensemble.coarse.take((series[:, None] * count + np.arange(count)).ravel())
    sets = lines.Sets.of(coarse, exponents[series].repeat(count, axis=0), _LINES[:1])
    return _pooled(_with_lines(coarse, sets, tail_count=1).evidence[:, 0, 0].max(axis=-1), count)


def _with_lines(coarse: Coarse, sets: lines.Sets, tail_count: int | None = None) -> Conditioned:
    tails, floor = continua(_TAILS, coarse.times), coarse.floors(sets.smoothness)
    triangle, remainder = lines.integrate(coarse, tails, sets)
    tails = Continua(tails.basis, *(part[:tail_count] for part in tails[1:]))
    return condition(coarse, tails, Design.of(triangle[..., :-1], tails), triangle[..., -1], floor, remainder)


def _without_lines(coarse: Coarse, alone: Continua) -> Conditioned:
    weights = coarse.samples.weights
    if weights is None:
        basis, design = _shared_design(coarse.times.tobytes())
    else:
        # Series with the same weights, as from one `sigma` for a scan, still share their design.
        same = coarse.samples.correlation is None and (weights == weights[0]).all()
        owner = coarse.take(np.arange(1)) if same else coarse
        columns = np.broadcast_to(_columns(alone), (len(owner.end), *_columns(alone).shape))
        basis, design = _design(owner.samples.weigh(columns), alone)
    data = coarse.samples.weigh(coarse.samples.values)
    inside = data @ basis
    reduced = np.dstack([inside, np.sqrt(energy(data - inside @ basis.mT))])
    response = np.zeros((len(data), 1, len(alone.basis) + 2, len(QUERIES)), data.dtype)
    no_lines = Remainder(response, np.zeros((len(data), 1, len(QUERIES))), np.zeros((len(data), 1)))
    return condition(coarse, alone, design, reduced, coarse.floors(np.zeros(1, int)), no_lines)


def _columns(alone: Continua) -> Array:
    return np.vstack([np.ones(alone.basis.shape[1]), alone.basis])


@lru_cache(maxsize=128)
def _shared_design(stamps: bytes) -> tuple[Array, Design]:
    alone = continua(_CONTINUA, np.frombuffer(stamps))
    return _design(_columns(alone)[None], alone)


def _design(columns: Array, alone: Continua) -> tuple[Array, Design]:
    basis, triangle = np.linalg.qr(columns.mT)
    missing = columns.shape[-2] - triangle.shape[-2]
    # A last equation, of zeros, takes the part of the data outside the basis.
    triangle = np.pad(triangle, [(0, 0), (0, missing + 1), (0, 0)])
    return np.pad(basis, [(0, 0), (0, 0), (0, missing)]), Design.of(triangle[:, None], alone)


def _joined(*parts: Array) -> Array:
    return np.concatenate([part.reshape(len(part), -1, *part.shape[4:]) for part in parts], axis=1)


def _mixed_error(weights: Array, squares: Array, share: Array | float) -> Array:
    """The error of a mixture, from the distance that all but a ``share`` of it keep; ``squares`` are its mean squares.

    Each error exceeds ``r`` with the probability ``1 / (1 + (r / rms)^4)``: a normal one's bulk, with a heavier tail.
    """
    errors = np.full(weights.shape[:-1], share, float)
    fourth = (squares.clip(1e-18, 1e12) ** 2).reshape(errors.size, -1)
    _fill_errors(packed(weights).reshape(fourth.shape), packed(fourth), errors.ravel())
    return errors


@kernel
def _fill_errors(weights: Array, fourth: Array, errors: Array) -> None:
    """By bisection in ``log r^4``. The ``errors`` hold the shares at first."""
    for row, share in enumerate(errors):
        radius, stride = -12.0, 36.0
        for _ in range(13):
            radius += stride if _beyond(weights[row], fourth[row], math.exp(radius)) > share else -stride
            stride /= 2
        # One hypothesis alone keeps its own standard error.
        errors[row] = math.exp(radius / 4) * (share / (1 - share)) ** 0.25


@vectorised
def _beyond(weights: Array, fourth: Array, radius: float) -> float:
    total = 0.0
    for h in range(len(weights)):
        total += weights[h] * fourth[h] / (fourth[h] + radius)
    return total
