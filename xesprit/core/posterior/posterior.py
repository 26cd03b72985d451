"""The one posterior: of the limit, of the values at any time, and of which poles are modes."""

from typing import NamedTuple

import numpy as np
import scipy.special

from xesprit.core import poles
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors
from xesprit.core.model import FORESEEN, LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.posterior.mixture import Mixture, density
from xesprit.core.posterior.network import Network, Question
from xesprit.core.posterior.summary import Summary, level
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import EPS, ROUND_OFF, Array

# The prior on the limit, which the network cannot see. It is exactly zero, or too small to tell from zero, or ...
_ZERO, _INDISTINCT = 0.05, 0.02
# ... about so large a share of the data's size, or anywhere.
_SMALL = {0.003: 0.01, 0.03: 0.03}
_ANYWHERE = 1 - _ZERO - _INDISTINCT - sum(_SMALL.values())
# Data that are all noise have no size. What they were to measure could have been so many errors of their mean.
_MEASURABLE = 150
# A false mode does more harm than a true one that is left in the background, so a mode needs these log odds.
_MODE_ODDS = 0.4
_FORESEEN = np.searchsorted(TIMES, FORESEEN)


class Posterior(NamedTuple):
    """For ``B`` series, at the `TIMES`."""

    summary: Summary
    network: Network
    state: Array
    later: Mixture
    limit: Mixture
    """Both of the summary's rows."""
    is_real: bool
    zero: Array
    """(B,), the probability that the limit is zero."""
    grows: Array
    """(B,), the probability that the curve runs away."""
    resolved: Array
    """(B, P), whether each of least squares' poles is a mode."""
    errors: Errors
    """Those of least squares, with room for what a background could do to a mode."""

    @classmethod
    def of(cls, summary: Summary, exponents: Array, network: Network, limit: str) -> "Posterior":
        """For least squares with these ``exponents``, under the option ``limit``."""
        frame, is_real = summary.frame, not np.iscomplexobj(summary.zero)
        state, finite = network.state(summary.features), np.arange(len(TIMES) - 1)

        def later_values(question: Question) -> Mixture:
            return _exact(network.values(state, question.at(slice(-1)), frame.directions, finite))

        if limit in ("none", "known"):
            zero, values, last = (
                np.ones(len(exponents)),
                later_values(Question.of(summary, summary.zero)),
                _at(summary.zero),
            )
        else:
            question = Question.of(summary)
            last = _exact(network.values(state, question.at(slice(-1, None)), frame.directions))
            zero, values = np.zeros(len(exponents)), later_values(question)
        if limit == "auto" and frame.depth == frame.origin.shape[1]:
            last, zero = _with_prior(last, summary.zero, summary.noise, frame.depth)
            share = zero.repeat(frame.depth)[:, None, None]
            values = Mixture.joined(
                values.times(1 - share), later_values(Question.of(summary, summary.zero)).times(share)
            )

        leading = state[:: frame.depth]
        # Both halves of a pair need one verdict.
        first = np.minimum(poles.partners(exponents, is_real), np.arange(exponents.shape[1]))
        features = np.take_along_axis(summary.of_poles, first[..., None], axis=1)
        odds, widening = np.moveaxis(network.head("pole", leading, features), -1, 0)
        resolved = (odds > _MODE_ODDS) & (abs(exponents) > 0)
        grows = scipy.special.expit(network.head("growth", leading, leading[:, None, :1])[:, 0, 0])
        errors = summary.errors.scaled(np.exp(np.where(resolved, widening, abs(widening))))
        return cls(summary, network, state, values, last, is_real, zero, grows, resolved, errors)

    def median(self) -> Array:
        """(B K, T), of the rows."""
        return np.hstack([self.later.median(), self.limit.median()])

    def is_zero(self, median: Array) -> Array:
        """(B,), whether the `median` of the limit is zero."""
        is_there = abs(median[:, -1:] - self.summary.zero) < 1e3 * _at(self.summary.zero).widths[..., 0]
        return np.asarray(is_there.reshape(len(self.zero), -1).all(axis=1) & (self.zero > 0))

    def rows(self, terms: Terms) -> Array:
        """(B K, T), the values of a sum."""
        return self.summary.frame.rows(terms.at(terms.span * TIMES, self.is_real))

    def error(self, rows: Array) -> Array:
        """(B, C, T), the error bars of these values: the truth lies within two of them with a probability of 95%."""
        return self.summary.frame.errors(self._row_errors(rows))

    def outlook(self, rows: Array) -> tuple[Array, Array]:
        """At the `FORESEEN` times: the rows' errors, and what the network goes by to foresee those of further runs."""
        rows, error = rows[:, _FORESEEN], self._row_errors(rows)[:, _FORESEEN]
        zero = self.zero.repeat(self.summary.frame.depth)[:, None]
        from_zero = abs(rows[:, -1:] - self.summary.zero) / error[:, -1:] / (zero > 0)
        sizes = error, error[:, -1:], abs(rows - rows[:, -1:]), from_zero / 100, zero, 1 - zero
        return error, np.stack(np.broadcast_arrays(zero, *map(level, sizes)), axis=-1)

    def forecast(self, rows: Array) -> Array:
        """See `Judgement.forecast`."""
        error, features = self.outlook(rows)
        factors = np.exp(self.network.foresee(self.state, features))
        expected = self.summary.frame.errors((error[..., None] * factors).reshape(len(error), -1))
        expected = expected.reshape(
            *expected.shape[:2], len(FORESEEN), len(LENGTH_FACTORS), len(NOISE_FACTORS)
        )
        return np.asarray(expected / (expected[..., :1, :1] + 1e-300))

    def _row_errors(self, rows: Array) -> Array:
        return np.hstack([self.later.error(rows[:, :-1]), self.limit.error(rows[:, -1:])])

    def tension(self, rows: Array) -> Array:
        """(B K, T), see `Mixture.tension`."""
        return np.hstack([self.later.tension(rows[:, :-1]), self.limit.tension(rows[:, -1:])])


def _exact(found: Mixture) -> Mixture:
    """Least squares alone, where it is the likeliest and exact to round-off. No chance is that close."""
    is_exact = (found.weights[..., :1] > 0.5) & (found.widths[..., :1] < ROUND_OFF)
    return found._replace(weights=np.where(is_exact, np.arange(found.weights.shape[-1]) == 0, found.weights))


def _at(values: Array) -> Mixture:
    """Certainty, to round-off."""
    return Mixture(np.ones((*values.shape, 1)), values[..., None], 4 * EPS * (1 + abs(values[..., None])))


def _with_prior(open_limit: Mixture, zero: Array, noise: Array, count: int) -> tuple[Mixture, Array]:
    """Bayes' rule, and the probability of zero for each series of ``count`` rows.

    The product of two components is taken as that of normal ones, with the weight of Student's tails.
    """
    weights, centres, widths = open_limit
    parts, zero_at = 1 + np.iscomplexobj(centres), zero[..., None]
    size, distance = np.hypot(1, abs(zero_at)), abs(centres - zero_at)
    found = [open_limit.times(_ANYWHERE * density(0, np.hypot(size, _MEASURABLE * noise[..., None]), parts))]
    for scale, share in (widths, _INDISTINCT), *((size * scale, share) for scale, share in _SMALL.items()):
        both = np.hypot(widths, scale)
        moved = centres + (zero_at - centres) * (widths / both) ** 2
        found.append(Mixture(weights * share * density(distance, both, parts), moved, widths * scale / both))
    others = Mixture.joined(*found)
    evidence = others.weights.sum(axis=-1, keepdims=True)
    of_zero = _ZERO * np.vecdot(weights, density(distance, widths, parts))[..., None]
    # The alternative is that any one row has a limit. They are far from independent, so no product will do.
    probability = 1 / (1 + (evidence / of_zero).reshape(-1, count).mean(axis=1))
    share = probability.repeat(count)[:, None, None]
    return Mixture.joined(others.times((1 - share) / evidence), _at(zero).times(share)), probability
