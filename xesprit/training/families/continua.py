"""Curves that no finite sum describes: power laws, bands, and lines beside them."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from xesprit.core.samples import Array
from xesprit.training.signals import (
    NO_MODES,
    Shape,
    Signal,
    between,
    exponentials,
    lines,
    one_of,
    phases,
    sign,
    tabulated,
)


def power_law(rng: Generator) -> Signal:
    power, order = between(rng, 0.5, 4), one_of(rng, 1, 2)
    return Signal(lambda t: (1 + (t * 3 / power) ** order) ** (-power / order), 0, NO_MODES)


def hyperbola(rng: Generator) -> Signal:
    """A saturation, or a decay of higher order, that is cut early. In noise it looks like one exponential."""
    power = one_of(rng, 1, between(rng, 0.5, 3))
    clock: Shape = np.log1p if rng.random() < 0.2 else np.asarray
    return Signal(lambda t: (1 + clock(t / power)) ** -power, 0, NO_MODES, between(rng, 0.4, 4))


def hydrodynamic(rng: Generator) -> Signal:
    """The autocorrelation of a conserved density, which spreads by diffusion or as in the KPZ class."""
    power, crossover = one_of(rng, 1 / 2, 1 / 2, 1 / 2, 2 / 3, 1, 3 / 2), between(rng, 1, 10)
    shapes: tuple[Shape, ...] = (
        special.i0e,
        lambda t: special.erfcx(np.sqrt(t)),
        lambda t: (1 + t) ** -0.5,
        lambda t: special.i0e(np.hypot(t, 1) - 1),
    )
    shape, early = one_of(rng, *shapes), one_of(rng, 0, 0, between(rng, 0.1, 2))
    exponent = crossover * (-1 + 1j * one_of(rng, 0, between(rng, 1, 4)))
    return Signal(
        lambda t: shape(t) ** (2 * power) + early * np.exp(exponent * t).real, end=between(rng, 5, 150)
    )


def critical(rng: Generator) -> Signal:
    """A power law that ends in an exponential: a mean field near its transition, or a system of finite size."""
    order, end = one_of(rng, 1, 1, 2, 2, 3), between(rng, 3, 100)
    gap = between(rng, 0.03, 3) / end
    if rng.random() < 0.5:
        return Signal(lambda t: (1 + t) ** (-1 / order) * np.exp(-gap * t), end=end)
    gap *= sign(rng)
    return Signal(
        lambda t: (np.exp(gap * t) + np.expm1(gap * t) / gap) ** (-1 / order),
        max(-gap, 0) ** (1 / order),
        end=end,
    )


def stretched(rng: Generator) -> Signal:
    power, rounding = rng.uniform(0.3, 0.9), one_of(rng, 0, between(rng, 0.02, 1))
    return Signal(lambda t: np.exp(-((t * t + rounding**2) ** (power / 2))), 0, NO_MODES)


def gaussian(rng: Generator) -> Signal:
    """Dephasing by slow noise: Kubo's line shape, with a fringe or a dip."""
    memory, frequency = between(rng, 0.7, 100), one_of(rng, 0, between(rng, 0.5, 12))
    dip = one_of(rng, 0, 0, rng.uniform(0.3, 1.2))

    def at(t: Array) -> Any:
        envelope = np.exp(-(memory**2) * (np.expm1(-t / memory) + t / memory))
        return envelope * (1 - dip * t * t) * np.cos(frequency * t)

    return Signal(at, 0, NO_MODES if memory > 5 else None)


def inhomogeneous(rng: Generator) -> Signal:
    """A fringe that dephases, since its frequency has a spread that is more or less skewed."""
    skew, frequency, turn = sign(rng) * between(rng, 0.01, 0.8), between(rng, 2, 25), phases(rng)
    parts: tuple[Shape, ...] = np.real, np.asarray
    rate, part = one_of(rng, 0, between(rng, 0.05, 1)), one_of(rng, *parts, odds=[7, 3])

    def at(t: Array) -> Any:
        spread = -(np.log1p(1j * skew * t) - 1j * skew * t) / skew**2
        return part(turn * np.exp(spread + (1j * frequency - rate) * t))

    return Signal(at, end=between(rng, 1.2, 8))


def band(rng: Generator) -> Signal:
    """The transform of a density of states with power-law edges, or its squared modulus."""
    nodes, weights = special.roots_jacobi(120, *rng.choice([-0.5, -0.5, 0, 0.5, 0.5, 1.5], 2))
    weights = weights * np.exp(rng.normal(0, 0.7) * nodes + rng.normal(0, 0.7) * nodes**2)
    centre = one_of(rng, 0, rng.uniform(-2.5, 2.5), rng.uniform(-2.5, 2.5))
    parts: tuple[Shape, ...] = np.real, np.asarray, lambda z: abs(z) ** 2
    part, whole = one_of(rng, *parts, odds=[5, 3, 2]), exponentials(-1j * (centre + nodes), weights, False)
    return Signal(lambda t: part(whole.at(t)), 0, NO_MODES, until=200)


def narrow_band(rng: Generator) -> Signal:
    """A mode of a structure factor: a band far from zero frequency, whose edges the data hardly resolve."""
    nodes, weights = special.roots_jacobi(80, *rng.choice([-0.5, -0.5, 0, 0.5, 1.5], 2))
    weights, end = weights * np.exp(rng.normal(0, 0.7) * nodes), between(rng, 0.7, 12)
    centre = sign(rng) * (1 + between(rng, 2, 40) / end)
    own = exponentials(-1j * (centre + nodes), weights, rng.random() < 0.3, end)
    return own._replace(limit=0, modes=NO_MODES if end > 3 else None, until=130)


def thermal_spectrum(rng: Generator) -> Signal:
    """A correlation function whose spectrum is a few broad peaks, some perhaps narrow, times Fermi's function."""
    energies, count = np.linspace(-7, 7, 200), rng.integers(1, 5)
    centres = rng.normal(0, 1.2, count) * (rng.random(count) < 0.75)
    scaled = (energies[:, None] - centres) / between(rng, 0.15, 1.2, count)
    peaks = one_of(rng, 1 / np.cosh(scaled), np.exp(-np.hypot(scaled, 1)), 1 / (1 + scaled**2))
    weights = peaks @ rng.uniform(0.2, 1, count) * np.exp(-((energies / 4) ** 6))
    weights *= one_of(rng, 1, special.expit(between(rng, 0.5, 15) * energies), odds=[1, 2])
    return exponentials(-1j * energies, weights, rng.random() < 0.15)._replace(
        modes=None, until=45, end=between(rng, 1, 10)
    )


def bound_state(rng: Generator) -> Signal:
    """The survival probability of a level beside a band's edge. If it is coupled strongly enough, a part is bound."""
    residue, binding = max(rng.uniform(-0.25, 0.9), 0), between(rng, 0.03, 3)
    resonance, share = -between(rng, 0.04, 1) - 1j * between(rng, 0.1, 3), rng.uniform(-0.3, 1)
    power = one_of(rng, 1.3, 1.5, 1.5, 2, 3)

    def at(t: Array) -> Any:
        rest = share * np.exp(resonance * t) + (1 - share) * (1 + 1.5j * t) ** -power
        return abs(residue * np.exp(1j * binding * t) + (1 - residue) * rest) ** 2

    return Signal(at, residue**2)


def dressed_level(rng: Generator) -> Signal:
    """The Green's function of a level that is coupled to a chain, within its band or beside it, or the survival."""
    hopping = np.append(between(rng, 0.15, 1.5), np.resize([1, one_of(rng, 1, 1, rng.uniform(0.4, 1))], 119))
    energies, states = linalg.eigh_tridiagonal(np.append(rng.uniform(-2.6, 2.6), np.zeros(120)), hopping)
    energies += one_of(rng, 0, rng.uniform(-2, 2))
    signal = exponentials(-1j * (energies + 1e-6), states[0] ** 2, rng.random() < 0.15, between(rng, 4, 25))
    return signal._replace(modes=None, until=110)


def impurity(rng: Generator) -> Signal:
    """The population of a level that is coupled to a half-filled chain."""
    length, times = 110, np.linspace(0, 100, 601)
    hopping = np.append(between(rng, 0.25, 1), np.ones(length - 1))
    level = rng.uniform(-0.85, 0.85) * (2 - hopping[0] ** 2)
    energies, states = linalg.eigh_tridiagonal(np.append(level, np.zeros(length)), hopping)
    lead_energies, lead_states = linalg.eigh_tridiagonal(np.zeros(length), hopping[1:])
    beta, potential, start = between(rng, 0.7, 30), rng.uniform(-1, 1), rng.integers(2)
    filling = np.append(start, special.expit(beta * (potential - lead_energies)))
    overlaps = np.vstack([states[:1], lead_states.T @ states[1:]]) * states[0]
    angles = np.outer(times, energies)
    values = ((np.cos(angles) @ overlaps.T) ** 2 + (np.sin(angles) @ overlaps.T) ** 2) @ filling
    return tabulated(times, values, states[0] ** 2 @ special.expit(beta * (potential - energies)))


def lines_on_a_tail(rng: Generator) -> Signal:
    exponents, weights = lines(rng, one_of(rng, 1, 1, 2, 3))
    exponents[0] += exponents[0].real * one_of(rng, 0, rng.uniform(0, 3))
    size, time, power = between(rng, 0.05, 1.2), between(rng, 0.3, 4), between(rng, 0.45, 2.5)
    end = one_of(rng, None, between(rng, 10, 30))
    if rng.random() < 0.7:
        own, size = exponentials(exponents, weights, end=end), size * sign(rng)
        return own._replace(at=lambda t: own.at(t) + size * (1 + t / time) ** -power)
    own, edge = exponentials(exponents, weights, False, end), rng.uniform(-1, 1)
    return own._replace(at=lambda t: own.at(t) + size * np.exp(1j * edge * t) * (1 + 1j * t / time) ** -1.5)


def polaron(rng: Generator) -> Signal:
    """A level that shakes up phonons, of one frequency or of a whole bath."""
    coupling, exponent = between(rng, 0.2, 3), -between(rng, 0.03, 0.4) + 1j * rng.uniform(-2, 2)
    warmth, ohmic = rng.uniform(0, 0.6), rng.random() < 0.4

    def at(t: Array) -> Any:
        shaken = np.log(1 + 1j * t) if ohmic else 1 - np.exp(-1j * t) + warmth * (1 - np.cos(t))
        return np.exp(exponent * t - coupling * shaken)

    return Signal(at)
