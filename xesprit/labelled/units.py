"""Unit strings that survive netCDF, and pint quantities without importing pint."""

import re
import sys
from typing import Any

import xarray as xr

from xesprit.errors import InputError

# Spelt out, these make xarray turn a variable into durations when it opens the file.
_SYMBOLS = {
    "day": ("d", 86400.0),
    "hour": ("h", 3600.0),
    "minute": ("min", 60.0),
    "second": ("s", 1.0),
    "millisecond": ("ms", 1e-3),
    "microsecond": ("us", 1e-6),
    "nanosecond": ("ns", 1e-9),
}
PER_SAMPLE = "per sample"
_PER_UNNAMED_UNIT = "per unit time"


def symbol(units: object) -> str:
    """The unit as text, without the date in ``days since ...``."""
    text = str(units).split(" since ")[0].strip()
    return _SYMBOLS.get(text.lower().removesuffix("s"), (text,))[0]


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
    return {f"1/{short}": seconds for short, seconds in _SYMBOLS.values()}.get(str(rate_units), 1.0)


def is_quantity(value: object) -> bool:
    return "pint" in sys.modules and isinstance(value, sys.modules["pint"].Quantity)


def magnitude(quantity: Any, units: object | None, name: str) -> Any:
    """A pint quantity as plain numbers in ``units``; anything else as it is."""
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
    # An empty slice has the type of the whole, and does not load a file.
    return "pint" in sys.modules and is_quantity(variable[(slice(0, 0),) * variable.ndim].data)


def dequantify(variable: xr.Variable) -> xr.Variable:
    """The variable with any pint unit moved to its ``units`` attribute."""
    if not holds_quantity(variable):
        return variable
    quantity = variable.data
    units = f"{quantity.units:~C}" or "1"
    return xr.Variable(variable.dims, quantity.magnitude, {**variable.attrs, "units": units})


def in_units(variable: xr.Variable, units: object | None, name: str) -> xr.Variable:
    """The variable as plain numbers, converted to ``units`` if it is a pint quantity."""
    return (
        xr.Variable(variable.dims, magnitude(variable.data, units, name))
        if holds_quantity(variable)
        else variable
    )
