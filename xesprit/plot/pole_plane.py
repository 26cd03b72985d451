"""The exponents in the complex plane."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xesprit.core.samples import Array
from xesprit.labelled import units
from xesprit.plot import labels
from xesprit.plot.canvas import ZERO_LINE, Canvas, Plot
from xesprit.plot.exponents import BACKGROUND_KEY, DOT_KEY, axis_label, dots, is_hollow, largest_amplitude
from xesprit.plot.layout import Layout, Size, Target, check_name
from xesprit.plot.scales import finite_or_nan
from xesprit.result import modes as measured
from xesprit.result.access import as_result, shared_dims

_QUANTITIES = ("decay_rate", "angular_frequency", "amplitude")
_NEGLIGIBLE = 1e-3
_FEW_SERIES = 3
_LEAST_AREA = 8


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
        axis_label(fit, x) if x else labels.label(*exponent, "Re {}"),
        [axis_label(fit, y) if y else labels.label(*exponent, "Im {}")],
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
            canvas.explain_series(text, ms=size, alpha=0.8, **DOT_KEY)
    if any_hollow := is_hollow(fit).any():
        canvas.explain_series("background", **BACKGROUND_KEY)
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
        self._hollow, amplitudes = is_hollow(fit), largest_amplitude(fit)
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
        canvas.add("poles", dots(ax, x, y, colour, opacity, self._hollow, rim=1, s=areas, zorder=3))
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
