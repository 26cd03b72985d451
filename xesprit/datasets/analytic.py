"""The two test functions of Erpenbeck et al., arXiv:2506.13760, and their exact transforms."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xesprit.datasets.arguments import FINITE, Noise, labelled, number, parameter_axis, time_axis

COEFFICIENTS = np.array([0.85, 0.15, 0.1, -0.2])
EXPONENTS = -np.array([1 / 2 - 2j, 1 / 3 + 3j, 1 - 10j, 0.2])

BAND_DENSITY = 0.2
BAND_DECAY_RATE = 0.25
BAND_BOTTOM, BAND_TOP = 0.5, 5.5


def discrete_signal(
    time: ArrayLike | None = None, *, f_inf: float = 0.2, noise: float = 0.0, seed: int = 0
) -> xr.DataArray:
    """The test function of Erpenbeck et al.: four damped complex exponentials and a constant.

    ``f(t) = f_inf + sum_p C_p exp(xi_p t)``, with ``C = (0.85, 0.15, 0.1, -0.2)`` and
    ``xi = (-1/2 + 2i, -1/3 - 3i, -1 + 10i, -0.2)``.

    Parameters
    ----------
    time : array_like, optional
        Times, none negative. The default is 0 to 10 in steps of 0.025.
    f_inf : float
        The value at infinite time.
    noise : float
        Standard deviation of added Gaussian noise: ``noise / sqrt(2)`` in each of the two parts.
    seed : int
        Seed of the noise.

    Returns
    -------
    xarray.DataArray
        Complex, along ``time``.

    Examples
    --------
    >>> from xesprit.datasets import discrete_signal
    >>> discrete_signal([0, 200]).real.values.round(6)
    array([1.1, 0.2])
    """
    t = time_axis(time, default_end=10, units="1")
    values = number("f_inf", f_inf, FINITE) + np.exp(np.outer(t.values, EXPONENTS)) @ COEFFICIENTS
    clean = labelled(values, {"time": t}, "signal", long_name="discrete test signal")
    return Noise(noise, seed).add_to(clean)


def continuum_signal(time: ArrayLike | None = None, *, noise: float = 0.0, seed: int = 0) -> xr.DataArray:
    """A flat band of damped exponentials, which no finite sum represents exactly.

    ``f(t) = 0.2 integral_0.5^5.5 exp((-0.25 + i x) t) dx``, from the appendix of Erpenbeck et al.

    Parameters
    ----------
    time, noise, seed
        As for `discrete_signal`.

    Returns
    -------
    xarray.DataArray
        Complex, along ``time``.

    Examples
    --------
    >>> from xesprit.datasets import continuum_signal
    >>> continuum_signal().sel(time=0).item()
    (1+0j)
    """
    t = time_axis(time, default_end=10, units="1")
    width, centre = BAND_TOP - BAND_BOTTOM, (BAND_TOP + BAND_BOTTOM) / 2
    envelope = BAND_DENSITY * width * np.sinc(width * t.values / (2 * np.pi))
    values = envelope * np.exp((1j * centre - BAND_DECAY_RATE) * t.values)
    clean = labelled(values, {"time": t}, "signal", long_name="continuum test signal")
    return Noise(noise, seed).add_to(clean)


def discrete_spectrum(omega: ArrayLike) -> xr.DataArray:
    """The exact ``integral_0^inf (f(t) - f_inf) exp(i omega t) dt`` of `discrete_signal`.

    Parameters
    ----------
    omega : float or array_like
        Angular frequencies. A term ``exp(i w t)`` peaks at ``omega = -w``.

    Returns
    -------
    xarray.DataArray
        Complex, along ``omega``.

    Examples
    --------
    >>> from xesprit.datasets import discrete_spectrum
    >>> discrete_spectrum([-3, -2, -1]).real.idxmax().item()
    -2.0
    """
    axis = _frequency_axis(omega)
    values = -np.sum(COEFFICIENTS / np.add.outer(1j * axis.values, EXPONENTS), axis=-1)
    return labelled(values, {"omega": axis}, "spectrum", long_name="spectrum of the discrete test signal")


def continuum_spectrum(omega: ArrayLike) -> xr.DataArray:
    """The exact ``integral_0^inf f(t) exp(i omega t) dt`` of `continuum_signal`.

    Parameters
    ----------
    omega : float or array_like
        Angular frequencies. The band lies between -5.5 and -0.5.

    Returns
    -------
    xarray.DataArray
        Complex, along ``omega``.

    Examples
    --------
    >>> from xesprit.datasets import continuum_spectrum
    >>> continuum_spectrum([-3, 3]).real.values.round(3)
    array([0.588, 0.008])
    """
    axis = _frequency_axis(omega)
    top, bottom = (np.log(BAND_DECAY_RATE - 1j * (edge + axis.values)) for edge in (BAND_TOP, BAND_BOTTOM))
    values = 1j * BAND_DENSITY * (top - bottom)
    return labelled(values, {"omega": axis}, "spectrum", long_name="spectrum of the continuum test signal")


def _frequency_axis(omega: ArrayLike) -> xr.Variable:
    return parameter_axis("omega", omega, FINITE, long_name="angular frequency", units="1")
