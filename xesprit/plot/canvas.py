"""The figure: which dimension goes where, and facets, each a stack of panels, with one key for all."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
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
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.labelled.layout import SPAN
from xesprit.plot import labels
from xesprit.plot.scales import keep_ticks_apart
from xesprit.result.access import shared_dims

Target = Axes | Sequence[Axes] | NDArray[np.object_] | None
Size = tuple[float, float] | None

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GUIDE = "0.55"
BAND: dict[str, Any] = {"alpha": 0.15, "lw": 0, "zorder": 1}
BAND_OF_DRAWS = "95% of the draws"
_BOOKKEEPING = ("pole", "t_start", "t_end")

Roles = dict[str, Hashable]
"""From "x", "y", "hue", "col" or "row" to a dimension, or a coordinate along one."""

# Beyond these, a figure that nobody asked for in so many words is unreadable.
MOST_COLOURS = 64
MOST_FACETS = 16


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
class Facet:
    where: dict[Hashable, int]
    panels: list[Axes]
    is_left: bool
    is_bottom: bool

    def label(self, x: str, *y: str) -> None:
        """Label the panels' axes that lie on the outside of the figure."""
        if self.is_bottom:
            self.panels[-1].set_xlabel(x)
        for panel, text in zip(self.panels, y, strict=True):
            if self.is_left:
                panel.set_ylabel(text)


class Canvas:
    """Lays out the axes. ``heights`` has each panel of one facet, and ``width`` their width, in inches."""

    def __init__(
        self, fit: xr.Dataset, roles: Roles, heights: Sequence[float], width: float,
        ax: Target, col_wrap: int | None, figsize: Size,
    ) -> None:  # fmt: skip
        self._fit, self._roles, self._owns_figure = fit, roles, ax is None
        self._keys: dict[str, Artist] = {}
        places = _places(fit, roles, col_wrap)
        if ax is None:
            axes = _new_axes(list(places), heights, width, figsize)
        elif "col" in roles or "row" in roles or figsize is not None:
            raise InputError("col=, row= and figsize= need a figure of their own: leave out ax=, or them.")
        else:
            axes = _given_axes(ax, heights)
        self.plot = Plot(axes[0, 0].figure.figure, axes)
        stacks = axes.reshape(-1, len(heights), axes.shape[1])
        self.facets = [
            Facet(where, list(stacks[row, :, col]), col == 0, (row + 1, col) not in places)
            for (row, col), where in places.items()
        ]
        self._colours = _colours(fit[roles["hue"]]) if "hue" in roles else [COLOURS[0]]
        self._decorate()

    def series(self) -> Iterator[tuple[Facet, dict[Hashable, int], Any]]:
        """The facet, the indices and the colour of each series."""
        for facet in self.facets:
            for index, colour in enumerate(self._colours):
                hue = {dim_of(self._fit, self._roles["hue"]): index} if "hue" in self._roles else {}
                yield facet, facet.where | hue, colour

    def add(self, name: str, *artists: Any) -> None:
        self.plot.artists.setdefault(name, []).extend(artists)

    def explain(self, text: str, handle: Artist | None = None, **line: Any) -> None:
        """Add an entry to the legend: a handle, a line of this style, or the text alone."""
        self._keys.setdefault(text, handle or Line2D([], [], **(line or {"linestyle": "none"})))

    def key_colour(self, own: Any, grey: str = "0.3") -> Any:
        """The colour of a legend entry: grey where colours tell series apart, as the entry stands for all."""
        return grey if "hue" in self._roles else own

    def colorbar(
        self, mappable: ScalarMappable, label: str, panels: Sequence[Axes] = (), **options: Any
    ) -> Any:
        panels = panels or [panel for facet in self.facets for panel in facet.panels]
        bar = panels[0].figure.colorbar(mappable, ax=panels, label=label, pad=0.025, aspect=25, **options)
        self.add("colorbar", bar)
        return bar

    def finish(self, *, shows_hue: bool = True) -> Plot:
        """Add the keys to colours and styles."""
        for panel in (panel for facet in self.facets for panel in facet.panels):
            keep_ticks_apart(panel)
        if shows_hue and "hue" in self._roles:
            self._explain_hue(self._fit[self._roles["hue"]])
        if self._keys:
            handles, names = list(self._keys.values()), list(self._keys)
            self.add("legend", self._legend(handles, names, "outside lower center"))
        if self._owns_figure:
            self.plot.figure.align_ylabels()
        elif self._keys:
            _make_room(self.plot.ax)
        return self.plot

    def _explain_hue(self, coord: xr.DataArray) -> None:
        names = labels.texts(coord.values)
        count = len(names)
        if count > len(COLOURS):
            order = _rising(coord)
            norm = BoundaryNorm(np.arange(count + 1) - 0.5, count)
            colours = ListedColormap([self._colours[index] for index in order])
            bar = self.colorbar(ScalarMappable(norm, colours), labels.label(coord.name, coord.attrs))
            ticks = range(0, count, -(-count // 12))
            bar.set_ticks(ticks, labels=[names[order[tick]] for tick in ticks])
            bar.minorticks_off()
            return
        handles: list[Artist] = [Line2D([], [], color=colour, lw=2.5) for colour in self._colours]
        if self._owns_figure:
            legend = self._legend(handles, names, "outside right center")
            legend.set_title(labels.label(coord.name, coord.attrs, width=14), {"size": "small"})
            self.add("legend", legend)
        else:
            for index, handle in enumerate(handles):
                self.explain(labels.assignment(coord, index), handle)

    def _legend(self, handles: list[Artist], names: list[str], outside: Any) -> Any:
        # matplotlib can skip an entry that starts with an underscore, so the names go in afterwards.
        blanks = [" "] * len(names)
        if self._owns_figure:
            columns = _columns(names, self.plot.figure.get_figwidth(), "small") if "lower" in outside else 1
            style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.4}
            legend = self.plot.figure.legend(handles, blanks, loc=outside, ncols=columns, **style)
        else:
            columns = _columns(names, _inches(self.plot.ax)[0], "x-small")
            legend = self.plot.ax.legend(
                handles, blanks, loc="upper center", fontsize="x-small", ncols=columns
            )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        return legend

    def _decorate(self) -> None:
        fixed = [
            labels.assignment(coord)
            for name, coord in self._fit.coords.items()
            if not coord.ndim and name not in _BOOKKEEPING
        ]
        heading, overflows, _ = labels.wrap(", ".join(fixed), 66).partition("\n")
        heading += " ..." if overflows else ""
        faceted = [self._fit[self._roles[role]] for role in ("row", "col") if role in self._roles]
        if faceted and heading:
            self.plot.figure.suptitle(heading, fontsize="medium")
        for facet in self.facets:
            own = [labels.assignment(coord, facet.where[coord.dims[0]]) for coord in faceted]
            if title := "\n".join(own) or heading:
                facet.panels[0].set_title(title, fontsize="medium")
            for panel in facet.panels if self._owns_figure else ():
                is_last = facet.is_bottom and panel is facet.panels[-1]
                panel.tick_params(which="both", labelbottom=is_last, labelleft=facet.is_left)
                panel.xaxis.offsetText.set_visible(is_last)


def _places(
    fit: xr.Dataset, roles: Roles, col_wrap: int | None
) -> dict[tuple[int, int], dict[Hashable, int]]:
    """The indices of the facet in each row and column."""
    rows, cols = _steps(fit, roles.get("row")), _steps(fit, roles.get("col"))
    if col_wrap is None:
        wrap = len(cols) if "row" in roles or len(cols) <= 4 else 3 if len(cols) in (5, 6, 9) else 4
    elif not isinstance(col_wrap, Integral) or col_wrap < 1 or "row" in roles:
        raise InputError(f"col_wrap={col_wrap!r} must be a positive whole number, and does not go with row=.")
    else:
        wrap = col_wrap
    return {divmod(n, wrap): where for n, where in enumerate(row | col for row in rows for col in cols)}


def _steps(fit: xr.Dataset, name: Hashable | None) -> list[dict[Hashable, int]]:
    return [{}] if name is None else [{dim_of(fit, name): index} for index in range(fit[name].size)]


def _columns(names: list[str], inches: float, font_size: str) -> int:
    """As many legend entries side by side as this width holds."""
    em = FontProperties(size=font_size).get_size_in_points() / 72
    widths = sorted((em * (4.2 + 0.55 * labels.length(name)) for name in names), reverse=True)
    return max(1, int((np.cumsum(widths) <= inches).sum()))


def _inches(ax: Axes) -> tuple[float, float]:
    box = ax.get_window_extent()
    return box.width / ax.figure.dpi, box.height / ax.figure.dpi


def _make_room(ax: Axes) -> None:
    """Extend the view upwards, so that the legend lies above what is drawn."""
    legend = ax.get_legend()
    assert legend is not None
    share = min((legend.get_window_extent().height / ax.figure.dpi + 0.1) / _inches(ax)[1], 0.7)
    transform = ax.yaxis.get_transform()
    bottom, top = transform.transform(np.array(ax.get_ylim()))
    raised = transform.inverted().transform(np.array([bottom, bottom + (top - bottom) / (1 - share)]))
    ax.set_ylim(*raised, auto=None)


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


def dim_of(fit: xr.Dataset, name: Hashable) -> Hashable:
    return name if name in fit.dims else fit[name].dims[0]


def given_roles(fit: xr.Dataset, dims: Sequence[Hashable], **given: Hashable | None) -> Roles:
    """The roles that the caller has named, checked against the dimensions that there are to draw."""
    for dim in dims:
        if not fit.sizes[dim]:
            raise InputError(f"There is nothing to draw, as {dim!r} is empty: check the selection.")
    labels = fit.drop_vars(SPAN, errors="ignore").coords
    along = [name for name, coord in labels.items() if coord.ndim == 1 and coord.dims[0] in dims]
    known = list(dict.fromkeys([*dims, *along]))
    roles: Roles = {}
    for role, name in given.items():
        if name is None:
            continue
        if name not in known:
            raise InputError(f"``{role}={name!r}`` is no dimension left to draw. {suggest(name, known)}")
        for other, taken in roles.items():
            if dim_of(fit, taken) == dim_of(fit, name):
                raise InputError(
                    f"``{other}=`` and ``{role}=`` both lie along {dim_of(fit, name)!r}: change one."
                )
        roles[role] = name
    return roles


def unassigned(fit: xr.Dataset, dims: Iterable[Hashable], roles: Roles) -> list[Hashable]:
    taken = {dim_of(fit, name) for name in roles.values()}
    return [dim for dim in dims if dim not in taken]


def panel_names(y: str | Sequence[str], known: Collection[str]) -> list[str]:
    names = [y] if isinstance(y, str) else list(y)
    for name in names or [""]:
        if name not in known:
            raise InputError(f"``y={name!r}`` does not name panels of this plot. {suggest(name, known)}")
    return names


def series_dims(fit: xr.Dataset, *named: Hashable | None) -> list[Hashable]:
    """The dimensions whose series are drawn one by one. Draws make a band instead, unless they are ``named``."""
    return [dim for dim in fit["f_inf"].dims if dim != "draw" or dim in named]


def over_draws(values: Array) -> Array:
    """The lower end of the band, the median and the upper end, over the first axis and for each part apart."""
    if np.iscomplexobj(values):
        return np.asarray(over_draws(values.real) + 1j * over_draws(values.imag))
    known = values[~np.isnan(values).all(axis=tuple(range(1, values.ndim)))]
    if not len(known):
        return np.full((3, *values.shape[1:]), np.nan)
    return np.asarray(np.quantile(known, [0.025, 0.5, 0.975], axis=0))


def curve_roles(
    fit: xr.Dataset, dims: Sequence[Hashable], *, has_ax: bool, has_hue: bool = True, **given: Hashable | None
) -> Roles:
    """Roles for plots of single series. Shared dimensions, and one other, find theirs by default."""
    roles = given_roles(fit, dims, **given)
    left = [dim for dim in unassigned(fit, dims, roles) if fit.sizes[dim] > 1]
    shared = [dim for dim in left if dim in shared_dims(fit)]
    scanned = [dim for dim in left if dim not in shared]
    if len(scanned) > 1:
        raise too_many(fit, scanned)
    free = [role for role in ["hue"] * has_hue + ["col", "row"] * (not has_ax) if role not in roles]
    return fill(fit, roles, [*shared, *scanned], free)


def fill(fit: xr.Dataset, roles: Roles, dims: Sequence[Hashable], free: Sequence[str]) -> Roles:
    """Give each of ``dims`` the next free role, as far as the figure stays readable."""
    if len(dims) > len(free):
        raise too_many(fit, dims[len(free) :])
    facets = 1
    for role, dim in zip(free, dims, strict=False):
        facets *= 1 if role == "hue" else fit.sizes[dim]
        if facets > MOST_FACETS or fit.sizes[dim] > MOST_COLOURS:
            raise too_many(fit, [dim])
    return roles | dict(zip(free, dims, strict=False))


def too_many(fit: xr.Dataset, dims: Sequence[Hashable]) -> InputError:
    sizes = ", ".join(f"{dim!r} ({fit.sizes[dim]})" for dim in dims)
    return InputError(
        f"Too many dimensions to draw: {sizes}. Select with "
        f"``.sel, or as in fit.isel({_first_of(dims)}) || --sel NAME=VALUE or --isel NAME=INDEX``, "
        "or name each as ``hue=``, ``col=`` or ``row=``."
    )


def _first_of(dims: Sequence[Hashable]) -> str:
    if all(isinstance(dim, str) and dim.isidentifier() for dim in dims):
        return ", ".join(f"{dim}=0" for dim in dims)
    return repr(dict.fromkeys(dims, 0))


def squeezed(fit: xr.Dataset, dims: Iterable[Hashable], roles: Roles) -> xr.Dataset:
    """The fit without those of ``dims`` that have no role, and so only one element."""
    return fit.isel(dict.fromkeys(unassigned(fit, dims, roles), 0))


def computed(*parts: xr.Dataset) -> list[xr.Dataset]:
    """The Datasets in memory. What they have in common, such as a lazy fit, is computed once."""
    variables = {(n, name): each for n, part in enumerate(parts) for name, each in part.variables.items()}
    lazy = {key: each.data for key, each in variables.items() if each.chunks is not None}
    loaded = [part.copy() for part in parts]
    for (n, name), values in zip(lazy, compute(*lazy.values()), strict=True):
        loaded[n].variables[name].data = values
    return [part.load() for part in loaded]


def pick(fit: xr.Dataset, where: Mapping[Hashable, int]) -> xr.Dataset:
    return fit.isel(where, missing_dims="ignore")
