"""The weight of each hypothesis, and how much its own error is widened.

No hypothesis is exactly true, so Bayes' rule alone would be far too sure of one. Instead, for a hypothesis with the
traits ``T``, the course ``c``, the deficits of evidence ``d`` and a series with the statistics ``s``::

    log odds  = (T, c) . A s - log(1 + d / scale) . exp(D s)
    width     = LEAST_WIDTH + exp((T, c) . W s)

What predicts the limit well need not predict the next samples well. So at the time ``t``, ``s`` also holds each
statistic times ``sqrt(1.25 / t)``, under its name with "early". Where the limit is known it holds a few times
``log t`` too, under their names with "known". `make priors` fits the tables ``A``, ``D``
and ``W`` to simulated curves, and writes them to ``odds.toml``.
"""

import math
import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from xesprit.core.compilation import clipped, compiled, kernel, packed, square, vectorised
from xesprit.core.order.pilot import Pilot
from xesprit.core.order.search import without_weakest_term
from xesprit.core.posterior import hypotheses
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES
from xesprit.core.posterior.hypotheses import IS_PLAIN, LEAST_NOISE
from xesprit.core.samples import Array, Samples

FILE = Path(__file__).with_name("odds.toml")
TRAIT_NAMES = sorted(set().union(*hypotheses.NAMES))
TRAITS = np.array([[name in each for name in TRAIT_NAMES] for each in hypotheses.NAMES], float)
# A hypothesis falls short of the best prior on its limit, that of the best in its group, and that of the best of all.
DEFICITS = {"limit": 10.0, "within group": 6.0, "between groups": 25.0}
# How a hypothesis continues the data. Just after them: its distance from the consensus, and its own error. On the
# way to its limit: whether it keeps their last direction and their trend, how far it goes, how much of that is left
# very late, how far from the consensus it ends, and how far the prior on the limit has pulled it.
COURSES = ("dissent", "vagueness", "onward", "trend", "reach", "slowness", "departure", "pull")
ROWS = (*TRAIT_NAMES, *COURSES)
# The least factor on a hypothesis' own error. With less, one that stands for a doubt could pass for a sharp one.
LEAST_WIDTH = 0.5
# The statistics that count differently where the limit is known.
_WITH_KNOWN_LIMIT = ["always", "terms", "plain decays", "weakest term", "plain deficit", "late motion"]
# The discounts on the deficits that weigh the consensus.
_CONSENSUS = np.array([2, 1.5, 1.5])
# For each hypothesis, the one with the same model and the widest prior on the limit.
_WITHOUT_PRIOR = np.arange(len(TRAITS)) // len(hypotheses.LIMITS) * len(hypotheses.LIMITS)
# They are compared just after the data, at three times their length, and in the limit.
_COMPARED = np.searchsorted(QUERIES, [0, 3, np.inf])
_COURSE = np.dtype([(name, float) for name in COURSES])
_OF_ALL = np.dtype([(name, float) for name in ("spread", "way to go", "limit above zero")])
# As a share of the data's range, a distance that is only round-off.
_TINY = 1e-7


@cache
def fitted() -> dict[str, dict[str, dict[str, float]]]:
    """The tables in ``odds.toml``, by row and column. Coefficients that are left out are zero."""
    return tomllib.loads(FILE.read_text(encoding="utf-8"))


@cache
def matrix(table: str, rows: tuple[str, ...], columns: tuple[str, ...]) -> Array:
    return np.array([[fitted()[table].get(row, {}).get(column, 0.0) for column in columns] for row in rows])


def in_time(statistics: dict[str, Array], times: Array) -> tuple[tuple[str, ...], Array]:
    """The names of the statistics as they count at these times, and their (B, T, F) values."""
    groups = {
        "": [name for name in statistics if name != "known limit"],
        "early ": [*statistics],
        "known ": _WITH_KNOWN_LIMIT,
    }
    late, early, few = (
        np.array([statistics[name] for name in group]).T[:, None] for group in groups.values()
    )
    # Towards a known limit the widths may follow any power of time. At infinity the odds only judge the modes.
    known = statistics["known limit"][:, None] * np.log(np.where(times < np.inf, times, 1))
    parts = late.repeat(len(times), axis=1), early * np.sqrt(1.25 / times)[:, None], few * known[..., None]
    names = tuple(prefix + name for prefix in groups for name in groups[prefix])
    return names, np.concatenate(parts, axis=-1)


def weigh(
    deficits: Array, courses: Array, statistics: dict[str, Array], components: int
) -> tuple[Array, Array]:
    """(B, L, H) log odds and factors on the standard errors, at the `QUERIES`.

    Several principal ``components`` are several witnesses of which lines there are.
    """
    names, values = in_time(statistics, QUERIES)
    own = np.concatenate([TRAITS[None].repeat(len(courses), axis=0), courses], axis=-1)
    odds, width = (values @ matrix(table, ROWS, names).T @ own.mT for table in ("odds", "width"))
    discounts = np.exp(values @ matrix("discount", (*DEFICITS,), names).T) * [1, 1, np.sqrt(components)]
    return odds - discounts @ deficits.mT, LEAST_WIDTH + np.exp(width)


@np.errstate(invalid="ignore")
def deficits(evidence: Array) -> Array:
    """(B, H, 3), ``log(1 + d / scale)`` for each of the `DEFICITS`."""
    limits, starts = len(hypotheses.LIMITS), hypotheses.GROUP_STARTS
    own = evidence.reshape(len(evidence), -1, limits).max(axis=2).repeat(limits, axis=1)
    group = np.maximum.reduceat(evidence, starts, axis=1).repeat(np.diff(starts, append=len(TRAITS)), axis=1)
    found = np.dstack([own - evidence, group - own, group.max(axis=1, keepdims=True) - group])
    return np.asarray(np.log1p(np.where(np.isfinite(found), found, 0) / list(DEFICITS.values())))


def median(weights: Array, mean: Array, variance: Array) -> Array:
    """A smooth median of a mixture along the last axis, by Weiszfeld's iteration."""
    shape, centre = (-1, mean.shape[-1]), np.empty(mean.shape[:-1], np.result_type(mean, float))
    weights, variance = packed(weights).reshape(shape), packed(variance).reshape(shape)
    _fill_medians(weights, packed(mean, centre.dtype).reshape(shape), variance, centre.ravel())
    return centre


@kernel
def _fill_medians(weights: Array, mean: Array, variance: Array, centre: Array) -> None:
    for row in range(len(centre)):
        centre[row] = _median(weights[row], mean[row], variance[row])


@vectorised
def _median(weights: Array, mean: Array, variance: Array) -> complex:
    """From the mean on, each hypothesis counts by the inverse of its distance from the last centre."""
    centre = 0 * mean[0]
    for h in range(len(weights)):
        centre += weights[h] * mean[h]
    for _ in range(7):
        total, moment = 1e-300, 0 * centre
        for h in range(len(weights)):
            pull = weights[h] / math.sqrt(square(mean[h] - centre) + variance[h] + LEAST_NOISE**2)
            total, moment = total + pull, moment + pull * mean[h]
        centre = moment * (1 / total)
    return centre  # type: ignore[no-any-return]


def compare(
    coarse: Coarse, evidence: Array, deficits: Array, mean: Array, variance: Array
) -> tuple[dict[str, Array], Array]:
    """What the hypotheses say together, as (B,) statistics, and the (B, H, 8) `COURSES` of each.

    ``mean`` and ``variance`` are (B, L, H), at the `QUERIES`.
    """
    # The consensus is weighed by evidence alone, of which the rules of thumb have none of their own.
    weights = np.exp(-deficits @ _CONSENSUS) * np.isfinite(evidence)
    weights[:, hypotheses.RULE_STARTS[0] :] = 0
    weights /= weights.sum(axis=1, keepdims=True)

    smooth, half = coarse.smooth, (len(coarse.times) + 1) // 2
    step = smooth[:, -1] - smooth[:, coarse.times.searchsorted(1 - hypotheses.STRETCH - 1e-9)]
    trend = smooth[:, half:].mean(axis=1) - smooth[:, :half].mean(axis=1)
    data = np.array([smooth[:, -1], step, trend, -coarse.end / coarse.scale], complex)
    mean, variance = (np.take(part, _COMPARED, axis=1) for part in (mean, variance))
    statistics, courses = np.empty(len(mean), _OF_ALL), np.empty(evidence.shape, _COURSE)
    _compare(weights, packed(mean, complex), variance, data, coarse.unrest + _TINY, statistics, courses)
    best = evidence.max(axis=1)
    shortfalls = best - evidence[:, IS_PLAIN].max(axis=1), best - evidence[:, : hypotheses.ALONE].max(axis=1)
    plain, continuum = np.minimum(np.log1p(np.array(shortfalls) / 3), 6) / 2
    found = {"plain deficit": plain, "continuum deficit": continuum} | by_name(statistics)
    return found, courses.view(float).reshape(*evidence.shape, -1)


@kernel
def _compare(
    weights: Array,
    mean: Array,
    variance: Array,
    data: Array,
    unrest: Array,
    statistics: Array,
    courses: Array,
) -> None:
    """The ``data`` are each series' last value, its last step, its trend, and where zero lies."""
    for b, late in enumerate(unrest):
        last, step, trend, zero = data[0, b], data[1, b], data[2, b], data[3, b]
        first, thrice, limit, unpulled = mean[b, 0], mean[b, 1], mean[b, 2], mean[b, 2][_WITHOUT_PRIOR]
        soon, soon_spread = _consensus(weights[b], first, variance[b, 0])
        free, free_spread = _consensus(weights[b], unpulled, variance[b, 2][_WITHOUT_PRIOR])
        for h in range(len(limit)):
            course, move = courses[b, h], limit[h] - last
            course["dissent"] = _damped(abs(first[h] - soon) / soon_spread, 100.0)
            course["vagueness"] = math.log(clipped(math.sqrt(variance[b, 0, h]) / soon_spread, 0.03, 30.0))
            course["onward"] = _cosine(move, 0.05 * late, step, 0.02 * late)
            course["trend"] = _cosine(move, 0.3 * late, trend, 0.02 * late)
            course["reach"] = _damped(3 * abs(move), 30.0)
            course["slowness"] = _damped(5 * abs(limit[h] - thrice[h]) / late, 100.0)
            course["departure"] = _damped(abs(limit[h] - free) / free_spread, 100.0)
            course["pull"] = _damped(10 * abs(limit[h] - unpulled[h]), 100.0)
        found = statistics[b]
        found["spread"] = math.log(clipped(free_spread / late, 1e-3, 3.0) / 0.1) / 2
        found["way to go"] = math.log(clipped(abs(free - last) / late, 0.03, 10.0)) / 2
        found["limit above zero"] = math.log(clipped(abs(free - zero) / free_spread, 0.3, 30.0) / 3)


@compiled
def _consensus(weights: Array, mean: Array, variance: Array) -> tuple[complex, float]:
    """The `median`, and the geometric mean of the hypotheses' distances from it."""
    centre, spread = _median(weights, mean, variance), 0.0
    for h in range(len(weights)):
        spread += weights[h] * math.log(square(mean[h] - centre) + variance[h] + _TINY**2)
    return centre, math.exp(spread / 2)


@compiled
def _damped(ratio: float, most: float) -> float:
    return math.log1p(clipped(ratio, 0.0, most))


@compiled
def _cosine(move: complex, least_move: float, direction: complex, least_direction: float) -> float:
    """Between a move and a direction, or less if one of them is short."""
    lengths = (abs(move) + least_move) * (abs(direction) + least_direction)
    return (move * direction.conjugate()).real / lengths


def by_name(statistics: Array) -> dict[str, Array]:
    return {name: statistics[name] for name in statistics.dtype.names or ()}


def statistics_of(samples: Samples, pilot: Pilot, coarse: Coarse) -> dict[str, Array]:
    """(B,) numbers near 1 in size that describe each series, or the leading component that ``coarse`` holds.

    All are bounded, and none changes if the data are scaled or rotated in the complex plane. A shift changes only
    the height above zero.
    """
    model = pilot.model
    exponents = model.exponents * coarse.span
    moving = abs(exponents) > 0
    terms = (moving & ((exponents.imag >= 0) | (not samples.is_real))).sum(axis=1)
    noise = np.maximum(coarse.noise, coarse.samples.floor)
    decades = -np.log10(noise.clip(LEAST_NOISE, 0.3))
    damping = np.where(moving, (exponents.real / abs(exponents)) ** 2, 0).sum(axis=1)
    variance = np.maximum(model.cost / samples.total, samples.floor**2)
    weakest = (without_weakest_term(samples, model.exponents)[1] - model.cost) / variance
    # Among crowded poles, a slow one is chance unless a lower rank has one too.
    rival = np.fmin.reduce(abs(pilot.rivals), axis=1, initial=np.inf) * coarse.span
    least = np.where(pilot.crowded, np.minimum(rival / 2, 1), 0)[:, None]
    slowest = np.where(abs(exponents) > least, abs(exponents), np.inf).min(axis=1, initial=np.inf)
    steps = abs(np.diff(coarse.smooth, axis=1))
    path = np.maximum(steps.sum(axis=1), 1e-300)
    final, late = coarse.motion(1 - 2 * hypotheses.STRETCH), coarse.unrest
    return {
        "always": np.ones(len(samples)),
        "precision": (decades - 4) / 2,
        "exactness": np.log10(np.clip(LEAST_NOISE / noise, 1, 1e5)) / 3,
        "loud noise": np.maximum(3 - decades, 0),
        "terms": np.log(terms.clip(1, 16) / 3),
        "one term": (terms <= 1) * 1.0,
        "plain decays": damping / np.maximum(moving.sum(axis=1), 1),
        "weakest term": np.log10(np.fmin(np.fmax(weakest, 10), 1e12)) / 2 - 1.5,
        "slowest pole": np.log(slowest.clip(0.3, 30) / 3),
        "final motion": np.log(np.clip(final / coarse.late, 0.02, 1) / 0.2),
        "height above zero": np.log(np.clip(abs(coarse.end) / coarse.scale / (late + 1e-9), 0.5, 30) / 2),
        "late motion": np.log(coarse.late.clip(0.01, 1) / 0.2),
        "late start": 4 * np.maximum(steps @ coarse.times[1:] / path - 0.3, 0) / np.maximum(path, 1) ** 2,
        "oscillations": np.log(path.clip(1, 30)),
    }
