"""The exponents in the complex plane, and how much each pole matters to a picture."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.plot import labels
from xesprit.plot.canvas import (
    COLOURS,
    GUIDE,
    Canvas,
    Plot,
    Size,
    Target,
    curve_roles,
    given_roles,
    pick,
    squeezed,
    unassigned,
)
from xesprit.plot.scales import check_scales, finite_or_nan, set_scale
from xesprit.result.access import as_result, shared_dims
from xesprit.result.modes import has_background, is_background, is_constant, term_sizes

_QUANTITIES = ("decay_rate", "angular_frequency", "amplitude")
_NEGLIGIBLE = 1e-3
_FEW_SERIES = 3

VISIBLE = 0.03
BACKGROUND_KEY: dict[str, Any] = {"ls": "none", "marker": "o", "ms": 4, "mfc": "none", "mew": 0.6}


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
    check_scales(xscale=xscale, yscale=yscale)
    for argument, name in (("x", x), ("y", y)):
        if name is not None and name not in _QUANTITIES:
            raise InputError(
                f"``{argument}={name!r}`` is no property of a pole. {suggest(name, _QUANTITIES)}"
            )
    fit = as_result(fit)
    named = given_roles(fit, fit["f_inf"].dims, hue=hue, col=col, row=row)
    merged = unassigned(fit, shared_dims(fit), named)
    dims = [dim for dim in fit["f_inf"].dims if dim not in merged]
    roles = curve_roles(fit, dims, has_ax=ax is not None, has_hue=True, **named)
    fit = squeezed(fit, dims, roles).compute()
    amplitudes = largest_amplitude(fit).transpose(*fit["decay_rate"].dims).values
    largest = float(np.max(amplitudes[~drawn_hollow(fit)], initial=0))

    canvas = Canvas(fit, roles, [3.1], 3.4, ax, col_wrap, figsize)
    sets = [
        _Poles(facet.panels[0], pick(fit, where), x, y, colour) for facet, where, colour in canvas.series()
    ]
    has_modes = any(each.has_modes for each in sets)
    for each in sets:
        each.claim_view(with_background=not has_modes)
    # On a scan, full-sized dots would hide each other and their error bars.
    area = partial(_area, largest or 1.0, min(1, _FEW_SERIES * len(canvas.facets) / len(sets)))
    for facet in canvas.facets:
        [panel] = facet.panels
        set_scale(panel, "x", xscale)
        set_scale(panel, "y", yscale)
        for scale, guide in ((xscale, panel.axvline), (yscale, panel.axhline)):
            if scale != "log":
                guide(0, color=GUIDE, lw=0.6, zorder=0)
        panel.margins(0.08)
        panel.autoscale_view()
        facet.label(_label(fit, x, "Re {}"), _label(fit, y, "Im {}"))
    # The view is settled first, for a negligible pole, and any error bar, can reach anywhere.
    views = [(each.ax.get_xlim(), each.ax.get_ylim()) for each in sets]
    hidden = sum(each.draw(canvas, area, *view) for each, view in zip(sets, views, strict=True))
    ink = canvas.key_colour(COLOURS[0], "0.4")
    _explain_areas(canvas, fit, largest, area, ink)
    if any_hollow := drawn_hollow(fit).any():
        canvas.explain("background", color=ink, **BACKGROUND_KEY)
    if hidden:
        canvas.explain(f"{hidden} {'faint or background' if any_hollow else 'faint'} out of view")
    return canvas.finish()


def _area(largest: float, shrink: float, amplitude: Any) -> Any:
    return 8 + 130 * shrink * amplitude / largest


class _Poles:
    """One series' poles, as they will lie in ``ax``."""

    def __init__(self, ax: Axes, fit: xr.Dataset, x: str | None, y: str | None, colour: Any) -> None:
        self.ax, self._colour = ax, colour
        used = fit["decay_rate"].notnull().values
        across, self._xerr = (part[used] for part in _with_error(fit, x or "decay_rate"))
        self._y, self._yerr = (part[used] for part in _with_error(fit, y or "angular_frequency"))
        self._x = across if x else -across
        self._amplitude = largest_amplitude(fit).values[used]
        self._is_background = drawn_hollow(fit)[used]
        self._is_large = self._amplitude >= _NEGLIGIBLE * self._amplitude[~self._is_background].max(initial=0)
        self._matter = self._is_large & ~self._is_background
        self.has_modes = bool((self._matter & ~is_constant(fit).values[used]).any())

    def claim_view(self, *, with_background: bool) -> None:
        shown = self._is_large if with_background else self._matter
        self.ax.update_datalim(np.column_stack([self._x, self._y])[shown])

    def draw(
        self,
        canvas: Canvas,
        area: Callable[[Array], Array],
        xlim: tuple[float, float],
        ylim: tuple[float, float],
    ) -> int:
        """Draw the poles within these limits, and count those that do not matter and fall outside."""
        x, y, hollow = self._x, self._y, self._is_background[:, None]
        colours = np.repeat(to_rgba_array([self._colour]), len(x), axis=0)
        colours[:, 3] = np.where(self._matter, 0.8, 0.4)
        # The background's amplitudes may be huge and cancel each other, so they get no area.
        areas = area(np.where(self._is_background, 0, self._amplitude)) + 6 * self._is_background
        style: dict[str, Any] = {
            "facecolors": np.where(hollow, 0, colours),
            "edgecolors": np.where(hollow, colours, 1),
        }
        canvas.add("poles", self.ax.scatter(x, y, areas, lw=0.5, zorder=3, **style))
        if len(x):
            parts = {"x": x, "y": y, "xerr": self._xerr, "yerr": self._yerr}
            bars: dict[str, Any] = {name: part[self._matter] for name, part in parts.items()}
            canvas.add("errors", self.ax.errorbar(**bars, fmt="none", ecolor=self._colour, elinewidth=0.8))
        self.ax.set_xlim(xlim, auto=None)
        self.ax.set_ylim(ylim, auto=None)
        inside = (min(xlim) <= x) & (x <= max(xlim)) & (min(ylim) <= y) & (y <= max(ylim))
        return int((~inside & ~self._matter).sum())


def _with_error(fit: xr.Dataset, name: str) -> tuple[Array, Array]:
    values = fit[name]
    errors = fit.get(f"{name}_error", 0 * values)
    if merged := [dim for dim in values.dims if dim != "pole"]:
        strongest = values.fillna(0).argmax(merged)
        values, errors = values.isel(strongest), errors.isel(strongest)
    return values.values, finite_or_nan(errors)


def _label(fit: xr.Dataset, name: str | None, part: str) -> str:
    if name:
        return labels.label(name, fit[name].attrs)
    return labels.label("exponent", {"units": fit["decay_rate"].attrs.get("units", "")}, part)


def _explain_areas(
    canvas: Canvas, fit: xr.Dataset, largest: float, area: Callable[[float], float], colour: str
) -> None:
    if not largest:
        return
    top, unit = float(f"{largest:.1g}"), labels.unit_of(fit["amplitude"].attrs)
    dot: dict[str, Any] = {"ls": "none", "marker": "o", "alpha": 0.8, "mew": 0}
    for value, prefix in ((top, "amplitude "), (top / 10, "")):
        size = area(value) ** 0.5
        canvas.explain(f"{prefix}{value:g} {labels.typeset(unit)}".strip(), ms=size, color=colour, **dot)


def largest_amplitude(fit: xr.Dataset) -> xr.DataArray:
    """Each pole's largest amplitude among the series that share it."""
    return fit["amplitude"].fillna(0).max(shared_dims(fit))


def drawn_hollow(fit: xr.Dataset) -> Array:
    """Which poles are background. None are in a result that is a plain list of poles."""
    return is_background(fit).values if has_background(fit) else np.zeros(fit["decay_rate"].shape, bool)


def prominent(fit: xr.Dataset, constant: bool = False) -> tuple[Array, Array]:
    """Decay rates and frequencies of the poles that show in any of the series, with or without the constant."""
    rate, frequency = fit.variables["decay_rate"], fit.variables["angular_frequency"]
    size = term_sizes(fit).where(~is_constant(fit) | constant, 0)
    shows = (size > VISIBLE * size.max("pole")).any(shared_dims(fit)).transpose(*rate.dims).values
    return rate.values[shows], frequency.transpose(*rate.dims).values[shows]
