"""The poles and the infinite-time value against a parameter of the scan, or against the cut-off time."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.labelled import times
from xesprit.plot import labels
from xesprit.plot.canvas import COLOURS, Canvas, Page, Plot, Size, Target
from xesprit.plot.exponents import BACKGROUND_KEY, VISIBLE, dots, drawn_hollow, largest_amplitude
from xesprit.plot.roles import Roles, pick
from xesprit.plot.scales import Parameter, finite_or_nan, with_typical_errors
from xesprit.result import modes as measured
from xesprit.result.access import as_result, shared_dims, time_attrs

# One more than there are colours, so that no two of the first 42 modes look alike.
_MARKERS = "osD^vPX"
_MOST_KEYS = 12

_PANELS = ("decay_rate", "angular_frequency", "f_inf")
_FAINTEST = 0.04
_HOLLOW = 0.35
_SHARED = "0.15"
_FEWEST_LATE = 3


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
    """Draw rates and frequencies against a parameter: a line for each mode, with bars of one standard error.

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
    page = Page(ax, figsize, col_wrap, xscale, yscale)
    panels = _panel_names(["decay_rate", "angular_frequency"] if y is None else y, measured.QUANTITIES)
    are_modes = isinstance(fit, xr.Dataset) and "lifetime" in fit.data_vars and "pole" not in fit.dims
    fit = _with_mode_dim(fit) if are_modes else measured.with_modes(fit)
    # Only amplitudes and phases differ between shared components.
    widest = fit["amplitude" if {"amplitude", "phase"} & set(panels) else "decay_rate"]
    dims = [dim for dim in widest.dims if dim not in ("pole", "mode")]
    if x is None and not dims:
        raise InputError("This plot needs a scan over a parameter. For one fit, draw its poles.")
    x = max(dims, key=lambda dim: fit.sizes[dim]) if x is None else x
    roles = Roles(fit, dims, x=x, hue=hue, col=col, row=row)
    # Where there can be facets, the colours are kept for the modes.
    roles.fill_for_curves(page.facet_roles or ["hue"])
    has_order = times.is_time(fit[x].values)
    if not are_modes:
        fit = measured.modes(fit, x if has_order and roles.dims["x"] not in shared_dims(fit) else None)
    found = roles.squeeze(fit).compute().dropna("mode", how="all", subset=["decay_rate"])
    if y is None and np.asarray(ax, object).size == 1 and not (abs(found["angular_frequency"]) > 0).any():
        panels = ["decay_rate"]

    across = Parameter(found[x], "x", xscale)
    found = found.isel({roles.dims["x"]: across.order})
    heights = [2.8] if len(panels) == 1 else [1.9] * len(panels)
    canvas = Canvas(found.drop_vars("mode"), roles, page, heights, 4.2)
    _draw_modes(canvas, found, across, panels, by_colour="hue" not in roles, joined=has_order)
    in_view = [with_typical_errors(*_finite(found, name)) for name in panels]
    canvas.frame(across, [_label(found, name) for name in panels], in_view)
    return canvas.finish()


def _panel_names(y: str | Sequence[str], known: Collection[str]) -> list[str]:
    names = [y] if isinstance(y, str) else list(y)
    for name in names or [""]:
        if name not in known:
            raise InputError(f"``y={name!r}`` does not name panels of this plot. {suggest(name, known)}")
    return names


def _with_mode_dim(found: xr.Dataset) -> xr.Dataset:
    if missing := [name for name in measured.VARIABLES if name not in found]:
        raise InputError(f"These modes lack {', '.join(missing)}: pass all variables, and choose with y=.")
    return found if "mode" in found.dims else found.expand_dims("mode", axis=-1)


def _finite(fit: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A variable and its error, NaN where they are not finite."""
    return finite_or_nan(fit[name]), finite_or_nan(fit[f"{name}_error"])


def _draw_modes(
    canvas: Canvas, found: xr.Dataset, across: Parameter, panels: list[str], *, by_colour: bool, joined: bool
) -> None:
    count = found.sizes["mode"]
    for index, label in enumerate(found["mode"].values):
        own = COLOURS[index % len(COLOURS)]
        style: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "ms": 3.5, "lw": 0.9}
        style["ls"] = "-" if joined else "none"
        for facet, where, colour in canvas.series():
            mode = pick(found, {**where, "mode": index})
            for panel, name in zip(facet, panels, strict=True):
                x, y, errors = np.broadcast_arrays(across.places, *_finite(mode, name))
                canvas.add(name, panel.errorbar(x, y, errors, color=own if by_colour else colour, **style))
        if count > 1 and index < _MOST_KEYS:
            canvas.explain(f"mode {labels.typeset(str(label))}", color=canvas.key_colour(own), **style)
    if count > _MOST_KEYS:
        canvas.explain(f"and {count - _MOST_KEYS} more")
    if not count:
        canvas.explain("no mode is resolved")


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
    page, panels = Page(ax, figsize, col_wrap, xscale, yscale), _panel_names(y, _PANELS)
    history = _along(as_result(history), x)
    roles = Roles(history, history["f_inf"].dims, x=x, hue=hue, col=col, row=row)
    roles.fill_for_curves(["hue", *page.facet_roles])
    history = roles.squeeze(history).compute()
    across, along = Parameter(_described(history, x), "x", xscale), roles.dims["x"]
    history = history.isel({along: across.order}).transpose(along, ...)
    # Poles that all colours share are drawn once, in black.
    common = [dim for dim in shared_dims(history) if dim == roles.dims.get("hue")]

    canvas = Canvas(history, roles, page, [2.8] if len(panels) == 1 else [1.6] * len(panels), 4.2)
    in_view: dict[str, list[Array]] = {name: [] for name in panels}
    for facet, where, colour in canvas.series():
        poles = pick(history, {dim: index for dim, index in where.items() if dim not in common})
        for panel, name in zip(facet, panels, strict=True):
            if name == "f_inf":
                in_view[name].append(_draw_limit(canvas, panel, across, pick(history, where), colour))
            elif not common or where[common[0]] == 0:
                ink = _SHARED if common else colour
                in_view[name].append(_draw_poles(canvas, panel, across, poles, name, ink))
    names = [_label(history, name) for name in panels]
    canvas.frame(across, names, [np.concatenate(in_view[name]) for name in panels])
    for curve in [*canvas.plot.artists.get("f_inf", []), *canvas.plot.artists.get("errors", [])]:
        _fade_long_bars(curve)
    if set(panels) != {"f_inf"}:
        ink = canvas.key_colour(COLOURS[0], _SHARED)
        for share, text in ((1, "relative amplitude 1"), (0.1, "0.1"), (0.01, "0.01")):
            canvas.explain(text, ls="none", marker="o", ms=4.5, mew=0, color=ink, alpha=share**0.5)
        if drawn_hollow(history).any():
            canvas.explain("background", color=ink, alpha=_HOLLOW, **BACKGROUND_KEY)
    return canvas.finish(shows_hue="f_inf" in panels or not common)


def _along(history: xr.Dataset, x: Hashable) -> xr.Dataset:
    if x in history.coords and not history[x].ndim:
        return history.expand_dims([x])
    if x == "t_samp" and x not in history.dims and x not in history.coords:
        raise InputError(
            "This plot needs a fit for each cut-off, along 't_samp': draw the result of "
            "da.esprit.track(dim), or name another dimension as ``x=``."
        )
    return history


def _described(history: xr.Dataset, x: Hashable) -> xr.DataArray:
    if x != "t_samp":
        return history[x]
    return history[x].assign_attrs(time_attrs(history) | {"long_name": "cut-off time"} | history[x].attrs)


def _label(fit: xr.Dataset, name: str) -> str:
    if name == "f_inf":
        return labels.value_label(fit, fit[name], of_signal=False)
    return labels.label(name, fit[name].attrs)


def _draw_poles(
    canvas: Canvas, ax: Axes, across: Parameter, fit: xr.Dataset, name: str, colour: Any
) -> Array:
    """Draw one property of the poles, and return the values that should be in view."""
    values, used, is_background = fit[name].values, fit[name].notnull().values, drawn_hollow(fit)
    amplitude = np.where(is_background, 0, largest_amplitude(fit).values)
    share = amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), np.finfo(float).tiny)
    opacity = np.where(is_background, _HOLLOW, np.maximum(np.sqrt(share), _FAINTEST))[used]
    places = np.broadcast_to(across.places[:, None], values.shape)
    canvas.add(name, dots(ax, places[used], values[used], colour, opacity, is_background[used], s=20, lw=0.6))

    moves = used & ~is_background & ~measured.is_constant(fit).values
    if moves.any() and f"{name}_error" in fit:
        errors = finite_or_nan(fit[f"{name}_error"].values[moves])
        canvas.add(
            "errors", ax.errorbar(places[moves], values[moves], errors, ls="none", color=colour, lw=0.8)
        )
    # The background sets the view only where there is nothing else.
    size = measured.term_sizes(fit).max(shared_dims(fit)).values * ~(is_background & moves.any())
    shows = used & (size > VISIBLE * size.max(axis=1, keepdims=True))
    return _near(
        values[shows & _late(across, np.asarray(used.any(axis=1)))[:, None]], values[shows], reach=0.25
    )


def _draw_limit(canvas: Canvas, ax: Axes, across: Parameter, fit: xr.Dataset, colour: Any) -> Array:
    """Draw ``f_inf``, and return the values that should be in view."""
    values, errors = _finite(fit, "f_inf")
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
