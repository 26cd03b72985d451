"""Families of curves whose limit is known exactly. Each function draws one member, with time scales near 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, special

NO_MODES = np.empty(0, complex)


class Signal(NamedTuple):
    at: Callable[[np.ndarray], np.ndarray]
    limit: complex = 0
    modes: np.ndarray | None = None
    """The poles that belong to it, or None where they are not known."""
    end: float | None = None
    """Where the data stop, unless that is left to how far the curve still has to go."""


def between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def phases(rng, size=None):
    return np.exp(2j * np.pi * rng.random(size))


def exponentials(exponents, weights, real=True, end=None):
    """A finite sum, in which a zero exponent is the limit."""
    exponents, weights = np.asarray(exponents, complex), np.asarray(weights, complex)
    moves = abs(exponents) > 1e-9
    part = np.real if real else np.asarray
    modes = exponents[moves & (abs(weights) > 1e-12)]
    return Signal(
        lambda t: part(np.exp(np.outer(t, exponents * moves)) @ weights),
        part(weights[~moves].sum()),
        np.append(modes, modes.conj()) if real else modes,
        end,
    )


def evolution(generator, start, observable):
    exponents, vectors = np.linalg.eig(generator)
    return exponentials(exponents, (observable @ vectors) * np.linalg.solve(vectors, start))


def lines(rng, count):
    """Exponents and weights of damped oscillations. Some nearly share a frequency, as where a scan's lines cross."""
    gaps = between(rng, 0.15, 3, count)
    gaps[1:] = np.where(rng.random(count - 1) < 0.25, rng.uniform(0, 0.15, count - 1), gaps[1:])
    frequencies = 0.5 + np.cumsum(gaps)
    return -between(rng, 0.04, 0.5, count) + 1j * frequencies, rng.uniform(0.2, 1, count) * phases(rng, count)


# Finite sums


def flat(rng):
    """Nothing moves, as in a cell of a scan that starts in its steady state."""
    return Signal(np.zeros_like, 0, NO_MODES, end=1)


def one_decay(rng):
    return exponentials([-1], [1], end=between(rng, 1.3, 8))


def one_oscillation(rng):
    exponent = -1 + 1j * between(rng, 0.8, 30)
    return exponentials([exponent], [phases(rng)], rng.random() < 0.8, between(rng, 0.7, 8))


def few_decays(rng):
    count = rng.choice([2, 2, 2, 3, 4])
    weights = rng.uniform(0.2, 1, count) * rng.choice([1, 1, -1], count)
    rates = np.cumprod([1, *between(rng, 2.5, 20, count - 1)])
    # The slowest may be faint, as a second population is.
    weights[0] *= rng.choice([1, 1, between(rng, 0.05, 0.5)])
    # The data may be long enough for the second slowest only.
    end = between(rng, 1.5, 7) if rng.random() < 0.8 else between(rng, 3, 8) / rates[1]
    return exponentials(-rates, weights, end=end)


def few_terms(rng):
    """Oscillations beside a decay or two, as in a qubit."""
    exponents, weights = lines(rng, rng.choice([1, 1, 2, 3, 3]))
    rates = np.cumprod(between(rng, [0.08, 3], [0.5, 10]))[: rng.choice([0, 1, 1, 1, 2])]
    real = rng.random() < 0.6
    exponents = exponents.real * between(rng, 1, 3) + 1j * exponents.imag * rng.choice([-1, 1], len(weights))
    weights, end = [*weights, *rng.uniform(-0.8, 0.8, len(rates))], rng.choice([None, between(rng, 4, 20)])
    return exponentials([*exponents, *-rates], weights, real, end)


def master_equation(rng):
    size = rng.integers(3, 14)
    rates = between(rng, 0.03, 3, (size, size)) * (rng.random((size, size)) < 2.5 / size)
    rates += np.roll(np.diag(between(rng, 0.05, 3, size)), 1, axis=0)
    watched = np.arange(size) == rng.integers(size)
    return evolution(rates - np.diag(rates.sum(axis=0)), np.eye(size)[0], watched | (rng.random(size) < 0.25))


def diffusion(rng):
    """A particle that hops in a random smooth potential."""
    x = np.linspace(0, np.pi, 40)
    potential = np.cos(np.outer(x, np.arange(1, 5))) @ rng.normal(0, 0.6, 4)
    uphill = np.exp(-np.diff(potential) / 2)
    rates = 80 * (np.diag(uphill, -1) + np.diag(1 / uphill, 1))
    start = np.exp(-(((x - rng.uniform(0, 1.3)) / rng.uniform(0.15, 0.6)) ** 2))
    observable = x if rng.random() < 0.5 else 1.0 * (x > rng.uniform(1.2, 2.2))
    return evolution(rates - np.diag(rates.sum(axis=0)), start / start.sum(), observable)._replace(modes=None)


def lindblad(rng):
    size = rng.choice([2, 2, 3, 3, 4, 6, 8])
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


def spin_in_a_bath(rng):
    """A biased spin whose memory kernel has a cut-off and a ladder of Matsubara terms."""
    rates = np.append(between(rng, 0.4, 6), between(rng, 1.5, 15) * np.arange(1, rng.integers(2, 6)))
    count = len(rates)
    couplings = np.sqrt(between(rng, 0.05, 1.2) * rates[0] / np.arange(1, count + 1) ** 2)
    generator = np.zeros((4 + 2 * count, 4 + 2 * count))
    bias = rng.choice([0, rng.uniform(0, 2), rng.uniform(0, 2)])
    generator[1:4, 1:4] = [[0, -bias, 0], [bias, 0, -1], [0, 1, 0]]
    for axis in range(2):
        bath = 4 + axis * count + np.arange(count)
        generator[bath, bath] = -rates
        generator[bath, 1 + axis], generator[1 + axis, bath] = couplings, -couplings
    generator[4 + np.arange(count), 0] = couplings * rng.uniform(0.2, 1) * rng.choice([-1, 1])
    start = np.zeros(len(generator))
    start[[0, 3]] = 1
    return evolution(generator, start, np.eye(len(start))[rng.choice([1, 3, 3, 3])])._replace(modes=None)


def leaking_plateau(rng):
    """A quick relaxation to a level that itself decays, much more slowly than the data last."""
    quick = rng.choice([one_decay, one_oscillation, few_terms, lindblad, spin_in_a_bath, gaussian])(rng)
    end, size = between(rng, 4, 25), between(rng, 0.02, 1.5)
    leak = between(rng, *rng.choice([(3e-3, 0.7), (0.05, 0.7)])) / end
    modes = None if quick.modes is None else np.append(quick.modes, -leak)
    return Signal(lambda t: size * (quick.at(t) - quick.limit) + np.exp(-leak * t), 0, modes, end)


def broadened_lines(rng):
    """The Green's function of a small cluster, with Lorentzian or Gaussian broadening."""
    count, width, power = rng.integers(3, 25), between(rng, 0.04, 0.6), rng.choice([1, 1, 2])
    energies, weights = rng.uniform(-2, 1) + rng.gamma(2, 1, count), rng.exponential(1, count) ** 3
    if power == 1:
        return exponentials(-width - 1j * energies, weights, real=rng.random() < 0.2)._replace(modes=None)
    return Signal(lambda t: np.exp(-1j * np.outer(t, energies)) @ weights * np.exp(-((width * t) ** 2)))


def closed_system(rng):
    """Undamped lines about a mean."""
    count = int(between(rng, 3, 80))
    weights = rng.exponential(1, count) ** rng.uniform(1, 3)
    exponents = 1j * rng.uniform(0.15, between(rng, 2, 10), count)
    signal = exponentials(exponents, weights, rng.random() < 0.6, between(rng, 15, 60))
    return signal if count < 16 else signal._replace(modes=None)


# Continua


def power_law(rng):
    power = between(rng, 0.5, 4)
    shape = rng.choice([lambda t: (1 + t) ** -power, lambda t: (1 + t * t) ** (-power / 2)])
    return Signal(lambda t: shape(t * 3 / power), 0, NO_MODES)


def hydrodynamic(rng):
    """The autocorrelation of a conserved density, which spreads by diffusion or as in the KPZ class."""
    power, crossover = rng.choice([1 / 2, 1 / 2, 1 / 2, 2 / 3, 1, 3 / 2]), between(rng, 1, 10)
    shapes = (
        special.i0e,
        lambda t: special.erfcx(np.sqrt(t)),
        lambda t: (1 + t) ** -0.5,
        lambda t: special.i0e(np.hypot(t, 1) - 1),
    )
    shape, early = rng.choice(shapes), rng.choice([0, 0, between(rng, 0.1, 2)])
    exponent = crossover * (-1 + 1j * rng.choice([0, between(rng, 1, 4)]))
    return Signal(
        lambda t: shape(t) ** (2 * power) + early * np.exp(exponent * t).real, end=between(rng, 5, 150)
    )


def critical(rng):
    """A power law that ends in an exponential: a mean field near its transition, or a system of finite size."""
    order, end = rng.choice([1, 1, 2, 2, 3]), between(rng, 3, 100)
    gap = between(rng, 0.03, 3) / end
    if rng.random() < 0.5:
        return Signal(lambda t: (1 + t) ** (-1 / order) * np.exp(-gap * t), end=end)
    gap *= rng.choice([-1, 1])
    return Signal(
        lambda t: (np.exp(gap * t) + np.expm1(gap * t) / gap) ** (-1 / order),
        max(-gap, 0) ** (1 / order),
        end=end,
    )


def stretched(rng):
    power, rounding = rng.uniform(0.3, 0.9), rng.choice([0, between(rng, 0.02, 1)])
    return Signal(lambda t: np.exp(-((t * t + rounding**2) ** (power / 2))), 0, NO_MODES)


def gaussian(rng):
    """Dephasing by slow noise: Kubo's line shape, with a fringe or a dip."""
    memory, frequency = between(rng, 0.7, 100), rng.choice([0, between(rng, 0.5, 12)])
    dip = rng.choice([0, 0, rng.uniform(0.3, 1.2)])

    def at(t):
        envelope = np.exp(-(memory**2) * (np.expm1(-t / memory) + t / memory))
        return envelope * (1 - dip * t * t) * np.cos(frequency * t)

    return Signal(at, 0, NO_MODES if memory > 5 else None)


def band(rng):
    """The transform of a density of states with power-law edges, or its squared modulus."""
    nodes, weights = special.roots_jacobi(300, *rng.choice([-0.5, -0.5, 0, 0.5, 0.5, 1.5], 2))
    weights = weights * np.exp(rng.normal(0, 0.7) * nodes + rng.normal(0, 0.7) * nodes**2)
    centre = rng.choice([0, rng.uniform(-2.5, 2.5), rng.uniform(-2.5, 2.5)])
    part = rng.choice([np.real, np.real, np.real, np.asarray, lambda z: abs(z) ** 2])

    def at(t):
        return part(np.exp(-1j * np.outer(np.minimum(t, 500), centre + nodes)) @ weights)

    return Signal(at, 0, NO_MODES)


def narrow_band(rng):
    """A mode of a structure factor: a band far from zero frequency, whose edges the data hardly resolve."""
    nodes, weights = special.roots_jacobi(80, *rng.choice([-0.5, -0.5, 0, 0.5, 1.5], 2))
    weights, end = weights * np.exp(rng.normal(0, 0.7) * nodes), between(rng, 0.7, 12)
    centre = rng.choice([-1, 1]) * (1 + between(rng, 2, 40) / end)
    own = exponentials(-1j * (centre + nodes), weights, rng.random() < 0.3, end)
    return own._replace(limit=0, modes=NO_MODES if end > 3 else None)


def bound_state(rng):
    """The survival probability of a level beside a band's edge. If it is coupled strongly enough, a part is bound."""
    residue, binding = max(rng.uniform(-0.25, 0.9), 0), between(rng, 0.03, 3)
    resonance, share = -between(rng, 0.04, 1) - 1j * between(rng, 0.1, 3), rng.uniform(-0.3, 1)
    power = rng.choice([1.3, 1.5, 1.5, 2, 3])

    def at(t):
        rest = share * np.exp(resonance * t) + (1 - share) * (1 + 1.5j * t) ** -power
        return abs(residue * np.exp(1j * binding * t) + (1 - residue) * rest) ** 2

    return Signal(at, residue**2)


def impurity(rng):
    """The population of a level that is coupled to a half-filled chain."""
    length = 260
    hopping = np.append(between(rng, 0.25, 1), np.ones(length - 1))
    level = rng.uniform(-0.85, 0.85) * (2 - hopping[0] ** 2)
    energies, states = linalg.eigh_tridiagonal(np.append(level, np.zeros(length)), hopping)
    lead_energies, lead_states = linalg.eigh_tridiagonal(np.zeros(length), hopping[1:])
    beta, potential, start = between(rng, 0.7, 30), rng.uniform(-1, 1), rng.integers(2)
    filling = np.append(start, special.expit(beta * (potential - lead_energies)))
    overlaps = np.vstack([states[:1], lead_states.T @ states[1:]]) * states[0]

    def at(t):
        return abs(np.exp(-1j * np.outer(np.minimum(t, 220), energies)) @ overlaps.T) ** 2 @ filling

    return Signal(at, states[0] ** 2 @ special.expit(beta * (potential - energies)))


def lines_on_a_tail(rng):
    exponents, weights = lines(rng, rng.choice([1, 1, 2, 3]))
    exponents[0] += exponents[0].real * rng.choice([0, rng.uniform(0, 3)])
    size, time, power = between(rng, 0.05, 1.2), between(rng, 0.3, 4), between(rng, 0.45, 2.5)
    end = rng.choice([None, between(rng, 10, 30)])
    if rng.random() < 0.7:
        own, size = exponentials(exponents, weights, end=end), size * rng.choice([-1, 1])
        return own._replace(at=lambda t: own.at(t) + size * (1 + t / time) ** -power)
    own, edge = exponentials(exponents, weights, False, end), rng.uniform(-1, 1)
    return own._replace(at=lambda t: own.at(t) + size * np.exp(1j * edge * t) * (1 + 1j * t / time) ** -1.5)


def polaron(rng):
    """A level that shakes up phonons, of one frequency or of a whole bath."""
    coupling, exponent = between(rng, 0.2, 3), -between(rng, 0.03, 0.4) + 1j * rng.uniform(-2, 2)
    warmth, ohmic = rng.uniform(0, 0.6), rng.random() < 0.4

    def at(t):
        shaken = np.log(1 + 1j * t) if ohmic else 1 - np.exp(-1j * t) + warmth * (1 - np.cos(t))
        return np.exp(exponent * t - coupling * shaken)

    return Signal(at)


# Nonlinear motion


def anharmonic(rng):
    """A damped oscillator with quadratic and cubic forces, and one fixed point."""
    friction, cubic, start = between(rng, 0.08, 3), rng.uniform(0, 3), rng.uniform(0.5, 2)
    quadratic = rng.uniform(-1.7, 1.7) * np.sqrt(cubic)

    def force(state, _):
        x, v = state
        return v, -friction * v - x * (1 + x * (quadratic + cubic * x))

    def at(t):
        return integrate.odeint(force, [start, 0], t, rtol=1e-11, atol=1e-13, mxstep=10**6)[:, 0]

    return Signal(at)


def late_start(rng):
    """An S-shaped curve: logistic, Gompertz, an error function, or a cascade of decays."""
    delay = between(rng, 1, 18)
    shapes = (
        lambda t: special.expit(delay - t),
        lambda t: special.expit(delay - t),
        lambda t: -np.expm1(-np.exp(delay - t)),
        lambda t: special.erfc((t - delay) / 2.5),
        lambda t: special.gammaincc(int(delay) + 1, t),
    )
    return Signal(
        rng.choice(shapes), end=rng.choice([None, delay + rng.uniform(2.5, 8), delay * rng.uniform(1.6, 2.5)])
    )


def ringdown(rng):
    """An oscillation that is driven, or clipped by its detector, before it decays freely."""
    exponent, end = -1 + 1j * between(rng, 2, 25), between(rng, 3, 9)
    start, sharpness, turn = end * rng.uniform(0.05, 0.35), between(rng, 3, 100), phases(rng)

    def at(t):
        return (
            turn * np.exp(1j * exponent.imag * t - np.logaddexp(0, sharpness * (t - start)) / sharpness)
        ).real

    return Signal(at, 0, np.array([exponent, exponent.conjugate()]), end)


def two_scales(rng):
    """A relaxation beside a fainter and slower one of another kind, as where a Kondo cloud builds up."""
    quick = rng.choice([spin_in_a_bath, lindblad, impurity, bound_state, gaussian, power_law, stretched])(rng)
    slow = rng.choice([one_decay, few_decays, power_law, power_law, stretched, gaussian, anharmonic])(rng)
    end, size = between(rng, 4, 30), between(rng, 0.01, 0.3) * rng.choice([-1, 1])
    pace = between(rng, 0.5, 4) / end

    def at(t):
        first, second = quick.at(t) - quick.limit, slow.at(pace * t) - slow.limit
        return first / abs(first).max() + size * second / abs(second).max()

    return Signal(at, end=end)


def second_stage(rng):
    """A many-body system that seems to settle, and then relaxes a little further, as after prethermalisation."""
    quick = rng.choice([spin_in_a_bath, impurity, impurity, bound_state, band, gaussian])(rng)
    end, size = between(rng, 4, 30), between(rng, 0.005, 0.15) * rng.choice([-1, 1])
    delay, steps = end * between(rng, 1.5, 6), int(between(rng, 4, 30))

    def at(t):
        first = quick.at(t) - quick.limit
        return first / abs(first).max() + size * special.gammaincc(steps, steps * t / delay)

    return Signal(at, end=end)


def died_out(rng):
    """A correlation function that was followed until well after it sank into the noise, as for its integral."""
    times, level = np.geomspace(1, 300, 60), between(rng, 1e-4, 3e-3)
    while True:
        signal = rng.choice([few_decays, few_terms, power_law, power_law, stretched, gaussian])(rng)
        sizes = abs(signal.at(np.append(0, times)))
        if (above := np.flatnonzero(sizes[1:] > level * sizes.max())).size and above[-1] < len(times) - 1:
            return signal._replace(end=times[above[-1]])


# With each family's share of the curves.
FAMILIES = {
    one_decay: 12, one_oscillation: 4, few_decays: 4, few_terms: 9, master_equation: 1, diffusion: 1, lindblad: 3.5,
    spin_in_a_bath: 5, leaking_plateau: 1, broadened_lines: 1, closed_system: 1.2, power_law: 2, stretched: 0.8,
    gaussian: 2, band: 3, narrow_band: 1.5, bound_state: 3.5, impurity: 2, lines_on_a_tail: 2, polaron: 0.7,
    anharmonic: 1.4, late_start: 2, two_scales: 3, ringdown: 0.6, flat: 1, died_out: 2,
    hydrodynamic: 1.2, critical: 1.5, second_stage: 3.5,
}  # fmt: skip
# These are what experiments measure, and so are more often in loud noise.
MEASURED = (flat, one_decay, one_oscillation, few_decays, few_terms, late_start, power_law, died_out)
# These stand for many-body systems, and so more often have the truncation error of a tensor network.
TRUNCATED = {two_scales: 0.5, second_stage: 1}
# These are fitted for their spectrum or their integral, and so always with ``limit="none"`` as well.
SPECTRAL = (band, narrow_band, broadened_lines, polaron, lines_on_a_tail, died_out)
