"""Opening netCDF files, through xarray's interface for backends."""

import math
import os
import warnings
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from xesprit._version import FORMAT_VERSION, __version__
from xesprit.errors import FileError, explaining
from xesprit.io.decoding import decode
from xesprit.io.handles import open_raw
from xesprit.io.paths import PathLike, existing_path
from xesprit.memory import block_sizes

_DECODERS = (
    "mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords", "use_cftime",
)  # fmt: skip
_LARGE_BLOCK_BYTES = 2**28


def open_dataset(path: PathLike, **kwargs: Any) -> xr.Dataset:
    """Open a netCDF file, a result or input, with its complex values restored.

    Values are read when they are needed. Complex numbers may be stored as a compound of real and
    imaginary part, or along a dimension that is marked as holding them; packed, or with fill values.

    Parameters
    ----------
    path : str or path-like
        A netCDF or HDF5 file, or a Zarr folder.
    **kwargs
        The options of `xarray.open_dataset`, such as ``chunks`` and ``group``. Where a dictionary of
        ``chunks`` would give blocks over 256 MiB, the dimensions that it leaves out are split.

    Raises
    ------
    FileError
        If the file is missing or damaged, or is a result in a newer format.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "green.nc"
    >>> xr.Dataset({"g": (("time", "complex"), [[1.0, 2.0], [0.0, 3.0]])}).to_netcdf(path)
    >>> open_dataset(path).g.values
    array([1.+2.j, 0.+3.j])
    """
    file = str(existing_path(path).absolute())
    remedy = "Check that the file is whole and that no program is writing it``; for a text table, use open_table || ``"
    with explaining((OSError, ValueError, RuntimeError), f"Cannot read {path} as netCDF", remedy):
        dataset = _open(file, **kwargs)
        if open_dims := _dims_to_split(dataset, kwargs.get("chunks")):
            dataset.close()
            dataset = _open(file, **kwargs | {"chunks": open_dims | kwargs["chunks"]})
    return dataset


def _open(file: str, engine: Any = None, decode_cf: bool | None = None, **options: Any) -> xr.Dataset:
    options |= {"own_engine": engine, "decoded": decode_cf is not False}
    with warnings.catch_warnings():
        # A fit needs whole series, however the file is cut.
        warnings.filterwarnings("ignore", "The specified chunks separate the stored chunks")
        # Older xarray says so of the durations that it wrote itself.
        warnings.filterwarnings("ignore", "In a future version.* decode_timedelta")
        return xr.open_dataset(file, engine=_RestoringBackend, **options)


def _dims_to_split(dataset: xr.Dataset, chunks: Any) -> dict[Any, int]:
    """Chunk sizes, for the dimensions that `chunks` leaves open, that keep every block small."""
    sizes: dict[Any, int] = {}
    for variable in dataset.variables.values() if isinstance(chunks, dict) else ():
        block = {dim: sizes.get(dim, max(cuts)) for dim, cuts in variable.chunksizes.items()}
        if variable.dtype.itemsize * math.prod(block.values()) <= _LARGE_BLOCK_BYTES:
            continue
        free = sorted((dim for dim in block if dim not in chunks), key=lambda dim: dim == "time")
        fixed = variable.dtype.itemsize * math.prod(block[dim] for dim in block if dim in chunks)
        smaller = block_sizes({dim: block[dim] for dim in free}, _LARGE_BLOCK_BYTES // 4 // fixed)
        sizes |= {dim: size for dim, size in smaller.items() if size < block[dim]}
    return sizes


class _RestoringBackend(BackendEntrypoint):
    """As a backend, the restored variables get xarray's own caching and chunking."""

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> Any:
        decoders = {key: options.pop(key) for key in _DECODERS if key in options}
        decoded, engine = options.pop("decoded"), options.pop("own_engine")
        options.pop("auto_complex", None)
        engine = engine or ("zarr" if os.path.isdir(filename_or_obj) else None)
        if engine or options.keys() - {"group", "drop_variables"}:
            raw = xr.open_dataset(filename_or_obj, engine=engine, decode_cf=False, cache=False, **options)
        else:
            raw = open_raw(filename_or_obj, **options)
        try:
            _check_format(raw, filename_or_obj)
            dataset = decode(raw, decoders) if decoded else raw.copy()
        except BaseException:
            raw.close()
            raise
        dataset.set_close(raw.close)
        return dataset


def _check_format(dataset: xr.Dataset, path: str) -> None:
    stated = dataset.attrs.get("xesprit_format", FORMAT_VERSION)
    try:
        known = float(stated) <= FORMAT_VERSION
    except (TypeError, ValueError):
        known = False
    if not known:
        raise FileError(
            f"{path} has xesprit_format {stated}, and xesprit {__version__} reads up to format "
            f"{FORMAT_VERSION}. To open it, upgrade: pip install --upgrade xesprit"
        )
