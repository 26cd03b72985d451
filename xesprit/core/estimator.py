"""The method that `xesprit.fit` runs: the steps of the core in order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from xesprit.core.model import Model, Part
from xesprit.core.noise.series import quantum
from xesprit.core.order.constraints import adopt_order, best_of, free_order, given_order, without_constant
from xesprit.core.order.pilot import Pilot, find_pilot
from xesprit.core.order.pilot import completed as completed
from xesprit.core.order.plain import plain_esprit, plain_with_best_limit
from xesprit.core.order.reweighting import learn_noise
from xesprit.core.posterior.average import average, ensembles, mixture
from xesprit.core.posterior.continuum import QUERIES
from xesprit.core.posterior.judgement import judged_model
from xesprit.core.samples import Array, Samples
from xesprit.options import Options
from xesprit.status import Status

# A continuum has terms of every size. Those below this share of the data would depend on their last digits.
ROUND_OFF = 2e-12


def estimate(samples: Samples, options: Options) -> Model | list[Part]:
    if not options.refine:
        method = plain_with_best_limit if options.limit == "auto" else plain_esprit
        return Model.of(samples, *method(samples, options, completed(samples)))
    rounding = quantum(samples) * (options.noise != "poisson")
    least = np.maximum(rounding / 2, ROUND_OFF * options.continuum)
    samples = replace(samples, floor=np.maximum(samples.floor, least))
    parts, fit = [], partial(find_pilot, options)
    for series, weighted, pilot, has_spikes in learn_noise(samples, options.noise, fit):
        if options.continuum:
            found = _with_continuum(weighted, pilot, rounding[series], options)
        else:
            found = iter([Part(np.arange(len(series)), weighted, finite_sum(weighted, pilot, options))])
        for part in found:
            part.model.status[:] |= Status.OUTLIERS_IGNORED * has_spikes
            parts.append(part._replace(series=series[part.series]))
    return parts


def finite_sum(samples: Samples, pilot: Pilot, options: Options) -> Model:
    """Least squares alone."""
    if options.order_is_free:
        model = free_order(samples, pilot, options)
    else:
        model = best_of(samples, given_order(samples, pilot, options))
    return Model.of(samples, model.exponents, model.status)


def _with_continuum(samples: Samples, pilot: Pilot, rounding: Array, options: Options) -> Iterator[Part]:
    ordered = [] if options.order_is_free else given_order(samples, pilot, options)
    pilot, adopted = adopt_order(samples, pilot, ordered)
    if options.limit == "known":
        pilot = Pilot.of(samples, without_constant(samples, pilot.model), pilot.rank, pilot.rivals)
    # A tolerance is no knowledge of the signal, but an order is.
    stated = adopted & (options.n_poles is not None)
    # Even a limit that is believed to be zero is no better known than the data's mean, and rounding does not
    # average out on a flat tail.
    counts = np.maximum(samples.counts, 1)
    of_mean = pilot.model.cost[:, None] / counts.sum(axis=1, keepdims=True) / counts
    least = np.sqrt(of_mean + rounding[:, None] ** 2 / 12 + (samples.precision * samples.largest) ** 2)
    # Where the limit is not open, that doubt fades with the signal.
    fading = np.ones(len(QUERIES)) if options.fits_limit else (QUERIES[0] / QUERIES) ** 2
    for series, ensemble in ensembles(samples, pilot, options):
        posterior = average(ensemble, *mixture(ensemble, stated[series]))
        posterior = posterior._replace(error=np.maximum(posterior.error, least[series, :, None] * fading))
        part, own = samples.take(series), [each.take(series) for each in ordered]
        model = judged_model(part, pilot.take(series), own, stated[series], ensemble, posterior, options)
        yield Part(series, part, model)
