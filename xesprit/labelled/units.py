"""Unit strings that survive netCDF, and pint quantities without importing pint."""

import re
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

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
# Neither pint nor udunits knows samples.
PER_SAMPLE = {"units": "1", "comment": "per sample"}
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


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


def rate_attrs(units: object | None) -> dict[str, str]:
    """The attributes of a rate, for times in ``units``. If those have none, nor has the rate."""
    return {"units": inverse(units)} if units is not None and symbol(units) else {}


def rate_words(attrs: Mapping[Any, Any]) -> str:
    """What a rate with these attributes is in, for a reader."""
    return PER_SAMPLE["comment"] if is_per_sample(attrs) else str(attrs.get("units", "per unit time"))


def unit_attrs(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Of a variable's attributes, those that give its unit."""
    return dict(PER_SAMPLE) if is_per_sample(attrs) else {key: attrs[key] for key in attrs if key == "units"}


def is_per_sample(attrs: Mapping[Any, Any]) -> bool:
    return bool(attrs.get("comment") == PER_SAMPLE["comment"])


def inverse(units: object) -> str:
    """The unit of a rate, for times in ``units``, and the other way round."""
    text = symbol(units)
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
    return bool(given and wanted) and _plain(given) != _plain(wanted)


def _mismatch(name: str, given: object, wanted: object) -> InputError:
    # No conversion: the attribute outlives arithmetic, so numbers that the user has converted may still carry it.
    return InputError(
        f"The units attribute of {name} says {given}, but {wanted} is needed: "
        f"convert the numbers, and label them with .assign_attrs(units={str(wanted)!r})."
    )


def is_quantity(value: object) -> bool:
    return "pint" in sys.modules and isinstance(value, sys.modules["pint"].Quantity)


def magnitude(quantity: Any, units: object | None, name: str, *, difference: bool = False) -> Any:
    """A pint quantity or a DataArray as plain numbers in ``units``; anything else as it is.

    As a ``difference``, such as an error, 1 °C is 1 K.
    """
    if isinstance(quantity, xr.DataArray):
        given, quantity = quantity.attrs.get("units"), quantity.data
        if not is_quantity(quantity) and quantity.dtype.kind in "iuf" and _differ(given, units):
            raise _mismatch(name, given, units)
    if not is_quantity(quantity):
        return quantity
    try:
        zero = type(quantity)(0, str(units or "dimensionless"))
        if difference and quantity.units != zero.units:
            quantity, zero = quantity - type(quantity)(0, quantity.units), zero - zero
        return quantity.to(zero.units).magnitude
    except Exception as error:
        raise InputError(
            f"{name} is in {quantity.units}, which does not convert to {units or 'data without units'}: "
            "give it in the data's own unit, as plain numbers."
        ) from error


def angular(quantity: Any, units: object | None, name: str) -> Any:
    """Like `magnitude`, for an angular frequency or a width, where pint would take 1 Hz for 1 rad/s."""
    inner = quantity.data if isinstance(quantity, xr.DataArray) else quantity
    if is_quantity(inner) and "hertz" in f"{inner.units:D}" and not re.search("Hz|hertz", str(units)):
        raise InputError(
            f"{name} is in {inner.units}, which counts cycles, and this takes radians: "
            "multiply by 2 pi, and give it in rad/s."
        )
    return magnitude(quantity, units, name)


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


def with_plain_coords(data: _Labelled) -> _Labelled:
    coords = {name: dequantify(v) for name, v in data.coords.variables.items() if holds_quantity(v)}
    return data.drop_vars(list(coords)).assign_coords(coords) if coords else data


def plain(data: _Labelled) -> _Labelled:
    """An array or a dataset with every pint unit, those of its coordinates too, moved to an attribute."""
    data = with_plain_coords(data)
    if isinstance(data, xr.DataArray):
        values = dequantify(data.variable)
        return data if values is data.variable else data.copy(data=values.data).assign_attrs(values.attrs)
    held = {name: dequantify(v) for name, v in data.variables.items() if holds_quantity(v)}
    return data.assign(held) if held else data


def warn_if_other(given: object | None, wanted: object | None, name: str) -> None:
    if _differ(given, wanted):
        message = f"The units attribute of {name} says {given}, but its numbers are taken to be in {wanted}."
        warnings.warn(message, XespritWarning, stacklevel=3)


def in_units(
    variable: xr.Variable, units: object | None, name: str, *, difference: bool = False
) -> xr.Variable:
    """Values or their errors as plain numbers, converted to ``units`` if they are a pint quantity."""
    if holds_quantity(variable):
        return xr.Variable(variable.dims, magnitude(variable.data, units, name, difference=difference))
    given = variable.attrs.get("units")
    # Errors that were computed from the times have inherited their unit.
    if _differ(given, units) and (is_time_unit(units) or not is_time_unit(given)):
        if re.fullmatch(rf"{_PREFIX}(.+)\n{_PREFIX}\1", f"{_plain(given)}\n{_plain(units)}"):
            raise _mismatch(name, given, units)
        warn_if_other(given, units, name)
    return variable
