"""From raw series, with all their faults, to records: sorting into like batches, scaling, and isolating failures."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.ndimage

from xesprit.core.draws import FURTHER, Draws, drawn
from xesprit.core.esprit.filters import KeepError
from xesprit.core.grid import Grid, find_grid
from xesprit.core.model import Method, Model, Part
from xesprit.core.noise.runs import mean_and_scatter, weighted_by_runs
from xesprit.core.records import add_limit, blank_non_results, rotate, summarise, to_user_units
from xesprit.core.samples import EPS, Array, Samples
from xesprit.core.variables import BAND, FORECAST, blank_records, record_type
from xesprit.options import Options
from xesprit.status import Status

# A stated error below this share of the median of so many around it is not believed.
_OUT_OF_LINE, _NEIGHBOURHOOD = 0.01, 15


class Block(NamedTuple):
    """Raw series, and what is known about them."""

    values: Array
    """(B, C, N), or with runs (B, C R, N)."""
    sigma: Array | None = None
    """Like the values."""
    limit: Array | None = None
    """(B, C), if it is known."""

    def placed(self, series: list[int], grids: list[Grid]) -> "Block":
        """These series, each on its grid."""
        values, sigma = (
            None if part is None else np.stack([grids[index].place(part[index]) for index in series])
            for part in self[:2]
        )
        assert values is not None
        return Block(values, sigma, None if self.limit is None else self.limit[series])


class Batch(NamedTuple):
    """Series of one kind."""

    series: Array
    samples: Samples
    scale: Array
    """(B,), the power of two that was taken out of each."""
    limit: Array | None
    """(B, C), the known limit that was taken off."""


@dataclass(frozen=True)
class Job:
    """A method with its options, for series that are each the mean of so many ``runs``, if any.

    Its records have the shape (B,), or with ``draws`` (draws, B).
    """

    method: Method
    options: Options
    runs: int | None = None
    draws: Draws | None = None
    extras: ClassVar[tuple[str, ...]] = ()

    def record_type(self, rows: int, dtype: np.dtype[Any]) -> np.dtype[Any]:
        slots = self.options.slots + (self.options.limit == "known") + self._further
        return record_type(
            rows // (self.runs or 1), slots, dtype.kind != "c", BAND * self.options.refine + self.extras
        )

    @property
    def _further(self) -> int:
        """The places that draws need beside the fit's poles."""
        return FURTHER * bool(self.draws and self.options.refine and self.options.continuum)

    def _blank(self, size: int, dtype: np.dtype[Any]) -> Array:
        if self.draws is None:
            return blank_records(size, dtype)
        return blank_records(self.draws.count * size, dtype).reshape(self.draws.count, size)

    def on_grid(self, values: Array, sigma: Array | None, grid: Grid, limit: Array | None = None) -> Array:
        """Records for series that share their times."""
        block = Block(grid.place(values), None if sigma is None else grid.place(sigma), limit)
        return self._run(block, grid.times, np.full(len(values), grid.step))

    def on_own_times(
        self, values: Array, sigma: Array | None, stamps: Array, limit: Array | None = None
    ) -> Array:
        """Records for series with (B, N) time stamps of their own."""
        records = self._blank(len(values), self.record_type(values.shape[1], values.dtype))
        grids = [find_grid(row) for row in stamps]
        alike: dict[tuple[int, bytes | None], list[int]] = {}
        for index, grid in enumerate(grids):
            key = grid.length, None if grid.times is None else grid.times.tobytes()
            alike.setdefault(key, []).append(index)
        for series in alike.values():
            times = grids[series[0]].times
            if times is not None and not self.options.refine:
                records["status"][..., series] = Status.UNEVEN_TIMES
                continue
            steps = np.array([grids[index].step for index in series])
            records[..., series] = self._run(Block(values, sigma, limit).placed(series, grids), times, steps)
        records["status"][..., [grid.repeats > 0 for grid in grids]] |= Status.REPEATED_TIMES
        return records

    @np.errstate(all="ignore")
    def _run(self, block: Block, times: Array | None, step: Array) -> Array:
        records = self._blank(len(block.values), self.record_type(block.values.shape[1], block.values.dtype))
        turn = None
        if (
            np.iscomplexobj(block.values)
            and block.values.size
            and self.options.refine
            and self.options.band is None
        ):
            block, turn = _turned_real(block)
        records["n_samples"], status, batches = self.batches(block, times, step)
        for series, samples, scale, known in batches:
            found = self._isolating(samples, records.dtype)
            for each in np.atleast_2d(found):
                to_user_units(each, samples, scale)
                if known is not None:
                    add_limit(each, known)
                blank_non_results(each, samples)
            records[..., series] = found
        records["status"] |= status
        if turn is not None:
            rotate(records, turn)
        return records

    def batches(self, block: Block, times: Array | None, step: Array) -> tuple[Array, Array, Iterator[Batch]]:
        """Each series' count of samples, the flags that they earn it, and those with enough as a method gets them."""
        values, sigma, limit = block
        present, bad, sigma = _usable(values, sigma, self.options.noise == "poisson")
        precision = max(float(np.finfo(values.dtype).eps), EPS) if values.dtype.kind in "fc" else EPS
        scatter = None
        if self.runs:
            values, scatter = mean_and_scatter(values.reshape(len(values), -1, self.runs, values.shape[-1]))
            present = np.isfinite(values)
        if limit is not None:
            present, bad = present & np.isfinite(limit)[..., None], bad | ~np.isfinite(limit).all(axis=1)
        _, components, length = values.shape
        counts = present.any(axis=1).sum(axis=1)
        enough = counts >= self.options.samples_needed(components)
        room = _batch_samples(self.options.refine) // (self.runs or 1) + 1
        is_real = _is_real(values, scatter, limit)

        def batch(series: Array, window: slice, sets: int) -> Batch:
            part, numbers = (series, slice(None), window), np.real if is_real[series[0]] else np.asarray
            lead, own_times, unit = _own_axis(times, window, length)
            known = None if limit is None else np.nan_to_num(numbers(limit[series]), posinf=0, neginf=0)
            raw = Block(numbers(values[part]), None if sigma is None else sigma[part], known)
            samples, scale = _scaled(raw, present[part], sets, precision, self.options.refine)
            samples = replace(samples, times=own_times, step=step[series] * unit, lead=lead)
            if scatter is not None:
                samples = replace(samples, runs=_ldexp(numbers(scatter[series][..., window]), -scale))
            return Batch(series, samples, scale, known)

        status = Status.TOO_FEW_SAMPLES.value * ~enough | Status.BAD_SAMPLES_IGNORED.value * bad
        return (
            counts,
            status,
            starmap(batch, _like_batches(np.flatnonzero(enough), present, sigma, is_real, room)),
        )

    def _isolating(self, samples: Samples, dtype: np.dtype[Any]) -> Array:
        """Records, with any series whose numerics fail found by halving the batch and left blank."""
        try:
            return self._records(samples if samples.runs is None else weighted_by_runs(samples), dtype)
        except (np.linalg.LinAlgError, ArithmeticError, KeepError):
            if len(samples) > 1:
                halves = np.array_split(np.arange(len(samples)), 2)
                return np.hstack([self._isolating(samples.take(half), dtype) for half in halves])
        failed = self._blank(1, dtype)
        failed["status"], failed["n_samples"] = Status.FAILED, samples.counts.max()
        return failed

    def _records(self, samples: Samples, dtype: np.dtype[Any]) -> Array:
        found = self.method(samples, self.options)
        if isinstance(found, Model):
            found = [Part(np.arange(len(samples)), samples, found)]
        records = self._blank(len(samples), dtype)
        for part in found:
            own = summarise(part.samples, part.model, dtype)
            if self.options.order_is_free and self.options.max_poles is None:
                own["status"] &= ~Status.OSCILLATION_NEEDS_TWO_POLES.value
            if self.draws:
                own = drawn(part.samples, own, self.options, self.draws)
            records[..., part.series] = own
        return records


class ForecastingJob(Job):
    extras = FORECAST


def _batch_samples(refine: bool) -> int:
    """How many samples go into one NumPy call. No result depends on it.

    Arrays that stay in the cache are fastest. But refinement makes many calls on parts of the batch, and on a worker
    thread every call may have to wait for Python's lock. There, fewer and larger calls win.
    """
    return 2**18 if refine or threading.current_thread() is not threading.main_thread() else 2**15


def _usable(values: Array, sigma: Array | None, are_counts: bool) -> tuple[Array, Array, Array | None]:
    """Which samples count, the series that have others which are not just missing, and the errors to use."""
    present = np.isfinite(values)
    bad = np.isinf(values) if not present.all() else ~present
    usable = values >= 0 if are_counts else None
    if sigma is not None:
        sigma, usable = _usable_errors(sigma, present)
    if usable is not None:
        bad, present = bad | (present & ~usable), present & usable
    return present, np.asarray(bad.any(axis=(1, 2))), sigma


def _usable_errors(sigma: Array, present: Array) -> tuple[Array, Array]:
    """An error of zero, or far below its neighbours', counts as theirs.

    It comes from an initial value that all runs share, or from an empty bin, and would outweigh all other samples.
    """
    usable = np.isfinite(sigma) & (sigma >= 0)
    known = usable & present
    largest = np.where(known, sigma, 0).max(axis=-1, keepdims=True)
    suspect = (known & (sigma < _OUT_OF_LINE * largest)).any(axis=-1)
    sigma = np.array(sigma, float) if suspect.any() else sigma
    for each in map(tuple, np.argwhere(suspect)):
        own, places = sigma[each], np.flatnonzero(known[each] & (sigma[each] > 0))
        around = scipy.ndimage.median_filter(own[places], _NEIGHBOURHOOD, mode="mirror")
        around = np.interp(np.arange(len(own)), places, around)
        np.copyto(own, around, where=known[each] & (own < _OUT_OF_LINE * around))
    # A component without any error takes the least of the others.
    least = np.where(known & (sigma > 0), sigma, np.inf).min(axis=(1, 2), keepdims=True)
    return np.where((sigma == 0) & np.isfinite(least), least, sigma), usable


def _turned_real(block: Block) -> tuple[Block, Array | None]:
    """With each series that is real but for one phase, such as -i times a real function, made real; and the phases."""
    flat = np.nan_to_num(block.values.reshape(len(block.values), -1), posinf=0, neginf=0)
    if block.limit is not None:
        flat = np.hstack([flat, np.nan_to_num(block.limit, posinf=0, neginf=0)])
    sizes = abs(flat)
    turn = np.sign(flat[np.arange(len(flat)), sizes.argmax(axis=1)])
    across = abs((flat * turn.conj()[:, None]).imag)
    turns = (turn.imag != 0) & (across <= 4 * np.finfo(block.values.dtype).eps * sizes).all(axis=1)
    if not turns.any():
        return block, None
    values, limit = (
        None if part is None else np.where(turns, (part.T * turn.conj()).real, part.T).T
        for part in (block.values, block.limit)
    )
    assert values is not None
    return Block(values.astype(block.values.dtype), block.sigma, limit), np.where(turns, turn, 1)


def _is_real(values: Array, *others: Array | None) -> Array:
    """(B,), whether a series has no imaginary part, whatever type it is held in."""
    found = np.ones(len(values), bool)
    for array in (values, *others):
        if array is not None and np.iscomplexobj(array):
            found &= ~(abs(array.imag) > 0).any(axis=tuple(range(1, array.ndim)))
    return found


def _like_batches(
    series: Array, present: Array, sigma: Array | None, is_real: Array, room: int
) -> Iterator[tuple[Array, slice, int]]:
    """Series that begin and end together and need equally many sets of weights, a batch at a time."""
    _, components, length = present.shape
    kinds = np.zeros((len(series), 4), int)
    kinds[:, 1] = length
    if series.size and (sigma is not None or not present.all()):
        present = present[series]
        anywhere = np.asarray(present.any(axis=1))
        first, stop = anywhere.argmax(axis=1), length - anywhere[:, ::-1].argmax(axis=1)
        gaps = present.sum(axis=(1, 2)) < components * (stop - first)
        errors = np.where(present, 1.0 if sigma is None else sigma[series], -1)
        varies = np.where(present, errors, np.inf).min(axis=(1, 2)) < errors.max(axis=(1, 2))
        per_component = (errors != errors[:, :1]).any(axis=(1, 2))
        kinds = np.column_stack([first, stop, np.where(per_component, components, gaps | varies), gaps])
    kinds = np.column_stack([kinds, is_real[series]])
    for kind in kinds[:1] if (kinds == kinds[:1]).all() else np.unique(kinds, axis=0):
        alike = series[(kinds == kind).all(axis=1)]
        batches = -(-len(alike) * components * (kind[1] - kind[0]) // room)
        for batch in np.array_split(alike, min(batches, len(alike))):
            yield batch, slice(kind[0], kind[1]), kind[2]


def _own_axis(times: Array | None, window: slice, length: int) -> tuple[float, Array | None, float]:
    """For the samples in ``window``: the time before them, their times, and the step that both are in."""
    if times is None or window.stop - window.start == length:
        return window.start, times, 1.0
    elapsed = times[window] - times[window.start]
    unit = elapsed[-1] / max(round(elapsed[-1]), len(elapsed) - 1)
    return times[window.start] / unit, elapsed / unit, unit


def _scaled(block: Block, present: Array, sets: int, precision: float, refine: bool) -> tuple[Samples, Array]:
    """Samples near 1 in size, and the power of two that was taken out of each series."""
    values, sigma, limit = block
    values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    if sets:
        values = np.where(present, values, 0)
    largest = abs(values.view(float)).max(axis=(1, 2))
    scale = np.frexp(largest if limit is None else np.maximum(largest, abs(limit).max(axis=1)))[1]
    values, offset = _ldexp(values, -scale), None
    if limit is not None:
        offset = _ldexp(limit.astype(values.dtype), -scale)
        values = (values - offset[..., None]) * present
    # Data stored in a shorter type carry one rounding. Computed ones carry many, and a phase gathers one a step.
    floor = np.full(len(values), max(precision / 2, EPS * max(64, 2 * values.shape[-1])))
    weights = present[:, :sets].astype(float) if sets else None
    unit = np.ldexp(1.0, -scale)
    samples = Samples(values, weights, None, floor, floor, precision, unit=unit, offset=offset)
    if sigma is not None:
        sigma = np.where(present, np.maximum(_ldexp(sigma, -scale), floor[0]), np.inf)
        floor = np.minimum(sigma.min(axis=(1, 2)), 1e100)
        weights = (floor[:, None, None] / sigma)[:, :sets] if sets else None
        loudest = np.minimum(np.where(present, sigma, 0).max(axis=(1, 2)), 1e100) if refine else None
        samples = replace(samples, weights=weights, floor=floor, stated=floor, loudest=loudest)
    return samples, scale


def _ldexp(values: Array, powers: Array) -> Array:
    """Each series times its power of two, which is exact."""
    floats = np.ascontiguousarray(values).view(float)
    return np.asarray(np.ldexp(floats, powers.reshape(-1, *[1] * (values.ndim - 1))).view(values.dtype))
