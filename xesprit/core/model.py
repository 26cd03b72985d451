"""What a method finds for a batch of series."""

from collections.abc import Callable
from dataclasses import dataclass

from xesprit.core.series.samples import Array, Samples
from xesprit.options import Options


@dataclass(frozen=True)
class Model:
    """Exponents, and whatever else the method does not leave to least squares."""

    exponents: Array
    """(B, P), per step, `arranged` and padded with NaN."""
    status: Array
    """(B,)"""
    coefficients: Array | None = None
    """(B, C, P), at the first time, for a method that has its own."""
    held_limit: Array | None = None
    """(B, C), the constant's coefficient where it is not to be fitted, and NaN where it is."""
    limit_error: Array | None = None
    """(B, C), in place of the linearised error of the limit."""
    pole_scatter: Array | None = None
    """(B, P), how much each exponent depends on the order and the window, on top of its linearised error."""


Method = Callable[[Samples, Options], Model]
