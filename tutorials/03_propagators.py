"""
Shared poles, and when to stop
==============================

Extend the four propagators of an Anderson impurity with one set of poles, and stop a solver once the rest of its
run can be extrapolated.
"""

# %%
# The non-crossing approximation stands in for the paper's Monte Carlo data. We fit to t = 3, and keep the rest
# as a check.
import matplotlib.pyplot as plt
import numpy as np

import xesprit

dt = 0.025
phi = xesprit.datasets.anderson_propagators(beta=[0.1, 1, 10], time=dt * np.arange(801), noise=1e-6)
fit = phi.sel(time=slice(3)).esprit.fit(dim="time", shared="component")
print(abs(fit.esprit.predict(phi.time) - phi).max(["component", "time"]).to_series().rename("largest error"))

fit.sel(beta=10, component=["empty", "up"]).esprit.plot.extrapolation(phi)

# %%
# With and without growing terms
# ------------------------------
# The paper uses plain ESPRIT with a tolerance below the noise, and no constant. If growing terms stay, they can
# ruin the extrapolation. Dropping them, which is the default, keeps it bounded.
recipe = {"shared": "component", "tol": 1e-7, "limit": "none", "refine": False, "max_poles": 100}
cuts = np.arange(0.25, 5.1, 0.25)
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for growing, style in {"keep": "C1o-", "drop": "C0.-"}.items():
    history = phi.esprit.track("time", t_samp=cuts, growing=growing, **recipe)
    errors = abs(history.esprit.predict(phi.time) - phi).max(["component", "time"])
    for ax, error in zip(axes, errors, strict=True):
        ax.semilogy(cuts, error.where(error < 1e3), style, label=f'growing="{growing}"')
        ax.set(title=rf"$\beta = {error.beta:g} / \Gamma$", xlabel=r"cut-off time [$1 / \Gamma$]")
        if (diverged := cuts[~(error.values < 1e3)]).size:
            ax.plot(diverged, np.full(diverged.size, 2e3), style[:2] + "^", ms=4, label="error above 1000")
axes[0].set_ylabel("largest error to $t = 20$")
figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=3, frameon=False)

# %%
# The poles settle
# ----------------
# Without the rest of the run there is no error to look at. But the poles that matter stop moving, and
# ``settled`` gives the cut-off from which they do. NaN means that these data show no such plateau.
history = phi.esprit.track("time", shared="component")
print(history.esprit.settled(tol=1e-3).to_series())
history.esprit.plot.convergence(y=["decay_rate", "angular_frequency"], col="beta")

# %%
# Stopping a solver
# -----------------
# ``Monitor`` applies the same test as the values arrive. It has to see the plateau last, so it stops later than
# the plateau begins. The loop replays our data, where yours would take a step.
for beta in phi.beta.values:
    run = phi.sel(beta=beta)
    monitor = xesprit.Monitor(dt, tol=1e-3)
    for step in range(run.sizes["time"]):
        if monitor.update(run.isel(time=step, drop=True)):
            error = abs(monitor.fit.esprit.predict(run.time) - run).max()
            print(f"beta = {beta:4}: stopped at t = {step * dt:.2f}; largest error to t = 20: {error:.1e}")
            break
    else:
        print(f"beta = {beta:4}: not settled by t = 20")

plt.show()
