"""From raw series, with all their faults, to records: sorting into like batches, scaling, and isolating failures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xesprit.core.model import Method, Model
from xesprit.core.report.summary import PER_POLE, PER_TERM, blank_records, record_type, summarise
from xesprit.core.series.grid import Grid, find_grid
from xesprit.core.series.samples import EPS, Array, Samples
from xesprit.core.series.workload import batch_samples
from xesprit.options import Options
from xesprit.status import Status


@dataclass(frozen=True)
class Job:
    """A method with its options, applied to raw (B, C, N) values and optional errors of the same shape."""

    method: Method
    options: Options

    def record_type(self, components: int, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return record_type(components, self.options.slots, dtype.kind != "c")

    def on_grid(self, values: Array, sigma: Array | None, grid: Grid) -> Array:
        """Records for series that share their times."""
        placed = None if sigma is None else grid.place(sigma)
        return self._run(grid.place(values), placed, grid.times, np.full(len(values), grid.step))

    def on_own_times(self, values: Array, sigma: Array | None, stamps: Array) -> Array:
        """Records for series with (B, N) time stamps of their own."""
        records = blank_records(len(values), self.record_type(values.shape[1], values.dtype))
        grids = [find_grid(row) for row in stamps]
        alike: dict[tuple[int, bytes | None], list[int]] = {}
        for index, grid in enumerate(grids):
            alike.setdefault((grid.length, None if grid.times is None else grid.times.tobytes()), []).append(
                index
            )
        for series in alike.values():
            times = grids[series[0]].times
            if times is not None and not self.options.refine:
                records["status"][series] = Status.UNEVEN_TIMES
                continue
            placed = np.stack([grids[index].place(values[index]) for index in series])
            errors = (
                None if sigma is None else np.stack([grids[index].place(sigma[index]) for index in series])
            )
            records[series] = self._run(
                placed, errors, times, np.array([grids[index].step for index in series])
            )
        records["status"][[grid.repeats > 0 for grid in grids]] |= Status.REPEATED_TIMES
        return records

    def _run(self, values: Array, sigma: Array | None, times: Array | None, step: Array) -> Array:
        size, components, length = values.shape
        records = blank_records(size, self.record_type(components, values.dtype))
        present = np.isfinite(values)
        bad = np.isinf(values) if not present.all() else ~present
        if sigma is not None:
            sigma, usable = _usable_errors(sigma, present)
            bad, present = bad | (present & ~usable), present & usable
        counts = present.any(axis=1).sum(axis=1)
        enough = counts >= self.options.samples_needed(components)
        records["status"][~enough] = Status.TOO_FEW_SAMPLES
        room = batch_samples(self.options.refine)
        with np.errstate(all="ignore"):
            for series, window, sets in _like_batches(np.flatnonzero(enough), present, sigma, room):
                part = (series, slice(None), window)
                errors = None if sigma is None else sigma[part]
                lead, own_times, unit = _own_axis(times, window, length)
                samples, scale = _scaled(
                    values[part], present[part], errors, sets, own_times, step[series] * unit
                )
                found = self._isolating(samples, lead)
                _to_user_units(found, samples, scale, lead)
                _blank_non_results(found, samples)
                records[series] = found
        records["n_samples"] = counts
        records["status"][bad.any(axis=(1, 2))] |= Status.BAD_SAMPLES_IGNORED
        return records

    def _isolating(self, samples: Samples, lead: float) -> Array:
        """Records, with any series that raises found by halving the batch and left blank."""
        try:
            return summarise(
                samples, _traceable(self.method(samples, self.options), lead), self.options.slots
            )
        except MemoryError:
            raise
        except Exception:
            if len(samples) > 1:
                halves = np.array_split(np.arange(len(samples)), 2)
                return np.concatenate([self._isolating(samples.take(half), lead) for half in halves])
        failed = blank_records(1, self.record_type(samples.values.shape[1], samples.values.dtype))
        failed["status"] = Status.FAILED
        return failed


def _traceable(model: Model, lead: float) -> Model:
    """With no decay so fast that its coefficient overflows on the way back over ``lead`` missing samples."""
    if not lead or model.coefficients is not None:
        return model
    return replace(model, exponents=np.maximum(model.exponents.real, -600 / lead) + 1j * model.exponents.imag)


def _usable_errors(sigma: Array, present: Array) -> tuple[Array, Array]:
    """An error of zero, as on a known initial value, counts as the series' smallest other error."""
    usable = np.isfinite(sigma) & (sigma >= 0)
    if (sigma == 0).any():
        smallest = np.where(usable & present & (sigma > 0), sigma, np.inf).min(axis=(1, 2), keepdims=True)
        sigma = np.where(sigma == 0, np.where(np.isfinite(smallest), smallest, 0), sigma)
    return sigma, usable


def _like_batches(
    series: Array, present: Array, sigma: Array | None, room: int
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


def _scaled(
    values: Array, present: Array, sigma: Array | None, sets: int, times: Array | None, step: Array
) -> tuple[Samples, Array]:
    """Samples near 1 in size, and the power of two that was taken out of each series."""
    precision = max(float(np.finfo(values.dtype).eps), EPS) if values.dtype.kind in "fc" else EPS
    values = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    if sets:
        values = np.where(present, values, 0)
    scale = np.frexp(abs(values.view(float)).max(axis=(1, 2)))[1]
    values = np.ldexp(values.view(float), -scale[:, None, None]).view(values.dtype)
    # Data stored in a shorter type carry one rounding. Computed ones carry many, and a phase gathers one a step.
    floor = np.full(len(values), max(precision / 2, EPS * max(64, 2 * values.shape[-1])))
    weights = present[:, :sets].astype(float) if sets else None
    if sigma is not None:
        sigma = np.where(present, np.maximum(np.ldexp(sigma, -scale[:, None, None]), floor[0]), np.inf)
        floor = np.minimum(sigma.min(axis=(1, 2)), 1e100)
        weights = (floor[:, None, None] / sigma)[:, :sets] if sets else None
    return Samples(values, weights, times, floor, step, precision), scale


def _to_user_units(records: Array, samples: Samples, scale: Array, lead: float) -> None:
    """Undo the scaling, and refer the coefficients to the axis' first time."""
    used = records["n_poles"].max()
    view = {name: records[name][..., :used] for name in PER_POLE + PER_TERM}
    if lead:
        growth = np.exp(view["decay_rate"] * lead)[:, None]
        moved = view["amplitude"] * (view["decay_rate_error"] * lead)[:, None]
        view["amplitude_error"][...] = np.hypot(view["amplitude_error"], moved) * growth
        view["amplitude"] *= growth
        view["phase"][...] = np.angle(
            np.exp(1j * (view["phase"] - lead * view["angular_frequency"][:, None]))
        )
    for name in PER_POLE:
        view[name] /= samples.step[:, None]
    for array in (view["amplitude"], view["amplitude_error"]):
        np.ldexp(array, scale[:, None, None], out=array)
    limit = records["f_inf"]
    for array in (
        records["f_inf_error"],
        records["residual"],
        *([limit] if samples.is_real else [limit.real, limit.imag]),
    ):
        np.ldexp(array, scale[:, None], out=array)


def _blank_non_results(records: Array, samples: Samples) -> None:
    used = records["n_poles"].max()
    view = {name: records[name][..., :used] for name in PER_POLE + PER_TERM}
    # An error that overflowed on the way is unbounded, not unknown.
    in_use = np.arange(used) < records["n_poles"][:, None]
    for array, where in (
        (records["f_inf_error"], True),
        (view["amplitude_error"], in_use[:, None]),
        (view["decay_rate_error"], in_use),
        (view["angular_frequency_error"], in_use),
    ):
        array[np.isnan(array) & where] = np.inf
    finite = np.isfinite(view["amplitude"] + view["decay_rate"][:, None]).all(axis=1).sum(axis=1)
    broken = (finite < records["n_poles"]) | ~np.isfinite(records["residual"] + records["f_inf"]).all(axis=1)
    if broken.any():
        records[broken] = blank_records(1, records.dtype)
        records["status"][broken] = Status.FAILED
    starved = samples.counts < np.maximum(records["n_poles"], 1)[:, None]
    if starved.any():
        for name in (*PER_TERM, "f_inf", "f_inf_error", "residual"):
            records[name][starved] = np.nan
        records["status"][starved.any(axis=1)] |= Status.TOO_FEW_SAMPLES
