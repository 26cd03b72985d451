"""Simulated scans after least squares, which is the costly step. They are kept on disk, so that a trial is quick."""

import inspect
import pickle
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xesprit.core.batches import Block, Job
from xesprit.core.estimator import estimate, pilots
from xesprit.core.grid import find_grid
from xesprit.core.noise.runs import weighted_by_runs
from xesprit.core.order.constraints import free_order
from xesprit.core.order.criterion import Candidate
from xesprit.core.order.pilot import Pilot
from xesprit.core.samples import Array, Samples
from xesprit.training.families import SHARES
from xesprit.training.scans import Scan, Truth, simulate
from xesprit.training.signals import Family


class Examples(NamedTuple):
    """Some series of a scan as the posterior gets them, and their truth in the same units."""

    series: Array
    factors: Array
    samples: Samples
    pilot: Pilot
    model: Candidate
    is_limit_known: bool
    truths: list[Truth]


class Recipe(NamedTuple):
    """What decides a scan."""

    family: Family
    seed: int
    number: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(self.family.__name__.encode()), self.number])

    def scans(self) -> list[Scan]:
        return simulate(self.family, self.generator())

    def examples(self, cache: Path) -> list[Examples]:
        source = zlib.crc32(inspect.getsource(self.family).encode())
        path = cache / f"{self.family.__name__}-{source:08x}-{self.seed}-{self.number}.pickle"
        if not path.exists():
            found = []
            # A fit would flag the rare series whose numerics fail, so it has nothing to teach.
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                found = [each for scan in self.scans() for each in fitted(scan)]
            path.with_suffix(".part").write_bytes(pickle.dumps(found))
            path.with_suffix(".part").replace(path)
        return list(pickle.loads(path.read_bytes()))


def recipes(scans: float, seed: int) -> list[Recipe]:
    """So many ``scans`` for each share of a family, shuffled."""
    found = [Recipe(family, seed, k) for family, share in SHARES.items() for k in range(round(scans * share))]
    return [found[k] for k in np.random.default_rng(seed).permutation(len(found))]


def fitted(scan: Scan) -> Iterator[Examples]:
    """By the steps that a fit takes."""
    grid, options = find_grid(scan.times), scan.options
    block = Block(*(None if part is None else grid.place(part) for part in scan.block))  # type: ignore[arg-type]
    _, _, batches = Job(estimate, options, scan.runs).batches(block, grid.times, np.ones(len(block.values)))
    for batch in batches:
        given = weighted_by_runs(batch.samples) if scan.runs else batch.samples
        for rows, samples, pilot, _ in pilots(given, options):
            series, units = batch.series[rows], np.ldexp(1.0, -batch.scale[rows])
            truths = [
                scan.truths[k]._replace(values=scan.truths[k].values * unit)
                for k, unit in zip(series, units, strict=True)
            ]
            model = free_order(samples, pilot, options)
            yield Examples(
                series,
                scan.factors[series],
                replace(samples, runs=None),
                pilot,
                model,
                not options.fits_limit,
                truths,
            )
