"""The errors that least squares would have after a further run, if its model is right."""

import numpy as np

from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import errors_and_band
from xesprit.core.model import FORESEEN, LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.samples import Array, Samples


def linearised_forecast(samples: Samples, terms: Terms) -> Array:
    """The ratios of Cramér-Rao bounds, for a run that goes on at its mean step and with even noise."""
    step, bounds = samples.span / max(samples.values.shape[-1] - 1, 1), []
    for factor in LENGTH_FACTORS:
        times = np.append(
            samples.positions, np.arange(round(factor * samples.span), samples.span + step / 2, -step)[::-1]
        )
        longer = Samples(terms.at(times, samples.is_real), None, times, samples.floor, samples.step)
        unit_noise = np.ones(samples.values.shape[:2])
        bounds.append(
            errors_and_band(longer, terms.exponents, unit_noise, samples.span * FORESEEN)[1] + 1e-300
        )
    return np.multiply.outer(np.stack(bounds, axis=-1) / bounds[0][..., None], NOISE_FACTORS)
