"""``xesprit demo``."""

import argparse
from functools import partial
from typing import Any

import xarray as xr

from xesprit import datasets
from xesprit.analysis.phase_diagram import THRESHOLD
from xesprit.cli import outputs, plot
from xesprit.cli.fit import deliver
from xesprit.cli.fitting import lazy_fit
from xesprit.datasets.spins import exact_crossing
from xesprit.errors import explaining
from xesprit.io import open_dataset
from xesprit.io.paths import as_path

_NOISE = 1e-3
# At finite temperature every plateau leaks away in the end, so the second diagram is for a finite time. By this one
# the oscillation at weak coupling has died out, and no swing of it can pass for a phase.
_LATER = 100.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", default=".",
        help="where xesprit-demo.nc and .png, and xesprit-demo-rwa.nc and .png, go (default: here)",
    )  # fmt: skip
    outputs.add_progress(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    folder = as_path(args.output)
    with explaining((OSError,), f"Cannot make the folder {folder}", "Choose another"):
        folder.mkdir(parents=True, exist_ok=True)
    stem, rwa_stem = str(folder / "xesprit-demo"), str(folder / "xesprit-demo-rwa")
    for name in stem, rwa_stem:
        outputs.check_output(f"{name}.nc", outputs.DATA)
        outputs.check_output(f"{name}.png", outputs.PICTURES)

    outputs.show(f"The spin-boson model in the rotating-wave approximation, with noise of {_NOISE:g}")
    scan = datasets.spin_boson_rwa(noise=_NOISE)
    _fit_and_draw(
        scan,
        rwa_stem,
        args.progress,
        boundary="alpha",
        cmap="viridis",
        vmin=0,
        amend=partial(_add_exact_boundary, scan),
    )

    outputs.show("", "The sub-Ohmic spin-boson model, in the non-interacting-blip approximation")
    outputs.show(
        f"Its diagram shows the polarisation that is left at t = {_LATER:g}, long after the runs end"
    )
    _fit_and_draw(datasets.spin_boson(), stem, args.progress, at=_LATER)


def _fit_and_draw(scan: xr.DataArray, stem: str, progress: bool | None, **options: Any) -> None:
    deliver(lazy_fit(scan, "time"), scan, f"{stem}.nc", None, progress)
    with open_dataset(f"{stem}.nc") as fit:
        plot.draw(fit, "phase-diagram", f"{stem}.png", **options)
    outputs.show(f"Wrote {stem}.png")


def _add_exact_boundary(scan: xr.DataArray, picture: Any) -> None:
    exponents = scan["s"].values
    exact = [exact_crossing(THRESHOLD, s, scan.attrs["cutoff"]) for s in exponents]
    [line] = picture.ax.plot(exact, exponents, color="#FF6E3A", lw=2, zorder=2.5)
    [key] = picture.artists["legend"]
    key.remove()
    handles, names = [*key.legend_handles, line], [*(text.get_text() for text in key.texts), "exact"]
    picture.figure.legend(
        handles, names, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )
