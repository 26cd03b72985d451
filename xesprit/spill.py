"""Blocks of lazy arrays that wait on disk, so that memory stays bounded.

Every block is a file, which `_save` writes and `_load` reads. `stage` puts a result there on its way to netCDF, and
`whole_series` the pieces of an input that is chunked along time.
"""

import itertools
import math
import pickle
import shutil
import tempfile
import uuid
import weakref
from collections import defaultdict
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.threaded
import numpy as np
import xarray as xr
from dask.local import get_sync
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from xesprit.errors import FileError
from xesprit.memory import Chunks

HERE: dict[str, Any] = {"scheduler": get_sync, "callbacks": []}
"""How to compute what is staged: in this thread, and under no progress bar."""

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


def stage(arrays: list[Any], folder: Path, large: int, *, once: bool) -> list[Any]:
    """Compute dask arrays with the current scheduler, and return equal ones that need no further work.

    Numbers of over `large` bytes are lazy, and are read from `folder`, perhaps only `once`. The rest are in memory.

    An HDF5 file does not survive a writer that dies, its locks do not cross a process pool, and older xarray can
    deadlock when one file is read while another is written. So the scheduler only computes, and we write.
    """
    import dask.array

    client, blocks, staged = _cluster(), {}, []
    # xarray looks at text and dates to encode them, and would use the scheduler of the whole process.
    streams = [array.dtype.kind in "biufc" and array.nbytes > large for array in arrays]
    for number, array in enumerate(arrays):
        # A small block costs more to save than to fit. But a cluster's progress is counted in blocks.
        array = array if streams[number] or client else array.rechunk(-1)
        # Not optimised: that goes array by array, and would give each its own copy of the work they share.
        for index, block in np.ndenumerate(array.to_delayed(optimize_graph=False)):
            blocks[folder / _file_name(number, *index)] = block
        meta = np.empty((0,) * array.ndim, array.dtype)
        take = partial(_take, folder, number, once)
        staged.append(dask.array.map_blocks(take, chunks=array.chunks, meta=meta))
    if client:
        _fetch(client, blocks)
    else:
        _compute(blocks)
    return [array if lazy else array.compute(**HERE) for array, lazy in zip(staged, streams, strict=True)]


def _compute(blocks: dict[Path, Any]) -> None:
    """Have this machine's scheduler save each block."""
    saves = [dask.delayed(_save)(block, path) for path, block in blocks.items()]  # type: ignore[attr-defined]
    is_threaded = dask.base.get_scheduler() in (None, dask.threaded.get)
    # Threads of our own are waited for, so that after a failure no task goes on using a closed file.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        scheduler = partial(dask.threaded.get, pool=pool) if is_threaded else None
        dask.compute(*saves, scheduler=scheduler)  # type: ignore[attr-defined,no-untyped-call]


def _fetch(client: Any, blocks: dict[Path, Any]) -> None:
    """Save a cluster's blocks as they finish. Its workers need not see our disk."""
    from distributed import as_completed

    paths: dict[Any, list[Path]] = {}
    for path, block in blocks.items():
        paths.setdefault(block.key, []).append(path)
    distinct = [blocks[first] for first, *_ in paths.values()]
    pending = dict(zip(client.compute(distinct), paths.values(), strict=True))
    finished = as_completed(list(pending), loop=client.loop)

    def save_next() -> None:
        future = next(finished)
        block = future.result()
        for path in pending.pop(future):
            _save(block, path)
        future.release()

    # A progress bar sees only local tasks, so each block gets one.
    tasks = {("fetch", number): (save_next,) for number in range(len(pending))}
    try:
        get_sync(tasks, list(tasks))
    finally:
        for future in pending:
            future.release()


def _take(folder: Path, number: int, once: bool, block_id: tuple[int, ...] = ()) -> Any:
    path = folder / _file_name(number, *block_id)
    block = _load(path)
    # The draft grows as the blocks go, so the save takes little more disk than its file.
    if once:
        path.unlink()
    return block


def whole_series(variable: xr.Variable, chunks: Chunks) -> Any:
    """The variable as a dask array with these chunks, and one chunk along every other dimension.

    Each series needs a piece of every time chunk, so dask's local schedulers would hold the entire array in
    memory. A large one therefore passes through a temporary folder. A cluster has such a shuffle of its own.
    """
    wanted = {dim: chunks.get(dim, (size,)) for dim, size in variable.sizes.items()}
    given = variable.chunksizes
    split = [dim for dim in given if dim not in chunks and len(given[dim]) > 1]
    widest = math.prod(max(given[dim]) if dim in chunks else sum(given[dim]) for dim in given)
    if not split or widest * variable.dtype.itemsize <= _IN_MEMORY_BYTES or _cluster():
        return variable.chunk(wanted).data
    return _through_disk(_in_larger_blocks(variable, split[-1]), tuple(wanted.values()))


def _cluster() -> Any:
    """The client of the cluster that would compute, if there is one."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "gather") else None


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
