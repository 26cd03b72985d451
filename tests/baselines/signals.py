"""Sums of exponentials with known terms."""

import numpy as np
import xarray as xr

TIME = np.arange(80) * 0.25
DAMPED = np.array([0, -0.1 + 1j, -0.1 - 1j, -0.4])
UNDAMPED = np.array([0, 1j, -1j, 2.3j, -2.3j])


def terms(kind, damped=True):
    """Exponents and coefficients."""
    exponents = DAMPED if damped else UNDAMPED
    if kind == "real":
        last = [0.7] if damped else [0.2j, -0.2j]
        return exponents, np.array([0.3, 0.5 + 0.2j, 0.5 - 0.2j, *last])
    return exponents * (1 + 0.1 * np.arange(len(exponents))), (0.3 + 0.2j) ** np.arange(len(exponents)) + 0.4


def signal(kind="real", damped=True, noise=0.0, time=TIME, seed=0):
    exponents, coefficients = terms(kind, damped)
    rng = np.random.default_rng(seed)
    values = np.exp(np.outer(time, exponents)) @ coefficients + noise * rng.normal(size=(len(time), 2)) @ [
        1,
        1j,
    ]
    return xr.DataArray(values.real if kind == "real" else values, {"time": time})


def components(kind="real", noise=0.0):
    """Two series with the same poles."""
    parts = [
        signal(kind, noise=noise),
        signal(kind, noise=noise, time=TIME + 2, seed=1).assign_coords(time=TIME),
    ]
    return xr.concat(parts, "component")


def exponents_of(fit):
    return fit.esprit.exponent.dropna("pole").values


def assert_same_set(found, expected, atol=1e-8):
    assert len(found) == len(expected)
    distance = abs(np.subtract.outer(found, expected))
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < atol
