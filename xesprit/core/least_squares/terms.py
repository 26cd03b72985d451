"""Sums of exponentials, for a batch of series."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import vandermonde
from xesprit.core.samples import Array, Samples, energy


class Terms(NamedTuple):
    exponents: Array
    """(B, P), padded with NaN."""
    coefficients: Array
    """(B, C, P), padded with 0. A growing term's is its value at ``span``."""
    span: int

    @classmethod
    def from_start(cls, exponents: Array, coefficients: Array, span: int) -> "Terms":
        """From the terms' values at the first time, which may be anything in the unused places."""
        anchored = coefficients * vandermonde.growth(exponents, span)[:, None]
        return cls(exponents, np.where(np.isnan(exponents)[:, None], 0, anchored), span)

    @property
    def constant(self) -> Array:
        """(B, C)"""
        return np.asarray((self.coefficients * (self.exponents == 0)[:, None]).sum(axis=-1))

    @property
    def sizes(self) -> Array:
        """(B, P), the root mean square of each term over the window, for all components together."""
        norms = vandermonde.norms(self.exponents, self.span)
        return np.asarray(np.sqrt(energy(self.coefficients.mT)) * norms)

    def of_constant(self, values: Array) -> Array:
        """(B, C), the constant's entry among (B, C, P) values, or 0 without one."""
        return np.asarray(np.where((self.exponents == 0)[:, None], values, 0).sum(axis=-1))

    def take(self, series: Array) -> "Terms":
        """The series with these rising indices."""
        if len(series) == len(self.exponents):
            return self
        return Terms(self.exponents[series], self.coefficients[series], self.span)

    def only(self, wanted: Array) -> "Terms":
        exponents = np.where(wanted, self.exponents, poles.UNUSED)
        return Terms(exponents, self.coefficients * wanted[:, None], self.span)

    def updated(self, series: Array, other: "Terms") -> "Terms":
        """With ``other`` in place of these series."""
        exponents = poles.replaced(self.exponents, series, other.exponents)
        coefficients = poles.resized(self.coefficients, exponents.shape[1], 0)
        coefficients[series] = poles.resized(other.coefficients, exponents.shape[1], 0)
        return Terms(exponents, coefficients, self.span)

    def at(self, times: Array, is_real: bool) -> Array:
        """(B, C, T). An infinite time gives the constant."""
        return vandermonde.sum_at(self.exponents, self.coefficients, times, self.span, real=is_real)

    def at_samples(self, samples: Samples) -> Array:
        """(B, C, N)"""
        return self.at(samples.positions, samples.is_real)

    def residuals(self, samples: Samples) -> Array:
        """(B, C, N), data minus model, weighted."""
        return samples.weigh(samples.values - self.at_samples(samples))
