"""A batch of series as every method receives it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
# A continuum has terms of every size. Those below this share of the data would depend on their last digits.
ROUND_OFF = 2e-12
# An even grid may have this many points for each sample before it counts as uneven instead.
SPARSEST = 4


class Correlation(NamedTuple):
    """Weighted noise as an autoregression, and some directions in which it is larger."""

    memory: Array
    """(B, C, lags, N), the partial correlation of each sample with those before."""
    directions: Array
    """(B, C, K, N), orthogonal; each with the squared length of the share to take off along it."""
    innovations: Array
    """(B, C, R, N), what the autoregression leaves of the runs' scatter."""
    shares: Array
    """(B, C), the weight of their covariance in the `directions`."""
    surplus: Array
    """(B, C, K, N), further `directions`: those of a model's parameters, where held-out runs show more noise."""

    def remove(self, values: Array) -> Array:
        """(B, C, N) or (B, C, K, N) values as they are where the noise is white."""
        rows = values if values.ndim == 4 else np.expand_dims(values, 2 if self.memory.shape[1] > 1 else 1)
        rows = rows + np.zeros((*self.memory.shape[:2], 1, 1))
        backward = rows.copy()
        for lag in range(self.memory.shape[2]):
            lattice_step(rows, backward, self.memory[:, :, lag, None])
        for directions in self.directions, self.surplus:
            rows -= rows @ directions.mT @ directions
        return np.asarray(rows).reshape(values.shape)


def lattice_step(forward: Array, backward: Array, memory: Array) -> None:
    """Bring the errors of predicting forward and backward in time to one more sample, and keep their variance."""
    delayed, scale = np.roll(backward, 1, axis=-1), (1 - memory**2) ** -0.5
    np.multiply(forward, -memory, out=backward)
    backward += delayed
    backward *= scale
    delayed *= memory
    forward -= delayed
    forward *= scale


@dataclass(frozen=True)
class Samples:
    """Finite series of one length on one grid, scaled to a size near 1. No array of theirs is ever changed."""

    values: Array
    """(B, C, N), real or complex; 0 where a sample is missing."""
    weights: Array | None
    """(B, 1 or C, N), at most 1 and 0 where a sample is missing; None if all samples count alike."""
    times: Array | None
    """(N,), rising from 0 to a whole number; None for 0, 1, 2, ..."""
    floor: Array
    """(B,), the least noise that a weighted sample has: its stated error, or round-off."""
    step: Array
    """(B,), one step in the user's unit of time."""
    precision: float = EPS
    """The relative round-off of the type that the data came in."""
    stated: Array | None = None
    """(B,), the noise in a weighted sample, where the user has stated it."""
    loudest: Array | None = None
    """(B,), the largest noise in any sample, where it is known to be uneven."""
    correlation: Correlation | None = None
    runs: Array | None = None
    """(B, C, R, N), the deviations of independent runs from the values; NaN where a run has no sample."""
    unit: Array | None = None
    """(B,), what a 1 in the user's data has become."""
    offset: Array | None = None
    """(B, C), a known limit that was taken off the values."""
    lead: float = 0.0
    """The time before the first sample, at whose start the coefficients will be reported."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind != "c"

    @cached_property
    def span(self) -> int:
        """The time from the first sample to the last."""
        return self.values.shape[-1] - 1 if self.times is None else round(float(self.times.max(initial=0)))

    @cached_property
    def positions(self) -> Array:
        return np.arange(self.span + 1.0) if self.times is None else np.array(self.times, float)

    @cached_property
    def is_complete(self) -> bool:
        """Whether every point of an even grid has a sample. Batches are sorted so that all agree."""
        return self.times is None and (self.weights is None or bool(self.weights.all()))

    @cached_property
    def present(self) -> Array:
        """(B, C, N), whether each sample is there."""
        return np.full(self.values.shape, True if self.weights is None else self.weights > 0)

    @cached_property
    def counts(self) -> Array:
        """(B, C), the samples that are present."""
        present = self.values.shape[-1] if self.weights is None else np.count_nonzero(self.weights, axis=-1)
        return np.full(self.values.shape[:2], present)

    @cached_property
    def total(self) -> Array:
        """(B,), the same for all components together."""
        return np.asarray(self.counts.sum(axis=1))

    @property
    def sampled_times(self) -> Array | int:
        """(B,) or one for all, the number of times at which any component has a sample."""
        if self.weights is None:
            return int(self.values.shape[-1])
        return np.asarray(self.weights.any(axis=1).sum(axis=1))

    @property
    def parts(self) -> int:
        """Real numbers in one sample."""
        return 1 if self.is_real else 2

    @cached_property
    def largest(self) -> Array:
        """(B, C), the largest modulus in each component."""
        return np.asarray(abs(self.values).max(axis=-1))

    @cached_property
    def variation(self) -> Array:
        """(B, C), the weighted sum of squares about the mean."""
        if self.weights is None:
            return energy(self.values - self.values.mean(axis=-1, keepdims=True))
        squares = self.weights**2
        mean = (self.values * squares).sum(axis=-1) / np.maximum(squares.sum(axis=-1), 1e-300)
        return energy(self.weigh(self.values - mean[..., None]))

    def weigh(self, values: Array) -> Array:
        """(B, C, N) or (B, C, K, N) values as they are where the noise is even and white."""
        if self.weights is None:
            return values
        weighted = values * (self.weights if values.ndim == 3 else self.weights[:, :, None])
        return weighted if self.correlation is None else self.correlation.remove(weighted)

    def typed(self, values: Array) -> Array:
        """Complex values, as real ones if the samples are."""
        return values.real if self.is_real else values

    @property
    def stride(self) -> int:
        """The steps between the points of an even grid that is not too sparsely filled."""
        return max(-(-self.span // (SPARSEST * self.values.shape[-1])), 1)

    def on_grid(self, values: Array, stride: float = 1, points: int | None = None) -> Array:
        """Values at the samples' times, each added to the nearest of the first ``points`` of an even grid."""
        if self.times is None:
            return values[..., :points]
        binned = np.zeros((*values.shape[:-1], points or self.span + 1), values.dtype)
        places = np.rint(self.times / stride).astype(int)
        inside = places < binned.shape[-1]
        np.add.at(binned.T, places[inside], values.T[inside])
        return binned

    def less(self, values: Array) -> Self:
        """The series with (B, C, N) values taken off."""
        return replace(self, values=self.values - values)

    def traceable(self, exponents: Array) -> Array:
        """With no decay so fast that its coefficient overflows on the way back over the ``lead``."""
        return np.maximum(exponents.real, -600 / self.lead) + 1j * exponents.imag if self.lead else exponents

    def take(self, rows: Array) -> Self:
        """The series with these rising indices."""
        return self if len(rows) == len(self) else self.select(rows)

    def select(self, rows: Array) -> Self:
        """The series with any indices."""
        fields = {name: array[rows] for name in _PER_SERIES if (array := getattr(self, name)) is not None}
        if self.correlation is not None:
            fields["correlation"] = Correlation(*(part[rows] for part in self.correlation))
        return replace(self, **fields)


_PER_SERIES = ("values", "weights", "floor", "step", "stated", "loudest", "runs", "unit", "offset")


def energy(values: Array) -> Array:
    """The sum of squared moduli along the last axis."""
    return np.asarray(np.vecdot(values, values).real)
