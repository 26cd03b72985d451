"""``Dataset.esprit``."""

import xarray as xr

from xesprit.accessors.forwarding import Accessor, forward
from xesprit.io import to_netcdf
from xesprit.labelled.fit import fit
from xesprit.result.access import coefficient, exponent
from xesprit.result.evaluation import predict, spectrum
from xesprit.result.poles import prune, table


@xr.register_dataset_accessor("esprit")  # type: ignore[no-untyped-call]
class DatasetAccessor(Accessor):
    """Work with the result of a fit, or fit every variable of a Dataset."""

    fit = forward(fit)
    exponent = property(forward(exponent))
    coefficient = property(forward(coefficient))
    predict = forward(predict)
    spectrum = forward(spectrum)
    prune = forward(prune)
    table = forward(table)
    to_netcdf = forward(to_netcdf)
