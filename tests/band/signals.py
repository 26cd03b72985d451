"""Ring-downs whose modes are known."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment


def ring_down(exponents, coefficients, length, noise=0.0, *, real=False, seed=0):
    """The sum of these terms at the times 0, 1, 2, ...; if ``real``, with their conjugates."""
    values = np.zeros(length, complex)
    for exponent, coefficient in zip(exponents, coefficients, strict=True):
        values += coefficient * np.exp(exponent * np.arange(length))
    errors = np.random.default_rng(seed).normal(0, noise, (2, length))
    values = 2 * values.real + errors[0] if real else values + (errors[0] + 1j * errors[1]) / np.sqrt(2)
    return xr.DataArray(values, {"time": np.arange(float(length))})


def crowded_cavity(modes, length, noise, seed):
    """A real signal, a band with 15 of its modes, and their exponents and coefficients.

    The modes decay by factors from 1.6 to 150 over the record. Two in the band are half a Fourier bin apart.
    """
    rng = np.random.default_rng([modes, seed])
    frequencies = np.sort(rng.uniform(0.12, 3.0, modes))
    wanted = modes // 5 + np.arange(15)
    frequencies[wanted[5]] = frequencies[wanted[4]] + np.pi / length
    exponents = 1j * frequencies - 0.5 * 10 ** rng.random(modes) / length
    coefficients = 0.05 * 10 ** rng.random(modes) * np.exp(1j * rng.uniform(-np.pi, np.pi, modes))
    edges = (frequencies[:-1] + frequencies[1:]) / 2
    signal = ring_down(exponents, coefficients, length, noise, real=True, seed=seed)
    return signal, (edges[wanted[0] - 1], edges[wanted[-1]]), exponents[wanted], coefficients[wanted]


def matched(truth, found):
    """The indices of true and of found exponents that belong together."""
    return linear_sum_assignment(abs(truth[:, None] - found) ** 0.5)
