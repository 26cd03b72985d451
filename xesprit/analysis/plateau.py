"""Whether a fit's poles stay put as data are added: the criterion behind `settled` and `Monitor`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xesprit.core.series.samples import Array
from xesprit.status import Status

# The growth of the data over which a fit must hold: the weaker the evidence, the longer. These are just
# under one, two and three of the steps by which `Monitor` refits.
_POLES_HOLD_FOR, _SUM_HOLDS_FOR, _DOUBT_HOLDS_FOR = 1.3, 1.9, 2.7
# Continuations are compared to this many times the span of the data: for ever, no undamped pole would settle.
_HORIZON = 30
_POINTS = 256
_UNUSABLE = Status.TOO_FEW_SAMPLES | Status.FAILED | Status.GROWING_KEPT | Status.POOR_FIT
SNAPSHOT_VARIABLES = (
    "decay_rate", "angular_frequency", "amplitude", "phase", "f_inf_error", "residual", "status", "n_samples",
)  # fmt: skip


@dataclass(frozen=True)
class Snapshot:
    """One fit of one series. Times count from its ``t_start``, in the unit that the exponents are per."""

    exponents: Array
    """(P,)"""
    coefficients: Array
    """(C, P)"""
    limit_error: float
    residual: float
    status: int
    samples: int
    end: float

    @classmethod
    def of(
        cls, rate: Array, frequency: Array, amplitude: Array, phase: Array, limit_error: Array,
        residual: Array, status: Any, samples: Any, end: Any,
    ) -> Self:  # fmt: skip
        """From `SNAPSHOT_VARIABLES`. Masking or joining results may have put NaN in any of them."""
        used = np.isfinite(rate)
        coefficients = (amplitude * np.exp(1j * phase)).reshape(-1, len(rate))[:, used]
        flags = int(status) if np.isfinite(status) else int(Status.FAILED)
        return cls(
            (1j * frequency - rate)[used], coefficients, float(np.max(limit_error)), float(np.max(residual)),
            flags, int(samples) if samples > 0 else 0, float(end),
        )  # fmt: skip

    def waves(self, t: Array) -> Array:
        """(P, T), each term without its coefficient."""
        return np.asarray(np.exp(np.outer(self.exponents, t)))

    def values(self, t: Array) -> Array:
        return np.asarray(self.coefficients @ self.waves(t))

    @property
    def limit(self) -> Array:
        return np.asarray(self.coefficients[:, self.exponents == 0].sum(axis=1))


@dataclass(frozen=True)
class Criterion:
    """The accuracy wanted, in the data's unit, and how the fits were made."""

    accuracy: float
    refined: bool
    """Whether growth was tested against the noise, so that what was dropped is real."""
    free_order: bool
    """Whether the fits could take up all that is not noise."""

    @classmethod
    def of(cls, accuracy: float, attrs: Mapping[Any, Any]) -> Self:
        """For a result with these attributes."""
        refined = bool(attrs.get("refine", True))
        return cls(
            accuracy, refined, bool(attrs.get("refine")) and not {"n_poles", "tol", "keep"} & attrs.keys()
        )

    @np.errstate(all="ignore")
    def confirms(self, fits: Sequence[Snapshot]) -> bool:
        """Whether the later fits, which have ever more samples, bear out the first."""
        first, last = fits[0], fits[-1]
        if not (last.limit_error <= self.accuracy and all(map(self.describes, fits))):
            return False
        growth = min(last.samples / first.samples, last.end / first.end)
        if growth < _POLES_HOLD_FOR:
            return False
        t = _continuation(first.end, last.end)
        expected = first.values(t)
        for later in fits[:0:-1]:
            drift = np.column_stack([later.values(t) - expected, later.limit - first.limit])
            if not abs(drift).max() <= self.accuracy:
                return False
        doubt = max(first.limit_error, _hidden_splitting(last, t))
        if last.status & Status.GROWING_DROPPED or not doubt <= self.accuracy:
            return growth >= _DOUBT_HOLDS_FOR
        return growth >= _SUM_HOLDS_FOR or pole_drift(first, last, t) <= self.accuracy

    def describes(self, fit: Snapshot) -> bool:
        """Whether a fit accounts for its data, and they determine it, to the accuracy wanted."""
        unusable = _UNUSABLE | (Status.GROWING_DROPPED if self.refined else 0)
        if fit.status & unusable or not (fit.samples and fit.end > 0):
            return False
        if fit.residual <= self.accuracy:
            return True
        # Noise averages out, but only over the samples that each unknown has to itself.
        noise = 2 * fit.residual * np.sqrt((2 * len(fit.exponents) + 1) / fit.samples)
        return bool(self.free_order and not fit.status & Status.MAX_POLES_REACHED and noise <= self.accuracy)


def _hidden_splitting(fit: Snapshot, t: Array) -> float:
    """How far off the continuation could be if a pole were two, too close for the data to show.

    Two such poles multiply the term by a parabola. Its linear part only shifts the exponent, and the
    curvature has the standard error ``residual sqrt(180 / samples)``, in units of the span.
    """
    matters = (abs(fit.coefficients).max(axis=0) > fit.residual) & (fit.exponents != 0)
    envelope = np.exp(fit.exponents.real[matters].max(initial=-np.inf) * t)
    return float(fit.residual * np.sqrt(180 / fit.samples) * ((t / fit.end) ** 2 * envelope).max())


def _continuation(start: float, span: float) -> Array:
    """Times that resolve fast terms early, and meet lasting oscillations at all phases."""
    return np.asarray(start + span * np.expm1(np.linspace(0, np.log1p(10 * _HORIZON), _POINTS)) / 10)


def pole_drift(one: Snapshot, other: Snapshot, t: Array) -> float:
    """The most that each term changes at the times ``t``, summed over the best matching of the poles.

    A pole without a partner counts with its whole size, so a faint one counts for little. A shared
    pole is judged in the component where it is largest.
    """
    # Imported here, to keep importing the package quick.
    from scipy.optimize import linear_sum_assignment

    waves, other_waves = one.waves(t), other.waves(t)
    count = max(len(waves), len(other_waves))
    cost = np.zeros((count, count))
    cost[:, : len(other_waves)] = abs(other.coefficients).max(axis=0) * abs(other_waves).max(axis=1)
    for pole, wave in enumerate(waves):
        weights = one.coefficients[:, pole]
        component = abs(weights).argmax()
        term = weights[component] * wave
        cost[pole] = abs(term).max()
        terms = other.coefficients[component, :, None] * other_waves
        cost[pole, : len(terms)] = abs(terms - term).max(axis=1)
    if not np.isfinite(cost).all():
        return np.inf
    return float(cost[linear_sum_assignment(cost)].sum())
