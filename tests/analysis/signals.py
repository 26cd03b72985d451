import dask
import numpy as np
import xarray as xr

T = 0.1 * np.arange(200)


def series(values, t=T):
    return xr.DataArray(values, {"time": t})


def damped(t=T):
    return np.exp(-0.2 * t) * np.cos(2 * t) + 0.3


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def never_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy result was computed")

    return dask.config.set(scheduler=refuse)


def history_of(exponents, coefficients, cuts=(10, 12, 14), **variables):
    """A history with these poles at each cut-off, as if from exact data with ten samples a unit of time."""
    cuts = np.array(cuts, float)
    xi, c = (
        np.broadcast_to(np.array(x, complex), (len(cuts), np.shape(x)[-1])) for x in (exponents, coefficients)
    )
    per_pole = {
        "decay_rate": -xi.real,
        "angular_frequency": xi.imag,
        "amplitude": abs(c),
        "phase": np.angle(c),
    }
    per_fit = {
        "f_inf": 0j,
        "f_inf_error": 1e-9,
        "residual": 1e-9,
        "status": 0,
        "n_samples": 10 * cuts + 1,
    } | variables
    return xr.Dataset(
        {name: (("t_samp", "pole"), value) for name, value in per_pole.items()}
        | {name: ("t_samp", np.broadcast_to(value, cuts.shape)) for name, value in per_fit.items()},
        {"t_samp": cuts, "t_start": 0.0},
        {"refine": 1},
    )
