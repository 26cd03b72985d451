"""From the rows of a table to numbers: how a row splits into cells, and what each cell holds."""

import cmath
import io
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xesprit.io.text import Text

WHITESPACE = " "
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
_OVERFLOW = re.compile(r"\*+|#{3,}")

_SPREADSHEET_ERROR = r"#(?:N/A|NV|NUM!|DIV/0!|VALUE!|REF!|NAME\?)"
_COMMENT = re.compile(rf"\s*\"?(?:(?!{_SPREADSHEET_ERROR})[#%!@&]|//)")
_RULE = re.compile(r"[-=_~+|:\s]*[-=_~]{3}[-=_~+|:\s]*")
_COMMENT_MARK = re.compile(
    rf"\"[^\"]*\"|((?<!1\.)(?<!#)(?!{_SPREADSHEET_ERROR}|###+\s*(?:[,;\t]|$))#|\s(?:!|//|%\s*[^\W\d]))"
)
_MISSING = re.compile(
    r"|[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)|n/?a|<na>|null|none|missing|indeterminate"
    rf"|-+|\u2013|\u2014|\?|{_SPREADSHEET_ERROR}|{_OVERFLOW.pattern}",
    re.IGNORECASE,
)
_INFINITE = re.compile(r"([+-]?)(?:inf(?:inity)?|\u221e|1\.#inf0*)", re.IGNORECASE)
# Fortran drops the letter from an exponent of three digits.
_REAL = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq]|\*\^)([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_PART = r"(?:[\d.,]+(?:[edq][+-]?\d+)?|nan|inf)"
_SUM = re.compile(rf"(?:([+-]?{_PART})\s*(?=[+-]))?([+-]?\s*-?{_PART})\s*\*?(?:[ij]|im)", re.IGNORECASE)
_BRACKETED = re.compile(
    r"([+-]?\d+(?:[.,](\d*))?)([edq][+-]?\d+)?\((\d+|\d*\.\d+)\)([edq][+-]?\d+)?", re.I | re.A
)
_FUSED = re.compile(
    r"(?<=\d)(?=-\d*\.\d+(?:[edq][+-]?\d+)?(?:[\s-]|$))|(?<=\d)(?=\*\*)|(?<=\*\*)(?=[-\d])", re.I
)
_SPACED_SUM = re.compile(rf"(?<=[\d.nf])\s+([+-])\s+(?={_PART}\s*\*?[ij])", re.IGNORECASE)
_SPACED_DATE = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")
_WORD = re.compile(r"\"[^\"]*\"|\([^()]*\)(?=\s|\(|$)|[^\s(]+(?=\([^()]*,)|\S+")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(,\d*)?"),
}

NUMBER, TIMESTAMP, LABEL, DAMAGED = "ndlx"
NUMBER_START = re.compile(r"[\s\"'(,;|]*[+-]?[.,]?\d")

_BLOCK_LINES = 4096
# Before 3.1, pandas may be off in the last bit unless it is asked not to be.
_EVERY_DIGIT: Any = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_PAIR = re.compile(r"\( *([-+.\deE]*[\d.]) *, *([-+.\deE]+) *\)")


@dataclass(frozen=True)
class Layout:
    """How a table is written."""

    delimiter: str
    kinds: str
    """A letter for the kind of each column."""
    start: int
    """The index of the first row."""
    decimal: str
    grouping: bool
    """Whether the other of point and comma may separate thousands."""

    def split(self, line: str) -> list[str]:
        return split_row(line, self.delimiter)

    def number(self, cell: str) -> float | complex | None:
        return _parse_number(cell, self.decimal, self.grouping)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_blank(line: str) -> bool:
    """Whether a line is empty, a row of empty cells, or a rule."""
    return not line.strip(' \t\f\v,;|"') or _RULE.fullmatch(line) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def may_be_grouped(cell: str, decimal: str) -> bool:
    """Whether a cell reads as thousands where the decimal mark is `decimal`."""
    return _GROUPED[decimal].fullmatch(cell) is not None


def split_row(line: str, delimiter: str) -> list[str]:
    """The cells of a row, without quotes, padding and a trailing comment."""
    if "#" in line or "!" in line or "/" in line or "%" in line:
        marks = (match.start() for match in _COMMENT_MARK.finditer(line) if match[1])
        line = line[: next((at for at in marks if not _is_in_text(line, at, delimiter)), None)]
    return _split_words(line) if delimiter == WHITESPACE else split_delimited(line, delimiter)


def _is_in_text(line: str, at: int, delimiter: str) -> bool:
    """Whether a comment's mark belongs to a cell of text, as in ``shot #3``, or before further numbers."""
    before = line[:at].rpartition(delimiter)[2].strip()
    if delimiter == WHITESPACE or (before and cell_kind(before) in (NUMBER, TIMESTAMP)):
        return False
    rest, *later = (cell.strip() for cell in line[at:].split(delimiter))
    return bool(before and re.match(r"#\S", rest)) or any(
        cell and cell_kind(cell) == NUMBER for cell in later
    )


def split_delimited(line: str, delimiter: str) -> list[str]:
    """Split at each delimiter that is outside quotes and parentheses."""
    pieces = line.split(delimiter)
    if '"' not in line and "(" not in line:
        return [piece.strip() for piece in pieces]
    cells: list[str] = []
    for piece in pieces:
        if cells and _is_open(cells[-1]):
            cells[-1] += delimiter + piece
        else:
            cells.append(piece)
    return [unquote(cell.strip()) for cell in cells]


def _is_open(cell: str) -> bool:
    return cell.count('"') % 2 == 1 if cell.lstrip().startswith('"') else cell.count("(") > cell.count(")")


def unquote(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'"
    return cell[1:-1].replace('""', '"').strip() if quoted else cell


def _split_words(line: str) -> list[str]:
    if ":" in line:
        line = _SPACED_DATE.sub("T", line)
    imaginary = "i" in line or "j" in line or "I" in line
    if imaginary:
        line = _SPACED_SUM.sub(r"\1", line)
    cells: list[str] = []
    for word in _WORD.findall(line):
        if word[0] in "\"'(":
            cells.append(unquote(word))
        elif imaginary and len(cells) > 1 and _continues(cells[-1], word):
            cells[-1] += word
        else:
            cells += _FUSED.split(word) if "-" in word[1:] or "*" in word else [word]
    return cells


def _continues(cell: str, word: str) -> bool:
    """Whether `word` is the imaginary part of `cell`, as in ``1.0 +2.0i``."""
    match = _SUM.fullmatch(word)
    return word[0] in "+-" and match is not None and not match[1] and _REAL.fullmatch(cell) is not None


def cell_kind(cell: str) -> str:
    if any(_parse_number(cell, decimal, grouping=True) is not None for decimal in ".,"):
        return NUMBER
    if _DATE.fullmatch(cell):
        return TIMESTAMP
    return DAMAGED if NUMBER_START.match(cell) else LABEL


def _parse_number(cell: str, decimal: str, grouping: bool) -> float | complex | None:
    """The value of a cell: NaN if it is marked as missing, None if it is no number."""
    if (real := _parse_real(cell, decimal, grouping)) is not None:
        return real
    if (match := _BRACKETED.fullmatch(cell)) and not (match[3] and match[5]):
        return _parse_real(match[1] + (match[3] or match[5] or ""), decimal, grouping)
    if not (parts := _complex_parts(cell)):
        return None
    real, imaginary = (_parse_real(part, decimal, grouping) for part in parts)
    return None if real is None or imaginary is None else complex(real, imaginary)


def _complex_parts(cell: str) -> list[str]:
    """The real and the imaginary part of ``(1,2)`` or ``1+2i``, or nothing."""
    parts = []
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
        parts = [part.strip() for part in cell.split(";" if ";" in cell else ",")]
    if match := _SUM.fullmatch(cell):
        return [match[1] or "0", "".join(match[2].split()).replace("+-", "-")]
    return parts if len(parts) == 2 and all(parts) else []


def _bracket_error(cell: str) -> float | None:
    """The error in ``0.9512(2)``, which counts in the last digit unless it has a decimal point."""
    if not (match := _BRACKETED.fullmatch(cell)):
        return None
    decimals = 0 if "." in match[4] else len(match[2] or "")
    return float(f"{match[4]}e{int((match[3] or match[5] or 'e0')[1:]) - decimals}")


def _parse_real(cell: str, decimal: str, grouping: bool) -> float | None:
    other = "," if decimal == "." else "."
    digits = cell
    if other in cell:
        grouped = _GROUPED[decimal].fullmatch(cell)
        digits = cell.replace(other, "") if grouped and (grouping or grouped[1]) else ""
    if (match := _REAL.fullmatch(digits.replace(",", "."))) and not digits.endswith(","):
        if match[3] and "." not in match[1]:
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _INFINITE.fullmatch(cell):
        return float(f"{match[1]}inf")
    return math.nan if is_missing(cell) else None


def _read_plain(lines: list[str], layout: Layout) -> list[NDArray[Any] | None] | None:
    """The columns (None for an empty one), if pandas finds well-formed numbers in every row, as in the first."""
    cells = layout.split(lines[0])
    if layout.kinds != NUMBER * len(cells):
        return None
    block = "\n".join(lines).replace("D", "E").replace("d", "e")
    pairs = {at: complex for at, cell in enumerate(cells) if isinstance(layout.number(cell), complex)}
    # Python takes 1_000 for a number and pandas takes True, and older pandas spoils a complex infinity.
    if any(mark in block for mark in ("_", "T", "F", "t", "false")) or (pairs and "n" in block.lower()):
        return None
    if layout.decimal == "," and re.search(r"[.(]|,(?!\d)", block):
        return None
    if pairs:
        block = _PAIR.sub(lambda match: f"({match[1]}+{match[2].removeprefix('+')}j)", block)
        block = block.replace("+-", "-")
        block = re.sub(r"i(?<=[\d.]i)", "j", block)
    types = {at: float if cell else str for at, cell in enumerate(cells) if at not in pairs}
    try:
        frame = pd.read_csv(
            io.StringIO(block), sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter, header=None,
            decimal=layout.decimal, dtype=types, converters=pairs, keep_default_na=False, na_values=["nan", "NaN"],
            engine="c", **_EVERY_DIGIT,
        )  # fmt: skip
    except ValueError:
        return None
    empty = [at for at, cell in enumerate(cells) if not cell]
    if frame.shape != (len(lines), len(cells)) or any((frame[at] != "").any() for at in empty):
        return None
    return [frame[at].to_numpy() if cell else None for at, cell in enumerate(cells)]


@dataclass
class _Column:
    """Collects a column, block by block, and what is remarkable in it, by line."""

    text: Text
    layout: Layout
    kind: str
    blocks: list[NDArray[Any]] = field(default_factory=list)
    is_filled: bool = False
    errors: dict[int, float] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    overflows: list[int] = field(default_factory=list)

    def add(self, cells: tuple[str, ...], rows: list[int]) -> None:
        self.is_filled |= any(cells)
        if self.kind == LABEL:
            self.text.check_code_page(zip(rows, cells, strict=True))
        convert = {NUMBER: self._number, LABEL: self._label, TIMESTAMP: self._date}[self.kind]
        self.blocks.append(np.array(list(map(convert, cells, rows))))

    def values(self, rows: list[int]) -> NDArray[Any]:
        """The whole column. Empty cells pass for numbers, so a column of sparse notes shows only now."""
        values = np.concatenate(self.blocks)
        if not self.words:
            return values
        if np.isnan(values).all() and all(cell_kind(cell) != NUMBER for cell in self.words.values()):
            self.text.check_code_page(self.words.items())
            return np.array([self.words.get(index, "") for index in rows])
        index, cell = min(self.words.items())
        remedy = "Correct it, or put # before the line."
        if cell_kind(cell) == NUMBER:
            remedy = f"The decimal mark is {self.layout.decimal!r}. Correct it, or pass ``decimal=``."
        raise self.text.error(index, f"{cell[:60]!r} is not a number. {remedy}")

    def _number(self, cell: str, index: int) -> float | complex:
        if "(" in cell[1:] and (error := _bracket_error(cell)) is not None:
            self.errors[index] = error
        value = self.layout.number(cell)
        if value is None:
            self.words[index] = cell
            return math.nan
        if cmath.isnan(value) and _OVERFLOW.search(cell):
            self.overflows.append(index)
        return value

    def _label(self, cell: str, index: int) -> str:
        if NUMBER_START.match(cell) and cell_kind(cell) == NUMBER:
            raise self.text.error(index, f"{cell!r} is a number in a column of text. Correct the column.")
        return cell

    def _date(self, cell: str, index: int) -> np.datetime64:
        if is_missing(cell):
            return np.datetime64("NaT", "ns")
        with suppress(ValueError):
            if _DATE.fullmatch(cell):
                return pd.Timestamp(cell).as_unit("ns").to_datetime64()
        raise self.text.error(index, f"{cell[:60]!r} is not a date. Write it as 2024-01-31T12:00:00.")


def read_columns(
    text: Text, layout: Layout, rows: list[int]
) -> tuple[list[NDArray[Any] | None], list[NDArray[Any] | None]]:
    """Each column's values, or None if its cells are all empty; and its errors in brackets, or None.

    Blocks of plain numbers are read by pandas, and any other block cell by cell.
    """
    columns, width = [_Column(text, layout, kind) for kind in layout.kinds], len(layout.kinds)
    shortest = (width, 0)
    for start in range(0, len(rows), _BLOCK_LINES):
        block = rows[start : start + _BLOCK_LINES]
        lines = [text.lines[index] for index in block]
        if plain := _read_plain(lines, layout):
            for column, numbers in zip(columns, plain, strict=True):
                column.is_filled |= numbers is not None
                column.blocks.append(np.full(len(block), np.nan) if numbers is None else numbers)
            continue
        table = list(map(layout.split, lines))
        for index, cells in zip(block, table, strict=True):
            if any(cells[width:]):
                raise _ragged(text, index, len(cells), width)
            shortest = min(shortest, (len(cells), index))
            cells[:] = (cells + [""] * width)[:width]
        for column, own in zip(columns, zip(*table, strict=True), strict=True):
            column.add(own, block)
    values = [column.values(rows) if column.is_filled else None for column in columns]
    # A row may lack only the cells that are empty in every row.
    count, index = shortest
    if any(column.is_filled for column in columns[count:]):
        raise _ragged(text, index, count, width)
    if overflows := [index for column in columns for index in column.overflows]:
        remark = f"a number was too wide for its format. It is read as NaN ({len(overflows)} in all)."
        text.note(min(overflows), remark)
    return values, [
        np.array([c.errors.get(row, np.nan) for row in rows]) if c.errors else None for c in columns
    ]


def _ragged(text: Text, index: int, count: int, width: int) -> Exception:
    return text.error(
        index,
        f"{text.lines[index].strip()[:60]!r} has {count} cell{'s' * (count != 1)}, not {width}. "
        "Write NaN for a missing value, or put # before a line that is no row.",
    )
