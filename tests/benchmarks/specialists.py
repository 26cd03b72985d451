"""Modes in a band beside harminv, and compressed baths beside MiniPole.

python -m tests.benchmarks.specialists
"""

import resource
import shutil
import subprocess
import time

import mini_pole
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tests.band.signals import crowded_cavity, matched
from tests.benchmarks.timing import best_time, row
from tests.compression.signals import ohmic_bath

RECORDS = 5
TARGETS = (1e-2, 1e-3, 1e-4, 1e-6)


def in_band(signal, band):
    seconds, fit = best_time(lambda: signal.esprit.fit(dim="time", band=band))
    return fit.esprit.exponent.values, fit.amplitude.values, seconds


def harminv(signal, band, *options):
    """The time is that of the program alone, which includes reading the samples as text."""
    text = "\n".join(map(repr, signal.values.tolist()))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["harminv", "-w", "-F", *options, "{}-{}".format(*band)]
    lines = subprocess.run(
        command, input=text, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    frequency, rate, _, amplitude = (
        np.array([line.split(",")[:4] for line in lines[1:]], float).reshape(-1, 4).T
    )
    return -rate + 1j * frequency, amplitude, sum(after[:2]) - sum(before[:2])


def modes():
    finders = {"xesprit": in_band}
    if shutil.which("harminv"):
        finders["harminv"] = harminv
        finders["harminv -f 300"] = lambda signal, band: harminv(signal, band, "-f", "300")
    else:
        print("harminv is not installed, and is left out. Debian and Ubuntu have it as a package.")
    row("Noise", "Fitter", f"Found of {15 * RECORDS}", "Spurious", "Seconds a record")
    row(*["---"] * 5)
    for noise in (0, 1e-3, 0.1):
        cavities = [crowded_cavity(1000, 100_000, noise, seed) for seed in range(RECORDS)]
        for name, finder in finders.items():
            totals = np.zeros(3)
            for signal, band, truth, coefficients in cavities:
                exponents, amplitudes, seconds = finder(signal, band)
                exponents, amplitudes = exponents[exponents.imag > 0], amplitudes[exponents.imag > 0]
                true, own = matched(truth, exponents)
                miss = exponents[own] - truth[true]
                # harminv prints six digits, and no fitter is charged for the rounding of the last.
                miss = np.hypot(miss.real, np.maximum(abs(miss.imag) - 5e-7, 0))
                found = miss < -0.1 * truth[true].real
                spurious = np.delete(amplitudes, own) > 0.01 * abs(coefficients).max()
                totals += found.sum(), spurious.sum(), seconds / RECORDS
            row(noise, name, int(totals[0]), int(totals[1]), f"{totals[2]:.3f}")


def compressed(bath, target):
    return bath.esprit.compress("time", max_error=target).n_poles.item()


def minipole(bath, target):
    """It takes a number of terms, so we count up to the first model that decays and meets the target."""
    t = bath.time.values
    for terms in range(1, 33):
        found = mini_pole.ESPRIT(bath.values, t[0], t[-1], M=terms)
        error = abs(found.get_value(t).ravel() - bath.values).max()
        if error <= target * abs(bath.values).max() and abs(found.gamma).max() <= 1:
            return terms
    return np.nan


def baths():
    t = np.linspace(0, 100, 1001)
    row("Bath", "xesprit", "Seconds", "MiniPole", "Seconds")
    row(*["---"] * 5)
    for power in (0.5, 1, 3):
        for temperature in (0, 0.2):
            cells, bath = [], xr.DataArray(ohmic_bath(t, power, temperature), {"time": t})
            for method in (compressed, minipole):
                start = time.process_time()
                cells.append(", ".join(str(method(bath, target)) for target in TARGETS))
                cells.append(f"{(time.process_time() - start) / len(TARGETS):.2f}")
            row(f"s = {power}, T = {temperature}", *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        modes()
        print()
        baths()
