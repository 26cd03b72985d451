"""Where each series of a ragged scan begins and ends."""

import xarray as xr

from xesprit.labelled.scan import Scan


def extent(scan: Scan) -> tuple[xr.Variable, xr.Variable]:
    """The times of each series' first and last sample; NaN if it has none."""
    values, times = scan.values, scan.axis.times
    is_there = (abs(values) < float("inf")).any([dim for dim in scan.whole_dims if dim != scan.axis.dim])
    sampled = times.set_dims(is_there.sizes).where(is_there)
    first, last = (reduce(scan.axis.dim, skipna=True) for reduce in (sampled.min, sampled.max))
    attrs = scan.axis.bound(last=True).attrs
    first.attrs, last.attrs = (
        attrs | {"long_name": f"time of the {which} sample"} for which in ("first", "last")
    )
    return first, last
