"""A table's columns, and choosing among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError
from xesprit.io.paths import PathLike
from xesprit.labelled.hints import listing

Key = int | str


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    name: str
    unit: str
    values: NDArray[Any]
    errors: NDArray[Any] | None = None
    """From brackets, as in ``0.9512(2)``."""

    @property
    def label(self) -> str:
        return self.name or f"column_{self.position}"

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fc"

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit} if self.unit else {}

    def take(self, rows: Any) -> Self:
        return replace(
            self, values=self.values[rows], errors=None if self.errors is None else self.errors[rows]
        )


def is_key(key: object) -> bool:
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


def list_columns(columns: Sequence[Column]) -> str:
    return listing([f"{c.position} ({c.name})" if c.name else c.position for c in columns], most=20)


def find_column(columns: Sequence[Column], key: Key, path: PathLike) -> Column:
    """The column with this name or position. A negative position counts from the end."""
    if isinstance(key, str):
        found = [c for c in columns if key in (c.label, f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")]
    else:
        width = max(column.position for column in columns) + 1
        found = [column for column in columns if key in (column.position, column.position - width)]
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise FileError(f"{path} has {count} column {key!r}. Choose from {list_columns(columns)}.")
    return found[0]
