"""
The methods compared
====================

ESPRIT beside linear prediction, DMD, the matrix pencil and two LSTM models, with and without noise.
"""

# %%
# Every method sees the paper's test function up to t = 10. As we know that function, we can take the errors
# against the truth. Each is the largest on its interval.
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xesprit
from xesprit import baselines

truth = xesprit.datasets.discrete_signal(0.025 * np.arange(1601))
data = {noise: xesprit.datasets.discrete_signal(noise=noise) for noise in (0, 0.01)}
below_the_noise = {"tol": 1e-6, "max_poles": 200}
methods = {
    "xesprit's default": xesprit.fit,
    "ESPRIT, add a zero": partial(xesprit.fit, limit="add", refine=False, **below_the_noise),
    "Hankel-DMD, filtered": partial(baselines.hankel_dmd, growing="zero_exponent", **below_the_noise),
    "HO-DMD": partial(baselines.ho_dmd, delays=5, stride=8, tol=1e-6),
    "matrix pencil": baselines.matrix_pencil,
    "linear prediction": partial(baselines.linear_prediction, n_poles=40),
}
curves = {
    (noise, name): method(signal, "time").esprit.predict(truth.time)
    for noise, signal in data.items()
    for name, method in methods.items()
}

# %%
# The LSTM models
# ---------------
# These need PyTorch. One learns the derivative and is integrated forward; the other reads off ``f_inf``. To be
# quick, we train them briefly and on every fourth sample. Trained like this, they are about as far from the limit
# as the last sample is, or farther. Longer trainings may do better.
try:
    for noise, signal in data.items():
        thin = signal.isel(time=slice(None, None, 4))
        curves[noise, "LSTM"] = baselines.rnn.extrapolate(thin, until=40, epochs=1500, memory=32)
        limit = baselines.rnn.predict_limit(thin, noise=noise, epochs=4)
        print(
            f"noise {noise}: the limit is 0.2, and the last sample {thin[-1].real:.3f}. One LSTM reaches "
            f"{curves[noise, 'LSTM'][-1].real:.3f} at t = 40, and the other predicts {limit:.3f}."
        )
except xesprit.MissingExtraError:
    print("PyTorch is not installed, so the LSTM models are skipped.")

# %%
# Interpolation and extrapolation
# -------------------------------
# Without noise, every method that finds exponents is exact to many digits. With noise, those without a constant
# take the plateau for a slow decay or growth, and drift away. Linear prediction and the LSTM only run forward, so
# they have no interpolation error.
rows = {}
for (noise, name), curve in curves.items():
    error = abs(curve - truth.sel(time=curve.time.values, method="nearest").values)
    inside = np.nan if name in ("linear prediction", "LSTM") else error.sel(time=slice(10)).max().item()
    rows[noise, name] = {"to t = 10": inside, "t = 10 to 40": error.sel(time=slice(10, None)).max().item()}
errors = pd.DataFrame(rows).T.rename_axis(["noise", None]).sort_index(level=0, sort_remaining=False)
print(errors.to_string(float_format="{:.1e}".format, na_rep=""))

# %%
# Each panel continues the noisy data by one method, and has its own vertical scale.
names = [name for noise, name in curves if noise]
figure = plt.figure(figsize=(9, 2.6 * -(-len(names) // 3)), layout="constrained")
exact, seen = (each.sel(time=slice(5, None)).real for each in (truth, data[0.01]))
for number, name in enumerate(names, 1):
    ax = figure.add_subplot(-(-len(names) // 3), 3, number, title=name, xlabel="time", ylabel="Re $f$")
    ahead = curves[0.01, name].sel(time=slice(10, None)).real
    ax.plot(exact.time, exact, color="0.8", lw=5, label="truth")
    ax.plot(seen.time, seen, "k.", ms=1.5, label="data")
    ax.plot(ahead.time, ahead, "C1", lw=1.2, label="extrapolation")
figure.legend(handles=ax.lines, loc="outside lower center", ncols=3, frameon=False)

# %%
# On your own data
# ----------------
# There you have no truth, so ``compare`` holds out the last quarter and scores each method on that. The noise is
# the floor of these errors, and a good score on so short a stretch does not show that ``f_inf`` is right.
scores = baselines.compare(data[0.01], dim="time", holdout=0.25)
print(scores[["extrapolation_error", "f_inf"]].real.reset_coords(drop=True).to_dataframe().round(4))
print("poles of the matrix pencil:", scores.n_poles.sel({"method": "matrix_pencil"}).item())

plt.show()
