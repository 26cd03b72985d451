"""Running a kernel over a scan, in blocks: lazily for dask input, and on a pool of threads otherwise."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError
from xesprit.labelled.blas import single_blas_thread
from xesprit.labelled.progress import progress_bar
from xesprit.labelled.scan import Scan
from xesprit.memory import Chunks, block_sizes, blocks, check_room, even_chunks, room_for
from xesprit.scheduling import own_threads, workers
from xesprit.spill import whole_series

# A piece should dwarf the scheduler's overhead, and still let progress show and workers balance.
_SHORTEST, _LONGEST = 0.05, 2.0
_LARGEST_BYTES = 2**25
# While a block is computed, its result is in memory about this many times.
_WORKING_COPIES = 4


@dataclass(frozen=True)
class Kernel:
    """``function(values, sigma, times)``, from (B, C, N), the same or None, and (B, N) or None, to (B, *shape).

    Where the scan has a known limit, that is a fourth argument, of shape (B, C). Runs count as further components.
    """

    function: Callable[..., Array]
    dtype: np.dtype[Any]
    seconds: float
    """Roughly what one series costs."""
    shape: tuple[int, ...] = ()


def run(scan: Scan, kernel: Kernel, progress: bool = False) -> Any:
    """The kernel's output over the batch dimensions; a dask array if any input is one."""
    inputs = [scan.values, scan.sigma, scan.axis.times if scan.axis.grid is None else None, scan.limit]
    result_bytes = kernel.dtype.itemsize * math.prod(kernel.shape)
    chunks = _batch_chunks(scan, kernel.seconds, result_bytes)
    largest = _WORKING_COPIES * result_bytes * math.prod(map(max, chunks.values()))
    smaller = "Ask for fewer draws, or use smaller chunks" if kernel.shape else "Use smaller chunks"
    check_room(largest, "Computing one block of the result", smaller, InputError)
    if any(variable is not None and variable.chunks is not None for variable in inputs):
        return _lazily(scan, kernel, inputs, chunks)
    # Twice, as the result's variables are copied from the output.
    size = 2 * result_bytes * math.prod(map(sum, chunks.values()))
    remedy = "Make the scan lazy with chunk, and save the fit with to_netcdf"
    with room_for(size, "The result", remedy, InputError):
        return _eagerly(scan, kernel, inputs, chunks, progress)


def _apply(
    kernel: Kernel,
    batch_dims: int,
    values: Array,
    sigma: Array | None,
    stamps: Array | None,
    limit: Array | None,
) -> Array:
    """The kernel on one block, whose axes are the batch's, the shared ones and time."""
    batch, length = values.shape[:batch_dims], values.shape[-1]
    flat = (math.prod(batch), math.prod(values.shape[batch_dims:-1]), length)
    if not flat[0]:
        return np.empty(batch + kernel.shape, kernel.dtype)
    if sigma is not None:
        sigma = np.broadcast_to(sigma.astype(float), values.shape).reshape(flat)
    if stamps is not None:
        stamps = np.broadcast_to(stamps, batch + stamps.shape[batch_dims:]).reshape(-1, length)
    if values.dtype.kind not in "fc" or values.dtype.type in (np.longdouble, np.clongdouble):
        values = values.astype(complex if values.dtype.kind == "c" else float)
    known = []
    if limit is not None:
        known.append(np.broadcast_to(limit, (*values.shape[:-1], 1)).reshape(flat[:2]))
    with single_blas_thread():
        return kernel.function(values.reshape(flat), sigma, stamps, *known).reshape(batch + kernel.shape)


def _with_axes(data: Any, dims: tuple[Hashable, ...], scan: Scan) -> Any:
    """``data`` with the scan's axes in order, of length 1 where it has none."""
    order = (*scan.batch, *scan.whole_dims)
    data = data.transpose([dims.index(dim) for dim in order if dim in dims])
    return data[tuple(slice(None) if dim in dims else None for dim in order)]


def _lazily(scan: Scan, kernel: Kernel, inputs: list[xr.Variable | None], chunks: Chunks) -> Any:
    import dask.array

    axes = tuple(range(scan.values.ndim))
    new_axes = {len(axes) + index: size for index, size in enumerate(kernel.shape)}
    arguments: list[Any] = []
    for variable in inputs:
        if variable is None:
            arguments += [None, None]
        else:
            arguments += [_with_axes(whole_series(variable, chunks), variable.dims, scan), axes]
    output = (*axes[: len(scan.batch)], *new_axes)
    return dask.array.blockwise(
        partial(_apply, kernel, len(scan.batch)),
        output,
        *arguments,
        token="esprit",
        new_axes=new_axes,
        concatenate=True,
        meta=np.empty((0,) * len(output), kernel.dtype),
    )


def _eagerly(
    scan: Scan, kernel: Kernel, inputs: list[xr.Variable | None], chunks: Chunks, progress: bool
) -> Array:
    output = np.empty(tuple(map(sum, chunks.values())) + kernel.shape, kernel.dtype)

    def read(part: xr.Variable | None, where: dict[Hashable, slice]) -> Any:
        if part is None:
            return None
        # Selected before it is read, so that a scan in a file is never loaded whole.
        selected = part.isel(where, missing_dims="ignore") if where else part
        return _with_axes(selected.values, part.dims, scan)

    def fill(where: dict[Hashable, slice]) -> None:
        output[*where.values()] = _apply(kernel, len(scan.batch), *(read(part, where) for part in inputs))

    work = [partial(fill, where) for where in blocks(chunks)]
    if len(work) == 1 and not progress:
        work[0]()
        return output
    tasks = {("esprit", index): (task,) for index, task in enumerate(work)}
    with single_blas_thread(), progress_bar(progress), own_threads() as get:
        get(tasks, list(tasks))
    return output


def _batch_chunks(scan: Scan, seconds: float, result_bytes: int) -> Chunks:
    """Chunks of the batch dimensions, for a fit that takes about ``seconds``.

    Chunks that the user made are kept if each holds whole series.
    """
    given = scan.values.chunksizes
    if given and all(len(given[dim]) == 1 for dim in scan.whole_dims):
        return {dim: given[dim] for dim in scan.batch}
    sizes = {dim: scan.values.sizes[dim] for dim in scan.batch}
    duration = min(max(seconds * math.prod(sizes.values()) / (2 * workers()), _SHORTEST), _LONGEST)
    series_bytes = scan.rows * scan.length * scan.values.dtype.itemsize + result_bytes
    room = int(min(duration / seconds, _LARGEST_BYTES / series_bytes))
    block = block_sizes(
        sizes, room, lambda dim, most: _even_length(sizes[dim], max(given.get(dim, (sizes[dim],))), most)
    )
    return even_chunks(sizes, block)


def _even_length(size: int, given: int, most: int) -> int:
    """The length, up to ``most``, that cuts a ``given`` chunk into nearly equal pieces."""
    pieces = max(-(-given // most), 1)
    length = max(-(-given // pieces), 1)
    if given < size:
        # If it can be, a divisor of the given chunks, so that no piece waits for two of them.
        length = next((part for part in range(length, length // 2, -1) if not given % part), length)
    return length


def in_one_chunk(variable: xr.Variable, *dims: Hashable) -> xr.Variable:
    """The variable with these dimensions whole, as ``apply_ufunc`` needs them. One in memory stays there."""
    return variable if variable.chunks is None else variable.chunk(dict.fromkeys(dims, -1))
