"""Names, units and values as text for matplotlib: formulas are typeset, and all else is drawn as it stands."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.mathtext import MathTextParser

from xesprit.core.samples import Array
from xesprit.labelled import units

_TEX = str.maketrans(
    {char: "\\" + char for char in "$_%&#{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "|": r"\textbar{}"}
)
# Two prices, as in "$5 to $10" or "5$ to 10$", are no formula. Nor is a power, as in "cm$^{-1}$", a price.
_PRICES = r"\$ ?\d[^$\\^_]*\$ ?\d|(?<=\d)\$[^$\\^_]*\d\$"
_FORMULA = rf"(?<!\\)(?!{_PRICES})\$[^$\n]*[^$\n\\]\$"
_CAPITALS = "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
_GREEK = f"{_CAPITALS}|{_CAPITALS.lower()}|alpha|beta|epsilon|zeta|eta|kappa|mu|nu|rho|tau|chi"


def typeset(text: str) -> str:
    """``text`` with all markup escaped, except formulas between dollar signs if all are valid mathtext."""
    parts = re.split(f"({_FORMULA})", text)
    if not _can_typeset(parts[1::2]):
        parts = [text]
    if mpl.rcParams["text.usetex"]:
        parts[::2] = [part.translate(_TEX) for part in parts[::2]]
    elif mpl.rcParams["text.parse_math"]:
        parts[::2] = [part.replace("$", r"\$") for part in parts[::2]]
    return "".join(parts)


def _can_typeset(formulas: list[str]) -> bool:
    try:
        for formula in formulas:
            MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        return False
    return bool(mpl.rcParams["text.parse_math"] or mpl.rcParams["text.usetex"])


def symbol(name: Hashable) -> str:
    """A name such as ``alpha``, ``omega_c``, ``U`` or ``f_inf`` as a formula, and any other as it is."""
    match = re.fullmatch(rf"(?:({_GREEK})|([A-Za-z]))(?:_(inf|[A-Za-z0-9]))?", str(name))
    if not match or not _can_typeset([]):
        return str(name)
    letter, index = match[2] or rf"\{match[1]}", r"\infty" if match[3] == "inf" else match[3]
    return f"${letter}_{index}$" if index else f"${letter}$"


def unit_of(attrs: Mapping[Any, Any]) -> str:
    unit = units.rate_words(attrs) if units.is_per_sample(attrs) else str(attrs.get("units", "")).strip()
    if unit in ("1", "dimensionless"):
        return ""
    # Capitals only, since psi is also a unit of pressure.
    return unit if "$" in unit else re.sub(rf"\b({_CAPITALS})\b", lambda word: symbol(word[0]), unit)


def name_of(name: Hashable, attrs: Mapping[Any, Any]) -> str:
    """The long name, and after it the symbol if the name is one."""
    words = str(attrs.get("long_name") or attrs.get("standard_name") or name)
    if symbol(name) == str(name) or "$" in words:
        return words
    return symbol(name) if words == str(name) else f"{words} {symbol(name)}"


def label(name: Hashable, attrs: Mapping[Any, Any], form: str = "{}") -> str:
    """``long name [unit]``, with the name set into ``form``."""
    return _with_unit(form.format(typeset(name_of(name, attrs))), attrs)


def _with_unit(text: str, attrs: Mapping[Any, Any]) -> str:
    return f"{text} [{typeset(unit)}]" if (unit := unit_of(attrs)) else text


def amount(number: str, attrs: Mapping[Any, Any]) -> str:
    """``number unit``, as in a legend."""
    return f"{number} {typeset(unit_of(attrs))}".strip()


def length(text: str) -> int:
    """About the number of characters that will be drawn."""
    return len(re.sub(_FORMULA, "..", text))


def wrap(text: str, width: float) -> str:
    """Lines of about ``width`` characters at most, broken between words but never within a formula or the unit."""
    words = re.findall(rf"\[[^[]*\]$|(?:{_FORMULA}|\S)+", text)
    lines = words[:1]
    for word in words[1:]:
        joined = f"{lines[-1]} {word}"
        lines[-1:] = [joined] if length(joined) <= width else [lines[-1], word]
    return "\n".join(lines)


def value_label(fit: xr.Dataset, value: xr.DataArray, *, of_signal: bool = True) -> str:
    """The label of ``f_inf`` or of a prediction, or of its modulus if it is complex."""
    name = ("|{}|" if value.dtype.kind == "c" else "{}").format(typeset(symbol(value.name)))
    signal = fit.attrs.get("signal_long_name") or fit.attrs.get("signal_name")
    # Columns without a name are read as "value", which would add nothing here.
    if of_signal and signal and signal != "value":
        name += f" of {typeset(str(signal))}"
    return _with_unit(name, value.attrs)


def texts(values: Array) -> list[str]:
    """The values as short text, with as many digits as tell them apart."""
    values = values.ravel()
    if values.dtype.kind == "f":
        distinct = len(np.unique(values))
        attempts = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 18))
        return next(attempt for attempt in attempts if len(set(attempt)) >= distinct)
    if values.dtype.kind in "mM":
        return [str(text) for text in pd.Index(values).astype(str)]
    return [
        typeset(each.decode(errors="replace") if isinstance(each, bytes) else str(each)) for each in values
    ]


def assignment(coord: xr.DataArray, index: int = 0) -> str:
    """``name = value [unit]``, as in a title."""
    return _with_unit(f"{typeset(symbol(coord.name))} = {texts(coord.values)[index]}", coord.attrs)
