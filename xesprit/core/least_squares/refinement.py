"""Variable projection: Levenberg-Marquardt steps in the exponents, with the coefficients solved for exactly."""

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit.exponents import FASTEST_DECAY, logarithm
from xesprit.core.least_squares.coefficients import (
    LinearFit,
    fit_coefficients,
    real_rows,
    solve_triangle,
    tangents,
)
from xesprit.core.least_squares.projection import r_factor
from xesprit.core.series.samples import EPS, Array, Samples, energy

# The iteration ends once a full step would move the fit by this share of a standard error.
CONVERGED = 1e-4


def refine(
    samples: Samples,
    exponents: Array,
    *,
    steps: int = 50,
    tolerance: float = CONVERGED,
    no_growth: bool = False,
) -> Array:
    """The nearest least-squares optimum. A constant stays at zero, and the cost never rises."""
    refined = exponents.copy()
    for series, start in poles.groups(exponents):
        if steps and start.any():
            refined[series, : start.shape[1]] = _descend(
                samples.take(series), start, steps, tolerance, no_growth
            )
    return refined


def _descend(samples: Samples, exponents: Array, steps: int, tolerance: float, no_growth: bool) -> Array:
    first = int(poles.has_constant(exponents[:1]).any())
    fit = fit_coefficients(samples, exponents)
    cost, system = fit.cost, _linearise(fit, no_growth)
    exponents, damping = exponents.copy(), np.zeros(len(samples))
    count = samples.counts.sum(axis=1)
    round_off = count * (2 * EPS) ** 2
    active = np.flatnonzero(energy(system[..., -1]) > tolerance**2 * cost / count + 16 * round_off)
    for _ in range(steps):
        if not active.size:
            break
        step, expected = _damped_step(system[active], damping[active])
        trial = exponents[active]
        trial[:, first:] = _move(samples, trial[:, first:], step, no_growth)
        fit = fit_coefficients(samples.take(active), trial)
        gain = cost[active] - fit.cost
        better = gain > 0
        moved = active[better]
        exponents[moved], cost[moved], system[moved] = (
            trial[better],
            fit.cost[better],
            _linearise(fit, no_growth)[better],
        )
        timid = np.maximum(10 * damping[active], _least_damping(system[active]))
        damping[active] = np.where(
            gain < expected / 4, timid, damping[active] / np.where(gain > expected / 2, 10, 1)
        )
        negligible = tolerance**2 * cost[active] / count[active] + round_off[active]
        active = active[(energy(system[active, :, -1]) > negligible) & (expected > negligible)]
    return exponents


def _linearise(fit: LinearFit, no_growth: bool) -> Array:
    """(B, M, M + 1): the triangle and right-hand side of the Gauss-Newton step, with Kaufman's Jacobian."""
    size, width = fit.exponents.shape
    jacobian = tangents(fit)[:, :, width:]
    residual = fit.triangle.data[..., width:, :].mT.reshape(size, -1, width, 1)
    rows = real_rows(np.concatenate([jacobian, residual], axis=-1))
    if no_growth:
        # An undamped pole that would rather grow keeps its rate, and moves in frequency alone.
        exponents = fit.exponents[:, int(poles.has_constant(fit.exponents[:1]).any()) :]
        at_bound = exponents.real == 0
        if not np.iscomplexobj(fit.solution):
            at_bound &= exponents.imag >= 0
        rates = rows[..., : exponents.shape[1]]
        rates *= ~(at_bound & ((rates * rows[..., -1:]).sum(axis=1) > 0))[:, None]
        unused = energy(rows.mT) == 0
        rows = np.concatenate([rows, np.eye(rows.shape[-1])[:-1] * unused[:, None]], axis=1)
    return r_factor(rows)[:, : jacobian.shape[-1]]


def _least_damping(system: Array) -> Array:
    """The damping that begins to shorten the step along its worst-determined direction."""
    matrix = system[..., :-1]
    scaled = np.diagonal(matrix, axis1=1, axis2=2) ** 2 / np.maximum(energy(matrix.mT), 1e-300)
    return np.asarray(np.maximum(scaled.min(axis=1), 1e-16))


def _damped_step(system: Array, damping: Array) -> tuple[Array, Array]:
    """The step, and the fall in cost that the linear model expects of it."""
    count = system.shape[1]
    penalty = np.eye(count, count + 1) * np.sqrt(damping[:, None] * energy(system.mT))[:, None]
    damped = r_factor(np.concatenate([system, penalty], axis=1))[:, :count]
    step = solve_triangle(damped[..., :-1], damped[..., -1:])
    return step[..., 0], energy(system[..., -1]) - energy(
        (system[..., -1:] - system[..., :-1] @ step)[..., 0]
    )


def _move(samples: Samples, exponents: Array, step: Array, no_growth: bool) -> Array:
    """The exponents after a step in the real parameters."""
    width = exponents.shape[1]
    if samples.is_real:
        partner = poles.partners(exponents)
        side, other = partner - np.arange(width), np.take_along_axis(step, partner, axis=1)
        change = np.where(side >= 0, step + 1j * side * other, other - 1j * step)
    else:
        change = step[:, :width] + 1j * step[:, width:]
    change = np.where(abs(change) < 1e100, change, 0)
    if no_growth:
        moved = np.minimum((exponents + change).real, 0) + 1j * (exponents + change).imag
        if samples.is_real:
            # A pair must stay one, clear of zero frequency and of the Nyquist frequency.
            inside = (side == 0) | ((moved.imag * side > 0) & (abs(moved.imag) < np.pi))
            moved = np.where(inside, moved, moved.real + 1j * exponents.imag)
        elif samples.times is None:
            moved = moved.real + 1j * np.angle(np.exp(1j * moved.imag))
    elif samples.times is None:
        factors = np.exp(exponents)
        moved = logarithm(_move_roots(factors, factors * change, exponents, samples.is_real))
    else:
        moved = _move_roots(exponents, change, exponents, samples.is_real)
        if samples.is_real:
            moved = moved.real + 1j * np.clip(moved.imag, -3.14, 3.14)
    fastest = FASTEST_DECAY / (1 if samples.times is None else np.diff(samples.times).min())
    moved = np.clip(moved.real, -fastest, FASTEST_DECAY) + 1j * moved.imag
    return poles.arranged(np.where((moved == 0).any(axis=1, keepdims=True), exponents, moved))


def _move_roots(roots: Array, change: Array, exponents: Array, is_real: bool) -> Array:
    """Take the step in the coefficients of the polynomial with these roots.

    To first order each root moves by its ``change``. Beyond that the path follows the curved valleys that close
    poles make, and two real poles can meet and become a pair, or the reverse.
    """
    index = np.arange(roots.shape[1])
    if not is_real:
        return np.asarray(np.linalg.eigvals(roots[..., None] * np.eye(len(index)) + change[..., None]))
    # The same matrix in the basis of cosines and sines, whose eigenvalues pair exactly.
    partner = poles.partners(exponents)
    side = partner - index
    matrix = np.where(side < 0, -change.imag, change.real)[..., None] * (1 + side)[:, None]
    matrix[:, index, index] += roots.real
    matrix[np.arange(len(roots))[:, None], index, partner] -= roots.imag * abs(side)
    return np.linalg.eigvals(matrix).astype(complex)
