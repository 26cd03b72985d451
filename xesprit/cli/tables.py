"""What the commands share that turn a saved fit into a table, as netCDF or CSV."""

import argparse
from collections.abc import Callable
from functools import partial

import xarray as xr

from xesprit.cli import inputs, outputs

_Writer = Callable[[xr.Dataset, argparse.Namespace], str]
"""Writes a fit's table to ``args.output``, and returns what there is to say about it."""


def add_table_arguments(parser: argparse.ArgumentParser, write: _Writer) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="FILE.nc or FILE.csv; by default CSV on standard output"
    )
    inputs.add_saved_fit(parser)
    parser.set_defaults(run=partial(_run, write))


def _run(write: _Writer, args: argparse.Namespace) -> None:
    outputs.check_output(args.output, outputs.DATA, inputs.files_of(args.fit))
    with inputs.open_fit(args) as fit:
        remark = write(fit, args)
    if args.output is not None:
        outputs.show(f"Wrote {args.output}{remark}")
