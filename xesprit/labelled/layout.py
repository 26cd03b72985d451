"""The result's variables, dimensions and attributes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xesprit._version import FORMAT_VERSION, __version__
from xesprit.core.report.summary import PER_POLE, PER_TERM
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.scan import Scan
from xesprit.status import Status

_LONG_NAMES = {
    "decay_rate": "decay rate",
    "decay_rate_error": "standard error of the decay rate",
    "angular_frequency": "angular frequency",
    "angular_frequency_error": "standard error of the angular frequency",
    "amplitude": "amplitude",
    "amplitude_error": "standard error of the amplitude",
    "phase": "phase",
    "f_inf": "infinite-time value",
    "f_inf_error": "standard error of the infinite-time value",
    "n_poles": "poles in use",
    "n_samples": "samples fitted",
    "residual": "root mean square of data minus model",
    "status": "status flags",
}
_PER_SERIES = ("n_poles", "n_samples", "status")


def check_names(scan: Scan, extra: Iterable[Hashable] = ()) -> None:
    """Refuse an input whose labels the result would overwrite."""
    kept = [name for name, coord in scan.array.coords.variables.items() if scan.axis.dim not in coord.dims]
    reserved = {*_LONG_NAMES, "pole", "t_start", "t_end", *extra}
    for name in (*scan.batch, *scan.shared, *kept, scan.axis.name):
        if name in reserved:
            raise InputError(
                f"The input has a coordinate or dimension named {name!r}, which the result needs for itself: "
                f"rename it first, as in da.rename({name}='input_{name}')."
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
    batch = (*scan.batch, *extra_dims)
    data_units = scan.values.attrs.get("units")
    variables = {}
    for name, long_name in _LONG_NAMES.items():
        data, dims = records[name], batch
        described: dict[str, Any] = {"long_name": long_name}
        if name in PER_POLE:
            described["units"] = scan.axis.rate_units
        elif name not in _PER_SERIES:
            data = data.reshape(records.shape + scan.shared_shape + data.shape[len(batch) + 1 :])
            dims += scan.shared
            if name == "phase" or data_units is not None:
                described["units"] = "rad" if name == "phase" else units.symbol(data_units)
        if name in PER_POLE + PER_TERM:
            dims += ("pole",)
        # A copy, so that no variable keeps all the records alive.
        variables[name] = xr.Variable(dims, data.copy() if isinstance(data, np.ndarray) else data, described)
    variables["status"].attrs.update(flag_attrs(Status))

    pole = xr.Variable("pole", np.arange(variables["phase"].shape[-1]), {"long_name": "pole"})
    coords = scan.coords(pole=pole, t_start=scan.axis.bound(last=False), t_end=scan.axis.bound(last=True))
    return xr.Dataset(variables, coords, _attrs(scan, attrs))


def _attrs(scan: Scan, options: Mapping[str, str | int | float]) -> dict[str, str | int | float]:
    labels = {
        "dim": scan.axis.name,
        "coord": scan.axis.coord,
        "time_long_name": scan.axis.times.attrs.get("long_name"),
        "signal_name": scan.array.name,
        "signal_long_name": scan.values.attrs.get("long_name"),
        "shared": ", ".join(map(str, scan.shared)) or None,
    }
    attrs: dict[str, str | int | float] = {
        name: str(label) for name, label in labels.items() if label is not None
    }
    if scan.sigma is not None:
        attrs["sigma"] = (
            "array" if scan.sigma.ndim or scan.sigma.chunks is not None else float(scan.sigma.values)
        )
    return {**attrs, **options, "xesprit_version": __version__, "xesprit_format": FORMAT_VERSION}
