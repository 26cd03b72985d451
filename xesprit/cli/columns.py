"""Which columns of a table the command fits, and which it takes as their errors."""

import argparse
import os
import re

import numpy as np
import xarray as xr

from xesprit.errors import InputError
from xesprit.io.columns import Column, Key, TableOptions, list_columns
from xesprit.io.paths import as_path
from xesprit.io.patterns import find_runs
from xesprit.io.scan import numbers, read_scan, series_of
from xesprit.io.table import Table

# A bare sigma is left out: it is as often a spin or a conductivity.
_ERROR_WORD = r"(?i:err(?:ors?)?|std_?err|sem|unc(?:ertainty)?|(?<=[ _])(?:sigma|std))"


def is_pattern(source: str) -> bool:
    return not os.path.exists(as_path(source)) and any(mark in source for mark in "{*?")


def read_tables(
    source: str, args: argparse.Namespace, likely: str | None, seek_errors: bool
) -> tuple[xr.DataArray, float | str | None]:
    """The series of a table, or of the runs of a pattern, and the ``sigma`` to fit them with."""
    is_scan = is_pattern(source)
    points = find_runs(source) if is_scan else {source: {}}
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
    sigma, number, asked = args.sigma, as_number(args.sigma), args.column or args.var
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
    if not is_scan:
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


def as_number(text: str | None) -> float | None:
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
