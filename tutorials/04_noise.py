"""
How much data does noise cost?
==============================

The paper's noise study, with its recipes, our default and the best that any unbiased method can do.
"""

# %%
# Noise level and seed are just two more dimensions. The test function has five terms, one of them the constant 0.2.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xesprit

time = 0.025 * np.arange(801)
noise = xr.DataArray([1e-4, 1e-3, 1e-2, 1e-1], dims="noise")
runs = [
    [xesprit.datasets.discrete_signal(time, noise=level, seed=seed) for seed in range(20)]
    for level in noise.values
]
data = xr.concat([xr.concat(seeds, "seed") for seeds in runs], noise)
cuts = np.arange(2.0, 21)

recipes = {
    "rank 4, add a zero": {"n_poles": 4, "limit": "add", "refine": False},
    "rank 5, add a zero": {"n_poles": 5, "limit": "add", "refine": False},
    "rank 8, add a zero": {"n_poles": 8, "limit": "add", "refine": False},
    "rank 5, snap to zero": {"n_poles": 5, "limit": "snap", "refine": False},
    "default": {},
}
histories = {name: data.esprit.track("time", t_samp=cuts, **options) for name, options in recipes.items()}
f_inf = xr.concat(
    [history.f_inf for history in histories.values()], xr.DataArray(list(recipes), dims="recipe")
)

# %%
# The estimate against the cut-off
# --------------------------------
# Each dot is one seed. With too low a rank, plain ESPRIT misses the limit however small the noise, and a rank
# above five changes little. Once the slow term shows, the recipes hang on chance. Noise makes the constant's own
# pole grow or decay slightly. If it grows it is dropped: an added zero then takes its place, but snapping hits
# the wrong pole. If it decays it stays: snapping then works, but an added zero gets next to nothing.
# A red triangle stands for an estimate beyond the edge.


def panels(quantity):
    """An Axes for each recipe and noise level."""
    figure, axes = plt.subplots(
        len(recipes), noise.size, figsize=(9, 8.5), sharex=True, sharey=True, layout="constrained"
    )
    figure.supxlabel("cut-off time")
    figure.supylabel(quantity)
    for row, name in zip(axes, recipes, strict=True):
        row[0].set_ylabel(name)
        for ax, level in zip(row, noise.values, strict=True):
            ax.set_title(f"noise = {level}" if ax in axes[0] else "")
            yield ax, name, level


for ax, name, level in panels(r"Re $f_\infty$"):
    estimates = f_inf.sel(recipe=name, noise=level).real.T
    ax.axhline(0.2, color="0.5", ls=":")
    ax.plot(cuts, estimates.where((estimates >= -0.1) & (estimates <= 0.35)), "C0.", alpha=0.25)
    ax.plot(cuts, xr.where(estimates > 0.35, 0.37, np.nan), "C3^", ms=3)
    ax.plot(cuts, xr.where(estimates < -0.1, -0.12, np.nan), "C3v", ms=3)

# %%
# The Cramér-Rao bound
# --------------------
# The bound follows from the derivatives of the true model by its parameters. The error of ``f_inf`` is complex,
# so the median of its modulus is ``sqrt(ln 2)`` standard errors.
exponents = np.array([-1 / 2 + 2j, -1 / 3 - 3j, -1 + 10j, -0.2])


def bound_per_noise(cut):
    t = time[time <= cut, None]
    terms = np.exp(exponents * t)
    derivatives = np.hstack([np.ones_like(t), terms, t * terms])
    return np.sqrt(np.log(2)) * np.linalg.norm(np.linalg.pinv(derivatives)[0])


bound = f_inf.noise * xr.DataArray([bound_per_noise(cut) for cut in cuts], {"t_samp": cuts})
error = abs(f_inf - 0.2).median("seed")

# %%
# The default follows the bound, in grey, once the data show the slow term. Before that the estimates are biased,
# which is how they can lie below it.
for ax, name, level in panels(r"median error of $f_\infty$"):
    ax.semilogy(cuts, bound.sel(noise=level), color="0.8", lw=4)
    ax.semilogy(cuts, error.sel(recipe=name, noise=level), ".-", lw=1, ms=4)

# %%
# The time needed
# ---------------
# The first cut-off at which the median error is below 0.02. NaN means none up to t = 20.
every = xr.concat([error, bound.expand_dims(recipe=["bound"])], "recipe")
needed = every.t_samp.where(every < 0.02).min("t_samp")
print(needed.transpose("recipe", "noise").to_pandas())

# %%
# A median hides the bad runs. This is the percentage of fits that miss by more than 0.02, at cut-offs from 15 on.
misses = (abs(f_inf - 0.2) > 0.02).sel(t_samp=slice(15, None)).mean(["seed", "t_samp"])
print((100 * misses).round().to_pandas())

# %%
# A miss does less harm if ``f_inf_error`` owns up to it. This is the percentage of all fits that miss by more
# than 0.02 and by more than three error bars, at each noise level.
for name, history in histories.items():
    misleading = abs(history.f_inf - 0.2) > np.maximum(0.02, 3 * history.f_inf_error)
    print(f"{name:21}", (100 * misleading.mean(["seed", "t_samp"])).round().values)

plt.show()
