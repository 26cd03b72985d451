"""
A two-time function
===================

Compress G(t, t') with one set of poles for all t', and extend it in t.
"""

# %%
# Our toy model is a damped semicircular band whose electrons cool down with t'. A Green's function has a kink at
# t = t', so we store it against ``tau = t - t'``, along which it is smooth.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xesprit

tau = xr.DataArray(0.05 * np.arange(401), dims="tau")
t_prime = xr.DataArray(0.1 * np.arange(101), dims="t_prime")
energy = xr.DataArray(np.linspace(-2, 2, 801), dims="energy")

density = np.sqrt(4 - energy**2)
temperature = 0.2 + 2 * np.exp(-t_prime / 2)
occupied = density / density.sum() / (1 + np.exp(energy / temperature))
exact = 1j * xr.dot(occupied, np.exp((-1j * energy - 0.05) * tau), dim="energy")
exact = exact.assign_coords(tau=tau, t_prime=t_prime).rename("G")
known = exact.sel(tau=slice(10))

# %%
# Compression
# -----------
# With ``shared``, the fit stores each exponent once, and a coefficient for each pole and t'. The ratio counts complex
# numbers. ``tol`` trades size for accuracy. Errors are the largest, relative to the largest modulus of G.
rows = {}
for tol in (1e-3, 1e-6, 1e-9, 1e-12):
    fit = xesprit.fit(known, dim="tau", shared="t_prime", tol=tol, limit="none", refine=False)
    error = abs(fit.esprit.predict(exact.tau) - exact) / abs(exact).max()
    poles = fit.n_poles.item()
    rows[f"{tol:.0e}"] = {
        "poles": poles,
        "ratio": known.size / (poles * (1 + t_prime.size)),
        "error to tau = 10": error.sel(tau=slice(10)).max().item(),
        "to 15": error.sel(tau=slice(15)).max().item(),
        "to 20": error.max().item(),
    }
print(pd.DataFrame(rows).T.rename_axis(columns="tol").to_string(float_format="{:.3g}".format))

# %%
# Extension
# ---------
# The last fit continues G to the right of the dashed line. A band is a continuum of poles, so the extension is far
# less accurate than the compression, and loses accuracy with the distance from the data. Judge its
# error against what is left of G there.
extended = fit.esprit.predict(exact.tau)
for at in (12, 15, 20):
    size, miss = (abs(each).sel(tau=at, method="nearest").max() for each in (exact, extended - exact))
    print(f"tau = {at}: |G| up to {size:.1e}, error up to {miss:.1e}")

figure, axes = plt.subplots(2, figsize=(7, 5), sharex=True, layout="constrained")
panels = {r"$\log_{10} |G|$, extended": abs(extended), r"$\log_{10}$ of the relative error": error}
for ax, (label, values) in zip(axes, panels.items(), strict=True):
    picture = np.log10(values).assign_coords(t=exact.t_prime + exact.tau)
    picture.plot.pcolormesh(
        x="t", y="t_prime", ax=ax, center=False, robust=True, cbar_kwargs={"label": label}
    )
    ax.plot(t_prime + 10, t_prime, "w--")
    ax.set(title="", xlabel="$t$", ylabel="$t'$")
    ax.label_outer()

plt.show()
