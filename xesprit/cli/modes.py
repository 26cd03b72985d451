"""``xesprit modes``: the modes of a saved fit."""

import argparse
import math
from functools import partial

import xarray as xr

from xesprit.cli import outputs, selection
from xesprit.cli.tables import add_table_arguments
from xesprit.io import to_netcdf
from xesprit.memory import block_sizes, in_blocks
from xesprit.result.modes import modes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--along", metavar="NAME", action="append", default=[], help="follow the modes along it; repeatable")
    add("--max-modes", metavar="N", type=int, help="the most labels (default: 32, or the most poles)")
    add_table_arguments(parser, _write_modes)


def _write_modes(fit: xr.Dataset, args: argparse.Namespace) -> str:
    along = selection.names(args.along, fit)
    # A block holds whole lines of the parameters that are followed, and all shared components.
    followed = {dim for name in along if name in fit.coords or name in fit.dims for dim in fit[name].dims}
    sizes = {dim: size for dim, size in fit["decay_rate"].sizes.items() if dim not in (*followed, "pole")}
    room = outputs.ROWS_AT_ONCE * math.prod(sizes.values()) // max(fit["amplitude"].size, 1)
    find = partial(modes, along=along, max_modes=args.max_modes)
    if outputs.is_netcdf(args.output):
        to_netcdf(find(fit.chunk(block_sizes(sizes, room))), args.output)
    else:
        found = map(find, in_blocks(fit, sizes, room))
        frames = (block.to_dataframe(block["amplitude"].dims) for block in found)
        outputs.write_csv((frame.dropna(subset="decay_rate") for frame in frames), args.output)
    return ""
