"""ESPRIT as published: subspace, exponents, postprocessing."""

from dataclasses import replace

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule, signal_subspace
from xesprit.core.order.criterion import assess, score
from xesprit.core.order.pilot import exponents_of, subspace_of
from xesprit.core.samples import Array, Samples
from xesprit.options import Options
from xesprit.status import Status


def plain_esprit(samples: Samples, options: Options, values: Array) -> tuple[Array, Array]:
    """The paper's exponents and flags, from the Hankel matrix of ``values``: the samples, with any gaps filled."""
    _, components, length = values.shape
    hankel = Hankel(values, hankel_rows(length, components, options.window, options.n_poles or 1))
    subspace = signal_subspace(hankel, RankRule.from_options(hankel, options, samples.floor))
    room = options.slots - (options.limit == "add")
    rank = np.minimum(subspace.rank, room)
    least = subspace.values[np.arange(len(rank)), np.maximum(rank - 1, 0)]
    tolerance = filters.round_off(samples, subspace.values[:, 0] / np.maximum(least, 1e-200))
    exponents = filters.clear_round_off(esprit_exponents(subspace.left, rank), tolerance)
    exponents, status = filters.postprocess(samples, exponents, options)
    if options.n_poles is None:
        status[subspace.rank >= room] |= Status.MAX_POLES_REACHED
    status[~subspace.converged] |= Status.NOT_CONVERGED
    return exponents, status


def plain_with_best_limit(samples: Samples, options: Options, values: Array) -> tuple[Array, Array]:
    """Plain ESPRIT, or its centred form with a constant, whichever describes the data better.

    Where a slow pole only stands in for the constant, the constant wins.
    """
    bare, bare_status = plain_esprit(samples, replace(options, limit="none"), values)
    rank = None
    if options.n_poles is not None or options.tol is not None:
        whole = subspace_of(samples, values, options, centred=False, rank=options.n_poles)
        rank = np.maximum(whole.rank - 1, 0)
    subspace = subspace_of(samples, values, options, centred=True, rank=rank)
    subspace = replace(subspace, rank=np.minimum(subspace.rank, options.slots - 1))
    exponents = exponents_of(samples, subspace, constant=False)
    exponents, status = filters.postprocess(samples, exponents, replace(options, limit="add"))
    first, second = assess(samples, bare), assess(samples, exponents)
    # A term must change by exp(0.5) over the data to be told from a constant.
    slow = (abs(bare) * samples.span < 0.5) & (bare != 0)
    disguised = slow.any(axis=1) & (second.cost < 100 * first.cost)
    centred = (score(samples, second) < score(samples, first)) | disguised
    return poles.choose(centred, exponents, bare), np.where(centred, status, bare_status)
