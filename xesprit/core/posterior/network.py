"""The network: a perceptron with a few residual layers, and a small head for each question that is put to it.

The same code runs on NumPy's arrays in a fit, and on PyTorch's in training.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xesprit.core.posterior.mixture import Mixture
from xesprit.core.posterior.summary import Summary, parts, squashed
from xesprit.core.samples import Array, energy

WEIGHTS = Path(__file__).with_name("weights.npz")
DEPTH = 3


class Question(NamedTuple):
    """Asks for the values of ``S`` rows at ``T`` times, as a mixture of ``K`` Student distributions.

    Each is tied to an anchor: the network only says how many steps away from that it lies, and scales its width.
    One anchor is least squares itself, with a step of zero, so exact data keep their precision.
    """

    features: Array
    """(S, T, F)"""
    anchors: Array
    steps: Array
    widths: Array
    """(S, T, K)"""

    @classmethod
    def of(cls, summary: Summary, told: Array | None = None) -> "Question":
        """If the limit is ``told``, the values are those of a curve that has this (S, 1) limit."""
        model, error, pilot, rival, tail, leeway, limit, mean, motion = summary.continuations
        swing, way = model - limit, model if told is None else told - limit
        level, to_go = (mean, motion) if told is None else (told, told)

        def doubt(distance: Array) -> Array:
            return np.asarray(1 / (1 / (error + abs(distance)) + 1))

        of_pilot, of_rival = doubt(pilot - model), doubt(rival - model)
        components = [
            (model, 0, error),
            (pilot, of_pilot, of_pilot),
            (rival, of_rival, of_rival),
            (tail, leeway * tail, leeway * doubt(tail / 10)),
            (model, swing, doubt(swing / 3)),
            (model, way, doubt(way / 3)),
            (level, to_go, motion / 2),
            (0, motion, motion),
            (0, 0.1, 0.3),
        ]
        anchors, steps, widths = (
            np.empty((*model.shape, len(components)), kind) for kind in (model.dtype, model.dtype, float)
        )
        for k, component in enumerate(components):
            anchors[..., k], steps[..., k], widths[..., k] = component
        features = np.zeros((len(model), 1, 7))
        if told is not None:
            hints = squashed(told / motion), squashed(10 * told), squashed((told - limit) / error[:, -1:])
            features = np.stack([np.ones(told.shape), *parts(*hints)], axis=-1)
        features = np.dstack([summary.of_times, features.repeat(model.shape[1], axis=1)])
        return cls(features, anchors, steps, widths)

    def at(self, times: slice) -> "Question":
        return Question._make(part[:, times] for part in self)


def _silu(x: Array) -> Array:
    return np.asarray(x / (1 + np.exp(-x)))


def _normalised(x: Array) -> Array:
    return np.asarray(x / np.sqrt(energy(x) / x.shape[-1] + 1e-6)[..., None])


class Network(NamedTuple):
    weights: Mapping[str, Any]
    library: Any = np
    activation: Callable[[Any], Any] = _silu
    normalised: Callable[[Any], Any] = _normalised

    @classmethod
    def of(cls, weights: Mapping[str, Array]) -> "Network":
        """In double precision, so that a series has the same result in any batch."""
        return cls({name: values.astype(float) for name, values in weights.items()})

    def state(self, features: Any) -> Any:
        """(S, H), what the heads know of each row."""
        state = self.layer("first", features)
        for k in range(DEPTH):
            state = state + self.layer(
                f"out{k}", self.activation(self.layer(f"in{k}", self.normalised(state)))
            )
        return self.normalised(state)

    def head(self, name: str, state: Any, features: Any, offsets: Any = 0) -> Any:
        """(S, T, outputs), for each of (S, T, F) things to ask about."""
        hidden = self.layer(f"{name}.state", state)[:, None] + self.layer(f"{name}.own", features) + offsets
        hidden = hidden + self.activation(self.layer(f"{name}.middle", self.activation(hidden)))
        return self.layer(f"{name}.last", hidden)

    def values(self, state: Any, question: Question, directions: Any, times: Any = None) -> Mixture:
        """At the ``times`` with these indices, or else in the limit."""
        name, offsets = ("limit", 0) if times is None else ("later", self.weights["later.times"][times])
        found = self.head(name, state, question.features, offsets)
        odds, width, along, across = (found[..., k::4] for k in range(4))
        odds = self.library.exp((2 * odds).clip(-20, 20))
        moves = self.library.sinh(along.clip(-7, 7)) * directions[:, :1, None]
        if question.anchors.dtype in (self.library.complex64, self.library.complex128):
            moves = moves + 1j * self.library.sinh(across.clip(-7, 7)) * directions[:, 1:, None]
        widths = question.widths * self.library.exp((2 * width).clip(-16, 12))
        return Mixture(odds / odds.sum(-1)[..., None], question.anchors + question.steps * moves, widths)

    def foresee(self, state: Any, features: Any) -> Any:
        """(S, T, further runs), the log of the factor on an error. The first is the run as it is."""
        found = self.head("forecast", state, features, self.weights["forecast.times"])
        return found - found[..., :1]

    def layer(self, name: str, x: Any) -> Any:
        matrix = self.weights[name]
        found = x.reshape(-1, x.shape[-1]) @ matrix + self.weights[f"{name}.bias"]
        return found.reshape(*x.shape[:-1], matrix.shape[1])


@cache
def shipped() -> Network:
    with np.load(WEIGHTS) as stored:
        return Network.of(stored)
