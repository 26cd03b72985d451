"""A batch of series as every method receives it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Samples:
    """Finite series of one length on one grid, scaled to a size near 1."""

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

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def span(self) -> int:
        """The time from the first sample to the last."""
        return self.values.shape[-1] - 1 if self.times is None else round(float(self.times.max(initial=0)))

    @property
    def positions(self) -> Array:
        return np.arange(self.span + 1.0) if self.times is None else self.times

    @property
    def is_complete(self) -> bool:
        """Whether every point of an even grid has a sample. Batches are sorted so that all agree."""
        return self.times is None and (self.weights is None or bool(self.weights.all()))

    @property
    def counts(self) -> Array:
        """(B, C), the samples that are present."""
        present = self.values.shape[-1] if self.weights is None else np.count_nonzero(self.weights, axis=-1)
        return np.broadcast_to(present, self.values.shape[:2])

    @property
    def parts(self) -> int:
        """Real numbers in one sample."""
        return 1 if self.is_real else 2

    def weigh(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def less(self, constant: Array) -> Self:
        """The series with a (B, C) constant taken off."""
        return replace(self, values=self.values - constant[..., None])

    def between(self, first: int, last: int) -> Self:
        """The samples from one time to another, with ``first`` as the origin."""
        part = slice(first, last + 1)
        if self.times is not None:
            part = slice(*np.searchsorted(self.times, [first - 0.5, last + 0.5]))
        weights = None if self.weights is None else self.weights[..., part]
        times = None if self.times is None else self.times[part] - first
        return replace(self, values=self.values[..., part], weights=weights, times=times)

    def take(self, rows: Array) -> Self:
        """The series with these rising indices."""
        if len(rows) == len(self):
            return self
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self, values=self.values[rows], weights=weights, floor=self.floor[rows], step=self.step[rows]
        )


def energy(values: Array) -> Array:
    """The sum of squared moduli along the last axis."""
    return np.asarray(np.vecdot(values, values).real)
