"""The options for reading tables, as the folder reader takes them."""

import argparse
import re

import numpy as np
import xarray as xr

from xesprit.errors import InputError
from xesprit.io.columns import Key, list_columns
from xesprit.io.pattern import find_runs
from xesprit.io.scan import numbers, read_scan, series_of
from xesprit.io.table import Table
from xesprit.io.table_options import TableOptions


def read(
    source: str, is_pattern: bool, args: argparse.Namespace, sigma: str | None, likely: str | None
) -> tuple[xr.DataArray, float | str | None]:
    """The series of a table, or of the runs of a pattern, and the ``sigma`` to fit them with."""
    time = None if args.time_column is None else _key(args.time_column)
    delimiter = "\t" if args.delimiter == r"\t" else args.delimiter
    by = None if args.by is None else [_key(word) for text in args.by for word in text.split(",") if word]
    options = TableOptions(
        time, delimiter, args.decimal, args.encoding, args.skip_lines, args.dt, by, args.along or "columns"
    )
    number, asked = _as_number(sigma), args.column or args.var
    signal: list[Key] = []
    errors: list[Key] = []
    first: list[Table] = []

    def choose(table: Table) -> tuple[list[Key], list[Key]]:
        # The first run that can be read shows which columns there are.
        if not first:
            errors[:] = [] if sigma is None or number is not None else _keys(sigma, table, "--sigma")
            signal[:] = _keys(asked, table, "--column") if asked else _only_column(table, errors, likely)
            _refuse_position(sigma, table, [numbers(table, key).position for key in signal])
            first.append(table)
        return signal, errors

    fields, paths = find_runs(source) if is_pattern else ({}, {(): source})
    array = read_scan(fields, paths, options, choose, args.skip_damaged)
    if not is_pattern:
        name = numbers(first[0], signal[0]).label
        array.name = "value" if len(signal) > 1 or name in array.coords else name
        if not first[0].runs[0].time:
            array = array.drop_vars(["time", "t"], errors="ignore")
    return array, "sigma" if number is None and "sigma" in array.coords else number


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
    choices = [column for column in series_of(table) if column.position not in taken]
    choices = [column for column in choices if not np.isnan(column.values).all()] or choices
    choices = [column for column in choices if column.label == likely] or choices
    if not choices:
        raise InputError(f"{table.path} has no column of numbers to fit, apart from any times and errors.")
    if len(choices) > 1:
        raise InputError(
            f"{table.path} has several columns: {list_columns(choices)}. "
            "Choose one with --column, or two with --column REAL,IMAG."
        )
    # Another run may have its columns in another order.
    return [choices[0].name if choices[0].name and len(table.runs[0].columns) > 1 else choices[0].position]


def _refuse_position(sigma: str | None, table: Table, signal: list[int]) -> None:
    for column in table.runs[0].columns:
        if sigma == str(column.position) and column.position not in signal:
            raise InputError(
                f"--sigma {sigma} may be a number or a column. Write {sigma}.0 or {column.label!r}."
            )
