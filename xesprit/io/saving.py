"""Saving as netCDF: atomically, with complex values, and block by block."""

import shutil
from collections.abc import Hashable, Iterator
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
# An array or a dataset, and the options to write it with.
_Group = tuple[Any, dict[str, Any]]

_STREAM_BYTES = 2**27
# Encodings that not both of the libraries can write.
_FILTERS = ("compression", "zstd", "bzip2", "blosc", "szip", "least_significant_digit", "significant_digits")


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
            _write([(units.plain(part).copy(deep=False), own) for part, own in _groups(obj, kwargs)], draft)
        yield draft


def _write(groups: list[_Group], draft: Path) -> None:
    """Write arrays and datasets whose variables may be changed."""
    unlimited: set[Hashable] = set()
    for part, options in groups:
        if options.get("unlimited_dims") is None:
            # A result inherits this setting from its input, but not the time dimension.
            options["unlimited_dims"] = [
                dim for dim in part.encoding.get("unlimited_dims") or () if dim in part.dims
            ]
        stated = options["unlimited_dims"]
        unlimited.update([stated] if isinstance(stated, str) else stated)
    variables = [variable for part, _ in groups for variable in _variables(part)]
    for variable in variables:
        if any(variable.encoding.get(key) for key in _FILTERS):
            kept = {key: value for key, value in variable.encoding.items() if key not in _FILTERS}
            variable.encoding = kept | {"zlib": True, "complevel": 4}
        from_a_file = variable.chunks or variable.encoding.keys() & {"source", "preferred_chunks"}
        if variable.dtype.kind in "iufcV" and variable.nbytes > _STREAM_BYTES and from_a_file:
            _prepare_to_stream(variable)
        _prepare_complex(variable, unlimited)
    lazy = [variable for variable in variables if variable.chunks is not None]
    if lazy and (client := cluster()):
        # An HDF5 file does not survive a writer that dies, and the workers need not see our disk.
        for variable, data in zip(lazy, fetched_from(client, [each.data for each in lazy]), strict=True):
            variable.data = data
    for part, options in groups:
        # netCDF4 would take a dimension such as `comp` for real and imaginary part, so it is the second choice.
        is_classic = (options.get("format") or "NETCDF4").upper() != "NETCDF4"
        is_special = any(own.get(key) for own in (options.get("encoding") or {}).values() for key in _FILTERS)
        options["engine"] = options.get("engine") or ("netcdf4" if is_classic or is_special else "h5netcdf")
        is_complex = any(variable.dtype.kind == "c" for variable in _variables(part))
        options["auto_complex"] = (is_complex and options["engine"] == "netcdf4") or None
        with own_threads() as get:
            part.to_netcdf(draft, **options | {"compute": False}).compute(scheduler=get)


def _variables(part: xr.Dataset | xr.DataArray) -> list[xr.Variable]:
    return (
        [*part.variables.values()]
        if isinstance(part, xr.Dataset)
        else [part.variable, *part.coords.variables.values()]
    )


def _groups(obj: Labelled, options: dict[str, Any]) -> Iterator[_Group]:
    """What to write, with its options. A tree goes node by node, as older xarray cannot defer its writing."""
    if not isinstance(obj, xr.DataTree):
        yield obj, options
        return
    common = dict(options)
    inherit = common.pop("write_inherited_coords", False)
    by_path = {name: common.pop(name, None) or {} for name in ("encoding", "unlimited_dims")}
    if common.pop("group", None) or by_path["encoding"].keys() - set(obj.groups):
        raise InputError(f"A tree is saved as the groups {obj.groups}: name no other in group or encoding.")
    for node in obj.subtree:
        own = {name: given.get(node.path) for name, given in by_path.items()}
        place = {} if node is obj else {"group": node.path, "mode": "a"}
        yield node.to_dataset(inherit=inherit), common | own | place


def _prepare_complex(variable: xr.Variable, unlimited: set[Hashable]) -> None:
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
