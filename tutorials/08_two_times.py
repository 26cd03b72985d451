"""
A two-time function
===================

Extend G(t, t') along its diagonals, and read off its steady state.
"""

# %%
# A filled level is coupled at t = 0 to a thermal lead, here a long chain that we diagonalise. The lesser Green's
# function of the level is known up to t = 10, and we want it up to t = 20.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from scipy import linalg

import xesprit  # noqa: F401

hopping = np.diag([0.35] + [1] * 99, 1)
hamiltonian = hopping + hopping.T + np.diag([0.6] + [0] * 100)
filling = linalg.block_diag(1, linalg.inv(np.eye(100) + linalg.expm(3 * hamiltonian[1:, 1:])))
energies, states = linalg.eigh(hamiltonian)


def lesser(times):
    row = states[0] * np.exp(-1j * np.outer(times, energies)) @ states.T
    return xr.DataArray(1j * row @ filling @ row.conj().T, {"t": times, "t_prime": times})


times, size = np.arange(201) / 10, 101
exact = lesser(times)
known = exact[:size, :size]

# %%
# Along the diagonals
# -------------------
# At a fixed lag ``t - t'`` the function relaxes to its steady value, and all lags relax with the same poles. We
# take the lags up to half of the run, since longer ones leave too short a diagonal.
lags = size // 2 + 1
diagonals = xr.DataArray(np.nan + 0j, [("lag", times[:lags]), ("t_prime", times[:size])])
for k in range(lags):
    diagonals[k, : size - k] = np.diagonal(known, -k)
fit = diagonals.esprit.fit("t_prime", shared="lag")

steady = lesser(70 + times[:lags])[:, 0].values
print(f"occupation at the end of the data: {known[-1, -1].imag:.3f}")
print(f"its limit: {fit.f_inf[0].imag:.3f} +- {fit.f_inf_error[0]:.3f}, and exactly {steady[0].imag:.3f}")

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(fit.lag, steady.imag, color="0.8", lw=5, label="exact steady state")
ax.plot(fit.lag, known[-1, : -lags - 1 : -1].imag, "C1--", label="last row of the data")
ax.errorbar(
    fit.lag[::2], fit.f_inf.imag[::2], 2 * fit.f_inf_error[::2], fmt=".", label="limit, with two error bars"
)
ax.set(xlabel="$t - t'$", ylabel="Im $G^<$")
ax.legend(frameon=False)

# %%
# The whole square
# ----------------
# The fit fills a strip beside the main diagonal. A second fit continues each column of that strip to longer lags,
# where the function decays to zero. The upper triangle is minus the conjugate of the lower, and the main diagonal
# is imaginary.
strip = fit.esprit.predict(times)
columns = strip.esprit.fit("lag", limit="none").esprit.predict(times).transpose("lag", "t_prime").values
row, column = np.indices(exact.shape)
lower = columns[abs(row - column), np.minimum(row, column)]
square = np.where(row >= column, lower, -lower.conj())
extended = exact.copy(data=np.where(row == column, 1j * square.imag, square))

# %%
# For comparison we extend along t, and then along t'. Those fits cannot foresee the ridge along the diagonal, and
# know nothing of the symmetry.
longer = known.esprit.fit("t", shared="t_prime").esprit.predict(times)
by_rows = longer.esprit.fit("t_prime", shared="t").esprit.predict(times)
results = {"along the diagonals": extended, "along t, then t'": by_rows}

figure, axes = plt.subplots(1, 2, figsize=(8.5, 3.7), sharey=True, layout="constrained")
for ax, (name, each) in zip(axes, results.items(), strict=True):
    error = abs(each - exact).transpose("t_prime", "t")
    asymmetry = abs(each.values + each.values.conj().T).max()
    print(f"{name}: occupation {each[-1, -1].imag:.3f}, error {error.max():.3f}, asymmetry {asymmetry:.3f}")
    mesh = ax.pcolormesh(times, times, error.clip(min=1e-5), norm=LogNorm(1e-5, 1))
    ax.plot([0, 10, 10], [10, 10, 0], "w--")
    ax.set(title=name, xlabel="$t$")
print(f"exact occupation at t = 20: {exact[-1, -1].imag:.3f}")
axes[0].set_ylabel("$t'$")
figure.colorbar(mesh, ax=axes, label="error")

plt.show()
