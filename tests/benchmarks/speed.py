"""Time and error per series beside the peers, on one thread: ``python -m tests.benchmarks.speed [PLOT.png]``."""

import sys
import warnings
from functools import partial

import dask
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import xesprit
from tests.benchmarks import peers, published
from tests.benchmarks.timing import NOISE, PLAIN, best_time, noisy_scan, row

SUBSPACE_PEERS = {"hlsvdpropy": peers.hlsvd, "MiniPole": peers.minipole, "HankelDMD": peers.hankel_dmd}
# Series that each peer is timed on.
TRIALS = 5


def rms(difference):
    return np.sqrt(np.mean(abs(difference) ** 2))


def time_ours(scan, truth, options):
    """Seconds per series, and the model's distance from the noise-free signal."""
    seconds, fit = best_time(lambda: scan.esprit.fit(**options))
    return seconds / len(scan), rms(fit.isel(run=slice(TRIALS)).esprit.predict(scan.time).values - truth)


def time_peer(peer, scan, truth, argument):
    t = scan.time.values
    trials = [best_time(partial(peer, t, values, argument)) for values in scan.values[:TRIALS]]
    return np.median([seconds for seconds, _ in trials]), rms(
        np.array([found[0] for _, found in trials]) - truth
    )


def compare(work, scan, truth, options, rivals, argument):
    ours, error = time_ours(scan, truth, options)
    row(work, "xesprit", f"{ours * 1e3:.3g}", "", f"{error:.1e}")
    for name, peer in rivals.items():
        theirs, error = time_peer(peer, scan, truth, argument)
        row(
            "",
            name,
            f"{theirs * 1e3:.3g}",
            f"{theirs / ours:.2g}" if theirs < 10 * ours else round(theirs / ours),
            f"{error:.1e}",
        )


def smooth_scans():
    polarisation = xesprit.datasets.spin_boson()
    propagators = xesprit.datasets.anderson_propagators(np.geomspace(0.01, 10, 40))
    for name, data in {"spin-boson": polarisation, "Anderson": propagators}.items():
        values = np.random.default_rng(0).permutation(data.values.reshape(-1, data.sizes["time"]))
        yield name, xr.DataArray(values, {"time": data.time}, ("run", "time"))
    for name, runs in {"HEOM": published.heom("*"), "ML-MCTDH": published.sub_ohmic()}.items():
        if values := [values[:401] for _, values in runs]:
            yield (
                name,
                xr.DataArray(np.resize(values, (120, 401)), {"time": np.arange(401.0)}, ("run", "time")),
            )


def table():
    row("Work", "Fitter", "ms a series", "Times slower", "Error")
    row(*["---"] * 5)
    for samples, runs in ((101, 2000), (401, 1000), (4001, 100)):
        rivals = SUBSPACE_PEERS if samples < 1000 else {"hlsvdpropy": peers.hlsvd}
        compare(f"Plain ESPRIT, rank 5, N = {samples}", *noisy_scan(samples, runs), PLAIN, rivals, 5)
    compare("Default fit, N = 401", *noisy_scan(401, 400), {}, {"bicfit": peers.bicfit_with_offset}, 5)

    t = np.linspace(0, 10, 401)
    truth = peers.damped_cosine(t, 0.2, 1, 0.3, 2, 0.5)
    scan = xr.DataArray(
        truth + NOISE * np.random.default_rng(0).normal(size=(400, 401)), {"time": t}, ("run", "time")
    )
    start = {"constant": 0.18, "amplitude": 0.9, "rate": 0.27, "frequency": 1.8, "phase": 0.45}
    compare("Default fit, real damped cosine, N = 401", scan, truth, {}, {"curvefit": peers.curvefit}, start)
    for name, scan in smooth_scans():
        compare(
            f"Default fit, {name} solver, N = 401",
            scan,
            scan.values[:TRIALS],
            {},
            {"MiniPole": peers.minipole},
            None,
        )


def plot(path):
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    sizes = [32, 100, 316, 1000, 3162, 10**4, 10**5, 10**6]
    scans = [noisy_scan(size, max(10**5 // size, 1)) for size in sizes]
    for label, options, colour in (("xesprit, plain", PLAIN, "#0072B2"), ("xesprit, default", {}, "#D55E00")):
        ax.loglog(sizes, [time_ours(*scan, options)[0] for scan in scans], "o-", color=colour, label=label)
    rivals = {
        "hlsvdpropy": (peers.hlsvd, 5),
        "MiniPole": (peers.minipole, 5),
        "bicfit": (peers.bicfit_with_offset, 4),
    }
    for (label, (peer, count)), marker in zip(rivals.items(), "s^v", strict=True):
        seconds = [
            best_time(partial(peer, scan.time.values, scan.values[0], 5), 2)[0] for scan, _ in scans[1:count]
        ]
        ax.loglog(sizes[1:count], seconds, marker + ":", color="0.4", label=label)
    ax.set(xlabel="samples in a series", ylabel="CPU seconds a series")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        table()
        for path in sys.argv[1:]:
            plot(path)
