"""Linearised standard errors of a least-squares fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.coefficients import LinearFit, as_complex, fit_coefficients, tangents
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.triangles import invert_triangle, r_factor
from xesprit.core.least_squares.vandermonde import terms_at
from xesprit.core.samples import EPS, Array, Samples, energy

# Each component's response is a matrix, so thousands of them take much memory.
_COMPONENTS_AT_ONCE = 512
# A floor below this says nothing about the noise.
_ONLY_ROUND_OFF = 1e-11


class Errors(NamedTuple):
    rate: Array
    """(B, P)"""
    frequency: Array
    """(B, P)"""
    amplitude: Array
    """(B, C, P)"""
    coefficient: Array
    """(B, C, P), of the modulus of the deviation."""

    def scaled(self, factor: Array) -> "Errors":
        """Times a (B, P) factor."""
        return Errors(*(part * (factor if part.ndim == 2 else factor[:, None]) for part in self))


class Response(NamedTuple):
    """How far a fit moves, to first order, for one standard deviation of each independent source of noise."""

    exponents: Array
    """(B, M, P), for the sources that move the exponents."""
    following: Array
    """(B, C, M, P), the coefficients for those sources."""
    direct: Array
    """(B, C, K, P), the coefficients for the sources that each component has to itself."""


def is_sharp(exponents: Array, errors: Errors, span: int, share: float = 0.5) -> Array:
    """(B, P), whether a pole other than the constant is known to this share of its line's width."""
    error = np.hypot(errors.rate, errors.frequency)
    width = np.fmin(poles.line_widths(exponents, span), abs(exponents))
    return np.asarray((abs(exponents) > 0) & (error < share * width))


def limit_error(terms: Terms, errors: Errors) -> Array:
    """(B, C): the constant's error, and the size of any term that is not told from a constant."""
    modulus = abs(terms.exponents)
    # The slower a pole, the less linear is the limit in it, and the more errors it must lie from zero.
    is_vague = modulus**2 * terms.span < 2 * np.hypot(errors.rate, errors.frequency)
    too_slow = terms.coefficients * (is_vague & (modulus > 0) & (modulus * terms.span < 1))[:, None]
    return np.asarray(np.hypot(terms.of_constant(errors.coefficient), abs(too_slow.sum(axis=-1))))


def parameter_count(samples: Samples, exponents: Array) -> Array:
    """(B,), the real numbers that a model takes from the data."""
    used = poles.count(exponents)
    return np.asarray(samples.parts * (used * (samples.values.shape[1] + 1) - poles.has_constant(exponents)))


def freedom(samples: Samples, exponents: Array) -> Array:
    """(B, C), the samples that each component has to spare."""
    taken = parameter_count(samples, exponents) / samples.parts / samples.values.shape[1]
    return np.asarray(samples.counts - taken[:, None])


def noise_variance(samples: Samples, exponents: Array, costs: Array) -> Array:
    """(B, C), of one weighted sample: from each component's residual, and never below the floor."""
    spare = freedom(samples, exponents)
    # A model that uses up all the samples leaves nothing to measure the noise by.
    is_known = samples.floor > max(1e3 * samples.precision, _ONLY_ROUND_OFF)
    unmeasured = ~is_known[:, None] * (samples.counts > 0)
    measured = np.where(spare >= 0.5, costs / np.maximum(spare, 0.5), unmeasured)
    return np.asarray(np.maximum(measured, samples.floor[:, None] ** 2))


def correlation(samples: Samples, residuals: Array) -> Array:
    """(B,), the residual's correlation from one sample to the next, less what chance would give."""
    total = energy(residuals).sum(axis=1)
    count = samples.total
    lagged = np.vecdot(residuals[..., :-1], residuals[..., 1:]).real.sum(axis=1)
    # Anything below round-off is not a residual.
    found = lagged / np.maximum(total, count * (100 * samples.precision) ** 2)
    chance = 2 / np.sqrt(samples.parts * count)
    return np.where(found > chance, found - chance**2 / np.maximum(found, chance) * (1 - found), 0)


def correlated_variance(samples: Samples, exponents: Array, costs: Array, colour: Array) -> Array:
    """(B, C), the `noise_variance` that independent samples would need to be as uninformative as these.

    It takes the residual for a first-order autoregression with the `correlation` ``colour``, in which
    ``(1 + colour) / (1 - colour)`` samples are worth one.
    """
    length = np.minimum((1 + colour) / np.maximum(1 - colour, EPS), samples.values.shape[-1])
    return np.asarray(noise_variance(samples, exponents, costs * length[:, None]))


def linearised_errors(samples: Samples, exponents: Array, variance: Array) -> Errors:
    """Propagate independent noise of ``variance`` (B, C) to the (B, P) exponents and their least-squares coefficients.

    With ``J`` the weighted model's derivatives by all its real parameters, noise ``e`` moves them by ``pinv(J) e``.
    For one component their covariance is then ``variance inv(J^T J)``, or half of that for complex data. It holds at
    an optimum, for errors that are small beside the poles' distances, and takes the number of poles as known.
    """
    return errors_and_band(samples, exponents, variance, np.empty(0))[0]


def errors_and_band(
    samples: Samples, exponents: Array, variance: Array, times: Array, loadings: Array | None = None
) -> tuple[Errors, Array]:
    """The `linearised_errors`, and the model's at ``times``: (B, C, T), or (B, K, T) along (B, C, K) ``loadings``."""
    size, width = exponents.shape
    errors = Errors(*np.zeros((2, size, width)), *np.zeros((2, *variance.shape, width)))
    band = np.zeros((size, variance.shape[1] if loadings is None else loadings.shape[2], len(times)))
    for series, fit, response in responses(samples, exponents, variance):
        used, coefficients = slice(fit.exponents.shape[1]), fit.coefficients[:, :, None]
        errors.rate[series, used] = np.sqrt(energy(response.exponents.real.mT))[:, :width]
        errors.frequency[series, used] = np.sqrt(energy(response.exponents.imag.mT))[:, :width]
        terms = terms_at(fit.exponents, times, samples.span)[:, None]
        slopes, own = (
            terms * np.where(times < np.inf, times, 0),
            np.empty((*coefficients.shape[:2], len(times))),
        )
        shared = np.zeros((1, 1, 1, len(times)))
        for start in range(0, variance.shape[1], _COMPONENTS_AT_ONCE):
            some = slice(start, start + _COMPONENTS_AT_ONCE)
            following, direct = response.following[:, some], response.direct[:, some]
            changes = np.concatenate([following, direct], axis=2)
            along = (changes * np.exp(-1j * np.angle(coefficients[:, some]))).real
            errors.amplitude[series, some, used] = np.sqrt(energy(along.mT))[..., :width]
            errors.coefficient[series, some, used] = np.sqrt(energy(changes.mT))[..., :width]
            own[:, some] = energy((direct @ terms).mT)
            moved = following @ terms + response.exponents[:, None] * coefficients[:, some] @ slopes
            if loadings is None:
                own[:, some] += energy(moved.mT)
            else:
                flat = loadings[series, some].conj().mT @ moved.reshape(*moved.shape[:2], -1)
                shared = shared + flat.reshape(*flat.shape[:2], *moved.shape[2:])
        band[series] = own if loadings is None else abs(loadings[series].mT) ** 2 @ own + energy(shared.mT)
    return errors, np.fmin(np.sqrt(band), np.inf)


def responses(
    samples: Samples, exponents: Array, variance: Array
) -> Iterator[tuple[Array, LinearFit, Response]]:
    """Groups of series, with their fit at padded exponents and its response to noise of this (B, C) ``variance``."""
    for series, padded in poles.groups(exponents, 4):
        fit = fit_coefficients(samples.take(series), padded)
        yield series, fit, _response(fit, variance[series])


def _response(fit: LinearFit, variance: Array) -> Response:
    """The exponents respond to the noise outside the terms' span, and the coefficients to them and to that inside."""
    width, is_real = fit.exponents.shape[1], not np.iscomplexobj(fit.solution)
    deviation = np.sqrt(variance if is_real else variance / 2)[..., None, None]
    derivatives = np.ascontiguousarray((tangents(fit).real if is_real else tangents(fit)).mT)
    spread = _parameter_spread(derivatives[:, :, width:], deviation)
    spread *= (abs(fit.exponents) > 0).repeat(2 - is_real, axis=1)[..., None]
    inverse = invert_triangle(fit.matrix[..., :width, :width]) * ~np.isnan(fit.exponents)[:, None, None]
    following, direct = -inverse @ derivatives[:, :, :width] @ spread[:, None], (inverse * deviation).mT
    del derivatives
    if not is_real:
        moves = spread[:, ::2] + 1j * spread[:, 1::2]
        return Response(moves.mT, following.mT, np.dstack([direct, 1j * direct]))
    # A pair's rate and frequency combine as the weights of its cosine and sine do, but are not halved.
    moves = as_complex(spread.mT, fit.exponents) * (1 + (fit.exponents.imag % np.pi != 0))[:, None]
    return Response(moves, *(as_complex(part, fit.exponents) for part in (following.mT, direct)))


def _parameter_spread(jacobian: Array, deviation: Array) -> Array:
    """A square root of the parameters' covariance, from their (B, C, P, M) Jacobian."""
    if np.iscomplexobj(jacobian):
        jacobian = np.concatenate([jacobian.real, jacobian.imag], axis=2)
    size, components, height, count = jacobian.shape
    rows = jacobian.reshape(size, -1, count)
    if components == 1:
        return np.asarray(invert_triangle(r_factor(rows)) * deviation[:, 0])
    # Components count alike in the fit, however noisy each turned out to be. A parameter that moves nothing
    # gets an equation of its own, so that it takes none from the others.
    idle = energy(rows.mT) == 0
    q, r = np.linalg.qr(np.hstack([rows, np.eye(count) * idle[:, None]]))
    per_row = np.repeat(deviation[..., 0], height, axis=1)
    spread = invert_triangle(r) @ r_factor(q[:, :-count] * per_row).mT
    return np.where(idle[..., None], 1e60, spread)
