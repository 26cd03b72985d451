"""Finding the files of a scan, and the parameters in their names."""

import glob
import itertools
import os
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io.paths import PathLike, as_path
from xesprit.io.stacking import RESERVED_NAMES

_TOKEN = re.compile(r"(\{\{|\}\}|\{[^{}]*\}|\*\*/|\*+|\?)")
_NUMBER = r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[iI]nf)"
_WILDCARDS = {"**/": "(?:[^/]+/)*?", "*": "[^/]*?", "?": "[^/]"}


def find_runs(pattern: PathLike) -> tuple[dict[str, NDArray[Any]], dict[tuple[int, ...], str]]:
    """The sorted values of each field, and the file at each index that has one."""
    tokens = _TOKEN.split(as_path(pattern).as_posix())
    fields = _fields(tokens, pattern)
    matches = {
        path: found for path in candidates(pattern) if (found := _match(tokens, fields, path)) is not None
    }
    if not matches:
        raise FileError(f"No file matches {pattern}. Check the pattern and the working directory.")
    coords, indices = {}, {}
    for field in fields:
        values = _values(field, {path: found[field] for path, found in matches.items()})
        coords[field], indices[field] = np.unique(values, return_inverse=True)
    runs: dict[tuple[int, ...], str] = {}
    for number, path in enumerate(matches):
        index = tuple(int(indices[field][number]) for field in fields)
        if runs.setdefault(index, path) != path:
            point = ", ".join(f"{field}={coords[field][i]}" for field, i in zip(fields, index, strict=True))
            raise FileError(
                f"{runs[index]} and {path} are the same point of the scan{f' ({point})' * bool(point)}. "
                "Tell them apart with a {field} in the pattern, or move one."
            )
    return coords, runs


def has_wildcards(text: str) -> bool:
    return any(mark in text for mark in "{*?")


def candidates(pattern: PathLike) -> list[str]:
    """The files that match, with anything in place of each field."""
    tokens = _TOKEN.split(as_path(pattern).as_posix())
    return sorted(filter(os.path.isfile, glob.glob(_glob(tokens), recursive=True)))


def _field(token: str) -> str | None:
    """The name in ``{alpha}`` or ``{alpha:.2f}``."""
    return token[1:-1].partition(":")[0] if token.startswith("{") and token.endswith("}") else None


def _fields(tokens: list[str], pattern: PathLike) -> list[str]:
    names = [name for name in map(_field, tokens[1::2]) if name is not None]
    for name in names:
        if not name.isidentifier() or name in RESERVED_NAMES:
            raise InputError(
                f"{{{name}}} in {pattern} cannot name a dimension. Use a word such as {{alpha}}, "
                "other than time, t and sigma."
            )
    for before, between, after in zip(tokens[1::2], tokens[2::2], tokens[3::2], strict=False):
        if _field(before) and _field(after) and not between:
            raise InputError(f"Nothing separates {before} from {after} in {pattern}. Use one field for both.")
    return list(dict.fromkeys(names))


def _literal(token: str) -> str:
    return token[0] if token in ("{{", "}}") else token


def _glob(tokens: list[str]) -> str:
    parts = []
    for token in tokens:
        if token in ("**/", "?"):
            parts.append(token)
        elif _field(token) or token.startswith("*"):
            parts.append("" if parts and parts[-1] == "*" else "*")
        elif token:
            parts.append(glob.escape(_literal(token)))
    return "".join(parts)


def _regex(tokens: list[str], forms: dict[str, str]) -> str:
    parts, seen = [], set()
    for token in tokens:
        if name := _field(token):
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>{forms[name]})")
            seen.add(name)
        elif token.startswith(("*", "?")):
            parts.append(_WILDCARDS.get(token, _WILDCARDS["*"]))
        else:
            parts.append(re.escape(_literal(token)))
    return "".join(parts)


def _match(tokens: list[str], fields: list[str], path: str) -> dict[str, str] | None:
    """The fields of a path, read so that as many as possible are numbers."""
    for count in range(len(fields), -1, -1):
        readings = []
        for numeric, text in itertools.product(itertools.combinations(fields, count), ("[^/]+", "[^/]+?")):
            forms = {field: _NUMBER if field in numeric else text for field in fields}
            match = re.fullmatch(_regex(tokens, forms), path.replace(os.sep, "/"))
            if match and match.groupdict() not in readings:
                readings.append(match.groupdict())
        if len(readings) > 1:
            raise FileError(f"{path} may mean {readings[0]} or {readings[1]}. Spell out more of the pattern.")
        if readings:
            return readings[0]
    return None


def _values(field: str, texts: dict[str, str]) -> NDArray[Any]:
    words = [path for path, text in texts.items() if not re.fullmatch(_NUMBER, text)]
    if words:
        if len(words) < len(texts):
            cause = f"{texts[words[0]]!r} in {words[0]} is not a number as the others are"
            message = f"{field} is text, since {cause}. If that file is no run, move it."
            warnings.warn(message, XespritWarning, stacklevel=4)
        return np.array(list(texts.values()))
    if all(re.fullmatch(r"[+-]?\d{1,18}", text) for text in texts.values()):
        return np.array([int(text) for text in texts.values()])
    return np.array([float(text.lower().replace("d", "e")) for text in texts.values()])
