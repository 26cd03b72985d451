"""``xesprit fit``: from its options to a lazy fit, and from that to a file, a picture and a summary."""

import argparse
import logging
import math
import sys
import tempfile
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.cli import inputs, outputs, plot, selection
from xesprit.cli.time_axis import find_time
from xesprit.core.samples import Array
from xesprit.errors import InputError, MissingExtraError, XespritError, explaining, option
from xesprit.io import open_dataset
from xesprit.io.paths import real_path
from xesprit.io.saving import netcdf_draft
from xesprit.labelled.fit import as_options, compress, draws, fit
from xesprit.labelled.progress import progress_bar
from xesprit.memory import block_sizes, in_blocks
from xesprit.options import Growing, Keep, Limit, Noise, Options, check_fraction
from xesprit.result import summary
from xesprit.result.modes import has_background, modes
from xesprit.result.poles import pole_rows
from xesprit.status import Status

_NO_FIT = Status.FAILED | Status.TOO_FEW_SAMPLES | Status.UNEVEN_TIMES
_READ_BYTES = 2**26
_MOST_ROWS = 20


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
    add("--no-continuum", dest="continuum", action="store_false", help="a finite sum: plain least squares")
    add("--window", metavar="X", type=float, help="the Hankel matrix's L / N")
    add("--band", metavar=("LOW", "HIGH"), nargs=2, type=float, help="only these angular frequencies")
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
    add = parser.add_argument_group("poles to keep (per unit of the times; a constant stays)").add_argument
    add("--min-frequency", metavar="W", type=_bound, default=0.0, help="least |angular frequency|")
    add("--max-frequency", metavar="W", type=_bound, default=math.inf, help="largest |angular frequency|")
    add("--max-decay-rate", metavar="G", type=_bound, default=math.inf, help="largest decay rate")
    inputs.add_arguments(parser)
    selection.add_arguments(parser)
    add = outputs.add_progress(parser).add_argument
    add("--scheduler", metavar="ADDRESS", help="a running dask scheduler, such as tcp://HOST:8786")
    parser.set_defaults(run=_run)


def _limit(text: str) -> str | complex:
    if text in get_args(Limit):
        return text
    for kind in (float, complex):
        with suppress(ValueError):
            return kind(text)
    choices = ", ".join(get_args(Limit))
    raise argparse.ArgumentTypeError(f"invalid choice: {text!r} (give a number, or {choices})")


def _bound(text: str) -> float:
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number, zero or more")


def _within(low: float, high: float, fastest: float) -> Keep:
    """``keep`` for these bounds on the frequency and the decay rate."""

    def keep(xi: Array) -> Array:
        in_band = (low <= abs(xi.imag)) & (abs(xi.imag) <= high)
        return np.asarray((xi == 0) | (in_band & (-xi.real <= fastest)))

    # What the result records.
    keep.__name__ = f"{low} <= |angular_frequency| <= {high}, decay_rate <= {fastest}"
    return keep


def _run(args: argparse.Namespace) -> None:
    options = _options(args)
    sources = inputs.files_of(args.input)
    outputs.check_output(args.output, outputs.DATA, sources)
    outputs.check_output(args.plot, outputs.PICTURES, [*sources, *filter(None, [args.output])])
    takes_errors = args.runs is None and args.noise != "poisson" and args.max_error is None
    with inputs.open_data(args.input, args, args.dim, seek_errors=takes_errors) as (whole, sigma, time):
        array = selection.select(whole, args)
        if args.runs in whole.dims and args.runs not in array.dims:
            # One run was selected, and has no scatter.
            args.runs = None
        shared = selection.names(args.shared, array.dims)
        known = time if time in array.dims and time not in shared else None
        dim, coord = find_time(array, args.dim or known, args.coord, [*shared, sigma, args.runs])
        if args.max_error is None:
            method: Any = fit if args.draws is None else partial(draws, count=args.draws, seed=args.seed or 0)
            options |= {"sigma": sigma, "runs": args.runs}
        else:
            method = compress
        lazy = lazy_fit(array, dim, method, coord=coord, shared=shared, **options)
        data = array if args.runs is None else array.mean(args.runs, keep_attrs=True)
        deliver(lazy, data, args.output, args.plot, args.progress, args.scheduler, times=coord)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in Options.__dataclass_fields__}
    options = {name: value for name, value in given.items() if value is not None}
    if args.min_frequency > args.max_frequency:
        raise InputError("--min-frequency is above --max-frequency, which leaves no pole: swap them.")
    if (bounds := (args.min_frequency, args.max_frequency, args.max_decay_rate)) != (0, math.inf, math.inf):
        options["keep"] = _within(*bounds)
    # Refused now, before a large input is read.
    as_options(**options)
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


def lazy_fit(
    array: xr.DataArray, dim: Hashable, method: Callable[..., xr.Dataset] = fit, **options: Any
) -> xr.Dataset:
    """The fit, in chunks of whole series that are sized by the cost of fitting."""
    along = array[dim].dims[-1] if dim in (*array.dims, *array.coords) and array[dim].ndim else None
    if along is None or not array.size:
        return method(array, dim, **options)
    # Given series that are cut in two, the library chooses the chunks. Nothing is read or computed.
    plan = method(_chunked(array, {along: -(-array.sizes[along] // 2)}), dim, **options)["status"].variable
    plan = plan.isel({new: 0 for new in plan.dims if new not in array.dims})
    pieces: dict[Hashable, Any] = dict.fromkeys(array.dims, -1) | dict(plan.chunksizes)
    if array.encoding.get("preferred_chunks"):
        # Large reads, so that no stored chunk is unpacked for each small piece of work.
        room = _READ_BYTES // (array.nbytes // math.prod(plan.shape))
        array = _chunked(array, pieces | block_sizes(plan.sizes, room))
    return method(_chunked(array, pieces), dim, **options)


def _chunked(array: xr.DataArray, chunks: dict[Hashable, Any]) -> xr.DataArray:
    """Small coordinates stay in memory, where the library can check them before it starts."""
    coords = {
        name: axis.chunk({dim: chunks.get(dim, -1) for dim in axis.dims})
        for name, axis in array.coords.variables.items()
        if axis.ndim > 1 and axis.nbytes > _READ_BYTES
    }
    return array.copy(deep=False, data=array.variable.chunk(chunks).data).assign_coords(coords)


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


@contextmanager
def _computed(
    lazy: xr.Dataset, output: str | None, progress: bool | None, scheduler: str | None
) -> Iterator[xr.Dataset]:
    """The fit, read back from a file: it is computed once, and need not fit in memory."""
    cluster = nullcontext() if scheduler is None else _cluster(scheduler)
    # Beside the output if there is one, as that disk has room.
    parent = None if output is None else real_path(output).parent
    with tempfile.TemporaryDirectory(prefix=".xesprit-", dir=parent, ignore_cleanup_errors=True) as folder:
        path = output if output is not None and outputs.is_netcdf(output) else Path(folder, "fit.nc")
        # A fit of nothing must not replace an earlier result.
        with cluster, progress_bar(progress), netcdf_draft(lazy, path) as draft:
            _check_any_fitted(draft)
        with open_dataset(path) as fit:
            yield fit


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError(
            "--scheduler needs dask.distributed: pip install distributed, or '.[cluster]' in a clone."
        ) from None
    failure = f"Cannot reach a dask scheduler at {address!r}"
    remedy = "Start it first, and give its address as tcp://HOST:PORT"
    # distributed, tornado and asyncio log tracebacks of the errors that they also raise.
    level = logging.root.manager.disable
    logging.disable()
    try:
        with explaining((OSError, ValueError, RuntimeError), failure, remedy, InputError):
            if not address.strip():
                raise ValueError("the address is empty")
            client = Client(address)
        with client:
            if not client.nthreads():
                print("xesprit: waiting for the cluster's first worker", file=sys.stderr)
            yield
    except CancelledError as error:
        raise XespritError(
            f"The cluster at {address} stopped or cancelled the work. Check its log, and run this again."
        ) from error
    finally:
        logging.disable(level)


def _check_any_fitted(path: Path) -> None:
    with open_dataset(path) as fit:
        faults = fit["status"].values & _NO_FIT.value
    if faults.size and faults.all():
        found = Status(int(np.bitwise_or.reduce(faults, axis=None)))
        reasons = " ".join(f"{summary.flag_names(flag)}: {summary.ADVICE[flag]}" for flag in found)
        raise XespritError(f"No series could be fitted, so nothing is written. {reasons}")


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
