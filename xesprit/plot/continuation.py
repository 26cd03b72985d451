"""Data, fit, extrapolation and residual against time."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from xesprit.analysis.phase_diagram import ERROR_BARS
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times, units
from xesprit.plot import labels
from xesprit.plot.canvas import BAND_OF_DRAWS, COLOURS, ZERO_LINE, Canvas, Plot, over_draws
from xesprit.plot.exponents import prominent
from xesprit.plot.layout import Layout, Size, Target, check_name, series_dims
from xesprit.plot.scales import Ruler
from xesprit.result.access import as_result_with_band, has_band, is_real, signal_attrs, time_attrs, time_name
from xesprit.result.evaluation import as_times, predict, prediction_error

# The data join the fit under these names, so that both are selected and computed together.
_DATA, _TIMES, _SAMPLE = "data to draw", "times of the data", "sample of the data"
_CUT = "place of the cut-off"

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

    A band shows two error bars of the prediction, if the result has them. Of a result with the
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
    fit = as_result_with_band(fit)
    fit, name = (fit, time_name(fit)) if data is None else _with_data(fit, data, x)
    dims = series_dims(fit, hue, col, row)
    layout = Layout(fit, dims, ax, figsize, col_wrap, xscale, yscale, hue=hue, col=col, row=row)
    fit = layout.as_curves().compute()
    if _DATA in fit:
        fit[_TIMES] = as_times(fit, fit[_TIMES], "the data's time").variable
    ruler = _ruler(fit, until, name)
    fit[_CUT] = _cut_offs(fit, ruler)
    end = _last_place(fit, until, ruler)

    canvas = Canvas(fit, layout, [2.5] if is_real(fit) else [1.6, 1.6], 4.6, residual=_DATA in fit)
    coloured = _varying(fit, layout.dim("hue")) if "hue" in layout else []
    for facet, one, colour in canvas.series(fit):
        _draw_series(canvas, facet, one, ruler, end, _INKS | dict.fromkeys(coloured, colour))
    _mark_axes(canvas, fit, ruler)
    return canvas.finish()


def _varying(fit: xr.Dataset, dim: Hashable) -> list[str]:
    """What differs along ``dim``, and so takes its colours."""
    ends = fit.variables[_CUT]
    differs = {
        "data": _DATA in fit and dim in (*fit[_DATA].dims, *fit[_TIMES].dims),
        "cut-off": not ends.broadcast_equals(ends.isel({dim: 0}, missing_dims="ignore")),
    }
    return ["fit", "extrapolation", "residual", *(name for name in differs if differs[name])]


def _ruler(fit: xr.Dataset, until: Any, name: str) -> Ruler:
    """One for all series."""
    starts, cuts = fit["t_start"].values.ravel(), fit["t_end"].values.ravel()
    seen = fit[_TIMES].values.ravel() if _DATA in fit else cuts
    asked = cuts[:0] if until is None else as_times(fit, until, "until").values.ravel()
    known = np.concatenate([starts, cuts, seen, asked])
    if pd.isna(starts).all():
        raise InputError(
            "This selection has no times, and so nothing to draw: select a series that has data."
        )
    return Ruler(name, time_attrs(fit), known[~pd.isna(known)])


def _unit_on(ruler: Ruler, fit: xr.Dataset) -> float:
    """The length on the ruler of the time that the rates are per."""
    if times.kind_of(fit["t_start"].values) == "numbers":
        return 1
    return ruler.per_second * units.seconds_in(fit["decay_rate"].attrs.get("units"))


def _cut_offs(fit: xr.Dataset, ruler: Ruler) -> xr.DataArray:
    """Where each run ends, which may be before the time axis does."""

    def place(name: str) -> xr.DataArray:
        t = fit.variables[name]
        return xr.DataArray(ruler.place(t.values.ravel()).reshape(t.shape), dims=t.dims)

    start, axis_end = place("t_start"), place("t_end")
    if _DATA in fit:
        fitted = place(_TIMES).where(np.isfinite(fit.variables[_DATA]) & (place(_TIMES) <= axis_end))
        own_end = fitted.max([dim for dim in fitted.dims if dim not in fit["decay_rate"].dims])
    elif has_band(fit):
        own_end = start + _unit_on(ruler, fit) * (fit["band_start"] + fit["band_span"]).variable
    else:
        return axis_end
    # The band of a long series is that of its block averages, and so ends a little before its last sample.
    return own_end.where(axis_end - own_end > 0.01 * (axis_end - start), axis_end)


def _last_place(fit: xr.Dataset, until: Any, ruler: Ruler) -> float:
    first, cut = np.nanmin(ruler.place(fit["t_start"].values.ravel())), float(fit[_CUT].max())
    if until is None:
        last = _observed(fit, ruler, np.inf)[0].max(initial=cut) if _DATA in fit else cut
        return float(last if last > cut + 0.01 * (cut - first) else 2 * cut - first)
    asked = as_times(fit, until, "until").values.ravel()
    if asked.size != 1 or not first < ruler.place(asked)[0] < np.inf:
        raise InputError(f"``until={until}`` must be one finite time, after the first of the fit.")
    return float(ruler.place(asked)[0])


class _Series:
    """One series' model as a function of the place on the axis. For draws, that is their median."""

    def __init__(self, fit: xr.Dataset, ruler: Ruler) -> None:
        self.has_draws = "draw" in fit["f_inf"].dims
        starts, ends = ruler.place(fit["t_start"].values.ravel()), fit[_CUT].values.ravel()
        self.start, self.cut_off = float(np.fmin.reduce(starts)), float(np.fmax.reduce(ends))
        self._unit = _unit_on(ruler, fit)
        self._fastest = abs(prominent(fit)[1]).max(initial=0) / self._unit
        # Counting from 0 frees the curve from the resolution of dates.
        self._fit = fit.assign_coords(t_start=0.0)

    def _evaluate(self, function: Callable[[xr.Dataset, Array], xr.DataArray], places: Array) -> Array:
        values = function(self._fit, (places - self.start) / self._unit).values
        # matplotlib overflows on what a growing term can reach.
        return np.where(abs(values) < 1e300, values, np.nan)

    def __call__(self, places: Array) -> Array:
        values = self._evaluate(predict, places)
        return np.asarray(over_draws(values)[1]) if self.has_draws else values

    def band(self, places: Array) -> tuple[Array, Array]:
        """The lower and the upper end."""
        values = self._evaluate(predict, places)
        if self.has_draws:
            low, _, high = over_draws(values)
            return low, high
        reach = ERROR_BARS * self._evaluate(prediction_error, places) * (1 if is_real(self._fit) else 1 + 1j)
        return values - reach, values + reach

    def places(self, low: float, high: float, dense_start: bool) -> Array:
        count = _POINTS_A_PERIOD * self._fastest * (high - low) / (2 * np.pi)
        even = np.linspace(low, high, int(np.clip(count, 600, 50_000)))
        return np.union1d(even, low + (high - low) * np.geomspace(1e-3, 0.1, 200)) if dense_start else even


def _observed(fit: xr.Dataset, ruler: Ruler, end: float) -> tuple[Array, Array]:
    t, values = (part.values.ravel() for part in xr.broadcast(fit[_TIMES], fit[_DATA]))
    places = ruler.place(t)
    shown = (places <= end) & np.isfinite(values)
    return places[shown], values[shown] * 1.0


def _dots(count: int) -> dict[str, Any]:
    """Dense samples merge into a pale ribbon, on which the thin line of the fit leaves them in view."""
    return {"alpha": float(np.clip(60 / max(count, 1), 0.15, 0.5)), "rasterized": count > _MOST_VECTOR_POINTS}


def _draw_series(
    canvas: Canvas, facet: list[Axes], fit: xr.Dataset, ruler: Ruler, end: float, inks: dict[str, Any]
) -> None:
    series, dense_start = _Series(fit, ruler), canvas.layout.scales["x"] == "log"
    spans = {"fit": (series.start, min(series.cut_off, end)), "extrapolation": (series.cut_off, end)}
    grids = {name: series.places(*span, dense_start) for name, span in spans.items() if span[1] > span[0]}
    curves = {"data": _observed(fit, ruler, end)} if _DATA in fit else {}
    curves |= {name: (places, series(places)) for name, places in grids.items()}
    parts: list[Any] = [np.real] if is_real(fit) else [np.real, np.imag]
    for name, (places, values) in curves.items():
        style = _STYLES[name] | (_dots(len(places)) if name == "data" else {})
        for ax, part in zip(facet, parts, strict=False):
            canvas.add(name, *ax.plot(places, part(values), color=inks[name], **style))
        canvas.explain_series(name, inks[name], **_STYLES[name])
    if series.cut_off <= end:
        cut = _STYLES["cut-off"] | {"color": inks["cut-off"]}
        canvas.add("cut-off", *(ax.axvline(series.cut_off, **cut) for ax in facet))
        canvas.explain_series("cut-off", **cut)
    if series.has_draws or (has_band(fit) and "extrapolation" in grids):
        places = np.concatenate([[], *grids.values()]) if series.has_draws else grids["extrapolation"]
        (low, high), words = series.band(places), BAND_OF_DRAWS if series.has_draws else "two error bars"
        for ax, part in zip(facet, parts, strict=False):
            canvas.band(ax, places, part(low), part(high), inks["extrapolation"], words)
    if _DATA in fit:
        places, values = curves["data"]
        _draw_residual(canvas, facet[-1], places, values - series(places), inks["residual"])


def _draw_residual(canvas: Canvas, ax: Axes, places: Array, misfit: Array, ink: Any) -> None:
    parts = [misfit.real, misfit.imag] if np.iscomplexobj(misfit) else [misfit]
    for values, (words, style) in zip(parts, _RESIDUALS.items(), strict=False):
        canvas.add("residual", *ax.plot(places, values, color=ink, **_dots(len(places)) | style))
        # With zero in the middle, a bias shows at a glance.
        ax.update_datalim(np.column_stack([places, -values]))
        if len(parts) > 1:
            canvas.explain_series(words, ink, **style)


def _mark_axes(canvas: Canvas, fit: xr.Dataset, ruler: Ruler) -> None:
    attrs, forms = signal_attrs(fit), ["{}"] if is_real(fit) else ["Re {}", "Im {}"]
    names = [labels.label(fit.attrs.get("signal_name", "signal"), attrs, form) for form in forms]
    if _DATA in fit:
        names.append(labels.label("residual", {"units": labels.unit_of(attrs)}))
        for facet in canvas.facets:
            facet[-1].axhline(0, **ZERO_LINE)
    canvas.mark(ruler.label, names)
    for panel in canvas.panels:
        ruler.mark(panel, "x")
        panel.margins(x=0.01)


def _with_data(
    fit: xr.Dataset, data: xr.DataArray | xr.Dataset, x: Hashable | None
) -> tuple[xr.Dataset, str]:
    """The fit with the data and their times among its variables, and the name of those times."""
    if isinstance(data, xr.Dataset) and fit.attrs.get("signal_name") in data.data_vars:
        data = data[fit.attrs["signal_name"]]
    if not isinstance(data, xr.DataArray) or data.dtype.kind not in "biufc":
        raise InputError("data must be a DataArray of numbers, like the one that was fitted.")
    name, data = time_name(fit), units.with_plain_coords(data)
    if name not in data.dims and not (name in data.coords and data[name].ndim):
        raise InputError(f"The fit is along {name!r}, and the data are not: rename their dimension of time.")
    along = next((dim for dim in data[name].dims if dim not in fit.dims), data[name].dims[-1])
    fit, data = _matched(fit, data, along)
    name, t = _times_of(fit, data, along, x)
    values = units.in_units(data.variable, fit["amplitude"].attrs.get("units"), "data")
    samples = xr.Dataset({_DATA: values, _TIMES: (t.dims, t.data)}).rename_dims({along: _SAMPLE})
    return fit.assign(samples.variables), name


def _matched(fit: xr.Dataset, data: xr.DataArray, along: Hashable) -> tuple[xr.Dataset, xr.DataArray]:
    """The fit and the data on the same points of the scan."""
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
    return fit, data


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


def _times_of(
    fit: xr.Dataset, data: xr.DataArray, along: Hashable, name: Hashable | None
) -> tuple[str, xr.Variable]:
    """The data's times, with their name: the coordinate ``name``, or else the one that the fit was made on."""
    candidates = {str(label): coord for label, coord in data.coords.items() if along in coord.dims}
    label = str(fit.attrs.get("coord", time_name(fit)) if name is None else name)
    if label in candidates:
        t = candidates[label].variable.to_base_variable()
        units.warn_if_other(t.attrs.get("units"), time_attrs(fit).get("units"), "the data's time")
        return label, t
    check_name("x", name, candidates, f"coordinate along {along!r}")
    if units.is_per_sample(fit["decay_rate"].attrs):
        return str(along), xr.Variable([along], np.arange(data.sizes[along]))
    raise InputError(
        f"The fit took its times from {label!r}, which the data lack: pass the data that were fitted, "
        "or name the coordinate with their times as ``x=``."
    )
