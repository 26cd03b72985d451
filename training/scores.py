"""The gradients of the fitted tables' proper scores, and the search for the best coefficients."""

from typing import NamedTuple

import numpy as np
import scipy.special

from xesprit.core.posterior import odds

# Each hypothesis predicts with Student's distribution of so many degrees of freedom.
FREEDOM = 4
# No error below this share of a curve's range counts.
FLOOR = 1e-6
# The times that are scored, in lengths of the data.
TIMES = np.array([1.25, 2.4, 6, np.inf])
# A pole is a mode if it lies within twice its error of a true one, but at least and at most these shares of its width.
NEAR = (0.3, 0.5)
# The cases in one step of the search, its longest stride, and the number of its steps.
BATCH, RATE, STEPS = 768, 0.025, 3000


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
    """(B, 8, H)"""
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
        """The (B, Q, H) log weights and factors on the errors, and the (B, Q, 3) discounts."""
        own, discount, width = (_times(self.statistics, table.T) for table in tables)
        logits = self._of_hypotheses(own) - np.exp(discount) @ self.deficits
        logits -= 1e4 * (1 - self.allowed)
        logits -= logits.max(axis=2, keepdims=True)
        logits -= np.log(np.exp(np.maximum(logits, -60)).sum(axis=2, keepdims=True))
        return logits, odds.LEAST_WIDTH + np.exp(np.minimum(self._of_hypotheses(width), 12)), np.exp(discount)

    def gradients(self, tables):
        """Of minus the logarithm of the mixture's density at the truth, summed over the curves."""
        logits, widths, discount = self.mixture(tables)
        widened = self.variances * widths**2
        variance, parts = widened + FLOOR**2, self.parts[:, None, None]
        ratio = self.misses / variance * (parts / (FREEDOM - 2))
        joint = logits - parts / 2 * np.log(variance) - (FREEDOM + parts) / 2 * np.log1p(ratio)
        shares = np.exp(np.maximum(joint - joint.max(axis=2, keepdims=True), -60))
        shares /= shares.sum(axis=2, keepdims=True)
        by_logit = np.exp(np.maximum(logits, -60)) - shares
        by_width = shares * (parts - (FREEDOM + parts) * ratio / (1 + ratio)) * widened / variance
        by_width *= 1 - odds.LEAST_WIDTH / widths
        slopes = (
            self._of_rows(by_logit),
            -by_logit @ self.deficits.mT * discount,
            self._of_rows(by_width),
        )
        return [np.tensordot(slope, self.statistics, [(0, 1), (0, 1)]) for slope in slopes]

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

    def gradients(self, tables):
        """Of the verdicts' log loss, and for the modes that of their errors under Student's distribution."""
        logit, width = (np.vecdot(self.statistics @ table.T, self.statistics) for table in tables)
        is_mode = self.miss < np.clip(2 * self.error, *NEAR)
        widened = self.error**2 * np.exp(2 * np.clip(width, 0, 10))
        variance = widened + FLOOR**2
        ratio = self.miss**2 / variance / (FREEDOM - 2)
        by_width = is_mode * (1 - (FREEDOM + 1) * ratio / (1 + ratio)) * widened / variance * (width >= 0)
        slopes = scipy.special.expit(logit) - is_mode, by_width
        return [np.triu(self.statistics.T * slope @ self.statistics) for slope in slopes]


def _times(array, matrix):
    """As one product of matrices, in single precision."""
    return np.tensordot(array, matrix.astype(np.float32), 1)


def subset(cases, rows):
    return type(cases)(*(part[rows] for part in cases))


def minimise(cases, start, price, steps, free=True):
    """The tables of least mean loss plus ``price`` times the coefficients' sizes. Only those that are ``free`` change.

    Each step is one of Adam's (D. P. Kingma and J. Ba, arXiv:1412.6980) on a random part of the cases, followed by
    the price's pull towards zero.
    """
    rng, values = np.random.default_rng(0), np.vstack(start)
    ends, momentum, power = np.cumsum([len(table) for table in start])[:-1], 0, 0
    for step in range(1, steps + 1):
        part = subset(cases, rng.integers(len(cases.family), size=BATCH))
        slope = np.vstack(part.gradients(np.split(values, ends))) / BATCH
        momentum, power = 0.9 * momentum + 0.1 * slope, 0.99 * power + 0.01 * slope**2
        rate = RATE * min(step / 50, 1) * (1 - step / steps) ** 1.5
        stride = free * rate / (np.sqrt(power / (1 - 0.99**step)) + 1e-6)
        values = values - stride * momentum
        values -= np.clip(values, -stride * price, stride * price)
    return np.split(values, ends)


def minimise_with_few(cases, start, price, count, free=True):
    """With only ``count`` of the ``free`` coefficients. The smallest go in stages, and the others make up for them."""
    tables = minimise(cases, start, price, STEPS, free)
    ends = np.cumsum([len(table) for table in start])[:-1]
    for left in (2 * count, 3 * count // 2, 5 * count // 4, 9 * count // 8, count):
        values = np.vstack(tables)
        sizes = abs(values) * free
        kept = sizes > np.sort(sizes, axis=None)[-left - 1]
        values = np.where(free & ~kept, 0, values)
        tables = minimise(cases, np.split(values, ends), price / 5, STEPS // 2, kept)
    return tables
