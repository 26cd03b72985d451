"""The job that `xesprit.fit` runs for ``band=``: a filter that hides no mode, and the terms that lie in the band."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft

from xesprit.core import poles
from xesprit.core.band.channel import LEAKAGE, Band, Channel, channels
from xesprit.core.batches import Job
from xesprit.core.draws import Draws
from xesprit.core.esprit import filters
from xesprit.core.esprit.exponents import esprit_exponents
from xesprit.core.esprit.hankel import Hankel, hankel_rows
from xesprit.core.esprit.subspace import RankRule
from xesprit.core.least_squares.terms import Terms
from xesprit.core.least_squares.uncertainty import freedom
from xesprit.core.model import HORIZONS
from xesprit.core.records import by_weight, terms_of
from xesprit.core.samples import Array, Samples, energy
from xesprit.core.svd import thin_svd
from xesprit.core.variables import BAND, PER_POLE, RATES, blank_records
from xesprit.options import DEFAULT_MAX_POLES, MOST_POLES, Options
from xesprit.status import Status

# The filter also passes the band's neighbours, so the fit has room for this many times the band's poles.
_ROOM = 4
_OF_THE_LIMIT = Status.LIMIT_UNCERTAIN | Status.DRIFTING


@dataclass(frozen=True)
class BandJob(Job):
    """Fits each series behind the narrowest filter that hides no mode of the band."""

    def _records(self, samples: Samples, dtype: np.dtype[Any]) -> Array:
        assert self.options.band is not None
        records = self._blank(len(samples), dtype)
        # Series share their filters if they have one step, and no gaps of their own.
        kinds = samples.step if samples.is_complete else np.arange(len(samples))
        for kind in np.unique(kinds):
            series = np.flatnonzero(kinds == kind)
            band = Band.per_step(self.options.band, samples.step[series[0]], samples.is_real)
            if band.low < band.high:
                records[..., series] = self._widening(samples.take(series), band, dtype)
            else:
                records["status"][..., series] = Status.TOO_FEW_SAMPLES
        return records

    def _widening(self, samples: Samples, band: Band, dtype: np.dtype[Any]) -> Array:
        records, ladder = self._blank(len(samples), dtype), channels(band, samples)
        pending, fitted = np.ones(len(samples), bool), np.zeros(len(samples), bool)
        # What the last fit said: the fastest decay in the band, and the poles around it for each unit of flank.
        fastest, crowding = np.zeros(len(samples)), np.zeros(len(samples))
        for index, channel in enumerate(ladder):
            affordable = crowding * min(channel.flank, np.pi / 2) < self._room
            series = np.flatnonzero(pending & affordable & _serves(channel, fastest))
            if series.size:
                thinned = channel.thinned(samples.take(series))
                # Each gap takes a filter's length out of the thinned series.
                is_mostly_there = 2 * thinned.counts.max(axis=1) > thinned.span
                usable = np.flatnonzero(is_mostly_there | (channel.length == 1))
                series, thinned = series[usable], thinned.take(usable)
            if not series.size:
                continue
            part, around = samples.take(series), self._around(thinned, band)
            found = _within_band(part, thinned, around, band, channel, self.options, dtype)
            resolved = (around["status"] & Status.MAX_POLES_REACHED | found["status"] & Status.POOR_FIT) == 0
            adopted = resolved | ~fitted[series]
            own = found if self.draws is None else self._drawn(part, thinned, band, channel, found)
            records[..., series[adopted]], fitted[series] = own[..., adopted], True
            fastest[series] = fastest_decay(part, found, band, ladder[index:])
            # A complex channel holds only one pole of each pair of real data.
            neighbours = around["n_poles"] - found["n_poles"] * samples.parts // thinned.parts
            crowding[series] = neighbours / channel.flank
            pending[series] = ~adopted | ~_serves(channel, fastest[series])
        records["status"][..., pending] |= Status.POOR_FIT
        return records

    @property
    def _room(self) -> int:
        return min(_ROOM * max(self.options.slots, DEFAULT_MAX_POLES), MOST_POLES)

    def _drawn(self, samples: Samples, thinned: Samples, band: Band, channel: Channel, fit: Array) -> Array:
        """The part of each draw that lies in the band, with the ``fit``'s own verdicts."""
        options = replace(self.options, max_poles=fit["phase"].shape[-1] - (self.options.limit == "known"))
        found = np.stack([
            _within_band(samples, thinned, around, band, channel, options, fit.dtype)
            for around in self._around(thinned, band, self.draws)
        ])  # fmt: skip
        for name in ("status", "residual", *BAND * options.refine):
            found[name] = fit[name]
        return found

    def _around(self, thinned: Samples, band: Band, draws: Draws | None = None) -> Array:
        """Records of all that passed the filter."""
        # Behind a filter no spike stands alone, and the noise is white as long as it is smooth in frequency.
        options = replace(self.options, band=None, keep=None, max_poles=self._room, noise="white")
        if not band.holds_zero:
            # A neighbour that grows must stay in the fit, or the band's terms would stand in for it.
            options = replace(options, limit="none", growing="keep")
        if not options.fits_limit and options.order_is_free:
            # There is no limit to judge, and poles that overlap are modes here, not a continuum.
            options = replace(options, continuum=False)
        job = Job(self.method, options, draws=draws)
        return job._records(thinned, job.record_type(thinned.values.shape[1], thinned.values.dtype))


def _serves(channel: Channel, fastest: Array) -> Array:
    return np.asarray(fastest * channel.delay <= REACH)


# A filter serves modes that decay by at most this exponent within its delay.
REACH = 2
# The thinned samples at the start of the record in which a faster mode is looked for.
_HEAD = 64
_FEWEST = 16
_FULLEST = 0.5


def fastest_decay(samples: Samples, found: Array, band: Band, ladder: list[Channel]) -> Array:
    """(B,), the largest decay rate in the band: in the records ``found`` with the first filter, or hidden by it.

    Each shorter filter looks at the start of what those terms leave. Slow modes that it cannot resolve there
    count as noise, so in a crowded spectrum only a fast mode that stands out from them is seen.
    """
    fastest = np.fmax.reduce(found["decay_rate"], axis=1, initial=0)
    for longer, channel in pairwise(ladder):
        last = min(channel.length - 1 + _HEAD * channel.stride, _end_of_first_stretch(samples))
        if last < channel.length - 1 + _FEWEST * channel.stride:
            continue
        floor = np.maximum(samples.floor, LEAKAGE)
        head = Samples(samples.values[..., : last + 1], None, None, floor, samples.step)
        head = head.less(terms_of(found, last).at_samples(head))
        exponents = channel.original(_poles(channel.thinned(head)))
        rates = -exponents.real
        # Slower modes are for the longer filters to see. So few samples fix a frequency only roughly.
        hidden = (rates * longer.delay > REACH / 2) & band.holds(exponents.imag, rates / 4)
        fastest = np.maximum(fastest, np.where(hidden, rates, 0).max(axis=1, initial=0))
    return np.asarray(fastest)


def _end_of_first_stretch(samples: Samples) -> int:
    if samples.weights is None or samples.is_complete:
        return samples.span
    return int(samples.weights.all(axis=(0, 1)).argmin()) - 1


def _poles(samples: Samples) -> Array:
    _, components, length = samples.values.shape
    hankel = Hankel(samples.values, hankel_rows(length, components, 0.5))
    # Too small a matrix for an iteration to pay.
    left, values, _ = thin_svd(hankel.dense())
    # A rank near the matrix's size would fit a crowd of slow modes with a few false fast ones.
    leading, rest = np.split(values, [int(_FULLEST * values.shape[1])], axis=1)
    rule = RankRule(hankel, leading.shape[1], floor=samples.floor)
    rank, _ = rule.rank(np.arange(len(samples)), leading, np.zeros_like(leading), energy(rest))
    return esprit_exponents(left.mT, rank)


def _within_band(
    samples: Samples, thinned: Samples, around: Array, band: Band, channel: Channel, options: Options,
    dtype: np.dtype[Any],
) -> Array:  # fmt: skip
    """Records of the terms in the band. Nothing is refitted, so a term that is left out disturbs no other."""
    terms = terms_of(around, thinned.span)
    exponents = channel.original(terms.exponents)
    fields = _unfiltered(around, terms.exponents, channel)
    # For real data each pair is taken from its upper pole. A mirror image that passed the filter is a neighbour.
    leading = band.holds(exponents.imag) & ((exponents.imag >= 0) | (not band.is_real))
    grows = leading & (exponents.real > 0) & (options.growing == "drop")
    wanted = leading & ~grows & ~_refused(samples, exponents, options)
    pairs = band.is_real & (exponents.imag % np.pi != 0)
    order = by_weight(Terms(exponents, fields["amplitude"], samples.span))
    places = np.take_along_axis(wanted * (1 + pairs), order, axis=1).cumsum(axis=1)
    kept = wanted & (np.take_along_axis(places, order.argsort(axis=1), axis=1) <= options.slots)

    records = blank_records(len(samples), dtype)
    for series, row in enumerate(order):
        _fill(records, series, fields, np.repeat(row, (kept * (1 + pairs))[series, row]))
    constant = (kept & (exponents == 0)).any(axis=1)[:, None]
    records["f_inf"] = constant * (around["f_inf"].real if band.is_real else around["f_inf"])
    records["f_inf_error"] = around["f_inf_error"] if band.holds_zero else 0
    records["reduced_chi2"] = around["reduced_chi2"]
    records["n_samples"] = samples.sampled_times
    if options.refine:
        _add_error_band(records, samples.span)

    records["residual"], unresolved = band_residual(thinned, terms, band, channel)
    if (left_out := leading & ~kept).any():
        if thinned.is_real:
            left_out |= np.take_along_axis(left_out, poles.partners(terms.exponents, True), axis=1)
        records["residual"] = band_residual(thinned, terms.only(~left_out), band, channel)[0]
    raised = {
        Status.POOR_FIT: unresolved,
        Status.GROWING_DROPPED: grows.any(axis=1),
        Status.MAX_POLES_REACHED: (wanted & ~kept).any(axis=1),
    }
    flags = sum(flag.value * where for flag, where in raised.items())
    records["status"] = _own_flags(around["status"], fields, kept, band) | flags
    return records


def _unfiltered(around: Array, exponents: Array, channel: Channel) -> dict[str, Array]:
    """Each term's variables as they are in the data."""
    fields = {name: around[name][..., : exponents.shape[1]] for name in PER_POLE}
    gain, delay = (each[:, None] for each in channel.response(exponents))
    coefficients = fields["amplitude"] * np.exp(1j * fields["phase"]) / gain
    # A rate that is too high comes with an amplitude that is too high, so these two errors add in full.
    moved = abs(coefficients * delay) * fields["decay_rate_error"][:, None]
    turned = abs(delay) * fields["angular_frequency_error"][:, None]
    exponents = channel.original(exponents)
    return {
        "decay_rate": 0.0 - exponents.real,
        "decay_rate_error": fields["decay_rate_error"] / channel.stride,
        "angular_frequency": exponents.imag,
        "angular_frequency_error": fields["angular_frequency_error"] / channel.stride,
        "amplitude": abs(coefficients),
        "amplitude_error": fields["amplitude_error"] / abs(gain) + moved,
        "phase": np.angle(coefficients),
        "phase_error": np.minimum(fields["phase_error"] + turned, np.pi),
        "resolved": fields["resolved"],
    }


def _refused(samples: Samples, exponents: Array, options: Options) -> Array:
    """By the user's ``keep``. For real data a pair goes if either half does, and a constant stays."""
    refused = np.zeros(exponents.shape, bool)
    if options.keep is not None:
        per_time = np.nan_to_num(exponents) / samples.step[:, None]
        for half in (per_time, per_time.conj())[: 1 + samples.is_real]:
            refused |= filters.refused(options.keep, half.ravel()).reshape(half.shape)
    return np.asarray(refused & (exponents != 0))


def _fill(records: Array, series: int, fields: dict[str, Array], chosen: Array) -> None:
    """The ``chosen`` terms in order. One that is named twice comes again as its conjugate."""
    sign = np.where(np.diff(chosen, prepend=-1) == 0, -1, 1)
    records["n_poles"][series] = len(chosen)
    for name, values in fields.items():
        odd = name in ("angular_frequency", "phase")
        records[name][series, ..., : len(chosen)] = values[series][..., chosen] * (sign if odd else 1)


def _add_error_band(records: Array, span: int) -> None:
    """The terms' errors as if they were independent, which overstates the model's error inside the data."""
    times, used = span * HORIZONS, records["n_poles"].max()
    rate, rate_error, frequency, frequency_error = (records[name][:, None, :used, None] for name in RATES)
    size, size_error = (records[name][..., :used, None] for name in ("amplitude", "amplitude_error"))
    moved = np.minimum(size * np.hypot(rate_error, frequency_error) * times, size)
    is_constant = (rate == 0) & (frequency == 0)
    errors = np.hypot(np.sqrt(2) * size_error, moved) * np.exp(-rate * times) * ~is_constant
    records["error_band"] = np.sqrt(np.nansum(errors**2, axis=2) + records["f_inf_error"][..., None] ** 2)
    records["band_start"], records["band_span"] = 0, span


def _own_flags(status: Array, fields: dict[str, Array], kept: Array, band: Band) -> Array:
    """The thinned series' flags, less those that only the terms around the band can have raised."""
    rate, size = fields["decay_rate"], np.nan_to_num(fields["amplitude"]).max(axis=1)
    causes = {
        Status.GROWING_KEPT: rate < 0,
        Status.UNDAMPED: (rate >= 0)
        & (rate <= 2 * fields["decay_rate_error"])
        & (fields["angular_frequency"] != 0),
        Status.AMPLITUDES_CANCEL: 2 * size >= size.max(axis=1, keepdims=True, initial=0),
    }
    for flag, cause in causes.items():
        status = status & ~(flag.value * ~(cause & kept).any(axis=1))
    return status if band.holds_zero else status & ~_OF_THE_LIMIT.value


# Fourier bins on either side of the band that help to measure the level of the noise.
_SURROUNDINGS = 16
# White noise fails each test about once in e to this power.
_CHANCE = 10
# Noise may have this much more power in one half of the record than in the other, or what chance gives it.
_UNEVEN = 2
# A misfit below this share of the band's signal is invisible in a plot.
_VISIBLE = 0.02


def band_residual(thinned: Samples, terms: Terms, band: Band, channel: Channel) -> tuple[Array, Array]:
    """The (B, C) root mean square within the band, and (B,) whether what is left there is more than noise."""
    size = scipy.fft.next_fast_len(2 * (thinned.span + 1))
    frequency = channel.original(2j * np.pi * scipy.fft.fftfreq(size)).imag
    one_bin = 2 * np.pi / (thinned.span + 1) / channel.stride
    inside, near = band.holds(frequency, one_bin / 4), band.holds(frequency, _SURROUNDINGS * one_bin)
    residuals = thinned.values - terms.at_samples(thinned)
    signal, power = (_periodogram(thinned, values, size) for values in (thinned.values, residuals))
    share = (band.high - band.low) * channel.stride / (np.pi if band.is_real else 2 * np.pi)
    mean = power[..., inside].mean(axis=-1)
    noise = np.maximum(np.median(power[..., near], axis=-1) / np.log(2), thinned.floor[:, None] ** 2)
    peaked = power[..., inside].max(axis=-1) > (np.log(inside.sum()) + _CHANCE) * noise
    visible = mean > _VISIBLE**2 * signal[..., inside].mean(axis=-1)
    # A model that takes half of the data for its parameters fits unresolved modes as well as it would fit noise.
    crowded = (2 * freedom(thinned, terms.exponents) < thinned.counts) & (mean > thinned.floor[:, None] ** 2)
    unresolved = crowded | (visible & (peaked | _is_uneven(thinned, residuals)))
    return np.sqrt(mean * share), np.asarray(unresolved.any(axis=1))


def _is_uneven(samples: Samples, residuals: Array) -> Array:
    """(B, C). Noise is steady, but modes too crowded to resolve ring down, and a spike is in one place."""
    halves = np.array_split(np.ma.masked_equal(abs(samples.weigh(residuals)) ** 2, 0), 2, axis=-1)
    powers = [np.ma.filled(half.mean(axis=-1), 0) for half in halves]
    early, late = np.maximum(powers, samples.floor[:, None] ** 2)
    # The variance of the ratio's logarithm is 8 over the real numbers in the record.
    chance = 2 * _CHANCE * 8 / (samples.parts * np.maximum(samples.counts, 1))
    return np.asarray(np.log(early / late) ** 2 > np.maximum(np.log(_UNEVEN) ** 2, chance))


def _periodogram(samples: Samples, values: Array, size: int) -> Array:
    """Scaled so that its mean is the mean square. Uneven samples go to the nearest point of the grid."""
    transform = scipy.fft.fft(samples.on_grid(values * samples.present), size)
    return np.asarray(abs(transform) ** 2 / np.maximum(samples.counts, 1)[..., None])
