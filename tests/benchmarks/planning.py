"""How well a plan foresees error bars, and what it costs: ``python -m tests.benchmarks.planning``."""

import warnings

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import xesprit
from tests.benchmarks.timing import best_time, row

T = np.linspace(0, 80, 801)
SEEN = 200


def scans():
    yield "Spin-boson, rotating wave", xesprit.datasets.spin_boson_rwa(s=[0.3, 0.7, 1.2, 1.8], time=T)
    yield "Spin-boson, NIBA", xesprit.datasets.spin_boson(time=T / 2)


def main():
    further = {"Twice as long": (2, 1), "Four times": (4, 1), "A quarter of the noise": (1, 0.25)}
    row("Scan", *further, "Backtests that hold", "Cost in fits")
    row(*["---"] * 6)
    for name, exact in scans():
        errors = np.random.default_rng(0).normal(0, 2e-3, exact.shape)
        data, cells = (exact + errors)[..., : SEEN + 1], []
        seconds, plan = best_time(data.esprit.plan)
        for length, noise in further.values():
            found = (exact + noise * errors)[..., : length * SEEN + 1].esprit.fit().f_inf_error
            ratio = plan.expected_error.sel(length_factor=length, noise_factor=noise) / found
            cells.append(f"{float((abs(np.log(ratio)) < np.log(3)).mean()):.0%}, {float(ratio.median()):.1f}")
        holds = float((exact + errors)[..., : 2 * SEEN + 1].esprit.backtest().holds.mean())
        row(name, *cells, f"{holds:.0%}", f"{seconds / best_time(data.esprit.fit)[0]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        main()
