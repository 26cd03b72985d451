"""Axes: coordinates of any kind as positions on them, their ticks, and the range in view."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, LogFormatter, LogLocator, MaxNLocator, NullFormatter

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled import times
from xesprit.plot import labels
from xesprit.plot.layout import Labelled

Which = Literal["x", "y"]
_HATCH = "////"
_LUMINANCE = (0.299, 0.587, 0.114)
NO_FIT = "0.85"
_EMS_A_LETTER = 0.6
_MOST_LETTERS = 7
_LONGEST_LINE = 44
_MOST_VECTOR_CELLS = 2500
_SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def _axis(ax: Axes, which: Which) -> Axis:
    return ax.xaxis if which == "x" else ax.yaxis


def set_scale(ax: Axes, which: Which, scale: str | None) -> None:
    # Setting a scale anew would reset the ticks of axes that the caller has prepared.
    if scale is not None and scale != _axis(ax, which).get_scale():
        ax.set(**{f"{which}scale": scale})


def _ems(axis: Axis, text: Text) -> float:
    """The axis' length, in units of the font size of this text."""
    box = axis.axes.get_window_extent()
    pixels = box.width if axis is axis.axes.xaxis else box.height
    return float(pixels * 72 / axis.axes.figure.dpi / text.get_fontproperties().get_size_in_points())


def fitted(label: str, axis: Axis) -> str:
    """An axis' label on lines that are no longer than the axis, so that it keeps clear of its neighbours'."""
    return labels.wrap(label, min(_ems(axis, axis.label) / _EMS_A_LETTER, _LONGEST_LINE))


def most_names(axis: Axis) -> int:
    """How many lines of text have room along an axis, if they are slanted where it is level."""
    return max(int(1.4 * axis.get_tick_space()), 1)


class _RoomyLocator(AutoLocator):
    """Fewer ticks where matplotlib's would touch: under numbers as long as -0.125, or beside a very low panel."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        assert isinstance(self.axis, Axis)
        ems = _ems(self.axis, self.axis.get_major_ticks(1)[0].label1)
        for bins in range(int(np.clip(self.axis.get_tick_space(), 1, 9)), 0, -1):
            self.set_params(nbins=bins)
            ticks = np.asarray(super().tick_values(vmin, vmax))
            # Longer numbers get a common factor or offset.
            letters = min(max(len(f"{tick:g}") for tick in ticks.round(12)), _MOST_LETTERS)
            needed = _EMS_A_LETTER * letters + 1 if self.axis is self.axis.axes.xaxis else 1.1
            if len(ticks) < 2 or ems >= needed * max(bins, abs(vmax - vmin) / (ticks[1] - ticks[0])):
                return ticks
        # Even the fewest that matplotlib allows are too many.
        return ticks[ticks >= min(vmin, vmax)][::2]


def keep_ticks_apart(ax: Axes) -> None:
    """Leave room for long numbers, and give a short log axis plain ones in place of such as 3 x 10^0."""
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(_RoomyLocator())
        if axis.get_scale() != "log" or not isinstance(axis.get_major_formatter(), LogFormatter):
            continue
        decades = np.ptp(np.log10(axis.get_view_interval()))
        if decades < 1.7:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 0.7 else MaxNLocator(3))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def set_view(ax: Axes, values: Array) -> None:
    """Fit the view to ``values``, but never so closely that round-off looks like a trend."""
    values = values[np.isfinite(values) & ((values > 0) | (ax.get_yscale() != "log"))]
    if values.size:
        transform = ax.yaxis.get_transform()
        low, high = transform.transform(np.array([values.min(), values.max()]))
        margin = max(0.08 * (high - low), 1e-3 * max(abs(low), abs(high))) or 1.0
        ax.set_ylim(*transform.inverted().transform(np.array([low - margin, high + margin])))


def finite_or_nan(values: Any) -> Array:
    """NaN, which is not drawn, in place of infinite values."""
    return np.where(np.isfinite(values), values, np.nan)


def with_typical_errors(values: Array, errors: Array) -> Array:
    """The values and the ends of their error bars, except that no bar counts for more than the median."""
    known = errors[np.isfinite(errors)]
    reach = np.fmin(errors, np.median(known) if known.size else 0)
    return np.ravel([values - reach, values, values + reach])


def is_log_spaced(values: Array) -> bool:
    """Whether the steps are clearly more even in the logarithm, as in 1, 2, 5, 10."""
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0:
        return False
    linear, logarithmic = (steps.std() / steps.mean() for steps in (np.diff(values), np.diff(np.log(values))))
    return bool(values[-1] >= 4 * values[0] and logarithmic < linear / 2)


class Ruler:
    """Turns numbers, dates or durations into floats, and marks an axis to match."""

    def __init__(self, name: Hashable, attrs: Mapping[Any, Any], values: Array) -> None:
        self.label = labels.label(name, attrs)
        self.per_second = 1.0
        self._origin: Array | None = None
        self._start = 0.0
        self._is_calendar = False
        if values.dtype.kind not in "iuf":
            self._measure_times(labels.name_of(name, attrs), values.ravel())

    def _measure_times(self, name: str, values: Array) -> None:
        are_dates = times.kind_of(values) == "dates"
        self._origin = times.extreme(values, last=False) if are_dates else np.asarray(values[0] * 0)
        if values.dtype.kind == "m":
            self._origin = np.zeros((), values.dtype)
        span = np.nan_to_num(abs(times.elapsed(values, self._origin))).max()
        # matplotlib's dates know one calendar, and are too coarse for fast signals.
        self._is_calendar = values.dtype.kind == "M" and span >= 1
        if self._is_calendar:
            self._start = float(mdates.date2num(self._origin))  # type: ignore[no-untyped-call]
            self.per_second, self.label = 1 / _SECONDS["d"], labels.label(name, {})
            return
        unit = next((unit for unit, seconds in _SECONDS.items() if span >= 3 * seconds), "s")
        self.per_second = 1 / _SECONDS[unit]
        since = f" since {labels.texts(self._origin)[0]}" if are_dates else ""
        self.label = labels.label(name + since, {"units": unit})

    def place(self, values: Array) -> Array:
        if self._origin is None:
            return np.asarray(values, float)
        return self._start + times.elapsed(values, self._origin) * self.per_second

    def mark(self, ax: Axes, which: Which) -> None:
        if self._is_calendar:
            axis = _axis(ax, which)
            axis.axis_date()
            most = int(np.clip(axis.get_tick_space(), 5, 7))
            locator = mdates.AutoDateLocator(minticks=most // 2, maxticks=most)  # type: ignore[no-untyped-call]
            axis.set_major_locator(locator)
            axis.set_major_formatter(mdates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


class Parameter:
    """A scan's coordinate along an axis: to scale where its values allow, and otherwise one step apart."""

    def __init__(self, coord: xr.DataArray, which: Which, scale: str | None) -> None:
        values, [self.dim] = coord.values, coord.dims
        self._which, self._ruler = which, None
        self.label = labels.label(coord.name, coord.attrs)
        self._order = np.arange(len(values))
        places = self._order.astype(float)
        if times.is_time(values):
            ruler = Ruler(coord.name, coord.attrs, values)
            measured = ruler.place(values)
            if np.isfinite(measured).all() and len(np.unique(measured)) == len(values):
                self._ruler, self.label, places = ruler, ruler.label, measured
            self._order = np.argsort(measured, kind="stable")
        self.places = np.sort(places)
        """Rising, for values that are ``in_order``."""
        self.is_to_scale = self._ruler is not None
        self._texts = labels.texts(values[self._order])
        self._are_integers = values.dtype.kind in "iu"
        are_numbers = self._ruler is not None and values.dtype.kind in "iuf"
        self.scale = scale or ("log" if are_numbers and is_log_spaced(self.places) else None)
        if scale == "log" and not (self._ruler and self.places[0] > 0):
            raise InputError(
                f"{which}scale='log' needs distinct, finite, positive values of {coord.name!r}: "
                "select those, or leave the scale out."
            )

    def in_order(self, values: Labelled) -> Labelled:
        """The values with this parameter rising, along their last dimension."""
        return values.isel({self.dim: self._order}).transpose(..., self.dim)

    def mark(self, ax: Axes) -> None:
        set_scale(ax, self._which, self.scale)
        axis = _axis(ax, self._which)
        if self._ruler is not None and not (self._ruler.per_second == 1 and self._are_few(axis)):
            self._ruler.mark(ax, self._which)
            return
        every = -(-len(self.places) // min(most_names(axis), 16))
        names = self._texts[::every]
        ems = (_EMS_A_LETTER * max(map(labels.length, names)) + 0.5) * len(names)
        crowded = self._which == "x" and ems > 3 * axis.get_tick_space()
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(self.places[::every], names, **slant)
        axis.set_ticks([], minor=True)

    def _are_few(self, axis: Axis) -> bool:
        """Whether each value can have a tick of its own, with none too close to the next."""
        steps = np.diff(axis.get_transform().transform(self.places))
        have_room = (steps * max(axis.get_tick_space(), 1) >= 0.6 * steps.sum()).all()
        return len(self.places) <= (6 if self._are_integers else 2) and bool(have_room)

    def edges(self, ax: Axes) -> Array:
        """The cells' edges: halfway between neighbours as the eye sees it, whatever the axis' scale."""
        transform = _axis(ax, self._which).get_transform()
        centres = transform.transform(self.places)
        halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([abs(centres[0]) / 2 or 0.5])
        inner = centres[:-1] + halves[: len(centres) - 1]
        edges = np.concatenate([[centres[0] - halves[0]], inner, [centres[-1] + halves[-1]]])
        return np.asarray(transform.inverted().transform(edges))


def draw_cells(
    ax: Axes, across: Parameter, up: Parameter, values: Array, cmap: Colormap, norm: Normalize
) -> QuadMesh:
    """A map of the (up, across) ``values``, which fills the view."""
    across.mark(ax)
    up.mark(ax)
    x, y = across.edges(ax), up.edges(ax)
    is_large = values.size > _MOST_VECTOR_CELLS
    mesh = ax.pcolormesh(x, y, values, cmap=cmap.with_extremes(bad=NO_FIT), norm=norm, rasterized=is_large)
    if not is_large:
        # Edges in the cells' own colour hide the seams that PDF viewers show.
        mesh.set(edgecolor="face", linewidth=0.2)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh


def hatch_cells(mesh: QuadMesh, across: Parameter, up: Parameter, chosen: Array) -> list[Any]:
    """Hatch these cells of a map, in a colour that shows on each."""
    ax: Any = mesh.axes
    colours = np.asarray(mesh.to_rgba(np.ma.masked_invalid(np.ma.asarray(mesh.get_array()))))
    is_dark = colours[..., :3] @ _LUMINANCE < 0.5
    style = {"facecolors": "none", "linewidths": 0, "hatch": _HATCH, "snap": None}
    return [
        ax.pcolor(across.edges(ax), up.edges(ax), np.where(cells, 1, np.nan), edgecolors=colour, **style)
        for cells, colour in ((chosen & is_dark, "white"), (chosen & ~is_dark, "0.15"))
        if cells.any()
    ]


def hatched(colour: str) -> Patch:
    """The key to such cells."""
    return Patch(facecolor=colour, edgecolor="0.15", hatch=_HATCH, lw=0.5)
