"""What the command writes: checking where results will go, tables, and lines for the terminal."""

import argparse
import os
import re
import sys
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xesprit.errors import FileError, InputError
from xesprit.io import atomic_path
from xesprit.io.paths import as_path, draft_path, real_path
from xesprit.io.spreadsheet import write_frame
from xesprit.labelled.layout import check_free
from xesprit.memory import in_blocks

NETCDF = (".nc", ".nc4", ".h5", ".hdf5")
DATA = (".nc", ".csv", *NETCDF[1:])
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
ROWS_AT_ONCE = 2**18


def add_progress(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of options on computing."""
    group = parser.add_argument_group("computing")
    group.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="by default, only on a terminal"
    )
    return group


def check_output(path: str | None, suffixes: Sequence[str], inputs: Iterable[str] = ()) -> None:
    """Refuse, before any work is done, a path that is an input or cannot be written."""
    if path is None:
        return
    for source in inputs:
        if _lies_in(path, source):
            raise FileError(
                f"Cannot write {path}: that would change the input {source}. Choose another name."
            )
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of {path!r}: end its name in {' or '.join(suffixes[:3])}.")
    with draft_path(path) as draft:
        draft.touch()


def _lies_in(path: str, source: str) -> bool:
    """Whether ``path`` is ``source`` under any name, or is inside it, as in a Zarr store."""
    target, origin = real_path(path), as_path(source)
    for place in (target, *target.parents) if os.path.isdir(origin) else (target,):
        with suppress(OSError):
            if place.samefile(origin):
                return True
    return False


def is_netcdf(path: str | None) -> bool:
    return path is not None and Path(path).suffix.lower() in NETCDF


def with_real_columns(data: xr.Dataset) -> xr.Dataset:
    """Each complex variable as two, which a spreadsheet can read."""
    columns: dict[str, xr.DataArray] = {}
    for name, array in data.data_vars.items():
        if array.dtype.kind == "c":
            columns |= {f"{name}_real": array.real, f"{name}_imag": array.imag}
        else:
            columns[str(name)] = array
    check_free((*data.dims, *data.coords), columns)
    return data.drop_vars(list(data.data_vars)).assign(columns)


def write_csv(frames: Iterable[pd.DataFrame], path: str | None) -> None:
    """Join the frames into one table, in a file or on standard output, holding one at a time."""
    if path is None:
        for number, frame in enumerate(frames):
            write_frame(frame, sys.stdout, header=not number, lineterminator="\n")
        return
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames):
            write_frame(frame, file, header=not number)


def write_rows(table: xr.Dataset, dims: list[Hashable], path: str | None) -> None:
    """A row for each point of these dimensions, or a single row if there are none."""
    if dims:
        blocks = in_blocks(table, {dim: table.sizes[dim] for dim in dims}, ROWS_AT_ONCE)
        write_csv((block.to_dataframe(dims) for block in blocks), path)
    else:
        write_csv([table.expand_dims("row").to_dataframe().reset_index(drop=True)], path)


def show(*lines: str) -> None:
    """Print, even a unit that the terminal's encoding lacks."""
    encoding, text = sys.stdout.encoding or "utf-8", "\n".join(map(printable, lines))
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def printable(text: str) -> str:
    """One line, in which no label or file name can send commands to the terminal."""
    line = re.sub(r"\s*[\r\n]\s*", " ", text.rstrip())
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
