"""One BLAS thread while the core runs: the parallelism is over series, and the two would fight."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The setting is process-wide, so the first task in saves it and the last one out restores it.
_lock = threading.Lock()
_running = 0
_saved: list[tuple[Any, int]] = []


@contextmanager
def single_blas_thread() -> Iterator[None]:
    global _running, _saved
    with _lock:
        if not _running:
            _saved = [
                (library, count) for library in _libraries() if (count := library.get_num_threads()) != 1
            ]
            for library, _ in _saved:
                _set_threads(library, 1)
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                for library, count in _saved:
                    _set_threads(library, count)


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    # From 3.8 on, threadpoolctl obeys only the thread that last made a change, which may be the user's.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)
