"""A plan or a backtest over the parameters of a scan."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch

from xesprit.errors import InputError
from xesprit.plot.canvas import Canvas, Plot
from xesprit.plot.layout import Layout, Size, Target
from xesprit.plot.scales import NO_FIT, Parameter, Ruler, draw_cells, hatch_cells, hatched


class _Key(NamedTuple):
    """How to read the cells' ``value``, and what it means if one is ``marked`` or has none."""

    label: str
    colours: str
    norm: Normalize
    plain: str
    marked: str
    missing: str
    ruler: Ruler | None = None


def plan(
    result: xr.Dataset,
    *,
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
    """Draw the time to which each series should be run: over two parameters as a map, and over one as points.

    Cells that need no more are grey. Those that only a longer run can mend, and not more runs, are hatched.

    Parameters
    ----------
    result
        What `xesprit.plan` returns.
    x, y, hue, col, row, col_wrap, xscale, yscale, ax, figsize
        As for ``phase_diagram``.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> scan = xesprit.datasets.spin_boson_rwa(noise=1e-3)[::4]
    >>> plot = scan.esprit.plan().esprit.plot.plan()
    >>> len(plot.artists["mesh"])
    1
    >>> plt.close(plot.figure)
    """
    result = _loaded(result, ["run_until", "run_end", "more_runs"], "plan")
    until = result["run_until"]
    ruler = Ruler(until.name, until.attrs, np.append(until.values, result["run_end"].values))
    times = ruler.place(until.values)
    cells = result.assign(value=(until.dims, times), marked=until.notnull() & result["more_runs"].isnull())
    key = _Key(
        ruler.label, "viridis", Normalize(), "more runs would do", "only a longer run", "needs no more", ruler
    )
    key.norm.autoscale(np.ma.masked_invalid(np.append(times, ruler.place(result["run_end"].values))))
    layout = Layout(
        cells, until.dims, ax, figsize, col_wrap, xscale, yscale, x=x, y=y, hue=hue, col=col, row=row
    )
    return _draw(cells, layout, key)


def backtest(
    result: xr.Dataset,
    *,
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
    """Draw ``miss / miss_of_last``, which is below 1 where the prediction beats keeping the last sample.

    Over two parameters that is a map, and over one a row of points. Cells whose bands did not hold are hatched.

    Parameters
    ----------
    result
        What `xesprit.backtest` returns.
    x, y, hue, col, row, col_wrap, xscale, yscale, ax, figsize
        As for ``phase_diagram``.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xesprit
    >>> scan = xesprit.datasets.spin_boson_rwa(noise=1e-3)[::4]
    >>> plot = scan.esprit.backtest().esprit.plot.backtest()
    >>> len(plot.artists["mesh"])
    1
    >>> plt.close(plot.figure)
    """
    result = _loaded(result, ["holds", "miss", "miss_of_last"], "backtest")
    ratio = (result["miss"] + 1e-300) / (result["miss_of_last"] + 1e-300)
    cells = result.assign(value=ratio, marked=ratio.notnull() & (result["holds"] == 0))
    label = "miss / miss of the last sample"
    key = _Key(label, "RdBu_r", LogNorm(0.01, 100), "bands held", "bands did not hold", "not tested")
    layout = Layout(
        cells, ratio.dims, ax, figsize, col_wrap, xscale, yscale, x=x, y=y, hue=hue, col=col, row=row
    )
    return _draw(cells, layout, key)


def _loaded(result: xr.Dataset, names: list[str], method: str) -> xr.Dataset:
    if not set(names) <= set(getattr(result, "data_vars", ())):
        raise InputError(
            f"This is no {method}: ``call .esprit.{method}() || run xesprit {method}`` on the data first."
        )
    return result[names].compute()


def _draw(cells: xr.Dataset, layout: Layout, key: _Key) -> Plot:
    layout.as_map()
    cells = layout.squeeze(cells[["value", "marked"]])
    if "x" not in layout:
        # Single series stand on an axis that has no name.
        cells = cells.expand_dims({"": [""]})
    across = Parameter(cells[layout.names.get("x", "")], "x", layout.scales["x"])
    if "y" not in layout:
        return _draw_points(Canvas(cells, layout, [2.8], 4.0), across.in_order(cells), across, key)
    up, canvas = (
        Parameter(cells[layout.names["y"]], "y", layout.scales["y"]),
        Canvas(cells, layout, [3.1], 3.9),
    )
    for [ax], part, _ in canvas.series(across.in_order(up.in_order(cells))):
        canvas.add(
            "mesh", mesh := draw_cells(ax, across, up, part["value"].values, colormaps[key.colours], key.norm)
        )
        canvas.add(key.marked, *hatch_cells(mesh, across, up, part["marked"].values))
    canvas.mark(across.label, [up.label])
    bar = canvas.colorbar(mesh, key.label)
    if key.ruler:
        key.ruler.mark(bar.ax, "y")
    if cells["marked"].any():
        canvas.explain(key.marked, hatched("white"))
    if cells["value"].isnull().any():
        canvas.explain(key.missing, Patch(color=NO_FIT))
    return canvas.finish()


def _draw_points(canvas: Canvas, cells: xr.Dataset, across: Parameter, key: _Key) -> Plot:
    for [ax], part, colour in canvas.series(cells):
        values, marked = part["value"].values, part["marked"].values
        for name, chosen, fill in (
            (key.plain, ~marked & ~np.isnan(values), None),
            (key.marked, marked, "white"),
        ):
            if chosen.any():
                style: dict[str, Any] = {"marker": "o", "ms": 4.5, "ls": "none", "mfc": fill}
                canvas.add(name, *ax.plot(across.places[chosen], values[chosen], color=colour, **style))
                canvas.explain_series(name, **style)
        canvas.mark_missing(ax, across.places[np.isnan(values)], colour, key.missing)
        if isinstance(key.norm, LogNorm):
            ax.set_yscale("log")
        if key.ruler:
            key.ruler.mark(ax, "y")
    canvas.frame(across, [key.label], [cells["value"].values.ravel()])
    return canvas.finish()
