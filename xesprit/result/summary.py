"""A result in a few lines of text."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.core.samples import Array
from xesprit.labelled import units
from xesprit.labelled.layout import SPAN
from xesprit.result.access import as_result, readable, shared_dims, time_name
from xesprit.result.modes import count_modes, has_background, is_background, modes
from xesprit.result.poles import table
from xesprit.status import Status

ADVICE = {
    Status.TOO_FEW_SAMPLES: "There are too few samples to fit. Check that run.",
    Status.FAILED: "The fit failed. Cut off missing leading samples, or try another window.",
    Status.BAD_SAMPLES_IGNORED: "Samples with an infinite value or error were left out. Check that run.",
    Status.GROWING_DROPPED: "A growing term was left out. Look for an instability, or keep growing terms.",
    Status.GROWING_KEPT: "The model grows, so it has no limit. Do not extrapolate far.",
    Status.UNDAMPED: "A term does not decay, so f_inf is the time average. Broaden the spectrum.",
    Status.MAX_POLES_REACHED: "The fit took all the poles it may. Allow more if the residual is too large.",
    Status.POOR_FIT: "The model visibly misses the data. Plot the fit with its residual.",
    Status.AMPLITUDES_CANCEL: "Large terms cancel each other. Use the prediction, not the single terms.",
    Status.LIMIT_UNCERTAIN: "The error of f_inf is over a quarter of the data's range. Run longer.",
    Status.OSCILLATION_NEEDS_TWO_POLES: "One real pole cannot describe an oscillation. Allow more poles.",
    Status.NOT_CONVERGED: "Singular vectors inside the noise did not converge. Ask for fewer poles.",
    Status.REPEATED_TIMES: "Of samples with the same time, the last counts. That is right after a restart.",
    Status.UNEVEN_TIMES: "Plain ESPRIT cannot fit uneven times. Use the default fit.",
    Status.DRIFTING: "The curve is still moving at the end. Run longer, or ask about a finite time.",
    Status.OUTLIERS_IGNORED: "Isolated spikes were left out. Check that they are not part of the signal.",
    Status.NO_TREND: "The estimates follow no trend, so f_inf is the last of them. Run longer.",
    Status.MAX_ERROR_MISSED: "The error is above max_error. Allow more poles, or a larger error.",
}
_COLUMNS = ["decay_rate", "angular_frequency", "amplitude", "phase"]
_MODE_COLUMNS = ["decay_rate", "angular_frequency", "Q", "amplitude", "phase"]
_MOST_DIGITS = 8
_MOST_POLES_AT_ONCE = 2**20
_QUALITY = {"max_residual": "largest residual", "reduced_chi2": "reduced chi-squared"}


class Summary(str):
    """Text that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def summary(fit: xr.Dataset) -> Summary:
    """A few lines to read: the modes and ``f_inf`` with their errors, and each flag in words with what to do.

    For a scan they give counts and ranges. A lazy result is computed. Results of ``refine=False``, of
    ``compress`` and of the baselines list all their poles in place of the modes.

    Parameters
    ----------
    fit
        A result, or that of ``f_inf_trend``.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 10, 101)
    >>> xr.DataArray(np.exp(-t) + 0.3, coords={"time": t}, name="sz").esprit.fit(dim="time").esprit.summary()
    sz along time: 1 series
    modes    1
    poles    2, with no background
    f_inf    0.3 +/- ...
    flagged  0 of 1
    <BLANKLINE>
     mode  decay_rate  angular_frequency  Q  amplitude  phase
        0   1 +/- ...                  0  0  1 +/- ...      0
    Rates and frequencies: per unit time
    """
    return Summary("\n".join(summary_lines(fit)))


def summary_lines(fit: xr.Dataset, times: Hashable | None = None) -> list[str]:
    """The summary of a fit along the coordinate ``times``, by default the one that it records."""
    fit = readable(fit, ["f_inf", "f_inf_error", "status"])
    of_draws = f", as the mean of {fit.sizes['draw']} draws" if _are_draws(fit) else ""
    fit = mean_of_draws(fit)
    limit = fit["f_inf"]
    scan = " x ".join(f"{size} {dim}" for dim, size in limit.sizes.items())
    shared = ", ".join(str(dim) for dim in limit.dims if dim not in fit["status"].dims)
    heading = (
        f"{fit.attrs.get('signal_name', 'data')} along {times or fit.attrs.get('coord', time_name(fit))}: "
        f"{limit.size:,} series"
        + (f" ({scan})" if scan else "")
        + (f", poles shared over {shared}" if shared else "")
        + of_draws
    )
    if not limit.size:
        return [heading]
    fit = _what_is_shown(fit).compute()
    lines = [heading, *_counts(fit)]
    lines.append(f"f_inf    {_limit(fit)}")
    for name, words in _QUALITY.items():
        if name in fit and fit[name].notnull().any():
            lines.append(f"misfit   {_span(fit[name].values, 3)} ({words})")
    return [*lines, *_flags(fit), *(_listing(fit) if "decay_rate" in fit else [])]


def _are_draws(fit: xr.Dataset) -> bool:
    return "draws" in fit.attrs and bool(fit.sizes.get("draw"))


def mean_of_draws(fit: xr.Dataset) -> xr.Dataset:
    """One result to list in place of many draws, in which each pole has the same place. Other results are kept."""
    if not _are_draws(fit):
        return fit
    means = {name: fit[name].mean("draw", keep_attrs=True) for name in ("f_inf", *_COLUMNS) if name in fit}
    if "phase" in means:
        turn = xr.DataArray(np.exp(1j * fit["phase"])).mean("draw")
        means["phase"] = xr.apply_ufunc(np.angle, turn, dask="allowed")
    return fit.isel(draw=0).drop_vars("draw", errors="ignore").assign(means)


def _what_is_shown(fit: xr.Dataset) -> xr.Dataset:
    """The result with counts of its modes and its background, and without the poles if there are several fits."""
    counts = {}
    if has_background(fit):
        # A large scan's poles stay on disk, and are counted a piece at a time.
        is_large = fit["decay_rate"].size > _MOST_POLES_AT_ONCE and not fit["decay_rate"].chunks
        poles = as_result(fit.chunk(dict.fromkeys(fit["status"].dims, "auto")) if is_large else fit)
        counts = {"n_modes": count_modes(poles), "n_background": is_background(poles).sum("pole")}
        is_fitted = fit.variables["f_inf"].notnull().any(shared_dims(poles))
        counts = {name: count.where(is_fitted) for name, count in counts.items()}
    if fit["status" if counts else "f_inf"].size > 1:
        fit = fit[[name for name in ("f_inf", "f_inf_error", "status", "n_poles", *_QUALITY) if name in fit]]
    return without_labels(fit).assign(counts)


def without_labels(fit: xr.Dataset) -> xr.Dataset:
    """The result with none of the user's names, which could be those that `modes` needs."""
    own = ("pole", "horizon", *SPAN)
    bare = fit.drop_vars([name for name in fit.coords if name not in own])
    return bare.rename_dims({dim: f"scan {dim}" for dim in bare.dims if dim not in own})


def _counts(fit: xr.Dataset) -> list[str]:
    poles = [f"poles    {_span(fit['n_poles'].values)}"] if "n_poles" in fit else []
    if "n_modes" not in fit:
        return poles
    background = _span(fit["n_background"].values)
    share = (
        ", with no background"
        if background in ("0", "unknown")
        else f", of which {background} in the background"
    )
    lines = [f"modes    {_span(fit['n_modes'].values)}", *(line + share for line in poles)]
    if ((fit["n_modes"] == 0) & (fit["n_background"] > 0)).any() and fit.attrs.get("continuum", 1):
        lines.append(
            "         If the signal is a finite sum, continuum=False (--no-continuum) may resolve more."
        )
    return lines


def with_error(value: complex, error: float) -> str:
    """``value +/- error``, to two digits of the error and to no more than eight of the value."""
    if value == 0 and error == 0:
        return "0"
    if not (0 < abs(value) < math.inf and 0 < error < math.inf):
        return f"{value + 0:.6g}" + (f" +/- {error:.2g}" if abs(value) < math.inf else "")
    magnitude, last = math.floor(math.log10(abs(value))), math.floor(math.log10(float(f"{error:.2g}"))) - 1
    if magnitude - last >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g} +/- {error:.2g}"
    if last <= 0 and max(magnitude, last) > -5:
        return f"{value:z.{-last}f} +/- {error:.{-last}f}"
    return f"{value:.{max(magnitude - last, 0)}e} +/- {error:.1e}"


def _span(values: Array, digits: int = 6) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return "unknown"
    low, high = f"{known.min():.{digits}g}", f"{known.max():.{digits}g}"
    return low if low == high else f"{low} to {high}"


def _limit(fit: xr.Dataset) -> str:
    limits, errors = fit["f_inf"].values, fit["f_inf_error"].values
    known = ~np.isnan(limits)
    unit = fit["f_inf"].attrs.get("units", "1")
    unit = "" if unit == "1" else f" {unit}"
    if not known.any():
        return "unknown"
    if limits.size == 1:
        return with_error(limits.item(), errors.item()) + unit
    is_complex = limits.dtype.kind == "c"
    span = _span(abs(limits) if is_complex else limits)
    return f"{span}{unit}{' in modulus' * is_complex}, median error {np.median(errors[known]):.2g}"


def _flags(fit: xr.Dataset) -> list[str]:
    # Masking a result leaves NaN among its flags.
    status = fit["status"].fillna(0).values.astype(np.int64)
    components = fit["f_inf"].size // status.size
    lines = [f"flagged  {np.count_nonzero(status) * components:,} of {status.size * components:,}"]
    for flag in Status:
        if count := np.count_nonzero(status & int(flag)) * components:
            lines += [f"  {flag_names(flag)}: {count:,}", f"    {ADVICE[flag]}"]
    return lines


def flag_names(status: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Status(status))


def _listing(fit: xr.Dataset) -> list[str]:
    """The modes of one fit, or else its poles."""
    fit = fit.isel({dim: 0 for dim in fit["f_inf"].dims if fit.sizes[dim] == 1})
    frame = _mode_texts(fit) if has_background(fit) else table(fit)[_COLUMNS] + 0.0
    if frame.empty:
        return [] if has_background(fit) else ["", "No poles."]
    unit = units.rate_words(fit["decay_rate"].attrs)
    return ["", *rows(frame), *([] if unit == "1" else [f"Rates and frequencies: {unit}"])]


def _mode_texts(fit: xr.Dataset) -> pd.DataFrame:
    """Each mode's values with their errors. Those that differ between shared components are left out."""
    found = modes(fit).drop_dims(shared_dims(fit)).dropna("mode", subset=["decay_rate"])
    texts = {
        name: list(map(with_error, found[name].values, found[f"{name}_error"].values))
        for name in _MODE_COLUMNS
        if name in found
    }
    return pd.DataFrame(texts, found.get_index("mode"))


def rows(frame: pd.DataFrame) -> list[str]:
    return frame.reset_index().to_string(index=False, float_format="{:.6g}".format).split("\n")
