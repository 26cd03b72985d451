"""Bath correlation functions in closed form."""

import numpy as np
import xarray as xr
from scipy.special import gamma


def ohmic_bath(t, power=1.0, temperature=0.0):
    """``C(t)`` for the spectral density ``pi w^power exp(-w)``, from the geometric series of the Bose function."""
    total = (1 + 1j * t) ** -(power + 1)
    if temperature:
        terms = 500
        shifts = 1 + np.arange(1, terms + 1)[:, None] / temperature
        tail = (1 + (terms + 0.5) / temperature + 1j * t) ** -power * temperature / power
        total += 2 * (((shifts + 1j * t) ** -(power + 1)).sum(axis=0) + tail).real
    return gamma(power + 1) * total


def bath(power=1.0, temperature=0.0, end=20, samples=201):
    t = np.linspace(0, end, samples)
    return xr.DataArray(ohmic_bath(t, power, temperature), {"time": t})


def largest_error(fit, data):
    """Relative to each series' largest sample."""
    return abs(fit.esprit.predict(data.time) - data).max("time") / abs(data).max("time")
