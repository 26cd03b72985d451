"""Mixtures of Student distributions with four degrees of freedom, whose distribution function is algebraic."""

import math
from typing import Any, NamedTuple

import numpy as np

from xesprit.core.compilation import in_parts, kernel, packed, vectorised
from xesprit.core.samples import Array

# The share that lies within two error bars.
COVERED = 0.95
_TOLERANCE, _MOST_STEPS = 1e-7, 100


def density(distance: Any, width: Any, parts: Any) -> Any:
    """Of one component, on the real line or, for two ``parts``, in the complex plane."""
    norm = 0.375 * (2 - parts) + (parts - 1) / (2 * math.pi)
    return norm / width**parts * (1 + (distance / width) ** 2 / 4) ** -(2 + parts / 2)


class Mixture(NamedTuple):
    """For values of any shape, each with ``K`` components along the last axis."""

    weights: Array
    centres: Array
    """Real or complex. The real and the imaginary part have the same width."""
    widths: Array

    @classmethod
    def joined(cls, *mixtures: "Mixture") -> "Mixture":
        """Of mixtures whose weights add up to 1 between them."""
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*mixtures, strict=True)))

    def times(self, share: Array) -> "Mixture":
        return self._replace(weights=self.weights * share)

    def median(self) -> Array:
        """Of each part."""
        found = self._solved(np.nan * self.centres[..., 0])
        return found @ [1, 1j] if found.shape[-1] == 2 else found[..., 0]

    def error(self, values: Array) -> Array:
        """Half the distance from these values that holds the share `COVERED`. Parts add in quadrature."""
        return np.asarray(np.linalg.norm(self._solved(values), axis=-1) / 2)

    def tension(self, values: Array) -> Array:
        """The share that lies nearer to the median than these values do: 0 there, and 1 far outside."""
        distances = in_parts((values[..., None] - self.centres) / self.widths)
        q = distances / np.sqrt(distances**2 + 4)
        return np.asarray(abs(np.vecdot(self.weights[..., None, :], (q * (3 - q * q) / 2).mT)).max(axis=-1))

    def _solved(self, values: Array) -> Array:
        count, found = self.weights.shape[-1], in_parts(values.astype(self.centres.dtype)).copy()
        weights, widths = (packed(each).reshape(-1, count) for each in (self.weights, self.widths))
        centres = packed(in_parts(self.centres).reshape(len(weights), count, found.shape[-1]).mT)
        _solve(weights, centres, widths, found.reshape(len(weights), -1))
        return found


@vectorised
def _below(weights: Array, centres: Array, widths: Array, value: float) -> tuple[float, float]:
    """The distribution function and its slope."""
    share = slope = 0.0
    for k in range(len(weights)):
        distance = value - centres[k]
        root = 1 / math.sqrt(distance * distance + 4 * widths[k] * widths[k])
        q = distance * root
        share += weights[k] * (0.5 + q * (3 - q * q) * 0.25)
        slope += weights[k] * 0.75 * (1 - q * q) * (1 - q * q) * root
    return share, slope


@kernel
def _solve(weights: Array, centres: Array, widths: Array, values: Array) -> None:
    """Replace each value by the distance from it that holds the share `COVERED`, and each NaN by the median.

    Newton's method, within a bracket that is halved when a step would leave it. Widths span many decades, so a
    distance is sought by its logarithm.
    """
    for s, part in np.ndindex(values.shape):
        own, about, heaviest = centres[s, part], float(values[s, part]), 0
        low, high, is_median = np.inf, -np.inf, math.isnan(about)
        for k in range(len(own)):
            low, high = min(low, own[k]), max(high, own[k])
            heaviest = k if weights[s, k] > weights[s, heaviest] else heaviest
        x = own[heaviest]
        if not is_median:
            x, low, high = math.log(abs(x - about) + 3 * widths[s, heaviest]), -50.0, 30.0
        for _ in range(_MOST_STEPS):
            if is_median:
                share, slope = _below(weights[s], own, widths[s], x)
                excess = share - 0.5
            else:
                distance = math.exp(x)
                upper = _below(weights[s], own, widths[s], about + distance)
                lower = _below(weights[s], own, widths[s], about - distance)
                excess, slope = upper[0] - lower[0] - COVERED, (upper[1] + lower[1]) * distance
            low, high = (low, x) if excess > 0 else (x, high)
            step = x - excess / slope
            step = step if low < step < high else (low + high) / 2
            if abs(excess) < _TOLERANCE or step == x:
                break
            x = step
        values[s, part] = x if is_median else math.exp(x)
