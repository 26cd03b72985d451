"""From the bytes of a file to its lines, or to the array that NumPy saved in it."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import tokenize
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from xesprit.errors import FileError, InputError, explaining
from xesprit.io.paths import PathLike, existing_path
from xesprit.memory import room_for

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ZIP_SIGNATURE = b"PK\x03\x04"
_NO_TEXT = {
    NETCDF_SIGNATURES: (
        "netCDF or HDF5. ``Open it with open_dataset || Unpack it, or name it alone in place of a pattern``"
    ),
    (_ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0"): "an archive or a workbook. Unpack it, or save it as CSV",
}
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_PLAIN_FORMS = {"\ufeff": "", "\u200b": "", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_FULL_WIDTH = re.compile("[\uff01-\uff5e\u3000]+")
# No line of it may start like a row, or a stray quote could swallow data.
_BROKEN_CELL = re.compile(
    r'(?<![^,;\t\n])("[^"\n]*(?:\n(?![^"\n]*\d[.,;\t]|\W*\d)[^"\n]*){1,5}")(?![^,;\t\n])(.*)'
)
# Characters that the Windows code pages have in common.
_SHARED_CHARACTERS = "µ°±·"
# An archive that is encrypted, or packed in an unknown way, raises RuntimeError; a damaged array header, TokenError.
_UNREADABLE = (
    OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tokenize.TokenError,
)  # fmt: skip
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 27), *range(28, 32))]

# Between an archive and a Dataset, up to so many copies of a column are in memory at once.
_COPIES = 8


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
        return kind(self._at(index, cause))

    def note(self, index: int, remark: str) -> None:
        self.notes.append(self._at(index, remark))

    def _at(self, index: int, words: str) -> str:
        return f"{self.path}, {'line' if self.array is None else 'row'} {index + 1}: {words}"

    def check_code_page(self, words: Iterable[tuple[int, str]]) -> None:
        """Note the first word, given with its line, that another code page would spell otherwise."""
        for index, word in words if self.guessed_code_page else ():
            if any(not letter.isascii() and letter not in _SHARED_CHARACTERS for letter in word):
                self.note(
                    index, f"it is not UTF-8, and cp1252 gives {word!r}. Pass ``encoding=`` to confirm."
                )
                self.guessed_code_page = False
                return


def read_text(path: PathLike, encoding: str | None) -> Text:
    """Read, unpack and decode a file. The last line is empty if the file ends with a line break."""
    remedy = "Check that it is a whole file, and holds numbers"
    with explaining(_UNREADABLE, f"Cannot read {path}", remedy), existing_path(path).open("rb") as file:
        head = file.peek()
        if head.startswith(_ZIP_SIGNATURE) and (archive := _read_arrays(file, path)):
            return Text(path, archive=archive)
        for marks, kind in _NO_TEXT.items():
            if head.startswith(marks):
                raise FileError(f"{path} is no text table: it is {kind}.")
        data = file.read()
        data = next((unpack(data) for mark, unpack in _COMPRESSED.items() if data.startswith(mark)), data)
        if data.startswith(npy.MAGIC_PREFIX):
            return Text(path, array=np.load(io.BytesIO(data), allow_pickle=False))
    text = Text(path)
    content = _decode(data, encoding, text)
    if "\r" in content:
        content = re.sub(r"\r+\n", "\n", content).replace("\r", "\n")
    if not content.isascii():
        for form, plain in _PLAIN_FORMS.items():
            content = content.replace(form, plain)
        content = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), content)
    content = content.rstrip("\x1a")
    if found := [position for position in map(content.find, _CONTROL_CHARACTERS) if position >= 0]:
        raise text.error(
            content.count("\n", 0, min(found)),
            f"it holds the control character {content[min(found)]!r}, so the file is damaged or is not text.",
        )
    text.lines = _with_whole_cells(content).split("\n")
    return text


def _with_whole_cells(content: str) -> str:
    """Join the lines of each quoted cell. Empty lines follow its row, so that the others keep their numbers."""
    while '"' in content and _BROKEN_CELL.search(content):
        content = _BROKEN_CELL.sub(
            lambda match: match[1].replace("\n", " ") + match[2] + "\n" * match[1].count("\n"), content
        )
    return content


def _decode(data: bytes, encoding: str | None, text: Text) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"``encoding={encoding!r}`` is unknown. Use a name such as 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n")
            raise text.error(
                line, f"it is not valid {encoding}. Repair it, or pass ``encoding=``."
            ) from error
    # Numbers are the same in every legacy code page. Only names can come out wrong.
    text.guessed_code_page = True
    return data.decode("cp1252", "replace")


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return encoding
    return None


def _read_arrays(file: IO[bytes], path: PathLike) -> dict[str, NDArray[Any]]:
    """The arrays of an archive, with each field of a record array as one of its own."""
    archive, arrays = zipfile.ZipFile(file), {}
    sizes = {name: _loaded_size(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
    size = _COPIES * sum(filter(None, sizes.values()))
    with room_for(size, f"Reading {path}", "Take a part of it with numpy.load", FileError):
        for member in sizes:
            # Unpickling Python objects could run any code, so a placeholder stands for them.
            array = np.array(None) if sizes[member] is None else npy.read_array(archive.open(member), False)
            for name in array.dtype.names or [member.removesuffix(".npy")]:
                if name in arrays:
                    raise FileError(f"{path} has several columns {name!r}. Save each table apart.")
                arrays[name] = (array[name] if array.dtype.names else array).squeeze()
    return arrays


def _loaded_size(member: IO[bytes]) -> int | None:
    """The bytes of an array as floats, from its header alone; None if it holds objects."""
    is_first_version = npy.read_magic(member) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read(member)
    if dtype.hasobject:
        return None
    fields = len(dtype.names) if dtype.names else 1
    return abs(math.prod(shape)) * max(dtype.itemsize, 8 * fields)
