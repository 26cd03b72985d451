"""The figure: facets, each a stack of panels, with one key for all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from dask.base import compute
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.scale import get_scale_names
from matplotlib.transforms import BboxTransformTo, ScaledTranslation, blended_transform_factory
from numpy.typing import NDArray

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.plot import labels
from xesprit.plot.roles import Roles, Where
from xesprit.plot.scales import Parameter, fitted, keep_ticks_apart, most_names, set_scale, set_view

Target = Axes | Sequence[Axes] | NDArray[np.object_] | None
Size = tuple[float, float] | None

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
ZERO_LINE: dict[str, Any] = {"color": "0.55", "lw": 0.6, "zorder": 0}
BAND: dict[str, Any] = {"alpha": 0.15, "lw": 0, "zorder": 1}
BAND_OF_DRAWS = "95% of the draws"
_BOOKKEEPING = ("pole", "t_start", "t_end")
_RESIDUAL_INCHES = 0.95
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


@dataclass(frozen=True)
class Page:
    """The arguments that all plots share: where to draw, and on which scales."""

    ax: Target
    figsize: Size
    col_wrap: int | None
    xscale: str | None
    yscale: str | None

    def __post_init__(self) -> None:
        known = [name for name in get_scale_names() if not name.startswith("function")]
        for argument, scale in (("xscale", self.xscale), ("yscale", self.yscale)):
            if scale is not None and scale not in known:
                raise InputError(
                    f"``{argument}={scale!r}`` is no scale: use one of {', '.join(map(repr, known))}."
                )

    @property
    def facet_roles(self) -> list[str]:
        """The roles that spread a dimension over facets. In the caller's axes there are none."""
        return ["col", "row"] if self.ax is None else []


class Canvas:
    """Lays out the axes. ``heights`` has each panel of one facet, and ``width`` their width, in inches.

    A ``residual`` is one more panel below those, which is low and keeps a linear scale.
    """

    def __init__(
        self, fit: xr.Dataset, roles: Roles, page: Page, heights: Sequence[float], width: float,
        *, residual: bool = False,
    ) -> None:  # fmt: skip
        self._owns_figure = page.ax is None
        self._keys: dict[str, Artist] = {}
        self._hue = fit[roles.names["hue"]] if "hue" in roles else None
        self._colours = [COLOURS[0]] if self._hue is None else _colours(self._hue)
        faceted = {role: fit[roles.names[role]] for role in ("row", "col") if role in roles}
        self._places = _places(faceted, page.col_wrap)
        stack = [*heights, _RESIDUAL_INCHES] if residual else heights
        if self._owns_figure:
            axes = _new_axes(list(self._places), stack, width, page.figsize)
        elif faceted or page.figsize is not None:
            raise InputError("col=, row= and figsize= need a figure of their own: leave out ax=, or them.")
        else:
            axes = _given_axes(page.ax, stack)
        self.plot = Plot(axes[0, 0].figure.figure, axes)
        stacks = axes.reshape(-1, len(stack), axes.shape[1])
        self.facets: list[list[Axes]] = [list(stacks[row, :, col]) for row, col in self._places]
        """The panels of each facet, from the top down."""
        self.panels = [panel for facet in self.facets for panel in facet]
        self._xscale, self._yscales = page.xscale, [page.yscale] * len(heights) + [None] * residual
        self._add_titles(fit, list(faceted.values()))

    def series(self) -> Iterator[tuple[list[Axes], Where, Any]]:
        """The panels, the indices and the colour of each series."""
        for facet, where in zip(self.facets, self._places.values(), strict=True):
            for index, colour in enumerate(self._colours):
                yield facet, where | ({} if self._hue is None else {self._hue.dims[0]: index}), colour

    def mark(self, x: str, y: Sequence[str]) -> None:
        """Set the scales, and label the axes on the outside of the figure, with one of ``y`` for each panel.

        This comes after drawing, since older matplotlib misjudges the extent of bars that it adds to a log axis.
        """
        for facet, (row, col) in zip(self.facets, self._places, strict=True):
            for panel, text, yscale in zip(facet, y, self._yscales, strict=True):
                set_scale(panel, "x", self._xscale)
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

    def key_colour(self, own: Any, grey: str = "0.3") -> Any:
        """The colour of a legend entry: grey where colours tell series apart, as the entry stands for all."""
        return own if self._hue is None else grey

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
        if self._owns_figure:
            self.plot.figure.align_ylabels()
        if self._keys:
            self.add("legend", self._legend_below() if self._owns_figure else self._legend_above())
        return self.plot

    def _explain_hue(self, coord: xr.DataArray) -> None:
        names = labels.texts(coord.values)
        count = len(names)
        if count > len(COLOURS):
            order = _rising(coord)
            norm = BoundaryNorm(np.arange(count + 1) - 0.5, count)
            colours = ListedColormap([self._colours[index] for index in order])
            bar = self.colorbar(ScalarMappable(norm, colours), labels.label(coord.name, coord.attrs))
            ticks = range(0, count, -(-count // min(most_names(bar.ax.yaxis), 12)))
            bar.set_ticks(ticks, labels=[names[order[tick]] for tick in ticks])
            bar.minorticks_off()
            return
        handles: list[Artist] = [Line2D([], [], color=colour, lw=2.5) for colour in self._colours]
        if self._owns_figure:
            legend = _legend(
                self.plot.figure, handles, names, 0, loc="outside right center", fontsize="small"
            )
            title = labels.wrap(labels.label(coord.name, coord.attrs), 14)
            legend.set_title(title)
            legend.get_title().set_fontsize("small")
            self.add("legend", legend)
        else:
            for index, handle in enumerate(handles):
                self.explain(labels.assignment(coord, index), handle)

    def _legend_below(self) -> Legend:
        figure, handles, names = self.plot.figure, list(self._keys.values()), list(self._keys)
        return _legend(
            figure, handles, names, figure.bbox.width, loc="outside lower center", fontsize="small"
        )

    def _legend_above(self) -> Legend:
        """In the caller's figure only the axes are ours, so the legend goes between the first and its title."""
        ax, handles, names = self.plot.ax, list(self._keys.values()), list(self._keys)
        earlier = ax.get_legend()
        taken = earlier.get_window_extent().height if earlier and earlier.get_gid() == _ABOVE else 0
        style: dict[str, Any] = {"fontsize": "x-small", "borderaxespad": 0, "labelspacing": 0.3}
        legend = _legend(ax, handles, names, ax.bbox.width, loc="lower right", bbox_to_anchor=(1, 1), **style)
        legend.set_gid(_ABOVE)
        height, figure = legend.get_window_extent().height, self.plot.figure
        # matplotlib lifts a title above inset axes, but not above a legend.
        inches_above = figure.dpi_scale_trans + ScaledTranslation(0, 1, BboxTransformTo(ax.bbox))
        strip = blended_transform_factory(ax.transAxes, inches_above)
        ax.inset_axes((0, 0, 1, height / figure.dpi), transform=strip).set_axis_off()
        if figure.get_layout_engine() is None:
            _lower(self.panels, max(height - taken, 0) / ax.figure.bbox.height)
        return legend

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


def _places(faceted: dict[str, xr.DataArray], col_wrap: int | None) -> dict[tuple[int, int], Where]:
    """The indices of the facet in each row and column."""
    rows, cols = _steps(faceted.get("row")), _steps(faceted.get("col"))
    if col_wrap is None:
        wrap = len(cols) if "row" in faceted or len(cols) <= 4 else 3 if len(cols) in (5, 6, 9) else 4
    elif not isinstance(col_wrap, Integral) or col_wrap < 1 or "row" in faceted:
        raise InputError(f"col_wrap={col_wrap!r} must be a positive whole number, and does not go with row=.")
    else:
        wrap = col_wrap
    return {divmod(n, wrap): where for n, where in enumerate(row | col for row in rows for col in cols)}


def _steps(coord: xr.DataArray | None) -> list[Where]:
    return [{}] if coord is None else [{coord.dims[0]: index} for index in range(coord.size)]


def _legend(
    owner: Figure | Axes, handles: list[Artist], names: list[str], width: float, **style: Any
) -> Legend:
    """A legend with the fewest rows that keep it within ``width`` pixels, or else with one column."""
    count = len(names)
    for columns in sorted({-(-count // rows) for rows in range(1, count + 1)}, reverse=True):
        # matplotlib can skip an entry that starts with an underscore, so the names go in afterwards.
        legend = owner.legend(
            handles, [" "] * count, ncols=columns, frameon=False, columnspacing=1.2, **style
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        if columns == 1 or legend.get_window_extent().width <= width:
            break
        legend.remove()
    return legend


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
    size = figsize or (1.6 + cols * width * shrink**2, 1.1 + rows * (sum(heights) * shrink + 0.1))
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


def computed(*parts: xr.Dataset) -> list[xr.Dataset]:
    """The Datasets in memory. What they have in common, such as a lazy fit, is computed once."""
    # As bare arrays, since dask can lose a task that several Datasets share.
    variables = {(n, name): each for n, part in enumerate(parts) for name, each in part.variables.items()}
    lazy = {key: each.data for key, each in variables.items() if each.chunks is not None}
    loaded = [part.copy() for part in parts]
    for (n, name), values in zip(lazy, compute(*lazy.values()), strict=True):
        loaded[n].variables[name].data = values
    return [part.load() for part in loaded]
