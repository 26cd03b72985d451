"""The figure: facets, each a stack of panels, with one key for all."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import BboxTransformTo, ScaledTranslation, blended_transform_factory
from numpy.typing import NDArray

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.plot import labels
from xesprit.plot.layout import Labelled, Layout, Size, Target, pick
from xesprit.plot.scales import Parameter, fitted, keep_ticks_apart, most_names, set_scale, set_view

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
ZERO_LINE: dict[str, Any] = {"color": "0.55", "lw": 0.6, "zorder": 0}
BAND_OF_DRAWS = "95% of the draws"
_DARK, _GREY = "0.15", "0.3"
_BAND: dict[str, Any] = {"alpha": 0.15, "lw": 0, "zorder": 1}
_BOOKKEEPING = ("pole", "t_start", "t_end")
_RESIDUAL_INCHES = 0.95
_TITLE_INCHES = 0.5
_ABOVE = "xesprit-legend"


@dataclass(frozen=True, repr=False)
class Plot:
    """What a plot has drawn.

    Attributes
    ----------
    figure
        The matplotlib figure.
    axes
        A two-dimensional array of the axes, as they lie on the page; None in unused places.
    artists
        Lists of artists by what they show, such as ``"fit"``, ``"boundary"`` or ``"legend"``.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> plot = xesprit.datasets.discrete_signal().esprit.fit(dim="time").esprit.plot.poles()
    >>> plot.axes.shape, plot.ax.figure is plot.figure
    ((1, 1), True)
    >>> plt.close(plot.figure)
    """

    figure: Figure
    axes: NDArray[np.object_]
    artists: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def ax(self) -> Axes:
        """The first axes."""
        return cast(Axes, self.axes.flat[0])

    def __repr__(self) -> str:
        return f"<xesprit Plot: {self.axes.shape[0]} x {self.axes.shape[1]} axes; {', '.join(self.artists)}>"


class Canvas:
    """Lays out the axes. ``heights`` has each panel of one facet, and ``width`` their width, in inches.

    A ``residual`` is one more panel below those, which is low and keeps a linear scale.
    """

    def __init__(
        self, fit: xr.Dataset, layout: Layout, heights: Sequence[float], width: float, residual: bool = False
    ) -> None:
        self.layout, self._places, self._owns_figure = layout, layout.facets(), layout.ax is None
        self._keys: dict[str, Artist] = {}
        self._hue = fit[layout.names["hue"]] if "hue" in layout else None
        self._colours = [COLOURS[0]] if self._hue is None else _colours(self._hue)
        faceted = [fit[layout.names[role]] for role in ("row", "col") if role in layout]
        stack = [*heights, _RESIDUAL_INCHES] if residual else heights
        if self._owns_figure:
            axes = _new_axes(list(self._places), stack, width, layout.figsize)
        elif faceted or layout.figsize is not None:
            raise InputError("col=, row= and figsize= need a figure of their own: leave out ax=, or them.")
        else:
            axes = _given_axes(layout.ax, stack)
        self.plot = Plot(axes[0, 0].figure.figure, axes)
        stacks = axes.reshape(-1, len(stack), axes.shape[1])
        self.facets: list[list[Axes]] = [list(stacks[row, :, col]) for row, col in self._places]
        """The panels of each facet, from the top down."""
        self.panels = [panel for facet in self.facets for panel in facet]
        self._yscales = [layout.scales["y"]] * len(heights) + [None] * residual
        self._add_titles(fit, faceted)

    def series(
        self, values: Labelled, *, by_colour: bool = True
    ) -> Iterator[tuple[list[Axes], Labelled, Any]]:
        """The panels, the values and the colour of each series; or else of each facet, in one dark colour."""
        shades = list(zip(self.layout.steps("hue"), self._colours, strict=True))
        for facet, where in zip(self.facets, self._places.values(), strict=True):
            for step, colour in shades if by_colour else [({}, _DARK)]:
                yield facet, pick(values, where | step), colour

    def mark(self, x: str, y: Sequence[str]) -> None:
        """Set the scales, and label the axes on the outside of the figure, with one of ``y`` for each panel.

        This comes after drawing, since older matplotlib misjudges the extent of bars that it adds to a log axis.
        """
        for facet, (row, col) in zip(self.facets, self._places, strict=True):
            for panel, text, yscale in zip(facet, y, self._yscales, strict=True):
                set_scale(panel, "x", self.layout.scales["x"])
                set_scale(panel, "y", yscale)
                is_bottom = panel is facet[-1] and (row + 1, col) not in self._places
                if is_bottom:
                    panel.set_xlabel(fitted(x, panel.xaxis))
                if col == 0:
                    panel.set_ylabel(fitted(text, panel.yaxis))
                if self._owns_figure:
                    panel.tick_params(which="both", labelbottom=is_bottom, labelleft=col == 0)
                    panel.xaxis.offsetText.set_visible(is_bottom)

    def frame(self, across: Parameter, y: Sequence[str], in_view: Sequence[Array]) -> None:
        """Mark and label plots against a parameter. The view holds all of it, and each panel's ``in_view``."""
        self.mark(across.label, y)
        for facet in self.facets:
            for panel, values in zip(facet, in_view, strict=True):
                across.mark(panel)
                set_view(panel, values)
                panel.update_datalim([(across.places[0], 0), (across.places[-1], 0)], updatey=False)
                panel.autoscale_view(scaley=False)

    def add(self, name: str, *artists: Any) -> None:
        self.plot.artists.setdefault(name, []).extend(artists)

    def explain(self, text: str, handle: Artist | None = None, **line: Any) -> None:
        """Add an entry to the legend: a handle, a line of this style, or the text alone."""
        self._keys.setdefault(text, handle or Line2D([], [], **(line or {"linestyle": "none"})))

    def explain_series(self, text: str, color: Any = COLOURS[0], **line: Any) -> None:
        """Add an entry that stands for all series: it is grey where colours tell them apart."""
        self.explain(text, color=color if self._hue is None else _GREY, **line)

    def mark_missing(self, ax: Axes, places: Array, colour: Any, text: str) -> None:
        """Crosses at the foot of the axes, for the places that have no value."""
        if places.size:
            foot, transform = np.full(places.size, 0.03), ax.get_xaxis_transform()
            self.add(text, *ax.plot(places, foot, "x", transform=transform, color=colour))
            self.explain_series(text, marker="x", linestyle="none")

    def band(self, ax: Axes, x: Array, low: Array, high: Array, colour: Any, text: str) -> None:
        self.add("band", ax.fill_between(x, low, high, color=colour, **_BAND))
        self.explain(text, Patch(color=colour if self._hue is None else _GREY, **_BAND))

    def colorbar(
        self, mappable: ScalarMappable, label: str, panels: Sequence[Axes] = (), **options: Any
    ) -> Any:
        panels = panels or self.panels
        bar = panels[0].figure.colorbar(mappable, ax=panels, pad=0.025, aspect=25, **options)
        bar.set_label(fitted(label, bar.ax.yaxis))
        self.add("colorbar", bar)
        return bar

    def finish(self, *, shows_hue: bool = True) -> Plot:
        """Add the keys to colours and styles."""
        for panel in self.panels:
            keep_ticks_apart(panel)
        if shows_hue and self._hue is not None:
            self._explain_hue(self._hue)
        figure, keys = self.plot.figure, self._keys.items()
        if self._owns_figure:
            figure.align_ylabels()
        if keys and self._owns_figure:
            self._legend(figure, keys, figure.bbox.width, loc="outside lower center", fontsize="small")
        elif keys:
            self._legend_above(self.plot.ax)
        return self.plot

    def _explain_hue(self, coord: xr.DataArray) -> None:
        names, label = labels.texts(coord.values), labels.label(coord.name, coord.attrs)
        count = len(names)
        if count > len(COLOURS):
            order = _rising(coord)
            norm = BoundaryNorm(np.arange(count + 1) - 0.5, count)
            colours = ListedColormap([self._colours[index] for index in order])
            bar = self.colorbar(ScalarMappable(norm, colours), label)
            ticks = range(0, count, -(-count // min(most_names(bar.ax.yaxis), 12)))
            bar.set_ticks(ticks, labels=[names[order[tick]] for tick in ticks])
            bar.minorticks_off()
            return
        handles = [Line2D([], [], color=colour, lw=2.5) for colour in self._colours]
        if self._owns_figure:
            keys = zip(names, handles, strict=True)
            legend = self._legend(self.plot.figure, keys, 0, loc="outside right center", fontsize="small")
            legend.set_title(labels.wrap(label, 14))
            legend.get_title().set_fontsize("small")
        else:
            for index, handle in enumerate(handles):
                self.explain(labels.assignment(coord, index), handle)

    def _legend(
        self, owner: Figure | Axes, keys: Iterable[tuple[str, Artist]], width: float, **style: Any
    ) -> Legend:
        """A legend with the fewest rows that keep it within ``width`` pixels, or else with one column."""
        names, handles = zip(*keys, strict=True)
        count, style = len(names), style | {"frameon": False, "columnspacing": 1.2}
        for columns in sorted({-(-count // rows) for rows in range(1, count + 1)}, reverse=True):
            # matplotlib can skip an entry that starts with an underscore, so the names go in afterwards.
            legend = owner.legend(handles, [" "] * count, ncols=columns, **style)
            for text, name in zip(legend.get_texts(), names, strict=True):
                text.set_text(name)
            if columns == 1 or legend.get_window_extent().width <= width:
                break
            legend.remove()
        self.add("legend", legend)
        return legend

    def _legend_above(self, ax: Axes) -> None:
        """In the caller's figure only the axes are ours, so the legend goes between the first and its title."""
        earlier = ax.get_legend()
        taken = earlier.get_window_extent().height if earlier and earlier.get_gid() == _ABOVE else 0
        style = {"fontsize": "x-small", "borderaxespad": 0, "labelspacing": 0.3, "bbox_to_anchor": (1, 1)}
        legend = self._legend(ax, self._keys.items(), ax.bbox.width, loc="lower right", **style)
        legend.set_gid(_ABOVE)
        height, figure = legend.get_window_extent().height, self.plot.figure
        # matplotlib lifts a title above inset axes, but not above a legend.
        inches_above = figure.dpi_scale_trans + ScaledTranslation(0, 1, BboxTransformTo(ax.bbox))
        strip = blended_transform_factory(ax.transAxes, inches_above)
        ax.inset_axes((0, 0, 1, height / figure.dpi), transform=strip).set_axis_off()
        if figure.get_layout_engine() is None:
            _lower(self.panels, max(height - taken, 0) / ax.figure.bbox.height)

    def _add_titles(self, fit: xr.Dataset, faceted: list[xr.DataArray]) -> None:
        fixed = [
            labels.assignment(coord)
            for name, coord in fit.coords.items()
            if not coord.ndim and name not in _BOOKKEEPING
        ]
        heading, overflows, _ = labels.wrap(", ".join(fixed), 66).partition("\n")
        heading += " ..." if overflows else ""
        if faceted and heading:
            self.plot.figure.suptitle(heading, fontsize="medium")
        for facet, where in zip(self.facets, self._places.values(), strict=True):
            own = [labels.assignment(coord, where[coord.dims[0]]) for coord in faceted]
            if title := "\n".join(own) or heading:
                facet[0].set_title(title, fontsize="medium")


def _lower(stack: list[Axes], share: float) -> None:
    """Free this share of the figure's height above a stack of panels, but at most half of their own."""
    boxes = [panel.get_position() for panel in stack]
    bottom, top = min(box.y0 for box in boxes), max(box.y1 for box in boxes)
    factor = max(1 - share / (top - bottom), 0.5)
    for panel, box in zip(stack, boxes, strict=True):
        panel.set_position((box.x0, bottom + factor * (box.y0 - bottom), box.width, factor * box.height))
        # Setting a position would exempt the panel from a later tight_layout.
        panel.set_in_layout(True)


def _new_axes(
    places: list[tuple[int, int]], heights: Sequence[float], width: float, figsize: Size
) -> NDArray[np.object_]:
    # Only here, so that drawing into given axes never starts a backend.
    import matplotlib.pyplot as plt

    rows, cols = (max(indices) + 1 for indices in zip(*places, strict=True))
    shrink = 1 if len(places) == 1 else 0.75
    size = figsize or (1.6 + cols * width * shrink**2, 0.7 + rows * (sum(heights) * shrink + _TITLE_INCHES))
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows * len(heights), cols, height_ratios=list(heights) * rows)
    axes = np.full((rows * len(heights), cols), None, object)
    for row, col in places:
        for panel in range(len(heights)):
            at = (row * len(heights) + panel, col)
            axes[at] = figure.add_subplot(grid[at], sharex=axes[0, 0], sharey=axes[panel, 0])
    return axes


def _given_axes(ax: Target, heights: Sequence[float]) -> NDArray[np.object_]:
    """The caller's axes as a column. A single one is divided, if there are several panels."""
    given = list(np.ravel(np.asarray(ax, object)))
    if all(isinstance(each, Axes) for each in given):
        if len(given) == 1 < len(heights) and (place := given[0].get_subplotspec()):
            first, grid = given[0], place.subgridspec(len(heights), 1, height_ratios=heights)
            first.set_subplotspec(grid[0])
            given += [first.figure.add_subplot(grid[n], sharex=first) for n in range(1, len(heights))]
            for upper in given[:-1]:
                upper.tick_params(which="both", labelbottom=False)
        if len(given) == len(heights):
            return np.array(given, object)[:, None]
    raise InputError(
        f"This plot has {len(heights)} panel(s): ax= takes as many Axes, or one subplot to divide."
    )


def _rising(coord: xr.DataArray) -> NDArray[np.intp]:
    return np.argsort(coord.values, kind="stable") if coord.dtype.kind in "iufmM" else np.arange(coord.size)


def _colours(coord: xr.DataArray) -> list[Any]:
    if coord.size <= len(COLOURS):
        return list(COLOURS[: coord.size])
    # The yellow end is too faint on white.
    ramp = mpl.colormaps["viridis"](np.linspace(0, 0.9, coord.size))
    return [tuple(colour) for colour in ramp[np.argsort(_rising(coord))]]


def over_draws(values: Array) -> Array:
    """The lower end of the band, the median and the upper end, over the first axis and for each part apart."""
    if np.iscomplexobj(values):
        return np.asarray(over_draws(values.real) + 1j * over_draws(values.imag))
    known = values[~np.isnan(values).all(axis=tuple(range(1, values.ndim)))]
    if not len(known):
        return np.full((3, *values.shape[1:]), np.nan)
    return np.asarray(np.quantile(known, [0.025, 0.5, 0.975], axis=0))
