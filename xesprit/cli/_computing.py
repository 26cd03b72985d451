"""Where the work runs, in what pieces, and its progress bar."""

import argparse
import logging
import math
import sys
import time
from collections.abc import Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import xarray as xr
from dask.callbacks import Callback

from xesprit.cli._blocks import block_sizes
from xesprit.errors import InputError, MissingExtraError, XespritError
from xesprit.labelled.fit import fit

_READ_BYTES = 2**26
_BAR_WIDTH = 30


def add_arguments(parser: argparse.ArgumentParser, *, cluster: bool) -> None:
    add = parser.add_argument_group("computing").add_argument
    add("--progress", action=argparse.BooleanOptionalAction, help="by default, only on a terminal")
    if cluster:
        add("--scheduler", metavar="ADDRESS", help="a running dask scheduler, such as tcp://HOST:8786")


def lazy_fit(array: xr.DataArray, dim: Hashable, **options: Any) -> xr.Dataset:
    """The fit, in chunks of whole series that are sized by the cost of fitting."""
    along = array[dim].dims[-1] if dim in (*array.dims, *array.coords) and array[dim].ndim else None
    if along is None or not array.size:
        return fit(array, dim, **options)
    # Given series that are cut in two, the library chooses the chunks. Nothing is read or computed.
    plan = fit(_chunked(array, {along: -(-array.sizes[along] // 2)}), dim, **options)["status"].variable
    pieces: dict[Hashable, Any] = dict.fromkeys(array.dims, -1) | dict(plan.chunksizes)
    if array.encoding.get("preferred_chunks"):
        # Large reads, so that no stored chunk is unpacked for each small piece of work.
        room = _READ_BYTES // (array.nbytes // math.prod(plan.shape))
        array = _chunked(array, pieces | block_sizes(plan.sizes, room))
    return fit(_chunked(array, pieces), dim, **options)


def _chunked(array: xr.DataArray, chunks: dict[Hashable, Any]) -> xr.DataArray:
    """Small coordinates stay in memory, where the library can check them before it starts."""
    coords = {
        name: axis.chunk({dim: chunks.get(dim, -1) for dim in axis.dims})
        for name, axis in array.coords.variables.items()
        if axis.ndim > 1 and axis.nbytes > _READ_BYTES
    }
    return array.copy(deep=False, data=array.variable.chunk(chunks).data).assign_coords(coords)


class _Bar:
    def __init__(self, wanted: bool | None) -> None:
        self._is_shown = sys.stderr.isatty() if wanted is None else wanted
        self._start, self._line = time.monotonic(), ""

    def update(self, done: int, total: int) -> None:
        filled, seconds = "#" * (_BAR_WIDTH * done // total), time.monotonic() - self._start
        line = f"\r[{filled:<{_BAR_WIDTH}}] {100 * done // total:3d}%  {seconds:.0f} s"
        if self._is_shown and line != self._line:
            self._line = line
            print(line, end="", file=sys.stderr, flush=True)

    def close(self, finished: bool) -> None:
        if self._line:
            if finished:
                self.update(1, 1)
            print(file=sys.stderr)
        self._is_shown = False


@contextmanager
def computing(progress: bool | None, scheduler: str | None = None) -> Iterator[None]:
    """Run dask's work on this machine or a cluster, under a progress bar."""
    bar, finished = _Bar(progress), False

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        bar.update(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))

    try:
        with Callback(posttask=after_task) if scheduler is None else _cluster(scheduler, bar):
            yield
        finished = True
    finally:
        bar.close(finished)


@contextmanager
def _cluster(address: str, bar: _Bar) -> Iterator[None]:
    client_type = _reporting_client(bar)
    # distributed, tornado and asyncio log tracebacks of the errors that they also raise.
    level = logging.root.manager.disable
    logging.disable()
    try:
        with _connect(client_type, address) as client:
            if not client.nthreads():
                print("xesprit: waiting for the cluster's first worker", file=sys.stderr)
            yield
    except CancelledError as error:
        raise XespritError(
            f"The cluster at {address} stopped or cancelled the work. Check its log, and run this again."
        ) from error
    finally:
        logging.disable(level)


def _connect(client_type: Any, address: str) -> Any:
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return client_type(address)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address!r} ({error}). "
            "Start it first, and give its address as tcp://HOST:PORT."
        ) from error


def _reporting_client(bar: _Bar) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError(
            "--scheduler needs dask.distributed: pip install distributed, or '.[cluster]' in a clone."
        ) from None
    submitted: list[Any] = []
    finished: list[Any] = []

    def after_future(future: Any) -> None:
        if future.status == "finished":
            finished.append(future.key)
            bar.update(len(finished), len(submitted))

    # dask's callbacks see nothing of a cluster, and distributed's own bar blocks the thread that saves.
    class ReportingClient(Client):
        def compute(self, *args: Any, **options: Any) -> Any:
            futures = super().compute(*args, **options)  # type: ignore[no-untyped-call]
            if isinstance(futures, list):
                submitted.extend(future.key for future in futures)
                for future in futures:
                    future.add_done_callback(after_future)
            return futures

    return ReportingClient
