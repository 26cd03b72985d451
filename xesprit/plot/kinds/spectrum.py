"""The model's spectrum."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from xesprit.core.series.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.time_axis import suggest
from xesprit.options import check_not_negative
from xesprit.plot import labels, weights
from xesprit.plot.canvas import GUIDE, Canvas, Plot, Size, Target
from xesprit.plot.roles import curve_roles, squeezed
from xesprit.plot.scales import check_scales, is_log_spaced, set_scale
from xesprit.result import evaluation
from xesprit.result.access import as_result

_PARTS: dict[str, Any] = {"real": (np.real, "Re {}"), "imag": (np.imag, "Im {}"), "abs": (np.abs, "|{}|")}
# A term that loses less than this over the data has, as far as they tell, no width.
_NO_DECAY = 1e-3
_MOST_PEAKS = 200


def spectrum(
    fit: xr.Dataset,
    omega: Any = None,
    broadening: float | None = None,
    start: Any = None,
    *,
    part: str | None = None,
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
    part
        ``"real"``, ``"imag"`` or ``"abs"``. By default the first two, a panel each; on a log scale, the last.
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
    check_scales(xscale=xscale, yscale=yscale)
    if part is not None and part not in list(_PARTS):
        raise InputError(f"part={part!r} is no part of a complex number. {suggest(part, _PARTS)}")
    if omega is not None and (np.ndim(omega) != 1 or not np.size(omega)):
        raise InputError("omega must be a one-dimensional array, such as np.linspace(-5, 5, 501).")
    parts = [part] if part else ["abs"] if yscale == "log" else ["real", "imag"]
    fit = as_result(fit)
    roles = curve_roles(fit, fit["f_inf"].dims, has_ax=ax is not None, hue=hue, col=col, row=row)
    fit = squeezed(fit, fit["f_inf"].dims, roles).compute()
    width = _broadening(fit, broadening)
    if omega is None:
        omega = _default_omega(fit, width, positive=xscale == "log")
    elif isinstance(omega, xr.DataArray):
        omega = units.magnitude(omega, fit["decay_rate"].attrs.get("units"), "omega")
    values = evaluation.spectrum(fit, omega, width, start).sortby("omega")
    omega = values["omega"]

    canvas = Canvas(fit, roles, [2.8] if len(parts) == 1 else [1.7, 1.7], 4.2, ax, col_wrap, figsize)
    for facet, where, colour in canvas.series():
        for panel, name in zip(facet.panels, parts, strict=True):
            curve = _PARTS[name][0](values.isel(where).values)
            canvas.add(name, *panel.plot(omega.values, curve, color=colour, lw=1.3))
    for facet in canvas.facets:
        for panel in facet.panels:
            set_scale(panel, "x", xscale or ("log" if is_log_spaced(omega.values) else None))
            set_scale(panel, "y", yscale)
            panel.margins(x=0)
            if yscale != "log":
                panel.axhline(0, color=GUIDE, lw=0.6, zorder=0)
        names = (labels.label("spectrum", values.attrs, _PARTS[name][1], 20) for name in parts)
        facet.label(labels.label("omega", omega.attrs), *names)
    if width:
        note = f"broadened by {width:.3g} {labels.unit_of(omega.attrs)}".strip()
        canvas.explain(labels.literal(note), Line2D([], [], linestyle="none"))
    return canvas.finish()


def _broadening(fit: xr.Dataset, given: float | None) -> float:
    if given is not None:
        rate_units = fit["decay_rate"].attrs.get("units")
        return check_not_negative("broadening", units.magnitude(given, rate_units, "broadening"))
    rate, _ = weights.prominent(fit)
    length = float(weights.span(fit).max())
    return 1 / length if (abs(rate) * length < _NO_DECAY).any() else 0.0


def _default_omega(fit: xr.Dataset, broadening: float, *, positive: bool) -> Array:
    """An even grid over the prominent peaks, with more points on each, however narrow."""
    rate, frequency = weights.prominent(fit)
    if not rate.size:
        return np.geomspace(0.01, 1, 201) if positive else np.linspace(-1, 1, 201)
    centre, width = -frequency, abs(rate + broadening)
    low, high = (centre - 4 * width).min(), (centre + 4 * width).max()
    margin = 0.1 * (high - low) or abs(high) or 1.0
    low, high = low - margin, high + margin
    even = np.linspace(low, high, 801)
    if positive:
        high = max(high, -low)
        even = np.geomspace(low := high / 1000, high, 801)
    sharpest = np.argsort(width)[:_MOST_PEAKS, None]
    fine = centre[sharpest] + width[sharpest] * np.sinh(np.linspace(-5, 5, 101))
    return np.union1d(even, fine[(fine > low) & (fine < high)])
