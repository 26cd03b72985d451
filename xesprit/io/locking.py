"""One thread at a time in the netCDF and HDF5 libraries, which are not thread-safe.

xarray locks reads and writes of values, but not all that it does to a file's layout. Its older releases
also take their locks in an order that differs between readers and writers, and can deadlock.
"""

import threading
from contextlib import ExitStack
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

TURN = threading.RLock()
"""Held while xesprit opens or writes a file. Its readers wait for it before they take xarray's locks."""


class _ReadingLock:
    """Our turn, and then xarray's locks, which keep out the files that xarray opened."""

    _parts = (TURN, *NETCDF4_PYTHON_LOCK.locks)  # type: ignore[attr-defined]

    def acquire(self, blocking: bool = True) -> bool:
        with ExitStack() as taken:
            for part in self._parts:
                if not part.acquire(blocking):
                    return False
                taken.callback(part.release)
            taken.pop_all()
        return True

    def release(self) -> None:
        for part in reversed(self._parts):
            part.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()


READING: Any = _ReadingLock()
