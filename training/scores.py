"""Proper scores of the fitted tables, with their gradients, and the search for the best coefficients."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from xesprit.core.posterior import odds

# Each hypothesis predicts with Student's distribution of so many degrees of freedom.
FREEDOM = 4
# No error below this share of a curve's range counts.
FLOOR = 1e-6
# The times that are scored, in lengths of the data.
TIMES = np.array([1.25, 2.4, 6, np.inf])
# A pole is a mode if it lies within this share of its width of a true one.
NEAR = 0.3


class Forecasts(NamedTuple):
    """What the ``H`` hypotheses said about ``B`` curves at ``Q`` times, in units of each curve's range."""

    family: np.ndarray
    statistics: np.ndarray
    """(B, Q, F)"""
    allowed: np.ndarray
    """(B, 1, H), 1 or 0."""
    deficits: np.ndarray
    """(B, 3, H)"""
    courses: np.ndarray
    """(B, 7, H)"""
    misses: np.ndarray
    """(B, Q, H), squared."""
    variances: np.ndarray
    """(B, Q, H)"""
    parts: np.ndarray
    """(B,), the real numbers in a sample."""

    def at(self, times):
        """For a slice of the `TIMES`."""
        own = {name: getattr(self, name)[:, times].copy() for name in ("statistics", "misses", "variances")}
        return self._replace(**own)

    def mixture(self, tables):
        """The (B, Q, H) log weights and widened variances, and the (B, Q, 3) discounts."""
        own, discount, width = (_times(self.statistics, table.T) for table in tables)
        logits = self._of_hypotheses(own) - np.exp(discount) @ self.deficits
        logits -= 1e4 * (1 - self.allowed)
        logits -= logits.max(axis=2, keepdims=True)
        logits -= np.log(np.exp(np.maximum(logits, -60)).sum(axis=2, keepdims=True))
        return (
            logits,
            self.variances * np.exp(2 * np.clip(self._of_hypotheses(width), -10, 10)),
            np.exp(discount),
        )

    def loss(self, tables):
        """Minus the logarithm of the mixture's density at the truth, summed over the curves, and its gradients."""
        logits, widened, discount = self.mixture(tables)
        variance, parts = widened + FLOOR**2, self.parts[:, None, None]
        ratio = self.misses / variance * (parts / (FREEDOM - 2))
        joint = logits - parts / 2 * np.log(variance) - (FREEDOM + parts) / 2 * np.log1p(ratio)
        best = joint.max(axis=2, keepdims=True)
        shares = np.exp(np.maximum(joint - best, -60))
        total = shares.sum(axis=2, keepdims=True)
        shares /= total
        by_logit = np.exp(np.maximum(logits, -60)) - shares
        by_width = shares * (parts - (FREEDOM + parts) * ratio / (1 + ratio)) * widened / variance
        slopes = (
            self._of_rows(by_logit),
            -by_logit @ self.deficits.mT * discount,
            self._of_rows(by_width),
        )
        gradients = [np.tensordot(slope, self.statistics, [(0, 1), (0, 1)]) for slope in slopes]
        return -(best + np.log(total)).sum(dtype=float), gradients

    def _of_hypotheses(self, rows):
        """(B, Q, H), from values for the traits and then the courses."""
        traits, courses = np.split(rows, [len(odds.TRAIT_NAMES)], axis=-1)
        return _times(traits, odds.TRAITS.T) + courses @ self.courses

    def _of_rows(self, hypotheses):
        """The transpose of that map."""
        return np.dstack([_times(hypotheses, odds.TRAITS), hypotheses @ self.courses.mT])


class Poles(NamedTuple):
    """The least-squares poles of the curves whose modes are known, with distances in units of each pole's width."""

    family: np.ndarray
    statistics: np.ndarray
    """(P, F)"""
    miss: np.ndarray
    """The distance from the nearest mode."""
    error: np.ndarray
    """The linearised error."""

    def loss(self, tables):
        """The log loss of the verdicts, and for the modes that of their errors, with the gradients."""
        logit, width = (np.vecdot(self.statistics @ table.T, self.statistics) for table in tables)
        is_mode = self.miss < NEAR
        widened = self.error**2 * np.exp(2 * np.clip(width, 0, 10))
        variance = widened + FLOOR**2
        ratio = self.miss**2 / variance / (FREEDOM - 2)
        losses = np.logaddexp(0, logit) - is_mode * (
            logit - np.log(variance) / 2 - (FREEDOM + 1) / 2 * np.log1p(ratio)
        )
        by_width = is_mode * (1 - (FREEDOM + 1) * ratio / (1 + ratio)) * widened / variance * (width >= 0)
        slopes = scipy.special.expit(logit) - is_mode, by_width
        return losses.sum(), [np.triu(self.statistics.T * slope @ self.statistics) for slope in slopes]


def _times(array, matrix):
    """As one product of matrices, in single precision."""
    return np.tensordot(array, matrix.astype(np.float32), 1)


def subset(cases, rows):
    return type(cases)(*(part[rows] for part in cases))


def minimise(cases, price, start, steps, free=True):
    """The tables of least mean loss plus ``price`` times the coefficients' sizes, which leaves most of them zero.

    Only the columns that are ``free`` change.
    """
    shapes, count = [table.shape for table in start], len(cases.family)
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    # Pieces that stay in the processor's cache.
    size = 2**20 * count // sum(part.nbytes for part in cases) + 1
    pieces = [subset(cases, slice(first, first + size)) for first in range(0, count, size)]

    def tables(sides):
        parts = np.split(sides[: ends[-1]] - sides[ends[-1] :], ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def objective(sides):
        losses, gradients = zip(*(piece.loss(tables(sides)) for piece in pieces), strict=True)
        slope = np.concatenate([sum(each).ravel() for each in zip(*gradients, strict=True)]) / count
        return sum(losses) / count + price * sides.sum(), np.append(slope, -slope) + price

    # Each coefficient is the difference of two that are not negative, which makes its size a smooth function.
    first = np.concatenate([table.ravel() for table in start])
    first = np.append(first, -first).clip(0)
    moves = np.tile(np.concatenate([np.broadcast_to(free, shape).ravel() for shape in shapes]), 2)
    found = scipy.optimize.minimize(
        objective, first, jac=True, method="L-BFGS-B", options={"maxiter": steps, "maxcor": 30, "ftol": 1e-7},
        bounds=scipy.optimize.Bounds(np.where(moves, 0, first), np.where(moves, np.inf, first)),
    )  # fmt: skip
    return tables(found.x)
