"""The quick way through rows that hold nothing but well-formed numbers."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.io.cells import WHITESPACE, Dialect, parse_number, split_row

_PAIR = re.compile(r"\( *([-+.\deE]*[\d.]) *, *([-+.\deE]+) *\)")
_EMPTY = np.dtype("U1")


def read_plain(lines: list[str], dialect: Dialect) -> list[NDArray[Any] | None] | None:
    """The columns (None for an empty one), if NumPy's strict reader finds every row like the first."""
    kinds = [_dtype(cell, dialect) for cell in split_row(lines[0], dialect.delimiter)]
    block = _respell("\n".join(lines), dialect, np.dtype(complex) in kinds)
    if block is None or not kinds:
        return None
    delimiter = None if dialect.delimiter == WHITESPACE else dialect.delimiter
    fields = [(str(position), kind) for position, kind in enumerate(kinds)]
    try:
        rows = np.loadtxt(block.split("\n"), fields, delimiter=delimiter, comments=None, ndmin=1)
    except ValueError:
        return None
    if len(rows) != len(lines) or any(rows[name].any() for name, kind in fields if kind == _EMPTY):
        return None
    return [None if kind == _EMPTY else rows[name] for name, kind in fields]


def _dtype(cell: str, dialect: Dialect) -> np.dtype[Any]:
    return (
        np.dtype(complex if isinstance(parse_number(cell, dialect), complex) else float) if cell else _EMPTY
    )


def _respell(block: str, dialect: Dialect, has_complex: bool) -> str | None:
    """The same numbers as Python writes them, or None where that needs a look at each cell."""
    block = block.replace("D", "E").replace("d", "e")
    if dialect.decimal == ",":
        if "." in block or "(" in block or dialect.delimiter == "," or re.search(r",(?!\d)", block):
            return None
        block = block.replace(",", ".")
    if has_complex and "(" in block:
        block = _PAIR.sub(lambda match: f"({match[1]}+{match[2].removeprefix('+')}j)", block)
    return re.sub(r"i(?<=[\d.]i)", "j", block) if has_complex else block
