"""``xesprit demo``."""

import argparse

from xesprit import datasets
from xesprit.cli import _computing, _outputs
from xesprit.cli._fit import deliver
from xesprit.cli._messages import show
from xesprit.errors import FileError
from xesprit.io.atomic import as_path

PURPOSE = "Fit an example scan of the spin-boson model, and draw its phase diagram."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", default=".",
        help="where xesprit-demo.nc and xesprit-demo.png go (default: here)",
    )  # fmt: skip
    _computing.add_arguments(parser, cluster=False)


def run(args: argparse.Namespace) -> None:
    folder = as_path(args.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error
    result, picture = str(folder / "xesprit-demo.nc"), str(folder / "xesprit-demo.png")
    _outputs.check_output(result, _outputs.DATA)
    _outputs.check_output(picture, _outputs.PICTURES)
    show(["The sub-Ohmic spin-boson model, in the non-interacting-blip approximation"])
    scan = datasets.spin_boson()
    deliver(_computing.lazy_fit(scan, "time"), scan, result, picture, args.progress)
