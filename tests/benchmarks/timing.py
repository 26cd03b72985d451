"""What the timing scripts share."""

import time

import numpy as np
import xarray as xr

import xesprit

PLAIN = {"n_poles": 5, "limit": "none", "growing": "keep", "refine": False}
NOISE = 1e-3


def noisy_scan(samples, runs, seed=0):
    """The paper's test function up to t = 10 with white noise, along ``run`` and ``time``."""
    clean = xesprit.datasets.discrete_signal(np.linspace(0, 10, samples))
    noise = np.random.default_rng(seed).normal(size=(runs, samples, 2)) @ [1, 1j] * NOISE / np.sqrt(2)
    return xr.DataArray(noise + clean.values, {"time": clean.time}, ("run", "time")), clean.values


def best_time(call, repeats=3, clock=time.process_time):
    """The least time of a few calls, and the last one's result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
