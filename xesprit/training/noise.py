"""Kinds of noise. Each draws errors for (..., N) values of size 1, at times that reach 1 where the data first stop."""

from collections.abc import Callable

import numpy as np
import scipy.signal
from numpy.random import Generator

from xesprit.core.samples import Array
from xesprit.training.signals import between, one_of

Noise = Callable[[Generator, Array, Array], Array]


def normal(rng: Generator, values: Array, length: int | None = None) -> Array:
    """Of variance 1, and complex if the values are."""
    shape = *values.shape[:-1], length or values.shape[-1]
    return (
        rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)
        if np.iscomplexobj(values)
        else rng.normal(size=shape)
    )


def exact(rng: Generator, times: Array, values: Array) -> Array:
    return np.zeros_like(values)


def rounding(rng: Generator, times: Array, values: Array) -> Array:
    """A table that was printed with few decimals."""
    return np.asarray(values.round(rng.integers(2, 10)) - values)


def solver(rng: Generator, times: Array, values: Array) -> Array:
    """An integrator's error is smooth, and may build up."""
    driven = normal(rng, values) * (0.01 + np.minimum(times, 1.5)) ** one_of(rng, 0, 3)
    return _smoothed(driven, rng.uniform(0.3, 0.95, rng.integers(1, 4)), times, between(rng, 1e-10, 5e-4))


def truncation(rng: Generator, times: Array, values: Array) -> Array:
    """A tensor network's error sets in late, and wanders."""
    waves = np.cos(
        rng.uniform(0, 40, (8, 1)) * times ** rng.uniform(1, 2, (8, 1)) + rng.uniform(0, 7, (8, 1))
    )
    onset = np.minimum(times, np.sqrt(times)) ** rng.uniform(1, 5)
    return np.asarray(normal(rng, values, 8) @ waves * onset * between(rng, 1e-7, 1e-3) / 3)


def faint(rng: Generator, times: Array, values: Array) -> Array:
    return np.asarray(normal(rng, values) * between(rng, 1e-7, 5e-4))


def white(rng: Generator, times: Array, values: Array) -> Array:
    return np.asarray(normal(rng, values) * between(rng, 5e-4, 3e-2))


def loud(rng: Generator, times: Array, values: Array) -> Array:
    return np.asarray(
        normal(rng, values) * between(rng, *one_of(rng, (3e-3, 6e-2), (6e-2, 0.4), odds=[8, 1]))
    )


def flicker(rng: Generator, times: Array, values: Array) -> Array:
    """An instrument's white noise, and a wandering part whose power falls about as 1/f."""
    count = len(times)
    gain = np.maximum(abs(np.fft.fftfreq(2 * count)), 1 / count) ** -rng.uniform(0.25, 0.9)
    slow = _filtered(rng, values, gain / np.sqrt(np.mean(gain**2)))
    return np.asarray((normal(rng, values) + between(rng, 0.3, 2) * slow) * between(rng, 3e-3, 6e-2))


def uneven_level(rng: Generator, times: Array, values: Array) -> Array:
    """The size of noise that grows with time, or follows the signal as that of counts or of a gain does.

    It grows exponentially under a sign problem, or where counts are divided by their decay.
    """
    growing = (1 + times) ** rng.uniform(0, 4) / 3
    exploding = between(rng, 10, 1000) ** (np.minimum(times, 1.2) - rng.uniform(0, 1))
    following = (abs(values) + between(rng, 1e-4, 0.1)) ** one_of(rng, 0.5, 1) * 2
    level = one_of(rng, growing, exploding, following, following)
    return np.asarray(np.broadcast_to(level, values.shape) * between(rng, 5e-4, 5e-2))


def uneven(rng: Generator, times: Array, values: Array) -> Array:
    return np.asarray(normal(rng, values) * uneven_level(rng, times, values))


def relative(rng: Generator, times: Array, values: Array) -> Array:
    """A share of a signal that sinks into a faint background, or of its root."""
    signal = abs(values - values[..., -1:]) + between(rng, 1e-5, 1e-2)
    return np.asarray(normal(rng, values) * signal ** one_of(rng, 1, 1, 0.5) * between(rng, 1e-3, 5e-2))


def monte_carlo(rng: Generator, times: Array, values: Array) -> Array:
    """Correlated in time, and often growing."""
    memories = 1 - between(rng, 1, 30, rng.integers(1, 3)) / max(np.count_nonzero(times <= 1), 16) / 2
    driven = normal(rng, values) * (1 + times) ** one_of(rng, 0, rng.uniform(0, 4))
    return _smoothed(driven, memories, times, between(rng, 5e-4, 1.5e-2))


def few_sweeps(rng: Generator, times: Array, values: Array) -> Array:
    """As `monte_carlo`, but so loud that only the runs tell it from the signal."""
    return np.asarray(monte_carlo(rng, times, values) * between(rng, 4, 12))


def trajectories(rng: Generator, times: Array, values: Array) -> Array:
    """An average over trajectories or disorder starts exactly, and then scatters as smoothly as they do."""
    frequencies = between(rng, 5, 80) * rng.random((24, 1))
    waves = np.cos(frequencies * times + rng.uniform(0, 7, (24, 1))) / np.sqrt(12)
    onset = np.tanh(times * frequencies.max() / 4) ** 2
    return np.asarray(normal(rng, values, 24) @ waves * onset * between(rng, 1e-3, 2e-2))


def sample_correlation(rng: Generator, times: Array, values: Array) -> Array:
    """A correlation function from a finite trajectory has noise with the square of its own spectrum."""
    own = values.reshape(-1, len(times))[0]
    spectrum = np.fft.fft(np.append(own - own[-1], (own - own[-1])[:0:-1].conj()))
    errors = _filtered(rng, values, abs(spectrum))
    return np.asarray(errors / (errors.std() + 1e-300) * between(rng, 1e-3, 3e-2))


def drifting_instrument(rng: Generator, times: Array, values: Array) -> Array:
    """Each run has its own offset, gain or pace, beside white noise."""
    shapes = np.array([np.ones_like(values), values, times * np.gradient(values, times, axis=-1) / 2])
    sizes = rng.normal(size=(*shapes.shape[:-1], 1)) * rng.integers(2, size=3).reshape(3, *[1] * values.ndim)
    scatter = normal(rng, values) * one_of(rng, between(rng, 0.01, 1), 1e-6, odds=[9, 1])
    return np.asarray(((sizes * shapes).sum(axis=0) + scatter) * between(rng, 3e-4, 3e-2))


def _filtered(rng: Generator, values: Array, gain: Array) -> Array:
    """Noise with this ``gain`` at each frequency of a period that is longer than the data."""
    errors = np.fft.ifft(np.fft.fft(normal(rng, values, len(gain))) * gain)[..., : values.shape[-1]]
    return errors if np.iscomplexobj(values) else errors.real


def _smoothed(driven: Array, memories: Array, times: Array, size: float) -> Array:
    noise = scipy.signal.lfilter([1], np.poly(memories), driven)
    return np.asarray(size * noise / noise[..., times <= 1].std())


# Each kind's share of the curves that come from a computer, from an experiment, and with their runs.
COMPUTED: dict[Noise, float] = {
    exact: 20, rounding: 6, solver: 9, truncation: 5, faint: 14, white: 34, uneven: 3, monte_carlo: 6,
    trajectories: 2.5, sample_correlation: 1.5,
}  # fmt: skip
IN_A_LABORATORY: dict[Noise, float] = {loud: 58, uneven: 17, flicker: 25}
OF_RUNS: dict[Noise, float] = {
    white: 12, loud: 6, uneven: 10, monte_carlo: 17, few_sweeps: 14, trajectories: 16, sample_correlation: 17,
    drifting_instrument: 11,
}  # fmt: skip
