"""Values on a full, even grid, for the Hankel matrix. They only ever start a fit."""

from collections.abc import Callable

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import vandermonde
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.series.samples import Array, Samples


def completed(samples: Samples, exponents: Callable[[], Array]) -> Array:
    """The samples' own values, or `filled` ones if they have gaps."""
    return samples.values if samples.is_complete else filled(samples, exponents())


def filled(samples: Samples, exponents: Array) -> Array:
    """(B, C, span + 1): the model with these exponents, plus its residual interpolated between the samples."""
    grid, times = np.arange(samples.span + 1.0), samples.positions
    values = np.empty((*samples.values.shape[:2], len(grid)), samples.values.dtype)
    for series, present in poles.groups(exponents):
        part = samples.take(series)
        coefficients = fit_coefficients(part, present, slopes=False).coefficients
        model = vandermonde.sum_on_grid(present, coefficients, len(grid))
        values[series] = model.real if samples.is_real else model
        residuals = part.values - vandermonde.model_values(part, present, coefficients)
        known = np.broadcast_to(True if part.weights is None else part.weights > 0, residuals.shape)
        for row, component in np.argwhere(known.any(axis=-1)):
            seen = known[row, component]
            values[series[row], component] += np.interp(grid, times[seen], residuals[row, component, seen])
    return values
