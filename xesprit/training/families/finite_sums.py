"""Curves that are sums of exponentials."""

from typing import Any

import numpy as np
from numpy.random import Generator

from xesprit.core.samples import Array
from xesprit.training.signals import (
    NO_MODES,
    Signal,
    between,
    evolution,
    exponentials,
    lines,
    one_of,
    phases,
    sign,
)


def flat(rng: Generator) -> Signal:
    """Nothing moves, as in a cell of a scan that starts in its steady state."""
    return Signal(np.zeros_like, 0, NO_MODES, end=1)


def one_decay(rng: Generator) -> Signal:
    return exponentials([-1], [1], end=between(rng, *one_of(rng, (0.3, 1.5), (1.5, 8), odds=[1, 9])))


def slow_decay(rng: Generator) -> Signal:
    """So slow that the data are little more than a slope."""
    return exponentials([-1], [1], end=between(rng, 0.005, 0.3))


def finished_decay(rng: Generator) -> Signal:
    """A lifetime that is followed over several decades, and well into its background."""
    return exponentials([-1], [1], end=between(rng, 8, 30))


def one_oscillation(rng: Generator) -> Signal:
    turns = between(rng, 1, 120)
    end = between(rng, *one_of(rng, (1e-3, 0.7), (0.7, 8), odds=[1, 7]))
    return exponentials([-end + 1j * turns], [phases(rng)], rng.random() < 0.75, 1)


def few_decays(rng: Generator) -> Signal:
    count = one_of(rng, 2, 2, 2, 3, 4)
    weights = rng.uniform(0.2, 1, count) * rng.choice([1, 1, -1], count)
    rates = np.cumprod([1, *between(rng, 2.5, 20, count - 1)])
    # The slowest may be faint, as a second population is.
    weights[0] *= one_of(rng, 1, 1, between(rng, 0.05, 0.5))
    # The data may be long enough for the second slowest only.
    end = between(rng, 1.5, 7) if rng.random() < 0.8 else between(rng, 3, 8) / rates[1]
    return exponentials(-rates, weights, end=end)


def few_terms(rng: Generator) -> Signal:
    """Oscillations beside a decay or two, as in a qubit."""
    exponents, weights = lines(rng, one_of(rng, 1, 2, 3, 4, odds=[7, 5, 5, 2]))
    rates = np.cumprod(between(rng, [0.08, 3], [0.5, 10]))[: one_of(rng, 0, 1, 1, 1, 2)]
    frequencies = exponents.imag * rng.choice([-1, 1], len(weights)) * one_of(rng, 1, 1, between(rng, 1, 3))
    exponents = exponents.real * between(rng, 1, 3) + 1j * frequencies
    sizes, end = [*weights, *rng.uniform(-0.8, 0.8, len(rates))], one_of(rng, None, between(rng, 2.5, 20))
    return exponentials([*exponents, *-rates], sizes, rng.random() < 0.5, end)


def repeated_poles(rng: Generator) -> Signal:
    """Critical damping, or another exceptional point."""
    exponent = -1 + 1j * one_of(rng, 0, 0, between(rng, 1, 10))
    weights = rng.normal(size=one_of(rng, 2, 2, 3, 4))
    return Signal(lambda t: (np.polyval(weights, t / 2) * np.exp(exponent * t)).real, end=between(rng, 2, 12))


def master_equation(rng: Generator) -> Signal:
    size = int(rng.integers(3, 14))
    rates = between(rng, 0.03, 3, (size, size)) * (rng.random((size, size)) < 2.5 / size)
    rates += np.roll(np.diag(between(rng, 0.05, 3, size)), 1, axis=0)
    watched = np.arange(size) == rng.integers(size)
    return evolution(rates - np.diag(rates.sum(axis=0)), np.eye(size)[0], watched | (rng.random(size) < 0.25))


def diffusion(rng: Generator) -> Signal:
    """A particle that hops in a random smooth potential."""
    x = np.linspace(0, np.pi, 40)
    potential = np.cos(np.outer(x, np.arange(1, 5))) @ rng.normal(0, 0.6, 4)
    uphill = np.exp(-np.diff(potential) / 2)
    rates = 80 * (np.diag(uphill, -1) + np.diag(1 / uphill, 1))
    start = np.exp(-(((x - rng.uniform(0, 1.3)) / rng.uniform(0.15, 0.6)) ** 2))
    observable = x if rng.random() < 0.5 else 1.0 * (x > rng.uniform(1.2, 2.2))
    return evolution(rates - np.diag(rates.sum(axis=0)), start / start.sum(), observable)._replace(modes=None)


def confined_diffusion(rng: Generator) -> Signal:
    """What is left in a slab, a cylinder or a sphere. It falls as a root at first, and as its slowest mode at last."""
    orders = np.arange(1, 80) - one_of(rng, 0.5, 0.25, 0)
    rates = (orders / orders[0]) ** 2
    weights = np.exp(-rates * one_of(rng, 0, between(rng, 1e-3, 0.1))) / rates
    return exponentials(-rates, weights, end=between(rng, 0.5, 6))._replace(modes=None)


def lindblad(rng: Generator) -> Signal:
    size = one_of(rng, 2, 2, 3, 3, 4, 6, 8)
    hamiltonian = np.diag(rng.normal(0, 0.8, size)) + np.diag(rng.uniform(0.3, 1.2, size - 1), 1)
    hamiltonian, one = hamiltonian + hamiltonian.T, np.eye(size)
    generator = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian))
    lowering = np.diag(between(rng, 0.2, 1, size - 1) * (rng.random(size - 1) < 0.7), 1)
    lowering[0, -1] = between(rng, 0.2, 1)
    for jump in lowering, rng.uniform(0, 0.6) * lowering.T, np.diag(rng.normal(0, 0.25, size)):
        loss = jump.T @ jump
        generator += np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
    observable = np.diag(rng.normal(size=size)) + rng.integers(2) * np.diag(rng.normal(size=size - 1), 1)
    start = one[rng.integers(size)]
    signal = evolution(generator, np.kron(start, start), observable.ravel())
    return signal if size < 4 else signal._replace(modes=None)


def _spin(rng: Generator, coupling: float) -> Signal:
    """A biased spin whose memory kernel has a cut-off and a ladder of Matsubara terms."""
    rates = np.append(between(rng, 0.4, 6), between(rng, 1.5, 15) * np.arange(1, rng.integers(2, 6)))
    count = len(rates)
    couplings = np.sqrt(coupling * rates[0] / np.arange(1, count + 1) ** 2)
    generator = np.zeros((4 + 2 * count, 4 + 2 * count))
    bias = one_of(rng, 0, rng.uniform(0, 2), rng.uniform(0, 2), between(rng, 1, 4))
    generator[1:4, 1:4] = np.array([[0, -bias, 0], [bias, 0, -1], [0, 1, 0]])
    for axis in range(2):
        bath = 4 + axis * count + np.arange(count)
        generator[bath, bath] = -rates
        generator[bath, 1 + axis], generator[1 + axis, bath] = couplings, -couplings
    generator[4 + np.arange(count), 0] = couplings * rng.uniform(0.2, 1) * sign(rng)
    start = np.zeros(len(generator))
    start[[0, 3]] = 1
    return evolution(generator, start, np.eye(len(start))[one_of(rng, 1, 3, 3, 3)])._replace(modes=None)


def spin_in_a_bath(rng: Generator) -> Signal:
    return _spin(rng, between(rng, 0.05, 1.2))


def weak_coupling(rng: Generator) -> Signal:
    """A spin that is followed for longer than its bath remembers, but for a fraction of its own lifetime."""
    return _spin(rng, between(rng, 0.02, 0.4))._replace(end=between(rng, 3, 25))


def broadened_lines(rng: Generator) -> Signal:
    """The Green's function of a small cluster, with Lorentzian or Gaussian broadening."""
    count, width, power = rng.integers(3, 25), between(rng, 0.04, 0.6), one_of(rng, 1, 1, 2)
    energies, weights = rng.uniform(-2, 1) + rng.gamma(2, 1, count), rng.exponential(1, count) ** 3
    if power == 1:
        return exponentials(-width - 1j * energies, weights, real=rng.random() < 0.2)._replace(modes=None)
    return Signal(lambda t: np.exp(-1j * np.outer(t, energies)) @ weights * np.exp(-((width * t) ** 2)))


def closed_system(rng: Generator) -> Signal:
    """Undamped lines about a mean."""
    count = int(between(rng, 3, 80))
    weights = rng.exponential(1, count) ** rng.uniform(1, 3)
    exponents = 1j * rng.uniform(0.15, between(rng, 2, 10), count)
    signal = exponentials(exponents, weights, rng.random() < 0.6, between(rng, 15, 60))
    return signal if count < 16 else signal._replace(modes=None)


def steady_cycle(rng: Generator) -> Signal:
    """A driven system that settles into an oscillation with a few harmonics."""
    (exponents, weights), harmonics = lines(rng, one_of(rng, 1, 2)), np.arange(1, rng.integers(2, 6))
    cycle = between(rng, 0.03, 1) * between(rng, 0.05, 0.6) ** (harmonics - 1) * phases(rng, len(harmonics))
    exponents = np.append(exponents * one_of(rng, 1, 0.3), 1j * between(rng, 0.5, 4) * harmonics)
    return exponentials(exponents, np.append(weights, cycle), rng.random() < 0.8, between(rng, 8, 40))


def restless_plateau(rng: Generator) -> Signal:
    """A closed system that dephases, and then fluctuates about its mean."""
    count = int(between(rng, 30, 150))
    frequencies = rng.gamma(between(rng, 1.5, 8), 1, count)
    frequencies *= between(rng, 1, 4) / frequencies.mean()
    signal = exponentials(1j * frequencies, rng.exponential(1, count), True, between(rng, 6, 40))
    return signal._replace(modes=None)


def disorder_average(rng: Generator) -> Signal:
    """What free particles remember of their start, averaged over random or quasiperiodic potentials."""
    sites, count, strength = int(rng.integers(20, 56)), int(between(rng, 6, 36)), between(rng, 0.7, 5)
    # Theory takes the golden ratio of the two lattices, and an experiment whichever its lasers give.
    places, irrational = np.arange(sites), one_of(rng, (np.sqrt(5) - 1) / 2, rng.uniform(0.55, 0.8))
    waves = np.cos(2 * np.pi * (irrational * places + rng.random((count, 1))))
    potentials = strength * one_of(rng, waves, rng.uniform(-1, 1, waves.shape), odds=[3, 2])
    hopping = np.eye(sites, k=1) + np.eye(sites, k=1 - sites) * rng.integers(2)
    energies, states = np.linalg.eigh(hopping + hopping.T + potentials[..., None] * np.eye(sites))
    pattern = one_of(rng, (-1.0) ** places, rng.choice([-1.0, 1.0], sites), odds=[3, 1])
    weights = ((states.mT * pattern @ states) ** 2 / sites / count).astype(np.float32)

    def at(t: Array) -> Any:
        angles = (t[:, None] * energies[:, None]).astype(np.float32)
        parts = np.cos(angles), np.sin(angles)
        return sum(np.vecdot(part @ weights, part).sum(axis=0, dtype=float) for part in parts)

    return Signal(at, float(np.trace(weights, axis1=1, axis2=2).sum()), end=between(rng, 7, 35))
