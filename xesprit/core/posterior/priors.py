"""The model's priors and constants. `docs/estimator.md` states the model, and how these were chosen.

Time runs from 0 to 1 over the data, which end at 0 and have a range of 1. Odds are natural logarithms.
"""

from itertools import product
from typing import NamedTuple

import numpy as np


class Kernel(NamedTuple):
    """A decaying Gaussian process: rates in a gamma distribution, and frequencies in a normal one."""

    rate: float
    """The mean rate at which its variance decays."""
    shape: float
    """The variance falls as ``t^-shape`` in the end."""
    bandwidth: float
    size: float
    """Its most likely size at the first time. A size of 0 is no continuum at all."""
    lateness: float = 0
    """The size is multiplied by this power of how far the data still move in their second half."""


class Lines(NamedTuple):
    """A set of ESPRIT's poles, and the noise beside it."""

    refined: bool
    """Whether they are those of least squares, or ESPRIT's at `LOWER_RANK` times its rank."""
    slowest: float
    """Poles of smaller modulus are left to the continuum."""
    smoothness: int
    """How often white noise is passed through a filter with `MEMORY`."""
    splitting: float = 0
    """Each that oscillates may be several lines that the data do not resolve, so many decay rates apart."""


# What may be in the data.

# A continuum alone: each rate with each bandwidth, beside white or correlated noise. The odds of the three add up.
_RATES = {0.8: -2.2, 1.8: 0.0, 4.0: -2.9}
_BANDWIDTHS = {0: -1.2, 1: 0.0, 2: -1.5, 4: -2.0, 8: -3.5}
_SMOOTHNESS = {0: 2.5, 1: 1.7}
CONTINUA = tuple(Kernel(rate, 8, bandwidth, 1) for rate in _RATES for bandwidth in _BANDWIDTHS)
CONTINUUM_SMOOTHNESS = tuple(_SMOOTHNESS)
CONTINUUM_ODDS = np.array(
    [sum(odds) for odds in product(*(each.values() for each in (_SMOOTHNESS, _RATES, _BANDWIDTHS)))]
)

# Lines beside a tail: none, a power law, a slow one, a fast one, and one that oscillates.
TAILS = (
    Kernel(1, 1, 0, 0),
    Kernel(4, 1, 0, 1.2, 0.5),
    Kernel(1.5, 4, 0, 0.8, 0.5),
    Kernel(5, 12, 0, 1),
    Kernel(4, 2, 3, 0.6),
)
# Each set of lines, with the odds of each tail. The first entry is the plain least-squares model.
_LINES = {
    Lines(True, 0, 0): (0.0, -3.4, -4.6, -2.4, -2.5),
    Lines(True, 0, 3): (-2.3, -3.2, -5.5, -2.4, -3.3),
    Lines(True, 1.5, 1): (-2.0, -2.8, -1.9, -1.2, -2.7),
    Lines(True, 4, 0): (0.3, -2.7, -4.6, -0.5, -2.4),
    Lines(True, 4, 0, splitting=1): (0.3, -4.7, -6.6, -2.5, -4.4),
    Lines(False, 10, 3): (-1.3, -2.7, -3.9, -1.4, -3.5),
}
LINES = tuple(_LINES)
LINE_ODDS = np.array(list(_LINES.values()))
LOWER_RANK = 0.7
# Lines that imitate an S-shaped curve, by growing or by cancelling a drift, say little about its limit. If that moves
# them by m, up to 1, their odds are `-power log(1 + (m / scale)^2)`. They oscillate no faster than `WINDOW`.
IMITATION, WINDOW = (3.0, 0.25), 12
# For the least-squares model, if it has the order that the user stated.
STATED_ORDER_ODDS = 8.0

# The limit is within the data's size, or within three times their late motion, or exactly zero.
LIMIT_ODDS = np.array([-0.6, 0.0, 0.7])
LATE_REACH = 3.0
# The second of these also takes in, with these odds, a limit within so many of its own errors from zero.
SMALL_ODDS, SMALL_REACH = -3.0, 4.0
# Between these probabilities of a limit of zero, the estimate moves all the way to it.
TOWARDS_ZERO = (0.3, 0.7)

# Odds of a continuum's log size: falling at this slope below its most likely size, and as a normal above it.
SIZE_SLOPE, SIZE_SPREAD = 1.0, 0.55
# A line's amplitude is within this many times the data's size. This stops slow lines from cancelling the limit.
AMPLITUDE = 3.0
# The size of the slow tail in the ridge fit that first estimates those amplitudes.
PILOT_TAIL = 0.37
# A pole is uncertain beforehand by this share of its decay rate, or of `SLOW` if that is more.
PLAY = 0.35
# The data can hardly tell a pole of smaller modulus from a steady drift.
SLOW = 0.3

# The share of its last sample that smooth noise keeps.
MEMORY = 0.8
# No hypothesis describes real data better than this, so that round-off cannot decide between them.
LEAST_NOISE = 2e-8

# How the hypotheses are averaged.

# No hypothesis is exactly true, so a deficit d of log evidence costs only `power log(1 + d / scale)`.
# It counts less still between sets of lines, each of which was drawn from the data that judge it.
DISCOUNT_WITHIN = (8.0, 6.0)
DISCOUNT_BETWEEN = (2.3, 25.0)
# Real noise hides a model's small faults. As it rises between these levels, the second power rises to this value.
NOISY, NOISY_POWER = (1e-6, 1e-4), 4.5
# What the errors of lines, other than the plain least-squares model, lacked for their coverage.
WIDENING = 1.3

# What is reported.

# The least-squares model is reported if it stays within so many errors of the posterior's centre. At twice that
# distance the centre itself is, and between the two a blend.
TOLERATED = 0.3
# It is given this much more room, times its own probability.
TOLERATED_IF_LIKELY = 2.0
# For this, an error counts only up to such a share of the range.
WIDE = 0.06
# A difference below this share of the noise in one sample is always tolerated.
UNSEEN = 0.8
# A model without a constant is tried from this probability of a limit of zero.
ZERO_IS_PLAUSIBLE = 0.05
# A constant that was dropped counts in full as an error once the plain model's probability is one over this.
FAINT_IF_LIKELY = 4
# The centre is written as exponentials to this share of the noise and, later, of its error.
FOLLOWED = 0.1
# A line is sharp if it decays or grows by less than this exponent over the data.
SHARP = 1.0
# Beside such lines, a term is lost in the solver's error below this share of it.
LOST = 0.5
# A drift shows from this share of the data's size.
VISIBLE = 1e-3
# In noise, one decay of a smaller modulus cannot be told from the start of a long tail.
UNFINISHED = 1.6
# It leaves the limit open if that has an error of this share of its motion.
OPEN = 0.1
# Growth is believed if it has these odds over every hypothesis that decays.
GROWTH_ODDS = 1.5
