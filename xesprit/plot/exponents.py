"""What the plots of poles have in common: which poles show, and how one is drawn."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array

from xesprit.core.samples import Array
from xesprit.plot import labels
from xesprit.plot.layout import check_name
from xesprit.plot.scales import finite_or_nan
from xesprit.result import modes as measured
from xesprit.result.access import shared_dims

VISIBLE = 0.03
BACKGROUND_KEY: dict[str, Any] = {"ls": "none", "marker": "o", "ms": 4, "mfc": "none", "mew": 0.6}
DOT_KEY: dict[str, Any] = {"ls": "none", "marker": "o", "mew": 0}


def prominent(fit: xr.Dataset, constant: bool = False) -> tuple[Array, Array]:
    """Decay rates and frequencies of the poles that show in any of the series, with or without the constant."""
    rate, frequency = fit.variables["decay_rate"], fit.variables["angular_frequency"]
    size = measured.term_sizes(fit).where(~measured.is_constant(fit) | constant, 0)
    shows = (size > VISIBLE * size.max("pole")).any(shared_dims(fit)).transpose(*rate.dims).values
    return rate.values[shows], frequency.transpose(*rate.dims).values[shows]


def is_hollow(fit: xr.Dataset) -> Array:
    """Which poles are background. None are in a result that is a plain list of poles."""
    if not measured.has_background(fit):
        return np.zeros(fit["decay_rate"].shape, bool)
    return measured.is_background(fit).values


def largest_amplitude(fit: xr.Dataset) -> Array:
    """Each pole's largest amplitude among the series that share it."""
    return fit["amplitude"].fillna(0).max(shared_dims(fit)).values


def dots(
    ax: Axes, x: Array, y: Array, colour: Any, opacity: Array, hollow: Array, rim: int = 0, **style: Any
) -> PathCollection:
    """A dot for each pole. Those that are filled have a white rim if ``rim`` is 1."""
    colours, hollow = to_rgba_array(colour).repeat(len(x), axis=0), hollow[:, None]
    colours[:, 3] = opacity
    style |= {"facecolors": np.where(hollow, 0, colours), "edgecolors": np.where(hollow, colours, rim)}
    return ax.scatter(x, y, lw=0.6, **style)


def panel_names(y: str | Sequence[str], known: Collection[str]) -> list[str]:
    names = [y] if isinstance(y, str) else list(y)
    for name in names or [""]:
        check_name("y", str(name), known, "panel of this plot")
    return names


def with_error(fit: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A variable and its error, NaN where they are not finite."""
    return finite_or_nan(fit[name]), finite_or_nan(fit[f"{name}_error"])


def axis_label(fit: xr.Dataset, name: str) -> str:
    if name == "f_inf":
        return labels.value_label(fit, fit[name], of_signal=False)
    return labels.label(name, fit[name].attrs)
