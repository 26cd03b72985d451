"""The equation of motion that the models obey, solved to eighth order in the step.

    y'(t) = -i energy y(t) - integral_0^t kernel(t - s) y(s) ds,    y(0) = 1

Time is the last axis of every array.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from xesprit.datasets.arguments import Floats
from xesprit.errors import InputError

Series = NDArray[Any]

HALVINGS = 3
SPLINE_DEGREE = 7
MAX_STEPS = 100_000
# Newton's iteration is quick, but on longer series of an undamped solution it amplifies round-off.
BLOCK_TERMS = 512


def fine_grid(end: float, step: float, remedy: str) -> Floats:
    """The times from 0 to just past `end` at which `converged` needs its input."""
    if not end <= MAX_STEPS * step:
        raise InputError(
            f"time runs to {end:g}, but with these parameters the solver reaches only "
            f"{MAX_STEPS * step:.4g} ({MAX_STEPS} steps). {remedy}"
        )
    steps = int(np.ceil(end / step)) + SPLINE_DEGREE
    return np.linspace(0, steps * step, steps * 2**HALVINGS + 1)


def converged(
    solve: Callable[[Series, float], Series], samples: Series, grid: Floats, time: Floats
) -> Series:
    """The result of `solve(samples, step)` at `time`, extrapolated to a step of zero.

    `samples` lie on `grid`, from `fine_grid`. The error of `solve` must be even in the step.
    """
    coarsest = 2**HALVINGS
    strides = [coarsest >> level for level in range(HALVINGS + 1)]
    solutions = [solve(samples[..., ::n], float(grid[n])) for n in strides]
    table = [solution[..., :: coarsest // n] for solution, n in zip(solutions, strides, strict=True)]
    for level in range(1, HALVINGS + 1):
        table = [fine + (fine - coarse) / (4**level - 1) for coarse, fine in pairwise(table)]
    # Only the small correction is interpolated from the coarse grid, so that its spline's error is small too.
    correction = table[0] - solutions[-1][..., ::coarsest]
    return np.asarray(_spline(grid, solutions[-1], time) + _spline(grid[::coarsest], correction, time))


def _spline(grid: Floats, values: Series, time: Floats) -> Series:
    from scipy.interpolate import make_interp_spline  # Slow to import, and needed only here.

    return np.asarray(make_interp_spline(grid, values, k=SPLINE_DEGREE, axis=-1)(time))


def trapezoid_solution(kernel: Series, step: float, energy: float = 0.0) -> Series:
    """The solution on the kernel's grid by the trapezoidal rule.

    Integrated once, the equation reads ``y = 1 - rate * y`` with a convolution, so that all steps
    together are one division of power series.
    """
    rate = step * (np.cumsum(kernel, axis=-1) - (kernel + kernel[..., :1]) / 2)
    if energy:
        rate = rate + 1j * energy
    denominator = step * rate
    denominator[..., 0] = 1 + denominator[..., 0] / 2
    return _quotient(1 + step * rate / 2, denominator, _reciprocal(denominator[..., :BLOCK_TERMS]))


def _quotient(numerator: Series, denominator: Series, reciprocal: Series) -> Series:
    """Long division of power series by halves, given the first terms of one over the denominator."""
    terms = numerator.shape[-1]
    if terms <= reciprocal.shape[-1]:
        return _product(numerator, reciprocal[..., :terms], terms)
    half = terms // 2
    head = _quotient(numerator[..., :half], denominator, reciprocal)
    remainder = numerator - _product(denominator[..., :terms], head, terms)
    return np.concatenate([head, _quotient(remainder[..., half:], denominator, reciprocal)], axis=-1)


def _product(a: Series, b: Series, terms: int) -> Series:
    """The first terms of the product of two power series."""
    size = fft.next_fast_len(a.shape[-1] + b.shape[-1] - 1, real=True)
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return np.asarray(fft.ifft(fft.fft(a, size) * fft.fft(b, size)))[..., :terms]
    return np.asarray(fft.irfft(fft.rfft(a, size) * fft.rfft(b, size), size))[..., :terms]


def _reciprocal(series: Series) -> Series:
    """One over a power series, by Newton's iteration, which doubles the number of known terms."""
    terms = series.shape[-1]
    if terms == 1:
        return 1 / series
    known = (terms + 1) // 2
    head = _reciprocal(series[..., :known])
    excess = _product(series, head, terms)[..., known:]
    return np.concatenate([head, -_product(head, excess, terms - known)], axis=-1)
