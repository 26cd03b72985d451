"""``--sel`` and ``--isel``, and times given as text."""

import argparse
import re
from collections.abc import Container, Hashable
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError, listing
from xesprit.labelled import times

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("selection (each may be repeated)")
    pairs: dict[str, Any] = {"action": "append", "default": [], "type": assignment}
    group.add_argument("--sel", metavar="NAME=VALUE", help="by label: 0.1, 0.1,0.2 or 0..2.5", **pairs)
    group.add_argument("--isel", metavar="NAME=INDEX", help="by position: 0, -1, 5:50 or ::10", **pairs)


def assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def names(texts: list[str], known: Container[Hashable]) -> list[str]:
    """The names in a repeatable option. Commas part them, unless the whole is a ``known`` name."""
    return [name for text in texts for name in ([text] if text in known else text.split(","))]


def select(data: Labelled, args: argparse.Namespace) -> Labelled:
    for choices, find in ((args.isel, _by_position), (args.sel, _by_label)):
        for name, text in choices:
            known = [*data.dims, *(other for other, coord in data.coords.items() if coord.ndim == 1)]
            if name not in known:
                raise InputError(
                    f"Cannot select along {name!r}. Choose from {listing(dict.fromkeys(known))}."
                )
            if find is _by_label and name not in data.coords:
                raise InputError(f"{name} has no labels of its own. Select by position, with --isel.")
            data = data.isel({data[name].dims[0]: find(data[name], text)})
    return data


def _by_position(coord: xr.DataArray, text: str) -> int | slice:
    with suppress(ValueError, TypeError, IndexError):
        parts = [int(part) if part else None for part in text.split(":")]
        where = slice(*parts) if len(parts) > 1 else int(text)
        if np.size(np.arange(coord.size)[where]):
            return where
    raise InputError(
        f"--isel {coord.name}={text} selects nothing: give a position from 0 to {coord.size - 1}, "
        "or START:STOP:STEP."
    )


def _by_label(coord: xr.DataArray, text: str) -> int | slice | list[int]:
    labels = coord.values
    if not times.is_time(labels):
        labels = labels.astype(str)
        if text in labels:
            return _position(coord, labels, text)
    elif ".." in text:
        return _between(coord, text)
    found = [_position(coord, labels, word) for word in text.split(",")]
    return found if len(found) > 1 else found[0]


def _position(coord: xr.DataArray, labels: Array, text: str) -> int:
    if labels.dtype.kind == "U":
        found = np.flatnonzero(labels == text)
    else:
        value = parse_like(text, labels, f"--sel {coord.name}")
        found = np.flatnonzero(labels == value)
        if not found.size and labels.dtype.kind == "f" and np.isfinite(value):
            # 1.67 is how a user writes 1.6681005, but 2 is not.
            half_digit = 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
            found = np.flatnonzero(abs(labels - value) <= min(half_digit, 0.005 * abs(value)))
    if found.size != 1:
        raise InputError(
            f"{coord.name} has {'more than one' if found.size else 'no'} value {text}. "
            f"Choose from {listing(labels.tolist() if labels.dtype.kind == 'f' else labels)}."
        )
    return int(found[0])


def _between(coord: xr.DataArray, text: str) -> slice | list[int]:
    labels, inside = coord.values, np.ones(coord.size, bool)
    for word, compare in zip(text.split("..", 1), (np.greater_equal, np.less_equal), strict=True):
        if word:
            end = parse_like(word, labels, f"--sel {coord.name}")
            inside &= compare(labels, end) | _differ_by_round_off(labels, end)
    found = np.flatnonzero(inside)
    if not found.size:
        raise InputError(f"{coord.name} has no value in {text}. It has {listing(labels)}.")
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < found.size else found.tolist()


def _differ_by_round_off(labels: Array, value: Any) -> Any:
    return labels.dtype.kind == "f" and abs(labels - value) <= 4 * np.spacing(abs(labels))


def parse_like(text: str, reference: Array, option: str) -> Any:
    """``text`` as a number, a duration or a date: whichever ``reference`` holds."""
    kind = times.kind_of(reference)
    try:
        if kind == "numbers":
            return int(text) if re.fullmatch(r"[+-]?\d{1,18}", text) else float(text)
        if kind == "durations":
            return duration(text).to_timedelta64()
        if not re.match(r"\d{4}-\d", text):
            raise ValueError(text)
        if calendar := getattr(reference.flat[0], "calendar", None):
            return xr.date_range(text, periods=1, calendar=calendar, use_cftime=True)[0]
        return pd.to_datetime(text, format="ISO8601", utc=True).tz_localize(None).to_datetime64()
    except (ValueError, OverflowError):
        example = {"numbers": "2.5", "durations": "90s"}.get(kind, "2024-03-01T12:00")
        raise InputError(f"{option} takes {kind} here, such as {example}, not {text!r}.") from None


def duration(text: str) -> pd.Timedelta:
    """A duration such as ``5min``. A bare number is in seconds, as the rates are."""
    try:
        return pd.Timedelta(round(float(text) * 1e9), "ns")
    except ValueError:
        return pd.Timedelta(text)
