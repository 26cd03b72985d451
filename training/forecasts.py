"""What the estimator's hypotheses say about simulated curves, before any odds come in."""

from collections import defaultdict
from functools import partial

import numpy as np

from training.scores import TIMES
from xesprit.core import poles
from xesprit.core.estimator import ROUND_OFF
from xesprit.core.least_squares.uncertainty import is_sharp, linearised_errors
from xesprit.core.order.constraints import free_order
from xesprit.core.order.criterion import variance_of
from xesprit.core.order.pilot import find_pilot
from xesprit.core.order.reweighting import learn_noise
from xesprit.core.posterior import odds
from xesprit.core.posterior.average import ensembles
from xesprit.core.posterior.continuum import QUERIES
from xesprit.core.posterior.modes import pole_statistics, steadied
from xesprit.core.samples import Samples
from xesprit.options import Options

_SCORED = np.searchsorted(QUERIES, TIMES)


def batches(curves):
    """Curves that can be fitted together."""
    alike = defaultdict(list)
    for curve in curves:
        alike[len(curve.values), curve.values.dtype, curve.limit].append(curve)
    return list(alike.values())


@np.errstate(all="ignore")
def forecasts(batch):
    """For each curve a dictionary of all that the scores need."""
    values = np.array([curve.values for curve in batch])[:, None]
    ones, options, found = np.ones(len(batch)), Options(limit=batch[0].limit), []
    given = Samples(values, None, None, ROUND_OFF * abs(values).max(axis=(1, 2)), ones)
    for rows, samples, pilot, _ in learn_noise(given, options.noise, partial(find_pilot, options)):
        described = list(_poles(samples, pilot, options, [batch[row].modes for row in rows]))
        for series, ensemble in ensembles(samples, pilot, options):
            mean, variance = ensemble.mean[:, _SCORED], ensemble.variance[:, _SCORED]
            names, statistics = odds.in_time(ensemble.statistics, TIMES)
            for place, index in enumerate(series):
                curve, scale = batch[rows[index]], ensemble.coarse.scale[place]
                truth = (curve.answers - ensemble.coarse.end[place]) / scale
                found.append({
                    "family": curve.family,
                    "names": names,
                    "statistics": statistics[place],
                    "timeless": {name: values[place] for name, values in ensemble.statistics.items()},
                    "evidence": ensemble.evidence[place],
                    "courses": ensemble.courses[place],
                    "misses": (mean[place] - truth[:, None]).astype(np.complex64),
                    "variances": variance[place].astype(np.float32),
                    "room": ensemble.room[place],
                    "range": scale,
                    "parts": samples.parts,
                    "poles": described[index],
                })  # fmt: skip
    return found


def _poles(samples, pilot, options, modes):
    """For each series whose ``modes`` are known, its poles' statistics, misses and errors."""
    model = free_order(samples, pilot, options)
    errors = linearised_errors(samples, model.exponents, variance_of(samples, model))
    errors = steadied(model.exponents, errors, pilot, samples.span)
    statistics = pole_statistics(samples, model.terms, errors, pilot)
    widths = poles.line_widths(model.exponents, samples.span)
    relative = np.hypot(errors.rate, errors.frequency) / widths
    wanted = is_sharp(model.exponents, errors, samples.span, share=1)
    wanted &= (model.exponents.imag >= 0) | (not samples.is_real)
    for index, (true, kept) in enumerate(zip(modes, wanted, strict=True)):
        kept = kept & (true is not None)
        own = {name: values[index, kept] for name, values in statistics.items()}
        gaps = abs(model.exponents[index, kept, None] - ([] if true is None else true))
        yield (
            own,
            np.minimum(gaps.min(axis=1, initial=np.inf) / widths[index, kept], 10),
            relative[index, kept],
        )
