"""How a row splits into cells, and the spellings of numbers that pandas does not know."""

import csv
import math
import re
from functools import lru_cache

WHITESPACE = " "
SEPARATOR = "\x1f"
"""Between the cells of a row once it is split. No table can hold it."""
DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
OVERFLOW = re.compile(r"\*+|#{3,}")
NUMBER_START = re.compile(r"[\s\"'(,;|]*[+-]?[.,]?\d")
# By the decimal mark.
THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(,\d*)?"),
}

_SPREADSHEET_ERROR = r"#(?:N/A|NV|NUM!|DIV/0!|VALUE!|REF!|NAME\?)"
_COMMENT = re.compile(rf"\s*\"?(?:(?!{_SPREADSHEET_ERROR})[#%!@&]|//)")
_LATER_COMMENT = re.compile(
    rf"^\s*[#!%/]|\"[^\"]*\"|((?<!1\.)(?<!#)(?!{_SPREADSHEET_ERROR}|###+\s*(?:[,;\t]|$))#|\s(?:!|//|%\s*[^\W\d]))"
)
_BLANK = re.compile(r"[\s,;|\"]*|[-=_~+|:\s]*[-=_~]{3}[-=_~+|:\s]*")
_MISSING = re.compile(
    r"(?i)|[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)|n/?a|<na>|null|none|missing|indeterminate"
    rf"|-+|\u2013|\u2014|\?|{_SPREADSHEET_ERROR}|{OVERFLOW.pattern}"
)
_INFINITE = re.compile(r"(?i)([+-]?)(?:inf(?:inity)?|\u221e|1\.#inf0*)")
# Fortran drops the letter from an exponent of three digits.
_REAL = re.compile(r"(?ia)([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq]|\*\^|(?=[+-]\d{3}$))([+-]?\d+))?")
_PART = r"(?:[\d.,]+(?:[edq][+-]?\d+)?|nan|inf)"
_SUM = re.compile(rf"(?i)\(?\s*(?:([+-]?{_PART})\s*(?=[+-]))?([+-]?\s*-?{_PART})\s*\*?(?:[ij]|im)\s*\)?")
_PAIR = re.compile(r"\(\s*([^\s;]+)\s*;\s*([^\s;]+)\s*\)|\(\s*([^\s,]+)\s*,\s*([^\s,]+)\s*\)")
_BRACKETED = re.compile(
    r"(?ia)([+-]?\d+(?:[.,](\d*))?)([edq][+-]?\d+)?\((\d+|\d*\.\d+)\)(?(3)|([edq][+-]?\d+)?)"
)

# What most cells look like, which Python's own float reads.
_FLOAT = r"[+-]?[0-9]+\.[0-9]*(?:[eE][+-]?[0-9]+)?"
_USUAL = re.compile(rf"({_FLOAT})|\( *({_FLOAT})(?: *, *({_FLOAT}) *|(?=[+-])({_FLOAT})j)\)")

_SPECIAL = "#!/%\"'(:*ijI"
_TOUCHING = re.compile(r"-(?<=\d-)")
_NEEDS_CARE = re.compile(rf"[-{_SPECIAL}](?<!\D-)(?<!^-)")
_NUMBERS_ALONE = re.compile(r"(?:\s*(?:\([\d\s.,eEdDj+-]*\)|[+-]?[\d.]+(?:[eEdD][+-]?\d+)?)(?!\S))+\s*")
_WORD = re.compile(r"\"[^\"]*\"|\([^()]*\)(?=\s|\(|$)|[^\s(]+(?=\([^()]*,)|\S+")
# Between spaces: what puts each cell into one word.
_RESPELLINGS = [
    (re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)"), "T"),
    (re.compile(rf"(?i)(\S\s+[+-]?{_PART})\s+([+-])\s*(?=-?{_PART}\s*\*?(?:[ij]|im)\b)"), r"\1\2"),
    # Fortran's columns may touch.
    (
        re.compile(
            r"(?i)(?<=\d)(?=-\d*\.\d+(?:[edq][+-]?\d+)?(?:[\s-]|$))|(?<=\d)(?=\*\*)|(?<=\*\*)(?=[-\d])"
        ),
        " ",
    ),
]


def wordy(lines: list[str]) -> dict[int, str]:
    """The few lines that do not plainly start with a number, by their index."""
    return {index: line for index, line in enumerate(lines) if not line.lstrip(" -(")[:1].isdigit()}


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_blank(line: str) -> bool:
    """Whether a line is empty, a row of empty cells, or a rule."""
    return _BLANK.fullmatch(line) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(1024)
def is_value(cell: str) -> bool:
    """Whether a cell is a date, or a number with either decimal mark."""
    is_number = any(number(cell, decimal, grouping=True) is not None for decimal in ".,")
    return not is_missing(cell) if is_number else DATE.fullmatch(cell) is not None


def split_rows(lines: list[str], delimiter: str) -> list[str]:
    """Each row with `SEPARATOR` between its cells. Most tables need no look at each line."""
    block = "\n".join(lines)
    if not any(mark in block for mark in _SPECIAL) and not _TOUCHING.search(block):
        if delimiter == WHITESPACE:
            return [SEPARATOR.join(line.split()) for line in lines]
        if not any(space in block for space in " \t" if space != delimiter):
            return block.replace(delimiter, SEPARATOR).split("\n")
    return [SEPARATOR.join(split_row(line, delimiter)) for line in lines]


def split_row(line: str, delimiter: str) -> list[str]:
    """The cells of a row, without quotes, padding and a trailing comment."""
    if not _NEEDS_CARE.search(line):
        return line.split() if delimiter == WHITESPACE else [cell.strip() for cell in line.split(delimiter)]
    if delimiter == WHITESPACE and _NUMBERS_ALONE.fullmatch(line):
        return _WORD.findall(line)
    marks = (match.start() for match in _LATER_COMMENT.finditer(line) if match[1])
    line = line[: next((at for at in marks if not _is_in_text(line, at, delimiter)), None)]
    if delimiter != WHITESPACE:
        return split_delimited(line, delimiter)
    for pattern, replacement in _RESPELLINGS:
        line = pattern.sub(replacement, line)
    return [word.strip("\"'") for word in _WORD.findall(line)]


def _is_in_text(line: str, at: int, delimiter: str) -> bool:
    """Whether a comment's mark belongs to a cell of text, as in ``shot #3``, or stands before further numbers."""
    before = line[:at].rpartition(delimiter)[2].strip()
    if delimiter == WHITESPACE or is_value(before):
        return False
    rest, *later = (cell.strip() for cell in line[at:].split(delimiter))
    return bool(re.match(r"#\S", rest)) or any(map(is_value, later))


def split_delimited(line: str, delimiter: str) -> list[str]:
    """Split at each delimiter that is outside quotes and parentheses."""
    line = re.sub(r"\([^()\"]*\)", lambda match: match[0].replace(delimiter, SEPARATOR), line)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    return [re.sub(r"^'(.*)'$", r"\1", cell.replace(SEPARATOR, delimiter).strip()) for cell in cells]


def number(cell: str, decimal: str, grouping: bool) -> float | complex | None:
    """The value of a cell: NaN if it is marked as missing, None if it is no number.

    With ``grouping``, the other of point and comma may separate thousands.
    """
    if decimal == "." and (match := _USUAL.fullmatch(cell)):
        return float(cell) if match[1] else complex(float(match[2]), float(match[3] or match[4]))
    if (real := _real(cell, decimal, grouping)) is not None:
        return real
    if match := _BRACKETED.fullmatch(cell):
        return _real(match[1] + (match[3] or match[5] or ""), decimal, grouping)
    if cell.startswith("(") == cell.endswith(")") and (match := _SUM.fullmatch(cell)):
        parts = [match[1] or "0", "".join(match[2].split()).replace("+-", "-")]
    elif match := _PAIR.fullmatch(cell):
        parts = list(filter(None, match.groups()))
    else:
        return None
    real, imaginary = (_real(part, decimal, grouping) for part in parts)
    return None if real is None or imaginary is None else complex(real, imaginary)


def _real(cell: str, decimal: str, grouping: bool) -> float | None:
    digits, other = cell, "," if decimal == "." else "."
    if other in cell:
        grouped = THOUSANDS[decimal].fullmatch(cell)
        digits = cell.replace(other, "") if grouped and (grouping or grouped[1]) else ""
    match = _REAL.fullmatch(digits.replace(",", "."))
    if match and not digits.endswith(",") and not re.fullmatch(r"[+-]?\d+[+-]\d+", digits):
        return float(f"{match[1]}e{match[2] or 0}")
    if match := _INFINITE.fullmatch(cell):
        return float(f"{match[1]}inf")
    return math.nan if is_missing(cell) else None


def bracket_error(cell: str) -> float:
    """The error in ``0.9512(2)``, which counts in the last digit unless it has a decimal point; or else NaN."""
    if not (match := _BRACKETED.fullmatch(cell)):
        return math.nan
    decimals = 0 if "." in match[4] else len(match[2] or "")
    return float(f"{match[4]}e{int((match[3] or match[5] or 'e0')[1:]) - decimals}")
