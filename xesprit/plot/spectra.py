"""The model's spectrum."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.labelled import units
from xesprit.options import check_not_negative
from xesprit.plot import labels
from xesprit.plot.canvas import (
    BAND,
    BAND_OF_DRAWS,
    COLOURS,
    ZERO_LINE,
    Canvas,
    Page,
    Plot,
    Size,
    Target,
    over_draws,
)
from xesprit.plot.exponents import VISIBLE, prominent
from xesprit.plot.roles import Roles, series_dims
from xesprit.plot.scales import Parameter, draw_cells, is_log_spaced, set_scale
from xesprit.result.access import as_result, coefficient
from xesprit.result.evaluation import counts_constant
from xesprit.result.evaluation import spectrum as transform
from xesprit.result.modes import span
from xesprit.result.summary import mean_of_draws

_PARTS: dict[str, Any] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_FORMS = {"real": "Re {}", "imag": "Im {}", "abs": "|{}|"}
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
    page = Page(ax, figsize, col_wrap, xscale, yscale)
    if part is not None and part not in list(_PARTS):
        raise InputError(f"``part={part!r}`` is no part of a complex number. {suggest(part, _PARTS)}")
    if omega is not None and (np.ndim(omega) != 1 or not np.size(omega)):
        raise InputError("omega must be a one-dimensional array, such as np.linspace(-5, 5, 501).")
    is_map = x is not None or y is not None
    if sum(name is not None for name in (x, y, hue)) > 1:
        raise InputError(
            "``x=`` or ``y=`` draws a map against the frequency, and ``hue=`` draws curves: give one of them."
        )
    parts = [part] if part else ["abs"] if yscale == "log" and not is_map else ["real", "imag"]
    fit = as_result(fit)
    roles = Roles(fit, series_dims(fit, x, y, hue, col, row), x=x, y=y, hue=hue, col=col, row=row)
    roles.fill_for_curves(page.facet_roles if is_map else ["hue", *page.facet_roles])
    fit = roles.squeeze(fit).compute()
    rate, frequency = prominent(_behind_draws(fit), counts_constant(fit, constant))
    unit = fit["decay_rate"].attrs.get("units")
    if broadening is None:
        step = np.ptp(frequency) / _POINTS if is_map and rate.size else 0
        width = _default_broadening(fit, rate, step, constant)
    else:
        width = check_not_negative("broadening", units.magnitude(broadening, unit, "broadening"))
    if omega is None:
        is_log = (yscale if x is not None else xscale) == "log"
        omega = _default_omega(-frequency, abs(rate + width), positive=is_log, on_peaks=not is_map)
    elif isinstance(omega, xr.DataArray):
        omega = units.magnitude(omega, unit, "omega")
    values = transform(fit, omega, width, start, constant).sortby("omega")
    shown = {name: values.copy(data=_PARTS[name](values.values)) for name in parts}

    heights = [2.8] if len(parts) == 1 else [2.2 if is_map else 1.7] * 2
    canvas = Canvas(fit, roles, page, heights, 4.2)
    if is_map:
        _draw_maps(canvas, shown, ["omega" if name is None else name for name in (x, y)], page)
    else:
        _draw_curves(canvas, shown, page)
    if width:
        canvas.explain(
            f"broadened by {width:.3g} {labels.typeset(labels.unit_of(values['omega'].attrs))}".strip()
        )
    return canvas.finish()


def _draw_curves(canvas: Canvas, parts: dict[str, xr.DataArray], page: Page) -> None:
    omega = next(iter(parts.values()))["omega"]
    for facet, where, colour in canvas.series():
        for panel, (name, values) in zip(facet, parts.items(), strict=True):
            heights = values.isel(where).transpose(..., "omega").values
            # A series that still has another dimension is one of draws.
            if heights.ndim > 1:
                low, heights, high = over_draws(heights)
                canvas.add("band", _draw_band(panel, omega.values, low, heights, high, colour))
            canvas.add(name, *panel.plot(omega.values, heights, color=colour, lw=1.3))
    if "band" in canvas.plot.artists:
        canvas.explain("median", color=canvas.key_colour(COLOURS[0]), lw=1.3)
        canvas.explain(BAND_OF_DRAWS, Patch(color=canvas.key_colour(COLOURS[0]), **BAND))
    for panel in canvas.panels:
        set_scale(panel, "x", page.xscale or ("log" if is_log_spaced(omega.values) else None))
        panel.margins(x=0)
        if page.yscale != "log":
            panel.axhline(0, **ZERO_LINE)
    canvas.mark(labels.label("omega", omega.attrs), [_label(parts[name], name) for name in parts])


def _draw_band(ax: Axes, omega: Array, low: Array, median: Array, high: Array, colour: Any) -> Artist:
    """A band that widens the view by half the median's size at most. Near zero it may be a tall spike."""
    known = ax.dataLim.frozen()
    band = ax.fill_between(omega, low, high, color=colour, **BAND)
    ax.dataLim = known
    reach = np.fmax.reduce(abs(median)) / 2
    for end in (low, high):
        ax.update_datalim(np.column_stack([omega, np.clip(end, median - reach, median + reach)]))
    return band


def _draw_maps(canvas: Canvas, parts: dict[str, xr.DataArray], axes: list[Hashable], page: Page) -> None:
    x, y = (next(iter(parts.values()))[name] for name in axes)
    across, up = Parameter(x, "x", page.xscale), Parameter(y, "y", page.yscale)
    orders = {y.dims[0]: up.order, x.dims[0]: across.order}
    for index, (name, values) in enumerate(parts.items()):
        values = values.isel(orders).transpose(..., *orders)
        maps = [values.isel(where).values for _, where, _ in canvas.series()]
        heights = np.array([over_draws(each)[1] if each.ndim > 2 else each for each in maps])
        panels, colours = [facet[index] for facet in canvas.facets], _colours(heights[np.isfinite(heights)])
        for panel, each in zip(panels, heights, strict=True):
            canvas.add(name, mesh := draw_cells(panel, across, up, each, *colours))
        canvas.colorbar(mesh, _label(values, name), panels)
    canvas.mark(across.label, [up.label] * len(parts))


def _colours(heights: Array) -> tuple[Colormap, Normalize]:
    low, high = heights.min(initial=0), heights.max(initial=0)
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


def _default_omega(centre: Array, width: Array, *, positive: bool, on_peaks: bool) -> Array:
    """An even grid over these peaks; ``on_peaks``, with more points on each, however narrow."""
    if not centre.size:
        return np.geomspace(0.01, 1, 201) if positive else np.linspace(-1, 1, 201)
    low, high = (centre - 4 * width).min(), (centre + 4 * width).max()
    margin = 0.1 * (high - low) or abs(high) or 1.0
    low, high = low - margin, high + margin
    even = np.linspace(low, high, _POINTS)
    if positive:
        high = max(high, -low)
        even = np.geomspace(low := high / 1000, high, _POINTS)
    sharpest = np.argsort(width)[: _MOST_PEAKS * on_peaks, None]
    fine = centre[sharpest] + width[sharpest] * np.sinh(np.linspace(-5, 5, 101))
    return np.union1d(even, fine[(fine > low) & (fine < high)])
