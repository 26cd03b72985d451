"""What the commands share that fit data: their options, opening the input, and computing the result once."""

import argparse
import logging
import math
import sys
import tempfile
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, get_args

import numpy as np
import xarray as xr

from xesprit.cli import inputs, outputs, selection
from xesprit.cli.time_axis import find_time
from xesprit.core.samples import Array
from xesprit.errors import InputError, MissingExtraError, XespritError, explaining
from xesprit.io import open_dataset
from xesprit.io.paths import real_path
from xesprit.io.saving import netcdf_draft
from xesprit.labelled.fit import as_options, fit
from xesprit.labelled.progress import progress_bar
from xesprit.memory import block_sizes
from xesprit.options import Growing, Keep, Limit, Noise, Options
from xesprit.result import summary
from xesprit.status import Status

_NO_FIT = Status.FAILED | Status.TOO_FEW_SAMPLES | Status.UNEVEN_TIMES
_READ_BYTES = 2**26


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="a file, or a pattern in quotes such as 'runs/alpha{alpha}.dat'")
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
    add = parser.add_argument_group("poles to keep (per unit of the times; a constant stays)").add_argument
    add("--min-frequency", metavar="W", type=_bound, default=0.0, help="least |angular frequency|")
    add("--max-frequency", metavar="W", type=_bound, default=math.inf, help="largest |angular frequency|")
    add("--max-decay-rate", metavar="G", type=_bound, default=math.inf, help="largest decay rate")
    inputs.add_arguments(parser)
    selection.add_arguments(parser)
    add = outputs.add_progress(parser).add_argument
    add("--scheduler", metavar="ADDRESS", help="a running dask scheduler, such as tcp://HOST:8786")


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


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in Options.__dataclass_fields__}
    options = {name: value for name, value in given.items() if value is not None}
    if args.min_frequency > args.max_frequency:
        raise InputError("--min-frequency is above --max-frequency, which leaves no pole: swap them.")
    if (bounds := (args.min_frequency, args.max_frequency, args.max_decay_rate)) != (0, math.inf, math.inf):
        options["keep"] = _within(*bounds)
    # Refused now, before a large input is read.
    as_options(**options)
    return options


@contextmanager
def opened(
    args: argparse.Namespace, *, takes_errors: bool = True
) -> Iterator[tuple[xr.DataArray, Hashable, dict[str, Any]]]:
    """The selected data, their time, and the options of a fit that describe them."""
    takes_errors &= args.runs is None and args.noise != "poisson"
    with inputs.open_data(args.input, args, args.dim, seek_errors=takes_errors) as (whole, sigma, time):
        array = selection.select(whole, args)
        # One run that was selected has no scatter.
        runs = None if args.runs in whole.dims and args.runs not in array.dims else args.runs
        shared = selection.names(args.shared, array.dims)
        known = time if time in array.dims and time not in shared else None
        dim, coord = find_time(array, args.dim or known, args.coord, [*shared, sigma, runs])
        yield array, dim, {"coord": coord, "shared": shared, "sigma": sigma, "runs": runs}


def lazy_fit(
    array: xr.DataArray, dim: Hashable, method: Callable[..., xr.Dataset] = fit, **options: Any
) -> xr.Dataset:
    """The fit, in chunks of whole series that are sized by the cost of fitting."""
    along = array[dim].dims[-1] if dim in (*array.dims, *array.coords) and array[dim].ndim else None
    if along is None or not array.size:
        return method(array, dim, **options)
    # Given series that are cut in two, the library chooses the chunks. Nothing is read or computed.
    layout = method(_chunked(array, {along: -(-array.sizes[along] // 2)}), dim, **options)["status"].variable
    layout = layout.isel({new: 0 for new in layout.dims if new not in array.dims})
    pieces: dict[Hashable, Any] = dict.fromkeys(array.dims, -1) | dict(layout.chunksizes)
    if array.encoding.get("preferred_chunks"):
        # Large reads, so that no stored chunk is unpacked for each small piece of work.
        room = _READ_BYTES // (array.nbytes // math.prod(layout.shape))
        array = _chunked(array, pieces | block_sizes(layout.sizes, room))
    return method(_chunked(array, pieces), dim, **options)


def _chunked(array: xr.DataArray, chunks: dict[Hashable, Any]) -> xr.DataArray:
    """Small coordinates stay in memory, where the library can check them before it starts."""
    coords = {
        name: axis.chunk({dim: chunks.get(dim, -1) for dim in axis.dims})
        for name, axis in array.coords.variables.items()
        if axis.ndim > 1 and axis.nbytes > _READ_BYTES
    }
    return array.copy(deep=False, data=array.variable.chunk(chunks).data).assign_coords(coords)


@contextmanager
def computed(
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
