"""``xesprit plot``."""

import argparse
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from itertools import chain
from typing import Any

import xarray as xr

from xesprit.cli import inputs, outputs, selection
from xesprit.errors import InputError, option
from xesprit.io import atomic_path
from xesprit.result.access import time_name

_KINDS = ("phase-diagram", "extrapolation", "modes", "poles", "spectrum", "convergence", "plan", "backtest")
_OWN_OPTIONS = {
    "extrapolation": ("data", "until"),
    "phase-diagram": ("of", "threshold", "at", "boundary"),
    "spectrum": ("broadening", "constant", "part"),
}
_OWN_VARIABLES = {"run_until": "plan", "holds": "backtest"}
_PLACES = {"x": "across", "y": "up", "hue": "by colour", "col": "in columns", "row": "in rows"}
_PASSED_ON = (*_PLACES, "xscale", "yscale", *chain(*_OWN_OPTIONS.values()))
_MOST_CURVES = 16
_DPI = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the picture: FILE.png, .pdf or .svg")
    add(
        "--kind", choices=_KINDS, type=lambda text: text.replace("_", "-"),
        help="by default the phase diagram of a scan, or the extrapolation of one series",
    )  # fmt: skip
    add("--data", metavar="INPUT", help="extrapolation: the fitted file or pattern, to draw with the fit")
    add("--until", metavar="TIME", help="extrapolation: the last time drawn")
    add("--of", metavar="NAME", type=_names, help="phase diagram: f_inf, Q, or f_inf,Q for both boundaries")
    add(
        "--threshold", metavar="X", type=_numbers,
        help="phase diagram: the largest size that counts as zero, or X,X with two quantities",
    )  # fmt: skip
    add("--at", metavar="TIME", help="phase diagram: draw the prediction for this time, in place of f_inf")
    add(
        "--boundary", metavar="NAME", help="phase diagram: draw this parameter's critical value and its range"
    )
    add("--part", choices=("real", "imag", "abs", "spectral"), help="spectrum: the one part to draw")
    add("--constant", action=argparse.BooleanOptionalAction, help="spectrum: include the constant")
    add("--broadening", metavar="G", type=float, help="spectrum: an extra decay rate")
    add = parser.add_argument_group("layout").add_argument
    for role, place in _PLACES.items():
        add(f"--{role}", metavar="NAME", help=f"what to draw {place}")
    for axis in "xy":
        add(f"--{axis}scale", choices=("linear", "log", "symlog"))
    inputs.add_saved_fit(parser)
    parser.add_argument("--runs", metavar="DIM", help="draw the mean of --data over these runs")
    inputs.add_arguments(parser)
    parser.set_defaults(run=_run, coord=None, sigma=None)


def _names(text: str) -> list[str]:
    return text.split(",")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or two with a comma") from None


def _run(args: argparse.Namespace) -> None:
    sources = [file for source in (args.fit, args.data) if source for file in inputs.files_of(source)]
    outputs.check_output(args.output, outputs.PICTURES, sources)
    options = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    with ExitStack() as files:
        fit = files.enter_context(inputs.open_fit(args, _OWN_VARIABLES))
        implied = (kind for kind, own in _OWN_OPTIONS.items() if options.keys() & own)
        kind = args.kind or next(implied, None) or kind_that_suits(fit)
        _check_options(kind, options)
        for name in options.keys() & {"until", "at"}:
            options[name] = selection.parse_like(options[name], fit["t_start"].values, option(name))
        if kind == "modes" and args.y is not None:
            options["y"] = _names(args.y)
        if args.data is not None:
            opened = inputs.open_data(args.data, args, time_name(fit), fit.attrs.get("signal_name"))
            data = files.enter_context(opened)[0]
            options["data"] = data.mean(args.runs, keep_attrs=True) if args.runs in data.dims else data
        draw(fit, kind, args.output, **options)
    outputs.show(f"Wrote {args.output}")


def kind_that_suits(fit: xr.Dataset) -> str:
    for name, kind in _OWN_VARIABLES.items():
        if name in fit.data_vars:
            return kind
    if fit.sizes.get("t_samp", 0) > 1:
        return "convergence"
    fit = fit.isel(draw=0, missing_dims="ignore")
    is_one_fit = fit["decay_rate"].size == fit.sizes["pole"]
    return "extrapolation" if is_one_fit and fit["f_inf"].size <= _MOST_CURVES else "phase-diagram"


def _function(kind: str) -> Any:
    import matplotlib

    # The command only writes files, and may have no display.
    matplotlib.use("agg")
    from xesprit import plot

    return getattr(plot, kind.replace("-", "_"))


def _check_options(kind: str, options: dict[str, Any]) -> None:
    if foreign := options.keys() - inspect.signature(_function(kind)).parameters.keys():
        flag = option(min(foreign))
        raise InputError(f"{flag} does not apply to --kind {kind}. Leave it out, or change the kind.")


def draw(
    fit: xr.Dataset, kind: str, path: str, amend: Callable[[Any], None] | None = None, **options: Any
) -> None:
    """Save a plot, after ``amend`` has added to it."""
    plot = _function(kind)(fit, **options)
    import matplotlib.pyplot as plt

    try:
        if amend is not None:
            amend(plot)
        with atomic_path(path) as draft:
            plot.figure.savefig(draft, dpi=_DPI)
    finally:
        plt.close(plot.figure)
