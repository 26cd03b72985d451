"""The arrays of a ``.npz`` file, and which of them form its table."""

import io
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xesprit.errors import FileError, listing
from xesprit.io.columns import TableOptions, hints_at_time
from xesprit.io.paths import PathLike
from xesprit.labelled.times import is_time_name
from xesprit.memory import room_for

# Between an archive and a Dataset, up to so many copies of a column are in memory at once.
_COPIES = 8


def read_archive(data: bytes, path: PathLike) -> dict[str, NDArray[Any]]:
    """The arrays, with each field of a record array as one of its own."""
    members = [
        each for each in zipfile.ZipFile(io.BytesIO(data)).infolist() if each.filename.endswith(".npy")
    ]
    size, arrays = _COPIES * sum(member.file_size for member in members), {}
    with room_for(size, f"Reading {path}", "Take a part of it with numpy.load", FileError):
        archive = np.load(io.BytesIO(data), allow_pickle=False)
        for member in (each.filename.removesuffix(".npy") for each in members):
            try:
                array = archive[member]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                # Python objects, whose unpickling could run any code. They are reported as left out.
                array = np.array(None)
            for name in array.dtype.names or [member]:
                if name in arrays:
                    raise FileError(f"{path} has several columns {name!r}. Save each table apart.")
                arrays[name] = (array[name] if array.dtype.names else array).squeeze()
    return arrays


def choose_table(
    archive: dict[str, NDArray[Any]], path: PathLike, options: TableOptions, notes: list[str]
) -> tuple[NDArray[Any], TableOptions]:
    """The archive's table. The options gain the step that it holds, if it has no times."""
    arrays = {name: array for name, array in archive.items() if array.dtype.kind != "S"}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim == 1}
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    sizes = [size for array in arrays.values() for size in array.shape]
    times = (
        [name for name in lengths if name == options.time]
        or [name for name in lengths if is_time_name(name)]
        or [name for name in lengths if hints_at_time(name) and sizes.count(lengths[name]) > 1]
    )
    votes = [lengths[name] for name in times or lengths]
    length = max(votes, key=votes.count, default=0)
    # Only times show which way a matrix lies, and not even they if it is square.
    along = [*lengths, *matrices] if times else lengths
    kept = [name for name in along if arrays[name].shape.count(length) == 1]
    columns = {label: values for name in kept for label, values in _columns(name, arrays[name], length)}
    if len(matrices) == 1 and not lengths:
        kept, table = matrices, arrays[matrices[0]]
    elif options.along == "rows" and len(kept) == 2 and kept[1] in matrices:
        table, options = np.array(list(columns.values())), replace(options, by=[], dt=None)
    elif len(kept) > 1 or (kept and not matrices and not is_time_name(kept[0])):
        fields = [(name, values.dtype) for name, values in columns.items()]
        table = np.rec.fromarrays(list(columns.values()), fields)
    else:
        shapes = listing(f"{name} {array.shape}" for name, array in archive.items())
        raise FileError(
            f"{path} holds no table: of {shapes}, no two clearly lie along the same times. "
            "Name the times with ``time=``, or open it with numpy.load."
        )
    step = arrays.get("dt", np.array(None))
    is_step = not step.ndim and step.dtype.kind in "iuf" and step > 0
    if is_step and lengths and not times and options.time is None and options.dt is None:
        options, kept = replace(options, dt=float(step)), [*kept, "dt"]
        # It may be a solver's step, with fewer samples kept.
        notes.append(
            f"{path}: no array is named as time, so its dt, {step:g}, is taken as the step between samples. "
            "Pass ``dt=`` with the step, or ``time=`` with the array of times."
        )
    if others := [name for name in archive if name not in kept]:
        notes.append(f"{path}: these arrays do not fit its table, and are left out: {listing(others)}.")
    return table, options


def _columns(name: str, array: NDArray[Any], length: int) -> list[tuple[str, NDArray[Any]]]:
    if array.ndim == 1:
        return [(name, array)]
    return [(f"{name}[{i}]", series) for i, series in enumerate(array.T if len(array) == length else array)]
