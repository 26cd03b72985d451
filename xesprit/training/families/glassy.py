"""Curves that keep slowing down, so that much of their way lies beyond any run."""

import numpy as np
from numpy.random import Generator
from scipy import special

from xesprit.training.signals import NO_MODES, Shape, Signal, between, exponentials, one_of, sign


def _clock(rng: Generator) -> Shape:
    """It reads 1 at the start, and then the time. Quantum motion starts without a slope."""
    clocks: tuple[Shape, ...] = lambda t: 1 + t, lambda t: np.hypot(1, t)
    return one_of(rng, *clocks, odds=[2, 1])


def _after_a_transient(rng: Generator, slow: Shape, end: float) -> Signal:
    """Some of these curves begin with a quick decay, which may ring."""
    if rng.random() < 0.7:
        return Signal(slow, 0, NO_MODES, end)
    exponent = between(rng, 5, 40) / end * (-1 + 1j * one_of(rng, 0, between(rng, 1, 6)))
    quick = exponentials([exponent], [between(rng, 0.2, 2)])
    return Signal(lambda t: slow(t) + quick.at(t), 0, quick.modes, end)


def logarithmic(rng: Generator) -> Signal:
    """Creep over ever higher barriers, or a marginal coupling that flows to zero."""
    coupling, power, clock = between(rng, 0.1, 3), one_of(rng, 1, between(rng, 0.5, 4)), _clock(rng)
    return _after_a_transient(
        rng, lambda t: (1 + coupling * np.log(clock(t))) ** -power, between(rng, 8, 500)
    )


def subdiffusion(rng: Generator) -> Signal:
    """A small power, as near a localisation transition or in an orthogonality catastrophe."""
    power, clock = between(rng, 0.05, 0.5), _clock(rng)
    return _after_a_transient(rng, lambda t: clock(t) ** -power, between(rng, 5, 300))


def corrected_power_law(rng: Generator) -> Signal:
    """With a second power, which may be faint and yet win in the end, or with a logarithm."""
    power, clock = between(rng, 0.4, 3), _clock(rng)
    slower = power * rng.uniform(0.25, 0.8)
    size = one_of(rng, 1, 1, -0.5) * between(rng, *one_of(rng, (1e-6, 1e-2), (1e-2, 3)))
    strength = between(rng, 0.1, 2)
    shapes: tuple[Shape, ...] = (
        lambda t: clock(t) ** -power + size * clock(t) ** -slower,
        lambda t: clock(t) ** -power * (1 + strength * np.log(clock(t))),
        lambda t: clock(t) ** -power / (1 + strength * np.log(clock(t))),
        lambda t: clock(t) ** -slower * clock(t * strength / 10) ** (slower - power),
    )
    return Signal(one_of(rng, *shapes, odds=[7, 1, 1, 2]), 0, NO_MODES, between(rng, 3, 100))


def decay_on_a_tail(rng: Generator) -> Signal:
    """An exponential that gives way to a long-time tail."""
    size, power = one_of(rng, 1, sign(rng)) * between(rng, 0.005, 0.5), between(rng, 0.4, 2)
    clock, pace = _clock(rng), between(rng, 0.3, 3)
    return Signal(lambda t: np.exp(-t) + size * clock(pace * t) ** -power, end=between(rng, 3, 30))


def spread_of_rates(rng: Generator) -> Signal:
    """The logarithm of the rate is normal, even between two bounds, or as in a Mittag-Leffler relaxation."""
    logs, width, order = np.linspace(-24, 24, 161), between(rng, 0.4, 3), rng.uniform(0.3, 0.9)
    weights = one_of(
        rng,
        np.exp(-((logs / width) ** 2) / 2),
        special.expit(8 * (1.7 * width - abs(logs))),
        1 / (np.cosh(order * logs) + np.cos(np.pi * order)),
    )
    return Signal(lambda t: np.exp(-np.outer(t, np.exp(logs))) @ weights, 0, NO_MODES, between(rng, 2, 60))
