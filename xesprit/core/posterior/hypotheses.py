"""What may be in the data. `docs/estimator.md` states the model.

Time runs from 0 to 1 over the data, which end at 0 and have a range of 1. A hypothesis is a continuum alone, a set
of lines beside a tail, or a rule of thumb, together with a prior on the limit. Its names are the traits that
its odds depend on.
"""

from itertools import product
from typing import NamedTuple

import numpy as np


class Kernel(NamedTuple):
    """A decaying Gaussian process: rates in a gamma distribution, and frequencies in a normal one."""

    rate: float
    """The mean rate at which it decays."""
    shape: float
    """The variance falls as ``t^-shape`` in the end."""
    bandwidth: float
    size: float = 1
    """Its most likely size at the first time. A size of 0 is no continuum at all."""
    lateness: float = 0
    """The size is multiplied by this power of how far the data still move in their second half."""


class Lines(NamedTuple):
    """A set of the least-squares poles, and the noise beside it."""

    slowest: float
    """Poles of smaller modulus are left to the tail."""
    smoothness: int
    """How often white noise is passed through a filter with `MEMORY`."""
    splitting: float = 0
    """Each that oscillates may be several lines that the data do not resolve, so many of its widths apart."""


_RATES = {"slow": 0.8, "fast": 4.0}
CONTINUA = {
    (f"{name} continuum", f"bandwidth {bandwidth}"): Kernel(rate, 8, bandwidth)
    for (name, rate), bandwidth in product(_RATES.items(), (1, 2, 4))
}

# The first lines without a tail are the plain least-squares model.
LINES = {
    "all lines": Lines(0, 0),
    "all lines in smooth noise": Lines(0, 3),
    "split lines": Lines(4, 0, splitting=1),
}
TAILS = {
    "no tail": Kernel(1, 1, 0, 0),
    "power-law tail": Kernel(4, 1, 0, 1.2, 0.5),
    "fast tail": Kernel(5, 12, 0),
    "leak": Kernel(0.1, 4, 0),
}
# For curves that start late, their last stretch goes on as one decay. For closed systems, the limit is the mean.
# An algebraic tail goes on with its own power.
RULES = ("last stretch", "time average", "algebraic tail")
# Half the length of that stretch.
STRETCH = 1 / 12

# The limit is within the data's size from their end, or within `SMALL` of zero, or exactly zero.
LIMITS = ("any limit", "small limit", "zero limit")
SMALL = 0.04

# Odds of a continuum's log size: falling at this slope below its most likely size, and as a normal above it.
SIZE_SLOPE, SIZE_SPREAD = 1.0, 0.55
# A line's amplitude is within this many times the data's size. This stops slow lines from cancelling the limit.
AMPLITUDE = 3.0
# A pole is uncertain beforehand by this share of its decay rate, or of `SLOW` if that is more.
PLAY = 0.35
# The data can hardly tell a pole of smaller modulus from a steady drift.
SLOW = 0.3
# The share of its last sample that smooth noise keeps.
MEMORY = 0.8
# No hypothesis describes real data better than this, so that round-off cannot decide between them.
LEAST_NOISE = 2e-8


def _names() -> list[set[str]]:
    alone = [{"continuum alone", *kernel} for kernel in CONTINUA]
    beside = [{lines, tail} for lines, tail in product(LINES, TAILS)]
    beside[0].add("least squares")
    models = alone + beside + [{rule} for rule in RULES]
    return [names | {limit, "every hypothesis"} for names, limit in product(models, LIMITS)]


# The traits of each hypothesis, in the order in which all arrays hold them.
NAMES = _names()
IS_ZERO, IS_PLAIN, _IS_LEAK = (
    np.array([name in each for each in NAMES]) for name in ("zero limit", "least squares", "leak")
)
# A leak that leads all the way to zero could hide under any plateau, and no bar would then be of use.
IS_RULED_OUT = _IS_LEAK & np.array([bool({"zero limit", "small limit"} & each) for each in NAMES])
# The continua alone come first and are one group. So is each set of lines, and then each rule of thumb.
ALONE = len(CONTINUA) * len(LIMITS)
RULE_STARTS = len(NAMES) - len(LIMITS) * np.arange(len(RULES), 0, -1)
GROUP_STARTS = np.r_[0, ALONE : RULE_STARTS[0] : len(TAILS) * len(LIMITS), RULE_STARTS]
