"""The options that `open_table` and `open_scan` share."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xesprit.errors import InputError
from xesprit.io.columns import Key, is_key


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

    @property
    def keys(self) -> list[Key]:
        """The columns that ``by`` names."""
        if self.by is None:
            return []
        return list(self.by) if isinstance(self.by, list | tuple) else [self.by]  # type: ignore[list-item]

    def __post_init__(self) -> None:
        if self.time is not None and not is_key(self.time):
            raise InputError(f"time must be a column's position or name, not {self.time!r}.")
        if self.dt is not None and not (isinstance(self.dt, numbers.Real) and 0 < float(self.dt) < np.inf):
            raise InputError(f"dt must be a positive number, not {self.dt!r}.")
        if not all(map(is_key, self.keys)):
            raise InputError(f"by must be a column's position or name, or a list of them, not {self.by!r}.")
        if self.along not in ("columns", "rows"):
            raise InputError(f"along must be 'columns' or 'rows', not {self.along!r}.")
        if self.time is not None and (self.dt is not None or self.along == "rows"):
            raise InputError("With dt= or along='rows' the table has no column of times. Leave out time=.")
        if self.along == "rows" and self.keys not in ([], [0]):
            raise InputError(
                "With along='rows' only the first column can hold labels. Pass by=0, or leave it out."
            )
        mark = self.delimiter
        if mark is not None and (
            not isinstance(mark, str) or len(mark) != 1 or mark.isalnum() or mark in '.+-"\r\n'
        ):
            raise InputError(
                f"delimiter must be one character, such as ',' or ' ' (any spaces), not {mark!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding must be a name such as 'cp1252', not {self.encoding!r}.")
        if not isinstance(self.skip_lines, int | np.integer) or self.skip_lines < 0:
            raise InputError(f"skip_lines must be a number of lines, not {self.skip_lines!r}.")
