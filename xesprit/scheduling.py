"""Where tasks run: on threads of our own, or on the user's cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import dask.threaded
import numpy as np
from dask.local import get_sync
from dask.system import CPU_COUNT


def workers() -> int:
    """The threads that we may use, following dask's configuration."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@contextmanager
def own_threads() -> Iterator[Callable[..., Any]]:
    """A scheduler whose threads end with the block, so that after a failure no task goes on.

    dask's own pool lasts, and a forked process that inherits it without its threads waits for ever.
    """
    with ThreadPoolExecutor(count := workers()) as pool:
        yield get_sync if count == 1 else partial(dask.threaded.get, pool=pool)


def cluster() -> Any:
    """The client of the cluster that would compute, if there is one."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "gather") else None


def fetched_from(client: Any, arrays: list[Any]) -> list[Any]:
    """Have a cluster compute dask arrays, and return equal ones whose tasks only fetch a block from it."""
    import dask.array
    from distributed import as_completed, futures_of

    # Not optimised: that goes array by array, and would give each its own copy of the work they share.
    persisted = client.persist(arrays, optimize_graph=False)
    futures = {future.key: future for future in futures_of(persisted)}
    finished = as_completed(list(futures.values()), loop=client.loop)
    # A progress bar sees only local tasks, so each block gets one that waits.
    waits = {("wait", number): (partial(_wait_for_next, finished),) for number in range(len(futures))}
    get_sync(waits, list(waits))
    local = []
    for array in persisted:
        name = f"fetch-{array.name}"
        graph = {(name, *at): (futures[array.name, *at].result,) for at in np.ndindex(array.numblocks)}
        local.append(dask.array.Array(graph, name, array.chunks, array.dtype))
    return local


def _wait_for_next(finished: Iterator[Any]) -> None:
    if (future := next(finished)).status != "finished":
        future.result()  # Raises the task's error, without waiting for the others.
