"""Exponents from the rotational invariance of the signal subspace."""

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.eigenvalues import eigenvalues_of
from xesprit.core.samples import EPS, Array, energy

# A term that falls to round-off within one step; anything faster looks the same.
FASTEST_DECAY = -float(np.log(EPS))


def rotation(basis: Array) -> Array:
    """``pinv(U_0) U_1``, for the orthonormal columns ``U`` that are the rows of ``basis``."""
    shifted = basis[..., :-1].conj() @ basis[..., 1:].mT
    # U_0^H U_0 is the identity less the last row's outer product, so its inverse is known.
    last = basis[..., -1]
    remainder = 1 - energy(last)
    ill_posed = remainder < 1e-4
    correction = (last[..., None, :] @ shifted) / np.where(ill_posed, 1, remainder)[..., None, None]
    matrix = shifted + last.conj()[..., None] * correction
    if ill_posed.any():
        columns = basis[ill_posed].mT
        matrix[ill_posed] = np.linalg.pinv(columns[:, :-1], rcond=EPS * basis.shape[-1]) @ columns[:, 1:]
    return np.asarray(matrix)


def logarithm(factors: Array) -> Array:
    """Exponents, arranged, from the factors by which the terms change in one step."""
    with np.errstate(divide="ignore"):
        rate = np.log(abs(factors)).clip(-FASTEST_DECAY, FASTEST_DECAY)
    frequency = np.where(rate == -FASTEST_DECAY, 0, np.angle(factors))
    return poles.arranged(rate + 1j * np.where(frequency == -np.pi, np.pi, frequency))


def esprit_exponents(basis: Array, rank: Array) -> Array:
    """(B, P) exponents per step, by ESPRIT, from the first (B,) ``rank`` vectors of a (B, R, rows) ``basis``.

    One step in time multiplies each term by ``z = exp(xi)``. Let ``U`` be a basis of the terms, ``U_0`` that basis less
    its last row, and ``U_1`` less its first. Then ``U_1 = U_0 F``, and the eigenvalues of ``F`` are the ``z``.
    With noise, ``F = pinv(U_0) U_1`` is the least-squares solution. Frequencies are known only modulo 2 pi.

    R. Roy and T. Kailath, IEEE Trans. Acoust. Speech Signal Process. 37, 984 (1989).
    """
    exponents = poles.no_poles(len(rank), rank.max(initial=0))
    for size in set(rank.tolist()) - {0}:
        series = np.flatnonzero(rank == size)
        vectors = basis[:, :size] if len(series) == len(rank) else basis[series, :size]
        exponents[series, :size] = logarithm(eigenvalues_of(rotation(vectors)))
    return exponents
