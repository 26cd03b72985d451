"""``Dataset.esprit``."""

from typing import TYPE_CHECKING

import xarray as xr

from xesprit.accessors.forwarding import Accessor, forward
from xesprit.analysis.boundary import boundary
from xesprit.analysis.phase_diagram import phase_diagram
from xesprit.analysis.settling import settled
from xesprit.analysis.tracking import track
from xesprit.analysis.trend import f_inf_trend
from xesprit.io import to_netcdf
from xesprit.labelled.fit import fit
from xesprit.result.access import coefficient, exponent
from xesprit.result.evaluation import predict
from xesprit.result.poles import prune, table
from xesprit.result.prediction_error import prediction_error
from xesprit.result.qutip import to_qutip
from xesprit.result.spectrum import spectrum
from xesprit.result.summary import summary

if TYPE_CHECKING:
    from xesprit.plot.accessor import PlotAccessor


@xr.register_dataset_accessor("esprit")  # type: ignore[no-untyped-call, unused-ignore]
class DatasetAccessor(Accessor):
    """Work with the result of a fit, or fit every variable of a Dataset."""

    fit = forward(fit)
    track = forward(track)
    exponent = property(forward(exponent))
    coefficient = property(forward(coefficient))
    predict = forward(predict)
    prediction_error = forward(prediction_error)
    spectrum = forward(spectrum)
    prune = forward(prune)
    summary = forward(summary)
    table = forward(table)
    to_qutip = forward(to_qutip)
    to_netcdf = forward(to_netcdf)
    phase_diagram = forward(phase_diagram)
    boundary = forward(boundary)
    settled = forward(settled)
    f_inf_trend = forward(f_inf_trend)

    @property
    def plot(self) -> "PlotAccessor":
        """Plots: ``phase_diagram``, ``extrapolation``, ``poles``, ``spectrum`` and ``convergence``."""
        # Imported here, so that only those who plot wait for matplotlib.
        from xesprit.plot.accessor import PlotAccessor

        return PlotAccessor(self._obj)
