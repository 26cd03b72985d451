"""Examples as the network takes them: their summaries, the questions put to it, and the right answers."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from xesprit.core import poles
from xesprit.core.posterior.network import Question
from xesprit.core.posterior.reported import SAME_POLE
from xesprit.core.posterior.summary import Summary, parts, summarise
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import Array
from xesprit.training.examples import Examples, Recipe
from xesprit.training.families import SHARES

Lessons = dict[str, Array]
"""Arrays with an entry for each row of a summary."""

# Each curve is asked about so many of its times, and of its poles.
_TIMES, _POLES = 8, 6
# So many leading rows are always kept, and any later row k with a chance of this over k.
_ROWS = 2
# The times just after the data matter most.
_ODDS = np.where(TIMES < 1, 0.5, np.where((TIMES > 1.2) & (TIMES < 3.5), 1.5, 1))[:-1]


def lessons(recipe: Recipe, cache: Path) -> Lessons:
    rng = np.random.default_rng([recipe.seed, recipe.number])
    with np.errstate(all="ignore"):
        found = joined(_lessons(each, rng) for each in recipe.examples(cache))
    return found and found | {"family": np.full(len(found["parts"]), list(SHARES).index(recipe.family))}


def joined(pieces: Iterable[Lessons]) -> Lessons:
    found = [part for part in pieces if part]
    # Each part gives up its arrays as they are joined, since all of them together are large.
    return {name: np.concatenate([part.pop(name) for part in found]) for name in [*found[0]]} if found else {}


def gathered(of_recipe: Callable[[Recipe], Lessons], chosen: list[Recipe]) -> Lessons:
    """On a process for each core."""
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_on_one_thread) as pool:
        return joined(pool.map(of_recipe, chosen, chunksize=8))


def _on_one_thread() -> None:
    """A limit holds only for libraries that are loaded. To call this, a worker has to import them first."""
    threadpool_limits(1)


def summary_of(examples: Examples) -> Summary:
    return summarise(examples.samples, examples.pilot, examples.model, examples.is_limit_known)


def _lessons(examples: Examples, rng: np.random.Generator) -> Lessons:
    summary = summary_of(examples)
    count = summary.frame.depth
    truth = summary.frame.rows(examples.samples.typed(np.array([each.values for each in examples.truths])))
    size, rows = len(truth), np.arange(len(truth))[:, None]
    times = np.argsort(rng.exponential(1 / _ODDS, (size, len(_ODDS))), axis=1)[:, :_TIMES]

    told = Question.of(summary, summary.zero if examples.is_limit_known else truth[:, -1:])
    is_told = (examples.is_limit_known | (rng.random(size) < 0.3))[:, None, None]
    asked = Question(
        *(np.where(is_told, *each)[rows, times] for each in zip(told, Question.of(summary), strict=True))
    )
    found = {
        "features": summary.features,
        "directions": summary.frame.directions,
        "parts": np.full(size, float(examples.samples.parts)),
        "times": times,
        **_against("later", asked, truth[rows, times]),
        **_against(
            "limit",
            Question.of(summary).at(slice(-1, None)),
            truth[:, -1:] * (np.nan if examples.is_limit_known else 1),
        ),
    }
    # Only the first row of a series speaks for its poles and its growth.
    for name, values in _of_series(examples, summary, rng).items():
        found[name] = np.zeros((size, *values.shape[1:]))
        found[name][::count] = values
    # The weaker rows of shared components are many and much alike, so a few stand for all.
    kept = rng.random(size) * (1 + np.arange(size) % count) < _ROWS
    return {name: _compact(name, values[kept]) for name, values in found.items()}


def _against(name: str, question: Question, truth: Array) -> Lessons:
    """With the anchors measured from the truth, so that single precision will do."""
    counts = np.isfinite(truth)
    anchors = question.anchors - np.where(counts, truth, 0)[..., None]
    question = question._replace(anchors=anchors + 0j, steps=question.steps + 0j)
    return {f"{name}.{key}": values for key, values in question._asdict().items()} | {
        f"{name}.counts": counts * 1.0
    }


def _of_series(examples: Examples, summary: Summary, rng: np.random.Generator) -> Lessons:
    span, width = examples.samples.span, max(examples.model.exponents.shape[1], _POLES)
    exponents = poles.resized(examples.model.exponents, width)
    miss = np.full(exponents.shape, poles.UNUSED)
    for row, (_, modes, _) in enumerate(examples.truths):
        if modes is not None:
            gaps = exponents[row, :, None] - np.append(modes, 1e9) / span
            miss[row] = gaps[np.arange(width), abs(gaps).argmin(axis=1)]
    counts = ~np.isnan(miss) & (abs(exponents) > 0) & ((exponents.imag >= 0) | (not examples.samples.is_real))
    is_mode = counts & (
        abs(miss) < SAME_POLE * np.minimum(poles.line_widths(exponents, span), abs(exponents))
    )
    errors = (2 * poles.resized(each, width, 1) for each in (summary.errors.rate, summary.errors.frequency))
    bars = [
        (abs(part) + 1e-13 * abs(exponents)) / error for part, error in zip(parts(miss), errors, strict=True)
    ]
    # A real decay has no frequency to be wrong about.
    widening = np.where(is_mode, np.log(np.where(np.isfinite(bars), bars, 0).max(axis=0)), 0).clip(-10, 10)
    chosen = np.arange(len(miss))[:, None], np.argsort(rng.random(miss.shape) - counts, axis=1)[:, :_POLES]
    # Those that are asked about stand for the others too.
    weights = counts * np.maximum(counts.sum(axis=1, keepdims=True) / _POLES, 1)
    return {
        "pole.features": poles.resized(summary.of_poles.mT, width, 0).mT[chosen],
        "pole.counts": weights[chosen],
        "pole.is_mode": is_mode[chosen],
        "pole.widening": widening[chosen],
        "growth.counts": np.ones(len(miss)),
        "growth.grows": np.array([each.grows for each in examples.truths]),
    }


def _compact(name: str, values: Array) -> Array:
    kinds = {"f": np.float16 if name.endswith("features") else np.float32, "c": np.complex64, "i": np.int64}
    return values.astype(kinds[values.dtype.kind])
