"""From a method's exponents to all the numbers and flags that a result holds, in the user's units."""

from functools import partial
from typing import Any

import numpy as np

from xesprit.core import poles
from xesprit.core.compilation import in_parts
from xesprit.core.forecast import linearised_forecast
from xesprit.core.least_squares import uncertainty, vandermonde
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import Errors
from xesprit.core.model import HORIZONS, Judgement, Model
from xesprit.core.order.criterion import FAINT, FEW_SAMPLES, is_faint, is_visible
from xesprit.core.samples import Array, Samples, energy
from xesprit.core.variables import PER_POLE, RATES, VARIABLES, blank_records
from xesprit.status import Status

# Terms this many times larger than the data only fit them by cancelling each other.
_CANCELLATION = 100
# A chi-squared for each sample that the scatter of runs cannot explain.
_FAR_OFF = 5


def summarise(samples: Samples, model: Model, dtype: np.dtype[Any]) -> Array:
    """Records in the units of ``samples``."""
    records, judged = blank_records(len(samples), dtype), model.judgement
    exponents, coefficients, _ = terms = model.terms
    growth = vandermonde.growth(exponents, -samples.span)[:, None]
    residuals = samples.values - terms.at_samples(samples)
    if samples.weights is not None:
        residuals *= samples.weights > 0
    weighted = samples.weigh(residuals)
    poor = _is_poor(samples, weighted)
    judged = judged or _linearised(samples, model, weighted, poor, "error_band" in (dtype.names or ()))
    limit_error = judged.limit_error
    records["status"] = _flags(samples, model, judged.errors, limit_error, weighted, poor)

    errors, amplitude = judged.errors, abs(coefficients * growth)
    across = np.sqrt(np.maximum(errors.coefficient**2 - errors.amplitude**2, 0))
    if samples.is_real:
        # A plain decay has no phase, and the root would magnify the round-off.
        across *= (exponents.imag != 0)[:, None]
    per_pole = {
        "decay_rate": 0.0 - exponents.real,
        "decay_rate_error": errors.rate,
        "angular_frequency": exponents.imag,
        "angular_frequency_error": errors.frequency,
        "amplitude": amplitude,
        "amplitude_error": np.where(
            (exponents == 0)[:, None], limit_error[..., None], errors.amplitude * abs(growth)
        ),
        "phase": np.angle(coefficients * growth),
        "phase_error": np.fmin(across / abs(coefficients), np.pi),
        "resolved": judged.resolved,
    }
    records["n_poles"] = poles.count(exponents)
    series, places = (np.arange(exponents.shape[1]) < records["n_poles"][:, None]).nonzero()
    chosen = by_weight(terms)[series, places]
    for name, value in per_pole.items():
        records[name][series, ..., places] = value[series, ..., chosen]

    records["f_inf"] = samples.typed(terms.constant)
    records["f_inf_error"] = limit_error
    records["residual"] = np.sqrt(energy(residuals) / np.maximum(samples.counts, 1))
    if samples.stated is not None:
        freedom = uncertainty.freedom(samples, exponents)
        chi2 = energy(weighted) / samples.stated[:, None] ** 2
        records["reduced_chi2"] = np.where(freedom > 0, chi2 / freedom, np.nan)
    records["n_samples"] = samples.sampled_times
    if judged.band.size:
        records["error_band"] = judged.band
        records["band_start"], records["band_span"] = 0, samples.span
    if "error_forecast" in (dtype.names or ()):
        records["error_forecast"] = judged.forecast().reshape(records["error_forecast"].shape)
    return records


def _linearised(samples: Samples, model: Model, residuals: Array, poor: Array, with_band: bool) -> Judgement:
    """The errors of least squares, from the weighted ``residuals``."""
    exponents, colour = model.terms.exponents, uncertainty.correlation(samples, residuals)
    variance = uncertainty.correlated_variance(samples, exponents, energy(residuals), colour)
    times = samples.span * HORIZONS[: None if with_band else 0]
    errors, band = uncertainty.errors_and_band(samples, exponents, variance, times)
    resolved = uncertainty.is_sharp(exponents, errors, samples.span)
    of_limit = _limit_error(samples, model, errors, residuals * poor[:, None, None])
    return Judgement(errors, resolved, of_limit, band, partial(linearised_forecast, samples, model.terms))


def by_weight(terms: Terms) -> Array:
    """The constant, then by falling norm over the window. Conjugates weigh the same, and stay together."""
    return np.argsort(np.where(terms.exponents == 0, -np.inf, -terms.sizes), axis=1, kind="stable")


def terms_of(records: Array, span: int) -> Terms:
    used = records["n_poles"].max()
    exponents = (1j * records["angular_frequency"] - records["decay_rate"])[:, :used]
    coefficients = (records["amplitude"] * np.exp(1j * records["phase"]))[..., :used]
    return Terms.from_start(exponents, np.nan_to_num(coefficients), span)


def to_user_units(records: Array, samples: Samples, scale: Array) -> None:
    """Undo the scaling, and refer the coefficients to the axis' first time."""
    used = records["n_poles"].max()
    view = {name: records[name][..., :used] for name in PER_POLE}
    if lead := samples.lead:
        growth = np.exp(view["decay_rate"] * lead)[:, None]
        moved = view["amplitude"] * (view["decay_rate_error"] * lead)[:, None]
        view["amplitude_error"][...] = np.hypot(view["amplitude_error"], moved) * growth
        view["amplitude"] *= growth
        turned = (view["angular_frequency_error"] * lead)[:, None]
        view["phase_error"][...] = np.minimum(view["phase_error"] + turned, np.pi)
        phase = view["phase"] - lead * view["angular_frequency"][:, None]
        view["phase"][...] = np.angle(np.exp(1j * phase))
    for name in RATES:
        view[name] /= samples.step[:, None]
    signals = [view["amplitude"], view["amplitude_error"], records["f_inf_error"], records["residual"]]
    signals += [records["f_inf"].real] if samples.is_real else [records["f_inf"].real, records["f_inf"].imag]
    if "error_band" in (records.dtype.names or ()):
        signals.append(records["error_band"])
        records["band_start"] = (records["band_start"] + lead) * samples.step
        records["band_span"] *= samples.step
    for array in signals:
        np.ldexp(array.T, scale, out=array.T)


def rotate(records: Array, turn: Array) -> None:
    """Multiply the signal of each series by its (B,) phase factor."""
    series = np.flatnonzero(turn != 1)
    records["f_inf"][..., series, :] *= turn[series, None]
    phases = np.exp(1j * records["phase"][..., series, :, :]) * turn[series, None, None]
    records["phase"][..., series, :, :] = np.angle(phases)


def prepend_constant(records: Array, series: Array | slice) -> None:
    """Give these series a first pole at zero, with no amplitude yet."""
    for name in PER_POLE:
        records[name][series, ..., 1:] = records[name][series, ..., :-1]
        records[name][series, ..., 0] = 0
    records["n_poles"][series] += 1


def add_limit(records: Array, limit: Array) -> None:
    """Put a known (B, C) limit back, as the first pole of each series for which it is not zero."""
    # A level at zero is what the data say against that limit, and stays as the slowest decay.
    is_level = (records["decay_rate"] == 0) & (records["angular_frequency"] == 0)
    records["decay_rate"][is_level] = np.finfo(float).tiny
    fitted = np.isfinite(records["f_inf"]).all(axis=1)
    series = np.flatnonzero(fitted & limit.any(axis=1))
    prepend_constant(records, series)
    records["amplitude"][series, :, 0] = abs(limit[series])
    records["phase"][series, :, 0] = np.angle(limit[series])
    records["f_inf"][fitted], records["f_inf_error"][fitted] = limit[fitted], 0
    records["status"] &= ~Status.LIMIT_UNCERTAIN.value


def blank_non_results(records: Array, samples: Samples) -> None:
    used = records["n_poles"].max()
    view = {name: records[name][..., :used] for name in PER_POLE}
    # An error that overflowed on the way is unbounded, not unknown.
    in_use = np.arange(used) < records["n_poles"][:, None]
    for array, where in (
        (records["f_inf_error"], True),
        (view["amplitude_error"], in_use[:, None]),
        (view["decay_rate_error"], in_use),
        (view["angular_frequency_error"], in_use),
    ):
        array[np.isnan(array) & where] = np.inf
    finite = np.isfinite(view["amplitude"] + view["decay_rate"][:, None]).all(axis=1).sum(axis=1)
    broken = (finite < records["n_poles"]) | ~np.isfinite(records["residual"] + records["f_inf"]).all(axis=1)
    if broken.any():
        counts = records["n_samples"][broken]
        records[broken] = blank_records(1, records.dtype)
        records["status"][broken], records["n_samples"][broken] = Status.FAILED, counts
    # The further terms of a draw have no errors, and those of a background may outnumber all samples.
    fitted = (in_use & (view["amplitude_error"] != 0).any(axis=1)).sum(axis=1)
    starved = samples.counts < np.clip(fitted, 1, np.maximum(samples.counts.max(axis=1), 1))[:, None]
    if starved.any():
        for name in records.dtype.names or ():
            if "shared" in VARIABLES[name].dims:
                records[name][starved] = np.nan
        records["status"][starved.any(axis=1)] |= Status.TOO_FEW_SAMPLES


def _range(samples: Samples) -> Array:
    """(B, C), the larger of the ranges of the real and the imaginary part."""
    parts = np.moveaxis(in_parts(samples.values), -1, 0)
    if samples.weights is not None:
        parts = np.where(samples.present, parts, np.nan)
    return np.asarray((np.fmax.reduce(parts, axis=-1) - np.fmin.reduce(parts, axis=-1)).max(axis=0))


def _limit_error(samples: Samples, model: Model, errors: Errors, missed: Array) -> Array:
    """(B, C). A sum that has ``missed`` the data cannot claim more than it achieves there, and growth has no limit."""
    terms, own = model.terms, uncertainty.limit_error(model.terms, errors)
    misfit = abs(missed).max(axis=-1) * np.where(model.status & Status.GROWING_DROPPED, 1, 0.5)[:, None]
    growing = poles.grows(terms.exponents)[:, None]
    is_open = growing | (misfit > 0) & _is_unexplained(samples, missed)[:, None]
    return np.asarray(
        np.maximum(own, np.where(is_open, samples.largest + growing * abs(terms.constant), misfit))
    )


def _is_poor(samples: Samples, residuals: Array) -> Array:
    """(B,), whether the weighted residuals are more than noise."""
    misfit = energy(residuals).sum(axis=1)
    chi2 = misfit / (samples.floor**2 * samples.total)
    poor = is_visible(samples, misfit) & (chi2 > 2)
    poor &= _has_structure(samples, residuals) | _is_unexplained(samples, residuals)
    if samples.runs is not None:
        # The runs have shown what the noise is like, so a misfit far beyond it needs no structure.
        poor |= (chi2 > _FAR_OFF) & ~is_faint(samples, misfit)
    return np.asarray(poor)


def _is_unexplained(samples: Samples, residuals: Array) -> Array:
    """(B,). A few samples cannot show that what is left of them is noise."""
    is_left = energy(residuals).sum(axis=1) > samples.variation.sum(axis=1) / 2
    return np.asarray((samples.total <= FEW_SAMPLES) & is_left)


def _flags(
    samples: Samples, model: Model, errors: Errors, limit_error: Array, residuals: Array, poor: Array
) -> Array:
    """The method's status, with what its sum shows."""
    (exponents, coefficients, _), is_judged = model.terms, model.judgement is not None
    sizes = abs(coefficients) * np.fmax(vandermonde.norms(exponents, samples.span), 0)[:, None]
    typical = np.sqrt(energy(samples.values) / np.maximum(samples.counts, 1))
    lasts = (-exponents.real <= 2 * errors.rate) & (-exponents.real * samples.span < 0.1) & (exponents != 0)
    matters = (sizes > np.maximum(FAINT * samples.largest, is_judged * limit_error / 4)[..., None]).any(
        axis=1
    )
    # A slow decay that does not oscillate is a drift, which the posterior has judged.
    matters &= ~(is_judged & (abs(exponents) * samples.span < 1))
    uncertain = (
        limit_error > np.maximum(_range(samples) / 4, samples.largest / 20) + 2 * samples.floor[:, None]
    )
    flags = {
        Status.GROWING_KEPT: poles.grows(exponents),
        Status.UNDAMPED: (lasts & ((exponents.real == 0) | matters & (exponents.real < 0))).any(axis=1),
        Status.POOR_FIT: poor,
        Status.AMPLITUDES_CANCEL: sizes.max(axis=(1, 2), initial=0) > _CANCELLATION * typical.max(axis=1),
        Status.LIMIT_UNCERTAIN: (uncertain & (samples.counts > 0)).any(axis=1),
    }
    if samples.is_real and poor.any():
        too_few = poles.count(exponents) - poles.has_constant(exponents) <= 1
        flags[Status.OSCILLATION_NEEDS_TWO_POLES] = poor & too_few & _oscillates(residuals)
    status = model.status.copy()
    # Room for more poles matters only if there is something left for them to fit.
    status[is_judged & is_faint(samples, energy(residuals).sum(axis=1))] &= ~Status.MAX_POLES_REACHED.value
    for flag, raised in flags.items():
        status[raised] |= flag.value
    return status


def _has_structure(samples: Samples, residuals: Array) -> Array:
    """Whether the residual repeats itself one or two samples on; any oscillation does one or the other."""
    total = np.maximum(energy(residuals).sum(axis=1), 1e-300)
    lagged = [abs(np.vecdot(residuals[..., :-lag], residuals[..., lag:]).sum(axis=1)) for lag in (1, 2)]
    return np.asarray(np.maximum(*lagged) / total > np.clip(4 / np.sqrt(samples.total), 0.4, 0.7))


def _oscillates(residuals: Array) -> Array:
    return np.asarray((np.diff(np.signbit(residuals), axis=-1).sum(axis=-1) >= 2).any(axis=1))
