"""Atomic saving: as netCDF with complex values, and as CSV that a spreadsheet opens safely."""

import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import NetCDF4DataStore, api, netCDF4_

from xesprit.errors import InputError, explaining
from xesprit.io.netcdf import TURN, as_complex, complex_fields, growing_axis
from xesprit.io.paths import PathLike, as_path, atomic_path
from xesprit.spill import HERE, stage

Labelled = xr.Dataset | xr.DataArray | xr.DataTree
# A dataset, and the options to write it with.
_Group = tuple[xr.Dataset, dict[str, Any]]

_STREAM_BYTES = 2**27

# The names that netCDF4 gives these types.
_TYPE_NAMES = {"complex64": "_PFNC_FLOAT_COMPLEX_TYPE", "complex128": "_PFNC_DOUBLE_COMPLEX_TYPE"}

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_netcdf(obj: Labelled, /, path: PathLike, **kwargs: Any) -> None:
    """Save to netCDF atomically, complex values included.

    If the save fails or is interrupted, the earlier file at `path` is whole. Lazy data are computed
    block by block with dask's current scheduler, and may come from the file that they replace.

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
    kwargs["engine"] = kwargs.get("engine") or "netcdf4"
    with atomic_path(path) as draft:
        if kwargs.get("mode") == "a" and as_path(path).exists():
            shutil.copyfile(as_path(path), draft)
        remedy = "Any earlier file there is unchanged"
        with explaining((TypeError, ValueError, RuntimeError), f"Cannot write {path}", remedy):
            _write(list(_groups(obj.copy(deep=False), kwargs)), draft)
        yield draft


def _write(groups: list[_Group], draft: Path) -> None:
    """Write datasets whose variables may be changed."""
    for dataset, options in groups:
        options["unlimited_dims"] = _unlimited_dims(dataset, options.get("unlimited_dims"))
    unlimited = {dim for _, options in groups for dim in options["unlimited_dims"]}
    variables = [variable for dataset, _ in groups for variable in dataset.variables.values()]
    for variable in variables:
        from_a_file = variable.chunks or variable.encoding.keys() & {"source", "preferred_chunks"}
        if variable.dtype.kind in "iufcV" and variable.nbytes > _STREAM_BYTES and from_a_file:
            _prepare_to_stream(variable)
        _prepare_complex(variable, unlimited)
    if lazy := [variable for variable in variables if variable.chunks is not None]:
        # The older formats have fewer types, so xarray first reads the values to see that they fit.
        once = all(_is_netcdf4(options) for _, options in groups)
        staged = stage([variable.data for variable in lazy], draft.parent, _STREAM_BYTES // 16, once=once)
        for variable, data in zip(lazy, staged, strict=True):
            variable.data = data
    with TURN:
        for dataset, options in groups:
            _write_group(dataset, draft, options)


def _unlimited_dims(dataset: xr.Dataset, stated: Any) -> list[Hashable]:
    dims = (dataset.encoding.get("unlimited_dims") or []) if stated is None else stated
    dims = [dims] if isinstance(dims, str) else dims
    # A result inherits this setting from its input, but not the time dimension.
    return [dim for dim in dims if stated is not None or dim in dataset.dims]


def _is_netcdf4(options: dict[str, Any]) -> bool:
    return options["engine"] != "scipy" and (options.get("format") or "NETCDF4").upper() == "NETCDF4"


def _write_group(dataset: xr.Dataset, draft: Path, options: dict[str, Any]) -> None:
    variables = dataset.variables.values()
    if options["engine"] == "netcdf4" and any(variable.dtype.kind == "c" for variable in variables):
        if _is_netcdf4(options):
            settled = ("engine", "format", "compute", "auto_complex", "invalid_netcdf")
            _write_with_compounds(dataset, draft, **{key: options[key] for key in options.keys() - settled})
            return
        # The older formats have no compounds, and get a dimension for the parts.
        options = {"auto_complex": True} | options
    if any(variable.chunks for variable in variables):
        deferred: dict[str, Any] = options | {"compute": False}
        dataset.to_netcdf(draft, **deferred).compute(**HERE)
    else:
        dataset.to_netcdf(draft, **options)


def _groups(obj: Labelled, options: dict[str, Any]) -> Iterator[_Group]:
    """What to write, with its options. A tree goes node by node, as older xarray cannot defer its writing."""
    if not isinstance(obj, xr.DataTree):
        yield (obj if isinstance(obj, xr.Dataset) else _as_dataset(obj)), options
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


def _write_with_compounds(
    dataset: xr.Dataset, path: Path, *, mode: str = "w", group: str | None = None, **layout: Any
) -> None:
    """Like xarray's ``to_netcdf``, in the calling thread, with complex numbers as compounds of ``r`` and ``i``.

    netCDF4's ``auto_complex`` gives the same files. But it takes any dimension of length 2 whose name begins
    "complex" or "ri", such as ``comp`` or ``r``, for real and imaginary part, and then cannot write along it.
    """
    with _CompoundStore.open(str(path), mode=mode, group=group) as store:  # type: ignore[no-untyped-call]
        dataset.dump_to_store(store, writer=store, **layout)


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """Under the names that ``xarray.open_dataarray`` looks for."""
    if array.name is not None and array.name not in (*array.coords, *array.dims):
        return array.to_dataset()
    dataset = array.to_dataset(name=api.DATAARRAY_VARIABLE)
    return dataset if array.name is None else dataset.assign_attrs({api.DATAARRAY_NAME: array.name})


class _CompoundStore(NetCDF4DataStore):
    __slots__ = ()

    def prepare_variable(
        self, name: Any, variable: xr.Variable, check_encoding: Any = False, unlimited_dims: Any = None
    ) -> Any:
        """Create a complex variable before xarray does, which then takes it as it is."""
        if variable.dtype.name in _TYPE_NAMES and name not in self.ds.variables:
            type_name = _TYPE_NAMES[variable.dtype.name]
            if type_name not in self.ds.cmptypes:
                self.ds.createCompoundType(_pair_type(variable.dtype), type_name)
            storage = netCDF4_._extract_nc4_variable_encoding(variable, unlimited_dims=unlimited_dims)
            self.ds.createVariable(name, self.ds.cmptypes[type_name], variable.dims, **storage)
        return super().prepare_variable(name, variable, check_encoding, unlimited_dims)

    def add(self, source: Any, target: Any) -> None:
        """Write values at once, where xarray's own writer would leave them to the scheduler."""
        if hasattr(source, "dask"):
            source.map_blocks(_as_stored).store(target, lock=False, **HERE)
        else:
            target[...] = _as_stored(source)


def _as_stored(values: Any) -> Any:
    values = np.asarray(values)
    return values.view(_pair_type(values.dtype)) if values.dtype.kind == "c" else values


def _pair_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    part = np.empty(0, dtype).real.dtype
    return np.dtype([("r", part), ("i", part)])


def to_csv(frame: pd.DataFrame, path: PathLike, **kwargs: Any) -> None:
    """Save a table as CSV atomically, so that a spreadsheet shows its text as text.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe, in cells and in
    labels alike. Numbers are written in full.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index is written, unless it is pandas' default one.
    path : str or path-like
        The file to write.
    **kwargs
        Passed to ``DataFrame.to_csv``.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "poles.csv"
    >>> to_csv(pd.DataFrame({"run": ["=A1"], "rate": [-0.5]}), path)
    >>> print(path.read_text())
    run,rate
    '=A1,-0.5
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"to_csv saves a pandas DataFrame, not a {type(frame).__name__}.")
    with atomic_path(path) as draft:
        write_frame(frame, draft, **kwargs)


def write_frame(frame: pd.DataFrame, file: Path | TextIO, /, **kwargs: Any) -> None:
    kwargs.setdefault("index", not frame.index.identical(pd.RangeIndex(len(frame))))
    # With this ending the writer quotes a label that holds either kind of line break.
    kwargs.setdefault("lineterminator", "\r\n")
    _without_formulas(frame).to_csv(file, **kwargs)


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(index=_as_text, columns=_as_text).rename_axis(index=_as_text, columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = [_as_text(cell) for cell in safe.iloc[:, position]]
            safe.isetitem(position, pd.Series(cells, dtype=object).to_numpy())
    return safe


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value
