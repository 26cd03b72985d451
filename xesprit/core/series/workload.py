"""How much to do in one NumPy call. No result depends on it.

Arrays that stay in the cache are fastest. But on a worker thread every call may have to wait for Python's
lock, and there fewer and larger calls win.
"""

import threading

# NumPy's QR keeps the lock unless the matrices of one call have more columns than this in all.
_LOCK_FREE_COLUMNS = 500
# Each series has a few hundred hypotheses, which take about half a megabyte.
POSTERIOR_SERIES = 80


def _on_worker() -> bool:
    return threading.current_thread() is not threading.main_thread()


def batch_samples(refine: bool) -> int:
    """The samples in one batch. Refinement makes many more calls, on parts of the batch."""
    return 2**18 if refine or _on_worker() else 2**15


def qr_pieces(series: int, columns: int, numbers: int) -> int:
    """The calls in which to reduce the matrices of a batch, which have ``numbers`` floats in all."""
    return min(numbers // (2**20 if _on_worker() else 2**17), series // (_LOCK_FREE_COLUMNS // columns + 1))
