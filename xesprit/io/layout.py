"""How a table is written, and which of its lines are rows. No line that may be a row is left out without a note."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from xesprit.errors import FileError
from xesprit.io.cells import (
    NUMBER_START,
    SEPARATOR,
    THOUSANDS,
    WHITESPACE,
    is_blank,
    is_comment,
    is_missing,
    is_value,
    number,
    split_row,
    split_rows,
    wordy,
)
from xesprit.io.text import Text

# In order of preference. A comma comes last, since it may be a decimal mark.
_DELIMITERS = (";", "\t", "|", WHITESPACE, ",")
_SAMPLE_LINES = 40
_MARKED_LABEL = re.compile(r"\"?[#%!@&]\w")
# A number and a further cell, where a label such as 20 K has words.
_UNSPLIT = re.compile(r"[+-]?[\d.]*\d(?:[eEdD][+-]?\d+)?(?:[,;\t|]| +[+-]?[.\d])|.*[,;\t|][+-]?[\d.]+$")


class NoRowsError(FileError):
    """A file has no row of numbers, as when its job has only just started."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    numeric: tuple[int, ...]
    """The positions that mostly hold numbers or dates."""
    start: int = 0
    """The index of the first row."""
    decimal: str = "."
    grouping: bool = False

    def split(self, line: str) -> list[str]:
        return split_row(line, self.delimiter)

    def number(self, cell: str) -> float | complex | None:
        return number(cell, self.decimal, self.grouping)

    def fits(self, line: str) -> bool:
        """Whether a line is a row like the others, also if its label starts like a comment, as ``#1`` does."""
        cells = self.split(line)
        if len(cells) < self.width and len(cells) <= self.numeric[-1]:
            return False
        if is_comment(line) and (len(cells) != self.width or not re.search(r"\w", cells[0])):
            return False
        present = [cells[at] for at in self.numeric if not is_missing(cells[at])]
        return bool(present) and all(map(is_value, present))


def find_layout(text: Text, delimiter: str | None, decimal: str | None) -> Layout:
    """The layout that most of a sample of lines agree on. Every row is later held to it."""
    marks = [delimiter] if delimiter else [mark for mark in _DELIMITERS if mark != decimal]
    remarks = {index for index, line in wordy(text.lines).items() if is_blank(line) or is_comment(line)}
    plain = [index for index in range(len(text.lines)) if index not in remarks]
    # Every label may start like a comment.
    marked = sorted(index for index in remarks if _MARKED_LABEL.match(text.lines[index]))
    for indices in plain, marked * (len(marked) > 2):
        sample = _sample(text, indices)
        if votes := [*filter(None, (_vote([text.lines[index] for index in sample], mark) for mark in marks))]:
            break
    else:
        raise _no_table(text, plain)
    layout = max(votes, key=lambda vote: vote[0])[1]
    start = next((index for index in range(len(text.lines)) if _opens_rows(text.lines, index, layout)), None)
    if start is None:
        raise _no_table(text, plain)
    rows = {index: layout.split(text.lines[index]) for index in sample if index >= start}
    return replace(
        layout, start=start, decimal=decimal or _find_decimal(text, rows, layout), grouping=bool(decimal)
    )


def _sample(text: Text, indices: list[int]) -> list[int]:
    """Lines from the end, where no title is, and from all over. One that may be cut short has a say only alone."""
    ending = indices[-_SAMPLE_LINES:]
    if ending[1:] and ending[-1] == len(text.lines) - 1 and re.search(r"\d", text.lines[ending[-2]]):
        ending.pop()
    return indices[: -_SAMPLE_LINES : len(indices) // _SAMPLE_LINES + 1] + ending


def _vote(lines: list[str], delimiter: str) -> tuple[tuple[bool, bool, int], Layout] | None:
    """How well the lines split at this delimiter, and into what."""
    rows = []
    for line in lines:
        cells = split_row(line, delimiter)
        words = [cell for cell in cells if not is_value(cell) and not is_missing(cell)]
        # Between tabs, spaces are part of a cell, as in 2 Jan 2024.
        splits_a_cell = words and delimiter == WHITESPACE and "\t" in line
        if sum(map(is_value, cells)) > bool(words) and not splits_a_cell:
            rows.append((cells, words))
    if not rows:
        return None
    width, count = max(Counter(len(cells) for cells, _ in rows).items(), key=lambda item: item[::-1])
    rows = [row for row in rows if len(row[0]) == width]
    columns = ([cells[at] for cells, _ in rows if not is_missing(cells[at])] for at in range(width))
    numeric = tuple(at for at, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(cells) > 0)
    is_clean = 2 * sum(any(map(_UNSPLIT.match, words)) for _, words in rows) < count
    layout = Layout(delimiter, width, numeric)
    return ((width > 1, is_clean, count), layout) if numeric and any(map(layout.fits, lines)) else None


def _opens_rows(lines: list[str], index: int, layout: Layout) -> bool:
    """Whether a line is a row, or holds several numbers and nothing else, however many the rows have."""
    cells = [cell for cell in layout.split(lines[index]) if cell]
    if not layout.fits(lines[index]):
        return len(cells) > 1 and all(map(is_value, cells))
    # A setting above the header, such as "#U 4 2", is followed neither by its own label nor by rows alone.
    below = [line for line in lines[index + 1 : index + 6] if not is_blank(line)]
    is_setting = is_comment(lines[index]) and not any(layout.split(line)[:1] == cells[:1] for line in below)
    return not is_setting or all(map(layout.fits, below))


def _find_decimal(text: Text, rows: dict[int, list[str]], layout: Layout) -> str:
    """The mark with which more cells are numbers. Separators of thousands may pass for either."""
    cells = [
        (index, at, cell) for index, row in rows.items() for at, cell in enumerate(row) if is_value(cell)
    ]
    point, comma = (sum(number(cell, mark, grouping=True) is not None for *_, cell in cells) for mark in ".,")
    if point != comma:
        return "." if point > comma else ","
    # Semicolons are the custom where the comma is the decimal mark.
    usual, unusual = ",." if layout.delimiter == ";" else ".,"
    # A format that writes 1.200 would not write 800 in the same column, unless that is 1200.
    counts = {at for _, at, cell in cells if cell.lstrip("-").isdigit()}
    for index, at, cell in cells:
        is_padded = THOUSANDS[unusual].fullmatch(cell) and cell[-1] == "0" and at in counts
        if is_padded or THOUSANDS[usual].fullmatch(cell):
            cause = f"{cell!r} may have a decimal mark or a separator of thousands"
            raise text.error(index, f"{cause}. Pass ``decimal='.'`` or ``decimal=','``.")
    return usual


def _no_table(text: Text, plain: list[int]) -> FileError:
    if not plain:
        return NoRowsError(f"{text.path} has no rows: it is empty, or holds only comments.")
    numeric = [index for index in plain if re.search(r"(?:^|[\s,;|\"(\[])[+-]?\.?\d", text.lines[index])]
    if numeric in ([], [len(text.lines) - 1]):
        line = text.lines[plain[-1]].strip()[:60]
        return text.error(plain[-1], f"the file has no rows of numbers; it ends in {line!r}.", NoRowsError)
    return text.error(
        numeric[-1],
        f"{text.lines[numeric[-1]].strip()[:60]!r} is no row of numbers and ISO dates, nor is any other line. "
        "If the file is a table, pass ``delimiter=`` and ``decimal=``.",
    )


def find_rows(text: Text, layout: Layout) -> dict[int, str]:
    """The rows by their lines: no comments, no repeated header, no footer and no line that is cut short."""
    preamble = {line.strip() for line in text.lines[: layout.start]}
    lines = {index: line for index, line in wordy(text.lines).items() if index >= layout.start}
    # A damaged row whose label starts like a comment is known by that label.
    labels = {layout.split(line)[0] for line in filter(is_comment, lines.values()) if layout.fits(line)}
    # A mark before another row's label comments a row out.
    plain = {
        layout.split(line)[0] for line in text.lines[layout.start :] if labels and layout.fits(line)
    } - labels
    labels = {label for label in labels if label.lstrip("#%!@&/ ") not in plain}

    def is_row(line: str) -> bool:
        if is_comment(line):
            return not labels.isdisjoint(layout.split(line)[:1])
        return not is_blank(line) and line.strip() not in preamble

    kept = [at for at in range(layout.start, len(text.lines)) if at not in lines or is_row(lines[at])]
    rows = dict(zip(kept, split_rows([text.lines[at] for at in kept], layout.delimiter), strict=True))
    footer = None
    while len(rows) > 1 and _is_prose(text.lines[next(reversed(rows))], layout):
        footer, _ = rows.popitem()
    if footer is not None:
        text.note(footer, f"the text after the table, {text.lines[footer].strip()[:40]!r}, is left out.")
    last, *earlier = (rows[index].split(SEPARATOR) for index in islice(reversed(rows), 20))
    is_open = next(reversed(rows)) == len(text.lines) - 1 and text.lines[-1].endswith(last[-1])
    if earlier and (len(last) < min(map(len, earlier)) or (is_open and _is_stump(last, earlier, layout))):
        text.note(
            rows.popitem()[0], "the last line is cut short, and is left out. Its job may still be running."
        )
    if short := _short_starts(rows):
        blocks = (
            f" So are such rows of later blocks ({len(short)} in all). If the blocks are running averages, they "
            f"are no independent runs: pass ``skip_lines={short[-1] + 1}`` to read only the last."
        )
        text.note(
            short[0],
            "the first row has fewer cells than the others, and is left out." + blocks * (len(short) > 1),
        )
    for index in short:
        del rows[index]
    return rows


def _is_prose(line: str, layout: Layout) -> bool:
    cells = layout.split(line)
    return not (
        any(map(is_value, cells[layout.numeric[0] :][:1]))
        or NUMBER_START.match(line)
        or all(map(is_missing, cells[:1]))
    )


def _short_starts(rows: dict[int, str]) -> list[int]:
    """The short rows that open the table, or a later block that begins as the first does, as solvers write t = 0."""
    indices, lines = list(rows), list(rows.values())

    def is_short(at: int) -> bool:
        later = (line.rstrip(SEPARATOR).count(SEPARATOR) for line in lines[at + 1 : at + 3])
        return min(later) > lines[at].count(SEPARATOR)

    if len(lines) < 3:
        return []
    opening = lines[is_short(0)].partition(SEPARATOR)[0] + SEPARATOR
    places = (at for at in range(len(lines) - 2) if not at or lines[at + 1].startswith(opening))
    return [indices[at] for at in places if is_short(at)]


def _is_stump(last: list[str], earlier: list[list[str]], layout: Layout) -> bool:
    """Whether the number that ends the file has less to it than those above, as 1.5 below 1.625e-03."""
    at, cell = len(last) - 1, last[-1]
    above = [cells[at] for cells in earlier if len(cells) > at and is_value(cells[at])]
    if not above or at not in layout.numeric or (is_missing(cell) and cell not in ("", "-")):
        return False
    if not is_value(cell):
        return True
    own_exponent, *exponents = (re.search(r"\d\.?[eEdD]", each) for each in (cell, *above[:3]))
    lacks_exponent = all(exponents) and not own_exponent
    own, *others = (len(re.sub(r"^[+-]?(\d*(?=[.,]))?", "", each)) for each in (cell, *above))
    # Whole numbers, and a format that drops trailing zeros, vary by a digit or so.
    leeway = len(set(others)) > 1 or len(others) < 2 or above[0].lstrip("-").isdigit()
    return (lacks_exponent or own < min(others) - leeway) and not cell[-1].isalpha()
