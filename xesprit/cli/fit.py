"""``xesprit fit``."""

import argparse
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.blocks import in_blocks
from xesprit.cli import computing, inputs, outputs, plot, selection
from xesprit.cli.messages import option, show
from xesprit.cli.summary import summary
from xesprit.cli.time_axis import find_time
from xesprit.core.series.samples import Array
from xesprit.errors import InputError
from xesprit.io import open_dataset, to_netcdf
from xesprit.io.paths import real_path
from xesprit.labelled.compress import compress
from xesprit.labelled.fit import as_options
from xesprit.options import Growing, Limit, Noise, check_fraction
from xesprit.result.poles import pole_rows

PURPOSE = "Fit every series of a netCDF file, a text table or a folder of runs."
_PASSED_ON = ("n_poles", "tol", "max_poles", "limit", "growing", "refine", "window", "noise", "band")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="a file, or a pattern in quotes such as 'runs/alpha{alpha}.dat'")
    add("-o", "--output", metavar="FILE", help="FILE.nc for the result, or FILE.csv for its poles")
    add("--plot", metavar="FILE", help="also draw the phase diagram of a scan, or the fit of one series")
    add = parser.add_argument_group("the fit").add_argument
    add("--dim", metavar="NAME", help="the dimension to fit along, or a coordinate on it")
    add("--coord", metavar="NAME", help="the coordinate with the times, where they differ between series")
    add("--shared", metavar="DIM", action="append", default=[], help="share exponents along it; repeatable")
    add("--sigma", metavar="SIGMA", help="standard errors: a number, or the name of a variable or column")
    add("--runs", metavar="DIM", help="the dimension of independent runs, whose scatter gives the errors")
    add("--noise", choices=get_args(Noise), help="learn the noise, or take it as white or as counts")
    add("--n-poles", metavar="N", type=int, help="the rank kept; a real oscillation takes two")
    add("--tol", metavar="X", type=float, help="keep singular values above X times the largest")
    add("--max-poles", metavar="N", type=int, help="the most poles in a series")
    add("--limit", metavar="HOW", type=_limit, help="auto (the default), add, snap, none, or the known value")
    add("--growing", choices=get_args(Growing), help="what happens to growing terms (default: drop)")
    add("--no-refine", dest="refine", action="store_false", help="plain ESPRIT, as published")
    add("--window", metavar="X", type=float, help="the Hankel matrix's L / N")
    add("--band", metavar=("LOW", "HIGH"), nargs=2, type=float, help="only these angular frequencies")
    add = parser.add_argument_group("compression, in place of a fit").add_argument
    add(
        "--max-error",
        metavar="X",
        type=float,
        help="the fewest decaying terms within X times the largest sample",
    )
    add("--paired", action="store_true", help="conjugate pairs of poles, as a bosonic hierarchy needs")
    add = parser.add_argument_group("poles to keep (per unit of the times; a constant stays)").add_argument
    add("--min-frequency", metavar="W", type=_bound, default=0.0, help="least |angular frequency|")
    add("--max-frequency", metavar="W", type=_bound, default=math.inf, help="largest |angular frequency|")
    add("--max-decay-rate", metavar="G", type=_bound, default=math.inf, help="largest decay rate")
    inputs.add_arguments(parser)
    selection.add_arguments(parser)
    computing.add_arguments(parser, cluster=True)


def _limit(text: str) -> str | complex:
    for kind in () if text in get_args(Limit) else (float, complex):
        with suppress(ValueError):
            return kind(text)
    if text in get_args(Limit):
        return text
    raise argparse.ArgumentTypeError(
        f"invalid choice: {text!r} (give a number, or {', '.join(get_args(Limit))})"
    )


def _bound(text: str) -> float:
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number, zero or more")


@dataclass(frozen=True)
class _Bounds:
    """``keep``, in a form that can travel to a cluster."""

    min_frequency: float = 0.0
    max_frequency: float = math.inf
    max_decay_rate: float = math.inf

    def __call__(self, xi: Array) -> Array:
        in_band = (self.min_frequency <= abs(xi.imag)) & (abs(xi.imag) <= self.max_frequency)
        return np.asarray((xi == 0) | (in_band & (-xi.real <= self.max_decay_rate)))

    @property
    def __name__(self) -> str:
        """What the result records."""
        return (
            f"{self.min_frequency} <= |angular_frequency| <= {self.max_frequency}, "
            f"decay_rate <= {self.max_decay_rate}"
        )


def run(args: argparse.Namespace) -> None:
    options = _options(args)
    sources = inputs.files_of(args.input)
    outputs.check_output(args.output, outputs.DATA, sources)
    outputs.check_output(args.plot, outputs.PICTURES, [*sources, *filter(None, [args.output])])
    with inputs.open_data(args.input, args, dim=args.dim, coord=args.coord, sigma=args.sigma) as opened:
        array, sigma = selection.select(opened[0], args), opened[1]
        shared = [dim for text in args.shared for dim in ([text] if text in array.dims else text.split(","))]
        dim, coord = find_time(array, args.dim, args.coord, [*shared, sigma, args.runs])
        if args.max_error is None:
            lazy = computing.lazy_fit(
                array, dim, coord=coord, shared=shared, sigma=sigma, runs=args.runs, **options
            )
        else:
            # Given series that are cut in two, the library chooses the chunks.
            halves = array.chunk({name: size // 2 + 1 for name, size in array.sizes.items()})
            lazy = compress(halves, dim, coord=coord, shared=shared, **options)
        data = array if args.runs is None else array.mean(args.runs, keep_attrs=True)
        deliver(lazy, data, args.output, args.plot, args.progress, args.scheduler, times=coord)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    if args.min_frequency > args.max_frequency:
        raise InputError("--min-frequency is above --max-frequency, which leaves no pole: swap them.")
    if (bounds := _Bounds(args.min_frequency, args.max_frequency, args.max_decay_rate)) != _Bounds():
        options["keep"] = bounds
    # Refused now, before a large input is read.
    as_options(**options)
    if args.max_error is None and args.paired:
        raise InputError("--paired is for compression: add the error to reach, as in --max-error 1e-4.")
    return options if args.max_error is None else _compression_options(args, options)


def _compression_options(args: argparse.Namespace, of_fit: dict[str, Any]) -> dict[str, Any]:
    given = [name for name, value in of_fit.items() if name != "max_poles" and value is not True]
    given += [name for name in ("sigma", "runs") if getattr(args, name) is not None]
    if given:
        named = {"refine": "--no-refine", "keep": "the limits on the poles"}.get(given[0], option(given[0]))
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
    with _computed(lazy, output, progress, scheduler) as fit:
        if output is not None and not outputs.is_netcdf(output):
            outputs.write_csv(_pole_tables(fit), output)
        lines = summary(fit, times, in_full=output is None)
        lines[1:1] = _how_read(data)
        lines.append(f"Wrote {output}" if output else "The fit is not saved: add -o FIT.nc or -o POLES.csv.")
        try:
            if picture is not None:
                _draw(fit, data, picture, times)
                lines.append(f"Wrote {picture}")
        finally:
            # Last, so that a closed pipe costs no file.
            show(lines)


def _how_read(data: xr.DataArray) -> list[str]:
    """The column that the table reader took for time."""
    columns = [
        coord.attrs["source_column"] for coord in data.coords.values() if "source_column" in coord.attrs
    ]
    return [f"time     from the column {column}" for column in columns]


def _draw(fit: xr.Dataset, data: xr.DataArray, picture: str, times: Any) -> None:
    kind = plot.kind_that_suits(fit)
    try:
        plot.draw(fit, kind, picture, **({"data": data, "x": times} if kind == "extrapolation" else {}))
    except InputError as error:
        raise InputError(f"Cannot draw {picture}; use xesprit plot on the saved fit. {error}") from error


@contextmanager
def _computed(
    lazy: xr.Dataset, output: str | None, progress: bool | None, scheduler: str | None
) -> Iterator[xr.Dataset]:
    """The fit, read back from a file: it is computed once, and need not fit in memory."""
    # Beside the output if there is one, as that disk has room.
    parent = None if output is None else real_path(output).parent
    with tempfile.TemporaryDirectory(prefix=".xesprit-", dir=parent, ignore_cleanup_errors=True) as folder:
        path = output if output is not None and outputs.is_netcdf(output) else Path(folder, "fit.nc")
        with computing.computing(progress, scheduler):
            to_netcdf(lazy, path)
        with open_dataset(path) as fit:
            yield fit


def _pole_tables(fit: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The table of poles, each with its series' limit and flags. A series without poles has one row."""
    sizes = {dim: fit.sizes[dim] for dim in fit["f_inf"].dims}
    for block in in_blocks(fit, sizes, outputs.ROWS_AT_ONCE // fit.sizes["pole"]):
        series = outputs.with_real_columns(block[["f_inf", "f_inf_error", "status"]].reset_coords(drop=True))
        frame = pole_rows(block.assign(series.expand_dims(pole=block["pole"].values).data_vars))
        last = list(series.data_vars)
        used = frame["decay_rate"].notna().to_numpy()
        frame = frame[[*frame.columns.drop(last), *last]].reset_index()
        first = frame["pole"] == 0
        yield frame.assign(pole=frame["pole"].astype("Int64").where(used))[used | first].reset_index(
            drop=True
        )
