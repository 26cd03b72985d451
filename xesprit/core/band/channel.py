"""Shifting a band to zero frequency, filtering and thinning, which turns each exponential into another.

Only outputs for which the filter lies wholly inside the record are used, so that is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from xesprit.core.least_squares.vandermonde import terms_at
from xesprit.core.samples import Array, Samples, energy

# What remains of a mode outside the filter, and Kaiser's formulas for a window that achieves it.
LEAKAGE = 1e-8
_DECIBELS = -20 * np.log10(LEAKAGE)
_SHAPE = 0.1102 * (_DECIBELS - 8.7)
_LENGTH_TIMES_FLANK = (_DECIBELS - 7.95) / 2.285
# The share of the flank, from its top, at which half the power passes. With the thinned series' Nyquist
# frequency there, the two flanks' aliases add up to one, and white noise stays white.
_HALF_POWER = 0.44
# The thinned series is shorter by the filter's length, which is at most this share of the record.
_LONGEST = 1 / 8
# The first filter's flank, in widths of the band. A wider one passes more modes, a narrower one hides more.
_FLANK = 1 / 3
_WIDENING = 4


class Band(NamedTuple):
    """Angular frequencies per step; for real data, their moduli."""

    low: float
    high: float
    is_real: bool

    @classmethod
    def per_step(cls, edges: tuple[float, float], step: float, is_real: bool) -> "Band":
        """From the user's edges, cut off at the Nyquist frequency. A band that lies beyond it has no width."""
        low, high = (
            edge * step if abs(edge * step) < np.pi * (1 - 1e-9) else np.sign(edge) * np.pi for edge in edges
        )
        return cls(max(low, -high, 0.0), max(-low, high), True) if is_real else cls(low, high, False)

    def holds(self, frequency: Array, margin: Array | float = 0.0) -> Array:
        frequency = abs(frequency) if self.is_real else frequency
        return np.asarray((self.low - margin <= frequency) & (frequency <= self.high + margin))

    @property
    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high


@dataclass(frozen=True)
class Channel:
    """``y[m] = sum_k taps[k] x[m stride + k] exp(-i centre (m stride + k))``. By default it changes nothing."""

    centre: float = 0.0
    stride: int = 1
    length: int = 1
    flank: float = np.pi
    """The width over which the gain falls from one to nothing."""

    @cached_property
    def taps(self) -> Array:
        if self.length == 1:
            return np.ones(1)
        offsets = np.arange(self.length) - (self.length - 1) / 2
        window = scipy.special.i0(_SHAPE * np.sqrt(1 - (offsets / offsets[-1]) ** 2))
        cutoff = np.pi / self.stride + (0.5 - _HALF_POWER) * self.flank
        taps = window * np.sinc(cutoff / np.pi * offsets)
        taps = _minimum_phase(taps / taps.sum())
        return np.asarray(taps / taps.sum())

    @property
    def delay(self) -> float:
        """The time at the start of the record that is lost to the fit."""
        return float(self.taps @ np.arange(self.length))

    def thinned(self, samples: Samples) -> Samples:
        """The filter's output. A sample is missing if any that it is made from is."""
        if self.length == 1:
            return samples
        taps = self.taps
        values = self._correlate(samples.values, taps * self._carrier(np.arange(self.length)))
        values *= self._carrier(self.stride * np.arange(values.shape[-1]))
        gain, weights = np.full(len(samples), np.sqrt(energy(taps))), None
        if samples.weights is not None:
            missing = samples.weights == 0
            variance = self._correlate(np.where(missing, 1, samples.weights) ** -2.0, taps**2)
            gain = np.sqrt(variance.min(axis=(1, 2)))
            whole = self._correlate(missing.astype(float), np.ones(self.length)) == 0
            values, weights = values * whole, whole * gain[:, None, None] / np.sqrt(variance)
        # What leaks in from outside adds up coherently, and must not pass for a mode however clean the data are.
        leak = LEAKAGE * abs(samples.values).max(axis=(1, 2)) * np.sqrt(values.shape[-1])
        floor = np.maximum(samples.floor * gain, leak)
        stated, loudest = (
            None if noise is None else noise * gain for noise in (samples.stated, samples.loudest)
        )
        return replace(
            samples, values=values, weights=weights, floor=floor, stated=stated, loudest=loudest,
            step=samples.step * self.stride, lead=samples.lead / self.stride,
        )  # fmt: skip

    def _carrier(self, times: Array) -> Array:
        """Real at zero and at the Nyquist frequency, so that real data stay real there."""
        phase = self.centre * times
        return np.asarray(np.cos(phase) if self.centre % np.pi == 0 else np.exp(-1j * phase))

    def _correlate(self, values: Array, taps: Array) -> Array:
        """Every ``stride``-th output, from one matrix product of blocks of the data with blocks of the taps."""
        blocks = values[..., : values.shape[-1] // self.stride * self.stride]
        products = blocks.reshape(*values.shape[:-1], -1, self.stride) @ taps.reshape(-1, self.stride).T
        windows = np.lib.stride_tricks.sliding_window_view(products, products.shape[-1], axis=-2)
        return np.asarray(np.trace(windows, axis1=-2, axis2=-1))

    def original(self, exponents: Array) -> Array:
        """The exponents in the data, from those in the thinned series."""
        frequency = exponents.imag / self.stride + self.centre
        frequency -= 2 * np.pi * np.round(frequency / (2 * np.pi))
        return np.asarray(exponents.real / self.stride + 1j * frequency)

    def response(self, exponents: Array) -> tuple[Array, Array]:
        """For exponents of the thinned series: the gain of each term, and its logarithm's derivative."""
        terms = terms_at(np.nan_to_num(exponents) / self.stride, np.arange(self.length), self.length - 1)
        gain = terms @ self.taps
        return gain / terms[..., 0], terms @ (self.taps * np.arange(self.length)) / gain / self.stride


def _minimum_phase(taps: Array) -> Array:
    """The filter of the same gain whose weight comes earliest, from the causal half of the cepstrum.

    It loses a fifth to a third as much of the record's start, which says most about a decaying mode.
    """
    size = scipy.fft.next_fast_len(8 * len(taps), real=True)
    cepstrum = scipy.fft.irfft(np.log(np.hypot(abs(scipy.fft.rfft(taps, size)), LEAKAGE / 3)), size)
    cepstrum[1:] *= 1 + np.sign(size / 2 - np.arange(1, size))
    return np.asarray(scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum)), size)[: len(taps)])


def channels(band: Band, samples: Samples) -> list[Channel]:
    """Ever wider and shorter filters for the band, and last no filter."""
    found: list[Channel] = []
    flank = max(_FLANK * (band.high - band.low), _LENGTH_TIMES_FLANK / (_LONGEST * (samples.span + 1)))
    while samples.times is None and (channel := _design(band, flank)).stride > 1:
        found.append(channel)
        flank *= _WIDENING
    return [*found, Channel()]


def _design(band: Band, flank: float) -> Channel:
    centre = (band.low + band.high) / 2
    # A constant must stay one, and a real mode whose mirror image passes the filter must stay a pair.
    if band.holds_zero or (band.is_real and band.low < flank / 2):
        centre = 0.0
    elif band.is_real and band.high > np.pi - flank / 2:
        centre = np.pi
    half_width = max(band.high - centre, centre - band.low)
    stride = int(np.pi / (half_width + (1 - _HALF_POWER) * flank))
    if stride < 2:
        return Channel()
    flank = (np.pi / stride - half_width) / (1 - _HALF_POWER)
    return Channel(centre, stride, stride * int(np.ceil(_LENGTH_TIMES_FLANK / flank / stride)), flank)
