"""Finding the names and units of the columns among the lines above a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from xesprit.io.cells import WHITESPACE, is_blank, is_comment, is_missing, split_delimited, split_row, unquote
from xesprit.io.layout import NUMBER, NUMBER_START, Layout, cell_kind
from xesprit.io.text import Text

_TIME_NAME = re.compile(r"t|(?i:times?|timestamp|t(?:ime)?_(?:[afpnuµμm]?s|au))")
_UNIT = re.compile(
    r"[afpnuµμmckMGT]?(?:s|sec|eV|V|A|Hz|K|T|W|J|m|rad)(?:\^?-1)?|1/\w+|a\.? ?u\.?|arb\.?(?: ?u\w*\.?)?"
    r"|min|seconds|Ha|Ry|Å|%|°C|dBm?|counts"
)
_BRACKETED = re.compile(r"(.*?)(\s*)(?:\(([^()]*(?:\([^()]*\))?)\)|\[([^\[\]]*)\])")
_WORD = re.compile(r"\"[^\"]*\"|(?:\([^()]*\)|\[[^\[\]]*\]|\S)+")
_NUMBERING = re.compile(r"(?:^|(?<=[\s,;]))(?:\d+[:)]|\d+\.(?!\d)|\[\d+\]|\(\d+\))\s*")
_LEAD_IN = re.compile(r"\s*(?:[A-Za-z ]+:\s|FIELDS\s)")
_GRACE = re.compile(r'@\s*(xaxis|yaxis|s\d+)\s+(?:label|legend)\s+"(.*)"', re.IGNORECASE)
_PROSE = {"vs", "vs.", "versus", "against", "of", "the", "and", "for", "from", "with", "over", "by", "="}


@dataclass(frozen=True)
class Header:
    """A name and a unit per column, empty where there is none, and the index of their line."""

    names: list[str]
    units: list[str]
    index: int | None = None


def is_time_name(name: str) -> bool:
    """Whether a name means time. A capital T does not: it is often a temperature."""
    return _TIME_NAME.fullmatch(name) is not None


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
        if (index in plain[-2:] or is_comment(text.lines[index]))
        and not text.lines[index].startswith("@")  # Grace's plot settings
        and (found := _labels(text.lines[index], layout, filled))
    }
    units = {index: found for index, found in labels.items() if _is_unit_row(found) and index - 1 in labels}
    candidates = [index for index in labels if index not in units]
    if plain and plain[-1] not in labels:
        _check_title(text, plain[-1], layout)
    if not candidates:
        return Header([""] * len(filled), [""] * len(filled))
    best = max(candidates, key=lambda i: (_names_time(labels[i]), not is_comment(text.lines[i]), i))
    if best in plain[:-1] and plain[-1] not in units and _names_time(labels[best]):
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
    for cells in _splits(line, layout.dialect.delimiter):
        words = [cell for cell in cells if cell]
        if len(cells) >= width and not any(cells[width:]) and len(words) >= min(2, width):
            labels = cells[:width]
        elif len(words) == sum(filled):
            remaining = iter(words)
            labels = [next(remaining) if used else "" for used in filled]
        else:
            continue
        if _PROSE.isdisjoint(words) and _are_names(labels):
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
            yield _join_words(_WORD.findall(form))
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
    return bool(_UNIT.fullmatch(first)) or all(label[0] in "([" for label in labels if label)


def name_and_unit(label: str) -> tuple[str, str]:
    """Split ``t (fs)``. Without a space the unit must be a known one, so that ``G(t)`` stays whole."""
    if (match := _BRACKETED.fullmatch(label)) and match[1]:
        unit = (match[3] or match[4] or "").strip()
        spaced = match[2] and not is_time_name(unit)
        if spaced or is_time_name(match[1]) or (_UNIT.fullmatch(unit) and match[1] not in ("Re", "Im")):
            return match[1], unit
    name, _, unit = (part.strip() for part in label.partition("/"))
    return (name, unit) if name and (_UNIT.fullmatch(unit) or is_time_name(name)) else (label, "")


def _header(labels: list[str], unit_row: list[str] | None, index: int | None) -> Header:
    names, units = (list(part) for part in zip(*map(name_and_unit, labels), strict=True))
    if unit_row:
        units = [unit or cell.strip("()[]-") for unit, cell in zip(units, unit_row, strict=True)]
    names = [label if names.count(name) > 1 else name for name, label in zip(names, labels, strict=True)]
    return Header(names, units, index)


def _check_title(text: Text, index: int, layout: Layout) -> None:
    """Refuse to pass over, as a title, what may be a damaged first row or a header that does not fit."""
    line, delimiter, width = text.lines[index].strip(), layout.dialect.delimiter, len(layout.kinds)
    cells = [cell for cell in split_row(line, delimiter) if cell]
    pieces = line.split(None if delimiter == WHITESPACE else delimiter)
    numbers = sum(NUMBER_START.match(piece) is not None for piece in pieces)
    remedy = f"Correct it, or pass skip_lines={index + 1}."
    starts_like_a_row = NUMBER_START.match(line) and (numbers >= len(cells) / 2 or len(cells) == width)
    if starts_like_a_row or (numbers >= max(2, width - 1) and numbers > len(cells) / 2):
        raise text.error(index, f"{line[:60]!r} is neither a header nor a row like the others. {remedy}")
    if numbers and numbers >= width - 1 and numbers >= len(cells) / 2:
        text.note(index, f"{line[:60]!r} is taken for a title, not a row.")
    if delimiter == WHITESPACE:
        cells = _join_words(_WORD.findall(line))
    listed = delimiter != WHITESPACE and ", " not in line and not numbers
    named = _names_time(cells[:1]) and _PROSE.isdisjoint(cells)
    if (listed or named) and len(cells) not in (0, 1, width):
        mismatch = f"the header has {len(cells)} names, and the rows have {width} cells."
        if delimiter != WHITESPACE:
            raise text.error(index, f"{mismatch} {remedy}")
        text.note(index, f"{mismatch} The names are not used.")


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
