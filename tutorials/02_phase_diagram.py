"""
A phase diagram
===============

Fit a scan over coupling and temperature from file to file, and see where a spin stays polarised.
"""

# %%
# The data come from an approximate solver of the sub-Ohmic spin-boson model, which stands in for the paper's
# Monte Carlo data. We save them, to start from a file as you would.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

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
# The map
# -------
# A point is undecided if its error bar allows both answers: that is where a longer run would help. "Nonzero"
# holds on the time scale of the data. In this approximation, every plateau at finite temperature decays in the end.
diagram = fit.esprit.phase_diagram(threshold=0.02)
print(diagram.regime.to_series().value_counts().to_string())
diagram.esprit.plot.phase_diagram(x="alpha")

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
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, (name, history) in zip(axes, histories.items(), strict=True):
    history.esprit.plot.convergence(y="f_inf", ax=ax)
    ax.set(title=name, ylim=(-0.2, 1))

# %%
# The paper goes on to fit an exponential decay to such estimates. ``f_inf_trend`` does that where they follow
# one. Elsewhere it sets a flag, and returns the last estimate with a wider error bar. A run ten times as long
# serves as a check, and shows that some of these plateaus are still sinking, which the error bars of
# the recipe do not allow for.
long_run = xesprit.datasets.spin_boson(cold.alpha.values, cold.beta.item(), np.linspace(0, 200, 401))
for name, history in histories.items():
    trend = history.esprit.f_inf_trend()
    table = trend[["f_inf", "f_inf_error"]].reset_coords(drop=True).to_dataframe()
    table["has a trend"] = trend.status.values == 0
    table["last estimate"] = history.f_inf.isel(t_samp=-1).values
    table["value at t = 200"] = long_run.isel(time=-1).values
    print(f"\n{name}\n{table.round(4).to_string()}")

plt.show()
