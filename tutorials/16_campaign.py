"""
A campaign on a cluster
=======================

A solver runs under dask, round by round and only where ``plan`` asks for more, until its phase diagram is decided.
This needs the ``cluster`` extra.
"""

# %%
# The solver
# ----------
# These are the mean-field equations of a dissipative Ising magnet with the coupling ``J`` in the field ``g``. It
# orders where ``J > g + 1 / (16 g)``, and slows down near that line. Like a real solver, ours goes on from a
# checkpoint, and its output has noise.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib.colors import LogNorm
from scipy.integrate import solve_ivp

import xesprit  # noqa: F401

couplings, fields = np.linspace(0.25, 2, 15).round(3), np.linspace(0.1, 1.9, 10).round(3)
times, threshold = np.arange(3201) / 10, 0.02


def advance(J, g, state, start, stop):
    """The order parameter at the steps after ``start`` up to ``stop``, and the last state."""

    def motion(_, spin):
        x, y, z = spin
        return -2 * g * y - x / 2, 2 * x * (g + J * z) - y / 2, -2 * J * x * y - z - 1

    steps = times[start + 1 : stop + 1]
    path = solve_ivp(motion, times[[start, stop]], state, "DOP853", steps, rtol=1e-8, atol=1e-10).y
    noise = np.random.default_rng([round(1000 * J), round(1000 * g), start]).normal(0, 1e-3, steps.size)
    return path[0] + noise, path[:, -1]


# %%
# The rounds
# ----------
# Every cell starts with a run to t = 10, and the rest of the scan is NaN. No run may go beyond t = 320. For a real
# cluster, replace ``LocalCluster`` by one from dask-jobqueue.
scan = xr.DataArray(np.nan, [("J", couplings), ("g", fields), ("time", times)], name="magnetisation")
reached = np.zeros(scan.shape[:2], int)
wanted = np.full_like(reached, 100)
states = dict.fromkeys(np.ndindex(reached.shape), (0.6, 0, -0.8))
plans = []

with (
    LocalCluster(n_workers=1, processes=False, host="tcp://127.0.0.1", dashboard_address=None) as cluster,
    Client(cluster) as client,
):
    while (wanted > reached).any():
        jobs = {
            (i, j): client.submit(advance, couplings[i], fields[j], states[i, j], reached[i, j], wanted[i, j])
            for i, j in np.argwhere(wanted > reached)
        }
        for (i, j), job in jobs.items():
            values, states[i, j] = job.result()
            scan[i, j, reached[i, j] + 1 : wanted[i, j] + 1] = values
            reached[i, j] = wanted[i, j]

        plans.append(scan.chunk(J=5).esprit.plan(threshold=threshold).compute())
        wanted = np.searchsorted(times, plans[-1].run_until.fillna(0).clip(max=times[-1]))
        undecided = (plans[-1].regime == "undecided").sum()
        print(f"round {len(plans)}: ran {len(jobs):3} cells, leaving {undecided:.0f} undecided")

# %%
# The first plan asks for more mostly near the boundary:
plans[0].esprit.plot.plan(x="J")

# %%
# The diagram and its cost
# ------------------------
# The exact limit is known, so we can count the wrong verdicts. The exact boundary is the orange line. The
# magnet may order with either sign.
fit = scan.esprit.fit(dim="time")
regime = fit.esprit.phase_diagram(threshold).regime
exact = np.sqrt((1 - (scan.g + 1 / (16 * scan.g)) / scan.J).clip(min=0) * 2 * scan.g / scan.J)
wrong = (regime != "undecided") & ((regime == "nonzero") != (exact > threshold))
cost = plans[-1].run_end
print(
    f"{(regime != 'undecided').sum():.0f} of {regime.size} cells are decided, {wrong.sum():.0f} of them wrongly."
)
print(f"That took {cost.mean() / cost.max():.0%} of the time of running all to t = {cost.max():.0f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
fit.esprit.plot.phase_diagram(threshold, x="J", ax=left)
cost.plot(x="J", ax=right, norm=LogNorm(), cmap="Blues", cbar_kwargs={"label": "length of the run"})
right.set(xlabel="$J$", ylabel="$g$")
g = np.linspace(0.02, 2, 200)
for ax in left, right:
    ax.autoscale(False)
    ax.plot(g + 1 / (16 * g), g, color="C1", lw=2, zorder=3)

plt.show()
