"""What the network sees of a series: its course, its noise and least squares' answer, as bounded numbers."""

from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares.coefficients import fit_terms
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors, errors_and_band
from xesprit.core.order.criterion import Candidate, variance_of
from xesprit.core.order.pilot import Pilot
from xesprit.core.posterior.frame import Frame
from xesprit.core.posterior.tail import power_law
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import EPS, ROUND_OFF, Array, Samples, energy

# Two samples have no shape.
FEWEST_SAMPLES = 3
_BLOCKS = 64
# For the whole, the last half and the last quarter of the blocks, so many Legendre polynomials describe the course.
_DEGREES = {64: 18, 32: 12, 16: 6}
# So many describe what least squares has left of the samples.
_TRENDS = 8
# The network sees so many poles one by one, and the continuations at these times.
_POLES, _SHOWN = 6, np.searchsorted(TIMES, [1.14, 1.5, 3, np.inf])
_SECOND_HALF = (TIMES >= 0.5) & (TIMES <= 1)
# In sizes of the data, beyond which a continuation or its error says nothing more.
_FAR = 1e3
# The limit of a power law is off by about so many times its misfit.
_AMPLIFIED = 300


def _legendre(count: int, degree: int) -> Array:
    """(`_BLOCKS`, degree), for the last ``count`` blocks, less the constant."""
    q, r = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree))
    return np.pad((q * np.sign(np.diag(r)))[:, 1:] / np.sqrt(count), [(_BLOCKS - count, 0), (0, 0)])


_EDGES = np.linspace(0, 1, _BLOCKS + 1)
_POLYNOMIALS = [_legendre(*each) for each in _DEGREES.items()]
_HANN = np.sin(np.linspace(0, np.pi, _BLOCKS + 1)[1:] ** 2 / np.pi) ** 2


class Continuations(NamedTuple):
    """Several ways in which ``S`` rows may go on, at ``T`` times."""

    model: Array
    """(S, T), least squares without growth."""
    error: Array
    """(S, T), its linearised error."""
    pilot: Array
    """(S, T), with growth."""
    rival: Array
    """(S, T), at a lower order."""
    tail: Array
    """(S, T), a power law."""
    leeway: Array
    """(S, 1), the share of its way by which that may be off, to judge by its misfit."""
    limit: Array
    """(S, 1), the model's."""
    mean: Array
    """(S, 1), the samples' late mean."""
    motion: Array
    """(S, 1), how far they stray from that in their second half."""

    def features(self) -> Array:
        """(S, T, F)"""
        others = np.stack([self.pilot, self.rival, self.tail]) - self.model
        values = np.stack([self.model, 10 * self.model * self.motion, self.model - self.limit, self.tail])
        values, ways = squashed(values / self.motion), others / (abs(others) + self.error)
        sizes = level(np.stack([self.error, *abs(others), self.error / self.motion / 100]))
        return np.stack([*parts(*values[:3], *ways, values[3]), *sizes], axis=-1)


class Summary(NamedTuple):
    frame: Frame
    features: Array
    """(B K, F)"""
    continuations: Continuations
    of_times: Array
    """(B K, T, F), their features."""
    zero: Array
    """(B K, 1), where zero lies in each row."""
    noise: Array
    """(B K, 1), that of the mean of its samples."""
    errors: Errors
    """The model's linearised ones."""
    of_poles: Array
    """(B, P, G)"""


def parts(*values: Array) -> list[Array]:
    return [part for each in values for part in (each.real, each.imag)]


def squashed(values: Array) -> Array:
    """With the modulus linear near 0, logarithmic beyond, and bounded."""
    size = abs(values) + 1e-300
    return np.asarray(values / size * np.minimum(np.arcsinh(size), 18) / 2)


def level(sizes: Array) -> Array:
    """The logarithm of a size between round-off and far beyond the data, with a finer scale near 1."""
    return np.asarray(np.arcsinh(np.log(np.fmin(sizes + 1e-14, 1e6)) / 6 + 0.8) * 1.5)


_LEVEL_OF_ONE = level(np.ones(1))


def summarise(samples: Samples, pilot: Pilot, model: Candidate, is_limit_known: bool) -> Summary:
    """``model`` is the pilot without its growth."""
    residuals = (samples.values - pilot.values) * samples.present
    of_residuals, mass = _binned(samples, residuals)
    # In a gap between the samples, least squares may swing to any size.
    blocks = _bounded(
        _block_averages(samples, pilot.model.terms) + of_residuals,
        4 * samples.largest.max(axis=1)[:, None, None],
    )
    precision = energy(samples.weigh(np.ones(samples.values.shape)))
    variance = variance_of(samples, pilot.model)
    of_mean = np.where(precision > 0, variance / precision, 0)
    least = np.sqrt(of_mean.mean(axis=1) + ROUND_OFF**2)
    frame = Frame.of(blocks, np.where(samples.present, pilot.values, blocks[..., -1:]), least)
    course, times = frame.rows(blocks), samples.span * TIMES
    noise = frame.row_errors(np.sqrt(abs(frame.loadings.mT) ** 2 @ of_mean[..., None]) + EPS)
    errors, band = errors_and_band(
        samples, model.exponents, variance_of(samples, model), times, frame.loadings
    )
    mean = np.vecdot(_HANN / _HANN.sum(), course)[:, None]
    motion = np.hypot(course[:, _BLOCKS // 2 :].std(axis=1, keepdims=True), noise)
    own, growing, rival = (
        _bounded(frame.rows(terms.at(times, samples.is_real)))
        for terms in (model.terms, pilot.model.terms, fit_terms(samples, poles.mirrored(pilot.rivals)))
    )
    # A lower order may miss the later samples by more than they move. Its course then counts for that much less.
    missed = abs(rival - own)[:, _SECOND_HALF].max(axis=1, keepdims=True)
    rival = own + (rival - own) * motion / np.maximum(missed, motion)
    error = np.fmin(frame.row_errors(band + 100 * EPS), _FAR)
    tail, law = _tail_with_ringing(samples, pilot.model.terms, frame, course)
    shape, misfit, misfit_of_tail = np.hsplit(law, [2, 3])
    leeway = np.fmin(_AMPLIFIED * misfit_of_tail / motion + 1e-6, 1)
    later = Continuations(own, error, growing, rival, _bounded(tail), leeway, own[:, -1:], mean, motion)
    zero, of_times = frame.rows(np.zeros((*frame.origin.shape, 1))), later.features()

    of_poles = _describe_poles(samples, pilot, model.terms, errors)
    weighted = samples.weigh(residuals)
    of_series = _describe_series(samples, pilot, model, weighted, mass, is_limit_known)
    features = [
        of_series.repeat(frame.depth, axis=0),
        level(abs(frame.unit / frame.unit[:, :1])).reshape(-1, 1) - _LEVEL_OF_ONE,
        frame.directions,
        np.arcsinh(2 * shape),
        level(np.hstack([misfit / motion, misfit / noise / 100, noise, motion, noise / motion / 10])),
        *parts(squashed(20 * zero) * is_limit_known, squashed(zero / motion) * is_limit_known, mean / motion),
        *_describe_course(course, noise, motion),
        *parts(_trends(frame, weighted / np.sqrt(variance.mean(axis=1))[:, None, None])),
        of_times[:, _SHOWN].reshape(len(course), -1),
        _leading_poles(frame, model.terms, of_poles, motion, samples.is_real),
    ]
    return Summary(frame, _finite(np.hstack(features)), later, of_times, zero, noise, errors, of_poles)


def _finite(features: Array) -> Array:
    return np.asarray(np.fmax(np.fmin(features, 9), -9))


def _bounded(values: Array, most: Array | float = _FAR) -> Array:
    is_within = abs(values) < most
    return values if is_within.all() else np.where(is_within, values, most * np.nan_to_num(np.sign(values)))


def _block_averages(samples: Samples, terms: Terms) -> Array:
    """(B, C, `_BLOCKS`), in closed form: a term's average is its value at the block's larger end, times a factor."""
    edges = samples.span * _EDGES
    grows = terms.exponents.real > 0
    across = (
        np.where(grows, -1, 1) * np.where(abs(terms.exponents) > 0, terms.exponents, 0) * edges[1] + 1e-100
    )
    averaged = terms._replace(coefficients=terms.coefficients * (np.expm1(across) / across)[:, None])
    found = averaged.only(~grows).at(edges[:-1], samples.is_real)
    return found + averaged.only(grows).at(edges[1:], samples.is_real) if grows.any() else found


def _tail_with_ringing(samples: Samples, terms: Terms, frame: Frame, course: Array) -> tuple[Array, Array]:
    """The `power_law` of what the damped oscillations leave, with these on top."""
    rates, frequencies = -terms.exponents.real, abs(terms.exponents.imag)
    ringing = terms.only((frequencies > np.maximum(rates, 2 * np.pi / samples.span)) & (rates >= 0))
    tail, shape = power_law(course - _bounded(frame.moves(_block_averages(samples, ringing))), TIMES)
    return tail + frame.moves(ringing.at(samples.span * TIMES, samples.is_real)), shape


def _binned(samples: Samples, residuals: Array) -> tuple[Array, Array]:
    """The weighted block averages, which fade where there is little weight, and each block's (B, M) share of it."""
    edges = np.searchsorted(samples.positions, samples.span * _EDGES[:-1] - 1e-9)
    weights = np.ones((1, 1, residuals.shape[-1])) if samples.weights is None else samples.weights**2
    is_filled = np.diff(edges, append=residuals.shape[-1]) > 0
    sums, mass = (
        np.add.reduceat(each, edges, axis=-1) * is_filled for each in (residuals * weights, weights)
    )
    typical = mass.mean(axis=-1, keepdims=True) + 1e-300
    shares = np.broadcast_to((mass / typical).mean(axis=1), (len(samples), _BLOCKS))
    return sums / np.maximum(mass, typical / 2), shares


def _describe_series(
    samples: Samples, pilot: Pilot, model: Candidate, weighted: Array, mass: Array, is_limit_known: bool
) -> Array:
    ones = np.ones(len(samples))
    total = energy(weighted).sum(axis=1) + samples.total * samples.floor**2 / 1e4
    memory = (
        np.vecdot(weighted[..., :-lag], weighted[..., lag:]).real.sum(axis=1) / total for lag in (1, 2, 5)
    )
    quarters = (np.sqrt(energy(part).sum(axis=1) / total) for part in np.array_split(weighted, 4, axis=-1))
    columns = [
        ones * is_limit_known,
        ones * samples.is_real,
        *_describe_runs(samples),
        ones * np.log(min(samples.values.shape[1], 8)),
        np.log(np.minimum(samples.counts.max(axis=1), 2000) / 100),
        np.minimum(np.log(total / samples.total / samples.floor**2), 2) / 3,
        np.arcsinh(np.log((model.cost + total / 100) / total)),
        np.arcsinh(np.fmax.reduce(pilot.model.exponents.real, axis=1, initial=0) * samples.span) / 2,
        np.log((1 + poles.count(model.exponents)) / 4),
        np.log((1 + pilot.rank) / 4),
        pilot.crowded,
        pilot.model.colour,
        *memory,
        *quarters,
    ]
    return np.column_stack([*columns, np.log(mass.reshape(len(samples), 8, -1).mean(axis=-1) + 1e-4) / 3])


def _describe_runs(samples: Samples) -> Array:
    """(5, B): how many there are, how far their noise is from white, and how much calibration has added to it."""
    if samples.correlation is None or samples.loudest is None:
        return np.zeros((5, len(samples)))
    memory, _, innovations, shares, surplus = samples.correlation
    return np.array([
        np.full(len(samples), np.log(1 + min(innovations.shape[2], 200)) / 2),
        np.log1p(shares.mean(axis=1)) / 4,
        2 * memory[:, :, :1].sum(axis=2).mean(axis=(1, 2)),
        np.log(samples.loudest / samples.floor + 1e-3) / 3,
        -np.log(1.001 - np.sqrt(energy(surplus).max(axis=(1, 2), initial=0))),
    ])  # fmt: skip


def _describe_course(course: Array, noise: Array, motion: Array) -> list[Array]:
    """The blocks, and their polynomials: once for their shape, and once for how far each stands above the noise."""
    halved = course.reshape(len(course), -1, 2).mean(axis=-1)
    found = parts(2 * halved, course[:, _BLOCKS // 2 :] / motion / 2)
    for polynomials in _POLYNOMIALS:
        weights = _weights(course, polynomials)
        size = np.hypot(np.sqrt(energy(weights))[:, None], noise)
        found += [*parts(squashed(50 * weights / size), squashed(weights / noise) / 3), level(size)]
    return found


def _trends(frame: Frame, residuals: Array) -> Array:
    """(B K, `_TRENDS`), the polynomials in the whitened ``residuals``, each in units of its own noise."""
    count = residuals.shape[-1]
    polynomials = np.polynomial.legendre.legvander((2 * np.arange(count) + 1) / count - 1, _TRENDS)[:, 1:]
    polynomials *= np.sqrt((2 * np.arange(_TRENDS) + 3) / count)
    return squashed(_weights(frame.moves(residuals), polynomials) * abs(frame.unit).reshape(-1, 1))


def _weights(blocks: Array, polynomials: Array) -> Array:
    """Row by row. The last digits of one large product depend on the batch, and exact data would magnify them."""
    return np.asarray((blocks[:, None] @ polynomials)[:, 0])


def _describe_poles(samples: Samples, pilot: Pilot, terms: Terms, errors: Errors) -> Array:
    """A mode is sharp, stands apart from the other poles, and stays where it is when the order changes."""
    exponents, moves = terms.exponents, abs(terms.exponents) > 0
    widths, sizes = poles.line_widths(exponents, samples.span), np.where(moves, terms.sizes, 0)
    # The overlap of two terms as functions: 1 for the same, and 0 for orthogonal ones.
    gaps = exponents[..., None] - exponents[:, None]
    overlaps = np.fmax(1 - abs(gaps) ** 2 / (gaps.imag**2 + (widths[..., None] + widths[:, None]) ** 2), 0)
    overlaps *= moves[:, None] & ~np.eye(exponents.shape[1], dtype=bool)
    error = np.hypot(errors.rate, errors.frequency)
    distances = (
        error,
        *(poles.nearest_distance(exponents, others) for others in (pilot.rivals, pilot.model.exponents)),
    )
    ratios = (
        np.vecdot(overlaps, sizes[:, None]) / sizes,
        sizes / sizes.max(axis=1, keepdims=True, initial=0),
        np.sqrt(pilot.model.cost)[:, None] / samples.total[:, None] / sizes,
    )
    columns = [
        *level(np.stack(distances) / widths),
        np.fmin(5 * error / abs(exponents), 3),
        level(overlaps.max(axis=-1, initial=0)),
        overlaps.sum(axis=-1),
        np.vecdot(overlaps, widths[:, None] > widths[..., None]),
        np.vecdot(overlaps, exponents.imag[:, None] * exponents.imag[..., None] > 0),
        *level(np.stack(ratios)),
        np.minimum(2 * abs(exponents.imag) / widths, 1),
        np.arcsinh(abs(exponents.imag) * samples.span) / 3,
        np.arcsinh(-3 * exponents.real * samples.span) / 2 - 1,
        np.fmin(abs(exponents) * samples.stride, 4) / 2,
    ]
    return np.asarray(_finite(np.stack(columns, axis=-1)) * moves[..., None])


def _leading_poles(frame: Frame, terms: Terms, of_poles: Array, motion: Array, is_real: bool) -> Array:
    """Those that matter most as the data end, each with its exponent, its last value and its sharpness."""
    width = max(terms.exponents.shape[1], _POLES)
    exponents = poles.resized(terms.exponents * terms.span, width).repeat(frame.depth, axis=0)
    exponents = np.where(frame.is_mirrored.reshape(-1, 1), exponents.conj(), exponents)
    first = frame.moves(poles.resized(terms.coefficients, width, 0))
    is_shown = (abs(exponents) > 0) & ((exponents.imag >= 0) | (not is_real))
    last = first * np.exp(exponents)
    order = np.argsort(np.where(is_shown, -abs(first) * np.exp(0.8 * exponents.real), 1), axis=1)[:, :_POLES]
    sharpness = poles.resized(of_poles[..., 0], width, 0).repeat(frame.depth, axis=0)
    rows = np.arange(len(order))[:, None]
    is_shown, exponents, first, last, sharpness = (
        each[rows, order] for each in (is_shown, exponents, first, last, sharpness)
    )
    columns = [
        is_shown,
        *(np.arcsinh(3 * part) / 3 for part in parts(exponents)),
        level(abs(first)),
        sharpness,
    ]
    columns += parts(squashed(3 * last / motion), squashed(3 * first))
    return np.where(is_shown[:, None], np.stack(columns, axis=1), 0).reshape(len(order), -1)
