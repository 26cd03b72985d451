"""``xesprit fit``: from its options to a lazy fit, and from that to a file, a picture and a summary."""

import argparse
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.cli import inputs, outputs, plot
from xesprit.cli.fitting import add_fit_arguments, computed, fit_options, lazy_fit, opened
from xesprit.errors import InputError, option
from xesprit.labelled.fit import compress, draws, fit
from xesprit.memory import in_blocks
from xesprit.options import check_fraction
from xesprit.result import summary
from xesprit.result.modes import has_background, modes
from xesprit.result.poles import pole_rows

_MOST_ROWS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="FILE.nc for the result, or FILE.csv for its poles")
    add("--plot", metavar="FILE", help="also draw the phase diagram of a scan, or the fit of one series")
    add_fit_arguments(parser)
    add = parser.add_argument_group("draws").add_argument
    add("--draws", metavar="N", type=int, help="N draws from the posterior, along a new dimension")
    add("--seed", metavar="N", type=int, help="of the draws (default: 0)")
    add = parser.add_argument_group("compression, in place of a fit").add_argument
    add(
        "--max-error",
        metavar="X",
        type=float,
        help="the fewest decaying terms within X times the largest sample",
    )
    add("--paired", action="store_true", help="conjugate pairs of poles, as a bosonic hierarchy needs")
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    options = _options(args)
    sources = inputs.files_of(args.input)
    outputs.check_output(args.output, outputs.DATA, sources)
    outputs.check_output(args.plot, outputs.PICTURES, [*sources, *filter(None, [args.output])])
    with opened(args, takes_errors=args.max_error is None) as (array, dim, of_data):
        method: Any = fit if args.draws is None else partial(draws, count=args.draws, seed=args.seed or 0)
        if args.max_error is not None:
            method, of_data = compress, {name: of_data[name] for name in ("coord", "shared")}
        lazy = lazy_fit(array, dim, method, **of_data, **options)
        data = array if (runs := of_data.get("runs")) is None else array.mean(runs, keep_attrs=True)
        deliver(lazy, data, args.output, args.plot, args.progress, args.scheduler, times=of_data["coord"])


def _options(args: argparse.Namespace) -> dict[str, Any]:
    options = fit_options(args)
    if args.draws is None and args.seed is not None:
        raise InputError(
            "--seed is for draws, and a fit has nothing random: add their number, as in --draws 64."
        )
    if args.max_error is None and args.paired:
        raise InputError("--paired is for compression: add the error to reach, as in --max-error 1e-4.")
    return options if args.max_error is None else _compression_options(args, options)


def _compression_options(args: argparse.Namespace, of_fit: dict[str, Any]) -> dict[str, Any]:
    given = [name for name, value in of_fit.items() if name != "max_poles" and value is not True]
    given += [name for name in ("sigma", "runs", "draws") if getattr(args, name) is not None]
    if given:
        spelt = {"refine": "--no-refine", "continuum": "--no-continuum", "keep": "the limits on the poles"}
        named = spelt.get(given[0], option(given[0]))
        raise InputError(f"--max-error compresses in place of fitting: leave out {named}.")
    check_fraction("--max-error", args.max_error, "1e-4")
    return {name: getattr(args, name) for name in ("max_poles", "max_error", "paired")}


def deliver(
    lazy: xr.Dataset,
    data: xr.DataArray,
    output: str | None,
    picture: str | None,
    progress: bool | None,
    scheduler: str | None = None,
    times: Any = None,
) -> None:
    """Compute a fit, and save, draw and summarise it."""
    with computed(lazy, output, progress, scheduler) as fit:
        if output is not None and not outputs.is_netcdf(output):
            outputs.write_csv(_pole_tables(fit), output)
        lines = _summary(fit, data, times, in_full=output is None)
        lines.append(f"Wrote {output}" if output else "The fit is not saved: add -o FIT.nc or -o POLES.csv.")
        try:
            if picture is not None:
                _draw(fit, data, picture, times)
                lines.append(f"Wrote {picture}")
        finally:
            # Last, so that a closed pipe costs no file.
            outputs.show(*lines)


def _draw(fit: xr.Dataset, data: xr.DataArray, picture: str, times: Any) -> None:
    kind = plot.kind_that_suits(fit)
    try:
        plot.draw(fit, kind, picture, **({"data": data, "x": times} if kind == "extrapolation" else {}))
    except InputError as error:
        message = f"Cannot draw {picture}; use xesprit plot on the saved fit. {error.marked}"
        raise InputError(message) from error


def _pole_tables(fit: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The table of poles, each with its series' limit and flags. A series without poles has one row."""
    sizes = {dim: fit.sizes[dim] for dim in fit["f_inf"].dims}
    for block in in_blocks(fit, sizes, outputs.ROWS_AT_ONCE // fit.sizes["pole"]):
        series = outputs.with_real_columns(block[["f_inf", "f_inf_error", "status"]].reset_coords(drop=True))
        frame = pole_rows(block.assign(series.expand_dims(pole=block["pole"].values).data_vars))
        last = list(series.data_vars)
        used = frame["decay_rate"].notna().to_numpy()
        frame = frame[[*frame.columns.drop(last), *last]].reset_index()
        shown = used | (frame["pole"] == 0)
        frame["pole"] = frame["pole"].astype("Int64").where(used)
        yield frame[shown].reset_index(drop=True)


def _summary(fit: xr.Dataset, data: xr.DataArray, times: Hashable | None, *, in_full: bool) -> list[str]:
    """``fit.esprit.summary()``, and the columns that were chosen; ``in_full``, also the first rows of a scan."""
    heading, *facts = summary.summary_lines(fit, times)
    fit = summary.mean_of_draws(fit)
    columns = [
        f"{'errors' if name == 'sigma' else 'time':8} from the column {axis.attrs['source_column']}"
        for name, axis in data.coords.items()
        if "source_column" in axis.attrs
    ]
    lines = [heading, *columns, *facts]
    return [*lines, "", *_first_rows(fit), ""] if in_full and fit["f_inf"].size > 1 else lines


def _first_rows(fit: xr.Dataset) -> list[str]:
    dims, count = list(fit["f_inf"].dims), fit["f_inf"].size
    last = np.unravel_index(min(count, _MOST_ROWS) - 1, fit["f_inf"].shape)
    for dim, index in zip(dims, last, strict=True):
        fit = fit.isel({dim: slice(index + 1)})
        if index:
            break
    shown = fit[["f_inf", "f_inf_error", "n_poles", "status"]].reset_coords(drop=True)
    frame = shown.to_dataframe(dims).head(_MOST_ROWS)
    frame["f_inf"] = list(map(summary.with_error, frame["f_inf"], frame.pop("f_inf_error")))
    frame["status"] = [summary.flag_names(int(status)) for status in frame["status"]]
    note = [f"... and {count - _MOST_ROWS:,} more"] * (count > _MOST_ROWS)
    if has_background(fit):
        for position, (name, texts) in enumerate(_strongest_modes(fit).items()):
            frame.insert(position, name, texts[:_MOST_ROWS])
        note.append("Rate and frequency are those of the strongest mode. xesprit modes FIT.nc lists all.")
    return summary.rows(frame) + note


def _strongest_modes(fit: xr.Dataset) -> dict[str, list[str]]:
    """For each series, the rate and the frequency with their errors."""
    fit = summary.without_labels(fit)
    first = modes(fit).isel(mode=0).broadcast_like(fit["f_inf"]).transpose(*fit["f_inf"].dims)
    texts = {}
    for name in ("decay_rate", "angular_frequency"):
        pairs = zip(first[name].values.flat, first[f"{name}_error"].values.flat, strict=True)
        texts[name] = ["" if np.isnan(value) else summary.with_error(value, error) for value, error in pairs]
    return texts
