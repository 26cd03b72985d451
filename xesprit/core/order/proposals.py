"""The term that is most worth adding to a model, and the one least worth keeping."""

import numpy as np
import scipy.fft

from xesprit.core import poles
from xesprit.core.least_squares.coefficients import LinearFit, by_component, fit_coefficients, residuals
from xesprit.core.least_squares.projection import project, triangulate
from xesprit.core.least_squares.uncertainty import invert_triangle
from xesprit.core.series.samples import Array, Samples, energy

# Decay rates in units of 1 / span, spaced so that any rate between two overlaps one of them by 80%.
_PLAIN_DECAYS = np.array([0.5, 2.0, 8.0, 32.0])


def with_best_term(samples: Samples, exponents: Array) -> tuple[Array, Array]:
    """Each model with one more pole or pair, and the cost to expect once it is refined."""
    grown, cost = poles.no_poles(len(samples), exponents.shape[1] + 2), np.empty(len(samples))
    for series, present in poles.groups(exponents):
        part = samples.take(series)
        fit = fit_coefficients(part, present, slopes=False)
        peak = _strongest_oscillation(part, residuals(part, fit))[:, None]
        oscillation = np.hstack([peak, peak.conj()]) if samples.is_real else peak
        decays = np.tile(-_PLAIN_DECAYS / samples.span + 0j, (len(series), 1))
        gains = _gains(part, present, oscillation, decays)
        # A pair has twice the parameters of a plain decay to pay for.
        best = (gains / np.append(oscillation.shape[1], np.ones(decays.shape[1]))).argmax(axis=1)
        rows = np.arange(len(series))
        new = poles.choose(best == 0, oscillation, decays[rows, best - 1, None])
        grown[series] = poles.resized(poles.arranged(np.hstack([present, new])), grown.shape[1])
        cost[series] = np.maximum(fit.cost - gains[rows, best], 0)
    return grown, cost


def _strongest_oscillation(samples: Samples, residual: Array) -> Array:
    """(B,), the damped oscillation that overlaps the residual most, from tapered periodograms."""
    weights = np.ones((1, 1, residual.shape[-1])) if samples.weights is None else samples.weights
    signal, mass = _on_grid(samples, residual * weights), _on_grid(samples, weights**2)
    best, exponent = np.full(len(samples), -1.0), np.zeros(len(samples), complex)
    rate = 1 / samples.span
    while rate <= 1:
        taper = np.exp(-rate * np.arange(min(samples.span + 1, int(4 / rate))))
        size = scipy.fft.next_fast_len(2 * len(taper) + 2, real=True)
        tapered = signal[..., : len(taper)] * taper
        if samples.is_real:
            bins: Array = np.arange(1, (size + 1) // 2)
            transform = scipy.fft.rfft(tapered, size)[..., bins]
        else:
            bins, transform = scipy.fft.fftfreq(size, 1 / size), scipy.fft.fft(tapered, size)
        norm = np.maximum(np.vecdot(mass[..., : len(taper)], taper**2), 1e-300)
        power = ((transform.real**2 + transform.imag**2) / norm[..., None]).sum(axis=1)
        peak = power.max(axis=1)
        exponent = np.where(peak > best, -rate + 2j * np.pi * bins[power.argmax(axis=1)] / size, exponent)
        best, rate = np.maximum(best, peak), 4 * rate
    return exponent


def _on_grid(samples: Samples, values: Array) -> Array:
    """Values at uneven times, each added to the nearest point of the even grid."""
    if samples.times is None:
        return values
    binned = np.zeros((*values.shape[:-1], samples.span + 1), values.dtype)
    np.add.at(binned.T, np.rint(samples.times).astype(int), values.T)
    return binned


def _gains(samples: Samples, present: Array, oscillation: Array, decays: Array) -> Array:
    """(B, 1 + decays), the fall in cost from each proposal if the present poles may shift to make room."""
    old, pair = present.shape[1], oscillation.shape[1]
    width = old + pair + decays.shape[1]
    triangle = project(samples, np.hstack([present, oscillation, decays]))
    slopes = range(width + int(poles.has_constant(present[:1]).any()), width + old)
    order = [*range(old), *slopes, *range(old, width)]
    reordered = triangulate(triangle.matrix[..., order].mT, triangle.data.mT)
    columns, data = reordered.matrix[..., old - width :, old - width :], reordered.data[..., old - width :, :]
    singles = energy(columns[..., pair:].mT.conj() @ data) / np.maximum(
        energy(columns[..., pair:].mT), 1e-300
    )
    return np.column_stack([energy(data[..., :pair, :]).sum(axis=(1, 2)), singles.sum(axis=1)])


def without_weakest_term(samples: Samples, exponents: Array) -> tuple[Array, Array]:
    """Each model less one pole or pair other than its constant, and the cost before it is refined."""
    pruned, cost = exponents.copy(), np.full(len(samples), np.inf)
    for series, present in poles.groups(exponents):
        if (present[0] != 0).any():
            fit = fit_coefficients(samples.take(series), present, slopes=False)
            partner = poles.partners(present) if samples.is_real else np.indices(present.shape)[1]
            losses = _losses(fit, partner)
            paired = partner != np.arange(present.shape[1])
            weakest = np.where(present == 0, np.inf, losses / (1 + paired)).argmin(axis=1)[:, None]
            unwanted = (np.arange(present.shape[1]) == weakest) | (partner == weakest)
            pruned[series, : present.shape[1]] = poles.without(present, unwanted)
            cost[series] = fit.cost + np.take_along_axis(losses, weakest, axis=1)[:, 0]
    return pruned, cost


def _losses(fit: LinearFit, partner: Array) -> Array:
    """(B, P), the rise in cost from leaving out each pole together with its partner (Wald's statistic)."""
    rows = invert_triangle(fit.triangle.matrix)
    weights, variance = by_component(fit.solution), energy(rows)
    losses = abs(weights) ** 2 / variance
    if not np.iscomplexobj(weights):
        others = np.take_along_axis(rows, partner[:, None, :, None], axis=2)
        slope = np.vecdot(rows, others) / variance
        remaining = np.maximum(energy(others - slope[..., None] * rows), 1e-300)
        losses += (np.take_along_axis(weights, partner[:, None], axis=2) - slope * weights) ** 2 / remaining
    return np.asarray(losses.sum(axis=1))
