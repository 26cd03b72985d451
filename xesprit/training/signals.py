"""A curve whose whole future is known, and the helpers with which the families draw one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.interpolate
from numpy.random import Generator
from numpy.typing import ArrayLike

from xesprit.core.samples import Array

Option = TypeVar("Option")
Shape = Callable[[Array], Array]

# So many terms are the nodes of a continuum.
_NODES = 80
NO_MODES = np.empty(0, complex)


class Signal(NamedTuple):
    at: Shape
    limit: complex = 0
    modes: Array | None = None
    """The poles that belong to it, or None where they are not known."""
    end: float | None = None
    """Where the data stop, unless that is left to how far the curve still has to go."""
    until: float = np.inf
    """The time after which `at` does not hold."""
    grows: bool = False
    sibling: Callable[[Generator], Shape] | None = None
    """Draws another observable of the same system, less its limit."""


Family = Callable[[Generator], Signal]


def between(rng: Generator, low: ArrayLike, high: ArrayLike, size: Any = None) -> Any:
    """Uniform on a logarithmic scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def phases(rng: Generator, size: Any = None) -> Any:
    return np.exp(2j * np.pi * rng.random(size))


def sign(rng: Generator) -> int:
    return one_of(rng, -1, 1)


def one_of(rng: Generator, *options: Option, odds: Sequence[float] | None = None) -> Option:
    shares = np.cumsum(np.ones(len(options)) if odds is None else odds)
    return options[int(np.searchsorted(shares, rng.random() * shares[-1]))]


def exponentials(exponents: Any, weights: Any, real: bool = True, end: float | None = None) -> Signal:
    """A finite sum, in which a zero exponent is the limit."""
    poles, sizes = np.asarray(exponents, complex), np.asarray(weights, complex)
    moves = abs(poles) > 1e-9
    part: Callable[[Any], Any] = np.real if real else np.asarray
    modes = poles[moves & (abs(sizes) > 1e-12)]

    def sibling(rng: Generator) -> Shape:
        factors = rng.normal(size=len(poles)) + 1j * rng.normal(size=len(poles))
        return exponentials(poles, sizes * factors * moves, real).at

    return Signal(
        lambda t: part(np.exp(np.outer(t, poles * moves)) @ sizes),
        part(sizes[~moves].sum()),
        np.append(modes, modes.conj()) if real else modes,
        end,
        sibling=sibling if len(poles) < _NODES else None,
    )


def evolution(generator: Array, start: Array, observable: Array) -> Signal:
    """Of a linear equation of motion."""
    exponents, vectors = np.linalg.eig(generator)
    return exponentials(exponents, (observable @ vectors) * np.linalg.solve(vectors, start))


def tabulated(times: Array, values: Array, limit: complex, end: float | None = None) -> Signal:
    """For a curve that is costly to evaluate."""
    spline = scipy.interpolate.make_interp_spline(times, values, 5)
    return Signal(lambda t: spline(np.minimum(t, times[-1])), limit, None, end, times[-1])


def lines(rng: Generator, count: int) -> tuple[Array, Array]:
    """Exponents and weights of damped oscillations. Some nearly share a frequency, as where a scan's lines cross."""
    gaps = between(rng, 0.15, 3, count)
    gaps[1:] = np.where(rng.random(count - 1) < 0.2, rng.uniform(0, 0.15, count - 1), gaps[1:])
    frequencies = 0.5 + np.cumsum(gaps)
    return -between(rng, 0.04, 0.5, count) + 1j * frequencies, between(rng, 0.1, 1, count) * phases(
        rng, count
    )


def normalised(family: Family, rng: Generator) -> Signal:
    """A member whose data end at the time 1, with a limit of 0 and a size of 1."""
    while True:
        signal = family(rng)
        if (end := signal.end or _end(signal, rng)) is not None and end < signal.until:
            break
    size = abs(signal.at(np.linspace(0, end, 24)) - signal.limit).max() or 1
    modes = None if signal.modes is None else signal.modes * end
    last, other = end, signal.sibling

    def sibling(rng: Generator) -> Shape:
        assert other is not None
        shape = other(rng)
        return lambda t: shape(last * t) / size

    def at(t: Array) -> Any:
        return (signal.at(last * t) - signal.limit) / size

    return Signal(at, 0, modes, 1, signal.until / end, signal.grows, sibling if other else None)


def _end(signal: Signal, rng: Generator) -> float | None:
    """About the time after which the curve stays within a share of its range from its limit, mostly 1% to 60%."""
    times = np.append(0, np.geomspace(0.05, 70, 120))
    distance = abs(signal.at(times) - signal.limit)
    remaining = between(
        rng, *one_of(rng, (1e-3, 0.01), (0.01, 0.1), (0.1, 0.6), (0.6, 0.9), odds=[5, 38, 51, 6])
    )
    far = np.flatnonzero(distance > remaining * distance.max())
    if distance.max() < 1e-3 or far[-1] >= len(times) - 6:
        return None
    # At that very time the curve is always heading for its limit. A real run also stops at a turn or on a shoulder.
    return float(times[max(far[-1], 1)] * between(rng, 0.7, 1.4))
