"""Members of the families as users have them: cut short, shifted, rotated and noisy."""

import zlib
from typing import NamedTuple

import numpy as np
import scipy.signal

from training.families import FAMILIES, MEASURED, SPECTRAL, TRUNCATED, between, phases
from training.scores import TIMES
from xesprit.core.posterior.coarse import block_centres

# Few lengths, so that the curves are fitted in large batches.
LENGTHS = (16, 30, 60, 100, 128, 200, 250, 380, 500)


class Curve(NamedTuple):
    family: str
    values: np.ndarray
    answers: np.ndarray
    """The values at `TIMES`."""
    modes: np.ndarray | None
    """Per step."""
    limit: str = "auto"
    """The option that it is fitted with."""


def curves(count, seed):
    """About ``count`` curves of size 1 for each share of a family."""
    for family, share in FAMILIES.items():
        for index in range(round(count * share)):
            rng = np.random.default_rng([seed, zlib.crc32(family.__name__.encode()), index])
            while (curve := _observed(family, rng)) is None:
                pass
            yield curve
            # Some are fitted with their limit known too. The extra spectra must not make modes seem rare.
            limit, is_picked = curve.answers[-1], rng.random() < 0.15
            if (is_picked or family in SPECTRAL) and (values := curve.values - limit).any():
                yield Curve(
                    curve.family, values, curve.answers - limit, curve.modes if is_picked else None, "none"
                )


def _observed(family, rng):
    signal = family(rng)
    if not (end := signal.end or _end(signal, rng)):
        return None
    length = rng.choice(LENGTHS, p=np.array([1, 2, 3, 4, 3, 4, 3, 3, 2]) / 25)
    times = np.linspace(0, end, length)
    first, last = block_centres(times)[0][[0, -1]]
    both = signal.at(np.append(times, first + (last - first) * TIMES[:-1]))
    values, answers = both[:length], np.append(both[length:], signal.limit)
    extent = abs(values - signal.limit).max() or 1
    # The samples have to resolve the curve, past a kink at its very start.
    if extent < 1e-3 or abs(np.diff(values[2:], 4)).max() > 0.2 * extent:
        return None

    turn = phases(rng) if np.iscomplexobj(values) else rng.choice([-1, 1])
    # An instrument seldom has no offset at all.
    in_a_laboratory = family in MEASURED and rng.random() < 0.5
    sizes = [0, between(rng, 0.001, 0.1), rng.uniform(0, 0.2), rng.uniform(0, 1.2), between(rng, 1, 10)]
    size = rng.choice(sizes, p=[0.15, 0.1, 0.2, 0.5, 0.05] if in_a_laboratory else [0.3, 0.17, 0, 0.48, 0.05])
    limit = size * (phases(rng) if np.iscomplexobj(values) else rng.choice([-1, 1]))
    values, answers = (limit + turn * (each - signal.limit) / extent for each in (values, answers))
    modes = None if signal.modes is None else signal.modes * end / (length - 1)
    values = _measured(values, rng, in_a_laboratory, TRUNCATED.get(family, 0))
    return Curve(family.__name__, values, answers, modes) if values.any() else None


def _end(signal, rng):
    """About the time after which the curve stays within a share of its range from its limit, mostly 1% to 50%."""
    times = np.append(0, np.geomspace(0.05, 70, 250))
    distance = abs(signal.at(times) - signal.limit)
    remaining = between(rng, *rng.choice([(1e-4, 0.01), (0.01, 0.5), (0.5, 0.9)], p=[0.13, 0.82, 0.05]))
    far = np.flatnonzero(distance > remaining * distance.max())
    # At that very time the curve is always heading for its limit. A real run also stops at a turn or on a shoulder.
    return times[far[-1]] * between(rng, 0.7, 1.4) if far.size and far[-1] < len(times) - 12 else None


def _measured(values, rng, in_a_laboratory, truncated):
    """Exact, with a solver's smooth error, with white noise, or with Monte Carlo's correlated noise."""
    kinds = ["exact", "truncation", "solver", "white", "correlated"]
    kind = rng.choice(kinds, p=[0.22, 0.06, 0.1, 0.52, 0.1])
    if truncated and rng.random() < truncated:
        kind = "truncation"
    parts = rng.normal(size=(len(values), 2))
    noise = parts @ [1, 1j] / np.sqrt(2) if np.iscomplexobj(values) else parts[:, 0]
    if in_a_laboratory:
        # As for counts, some noise follows the root of the signal.
        return values + noise * between(rng, 3e-3, 8e-2) * (abs(values) + 1e-3) ** rng.choice([0, 0, 0, 0.5])
    if kind == "exact":
        return values
    if kind == "white":
        return values + noise * (between(rng, 1e-6, 5e-4) if rng.random() < 0.3 else between(rng, 5e-4, 4e-2))
    if kind == "truncation":
        # This error sets in late and wanders.
        t = np.linspace(0, 1, len(values))
        wander = np.exp(1j * np.outer(t, rng.uniform(-40, 40, 8)) * t[:, None] ** rng.random(8)) @ phases(
            rng, 8
        )
        error = between(rng, 1e-7, 1e-3) * t ** rng.uniform(1, 5) * wander / 3
        return values + (error if np.iscomplexobj(values) else error.real)
    if kind == "solver":
        level, memories = between(rng, 1e-8, 5e-4), rng.uniform(0.3, 0.95, rng.integers(1, 4))
        noise = noise * np.linspace(0.01, 1, len(values)) ** rng.choice([0, 3])
    else:
        level, memories = (
            between(rng, 5e-4, 1e-2),
            1 - between(rng, 1, 30, rng.integers(1, 3)) / len(values) / 2,
        )
        noise = noise * np.exp(rng.choice([0, rng.uniform(0, 3)]) * np.linspace(0, 1, len(values)))
    noise = scipy.signal.lfilter([1], np.poly(memories), noise)
    return values + noise * level / noise.std()
