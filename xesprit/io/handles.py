"""One netCDF handle for each file, however often it is open.

The library crashes if a file with text variables has several handles and they are closed out of order.
"""

import atexit
import os

import netCDF4

_Identity = tuple[int, ...]
_OPEN: dict[_Identity, list["SharedHandle"]] = {}


class SharedHandle(netCDF4.Dataset):
    """A file for reading, which closes when all who opened it have closed it."""

    def close(self) -> None:  # type: ignore[override]
        for identity, users in list(_OPEN.items()):
            if users[0] is self:
                if len(users) > 1:
                    users.pop()
                    return
                del _OPEN[identity]
        super().close()


def open_shared(path: str) -> SharedHandle:
    """A file that was replaced or changed gets a new handle, and so does a forked process."""
    stat = os.stat(path)
    identity = (os.getpid(), stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_size)
    handle = _OPEN[identity][0] if identity in _OPEN else SharedHandle(path, "r")
    _OPEN.setdefault(identity, []).append(handle)
    return handle


@atexit.register
def _close_all() -> None:
    """A subclass can no longer close itself while Python shuts down."""
    while _OPEN:
        identity, users = _OPEN.popitem()
        if identity[0] == os.getpid():
            users[0].close()
