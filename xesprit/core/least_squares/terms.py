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

    @property
    def constant(self) -> Array:
        """(B, C)"""
        return np.asarray((self.coefficients * (self.exponents == 0)[:, None]).sum(axis=-1))

    @property
    def sizes(self) -> Array:
        """(B, P), the root mean square of each term over the window, for all components together."""
        return np.asarray(
            np.sqrt(energy(self.coefficients.mT)) * vandermonde.norms(self.exponents, self.span)
        )

    def of_constant(self, values: Array) -> Array:
        """(B, C), the constant's entry among (B, C, P) values, or 0 without one."""
        return np.asarray(np.where((self.exponents == 0)[:, None], values, 0).sum(axis=-1))

    def take(self, series: Array) -> "Terms":
        return Terms(self.exponents[series], self.coefficients[series], self.span)

    def only(self, wanted: Array) -> "Terms":
        return Terms(
            np.where(wanted, self.exponents, poles.UNUSED), self.coefficients * wanted[:, None], self.span
        )

    def updated(self, series: Array, other: "Terms") -> "Terms":
        """With ``other`` in place of these series."""
        exponents = poles.replaced(self.exponents, series, other.exponents)
        coefficients = _resized(self.coefficients, exponents.shape[1])
        coefficients[series] = _resized(other.coefficients, exponents.shape[1])
        return Terms(exponents, coefficients, self.span)

    def at(self, times: Array, is_real: bool) -> Array:
        """(B, C, T). An infinite time gives the constant."""
        infinite = np.isinf(times)
        values = vandermonde.sum_at(
            self.exponents, self.coefficients, np.where(infinite, 0, times), self.span, real=is_real
        )
        if infinite.any():
            values[..., infinite] = (self.constant.real if is_real else self.constant)[..., None]
        return values

    def at_samples(self, samples: Samples) -> Array:
        """(B, C, N)"""
        return vandermonde.model_values(samples, self.exponents, self.coefficients)


def _resized(coefficients: Array, width: int) -> Array:
    resized = np.zeros((*coefficients.shape[:2], width), complex)
    resized[..., : coefficients.shape[2]] = coefficients[..., :width]
    return resized
