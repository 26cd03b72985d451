"""The symmetric Anderson impurity model in the non-crossing approximation (NCA), with Gamma = 1."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import expit

from xesprit.datasets.arguments import Floats, Noise, Range, labelled, parameter_axis, time_axis
from xesprit.datasets.volterra import Series, converged, fine_grid, trapezoid_solution
from xesprit.errors import XespritError

# The energy of one electron. The empty and the doubly occupied state both lie at 0, as U = -2 LEVEL.
LEVEL = -4.0
BAND_EDGE = 25.0
EDGE_STEEPNESS = 10.0
COMPONENTS = ("empty", "up", "down", "double")

# The energy grid that resolves the Fermi edge grows in proportion to beta.
BETA_RANGE = Range("from 0 to 1000", lambda beta: (beta >= 0) & (beta <= 1000))
STEP = 0.0125
SELF_CONSISTENCY = 1e-11
MAX_ITERATIONS = 200


def anderson_propagators(
    beta: ArrayLike = (0.01, 0.1, 1, 10), time: ArrayLike | None = None, *, noise: float = 0.0, seed: int = 0
) -> xr.DataArray:
    """The four restricted propagators of an Anderson impurity, in the non-crossing approximation.

    This approximation stands in for Monte Carlo data: it is not the exact model's result.

    Parameters
    ----------
    beta : float or array_like
        Inverse temperatures in 1/Gamma, from 0 to 1000.
    time : array_like, optional
        Times in 1/Gamma, none negative. The default is 0 to 10 in steps of 0.025.
    noise, seed
        As for `discrete_signal`.

    Returns
    -------
    xarray.DataArray
        Complex, over ``(beta, component, time)``; a number for `beta` gives a scalar coordinate. The
        components are ``"empty"``, ``"up"``, ``"down"`` and ``"double"``. Without noise, up equals
        down and empty equals double.

    Notes
    -----
    The propagator of the impurity state ``a`` is ``Tr_B[rho_B <a| exp(-iHt) |a>]``, without the bath's
    free evolution. The parameters are those of Erpenbeck et al.: ``U = -2 epsilon_0 = 8 Gamma`` and
    ``Gamma(e) = 2 pi sum_k |V_k|^2 delta(e - e_k)``, which is
    ``Gamma / [(1 + exp(10 (e - 25))) (1 + exp(-10 (e + 25)))]``.

    Examples
    --------
    >>> from xesprit.datasets import anderson_propagators
    >>> phi = anderson_propagators(beta=1, time=[0, 1])
    >>> phi.dims
    ('component', 'time')
    >>> abs(phi.sel(time=1)).values.round(2)
    array([0.4 , 0.89, 0.89, 0.4 ])
    """
    betas = parameter_axis("beta", beta, BETA_RANGE, long_name="inverse temperature", units="1/Gamma")
    t = time_axis(time, default_end=10, units="1/Gamma")
    added_noise = Noise(noise, seed)

    grid = fine_grid(t.values.max(), STEP, "Use shorter times.")
    pairs = [converged(self_consistent, hybridisation(grid, b), grid, t.values) for b in betas.values.flat]
    states = xr.Variable("component", list(COMPONENTS), {"long_name": "impurity state", "units": "1"})
    axes = {"beta": betas, "component": states, "time": t}
    clean = labelled(np.stack(pairs)[:, [0, 1, 1, 0]], axes, "propagator", long_name="restricted propagator")
    return added_noise.add_to(clean.assign_attrs(source="non-crossing approximation"))


def hybridisation(grid: Floats, beta: float, band_edge: float = BAND_EDGE) -> Series:
    """``integral Gamma(e) (1 - fermi(e)) exp(-i e t) de / (2 pi)`` on an even grid from 0.

    The band is symmetric, so this one function serves for particles and for holes.
    """
    step = float(grid[1])
    # The FFT's periodic images fall off as exp(-pi t / max(beta, steepness)): this puts them at round-off.
    period = grid[-1] + 12 * max(beta, EDGE_STEEPNESS)
    size = fft.next_fast_len(int(period / step))
    energy = 2 * np.pi * fft.fftfreq(size, step)
    band = expit(EDGE_STEEPNESS * (band_edge - energy)) * expit(EDGE_STEEPNESS * (band_edge + energy))
    return np.asarray(fft.fft(band * expit(beta * energy)))[: grid.size] / (size * step)


def self_consistent(bath: Series, step: float) -> Series:
    """The propagators of the empty and a singly occupied state, from the hybridisation function `bath`.

    Each state has two neighbours, both of the other kind, so its self-energy is ``2 bath * other``.
    """
    single = np.zeros_like(bath)
    for _ in range(MAX_ITERATIONS):
        empty = trapezoid_solution(2 * bath * single, step)
        previous, single = single, trapezoid_solution(2 * bath * empty, step, LEVEL)
        if np.abs(single - previous).max() < SELF_CONSISTENCY:
            return np.stack([empty, single])
    raise XespritError("The non-crossing equations did not converge. Use shorter times or a smaller beta.")
