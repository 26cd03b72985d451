"""Coefficients for given exponents, by column-scaled least squares, and how the fit responds to the exponents."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.projection import Triangle, project
from xesprit.core.least_squares.vandermonde import model_values
from xesprit.core.series.samples import EPS, Array, Samples, energy


class LinearFit(NamedTuple):
    """The best coefficients for unpadded exponents."""

    exponents: Array
    """(B, P)"""
    triangle: Triangle
    solution: Array
    """(B, G, P, H), the weights of the columns: for real data, of cosines and sines."""
    costs: Array
    """(B, C), the weighted sum of squared residuals."""

    @property
    def cost(self) -> Array:
        return np.asarray(self.costs.sum(axis=1))

    @property
    def coefficients(self) -> Array:
        """(B, C, P), complex; a growing term's is its value at the last time."""
        return as_complex(by_component(self.solution), self.exponents)


def by_component(array: Array) -> Array:
    """From (B, G, P, H) to (B, C, P)."""
    size, sets, width, each = array.shape
    return array.mT.reshape(size, sets * each, width)


def as_complex(weights: Array, exponents: Array) -> Array:
    """The poles' coefficients from the weights of `real_columns`, along the last axis."""
    if np.iscomplexobj(weights):
        return weights
    shape = (len(exponents), *[1] * (weights.ndim - 2), exponents.shape[1])
    partner = poles.partners(exponents).reshape(shape)
    side = partner - np.arange(exponents.shape[1])
    other = np.take_along_axis(weights, partner, axis=-1)
    return np.where(side == 0, weights, np.where(side > 0, weights + 1j * other, other - 1j * weights) / 2)


def solve_triangle(matrix: Array, data: Array) -> Array:
    """The solution of least scaled norm: columns that repeat share their weight."""
    scale = np.sqrt(energy(matrix.mT))
    scale[scale == 0] = 1
    matrix = matrix / scale[..., None, :]
    singular = (abs(np.diagonal(matrix, axis1=-2, axis2=-1)) < 1e-11).any(axis=-1)
    if not singular.any():
        return np.asarray(np.linalg.solve(matrix, data) / scale[..., None])
    solution = np.empty(data.shape, np.result_type(matrix, data))
    solution[singular] = np.linalg.pinv(matrix[singular], rcond=100 * EPS) @ data[singular]
    solution[~singular] = np.linalg.solve(matrix[~singular], data[~singular])
    return np.asarray(solution / scale[..., None])


def fit_coefficients(samples: Samples, exponents: Array, *, slopes: bool = True) -> LinearFit:
    """Solve the Vandermonde system. Refinement and errors need the ``slopes`` too."""
    triangle = project(samples, exponents, slopes=slopes)
    width = exponents.shape[1]
    terms, data = triangle.matrix[..., :width], triangle.data
    solution = solve_triangle(terms[..., :width, :], data[..., :width, :])
    costs = energy((data - terms @ solution).mT) + triangle.rest
    return LinearFit(exponents, triangle, solution, costs.reshape(len(exponents), -1))


def residuals(samples: Samples, fit: LinearFit) -> Array:
    """(B, C, N), data minus model, weighted."""
    return samples.weigh(samples.values - model_values(samples, fit.exponents, fit.coefficients))


def tangents(fit: LinearFit) -> Array:
    """(B, C, 2P, parameters): the model's derivatives by the real parameters, in the triangle's basis.

    Complex data have P rates and then P frequencies. For real data the first pole of a pair carries
    the rate and the second the frequency. A constant has no parameter.
    """
    width = fit.exponents.shape[1]
    slopes, weights = fit.triangle.matrix[..., width:], by_component(fit.solution)[:, :, None]
    first = int(poles.has_constant(fit.exponents[:1]).any())
    if np.iscomplexobj(slopes):
        by_rate = (slopes * weights)[..., first:]
        return np.concatenate([by_rate, 1j * by_rate], axis=-1)
    partner = poles.partners(fit.exponents)[:, None, None]
    side = partner - np.arange(width)
    other_slopes, other_weights = (
        np.take_along_axis(slopes, partner, -1),
        np.take_along_axis(weights, partner, -1),
    )
    by_rate = slopes * weights + side * other_slopes * other_weights
    by_frequency = slopes * other_weights - other_slopes * weights
    return np.asarray(np.where(side >= 0, by_rate, by_frequency))[..., first:]


def real_rows(blocks: Array) -> Array:
    """(B, C, K, M) as one real matrix a series."""
    size, components, height, width = blocks.shape
    rows = blocks.reshape(size, components * height, width)
    return np.concatenate([rows.real, rows.imag], axis=1) if np.iscomplexobj(rows) else rows
