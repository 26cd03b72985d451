"""
From a folder of seeds
======================

Fit the independent runs of a Monte Carlo simulation, and check the error bar with a jackknife.
"""

# %%
# Each seed has left a file. As in most Monte Carlo data, the noise is correlated along time, so each run is a
# smooth curve, and it grows with time. The true limit is 0.3.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xesprit

time = np.linspace(0, 15, 151)
exact = 0.3 + 0.7 * np.exp(-0.3 * time) * np.cos(2 * time)
with tempfile.TemporaryDirectory() as folder:
    for seed in range(24):
        draws = np.random.default_rng(seed).normal(size=time.size)
        noise = lfilter([0.01], [1, -0.9], draws) * (1 + time / 10)
        np.savetxt(Path(folder, f"seed{seed}.dat"), np.column_stack([time, exact + noise]), header="t sz")

    # The field in the pattern becomes a dimension.
    runs = xesprit.open_scan(Path(folder, "seed{seed}.dat"), column="sz")
print(dict(runs.sizes))

# %%
# The fit
# -------
# With ``runs="seed"`` the mean of the runs is fitted. Their scatter, with its correlation in time, gives the
# weights and the errors. From the shell, this is ``xesprit fit 'seed{seed}.dat' --runs seed``.
fit = runs.esprit.fit(dim="time", runs="seed")
print(fit.esprit.summary())
fit.esprit.plot.extrapolation(runs.mean("seed"), until=30)

# %%
# A jackknife
# -----------
# An independent check is to leave out each run in turn, fit again, and see how far ``f_inf`` moves. This measures
# the noise's effect alone. ``f_inf_error`` also allows for a term too slow to show, so it may be the larger.
count = runs.sizes["seed"]
left_out = xr.DataArray(runs.seed.values, dims="left_out")
estimates = runs.where(runs.seed != left_out).esprit.fit(dim="time", runs="seed").f_inf
jackknife = np.sqrt(count - 1) * estimates.std("left_out")
print(f"f_inf = {fit.f_inf:.4f} +- {fit.f_inf_error:.4f}; the jackknife gives +- {jackknife:.4f}")

plt.show()
