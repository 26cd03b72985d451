"""Lessons for the forecast: how the posterior's errors changed when a curve was seen again."""

from pathlib import Path

import numpy as np

from xesprit.core.model import FORESEEN, LENGTH_FACTORS, NOISE_FACTORS
from xesprit.core.posterior.network import Network
from xesprit.core.posterior.posterior import Posterior
from xesprit.core.posterior.times import TIMES
from xesprit.core.samples import Array
from xesprit.training.examples import Recipe
from xesprit.training.lessons import Lessons, joined, summary_of
from xesprit.training.scans import has_both_sights


@np.errstate(all="ignore")
def forecast_lessons(recipe: Recipe, cache: Path, weights: dict[str, Array]) -> Lessons:
    """From the series of one component that were seen twice."""
    # Few are, and the cache is slow to read.
    found = recipe.examples(cache) if has_both_sights(recipe.family, recipe.generator()) else []
    if len({(each.factors == 1).all() for each in found}) < 2 or found[0].samples.values.shape[1] > 1:
        return {}
    first, second, network = [], [], Network.of(weights)
    for examples in found:
        limit = "none" if examples.is_limit_known else "add" if recipe.number % 5 == 4 else "auto"
        posterior = Posterior.of(summary_of(examples), examples.model.exponents, network, limit)
        median = posterior.median()
        # The two sights differ in their unit, but have the same first value and limit.
        assert examples.samples.unit is not None
        size = np.array([abs(truth.values[0, [0, -1]]).sum() for truth in examples.truths])
        errors = np.log(posterior.error(median)[:, 0] / np.where(size, size, examples.samples.unit)[:, None])
        sight = {"series": examples.series, "errors": errors, "factors": examples.factors}
        if (examples.factors == 1).all():
            first.append(sight | {"state": posterior.state, "features": posterior.outlook(median)[1]})
        else:
            second.append(sight)
    before, after = (_in_order(joined(sights)) for sights in (first, second))
    length, noise = after["factors"].T
    then = [np.interp(FORESEEN[:-1] / length[0], TIMES[:-1], errors[:-1]) for errors in after["errors"]]
    gain = np.column_stack([then, after["errors"][:, -1]]) - before["errors"][:, np.isin(TIMES, FORESEEN)]
    gain[:, -1] *= limit != "none"
    run = LENGTH_FACTORS.index(length[0]) * len(NOISE_FACTORS) + (noise[:, None] == NOISE_FACTORS).argmax(
        axis=1
    )
    compact = {name: before[name].astype(np.float16) for name in ("state", "features")}
    return compact | {"run": run, "gain": gain.astype(np.float32)}


def _in_order(sights: Lessons) -> Lessons:
    return {name: values[np.argsort(sights["series"])] for name, values in sights.items()}
