"""Sums of exponentials that scatter about a fit as its errors say.

A draw moves the modes by their errors, and adds a random sum of further terms. That sum has the broadest normal
distribution which still follows the samples to their noise, and which has the fit's error at each later time and in
the limit. Its terms are slower twins of the fit's own and the background's ladder, so it is uncertain at the
frequencies that the signal has.
"""

import zlib
from typing import NamedTuple

import numpy as np

from xesprit.core import poles
from xesprit.core.least_squares import uncertainty
from xesprit.core.least_squares.coefficients import as_complex, fit_coefficients
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.triangles import solve, triangulate
from xesprit.core.least_squares.vandermonde import growth, terms_at
from xesprit.core.model import HORIZONS
from xesprit.core.posterior.background import LADDER, SLACK, rungs_for
from xesprit.core.records import prepend_constant, terms_of
from xesprit.core.samples import Array, Samples, energy
from xesprit.core.svd import thin_svd
from xesprit.core.variables import PER_POLE
from xesprit.options import Options

# The places that a draw has for further terms, and how many of them the ladder takes first.
FURTHER, _RUNGS = 32, 9
# Per length of the data. This term lets a limit be less certain than the last horizon.
_SLOWEST = -0.02
_QUARTER_LATER = int(np.searchsorted(HORIZONS, 1.25))
# The draws are held to the fit's error at these places among the horizons: each of them, and some between the later.
_PLACES = np.union1d(np.arange(len(HORIZONS)), np.arange(_QUARTER_LATER, len(HORIZONS) - 1, 1 / 7))
# Times that stand for the samples, closer where fast terms matter.
_WITHIN = np.linspace(0, 1, 64) ** 2
_ROUNDS = 10
# Each draw takes thirty times its record while it is made.
_AT_ONCE = 256
# Per length of the data: the rate below which a twin lasts, and how far it then lies to either side of its line.
_LASTING, _SIDE = 2.0, 0.5


class Draws(NamedTuple):
    count: int  # type: ignore[assignment]
    seed: int


def drawn(samples: Samples, records: Array, options: Options, draws: Draws) -> Array:
    """(draws, B) records, which keep the errors, residual and status of the fit's (B,) ``records``."""
    found = np.repeat(records[None], draws.count, axis=0)
    for series in np.flatnonzero(np.isfinite(records["f_inf"] + records["residual"]).any(axis=1)):
        own = samples.select(np.array([series]))
        # Seeded by its values, a series has the same draws in any chunk, and other ones than its neighbours.
        random = np.random.default_rng([draws.seed, zlib.crc32(own.values.astype(np.complex64).tobytes())])
        _draw(own, found[:, series], options, random)
    return found


def _draw(samples: Samples, records: Array, options: Options, random: np.random.Generator) -> None:
    """Turn copies of the record of one series into its draws."""
    has_posterior = options.refine and options.continuum and not (records["decay_rate"][0] < 0).any()
    has_limit = options.fits_limit
    if has_posterior:
        _add_terms(samples, records, has_limit)
    record, terms = records[0].copy(), terms_of(records[:1], samples.span)
    if not (width := record["n_poles"]):
        return
    exponents, resolved = terms.exponents[0], record["resolved"][:width]
    moving = resolved if has_posterior else exponents != 0
    fitted, residuals = np.where(moving | (exponents == 0), exponents, poles.UNUSED), terms.residuals(samples)
    colour = uncertainty.correlation(samples, residuals)
    variance = uncertainty.correlated_variance(samples, fitted[None], energy(residuals), colour)
    sources = _moves(samples, record, exponents, moving, variance)
    system = _System.of(samples, terms, record, variance, has_posterior, has_limit)
    weights, shrinkage = system.calibrated(sources)
    for some in np.array_split(records, -(-len(records) // _AT_ONCE)):
        moved = exponents + shrinkage * random.normal(size=(len(some), len(sources))) @ sources
        # A term keeps to its side: it decays or grows, and a pair stays a pair.
        moved.real = np.where(exponents.real > 0, 1, -1) * abs(moved.real)
        if samples.is_real:
            moved.imag = np.sign(exponents.imag) * np.minimum(abs(moved.imag), np.nextafter(np.pi, 0))
            moved.imag[:, exponents.imag == np.pi] = np.pi
        changes = system.draw(weights, moved - exponents, random)
        changes = system.loadings @ _straightened(samples, system, record, changes, moved)
        coefficients = (terms.coefficients + changes) * growth(moved, -samples.span)[:, None]
        some["f_inf"] = samples.typed((coefficients * (exponents == 0)).sum(axis=-1))
        some["decay_rate"][:, :width], some["angular_frequency"][:, :width] = 0.0 - moved.real, moved.imag
        some["amplitude"][..., :width], some["phase"][..., :width] = abs(coefficients), np.angle(coefficients)


def _add_terms(samples: Samples, records: Array, has_limit: bool) -> None:
    """Give the records the further terms, with no amplitude yet: a constant first, and the others last."""
    own = terms_of(records[:1], samples.span).exponents[0] * samples.span
    if has_limit and not (own == 0).any():
        prepend_constant(records, slice(None))
        records["amplitude_error"][..., 0] = records["f_inf_error"]
        own = np.append(0, own)
    twins = own[np.argsort(records["resolved"][0, : len(own)], kind="stable")]
    twins = twins[(twins != 0) & ~np.isclose(twins[:, None], LADDER).any(axis=1)]
    twins = np.where(twins.real < -0.5, twins.real / 2, twins.real - 1) + 1j * twins.imag
    # A line that lasts may stand for a band, whose edges lie on either side of it.
    has_sides = (abs(twins.imag) > 2 * _SIDE) & (abs(twins.imag) < np.pi * samples.span - _SIDE)
    lasts = has_sides & (twins.real > -_LASTING)
    sides = 1j * _SIDE * np.sign(twins.imag[lasts])
    twins = np.concatenate([twins[lasts] + sides, twins[lasts] - sides, twins[~lasts]])
    ladder = rungs_for(samples.span)
    ladder = ladder[~np.isclose(ladder[:, None], own).any(axis=1)]
    first = np.isin(ladder, LADDER[:_RUNGS])
    further = (
        np.concatenate([[_SLOWEST] * has_limit, ladder[first], twins, ladder[~first]])[: FURTHER - 1]
        / samples.span
    )
    # A pair is not cut in two.
    is_cut = len(further) == FURTHER - 1 and further[-1].imag > 0
    further = samples.traceable(further[: len(further) - is_cut])
    places = slice(len(own), len(own) + len(further))
    for name in PER_POLE:
        records[name][..., places] = 0
    records["decay_rate"][:, places], records["angular_frequency"][:, places] = -further.real, further.imag
    records["decay_rate_error"][:, places] = abs(further)
    records["n_poles"] = places.stop


def _moves(samples: Samples, record: Array, exponents: Array, moving: Array, variance: Array) -> Array:
    """(M, P), independent moves of the exponents: correlated as in least squares, and as large as their errors."""
    if not moving.any():
        return np.zeros((0, len(exponents)), complex)
    fitted = np.flatnonzero(moving | (exponents == 0))
    response = next(uncertainty.responses(samples, exponents[None, fitted], variance))[2].exponents[0]
    moves = np.zeros((len(response), len(exponents)), complex)
    moves[:, fitted] = np.nan_to_num(response[:, : len(fitted)], posinf=0, neginf=0)
    # Beyond this, a move is no longer small, and the coefficients cannot make up for it.
    largest = poles.line_widths(exponents, samples.span) / 2
    for part, name in (moves.real, "decay_rate_error"), (moves.imag, "angular_frequency_error"):
        part *= moving * np.fmin(record[name][: len(exponents)], largest) / (np.sqrt(energy(part.T)) + 1e-300)
    return moves


class _System(NamedTuple):
    """Linear equations for the change of ``P`` coefficients, in each of ``K`` principal components."""

    loadings: Array
    """(C, K)"""
    coefficients: Array
    """(K, P)"""
    exponents: Array
    inside: Array
    """(K, 2P, 2P), the terms and then their slopes at the samples, reduced, in units of the noise."""
    later: Array
    """(L, 2P), the same at the horizons and at infinite time, and then the differences of the two."""
    target: Array
    """(K, L), the variance that the draws should have there."""
    ridge: Array
    """(K, P), one over the size that a coefficient may have."""
    response: Array | None
    """(K, P, P), how least squares answers the slopes of modes that have no background."""

    @classmethod
    def of(
        cls,
        samples: Samples,
        terms: Terms,
        record: Array,
        variance: Array,
        has_posterior: bool,
        has_limit: bool,
    ) -> "_System":
        exponents, largest = terms.exponents[0], samples.largest.max() + 1e-100
        triangles = fit_coefficients(samples, terms.exponents).matrix[0]
        levels = np.sqrt(energy(triangles.reshape(len(triangles), -1))) + 1e-100
        stacked = np.vstack(list(triangles / levels[:, None, None]))
        inside = np.linalg.qr(stacked, mode="r") / np.sqrt(len(levels))
        loadings, strengths = _principal_components(samples)
        # A component without samples has no noise or error to share out.
        is_seen = samples.counts[0, :, None] > 0
        noise = _shares(loadings, (variance[0] / levels**2)[:, None] * is_seen, np.ones(len(strengths)))[:, 0]
        coefficients = loadings.conj().T @ terms.coefficients[0]
        later, target = np.zeros((0, inside.shape[1]), inside.dtype), np.zeros((len(noise), 0))
        ridge = np.full(coefficients.shape, 1e-3 / largest)
        if has_posterior:
            times = record["band_start"] + record["band_span"] * _at_places(HORIZONS)
            waves = terms_at(exponents, times, samples.span, real=samples.is_real).T
            at_infinity = np.append(exponents == 0, 0 * waves[0])
            later = np.vstack([np.hstack([waves, waves * times[:, None]]), at_infinity])
            errors = np.column_stack([_at_places(record["error_band"]), record["f_inf_error"] * has_limit])
            target = _shares(loadings, np.fmin(errors, 10 * largest) ** 2 * is_seen + 1e-60, strengths**2)
            slack = SLACK**2 * target[:, _QUARTER_LATER]
            noise += slack * samples.values.shape[-1] / np.mean(levels**2)
            target[:, :-1] += slack[:, None]
            if has_limit:
                # Unless the band differs from the limit's error, a draw has to settle on its limit.
                late, fading = slice(_QUARTER_LATER, -1), (1.25 / _at_places(HORIZONS)[_QUARTER_LATER:]) ** 4
                beside = abs(target[:, late] - target[:, -1:]) + fading * target[:, late]
                later, target = np.vstack([later, later[late] - later[-1]]), np.hstack([target, beside])
            # A mode's amplitude is held to its own error, and that of any other term to the draws' size.
            size = np.maximum(abs(coefficients), np.sqrt(target.max(axis=1))[:, None])
            if not has_limit:
                # Zero frequency is then like any other: where the signal has nothing, only the noise can hide a term.
                hidden = np.sqrt(noise / energy(inside[:, : len(exponents)].T).max())[:, None]
                size = np.minimum(size, size * _kinship(terms) + hidden / 10)
            own = record["amplitude_error"] + record["amplitude"] * record["phase_error"]
            scale = np.where(
                record["resolved"][: len(exponents)],
                own.max(axis=0, where=is_seen, initial=0)[: len(exponents)],
                30 * size,
            )
            ridge = np.where(exponents == 0, ridge, 1 / (scale + 1e-30))
        inside = inside / np.sqrt(noise + 1e-60)[:, None, None]
        is_further = ~record["resolved"][: len(exponents)] & (exponents != 0)
        response, width = None, len(exponents)
        if has_posterior and is_further.any() and not coefficients[:, is_further].any():
            # Modes without a background move as in least squares. Further terms would partly cancel that.
            response = -np.linalg.pinv(inside[..., :width] * ~is_further) @ inside[..., width:]
        return cls(loadings, coefficients, exponents, inside, later, target, ridge, response)

    def calibrated(self, sources: Array) -> tuple[Array, float]:
        """The (K, L) weights that hold each later value, and a factor on the moves if they alone would exceed it.

        The weights are the Lagrange multipliers of the normal distribution of most entropy.
        """
        weights, shrinkage, width = 1 / self.target / 20, 1.0, len(self.exponents)
        for _ in range(_ROUNDS * bool(self.later.size)):
            root, following = self._solved(weights, sources)
            of_moves = energy(self.later @ following)
            excess = (of_moves.sum(axis=0) / self.target.sum(axis=0))[: len(_PLACES)].mean()
            shrinkage = min(float(excess / 2 + 1e-9) ** -0.5, 1)
            variance = energy(self.later[:, :width] @ root) + shrinkage**2 * of_moves
            weights = np.minimum(weights * variance, 1) / self.target
        return weights, shrinkage

    def draw(self, weights: Array, moves: Array, random: np.random.Generator) -> Array:
        """(draws, K, P), the changes of the coefficients that go with the (draws, P) ``moves`` of the exponents."""
        root, following = self._solved(weights, moves)
        noise = random.normal(size=(2, *root.shape[:2], len(moves)))
        noise = (noise[0] + 1j * noise[1]) / np.sqrt(2) if np.iscomplexobj(root) else noise[0]
        changes = root @ noise + following[:, : len(self.exponents)]
        return as_complex(changes.transpose(2, 0, 1), np.broadcast_to(self.exponents, moves.shape))

    def _solved(self, weights: Array, moves: Array) -> tuple[Array, Array]:
        """A (K, P, P) root of the covariance, and for each of M ``moves`` the (K, 2P, M) weights that it brings."""
        width = len(self.exponents)
        slopes = self.coefficients[..., None] * moves.T
        if not np.iscomplexobj(self.inside):
            side = (poles.partners(self.exponents[None], True)[0] - np.arange(width))[:, None]
            slopes = np.where(side < 0, -2 * slopes.imag, (1 + side) * slopes.real)
        equations = np.hstack([self.inside, np.sqrt(weights)[..., None] * self.later])
        system = np.dstack([equations[..., :width], -equations[..., width:] @ slopes])
        penalty = self.ridge[..., None] * np.eye(width, system.shape[2])
        triangle = np.asarray(np.linalg.qr(np.hstack([system, penalty]), mode="r"))
        root = np.linalg.inv(triangle[:, :width, :width])
        following = root @ triangle[:, :width, width:] if self.response is None else self.response @ slopes
        return root, np.hstack([following, slopes])


def _straightened(samples: Samples, system: _System, record: Array, changes: Array, moved: Array) -> Array:
    """The (draws, K, P) ``changes``, corrected so that the ``moved`` terms give the curve that first order meant."""
    times, tolerance = samples.span * _WITHIN, np.full(len(_WITHIN), np.nanmean(record["residual"]) / 3)
    if system.later.size:
        later = record["band_start"] + record["band_span"] * _at_places(HORIZONS)
        times = np.append(times, later[_QUARTER_LATER:])
        tolerance = np.interp(times, later, np.sqrt(system.target[:, : len(_PLACES)].sum(axis=0)))
    waves = terms_at(system.exponents, times, samples.span)
    coefficients = system.coefficients + changes
    slopes = system.coefficients * (moved - system.exponents)[:, None]
    missing = coefficients @ (waves - terms_at(moved, times, samples.span)) + slopes @ (waves * times)
    columns = np.hstack([terms_at(moved, times, samples.span, real=samples.is_real), missing])
    columns = samples.typed(columns) / (tolerance + samples.precision)
    # The limit stays as it was drawn.
    ridge = np.where(system.exponents == 0, 1 / samples.precision, system.ridge.min(axis=0))
    weights = solve(triangulate(columns, len(ridge), ridge)[0], len(ridge))[0]
    return changes + as_complex(samples.typed(weights), moved)


def _kinship(terms: Terms) -> Array:
    """(P,), from 0 to 1: how near each term's frequency is to those of the terms that are left as the data end."""
    exponents = terms.exponents[0] * terms.span
    left = np.sqrt(energy(terms.coefficients[0].T)) * np.exp(exponents.real / 2)
    # The ladder has the same frequencies for any signal.
    left *= ~np.isclose(exponents[:, None], LADDER).any(axis=1)
    gaps = (exponents.imag[:, None] - exponents.imag) / (1 - exponents.real)
    return np.asarray((1 + gaps**2) ** -2 @ left / (left.max() + 1e-300))


def _at_places(values: Array) -> Array:
    """Values at the horizons, interpolated to the `_PLACES`."""
    below = np.minimum(_PLACES.astype(int), len(HORIZONS) - 2)
    return np.asarray(values[..., below] + (_PLACES - below) * np.diff(values)[..., below])


def _principal_components(samples: Samples) -> tuple[Array, Array]:
    """The (C, K) combinations of components that move, and by how much. What a sum rule fixes is not among them."""
    values = samples.values[0]
    if len(values) == 1:
        return np.ones((1, 1)), np.ones(1)
    present = samples.present[0]
    mean = values.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    left, strengths, _ = thin_svd((values - mean) * present)
    count = max(int((strengths > 100 * samples.precision * np.sqrt(values.size)).sum()), 1)
    return left[:, :count], strengths[:count] + 1e-30


def _shares(loadings: Array, variances: Array, start: Array) -> Array:
    """(K, L) variances of the principal components that add up to the (C, L) ones (Richardson-Lucy)."""
    mixing, found = abs(loadings) ** 2, np.outer(start, np.ones(variances.shape[1]))
    for _ in range(20 if len(mixing) > 1 else 1):
        found *= mixing.T @ (np.nan_to_num(variances) / (mixing @ found + 1e-200))
    return np.asarray(found + 1e-60)
