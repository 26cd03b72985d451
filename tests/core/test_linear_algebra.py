"""The fast paths against plain dense linear algebra."""

from dataclasses import replace

import numba
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose

from tests.signals import noise
from xesprit.core import poles
from xesprit.core.esprit.hankel import CentredHankel, Hankel
from xesprit.core.esprit.subspace import RankRule, noise_norm, signal_subspace
from xesprit.core.least_squares import refinement, vandermonde
from xesprit.core.least_squares.coefficients import fit_coefficients
from xesprit.core.least_squares.refinement import refine
from xesprit.core.least_squares.uncertainty import errors_and_band, linearised_errors
from xesprit.core.noise.runs import mean_and_scatter, weighted_by_runs
from xesprit.core.order.criterion import assess
from xesprit.core.order.pilot import find_pilot
from xesprit.core.samples import Samples
from xesprit.options import Options

either = pytest.mark.parametrize("complex_", [True, False])


def as_samples(values, weights=None, times=None):
    return Samples(values, weights, times, np.zeros(len(values)), np.ones(len(values)))


def dense_hankel(values, rows, centred=False):
    blocks = [scipy.linalg.hankel(row[:rows], row[rows - 1 :]) for row in values]
    return np.hstack([block - centred * block.mean(axis=1, keepdims=True) for block in blocks])


@either
@pytest.mark.parametrize("kind", [Hankel, CentredHankel])
def test_hankel_products(kind, complex_):
    values = noise((2, 3, 53), 1, 0, complex_)
    hankel, dense = kind(values, 31), dense_hankel(values[1], 31, kind is CentredHankel)
    right, left = noise((2, 69), 1, 1, complex_), noise((2, 31), 1, 2, complex_)
    assert_allclose(hankel.dense()[1], dense, atol=1e-14)
    assert_allclose(hankel.times(right)[1], dense @ right[1].conj())
    assert_allclose(hankel.transpose_times(left)[1], dense.T @ left[1].conj())
    assert_allclose(hankel.energy()[1], np.linalg.norm(dense) ** 2)


@either
@pytest.mark.parametrize("rank", [1, 6, 25])
def test_lanczos_converges_even_on_noise(rank, complex_):
    values = noise((3, 1, 900), 1, 0, complex_)
    hankel = Hankel(values, 540)
    subspace = signal_subspace(hankel, RankRule(hankel, rank, rank), right=True)
    u, s, vh = np.linalg.svd(dense_hankel(values[2], 540), full_matrices=False)
    assert subspace.converged.all()
    assert_allclose(subspace.values[2], s[:rank], rtol=1e-12)
    assert_allclose(
        subspace.left[2].T * s[:rank] @ subspace.right[2], u[:, :rank] * s[:rank] @ vh[:rank], atol=1e-6
    )


def test_lanczos_finds_repeated_singular_values():
    n = np.arange(399)
    values = np.exp(2j * np.pi * np.outer(n, [3, 10, 17, 40, 55]) / 200) @ [1, 1, 1, 1, 0.1]
    hankel = Hankel(values[None, None], 200)
    assert_allclose(signal_subspace(hankel, RankRule(hankel, 5, 5)).values[0], [200, 200, 200, 200, 20])


@either
@pytest.mark.parametrize(("components", "length"), [(1, 40), (1, 300), (8, 100)])
def test_noise_rarely_exceeds_its_bound(components, length, complex_):
    hankel = Hankel(noise((60, components, length), 1, 0, complex_), int(0.6 * length))
    ratio = np.linalg.svdvals(hankel.dense())[:, 0] / noise_norm(hankel)
    assert np.mean(ratio < 1) >= 0.95
    assert np.median(ratio) > 0.65


@either
@pytest.mark.parametrize("components", [1, 3])
@pytest.mark.parametrize("grid", ["even", "weighted", "uneven"])
@pytest.mark.parametrize("length", [60, 700, 20001])
def test_coefficients_are_those_of_least_squares(length, grid, components, complex_):
    rng = np.random.default_rng(0)
    exponents = np.array([0, -3, 2, -1 + 9j, -1 - 9j]) / length
    times = (
        np.append(np.sort(rng.uniform(0, length - 1, length - 1)), length - 1) if grid == "uneven" else None
    )
    weights = rng.uniform(0.1, 1, (1, components, length)) if grid == "weighted" else None
    values = noise((1, components, length), 1, 1, complex_)
    fit = fit_coefficients(as_samples(values, weights, times), exponents[None])

    t, w = (
        np.arange(length) if times is None else times,
        np.ones(length) if weights is None else weights[0, -1],
    )
    terms = np.exp((t[:, None] - (length - 1) * (exponents.real > 0)) * exponents)
    expected, cost, *_ = np.linalg.lstsq(terms * w[:, None], values[0, -1] * w, rcond=None)
    assert_allclose(fit.coefficients[0, -1], expected, atol=1e-10)
    assert_allclose(fit.costs[0, -1], cost[0])


@pytest.mark.parametrize("length", [80, 20000])
def test_optimum_and_errors_match_scipy(length):
    t = np.arange(length) / length

    def model(p):
        return p[0] + p[1] * np.exp(-p[2] * t) + 2 * p[3] * np.exp(-p[4] * t) * np.cos(p[5] * t + p[6])

    truth = np.array([0.2, 0.5, 4, 0.4, 2, 20, 0.7])
    values = model(truth) + noise(length, 0.01, 0, False)
    expected = scipy.optimize.least_squares(lambda p: model(p) - values, truth, xtol=1e-14, ftol=1e-14)
    bars = 0.01 * np.sqrt(np.diag(np.linalg.inv(expected.jac.T @ expected.jac)))

    samples = as_samples(values[None, None])
    exponents = refine(samples, np.array([[0, -3, -2.5 + 19j, -2.5 - 19j]]) / length)
    assert_allclose(
        exponents[0, :3] * length, [0, -expected.x[2], 1j * expected.x[5] - expected.x[4]], atol=1e-4
    )
    errors = linearised_errors(samples, exponents, np.array([[1e-4]]))
    assert_allclose(errors.amplitude[0, 0], bars[[0, 1, 3, 3]], rtol=1e-3)
    assert_allclose(errors.rate[0] * length, [0, *bars[[2, 4, 4]]], rtol=1e-3)
    assert_allclose(errors.frequency[0] * length, [0, 0, *bars[[5, 5]]], rtol=1e-3)


@either
@pytest.mark.parametrize("steps", [1, 3, 50])
@pytest.mark.parametrize("sets", [0, 1, 2])
def test_compiled_refinement_takes_the_steps_of_the_general_one(sets, steps, complex_, monkeypatch):
    n = np.arange(80)
    values = np.exp(-0.02 * n) + np.exp(-0.2 * n) + noise((3, 2, 80), 0.01, 0, complex_)
    samples = as_samples(values, np.random.default_rng(0).uniform(0.5, 1, (3, sets, 80)) if sets else None)
    # The last start has a pole twice, which compiled code hands back.
    start = np.array([[-0.01, -0.1], [-0.05, poles.UNUSED], [-0.1, -0.1]])
    found = refine(samples, start, steps=steps)
    monkeypatch.setattr(refinement, "is_blockwise", lambda samples: False)
    assert_allclose(found, refine(samples, start, steps=steps), rtol=1e-9)
    assert (found[:2, 0] != start[:2, 0]).all()


def test_two_real_poles_can_become_a_pair():
    n = np.arange(100.0)
    samples = as_samples((np.exp(-0.05 * n) * np.cos(0.02 * n + 1))[None, None])
    assert_allclose(refine(samples, np.array([[-0.03, -0.08 + 0j]]))[0], [-0.05 + 0.02j, -0.05 - 0.02j])


@either
@pytest.mark.parametrize("no_growth", [True, False])
def test_refinement_never_ends_worse_than_it_began(no_growth, complex_):
    rng = np.random.default_rng(0)
    samples = as_samples(noise((40, 2, 60), 0.1, 0, complex_).cumsum(axis=-1))
    pair = -rng.uniform(0, 0.3, 40) + 1j * rng.uniform(0, 3, 40)
    start = poles.with_constant(np.column_stack([pair, pair.conj(), -rng.uniform(0, 1, 40)]))
    refined = refine(samples, start, no_growth=no_growth)
    assert (assess(samples, refined).cost < assess(samples, start).cost).all()
    assert (refined[:, 0] == 0).all()
    assert not (no_growth and poles.grows(refined).any())
    if not complex_:
        assert_allclose(np.exp(refined).sum(axis=1).imag, 0, atol=1e-12 * abs(np.exp(refined)).max())


@either
@pytest.mark.parametrize("kind", [Hankel, CentredHankel])
def test_short_series_get_the_dense_subspace_at_any_noise(kind, complex_):
    n, levels = np.arange(101), np.geomspace(1e-8, 1e-2, 10)[:, None, None]
    values = (
        np.exp(-0.03 * n) * np.cos(0.4 * n) + np.exp(-0.1 * n) + levels * noise((10, 1, 101), 1, 0, complex_)
    )
    hankel = kind(values, 61)
    subspace = signal_subspace(hankel, RankRule(hankel, 32))
    u, s, _ = np.linalg.svd(hankel.dense(), full_matrices=False)
    assert_allclose(hankel.gram(), hankel.dense().mT.conj() @ hankel.dense(), atol=1e-12)
    assert (subspace.rank == 3).all()
    assert_allclose(subspace.values[:, :3], s[:, :3], rtol=1e-10)
    assert_allclose(abs(subspace.left[:, :3].conj() @ u[..., :3]), np.tile(np.eye(3), (10, 1, 1)), atol=1e-8)


@np.errstate(all="ignore")
def test_interpolated_noise_adds_no_rank_to_a_long_series():
    times = np.sort(np.random.default_rng(0).uniform(0, 14_000, 10_000))
    times[[0, -1]] = 0, 14_000
    values = np.exp(-times / 5000) * np.cos(times / 700) + noise((1, 1, 10_000), 0.01, 0, False)
    assert find_pilot(Options(), as_samples(values, times=times)).rank == 2


def test_covariance_of_many_runs_whitens_fresh_ones():
    shape = np.sin(np.arange(300) / 40)
    runs = noise((2, 1, 900, 300), 1, 0, False) + 5 * shape * noise((2, 1, 900, 1), 1, 1, False)
    mean, scatter = mean_and_scatter(runs[:1])
    samples = weighted_by_runs(replace(as_samples(mean), runs=scatter))
    whitened = samples.weigh(runs[1:])[0, 0] / samples.stated / np.sqrt(900)
    assert_allclose(whitened.std(), 1, rtol=0.05)
    # Unweighted, the scatter along the shape is 60 times that across it.
    assert 0.5 < (whitened @ shape).std() / np.linalg.norm(shape) < 1.5


@either
@pytest.mark.parametrize("kind", [Hankel, CentredHankel])
def test_more_components_than_samples_keep_their_subspace(kind, complex_):
    hankel = kind(noise((2, 90, 40), 1, 0, complex_), 24)
    subspace = signal_subspace(hankel, RankRule(hankel, 3, 3), accuracy=1e-11)
    u, s, _ = np.linalg.svd(hankel.dense(), full_matrices=False)
    assert_allclose(subspace.values, s[:, :3])
    assert_allclose(abs(np.vecdot(subspace.left, u.mT[:, :3])), 1)


def test_errors_do_not_depend_on_a_component_s_place():
    values = np.exp(-0.1 * np.arange(30)) * (1 + noise((1, 1100, 1), 0.3, 0, False))
    exponents, variance, times = np.array([[0, -0.1 + 0j]]), np.full((1, 1100), 1e-4), np.array([5.0, 50.0])
    errors, band = errors_and_band(as_samples(values), exponents, variance, times)
    reverse, reverse_band = errors_and_band(as_samples(values[:, ::-1]), exponents, variance, times)
    assert (band > 0).all()
    assert_allclose(errors.amplitude, reverse.amplitude[:, ::-1])
    assert_allclose(band, reverse_band[:, ::-1])


def test_overlaps_are_the_cosines_between_terms():
    exponents = np.array([0, -0.01, -0.03 + 0.2j, -0.02 + 0.22j])
    terms = np.exp(np.outer(exponents, np.arange(0.005, 100, 0.01)))
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    overlap = np.vectorize(numba.njit(lambda one, other: vandermonde.overlap(one, other, 100)))
    assert_allclose(overlap(exponents[:, None], exponents), abs(terms.conj() @ terms.T), atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_poles_are_arranged_as_a_sort_by_their_keys_would(seed):
    choices = [0, 0, -1, -0.5, 0.2, -1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j, 1j, -1 + np.pi * 1j, poles.UNUSED]
    rows = np.random.default_rng(seed).choice(choices, (20, 9))
    for row, found in zip(rows, poles.arranged(rows), strict=True):
        moving = sorted(row[abs(row) > 0], key=lambda pole: (abs(pole.imag), -pole.real, -pole.imag))
        expected = [0] * bool((row == 0).any()) + moving
        np.testing.assert_array_equal(found, expected + [poles.UNUSED] * (9 - len(expected)))
