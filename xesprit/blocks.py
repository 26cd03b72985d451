"""Cutting arrays into blocks that fit in memory."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping

import xarray as xr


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
    block = block_sizes(sizes, room)
    cuts = [
        [slice(start, start + block[dim]) for start in range(0, max(size, 1), block[dim])]
        for dim, size in sizes.items()
    ]
    for where in itertools.product(*cuts):
        yield data.isel(dict(zip(sizes, where, strict=True))).compute()
