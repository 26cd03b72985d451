"""Curves of nonlinear or driven motion."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, special

from xesprit.core.samples import Array
from xesprit.training.signals import (
    Shape,
    Signal,
    between,
    one_of,
    phases,
    sign,
    tabulated,
)


def _oscillator(friction: float, forces: tuple[float, float, float], start: tuple[float, float]) -> Signal:
    """With linear, quadratic and cubic ``forces``."""
    times = np.linspace(0, 150, 1201)

    def motion(state: Array, _: float) -> tuple[float, float]:
        x, v = state.tolist()
        return v, -friction * v - x * (forces[0] + x * (forces[1] + forces[2] * x))

    return tabulated(times, integrate.odeint(motion, start, times, rtol=1e-9, atol=1e-11)[:, 0], 0)


def anharmonic(rng: Generator) -> Signal:
    """A damped oscillator with one fixed point."""
    cubic = rng.uniform(0, 3)
    forces = 1, rng.uniform(-1.7, 1.7) * np.sqrt(cubic), cubic
    return _oscillator(between(rng, 0.1, 3), forces, (rng.uniform(0.5, 2), 0))


def order_parameter(rng: Generator) -> Signal:
    """A mean field after a quench to either side of a transition. It may linger near zero before it orders."""
    mass = sign(rng) * between(rng, 0.02, 1.5)
    signal = _oscillator(between(rng, 0.3, 3), (mass, 0, 1), (rng.uniform(0.2, 2), rng.normal(0, 0.7)))
    side = np.sign(signal.at(np.array([signal.until]))[0])
    return signal._replace(limit=side * np.sqrt(max(-mass, 0)), end=between(rng, 4, 25))


def rate_equation(rng: Generator) -> Signal:
    """A decay whose rate depends on what is left, and so becomes constant only in the end."""
    order, power = one_of(rng, 1, 2, 2), one_of(rng, 1, 1, 2, between(rng, 0.5, 4))
    # The first rate as a share of the last.
    share = between(rng, 0.1, 5)

    def at(t: Array) -> Any:
        left = np.exp(-t / power)
        if order == 1:
            return (left / (share + (1 - share) * left)) ** power
        return (2 * left / (1 + left**2)) ** power

    return Signal(at, end=between(rng, 1.5, 10))


def late_start(rng: Generator) -> Signal:
    """An S-shaped curve: logistic, Gompertz, an error function, or a cascade of decays."""
    delay = between(rng, 1, 18)
    shapes: tuple[Shape, ...] = (
        lambda t: special.expit(delay - t),
        lambda t: special.expit(delay - t),
        lambda t: -np.expm1(-np.exp(delay - t)),
        lambda t: special.erfc((t - delay) / 2.5),
        lambda t: special.gammaincc(int(delay) + 1, t),
    )
    return Signal(
        one_of(rng, *shapes),
        end=one_of(rng, None, delay + rng.uniform(2.5, 8), delay * rng.uniform(1.6, 2.5)),
    )


def ringdown(rng: Generator) -> Signal:
    """An oscillation that is driven, or clipped by its detector, before it decays freely."""
    exponent, end = -1 + 1j * between(rng, 2, 25), between(rng, 3, 9)
    start, sharpness, turn = end * rng.uniform(0.05, 0.35), between(rng, 3, 100), phases(rng)

    def at(t: Array) -> Any:
        return (
            turn * np.exp(1j * exponent.imag * t - np.logaddexp(0, sharpness * (t - start)) / sharpness)
        ).real

    return Signal(at, 0, np.array([exponent, exponent.conjugate()]), end)


def chirp(rng: Generator) -> Signal:
    """An oscillation whose frequency drifts, or follows its amplitude."""
    rate, turns, sweep = between(rng, 0.1, 5), between(rng, 5, 60), sign(rng) * between(rng, 0.02, 1)
    phase, follows, is_real = phases(rng), rng.random() < 0.5, rng.random() < 0.7

    def at(t: Array) -> Any:
        gained = -np.expm1(-rate * t) / rate if follows else t * t / 2
        values = phase * np.exp(-rate * t + 1j * turns * (t + sweep * gained))
        return values.real if is_real else values

    return Signal(at, 0, None, 1)


def runaway(rng: Generator) -> Signal:
    """A polynomial, a power or an exponential that saturates only long after the data, if ever."""
    weights, power = rng.normal(size=rng.integers(2, 7)), between(rng, 0.3, 3)
    exponent = between(rng, 0.3, 8) + 1j * one_of(rng, 0, 0, between(rng, 5, 40))
    shapes: tuple[Shape, ...] = (
        lambda t: np.polyval(weights, 2 * t - 1),
        lambda t: t**power,
        lambda t: np.log1p(30 * power * t),
        lambda t: np.exp(exponent * (np.minimum(t, 20) - 1)).real,
    )
    shape, ceiling = one_of(rng, *shapes, odds=[3, 2, 1, 3]), between(rng, 5, 300)
    limit = ceiling * np.sign(shape(np.array([1e6]))[0])
    return Signal(lambda t: shape(t).clip(-ceiling, ceiling), limit, None, 1, grows=True)
