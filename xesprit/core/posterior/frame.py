"""The frame in which the network sees a series. It takes out all that the posterior must not depend on."""

from typing import NamedTuple

import numpy as np

from xesprit.core.samples import Array, energy
from xesprit.core.svd import thin_svd

# Further combinations of shared components are left to least squares.
_MOST_ROWS = 16
# A complex curve that encloses less area than this is real but for its phase.
_THIN = 1e-7


class Frame(NamedTuple):
    """A linear map from the ``C`` components of each series to ``K`` rows, which are their principal components.

    Each row ends at 0, has a size of 1, lies mostly along the positive real axis, and turns anticlockwise. So offset,
    size, phase and conjugation are exact symmetries, and a sum rule of the components is a row that does not move.
    """

    origin: Array
    """(B, C)"""
    loadings: Array
    """(B, C, K), orthonormal."""
    unit: Array
    """(B, K), with the phase."""
    is_mirrored: Array
    """(B, K)"""
    directions: Array
    """(B K, 2): 1 if the row's real and imaginary axis have a direction, and 0 if a symmetry leaves that open."""

    @classmethod
    def of(cls, blocks: Array, values: Array, least: Array) -> "Frame":
        """From (B, C, M) block averages, the (B, C, N) values behind them, and the (B,) least size."""
        origin = blocks[..., -2:].mean(axis=-1)
        moves, values = blocks - origin[..., None], values - origin[..., None]
        loadings = np.ones((len(blocks), 1, 1))
        if blocks.shape[1] > 1:
            loadings = thin_svd(np.dstack([moves, values]))[0][..., :_MOST_ROWS]
            moves, values = loadings.conj().mT @ moves, loadings.conj().mT @ values
        extent = np.maximum(abs(moves).max(axis=-1), abs(values).max(axis=-1))
        size, total = np.hypot(extent, least[:, None]), moves.sum(axis=-1)
        area = np.vecdot(moves[..., :-1], moves[..., 1:]).imag / size**2
        directions = np.stack([extent / size, extent / size * np.tanh((area / _THIN) ** 2)], axis=-1)
        return cls(
            origin, loadings, size * np.sign(total + (total == 0)), area < 0, directions.reshape(-1, 2)
        )

    @property
    def depth(self) -> int:
        """The rows of each series."""
        return int(self.unit.shape[1])

    def rows(self, values: Array) -> Array:
        """(B K, T), from (B, C, T) values."""
        return self.moves(values - self.origin[..., None])

    def moves(self, changes: Array) -> Array:
        """(B K, T), from (B, C, T) differences of values."""
        found = self._mirror(self.loadings.conj().mT @ changes / self.unit[..., None])
        return found.reshape(self.unit.size, changes.shape[-1])

    def changes(self, moves: Array) -> Array:
        """The inverse of `moves`."""
        return np.asarray(
            self.loadings @ (self._mirror(moves.reshape(*self.unit.shape, -1)) * self.unit[..., None])
        )

    def row_errors(self, errors: Array) -> Array:
        """(B K, T), from (B, K, T) errors in the data's unit."""
        return np.asarray(errors / abs(self.unit[..., None])).reshape(self.unit.size, errors.shape[-1])

    def errors(self, of_rows: Array) -> Array:
        """(B, C, T), from independent (B K, T) errors. What no row holds is as uncertain as the weakest row."""
        squares = (of_rows.reshape(*self.unit.shape, -1) * abs(self.unit[..., None])) ** 2
        outside = abs(1 - energy(self.loadings))[..., None] * (self.loadings.shape[1] > self.depth)
        return np.asarray(np.sqrt(abs(self.loadings) ** 2 @ squares + outside * squares[:, -1:]))

    def _mirror(self, values: Array) -> Array:
        return np.where(self.is_mirrored[..., None], values.conj(), values)
