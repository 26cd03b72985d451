"""The exponents in the complex plane, and how much each pole matters to a picture."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.plot import labels
from xesprit.plot.canvas import COLOURS, ZERO_LINE, Canvas, Page, Plot, Size, Target
from xesprit.plot.roles import Roles, pick
from xesprit.plot.scales import finite_or_nan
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
    page = Page(ax, figsize, col_wrap, xscale, yscale)
    for argument, name in (("x", x), ("y", y)):
        if name is not None and name not in _QUANTITIES:
            raise InputError(
                f"``{argument}={name!r}`` is no property of a pole. {suggest(name, _QUANTITIES)}"
            )
    fit = as_result(fit)
    roles = Roles(fit, fit["f_inf"].dims, hue=hue, col=col, row=row)
    roles.left = [dim for dim in roles.left if dim not in shared_dims(fit)]
    roles.fill_for_curves(["hue", *page.facet_roles])
    fit = roles.squeeze(fit).compute()

    canvas = Canvas(fit, roles, page, [3.1], 3.4)
    series = [(panel, _Poles(pick(fit, where), x, y), colour) for [panel], where, colour in canvas.series()]
    has_modes = any(each.has_modes for _, each, _ in series)
    # The view is settled first, for a negligible pole, and any error bar, can reach anywhere.
    for panel, each, _ in series:
        panel.update_datalim(each.points[each.matter if has_modes else each.are_large])
    canvas.mark(_label(fit, x, "Re {}"), [_label(fit, y, "Im {}")])
    for panel in canvas.panels:
        for scale, guide in ((xscale, panel.axvline), (yscale, panel.axhline)):
            if scale != "log":
                guide(0, **ZERO_LINE)
        panel.margins(0.08)
        panel.autoscale_view()
    largest = max(each.amplitudes.max(initial=0) for _, each, _ in series)
    # On a scan, full-sized dots would hide each other and their error bars.
    area = partial(_area, largest or 1.0, min(1, _FEW_SERIES * len(canvas.facets) / len(series)))
    hidden = sum(each.draw(canvas, panel, colour, area) for panel, each, colour in series)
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
    """One series' poles, as points of the plane."""

    def __init__(self, fit: xr.Dataset, x: str | None, y: str | None) -> None:
        used = fit["decay_rate"].notnull().values
        across, xerr = _with_error(fit, x or "decay_rate")
        up, yerr = _with_error(fit, y or "angular_frequency")
        self.points = np.column_stack([across if x else -across, up])[used]
        self._errors = np.column_stack([xerr, yerr])[used]
        self._hollow, amplitudes = drawn_hollow(fit)[used], largest_amplitude(fit).values[used]
        # The background's amplitudes may be huge and cancel each other, so they get no area.
        self.amplitudes = np.where(self._hollow, 0, amplitudes)
        self.are_large = amplitudes >= _NEGLIGIBLE * self.amplitudes.max(initial=0)
        self.matter = self.are_large & ~self._hollow
        self.has_modes = bool((self.matter & ~is_constant(fit).values[used]).any())

    def draw(self, canvas: Canvas, ax: Axes, colour: Any, area: Callable[[Array], Array]) -> int:
        """Draw the poles without moving the view, and count those that do not matter and fall outside it."""
        xlim, ylim = ax.get_xlim(), ax.get_ylim()
        x, y = self.points.T
        opacity, areas = np.where(self.are_large, 0.8, 0.4), area(self.amplitudes) + 6 * self._hollow
        canvas.add("poles", dots(ax, x, y, colour, opacity, self._hollow, rim=1, s=areas, lw=0.6, zorder=3))
        if len(x):
            xerr, yerr = self._errors[self.matter].T
            bars = ax.errorbar(x[self.matter], y[self.matter], yerr, xerr, "none", ecolor=colour, lw=0.8)
            canvas.add("errors", bars)
        ax.set_xlim(xlim, auto=None)
        ax.set_ylim(ylim, auto=None)
        inside = (min(xlim) <= x) & (x <= max(xlim)) & (min(ylim) <= y) & (y <= max(ylim))
        return int((~inside & ~self.matter).sum())


def dots(
    ax: Axes, x: Array, y: Array, colour: Any, opacity: Array, hollow: Array, rim: int = 0, **style: Any
) -> PathCollection:
    """A dot for each pole. Those that are filled have a white rim if ``rim`` is 1."""
    colours, hollow = to_rgba_array(colour).repeat(len(x), axis=0), hollow[:, None]
    colours[:, 3] = opacity
    style |= {"facecolors": np.where(hollow, 0, colours), "edgecolors": np.where(hollow, colours, rim)}
    return ax.scatter(x, y, **style)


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
