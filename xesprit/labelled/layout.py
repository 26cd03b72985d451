"""The result's variables, dimensions and attributes."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from xesprit._version import FORMAT_VERSION, __version__
from xesprit.core.model import HORIZONS
from xesprit.core.variables import VARIABLES
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.scan import Scan
from xesprit.status import Status

SPAN = ("t_start", "t_end")


def check_names(scan: Scan, extra: Iterable[Hashable] = ()) -> None:
    """Refuse an input whose labels the result would overwrite."""
    labels = (*scan.batch, *scan.shared, *scan.kept_coords(), scan.axis.name)
    check_free(labels, {*VARIABLES, "pole", "horizon", "time_origin", *SPAN, *extra})


def check_free(labels: Iterable[Hashable], needed: Container[Hashable], owner: str = "da") -> None:
    """Refuse the user's coordinates and dimensions if one has a name that we are about to add."""
    for name in labels:
        if name in needed:
            raise InputError(
                f"The input has a coordinate or dimension named {name!r}, which the result needs for itself: "
                f"``rename it first, as in {owner}.rename({name}='input_{name}') || "
                f"pass --rename {name}=input_{name}``."
            )


def flag_attrs(flags: Iterable[Any]) -> dict[str, Any]:
    """The CF description of a variable of bit flags."""
    members = list(flags)
    return {
        "flag_masks": np.array([int(flag) for flag in members], np.int32),
        "flag_meanings": " ".join(flag.name.lower() for flag in members),
    }


def as_dataset(
    scan: Scan, records: Any, attrs: Mapping[str, str | int | float], extra_dims: tuple[Hashable, ...] = ()
) -> xr.Dataset:
    """The result, from records over the batch dimensions and ``extra_dims``."""
    data_units = scan.values.attrs.get("units")
    unit_of = {"rate": scan.axis.rate_attrs, "rad": {"units": "rad"}}
    if data_units is not None:
        unit_of["signal"] = {"units": units.symbol(data_units)}
    variables: dict[Hashable, xr.Variable] = {}
    for name, (long_name, own, unit, _) in VARIABLES.items():
        if name not in records.dtype.names:
            continue
        dims: tuple[Hashable, ...] = own
        shape = records.dtype[name].shape
        if "shared" in own:
            dims, shape = (*scan.shared, *own[1:]), scan.shared_shape + shape[1:]
        described = {"long_name": long_name} | unit_of.get(unit or "", {})
        data = _field(records, name, shape)
        variables[name] = xr.Variable((*scan.batch, *extra_dims, *dims), data, described, fastpath=True)
    variables["status"].attrs.update(flag_attrs(Status))
    for name in SPAN:
        time = scan.axis.bound(last=name == "t_end")
        # xarray's `where` fails on a variable that holds a single cftime date.
        variables[name] = _per_series(time, variables["status"]) if time.dtype.kind == "O" else time
    variables["time_origin"] = _per_series(variables["t_start"], variables["status"])

    coords = scan.kept_coords()
    indexes = {name: index for name, index in scan.array.xindexes.items() if name in coords}
    coords["pole"], indexes["pole"] = _axis("pole", range(records.dtype["phase"].shape[-1]), "pole")
    if "error_band" in variables:
        long_name = "time in lengths of the data"
        coords["horizon"], indexes["horizon"] = _axis("horizon", tuple(HORIZONS), long_name)
    return xr.Dataset(variables, xr.Coordinates(coords, indexes), _attrs(scan, attrs))


@lru_cache
def _axis(name: str, labels: Sequence[float], long_name: str) -> tuple[xr.Variable, PandasIndex]:
    """A coordinate and its index, which take longer to make than all the variables of one series."""
    index = PandasIndex(np.array(labels), name)
    variable = index.create_variables()[name]
    variable.attrs = {"long_name": long_name}
    return variable, index


def _field(records: Any, name: str, shape: tuple[int, ...]) -> Any:
    """One field of the records, with this ``shape`` for each. For dask, that is a single task a chunk."""
    if isinstance(records, np.ndarray):
        # A copy, so that no variable keeps all the records alive.
        return records[name].reshape(records.shape + shape).copy()
    import dask.array

    axes, new_axes = tuple(range(records.ndim)), dict(enumerate(shape, records.ndim))
    # With a name and without alignment, dask builds the graph in half the time.
    return dask.array.blockwise(
        partial(_field, name=name, shape=shape),
        (*axes, *new_axes),
        records,
        axes,
        name=f"{name}-{'-'.join(map(str, shape))}-{records.name}",
        new_axes=new_axes,
        align_arrays=False,
        meta=np.empty((0,) * (len(axes) + len(shape)), records.dtype[name].base),
    )


def _per_series(time: xr.Variable, status: xr.Variable) -> xr.Variable:
    """A time for each fit, laid out like ``status``.

    When xarray joins results, it takes a coordinate, or a variable that lacks the dimension, from the first alone.
    """
    if status.chunks is None:
        return xr.Variable(status.dims, time.set_dims(status.sizes).values.copy(), time.attrs)
    import dask.array

    # Broadcast lazily, but apart from the fit, so that reading a time fits nothing.
    data = time.set_dims(status.dims).data
    chunks = [own if size > 1 else -1 for own, size in zip(status.chunks, data.shape, strict=True)]
    data = data.rechunk(chunks) if time.chunks else dask.array.from_array(data, chunks)
    return xr.Variable(status.dims, dask.array.broadcast_to(data, status.shape, status.chunks), time.attrs)


def _attrs(scan: Scan, options: Mapping[str, str | int | float]) -> dict[str, str | int | float]:
    labels = {
        "dim": scan.axis.name,
        "coord": scan.axis.coord,
        "time_long_name": scan.axis.times.attrs.get("long_name"),
        "signal_name": scan.array.name,
        "signal_long_name": scan.values.attrs.get("long_name"),
        "runs": scan.runs,
        "shared": ", ".join(map(str, scan.shared)) or None,
    }
    attrs: dict[str, Any] = {name: str(label) for name, label in labels.items() if label is not None}
    if scan.sigma is not None:
        is_array = scan.sigma.ndim or scan.sigma.chunks is not None
        attrs["sigma"] = "array" if is_array else float(scan.sigma.values)
    return {**attrs, **options, "xesprit_version": __version__, "xesprit_format": FORMAT_VERSION}
