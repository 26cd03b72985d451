"""
Your own files
==============

From a folder of text files to a map, in Python and from the shell.
"""

# %%
# First we write what a batch of jobs might leave behind: a file for each run, with times, values and error bars.
# One job has not finished, and one never started.
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import xesprit

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
source = xesprit.datasets.spin_boson([0.01, 0.02, 0.05, 0.1, 0.2, 0.4], [1, 3, 10, 30, 100], noise=1e-3)
for alpha in source.alpha.values:
    (folder / f"runs/alpha{alpha:g}").mkdir(parents=True)
    for beta in source.beta.values:
        run = source.sel(alpha=alpha, beta=beta)
        rows = np.column_stack([run.time, run, np.full(run.size, 1e-3)])
        rows = rows[:200] if (alpha, beta) == (0.02, 3) else rows
        np.savetxt(folder / f"runs/alpha{alpha:g}/beta{beta:g}.dat", rows, "%.6f", header="t sz err")
(folder / "runs/alpha0.01/beta100.dat").unlink()

print(*(folder / "runs/alpha0.1/beta10.dat").read_text().splitlines()[:4], sep="\n")

# %%
# In Python
# ---------
# Each ``{field}`` of the pattern becomes a dimension. Short and missing runs are padded with NaN, and each series is
# fitted on what it has.
pattern = "runs/alpha{alpha}/beta{beta}.dat"
scan = xesprit.open_scan(folder / pattern, column="sz", error="err")
fit = scan.esprit.fit(dim="time", sigma=scan.sigma)
print(fit.n_samples.to_pandas())
fit.esprit.plot.phase_diagram(x="alpha")

# %%
# The missing run has a flag, and has not stopped the others. So have runs whose limit is in doubt.
for (alpha, beta), status in fit.status.to_series().items():
    if status:
        print(f"alpha = {alpha}, beta = {beta}: {xesprit.Status(status).name}")

# %%
# From the shell
# --------------
# The command does the same. Quote the pattern, so that the shell leaves it alone:
#
# .. code-block:: console
#
#    $ xesprit fit 'runs/alpha{alpha}/beta{beta}.dat' --column sz --sigma err -o fit.nc --plot map.png
#    $ xesprit predict fit.nc --sel alpha=0.1 --sel beta=100 --times 20 50 inf
for line in (
    f"fit '{pattern}' --column sz --sigma err -o fit.nc --plot map.png",
    "predict fit.nc --sel alpha=0.1 --sel beta=100 --times 20 50 inf",
):
    command = [sys.executable, "-m", "xesprit", *shlex.split(line)]
    print(subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT, text=True))

with xesprit.open_dataset(folder / "fit.nc") as saved:
    print(f"largest difference from the fit in Python: {abs(saved.f_inf - fit.f_inf).max():.1e}")
scratch.cleanup()

plt.show()
