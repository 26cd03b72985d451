"""The spin-boson model in the rotating-wave approximation at zero temperature, with Delta = 1."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xesprit.datasets.arguments import (
    NOT_NEGATIVE,
    POSITIVE,
    Floats,
    Noise,
    Range,
    number,
    parameter_axis,
    time_axis,
)
from xesprit.datasets.volterra import Series, converged, fine_grid, trapezoid_solution

EXPONENT_RANGE = Range("from 0.05 to 5", lambda s: (s >= 0.05) & (s <= 5))
# A state that is bound more weakly lies within round-off of the critical coupling.
WEAKEST_BINDING = 1e-100
# In the logarithm of the frequency the trapezoidal rule converges exponentially, to round-off at this step.
LOG_STEP = 0.2


def spin_boson_rwa(
    alpha: ArrayLike | None = None,
    s: ArrayLike | None = None,
    time: ArrayLike | None = None,
    *,
    cutoff: float = 2.0,
    noise: float = 0.0,
    seed: int = 0,
) -> xr.DataArray:
    """The excited population of a spin that decays into a bath: a phase diagram with an exact answer.

    Above the critical coupling ``alpha_c = 1 / (2 cutoff Gamma(s))`` a bound state traps a part of the
    excitation for ever. Below it the population tends to 0.

    Parameters
    ----------
    alpha : float or array_like, optional
        Coupling strengths. The default is 0.02 to 0.5 in steps of 0.02.
    s : float or array_like, optional
        The bath's exponents, from 0.05 to 5. The default is 0.25 to 2 in steps of 0.125.
    time : array_like, optional
        Times in 1/Delta, none negative. The default is 0 to 20 in steps of 0.05.
    cutoff : float
        The bath's cut-off frequency, in Delta.
    noise : float
        Standard deviation of added Gaussian noise.
    seed : int
        Seed of the noise.

    Returns
    -------
    xarray.DataArray
        The population, starting from 1, over ``(alpha, s, time)``. The coordinate ``f_inf_exact`` is its
        limit, and ``alpha_c`` the critical coupling. A number for `alpha` or `s` gives a scalar coordinate
        in place of the dimension.

    Notes
    -----
    ``H = Delta sigma_+ sigma_- + sum_l w_l b_l^+ b_l + sum_l g_l (sigma_+ b_l + sigma_- b_l^+)``, with
    ``J(w) = sum_l g_l^2 delta(w - w_l) = 2 alpha cutoff^(1-s) w^s exp(-w / cutoff)`` and an empty bath.

    Examples
    --------
    >>> from xesprit.datasets import spin_boson_rwa
    >>> population = spin_boson_rwa(alpha=[0.1, 0.5], s=1)
    >>> population.alpha_c.item(), population.f_inf_exact.values.round(3)
    (0.25, array([0.   , 0.312]))
    """
    alpha = np.arange(1, 26) / 50 if alpha is None else alpha
    s = np.arange(2, 17) / 8 if s is None else s
    alphas = parameter_axis("alpha", alpha, NOT_NEGATIVE, long_name="coupling strength", units="1")
    exponents = parameter_axis("s", s, EXPONENT_RANGE, long_name="bath exponent", units="1")
    t = time_axis(time, default_end=20, units="1/Delta")
    cutoff, added_noise = number("cutoff", cutoff, POSITIVE), Noise(noise, seed)

    pairs = [(a, e) for a in alphas.values.flat for e in exponents.values.flat]
    dims, shape = (*alphas.dims, *exponents.dims), alphas.shape + exponents.shape
    values = np.reshape([abs(amplitude(*pair, cutoff, t.values)) ** 2 for pair in pairs], shape + t.shape)
    limits = np.reshape([exact_limit(*pair, cutoff) for pair in pairs], shape)
    critical = np.reshape([critical_coupling(e, cutoff) for e in exponents.values.flat], exponents.shape)
    exact = {
        "f_inf_exact": (dims, limits, {"long_name": "exact infinite-time value", "units": "1"}),
        "alpha_c": (exponents.dims, critical, {"long_name": "exact critical coupling", "units": "1"}),
    }
    clean = xr.DataArray(
        values,
        coords={"alpha": alphas, "s": exponents, "time": t, **exact},
        dims=(*dims, "time"),
        name="population",
        attrs={"long_name": "excited population", "units": "1", "cutoff": cutoff},
    )
    return added_noise.add_to(clean.assign_attrs(source="rotating-wave approximation"))


def amplitude(alpha: float, s: float, cutoff: float, time: Floats) -> Series:
    """The excited state's amplitude. Its memory kernel is ``integral J(w) exp(-i w t) dw``."""
    total_coupling = 2 * alpha * cutoff**2 * math.gamma(s + 1)
    step = 0.25 / max(2.0, (s + 1) * cutoff, 2 * math.sqrt(total_coupling))
    grid = fine_grid(time.max(), step, "Use shorter times, or a lower cutoff, alpha or s.")
    kernel = total_coupling * (1 + 1j * cutoff * grid) ** -(s + 1)
    return converged(lambda samples, h: trapezoid_solution(samples, h, energy=1.0), kernel, grid, time)


def critical_coupling(s: float, cutoff: float) -> float:
    """The coupling at which ``integral J(w) / w dw`` reaches the level spacing."""
    return 1 / (2 * cutoff * math.gamma(s))


def exact_limit(alpha: float, s: float, cutoff: float) -> float:
    """The squared residue of the bound state, whose energy ``-b`` solves ``1 + b = integral J / (w + b)``."""
    from scipy.optimize import brentq  # Slow to import, and needed only here.

    def moment(binding: float, power: int) -> float:
        w = np.exp(np.arange(math.log(min(binding, cutoff)) - 40, math.log(70 * cutoff), LOG_STEP))
        density = 2 * alpha * cutoff * (w / cutoff) ** s * np.exp(-w / cutoff)
        return float(LOG_STEP * np.sum(w / (w + binding) ** power * density))

    def excess(log_binding: float) -> float:
        binding = math.exp(log_binding)
        return moment(binding, 1) - 1 - binding

    coupling, weakest = alpha / critical_coupling(s, cutoff), math.log(WEAKEST_BINDING)
    if coupling <= 1 or excess(weakest) <= 0:
        return 0.0
    return (1 + moment(math.exp(brentq(excess, weakest, math.log(coupling))), 2)) ** -2


def exact_crossing(threshold: float, s: float, cutoff: float) -> float:
    """The coupling at which the limit passes ``threshold``, which must be well below its largest value."""
    from scipy.optimize import brentq

    critical = critical_coupling(s, cutoff)
    return float(brentq(lambda alpha: exact_limit(alpha, s, cutoff) - threshold, critical, 10 * critical))
