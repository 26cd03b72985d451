"""The exponents and the limit against the cut-off time."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.plot.canvas import Canvas, Plot
from xesprit.plot.exponents import (
    BACKGROUND_KEY,
    DOT_KEY,
    VISIBLE,
    axis_label,
    dots,
    is_hollow,
    largest_amplitude,
    panel_names,
    with_error,
)
from xesprit.plot.layout import Layout, Size, Target
from xesprit.plot.scales import Parameter, with_typical_errors
from xesprit.result import modes as measured
from xesprit.result.access import as_result, shared_dims, time_attrs

_PANELS = ("decay_rate", "angular_frequency", "f_inf")
_FAINTEST = 0.04
_HOLLOW = 0.35
_FEWEST_LATE = 3


def convergence(
    history: xr.Dataset,
    *,
    x: Hashable = "t_samp",
    y: str | Sequence[str] = _PANELS,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw the exponents and ``f_inf`` against the cut-off time. With enough data they reach a plateau.

    Modes are dots with error bars, and the background's poles are hollow. A dot's opacity is the square root
    of its amplitude over the largest at that cut-off. The view suits the modes in the second half of the run:
    early estimates, the background, and poles that are faint and fast may lie outside it.

    Parameters
    ----------
    history
        The result of ``track``.
    x
        The dimension along which to follow the fit.
    y
        The panels: any of ``"decay_rate"``, ``"angular_frequency"`` and ``"f_inf"``.
    hue, col, row, col_wrap
        Dimensions to tell apart by colour or spread over facets, and the facets in a row.
    xscale, yscale
        As in matplotlib. ``yscale`` holds for all panels.
    ax, figsize
        A subplot to divide or an Axes for each panel, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> history = xesprit.datasets.discrete_signal().esprit.track("time", t_samp=[4, 7, 10])
    >>> plot = history.esprit.plot.convergence()
    >>> plot.axes.shape
    (3, 1)
    >>> plt.close(plot.figure)
    """
    panels, history = panel_names(y, _PANELS), _along(as_result(history), x)
    dims = history["f_inf"].dims
    layout = Layout(history, dims, ax, figsize, col_wrap, xscale, yscale, x=x, hue=hue, col=col, row=row)
    if layout.dim("x") in shared_dims(history) and set(panels) != {"f_inf"}:
        raise InputError(
            f"The poles are the same all along {x!r}, which is shared: draw ``y='f_inf'`` alone."
        )
    history = layout.as_curves().compute()
    across = Parameter(history[x], "x", xscale)
    history = across.in_order(history).transpose(..., "pole")
    # Poles that all colours share are drawn once, in black.
    own_poles = layout.dim("hue") not in shared_dims(history)

    canvas = Canvas(history, layout, [2.8] if len(panels) == 1 else [1.6] * len(panels), 4.2)
    in_view = []
    for index, name in enumerate(panels):
        draw = _draw_limit if name == "f_inf" else partial(_draw_poles, name)
        series = canvas.series(history, by_colour=own_poles or name == "f_inf")
        views = [draw(canvas, facet[index], across, one, colour) for facet, one, colour in series]
        in_view.append(np.concatenate(views))
    canvas.frame(across, [axis_label(history, name) for name in panels], in_view)
    for curve in [*canvas.plot.artists.get("f_inf", []), *canvas.plot.artists.get("errors", [])]:
        _fade_long_bars(curve)
    if set(panels) != {"f_inf"}:
        for share, text in ((1, "relative amplitude 1"), (0.1, "0.1"), (0.01, "0.01")):
            canvas.explain_series(text, ms=4.5, alpha=share**0.5, **DOT_KEY)
        if is_hollow(history).any():
            canvas.explain_series("background", alpha=_HOLLOW, **BACKGROUND_KEY)
    return canvas.finish(shows_hue=own_poles or "f_inf" in panels)


def _along(history: xr.Dataset, x: Hashable) -> xr.Dataset:
    """The history with ``x`` as a dimension, or a coordinate along one. The cut-offs get the time's label."""
    if x in history.coords and not history[x].ndim:
        history = history.expand_dims([x])
    if x != "t_samp":
        return history
    if x not in history.dims and x not in history.coords:
        raise InputError(
            "This plot needs a fit for each cut-off, along 't_samp': draw the result of "
            "da.esprit.track(dim), or name another dimension as ``x=``."
        )
    attrs = time_attrs(history) | {"long_name": "cut-off time"} | history[x].attrs
    return history.assign_coords(t_samp=history[x].assign_attrs(attrs))


def _draw_poles(
    name: str, canvas: Canvas, ax: Axes, across: Parameter, fit: xr.Dataset, colour: Any
) -> Array:
    """Draw one property of the poles, and return the values that should be in view."""
    values, used, hollow = fit[name].values, fit[name].notnull().values, is_hollow(fit)
    amplitude = np.where(hollow, 0, largest_amplitude(fit))
    share = amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), np.finfo(float).tiny)
    opacity = np.where(hollow, _HOLLOW, np.maximum(np.sqrt(share), _FAINTEST))
    places = np.broadcast_to(across.places[:, None], values.shape)
    canvas.add(name, dots(ax, places[used], values[used], colour, opacity[used], hollow[used], s=20))

    moves = used & ~hollow & ~measured.is_constant(fit).values
    if moves.any() and f"{name}_error" in fit:
        bars = (part[moves] for part in (places, *with_error(fit, name)))
        canvas.add("errors", ax.errorbar(*bars, ls="none", color=colour, lw=0.8))
    # The background sets the view only where there is nothing else.
    size = measured.term_sizes(fit).max(shared_dims(fit)).values * ~(hollow & moves.any())
    shows = used & (size > VISIBLE * size.max(axis=1, keepdims=True))
    late = _late(across, np.asarray(used.any(axis=1)))
    return _near(values[shows & late[:, None]], values[shows], reach=0.25)


def _draw_limit(canvas: Canvas, ax: Axes, across: Parameter, fit: xr.Dataset, colour: Any) -> Array:
    """Draw ``f_inf``, and return the values that should be in view."""
    values, errors = with_error(fit, "f_inf")
    values, floor = (abs(values), 0) if values.dtype.kind == "c" else (values, -np.inf)
    bars = [np.minimum(errors, values - floor), errors]
    canvas.add("f_inf", ax.errorbar(across.places, values, bars, fmt="o-", color=colour, ms=3.5, lw=0.9))
    late = _late(across, np.isfinite(values))
    return _near(np.maximum(with_typical_errors(values[late], errors[late]), floor), values, reach=2)


def _fade_long_bars(curve: ErrorbarContainer) -> None:
    """Bars that are longer than the view is high would look like a fence in front of the plateau."""
    line, _, (bars,) = curve.lines
    height = np.ptp(cast(Axes, line.axes).get_ylim())
    lengths = [np.ptp(ends[:, 1]) if len(ends) else 0 for ends in bars.get_segments()]
    bars.set_alpha([0.15 if length > height else 1.0 for length in lengths])


def _late(across: Parameter, fitted: Array) -> Array:
    """The fitted cut-offs in the second half of the run, where a plateau would be."""
    places = across.places[fitted]
    if not places.size:
        return fitted
    middle = (places[0] + places[-1]) / 2
    return np.asarray(fitted & (across.places >= min(middle, places[-_FEWEST_LATE:][0])))


def _near(late: Array, others: Array, reach: float) -> Array:
    """``late``, and those of the others that lie outside its range by at most ``reach`` times that range."""
    if not late.size:
        return others
    margin = reach * np.ptp(late)
    return np.concatenate([late, others[(others >= late.min() - margin) & (others <= late.max() + margin)]])
