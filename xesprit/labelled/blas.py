"""One BLAS thread while the core runs: the parallelism is over series, and the two would fight."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_running = 0
# The settings that hold for the whole process: the first task in saves them, and the last one out restores them.
_shared: list[tuple[Any, int]] = []


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS in the calling thread, and give the user's setting back afterwards."""
    global _running
    own: list[tuple[Any, int]] = []
    with _lock:
        for library in _libraries():
            if (count := library.get_num_threads()) != 1:
                (own if _is_per_thread(library) else _shared).append((library, count))
                _set_threads(library, 1)
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                own += _shared
                _shared.clear()
            for library, count in own:
                _set_threads(library, count)


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


def _set_threads(library: Any, count: int) -> None:
    # From 3.8 on, threadpoolctl obeys only the thread that last made a change, which may be the user's.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)
