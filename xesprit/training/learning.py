"""Gradient descent on the lessons, with PyTorch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from xesprit.core.model import LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.posterior.mixture import COVERED, Mixture, density
from xesprit.core.posterior.network import DEPTH, Network, Question
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import Array
from xesprit.training.families import SHARES
from xesprit.training.lessons import Lessons

Tensors = dict[str, torch.Tensor]
Losses = Callable[[Network, Tensors], Tensors]

_BATCH, _RATE, _DECAY, _WARM_UP = 2048, 4e-3, 0.15, 200
# The share of the lessons that is held out, to report the losses on.
_HELD_OUT = 0.02
_IMPORTANCE = {"limit": 1.5, "later": 1.0, "mode": 0.7, "widening": 1.0, "growth": 0.5, "family": 1.0}
# The share of its state that a step hides from the heads. Without that they learn single curves by heart.
_DROPOUT = 0.15


def train_posterior(lessons: Lessons, width: int, epochs: float, seed: int) -> dict[str, Array]:
    torch.manual_seed(seed)
    inputs = {
        name.removesuffix(".features"): values.shape[-1]
        for name, values in lessons.items()
        if "features" in name
    }
    outputs = 4 * lessons["limit.widths"].shape[-1]
    weights = _layer("first", inputs["features"], width)
    for k in range(DEPTH):
        weights |= _layer(f"in{k}", width, width) | _layer(f"out{k}", width, width, 0.3)
    weights |= _head("limit", width, inputs["limit"], width // 2, outputs)
    weights |= _head("later", width, inputs["later"], width // 3, outputs)
    weights |= _head("pole", width, inputs["pole"], width // 4, 2) | _head("growth", width, 1, 8, 1)
    weights["later.times"] = torch.randn(len(TIMES) - 1, width // 3).cumsum(0) / 10
    # No fit asks for a curve's family, but a network that has to name it learns the rest from fewer curves.
    guess = _layer("family", width, len(SHARES))
    trained = _minimise(weights | guess, _posterior_losses, lessons, epochs)
    return {name: trained[name] for name in weights}


def train_forecast(lessons: Lessons, epochs: float, seed: int) -> dict[str, Array]:
    """The head that foresees the errors of further runs. It learns their median."""
    torch.manual_seed(seed)
    state, (times, own) = lessons["state"].shape[1], lessons["features"].shape[1:]
    weights = _head("forecast", state, own, state // 2, len(LENGTH_FACTORS) * len(NOISE_FACTORS))
    weights["forecast.times"] = torch.randn(times, state // 2).cumsum(0) / 10

    def losses(network: Network, batch: Tensors) -> Tensors:
        found = network.foresee(batch["state"], batch["features"])[
            torch.arange(len(batch["run"])), :, batch["run"]
        ]
        misses = (found - batch["gain"]).abs()
        return {"forecast": misses[:, :-1].mean() + misses[:, -1].mean()}

    return _minimise(weights, losses, lessons, epochs)


def on_torch(weights: Tensors) -> Network:
    return Network(weights, torch, functional.silu, lambda x: functional.rms_norm(x, x.shape[-1:], eps=1e-6))


def _layer(name: str, inputs: int, outputs: int, gain: float = 1) -> Tensors:
    return {
        name: torch.randn(inputs, outputs) * gain / math.sqrt(2 * inputs),
        f"{name}.bias": torch.zeros(outputs),
    }


def _head(name: str, state: int, own: int, width: int, outputs: int) -> Tensors:
    first = _layer(f"{name}.state", state, width) | _layer(f"{name}.own", own, width)
    return first | _layer(f"{name}.middle", width, width) | _layer(f"{name}.last", width, outputs, 0.1)


def _posterior_losses(network: Network, batch: Tensors) -> Tensors:
    state = functional.dropout(network.state(batch["features"]), _DROPOUT, torch.is_grad_enabled())
    losses = {"family": functional.cross_entropy(network.layer("family", state), batch["family"])}
    for name, times in ("limit", None), ("later", batch["times"]):
        asked: Any = (batch[f"{name}.{key}"] for key in Question._fields)
        mixture = network.values(state, Question(*asked), batch["directions"], times)
        losses[name] = _mean(_surprise(mixture, batch["parts"][:, None]), batch[f"{name}.counts"])
    odds, widening = network.head("pole", state, batch["pole.features"]).unbind(-1)
    losses["mode"] = _mean(_log_loss(odds, batch["pole.is_mode"]), batch["pole.counts"])
    losses["widening"] = _mean(_pinball(widening, batch["pole.widening"], COVERED), batch["pole.is_mode"])
    growth = network.head("growth", state, state[:, None, :1])[:, 0, 0]
    return losses | {"growth": _mean(_log_loss(growth, batch["growth.grows"]), batch["growth.counts"])}


def _surprise(mixture: Mixture, parts: torch.Tensor) -> torch.Tensor:
    """Minus the log density of the truth, which lies at zero, for each part."""
    weights, centres, widths = (torch.as_tensor(each) for each in mixture)
    distances = torch.view_as_real(centres).double().square().sum(-1).add(1e-60).sqrt()
    densities: torch.Tensor = density(distances, widths.double(), parts[..., None])
    return -(weights * densities).sum(-1).log().float() / parts


def _log_loss(odds: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    return functional.binary_cross_entropy_with_logits(odds, truth, reduction="none")


def _pinball(guess: torch.Tensor, truth: torch.Tensor, quantile: float) -> torch.Tensor:
    """This is least for the guess that so large a share of the truths stay below."""
    return torch.maximum(quantile * (truth - guess), (1 - quantile) * (guess - truth))


def _mean(losses: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
    return (losses * counts).sum() / (counts.sum() + 1)


@torch.no_grad()
def _orthogonal_step(matrix: torch.Tensor, momentum: torch.Tensor, rate: float) -> None:
    """Keller Jordan's Muon: Newton-Schulz steps bring all singular values of the momentum near 1.

    PyTorch's own takes them in half precision, which is slow on a CPU.
    """
    assert matrix.grad is not None
    step, matrix.grad = matrix.grad + 0.95 * momentum.mul_(0.95).add_(matrix.grad), None
    is_tall = len(step) > step.shape[1]
    step = (step.T if is_tall else step) / (step.norm() + 1e-12)
    for _ in range(4):
        square = step @ step.T
        step = step.addmm(square.addmm(square, square, beta=-4.775, alpha=2.0315), step, beta=3.4445)
    matrix.mul_(1 - rate * _DECAY).sub_(
        step.T if is_tall else step, alpha=0.2 * rate * math.sqrt(max(matrix.shape))
    )


def _minimise(weights: Tensors, losses: Losses, lessons: Lessons, epochs: float) -> dict[str, Array]:
    """At a rate that falls to zero. Gives the weights in half precision."""
    torch.set_flush_denormal(True)
    # Products in half precision are a third faster, on a processor that has them, and learn as well.
    torch.set_float32_matmul_precision("medium")
    network = on_torch(weights)
    tensors = {name: torch.from_numpy(values) for name, values in lessons.items()}
    size = len(next(iter(tensors.values())))
    seen = size - math.ceil(_HELD_OUT * size)
    steps = math.ceil(epochs * seen / _BATCH)
    # The layers between hidden states learn much faster by orthogonal steps.
    inner = [
        each.requires_grad_() for name, each in weights.items() if min(each.shape) > 40 and each.ndim == 2
    ]
    others = [each.requires_grad_() for each in weights.values() if not any(each is one for one in inner)]
    optimiser = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=_DECAY, fused=True)
    momenta = [torch.zeros_like(each) for each in inner]

    def losses_of(rows: torch.Tensor) -> Tensors:
        batch = {name: values.index_select(0, rows) for name, values in tensors.items()}
        return losses(
            network,
            {name: each.float() if each.dtype == torch.half else each for name, each in batch.items()},
        )

    for step in range(1, steps + 1):
        optimiser.param_groups[0]["lr"] = rate = _RATE * min(step / _WARM_UP, 1 - (step - 1) / steps)
        found = losses_of(torch.randint(seen, (_BATCH,)))
        torch.autograd.backward(sum(_IMPORTANCE.get(name, 1) * loss for name, loss in found.items()))  # type: ignore[arg-type]
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, error_if_nonfinite=True)
        optimiser.step()
        optimiser.zero_grad()
        for matrix, momentum in zip(inner, momenta, strict=True):
            _orthogonal_step(matrix, momentum, rate)
        if (steps - step) % math.ceil(steps / 5) == 0:
            with torch.no_grad():
                own, other = (
                    losses_of(torch.randint(seen, (size - seen,))),
                    losses_of(torch.arange(seen, size)),
                )
            print(
                f"Step {step} of {steps}:",
                *(f"{name} {own[name]:.3f} ({other[name]:.3f})" for name in own),
                flush=True,
            )
    return {name: each.detach().numpy().astype(np.float16) for name, each in weights.items()}
