"""Whether `settled` and `Monitor` stop at the right time: ``python -m tests.benchmarks.stopping``.

Each case is a long run. A stop is right if the continuation from there stays within three times ``tol`` of
the rest of the run, without its noise, relative to the run's largest value.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import xesprit
from tests.benchmarks import published

TOLERANCES = (1e-2, 1e-3, 1e-4)
T = 0.1 * np.arange(600)


def run(t, values):
    return xr.DataArray(np.atleast_2d(values), {"time": t}, ("component", "time"))


def propagators():
    t = 0.025 * np.arange(801)
    for clean in xesprit.datasets.anderson_propagators(time=t):
        for seed, noise in enumerate((0, 1e-6, 1e-5, 1e-4)):
            noisy = clean + noise * white(np.random.default_rng(seed), clean.shape, real=False)
            yield "propagators" + (", noisy" if noise else ""), run(t, noisy.values), run(t, clean.values)


def published_runs():
    for t, values in published.sub_ohmic():
        yield "sub-Ohmic spin-boson", run(t, values)
    for t, values in published.heom("*"):
        yield "HEOM spin-boson", run(t, values)
    for t, values in published.impurity("nn", "nup", "gt"):
        yield "Anderson impurity", run(t, values)
    for path in published.DATA.glob("holstein-autocorr/*.npy"):
        yield "Holstein", run(30.0 * np.arange(3000), np.load(path)[:3000])


def white(rng, shape, real):
    return rng.normal(size=shape) if real else rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def terms(rng, exponents, sizes=1.0):
    weights = rng.uniform(0.2, 1, len(exponents)) * np.exp(2j * np.pi * rng.random(len(exponents)))
    return np.exp(np.outer(T, exponents)) @ (sizes * weights)


def few_terms(rng):
    count = rng.integers(1, 6)
    exponents = -(10 ** rng.uniform(-1.5, 0, count)) + 1j * rng.uniform(-5, 5, count)
    return terms(rng, exponents) + rng.choice([0, rng.uniform(-0.5, 0.5)])


def continuum(rng):
    width, carrier = rng.uniform(0.3, 2), np.exp((-rng.uniform(0, 0.3) + 1j * rng.uniform(-3, 3)) * T)
    shapes = (
        np.sinc(width * T / np.pi),
        (1 + 1j * width * T) ** -rng.uniform(1, 3),
        np.exp(-((width * T / 4) ** 2)),
    )
    return shapes[rng.integers(3)] * carrier


def slow_weak_term(rng):
    slow = -(10 ** rng.uniform(-2.3, -1.3)) + 1j * rng.choice([0, rng.uniform(-0.3, 0.3)])
    return few_terms(rng) + terms(rng, [slow], 10 ** rng.uniform(-2.5, -1))


def beats(rng):
    frequencies = rng.uniform(1, 4) + np.array([0, 10 ** rng.uniform(-1.7, -0.5)])
    return terms(rng, -rng.choice([0, 0.01, 0.05]) + 1j * frequencies)


def chirp(rng):
    return np.exp(1j * (rng.uniform(0.5, 2) * T + 10 ** rng.uniform(-2, -1) * T**2))


def random_runs(count, seed):
    for index, make in enumerate((few_terms, continuum, slow_weak_term, beats, chirp)):
        for case in range(count // 3 if make is chirp else count):
            rng = np.random.default_rng([seed, index, case])
            real, noisy = case % 2 == 0, case % 4 >= 2
            clean = make(rng).real if real else make(rng)
            noise = noisy * 10 ** rng.uniform(-6, -2.5) * abs(clean).max() * white(rng, T.shape, real)
            family = make.__name__.replace("_", " ") + (", noisy" if noisy and make is not chirp else "")
            yield family, run(T, clean + noise), run(T, clean)


def cases(count, seed):
    yield from propagators()
    yield from ((family, data, data) for family, data in published_runs())
    yield from random_runs(count, seed)


def error_beyond(fit, clean):
    rest = clean.sel(time=slice(float(fit.t_end), None))
    return float(abs(fit.esprit.predict(rest.time) - rest).max() / abs(clean).max())


def by_monitor(data, tol):
    monitor = xesprit.Monitor(float(data.time[1] - data.time[0]), tol, t_start=float(data.time[0]))
    # A stop in the last tenth would leave too little to judge it by.
    stopped = any(monitor.update(value) for value in data.values.T[: int(0.9 * data.sizes["time"])])
    return monitor.fit if stopped else None


def by_settled(history, tol):
    cut = float(history.esprit.settled(tol))
    return None if np.isnan(cut) else history.sel(t_samp=cut)


def outcomes(family, data, clean):
    # On the whole run `settled` has seen the answer, so it is also given the first third alone.
    whole = data.esprit.track("time", shared="component")
    third = data.isel(time=slice(data.sizes["time"] // 3)).esprit.track("time", shared="component")
    for tol in TOLERANCES:
        stops = {
            "Monitor": by_monitor(data, tol),
            "settled": by_settled(whole, tol),
            "settled, third": by_settled(third, tol),
        }
        for rule, fit in stops.items():
            row = {
                "family": family,
                "tol": tol,
                "rule": rule,
                "never": fit is None,
                "right": np.nan,
                "saved": 0.0,
            }
            if fit is not None:
                row["right"] = float(error_beyond(fit, clean) <= 3 * tol)
                row["saved"] = 1 - int(fit.n_samples) / data.sizes["time"]
            yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=24, help="random signals of each kind")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    table = pd.DataFrame(row for case in cases(arguments.count, arguments.seed) for row in outcomes(*case))
    print(
        f"{len(table) // 9} runs. Percentages: right among the stops, time saved over all runs, never stops."
    )
    sums = table[table.family != "chirp"]
    for part, by in ((table, "family"), (sums, "tol")):
        means = part.groupby([by, "rule"], sort=False)[["right", "saved", "never"]].mean()
        print((100 * means).round().unstack().swaplevel(axis=1).sort_index(axis=1).to_string(), end="\n\n")
    right = sums.groupby(["rule", "tol"]).right.mean()
    raise SystemExit(bool((right < 0.9).any() or not table[table.family == "chirp"].never.all()))


if __name__ == "__main__":
    main()
