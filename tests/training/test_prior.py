"""The simulator tells the truth about its curves, and the shipped network is calibrated on fresh ones."""

import subprocess
import sys

import numpy as np
import pytest

from tests.training.scoring import scored
from xesprit.core.posterior.network import WEIGHTS
from xesprit.training.examples import Recipe
from xesprit.training.families import SHARES, composites, continua, finite_sums, glassy, nonlinear
from xesprit.training.signals import normalised

UNDAMPED = (
    finite_sums.closed_system,
    finite_sums.restless_plateau,
    finite_sums.steady_cycle,
    finite_sums.disorder_average,
)
SLOWEST = glassy.logarithmic, glassy.subdiffusion


@pytest.mark.parametrize("family", SHARES, ids=lambda family: family.__name__)
@np.errstate(over="ignore")
def test_a_family_tends_to_the_limit_that_it_states(family):
    rng, left = np.random.default_rng(0), []
    for _ in range(7):
        signal = normalised(family, rng)
        last = min(signal.until, 300 if family in UNDAMPED else 1e200 if family in SLOWEST else 1e6)
        left.append(abs(signal.at(np.linspace(last / 2, last, 1001)).mean()))
    # Some curves are known only up to a time at which their tails are not yet gone.
    assert np.median(left) < (0.05 if np.isfinite(signal.until) or family is nonlinear.runaway else 0.01)


def test_the_second_sight_continues_the_first():
    pairs = [scans for k in range(40) if len(scans := Recipe(finite_sums.one_decay, 5, k).scans()) == 2]
    assert pairs
    for first, second in pairs:
        assert np.array_equal(first.times, second.times[: len(first.times)])
        assert (second.factors[:, 0] == second.times[-1]).all()
        assert (second.factors != 1).any(axis=1).all()
        for before, after, (length, _) in zip(first.truths, second.truths, second.factors, strict=True):
            np.testing.assert_allclose(after.modes, length * before.modes)


def test_the_shipped_network_is_calibrated_on_fresh_curves():
    families = finite_sums.one_decay, finite_sums.few_terms, continua.power_law, continua.bound_state
    families += composites.sum_of_two, nonlinear.late_start
    seeds = np.random.default_rng(0).integers(1, 2**31, 8)
    found = np.hstack([scored(family, seed, members=6) for family in families for seed in seeds])
    error, bar, last, later, band = found[:, np.isfinite(found[0])]
    assert 0.92 < np.mean(error <= 2 * bar) < 0.995
    assert np.mean(error > 5 * bar) < 0.025
    assert 0.91 < np.mean(later <= 2 * band) < 0.995
    assert np.median(error) < np.median(last) / 10


def test_the_weights_are_small_and_hold_no_pickle():
    assert WEIGHTS.stat().st_size < 1e6
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        assert all(np.isfinite(stored[name]).all() for name in stored)


def test_a_fit_imports_neither_the_training_nor_pytorch():
    script = """if True:
        import sys, xesprit
        xesprit.datasets.discrete_signal(noise=1e-3).esprit.fit()
        print(*(name in sys.modules for name in ("xesprit.core.posterior", "xesprit.training", "torch")))
    """
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "True False False\n"
    )
