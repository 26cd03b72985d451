"""Members of a family as users have them: cut short, sampled, shifted, rotated and noisy.

A curve has two sights. At the second it has run for longer, or has less noise, or both. Most are seen at only one,
since the network learns more from another curve than from the same again.
"""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from xesprit.core.batches import Block
from xesprit.core.model import LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import Array
from xesprit.options import Options
from xesprit.training import noise
from xesprit.training.families import BROAD, MATRICES, MEASURED, OWN_NOISE, SAMPLED, SPECTRAL
from xesprit.training.signals import Family, Shape, Signal, between, normalised, one_of, phases, sign

# Larger scans are cheaper to fit, but the network then learns to tell the family by the grid that its members share.
_MEMBERS = 16
_MOST_DELAY = 0.15
# An ensemble has so many kinds of member.
_KINDS = 24

Spacing = Literal["even", "random", "logarithmic", "both", "two steps"]
Knowledge = Literal["nothing", "sigma", "counts", "runs"]


class Truth(NamedTuple):
    """Of one series."""

    values: Array
    """(C, T), at the `TIMES`; NaN where they are not known."""
    modes: Array | None
    """Per length of the data."""
    grows: bool


class Scan(NamedTuple):
    times: Array
    block: Block
    runs: int | None
    options: Options
    truths: list[Truth]
    factors: Array
    """(B, 2), on the length and on the noise of the first sight."""


class _Setup(NamedTuple):
    """What the series of a scan have in common."""

    times: Array
    """They reach 1 where the data first stop."""
    longer: float
    reach: float
    """The most by which the runs outlast what the curves need to settle."""
    present: Array
    """(C, R or 1, N)"""
    known: Knowledge
    runs: int | None
    is_ensemble: bool
    """Whether each run is a curve of its own, as over disorder. Their mean is then another curve."""
    options: Options
    sights: slice


class _Sight(NamedTuple):
    values: Array
    sigma: Array
    truth: Truth
    factors: tuple[float, float]


def simulate(family: Family, rng: Generator, members: int = _MEMBERS) -> list[Scan]:
    """One or both sights of some curves, or nothing if the samples resolve none of them."""
    setup, scans = _setup(family, rng), []
    pairs = [
        _sights(family, _components(family, rng, len(setup.present)), setup, rng) for _ in range(members)
    ]
    for sights in zip(*(pair[setup.sights] for pair in pairs if pair), strict=True):
        values, sigma, truths, factors = zip(*sights, strict=True)
        block = Block(np.array(values), np.array(sigma) if setup.known == "sigma" else None)
        times = setup.times[: block.values.shape[-1]]
        scans.append(Scan(times, block, setup.runs, setup.options, list(truths), np.array(factors)))
    return scans


def has_both_sights(family: Family, rng: Generator) -> bool:
    """Whether `simulate` would give two scans from this generator."""
    return _setup(family, rng).sights == slice(2)


def _setup(family: Family, rng: Generator) -> _Setup:
    kinds: tuple[Knowledge, ...] = "nothing", "sigma", "counts", "runs"
    known = one_of(
        rng, *kinds, odds=[80, 7, 10 if family in MEASURED else 0.3, 70 if family in SAMPLED else 13]
    )
    lengths = one_of(rng, (2, 12), (12, 40), (40, 300), (300, 1200), odds=[2, 13, 78, 7 * (known != "runs")])
    count = int(between(rng, *lengths)) // 2 * 2
    longer = one_of(rng, *LENGTH_FACTORS, odds=[3, 3, 3, 2.5 if count < 300 else 0.5])
    alone = 32 if family in (*SPECTRAL, *MATRICES) else 92
    components = one_of(rng, 1, 2, 3, 4, 9, 16, odds=[alone, 3, 2, 2, 1, 1]) if known == "nothing" else 1
    grids: tuple[Spacing, ...] = "even", "random", "logarithmic", "both", "two steps"
    odds = [89, 1.5, 6, 2, 1.5] if family in MEASURED else [97.3, 0.5, 0.9, 0.7, 0.6]
    spacing = one_of(rng, *grids, odds=[72, 1.5, 22, 3, 1.5] if family in BROAD else odds)
    count = (
        count
        if spacing == "even"
        else min(count, int(between(rng, 8, 50 if spacing == "logarithmic" else 120)))
    )
    times = _grid(rng, spacing, count, longer)
    reach = one_of(rng, 1, 1000) if spacing == "logarithmic" else one_of(rng, 1, 15, odds=[93, 7])
    is_known = known != "counts" and rng.random() < (0.6 if family in SPECTRAL else 0.17)
    options = Options(
        limit="none" if is_known else "auto",
        noise="poisson"
        if known == "counts"
        else "white"
        if known != "runs" and rng.random() < 0.05
        else "auto",
        max_poles=int(rng.integers(2, 9)) if rng.random() < 0.015 else None,
    )
    runs = int(between(rng, 2, 8000 / max(count, 40))) if known == "runs" else None
    present, is_ensemble = _present(rng, times, components, runs), bool(runs and rng.random() < 0.2)
    sights = one_of(rng, slice(1), slice(1, 2), slice(2), odds=[46, 38, 16])
    return _Setup(times, longer, reach, present, known, runs, is_ensemble, options, sights)


def _present(rng: Generator, times: Array, components: int, runs: int | None) -> Array:
    """Samples may be missing at random or in a stretch, and all runs but one may stop early."""
    present = np.ones((components, 1, len(times)), bool)
    # Long series with gaps are slow to fit, and their summary is like that of shorter ones.
    if np.count_nonzero(times <= 1) > 20 and len(times) < 400 and rng.random() < 0.03:
        start, width = rng.uniform(0.05, 0.9), between(rng, 0.05, 0.6)
        holes = rng.random(present.shape) < rng.uniform(0, 0.4)
        present &= ~one_of(rng, holes, (times > start) & (times < start + width)) | np.isin(
            times, [0, 1, times[-1]]
        )
    if runs and rng.random() < 0.12:
        ends = np.append(np.inf, rng.uniform(0.4, 1.2, runs - 1)) * one_of(rng, 1, times[-1])
        present = present & (times <= ends[:, None])
    return present


def _grid(rng: Generator, kind: Spacing, count: int, longer: float) -> Array:
    """With about ``count`` steps up to the time 1. The kind "both" is even at first, and then logarithmic."""
    even = np.arange(round(count * longer) + 1) / count
    if kind == "even":
        return even
    if kind == "random":
        times = rng.uniform(0, longer, len(even))
    elif kind == "two steps":
        change = rng.integers(1, count // 4 + 2)
        times = np.append(np.linspace(0, even[change], count // 2, endpoint=False), even[change:])
    else:
        first = between(rng, 3e-5, 0.03) if kind == "logarithmic" else between(rng, 0.01, 0.3)
        steps = min(count, 60)
        times = first ** (1 - (np.arange(4 * steps) + 0.5) / steps)
        times = np.append(times[times < longer], np.linspace(0, first, count) if kind == "both" else [])
    return np.unique(np.append(times, [0, 1, longer]))


def _components(family: Family, rng: Generator, count: int) -> Signal:
    """(C, N) values: other observables of one member, or copies with a delay, which have its poles and branch cuts."""
    first = normalised(family, rng)
    if count == 1:
        return first._replace(at=lambda t: first.at(t)[None])
    rank, modes, until = one_of(rng, min(count, 2), count), first.modes, first.until - _MOST_DELAY
    if rng.random() < 0.2:
        second = normalised(family, rng)
        shapes, until = [first.at, second.at], min(first.until, second.until)
        modes = None if modes is None or second.modes is None else np.append(modes, second.modes)
    elif first.sibling:
        shapes = [first.at, *(first.sibling(rng) for _ in range(rank - 1))]
    else:
        delays = 0, *between(rng, 0.01, _MOST_DELAY, min(rank, 3) - 1)
        shapes = [partial(_delayed, first.at, delay) for delay in delays]
    mixing = rng.normal(size=(count, len(shapes)))
    return Signal(lambda t: mixing @ [shape(t) for shape in shapes], 0, modes, 1, until, first.grows)


def _delayed(shape: Shape, delay: float, times: Array) -> Array:
    return shape(times + delay)


def _sights(family: Family, signal: Signal, setup: _Setup, rng: Generator) -> tuple[_Sight, _Sight] | None:
    end, times, longer = between(rng, 0.75, 1.25 * setup.reach), setup.times, setup.longer
    asked = end * np.concatenate([times, TIMES[:-1], longer * TIMES[:-1]])
    if end * longer > signal.until:
        return None
    members = _ensemble(signal, asked, rng) if setup.is_ensemble else _with_limit(signal.at(asked))[None]
    curve, first = members.mean(axis=0), times <= 1
    if not _is_resolved(signal, end * times[first], curve[:, : first.sum()], rng):
        return None
    members[..., :-1][..., asked > signal.until] = np.nan
    moved = curve[:, : first.sum()] - curve[:, first.sum() - 1, None]
    members = _placed(members / (abs(moved).max() or 1), len(times), setup, rng)
    curve = members.mean(axis=0)
    values, sigma = curve[:, : len(times)], np.ones(())
    if setup.known == "counts":
        sigma = between(rng, 8, 1e5) ** -0.5
        errors = rng.poisson(values / sigma**2) * sigma**2 - values
    elif setup.known == "sigma":
        sigma = one_of(
            rng, noise.uneven_level(rng, times, values), np.full(values.shape, between(rng, 1e-5, 5e-2))
        )
        errors = noise.normal(rng, values) * sigma * one_of(rng, 1, between(rng, 0.1, 2))
    elif setup.is_ensemble:
        errors = members[rng.integers(_KINDS, size=setup.runs), 0, : len(times)] - values
        errors += (
            noise.normal(rng, errors)
            * abs(errors).max()
            * one_of(rng, 0, between(rng, 3e-4, 0.5), odds=[1, 2])
        )
    else:
        errors = _errors(family, setup, values, rng)
    # The real combinations of a Hermitian matrix have real noise too.
    turn = phases(rng) if np.iscomplexobj(values) or (setup.known != "counts" and rng.random() < 0.02) else 1

    def sight(seen: Array, later: Array, length: float, quieter: float) -> _Sight:
        unit = (sigma * quieter) ** -2 if setup.known == "counts" else turn
        measured = np.where(
            setup.present,
            values[:, None] + quieter * errors.reshape(len(values), -1, len(times)),
            np.nan,
        )
        modes = None if signal.modes is None or setup.is_ensemble else signal.modes * end * length
        truth = Truth(unit * np.hstack([later, curve[:, -1:]]), modes, signal.grows)
        stated = np.broadcast_to(sigma * quieter, values.shape)[:, seen]
        return _Sight(unit * np.vstack(list(measured))[:, seen], stated, truth, (length, quieter))

    later = np.split(curve[:, len(times) : -1], 2, axis=1)
    quieter = one_of(rng, *NOISE_FACTORS, odds=[2 * (longer > 1), 1, 1])
    return sight(first, later[0], 1, 1), sight(times >= 0, later[1], longer, quieter)


def _with_limit(values: Array) -> Array:
    return np.pad(values, [(0, 0), (0, 1)])


def _ensemble(signal: Signal, times: Array, rng: Generator) -> Array:
    """(M, 1, N + 1) members, which differ in any of their pace, their size and their level."""
    spreads = between(rng, [0.03, 0.01, 0.003], [0.7, 0.5, 0.3]) * rng.permutation(
        rng.random(3) < [1, 0.5, 0.5]
    )
    shape = 3, _KINDS
    draws = one_of(rng, rng.normal(size=shape), rng.uniform(-1.7, 1.7, shape)) * spreads[:, None]
    paces, gains, offsets = (draws - draws.mean(axis=1, keepdims=True))[..., None, None]
    curves = np.array([_with_limit(signal.at(np.exp(pace.item() - paces.max()) * times)) for pace in paces])
    return np.asarray(curves * (1 + gains) + offsets)


def _is_resolved(signal: Signal, times: Array, values: Array, rng: Generator) -> bool:
    """Users sample finely enough for the curve's oscillations, and mostly for its shape past the very start."""
    extent = abs(values - values[:, -1:]).max()
    if not np.isfinite(extent) or abs(values).max() > 1e4 * extent:
        return False
    if signal.modes is not None and signal.modes.size:
        step = np.median(np.diff(times))
        if abs(signal.modes.imag).max() * step > 2.8 or abs(signal.modes.real).min() * times[1] > 2:
            return False
    roughest = np.sort(np.append(abs(np.diff(values, 4)).max(axis=0), np.zeros(int(len(times) < 5))))[-5:]
    return bool(roughest[0] <= 0.3 * extent or (signal.modes is not None and rng.random() < 0.5))


def _placed(curve: Array, count: int, setup: _Setup, rng: Generator) -> Array:
    """(M, C, N) members with a sign and a limit. The network does not see these, but some noise depends on them."""
    if setup.known == "counts":
        curve = curve.real * one_of(rng, 1, 1, -1)
        return np.asarray(curve - min(curve[..., :count].min(), 0) + between(rng, 1e-4, 1))
    # A quadrature signal is a real curve in complex noise.
    curve = curve * (1 + 0j if rng.random() < 0.07 else sign(rng))
    limits = one_of(rng, 0, between(rng, 1e-3, 0.1), rng.random()) * rng.normal(size=(curve.shape[1], 1))
    if not setup.options.fits_limit:
        # A limit that the user states is now and then plainly wrong.
        limits = (rng.random() < 0.03) * sign(rng) * between(rng, 0.05, 3, limits.shape)
    return np.asarray(curve + limits)


def _errors(family: Family, setup: _Setup, values: Array, rng: Generator) -> Array:
    kinds = noise.IN_A_LABORATORY if family in MEASURED and rng.random() < 0.45 else noise.COMPUTED
    if setup.runs:
        kinds = {noise.sample_correlation: 1} if family in SAMPLED and rng.random() < 0.6 else noise.OF_RUNS
        values = values.repeat(setup.runs, axis=0)
    elif family in OWN_NOISE:
        own, share = OWN_NOISE[family]
        kinds = {own: 1} if rng.random() < share else kinds
    kind = one_of(rng, *kinds, odds=list(kinds.values()))
    return np.asarray(kind(rng, setup.times, values) * np.sqrt(setup.runs or 1))
