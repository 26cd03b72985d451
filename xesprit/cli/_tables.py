"""The column to fit, and its errors, from a table or from each run of a scan."""

import argparse
import re
import warnings
from contextlib import suppress
from dataclasses import asdict

import numpy as np
import xarray as xr

from xesprit.cli._messages import listing
from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io import open_scan
from xesprit.io.complex_values import as_complex
from xesprit.io.header import is_time_name
from xesprit.io.table import Column, Table, TableOptions, find_column, read_table

Keys = list[int | str]


def read(
    source: str, runs: list[str] | None, args: argparse.Namespace, sigma: str | None, likely: str | None
) -> tuple[xr.DataArray, float | str | None]:
    """The series of a table, or of the ``runs`` of a pattern, and the ``sigma`` to fit them with."""
    time = None if args.time_column is None else _key(args.time_column)
    delimiter = "\t" if args.delimiter == r"\t" else args.delimiter
    options = TableOptions(time, delimiter, args.decimal, args.encoding, args.skip_lines)
    path, table = _first_table(runs or [source], options)
    number = _as_number(sigma)
    errors = [] if sigma is None or number is not None else _keys(sigma, table, "--sigma")
    asked = args.column or args.var
    signal = _keys(asked, table, "--column") if asked else _only_column(table, path, errors, likely)
    if sigma is not None and number is not None:
        _refuse_position(sigma, table, [_numbers(table, path, key).position for key in signal])
    if runs is None:
        array = _as_array(table, path, signal, errors)
    else:
        array = open_scan(
            source, _one_or_pair(signal), error=_one_or_pair(errors) if errors else None,
            skip_damaged=args.skip_damaged, **asdict(options),
        )  # fmt: skip
    return array, "sigma" if errors else number


def _first_table(paths: list[str], options: TableOptions) -> tuple[str, Table]:
    """The first run that can be read shows which columns there are."""
    for path in paths[:-1]:
        with suppress(FileError):
            if not (table := read_table(path, options)).only_an_open_line:
                return path, table
    return paths[-1], read_table(paths[-1], options)


def _as_number(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return None


def _key(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _keys(text: str, table: Table, option: str) -> Keys:
    words = [text] if any(column.name == text for column in table.columns) else text.split(",")
    if len(words) > 2:
        raise InputError(f"{option} takes one column, or two as REAL,IMAG, not {text!r}.")
    return [_key(word.strip()) for word in words]


def _one_or_pair(keys: Keys) -> int | str | Keys:
    return keys if len(keys) > 1 else keys[0]


def _name(column: Column) -> str:
    return column.name or f"column_{column.position}"


def _only_column(table: Table, path: str, errors: Keys, likely: str | None) -> Keys:
    taken = [_numbers(table, path, key).position for key in errors]
    choices = [
        column
        for column in table.columns
        if column.values.dtype.kind in "fc" and column.position not in taken
    ]
    choices = [column for column in choices if not np.isnan(column.values).all()] or choices
    choices = [column for column in choices if _name(column) == likely] or choices
    if not choices or (table.time is None and is_time_name(choices[0].name)):
        raise InputError(f"{path} has no column of numbers to fit, apart from any times and errors.")
    if len(choices) > 1:
        names = listing(f"{c.position} ({c.name})" if c.name else c.position for c in choices)
        raise InputError(
            f"{path} has several columns: {names}. Choose one with --column, or two with --column REAL,IMAG."
        )
    # Another run may have its columns in another order.
    return [choices[0].name if choices[0].name and len(table.columns) > 1 else choices[0].position]


def _refuse_position(sigma: str, table: Table, signal: list[int]) -> None:
    for column in table.columns:
        if sigma == str(column.position) and column.position not in signal:
            raise InputError(
                f"--sigma {sigma} may be a number or a column. Write {sigma}.0 or {_name(column)!r}."
            )


def _numbers(table: Table, path: str, key: int | str) -> Column:
    columns = sorted(filter(None, [table.time, *table.columns]), key=lambda column: column.position)
    column = find_column(columns, key, path)
    if column is table.time or column.values.dtype.kind not in "fc":
        holds = "the times" if column is table.time else "no numbers"
        raise FileError(f"Column {key!r} of {path} holds {holds}. Choose another; positions count from 0.")
    return column


def _series(table: Table, path: str, keys: Keys) -> xr.DataArray:
    first, *second = [_numbers(table, path, key) for key in keys]
    if not second:
        name = "value" if _name(first) in ("time", "sigma") else _name(first)
        return xr.DataArray(first.values, dims="time", name=name, attrs=first.attrs)
    if "c" in (first.values.dtype.kind, second[0].values.dtype.kind):
        raise FileError(f"A column of the pair is already complex in {path}. Choose that one alone.")
    values = as_complex(first.values, second[0].values)
    return xr.DataArray(values, dims="time", name="value", attrs=first.attrs)


def _as_array(table: Table, path: str, signal: Keys, errors: Keys) -> xr.DataArray:
    array = _series(table, path, signal)
    for note in table.notes:
        warnings.warn(note, XespritWarning, stacklevel=2)
    if table.time:
        array.coords["time"] = ("time", table.time.values, table.time.attrs)
    if errors:
        sigma = _series(table, path, errors).variable
        array.coords["sigma"] = abs(sigma) if sigma.dtype.kind == "c" else sigma
    return array
