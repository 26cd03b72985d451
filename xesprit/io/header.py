"""Which line names a table's columns, and the names and units in it."""

import re
from collections.abc import Iterator

from xesprit.io.cells import NUMBER_START, WHITESPACE, is_blank, is_comment, is_value, split_delimited
from xesprit.io.layout import Layout
from xesprit.io.text import Text
from xesprit.labelled.times import is_time_name
from xesprit.labelled.units import is_time_unit

_DASHES = "-\u2013\u2014"
_HEADER_LINES = 8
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


def find_header(text: Text, layout: Layout, filled: list[bool]) -> list[tuple[str, str]]:
    """Each column's name and unit, from the best line: one that names the time, is no comment, or is nearest."""
    above = {i: line for i, line in enumerate(text.lines[: layout.start]) if not is_blank(line)}
    plain = [index for index, line in above.items() if not is_comment(line)]
    if not plain and (axes := {m[1].lower(): m[2] for line in above.values() if (m := _GRACE.match(line))}):
        # A Grace plot labels the x axis, and each curve by its legend or, if there is only one, the y axis.
        y, others = axes.get("yaxis", ""), range(len(filled) - 1)
        names = [axes.get("xaxis", ""), *(axes.get(f"s{i}", y * (len(others) == 1)) for i in others)]
        return _described(names, ["", *(name_and_unit(y)[1] for _ in others)])
    labels = {
        index: found
        for index, line in above.items()
        if index not in plain[:-_HEADER_LINES] and line[0] != "@" and (found := _labels(line, layout, filled))
    }
    units = {index: found for index, found in labels.items() if _is_unit_row(found) and index - 1 in labels}
    # Names above a unit of time are the header even if remarks follow, as in Origin's exports.
    timed = [i - 1 for i in units if _names_time(labels[i - 1]) or any(map(is_time_unit, units[i]))]
    candidates = [
        i for i in labels if i not in units and _are_names(labels[i]) and (i in timed or i not in plain[:-2])
    ]
    best = max(candidates, key=lambda i: (_names_time(labels[i]), i in plain, i in timed, i), default=None)
    if plain and plain[-1] not in (best, *units):
        _check_stray(text, plain[-1], layout, below_header=best in plain or best in timed)
    if best is None:
        return [("", "")] * len(filled)
    _check_restarts(text, layout, labels[best], filled)
    return _described(labels[best], units.get(best + 1, [""] * len(filled)))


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
    numbers = any(map(is_value, labels))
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
            yield [label.strip('"') for label in re.split(r"\s{2,}", form.strip())]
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
            labels.append(word.strip('"'))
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


def _described(labels: list[str], units: list[str]) -> list[tuple[str, str]]:
    parts = list(map(name_and_unit, labels))
    names = [name for name, _ in parts]
    return [
        (label if names.count(name) > 1 else name, unit or below.strip("()[]" + _DASHES))
        for label, (name, unit), below in zip(labels, parts, units, strict=True)
    ]


def _check_stray(text: Text, index: int, layout: Layout, below_header: bool) -> None:
    """Refuse or note the last line above the rows, if it may be a damaged row, or a header that does not fit."""
    line, width, is_spaced = text.lines[index].strip(), layout.width, layout.delimiter == WHITESPACE
    cells = [cell for cell in layout.split(line) if cell]
    numbers = sum(NUMBER_START.match(cell) is not None for cell in cells)
    names = _join_words(_LABEL_WORD.findall(line)) if is_spaced else cells
    is_list = (not is_spaced and ", " not in line and not numbers) or (
        _names_time(names[:1]) and _PROSE.isdisjoint(names)
    )
    remedy = f"Correct it, or pass ``skip_lines={index + 1}``."
    if len(cells) == 1 and is_value(cells[0]):
        text.note(index, "the first row has fewer cells than the others, and is left out.")
    elif NUMBER_START.match(text.lines[index].split(layout.delimiter)[0] or line * is_spaced) and (
        2 * numbers >= len(cells) > 1 or len(cells) == width
    ):
        raise text.error(index, f"{line[:60]!r} is neither a header nor a row like the others. {remedy}")
    elif below_header:
        text.note(index, f"{line[:60]!r}, between the header and the rows, is left out.")
    elif (
        numbers and numbers >= len(layout.numeric) - 1 and (2 * numbers >= len(cells) or len(cells) == width)
    ):
        text.note(index, f"{line[:60]!r} is taken for a title, not a row.")
    elif is_list and len(names) not in (0, 1, width):
        mismatch = f"the header has {len(names)} names, and the rows have {width} cells."
        if not is_spaced:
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
