"""Whether a term earns its place, by the Bayesian information criterion, and whether a misfit matters."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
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
# Between these overlaps two terms become hard to tell apart. Decays with rates in the ratio 3 overlap by 0.87.
_TWINS = (0.85, 0.95)
# Between these rates, per length of the data, a term begins to grow for certain.
_GROWTH = (1, 3)


class Candidate(NamedTuple):
    """A least-squares model for each series, and how well it fits."""

    terms: Terms
    cost: Array
    """The weighted sum of squared residuals."""
    colour: Array
    """The residual's `correlation` from sample to sample."""
    status: Array
    """The flags that it has gathered on its way."""

    @property
    def exponents(self) -> Array:
        return self.terms.exponents

    def take(self, series: Array) -> "Candidate":
        return Candidate(self.terms.take(series), *(part[series] for part in self[1:]))

    def updated(self, series: Array, other: "Candidate") -> "Candidate":
        """With ``other`` in place of these series, which keep their flags."""
        cost, colour = self.cost.copy(), self.colour.copy()
        cost[series], colour[series] = other.cost, other.colour
        return Candidate(self.terms.updated(series, other.terms), cost, colour, self.status)

    def flagged(self, flag: Status, raised: Array) -> "Candidate":
        return self._replace(status=self.status | flag.value * raised)


def assess(samples: Samples, exponents: Array) -> Candidate:
    """The least-squares fit with these (B, P) exponents, which stay as they are."""
    fit = fit_coefficients(samples, exponents, slopes=False)
    terms = Terms(exponents, fit.coefficients, samples.span)
    residuals = samples.weigh(samples.values - terms.at_samples(samples))
    return Candidate(terms, fit.cost, correlation(samples, residuals), np.zeros(len(samples), int))


def variance_of(samples: Samples, model: Candidate) -> Array:
    """(B, C), the `correlated_variance` of the noise that a model leaves."""
    costs = energy(samples.weigh(samples.values - model.terms.at_samples(samples)))
    return correlated_variance(samples, model.exponents, costs, model.colour)


def price(samples: Samples) -> Array:
    """(B,), what a free parameter must gain in twice the log-likelihood.

    BIC's ``log n``, but at least 5.4: below that, short series of pure noise get poles more than one time in twenty.
    A handful of samples leave few poles to try, and could never pay that.
    """
    data = samples.parts * samples.total
    return np.asarray(np.maximum(np.log(data), np.minimum(0.8 * data, 5.4)))


def charge(samples: Samples, exponents: Array) -> Array:
    """(B,), the price of a whole model."""
    parameters, each = parameter_count(samples, exponents), price(samples)
    components = samples.values.shape[1]
    # Coefficients of further components involve no search over exponents, so chance gains them about 1 each.
    further = samples.parts * poles.count(exponents) * (components - 1)
    rate = 1 + (each - 1) / components**0.5
    data = samples.parts * samples.total
    # As in the corrected AIC: with few samples to spare, the residual understates the noise.
    crowding = data / np.maximum(data - parameters, 0.5)
    doubts = _doubts(exponents, samples.span) * (data > FEW_SAMPLES)
    return np.asarray(((parameters - further + doubts) * each + further * rate) * crowding)


def _doubts(exponents: Array, span: int) -> Array:
    """(B,), up to one more parameter for each term that grows, or is nearly a constant or another term.

    Such terms are seldom real, and one that chance has made spoils the limit and the other poles.
    """
    overlaps = vandermonde.overlaps(np.concatenate([np.zeros((len(exponents), 1)), exponents], axis=1), span)
    twins = np.interp(overlaps[:, 1:], _TWINS, (0, 1)) * (exponents != 0)
    return np.asarray(np.fmax(twins, np.interp(exponents.real * span, _GROWTH, (0, 1))).sum(axis=1))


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


def size(samples: Samples) -> Array:
    """(B, C), the largest modulus in each component."""
    return np.asarray(abs(samples.values).max(axis=-1))


def variation(samples: Samples) -> Array:
    """(B, C), the weighted sum of squares about the mean."""
    if samples.weights is None:
        return energy(samples.values - samples.values.mean(axis=-1, keepdims=True))
    squares = samples.weights**2
    mean = (samples.values * squares).sum(axis=-1) / np.maximum(squares.sum(axis=-1), 1e-300)
    return energy(samples.weigh(samples.values - mean[..., None]))


def is_visible(samples: Samples, cost: Array) -> Array:
    """(B,), whether a misfit of this weighted sum of squares would show in a plot."""
    return np.asarray(cost > _VISIBLE**2 * variation(samples).sum(axis=1))


def is_faint(samples: Samples, cost: Array) -> Array:
    """(B,), whether a misfit of this weighted sum of squares could be a solver's numerical error."""
    return np.asarray(cost <= FAINT**2 * variation(samples).sum(axis=1))
