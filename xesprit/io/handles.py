"""A handle on a netCDF file that shows the file as it is now, in any process."""

import atexit
import io
import os
import warnings
import weakref
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore, NetCDF4DataStore

from xesprit.errors import FileError, XespritWarning
from xesprit.io.decoding import padded

# HDF5 reads a chunk whole if its cache can hold it. With one time step per chunk, each block of series would then
# read the entire file.
_CACHE_BYTES = 2**16
_SMALL_FILE_BYTES = 2**23
_OPEN: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def open_raw(path: str, group: str | None = None, **options: Any) -> xr.Dataset:
    """The variables as they are stored, to be read when they are needed."""
    with open(path, "rb") as file:
        is_classic = file.read(3) == b"CDF"
    manager = CachingFileManager(_open, path, os.stat(path).st_ino, is_classic, mode="r")
    try:
        store = NetCDF4DataStore(manager, group, "r") if is_classic else _PaddedStore(manager, group, path)
        if store.ds.groups and not store.ds.variables:
            groups = ", ".join(map(repr, store.ds.groups))
            message = f"{path} keeps its variables in groups: {groups}. Open one with ``group=``."
            warnings.warn(XespritWarning(message), stacklevel=6)
        raw = xr.open_dataset(store, decode_cf=False, cache=False, **options)
        if is_classic and raw.nbytes > os.path.getsize(path):
            # The library would read the missing part of such a file as zeros.
            raise FileError(f"{path} is cut short: it is smaller than its variables. Copy or write it again.")
    except BaseException:
        manager.close()
        raise
    parts: list[xr.Dataset | xr.Variable] = [raw, *raw.variables.values()]
    for part in parts:
        part.encoding["source"] = path
        # Plain HDF5 has booleans, which netCDF could not save again.
        part.attrs = {name: value for name, value in part.attrs.items() if np.asarray(value).dtype != bool}
    raw.set_close(partial(_close, store.lock, manager, getattr(store, "guard", manager)))
    return raw


class _PaddedStore(H5NetCDFStore):
    """A variable may lag behind its unlimited dimension. h5netcdf pads only real numbers, and reads them all."""

    def __init__(self, manager: Any, group: str | None, path: str) -> None:
        super().__init__(manager, group=group, mode="r")
        import netCDF4

        self.path, self.guard = path, CachingFileManager(netCDF4.Dataset, path, mode="r")  # type: ignore[type-var]
        if os.path.getsize(path) > _SMALL_FILE_BYTES:
            # xarray's to_netcdf empties its target before it reads from there, unless netCDF4 has it open.
            with self.lock, suppress(OSError):
                self.guard.acquire()

    def get_variables(self) -> Any:
        import h5py  # type: ignore[import-untyped]

        variables = super().get_variables()  # type: ignore[no-untyped-call]
        with open(self.path, "rb") as stream, h5py.File(stream) as file:
            for name, variable in variables.items():
                # Under the name of a dimension, HDF5 may hold only a placeholder.
                if (
                    name not in self.ds.dimensions
                    and (stored := file[self.ds[name].name]).shape != variable.shape
                ):
                    fill = "" if variable.dtype.kind == "O" else stored.fillvalue
                    variable.data = padded(variable.copy(deep=False), stored.shape, fill)
        return variables


def _close(lock: Any, *managers: Any) -> None:
    # xarray would close the file without the lock that its readers and writers take.
    with lock:
        for manager in managers:
            manager.close()


def _open(path: str, inode: int, is_classic: bool, mode: str) -> Any:
    import h5netcdf
    import hdf5plugin  # noqa: F401 (netCDF's other compressions, such as zstd)
    import netCDF4

    if not os.path.exists(path) or os.stat(path).st_ino != inode:
        raise FileError(
            f"Cannot read {path}: it was moved, replaced or deleted since it was opened. Open it again."
        )
    if is_classic:
        return netCDF4.Dataset(path)
    # Given a path, HDF5 would share any earlier handle on the file, and show the contents that that one remembers.
    stream: Any = _Stream(path) if hasattr(os, "preadv") else open(path, "rb")  # noqa: SIM115
    if os.path.getsize(path) <= _SMALL_FILE_BYTES:
        # From a copy in memory, the file itself is free to be rewritten.
        with stream:
            stream = io.BytesIO(stream.read())
    file = h5netcdf.File(stream, "r", decode_vlen_strings=True, phony_dims="sort", rdcc_nbytes=_CACHE_BYTES)
    _OPEN[id(file)] = file
    return file


@atexit.register
def _close_all() -> None:
    """HDF5 would do so after Python has ended, and crash on the streams."""
    for file in list(_OPEN.values()):
        file.close()


class _Stream(io.FileIO):
    """A file with a position of its own: that of the system is shared with forked processes."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._position, self._written = 0, os.fstat(self.fileno()).st_mtime_ns

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = super().seek(offset, whence)
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        if os.fstat(self.fileno()).st_mtime_ns != self._written:
            # HDF5 would look for the values where they used to be.
            raise FileError(f"Cannot read {self.name}: it has changed since it was opened. Open it again.")
        rest = whole = memoryview(buffer).cast("B")
        while rest:
            if not (count := os.preadv(self.fileno(), [rest], self._position)):
                raise OSError(f"{self.name} ends too early")
            rest, self._position = rest[count:], self._position + count
        return len(whole)

    def __del__(self) -> None:
        # HDF5 lets go of the stream without closing it.
        self.close()
