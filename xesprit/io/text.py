"""From the bytes of a file to its lines, or to the arrays that NumPy saved in it."""

import io
import re
import zlib
from dataclasses import dataclass, field
from lzma import LZMAError
from tokenize import TokenError
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, explaining
from xesprit.io.archives import read_archive
from xesprit.io.paths import PathLike, existing_path

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ZIP_SIGNATURE = b"PK\x03\x04"
_NO_TEXT = {
    NETCDF_SIGNATURES: "netCDF or HDF5. ``Open it with open_dataset || Unpack it, or name it without a pattern``",
    (_ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0"): "an archive or a workbook. Unpack it, or save it as CSV",
}
# Invisible marks, the minus sign, other spaces, and the full-width forms of ASCII.
_PLAIN_FORMS = str.maketrans("\u2212\u00a0\u202f\u2009\u3000", "-    ", "\ufeff\u200b\x1a")
_PLAIN_FORMS |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# A quoted cell with line breaks. None of its lines may start like a row, or a stray quote could swallow data.
_BROKEN_CELL = re.compile(
    r'(?<![^,;\t\n])("[^"\n]*(?:\n(?![^"\n]*\d[.,;\t]|\W*\d)[^"\n]*){1,5}")(?![^,;\t\n])(.*)'
)
# An archive that is encrypted, or packed in an unknown way, raises RuntimeError; a damaged array header, TokenError.
_UNREADABLE = OSError, EOFError, ValueError, RuntimeError, zlib.error, LZMAError, BadZipFile, TokenError


@dataclass
class Text:
    """A file's lines, or the array of a ``.npy`` file or those of a ``.npz``, and its reader's notes on them."""

    path: PathLike
    lines: list[str] = field(default_factory=list)
    guessed_code_page: bool = False
    notes: list[str] = field(default_factory=list)
    array: NDArray[Any] | None = None
    archive: dict[str, NDArray[Any]] = field(default_factory=dict)

    def skip(self, count: int) -> None:
        """Blank the first lines, so that the others keep their numbers."""
        self.lines[:count] = [""] * min(count, len(self.lines))

    def error(self, index: int, cause: str, kind: type[FileError] = FileError) -> FileError:
        return kind(f"{self.path}, {'line' if self.array is None else 'row'} {index + 1}: {cause}")

    def note(self, index: int, remark: str) -> None:
        self.notes.append(self.error(index, remark).marked)


def read_text(path: PathLike, encoding: str | None) -> Text:
    """Read, unpack and decode a file. The last line is empty if the file ends with a line break."""
    from bs4 import UnicodeDammit
    from xopen import xopen

    with explaining(_UNREADABLE, f"Cannot read {path}", "Check that it is a whole file, and holds numbers"):
        # Without the name, since a browser may unpack a file and leave its suffix.
        with xopen(io.BytesIO(existing_path(path).read_bytes()), "rb", threads=0) as file:
            data = file.read()
        if data.startswith(_ZIP_SIGNATURE) and (archive := read_archive(data, path)):
            return Text(path, archive=archive)
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            return Text(path, array=np.load(io.BytesIO(data), allow_pickle=False))
    for marks, kind in _NO_TEXT.items():
        if data.startswith(marks):
            raise FileError(f"{path} is no text table: it is {kind}.")
    if encoding:
        with explaining((UnicodeError,), f"Cannot read {path}", "Repair it, or pass another ``encoding=``"):
            data = data.decode(encoding).encode()
    # Five bytes mean nothing in cp1252, and would leave the choice to whatever detector is installed.
    decoded = UnicodeDammit(data or b"\n", user_encodings=["utf-8", "cp1252", "latin-1"])
    text = Text(path, guessed_code_page=not str(decoded.original_encoding).startswith("utf"))
    content = re.sub(r"\r(?:\r*\n)?", "\n", decoded.unicode_markup or "").translate(_PLAIN_FORMS)
    if found := re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", content):
        raise text.error(
            content.count("\n", 0, found.start()),
            f"it holds the control character {found[0]!r}, so the file is damaged, is not text, "
            "or needs an ``encoding=`` such as 'utf-16-le'.",
        )
    # Empty lines follow a row that is joined, so that the others keep their numbers.
    while '"' in content and _BROKEN_CELL.search(content):
        content = _BROKEN_CELL.sub(
            lambda m: m[1].replace("\n", " ") + m[2] + "\n" * m[1].count("\n"), content
        )
    text.lines = content.split("\n")
    return text
