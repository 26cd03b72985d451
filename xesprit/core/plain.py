"""ESPRIT as published: subspace, exponents, postprocessing."""

import numpy as np

from xesprit.core import filters
from xesprit.core.exponents import esprit_exponents
from xesprit.core.hankel import Hankel, hankel_rows
from xesprit.core.model import Model
from xesprit.core.order import RankRule
from xesprit.core.samples import Array, Samples
from xesprit.core.subspace import signal_subspace
from xesprit.options import Options
from xesprit.status import Status


def plain_esprit(samples: Samples, options: Options, filled: Array | None = None) -> Model:
    """The paper's algorithm, on complete samples or on values with their gaps ``filled``."""
    values = samples.values if filled is None else filled
    _, components, length = values.shape
    hankel = Hankel(values, hankel_rows(length, components, options.window, options.n_poles or 1))
    subspace = signal_subspace(hankel, RankRule.from_options(hankel, options, samples.floor))
    rank = np.minimum(subspace.rank, options.slots - (options.limit == "add"))
    least = subspace.values[np.arange(len(rank)), np.maximum(rank - 1, 0)]
    tolerance = filters.round_off(samples, subspace.values[:, 0] / np.maximum(least, 1e-200))
    exponents = filters.clear_round_off(esprit_exponents(subspace.left, rank), tolerance)
    exponents, status = filters.postprocess(samples, exponents, options)
    status[rank < subspace.rank] |= Status.MAX_POLES_REACHED
    status[~subspace.converged] |= Status.NOT_CONVERGED
    return Model(exponents, status)
