"""The files that a pattern such as ``runs/alpha{alpha}.dat`` matches, and the values of its fields."""

import glob
import itertools
import os
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, XespritWarning
from xesprit.io.columns import RESERVED_NAMES
from xesprit.io.paths import PathLike, as_path

Points = dict[str, dict[str, Any]]
"""For each file, the values of the pattern's fields."""

_TOKEN = re.compile(r"(\{\{|\}\}|\{[^{}]*\}|\*\*/|\*+|\?)")
# The name in {alpha} or {alpha:.2f}.
_FIELD = re.compile(r"\{([^{}:]*)[^{}]*\}")
_NUMBER = r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[iI]nf)"
_WILDCARDS = {"**/": "(?:[^/]+/)*?", "*": "[^/]*?", "?": "[^/]"}


def find_runs(pattern: PathLike) -> Points:
    """The files that match, each at a point of its own."""
    wildcards, template, fields = _translate(pattern)
    candidates = sorted(filter(os.path.isfile, glob.glob(wildcards, recursive=True)))
    matches = {path: found for path in candidates if (found := _match(template, fields, path)) is not None}
    if not matches:
        raise FileError(f"No file matches {pattern}. Check the pattern and the working directory.")
    points: Points = {path: {} for path in matches}
    for field in fields:
        values = _field_values(field, {path: found[field] for path, found in matches.items()})
        for point, value in zip(points.values(), values, strict=True):
            point[field] = value
    owners: dict[tuple[Any, ...], str] = {}
    for path, point in points.items():
        if (owner := owners.setdefault(tuple(point.values()), path)) != path:
            where = ", ".join(f"{field}={value}" for field, value in point.items())
            raise FileError(
                f"{owner} and {path} are the same point of the scan{f' ({where})' * bool(where)}. "
                "Tell them apart with a {field} in the pattern, or move one."
            )
    return points


def _translate(pattern: PathLike) -> tuple[str, str, list[str]]:
    """The pattern for `glob`; as a regular expression with ``%s`` for the form of each field; and its fields."""
    wildcards, template, previous = "", "", ""
    fields: list[str] = []
    for token in filter(None, _TOKEN.split(as_path(pattern).as_posix())):
        # Two stars in a row would match folders too.
        star = "" if wildcards.endswith("*") else "*"
        if field := _FIELD.fullmatch(token):
            name = field[1]
            if not name.isidentifier() or name in RESERVED_NAMES:
                raise InputError(
                    f"{{{name}}} in {pattern} cannot name a dimension. Use a word such as {{alpha}}, "
                    "other than time, t and sigma."
                )
            if _FIELD.fullmatch(previous):
                raise InputError(
                    f"Nothing separates {previous} from {token} in {pattern}. Use one field for both."
                )
            wildcards += star
            template += f"(?P={name})" if name in fields else f"(?P<{name}>%s)"
            fields.append(name)
        elif token.startswith(("*", "?")):
            wildcards += token if token in ("**/", "?") else star
            template += _WILDCARDS.get(token, _WILDCARDS["*"])
        else:
            literal = token[0] if token in ("{{", "}}") else token
            wildcards += glob.escape(literal)
            template += re.escape(literal).replace("%", "%%")
        previous = token
    return wildcards, template, list(dict.fromkeys(fields))


def _match(template: str, fields: list[str], path: str) -> dict[str, str] | None:
    """The fields of a path, read so that as many as possible are numbers."""
    for count in range(len(fields), -1, -1):
        readings = []
        for numeric, text in itertools.product(itertools.combinations(fields, count), ("[^/]+", "[^/]+?")):
            forms = tuple(_NUMBER if field in numeric else text for field in fields)
            match = re.fullmatch(template % forms, path.replace(os.sep, "/"))
            if match and match.groupdict() not in readings:
                readings.append(match.groupdict())
        if len(readings) > 1:
            raise FileError(f"{path} may mean {readings[0]} or {readings[1]}. Spell out more of the pattern.")
        if readings:
            return readings[0]
    return None


def _field_values(field: str, texts: dict[str, str]) -> NDArray[Any]:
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
