"""Variable projection: Levenberg-Marquardt steps in the exponents, with the coefficients solved for exactly."""

import math
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import clipped, compiled, dot, inlined, kernel, square
from xesprit.core.esprit.exponents import FASTEST_DECAY, eigenvalues, logarithm
from xesprit.core.least_squares.coefficients import (
    fill_tangents,
    is_blockwise,
    project,
    project_blocks,
    unpacked,
)
from xesprit.core.least_squares.triangles import (
    absorb,
    column_energy,
    solve,
    solve_distinct,
    solve_with_ridge,
)
from xesprit.core.least_squares.vandermonde import exponential
from xesprit.core.poles import partner
from xesprit.core.samples import EPS, Array, Samples

# The iteration ends once a full step would move the fit by this share of a standard error.
CONVERGED = 1e-4
# Gain ratios above and below which the damping changes.
_GOOD_GAIN, _POOR_GAIN = 0.5, 0.25
# In one step a pole may move by its modulus, or by this much per length of the data.
_STRIDE = 4
_MOST_SHORTENINGS = 30
# The count of steps of a series that has converged.
_FINISHED = 2**30


class _Rules(NamedTuple):
    is_even: bool
    no_growth: bool
    fastest: float
    stride: float
    tolerance: float


class _Best(NamedTuple):
    """The best exponents of each series so far, and the state of its iteration."""

    exponents: Array
    used: Array
    samples: Array
    system: Array
    """The triangle of the Gauss-Newton step."""
    cost: Array
    reach: Array
    """The fall in cost that the full step promises."""
    expected: Array
    """The same for the damped step."""
    damping: Array
    least: Array
    """The least damping that acts."""


def refine(
    samples: Samples,
    exponents: Array,
    *,
    steps: int = 50,
    tolerance: float = CONVERGED,
    no_growth: bool = False,
) -> Array:
    """The least-squares optimum nearest to the (B, P) ``exponents``, which are `arranged`.

    With the weighted terms ``V(xi)`` and data ``y``, the best coefficients are ``c = pinv(V) y``. That leaves
    the cost ``|r|**2``, where ``r = (1 - V pinv(V)) y``, as a function of the exponents alone [1]. Each step solves

        min |r - J d|**2 + damping |D d|**2

    for the change ``d``. Here ``J = (1 - V pinv(V)) (dV/dxi) c`` is Kaufman's Jacobian [2], and ``D`` is diagonal
    with the norms of its columns. A step that does not lower the cost is not taken, one that `_overshoots` is damped
    further, and a constant stays at zero.

    A series stops after so many ``steps``, or once a step would move its fit by ``tolerance`` standard errors.
    With ``no_growth`` the real parts stay at or below zero, and two real poles cannot become a pair.

    [1] G. H. Golub and V. Pereyra, SIAM J. Numer. Anal. 10, 413 (1973).
    [2] L. Kaufman, BIT 15, 49 (1975).
    """
    refined = exponents.astype(complex)
    used = poles.count(refined)
    exponents = refined[:, : used.max(initial=0)]
    if not steps or not exponents.size:
        return refined
    fastest = FASTEST_DECAY / (1 if samples.times is None else np.diff(samples.times).min())
    stride = _STRIDE / max(samples.span, 1)
    rules = _Rules(samples.times is None, no_growth, float(fastest), stride, float(tolerance))
    (size, width), count = exponents.shape, samples.parts * exponents.shape[1]
    system = np.zeros((size, count + 1, count), complex)
    best = _Best(exponents.copy(), used, samples.total, system, *np.zeros((5, size)))
    trials, taken = exponents.copy(), np.zeros(size, int)
    if is_blockwise(samples):
        _iterate(*unpacked(samples), steps, rules, best, trials, taken)
    # What compiled code cannot do: correlated noise, long series, and poles that have met.
    while (active := (taken <= steps).nonzero()[0]).size:
        triangles, rest = project(samples.take(active), trials[active], slopes=width)
        solution, costs = solve(triangles, width)
        _judge_and_step_all(active, triangles, solution, costs + rest, rules, best, trials, taken)
    exponents[:] = best.exponents
    return refined


@kernel
def _iterate(
    values: Array, weights: Array, times: Array, span: float, steps: int, rules: _Rules, best: _Best,
    trials: Array, taken: Array,
) -> None:  # fmt: skip
    """The steps of one series after another, each as long as its poles are distinct."""
    (size, width), components = trials.shape, values.shape[1]
    sets, active = len(values) // size, np.empty(1, np.int64)
    for b in range(size):
        own, active[0] = slice(b * sets, (b + 1) * sets), b
        while taken[b] <= steps:
            triangles = np.zeros((sets, 2 * width + components, 2 * width), np.complex128)
            solution, costs = np.zeros((sets, components, width), np.complex128), np.zeros((sets, components))
            project_blocks(values[own], weights[own], times, span, trials[b : b + 1], triangles, costs)
            if not solve_distinct(triangles, solution, costs, np.zeros(sets, np.bool_)):
                break
            _judge_and_step(active, triangles, solution, costs, rules, best, trials, taken)


@kernel
def _judge_and_step_all(
    active: Array, triangles: Array, solution: Array, costs: Array, rules: _Rules, best: _Best, trials: Array,
    taken: Array,
) -> None:  # fmt: skip
    _judge_and_step(active, triangles, solution, costs, rules, best, trials, taken)


@inlined
def _judge_and_step(
    active: Array, triangles: Array, solution: Array, costs: Array, rules: _Rules, best: _Best, trials: Array,
    taken: Array,
) -> None:  # fmt: skip
    """Keep each trial that has lowered the cost, and make the next one. Counts the steps ``taken``."""
    parts, sets = best.system.shape[2] // trials.shape[1], len(triangles) // len(active)
    for row, b in enumerate(active):
        own = slice(row * sets, (row + 1) * sets)
        cost, used, is_first = 0.0, best.used[b], taken[b] == 0
        for each in costs[own].flat:
            cost += each
        gain = best.cost[b] - cost
        if is_first or gain > 0:
            best.cost[b] = cost
            for p in range(used):
                best.exponents[b, p] = trials[b, p]
            jacobian = _outside_the_terms(trials[b], triangles[own], solution[own], used, parts)
            if rules.no_growth:
                _hold_undamped(jacobian, trials[b, :used], parts)
            best.reach[b], best.least[b] = _linearise(jacobian, best.system[b])
        round_off = best.samples[b] * (2 * EPS) ** 2
        enough = rules.tolerance**2 / best.samples[b] * best.cost[b] + round_off
        if is_first:
            going = best.reach[b] > enough + 15 * round_off
        else:
            best.damping[b] = _next_damping(best.damping[b], best.least[b], gain, best.expected[b])
            going = best.reach[b] > enough and best.expected[b] > enough
        taken[b] = taken[b] + 1 if going else _FINISHED
        if going:
            step, ridge = np.empty((1, parts * used), np.complex128), np.empty(parts * used)
            for _ in range(_MOST_SHORTENINGS):
                for j in range(len(ridge)):
                    ridge[j] = math.sqrt(best.damping[b] * column_energy(best.system[b], j))
                best.expected[b] = best.reach[b] - solve_with_ridge(best.system[b], ridge, 1, step)
                if not _overshoots(step[0], best.exponents[b], parts, rules.stride):
                    break
                best.damping[b] = max(3 * best.damping[b], best.least[b])
            for p in range(used):
                trials[b, p] = best.exponents[b, p]
            _move(trials[b, :used], step[0], rules.is_even, rules.no_growth, rules.fastest)


@compiled
def _overshoots(step: Array, exponents: Array, parts: int, stride: float) -> bool:
    """Whether a pole would move by more than its modulus, and perhaps to where its term has no effect on any sample."""
    for j in range(len(step)):  # noqa: SIM110
        if square(step[j]) > square(exponents[j // parts]) + stride**2:
            return True
    return False


@compiled
def _next_damping(damping: float, least: float, gain: float, expected: float) -> float:
    """By the Levenberg-Marquardt gain ratio: the ``gain`` in cost over that ``expected`` of the linear model.

    A good step lowers the damping. A poor or a failed one raises it, to no less than the ``least`` that acts.
    """
    gain_ratio = gain / expected if expected > 0 else 0.0
    if gain_ratio > _GOOD_GAIN:
        return damping / 10
    return damping if gain_ratio >= _POOR_GAIN else max(10 * damping, least)


@compiled
def _outside_the_terms(exponents: Array, triangles: Array, solution: Array, used: int, parts: int) -> Array:
    """A real block of Kaufman's Jacobian and the residual: the rows of the slopes, for every component."""
    sets, per_set, width = solution.shape
    count = parts * width
    block = np.empty((count + 1, 1, sets * per_set * used * parts))
    tangents = np.zeros((count, 2 * width), np.complex128)
    for c in range(sets * per_set):
        triangle = triangles[c // per_set]
        fill_tangents(exponents, triangle, solution[c // per_set, c % per_set], tangents)
        for j in range(count + 1):
            column = tangents[j] if j < count else triangle[2 * width + c % per_set]
            for p in range(used):
                for part in range(parts):
                    entry = column[width + p]
                    block[j, 0, (c * used + p) * parts + part] = entry.imag if part else entry.real
    return block


@compiled
def _hold_undamped(block: Array, exponents: Array, parts: int) -> None:
    """An undamped pole that would rather grow keeps its rate, and moves in frequency alone."""
    for p, pole in enumerate(exponents):
        rate = block[parts * p, 0]
        if pole.real == 0 and (parts == 2 or pole.imag >= 0) and dot(rate, block[-1, 0]).real > 0:
            for i in range(len(rate)):
                rate[i] = 0


@compiled
def _linearise(block: Array, system: Array) -> tuple[float, float]:
    """Fill in the triangle of the Gauss-Newton step, and give the fall in cost that is within its reach.

    With it comes the damping that begins to shorten the step along its worst-determined direction.
    """
    count, least = system.shape[1], 1.0
    for j in range(count + 1):
        for k in range(count):
            system[j, k] = 0
    absorb(system, block, np.zeros(1))
    for k in range(count):
        share = system[k, k].real ** 2 / column_energy(system, k)
        if share < least:
            least = max(share, 1e-16)
    return column_energy(system, count), least


@compiled
def _move(exponents: Array, step: Array, is_even: bool, no_growth: bool, fastest: float) -> None:
    """In place, for the poles in use of one series. If the move fails they stay as they are."""
    first, is_real = 1 if exponents[0] == 0 else 0, len(step) == len(exponents)
    old, changes = exponents[first:], np.empty(len(exponents) - first, np.complex128)
    for p in range(first, len(exponents)):
        q = partner(exponents, p)
        if not is_real:
            rate, frequency = step[2 * p].real, step[2 * p + 1].real
        elif q < p:
            rate, frequency = step[q].real, -step[p].real
        else:
            rate, frequency = step[p].real, step[q].real if q > p else 0.0
        changes[p - first] = complex(rate, frequency) if abs(rate) + abs(frequency) < 1e100 else 0j
    arguments = old, changes, is_real, is_even
    new = _without_growth(*arguments) if no_growth else _as_roots(*arguments)
    for p in range(len(new)):
        if not abs(new[p].real) + abs(new[p].imag) > 0:
            return
    for p in range(len(new)):
        old[p] = complex(clipped(new[p].real, -fastest, FASTEST_DECAY), new[p].imag)
    poles.arrange(exponents)


@compiled
def _without_growth(exponents: Array, changes: Array, is_real: bool, is_even: bool) -> Array:
    for p in range(len(exponents)):
        target = exponents[p] + changes[p]
        frequency = target.imag
        if is_real and not (frequency * (partner(exponents, p) - p) > 0 and abs(frequency) < np.pi):
            # A pair must stay one, clear of zero frequency and of the Nyquist frequency.
            frequency = exponents[p].imag
        elif is_even and abs(frequency) > np.pi:
            frequency = math.atan2(math.sin(frequency), math.cos(frequency))
        changes[p] = complex(clipped(target.real, -np.inf, 0.0), frequency)
    return changes


@compiled
def _as_roots(exponents: Array, changes: Array, is_real: bool, is_even: bool) -> Array:
    """Take the step in the coefficients of the polynomial whose roots are the poles.

    To first order each root moves by its own change. Beyond that the path follows the curved valleys that close
    poles make, and two real poles can meet and become a pair, or the reverse.
    """
    count = len(exponents)
    # The roots on the diagonal, plus each one's change along its row. For real data, in cosines and sines.
    columns = np.empty((count, count), np.complex128)
    for p in range(count):
        root, change, q = exponents[p], changes[p], partner(exponents, p) if is_real else p
        if is_even:
            root = exponential(root)
            change *= root
        for j in range(count):
            share = 1 + partner(exponents, j) - j if is_real else 1
            columns[j, p] = share * (1j * change if q < p else change)
        columns[p, p] += root
        if q != p:
            columns[q, p] -= root.imag
    moved = eigenvalues(columns, is_real)
    for p in range(count):
        if is_even:
            moved[p] = logarithm(moved[p])
        elif is_real:
            moved[p] = complex(moved[p].real, clipped(moved[p].imag, -3.14, 3.14))
    return moved
