"""Whether a term earns its place, by the Bayesian information criterion, and whether a misfit matters."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import brief, clipped, compiled, kernel, packed
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import correlated_variance, correlation, parameter_count
from xesprit.core.samples import Array, Samples, energy
from xesprit.status import Status

# A misfit below this share of the data's variation is invisible in a plot.
_VISIBLE = 0.02
# A term or a misfit below this share is a solver's numerical error.
FAINT = 1e-3
# So few samples cannot show that what is left of them is noise.
FEW_SAMPLES = 10
# From this many poles on, overlapping ones are a quadrature of a continuum. Least squares then crawls
# along flat valleys, and one term more or less means nothing.
MANY_POLES = 8
# Between these overlaps two terms become hard to tell apart. Decays with rates in the ratio 3 overlap by 0.87.
_TWINS = (0.85, 0.95)
# Between these rates, per length of the data, a term begins to grow for certain.
_GROWTH = (1.0, 3.0)


class Candidate(NamedTuple):
    """A least-squares model for each series, and how well it fits."""

    terms: Terms
    cost: Array
    """The weighted sum of squared residuals."""
    squares: Array
    """(B, C), the same for each component, from the model's values and so with their round-off."""
    colour: Array
    """The residual's `correlation` from sample to sample."""
    status: Array
    """The flags that it has gathered on its way."""

    @classmethod
    def blank(cls, samples: Samples, exponents: Array) -> "Candidate":
        """A place for the fit of each series."""
        shape, zeros = samples.values.shape[:2], np.zeros(len(samples))
        terms = Terms(exponents, np.zeros((*shape, exponents.shape[1]), complex), samples.span)
        return cls(terms, zeros, np.zeros(shape), zeros, zeros.astype(int))

    @property
    def exponents(self) -> Array:
        return self.terms.exponents

    def take(self, series: Array) -> "Candidate":
        """The series with these rising indices."""
        if len(series) == len(self.cost):
            return self
        return Candidate(self.terms.take(series), *(part[series] for part in self[1:]))

    def updated(self, series: Array, other: "Candidate") -> "Candidate":
        """With ``other`` in place of these series, which keep their flags."""
        if len(series) in (0, len(self.cost)):
            return other._replace(status=self.status) if len(series) else self
        cost, squares, colour = self.cost.copy(), self.squares.copy(), self.colour.copy()
        cost[series], squares[series], colour[series] = other.cost, other.squares, other.colour
        return Candidate(self.terms.updated(series, other.terms), cost, squares, colour, self.status)

    def flagged(self, flag: Status, raised: Array) -> "Candidate":
        return self._replace(status=self.status | flag.value * raised)


def assess(samples: Samples, exponents: Array) -> Candidate:
    """The least-squares fit with these (B, P) exponents, which stay as they are."""
    fit = fit_coefficients(samples, exponents, slopes=False)
    terms = Terms(exponents, fit.coefficients, samples.span)
    residuals, status = terms.residuals(samples), np.zeros(len(samples), int)
    return Candidate(terms, fit.cost, energy(residuals), correlation(samples, residuals), status)


def variance_of(samples: Samples, model: Candidate) -> Array:
    """(B, C), the `correlated_variance` of the noise that a model leaves."""
    return correlated_variance(samples, model.exponents, model.squares, model.colour)


def price(samples: Samples) -> Array:
    """(B,), what a free parameter must gain in twice the log-likelihood.

    BIC's ``log n``, but at least 5.4: below that, short series of pure noise get poles more than one time in twenty.
    A handful of samples leave few poles to try, and could never pay that.
    """
    data = samples.parts * samples.total
    return np.asarray(np.maximum(np.log(data), np.minimum(0.8 * data, 5.4)))


def price_of_coefficient(price: Array, components: int) -> Array:
    """(B,), the `price` in each component of a term whose exponent needs no search. Chance gains many about 1 each."""
    return np.asarray(1 + (price - 1) / components**0.5)


def charge(samples: Samples, exponents: Array) -> Array:
    """(B,), the price of a whole model."""
    exponents, components = packed(exponents, complex), samples.values.shape[1]
    counts = parameter_count(samples, exponents), samples.total
    full = price(samples)
    prices = full, price_of_coefficient(full, components)
    return _charges(exponents, counts, prices, samples.parts, components, samples.span)


@kernel
def _charges(
    exponents: Array,
    counts: tuple[Array, Array],
    prices: tuple[Array, Array],
    parts: int,
    components: int,
    span: int,
) -> Array:
    charges, (parameters, total), (price, rate) = np.empty(len(exponents)), counts, prices
    for b, used in enumerate(poles.count(exponents)):
        further, data = parts * used * (components - 1), parts * total[b]
        # As in the corrected AIC: with few samples to spare, the residual understates the noise.
        crowding = data / max(data - parameters[b], 0.5)
        doubts = _doubts(exponents[b], span) if data > FEW_SAMPLES else 0
        charges[b] = ((parameters[b] - further + doubts) * price[b] + further * rate[b]) * crowding
    return charges


@compiled
def _doubts(exponents: Array, span: int) -> float:
    """Up to one more parameter for each term that grows, or is nearly a constant or another term.

    Such terms are seldom real, and one that chance has made spoils the limit and the other poles.
    """
    doubts = 0.0
    for p, pole in enumerate(exponents):
        if abs(pole) > 0:
            nearest = vandermonde.overlap(pole, 0j, span)
            for other in exponents[:p]:
                nearest = max(nearest, vandermonde.overlap(pole, other, span))
            doubts += max(_ramp(nearest, _TWINS), _ramp(pole.real * span, _GROWTH))
    return doubts


@compiled
def _ramp(value: float, ends: tuple[float, float]) -> float:
    return clipped((value - ends[0]) / (ends[1] - ends[0]), 0.0, 1.0)


def misfit(samples: Samples, cost: Array) -> Array:
    """(B,), minus twice the log-likelihood under white noise of the best-fitting level above the floor."""
    count = samples.total
    variance = np.maximum(cost / count, samples.floor**2)
    return np.asarray(samples.parts * (count * np.log(variance) + cost / variance))


def score(samples: Samples, candidate: Candidate) -> Array:
    """(B,), the information criterion, which is lower for the better model.

    For ``n`` real samples, ``k`` parameters and a residual of correlation ``colour``, it is about

        n log(cost (1 - colour**2) / n) + k log(n) n / (n - k)

    up to a constant: `misfit` and `charge` have the details. What the previous sample predicts of the residual is not
    counted, so correlated noise attracts no poles.
    """
    innovations = candidate.cost * (1 - candidate.colour**2)
    return np.asarray(misfit(samples, innovations) + charge(samples, candidate.exponents))


def is_visible(samples: Samples, cost: Array) -> Array:
    """(B,), whether a misfit of this weighted sum of squares would show in a plot."""
    return np.asarray(cost > _VISIBLE**2 * samples.variation.sum(axis=1))


def is_faint(samples: Samples, cost: Array) -> Array:
    """(B,), whether a misfit of this weighted sum of squares could be a solver's numerical error."""
    return np.asarray(cost <= FAINT**2 * samples.variation.sum(axis=1))


@brief
def is_crowded(exponents: Array, span: int) -> Array:
    """(B,), whether the poles look like the quadrature of a continuum."""
    crowded = np.zeros(len(exponents), np.bool_)
    for b, used in enumerate(poles.count(exponents)):
        for p in range(used if used > MANY_POLES else 0):
            for other in exponents[b, :p]:
                if not crowded[b] and other != 0:
                    crowded[b] = vandermonde.overlap(exponents[b, p], other, span) > 0.7
    return crowded


def is_continuum(samples: Samples, model: Candidate) -> Array:
    """(B,), whether crowded poles follow the samples so closely that further ones would show nothing new."""
    return np.asarray(
        is_crowded(packed(model.exponents, complex), samples.span) & is_faint(samples, 1e4 * model.cost)
    )
