"""The exponents: in the complex plane, against a parameter of the scan, or against the cut-off time."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.container import ErrorbarContainer

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.plot import labels
from xesprit.plot.canvas import COLOURS, ZERO_LINE, Canvas, Plot
from xesprit.plot.layout import Layout, Size, Target, check_name
from xesprit.plot.scales import Parameter, finite_or_nan, with_typical_errors
from xesprit.result import modes as measured
from xesprit.result.access import as_result, shared_dims, time_attrs

VISIBLE = 0.03

_QUANTITIES = ("decay_rate", "angular_frequency", "amplitude")
_NEGLIGIBLE = 1e-3
_FEW_SERIES = 3
_LEAST_AREA = 8
_BACKGROUND_KEY: dict[str, Any] = {"ls": "none", "marker": "o", "ms": 4, "mfc": "none", "mew": 0.6}
_DOT_KEY: dict[str, Any] = {"ls": "none", "marker": "o", "mew": 0}

# One more than there are colours, so that no two of the first 42 modes look alike.
_MARKERS = "osD^vPX"
_MOST_KEYS = 12

_PANELS = ("decay_rate", "angular_frequency", "f_inf")
_FAINTEST = 0.04
_HOLLOW = 0.35
_FEWEST_LATE = 3


def prominent(fit: xr.Dataset, constant: bool = False) -> tuple[Array, Array]:
    """Decay rates and frequencies of the poles that show in any of the series, with or without the constant."""
    rate, frequency = fit.variables["decay_rate"], fit.variables["angular_frequency"]
    size = measured.term_sizes(fit).where(~measured.is_constant(fit) | constant, 0)
    shows = (size > VISIBLE * size.max("pole")).any(shared_dims(fit)).transpose(*rate.dims).values
    return rate.values[shows], frequency.transpose(*rate.dims).values[shows]


def _hollow(fit: xr.Dataset) -> Array:
    """Which poles are background. None are in a result that is a plain list of poles."""
    if not measured.has_background(fit):
        return np.zeros(fit["decay_rate"].shape, bool)
    return measured.is_background(fit).values


def _largest_amplitude(fit: xr.Dataset) -> Array:
    """Each pole's largest amplitude among the series that share it."""
    return fit["amplitude"].fillna(0).max(shared_dims(fit)).values


def _dots(
    ax: Axes, x: Array, y: Array, colour: Any, opacity: Array, hollow: Array, rim: int = 0, **style: Any
) -> PathCollection:
    """A dot for each pole. Those that are filled have a white rim if ``rim`` is 1."""
    colours, hollow = to_rgba_array(colour).repeat(len(x), axis=0), hollow[:, None]
    colours[:, 3] = opacity
    style |= {"facecolors": np.where(hollow, 0, colours), "edgecolors": np.where(hollow, colours, rim)}
    return ax.scatter(x, y, lw=0.6, **style)


def poles(
    fit: xr.Dataset,
    *,
    x: str | None = None,
    y: str | None = None,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw the exponents in the complex plane, with error bars, and with areas that grow with amplitude.

    The background's poles are hollow, and have no error bars. They may lie out of view, as may poles below a
    thousandth of their series' largest amplitude; the legend counts those.

    Parameters
    ----------
    fit
        A result. A shared pole is drawn once, with its largest amplitude.
    x, y
        ``"decay_rate"``, ``"angular_frequency"`` or ``"amplitude"``, in place of the real and imaginary part.
    hue, col, row, col_wrap
        Dimensions to tell apart by colour or spread over facets, and the facets in a row.
    xscale, yscale
        As in matplotlib.
    ax, figsize
        The axes to draw in, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> plot = xesprit.datasets.discrete_signal().esprit.fit(dim="time").esprit.plot.poles()
    >>> len(plot.artists["poles"][0].get_offsets())
    5
    >>> plt.close(plot.figure)
    """
    check_name("x", x, _QUANTITIES, "property of a pole")
    check_name("y", y, _QUANTITIES, "property of a pole")
    fit = as_result(fit)
    layout = Layout(fit, fit["f_inf"].dims, ax, figsize, col_wrap, xscale, yscale, hue=hue, col=col, row=row)
    layout.left = [dim for dim in layout.left if dim not in shared_dims(fit)]
    fit = layout.as_curves().compute()

    canvas = Canvas(fit, layout, [3.1], 3.4)
    series = [(panel, _Poles(one, x, y), colour) for [panel], one, colour in canvas.series(fit)]
    has_modes = any(each.has_modes for _, each, _ in series)
    # The view is settled first, for a negligible pole, and any error bar, can reach anywhere.
    for panel, each, _ in series:
        panel.update_datalim(each.points[each.matter if has_modes else each.are_large])
    exponent = "exponent", units.unit_attrs(fit["decay_rate"].attrs)
    canvas.mark(
        _label(fit, x) if x else labels.label(*exponent, "Re {}"),
        [_label(fit, y) if y else labels.label(*exponent, "Im {}")],
    )
    for panel in canvas.panels:
        for scale, guide in ((xscale, panel.axvline), (yscale, panel.axhline)):
            if scale != "log":
                guide(0, **ZERO_LINE)
        panel.margins(0.08)
        panel.autoscale_view()

    largest = max(each.amplitudes.max(initial=0) for _, each, _ in series)
    # On a scan, full-sized dots would hide each other and their error bars.
    full_area = 130 * min(1, _FEW_SERIES * len(canvas.facets) / len(series))
    hidden = sum(each.draw(canvas, panel, colour, full_area, largest or 1) for panel, each, colour in series)
    if top := float(f"{largest:.1g}"):
        for value, prefix in ((top, "amplitude "), (top / 10, "")):
            text = prefix + labels.amount(f"{value:g}", fit["amplitude"].attrs)
            size = (_LEAST_AREA + full_area * value / largest) ** 0.5
            canvas.explain_series(text, ms=size, alpha=0.8, **_DOT_KEY)
    if any_hollow := _hollow(fit).any():
        canvas.explain_series("background", **_BACKGROUND_KEY)
    if hidden:
        canvas.explain(f"{hidden} {'faint or background' if any_hollow else 'faint'} out of view")
    return canvas.finish()


class _Poles:
    """One series' poles, as points of the plane."""

    def __init__(self, fit: xr.Dataset, x: str | None, y: str | None) -> None:
        fit = fit.isel(pole=fit["decay_rate"].notnull().values)
        across, self._xerr = _of_strongest(fit, x or "decay_rate")
        up, self._yerr = _of_strongest(fit, y or "angular_frequency")
        self.points = np.column_stack([across if x else -across, up])
        self._hollow, amplitudes = _hollow(fit), _largest_amplitude(fit)
        # The background's amplitudes may be huge and cancel each other, so they get no area.
        self.amplitudes = np.where(self._hollow, 0, amplitudes)
        self.are_large = amplitudes >= _NEGLIGIBLE * self.amplitudes.max(initial=0)
        self.matter = self.are_large & ~self._hollow
        self.has_modes = bool((self.matter & ~measured.is_constant(fit).values).any())

    def draw(self, canvas: Canvas, ax: Axes, colour: Any, full_area: float, largest: float) -> int:
        """Draw the poles without moving the view, and count those that do not matter and fall outside it."""
        (x, y), xlim, ylim = self.points.T, ax.get_xlim(), ax.get_ylim()
        areas = _LEAST_AREA + full_area * self.amplitudes / largest + 6 * self._hollow
        opacity = np.where(self.are_large, 0.8, 0.4)
        canvas.add("poles", _dots(ax, x, y, colour, opacity, self._hollow, rim=1, s=areas, zorder=3))
        if len(x):
            bars = (part[self.matter] for part in (x, y, self._yerr, self._xerr))
            canvas.add("errors", ax.errorbar(*bars, ls="none", color=colour, lw=0.8))
        ax.set_xlim(xlim, auto=None)
        ax.set_ylim(ylim, auto=None)
        inside = (min(xlim) <= x) & (x <= max(xlim)) & (min(ylim) <= y) & (y <= max(ylim))
        return int((~inside & ~self.matter).sum())


def _of_strongest(fit: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A variable and its error for each pole, from the series in which it is largest."""
    values = fit[name]
    errors = fit.get(f"{name}_error", 0 * values)
    if merged := [dim for dim in values.dims if dim != "pole"]:
        strongest = values.fillna(0).argmax(merged)
        values, errors = values.isel(strongest), errors.isel(strongest)
    return values.values, finite_or_nan(errors)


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
    panels = _panel_names(["decay_rate", "angular_frequency"] if y is None else y, measured.QUANTITIES)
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
    in_view = [with_typical_errors(*_finite(found, name)) for name in panels]
    canvas.frame(across, [_label(found, name) for name in panels], in_view)
    return canvas.finish()


def _panel_names(y: str | Sequence[str], known: Collection[str]) -> list[str]:
    names = [y] if isinstance(y, str) else list(y)
    for name in names or [""]:
        check_name("y", str(name), known, "panel of this plot")
    return names


def _with_mode_dim(found: xr.Dataset) -> xr.Dataset:
    if missing := [name for name in measured.VARIABLES if name not in found]:
        raise InputError(f"These modes lack {', '.join(missing)}: pass all variables, and choose with y=.")
    return found if "mode" in found.dims else found.expand_dims("mode", axis=-1)


def _finite(fit: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A variable and its error, NaN where they are not finite."""
    return finite_or_nan(fit[name]), finite_or_nan(fit[f"{name}_error"])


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
                x, y, errors = np.broadcast_arrays(across.places, *_finite(mode, name))
                ink = colour if "hue" in canvas.layout else own
                canvas.add(name, panel.errorbar(x, y, errors, color=ink, **style))
        if count > 1 and index < _MOST_KEYS:
            canvas.explain_series(f"mode {labels.typeset(str(label))}", own, **style)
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
    panels, history = _panel_names(y, _PANELS), _along(as_result(history), x)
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
    canvas.frame(across, [_label(history, name) for name in panels], in_view)
    for curve in [*canvas.plot.artists.get("f_inf", []), *canvas.plot.artists.get("errors", [])]:
        _fade_long_bars(curve)
    if set(panels) != {"f_inf"}:
        for share, text in ((1, "relative amplitude 1"), (0.1, "0.1"), (0.01, "0.01")):
            canvas.explain_series(text, ms=4.5, alpha=share**0.5, **_DOT_KEY)
        if _hollow(history).any():
            canvas.explain_series("background", alpha=_HOLLOW, **_BACKGROUND_KEY)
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


def _label(fit: xr.Dataset, name: str) -> str:
    if name == "f_inf":
        return labels.value_label(fit, fit[name], of_signal=False)
    return labels.label(name, fit[name].attrs)


def _draw_poles(
    name: str, canvas: Canvas, ax: Axes, across: Parameter, fit: xr.Dataset, colour: Any
) -> Array:
    """Draw one property of the poles, and return the values that should be in view."""
    values, used, hollow = fit[name].values, fit[name].notnull().values, _hollow(fit)
    amplitude = np.where(hollow, 0, _largest_amplitude(fit))
    share = amplitude / np.maximum(amplitude.max(axis=1, keepdims=True), np.finfo(float).tiny)
    opacity = np.where(hollow, _HOLLOW, np.maximum(np.sqrt(share), _FAINTEST))
    places = np.broadcast_to(across.places[:, None], values.shape)
    canvas.add(name, _dots(ax, places[used], values[used], colour, opacity[used], hollow[used], s=20))

    moves = used & ~hollow & ~measured.is_constant(fit).values
    if moves.any() and f"{name}_error" in fit:
        bars = (part[moves] for part in (places, *_finite(fit, name)))
        canvas.add("errors", ax.errorbar(*bars, ls="none", color=colour, lw=0.8))
    # The background sets the view only where there is nothing else.
    size = measured.term_sizes(fit).max(shared_dims(fit)).values * ~(hollow & moves.any())
    shows = used & (size > VISIBLE * size.max(axis=1, keepdims=True))
    late = _late(across, np.asarray(used.any(axis=1)))
    return _near(values[shows & late[:, None]], values[shows], reach=0.25)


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
