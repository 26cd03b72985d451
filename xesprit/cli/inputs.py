"""A netCDF file, a table or a scan pattern as one DataArray, and the axis to fit it along."""

import argparse
import os
import re
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from xesprit.cli import selection
from xesprit.cli.outputs import NETCDF
from xesprit.errors import FileError, InputError, XespritWarning, listing, option
from xesprit.io import open_dataset
from xesprit.io.columns import Column, Key, TableOptions, list_columns
from xesprit.io.paths import as_path, existing_path
from xesprit.io.scan import find_runs, numbers, read_scan, series_of
from xesprit.io.table import Table
from xesprit.io.text import NETCDF_SIGNATURES
from xesprit.labelled import units
from xesprit.labelled.scan import cell_bounds
from xesprit.labelled.times import is_time_name
from xesprit.result.access import as_result_with_band

_TABLE_OPTIONS = (
    "column", "time_column", "by", "along", "delimiter", "decimal", "encoding", "skip_lines", "skip_damaged",
)  # fmt: skip
# A bare sigma is left out: it is as often a spin or a conductivity.
_ERROR_WORD = r"(?i:err(?:ors?)?|std_?err|sem|unc(?:ertainty)?|(?<=[ _])(?:sigma|std))"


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
    if _is_pattern(source):
        return list(find_runs(source))
    existing_path(source)
    return [source]


def _is_pattern(source: str) -> bool:
    return not os.path.exists(as_path(source)) and any(mark in source for mark in "{*?")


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
) -> Iterator[tuple[xr.DataArray, float | str | None]]:
    """The series, and their errors as a number or as the name of a coordinate.

    ``likely`` names the variable or column to take if the user names none. With ``seek_errors``, a table's only
    signal is weighed by a column that is named as its errors.
    """
    if not _is_netcdf(source):
        if args.group is not None:
            raise InputError(f"--group is for netCDF, and {source} is a table. Leave it out.")
        array, errors = _read_tables(source, args, likely, seek_errors)
        yield _renamed(array, args.rename), errors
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
        yield (array if args.dt is None else _with_step(array, args.dt, dim, args.coord, args.runs)), errors


def _with_step(
    array: xr.DataArray, dt: float, dim: str | None, coord: str | None, runs: str | None
) -> xr.DataArray:
    """The array with times in steps of ``dt``, in place of none or of a count of the samples."""
    TableOptions(dt=dt)  # Refuses a step that a table would.
    along = dim or _dimension(array, coord, [runs])
    if along not in (*array.dims, *array.coords):
        raise InputError(f"{array.name} has no dimension {along!r}. Choose --dim from {listing(array.dims)}.")
    for name, axis in array.coords.items():
        is_count = axis.dims == (name,) and axis.dtype.kind in "iu" and (np.diff(axis) == 1).all()
        if (name in (along, coord) or (along in axis.dims and is_time_name(str(name)))) and not is_count:
            raise InputError(f"{array.name} has its times in {name}. Leave out --dt.")
    return array.assign_coords({along: dt * np.arange(array.sizes[along])})


def _renamed(data: selection.Labelled, pairs: list[tuple[str, str]]) -> selection.Labelled:
    try:
        return data.rename(dict(pairs)) if pairs else data
    except ValueError as error:
        raise InputError(f"--rename failed: {error}.") from None


def _errors(dataset: xr.Dataset, sigma: str | None, source: str) -> float | str | None:
    if sigma is None or sigma in dataset.variables:
        return sigma
    if (number := _as_number(sigma)) is None:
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
def open_fit(args: argparse.Namespace) -> Iterator[xr.Dataset]:
    """The selected part of a saved result, whose values are read when they are needed."""
    if not _is_netcdf(files_of(args.fit)[0]):
        raise FileError(f"{args.fit} is no netCDF file. Give the result of xesprit fit -o FIT.nc.")
    with open_dataset(args.fit, group=args.fit_group) as fit:
        yield selection.select(as_result_with_band(fit), args)


def _read_tables(
    source: str, args: argparse.Namespace, likely: str | None, seek_errors: bool
) -> tuple[xr.DataArray, float | str | None]:
    """The series of a table, or of the runs of a pattern, and the ``sigma`` to fit them with."""
    is_pattern = _is_pattern(source)
    points = find_runs(source) if is_pattern else {source: {}}
    options = TableOptions(
        time=None if args.time_column is None else _key(args.time_column),
        delimiter="\t" if args.delimiter == r"\t" else args.delimiter,
        decimal=args.decimal,
        encoding=args.encoding,
        skip_lines=args.skip_lines,
        dt=args.dt,
        by=None if args.by is None else [_key(word) for text in args.by for word in text.split(",") if word],
        along=args.along or "columns",
        runs=None if any(args.runs in point for point in points.values()) else args.runs,
    )
    sigma, number, asked = args.sigma, _as_number(args.sigma), args.column or args.var
    signal: list[Key] = []
    errors: list[Key] = []
    first: list[Table] = []

    def choose(table: Table) -> tuple[list[Key], list[Key]]:
        # The first run that can be read shows which columns there are.
        if not first:
            errors[:] = [] if sigma is None or number is not None else _keys(sigma, table, "--sigma")
            signal[:] = _keys(asked, table, "--column") if asked else _only_column(table, errors, likely)
            if seek_errors and sigma is None and not asked:
                errors[:] = _errors_of(numbers(table, signal[0]), series_of(table))[:1]
            _refuse_position(sigma, table, [numbers(table, key).position for key in signal])
            first.append(table)
        return signal, errors

    array = read_scan(points, options, choose, args.skip_damaged)
    if errors and sigma is None:
        array["sigma"].attrs["source_column"] = errors[0]
    if options.runs and array.sizes[options.runs] == 1:
        # The name may be misspelt, and the fit says what else there is.
        array = array.squeeze(options.runs, drop=True)
    if not is_pattern:
        name = numbers(first[0], signal[0]).label
        array.name = "value" if len(signal) > 1 or name in array.coords else name
        if not first[0].runs[0].time:
            array = array.drop_vars(["time", "t"], errors="ignore")
    return array, "sigma" if number is None and "sigma" in array.coords else number


def _errors_of(signal: Column, series: list[Column]) -> list[str]:
    """The columns that are named as this one's errors, such as ``sz_err``, or ``err`` beside the only signal."""
    name = re.escape(signal.name)
    forms = [rf"{name}[ _.-]?{_ERROR_WORD}", rf"{_ERROR_WORD}(?:[ _.-]?{name}|\({name}\))"]
    if len(series) == 2 and signal.position == series[0].position:
        forms.append(_ERROR_WORD)
    return [
        column.name
        for column in series
        if signal.name and re.fullmatch("|".join(forms), column.name) and _may_be_errors(column, signal)
    ]


def _may_be_errors(column: Column, signal: Column) -> bool:
    is_spread = (
        column.values.dtype.kind == "f" and (column.values > 0).any() and not (column.values < 0).any()
    )
    return bool(is_spread) and column.unit in ("", signal.unit)


def _as_number(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return None


def _key(text: str) -> Key:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _keys(text: str, table: Table, option: str) -> list[Key]:
    words = [text] if any(column.name == text for column in table.columns) else text.split(",")
    if len(words) > 2:
        raise InputError(f"{option} takes one column, or two as REAL,IMAG, not {text!r}.")
    return [_key(word.strip()) for word in words]


def _only_column(table: Table, errors: list[Key], likely: str | None) -> list[Key]:
    taken = [numbers(table, key).position for key in errors]
    series = series_of(table)
    spreads = {name for column in series for name in _errors_of(column, series)}
    choices = [column for column in series if column.position not in taken and column.name not in spreads]
    choices = [column for column in choices if not np.isnan(column.values).all()] or choices
    choices = [column for column in choices if column.label == likely] or choices
    if not choices:
        raise InputError(f"{table.path} has no column of numbers to fit, apart from any times and errors.")
    if len(choices) > 1:
        raise InputError(
            f"{table.path} has several columns: {list_columns(choices)}. "
            "Choose one with --column, or two with --column REAL,IMAG."
            + ("" if errors else " If one holds errors, name it with --sigma.")
        )
    # Another run may have its columns in another order.
    return [choices[0].name if choices[0].name and len(table.runs[0].columns) > 1 else choices[0].position]


def _refuse_position(sigma: str | None, table: Table, signal: list[int]) -> None:
    for column in table.runs[0].columns:
        if sigma == str(column.position) and column.position not in signal:
            raise InputError(
                f"--sigma {sigma} may be a number or a column. Write {sigma}.0 or {column.label!r}."
            )


def find_time(
    array: xr.DataArray, dim: Hashable | None, coord: Hashable | None, excluded: Collection[Hashable]
) -> tuple[Hashable, Hashable | None]:
    """The ``dim`` and ``coord`` to fit with. The ``excluded`` names have other roles."""
    array = array.drop_vars([name for name in excluded if name not in array.dims], errors="ignore")
    if dim is not None and dim in array.coords:
        return dim, coord
    if dim is None:
        dim = _dimension(array, coord, excluded)
    if coord is not None or dim not in array.dims or (dim in array.coords and is_time_name(str(dim))):
        return dim, coord
    label = _coordinate(array, dim)
    return (label, None) if array[label].ndim == 1 else (dim, label)


def _dimension(array: xr.DataArray, coord: Hashable | None, excluded: Collection[Hashable]) -> Hashable:
    dims = [dim for dim in (array[coord] if coord in array.coords else array).dims if dim not in excluded]
    axes = [axis for axis in array.coords.values() if axis.ndim == 1 and axis.dims[0] in dims]
    # A unit of time alone proves nothing: a scan over a pulse's length has one too.
    named = [dim for dim in dims if is_time_name(str(dim))] or list(
        dict.fromkeys(axis.dims[0] for axis in axes if is_time_name(str(axis.name)))
    )
    spent = [name for name in (*array.dims, *array.coords) if name in excluded or not array[name].ndim]
    if not named and (lost := [name for name in spent if is_time_name(str(name))]):
        raise InputError(
            f"{lost[0]} is shared or has a single value, so it is no axis to fit along. "
            f"Select a range, as in --sel {lost[0]}=0..2.5, or name another axis with --dim."
        )
    choices = named or [dim for dim in dims if array.sizes[dim] > 1] or dims
    if not choices:
        raise InputError(f"{array.name} has no dimension left to fit along. Select less.")
    if len(choices) > 1:
        raise InputError(f"The time of {array.name} may be any of {listing(choices)}. Choose one with --dim.")
    return choices[0]


def _coordinate(array: xr.DataArray, dim: Hashable) -> Hashable:
    """The coordinate with the times along ``dim``, or else ``dim`` itself."""
    along = [name for name, axis in array.coords.items() if dim in axis.dims and name != dim]
    choices = [name for name in along if is_time_name(str(name))]
    if not choices and dim not in array.coords:
        choices = [name for name in along if _has_unit_of_time(array[name])]
        if along and not choices:
            message = f"{dim} has no times, so rates are per sample. --coord can name {listing(along)}."
            warnings.warn(message, XespritWarning, stacklevel=2)
    if len(choices) > 1:
        raise InputError(f"The times along {dim} may be any of {listing(choices)}. Choose one with --coord.")
    return choices[0] if choices else dim


def _has_unit_of_time(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "mM" or units.is_time_unit(axis.attrs.get("units"))
