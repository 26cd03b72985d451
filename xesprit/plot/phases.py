"""The infinite-time value, or the quality factor, over a scan."""

from collections.abc import Hashable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from dask.base import compute
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize, SymLogNorm
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import SymmetricalLogLocator

from xesprit.analysis.phase_diagram import as_diagram, estimate, quantity
from xesprit.analysis.phase_diagram import boundary as find_boundary
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.plot import labels
from xesprit.plot.canvas import COLOURS, Canvas, Plot
from xesprit.plot.layout import Layout, Size, Target
from xesprit.plot.scales import (
    NO_FIT,
    Parameter,
    draw_cells,
    finite_or_nan,
    hatch_cells,
    hatched,
    with_typical_errors,
)

_MARKERS = {"nonzero": "o", "zero": "s", "undecided": "D"}
_LINE_COLOURS = ("black", COLOURS[1])
_DASHES = ("--", "-.")
_LINE_WIDTH = 1.5
_DOTTED = (0, (1, 1))


def phase_diagram(
    fit: xr.Dataset,
    threshold: float | Sequence[float | None] | None = None,
    at: Any = None,
    *,
    of: str | Sequence[str] | None = None,
    boundary: Hashable | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    hue: Hashable | None = None,
    col: Hashable | None = None,
    row: Hashable | None = None,
    col_wrap: int | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Target = None,
    figsize: Size = None,
) -> Plot:
    """Draw ``f_inf`` or ``Q``: over two parameters as a map with its boundary, over one with error bars.

    Undecided cells are hatched, and undecided points hollow. Complex values are drawn by their modulus.

    Parameters
    ----------
    fit
        A result, or its phase diagram.
    threshold
        The largest size that counts as zero: by default the diagram's own, or 0.02, or 0.5 for ``Q``. With two
        quantities, a single number is for the first.
    at
        A time. The prediction for it takes the place of ``f_inf``.
    of
        ``"f_inf"``, the default, or ``"Q"``. With both, as in ``["f_inf", "Q"]``, the first is drawn and the
        second adds its boundary.
    boundary
        A parameter whose critical value to draw, with its range, in place of the cells' outline.
        By default it goes on the x axis.
    x, y
        The dimensions, or coordinates along them, on the axes.
    hue
        A dimension to tell apart by colour. It gives error bars in place of a map.
    col, row, col_wrap
        Dimensions to spread over facets, and the facets in a row. By default the shortest of those left.
    xscale, yscale
        As in matplotlib. By default ``"log"`` for log-spaced coordinates.
    cmap, vmin, vmax
        The map's colours. By default they span the decided cells.
    ax, figsize
        The axes to draw in, or the size of a new figure in inches.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> scan = xesprit.datasets.spin_boson([0.02, 0.3], [1, 10, 100], time=range(21))
    >>> plot = scan.esprit.fit(dim="time").esprit.plot.phase_diagram()
    >>> plot.ax.get_xlabel(), plot.ax.get_xscale()
    ('inverse temperature ... [1/...Delta$]', 'log')
    >>> plt.close(plot.figure)
    """
    diagram, *others = _diagrams(fit, threshold, at, of)
    x = boundary if x is None and y != boundary else x
    if boundary not in (None, x, y):
        raise InputError(f"``boundary={boundary!r}`` is not on an axis: name it as ``x=`` or ``y=`` too.")
    dims = diagram["regime"].dims
    layout = Layout(diagram, dims, ax, figsize, col_wrap, xscale, yscale, x=x, y=y, hue=hue, col=col, row=row)
    layout.as_map()
    diagram, *others = _computed([layout.squeeze(each) for each in (diagram, *others)])
    if "x" not in layout:
        # Single series stand on an axis that has no name.
        diagram = diagram.expand_dims({"": [""]})
    x = layout.names.get("x", "")
    up = Parameter(diagram[layout.names["y"]], "y", yscale) if "y" in layout else None
    across = Parameter(diagram[x], "x", xscale)
    diagrams = [diagram, *(_on_cells_of(diagram, each) for each in others)]
    diagrams = [across.in_order(up.in_order(each) if up else each) for each in diagrams]
    levels = [_level(each, is_alone=not others) for each in diagrams]
    if others and up is None:
        # Error bars show one quantity, and the other only by its critical value.
        boundary = x
    edges = [find_boundary(each, boundary) for each in diagrams if boundary is not None]

    if up is None:
        canvas = Canvas(diagram, layout, [2.8], 4.0)
        _draw_error_bars(canvas, diagrams[0], across)
        _draw_threshold(canvas, diagrams[0], across)
        for edge, level, dashes in zip(edges, levels, _DASHES, strict=False):
            _draw_critical_values(canvas, edge, f" of {level}" if others else "", dashes)
        return canvas.finish()
    colours = _colours(diagram, cmap, vmin, vmax)
    canvas = Canvas(diagram, layout, [3.1], 3.9)
    _draw_maps(canvas, diagrams[0], across, up, *colours)
    for index, (level, colour) in enumerate(zip(levels, _LINE_COLOURS, strict=False)):
        if boundary is None:
            _draw_outline(canvas, diagrams[index], level, colour)
        else:
            places = (up if boundary == x else across).places
            _draw_critical_line(canvas, edges[index], level, colour, places, is_across=boundary == x)
    if canvas.plot.artists["undecided"]:
        canvas.explain("undecided", hatched("white"))
    if np.isnan(_numbers(diagram)[0]).any():
        canvas.explain("no fit", hatched(NO_FIT))
    return canvas.finish()


def _diagrams(fit: xr.Dataset, threshold: Any, at: Any, of: str | Sequence[str] | None) -> list[xr.Dataset]:
    """The diagram of each quantity that is asked for."""
    names: list[Any] = list(of) if isinstance(of, list | tuple) else [of]
    thresholds = list(threshold) if isinstance(threshold, list | tuple) else [threshold]
    if not 1 <= len(thresholds) <= len(names) <= len(_LINE_COLOURS) or names[1:] == names[:1]:
        raise InputError(
            "``of=`` takes 'f_inf', 'Q' or both, and ``threshold=`` at most one number for each."
        )
    return [
        as_diagram(fit, own, None if name == "Q" and len(names) > 1 else at, name)
        for name, own in zip(names, [*thresholds, None], strict=False)
    ]


def _computed(diagrams: list[xr.Dataset]) -> list[xr.Dataset]:
    """The diagrams in memory. What they have in common, such as a lazy fit, is computed once."""
    # As bare arrays, since dask can lose a task that several Datasets share.
    diagrams = [each.copy() for each in diagrams]
    lazy = [part for each in diagrams for part in each.variables.values() if part.chunks is not None]
    for part, values in zip(lazy, compute(*(part.data for part in lazy)), strict=True):
        part.data = values
    return [each.load() for each in diagrams]


def _on_cells_of(first: xr.Dataset, diagram: xr.Dataset) -> xr.Dataset:
    sizes = first["regime"].sizes
    if extra := [dim for dim in diagram["regime"].dims if dim not in sizes]:
        raise InputError(
            f"The boundary of f_inf differs along {extra[0]!r}, which Q shares: put 'f_inf' first in ``of=``."
        )
    diagram = diagram.expand_dims({dim: size for dim, size in sizes.items() if dim not in diagram.dims})
    return diagram.assign_coords(first.coords)


def _level(diagram: xr.Dataset, *, is_alone: bool) -> str:
    """The threshold in words, with the quantity's name if there are two."""
    name = "" if is_alone else f"{labels.typeset(labels.symbol(quantity(diagram)))} = "
    return f"{name}{diagram.attrs['threshold']:g}"


def _numbers(diagram: xr.Dataset) -> tuple[Array, Array]:
    """The values and their errors, NaN where they are not finite."""
    values, errors = map(finite_or_nan, estimate(diagram))
    # An undamped mode is drawn with the largest Q that is finite.
    is_undamped = (diagram["regime"].values == "nonzero") & np.isnan(values)
    if quantity(diagram) == "Q" and is_undamped.any():
        values = np.where(is_undamped, np.nanmax(np.append(values, 10 * diagram.attrs["threshold"])), values)
    return abs(values) if values.dtype.kind == "c" else values, errors


def _colours(
    diagram: xr.Dataset, cmap: str | Colormap | None, vmin: float | None, vmax: float | None
) -> tuple[Colormap, Normalize]:
    """From zero, or about zero if both signs occur. An undecided value may be wild, and has no say."""
    values, regime, threshold = _numbers(diagram)[0], diagram["regime"].values, diagram.attrs["threshold"]
    trusted = values[regime != "undecided" if (regime == "nonzero").any() else np.isfinite(values)]
    high = (max(abs(trusted).max(initial=0), threshold) or 1.0) if vmax is None else vmax
    low = -high if (trusted < -threshold).any() else 0.0
    norm = Normalize(low if vmin is None else vmin, high)
    if quantity(diagram) == "Q" and high > 10 * (linear := threshold or 1):
        # Q grows without bound as the damping vanishes.
        norm = SymLogNorm(2 * linear, vmin=norm.vmin, vmax=high)
    try:
        return mpl.colormaps.get_cmap(cmap or ("RdBu_r" if low < 0 else "viridis")), norm
    except (ValueError, TypeError):
        raise InputError(
            f"cmap={cmap!r} is no colour map: name one of matplotlib's, like 'cividis'."
        ) from None


def _draw_maps(
    canvas: Canvas, diagram: xr.Dataset, across: Parameter, up: Parameter, cmap: Colormap, norm: Normalize
) -> None:
    canvas.add("undecided")
    for [ax], part, _ in canvas.series(diagram):
        values, undecided = _numbers(part)[0], part["regime"].values == "undecided"
        canvas.add("mesh", mesh := draw_cells(ax, across, up, values, cmap, norm))
        canvas.add("undecided", *hatch_cells(mesh, across, up, undecided))
    canvas.mark(across.label, [up.label])
    label = labels.value_label(diagram, estimate(diagram)[0])
    extend = _overflow(_numbers(diagram)[0], norm, diagram.attrs["threshold"])
    bar = canvas.colorbar(mesh, label, extend=extend, format="%g" if isinstance(norm, SymLogNorm) else None)
    if isinstance(norm, SymLogNorm) and bar.vmax < 50 * norm.linthresh:
        # Whole decades would leave it a tick or two.
        bar.set_ticks(SymmetricalLogLocator(subs=(1, 2, 5), linthresh=norm.linthresh, base=10))


def _draw_outline(canvas: Canvas, diagram: xr.Dataset, level: str, colour: str) -> None:
    """Draw the boundary along the cells' edges: solid between decided cells, and dotted beside the others."""
    threshold, solid, dotted = diagram.attrs["threshold"], [], []
    key: dict[str, Any] = {"color": colour, "linewidth": _LINE_WIDTH}
    for mesh, (_, part, _) in zip(canvas.plot.artists["mesh"], canvas.series(diagram), strict=True):
        size, regime = abs(_numbers(part)[0]), part["regime"].values
        zero, nonzero, undecided = (regime == name for name in ("zero", "nonzero", "undecided"))
        above, below = undecided & (size > threshold), undecided & (size <= threshold)
        solid += _edges_between(mesh, zero, nonzero, capstyle="projecting", **key)
        for one, other in ((above, zero | below), (nonzero, below)):
            dotted += _edges_between(mesh, one, other, linestyle=_DOTTED, **key)
    canvas.add("boundary", *solid)
    canvas.add("uncertain boundary", *dotted)
    if solid:
        canvas.explain(f"boundary at {level}", **key)
    if dotted:
        canvas.explain("undecided boundary" + ("" if solid else f" at {level}"), linestyle=_DOTTED, **key)


def _edges_between(mesh: Any, one: Array, other: Array, **style: Any) -> list[LineCollection]:
    """Draw the edges that have a cell of ``one`` on one side and a cell of ``other`` on the other."""
    upright = (one[:, 1:] & other[:, :-1]) | (one[:, :-1] & other[:, 1:])
    level = (one[1:] & other[:-1]) | (one[:-1] & other[1:])
    corners = mesh.get_coordinates()
    segments = [corners[j : j + 2, i + 1] for j, i in np.argwhere(upright)]
    segments += [corners[j + 1, i : i + 2] for j, i in np.argwhere(level)]
    if not segments:
        return []
    # A white rim shows on any colour. It is drawn apart, so that it cuts no neighbouring segment.
    rim = LineCollection(segments, color="white", linewidth=3.2, capstyle="projecting", zorder=2)
    line = LineCollection(segments, zorder=2.1, **style)
    return [mesh.axes.add_collection(each, autolim=False) for each in (line, rim)]


def _draw_critical_line(
    canvas: Canvas, edge: xr.Dataset, level: str, colour: str, places: Array, *, is_across: bool
) -> None:
    key: dict[str, Any] = {"color": colour, "linewidth": _LINE_WIDTH}
    # A white rim shows on any colour.
    rim = withStroke(linewidth=3, foreground="white")
    style: dict[str, Any] = {**key, "path_effects": [rim], "zorder": 3}
    for [ax], part, _ in canvas.series(edge):
        bars = (ax.hlines if is_across else ax.vlines)(places, part["lower"], part["upper"], **style)
        points = (part["critical"].values, places)[:: 1 if is_across else -1]
        canvas.add("range", bars)
        canvas.add("critical", *ax.plot(*points, "o", ms=4, mfc="white", **style))
    canvas.explain(f"crossing of {level}, with its range", marker="o", ms=4, mfc="white", **key)


def _draw_critical_values(canvas: Canvas, edge: xr.Dataset, of_what: str, dashes: str) -> None:
    for [ax], part, colour in canvas.series(edge):
        if part["n_crossings"]:
            lower, upper = part["lower"].item(), part["upper"].item()
            canvas.add("range", ax.axvspan(lower, upper, color=colour, alpha=0.15, lw=0))
            canvas.add("critical", ax.axvline(part["critical"].item(), color=colour, ls=dashes, lw=1))
            canvas.explain(f"crossing{of_what}, with its range", color="0.3", ls=dashes, lw=1)


def _overflow(values: Array, norm: Normalize, threshold: float) -> str:
    low, high = norm.inverse(0.0), norm.inverse(1.0)
    under, over = (values < low - (threshold if low == 0 else 0)).any(), (values > high * (1 + 1e-9)).any()
    return ("neither", "min", "max", "both")[int(under) + 2 * int(over)]


def _draw_error_bars(canvas: Canvas, diagram: xr.Dataset, across: Parameter) -> None:
    for [ax], part, colour in canvas.series(diagram):
        (values, errors), regime = _numbers(part), part["regime"].values
        if across.is_to_scale:
            ax.plot(across.places, values, color=colour, lw=0.8, alpha=0.5)
        for name, marker in _MARKERS.items():
            if (chosen := (regime == name) & np.isfinite(values)).any():
                style: dict[str, Any] = {"marker": marker, "ms": 4.5, "lw": 1, "ls": "none"}
                style["mfc"] = "white" if name == "undecided" else None
                points = (each[chosen] for each in (across.places, values, errors))
                canvas.add(name, ax.errorbar(*points, color=colour, **style))
                canvas.explain_series(name, **style)
        canvas.mark_missing(ax, across.places[np.isnan(values)], colour, "no fit")


def _draw_threshold(canvas: Canvas, diagram: xr.Dataset, across: Parameter) -> None:
    """Shade what counts as zero, and fit the view to that and the error bars."""
    threshold = diagram.attrs["threshold"]
    lowest = 0 if estimate(diagram)[0].dtype.kind == "c" or quantity(diagram) == "Q" else -threshold
    values, errors = (part.ravel() for part in _numbers(diagram))
    decided = diagram["regime"].values.ravel() != "undecided"
    # A decided point shows its whole bar. The others' bars can be of any length.
    ends = [values[decided] + sign * errors[decided] for sign in (-1, 1)]
    in_view = np.concatenate([with_typical_errors(values, errors), *ends, [lowest, threshold]])
    for ax in canvas.panels:
        canvas.add("threshold", ax.axhspan(lowest, threshold, color="0.85", lw=0, zorder=0))
    canvas.frame(across, [labels.value_label(diagram, estimate(diagram)[0])], [in_view])
    canvas.explain(f"within {threshold:g} of 0", Patch(color="0.85", lw=0))
