"""The method that `xesprit.fit` runs: the steps of the core in order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from xesprit.core import poles
from xesprit.core.model import Model, Part
from xesprit.core.noise.series import quantum
from xesprit.core.order.constraints import (
    best_of,
    free_order,
    given_order,
    is_as_good,
    unconstrained,
    without_limit,
)
from xesprit.core.order.pilot import Pilot, completed, find_pilot
from xesprit.core.order.plain import plain_esprit, plain_with_best_limit
from xesprit.core.order.reweighting import Learned, learn_noise
from xesprit.core.posterior.network import shipped
from xesprit.core.posterior.posterior import Posterior
from xesprit.core.posterior.reported import reported
from xesprit.core.posterior.summary import FEWEST_SAMPLES, summarise
from xesprit.core.samples import ROUND_OFF, Samples
from xesprit.options import Options
from xesprit.status import Status


def estimate(samples: Samples, options: Options) -> Model | list[Part]:
    if not options.refine:
        method = plain_with_best_limit if options.limit == "auto" else plain_esprit
        return Model.of(samples, *method(samples, options, completed(samples)))
    parts = []
    for series, weighted, pilot, has_spikes in pilots(samples, options):
        for part in _models(weighted, pilot, options):
            part.model.status[:] |= Status.OUTLIERS_IGNORED * has_spikes
            parts.append(part._replace(series=series[part.series]))
    return parts


def pilots(samples: Samples, options: Options) -> Iterator[Learned]:
    """The series in groups, each with the noise that it shows and its least-squares model under that."""
    rounding = quantum(samples) * (options.noise != "poisson")
    least = np.maximum(rounding / 2, ROUND_OFF * options.continuum)
    samples = replace(samples, floor=np.maximum(samples.floor, least))
    return learn_noise(samples, options.noise, partial(find_pilot, options))


def _models(samples: Samples, pilot: Pilot, options: Options) -> Iterator[Part]:
    """Least squares, and the posterior wherever the user has not said that least squares is right."""
    found = (
        [free_order(samples, pilot, options)]
        if options.order_is_free
        else given_order(samples, pilot, options)
    )
    best = best_of(samples, found)
    # A tolerance is no knowledge of the signal, but an order is. And a signal that grows has no limit to judge.
    is_plain = poles.grows(best.exponents) | (not options.continuum)
    is_plain |= samples.values.shape[-1] < FEWEST_SAMPLES
    if options.n_poles is not None:
        is_plain |= is_as_good(samples, best, pilot.model)
    if (series := np.flatnonzero(is_plain)).size:
        part, model = samples.take(series), best.take(series)
        if options.continuum and options.order_is_free and options.limit == "auto":
            model = without_limit(part, model, poles.grows(model.exponents), options)
        yield Part(series, part, Model.of(part, model.exponents, model.status))
    if (series := np.flatnonzero(~is_plain)).size:
        part, pilot, asked = samples.take(series), pilot.take(series), [each.take(series) for each in found]
        is_free = options.order_is_free and options.keep is None
        free = asked.pop() if is_free else free_order(part, pilot, unconstrained(options))
        summary = summarise(part, pilot, free, not options.fits_limit)
        posterior = Posterior.of(summary, free.exponents, shipped(), options.limit)
        yield Part(series, part, reported(part, pilot, free, asked, posterior, options))
