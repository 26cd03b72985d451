"""The posterior on fresh curves of its prior, and a gallery of those.

``python -m tests.benchmarks.prior [--gallery PICTURE] [--weights FILE] [FAMILY ...]``
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.timing import row
from tests.training.scoring import scored
from xesprit.core.posterior import network
from xesprit.training.families import SHARES
from xesprit.training.signals import normalised

# Training has the seed 0.
SEEDS = range(1, 25)


def gallery(path):
    figure, axes = plt.subplots(9, 7, figsize=(13, 12), sharex=True, layout="constrained")
    t = np.linspace(0, 2, 401)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, (family, share) in zip(axes.flat, SHARES.items(), strict=False):
        rng = np.random.default_rng(1)
        for colour in "C0", "C1":
            signal = normalised(family, rng)
            values = np.where(t < signal.until, signal.at(t).real, np.nan)
            seen = values[t <= 1]
            values = ((values - seen[-1]) / (abs(seen - seen[-1]).max() or 1)).clip(-2, 2)
            ax.plot(t, values, colour, lw=0.8, alpha=0.35)
            ax.plot(t[t <= 1], values[t <= 1], colour, lw=1.1)
        ax.set_title(f"{family.__name__.replace('_', ' ')}, {share / sum(SHARES.values()):.1%}", fontsize=9)
    figure.savefig(path, dpi=90)


def line(name, found):
    error, bar, last, later, band = found
    told, beyond = np.isnan(error), np.isnan(later)
    error, bar, last = error[~told], bar[~told], last[~told]
    shares = np.mean(error <= 2 * bar), np.mean(error > 5 * bar), np.mean((later <= 2 * band)[~beyond])
    row(
        name,
        len(error),
        f"{np.median(error):.2g}",
        f"{np.median(last):.2g}",
        *(f"{each:.1%}" for each in shares),
    )


def main(names):
    row("Family", "Count", "Median error", "Last sample", "Within 2 bars", "Beyond 5", "Within 2 bands")
    row(*["---"] * 7)
    everything = []
    for family, share in SHARES.items():
        if family.__name__ in names:
            line(family.__name__, np.hstack([scored(family, seed, members=8) for seed in SEEDS]))
        elif not names:
            everything += [scored(family, seed, members=4) for seed in range(1, 1 + round(4 * share))]
    if everything:
        line("All", np.hstack(everything))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--gallery")
    parser.add_argument("--weights", default=network.WEIGHTS)
    given = parser.parse_args()
    network.WEIGHTS = given.weights
    warnings.simplefilter("ignore")
    if given.gallery:
        gallery(given.gallery)
    with threadpool_limits(1):
        main(given.families)
