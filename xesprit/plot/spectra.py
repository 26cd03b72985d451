"""The model's spectrum."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.options import check_not_negative
from xesprit.plot import labels
from xesprit.plot.canvas import BAND_OF_DRAWS, ZERO_LINE, Canvas, Plot, over_draws
from xesprit.plot.exponents import VISIBLE, prominent
from xesprit.plot.layout import Layout, Size, Target, check_name, series_dims
from xesprit.plot.scales import Parameter, draw_cells, is_log_spaced, set_scale
from xesprit.result.access import as_result, coefficient
from xesprit.result.modes import span
from xesprit.result.summary import mean_of_draws
from xesprit.result.transforms import counts_constant
from xesprit.result.transforms import spectrum as transform

_PARTS: dict[str, Any] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "spectral": lambda z: -z.imag / np.pi,
}
_FORMS = {"real": "Re {}", "imag": "Im {}", "abs": "|{}|", "spectral": "\u2212Im {} / \u03c0"}
# A term that loses less than this over the data has, as far as they tell, no width.
_NO_DECAY = 1e-3
_MOST_PEAKS = 200
_POINTS = 801


def spectrum(
    fit: xr.Dataset,
    omega: Any = None,
    broadening: float | None = None,
    start: Any = None,
    constant: bool | None = None,
    *,
    part: str | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw ``fit.esprit.spectrum``, in which a pole of angular frequency ``w`` peaks at ``-w``.

    Of a result with the dimension ``draw``, curves show the median and a band that holds 95% of the draws,
    and a map shows the median.

    Parameters
    ----------
    fit
        A result.
    omega
        Angular frequencies. By default they span the prominent peaks, and resolve each.
    broadening
        An extra decay rate: by default none, or one over the data's length if a peak would have no width.
    start
        The time at which the transform begins; by default ``t_start``.
    constant
        Whether to include the constant: by default only for a fit with ``limit="none"``.
    part
        ``"real"``, ``"imag"`` or ``"abs"``. By default the first two, a panel each; on a log scale, the last.
        ``"spectral"`` is the spectral function of a retarded Green's function, -Im / pi. By default it is drawn
        over the frequencies that hold its weight.
    x, y
        A parameter for one axis. It gives a map, with the frequency on the other.
    hue, col, row, col_wrap
        Dimensions to tell apart by colour or spread over facets, and the facets in a row.
    xscale, yscale
        As in matplotlib.
    ax, figsize
        A subplot to divide or an Axes for each panel, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> plot = xesprit.datasets.discrete_signal().esprit.fit(dim="time").esprit.plot.spectrum(part="abs")
    >>> omega, height = plot.artists["abs"][0].get_data()
    >>> round(omega[height.argmax()])
    -2
    >>> plt.close(plot.figure)
    """
    check_name("part", part, _PARTS, "part of a complex number")
    if omega is not None and (np.ndim(omega) != 1 or not np.size(omega)):
        raise InputError("omega must be a one-dimensional array, such as np.linspace(-5, 5, 501).")
    is_map = x is not None or y is not None
    if sum(name is not None for name in (x, y, hue)) > 1:
        raise InputError(
            "``x=`` or ``y=`` draws a map against the frequency, and ``hue=`` draws curves: give one of them."
        )
    parts = [part] if part else ["abs"] if yscale == "log" and not is_map else ["real", "imag"]
    fit = as_result(fit)
    dims = series_dims(fit, x, y, hue, col, row)
    layout = Layout(fit, dims, ax, figsize, col_wrap, xscale, yscale, x=x, y=y, hue=hue, col=col, row=row)
    fit = layout.as_curves(by_colour=not is_map).compute()
    rate, frequency = prominent(_behind_draws(fit), counts_constant(fit, constant))
    unit = fit["decay_rate"].attrs.get("units")
    if broadening is None:
        step = np.ptp(frequency) / _POINTS if is_map and rate.size else 0
        width = _default_broadening(fit, rate, step, constant)
    else:
        width = check_not_negative("broadening", units.angular(broadening, unit, "broadening"))
    is_ours = omega is None
    if is_ours:
        is_log = (yscale if x is not None else xscale) == "log"
        omega = _default_omega(-frequency, abs(rate + width), positive=is_log, on_peaks=not is_map)
    elif isinstance(omega, xr.DataArray):
        omega = units.angular(omega, unit, "omega")
    values = transform(fit, omega, width, start, constant).sortby("omega")
    if is_ours and part == "spectral":
        omega = _default_omega(
            -frequency, abs(rate + width), positive=is_log, on_peaks=not is_map, ends=_weighty(values)
        )
        values = transform(fit, omega, width, start, constant)

    heights = [2.8] if len(parts) == 1 else [2.2 if is_map else 1.7] * 2
    canvas = Canvas(fit, layout, heights, 4.2)
    draw = _draw_maps if is_map else _draw_curves
    draw(canvas, values, parts)
    if width:
        canvas.explain(f"broadened by {labels.amount(f'{width:.3g}', values['omega'].attrs)}")
    return canvas.finish()


def _draw_curves(canvas: Canvas, values: xr.DataArray, parts: list[str]) -> None:
    omega, scales = values["omega"].values, canvas.layout.scales
    for facet, one, colour in canvas.series(values.transpose(..., "omega")):
        for panel, name in zip(facet, parts, strict=True):
            heights = _PARTS[name](one.values)
            # A series that still has another dimension is one of draws.
            if heights.ndim > 1:
                low, heights, high = over_draws(heights)
                _draw_band(canvas, panel, omega, low, heights, high, colour)
            canvas.add(name, *panel.plot(omega, heights, color=colour, lw=1.3))
    for panel in canvas.panels:
        set_scale(panel, "x", scales["x"] or ("log" if is_log_spaced(omega) else None))
        panel.margins(x=0)
        if scales["y"] != "log":
            panel.axhline(0, **ZERO_LINE)
    canvas.mark(labels.label("omega", values["omega"].attrs), [_label(values, name) for name in parts])


def _draw_band(
    canvas: Canvas, ax: Axes, omega: Array, low: Array, median: Array, high: Array, colour: Any
) -> None:
    """A band that widens the view by half the median's size at most. Near zero it may be a tall spike."""
    known = ax.dataLim.frozen()
    canvas.explain_series("median", lw=1.3)
    canvas.band(ax, omega, low, high, colour, BAND_OF_DRAWS)
    ax.dataLim = known
    reach = np.fmax.reduce(abs(median)) / 2
    for end in (low, high):
        ax.update_datalim(np.column_stack([omega, np.clip(end, median - reach, median + reach)]))


def _draw_maps(canvas: Canvas, values: xr.DataArray, parts: list[str]) -> None:
    names, scales = canvas.layout.names, canvas.layout.scales
    across = Parameter(values[names.get("x", "omega")], "x", scales["x"])
    up = Parameter(values[names.get("y", "omega")], "y", scales["y"])
    values = across.in_order(up.in_order(values))
    for index, name in enumerate(parts):
        maps = [_PARTS[name](one.values) for _, one, _ in canvas.series(values)]
        heights = np.array([over_draws(each)[1] if each.ndim > 2 else each for each in maps])
        panels, colours = (
            [facet[index] for facet in canvas.facets],
            _colours(heights[np.isfinite(heights)], name),
        )
        for panel, each in zip(panels, heights, strict=True):
            canvas.add(name, mesh := draw_cells(panel, across, up, each, *colours))
        canvas.colorbar(mesh, _label(values, name), panels)
    canvas.mark(across.label, [up.label] * len(parts))


def _colours(heights: Array, part: str) -> tuple[Colormap, Normalize]:
    low, high = heights.min(initial=0), heights.max(initial=0)
    if part == "spectral" and high > -low:
        # A few cells on the sharpest peaks would leave all others black.
        return colormaps["magma"], Normalize(0, np.quantile(heights[heights > high / 100], 0.99))
    # A spectral function has one sign, but for the fit's small errors.
    if min(-low, high) > VISIBLE * max(-low, high):
        return colormaps["RdBu_r"], Normalize(min(low, -high), max(-low, high))
    if high >= -low:
        return colormaps["magma"], Normalize(0, high)
    return colormaps["magma_r"], Normalize(low, 0)


def _label(values: xr.DataArray, part: str) -> str:
    return labels.label("spectrum", values.attrs, _FORMS[part])


def _behind_draws(fit: xr.Dataset) -> xr.Dataset:
    """The fit that draws scatter about. Single draws have large terms that cancel, and that are no peaks."""
    centre = mean_of_draws(fit)
    if centre is fit or "amplitude_error" not in fit:
        return fit
    # The terms that only the draws have are those with an uncertain rate, but no error of their amplitude.
    is_added = (centre["amplitude_error"] == 0) & (centre.get("decay_rate_error", 0) > 0)
    return centre.assign(amplitude=abs(coefficient(fit).mean("draw")).where(~is_added, 0))


def _default_broadening(fit: xr.Dataset, rate: Array, step: float, constant: bool | None) -> float:
    """None, unless a peak has no width or would slip between frequencies that are ``step`` apart."""
    length = float(span(fit).max())
    return max(1 / length, step) if constant or (abs(rate) < max(_NO_DECAY / length, step)).any() else 0.0


def _weighty(values: xr.DataArray) -> Array:
    """The first and the last frequency at which any spectral function has a visible share of its own peak."""
    heights = abs((values.mean("draw") if "draw" in values.dims else values).imag)
    heights = (heights >= VISIBLE * heights.max("omega")) | heights.isnull().all()
    return np.asarray(
        values["omega"].values[heights.any([dim for dim in heights.dims if dim != "omega"])][[0, -1]]
    )


def _default_omega(
    centre: Array, width: Array, *, positive: bool, on_peaks: bool, ends: Array | None = None
) -> Array:
    """An even grid over these peaks, or between these ``ends``; ``on_peaks``, with more points on each."""
    if not centre.size:
        return np.geomspace(0.01, 1, 201) if positive else np.linspace(-1, 1, 201)
    low, high = ((centre - 4 * width).min(), (centre + 4 * width).max()) if ends is None else ends
    margin = 0.1 * (high - low) or abs(high) or 1.0
    low, high = low - margin, high + margin
    even = np.linspace(low, high, _POINTS)
    if positive:
        high = max(high, -low)
        even = np.geomspace(low := high / 1000, high, _POINTS)
    sharpest = np.argsort(width)[: _MOST_PEAKS * on_peaks, None]
    fine = centre[sharpest] + width[sharpest] * np.sinh(np.linspace(-5, 5, 101))
    return np.union1d(even, fine[(fine > low) & (fine < high)])
