"""Saving as netCDF: atomically, with complex values, and block by block."""

import shutil
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xesprit.errors import InputError, explaining
from xesprit.io.decoding import as_complex, complex_fields, growing_axis
from xesprit.io.paths import PathLike, as_path, atomic_path
from xesprit.labelled import units
from xesprit.scheduling import cluster, fetched_from, own_threads

Labelled = xr.Dataset | xr.DataArray | xr.DataTree

_STREAM_BYTES = 2**27
# Encodings that not both of the libraries can write.
_FILTERS = (
    "compression", "compression_opts", "zstd", "bzip2", "blosc", "szip", "least_significant_digit",
    "significant_digits",
)  # fmt: skip


def to_netcdf(obj: Labelled, /, path: PathLike, **kwargs: Any) -> None:
    """Save to netCDF atomically, complex values included.

    If the save fails or is interrupted, the earlier file at `path` is whole. Lazy data are computed
    block by block, on threads or on the cluster, and may come from the file that they replace.

    Parameters
    ----------
    obj : Dataset, DataArray or DataTree
        What to save.
    path : str or path-like
        The file to write.
    **kwargs
        Passed to xarray's ``to_netcdf``, such as ``encoding``.

    Examples
    --------
    >>> from xesprit.io import open_dataset
    >>> path = getfixture("tmp_path") / "green.nc"
    >>> to_netcdf(xr.Dataset({"g": ("time", [1 + 2j, 3j])}), path)
    >>> open_dataset(path).g.values
    array([1.+2.j, 0.+3.j])
    """
    with netcdf_draft(obj, path, **kwargs):
        pass


@contextmanager
def netcdf_draft(obj: Labelled, /, path: PathLike, **kwargs: Any) -> Iterator[Path]:
    """Write `obj` to a draft, which replaces `path` if the block ends without an error."""
    if not isinstance(obj, Labelled):
        raise InputError(f"to_netcdf saves a Dataset, DataArray or DataTree, not a {type(obj).__name__}.")
    if not kwargs.get("compute", True):
        raise InputError("An atomic save cannot be deferred. Leave out compute=False.")
    with atomic_path(path) as draft:
        if kwargs.get("mode") == "a" and as_path(path).exists():
            shutil.copyfile(as_path(path), draft)
        remedy = "Any earlier file there is unchanged"
        with explaining((TypeError, ValueError, RuntimeError), f"Cannot write {path}", remedy):
            _write(obj, draft, kwargs)
        yield draft


def _write(obj: Any, draft: Path, options: dict[str, Any]) -> None:
    is_tree = isinstance(obj, xr.DataTree)
    obj = (obj.map_over_datasets(units.plain) if is_tree else units.plain(obj)).copy(deep=False)
    variables: list[xr.Variable] = []
    for part in obj.subtree if is_tree else [obj]:
        # A result inherits this setting from its input, but not the time dimension.
        if unlimited := set(part.encoding.get("unlimited_dims") or ()):
            part.encoding = part.encoding | {"unlimited_dims": unlimited & set(part.dims)}
        is_array = isinstance(part, xr.DataArray)
        for variable in (
            [part.variable, *part.coords.variables.values()] if is_array else part.variables.values()
        ):
            _prepare_complex(variable, variable.dims if options.get("unlimited_dims") else unlimited)
            variables.append(variable)
    for variable in variables:
        if any(variable.encoding.get(key) for key in _FILTERS):
            kept = {key: value for key, value in variable.encoding.items() if key not in _FILTERS}
            variable.encoding = kept | {"zlib": True, "complevel": 4}
        from_a_file = variable.chunks or variable.encoding.keys() & {"source", "preferred_chunks"}
        if variable.dtype.kind in "iufcV" and variable.nbytes > _STREAM_BYTES and from_a_file:
            _prepare_to_stream(variable)
    lazy = [variable for variable in variables if variable.chunks is not None]
    if lazy and (client := cluster()):
        # An HDF5 file does not survive a writer that dies, and the workers need not see our disk.
        for variable, data in zip(lazy, fetched_from(client, [each.data for each in lazy]), strict=True):
            variable.data = data
    is_classic = (options.get("format") or "NETCDF4").upper() != "NETCDF4"
    encodings = list((options.get("encoding") or {}).values())
    encodings = [own for group in encodings for own in group.values()] if is_tree else encodings
    is_special = any(own.get(key) for own in encodings for key in _FILTERS)
    # netCDF4 would take a dimension such as `comp` for real and imaginary part, so it is the second choice.
    engine = options.get("engine") or ("netcdf4" if is_classic or is_special else "h5netcdf")
    is_complex = engine == "netcdf4" and any(variable.dtype.kind == "c" for variable in variables)
    options = options | {"engine": engine, "auto_complex": is_complex or None, "compute": False}
    with own_threads() as get:
        obj.to_netcdf(draft, **options).compute(scheduler=get)


def _prepare_complex(variable: xr.Variable, unlimited: Collection[Hashable]) -> None:
    if fields := complex_fields(variable.dtype):
        # xarray's own functions leave complex numbers as pairs of fields, which they cannot write.
        parts = [xr.Variable(variable.dims, variable.data[field]) for field in fields]
        variable.data = xr.apply_ufunc(as_complex, *parts, dask="parallelized").data
        variable.encoding = {}
    if variable.dtype.kind == "c" and growing_axis(variable, unlimited) is not None:
        # This tells open_dataset that zeros at the end were written.
        variable.encoding = {key: value for key, value in variable.encoding.items() if key != "missing_value"}
        variable.attrs = {"missing_value": np.nan} | variable.attrs


def _prepare_to_stream(variable: xr.Variable) -> None:
    """Cut a large variable into blocks, such that no stored chunk is written by many of them."""
    from dask.array.core import normalize_chunks

    stored = variable.encoding.get("chunksizes")
    stored = stored if stored and len(stored) == variable.ndim else None
    if variable.chunks is None:
        cuts = normalize_chunks("auto", variable.shape, dtype=variable.dtype, previous_chunks=stored)
        variable.data = variable.chunk(dict(zip(variable.dims, cuts, strict=True))).data
    if stored:
        chunksizes = tuple(map(min, stored, map(max, variable.chunksizes.values())))
        variable.encoding = variable.encoding | {"chunksizes": chunksizes, "original_shape": variable.shape}
