"""Which phase each point of a scan is in, and where along a parameter the phase changes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError, suggest
from xesprit.labelled import units
from xesprit.labelled.execution import in_one_chunk
from xesprit.labelled.layout import SPAN, check_free
from xesprit.options import check_not_negative
from xesprit.result.access import as_result, coords_without, readable, shared_dims
from xesprit.result.evaluation import as_times, predict, prediction_error
from xesprit.result.modes import as_modes, is_background, term_sizes, with_modes
from xesprit.status import GROWTH_MISSED, Status

THRESHOLD = 0.02
# At Q = 1/2 the frequency equals the damping.
THRESHOLDS = {"f_inf": THRESHOLD, "prediction": THRESHOLD, "Q": 0.5}
ERROR_BARS = 2
# A decay in complex data has a frequency of noise alone. It must not pass for an oscillation in any cell of a map.
_SIGNIFICANT = 5
# A background below this share of the largest term is round-off.
_NEGLIGIBLE = 1e-6
_MISSES_THE_DATA = Status.POOR_FIT | Status.OSCILLATION_NEEDS_TWO_POLES
_LIMIT_IN_DOUBT = Status.LIMIT_UNCERTAIN | Status.DRIFTING
_NO_VERDICT = Status.TOO_FEW_SAMPLES | Status.FAILED | Status.GROWING_KEPT | _LIMIT_IN_DOUBT

_VARIABLES = {
    "critical": ("critical {}", float),
    "lower": ("lower bound of the critical {}", float),
    "upper": ("upper bound of the critical {}", float),
    "n_crossings": ("crossings of the threshold", np.int32),
    "bracketed": ("whether decided cells bound the crossing on both sides", bool),
}


def phase_diagram(
    fit: xr.Dataset, threshold: float | None = None, at: Any = None, *, of: str | None = None
) -> xr.Dataset:
    """Sort each series by its infinite-time value, or by how well it rings: zero, nonzero, or undecided.

    Parameters
    ----------
    fit
        A result, or an earlier phase diagram.
    threshold
        The largest size that counts as zero: by default 0.02 in the data's unit, or 0.5 for ``Q``.
    at
        A time. The prediction for it takes the place of ``f_inf``: the answer for a plateau that is long-lived
        but not eternal.
    of
        ``"f_inf"``, the default, or ``"Q"`` for the quality factor of the strongest mode that oscillates.
        Without such a mode ``Q`` is 0. Its error is then infinite, unless the other modes describe the data,
        because an oscillation may hide in the background.

    Returns
    -------
    Dataset
        ``f_inf``, ``f_inf_error``, ``status`` and ``regime``; lazy if the fit is. ``regime`` is ``"zero"``
        where ``|f_inf| + 2 error <= threshold``, ``"nonzero"`` where ``|f_inf|`` exceeds both the threshold
        and two error bars, and ``"undecided"`` elsewhere. A series is undecided if it has no fit, grows, or has
        the flag ``LIMIT_UNCERTAIN`` or ``DRIFTING``. With ``at``, the values are ``prediction`` and
        ``prediction_error``, and with ``of="Q"`` they are ``Q`` and ``Q_error``. Either way ``status`` lacks
        those two flags, which concern the limit alone.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = xr.DataArray(np.linspace(0, 10, 101), dims="time")
    >>> scan = (np.exp(-t) + xr.DataArray([0, 0.3, np.nan], dims="run")).assign_coords(time=t)
    >>> scan.esprit.fit(dim="time").esprit.phase_diagram().regime.values.tolist()
    ['zero', 'nonzero', 'undecided']
    """
    diagram = _values(fit, at, of)
    check_free((*diagram.dims, *diagram.coords), ["regime"], "fit")
    name = quantity(diagram)
    value, error = diagram.variables[name], diagram.variables[f"{name}_error"]
    threshold = THRESHOLDS[name] if threshold is None else threshold
    threshold = check_not_negative(
        "threshold", units.magnitude(threshold, value.attrs.get("units"), "threshold")
    )
    regime = xr.apply_ufunc(
        _regime, value, error, diagram.variables.get("status", 0),
        kwargs={"threshold": threshold, "name": name}, dask="parallelized", output_dtypes=["U9"],
    )  # fmt: skip
    regime.attrs = {"long_name": "regime"}
    return diagram.assign(regime=regime).assign_attrs(threshold=threshold)


def as_diagram(fit: xr.Dataset, threshold: float | None, at: Any, of: str | None) -> xr.Dataset:
    """The phase diagram of a result. A diagram keeps its threshold and its verdicts, unless given a new threshold."""
    own = getattr(fit, "attrs", {}).get("threshold")
    diagram = phase_diagram(fit, own if threshold is None else threshold, at, of=of)
    if threshold is not None or at is not None or "regime" not in fit.data_vars:
        return diagram
    # Its owner may have overruled some verdicts. Masking leaves NaN among them.
    verdicts = fit["regime"].where(fit["regime"].isin(["zero", "nonzero"]), "undecided")
    return diagram.assign(regime=verdicts.variable)


def estimate(diagram: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The value that a diagram sorts by, and its error, laid out like ``regime``."""
    regime = diagram["regime"]
    names = quantity(diagram), f"{quantity(diagram)}_error"
    value, error = (diagram[name].broadcast_like(regime).transpose(*regime.dims) for name in names)
    return value, error


def quantity(diagram: xr.Dataset) -> str:
    """The name of the value that a diagram sorts by. For a result it is ``f_inf``."""
    variables = getattr(diagram, "data_vars", ())
    return next((name for name in THRESHOLDS if name in variables), "f_inf")


def _values(fit: xr.Dataset, at: Any, of: str | None) -> xr.Dataset:
    """The value to sort by, with its error and the flags that concern it."""
    if of not in (None, "f_inf", "Q"):
        raise InputError(f"``of={of!r}`` is nothing to sort by. {suggest(of, ['f_inf', 'Q'])}")
    if of == "Q" and at is not None:
        raise InputError("Q is the same at all times: leave out ``at=``.")
    is_other = of is not None and (of == "Q") != (quantity(fit) == "Q")
    if at is None and not is_other:
        return _saved_values(fit)
    if "regime" in getattr(fit, "data_vars", ()):
        asked = "``at=``" if at is not None else f"``of={of!r}``"
        raise InputError(f"{asked} needs the poles, which a phase diagram lacks: pass the whole fit.")
    values = _quality_factors(fit) if at is None else _predictions(fit, at)
    diagram = _saved_values(fit)
    check_free((*diagram.dims, *diagram.coords), values, "fit")
    diagram = diagram.assign(values)[[*(["status"] if "status" in diagram else []), *values]]
    if "status" not in diagram:
        return diagram
    status = diagram.variables["status"]
    doubts = status.fillna(0).astype(np.int32) & int(_LIMIT_IN_DOUBT)
    return diagram.assign(status=status.copy(data=(status - doubts).data))


def _saved_values(fit: xr.Dataset) -> xr.Dataset:
    """The part of a result, or of an earlier diagram, that is sorted."""
    value = quantity(fit)
    error = f"{value}_error"
    # Any other value comes back from a file as a limit does.
    fit = readable(fit if value == "f_inf" else fit.rename({value: "f_inf"}), ["f_inf"])
    fit = fit.rename({"f_inf": value})
    if error not in fit:
        raise InputError(f"A phase diagram needs {error}, which this Dataset lacks: pass the whole fit.")
    return fit.drop_vars("pole", errors="ignore")[[name for name in (value, error, "status") if name in fit]]


def _predictions(fit: xr.Dataset, at: Any) -> dict[str, Any]:
    at = as_times(as_result(fit), at, "at")
    if at.dtype.kind == "f" and not np.isfinite(at).all():
        raise InputError("``at=`` must be a finite time: leave it out for the limit.")
    return {"prediction": predict(fit, at), "prediction_error": prediction_error(fit, at)}


def _quality_factors(fit: xr.Dataset) -> dict[str, Any]:
    fit = as_result(with_modes(fit), ["residual", "status"])
    values, norm = as_modes(fit)
    shared, sizes = shared_dims(fit), term_sizes(fit)
    background = (sizes * is_background(fit)).sum("pole")
    shows = (background > fit.variables["residual"]) & (
        background > _NEGLIGIBLE * sizes.max([*shared, "pole"])
    )
    misses = fit.variables["status"].fillna(0).astype(np.int32) & int(_MISSES_THE_DATA) > 0
    is_fitted = fit.variables["f_inf"].notnull().any(shared)
    oscillates = abs(values["angular_frequency"]) > _SIGNIFICANT * values["angular_frequency_error"]
    value, error = xr.apply_ufunc(
        _of_strongest_oscillation, values["Q"], values["Q_error"], norm, oscillates, shows.any(shared) | misses,
        input_core_dims=[["pole"]] * 4 + [[]], output_core_dims=[[], []],
        dask="parallelized", output_dtypes=[float, float],
    )  # fmt: skip
    value, error = value.where(is_fitted), error.where(is_fitted)
    value.attrs = {"long_name": "quality factor", "units": "1"}
    error.attrs = {"long_name": "error bar of the quality factor", "units": "1"}
    return {"Q": value, "Q_error": error}


def _of_strongest_oscillation(
    quality: Array, error: Array, norm: Array, oscillates: Array, may_hide: Array
) -> tuple[Array, Array]:
    """Q and its error. Without an oscillation Q is 0, and its bars reach as far as those of any mode."""
    is_mode = ~np.isnan(norm)
    rings = (is_mode & oscillates).any(axis=-1)
    strongest = np.where(is_mode & oscillates, norm, -1).argmax(axis=-1, keepdims=True)
    own, own_error = (np.take_along_axis(part, strongest, axis=-1)[..., 0] for part in (quality, error))
    bound = np.where(is_mode, abs(quality) / ERROR_BARS + error, 0).max(axis=-1)
    return np.where(rings, own, 0), np.where(rings, own_error, np.where(may_hide, np.inf, bound))


def _regime(value: Array, error: Array, status: Array, threshold: float, name: str) -> Array:
    # Masking a result, or joining it with others, turns its flags into floats with NaN.
    flags = np.nan_to_num(status, nan=int(Status.FAILED)).astype(np.int64)
    size, margin = abs(value), ERROR_BARS * error
    exists = (flags & _NO_VERDICT == 0) & (flags & GROWTH_MISSED != GROWTH_MISSED)
    zero = exists & (size + margin <= threshold)
    is_clear = (np.isfinite(size) & (size > margin)) | (_lower_bound(size, error, name) > threshold)
    nonzero = exists & (size > threshold) & is_clear
    return np.where(zero, "zero", np.where(nonzero, "nonzero", "undecided"))


@np.errstate(all="ignore")
def _lower_bound(size: Array, error: Array, name: str) -> Array:
    """The size less two error bars. For Q they count on its inverse: a line whose width may be 0 still rings."""
    if name != "Q":
        return np.where(np.isfinite(size), size - ERROR_BARS * error, np.nan)
    return np.where(size == np.inf, np.inf, size / (1 + ERROR_BARS * error / size))


def boundary(
    fit: xr.Dataset, dim: Hashable, threshold: float | None = None, at: Any = None, *, of: str | None = None
) -> xr.Dataset:
    """The value of ``dim`` at which ``|f_inf|`` or ``Q`` crosses the threshold, and the range it may lie in.

    Parameters
    ----------
    fit
        A result, or its phase diagram.
    dim
        A dimension of the scan, or a coordinate along one. It is followed from low values to high.
    threshold, at, of
        As for ``phase_diagram``. By default a diagram keeps its own.

    Returns
    -------
    Dataset
        Over the other dimensions; lazy if the fit is. ``critical`` is the first crossing, interpolated
        linearly, or NaN. ``lower`` and ``upper`` are the nearest decided cells that lie two error bars below
        and above the threshold. If the scan ends before such a cell, its end stands in and ``bracketed`` is
        False. ``n_crossings`` counts the crossings. A single cell that contradicts its neighbours makes none.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = xr.DataArray(np.linspace(0, 10, 101), dims="time")
    >>> limits = xr.DataArray([0, 0, 0.1, 0.2], coords={"g": [1, 2, 3, 4]})
    >>> edge = (np.exp(-t) + limits).assign_coords(time=t).esprit.fit(dim="time").esprit.boundary("g")
    >>> [round(edge[name].item(), 3) for name in ("lower", "critical", "upper")]
    [2.0, 2.2, 3.0]
    """
    diagram = as_diagram(fit, threshold, at, of).drop_vars(SPAN, errors="ignore")
    parameter = _parameter(diagram, dim)
    [along] = parameter.dims
    others = coords_without(diagram, along)
    check_free((*diagram.dims, *others), _VARIABLES, "fit")
    order, threshold, name = np.argsort(parameter.values), diagram.attrs["threshold"], quantity(diagram)
    value, error = (part.variable for part in estimate(diagram))
    cells = [part.isel({along: order}) for part in (abs(value), error, diagram.variables["regime"])]
    found = xr.apply_ufunc(
        _first_crossing, *(in_one_chunk(part, along) for part in cells),
        kwargs={"places": parameter.values[order], "threshold": threshold, "name": name},
        input_core_dims=[[along]] * 3, output_core_dims=[[]] * len(_VARIABLES), vectorize=True,
        dask="parallelized", output_dtypes=[dtype for _, dtype in _VARIABLES.values()],
    )  # fmt: skip
    for variable, (long_name, dtype) in zip(found, _VARIABLES.values(), strict=True):
        variable.attrs = {"long_name": long_name.format(parameter.attrs.get("long_name", dim))}
        if dtype is float and "units" in parameter.attrs:
            variable.attrs["units"] = parameter.attrs["units"]
    attrs = {"parameter": str(dim), "threshold": threshold, "of": name}
    return xr.Dataset(dict(zip(_VARIABLES, found, strict=True)), others, attrs)


def _parameter(diagram: xr.Dataset, dim: Hashable) -> xr.DataArray:
    dims = diagram["regime"].dims
    known = dict.fromkeys([*dims, *(name for name, coord in diagram.coords.items() if coord.ndim == 1)])
    if dim not in known:
        raise InputError(f"``dim={dim!r}`` is no parameter of this scan. {suggest(dim, known)}")
    values = diagram[dim].values
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all() or len(set(values)) < len(values):
        raise InputError(
            f"A boundary needs distinct, finite numbers along {dim!r}: select those, or assign a coordinate of them."
        )
    return diagram[dim]


def _first_crossing(
    size: Array, error: Array, regime: Array, places: Array, threshold: float, name: str
) -> tuple[float, float, float, int, bool]:
    """The values of ``_VARIABLES`` for one line of cells, in rising order."""
    # The Q of an undamped mode is infinite.
    known = np.isfinite(size) | (regime == "nonzero")
    size, error, regime, places = (part[known] for part in (size, error, regime, places))
    above = np.where(regime == "undecided", size > threshold, regime == "nonzero")
    # A cell is "nonzero" once its bar excludes zero, but it bounds the crossing only if that excludes the threshold.
    sure = (regime == "zero") | ((regime == "nonzero") & (_lower_bound(size, error, name) > threshold))
    anchors = _without_strays(np.flatnonzero(sure), above)
    if size.size and not _crossings(anchors, above).size:
        anchors = _without_strays(np.union1d(anchors, [0, size.size - 1]), above)
    crossings = _crossings(anchors, above)
    if not crossings.size:
        return np.nan, np.nan, np.nan, 0, False
    low, high = anchors[crossings[0] :][:2]
    # Estimates in between may cross several times. We take the step that the fewest of them contradict.
    before = low + np.argmax(np.cumsum(np.where(above[low:high] == above[low], 1, -1)))
    size = np.nan_to_num(size)
    rise = size[before + 1] - size[before]
    share = np.clip((threshold - size[before]) / rise, 0, 1) if rise else 0.5
    critical = (1 - share) * places[before] + share * places[before + 1]
    return critical, places[low], places[high], crossings.size, sure[low] and sure[high]


def _crossings(cells: Array, above: Array) -> Array:
    """The positions among ``cells`` after which the side of the threshold changes."""
    return np.flatnonzero(np.diff(above[cells]))


def _without_strays(cells: Array, above: Array) -> Array:
    """Drop each cell that is alone on its side. At an end, such a cell stays if it makes the only crossing."""
    changes = np.diff(above[cells])
    cells = np.delete(cells, 1 + np.flatnonzero(changes[:-1] & changes[1:]))
    if not _crossings(cells[1:-1], above).size:
        return cells
    sides = above[cells]
    return cells[int(sides[0] != sides[1]) : cells.size - int(sides[-1] != sides[-2])]
