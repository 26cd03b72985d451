"""The method that `xesprit.fit` runs."""

from dataclasses import replace

from xesprit.core.model import Model
from xesprit.core.plain import plain_esprit
from xesprit.core.samples import Array, Samples
from xesprit.options import Options


def estimate(samples: Samples, options: Options) -> Model:
    return plain_esprit(samples, replace(options, limit="add") if options.limit == "auto" else options)


def completed(samples: Samples) -> Array:
    """(B, C, N), the values on an even grid without gaps, for methods that cannot skip a sample."""
    return samples.values
