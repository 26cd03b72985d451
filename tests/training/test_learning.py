"""A tiny network, from the simulator to a fit."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from tests.signals import T, noise, series
from xesprit.core import estimator
from xesprit.core.posterior.network import Network, Question, shipped
from xesprit.training.__main__ import main
from xesprit.training.examples import Recipe
from xesprit.training.families import SHARES, finite_sums
from xesprit.training.lessons import gathered, lessons

torch = pytest.importorskip("torch")


def test_a_tiny_network_learns_the_limit_of_a_decay(tmp_path, monkeypatch):
    others = [family.__name__ for family in SHARES if family is not finite_sums.one_decay]
    output = tmp_path / "weights.npz"
    main(
        [
            str(tmp_path),
            "--output",
            str(output),
            "--scans",
            "3",
            "--epochs",
            "240",
            "--width",
            "24",
            "--leave-out",
            *others,
        ]
    )
    with np.load(output) as stored:
        network = Network.of(stored)
    assert network.weights.keys() == shipped().weights.keys()
    monkeypatch.setattr(estimator, "shipped", lambda: network)
    data = series(0.4 + np.exp(-0.15 * T) + noise((30, 200), 1e-3, complex_=False))
    fit = data.esprit.fit()
    assert (abs(fit.f_inf - 0.4) < 2 * fit.f_inf_error).mean() > 0.7
    # It has never seen a tail, so it trusts least squares. An untrained one has a bar of 0.1.
    assert fit.f_inf_error.median() < 2e-3
    assert fit.resolved.any("pole").mean() > 0.9
    assert np.isfinite(data.esprit.plan().expected_error).all()


def threads_of_worker(_):
    libraries = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return {"threads": np.array([each["num_threads"] for each in libraries])}


def test_workers_do_not_crowd_each_other_with_threads(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert set(gathered(threads_of_worker, [None])["threads"]) == {1}


def test_pytorch_and_numpy_run_the_same_network(tmp_path):
    from xesprit.training.learning import on_torch

    batch = lessons(Recipe(finite_sums.few_terms, 0, 0), tmp_path)
    batch = {
        name: values.astype(np.result_type(values, float)) if name != "times" else values
        for name, values in batch.items()
    }

    def answer(network, convert):
        given = {name: convert(values) for name, values in batch.items()}
        question = Question(*(given[f"later.{name}"] for name in Question._fields))
        return network.values(network.state(given["features"]), question, given["directions"], given["times"])

    other = on_torch({name: torch.from_numpy(values) for name, values in shipped().weights.items()})
    for ours, theirs in zip(answer(shipped(), np.asarray), answer(other, torch.from_numpy), strict=True):
        np.testing.assert_allclose(ours, theirs.numpy(), rtol=1e-7, atol=1e-10)
