"""From a method's exponents to all the numbers that a result holds."""

from typing import Any

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import uncertainty, vandermonde
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.model import Model
from xesprit.core.report import diagnosis
from xesprit.core.series.samples import Array, Samples, energy
from xesprit.status import Status

PER_POLE = ("decay_rate", "decay_rate_error", "angular_frequency", "angular_frequency_error")
PER_TERM = ("amplitude", "amplitude_error", "phase")


def record_type(components: int, slots: int, is_real: bool) -> np.dtype[Any]:
    """One series' result. A single array of these crosses from the core to dask."""
    return np.dtype(
        [
            *((name, float, (slots,)) for name in PER_POLE),
            *((name, float, (components, slots)) for name in PER_TERM),
            ("f_inf", float if is_real else complex, (components,)),
            ("f_inf_error", float, (components,)),
            ("residual", float, (components,)),
            ("n_poles", np.int32),
            ("n_samples", np.int32),
            ("status", np.int32),
        ],
        align=True,
    )


def blank_records(size: int, dtype: np.dtype[Any]) -> Array:
    """Records of series that have not been fitted."""
    blank = np.zeros(1, dtype)
    for name in (*PER_POLE, *PER_TERM, "f_inf", "f_inf_error", "residual"):
        blank[name] = np.nan
    return np.repeat(blank.view(np.uint8)[None], size, axis=0).view(dtype)[:, 0]


def summarise(samples: Samples, model: Model, slots: int) -> Array:
    """Records in the units of ``samples``."""
    records = blank_records(len(samples), record_type(samples.values.shape[1], slots, samples.is_real))
    for series, exponents in poles.groups(model.exponents):
        width = exponents.shape[1]
        fields = _describe(samples.take(series), exponents, model, series)
        for name, value in fields.items():
            target = records[name][..., :width] if name in PER_POLE + PER_TERM else records[name]
            target[series] = value
    records["status"] |= model.status
    return records


def _describe(samples: Samples, exponents: Array, model: Model, series: Array) -> dict[str, Any]:
    fit = fit_coefficients(samples, exponents)
    growth = np.exp(exponents * -vandermonde.anchors(exponents, samples.span))[:, None]
    coefficients = fit.coefficients
    if model.coefficients is not None:
        coefficients = model.coefficients[series, :, : exponents.shape[1]] / growth
    elif model.held_limit is not None:
        coefficients = _hold_limit(samples, exponents, coefficients, model.held_limit[series])

    residuals = samples.values - vandermonde.model_values(samples, exponents, coefficients)
    if samples.weights is not None:
        residuals *= samples.weights > 0
    weighted = samples.weigh(residuals)
    colour = uncertainty.correlation(samples, weighted)
    variance = uncertainty.correlated_variance(samples, exponents, energy(weighted), colour)
    errors = uncertainty.linearised_errors(fit, variance)

    is_constant = (exponents == 0)[:, None]
    limit = (coefficients * is_constant).sum(axis=-1)
    if model.limit_error is None:
        limit_error = diagnosis.limit_error(samples, exponents, coefficients, errors)
    else:
        limit_error = model.limit_error[series]
    status, limit_error = diagnosis.diagnose(
        samples,
        exponents,
        coefficients,
        errors,
        weighted,
        limit_error,
        model.status[series] & Status.GROWING_DROPPED > 0,
    )

    if model.pole_scatter is not None:
        errors = errors.widened(model.pole_scatter[series, : exponents.shape[1]])
    order = _by_weight(exponents, coefficients, samples.span)
    coefficients = coefficients * growth
    amplitude_error = np.where(is_constant, limit_error[..., None], errors.amplitude * abs(growth))
    per_pole = (0.0 - exponents.real, errors.rate, exponents.imag, errors.frequency)
    per_term = (abs(coefficients), amplitude_error, np.angle(coefficients))
    return {
        **{
            name: np.take_along_axis(value, order, -1) for name, value in zip(PER_POLE, per_pole, strict=True)
        },
        **{
            name: np.take_along_axis(value, order[:, None], -1)
            for name, value in zip(PER_TERM, per_term, strict=True)
        },
        "f_inf": limit.real if samples.is_real else limit,
        "f_inf_error": limit_error,
        "residual": np.sqrt(energy(residuals) / np.maximum(samples.counts, 1)),
        "n_poles": exponents.shape[1],
        "status": status,
    }


def _hold_limit(samples: Samples, exponents: Array, coefficients: Array, limit: Array) -> Array:
    held = np.flatnonzero(~np.isnan(limit).any(axis=1) & poles.has_constant(exponents))
    if held.size:
        part = samples.take(held).less(limit[held])
        coefficients[held, :, 0] = limit[held]
        coefficients[held, :, 1:] = fit_coefficients(part, exponents[held, 1:], slopes=False).coefficients
    return coefficients


def _by_weight(exponents: Array, coefficients: Array, span: int) -> Array:
    """The constant, then by falling norm over the window. Conjugates weigh the same, and stay together."""
    weight = np.sqrt(energy(coefficients.mT)) * vandermonde.norms(exponents, span)
    return np.argsort(np.where(exponents == 0, -np.inf, -weight), axis=1, kind="stable")
