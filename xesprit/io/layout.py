"""Finding how a table is written, and the line on which its rows start."""

import re
from collections import Counter
from dataclasses import dataclass

from xesprit.errors import FileError
from xesprit.io.cells import (
    DATE,
    WHITESPACE,
    Dialect,
    is_blank,
    is_comment,
    is_missing,
    may_be_grouped,
    parse_number,
    split_row,
)
from xesprit.io.text import Text

NUMBER, TIMESTAMP, LABEL, DAMAGED = "ndlx"
NUMBER_START = re.compile(r"[\s\"'(,;|]*[+-]?[.,]?\d")

# In order of preference. A comma comes last, since it may be a decimal mark.
_DELIMITERS = (";", "\t", "|", WHITESPACE, ",")
_SAMPLE_LINES = 40


class NoRowsError(FileError):
    """A file has no row of numbers, as when its job has only just started."""


@dataclass(frozen=True)
class Layout:
    """A table's dialect, a letter for the kind of each column, and the index of its first row."""

    dialect: Dialect
    kinds: str
    start: int


def is_content(line: str) -> bool:
    return not (is_blank(line) or is_comment(line))


def cell_kind(cell: str) -> str:
    if any(parse_number(cell, Dialect("", decimal, grouping=True)) is not None for decimal in ".,"):
        return NUMBER
    if DATE.fullmatch(cell):
        return TIMESTAMP
    return DAMAGED if NUMBER_START.match(cell) else LABEL


def find_layout(text: Text, delimiter: str | None, decimal: str | None) -> Layout:
    """The layout that most of a sample of lines agree on. Every row is later held to it."""
    sample = _sample(text)
    delimiters = [delimiter] if delimiter else [mark for mark in _DELIMITERS if mark != decimal]
    votes = {mark: _vote([split_row(text.lines[index], mark) for index in sample]) for mark in delimiters}
    if not delimiter and LABEL in votes[WHITESPACE][0] and "\t" in text.lines[sample[-1]]:
        # Between tabs, spaces are part of a cell, as in 2 Jan 2024.
        del votes[WHITESPACE]
    delimiter = max(votes, key=lambda mark: (len(votes[mark][0]) > 1, votes[mark][1]))
    kinds = votes[delimiter][0]
    if not kinds:
        raise _no_table(text, sample, delimiters)
    start = _first_row(text, delimiter, kinds)
    if decimal:
        return Layout(Dialect(delimiter, decimal, grouping=True), kinds, start)
    rows = {index: split_row(text.lines[index], delimiter) for index in sample if index >= start}
    return Layout(Dialect(delimiter, _find_decimal(text, rows, delimiter)), kinds, start)


def _sample(text: Text) -> list[int]:
    """Lines from the end, where no title is, and from all over."""
    chosen = set()
    for index in reversed(range(len(text.lines))):
        if is_content(text.lines[index]):
            chosen.add(index)
            if len(chosen) == _SAMPLE_LINES:
                break
    spread = range(0, len(text.lines), len(text.lines) // _SAMPLE_LINES + 1)
    sample = sorted(chosen.union(index for index in spread if is_content(text.lines[index])))
    # A last line that may be cut short has a say only if it is the only row.
    whole = [index for index in sample if index < len(text.lines) - 1]
    return whole if any(NUMBER_START.match(text.lines[index]) for index in whole) else sample


def _row_kinds(cells: list[str]) -> str:
    """The kind of each cell, or nothing if the cells are no row of data."""
    kinds = "".join(map(cell_kind, cells))
    values = [cell for cell, kind in zip(cells, kinds, strict=True) if kind != LABEL and not is_missing(cell)]
    return kinds if DAMAGED not in kinds and len(values) > (LABEL in kinds) else ""


def _vote(rows: list[list[str]]) -> tuple[str, int]:
    counts = Counter(filter(None, map(_row_kinds, rows)))
    best = max(counts, key=lambda kinds: (counts[kinds], -kinds.count(LABEL), len(kinds)), default="")
    return best, counts[best]


def _first_row(text: Text, delimiter: str, kinds: str) -> int:
    for index, line in enumerate(text.lines):
        cells = split_row(line, delimiter) if is_content(line) else []
        found = _row_kinds(cells)
        if "".join(map(cell_kind, cells)) == kinds or (len(found) > 1 and LABEL not in found):
            return index
    raise AssertionError("the kinds come from one of the lines")


def _find_decimal(text: Text, rows: dict[int, list[str]], delimiter: str) -> str:
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for index, cells in rows.items():
        for cell in cells:
            digits = cell.replace(",", " ", 1) if re.fullmatch(r"\([^;ij]*\)", cell) else cell
            position = max(digits.rfind("."), digits.rfind(","))
            if position >= 0 and cell_kind(cell) == NUMBER:
                marked[digits[position]].append((index, cell))
    certain = {
        mark: sum(not may_be_grouped(cell, other) for _, cell in marked[mark]) for mark, other in (".,", ",.")
    }
    if any(certain.values()):
        return max(certain, key=certain.__getitem__)
    # Semicolons are the custom where the comma is the decimal mark.
    usual, unusual = ",." if delimiter == ";" else ".,"
    # A format that writes 1.200 would not write 800 in the same column, unless that is 1200.
    counts = {i for cells in rows.values() for i, cell in enumerate(cells) if cell.lstrip("-").isdigit()}
    padded = [(i, cell) for i, cell in marked[usual] if cell[-1] == "0" and rows[i].index(cell) in counts]
    if doubtful := marked[unusual] or padded:
        index, cell = doubtful[0]
        raise text.error(
            index,
            f"{cell!r} may have a decimal mark or a separator of thousands. Pass decimal='.' or decimal=','.",
        )
    return usual if marked[usual] else "."


def _no_table(text: Text, sample: list[int], delimiters: list[str]) -> FileError:
    if not sample:
        return NoRowsError(f"{text.path} has no rows: it is empty, or holds only comments.")
    numeric = [index for index in sample if re.search(r"(?:^|[\s,;|\"(\[])[+-]?\.?\d", text.lines[index])]
    if not numeric:
        line = text.lines[sample[-1]].strip()[:60]
        return text.error(sample[-1], f"the file has no rows of numbers; it ends in {line!r}.", NoRowsError)
    line = text.lines[numeric[-1]]
    if numeric == [len(text.lines) - 1] and NUMBER_START.match(line):
        return text.error(numeric[-1], f"the only row, {line.strip()[:60]!r}, is cut short.", NoRowsError)
    cells = split_row(line, next((mark for mark in delimiters if mark in line.strip()), WHITESPACE))
    culprit = next((cell for kind in (DAMAGED, LABEL) for cell in cells if cell_kind(cell) == kind), line)
    return text.error(
        numeric[-1],
        f"{culprit[:60]!r} is not a number or an ISO date, and no line is a row of a table. "
        "If the file is a table, pass delimiter= and decimal=.",
    )
