"""The data as the hypotheses see them: at most 128 block averages, each component a series of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xesprit.core import poles
from xesprit.core.noise.runs import weighted_by_runs
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior import hypotheses
from xesprit.core.samples import EPS, Array, Samples, energy

_MOST_BLOCKS = 128
# A combination of components of this share of the leading one's range does not move.
STILL = 1e-6
# By so much white noise grows on passing through the filter of smooth noise, for each number of passes.
_FILTER = np.eye(64) - hypotheses.MEMORY * np.eye(64, k=1)
_GAINS = np.array([np.linalg.norm(np.linalg.matrix_power(_FILTER, -count)[0]) for count in range(4)])


@dataclass(frozen=True)
class Coarse:
    """``S = B C`` series of ``M`` samples, which end at 0 and have a range of 1."""

    samples: Samples
    """(S, 1, M), with their noise."""
    times: Array
    """(M,), from 0 to 1."""
    origin: float
    span: float
    """The first of these times and their length, in steps."""
    nyquist: float
    """Per step. Terms of a higher frequency were taken out, since blocks would alias them."""
    end: Array
    """(S,)"""
    scale: Array
    """(S,), with `end`, what gives the original values back."""
    noise: Array
    """(S,), the root mean square of what the pilot fit leaves."""
    has_constant: Array
    """(S,), whether that fit has one."""
    smooth: Array
    """(S, M), that fit's values."""

    @property
    def values(self) -> Array:
        return self.samples.values[:, 0]

    @cached_property
    def size(self) -> Array:
        """(S,), the range or, if that is more, the distance from zero."""
        return np.asarray(np.maximum(abs(self.end) / self.scale, 1))

    @cached_property
    def late(self) -> Array:
        """(S,), how far the data still move in the second half of their time."""
        motion = abs(self.values[:, self.times >= 0.499]).max(axis=1)
        return np.asarray(np.maximum(motion, self.samples.floor))

    def motion(self, start: float) -> Array:
        """(S,), how far the pilot fit is from its last value, at most, after a share of the data."""
        return np.asarray(abs(self.smooth[:, self.times >= start] - self.smooth[:, -1:]).max(axis=1))

    @cached_property
    def unrest(self) -> Array:
        """(S,), that `motion` in the second half, and what the noise may hide of it."""
        return self.motion(0.5) + self.noise / 3

    @cached_property
    def limit_priors(self) -> tuple[Array, Array]:
        """The (S, limits) means and variances of the `hypotheses.LIMITS`."""
        end, zero = np.zeros(len(self.end)), -self.end / self.scale
        widths = [self.size, end + hypotheses.SMALL, end]
        return np.array([end, zero, zero]).T.copy(), np.array(widths).T.copy() ** 2

    def take(self, rows: Array) -> Self:
        """The series with these rising indices."""
        if len(rows) == len(self.end):
            return self
        names = "end", "scale", "noise", "has_constant", "smooth"
        own = {name: getattr(self, name)[rows] for name in names}
        return replace(self, samples=self.samples.select(rows), **own)

    def aliased(self, exponents: Array) -> Array:
        return np.asarray(abs(exponents.imag) > self.nyquist)

    def floors(self, smoothness: Array) -> Array:
        """(S, J), the least white noise which, filtered so often, is as large as the data's is known to be."""
        gains = _GAINS[smoothness * (self.samples.correlation is None)]
        return np.asarray(np.maximum(self.samples.floor[:, None] / gains, hypotheses.LEAST_NOISE))


def block_centres(positions: Array) -> tuple[Array, int]:
    """The mean time of each block, and the number of samples in one."""
    width = -(-len(positions) // _MOST_BLOCKS)
    return _blocks(positions, width).mean(axis=-1), width


def coarsen(samples: Samples, pilot: Pilot) -> Coarse:
    """A ``pilot`` fit at the blocks' centres plus the blocks' mean residual, which distorts no term."""
    (times, width), nyquist = block_centres(samples.positions), np.inf
    coarse, model = samples, pilot.values
    if width > 1:
        nyquist = 0.9 * np.pi * (len(times) - 1) / (times[-1] - times[0])
        coarse = _averaged(samples.less(pilot.values), width)
        slow = pilot.model.terms.only(abs(pilot.model.exponents.imag) <= nyquist)
        model = slow.at(times, samples.is_real)
        coarse = replace(coarse, values=coarse.values + model)
    coarse = coarse.apart()

    values = coarse.values[:, 0]
    present = coarse.present[:, 0]
    last = present & (present[:, ::-1].cumsum(axis=1)[:, ::-1] <= max(len(times) // 50, 1))
    end = (values * last).sum(axis=1) / np.maximum(last.sum(axis=1), 1)
    values = (values - end[:, None]) * present
    scale = np.maximum(abs(values).max(axis=1), coarse.floor)
    misfit = energy(samples.weigh(samples.values - pilot.values))
    noise = np.sqrt(misfit / np.maximum(samples.counts, 1)).ravel() / scale
    has_constant = np.repeat(poles.has_constant(pilot.model.exponents), samples.values.shape[1])
    span, floor = float(times[-1] - times[0]), coarse.floor / scale
    uneven = None if samples.times is None else (times - times[0]) / span
    coarse = replace(coarse, values=(values / scale[:, None])[:, None], times=uneven, floor=floor)
    unit_times = np.linspace(0, 1, len(times)) if uneven is None else uneven
    parts = (model.reshape(values.shape) - end[:, None]).view(float)
    smooth = (parts / scale[:, None]).clip(-2, 2).view(values.dtype)
    return Coarse(coarse, unit_times, float(times[0]), span, nyquist, end, scale, noise, has_constant, smooth)


def principal_components(samples: Samples, pilot: Pilot, count: int) -> tuple[Samples, Pilot, Array]:
    """So many combinations of the components, and the (B, C, count) loadings that give the components back.

    A sum rule of the data is then a combination that does not move, and every hypothesis leaves it where it is.
    """
    size, components, length = samples.values.shape
    if components == 1:
        return samples, pilot, np.ones((size, 1, 1))
    weights = np.ones((size, 1, length)) if samples.weights is None else samples.weights
    levels = np.broadcast_to(np.maximum(weights.max(axis=-1, keepdims=True), 1e-100), (size, components, 1))
    filled = np.where(weights > 0, samples.values, pilot.values)
    data, values = (each[..., :: -(-length // _MOST_BLOCKS)] * levels for each in (filled, pilot.values))
    # The last value comes in faintly, so that its directions are the next after those that move. The part of it that
    # sum rules hold gets one of its own, which is free of noise.
    last, held = values[..., -1:], _held_still(data)
    columns = np.dstack([values - last, 1e-6 * held, 1e-7 * (last - held)])
    left = np.linalg.svd(columns, full_matrices=False)[0][..., :count]
    rotation = (left.conj() * levels).mT
    mixed = replace(samples, values=rotation @ filled, offset=None)
    if weights.shape[1] > 1:
        mixed = replace(mixed, weights=np.sqrt(abs(left.mT) ** 2 @ (weights / levels) ** 2))
    elif samples.weights is not None:
        mixed = replace(mixed, weights=weights / levels[:, :1])
    if samples.runs is not None:
        runs = np.einsum("bkc,bcrn->bkrn", rotation, np.nan_to_num(samples.runs))
        mixed = _with_runs(mixed, np.where(np.isnan(samples.runs).all(axis=1, keepdims=True), np.nan, runs))
    terms = pilot.model.terms
    model = pilot.model._replace(terms=terms._replace(coefficients=rotation @ terms.coefficients))
    return mixed, Pilot.of(mixed, model, pilot.rank, pilot.rivals), left / levels


def _held_still(values: Array) -> Array:
    """(B, C, 1), the part of the (B, C, N) ``values`` along the combinations of components that never move."""
    last = values[..., -1:]
    directions, motion, _ = np.linalg.svd(values - last, full_matrices=False)
    moving = directions * (motion > STILL * motion[:, :1])[:, None]
    return np.asarray(last - moving @ (moving.mT.conj() @ last))


def _blocks(array: Array, width: int) -> Array:
    """The last axis cut into blocks, of which the last ends with the data."""
    return array[..., array.shape[-1] % width :].reshape(*array.shape[:-1], -1, width)


def _averaged(samples: Samples, width: int) -> Samples:
    values, floor = _blocks(samples.values, width), samples.floor / np.sqrt(width)
    if samples.weights is None:
        return replace(samples, values=values.mean(axis=-1), times=None, floor=floor)
    if samples.runs is not None:
        runs = _blocks(samples.runs, width)
        squares = (_blocks(samples.weights, width) > 0) * 1.0
    else:
        squares = _blocks(samples.weights, width) ** 2
    means = (values * squares).sum(axis=-1) / np.maximum(squares.sum(axis=-1), 1e-300)
    coarse = replace(samples, values=means, weights=np.sqrt(squares.mean(axis=-1)), times=None, floor=floor)
    if samples.runs is None:
        return coarse
    scatter = np.nansum(runs, axis=-1) / np.isfinite(runs).sum(axis=-1)
    return _with_runs(replace(coarse, floor=samples.floor), scatter)


def _with_runs(samples: Samples, runs: Array) -> Samples:
    """With the noise that other ``runs`` show, raised by as much as it was before."""
    found = weighted_by_runs(replace(samples, runs=runs, floor=np.full(len(samples), 64 * EPS)))
    assert samples.stated is not None
    assert found.stated is not None
    return replace(found, floor=np.fmax(found.floor, found.stated * (samples.floor / samples.stated)))
