"""
A phase diagram
===============

Fit a scan over coupling and temperature from file to file, and see where a spin stays polarised, and for how long.
"""

# %%
# The data come from an approximate solver of the sub-Ohmic spin-boson model, which stands in for the paper's
# Monte Carlo data. We save them, to start from a file as you would.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xesprit

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
xesprit.datasets.spin_boson().rename("sz").to_netcdf(folder / "scan.nc")

# %%
# From file to file
# -----------------
# With ``chunks`` the data stay on disk and the fit is lazy. Saving it does the work, a chunk at a time on all
# cores, so the scan need not fit in memory.
with xesprit.open_dataset(folder / "scan.nc", chunks={"alpha": 4, "time": -1}) as scan:
    lazy = scan.sz.esprit.fit(dim="time")
    print("chunks of f_inf:", dict(lazy.f_inf.chunksizes))
    lazy.esprit.to_netcdf(folder / "fit.nc")
    cold = scan.sz.isel(alpha=[0, 2, 3, 4], beta=-2).load()

with xesprit.open_dataset(folder / "fit.nc") as saved:
    fit = saved.load()
scratch.cleanup()

# %%
# The limit
# ---------
# At finite temperature every plateau of this approximation decays in the end. Where a curve still sinks too
# steadily to show where to, the fit sets the flag ``DRIFTING`` and leaves the cell undecided. A plateau that is
# flat as far as the data show counts as nonzero.
print(fit.esprit.summary())
fit.esprit.plot.phase_diagram(x="alpha")

# %%
# At a finite time
# ----------------
# The better question for such a system is what is left at a given time. ``at=`` judges the prediction for that
# time, with its error. Here we ask about ten times the length of the data, for the clean and for noisy data, and
# check against the solver run that long.
threshold, later = 0.02, 200
truth = xesprit.datasets.spin_boson(time=[later]).squeeze("time")
fits = {"no noise": fit, "noise 0.001": xesprit.datasets.spin_boson(noise=1e-3).esprit.fit(dim="time")}

diagrams = {name: each.esprit.phase_diagram(threshold, at=later) for name, each in fits.items()}
for name, diagram in diagrams.items():
    decided = diagram.regime != "undecided"
    wrong = decided & ((diagram.regime == "nonzero") != (abs(truth) > threshold))
    covered = abs(diagram.prediction - truth) <= 2 * diagram.prediction_error
    print(
        f"{name}: {decided.sum():.0f} of {decided.size} cells decided, {wrong.sum():.0f} of them wrongly; "
        f"the solver's value lies within two errors in {covered.mean():.0%}"
    )

# %%
# With noise, a slow leak can hide in the data, so this far out the error bars may cover less than their usual 95%.
# The solver's own values go beside the two predictions, as a diagram without errors.
solved = diagram.assign(prediction=truth, prediction_error=0 * truth, status=0 * diagram.status)
diagrams["solver"] = solved.esprit.phase_diagram(threshold)
side_by_side = xr.concat(
    list(diagrams.values()), xr.DataArray(list(diagrams), dims="source"), coords="minimal", compat="override"
)
plot = side_by_side.esprit.plot.phase_diagram(x="alpha", col="source", figsize=(10, 3.9))
plot.artists["colorbar"][0].set_label("spin polarisation")

# %%
# Some series at a low temperature, continued to three times their length:
fit.sel(alpha=cold.alpha, beta=cold.beta).esprit.plot.extrapolation(cold, until=60)

# %%
# Would more data change the answer?
# ----------------------------------
# ``track`` repeats the fit for several cut-off times. We run it with the defaults, and with the paper's recipe.
cuts = np.linspace(6, 20, 15)
histories = {
    "default": cold.esprit.track("time", t_samp=cuts),
    "paper's recipe": cold.esprit.track("time", t_samp=cuts, tol=1e-3, limit="snap", refine=False),
}
figure, axes = plt.subplots(2, 2, figsize=(8, 5.5), sharex=True, layout="constrained")
for ax, alpha in zip(axes.flat, cold.alpha.values, strict=True):
    for (name, history), shift in zip(histories.items(), (-0.12, 0.12), strict=True):
        one = history.sel(alpha=alpha)
        ax.errorbar(cuts + shift, one.f_inf, one.f_inf_error, fmt="o", ms=3, lw=0.8, label=name)
    ax.set(title=rf"$\alpha = {alpha}$", ylabel=r"$f_\infty$")
figure.supxlabel(r"cut-off time [$1 / \Delta$]", fontsize="medium")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)

# %%
# The paper goes on to fit an exponential decay to such estimates. ``f_inf_trend`` does that where they follow
# one. Most of these do not, so it sets a flag, and returns the last estimate with a wider error bar. A run ten
# times as long serves as a check, and shows that some of these plateaus are still sinking. The default's error
# bars allow for that, and those of the recipe do not.
for name, history in histories.items():
    trend = history.esprit.f_inf_trend()
    table = trend[["f_inf", "f_inf_error"]].reset_coords(drop=True).to_dataframe()
    table["has a trend"] = trend.status.values == 0
    table["last estimate"] = history.f_inf.isel(t_samp=-1).values
    table["value at t = 200"] = truth.sel(alpha=cold.alpha, beta=cold.beta).values
    print(f"\n{name}\n{table.round(4).to_string()}")

plt.show()
