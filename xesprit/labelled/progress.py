"""The progress bar."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from dask.diagnostics.progress import ProgressBar


def progress_bar(wanted: bool | None) -> AbstractContextManager[Any]:
    """A bar on standard error for what dask computes in the block. With None, only on a terminal."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if wanted is None else wanted):
        return nullcontext()
    # A log keeps every redrawing.
    return ProgressBar(out=sys.stderr, dt=0.1 if on_terminal else 0.5)
