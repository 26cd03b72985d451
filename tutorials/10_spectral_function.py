"""
A spectral function
===================

From a short, noisy Green's function G(k, t) to A(k, ω), beside the exact answer.
"""

# %%
# Our model is a half-filled chain whose electrons shake off damped bosons. The quasiparticle's decay rate grows
# with the square of its energy, so at the Fermi momentum it is an undamped level at exactly zero energy.
import math

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import PowerNorm

import xesprit

k = xr.DataArray(np.linspace(0, np.pi, 81), dims="k")
time = xr.DataArray(np.linspace(0, 10, 201), dims="time")
level = -2 * np.cos(k) - 0.05j * (2 * np.cos(k)) ** 2
boson, coupling = -1.5 - 0.2j, 0.5

green = -1j * np.exp(-1j * level * time + coupling * (np.exp(-1j * boson * time) - 1))
noise = np.random.default_rng(0).normal(0, 1e-3 / np.sqrt(2), (*green.shape, 2)) @ [1, 1j]
green = (green + noise).assign_coords(k=k, time=time).rename("G")

# %%
# The fit and its transform
# -------------------------
# ``limit="none"`` says that the signal has no offset. A pole at zero is then a level like any other, and
# ``spectrum`` keeps it. The spectral function is ``-Im G(k, omega) / pi``.
fit = xesprit.fit(green, dim="time", limit="none")
omega, broadening = np.linspace(-6, 3, 451), 0.05
fit.esprit.plot.spectrum(broadening=broadening, part="spectral", x="k")

# %%
# Beside the exact answer
# -----------------------
# The exact transform is a series of satellites with Poisson weights. For comparison we also integrate the data as
# far as they go, which is what an FFT does. Its peaks cannot be narrower than one over the data's length.
fitted = fit.esprit.spectrum(omega, broadening)
z = fitted.omega + 1j * broadening
weights = [np.exp(-coupling) * coupling**n / math.factorial(n) for n in range(15)]
transforms = {
    "exact": sum(weight / (z - level - n * boson) for n, weight in enumerate(weights)),
    "fit": fitted,
    "truncated integral": (green * np.exp(1j * z * green.time)).integrate("time"),
}
spectral = -xr.Dataset(transforms).to_dataarray("method").imag / np.pi
spectral.attrs = {"long_name": r"$A(k, \omega)$"}
spectral["k"].attrs, spectral["omega"].attrs = {"long_name": "$k$"}, {"long_name": r"$\omega$"}
grid = spectral.plot(x="k", col="method", norm=PowerNorm(0.5, 0, 4), cmap="magma")
grid.set_titles("{value}")

error = abs(spectral - spectral.sel({"method": "exact"})).max(["k", "omega"])
print(f"highest peak {spectral.max():.2f}; largest error:", error[1:].to_series().round(3).to_dict())

# %%
# At the Fermi momentum, the level at zero has its full weight.
cut = spectral.sel(k=np.pi / 2, method="nearest")
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for curve, style in zip(cut, ({"color": "0.8", "lw": 5}, {"lw": 1.2}, {"lw": 1.2}), strict=True):
    curve.plot(ax=ax, label=curve["method"].item(), **style)
ax.set(title=r"$k = \pi / 2$")
figure.legend(loc="outside lower center", ncols=3, frameon=False)

plt.show()
