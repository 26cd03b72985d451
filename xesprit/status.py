"""The flags in a result's ``status``."""

import enum


class Status(enum.IntFlag):
    """What there is to report about one series; 0 is nothing.

    Examples
    --------
    >>> Status(48)
    <Status.GROWING_KEPT|UNDAMPED: 48>
    """

    TOO_FEW_SAMPLES = 1
    FAILED = 2
    BAD_SAMPLES_IGNORED = 4
    GROWING_DROPPED = 8
    GROWING_KEPT = 16
    UNDAMPED = 32
    MAX_POLES_REACHED = 64
    POOR_FIT = 128
    AMPLITUDES_CANCEL = 256
    LIMIT_UNCERTAIN = 512
    OSCILLATION_NEEDS_TWO_POLES = 1024
    NOT_CONVERGED = 2048
    REPEATED_TIMES = 4096
    UNEVEN_TIMES = 8192
    DRIFTING = 16384
    OUTLIERS_IGNORED = 32768
    NO_TREND = 65536
    MAX_ERROR_MISSED = 131072


# Both flags together: the signal itself grows, so the model's limit means nothing.
GROWTH_MISSED = Status.GROWING_DROPPED | Status.POOR_FIT
