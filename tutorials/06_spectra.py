"""
Spectra from short data
=======================

A sum of exponentials has its Fourier transform in closed form, so the end of the data does not broaden the peaks.
"""

# %%
# The spectrum is the integral of ``f(t) exp(i omega t)`` from 0 to infinity, so a term ``exp(i w t)`` peaks at
# ``omega = -w``. For the FFT we use the trapezoidal rule, pad with zeros, and apply no window.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from xesprit import datasets

dt, size = 0.025, 2**14
omega = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(size, dt))
in_view = (omega > -12) & (omega < 6)


def fft(signal):
    weights = np.r_[0.5, np.ones(signal.size - 2), 0.5]
    transform = dt * size * np.fft.fftshift(np.fft.ifft(weights * signal.values, size))
    return xr.DataArray(transform[in_view], {"omega": omega[in_view]})


def study(make_signal, exact, **options):
    figure, axes = plt.subplots(3, 2, figsize=(8, 6), sharex=True, sharey=True, layout="constrained")
    for row, end in zip(axes, (2.5, 5, 10), strict=True):
        for ax, noise in zip(row, (0, 0.01), strict=True):
            signal = make_signal(noise=noise).sel(time=slice(end))
            fit = signal.esprit.fit(dim="time", limit="none", **options)
            spectra = {"fit": fit.esprit.spectrum(exact.omega), "FFT": fft(signal)}
            ax.plot(exact.omega, exact.real, color="0.85", lw=5, label="exact")
            for name, spectrum in spectra.items():
                ax.plot(spectrum.omega, spectrum.real, lw=1.1, label=name)
            ax.set(title=f"to t = {end}, noise = {noise}", xlabel=r"$\omega$", ylabel="Re spectrum")
            ax.label_outer()
            errors = ", ".join(f"{name} {abs(each - exact).max():.1e}" for name, each in spectra.items())
            print(f"to t = {end:3}, noise {noise:4}: {fit.n_poles.item()} poles; largest error: {errors}")
    ax.set(xticks=[-10, -5, 0, 5], ylim=(1.5 * exact.real.min() - 0.05, 1.2 * exact.real.max()))
    figure.legend(handles=ax.lines, loc="outside lower center", ncols=3, frameon=False)


# %%
# Four discrete poles
# -------------------
# We know that both signals tend to zero, and say so with ``limit="none"``. Without noise the fit is exact from the
# shortest data on. With noise, the shortest data do not fix the slow term's width, and the spike at
# ``omega = 0``, which here runs out of view, can be far worse than the FFT's blur.
study(
    lambda noise: datasets.discrete_signal(f_inf=0, noise=noise), datasets.discrete_spectrum(omega[in_view])
)

# %%
# A continuum
# -----------
# No finite sum represents a flat band. As in the paper, we allow five poles, which leave ripples on the band.
# The fit gains most on short data. Once the signal has sunk into the noise, the FFT is as good.
study(datasets.continuum_signal, datasets.continuum_spectrum(omega[in_view]), n_poles=5)

plt.show()
