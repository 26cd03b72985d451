"""Names, units and values as text that matplotlib draws as it stands."""

import textwrap
from collections.abc import Hashable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr

from xesprit.core.series.samples import Array

_TEX = str.maketrans(
    {char: "\\" + char for char in "$_%&#{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "|": r"\textbar{}"}
)


def literal(text: str) -> str:
    """``text`` with whatever would be read as markup escaped."""
    if mpl.rcParams["text.usetex"]:
        return text.translate(_TEX)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def unit_of(attrs: Mapping[Any, Any]) -> str:
    unit = str(attrs.get("units", "")).strip()
    return "" if unit in ("1", "dimensionless") else unit


def name_of(name: Hashable, attrs: Mapping[Any, Any]) -> str:
    return str(attrs.get("long_name") or attrs.get("standard_name") or name)


def label(name: Hashable, attrs: Mapping[Any, Any], form: str = "{}", width: int = 44) -> str:
    """``long name [unit]``, with the name set into ``form``, on lines of at most ``width`` characters."""
    lines = textwrap.wrap(form.format(name_of(name, attrs)), width, break_long_words=False) or [""]
    if unit := unit_of(attrs):
        lines[-1] += f"{' ' if len(lines[-1]) + len(unit) + 3 <= width else chr(10)}[{unit}]"
    return literal("\n".join(lines))


def limit_label(fit: xr.Dataset, width: int, *, of_signal: bool = True) -> str:
    """The label of ``f_inf``, or of its modulus if it is complex."""
    form = "|{}|" if fit["f_inf"].dtype.kind == "c" else "{}"
    name = form.format(name_of("f_inf", fit["f_inf"].attrs))
    signal = fit.attrs.get("signal_long_name") or fit.attrs.get("signal_name")
    # Columns without a name are read as "value", which would add nothing here.
    if of_signal and signal and signal != "value":
        name += f" of {signal}"
    return label(name, {"units": unit_of(fit["f_inf"].attrs)}, width=width)


def texts(values: Array) -> list[str]:
    """The values as short text, with as many digits as tell them apart."""
    values = values.ravel()
    if values.dtype.kind == "f":
        distinct = len(np.unique(values))
        attempts = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
        return next(attempt for attempt in attempts if len(set(attempt)) >= distinct)
    if values.dtype.kind in "mM":
        return [str(text) for text in pd.Index(values).astype(str)]
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]


def assignment(coord: xr.DataArray, index: int = 0) -> str:
    """``name = value unit``, as in a title."""
    unit = unit_of(coord.attrs)
    return f"{coord.name} = {texts(coord.values)[index]}" + (f" [{unit}]" if unit else "")
