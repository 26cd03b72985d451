"""Signals and plain references that the tests share."""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xesprit import Status

T = 0.1 * np.arange(200)
TWO_POLES = np.array([-0.1 + 2j, -0.3 - 1j])

# The paper's test function, less its constant 0.2.
EXPONENTS = np.array([-0.5 + 2j, -1 / 3 - 3j, -1 + 10j, -0.2])
COEFFICIENTS = np.array([0.85, 0.15, 0.1, -0.2])


def two_tones(t=T):
    return np.exp(np.multiply.outer(t, TWO_POLES)) @ [1, 0.5j]


def paper_function(t):
    return np.exp(np.multiply.outer(t, EXPONENTS)) @ COEFFICIENTS + 0.2


def series(values, t=None):
    """Values along their last axis, ``time``; an axis before it is ``run``."""
    values = np.asarray(values)
    t = T[: values.shape[-1]] if t is None else t
    return xr.DataArray(values, dims=("run", "time")[-values.ndim :], coords={"time": t})


def noise(shape, sigma, seed=0, complex_=True):
    rng = np.random.default_rng(seed)
    return sigma * (
        rng.normal(size=(*np.atleast_1d(shape), 2)) @ [1, 1j] / np.sqrt(2)
        if complex_
        else rng.normal(size=shape)
    )


def used(array):
    """The entries of the poles in use."""
    return array.values[~np.isnan(array.values)]


def assert_poles(fit, expected, atol=1e-8):
    found = used(fit.esprit.exponent)
    assert len(found) == len(expected) == fit.n_poles, found
    distance = abs(np.subtract.outer(found, expected))
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) <= atol, found


def flags(fit):
    return Status(int(fit.status))


def limit_bound(t, sigma, exponents=EXPONENTS, coefficients=COEFFICIENTS):
    """Cramer-Rao bounds for complex noise: on the constant, the coefficients, then the exponents."""
    terms = np.exp(np.outer(t, exponents))
    jacobian = np.column_stack([np.ones_like(t), terms, terms * coefficients * t[:, None]])
    jacobian = jacobian / np.broadcast_to(sigma, t.shape)[:, None]
    return np.sqrt(np.diag(np.linalg.inv(jacobian.conj().T @ jacobian)).real)


def dense_esprit(values, *, n_poles=None, tol=None, limit="none", growing="drop", window=0.4):
    """The published algorithm for (components, samples): exponents per step, and coefficients."""
    values = np.atleast_2d(values)
    length = values.shape[1]
    hankel = np.hstack([sliding_window_view(row, int(window * (length - 1)) + 1) for row in values])
    u, s, _ = np.linalg.svd(hankel, full_matrices=False)
    u = u[:, : n_poles or np.sum(s / s[0] > tol)]
    xi = np.log(np.linalg.eigvals(np.linalg.pinv(u[:-1]) @ u[1:]).astype(complex))
    if growing == "drop":
        xi = xi[xi.real <= 0]
    if limit == "snap":
        xi = xi[abs(xi) > abs(xi).min()]
    if limit != "none":
        xi = np.append(0, xi)
    vandermonde = np.exp(np.outer(np.arange(length), xi))
    return xi, np.linalg.lstsq(vandermonde, values.T, rcond=None)[0].T
