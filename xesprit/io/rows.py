"""Reading the rows of a table into columns. No row is left out without a note."""

import cmath
import io
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xesprit.io.cells import (
    DATE,
    OVERFLOW,
    WHITESPACE,
    Dialect,
    bracket_error,
    is_missing,
    parse_number,
    split_row,
)
from xesprit.io.layout import LABEL, NUMBER, NUMBER_START, Layout, cell_kind, is_content
from xesprit.io.text import Text

_BLOCK_LINES = 4096
_COMPARED_ROWS = 20
# Before 3.1, pandas may be off in the last bit unless it is asked not to be.
_EVERY_DIGIT: Any = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_PAIR = re.compile(r"\( *([-+.\deE]*[\d.]) *, *([-+.\deE]+) *\)")
_LAST_NUMBER = re.compile(r"(\d*)(?:[.,](\d*))?(?:[edq][+-]?(\d*)|[+-](\d*))?", re.IGNORECASE)


def find_rows(text: Text, layout: Layout) -> list[int]:
    """The indices of the rows: no comments, no repeated header, no footer and no line that is cut short."""
    lines = text.lines
    preamble = {line.strip() for line in lines[: layout.start]}
    rows = [
        index
        for index, line in enumerate(lines[layout.start :], layout.start)
        if line.lstrip(" -")[:1].isdigit() or (is_content(line) and line.strip() not in preamble)
    ]
    footer = len(rows)
    while footer > 1 and _is_prose(lines[rows[footer - 1]], layout):
        footer -= 1
    if footer < len(rows):
        text.note(
            rows[footer], f"the text after the table, {lines[rows[footer]].strip()[:40]!r}, is left out."
        )
        del rows[footer:]
    if len(rows) > 1 and _is_cut_short(text, rows[-_COMPARED_ROWS:], layout):
        text.note(rows.pop(), "the last line is cut short, and is left out. Its job may still be running.")
    return rows


def _is_prose(line: str, layout: Layout) -> bool:
    cells = split_row(line, layout.dialect.delimiter)
    return layout.kinds[0] != LABEL and bool(cells) and cell_kind(cells[0]) == LABEL


def _is_cut_short(text: Text, rows: list[int], layout: Layout) -> bool:
    *earlier, last = (split_row(text.lines[index], layout.dialect.delimiter) for index in rows)
    if len(last) < min(map(len, earlier)):
        return True
    line = text.lines[rows[-1]]
    if rows[-1] < len(text.lines) - 1 or not line.endswith(last[-1]):
        return False
    column = len(last) - 1
    above = [cells[column] for cells in earlier if len(cells) > column and not is_missing(cells[column])]
    if not above or column >= len(layout.kinds) or layout.kinds[column] != NUMBER:
        return False
    if last[-1] in ("", "-") or parse_number(last[-1], layout.dialect) is None:
        return True
    return _is_stump(last[-1], above)


def _is_stump(cell: str, above: list[str]) -> bool:
    """Whether a number that ends the file has less to it than those above, as 1.5 below 1.625e-03."""
    if not cell[-1].isdigit() and cell[-1] != ".":
        return False
    if all(other[-1] in "ijmI)" for other in above):
        return True
    shapes = [shape for other in above if (shape := _shape(other))]
    if not shapes or not (shape := _shape(cell)):
        return False
    whole, decimals, exponent = shape
    if exponent or shapes[-1][2]:
        return exponent < min(other[2] or 99 for other in shapes) < 99 and (
            exponent > 0 or all(other[2] for other in shapes[-3:])
        )
    counts = {other[1] for other in shapes if not other[2]}
    if counts == {0}:
        return whole < min(other[0] for other in shapes) - 1
    # A format that drops trailing zeros varies by a digit or so.
    return decimals < min(counts) - (len(counts) > 1 or len(shapes) < 2)


def _shape(cell: str) -> tuple[int, int, int] | None:
    """The number of digits before the decimal mark, after it, and in the exponent."""
    match = _LAST_NUMBER.fullmatch(cell.lstrip("+-"))
    return (len(match[1]), len(match[2] or ""), len(match[3] or match[4] or "")) if match else None


def read_columns(
    text: Text, layout: Layout, rows: list[int]
) -> tuple[list[NDArray[Any] | None], dict[int, NDArray[Any]]]:
    """Each column's values, or None if its cells are all empty; and by position, any errors in brackets."""
    reader = _Reader(text, layout)
    blocks = [reader.read(rows[start : start + _BLOCK_LINES]) for start in range(0, len(rows), _BLOCK_LINES)]
    reader.finish()
    values = [
        np.concatenate(parts) if position in reader.filled else None
        for position, parts in enumerate(zip(*blocks, strict=True))
    ]
    errors = {at: np.array([found.get(row, np.nan) for row in rows]) for at, found in reader.errors.items()}
    return values, errors


def _read_plain(lines: list[str], dialect: Dialect) -> list[NDArray[Any] | None] | None:
    """The columns (None for an empty one), if pandas finds well-formed numbers in every row, as in the first."""
    cells = split_row(lines[0], dialect.delimiter)
    block = "\n".join(lines).replace("D", "E").replace("d", "e")
    pairs = {at: complex for at, cell in enumerate(cells) if isinstance(parse_number(cell, dialect), complex)}
    # Python takes 1_000 for a number and pandas takes True, and older pandas spoils a complex infinity.
    if any(mark in block for mark in ("_", "T", "F", "t", "false")) or (pairs and "n" in block.lower()):
        return None
    if dialect.decimal == "," and re.search(r"[.(]|,(?!\d)", block):
        return None
    if pairs:
        block = _PAIR.sub(lambda match: f"({match[1]}+{match[2].removeprefix('+')}j)", block)
        block = block.replace("+-", "-")
        block = re.sub(r"i(?<=[\d.]i)", "j", block)
    types = {at: float if cell else str for at, cell in enumerate(cells) if at not in pairs}
    try:
        frame = pd.read_csv(
            io.StringIO(block), sep=r"\s+" if dialect.delimiter == WHITESPACE else dialect.delimiter, header=None,
            decimal=dialect.decimal, dtype=types, converters=pairs, keep_default_na=False, na_values=["nan", "NaN"],
            engine="c", **_EVERY_DIGIT,
        )  # fmt: skip
    except ValueError:
        return None
    empty = [at for at, cell in enumerate(cells) if not cell]
    if frame.shape != (len(lines), len(cells)) or any((frame[at] != "").any() for at in empty):
        return None
    return [frame[at].to_numpy() if cell else None for at, cell in enumerate(cells)]


class _Reader:
    """Reads blocks of plain numbers with pandas, and any other block cell by cell."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self.text, self.dialect, self.kinds = text, layout.dialect, layout.kinds
        self.filled: set[int] = set()
        self.errors: dict[int, dict[int, float]] = {}
        self.overflows: list[int] = []
        self.shortest = (len(self.kinds), 0)

    def read(self, rows: list[int]) -> list[NDArray[Any]]:
        if set(self.kinds) == {NUMBER}:
            plain = _read_plain([self.text.lines[index] for index in rows], self.dialect)
            if plain is not None and len(plain) == len(self.kinds):
                self.filled.update(position for position, values in enumerate(plain) if values is not None)
                return [np.full(len(rows), np.nan) if values is None else values for values in plain]
        columns = zip(*map(self._split, rows), strict=True)
        return [self._convert(position, cells, rows) for position, cells in enumerate(columns)]

    def finish(self) -> None:
        count, index = self.shortest
        if count <= max(self.filled):
            raise self._ragged(index, count)
        if self.overflows:
            self.text.note(
                min(self.overflows),
                f"a number was too wide for its format. It is read as NaN ({len(self.overflows)} in all).",
            )

    def _split(self, index: int) -> list[str]:
        cells, width = split_row(self.text.lines[index], self.dialect.delimiter), len(self.kinds)
        if len(cells) != width:
            if any(cells[width:]):
                raise self._ragged(index, len(cells))
            self.shortest = min(self.shortest, (len(cells), index))
            cells = (cells + [""] * width)[:width]
        return cells

    def _ragged(self, index: int, count: int) -> Exception:
        return self.text.error(
            index,
            f"{self.text.lines[index].strip()[:60]!r} has {count} cell{'s' * (count != 1)}, not "
            f"{len(self.kinds)}. Write NaN for a missing value, or put # before a line that is no row.",
        )

    def _convert(self, position: int, cells: tuple[str, ...], rows: list[int]) -> NDArray[Any]:
        if any(cells):
            self.filled.add(position)
        kind = self.kinds[position]
        if kind == LABEL:
            self.text.check_code_page(zip(rows, cells, strict=True))
        for cell, index in zip(cells, rows, strict=True):
            if kind == NUMBER and "(" in cell[1:] and (error := bracket_error(cell)) is not None:
                self.errors.setdefault(position, {})[index] = error
        convert = {NUMBER: self._number, LABEL: self._label}.get(kind, self._date)
        return np.array([convert(cell, index) for cell, index in zip(cells, rows, strict=True)])

    def _number(self, cell: str, index: int) -> float | complex:
        value = parse_number(cell, self.dialect)
        if value is None:
            remedy = "Correct it, or put # before the line."
            if cell_kind(cell) == NUMBER:
                remedy = f"The decimal mark is {self.dialect.decimal!r}. Correct it, or pass decimal=."
            raise self.text.error(index, f"{cell[:60]!r} is not a number. {remedy}")
        if cmath.isnan(value) and OVERFLOW.search(cell):
            self.overflows.append(index)
        return value

    def _label(self, cell: str, index: int) -> str:
        if NUMBER_START.match(cell) and cell_kind(cell) == NUMBER:
            raise self.text.error(index, f"{cell!r} is a number in a column of text. Correct the column.")
        return cell

    def _date(self, cell: str, index: int) -> np.datetime64:
        if is_missing(cell):
            return np.datetime64("NaT", "ns")
        try:
            if DATE.fullmatch(cell):
                return pd.Timestamp(cell).as_unit("ns").to_datetime64()
        except ValueError:
            pass
        raise self.text.error(index, f"{cell[:60]!r} is not a date. Write it as 2024-01-31T12:00:00.")
