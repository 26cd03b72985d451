"""The terms ``exp(xi t)`` on the samples' times, and sums of them.

A growing term is taken relative to its value at the last time, so that nothing overflows.
"""

import math

import numpy as np

from xesprit.core.series.samples import Array, Samples

# Samples handled at once where a long series has no structure to exploit.
BLOCK = 4096


def anchors(exponents: Array, span: float) -> Array:
    """The time at which each term is 1."""
    return np.where(exponents.real > 0, span, 0.0)


def terms_at(exponents: Array, times: Array, span: float) -> Array:
    """(B, P, N), at any times."""
    return np.asarray(np.exp(exponents[..., None] * (times - anchors(exponents, span)[..., None])))


def _powers(factor: Array, count: int) -> Array:
    powers = np.empty((*factor.shape, count), complex)
    powers[..., 0], powers[..., 1:] = 1, factor[..., None]
    return np.cumprod(powers, axis=-1, out=powers)


def _factors(exponents: Array, length: int) -> tuple[Array, Array]:
    """``exp(xi (a m + b))`` as a coarse and a fine factor, each a short geometric series."""
    stride = math.isqrt(length - 1) + 1
    blocks = -(-length // stride)
    growing = exponents.real > 0
    coarse = _powers(np.exp(np.where(growing, 0, exponents) * stride), blocks)
    if growing.any():
        # Only a term that is a spike on the last sample is changed by this guard against overflow.
        exponents = np.minimum(exponents.real, 600 / stride) + 1j * exponents.imag
        coarse[growing] = terms_at(exponents[growing], stride * np.arange(blocks), length - 1)
    return coarse, _powers(np.exp(exponents), stride)


def terms_on_grid(exponents: Array, length: int, *, real: bool = False) -> Array:
    """(B, P, N), at the times 0, 1, 2, ...; as `real_columns` if asked."""
    coarse, fine = _factors(exponents, length)
    if real:
        coarse = np.where((exponents.imag < 0)[..., None], 1j * coarse.conj(), coarse.conj())
        products = coarse[..., None].view(float) @ fine[..., None].view(float).mT
    else:
        products = coarse[..., None] * fine[..., None, :]
    return np.asarray(products.reshape(*exponents.shape, coarse.shape[-1] * fine.shape[-1])[..., :length])


def sum_on_grid(exponents: Array, coefficients: Array, length: int) -> Array:
    """(B, C, N), the sum of the terms at the times 0, 1, 2, ..."""
    coarse, fine = _factors(exponents, length)
    blocks = (coefficients[:, :, None] * coarse.mT[:, None]) @ fine[:, None]
    return np.asarray(blocks.reshape(*coefficients.shape[:2], -1)[..., :length])


def model_values(samples: Samples, exponents: Array, coefficients: Array) -> Array:
    """(B, C, N), the sum of the terms at the samples' own times."""
    if samples.times is None:
        values = sum_on_grid(exponents, coefficients, samples.span + 1)
    else:
        blocks = np.split(samples.times, range(BLOCK, len(samples.times), BLOCK))
        values = np.concatenate(
            [coefficients @ terms_at(exponents, t, samples.span) for t in blocks], axis=-1
        )
    return values.real if samples.is_real else values


def real_columns(terms: Array, exponents: Array) -> Array:
    """A real basis for real data: the cosine for the first pole of a pair, and minus the sine for the second."""
    return np.where((exponents.imag < 0)[..., None], terms.imag, terms.real)


def norms(exponents: Array, span: float) -> Array:
    """The root mean square of each term over the window, near enough to rank the terms by."""
    rate = np.maximum(2 * abs(exponents.real), 1e-300)
    return np.asarray(np.sqrt(np.expm1(-rate * (span + 1)) / np.expm1(-rate) / (span + 1)))


def overlaps(exponents: Array, span: int) -> Array:
    """(B, P), the largest cosine between each term and any other over the window, constants apart."""
    unused = np.isnan(exponents) | (exponents == 0)
    decaying = np.where(unused, -1, -abs(exponents.real) + 1j * exponents.imag)
    # The overlap of two terms is a geometric series.
    factors = np.exp(decaying), np.exp(decaying * (span + 1))
    step, whole = (abs(1 - z[:, :, None] * z[:, None].conj()) for z in factors)
    sizes = norms(decaying, span) * np.sqrt(span + 1)
    cosines = np.where(step > 1e-13, whole / np.maximum(step, 1e-13) / sizes[:, None] / sizes[..., None], 1)
    ignored = unused[:, None] | unused[..., None] | np.eye(exponents.shape[1], dtype=bool)
    return np.asarray(np.where(ignored, 0, cosines).max(axis=2, initial=0))
