"""The grammar of a row: how it splits into cells, and which cells are numbers."""

import math
import re
from dataclasses import dataclass

WHITESPACE = " "
DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
OVERFLOW = re.compile(r"\*+|#{3,}")

_SPREADSHEET_ERROR = r"#(?:N/A|NV|NUM!|DIV/0!|VALUE!|REF!|NAME\?)"
_COMMENT = re.compile(rf"\s*\"?(?:(?!{_SPREADSHEET_ERROR})[#%!@&]|//)")
_RULE = re.compile(r"[-=_~+|:\s]*[-=_~]{3}[-=_~+|:\s]*")
_TRAILING_COMMENT = re.compile(
    rf"\"[^\"]*\"|((?<!1\.)(?<!#)(?!{_SPREADSHEET_ERROR}|###+\s*(?:[,;\t]|$))#|\s(?:!|//|%\s*[^\W\d])).*"
)
_MISSING = re.compile(
    r"|[+-]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1\.#(?:ind|[qs]nan)0*)|n/?a|<na>|null|none|missing|indeterminate"
    rf"|-+|\u2013|\u2014|\?|{_SPREADSHEET_ERROR}|{OVERFLOW.pattern}",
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


@dataclass(frozen=True)
class Dialect:
    """How a table is written. With `grouping`, the other of point and comma may separate thousands."""

    delimiter: str
    decimal: str = "."
    grouping: bool = False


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
        line = _TRAILING_COMMENT.sub(lambda match: "" if match[1] else match[0], line)
    return _split_words(line) if delimiter == WHITESPACE else split_delimited(line, delimiter)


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


def parse_number(cell: str, dialect: Dialect) -> float | complex | None:
    """The value of a cell: NaN if it is marked as missing, None if it is no number."""
    if (real := _parse_real(cell, dialect)) is not None:
        return real
    if (match := _BRACKETED.fullmatch(cell)) and not (match[3] and match[5]):
        return _parse_real(match[1] + (match[3] or match[5] or ""), dialect)
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
        parts = cell.split(";" if ";" in cell else ",")
        if len(parts) == 2 and all(part.strip() for part in parts) and not _SUM.fullmatch(cell):
            return _parse_complex(parts[0].strip(), parts[1].strip(), dialect)
    if match := _SUM.fullmatch(cell):
        return _parse_complex(match[1] or "0", "".join(match[2].split()).replace("+-", "-"), dialect)
    return None


def bracket_error(cell: str) -> float | None:
    """The error in ``0.9512(2)``, which counts in the last digit unless it has a decimal point."""
    if not (match := _BRACKETED.fullmatch(cell)):
        return None
    decimals = 0 if "." in match[4] else len(match[2] or "")
    return float(f"{match[4]}e{int((match[3] or match[5] or 'e0')[1:]) - decimals}")


def _parse_complex(real: str, imaginary: str, dialect: Dialect) -> complex | None:
    first, second = _parse_real(real, dialect), _parse_real(imaginary, dialect)
    return None if first is None or second is None else complex(first, second)


def _parse_real(cell: str, dialect: Dialect) -> float | None:
    other = "," if dialect.decimal == "." else "."
    digits = cell
    if other in cell:
        grouped = _GROUPED[dialect.decimal].fullmatch(cell)
        digits = cell.replace(other, "") if grouped and (dialect.grouping or grouped[1]) else ""
    if (match := _REAL.fullmatch(digits.replace(",", "."))) and not digits.endswith(","):
        if match[3] and "." not in match[1]:
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _INFINITE.fullmatch(cell):
        return float(f"{match[1]}inf")
    return math.nan if is_missing(cell) else None
