"""The modes against a parameter of the scan."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xesprit.errors import InputError
from xesprit.labelled import times
from xesprit.plot import labels
from xesprit.plot.canvas import COLOURS, Canvas, Plot
from xesprit.plot.exponents import axis_label, panel_names, with_error
from xesprit.plot.layout import Layout, Size, Target
from xesprit.plot.scales import Parameter, with_typical_errors
from xesprit.result import modes as measured
from xesprit.result.access import shared_dims

# One more than there are colours, so that no two of the first 42 modes look alike.
_MARKERS = "osD^vPX"
_MOST_KEYS = 12


def modes(
    fit: xr.Dataset,
    x: Hashable | None = None,
    *,
    y: str | Sequence[str] | None = None,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw rates and frequencies against a parameter: a line for each mode, with one error bar to either side.

    A line has a gap where its mode is not resolved.

    Parameters
    ----------
    fit
        A result, or any selection of its ``modes``.
    x
        The parameter along which to follow the modes; by default the longest dimension. Text labels have no
        order, so along them the modes are numbered by strength and are not joined.
    y
        The panels: any of ``"decay_rate"``, ``"lifetime"``, ``"angular_frequency"``, ``"Q"``, ``"amplitude"``
        and ``"phase"``. By default the decay rate, and the frequency if any mode oscillates.
    hue, col, row, col_wrap
        Dimensions to tell apart by colour or spread over facets, and the facets in a row. With ``hue``, the
        modes differ by their markers alone.
    xscale, yscale
        As in matplotlib. ``yscale`` holds for all panels.
    ax, figsize
        A subplot to divide or an Axes for each panel, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, numpy as np, xarray as xr, xesprit
    >>> t, g = np.linspace(0, 10, 101), [0.1, 0.2, 0.3]
    >>> scan = xr.DataArray(np.exp(-np.outer(g, t)) * np.cos(2 * t), coords={"g": g, "time": t})
    >>> plot = scan.esprit.fit(dim="time").esprit.plot.modes(x="g")
    >>> plot.artists["decay_rate"][0].lines[0].get_ydata().astype(float).round(6)
    array([0.1, 0.2, 0.3])
    >>> plt.close(plot.figure)
    """
    panels = panel_names(["decay_rate", "angular_frequency"] if y is None else y, measured.QUANTITIES)
    are_modes = isinstance(fit, xr.Dataset) and "lifetime" in fit.data_vars and "pole" not in fit.dims
    fit = _with_mode_dim(fit) if are_modes else measured.with_modes(fit)
    # Only amplitudes and phases differ between shared components.
    widest = fit["amplitude" if {"amplitude", "phase"} & set(panels) else "decay_rate"]
    dims = [dim for dim in widest.dims if dim not in ("pole", "mode")]
    if x is None and not dims:
        raise InputError("This plot needs a scan over a parameter. For one fit, draw its poles.")
    x = max(dims, key=lambda dim: fit.sizes[dim]) if x is None else x
    layout = Layout(fit, dims, ax, figsize, col_wrap, xscale, yscale, x=x, hue=hue, col=col, row=row)
    # Where there can be facets, the colours are kept for the modes.
    found = layout.as_curves(by_colour=ax is not None)
    has_order = times.is_time(fit[x].values)
    if not are_modes:
        found = measured.modes(found, x if has_order and layout.dim("x") not in shared_dims(fit) else None)
    found = found.compute().dropna("mode", how="all", subset=["decay_rate"])
    if y is None and np.asarray(ax, object).size == 1 and not (abs(found["angular_frequency"]) > 0).any():
        panels = ["decay_rate"]

    across = Parameter(found[x], "x", xscale)
    found = across.in_order(found)
    heights = [2.8] if len(panels) == 1 else [1.9] * len(panels)
    canvas = Canvas(found.drop_vars("mode"), layout, heights, 4.2)
    _draw_modes(canvas, found, across, panels, joined=has_order)
    in_view = [with_typical_errors(*with_error(found, name)) for name in panels]
    canvas.frame(across, [axis_label(found, name) for name in panels], in_view)
    return canvas.finish()


def _with_mode_dim(found: xr.Dataset) -> xr.Dataset:
    if missing := [name for name in measured.VARIABLES if name not in found]:
        raise InputError(f"These modes lack {', '.join(missing)}: pass all variables, and choose with y=.")
    return found if "mode" in found.dims else found.expand_dims("mode", axis=-1)


def _draw_modes(
    canvas: Canvas, found: xr.Dataset, across: Parameter, panels: list[str], joined: bool
) -> None:
    count = found.sizes["mode"]
    for index, label in enumerate(found["mode"].values):
        own = COLOURS[index % len(COLOURS)]
        style: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "ms": 3.5, "lw": 0.9}
        style["ls"] = "-" if joined else "none"
        for facet, mode, colour in canvas.series(found.isel(mode=index)):
            for panel, name in zip(facet, panels, strict=True):
                x, y, errors = np.broadcast_arrays(across.places, *with_error(mode, name))
                ink = colour if "hue" in canvas.layout else own
                canvas.add(name, panel.errorbar(x, y, errors, color=ink, **style))
        if count > 1 and index < _MOST_KEYS:
            canvas.explain_series(f"mode {labels.typeset(str(label))}", own, **style)
    if count > _MOST_KEYS:
        canvas.explain(f"and {count - _MOST_KEYS} more")
    if not count:
        canvas.explain("no mode is resolved")
