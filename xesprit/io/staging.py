"""Computing lazy data before their file is written.

An HDF5 file does not survive a writer that dies, its locks do not cross a process pool, and older xarray can
deadlock when one file is read while another is written. So the scheduler only computes. Its blocks wait on
disk, which keeps memory bounded and computes shared work once.
"""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dask.local import get_sync

from xesprit.progress import reporting

HERE: dict[str, Any] = {"scheduler": get_sync, "callbacks": []}
"""How to compute what is staged: in this thread, and under no progress bar."""


def _get_and_wait(graph: Any, keys: Any, **options: Any) -> Any:
    """Dask's threaded scheduler, except that after a failure no task goes on using the closed file."""
    from dask import config, system, threaded

    workers = options.pop("num_workers", None) or config.get("num_workers", None) or system.CPU_COUNT
    options.pop("pool", None)
    with ThreadPoolExecutor(workers) as pool:
        return threaded.get(graph, keys, pool=pool, **options)


def stage(arrays: list[Any], folder: Path) -> list[Any]:
    """Compute dask arrays with the current scheduler, and return equal ones that can be read once from `folder`."""
    import dask.array

    # Not optimised: that goes array by array, and would give each its own copy of the work they share.
    blocks = {
        _block_path(folder, number, index): block
        for number, array in enumerate(arrays)
        for index, block in np.ndenumerate(array.to_delayed(optimize_graph=False))
    }
    if blocks:
        _save_blocks(blocks)
    return [
        dask.array.map_blocks(
            partial(_load, folder, number), chunks=array.chunks, meta=np.empty((0,) * array.ndim, array.dtype)
        )
        for number, array in enumerate(arrays)
    ]


def _save_blocks(blocks: dict[Path, Any]) -> None:
    import dask.threaded

    scheduler = dask.base.get_scheduler()
    client = getattr(scheduler, "__self__", None)
    if hasattr(client, "gather"):
        _fetch(client, blocks)
    else:
        saves = [dask.delayed(_save)(block, path) for path, block in blocks.items()]  # type: ignore[attr-defined]
        dask.compute(*saves, scheduler=_get_and_wait if scheduler in (None, dask.threaded.get) else scheduler)  # type: ignore[attr-defined,no-untyped-call]


def _fetch(client: Any, blocks: dict[Path, Any]) -> None:
    """Save a cluster's blocks as they finish. Its workers need not see our disk."""
    from distributed import as_completed

    paths: dict[Any, list[Path]] = {}
    for path, block in blocks.items():
        paths.setdefault(block.key, []).append(path)
    distinct = [blocks[first] for first, *_ in paths.values()]
    pending = dict(zip(client.compute(distinct), paths.values(), strict=True))
    try:
        with reporting([future.key for future in pending]) as finished:
            for future in as_completed(list(pending), loop=client.loop):
                block = future.result()
                for path in pending.pop(future):
                    _save(block, path)
                finished(future.key)
                future.release()
    finally:
        for future in pending:
            future.release()


def _block_path(folder: Path, number: int, index: tuple[int, ...]) -> Path:
    return folder / "-".join(map(str, ("block", number, *index)))


def _save(block: Any, path: Path) -> None:
    with path.open("wb") as file:
        pickle.dump(block, file, pickle.HIGHEST_PROTOCOL)


def _load(folder: Path, number: int, block_id: tuple[int, ...] = ()) -> Any:
    path = _block_path(folder, number, block_id)
    with path.open("rb") as file:
        block = pickle.load(file)
    # The draft grows as the blocks go, so the save takes little more disk than its file.
    path.unlink()
    return block
