"""Curves that are made of others: sums, products and second acts. Most have data that end at the time 1."""

import numpy as np
from numpy.random import Generator
from scipy import special

from xesprit.training.families.continua import (
    band,
    bound_state,
    critical,
    gaussian,
    hydrodynamic,
    hyperbola,
    impurity,
    polaron,
    power_law,
    stretched,
)
from xesprit.training.families.finite_sums import (
    few_decays,
    few_terms,
    lindblad,
    one_decay,
    one_oscillation,
    spin_in_a_bath,
)
from xesprit.training.families.nonlinear import anharmonic, late_start, rate_equation
from xesprit.training.signals import (
    Family,
    Shape,
    Signal,
    between,
    exponentials,
    normalised,
    one_of,
    phases,
    sign,
)

_ORDINARY = (
    one_decay, one_oscillation, few_decays, few_terms, lindblad, spin_in_a_bath, power_law, hyperbola, stretched,
    gaussian, band, bound_state, hydrodynamic, critical, polaron, late_start,
)  # fmt: skip
_QUICK = one_decay, one_oscillation, few_terms, lindblad, spin_in_a_bath, gaussian


def _any(rng: Generator, families: tuple[Family, ...] = _ORDINARY) -> Signal:
    return normalised(one_of(rng, *families), rng)


def _hastened(signal: Signal, pace: float) -> Signal:
    modes = None if signal.modes is None else signal.modes * pace
    return Signal(lambda t: signal.at(pace * t), 0, modes, 1, signal.until / pace)


def _sum(first: Signal, second: Signal, size: float) -> Signal:
    modes = None if first.modes is None or second.modes is None else np.append(first.modes, second.modes)
    until = min(first.until, second.until)
    return Signal(lambda t: first.at(t) + size * second.at(t), 0, modes, 1, until, second.grows)


def sum_of_two(rng: Generator) -> Signal:
    return _sum(_any(rng), _any(rng), sign(rng) * between(rng, 0.05, 1))


def product_of_two(rng: Generator) -> Signal:
    first, second, shifts = _any(rng), _any(rng), rng.normal(0, [one_of(rng, 0, 0.7), 1])
    until = min(first.until, second.until)
    return Signal(
        lambda t: (first.at(t) + shifts[0]) * (second.at(t) + shifts[1]), shifts.prod(), None, 1, until
    )


def function_of_one(rng: Generator) -> Signal:
    """An observable that is not linear in the state, such as an entropy, a purity or a modulus."""
    inner, gain, shift = _any(rng), between(rng, 0.3, 2.5), one_of(rng, 0, rng.normal(0, 0.7))
    functions: tuple[Shape, ...] = np.exp, np.tanh, np.square, lambda x: np.sqrt(x * x + 0.3)
    outer = one_of(rng, *functions)
    limit = outer(np.array([shift]))[0]
    return Signal(lambda t: outer(gain * inner.at(t).real + shift), limit, None, 1, inner.until)


def modulated(rng: Generator) -> Signal:
    """Any curve as the envelope of an oscillation, as in a frame that rotates."""
    envelope, frequency, is_real = _any(rng), sign(rng) * between(rng, 1, 60), rng.random() < 0.3
    part: Shape = np.real if is_real else np.asarray
    return Signal(lambda t: part(envelope.at(t) * np.exp(1j * frequency * t)), 0, None, 1, envelope.until)


def plateau(rng: Generator) -> Signal:
    """A relaxation that is all but over, as in the many cells of a scan that run as long as the slowest needs."""
    return _hastened(_any(rng, (*_QUICK, *[bound_state] * 4, power_law)), between(rng, 1, 10))


def at_rest(rng: Generator) -> Signal:
    """A relaxation that is over early in the run."""
    return _hastened(_any(rng, (*_QUICK, late_start, rate_equation)), between(rng, 4, 25))


def ripple(rng: Generator) -> Signal:
    """A relaxation beside an oscillation that never dies, as from a drive or the mains."""
    steady = exponentials([1j * between(rng, 6, 100)], [phases(rng)])
    kinds = *[one_decay] * 3, one_oscillation, few_decays, few_terms, power_law
    slow = _hastened(_any(rng, kinds), between(rng, 1, 2))
    return _sum(slow, steady, between(rng, 0.01, 1))


def leaking_plateau(rng: Generator) -> Signal:
    """A quick relaxation to a level that itself decays, much more slowly than the data last."""
    if rng.random() < 0.2:
        # A state that is not quite bound couples strongly, so it loses much at once and leaks visibly.
        kinds: tuple[Family, ...] = (bound_state,)
        leak, level = between(rng, [0.05, 0.1], [1, 3])
    else:
        kinds, leak = _QUICK, between(rng, *one_of(rng, (1e-3, 0.7), (0.02, 0.7)))
        # The plateau holds anything from a tenth of the way to nearly all of it.
        level = 1 / rng.uniform(0.03, 0.9) - 1
    quick = _hastened(_any(rng, kinds), between(rng, 1, 10))
    return _sum(quick, exponentials([-leak], [1]), sign(rng) * level)


def second_population(rng: Generator) -> Signal:
    """Lifetimes beside a faint and much longer one, or on a baseline that creeps. In noise, the others can hide it."""
    kinds = *[one_decay] * 6, *[few_decays] * 3, power_law
    quick = _hastened(_any(rng, kinds), between(rng, 1.1, 1.7))
    faint = one_of(rng, 1, 1, -1) * between(rng, 0.008, 0.15)
    return _sum(quick, exponentials([-between(rng, 0.15, 2)], [1]), faint)


def two_scales(rng: Generator) -> Signal:
    """A relaxation beside a fainter and slower one of another kind, as where a Kondo cloud builds up."""
    quick = _any(
        rng, (one_decay, spin_in_a_bath, lindblad, impurity, bound_state, gaussian, power_law, stretched)
    )
    slow = _any(rng, (one_decay, few_decays, power_law, power_law, stretched, gaussian, anharmonic))
    size = sign(rng) * between(rng, 0.01, 0.3)
    return _sum(_hastened(quick, between(rng, 1, 4)), _hastened(slow, between(rng, 0.3, 1)), size)


def second_stage(rng: Generator) -> Signal:
    """A many-body system that seems to settle, and then relaxes a little further, as after prethermalisation."""
    quick = _any(rng, (spin_in_a_bath, impurity, impurity, bound_state, band, gaussian))
    delay, steps = between(rng, 1.5, 6), int(between(rng, 4, 30))
    later = Signal(lambda t: special.gammaincc(steps, steps * t / delay))
    return _sum(_hastened(quick, between(rng, 1, 3)), later, sign(rng) * between(rng, 0.005, 0.15))


def step(rng: Generator) -> Signal:
    """A jump or a quick rise within the data, as when a parameter is switched."""
    middle, width = one_of(rng, rng.uniform(0.1, 1), rng.uniform(0.7, 1)), between(rng, 3e-4, 0.05)
    jump = Signal(lambda t: special.expit((middle - t) / width))
    return _sum(_hastened(_any(rng, _QUICK), between(rng, 1, 3)), jump, sign(rng) * between(rng, 0.05, 3))


def pulse(rng: Generator) -> Signal:
    """An echo or a revival."""
    middle, width = rng.uniform(0.2, 1.05), between(rng, 0.005, 0.2)
    frequency = one_of(rng, 0, 0, between(rng, 1, 5))
    echo = Signal(lambda t: np.exp(-(((t - middle) / width) ** 2)) * np.cos(frequency * (t - middle) / width))
    return _sum(_hastened(_any(rng, _QUICK), between(rng, 1, 3)), echo, sign(rng) * between(rng, 0.1, 10))


def instability(rng: Generator) -> Signal:
    """A growth that has begun when the data stop, and saturates later."""
    rate, order, share = between(rng, 2, 60), one_of(rng, 1, 2), between(rng, 0.02, 0.8)
    middle = 1 - np.log(share) / rate
    rise = Signal(lambda t: 1 - special.expit(order * rate * (t - middle)) ** (1 / order), grows=True)
    quick = _hastened(_any(rng, (*_QUICK, band, power_law)), between(rng, 1, 6))
    return _sum(quick, rise, sign(rng) * between(rng, 0.05, 1))


def died_out(rng: Generator) -> Signal:
    """A correlation function that was followed until well after it sank into the noise, as for its integral."""
    times, level = np.geomspace(1, 300, 60), between(rng, 1e-4, 1e-2)
    while True:
        signal = one_of(rng, few_decays, few_terms, power_law, power_law, stretched, gaussian)(rng)
        sizes = abs(signal.at(np.append(0, times)))
        if (above := np.flatnonzero(sizes[1:] > level * sizes.max())).size and above[-1] < len(times) - 1:
            return signal._replace(end=times[above[-1]])
