"""How a table is written, which of its lines are rows, and which one names the columns.

No line that may be a row is left out without a note.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from xesprit.errors import FileError
from xesprit.io.cells import (
    DAMAGED,
    LABEL,
    NUMBER,
    NUMBER_START,
    WHITESPACE,
    Layout,
    cell_kind,
    is_blank,
    is_comment,
    is_missing,
    may_be_grouped,
    split_delimited,
    split_row,
    unquote,
)
from xesprit.io.text import Text
from xesprit.labelled.times import is_time_name
from xesprit.labelled.units import is_time_unit

# In order of preference. A comma comes last, since it may be a decimal mark.
_DELIMITERS = (";", "\t", "|", WHITESPACE, ",")
_SAMPLE_LINES = 40
# A character that no spelling of a number has.
_NO_DIGIT = re.compile(r"(?i)[^\d\s.,;|+\-*^()edqij]")
_COUNTED_WORDS = re.compile(r"\d+\W*[^\W\d]\D*")
_DASHES = "-\u2013\u2014"
_COMPARED_ROWS = 20
_HEADER_LINES = 8
_SHORT_FIRST_ROW = "the first row has fewer cells than the others, and is left out."
_LAST_NUMBER = re.compile(r"(\d*)(?:[.,](\d*))?(?:[edq][+-]?(\d*)|[+-](\d*))?", re.IGNORECASE)
_UNIT = re.compile(
    r"[afpnuµμmckMGT]?(?:s|sec|eV|V|A|Hz|K|T|W|J|m|rad)(?:\^?-1)?|(?:1|hbar|ħ)/[^\W\d]\w*"
    r"|a\.? ?u\.?|arb\.?(?: ?u\w*\.?)?|min|seconds|Ha|Ry|Å|%|°C|dBm?|counts"
)
_WITH_UNIT = re.compile(r"(.*?)(\s*)(?:\(([^()]*(?:\([^()]*\))?)\)|\[([^\[\]]*)\])")
_LABEL_WORD = re.compile(r"\"[^\"]*\"|(?:\([^()]*\)|\[[^\[\]]*\]|\S)+")
_NUMBERING = re.compile(r"(?:^|(?<=[\s,;]))(?:\d+[:)]|\d+\.(?!\d)|\[\d+\]|\(\d+\))\s*")
_LEAD_IN = re.compile(r"\s*(?:[A-Za-z ]+:\s|FIELDS\s)")
_GRACE = re.compile(r'@\s*(xaxis|yaxis|s\d+)\s+(?:label|legend)\s+"(.*)"', re.IGNORECASE)
_PROSE = {"vs", "vs.", "versus", "against", "of", "the", "and", "for", "from", "with", "over", "by", "="}


class NoRowsError(FileError):
    """A file has no row of numbers, as when its job has only just started."""


def is_content(line: str) -> bool:
    return not (is_blank(line) or is_comment(line))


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
    start = _first_row(text, delimiter, kinds, sample)
    if decimal:
        return Layout(delimiter, kinds, start, decimal, grouping=True)
    rows = {index: split_row(text.lines[index], delimiter) for index in sample if index >= start}
    return Layout(delimiter, kinds, start, _find_decimal(text, rows, delimiter), grouping=False)


def _sample(text: Text) -> list[int]:
    """Lines from the end, where no title is, and from all over."""
    backwards = (index for index in reversed(range(len(text.lines))) if is_content(text.lines[index]))
    spread = range(0, len(text.lines), len(text.lines) // _SAMPLE_LINES + 1)
    sample = sorted({*islice(backwards, _SAMPLE_LINES), *(i for i in spread if is_content(text.lines[i]))})
    # A last line that may be cut short has a say only if it is the only row.
    whole = [index for index in sample if index < len(text.lines) - 1]
    return whole if any(NUMBER_START.match(text.lines[index]) for index in whole) else sample


def _kinds(cells: list[str]) -> str:
    """The kind of each cell. Beside a time and a value, one such as ``300 K`` is a label, not a damaged number."""
    kinds = list(map(cell_kind, cells))
    for at, cell in enumerate(cells):
        if at and kinds[at] == DAMAGED and _NO_DIGIT.search(cell):
            # Before the value, 1.5 V or 12:30 may be the very signal or time.
            beside = kinds if _COUNTED_WORDS.fullmatch(cell) else kinds[:at]
            kinds[at] = LABEL if beside.count(NUMBER) > 1 else DAMAGED
    return "".join(kinds)


def _row_kinds(cells: list[str]) -> str:
    """The kind of each cell, or nothing if the cells are no row of data."""
    kinds = _kinds(cells)
    values = [cell for cell, kind in zip(cells, kinds, strict=True) if kind != LABEL and not is_missing(cell)]
    return kinds if DAMAGED not in kinds and len(values) > (LABEL in kinds) else ""


def _vote(rows: list[list[str]]) -> tuple[str, int]:
    counts = Counter(filter(None, map(_row_kinds, rows)))
    best = max(counts, key=lambda kinds: (counts[kinds], -kinds.count(LABEL), len(kinds)), default="")
    return best, counts[best]


def _first_row(text: Text, delimiter: str, kinds: str, sample: list[int]) -> int:
    usual = [
        cells for index in sample if _row_kinds(cells := split_row(text.lines[index], delimiter)) == kinds
    ]
    # A column that is mostly empty may have a note in any row.
    empty = {at for at, cells in enumerate(zip(*usual, strict=True)) if at and all(map(is_missing, cells))}
    for index, line in enumerate(text.lines):
        cells = split_row(line, delimiter) if is_content(line) else []
        found = _row_kinds(["" if at in empty else cell for at, cell in enumerate(cells)])
        is_like_the_rest = _kinds(cells) == kinds and not _are_dashes(cells)
        differs_in_notes = len(found) == len(kinds) and all(
            own == kind or (at and not cell)
            for at, (own, kind, cell) in enumerate(zip(found, kinds, cells, strict=True))
        )
        if is_like_the_rest or differs_in_notes or (len(found) > 1 and LABEL not in found):
            return index
    raise AssertionError("the kinds come from one of the lines")


def _are_dashes(cells: list[str]) -> bool:
    """Whether the cells are a row of units for columns that have none."""
    return bool(cells) and bool(cells[0]) and not "".join(cells).strip(_DASHES)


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
            f"{cell!r} may have a decimal mark or a separator of thousands. Pass ``decimal='.'`` or ``decimal=','``.",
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
        "If the file is a table, pass ``delimiter=`` and ``decimal=``.",
    )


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
    if short := _short_starts(text, rows, layout):
        blocks = (
            f" So are such rows of later blocks ({len(short)} in all). If the blocks are running averages, they "
            f"are no independent runs: pass ``skip_lines={max(short) + 1}`` to read only the last."
        )
        text.note(min(short), _SHORT_FIRST_ROW + (blocks if len(short) > 1 else ""))
        rows = [index for index in rows if index not in short]
    return rows


def _short_starts(text: Text, rows: list[int], layout: Layout) -> set[int]:
    """The short rows that open the table, or a later block whose first column begins as the first block's does."""
    if len(rows) < 3:
        return set()
    line = text.lines[rows[_starts_short(text, rows[:3], layout)]]
    cell = next(filter(None, layout.split(line)), "")
    opening = line[: line.find(cell) + len(cell) + 1]
    opens = [text.lines[index].startswith(opening) for index in rows]
    places = [0, *(at for at in range(1, len(rows) - 2) if opens[at + 1] and not opens[at])]
    return {rows[at] for at in places if _starts_short(text, rows[at : at + 3], layout)}


def _starts_short(text: Text, rows: list[int], layout: Layout) -> bool:
    """Whether the first row ends before each of the others has its last value, as solvers write for t = 0."""
    first, *others = (layout.split(text.lines[index]) for index in rows)
    return all(any(cells[len(first) :]) for cells in others)


def _is_prose(line: str, layout: Layout) -> bool:
    cells = layout.split(line)
    return layout.kinds[0] != LABEL and bool(cells) and cell_kind(cells[0]) == LABEL


def _is_cut_short(text: Text, rows: list[int], layout: Layout) -> bool:
    *earlier, last = (layout.split(text.lines[index]) for index in rows)
    if len(last) < min(map(len, earlier)):
        return True
    line = text.lines[rows[-1]]
    if rows[-1] < len(text.lines) - 1 or not line.endswith(last[-1]):
        return False
    column = len(last) - 1
    above = [cells[column] for cells in earlier if len(cells) > column and not is_missing(cells[column])]
    if not above or column >= len(layout.kinds) or layout.kinds[column] != NUMBER:
        return False
    if last[-1] in ("", "-") or layout.number(last[-1]) is None:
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


@dataclass(frozen=True)
class Header:
    """A name and a unit per column, empty where there is none, and the index of their line."""

    names: list[str]
    units: list[str]
    index: int | None = None


def find_header(text: Text, layout: Layout, filled: list[bool]) -> Header:
    """The best line with a name per column: one that is no comment, names the time, or is nearest."""
    above = [index for index in range(layout.start) if not is_blank(text.lines[index])]
    plain = [index for index in above if not is_comment(text.lines[index])]
    axes = {m[1].lower(): m[2] for index in above if (m := _GRACE.match(text.lines[index]))}
    if axes and not plain:
        return _from_axes(axes, len(filled))
    labels = {
        index: found
        for index in above
        if (index in plain[-_HEADER_LINES:] or is_comment(text.lines[index]))
        and not text.lines[index].startswith("@")  # Grace's plot settings
        and (found := _labels(text.lines[index], layout, filled))
    }
    units = {index: found for index, found in labels.items() if _is_unit_row(found) and index - 1 in labels}
    # Names above a unit of time are the header even if remarks follow, as in Origin's exports.
    timed = [i - 1 for i in units if _names_time(labels[i - 1]) or any(map(is_time_unit, units[i]))]
    candidates = [
        i for i in labels if i not in units and _are_names(labels[i]) and (i in timed or i not in plain[:-2])
    ]
    best = max(candidates, key=lambda i: (_names_time(labels[i]), i in plain, i in timed, i), default=None)
    is_remark = best in timed and text.lines[plain[-1] if plain else 0].startswith(layout.delimiter)
    is_title = bool(plain) and plain[-1] not in (*candidates, *units) and not is_remark
    is_reported = is_title and _check_title(text, plain[-1], layout)
    if best is None:
        return Header([""] * len(filled), [""] * len(filled))
    is_sure = best in timed or _names_time(labels[best])
    if best in plain[:-1] and plain[-1] not in units and is_sure and not is_reported:
        stray = text.lines[plain[-1]].strip()[:60]
        text.note(plain[-1], f"{stray!r}, between the header and the rows, is left out.")
    text.check_code_page((best, label) for label in labels[best] + units.get(best + 1, []))
    _check_restarts(text, layout, labels[best], filled)
    return _header(labels[best], units.get(best + 1), best)


def _from_axes(axes: dict[str, str], width: int) -> Header:
    """The labels of a Grace plot: the x axis, and each curve's legend or, for a single one, the y axis."""
    y = axes.get("yaxis", "")
    labels = [axes.get("xaxis", ""), *(axes.get(f"s{i}", y if width == 2 else "") for i in range(width - 1))]
    return _header(labels, ["", *[name_and_unit(y)[1]] * (width - 1)], None)


def _names_time(labels: list[str]) -> bool:
    return any(is_time_name(name_and_unit(label)[0]) for label in labels)


def _labels(line: str, layout: Layout, filled: list[bool]) -> list[str] | None:
    """A label per column, if the line can be read so."""
    width = len(filled)
    for cells in _splits(line, layout.delimiter):
        words = [cell for cell in cells if cell]
        is_no_title = len(words) >= min(2, width) or (cells and _UNIT.fullmatch(cells[0]))
        if len(cells) >= width and not any(cells[width:]) and is_no_title:
            labels = cells[:width]
        elif len(cells) == width and line.startswith("\t"):
            return None  # A remark on one column, whose words are no names.
        elif len(words) == sum(filled):
            remaining = iter(words)
            labels = [next(remaining) if used else "" for used in filled]
        else:
            continue
        is_units = _UNIT.fullmatch(labels[0]) and _are_names(["-", *(unit for unit in labels if unit != "1")])
        if _PROSE.isdisjoint(words) and (is_units or _are_names(labels)):
            return labels
    return None


def _are_names(labels: list[str]) -> bool:
    """Numbers and settings are names only beside the time's, as in ``t 0.1 0.2`` or ``t U=1 U=2``."""
    if _names_time(labels[:1]):
        return True
    numbers = [label for label in labels if cell_kind(label) == NUMBER and not is_missing(label)]
    settings = "=" in labels[0] or any(label.endswith((":", "=")) for label in labels)
    return not (numbers or settings or NUMBER_START.match(labels[0]))


def _splits(line: str, delimiter: str) -> Iterator[list[str]]:
    """The ways to read a line as labels, the most literal first."""
    if is_comment(line):
        line = re.sub(r"^\s*(\"?)[#%!@&/]+ *", r"\1", line)
    lead_in = _LEAD_IN.match(line)
    for form in [line[lead_in.end() :], line] if lead_in else [line]:
        form = _NUMBERING.sub("", form) if len(_NUMBERING.findall(form)) > 1 else form
        if delimiter != WHITESPACE:
            yield split_delimited(form, delimiter)
        for mark in "\t,;|":
            if mark in form.strip() and mark != delimiter:
                yield split_delimited(form.strip(), mark)
        if delimiter in (WHITESPACE, "\t"):
            yield [unquote(label) for label in re.split(r"\s{2,}", form.strip())]
            yield _join_words(_LABEL_WORD.findall(form))
            yield re.split(r"(?<=[)\]])\s+", form.strip())


def _join_words(words: list[str]) -> list[str]:
    """Keep ``t (fs)``, ``t / fs`` and ``Re G`` together, unless the words are all units."""
    if all(word[0] in "([" for word in words):
        return words
    labels: list[str] = []
    for word in words:
        last = labels[-1] if labels else ""
        part = last in ("Re", "Im") and word not in ("Re", "Im") and words.count(word) > 1
        if last and (part or word[0] in "([/" or last.endswith(" /")):
            labels[-1] += f" {word}"
        else:
            labels.append(unquote(word))
    return labels


def _is_unit_row(labels: list[str]) -> bool:
    first = next(filter(None, labels))
    return (
        bool(_UNIT.fullmatch(first))
        or not first.strip(_DASHES)
        or all(label[0] in "([" for label in labels if label)
    )


def name_and_unit(label: str) -> tuple[str, str]:
    """Split ``t (fs)``. Without a space the unit must be a known one, so that ``G(t)`` stays whole."""
    if (match := _WITH_UNIT.fullmatch(label)) and match[1]:
        unit = (match[3] or match[4] or "").strip()
        spaced = match[2] and not is_time_name(unit)
        if spaced or is_time_name(match[1]) or (_UNIT.fullmatch(unit) and match[1] not in ("Re", "Im")):
            return match[1], unit
    name, _, unit = (part.strip() for part in label.partition("/"))
    return (name, unit) if name and (_UNIT.fullmatch(unit) or is_time_name(name)) else (label, "")


def _header(labels: list[str], unit_row: list[str] | None, index: int | None) -> Header:
    names, units = (list(part) for part in zip(*map(name_and_unit, labels), strict=True))
    if unit_row:
        units = [unit or cell.strip("()[]" + _DASHES) for unit, cell in zip(units, unit_row, strict=True)]
    names = [label if names.count(name) > 1 else name for name, label in zip(names, labels, strict=True)]
    return Header(names, units, index)


def _check_title(text: Text, index: int, layout: Layout) -> bool:
    """Refuse or note what may be a damaged first row, or a header that does not fit. Whether a note was made."""
    line, delimiter, width = text.lines[index].strip(), layout.delimiter, len(layout.kinds)
    cells = [cell for cell in split_row(line, delimiter) if cell]
    pieces = line.split(None if delimiter == WHITESPACE else delimiter)
    numbers = sum(NUMBER_START.match(piece) is not None for piece in pieces)
    remedy = f"Correct it, or pass ``skip_lines={index + 1}``."
    if numbers and width > 1 and _kinds(cells) == layout.kinds[0]:
        text.note(index, _SHORT_FIRST_ROW)
        return True
    starts_like_a_row = NUMBER_START.match(line) and (numbers >= len(cells) / 2 or len(cells) == width)
    if starts_like_a_row or (numbers >= max(2, width - 1) and numbers > len(cells) / 2):
        raise text.error(index, f"{line[:60]!r} is neither a header nor a row like the others. {remedy}")
    # Such as a row with words for its time: every other column has what it should.
    fits_columns = len(cells) == width and _kinds(["0", *cells[1:]])[1:] == layout.kinds[1:]
    if numbers and (fits_columns or (numbers >= width - 1 and numbers >= len(cells) / 2)):
        text.note(index, f"{line[:60]!r} is taken for a title, not a row.")
        return True
    if delimiter == WHITESPACE:
        cells = _join_words(_LABEL_WORD.findall(line))
    listed = delimiter != WHITESPACE and ", " not in line and not numbers
    named = _names_time(cells[:1]) and _PROSE.isdisjoint(cells)
    if (listed or named) and len(cells) not in (0, 1, width):
        mismatch = f"the header has {len(cells)} names, and the rows have {width} cells."
        if delimiter != WHITESPACE:
            raise text.error(index, f"{mismatch} {remedy}")
        text.note(index, f"{mismatch} The names are not used.")
        return True
    return False


def _check_restarts(text: Text, layout: Layout, labels: list[str], filled: list[bool]) -> None:
    """Refuse a later header, in a comment, that reorders the columns or changes their units."""
    names = sorted(name_and_unit(label)[0] for label in labels)
    word, seen = max(names, key=len), set()
    for index, line in enumerate(text.lines[layout.start :], layout.start):
        if word in line and line not in seen and is_comment(line):
            seen.add(line)
            later = _labels(line, layout, filled) or labels
            if later != labels and sorted(name_and_unit(label)[0] for label in later) == names:
                raise text.error(index, f"the columns change from {labels} to {later}. Split the file there.")
