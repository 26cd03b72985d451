"""Gathering whole series from a large array that is chunked along time, through files, in bounded memory."""

import itertools
import math
import pickle
import shutil
import tempfile
import uuid
import weakref
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xesprit.errors import FileError
from xesprit.memory import Chunks
from xesprit.scheduling import cluster

_IN_MEMORY_BYTES = 2**28
_BLOCK_BYTES = 2**25


def _file_name(*index: int) -> str:
    return "-".join(map(str, index)) + ".block"


def _save(block: Any, path: Path) -> None:
    # Renamed into place, as another computation of the same result may be reading.
    draft = path.with_name(uuid.uuid4().hex)
    with draft.open("wb") as file:
        pickle.dump(block, file, pickle.HIGHEST_PROTOCOL)
    draft.replace(path)


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def whole_series(variable: xr.Variable, chunks: Chunks) -> Any:
    """The variable as a dask array with these chunks, and one chunk along every other dimension.

    Each series needs a piece of every time chunk, so dask's local schedulers would hold the entire array in
    memory. A large one therefore passes through a temporary folder. A cluster has such a shuffle of its own.
    """
    wanted = {dim: chunks.get(dim, (size,)) for dim, size in variable.sizes.items()}
    given = variable.chunksizes
    split = [dim for dim in given if dim not in chunks and len(given[dim]) > 1]
    widest = math.prod(max(given[dim]) if dim in chunks else sum(given[dim]) for dim in given)
    if not split or widest * variable.dtype.itemsize <= _IN_MEMORY_BYTES or cluster():
        return variable.chunk(wanted).data
    return _through_disk(_in_larger_blocks(variable, split[-1]), tuple(wanted.values()))


def _in_larger_blocks(variable: xr.Variable, dim: Hashable) -> Any:
    """Neighbouring chunks joined, so that the files are few."""
    sizes = variable.chunksizes[dim]
    joined = max(_BLOCK_BYTES // (math.prod(variable.data.chunksize) * variable.dtype.itemsize), 1)
    return variable.chunk({dim: tuple(sum(sizes[i : i + joined]) for i in range(0, len(sizes), joined))}).data


class _Folder:
    """A temporary folder that lasts as long as any copy of this object, in any process.

    Each copy has an entry in the folder, and the last to go removes it. A copy that is unpickled later makes it anew.
    """

    def __init__(self, path: Path | None = None) -> None:
        parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.path = path or Path(parent, f"xesprit-{uuid.uuid4().hex}").absolute()
        self._entry = self.path / "users" / uuid.uuid4().hex
        self.enter()
        weakref.finalize(self, _leave, self._entry)

    def enter(self) -> None:
        """Make sure of the entry: the last of the earlier copies may have removed the folder as this one came."""
        while not self._entry.exists():
            with suppress(FileNotFoundError):
                self.path.mkdir(0o700, parents=True, exist_ok=True)
                self._entry.parent.mkdir(exist_ok=True)
                self._entry.mkdir(exist_ok=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Folder, (self.path,)


def _leave(entry: Path) -> None:
    with suppress(OSError):
        entry.rmdir()
        # This fails while there are other entries.
        entry.parent.rmdir()
        # Moved away first, so that the slow removal cannot take a newcomer's files.
        shutil.rmtree(entry.parents[1].rename(entry.parents[2] / f"xesprit-{entry.name}"))


def _through_disk(source: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    import dask.array
    from dask.array.rechunk import old_to_new
    from dask.highlevelgraph import HighLevelGraph

    # Equal work has equal keys, so dask may mix the tasks of two graphs. Hence writers say which folder they used.
    folder, name = _Folder(), f"whole-series-{dask.base.tokenize(source.name, chunks)}"
    graph: dict[Any, Any] = {}
    # Each piece of an old block that lies in a new one is a file.
    overlaps, cuts = old_to_new(source.chunks, chunks), defaultdict(list)
    for new in np.ndindex(*map(len, chunks)):
        axes = [axis[index] for axis, index in zip(overlaps, new, strict=True)]
        files, writers = [], []
        for piece in itertools.product(*axes):
            old, where = zip(*piece, strict=True)
            files.append(_file_name(*old, *new))
            writers.append((f"split-{name}", *old))
            cuts[old].append((files[-1], where))
        graph[name, *new] = (partial(_read, files, tuple(map(len, axes))), *writers)
    for old, own in cuts.items():
        graph[f"split-{name}", *old] = (partial(_write, folder, own), (source.name, *old))
    return dask.array.Array(
        HighLevelGraph.from_collections(name, graph, [source]), name, chunks, source.dtype
    )


def _write(folder: _Folder, cuts: list[tuple[str, tuple[slice, ...]]], block: NDArray[Any]) -> _Folder:
    folder.enter()
    for file, where in cuts:
        _save(np.ascontiguousarray(block[where]), folder.path / file)
    return folder


def _read(files: list[str], shape: tuple[int, ...], *folders: _Folder) -> NDArray[Any]:
    """A block from its pieces, of which there are ``shape`` along the axes."""
    pieces = np.empty(shape, object)
    for place, file, folder in zip(np.ndindex(shape), files, folders, strict=True):
        if not (folder.path / file).exists():
            raise FileError(
                f"This worker does not see what another wrote to {folder.path}. Create the client before "
                "calling fit, or set dask's temporary-directory to a folder that all workers share."
            )
        pieces[place] = _load(folder.path / file)
    return np.block(pieces.tolist())
