"""Refusing an array that the memory at hand cannot hold."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xesprit.errors import XespritError

_NOT_WORTH_ASKING = 2**26
# What Linux can give without swapping, and the limit of a container, each with its unit.
_SOURCES = {
    "/proc/meminfo": (r"MemAvailable:\s*(\d+)", 1024),
    "/sys/fs/cgroup/memory.max": (r"(\d+)", 1),
    "/sys/fs/cgroup/memory/memory.limit_in_bytes": (r"(\d+)", 1),
}


def available() -> float:
    """The bytes that this process can expect, or infinity where the system does not say."""
    limits = [math.inf]
    for path, (pattern, unit) in _SOURCES.items():
        with suppress(OSError):
            limits += [int(number) * unit for number in re.findall(pattern, Path(path).read_text())]
    return min(limits)


@contextmanager
def room_for(size: int, what: str, remedy: str, error: type[XespritError]) -> Iterator[None]:
    """Guard a block that allocates ``size`` bytes. Linux may grant them and end the process later, so ask first."""
    refusal = error(f"{what} would take {size / 2**30:,.1f} GiB, more than the memory at hand. {remedy}.")
    if size > _NOT_WORTH_ASKING and size > available():
        raise refusal
    try:
        yield
    except MemoryError:
        raise refusal from None
