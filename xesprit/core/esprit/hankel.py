"""The Hankel matrix of a series, which is applied as a correlation and never stored."""

import copy
from typing import Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from xesprit.core.compilation import kernel, packed
from xesprit.core.samples import Array, energy

# Up to so many entries for each component, plain sums are faster than the FFT of real data.
_SUMMED = 2**16


def hankel_rows(samples: int, components: int, window: float, rank: int = 1) -> int:
    """The paper's ``N - L + 1`` with ``L = window N``, moved only as far as ``rank`` poles need."""
    columns = int(window * (samples - 1) + 1e-9) + 1
    columns = max(min(columns, samples - rank), -(-rank // components))
    return samples - columns + 1


class Hankel:
    """``H[i, (c, j)] = values[c, i + j]``: the Hankel matrices of all components, side by side.

    Both products conjugate their vector, which makes them the same correlation.
    """

    def __init__(self, values: Array, rows: int) -> None:
        self.values = packed(values, values.dtype)
        self.rows = rows
        self.components: int = values.shape[1]
        self.samples: int = values.shape[2]
        self.lags = self.samples - rows + 1
        self.columns: int = self.components * self.lags
        self._is_real = not np.iscomplexobj(values)
        self._length = scipy.fft.next_fast_len(self.samples, real=self._is_real)
        self._is_summed = self._is_real and rows * self.lags <= _SUMMED
        self._spectrum = values[..., :0] if self._is_summed else self._transform(values)

    @property
    def free_columns(self) -> int:
        """How many of the columns can be independent."""
        return self.columns

    def _transform(self, x: Array) -> Array:
        return scipy.fft.rfft(x, self._length) if self._is_real else scipy.fft.fft(x, self._length)

    def _invert(self, x: Array) -> Array:
        if self._is_real:
            return scipy.fft.irfft(x, self._length, overwrite_x=True)
        return scipy.fft.ifft(x, overwrite_x=True)

    def times(self, right: Array) -> Array:
        """``H conj(right)``, from (B, columns) to (B, rows)."""
        right = right.reshape(len(right), self.components, self.lags)
        if self._is_summed:
            sums = np.zeros((len(right), 1, self.rows))
            _correlate(self.values, packed(right), sums)
            return sums[:, 0]
        product = self._transform(right)
        np.conjugate(product, out=product)
        product *= self._spectrum
        return self._invert(product[:, 0] if self.components == 1 else product.sum(axis=1))[:, : self.rows]

    def transpose_times(self, left: Array) -> Array:
        """``H^T conj(left)``, from (B, rows) to (B, columns)."""
        if self._is_summed:
            sums = np.zeros((len(left), self.components, self.lags))
            _correlate(self.values, packed(left[:, None]), sums)
            return sums.reshape(len(left), self.columns)
        product = self._transform(left)
        np.conjugate(product, out=product)
        sums = self._invert(product[:, None] * self._spectrum)[..., : self.lags]
        return sums.reshape(len(left), self.columns)

    def energy(self) -> Array:
        """The squared Frobenius norm."""
        index = np.arange(1, self.samples + 1)
        repeats = np.minimum(np.minimum(index, index[::-1]), min(self.rows, self.lags))
        return np.asarray(energy(self.values * np.sqrt(repeats)).sum(axis=1))

    def dense(self) -> Array:
        blocks = sliding_window_view(self.values, self.lags, axis=-1)
        return blocks.transpose(0, 2, 1, 3).reshape(len(self.values), self.rows, self.columns)

    def gram(self) -> Array:
        """(B, columns, columns), ``H^H H``."""
        size = len(self.values)
        gram = np.empty((size, self.columns, self.columns), self.values.dtype)
        # A few matrices at a time, so that they stay in the processor's cache.
        for series in np.array_split(np.arange(size), -(-size // 32)):
            matrix = self.take(series).dense()
            gram[series] = matrix.mT.conj() @ matrix
        return gram

    def narrowed(self) -> Self:
        """With no more components than samples, by a unitary mixing of them. That leaves ``H H^H`` as it is."""
        if self.components <= self.samples:
            return self
        return type(self)(np.asarray(np.linalg.qr(self.values, mode="r")), self.rows)

    def take(self, series: Array) -> Self:
        """The series with these rising indices."""
        if len(series) == len(self.values):
            return self
        part = copy.copy(self)
        part.values, part._spectrum = self.values[series], self._spectrum[series]
        return part


@kernel
def _correlate(values: Array, vectors: Array, sums: Array) -> None:
    """``sums[b, c, i] += values[b, c, i + j] vectors[b, c, j]``, where an axis ``c`` of length 1 serves all."""
    length = vectors.shape[2]
    for b, c in np.ndindex(values.shape[:2]):
        vector, own = vectors[b, c % vectors.shape[1]], sums[b, c % sums.shape[1]]
        # Eight products to each store keep the processor's multipliers busy.
        for j in range(0, length - 7, 8):
            data, part = values[b, c, j:], vector[j:]
            for i in range(len(own)):
                total = own[i]
                for k in range(8):
                    total += part[k] * data[i + k]
                own[i] = total
        for j in range(length - length % 8, length):
            data = values[b, c, j:]
            for i in range(len(own)):
                own[i] += vector[j] * data[i]


class CentredHankel(Hankel):
    """The Hankel matrix less each row's mean, per component. A constant drops out of its column space."""

    def __init__(self, values: Array, rows: int) -> None:
        # An offset that is gone before the products costs them no digits.
        super().__init__(values - values.mean(axis=-1, keepdims=True), rows)

    @property
    def free_columns(self) -> int:
        return self.columns - self.components

    def _centre(self, vectors: Array) -> Array:
        blocks = vectors.reshape(*vectors.shape[:-1], self.components, self.lags)
        return np.asarray(blocks - blocks.sum(axis=-1, keepdims=True) / self.lags).reshape(vectors.shape)

    def times(self, right: Array) -> Array:
        return super().times(self._centre(right))

    def transpose_times(self, left: Array) -> Array:
        return self._centre(super().transpose_times(left))

    def energy(self) -> Array:
        sums = self.values.cumsum(axis=-1)
        row_sums = sums[..., self.lags - 1 :] - sums[..., : self.rows] + self.values[..., : self.rows]
        return np.asarray(np.maximum(super().energy() - energy(row_sums).sum(axis=1) / self.lags, 0))

    def dense(self) -> Array:
        return self._centre(super().dense())
