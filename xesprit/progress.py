"""The one progress bar, which is dask's."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from dask.callbacks import Callback
from dask.diagnostics.progress import ProgressBar


def progress_bar(wanted: bool | None) -> AbstractContextManager[Any]:
    """A bar on standard error for what dask computes in the block. With None, only on a terminal."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        return nullcontext()
    # A log keeps every redrawing.
    return ProgressBar(out=sys.stderr, dt=0.1 if on_terminal else 0.5)


@contextmanager
def reporting(tasks: list[Any]) -> Iterator[Callable[[Any], None]]:
    """A function that tells any open bar of a finished task. A cluster calls none of dask's callbacks."""
    active: set[Any] = Callback.active
    bars = [hooks for hooks in active if isinstance(getattr(hooks[0], "__self__", 0), ProgressBar)]
    state: dict[str, set[Any]] = {"waiting": set(tasks), "ready": set(), "running": set(), "finished": set()}

    def finished(task: Any) -> None:
        state["waiting"].remove(task)
        state["finished"].add(task)

    for start, _, before_task, _, _ in bars:
        start({})
        before_task(None, {}, state)
    try:
        yield finished
    finally:
        for *_, finish in bars:
            finish({}, state, bool(state["waiting"]))
