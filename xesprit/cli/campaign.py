"""``xesprit plan`` and ``xesprit backtest``: from the inputs of a fit to a row for each series."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from xesprit.analysis.backtest import backtest
from xesprit.analysis.planning import plan
from xesprit.cli import inputs, outputs, plot, selection
from xesprit.cli.fitting import add_fit_arguments, computed, fit_options, lazy_fit, opened


def add_plan_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the goal").add_argument
    add(
        "--threshold", metavar="X", type=float, help="a phase diagram without undecided cells (default: 0.02)"
    )
    add("--error", metavar="X", type=float, help="or an error of f_inf of at most X")
    add("--at", metavar="TIME", help="judge the prediction for this time, in place of f_inf")
    _add_arguments(parser, partial(_run, plan, ("threshold", "error", "at"), _what_to_run))


def add_backtest_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--share", metavar="X", type=float, default=0.5, help="of each series to fit (default: 0.5)"
    )
    _add_arguments(parser, partial(_run, backtest, ("share",), _what_held))


def _add_arguments(parser: argparse.ArgumentParser, run: Callable[[argparse.Namespace], None]) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="FILE.nc or FILE.csv; by default CSV on standard output")
    add("--plot", metavar="FILE", help="also draw it over the parameters")
    add_fit_arguments(parser)
    parser.set_defaults(run=run)


def _run(
    method: Any, own: tuple[str, ...], remark: Callable[[xr.Dataset], str], args: argparse.Namespace
) -> None:
    options, sources = (
        fit_options(args) | {name: getattr(args, name) for name in own},
        inputs.files_of(args.input),
    )
    outputs.check_output(args.output, outputs.DATA, sources)
    outputs.check_output(args.plot, outputs.PICTURES, [*sources, *filter(None, [args.output])])
    with opened(args) as (array, dim, of_data):
        if options.get("at") is not None:
            options["at"] = selection.parse_like(args.at, array[of_data["coord"] or dim].values, "--at")
        lazy = lazy_fit(array, dim, method, **of_data, **options)
        with computed(lazy, args.output, args.progress, args.scheduler) as result:
            if not outputs.is_netcdf(args.output):
                table = result.drop_dims(["length_factor", "noise_factor"], errors="ignore")
                outputs.write_rows(outputs.with_real_columns(table), list(table.dims), args.output)
            if args.plot is not None:
                plot.draw(result, method.__name__, args.plot)
            if args.output is not None:
                outputs.show(f"Wrote {args.output}: {remark(result)}")


def _what_to_run(found: xr.Dataset) -> str:
    return f"{int(found['run_until'].count()):,} of {found['run_until'].size:,} series should run further"


def _what_held(found: xr.Dataset) -> str:
    return f"the prediction holds for {int(found['holds'].sum()):,} of {int(found['miss'].count()):,} series"
