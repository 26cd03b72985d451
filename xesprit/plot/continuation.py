"""Data, fit, extrapolation and residual against time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from xesprit.analysis.phase_diagram import ERROR_BARS
from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.labelled import times, units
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
    computed,
    over_draws,
)
from xesprit.plot.exponents import prominent
from xesprit.plot.roles import Roles, pick, series_dims
from xesprit.plot.scales import Ruler
from xesprit.result.access import as_result_with_band, has_band, is_real, signal_attrs, time_attrs, time_name
from xesprit.result.evaluation import as_times, predict, prediction_error

Curves = dict[str, tuple[Array, Array]]
"""The places and the values of "fit", "extrapolation" and "data"."""

_STYLES: dict[str, dict[str, Any]] = {
    "data": {"linestyle": "none", "marker": "o", "ms": 4.5, "mew": 0, "alpha": 0.3, "zorder": 1.5},
    "fit": {"lw": 0.9},
    "extrapolation": {"lw": 1.1, "linestyle": (0, (4, 1.5))},
    "cut-off": {"lw": 1, "linestyle": ":", "zorder": 1},
}
_INKS = {"data": "0.5", "fit": COLOURS[0], "extrapolation": COLOURS[1], "cut-off": "0.3", "residual": "0.35"}
_RESIDUALS: dict[str, dict[str, Any]] = {
    "Re residual": {"linestyle": "none", "marker": "o", "ms": 2.2, "mew": 0, "alpha": 0.7},
    "Im residual": {"linestyle": "none", "marker": "x", "ms": 2.8, "mew": 0.5, "alpha": 0.7},
}
_POINTS_A_PERIOD = 24
_MOST_VECTOR_POINTS = 5000


def extrapolation(
    fit: xr.Dataset,
    data: xr.DataArray | xr.Dataset | None = None,
    until: Any = None,
    *,
    x: Hashable | None = None,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw the fit, its extrapolation past the cut-off, and the data with their residual.

    A band shows two standard errors of the prediction, if the result has them. Of a result with the
    dimension ``draw``, the curve is the median, and the band holds 95% of the draws. Complex data get a panel
    for each part.

    Parameters
    ----------
    fit
        A result.
    data
        The series. They may go on past the cut-off, and cover more of the scan than the fit does.
    until
        The last time drawn: by default the data's end if that is past the cut-off, or twice the fitted span.
    x
        The data's coordinate with the times, if it is not named like the one that was fitted.
    hue, col, row, col_wrap
        Dimensions to tell apart by colour or spread over facets, and the facets in a row.
    xscale, yscale
        As in matplotlib. The residual, data minus fit, is always on a linear scale.
    ax, figsize
        A subplot to divide or an Axes for each panel, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> signal = xesprit.datasets.discrete_signal()
    >>> plot = signal.sel(time=slice(5)).esprit.fit(dim="time").esprit.plot.extrapolation(signal, until=15)
    >>> plot.artists["extrapolation"][0].get_xdata()[[0, -1]]
    array([ 5., 15.])
    >>> plt.close(plot.figure)
    """
    page = Page(ax, figsize, col_wrap, xscale, yscale)
    fit, along = as_result_with_band(fit), None
    if data is not None:
        fit, data, along = _matched(fit, data)
    roles = Roles(fit, series_dims(fit, hue, col, row), hue=hue, col=col, row=row)
    roles.fill_for_curves(["hue", *page.facet_roles])
    fit, samples, name = roles.squeeze(fit), None, time_name(fit)
    if data is None:
        fit = fit.compute()
    else:
        fit, given = computed(fit, roles.squeeze(data).to_dataset(name="data to draw"))
        loaded = given["data to draw"]
        t = _times_of(fit, loaded, along, x)
        samples = xr.Dataset({"t": as_times(fit, t, "the data's time"), "f": loaded.variable})
        name = str(t.name)
    ruler, end = _time_axis(fit, samples, until, name)

    canvas = Canvas(fit, roles, page, [2.5] if is_real(fit) else [1.6, 1.6], 4.6, residual=data is not None)
    coloured = _varying(fit, samples, roles.dims["hue"]) if "hue" in roles else []
    for facet, where, colour in canvas.series():
        series = _Series(pick(fit, where), ruler)
        inks = _INKS | dict.fromkeys(coloured, colour)
        curves = series.curves(end, dense_start=xscale == "log")
        if samples is not None:
            curves["data"] = places, values = _observed(pick(samples, where), ruler, end)
            _draw_residual(canvas, facet[-1], places, values - series(places), inks["residual"])
        band = series.band(curves)
        for panel, part in zip(facet, [np.real] if is_real(fit) else [np.real, np.imag], strict=False):
            _draw_curves(canvas, panel, part, curves, band, inks)
        if series.cut_off <= end:
            cut: dict[str, Any] = {"color": inks["cut-off"], **_STYLES["cut-off"]}
            canvas.add("cut-off", *(panel.axvline(series.cut_off, **cut) for panel in facet))
    _mark_axes(canvas, fit, ruler)
    for key, style in _STYLES.items():
        if key in canvas.plot.artists:
            canvas.explain(key, color=canvas.key_colour(_INKS[key]), **style)
    if "band" in canvas.plot.artists:
        words = BAND_OF_DRAWS if series.has_draws else "two standard errors"
        canvas.explain(words, Patch(color=canvas.key_colour(_INKS["extrapolation"]), **BAND))
    if samples is not None and not is_real(fit):
        for words, style in _RESIDUALS.items():
            canvas.explain(words, color=canvas.key_colour(_INKS["residual"]), **style)
    return canvas.finish()


def _varying(fit: xr.Dataset, samples: xr.Dataset | None, dim: Hashable) -> list[str]:
    """What differs along ``dim``, and so takes its colours."""
    ends = fit.variables["t_end"]
    differs = {
        "data": samples is not None and dim in samples.dims,
        "cut-off": not ends.broadcast_equals(ends.isel({dim: 0}, missing_dims="ignore")),
    }
    return ["fit", "extrapolation", "residual", *(name for name in differs if differs[name])]


def _time_axis(fit: xr.Dataset, samples: xr.Dataset | None, until: Any, name: str) -> tuple[Ruler, float]:
    """The ruler for all series, and the last place on it to draw."""
    starts, cuts = fit["t_start"].values.ravel(), fit["t_end"].values.ravel()
    seen = cuts if samples is None else samples["t"].broadcast_like(samples["f"]).values.ravel()
    asked = cuts[:0] if until is None else as_times(fit, until, "until").values.ravel()
    known = np.concatenate([starts, cuts, seen, asked])
    if pd.isna(starts).all():
        raise InputError(
            "This selection has no times, and so nothing to draw: select a series that has data."
        )
    ruler = Ruler(name, time_attrs(fit), known[~pd.isna(known)])
    first, cut = np.nanmin(ruler.place(starts)), np.nanmax(ruler.place(cuts))
    if until is None:
        last = np.fmax.reduce(ruler.place(seen), initial=cut)
        return ruler, float(last if last > cut + 0.01 * (cut - first) else 2 * cut - first)
    if asked.size != 1 or not first < ruler.place(asked)[0] < np.inf:
        raise InputError(f"``until={until}`` must be one finite time, after the first of the fit.")
    return ruler, float(ruler.place(asked)[0])


class _Series:
    """One series' model, or the median of its draws, as a function of the place on the axis."""

    def __init__(self, fit: xr.Dataset, ruler: Ruler) -> None:
        self.has_draws = "draw" in fit["f_inf"].dims
        starts, ends = (ruler.place(fit[name].values.ravel()) for name in ("t_start", "t_end"))
        self.start, self.cut_off = float(np.fmin.reduce(starts)), float(np.fmax.reduce(ends))
        are_numbers = times.kind_of(fit["t_start"].values) == "numbers"
        self._unit = (
            1 if are_numbers else ruler.per_second * units.seconds_in(fit["decay_rate"].attrs.get("units"))
        )
        self._fastest = abs(prominent(fit)[1]).max(initial=0) / self._unit
        # Counting from 0 frees the curve from the resolution of dates.
        self._fit = fit.assign_coords(t_start=0.0)

    def __call__(self, places: Array) -> Array:
        values = self._predict(places)
        return np.asarray(over_draws(values)[1]) if self.has_draws else values

    def _predict(self, places: Array) -> Array:
        values = predict(self._fit, (places - self.start) / self._unit).values
        # matplotlib overflows on what a growing term can reach.
        return np.where(abs(values) < 1e300, values, np.nan)

    def band(self, curves: Curves) -> tuple[Array, Array, Array] | None:
        """The places of the band about these curves, and its two ends, if there is one."""
        if self.has_draws:
            places = np.concatenate(
                [[], *(curves[name][0] for name in ("fit", "extrapolation") if name in curves)]
            )
            low, _, high = over_draws(self._predict(places))
            return places, low, high
        if not has_band(self._fit) or "extrapolation" not in curves:
            return None
        places, values = curves["extrapolation"]
        errors = prediction_error(self._fit, (places - self.start) / self._unit).values
        reach = np.where(errors < 1e300, ERROR_BARS * errors, np.nan) * (1 if is_real(self._fit) else 1 + 1j)
        return places, values - reach, values + reach

    def curves(self, end: float, *, dense_start: bool) -> Curves:
        spans = {"fit": (self.start, min(self.cut_off, end)), "extrapolation": (self.cut_off, end)}
        curves = {}
        for name, (low, high) in spans.items():
            if high > low:
                count = _POINTS_A_PERIOD * self._fastest * (high - low) / (2 * np.pi)
                places = np.linspace(low, high, int(np.clip(count, 600, 50_000)))
                if dense_start:
                    places = np.union1d(places, low + (high - low) * np.geomspace(1e-3, 0.1, 200))
                curves[name] = places, self(places)
        return curves


def _observed(samples: xr.Dataset, ruler: Ruler, end: float) -> tuple[Array, Array]:
    t, values = (part.values.ravel() for part in xr.broadcast(samples["t"], samples["f"]))
    places = ruler.place(t)
    shown = (places <= end) & np.isfinite(values)
    return places[shown], values[shown] * 1.0


def _dots(count: int) -> dict[str, Any]:
    """Dense samples merge into a pale ribbon, on which the thin line of the fit leaves them in view."""
    return {"alpha": float(np.clip(60 / max(count, 1), 0.15, 0.5)), "rasterized": count > _MOST_VECTOR_POINTS}


def _draw_curves(
    canvas: Canvas,
    ax: Axes,
    part: Any,
    curves: Curves,
    band: tuple[Array, Array, Array] | None,
    inks: dict[str, Any],
) -> None:
    """Draw the real or the imaginary ``part`` of each curve, and of the band."""
    for name, (places, values) in curves.items():
        style = _STYLES[name] | (_dots(len(places)) if name == "data" else {})
        canvas.add(name, *ax.plot(places, part(values), color=inks[name], **style))
    if band is not None:
        places, low, high = band
        canvas.add(
            "band", ax.fill_between(places, part(low), part(high), color=inks["extrapolation"], **BAND)
        )


def _draw_residual(canvas: Canvas, ax: Axes, places: Array, misfit: Array, ink: Any) -> None:
    parts = [misfit.real, misfit.imag] if np.iscomplexobj(misfit) else [misfit]
    for values, style in zip(parts, _RESIDUALS.values(), strict=False):
        canvas.add("residual", *ax.plot(places, values, color=ink, **_dots(len(places)) | style))
        # With zero in the middle, a bias shows at a glance.
        ax.update_datalim(np.column_stack([places, -values]))


def _mark_axes(canvas: Canvas, fit: xr.Dataset, ruler: Ruler) -> None:
    attrs, forms = signal_attrs(fit), ["{}"] if is_real(fit) else ["Re {}", "Im {}"]
    names = [labels.label(fit.attrs.get("signal_name", "signal"), attrs, form) for form in forms]
    if "residual" in canvas.plot.artists:
        names.append(labels.label("residual", {"units": labels.unit_of(attrs)}))
        for facet in canvas.facets:
            facet[-1].axhline(0, **ZERO_LINE)
    canvas.mark(ruler.label, names)
    for panel in canvas.panels:
        ruler.mark(panel, "x")
        panel.margins(x=0.01)


def _matched(fit: xr.Dataset, data: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, xr.DataArray, Hashable]:
    """The fit and the data on the same points of the scan, and the data's dimension of time."""
    data = _as_array(fit, data)
    along = _time_dim(fit, data)
    for dim in fit["f_inf"].dims:
        if dim in fit.coords and dim in data.coords and not data[dim].ndim:
            fit = fit.isel({dim: _positions(fit[dim], data[dim], "fit")})
    for dim in [dim for dim in data.dims if dim != along]:
        names = [name for name in (dim, *data.coords) if name in data.coords and name in fit.coords]
        names = [name for name in names if data[name].dims == (dim,) and fit[name].dims in ((), (dim,))]
        if names:
            data = data.isel({dim: _positions(data[names[0]], fit[names[0]], "data")})
        elif dim not in fit.dims and data.sizes[dim] == 1:
            data = data.isel({dim: 0})
        elif data.sizes[dim] != fit.sizes.get(dim):
            raise InputError(
                f"No label tells which of the data's series along {dim!r} the fit belongs to: "
                "select the same on both."
            )
    return fit, data, along


def _as_array(fit: xr.Dataset, data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(data, xr.Dataset) and fit.attrs.get("signal_name") in data.data_vars:
        data = data[fit.attrs["signal_name"]]
    if not isinstance(data, xr.DataArray) or data.dtype.kind not in "biufc":
        raise InputError("data must be a DataArray of numbers, like the one that was fitted.")
    return data.copy(data=units.in_units(data.variable, fit["amplitude"].attrs.get("units"), "data").data)


def _time_dim(fit: xr.Dataset, data: xr.DataArray) -> Hashable:
    name = time_name(fit)
    if name not in data.dims and not (name in data.coords and data[name].ndim):
        raise InputError(f"The fit is along {name!r}, and the data are not: rename their dimension of time.")
    return next((dim for dim in data[name].dims if dim not in fit.dims), data[name].dims[-1])


def _positions(among: xr.DataArray, wanted: xr.DataArray, owner: str) -> int | slice | list[int]:
    if np.array_equal(among.values, wanted.values):
        return slice(None)
    index = pd.Index(among.values)
    found = index.get_indexer(pd.Index(wanted.values.ravel())) if index.is_unique else np.array([-1])
    if (found < 0).any():
        raise InputError(
            f"{among.name} = {wanted.values.ravel()[found.argmin()]} is not once in the {owner}: "
            "pass the data that were fitted, or select the same on both."
        )
    return [int(position) for position in found] if wanted.ndim else int(found[0])


def _times_of(fit: xr.Dataset, data: xr.DataArray, along: Hashable, name: Hashable | None) -> xr.DataArray:
    """The data's times: the coordinate ``name``, or else the one that the fit was made on."""
    candidates = {str(label): coord for label, coord in data.coords.items() if along in coord.dims}
    label = str(fit.attrs.get("coord", time_name(fit)) if name is None else name)
    if label in candidates:
        t = units.dequantify(candidates[label].variable).to_base_variable()
        units.warn_if_other(t.attrs.get("units"), time_attrs(fit).get("units"), "the data's time")
        return xr.DataArray(t.data, dims=t.dims, name=label)
    if name is not None:
        raise InputError(f"``x={name!r}`` is no coordinate along {along!r}. {suggest(name, candidates)}")
    if fit["decay_rate"].attrs.get("units") == units.PER_SAMPLE:
        return xr.DataArray(np.arange(data.sizes[along]), dims=[along], name=along)
    raise InputError(
        f"The fit took its times from {label!r}, which the data lack: pass the data that were fitted, "
        "or name the coordinate with their times as ``x=``."
    )
