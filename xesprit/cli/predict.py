"""``xesprit predict``: a saved fit at other times."""

import argparse
import math
import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.cli import outputs, selection
from xesprit.cli.tables import add_table_arguments
from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.io import to_netcdf
from xesprit.labelled import times
from xesprit.labelled.progress import progress_bar
from xesprit.memory import block_sizes, in_blocks
from xesprit.options import MOST_SAMPLES
from xesprit.result.access import has_band, time_name
from xesprit.result.evaluation import predict, prediction_error

_DEFAULT_STEPS = 1000
_VALUES_AT_ONCE = 2**20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--times", metavar="TIME", nargs="+", help="times, parted by spaces or commas")
    either("--until", metavar="TIME", help="the end of an even grid")
    add("--start", metavar="TIME", help="the grid's start; by default the data's")
    add("--step", metavar="STEP", help=f"the grid's step; by default it has {_DEFAULT_STEPS} steps")
    add_table_arguments(parser, _write_prediction)
    outputs.add_progress(parser)


def _write_prediction(fit: xr.Dataset, args: argparse.Namespace) -> str:
    t = _listed(fit, args) if args.times else _grid(fit, args)
    sizes = {dim: fit.sizes[dim] for dim in fit["f_inf"].dims}
    width = max(t.size, fit.sizes["pole"])
    if outputs.is_netcdf(args.output):
        model = _prediction_array(fit.chunk(block_sizes(sizes, _VALUES_AT_ONCE // width)), t)
        with progress_bar(args.progress):
            to_netcdf(model, args.output)
    else:
        blocks = in_blocks(fit, sizes, outputs.ROWS_AT_ONCE // width)
        outputs.write_csv((_prediction_frame(block, t) for block in blocks), args.output)
    return f": {math.prod(sizes.values()):,} series at {t.size:,} times"


def _prediction_array(fit: xr.Dataset, t: Array) -> xr.DataArray:
    model = predict(fit, t)
    # A column may be called dI/dV, and a netCDF variable may not.
    name = re.sub(r"^\W|[/\x00-\x1f]| $", "_", str(model.name))
    name = name if name and name not in model.coords else "prediction"
    # As a coordinate, so that the file still opens as one DataArray. Such names hold no spaces.
    return model.rename(name).assign_coords(_errors(fit, t, re.sub(r"\s", "_", name)))


def _prediction_frame(fit: xr.Dataset, t: Array) -> pd.DataFrame:
    model, dims = predict(fit, t), fit["f_inf"].dims
    name = "prediction" if model.name in model.coords else model.name
    values = outputs.with_real_columns(model.to_dataset(name=name)).to_dataframe([*dims, time_name(fit)])
    errors = _errors(fit, t, name).items()
    return values.assign(**{label: error.transpose(*dims, ...).values.ravel() for label, error in errors})


def _errors(fit: xr.Dataset, t: Array, name: Hashable) -> dict[str, xr.Variable]:
    """The prediction's error bar under a name that is free, if the result has one."""
    label = f"{name}_error"
    while label in fit.coords:
        label += "_"
    return {label: prediction_error(fit, t).variable} if has_band(fit) else {}


def _listed(fit: xr.Dataset, args: argparse.Namespace) -> Array:
    if args.start is not None or args.step is not None:
        raise InputError("--start and --step go with --until. Leave them out, or leave out --times.")
    origin = fit["t_start"].values
    words = [word.strip() for text in args.times for word in text.strip(",").split(",")]
    return np.array([selection.parse_like(word, origin, "--times") for word in words])


def _grid(fit: xr.Dataset, args: argparse.Namespace) -> Array:
    origins = fit["t_start"].values.ravel()
    if args.start is not None:
        start = np.asarray(selection.parse_like(args.start, origins, "--start"))
    elif pd.isna(origins).all():
        raise InputError("No series of this fit has a first time. Give one with --start.")
    else:
        start = times.extreme(origins, last=False)
    # Coarse dates would round the steps.
    if start.dtype.kind in "mM":
        start = start.astype(np.result_type(start.dtype, f"{start.dtype.kind}8[us]"))
    span = float(times.elapsed(np.asarray(selection.parse_like(args.until, origins, "--until")), start))
    if not 0 < span < math.inf:
        raise InputError(f"--until {args.until} must be a finite time after the start, which is {start}.")
    step = span / _DEFAULT_STEPS if args.step is None else _step(args.step, origins)
    if span / step > MOST_SAMPLES:
        raise InputError(f"That grid has over {MOST_SAMPLES:,} times. Give a larger --step.")
    steps = np.arange(int(span / step + 1e-6) + 1)
    # 3 / 10 is the 0.3 that the user means, and 3 * 0.1 is not.
    offsets: Array = steps / (1 / step) if (1 / step).is_integer() else steps * step
    return times.advanced(start, offsets)


def _step(text: str, origins: Array) -> float:
    """In the times' own unit, or in seconds."""
    with suppress(ValueError, OverflowError):
        if times.kind_of(origins) == "numbers":
            step = float(text)
        else:
            step = selection.duration(text) / pd.Timedelta(seconds=1)
        if 0 < step < math.inf:
            return step
    raise InputError(
        f"--step must be a positive number or, for dates, a duration such as 5min, not {text!r}."
    )
