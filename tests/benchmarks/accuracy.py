"""The mean error of f_inf beside the paper's recipes and two peers: ``python -m tests.benchmarks.accuracy``."""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
import scipy.signal
import xarray as xr
from threadpoolctl import threadpool_limits

import xesprit
from tests.benchmarks import peers, published
from tests.benchmarks.timing import row

RUNS = 40


def synthetic(seed, shape):
    """Curves of a random length and limit."""
    rng = np.random.default_rng(seed)
    for _ in range(RUNS):
        t, limit = np.linspace(0, rng.uniform(6, 20), 201), rng.uniform(-0.5, 0.5)
        yield t, limit + shape(t, rng), limit


def power_law(t, rng):
    return (1 + t / rng.uniform(0.5, 2)) ** -rng.uniform(0.7, 3)


def stretched(t, rng):
    return np.exp(-((t / rng.uniform(0.5, 3)) ** rng.uniform(0.4, 0.9)))


def correlated(t, rng):
    ringing = np.exp(-rng.uniform(0.2, 0.6) * t) * np.cos(rng.uniform(1, 3) * t) + np.exp(
        -rng.uniform(0.2, 0.8) * t
    )
    return ringing / 2 + scipy.signal.lfilter([1e-3], [1, -0.9], rng.normal(size=2 * t.size))[t.size :]


def rounded(curves):
    return ((t, values.round(3), limit) for t, values, limit in curves)


def paper_function(noise):
    for seed in range(RUNS):
        data = xesprit.datasets.discrete_signal(noise=noise, seed=seed)
        yield data.time.values, data.values, 0.2


def starts(curves, ends, limit):
    """The beginnings of long runs, whose own ends give the limit."""
    return ((t[t <= end], values[t <= end], limit(values)) for t, values in curves for end in ends)


def families():
    settled = ((t, values) for t, values in published.heom("biased") if abs(values[-1] - values[300]) < 2e-3)
    return {
        "Test function, noise 0.01": paper_function(1e-2),
        "Test function, noise 0.001": paper_function(1e-3),
        "Power laws": synthetic(11, power_law),
        "Stretched exponentials": synthetic(12, stretched),
        "Correlated noise": synthetic(13, correlated),
        "Power laws to 3 decimals": rounded(synthetic(14, power_law)),
        "Sub-Ohmic spin-boson": starts(
            published.sub_ohmic(), (5, 10, 15), lambda y: y[-(y.size // 5) :].mean()
        ),
        "Unbiased spin-boson": starts(published.heom("symmetric"), (2, 4), lambda y: 0),
        "Biased spin-boson": starts(settled, (2, 4), lambda y: y[-1]),
        "Anderson populations": starts(published.impurity("nn", "nup"), (5, 10, 20), lambda y: y[-1]),
    }


def recipe(tol, limit, t, values):
    return xesprit.fit(
        xr.DataArray(values, {"time": t}), tol=tol, limit=limit, refine=False, max_poles=256
    ).f_inf.item()


def peer_limit(peer, poles, t, values):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return peer(t, values, poles)[1]
    except Exception:
        return np.nan


RIVALS = {
    f"{limit}, {tol:.0e}": partial(recipe, tol, limit) for limit in ("snap", "add") for tol in (1e-3, 1e-6)
} | {
    "MiniPole": partial(peer_limit, peers.minipole, None),
    "bicfit": partial(peer_limit, peers.bicfit_with_offset, 5),
}


def mean_error(errors):
    failed = np.isnan(errors).sum()
    return f"{np.nanmean(errors):.2g}" + (f" ({failed} failed)" if failed else "")


def main():
    row("Family", "Curves", "Default", "Median bar", "Within 2 bars", *RIVALS)
    row(*["---"] * (5 + len(RIVALS)))
    for name, family in families().items():
        if curves := list(family):
            limits = np.array([limit for *_, limit in curves])
            fits = [xesprit.fit(xr.DataArray(values, {"time": t})) for t, values, _ in curves]
            errors = abs(np.array([fit.f_inf.item() for fit in fits]) - limits)
            bars = np.array([fit.f_inf_error.item() for fit in fits])
            rivals = [
                abs(np.array([rival(t, values) for t, values, _ in curves]) - limits)
                for rival in RIVALS.values()
            ]
            coverage = f"{np.mean(errors <= 2 * bars):.0%}"
            row(
                name,
                len(curves),
                mean_error(errors),
                f"{np.median(bars):.2g}",
                coverage,
                *map(mean_error, rivals),
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
