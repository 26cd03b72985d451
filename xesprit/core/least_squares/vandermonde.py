"""The terms ``exp(xi t)`` at any times, and sums of them.

A growing term is taken relative to its value at the last time, so that nothing overflows. An unused one is zero,
and at an infinite time so is every term but the constant.
For real data the basis is real: the cosine for the first pole of a pair, and minus the sine for the second.
"""

import math

import numpy as np

from xesprit.core.compilation import compiled, from_parts, kernel, packed
from xesprit.core.samples import EPS, Array

# Samples handled at once, so that they stay in the processor's cache.
BLOCK = 256
# On an even grid one sample in so many takes an exponential, and the others a product.
_STRIDE = 32
# The exponent below which a term counts as zero. Its square would underflow, which is slow.
_VANISHED = -300.0


def growth(exponents: Array, time: float) -> Array:
    """The factor by which each term grows over this time, or 1 if it does not grow."""
    return np.exp(np.where(exponents.real > 0, exponents * time, 0))


@compiled
def even_step(times: Array) -> float:
    """The step between times that are even to round-off, or else 0."""
    if len(times) < 3:
        return 0.0
    step: float = (times[-1] - times[0]) / (len(times) - 1)
    for i in range(len(times)):
        if not abs(times[i] - times[0] - i * step) <= 2 * EPS * abs(times[i]):
            return 0.0
    return step


@compiled
def exponential(exponent: complex) -> complex:
    """Zero for an unused pole's NaN, and for a value that has vanished."""
    if not exponent.real > _VANISHED:
        return 0j
    size = math.exp(exponent.real)
    return complex(size * math.cos(exponent.imag), size * math.sin(exponent.imag))


@compiled
def fill_term(column: Array, exponent: complex, times: Array, step: float, span: float) -> None:
    """Write a term into a (parts, N) column, at ``times`` that have this `even_step`."""
    parts, length = column.shape
    anchor = span if exponent.real > 0 else 0.0
    turn = -1j if parts == 1 and exponent.imag < 0 else 1 + 0j
    stride = _STRIDE if step > 0 and not exponent.real * step >= 1 else 1
    powers, power, ratio = np.empty((2, stride)), turn, exponential(exponent * step)
    for i in range(stride):
        powers[0, i], powers[1, i] = power.real, power.imag
        power *= ratio
    for start in range(0, length, stride):
        time = times[start]
        first = exponential(exponent * (time - anchor)) if time < np.inf else (exponent == 0) + 0j
        for part in range(parts):
            piece = column[part, start : start + stride]
            for i in range(len(piece)):
                piece[i] = first.real * powers[0, i] - first.imag * powers[1, i]
            first *= -1j


@kernel
def _add_terms(exponents: Array, coefficients: Array, times: Array, span: float, sums: Array) -> None:
    size, components, length, parts = sums.shape
    step = even_step(times)
    for start in range(0, length, BLOCK):
        some = times[start : start + BLOCK]
        term = np.empty((2, len(some)))
        for b in range(size):
            own = exponents[b]
            for p, pole in enumerate(own):
                # In a real sum the first pole of a pair stands for both.
                leads = parts == 1 and pole.imag > 0 and p + 1 < len(own) and own[p + 1] == pole.conjugate()
                follows = parts == 1 and pole.imag < 0 and p > 0 and own[p - 1] == pole.conjugate()
                if follows or math.isnan(pole.real):
                    continue
                fill_term(term, pole, some, step, span)
                for c in range(components):
                    weight, piece = coefficients[b, c, p], sums[b, c, start : start + BLOCK]
                    if leads:
                        weight += coefficients[b, c, p + 1].conjugate()
                    for part in range(parts):
                        for i in range(len(some)):
                            piece[i, part] += weight.real * term[0, i] - weight.imag * term[1, i]
                        weight *= -1j


def terms_at(exponents: Array, times: Array, span: float, *, real: bool = False) -> Array:
    """(..., N), the terms or their ``real`` basis."""
    alone = exponents.reshape(-1, 1)
    turns = np.where(real & (alone.imag < 0), -1j, 1)[..., None]
    return sum_at(alone, turns, times, span, real=real).reshape(*exponents.shape, len(times))


def sum_at(exponents: Array, coefficients: Array, times: Array, span: float, *, real: bool = False) -> Array:
    """(B, C, N), the sum of (B, P) terms with (B, C, P) coefficients, or its ``real`` part."""
    sums = np.zeros((*coefficients.shape[:2], len(times), 2 - real))
    _add_terms(packed(exponents, complex), packed(coefficients, complex), packed(times), float(span), sums)
    return from_parts(sums)


def norms(exponents: Array, span: float) -> Array:
    """The root mean square of each term over the window, near enough to rank the terms by."""
    rate = np.maximum(2 * abs(exponents.real), 1e-300)
    return np.asarray(np.sqrt(np.expm1(-rate * (span + 1)) / np.expm1(-rate) / (span + 1)))


@compiled
def overlap(one: complex, other: complex, span: float) -> float:
    """The cosine between two terms over the window, with growth as decay."""
    rates = abs(one.real), abs(other.real)
    squares = _area(2 * rates[0], 0.0, span) * _area(2 * rates[1], 0.0, span)
    return _area(rates[0] + rates[1], one.imag - other.imag, span) / math.sqrt(squares)


@compiled
def _area(rate: float, frequency: float, span: float) -> float:
    """The modulus of a damped wave's integral over the window."""
    exponent = complex(-rate, frequency)
    return span if abs(exponent) < 1e-11 else abs(1 - exponential(exponent * span)) / abs(exponent)
