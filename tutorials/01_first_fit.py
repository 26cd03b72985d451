"""
A first fit
===========

Write a noisy signal as a sum of complex exponentials, continue it, and read off its value at infinite time.
"""

# %%
# The data are the paper's test function up to t = 10: four damped terms and the constant 0.2, with noise.
# Any ``xarray.DataArray`` with a coordinate of times will do.
import matplotlib.pyplot as plt
import numpy as np

import xesprit

signal = xesprit.datasets.discrete_signal(noise=0.01)
fit = signal.esprit.fit(dim="time")

# %%
# The modes
# ---------
# The data decide how many there are. The true decay rates are 1/2, 1/5, 1/3 and 1, and the true angular
# frequencies 2, 0, -3 and 10. ``fit.esprit.modes()`` has the same numbers as a Dataset.
print(fit.esprit.summary())
fit.esprit.plot.poles()

# %%
# The extrapolation
# -----------------
# ``predict`` takes any times. The band in the figure is two times ``prediction_error`` to either side.
# Here we can check the prediction against the exact function.
later = np.linspace(10, 200, 2000)
error = abs(fit.esprit.predict(later) - xesprit.datasets.discrete_signal(later))
print(f"largest error from t = 10 to 200: {error.max():.4f}")
fit.esprit.plot.extrapolation(signal, until=30)

# %%
# The infinite-time value
# -----------------------
# ``f_inf`` is the coefficient of the constant, and is complex for complex data. The data have not reached it
# when they end. Always read its error with it, and any flags in the summary.
print(f"f_inf = {fit.f_inf.item():.4f} +- {fit.f_inf_error:.4f}")
print(f"mean of the last 20 samples = {signal[-20:].mean().item():.4f}")

# %%
# With much less data the slow term is hard to tell from the constant, and the error bar grows to say so.
for end in (4, 6, 8, 10):
    short = signal.sel(time=slice(end)).esprit.fit(dim="time")
    flags = xesprit.Status(int(short.status)).name or ""
    print(f"to t = {end:2}: {short.f_inf.item():.3f} +- {short.f_inf_error:.3f}  {flags}")

plt.show()
