"""The command's input, a netCDF file, a table or a pattern of runs, as one DataArray."""

import argparse
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xesprit.cli import selection
from xesprit.cli.columns import as_number, is_pattern, read_tables
from xesprit.cli.outputs import NETCDF
from xesprit.cli.time_axis import with_step
from xesprit.errors import FileError, InputError, listing, option
from xesprit.io import open_dataset
from xesprit.io.paths import as_path, existing_path
from xesprit.io.patterns import find_runs
from xesprit.io.text import NETCDF_SIGNATURES
from xesprit.labelled.scan import cell_bounds
from xesprit.labelled.times import is_time_name
from xesprit.result.access import as_result_with_band

_TABLE_OPTIONS = (
    "column", "time_column", "by", "along", "delimiter", "decimal", "encoding", "skip_lines", "skip_damaged",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("netCDF input").add_argument
    add("--var", metavar="NAME", help="the variable, if there are several")
    add("--group", metavar="NAME", help="the group that holds it")
    add(
        "--rename", metavar="OLD=NEW", action="append", default=[], type=selection.assignment,
        help="rename a coordinate or dimension",
    )  # fmt: skip
    add = parser.add_argument_group("tables, as text, .npy or .npz (positions count from 0)").add_argument
    add("--column", metavar="COLUMN", help="a name or position, or REAL,IMAG; needed if there are several")
    add(
        "--time-column",
        metavar="COLUMN",
        help="by default the one named t or time, or else the first that looks like time",
    )
    add(
        "--dt", metavar="STEP", type=float, help="the step between samples that have no times, also in netCDF"
    )
    add("--by", metavar="COLUMN", action="append", help="it labels the series of a long table; repeatable")
    add("--along", choices=("columns", "rows"), help="with rows, each row is a series")
    add("--delimiter", metavar="CHAR", help="between cells; detected by default")
    add("--decimal", metavar="CHAR", help="the decimal mark; detected by default")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--skip-lines", metavar="N", type=int, default=0, help="lines to pass over at the top")
    add("--skip-damaged", action="store_true", help="leave a scan's unreadable runs without a fit")


def files_of(source: str) -> list[str]:
    """Every file that reading ``source`` touches."""
    if is_pattern(source):
        return list(find_runs(source))
    existing_path(source)
    return [source]


def _is_netcdf(source: str) -> bool:
    path = as_path(source)
    if path.is_dir():
        if not any((path / name).exists() for name in ("zarr.json", ".zgroup")):
            example = Path(source, "alpha{alpha}.dat")
            raise FileError(f"{source} is a folder. Name a file, or a pattern in quotes such as '{example}'.")
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in NETCDF_SIGNATURES or path.suffix.lower() in NETCDF


@contextmanager
def open_data(
    source: str,
    args: argparse.Namespace,
    dim: str | None,
    likely: str | None = None,
    seek_errors: bool = False,
) -> Iterator[tuple[xr.DataArray, float | str | None, str | None]]:
    """The series, their errors as a number or a coordinate's name, and the dimension of time if a reader has made it.

    ``likely`` names the variable or column to take if the user names none. With ``seek_errors``, a table's only
    signal is weighed by a column that is named as its errors.
    """
    if not _is_netcdf(source):
        if args.group is not None:
            raise InputError(f"--group is for netCDF, and {source} is a table. Leave it out.")
        array, errors = read_tables(source, args, likely, seek_errors)
        yield _renamed(array, args.rename), errors, dict(args.rename).get("time", "time")
        return
    for name in _TABLE_OPTIONS:
        if getattr(args, name):
            remedy = "Name the variable with --var" if name == "column" else "Leave it out"
            raise InputError(f"{option(name)} is for text tables, and {source} is netCDF. {remedy}.")
    with open_dataset(source, group=args.group) as opened:
        if "xesprit_format" in opened.attrs and "decay_rate" in opened:
            raise InputError(f"{source} is a fit, and holds no series. Give the file with the data.")
        dataset = _renamed(opened, args.rename)
        errors = _errors(dataset, args.sigma, source)
        labels = [
            name for name in dataset.data_vars if name in (dim, args.coord, errors) or is_time_name(str(name))
        ]
        dataset = dataset.set_coords([name for name in labels if name != args.var])
        array = dataset[_variable(dataset, args.var, likely, dim, source)]
        if isinstance(errors, str) and errors not in array.coords:
            raise InputError(
                f"--sigma {errors} must be another variable, with no dimension that {array.name} lacks."
            )
        array = array if args.dt is None else with_step(array, args.dt, dim, args.coord, args.runs)
        yield array, errors, None


def _renamed(data: selection.Labelled, pairs: list[tuple[str, str]]) -> selection.Labelled:
    try:
        return data.rename(dict(pairs)) if pairs else data
    except ValueError as error:
        raise InputError(f"--rename failed: {error}.") from None


def _errors(dataset: xr.Dataset, sigma: str | None, source: str) -> float | str | None:
    if sigma is None or sigma in dataset.variables:
        return sigma
    if (number := as_number(sigma)) is None:
        raise InputError(
            f"--sigma {sigma} is neither a number nor a variable of {source}, "
            f"which has {listing(dataset.variables)}."
        )
    return number


def _variable(
    dataset: xr.Dataset, asked: str | None, likely: str | None, dim: str | None, source: str
) -> Hashable:
    numeric = [
        name for name, array in dataset.data_vars.items() if array.ndim and array.dtype.kind in "biufc"
    ]
    if not numeric:
        raise InputError(f"{source} has no series of numbers to fit.")
    if asked is not None:
        if asked not in numeric:
            raise InputError(f"{source} has no series {asked!r}. Choose --var from {listing(numeric)}.")
        return asked
    if likely in numeric:
        return likely
    bounds = cell_bounds(dataset)
    timed = [name for name in numeric if name not in bounds and _lies_along(dataset[name], dim)]
    choices = timed or numeric
    if len(choices) > 1:
        raise InputError(f"{source} has several variables: {listing(choices)}. Choose one with --var.")
    return choices[0]


def _lies_along(array: xr.DataArray, dim: str | None) -> bool:
    """Whether the array has ``dim`` or, if none is named, a time."""
    labels = (*array.dims, *array.coords)
    return dim in labels if dim else any(is_time_name(str(label)) for label in labels)


def add_saved_fit(parser: argparse.ArgumentParser) -> None:
    """The arguments that `open_fit` reads."""
    add = parser.add_argument
    add("fit", metavar="FIT", help="a netCDF file from xesprit fit")
    add("--fit-group", metavar="NAME", help="the group that holds the fit, in a file with several")
    selection.add_arguments(parser)


@contextmanager
def open_fit(args: argparse.Namespace, also: Collection[str] = ()) -> Iterator[xr.Dataset]:
    """The selected part of a saved result, whose values are read when they are needed.

    It is a whole fit, unless it has one of the variables that are ``also`` allowed.
    """
    if not _is_netcdf(files_of(args.fit)[0]):
        raise FileError(f"{args.fit} is no netCDF file. Give the result of xesprit fit -o FIT.nc.")
    with open_dataset(args.fit, group=args.fit_group) as fit:
        yield selection.select(fit if any(name in fit for name in also) else as_result_with_band(fit), args)
