"""``.esprit`` on DataArray, Dataset and DataTree. The accessors only forward to plain functions."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xesprit.analysis.backtest import backtest
from xesprit.analysis.phase_diagram import boundary, phase_diagram
from xesprit.analysis.planning import plan
from xesprit.analysis.plateau import settled
from xesprit.analysis.tracking import f_inf_spread, f_inf_trend, track
from xesprit.io import to_netcdf
from xesprit.labelled.fit import compress, draws, fit
from xesprit.labelled.singular_values import singular_values
from xesprit.result.access import coefficient, exponent
from xesprit.result.completion import denoise, extrapolate
from xesprit.result.evaluation import predict, prediction_error
from xesprit.result.modes import modes
from xesprit.result.poles import prune, table
from xesprit.result.qutip import to_qutip
from xesprit.result.summary import summary
from xesprit.result.transforms import integral, spectrum

__all__ = ["DataArrayAccessor", "DataTreeAccessor", "DatasetAccessor"]

if TYPE_CHECKING:
    from xesprit.accessors.plotting import PlotAccessor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Accessor:
    """Holds the object that its methods pass on."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj


def forward(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """A method that calls ``function`` with the accessor's object first."""

    @functools.wraps(function)
    def method(self: Accessor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._obj, *args, **kwargs)

    # The first parameter is now implied, so its entry goes.
    first = next(iter(inspect.signature(function).parameters))
    entry = rf"^{first}(?:, |\n(?: +.*\n)+)"
    method.__doc__ = re.sub(entry, "", inspect.getdoc(function) or "", count=1, flags=re.MULTILINE)
    return method


@xr.register_dataarray_accessor("esprit")  # type: ignore[no-untyped-call, unused-ignore]
class DataArrayAccessor(Accessor):
    """Fit series as sums of exponentials."""

    fit = forward(fit)
    draws = forward(draws)
    compress = forward(compress)
    track = forward(track)
    plan = forward(plan)
    backtest = forward(backtest)
    f_inf_spread = forward(f_inf_spread)
    singular_values = forward(singular_values)
    denoise = forward(denoise)
    extrapolate = forward(extrapolate)


@xr.register_dataset_accessor("esprit")  # type: ignore[no-untyped-call, unused-ignore]
class DatasetAccessor(Accessor):
    """Work with the result of a fit, or fit every variable of a Dataset."""

    fit = forward(fit)
    track = forward(track)
    plan = forward(plan)
    backtest = forward(backtest)
    exponent = property(forward(exponent))
    coefficient = property(forward(coefficient))
    predict = forward(predict)
    prediction_error = forward(prediction_error)
    spectrum = forward(spectrum)
    integral = forward(integral)
    modes = forward(modes)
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
        """Plots, such as ``phase_diagram``, ``extrapolation``, ``modes``, ``spectrum`` and ``plan``."""
        # Imported here, so that only those who plot wait for matplotlib.
        from xesprit.accessors.plotting import PlotAccessor

        return PlotAccessor(self._obj)


@xr.register_datatree_accessor("esprit")
class DataTreeAccessor(DatasetAccessor):
    """A node of the tree that fitting a Dataset returns works like the result that it holds."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @property
    def _obj(self) -> xr.Dataset:
        # Read at each call, since xarray keeps the accessor while the node may change.
        return self._tree.to_dataset()

    def to_netcdf(self, path: str | os.PathLike[str], **kwargs: Any) -> None:
        """Save this node and all below it, atomically."""
        to_netcdf(self._tree.copy(), path, **kwargs)
