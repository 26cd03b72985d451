"""Keeping within memory: refusing an array that is too large, or cutting it into blocks."""

import itertools
import math
import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from xesprit.errors import XespritError

_NOT_WORTH_ASKING = 2**26
_ROOT = Path("/")
# For each version of cgroups: how /proc/self/cgroup lists the process, where its groups are, and their limit.
_CGROUPS = [
    (r"^0::/(.*)", "sys/fs/cgroup", "memory.max"),
    (r"^\d+:[^:]*\bmemory\b[^:]*:/(.*)", "sys/fs/cgroup/memory", "memory.limit_in_bytes"),
]

Chunks = dict[Hashable, tuple[int, ...]]


def available() -> float:
    """The bytes that this process can expect, or infinity where the system does not say."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    # What Linux can give without swapping.
    limits += [1024 * int(size) for size in _found(r"^MemAvailable:\s*(\d+)", _ROOT / "proc/meminfo")]
    for entry, folder, file in _CGROUPS:
        # A container's limit is at the top, and that of a SLURM job somewhere between it and the process.
        for own in map(Path, _found(entry, _ROOT / "proc/self/cgroup")):
            for group in (own, *own.parents):
                limits += map(int, _found(r"^\d+", _ROOT / folder / group / file))
    return min(limits)


def _found(pattern: str, path: Path) -> list[str]:
    try:
        return re.findall(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return []


def check_room(size: int, what: str, remedy: str, error: type[XespritError]) -> None:
    """Refuse ``size`` bytes before they are asked for, as Linux may grant them and end the process later."""
    if size > _NOT_WORTH_ASKING and size > available():
        raise error(_refusal(size, what, remedy))


@contextmanager
def room_for(size: int, what: str, remedy: str, error: type[XespritError]) -> Iterator[None]:
    """Like `check_room`, around the block that allocates: a MemoryError in it gets the same words."""
    check_room(size, what, remedy, error)
    try:
        yield
    except MemoryError:
        raise error(_refusal(size, what, remedy)) from None


def _refusal(size: int, what: str, remedy: str) -> str:
    return f"{what} would take {size / 2**30:,.1f} GiB, more than the memory at hand. {remedy}."


def block_sizes(
    sizes: Mapping[Hashable, int], room: int, length: Callable[[Hashable, int], int] | None = None
) -> dict[Hashable, int]:
    """The shape of a block of at most ``room`` elements, and at least one.

    The last dimension is filled first, so that the block is contiguous in a file. Given the most that fits
    along a dimension, ``length(dim, most)`` may choose less.
    """
    block = {}
    for dim in reversed(list(sizes)):
        most = max(min(sizes[dim], room), 1)
        block[dim] = most if length is None else length(dim, most)
        room //= block[dim]
    return {dim: block[dim] for dim in sizes}


def in_blocks(data: xr.Dataset, sizes: Mapping[Hashable, int], room: int) -> Iterator[xr.Dataset]:
    """The blocks of ``data`` in order, loaded and labelled; at least one."""
    data = data.assign_coords({dim: range(size) for dim, size in sizes.items() if dim not in data.coords})
    for where in blocks(even_chunks(sizes, block_sizes(sizes, room))):
        yield data.isel(where).compute()


def even_chunks(sizes: Mapping[Hashable, int], block: Mapping[Hashable, int]) -> Chunks:
    """Along each dimension, equal pieces and a shorter last one, as Zarr needs them."""
    return {
        dim: tuple(min(block[dim], size - start) for start in range(0, size, block[dim])) or (0,)
        for dim, size in sizes.items()
    }


def blocks(chunks: Chunks) -> list[dict[Hashable, slice]]:
    """Where each block lies, in order."""
    edges = (itertools.accumulate(sizes, initial=0) for sizes in chunks.values())
    cuts = (itertools.starmap(slice, itertools.pairwise(along)) for along in edges)
    return [dict(zip(chunks, where, strict=True)) for where in itertools.product(*cuts)]
