"""Rules of thumb for the limit. They model no samples, so their evidence only compares the priors on the limit."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xesprit.core.least_squares.terms import Terms
from xesprit.core.posterior import hypotheses
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES
from xesprit.core.posterior.evidence import Conditioned
from xesprit.core.samples import Array, energy

# A power law is fitted from this share of the data on, and is trusted to this share of the way that is left.
_TAIL_STARTS, _TRUSTED = 0.2, 0.08
# The least frequency, per length of the data, that can be told from a tail.
_RINGS = 2 * np.pi
# The error of the trapezoid rule, below which a misfit means nothing.
_QUADRATURE = 3e-6
# Less motion than this is round-off.
_FLAT = 1e-10
# An error of the limit counts for less at later times, where the limit's own takes over.
_FADING = (QUERIES[0] / QUERIES) ** 4


class _Guess(NamedTuple):
    limit: Array
    """(S,)"""
    variance: Array
    done: Array
    """(S, L), the share of the way to the limit at the `QUERIES`."""
    scatter: Array
    """(S, L), the least variance there."""


def rules_of_thumb(coarse: Coarse, pilot: Terms) -> tuple[Conditioned, Array]:
    """The `hypotheses.RULES` under each prior on the limit, and (S,) how clearly the data follow a power law."""
    values = np.where(coarse.samples.present[:, 0], coarse.values, coarse.smooth)
    ringing = _ringing(coarse, pilot)
    inside, later = ringing[:, : len(coarse.times)], ringing[:, len(coarse.times) :]
    power_law, clarity = _power_law(coarse, np.array([coarse.smooth, values]) - inside)
    guesses = _last_stretch(coarse), _time_average(coarse, values), power_law
    free, error, done, scatter = (
        np.array(each).swapaxes(0, 1).reshape(len(values), 1, len(guesses), 1, -1)
        for each in zip(*guesses, strict=True)
    )
    centre, prior = (part[:, None, None, :, None] for part in coarse.limit_priors)
    error = error + hypotheses.LEAST_NOISE**2
    both, last = prior + error, coarse.smooth[:, -1, None, None, None, None]
    evidence = -coarse.samples.parts / 2 * (np.log(both) + abs(free - centre) ** 2 / both)
    limit = centre + (free - centre) * prior / both
    # Unlike the limit, the way there is no better known for a prior that the limit is zero.
    variance = np.maximum(error * prior / both, scatter) * done**2
    mean = last + (limit - last) * done
    mean[:, 0, -1] += later[:, None] - inside[:, -1, None, None] * (1 - done[:, 0, -1])
    return Conditioned(evidence[..., 0], mean, variance), clarity


def _ringing(coarse: Coarse, pilot: Terms) -> Array:
    """(S, M + L), the pilot's damped oscillations at the blocks and at the `QUERIES`. They may ride on a tail."""
    exponents = pilot.exponents * coarse.span
    rings = (abs(exponents.imag) > np.maximum(-exponents.real, _RINGS)) & (exponents.real < 0)
    times = coarse.origin + coarse.span * np.append(coarse.times, QUERIES)
    values = pilot.only(rings & ~coarse.aliased(pilot.exponents)).at(times, coarse.samples.is_real)
    return np.asarray(values.reshape(-1, len(times)) / coarse.scale[:, None])


@lru_cache(maxsize=128)
def _of_the_times(stamps: bytes) -> tuple[Array, Array, Array, Array]:
    """The last stretch's three places, a cubic's terms in the last quarter, a Hann window, and its slowest waves."""
    times = np.frombuffer(stamps)
    places = np.searchsorted(times, 1 - hypotheses.STRETCH * np.arange(2, -1, -1) - 1e-9)
    powers = (4 * (1 - times)) ** np.arange(4)[:, None] * (times >= 0.75)
    window = np.sin(np.pi * (0.01 + 0.98 * times)) ** 2 * np.gradient(times)
    window /= window.sum()
    return places, powers, window, np.cos(np.pi * np.arange(1, 5)[:, None] * times) * window


def _last_stretch(coarse: Coarse) -> _Guess:
    """Aitken's extrapolation, which continues three values as one decay."""
    places, powers = _of_the_times(coarse.times.tobytes())[:2]
    # A sum of exponentials imitates a late start poorly, so a cubic through its residual corrects it.
    weighted = powers * (1 if coarse.samples.weights is None else coarse.samples.weights**2)
    moments = weighted @ (coarse.values - coarse.smooth)[..., None]
    cubic = np.linalg.solve(weighted @ powers.T + 1e-3 * np.eye(4), moments)
    before, middle, last = (coarse.smooth[:, places] + cubic[..., 0] @ powers[:, places]).T
    first, second = middle - before, last - middle
    ratio = ((second * first.conj()).real / (abs(first) ** 2 + 1e-100)).clip(0.01, 0.8)
    remaining = second * ratio / (1 - ratio)
    variance = (abs(remaining) ** 2 + abs(second - ratio * first) ** 2) / 4 + coarse.noise**2
    done = 1 - ratio[:, None] ** ((QUERIES - 1) / hypotheses.STRETCH)
    return _Guess(last + remaining, variance, done, variance[:, None] * _FADING)


def _time_average(coarse: Coarse, values: Array) -> _Guess:
    """The mean under a Hann window, which suppresses oscillations. Slow ones show as a drift."""
    window, slowest = _of_the_times(coarse.times.tobytes())[2:]
    mean = np.vecdot(window, values)
    deviation = values - mean[:, None]
    variance = energy(np.vecdot(slowest, deviation[:, None])) / 4
    scatter = variance[:, None] + np.vecdot(window, abs(deviation) ** 2)[:, None] * np.isfinite(QUERIES)
    return _Guess(mean, variance, np.ones(scatter.shape), scatter)


def _power_law(coarse: Coarse, curves: Array) -> tuple[_Guess, Array]:
    """The tail as ``limit + size (1 + pace u) ** -(rate / pace)`` in ``u = t - 1``, and how clearly it is that.

    Such a curve obeys ``(1 + pace u) y' = -rate (y - limit)``. With ``Y`` the integral of ``y`` from the end,

        y = pace (Y - u y) - rate Y + rate limit u + last

    is linear in its unknowns. Noise in those columns would bias the fit, so the pilot's serve as its instruments.
    The (2, S, M) ``curves`` are the pilot and the data.
    """
    tail = slice(max(min(int(np.searchsorted(coarse.times, _TAIL_STARTS)), len(coarse.times) - 5), 0), None)
    u, y = coarse.times[tail] - 1, curves[..., tail]
    area = np.zeros_like(y)
    area[..., -2::-1] = ((y[..., 1:] + y[..., :-1]) * (u[:-1] - u[1:]) / 2)[..., ::-1].cumsum(axis=-1)
    equations = np.stack([area - u * y, -area, u + 0 * y, 1 + 0 * y, y], axis=2)
    if coarse.samples.weights is not None:
        equations *= coarse.samples.weights[..., tail]
    instruments, columns = np.conjugate(equations[0, :, :-1]), equations[1, :, :-1]
    smooth, data = equations[:, :, -1]
    # A pilot without any tail has only round-off to offer, and leaves a straight line to be fitted.
    instruments[abs(y[0] - y[0, :, -1:]).max(axis=1) < _FLAT, :2] = 0
    ridge = 1e-13 * np.eye(4) * (energy(instruments) + 1e-20)[..., None]
    solver = np.linalg.solve(instruments @ columns.mT + ridge, instruments)
    found = (solver @ data[..., None]).mT
    pace, rate, drive, last = found[:, 0].T
    noise = np.sqrt(energy(data - (found @ columns)[:, 0]) / max(len(u) - 4, 1)) + 1e-7

    # The law has begun by the start of the data, falls at least as t^-0.15, and is not as steep as an exponential.
    is_plausible = (pace.real < 1.5) & (rate.real > 0.15) & (rate.real < 6 * pace.real)
    slope, pace, rate = drive - rate * last, pace.real.clip(1e-3, 1.2), rate.real.clip(0.2, 50)
    limit = last + slope / rate
    variance = energy(solver[:, 2] - solver[:, 1] * limit[:, None]) * (noise / rate) ** 2
    variance = np.minimum(variance + abs(_TRUSTED * slope / rate) ** 2, 4)
    done = 1 - (1 + pace[:, None] * (QUERIES - 1)) ** -(rate / pace)[:, None]
    guess = _Guess(limit / np.maximum(abs(limit) / 4, 1), variance, done, variance[:, None] * _FADING)

    significance = np.minimum(pace / noise / np.sqrt(energy(solver[:, 0]) + 1e-300), 30)
    misfit = noise / (np.sqrt(energy(data - smooth) / len(u)) + _QUADRATURE)
    return guess, is_plausible * np.log1p(significance) / 2 / (1 + np.log(misfit.clip(1, 1e3)))
