"""The signal subspace: how many singular values of the Hankel matrix are signal, and their vectors."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xesprit.core.compilation import dot, kernel, square
from xesprit.core.esprit.hankel import Hankel
from xesprit.core.samples import EPS, Array, energy
from xesprit.core.svd import thin_svd
from xesprit.options import Options

# Steps beyond the rank: they converge the last vector and expose a repeated singular value.
_SPARE_STEPS = 3
# Entries up to which a dense matrix may stand in for an iteration that does not converge.
DENSE_ENTRIES = 2**26
# The Gram matrix serves up to so many columns, for eigenvalues down to this share of the largest, and for
# vectors with this error.
_GRAM_COLUMNS, _GRAM_RANGE, _GRAM_ERROR = 48, 1e-12, 1e-9


@dataclass(frozen=True)
class RankRule:
    """The rank is ``n_poles``, or set by ``tol``, or else all that stands above the noise; at most ``most``."""

    hankel: Hankel
    most: int
    n_poles: Array | int | None = None
    tol: float | None = None
    floor: Array | None = None
    """(B,), the least noise in a sample."""

    @classmethod
    def from_options(cls, hankel: Hankel, options: Options, floor: Array) -> "RankRule":
        most = min(options.n_poles or options.slots, hankel.rows - 1, hankel.free_columns)
        return cls(hankel, most, options.n_poles, options.tol, floor)

    @property
    def first_guess(self) -> int:
        return min(self.most, 7 if self.n_poles is None else int(np.max(self.n_poles)))

    @property
    def needs_rest(self) -> bool:
        return self.n_poles is None and self.tol is None

    def rank(self, series: Array, values: Array, residuals: Array, rest: Array) -> tuple[Array, Array]:
        """The rank from the leading ``values``, and whether more of them could not change it.

        Each value is uncertain by its residual, and ``rest`` is the sum of squares of those not given.
        """
        if self.n_poles is not None:
            rank = np.minimum(np.broadcast_to(self.n_poles, len(self.hankel.values))[series], self.most)
            return np.where(values[:, 0] > 0, rank, 0), np.ones(len(values), bool)
        if self.tol is not None:
            threshold = self.tol * values[:, :1]
            rank = np.minimum((values > threshold).sum(axis=1), self.most)
            return rank, (rank == self.most) | (_at(values + residuals, rank) <= threshold[:, 0])
        return self._rank_above_noise(series, values, rest)

    def _rank_above_noise(self, series: Array, values: Array, rest: Array) -> tuple[Array, Array]:
        """The last ``k`` for which ``s_k > noise_norm * max(sigma_k, floor)``.

        ``sigma_k**2 = sum(s_j**2 for j > k) / ((rows - k) (columns - k))`` is the variance of one sample's noise, if
        all that lies beyond ``k`` is noise.
        """
        rows, columns, known = self.hankel.rows, self.hankel.free_columns, values.shape[1]
        order = np.arange(1, known + 1)
        beyond = np.cumsum(np.column_stack([rest, values[:, :0:-1] ** 2]), axis=1)[:, ::-1]
        noise = np.sqrt(beyond / np.maximum((rows - order) * (columns - order), 1))
        floor = 0 if self.floor is None else self.floor[series, None]
        # The last few values are too few to measure the noise by, unless they vanish.
        spare = min(rows, columns) - order
        measured = (spare >= np.maximum(order / 4, 2)) | ((spare > 0) & (noise < 1e-10 * values[:, :1]))
        signal = measured & (values > noise_norm(self.hankel) * np.maximum(noise, floor))
        rank = np.minimum((signal * order).max(axis=1), self.most)
        # Many lines of one strength look like noise until the last of them has been found.
        typical = (values**2 * (order > rank[:, None])).sum(axis=1) / np.maximum(known - rank, 1)
        may_run_out = rest < 1.25 * (self.most - known) * typical
        above_floor = _at(values > noise_norm(self.hankel) * floor, rank)
        return rank, ~(may_run_out & above_floor)


def noise_norm(hankel: Hankel) -> float:
    """A bound that the Hankel matrix of unit white noise rarely exceeds.

    Its norm follows the highest peak of the periodogram, so it grows as ``sqrt(N log N)``, faster than
    that of a matrix of independent entries. Further components add the usual ``sqrt(columns)``.
    """
    peak = hankel.samples / 2 * (math.log(hankel.samples) + 3)
    return math.sqrt(peak) + math.sqrt(hankel.columns) - math.sqrt(hankel.lags)


def _at(values: Array, index: Array) -> Array:
    return np.asarray(values[np.arange(len(values)), np.minimum(index, values.shape[1] - 1)])


@dataclass(frozen=True)
class Subspace:
    """``H = left^T diag(values) right`` up to ``rank``; entries past a series' own rank mean nothing."""

    left: Array
    """(B, R, rows)"""
    values: Array
    """(B, R)"""
    right: Array | None
    """(B, R, columns), if asked for."""
    rank: Array
    """(B,)"""
    converged: Array
    """(B,)"""

    def take(self, series: Array) -> "Subspace":
        if len(series) == len(self.rank):
            return self
        right = None if self.right is None else self.right[series]
        return Subspace(
            self.left[series], self.values[series], right, self.rank[series], self.converged[series]
        )


def signal_subspace(
    hankel: Hankel, rule: RankRule, *, accuracy: float = 1e-9, right: bool = False
) -> Subspace:
    """The truncated singular value decomposition ``H = U S V^H``, up to the rank that the ``rule`` finds.

    A sum of ``P`` exponentials has a Hankel matrix of rank ``P``, whose columns span the terms ``exp(xi_p n)``. So
    the leading columns of ``U`` are a basis of the terms, and the others are noise.

    Lanczos' iteration takes ``O(N log N)`` operations a step, and goes on until the rank is settled and each wanted
    pair has ``|H^H u - s v| <= accuracy s``. Small matrices are decomposed densely. ``V`` is kept only if ``right``.
    """
    parts = []
    pending = np.arange(len(hankel.values))
    steps = rule.first_guess + _SPARE_STEPS
    if not right and _needs_every_value(hankel, rule) and not _dense_is_faster(hankel, steps):
        found = _gram_subspace(hankel, rule)
        if found.converged.all():
            return found
        series, pending = pending[found.converged], pending[~found.converged]
        parts.append((series, found.take(series)))
    lanczos, total = None, hankel.energy() if rule.needs_rest else np.zeros(len(hankel.values))
    while pending.size and not _dense_is_faster(hankel, steps):
        lanczos = lanczos or Lanczos(hankel.take(pending) if right else hankel.take(pending).narrowed())
        lanczos.advance(steps)
        x, values, y = lanczos.ritz()
        residuals = abs(x[:, -1]) * lanczos.upper[:, -1:]
        rank, decided = rule.rank(pending, values, residuals, _rest(lanczos, total[pending], values))
        converged = decided & _has_converged(lanczos, values, residuals, rank, accuracy)
        finished = converged | (steps >= most_steps(hankel.rows, hankel.columns, rule.most))
        if finished.any():
            done = slice(None) if finished.all() else np.flatnonzero(finished)
            width = max(rank[done].max(), 1)
            # Cut afterwards, since BLAS rounds a row by how many there are, and the width is the batch's.
            left = _combine(x[done].mT, lanczos.left[done])[:, :width]
            rights = _combine(y[done], lanczos.right[done, :-1])[:, :width] if right else None
            found = Subspace(left, values[done, :width], rights, rank[done], converged[done])
            parts.append((pending[done], found))
            pending = pending[~finished]
            lanczos.keep(np.flatnonzero(~finished))
        steps = min(steps + max(2, steps // 2), most_steps(hankel.rows, hankel.columns, rule.most))
    # A few matrices at a time, to bound the memory.
    size = max(2**21 // (hankel.rows * hankel.columns), 1)
    for start in range(0, pending.size, size):
        series = pending[start : start + size]
        parts.append((series, _dense_subspace(hankel.take(series), rule, series, right)))
    return _merge(parts)


def most_steps(rows: int, columns: int, rank: int) -> int:
    """Where the iteration gives up. Noise is slow to converge, and each step keeps two vectors."""
    affordable = DENSE_ENTRIES // (rows + columns)
    return min(max(min(8 * rank + 200, affordable), rank + 2 * _SPARE_STEPS), min(rows, columns) - 1)


def _dense_is_faster(hankel: Hankel, steps: int) -> bool:
    side = min(hankel.rows, hankel.columns)
    if hankel.rows * hankel.columns > DENSE_ENTRIES or hankel.components > hankel.rows:
        return steps >= side - 1
    return 2 * steps > side


def _needs_every_value(hankel: Hankel, rule: RankRule) -> bool:
    """Whether most singular values could be poles, so that the leading ones cannot show where the noise begins."""
    return rule.needs_rest and hankel.columns <= min(hankel.rows, 1.5 * rule.most, _GRAM_COLUMNS)


def _gram_subspace(hankel: Hankel, rule: RankRule) -> Subspace:
    """All values from the eigenvalues of ``H^H H``, and the signal's vectors by a step of inverse iteration.

    For a few poles this takes a third of the time of an SVD. But it squares the condition number, so a series
    counts as ``converged`` only if its noise is well above round-off and its vectors prove accurate.
    """
    size, columns, gram = len(hankel.values), hankel.columns, hankel.gram()
    squares = np.maximum(np.linalg.eigvalsh(gram)[:, ::-1], 0)
    values = np.sqrt(squares)
    rank, _ = rule.rank(np.arange(size), values, np.zeros_like(values), np.zeros(size))
    accurate = squares[:, hankel.free_columns - 1] > _GRAM_RANGE * squares[:, 0]
    left = np.zeros((size, rank[accurate].max(initial=1), hankel.rows), gram.dtype)
    diagonal = np.arange(columns)
    for k in range(rank[accurate].max(initial=0)):
        series = np.flatnonzero(accurate & (rank > k))
        shifted = gram[series]
        # A shift just off the eigenvalue keeps the matrix regular.
        shifted[:, diagonal, diagonal] -= (squares[series, k] + 64 * EPS * squares[series, 0])[:, None]
        start = _generic_vector(columns, k)
        solution = np.linalg.solve(shifted, start)
        vector = hankel.take(series).times(solution.conj())
        left[series, k] = vector / np.sqrt(energy(vector))[:, None]
        residual = np.sqrt(energy(start) / energy(solution)) / squares[series, k]
        overlap = abs(np.vecdot(left[series, :k], left[series, k, None])).max(axis=1, initial=0)
        accurate[series] = np.maximum(residual, overlap) < _GRAM_ERROR
    return Subspace(left, values[:, : left.shape[1]], None, rank, accurate)


class Lanczos:
    """Golub-Kahan bidiagonalisation of a batch of Hankel matrices, with full reorthogonalisation.

    After ``k`` steps ``H conj(W) = U B``, where ``U`` and ``W`` have ``k`` orthonormal columns, and ``B`` is real and
    upper bidiagonal. The singular values of ``B`` tend to the largest of ``H``.

    ``left`` holds ``U`` as (B, k, rows), and ``right`` holds ``W`` and its next column as (B, k + 1, columns).
    """

    def __init__(self, hankel: Hankel) -> None:
        self.hankel = hankel
        size, dtype = len(hankel.values), hankel.values.dtype
        self.left = np.empty((size, 0, hankel.rows), dtype)
        self.right = np.empty((size, 1, hankel.columns), dtype)
        # A start inside the row space saves the step that would be spent on getting there.
        start = hankel.transpose_times(np.tile(_generic_vector(hankel.rows, 0).astype(dtype), (size, 1)))
        _append(self.right, 0, start)
        self.diagonal = np.empty((size, 0))
        self.upper = np.empty((size, 0))

    @property
    def steps(self) -> int:
        return self.diagonal.shape[1]

    def advance(self, steps: int) -> None:
        """Go on until there are ``steps`` steps in all."""
        done = self.steps
        self.left, self.right = _lengthen(self.left, steps), _lengthen(self.right, steps + 1)
        self.diagonal, self.upper = _lengthen(self.diagonal, steps), _lengthen(self.upper, steps)
        for k in range(done, steps):
            self.diagonal[:, k] = _append(self.left, k, self.hankel.times(self.right[:, k]))
            self.upper[:, k] = _append(self.right, k + 1, self.hankel.transpose_times(self.left[:, k]))

    def ritz(self) -> tuple[Array, Array, Array]:
        """The singular value decomposition of ``B``."""
        index = np.arange(self.steps)
        bidiagonal = np.zeros((len(self.diagonal), self.steps, self.steps))
        bidiagonal[:, index, index] = self.diagonal
        bidiagonal[:, index[:-1], index[1:]] = self.upper[:, :-1]
        return thin_svd(bidiagonal)

    def keep(self, series: Array) -> None:
        self.hankel = self.hankel.take(series)
        self.left, self.right = self.left[series], self.right[series]
        self.diagonal, self.upper = self.diagonal[series], self.upper[series]


@lru_cache(maxsize=8)
def _generic_vector(length: int, seed: int) -> Array:
    """A fixed vector without any structure. The generator is named, since NumPy may change its default one."""
    return np.random.Generator(np.random.PCG64(seed)).standard_normal(length)


def _lengthen(array: Array, length: int) -> Array:
    longer = np.empty((len(array), length, *array.shape[2:]), array.dtype)
    longer[:, : array.shape[1]] = array
    return longer


def _append(basis: Array, k: int, vectors: Array) -> Array:
    """Store the new direction in each of the ``vectors`` as ``basis[:, k]``, and return its length."""
    basis[:, k], lengths = vectors, np.zeros(len(basis))
    if _orthonormalise(basis, k, lengths):
        # Nothing new is left: a fresh direction finds any repeated singular values.
        fresh = basis[lengths == 0]
        fresh[:, k] = _generic_vector(basis.shape[-1], k + 1)
        _orthonormalise(fresh, k, np.zeros(len(fresh)))
        basis[lengths == 0] = fresh
    return lengths


@kernel
def _orthonormalise(basis: Array, k: int, lengths: Array) -> bool:
    """Modified Gram-Schmidt on the vector ``k``, twice if much cancels. True if any has nothing but round-off left."""
    exhausted = False
    for b in range(len(basis)):
        vector = basis[b, k]
        for attempt in range(2):
            cancelled = 1e-200
            for j in range(k - 1, -1, -1):
                other = basis[b, j]
                overlap = dot(other, vector)
                for i in range(len(vector)):
                    vector[i] -= overlap * other[i]
                # Lanczos' recurrence expects a large part along the latest vector.
                cancelled += square(overlap) * (1e-4 if j == k - 1 and not attempt else 1)
            left = dot(vector, vector).real
            if left > cancelled:
                lengths[b], scale = math.sqrt(left), left**-0.5
                for i in range(len(vector)):
                    vector[i] *= scale
                break
        exhausted |= lengths[b] == 0
    return exhausted


def _rest(lanczos: Lanczos, total: Array, values: Array) -> Array:
    """The squared norm of all that the iteration has not yet reached."""
    rest = total - (values**2).sum(axis=1)
    # Where that difference is lost in round-off, the latest step samples what is left.
    unreached = min(lanczos.hankel.rows, lanczos.hankel.columns) - lanczos.steps
    sampled = lanczos.diagonal[:, -1] ** 2 * unreached / 2
    return np.where(rest > 1e3 * EPS * total, rest, np.minimum(sampled, 1e3 * EPS * total))


def _has_converged(lanczos: Lanczos, values: Array, residuals: Array, rank: Array, accuracy: float) -> Array:
    """(B,), whether the leading ``rank`` pairs are accurate, and no larger one can still be hidden."""
    round_off = 8 * EPS * values[:, :1]
    wanted = np.arange(lanczos.steps) < rank[:, None]
    accurate = ((residuals <= accuracy * values + round_off) | ~wanted).all(axis=1)
    # A late entry above the last wanted value means that a large direction has only just been found.
    last = np.where(wanted, values, np.inf).min(axis=1)
    latest = np.maximum(lanczos.diagonal[:, -2:], lanczos.upper[:, -2:]).max(axis=1)
    return np.asarray(accurate & (latest <= last + round_off[:, 0]) & (rank <= lanczos.steps - 2))


def _combine(mixing: Array, vectors: Array) -> Array:
    """A real matrix times vectors, in real arithmetic."""
    return np.asarray((np.ascontiguousarray(mixing) @ vectors.view(float)).view(vectors.dtype))


def _dense_subspace(hankel: Hankel, rule: RankRule, series: Array, right: bool) -> Subspace:
    """By LAPACK's SVD, for the ``hankel`` of these ``series`` of the rule's batch."""
    u, values, w = thin_svd(hankel.dense())
    rank, _ = rule.rank(series, values, np.zeros_like(values), np.zeros(len(values)))
    width = max(rank.max(), 1)
    rights = w[:, :width].copy() if right else None
    return Subspace(u.mT[:, :width].copy(), values[:, :width], rights, rank, np.ones(len(rank), bool))


def _merge(parts: list[tuple[Array, Subspace]]) -> Subspace:
    """One subspace from those of groups of series, padded with zeros."""
    if len(parts) == 1:
        return parts[0][1]
    size = sum(len(series) for series, _ in parts)
    width = max(part.values.shape[1] for _, part in parts)

    def gather(name: str) -> Array:
        first = getattr(parts[0][1], name)
        whole = np.zeros((size, width, *first.shape[2:])[: first.ndim], first.dtype)
        for series, part in parts:
            piece = getattr(part, name)
            (whole[:, : piece.shape[1]] if piece.ndim > 1 else whole)[series] = piece
        return whole

    right = None if parts[0][1].right is None else gather("right")
    return Subspace(gather("left"), gather("values"), right, gather("rank"), gather("converged"))
