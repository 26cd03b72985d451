"""What a method finds for a batch of series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.coefficients import fit_terms
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors
from xesprit.core.samples import Array, Samples
from xesprit.options import Options

# The times at which a prediction's error is kept, in lengths of the data. They are part of the file format.
HORIZONS = np.array([0, 0.03, 0.15, 0.5, 0.85, 1, 1.02, 1.06, 1.14, 1.25, 1.5, 1.75, 2, 2.4, 3, 4, 6, 10, 32])
# The runs whose errors a fit can foresee: so much longer, with so much of the noise. It does so at these times.
LENGTH_FACTORS = (1.0, 1.5, 2.0, 4.0)
NOISE_FACTORS = (1.0, 0.5, 0.25)
FORESEEN = np.array([1, 1.25, 1.5, 2, 3, 4, 6, 10, 32, np.inf])


class Judgement(NamedTuple):
    """What the posterior says of a model, in place of its linearised errors."""

    errors: Errors
    resolved: Array
    """(B, P), whether each pole is a mode."""
    limit_error: Array
    """(B, C)"""
    band: Array
    """(B, C, horizons), the error of the model in time."""
    forecast: Callable[[], Array]
    """Gives the (B, C, `FORESEEN`, lengths, noises) factors on the errors that further runs would bring."""


@dataclass(frozen=True)
class Model:
    """A method's answer. Without a judgement, its exponents are `arranged` and have the errors of least squares."""

    terms: Terms
    status: Array
    """(B,)"""
    judgement: Judgement | None = None

    @classmethod
    def of(
        cls, samples: Samples, exponents: Array, status: Array, coefficients: Array | None = None
    ) -> "Model":
        """With the (B, C, P) ``coefficients`` at the first time, or else those of least squares."""
        exponents = exponents[:, : poles.extent(exponents)]
        if coefficients is None:
            return cls(fit_terms(samples, samples.traceable(exponents)), status)
        return cls(Terms.from_start(exponents, coefficients[..., : exponents.shape[1]], samples.span), status)


class Part(NamedTuple):
    """The model of some series of a batch, and their samples with the noise that the method found."""

    series: Array
    samples: Samples
    model: Model


Method = Callable[[Samples, Options], Model | list[Part]]
