"""Unit strings that survive netCDF, and pint quantities without importing pint."""

import re
import sys
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import pandas as pd
import xarray as xr

from xesprit.errors import InputError, XespritWarning

# Each unit of time: its seconds, and its other spellings. Spelt out, some make xarray turn a variable
# into durations when it opens the file.
_TIME_UNITS = {
    "d": (86400.0, "day"),
    "h": (3600.0, "hour|hr"),
    "min": (60.0, "minute|min"),
    "s": (1.0, "second|sec"),
    "ms": (1e-3, "millisecond|millisec|msec"),
    "us": (1e-6, "microsecond|microsec|usec|[\u00b5\u03bc]s(?:ec)?"),
    "ns": (1e-9, "nanosecond|nanosec|nsec"),
    "ps": (1e-12, "picosecond|psec"),
    "fs": (1e-15, "femtosecond|fsec"),
    "as": (1e-18, "attosecond"),
}
_PREFIX = "[afpnu\u00b5\u03bcmckMGT]?"
PER_SAMPLE = "per sample"
_PER_UNNAMED_UNIT = "per unit time"


def symbol(units: object) -> str:
    """The unit as text, without the date in ``days since ...``."""
    text = str(units).split(" since ")[0].strip()
    # The micro sign is no word, and stays as the user wrote it.
    return _short(text) if text.isascii() else text


@lru_cache
def _short(text: str) -> str:
    spelt = (short for short, (_, words) in _TIME_UNITS.items() if re.fullmatch(f"(?i:{words})s?", text))
    return next(spelt, text)


def is_time_unit(units: object) -> bool:
    return _short(symbol(units)) in _TIME_UNITS


def inverse(units: object | None) -> str:
    """The unit of a rate, for times in ``units``."""
    if units is None or not (text := symbol(units)):
        return _PER_UNNAMED_UNIT
    if text in ("1", "dimensionless"):
        return "1"
    if match := re.fullmatch(r"1\s*/\s*(?:([^\s/*()]+)|\(([^()]+)\))", text):
        return match[1] or match[2]
    return f"1/{text}" if re.fullmatch(r"[^\s/*]+", text) else f"1/({text})"


def seconds_in(rate_units: object) -> float:
    """Seconds in the time unit of a rate. A file's ``days since ...`` may have become dates on opening."""
    if rate_units is None:
        return 1.0
    # Where a unit counts from a date, xarray takes it in either case.
    unit = _short(inverse(rate_units).lower())
    if unit not in _TIME_UNITS:
        raise InputError(
            f"The rates are in {rate_units}, which dates do not convert to: "
            "open the fit with decode_times=False, and give the times as numbers."
        )
    return _TIME_UNITS[unit][0]


def _plain(units: object) -> str:
    """One spelling for each unit, so that ``rad/fs``, ``fs^-1`` and ``1/femtosecond`` compare equal."""
    text, _, epoch = (part.strip() for part in str(units).partition(" since "))
    if epoch:
        with suppress(ValueError):
            epoch = str(pd.Timestamp(epoch).as_unit("us").to_datetime64())
        return f"{_short(text)} since {epoch}"
    if match := re.fullmatch(r"(?:1|rad)?\s*/\s*(\w+)|(?:rad )?(\w+?)\s*(?:\^|\*\*)?-1", text):
        return f"1/{_short(match[1] or match[2])}"
    return "1" if text == "dimensionless" else _short(text)


def _differ(given: object | None, wanted: object | None) -> bool:
    """Whether both units are stated, and are not the same."""
    return bool(given and wanted) and wanted != _PER_UNNAMED_UNIT and _plain(given) != _plain(wanted)


def _mismatch(name: str, given: object, wanted: object) -> InputError:
    # No conversion: the attribute outlives arithmetic, so numbers that the user has converted may still carry it.
    return InputError(
        f"The units attribute of {name} says {given}, but {wanted} is needed: "
        f"convert the numbers, and label them with .assign_attrs(units={str(wanted)!r})."
    )


def is_quantity(value: object) -> bool:
    return "pint" in sys.modules and isinstance(value, sys.modules["pint"].Quantity)


def magnitude(quantity: Any, units: object | None, name: str) -> Any:
    """A pint quantity or a DataArray as plain numbers in ``units``; anything else as it is."""
    if isinstance(quantity, xr.DataArray):
        given, quantity = quantity.attrs.get("units"), quantity.data
        if not is_quantity(quantity) and quantity.dtype.kind in "iuf" and _differ(given, units):
            raise _mismatch(name, given, units)
    if not is_quantity(quantity):
        return quantity
    try:
        return quantity.to(str(units or "dimensionless")).magnitude
    except Exception as error:
        raise InputError(
            f"{name} is in {quantity.units}, which does not convert to {units or 'data without units'}: "
            "give it in the data's own unit, as plain numbers."
        ) from error


def holds_quantity(variable: xr.Variable) -> bool:
    if "pint" not in sys.modules or isinstance(variable, xr.IndexVariable):
        return False
    # An empty slice has the type of the whole, and does not load a file.
    return is_quantity(variable[(slice(0, 0),) * variable.ndim].data)


def dequantify(variable: xr.Variable) -> xr.Variable:
    """The variable with any pint unit moved to its ``units`` attribute."""
    if not holds_quantity(variable):
        return variable
    quantity = variable.data
    units = f"{quantity.units:~C}" or "1"
    return xr.Variable(variable.dims, quantity.magnitude, {**variable.attrs, "units": units})


def warn_if_other(given: object | None, wanted: object | None, name: str) -> None:
    if _differ(given, wanted):
        message = f"The units attribute of {name} says {given}, but its numbers are taken to be in {wanted}."
        warnings.warn(message, XespritWarning, stacklevel=3)


def in_units(variable: xr.Variable, units: object | None, name: str) -> xr.Variable:
    """Values or their errors as plain numbers, converted to ``units`` if they are a pint quantity."""
    if holds_quantity(variable):
        return xr.Variable(variable.dims, magnitude(variable.data, units, name))
    given = variable.attrs.get("units")
    # Errors that were computed from the times have inherited their unit.
    if _differ(given, units) and (is_time_unit(units) or not is_time_unit(given)):
        if re.fullmatch(rf"{_PREFIX}(.+)\n{_PREFIX}\1", f"{_plain(given)}\n{_plain(units)}"):
            raise _mismatch(name, given, units)
        warn_if_other(given, units, name)
    return variable
