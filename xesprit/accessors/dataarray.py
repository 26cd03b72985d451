"""``DataArray.esprit``."""

import xarray as xr

from xesprit.accessors.forwarding import Accessor, forward
from xesprit.analysis.tracking import f_inf_spread, track
from xesprit.labelled.compress import compress
from xesprit.labelled.fit import fit
from xesprit.labelled.singular_values import singular_values
from xesprit.result.continuation import denoise, extrapolate


@xr.register_dataarray_accessor("esprit")  # type: ignore[no-untyped-call, unused-ignore]
class DataArrayAccessor(Accessor):
    """Fit series as sums of exponentials."""

    fit = forward(fit)
    compress = forward(compress)
    track = forward(track)
    f_inf_spread = forward(f_inf_spread)
    singular_values = forward(singular_values)
    denoise = forward(denoise)
    extrapolate = forward(extrapolate)
