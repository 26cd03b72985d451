"""``xesprit boundary``: the critical value of a parameter."""

import argparse

import xarray as xr

from xesprit.analysis.phase_diagram import boundary
from xesprit.cli import outputs, selection
from xesprit.cli.tables import add_table_arguments
from xesprit.io import to_netcdf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dim", metavar="NAME", required=True, help="the parameter along which the phase changes")
    add("--of", choices=("f_inf", "Q"), help="judge the limit (the default), or the quality factor")
    add("--threshold", metavar="X", type=float, help="the largest size that counts as zero (0.02; 0.5 for Q)")
    add("--at", metavar="TIME", help="judge the prediction for this time, in place of f_inf")
    add_table_arguments(parser, _write_boundary)


def _write_boundary(fit: xr.Dataset, args: argparse.Namespace) -> str:
    at = None if args.at is None else selection.parse_like(args.at, fit["t_start"].values, "--at")
    edge = boundary(fit, args.dim, args.threshold, at, of=args.of).compute()
    if outputs.is_netcdf(args.output):
        to_netcdf(edge, args.output)
    else:
        outputs.write_rows(edge, list(edge["critical"].dims), args.output)
    found, lines = int(edge["critical"].count()), edge["critical"].size
    return f": a crossing in {found:,} of {lines:,} lines along {args.dim}"
