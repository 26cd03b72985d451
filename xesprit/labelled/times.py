"""Numbers, dates and durations as times."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xesprit.errors import InputError

_KINDS = {"m": "durations", "M": "dates", **dict.fromkeys("iuf", "numbers"), **dict.fromkeys("UST", "text")}
_TIME_NAME = re.compile(r"t|(?i:times?|timestamp|t(?:ime)?_(?:[afpnuµμm]?s|au))")


def kind_of(times: NDArray[Any]) -> str:
    """``"numbers"``, ``"durations"``, ``"dates"``, or a description of what cannot be a time."""
    if times.dtype.kind == "O" and times.size:
        first = next((time for time in times.flat if time == time), None)
        if hasattr(first, "calendar") or isinstance(first, datetime.date):
            return "dates"
        if isinstance(first, datetime.timedelta):
            return "durations"
        if isinstance(first, tuple):
            return "tuples (a MultiIndex)"
        return "text" if isinstance(first, str) else "Python objects"
    return _KINDS.get(times.dtype.kind, f"{times.dtype} values")


def is_time(times: NDArray[Any]) -> bool:
    return kind_of(times) in ("numbers", "durations", "dates")


def known(times: NDArray[Any]) -> NDArray[Any]:
    """The times that are not missing, in one row."""
    return np.asarray(times[~pd.isna(times)])


def is_restart(stamps: NDArray[Any]) -> bool:
    """Whether the repeats among these numbers, in the order written, can be those of a job that was resumed."""
    stamps = stamps[np.isfinite(stamps)]
    repeats = stamps.size - np.unique(stamps).size
    if repeats <= 2:
        return True
    starts = np.append(0, np.flatnonzero(np.diff(stamps) <= 0) + 1)
    ends = np.append(starts[1:], stamps.size) - 1
    advances = stamps[ends[1:]] > np.maximum.accumulate(stamps[ends])[:-1]
    if advances.all() and 4 * starts.size <= stamps.size:
        return True
    # A resumed job may not have caught up yet. One that goes over the same times from the start is another run.
    starts_over = (stamps[starts[1:]] == stamps.min()) & (ends[1:] > starts[1:]) & ~advances
    return bool(4 * repeats <= stamps.size and not starts_over.any())


def like(times: Any, reference: NDArray[Any], name: str) -> NDArray[Any]:
    """``times`` as an array of the same kind as the fit's own."""
    array, wanted = np.asarray(times), kind_of(reference)
    found = kind_of(array)
    if reference.dtype.kind in "mM" and array.dtype.kind in "OU" and found in (wanted, "text"):
        convert = pd.to_datetime if wanted == "dates" else pd.to_timedelta
        try:
            index: Any = convert(array.ravel())
            naive = index.tz_convert(None) if getattr(index, "tz", None) else index
            return np.asarray(naive).reshape(array.shape)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} cannot be read as {wanted}: {error}") from error
    if found != wanted and array.size:
        raise InputError(
            f"{name} holds {found}, but the data's times are {wanted}: give {name} as {wanted} too."
        )
    return array if array.size else array.astype(reference.dtype)


def elapsed(times: NDArray[Any], origin: NDArray[Any]) -> NDArray[np.float64]:
    """``times - origin`` as floats, in seconds for dates and durations; subtracted first, to keep every digit."""
    if times.dtype.kind in "iu" and origin.dtype.kind in "iu":
        return np.asarray(times.astype(np.int64) - origin.astype(np.int64), float)
    if times.dtype.kind in "iuf":
        return np.asarray(times.astype(float) - origin)
    if "O" in (times.dtype.kind, origin.dtype.kind) and (missing := pd.isna(times) | pd.isna(origin)).any():
        # Masking a result leaves NaN among dates that are objects.
        found, (times, origin) = np.full(missing.shape, np.nan), np.broadcast_arrays(times, origin)
        found[~missing] = elapsed(times[~missing], origin[~missing])
        return found
    difference = np.asarray(_fixed_unit(times) - _fixed_unit(origin))
    if difference.dtype.kind == "O":
        difference = difference.astype("timedelta64[us]")
    return np.asarray(difference / np.timedelta64(1, "s"), float)


def advanced(origin: NDArray[Any], offsets: NDArray[Any]) -> NDArray[Any]:
    """The times that are ``offsets`` after ``origin``: the inverse of `elapsed`."""
    if origin.dtype.kind == "O":
        return np.array([origin.item() + datetime.timedelta(seconds=offset) for offset in offsets])
    if origin.dtype.kind in "mM":
        tick = np.ones((), origin.dtype.str.replace("M", "m"))
        return np.asarray(origin + np.rint(offsets / (tick / np.timedelta64(1, "s"))).astype(np.int64) * tick)
    if origin.dtype.kind in "iu" and (offsets == np.rint(offsets)).all():
        return np.asarray(origin + offsets.astype(np.int64))
    return np.asarray(origin + offsets)


def continued(last: NDArray[Any], step: float, until: NDArray[Any], most: int) -> NDArray[Any]:
    """The times after ``last`` up to ``until``, if they are no more than ``most``, a power of ten."""
    steps = elapsed(until, last) / step + 1e-6
    if until.ndim or not 0 <= steps <= most:
        raise InputError(
            f"``until={until}`` must be one time, from the data's last ({last}) to 10^{np.log10(most):g} steps later."
        )
    return advanced(last, step * np.arange(1.0, int(steps) + 1))


def extreme(times: NDArray[Any], last: bool) -> NDArray[Any]:
    """The first or last time along the last axis, skipping those that are missing."""
    if times.dtype.kind == "f":
        times = np.where(np.isfinite(times), times.astype(float), np.nan)
    if times.dtype.kind == "O":
        return np.asarray((np.max if last else np.min)(times, axis=-1))
    return np.asarray((np.fmax if last else np.fmin).reduce(times, axis=-1))


def as_stamps(times: NDArray[Any]) -> NDArray[Any]:
    """Floats for the core. Floats pass as they are, for their type and digits tell how they were rounded."""
    return times if times.dtype.kind == "f" else elapsed(times, extreme(times, last=False)[..., None])


def _fixed_unit(times: NDArray[Any]) -> NDArray[Any]:
    """Months and years have no fixed length."""
    if times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in "YM":
        return times.astype("datetime64[D]")
    return times


def is_time_name(name: str) -> bool:
    """Whether a name means time. A capital T does not: it is often a temperature."""
    return _TIME_NAME.fullmatch(name) is not None
