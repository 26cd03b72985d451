"""A table's columns, and the options that say how to read them."""

import numbers
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning, listing
from xesprit.io.paths import PathLike

Key = int | str

# The coordinates that the readers make themselves.
RESERVED_NAMES = ("time", "t", "sigma")

Indices = NDArray[np.intp]

_TIME_HINT = re.compile(r"(?:^|[_* ])(?:(?i:time|delay|lag|tau|wait)|t(?:s|list|grid|vals)?(?![a-z]))")


def hints_at_time(name: str) -> bool:
    """Whether a name such as ``delay``, ``t*J`` or ``tlist`` speaks for a column that looks like time."""
    return _TIME_HINT.search(name) is not None


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str
    unit: str
    values: NDArray[Any]
    errors: NDArray[Any] | None = None
    """Such as those in brackets, as in ``0.9512(2)``."""
    fault: FileError | XespritWarning | None = None
    """What is wrong with a column of text, unless the user says that it holds labels."""

    @property
    def label(self) -> str:
        return self.name or f"column_{self.position}"

    @property
    def title(self) -> str:
        """For messages."""
        return f"{self.position} ({self.name})" if self.name else str(self.position)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fc"

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}

    def error_column(self) -> Self:
        """The errors as a column of their own, NaN if there are none."""
        errors = np.full(len(self.values), np.nan) if self.errors is None else self.errors
        return replace(self, name=f"{self.label}_error", values=errors, errors=None)

    def take(self, rows: Any) -> Self:
        return replace(
            self, values=self.values[rows], errors=None if self.errors is None else self.errors[rows]
        )


def is_key(key: object) -> bool:
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


def list_columns(columns: Sequence[Column]) -> str:
    return listing([column.title for column in columns], most=20)


def find_column(columns: Sequence[Column], key: Key, path: PathLike) -> Column:
    """The column with this name or position. A negative position counts from the end."""
    if isinstance(key, str):
        found = [c for c in columns if key in (c.label, f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")]
        # The case of a word means nothing, unlike that of a symbol such as T.
        found = found or [c for c in columns if len(key) > 3 and c.name.casefold() == key.casefold()]
    else:
        width = max(column.position for column in columns) + 1
        found = [column for column in columns if key in (column.position, column.position - width)]
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise FileError(f"{path} has {count} column {key!r}. Choose from {list_columns(columns)}.")
    return found[0]


def _is_encoding(name: Any) -> bool:
    with suppress(LookupError, TypeError, ValueError):
        return bool("0".encode(name))
    return False


@dataclass(frozen=True)
class TableOptions:
    """What the user states about a file, in place of what would be detected."""

    time: int | str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    dt: float | None = None
    by: Key | Sequence[Key] | None = None
    along: str = "columns"
    runs: str | None = None

    @property
    def keys(self) -> list[Key]:
        """The columns that ``by`` names."""
        if self.by is None:
            return []
        return list(self.by) if isinstance(self.by, list | tuple) else [self.by]  # type: ignore[list-item]

    def __post_init__(self) -> None:
        is_step = isinstance(self.dt, numbers.Real) and 0 < float(self.dt) < np.inf
        is_dimension = isinstance(self.runs, str) and self.runs not in ("", *RESERVED_NAMES)
        is_count = isinstance(self.skip_lines, int | np.integer) and self.skip_lines >= 0
        mark = self.delimiter
        is_mark = isinstance(mark, str) and len(mark) == 1 and not mark.isalnum() and mark not in '.+-"\r\n'
        for name, is_valid, expected in [
            ("time", self.time is None or is_key(self.time), "a column's position or name"),
            ("dt", self.dt is None or is_step, "a positive number"),
            ("by", all(map(is_key, self.keys)), "a column's position or name, or a list of them"),
            ("along", self.along in ("columns", "rows"), "'columns' or 'rows'"),
            ("runs", self.runs is None or is_dimension, "a free name for a dimension, such as 'seed'"),
            ("delimiter", mark is None or is_mark, "one character, such as ',' or ' ' (any spaces)"),
            ("decimal", self.decimal in (None, ".", ","), "'.' or ','"),
            ("encoding", self.encoding is None or _is_encoding(self.encoding), "a name such as 'cp1252'"),
            ("skip_lines", is_count, "a number of lines"),
        ]:
            if not is_valid:
                raise InputError(f"``{name}`` must be {expected}, not {getattr(self, name)!r}.")
        if self.time is not None and (self.dt is not None or self.along == "rows"):
            raise InputError(
                "With ``dt=`` or ``along='rows'`` the table has no column of times. Leave out ``time=``."
            )
        if self.along == "rows" and self.keys not in ([], [0]):
            raise InputError(
                "With ``along='rows'`` only the first column can hold labels. Pass ``by=0``, or leave it out."
            )
