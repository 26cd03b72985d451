"""A result's poles, thinned out or as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from xesprit.core.samples import Array
from xesprit.labelled import units
from xesprit.labelled.layout import SPAN
from xesprit.options import check_not_negative
from xesprit.result.access import as_result, on_arrays, shared_dims
from xesprit.result.modes import DERIVED, has_background, is_constant, is_resolved, lifetime_and_q, take_poles

# Scripts may count the columns up to Q.
_LAST_COLUMNS = ("lifetime", "Q", "lifetime_error", "Q_error", "phase_error", "resolved")
_CONSTANT, _MODE, _BACKGROUND = range(3)


def prune(fit: xr.Dataset, min_amplitude: float) -> xr.Dataset:
    """The fit without the poles whose amplitude is below ``min_amplitude`` in every component.

    Nothing is refitted, so ``residual``, ``status`` and the error band still describe the whole fit.
    If the constant goes, ``f_inf`` becomes 0 and its error takes up the difference.

    Examples
    --------
    >>> import xesprit
    >>> fit = xesprit.datasets.discrete_signal().esprit.fit(dim="time")
    >>> int(fit.n_poles), int(fit.esprit.prune(0.12).n_poles)
    (5, 4)
    """
    given, fit = fit, as_result(fit)
    if "resolved" in fit:
        fit = fit.assign(resolved=fit.variables["resolved"].copy(data=is_resolved(fit).data))
    threshold = units.magnitude(
        min_amplitude, fit["amplitude"].attrs.get("units"), "min_amplitude", difference=True
    )
    kept = (fit["amplitude"] >= check_not_negative("min_amplitude", threshold)).any(shared_dims(fit))
    lost = (~kept & is_constant(fit)).any("pole")
    chosen = on_arrays(_moved_forward, [kept.variable], [["pole"]], int, ["pole"])
    changed = {
        name: take_poles(array.variable, chosen)
        for name, array in fit.data_vars.items()
        if "pole" in array.dims and array.dtype.kind in "fcb"
    }
    changed["n_poles"] = kept.sum("pole").astype(np.int32).variable
    changed["f_inf"] = (fit["f_inf"] * ~lost).variable
    if "f_inf_error" in fit:
        changed["f_inf_error"] = xr.where(
            lost, np.hypot(fit["f_inf_error"], abs(fit["f_inf"])), fit["f_inf_error"]
        ).variable
    # All that is not about poles stays as it was given.
    unchanged = given.drop_dims("pole", errors="ignore").drop_vars("pole", errors="ignore")
    return unchanged.assign_coords(fit.coords.to_dataset().drop_vars(SPAN, errors="ignore").coords).assign(
        {
            name: fit.variables[name].copy(data=new.transpose(*fit[name].dims).data)
            for name, new in changed.items()
            if name in fit
        }
    )


def _moved_forward(kept: Array) -> Array:
    """The positions of the kept poles, and then -1 for each of the others."""
    order = np.argsort(~kept, axis=-1, kind="stable")
    return np.where(np.take_along_axis(kept, order, axis=-1), order, -1)


class _Table(pd.DataFrame):
    """Prints every column. In a terminal, pandas would put dots in place of the frequencies."""

    _metadata = ["footnote"]  # noqa: RUF012
    footnote = ""

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):
            return super().__repr__() + self.footnote


def table(fit: xr.Dataset) -> pd.DataFrame:
    """One row for each pole in use, indexed by the scan's dimensions and ``pole``.

    In each series the constant comes first, then the modes, and then the background. ``resolved`` is 1 for
    the poles of a mode and 0 for the others, so that a row holds only numbers. Beside the result's own
    variables there are ``lifetime = 1 / decay_rate`` and ``Q = |angular_frequency| / (2 decay_rate)``, with
    their errors. A coordinate with one of these names becomes ``input_Q``, ``input_lifetime`` and so on.

    Examples
    --------
    >>> import xesprit
    >>> fit = xesprit.datasets.discrete_signal().esprit.fit(dim="time")
    >>> fit.esprit.table()[["amplitude", "lifetime", "Q", "resolved"]].round(3)
          amplitude  lifetime    Q  resolved
    pole
    0          0.20       inf  NaN         0
    1          0.85       2.0  2.0         1
    2          0.20       5.0  0.0         1
    3          0.15       3.0  4.5         1
    4          0.10       1.0  5.0         1
    """
    frame = pole_rows(fit)
    shown = _Table(frame[frame["decay_rate"].notna()])
    if has_background(fit) and (count := np.count_nonzero(_rank(shown) == _BACKGROUND)):
        shown.footnote = f"\nBackground: {count:,} of these terms, which mean something only as a sum."
    return shown


def pole_rows(fit: xr.Dataset) -> pd.DataFrame:
    """The table with a row for each place along ``pole``, in use or not."""
    fit = as_result(fit).drop_vars(SPAN, errors="ignore")
    taken = [name for name in DERIVED if name in fit.variables or name in fit.dims]
    fit = fit.rename({name: f"input_{name}" for name in taken})
    if "resolved" in fit:
        fit = fit.assign(resolved=is_resolved(fit).astype(np.int8))
    per_pole = fit[[name for name, array in fit.data_vars.items() if "pole" in array.dims]].compute()
    frame = per_pole.to_dataframe([*(dim for dim in fit["amplitude"].dims if dim != "pole"), "pole"])

    names = ("decay_rate", "decay_rate_error", "angular_frequency", "angular_frequency_error")
    derived = lifetime_and_q(*frame.reindex(columns=names).to_numpy().T)
    frame = frame.assign(**dict(zip(DERIVED, derived, strict=True)))
    last = [name for name in _LAST_COLUMNS if name in frame]
    frame = frame[[*frame.columns.drop(last), *last]]
    if not has_background(fit):
        return frame
    series = np.arange(len(frame)) // max(fit.sizes["pole"], 1)
    return frame.iloc[np.lexsort((_rank(frame), series))]


def _rank(frame: pd.DataFrame) -> Array:
    """What each row is, in the order in which a series lists them."""
    constant = (frame["decay_rate"] == 0) & (frame["angular_frequency"] == 0)
    return np.select([constant, frame["resolved"] == 1], [_CONSTANT, _MODE], _BACKGROUND)
