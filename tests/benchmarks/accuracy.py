"""The limit, its bar and the band beside simpler answers: ``python -m tests.benchmarks.accuracy [PICTURE]``."""

import contextlib
import io
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.special
import xarray as xr
from threadpoolctl import threadpool_limits

import xesprit
from tests.benchmarks import curves, peers, published
from tests.benchmarks.timing import row

# Nobody cares about a smaller error, on curves of size 1.
FLOOR = 1e-4
PLOTTED = ("Corpus, clean", "Corpus, noisy", "Unseen families, clean", "Unseen families, noisy")


def families():
    settled = ((t, values) for t, values in published.heom("biased") if abs(values[-1] - values[300]) < 2e-3)
    return dict(
        zip(
            PLOTTED, (make(noisy) for make in (curves.corpus, curves.unseen) for noisy in (0, 1)), strict=True
        )
    ) | {
        "Test function, noise 0.01": curves.paper_function(1e-2),
        "Sub-Ohmic spin-boson": curves.starts(
            published.sub_ohmic(), (5, 10, 15), lambda y: y[-(y.size // 5) :].mean()
        ),
        "Unbiased spin-boson": curves.starts(published.heom("symmetric"), (2, 4), lambda y: 0),
        "Biased spin-boson": curves.starts(settled, (2, 4), lambda y: y[-1]),
        "Anderson populations": curves.starts(published.impurity("nn", "nup"), (5, 10, 20), lambda y: y[-1]),
    }


def minipole(t, values):
    with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
        return peers.minipole(t, values, None)[1]
    return np.nan


def measure(t, values, limit, later, future):
    data = xr.DataArray(values, {"time": t})
    fit = xesprit.fit(data)
    misses = abs(fit.esprit.predict(later).values - future)
    banded = np.mean(misses <= 2 * fit.esprit.prediction_error(later).values + FLOOR)
    recipe = xesprit.fit(data, tol=1e-3, limit="snap", refine=False, max_poles=256).f_inf.item()
    errors = abs(np.array([fit.f_inf.item(), values[-1], recipe, minipole(t, values)]) - limit)
    return *errors, fit.f_inf_error.item(), misses.mean(), banded


def draw(ratios, path):
    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    bars = np.linspace(0, 5, 201)
    for index, (name, ratio) in enumerate(ratios.items()):
        ax.plot(
            bars,
            100 * (ratio[:, None] <= bars).mean(axis=0),
            f"C{index % 2}",
            ls=("-", "--")[index // 2],
            label=name,
        )
    ax.plot(bars, 100 * scipy.special.erf(bars / np.sqrt(2)), ":", color="0.4", label="A normal error")
    ax.plot(2, 95, "k+", ms=10, label="The promise: 95% within two")
    ax.set(
        xlabel="Distance from the true limit, in error bars",
        ylabel="Curves within it (%)",
        xlim=(0, 5),
        ylim=(40, 101),
    )
    ax.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main(picture=None):
    header = "Curves", "Count", "Mean error", "Typical bar", "Within 2 bars", "Later error", "Within 2 bands"
    row(*header, "Last sample", "Paper", "MiniPole")
    row(*["---"] * 10)
    ratios = {}
    for name, family in families().items():
        if found := [measure(*curve) for curve in family]:
            error, *rivals, bar, later, banded = np.array(found).T
            ratios[name] = (error - FLOOR) / np.maximum(bar, 1e-300)
            typical, covered = np.exp(np.log(bar + FLOOR).mean()), np.mean(ratios[name] <= 2)
            own = (
                f"{error.mean():.2g}",
                f"{typical:.2g}",
                f"{covered:.0%}",
                f"{later.mean():.2g}",
                f"{banded.mean():.0%}",
            )
            row(name, len(error), *own, *(f"{np.nanmean(each):.2g}" for each in rivals))
    if picture:
        draw({name: ratios[name] for name in PLOTTED if name in ratios}, picture)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(*sys.argv[1:])
