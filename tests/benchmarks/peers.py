"""Other fitters, each from times, values and a number of poles to its model on those times and its limit."""

import warnings

import bicfit
import mini_pole
import numpy as np
import pydmd
import xarray as xr

with warnings.catch_warnings(action="ignore"):
    import hlsvdpropy


def minipole(t, values, poles=None):
    """It has no constant, so the limit is the coefficient of the pole nearest to one."""
    found = mini_pole.ESPRIT(values, t[0], t[-1], M=poles)
    return found.get_value(t).ravel(), found.omega[np.argmin(abs(found.gamma - 1)), 0]


def hlsvd(t, values, poles):
    _, _, frequencies, dampings, amplitudes, phases, *_ = hlsvdpropy.hlsvdpro(values, poles, sparse=True)
    terms = np.exp(np.outer(np.arange(len(t)), dampings + 2j * np.pi * frequencies))
    return terms @ (amplitudes * np.exp(1j * phases)), np.nan


def hankel_dmd(t, values, poles):
    dmd = pydmd.HankelDMD(svd_rank=poles, d=int(0.6 * len(t)), opt=True).fit(values[None])
    return dmd.reconstructed_data[0], np.nan


def bicfit_with_offset(t, values, poles):
    found = bicfit.fit_complex_exponential(t, values.astype(complex), n_modes=poles - 1)
    terms = np.exp(np.outer(t, 1j * found.pulsations - found.decay_rates))
    return found.offset + terms @ found.amplitudes, found.offset


def damped_cosine(t, constant, amplitude, rate, frequency, phase):
    return constant + amplitude * np.exp(-rate * t) * np.cos(frequency * t + phase)


def curvefit(t, values, start):
    """It is told the model, a damped cosine, and starting values."""
    found = (
        xr.DataArray(values, {"time": t})
        .curvefit("time", damped_cosine, p0=start)
        .curvefit_coefficients.values
    )
    return damped_cosine(t, *found), found[0]
