"""The variables that a fit gives for each series, and the records in which they leave the core."""

import math
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from xesprit.core.model import FORESEEN, HORIZONS, LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.samples import Array


class Variable(NamedTuple):
    long_name: str
    dims: tuple[Literal["shared", "pole", "horizon", "further_run"], ...]
    """Those after the batch's. All shared dimensions count as one."""
    unit: Literal["rate", "signal", "rad"] | None
    dtype: type | None = float
    """None for that of the data, real or complex."""


VARIABLES = {
    "decay_rate": Variable("decay rate", ("pole",), "rate"),
    "decay_rate_error": Variable("error bar of the decay rate", ("pole",), "rate"),
    "angular_frequency": Variable("angular frequency", ("pole",), "rate"),
    "angular_frequency_error": Variable("error bar of the angular frequency", ("pole",), "rate"),
    "amplitude": Variable("amplitude", ("shared", "pole"), "signal"),
    "amplitude_error": Variable("error bar of the amplitude", ("shared", "pole"), "signal"),
    "phase": Variable("phase", ("shared", "pole"), "rad"),
    "phase_error": Variable("error bar of the phase", ("shared", "pole"), "rad"),
    "resolved": Variable("whether the pole is a mode of the signal", ("pole",), None, np.bool_),
    "f_inf": Variable("infinite-time value", ("shared",), "signal", None),
    "f_inf_error": Variable("error bar of the infinite-time value", ("shared",), "signal"),
    "n_poles": Variable("poles in use", (), None, np.int32),
    "n_samples": Variable("samples fitted", (), None, np.int32),
    "residual": Variable("root mean square of data minus model", ("shared",), "signal"),
    "max_residual": Variable("largest modulus of data minus model", ("shared",), "signal"),
    "reduced_chi2": Variable("chi-squared per degree of freedom", ("shared",), None),
    "status": Variable("status flags", (), None, np.int32),
    "error_band": Variable("error bar of the model at each horizon", ("shared", "horizon"), "signal"),
    "band_start": Variable("time from t_start to the horizon 0", (), None),
    "band_span": Variable("time from the horizon 0 to the horizon 1", (), None),
    "error_forecast": Variable("factor on the error after a further run", ("shared", "further_run"), None),
}
RATES = tuple(name for name, variable in VARIABLES.items() if variable.unit == "rate")
PER_POLE = tuple(name for name, variable in VARIABLES.items() if "pole" in variable.dims)

# Only the default fit has an error band, only a compression a largest residual, and only a plan a forecast.
BAND = ("error_band", "band_start", "band_span")
MINIMAX = ("max_residual",)
FORECAST = ("error_forecast",)
FORECAST_SHAPE = len(FORESEEN), len(LENGTH_FACTORS), len(NOISE_FACTORS)


@lru_cache
def record_type(components: int, slots: int, is_real: bool, extras: tuple[str, ...]) -> np.dtype[Any]:
    """One series' result, with the ``extras`` that its method gives. An array of these crosses over to dask."""
    sizes = {
        "shared": components,
        "pole": slots,
        "horizon": len(HORIZONS),
        "further_run": math.prod(FORECAST_SHAPE),
    }
    fields = [
        (name, variable.dtype or (float if is_real else complex), tuple(sizes[dim] for dim in variable.dims))
        for name, variable in VARIABLES.items()
        if name in extras or name not in BAND + MINIMAX + FORECAST
    ]
    return np.dtype(fields, align=True)


def blank_records(size: int, dtype: np.dtype[Any]) -> Array:
    """Records of series that have not been fitted."""
    return np.frombuffer(bytearray(_blank_record(dtype)) * size, dtype)


@lru_cache
def _blank_record(dtype: np.dtype[Any]) -> bytes:
    blank = np.zeros(1, dtype)
    for name in dtype.names or ():
        if dtype[name].base.kind in "fc":
            blank[name] = np.nan
    return blank.tobytes()
