"""The spin-boson model with Delta = 1, in two approximations.

The non-interacting-blip approximation (NIBA) is for the unbiased model, and the rotating-wave approximation (RWA)
for zero temperature.
"""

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
    labelled,
    number,
    parameter_axis,
    time_axis,
)
from xesprit.datasets.volterra import Series, converged, fine_grid, trapezoid_solution

BETA_RANGE = Range("above 0 (np.inf is zero temperature)", lambda beta: beta > 0)
NIBA_EXPONENTS = Range("above 0 and at most 1 (sub-Ohmic or Ohmic)", lambda s: (s > 0) & (s <= 1))

SUMMED_THERMAL_TERMS = 11
# B_2k / (2k)! for k = 1, 2, 3, with the Bernoulli numbers B.
EULER_MACLAURIN_WEIGHTS = (1 / 12, -1 / 720, 1 / 30240)
SAMPLES_AT_ONCE = 2**19
# Beyond this beta the thermal terms are far below round-off, and their powers would overflow.
ZERO_TEMPERATURE = 1e50

RWA_EXPONENTS = Range("from 0.05 to 5", lambda s: (s >= 0.05) & (s <= 5))
# A state that is bound more weakly lies within round-off of the critical coupling.
WEAKEST_BINDING = 1e-100
# In the logarithm of the frequency the trapezoidal rule converges exponentially, to round-off at this step.
LOG_STEP = 0.2


def spin_boson(
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    time: ArrayLike | None = None,
    *,
    s: float = 0.5,
    cutoff: float = 10.0,
    noise: float = 0.0,
    seed: int = 0,
) -> xr.DataArray:
    """The polarisation of a spin in a sub-Ohmic bath, in the non-interacting-blip approximation.

    This approximation stands in for Monte Carlo data: its phase boundary is not the exact model's.
    At finite temperature the plateau at strong coupling is long-lived, not eternal.

    Parameters
    ----------
    alpha : float or array_like, optional
        Coupling strengths. The default is 16 even steps from 0.01 to 0.4.
    beta : float or array_like, optional
        Inverse temperatures in 1/Delta; ``np.inf`` is zero temperature. The default is 10
        logarithmic steps from 1 to 100.
    time : array_like, optional
        Times in 1/Delta, none negative. The default is 0 to 20 in steps of 0.05.
    s : float
        The bath's exponent, above 0 and at most 1.
    cutoff : float
        The bath's cut-off frequency, in Delta.
    noise : float
        Standard deviation of added Gaussian noise.
    seed : int
        Seed of the noise.

    Returns
    -------
    xarray.DataArray
        ``<sigma_z(t)>``, starting from 1, over ``(alpha, beta, time)``. A number for `alpha` or
        `beta` gives a scalar coordinate in place of the dimension.

    Notes
    -----
    ``H = Delta sigma_x / 2 + sum_l w_l b_l^+ b_l + (sigma_z / 2) sum_l c_l (b_l^+ + b_l)``, with
    ``J(w) = pi sum_l c_l^2 delta(w - w_l) = 2 pi alpha cutoff^(1-s) w^s exp(-w / cutoff)``.

    Examples
    --------
    >>> from xesprit.datasets import spin_boson
    >>> sz = spin_boson(alpha=[0.01, 0.4], beta=100)
    >>> sz.dims
    ('alpha', 'time')
    >>> sz.min("time").values.round(2)
    array([-0.87,  0.98])
    """
    alpha = np.linspace(0.01, 0.4, 16).round(3) if alpha is None else alpha
    beta = np.geomspace(1, 100, 10) if beta is None else beta
    alphas = parameter_axis("alpha", alpha, NOT_NEGATIVE, long_name="coupling strength", units="1")
    betas = parameter_axis("beta", beta, BETA_RANGE, long_name="inverse temperature", units="1/Delta")
    t = time_axis(time, default_end=20, units="1/Delta")
    s, cutoff = number("s", s, NIBA_EXPONENTS), number("cutoff", cutoff, POSITIVE)
    added_noise = Noise(noise, seed)

    columns = [polarisation(alphas.values.ravel(), b, t.values, s, cutoff) for b in betas.values.flat]
    axes = {"alpha": alphas, "beta": betas, "time": t}
    clean = labelled(np.stack(columns, axis=1), axes, "sigma_z", long_name="spin polarisation", s=s)
    return added_noise.add_to(clean.assign_attrs(cutoff=cutoff, source="non-interacting-blip approximation"))


def polarisation(alphas: Floats, beta: float, time: Floats, s: float, cutoff: float) -> Series:
    """A row for each alpha that solves ``P' = -K * P`` with the kernel ``K = Re exp(-alpha Q)``."""
    step = resolving_step(float(alphas.max()), beta, s, cutoff)
    grid = fine_grid(time.max(), step, "Use shorter times, a lower cutoff or alpha, or a larger beta or s.")
    bath = bath_function(grid, beta, s, cutoff)
    rows = max(1, SAMPLES_AT_ONCE // grid.size)
    kernels = (np.exp(-np.outer(alphas[i : i + rows], bath)).real for i in range(0, alphas.size, rows))
    return np.concatenate([converged(trapezoid_solution, kernel, grid, time) for kernel in kernels])


def resolving_step(alpha: float, beta: float, s: float, cutoff: float) -> float:
    """A step well below the periods of the spin and the bath, and the kernel's period and decay time."""
    kernel_frequency = 2 * alpha * math.gamma(s) * cutoff
    kernel_decay_rate = math.sqrt(kernel_frequency * (s * cutoff + 2 / beta))
    return 0.25 / max(5.0, cutoff, kernel_frequency, kernel_decay_rate)


def bath_function(time: Floats, beta: float, s: float, cutoff: float) -> Series:
    """``Q(t) = integral J(w) / (pi w^2) [coth(beta w / 2) (1 - cos wt) + i sin wt] dw`` for alpha = 1."""
    total = _moment(s - 1, 1 / cutoff, time)
    if beta < ZERO_TEMPERATURE:
        total = total + 2 * _thermal_sum(time, beta, s, cutoff)
    return 2 * math.pow(cutoff, 1 - s) * total


def _thermal_sum(time: Floats, beta: float, s: float, cutoff: float) -> Series:
    """The sum over n in ``coth(beta w / 2) = 1 + 2 sum_n exp(-n beta w)``, its tail by Euler-Maclaurin."""
    *head, last = 1 / cutoff + beta * np.arange(1, SUMMED_THERMAL_TERMS + 2)
    total = _moment(s - 1, last, time) * (0.5 + (last + 1j * time) / ((s - 2) * beta))
    for damping in head:
        total += _moment(s - 1, damping, time)
    for k, weight in enumerate(EULER_MACLAURIN_WEIGHTS):
        total += weight * beta ** (2 * k + 1) * _moment(s + 2 * k, last, time)
    return np.asarray(total.real)


def _moment(power: float, damping: float, time: Floats) -> Series:
    """``integral_0^inf w^(power - 1) exp(-damping w) (1 - exp(-i w t)) dw``, for power > -1."""
    ratio = time / damping
    logarithm = np.log1p(ratio**2) / 2 + 1j * np.arctan(ratio)
    shape = -np.expm1(-power * logarithm) / power if power else logarithm
    return np.asarray(math.gamma(power + 1) * damping**-power * shape)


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
    time, cutoff, noise, seed
        As for `spin_boson`.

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
    exponents = parameter_axis("s", s, RWA_EXPONENTS, long_name="bath exponent", units="1")
    t = time_axis(time, default_end=20, units="1/Delta")
    cutoff, added_noise = number("cutoff", cutoff, POSITIVE), Noise(noise, seed)

    pairs = [(a, e) for a in alphas.values.flat for e in exponents.values.flat]
    axes = {"alpha": alphas, "s": exponents}
    values = [abs(amplitude(*pair, cutoff, t.values)) ** 2 for pair in pairs]
    limits = [exact_limit(*pair, cutoff) for pair in pairs]
    critical = [critical_coupling(e, cutoff) for e in exponents.values.flat]
    clean = labelled(values, axes | {"time": t}, "population", long_name="excited population", cutoff=cutoff)
    clean["f_inf_exact"] = labelled(limits, axes, "f_inf_exact", long_name="exact infinite-time value")
    clean["alpha_c"] = labelled(critical, {"s": exponents}, "alpha_c", long_name="exact critical coupling")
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
