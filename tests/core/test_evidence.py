"""The reduced, diagonalised algebra of the hypotheses against a plain dense Gaussian process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.signals import noise
from xesprit.core.posterior import average, evidence, hypotheses, lines, odds
from xesprit.core.posterior.coarse import Coarse
from xesprit.core.posterior.continuum import QUERIES, continua, covariance
from xesprit.core.samples import Samples

T = np.linspace(0, 1, 40)
ALL = np.append(T, QUERIES[:-1])
TAILS, CONTINUA = tuple(hypotheses.TAILS.values()), tuple(hypotheses.CONTINUA.values())
RATIO, SIZE, POLE = 300.0, 20.0, -1 + 9j


def dense(values, signal, smoothness):
    """For covariances in units of the noise: the log evidence, the mean and variance at the queries, and the noise."""
    n, parts = len(T), 1 + np.iscomplexobj(values)
    colouring = np.linalg.matrix_power(
        np.linalg.inv(np.eye(n) - hypotheses.MEMORY * np.eye(n, k=-1)), smoothness
    )
    total = signal[:n, :n] + colouring @ colouring.T
    inverse, one = np.linalg.inv(total), np.ones(n)
    centred = values - one @ inverse @ values / (one @ inverse @ one)
    level = (centred.conj() @ inverse @ centred).real / (n - 1)
    # The limit's first prior is a unit normal.
    full = level * signal + 1
    total = level * total + 1
    gain = np.linalg.solve(total, full[:n, n:]).conj().T
    log = -parts / 2 * (np.linalg.slogdet(total)[1] + (values.conj() @ np.linalg.solve(total, values)).real)
    return log, gain @ values, np.diag(full[n:, n:] - gain @ full[:n, n:]).real, level


def size_odds(kernel, variance, late):
    if not kernel.size:
        return 0
    excess = np.log(np.sqrt(variance) / (kernel.size * late**kernel.lateness))
    return hypotheses.SIZE_SLOPE * excess if excess < 0 else -((excess / hypotheses.SIZE_SPREAD) ** 2) / 2


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("smoothness", "splitting"), [(0, 0), (1, 0), (0, 1.5)])
def test_hypotheses_are_gaussian_processes(monkeypatch, smoothness, splitting, complex_):
    # One size of the continuum, and lines of a fixed size.
    monkeypatch.setattr(evidence, "_RATIOS", np.array([RATIO]))
    monkeypatch.setattr(
        lines, "_signal_to_noise", lambda _, sets, __: np.full(sets.widths[:, :, 0].shape, SIZE)
    )
    wave = np.exp(POLE * T)
    values = 0.3 * (wave if complex_ else wave.real) + 0.2 / (1 + T) + noise(40, 0.01, 0, complex_)
    samples = Samples(values[None, None], None, None, np.zeros(1), np.ones(1))
    coarse = Coarse(
        samples, T, 0, 39, np.inf, np.zeros(1), np.ones(1), np.zeros(1), np.ones(1, bool), values[None]
    )

    exponents = np.array([[POLE] if complex_ else [POLE, POLE.conjugate()]]) / 39
    found = average._with_lines(
        coarse, lines.Sets.of(coarse, exponents, [hypotheses.Lines(0, smoothness, splitting)])
    )
    products = np.outer(ALL, ALL)
    line = np.outer(np.exp(POLE * ALL), np.exp(POLE * ALL).conj())
    line *= 1 + hypotheses.PLAY**2 * products + (splitting**2 / 2 * products) ** 2
    cases = [(found, (0, 0, k), TAILS[k], SIZE**2 * (line if complex_ else line.real)) for k in (0, 1, 3)]
    alone = average._without_lines(coarse, continua(CONTINUA, T))
    cases += [(alone, (0, 0, k), CONTINUA[k], 0) for k in (0, 4, 5) if not smoothness]
    for models, index, kernel, beside in cases:
        expected = dense(values, RATIO * covariance(kernel, ALL[:, None], ALL) + beside, smoothness)
        odds_of_size = size_odds(kernel, RATIO * expected[3], coarse.late[0])
        assert_allclose(models.evidence[index][0], expected[0] + odds_of_size, atol=1e-4)
        assert_allclose(models.mean[index][0, :-1], expected[1], atol=1e-5)
        assert_allclose(models.variance[index][0, :-1], expected[2], rtol=1e-3)


def test_a_mixture_has_the_error_of_its_bulk():
    weights, squares = (
        np.array([[1, 0], [0.97, 0.03], [0.5, 0.5]]),
        np.array([[4, 1], [1e-12, 1], [1e-12, 1]]),
    )
    errors = average._mixed_error(weights, squares, 0.2)
    assert_allclose(errors[:2], [2, 1e-6], rtol=0.05)
    assert 0.5 < errors[2] < 1


def test_the_table_of_odds_names_only_traits_and_deficits_that_exist():
    tables = odds.fitted()
    assert {row for name in ("odds", "width") for row in tables[name]} <= set(odds.ROWS)
    assert set(tables["discount"]) <= set(odds.DEFICITS)
