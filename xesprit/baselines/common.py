"""What all baselines share: their options, and the way from eigenvalues to a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xesprit.core import poles
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import logarithm
from xesprit.core.model import Model
from xesprit.core.samples import Array, Samples
from xesprit.options import Options


def textbook_options(**given: Any) -> Options:
    """Options without any of ESPRIT's postprocessing."""
    return Options(limit="none", growing="keep", refine=False, **given)


def described(method: str, options: Options, **settings: str | float | None) -> dict[str, str | int | float]:
    """The attributes that record how a result was made."""
    rank = {
        name: value for name, value in options.as_attrs().items() if name in ("n_poles", "tol", "max_poles")
    }
    return {
        "method": method,
        **rank,
        **{name: value for name, value in settings.items() if value is not None},
    }


def conjugate_symmetric(coefficients: Array, side: Array) -> Array:
    """Real data's coefficients as exact conjugates. A pole with a negative ``side`` follows its partner."""
    partner = np.arange(len(side))
    second = np.flatnonzero(side < 0)
    partner[second], partner[second - 1] = second - 1, second
    return np.asarray((coefficients + coefficients[:, partner].conj()) / 2)


def exponents_of(factors: Array, samples: Samples, condition: float, stride: int = 1) -> Array:
    """Exponents per step, in the order of the ``factors`` by which the terms change in a stride."""
    tolerance = filters.round_off(samples, condition)[:1].repeat(len(factors))
    # One pole a row, so that none is moved.
    rows = np.array([logarithm(complex(factor)) for factor in factors], complex)[:, None]
    exponents = filters.clear_round_off(rows, tolerance)[:, 0]
    return np.asarray(exponents / stride)


def as_model(
    samples: Samples, rows: Sequence[Array], status: Array, weights: Sequence[Array] | None = None
) -> Model:
    """A model from each series' exponents and, if it has its own, their (C, P) coefficients."""
    exponents = poles.no_poles(len(rows), max(map(len, rows)))
    for series, row in enumerate(rows):
        exponents[series, : len(row)] = row
    exponents = poles.arranged(exponents)
    if weights is None:
        return Model.of(samples, exponents, status)
    coefficients = np.zeros((len(rows), len(weights[0]), exponents.shape[1]), complex)
    for series, (row, own) in enumerate(zip(rows, weights, strict=True)):
        # Terms with one exponent, as those that were set to zero, add up in its first place.
        same = row[:, None] == exponents[series]
        coefficients[series] = own @ (same & (same.cumsum(axis=1) == 1))
    return Model.of(samples, exponents, status, coefficients)
