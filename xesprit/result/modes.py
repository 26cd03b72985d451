"""The poles that belong to the signal, as physical quantities, with labels that follow them through a scan."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xesprit.core.samples import Array
from xesprit.errors import InputError, XespritWarning, suggest
from xesprit.labelled import times, units
from xesprit.labelled.layout import SPAN, check_free
from xesprit.labelled.scan import as_names
from xesprit.options import DEFAULT_MAX_POLES, check_count
from xesprit.result.access import as_result, coords_without, is_real, on_arrays, shared_dims, time_units
from xesprit.result.evaluation import elapsed

QUANTITIES = {
    "decay_rate": "decay rate",
    "lifetime": "lifetime",
    "angular_frequency": "angular frequency",
    "Q": "quality factor",
    "amplitude": "amplitude",
    "phase": "phase",
}
VARIABLES = [name + suffix for name in QUANTITIES for suffix in ("", "_error")]
DERIVED = ("lifetime", "lifetime_error", "Q", "Q_error")
_FITTED = [name for name in VARIABLES if name not in DERIVED]
_MOST_MODES = 100_000

# A mode may miss its forecast by this many error bars, and by this many of its own longest steps.
_ERROR_BARS = 3
_STEPS = 3
# Two lines that merge in a crossing pull at each other, so a slope is taken over several cells.
_SLOPE_CELLS = 4
# Orthogonal shapes count like thirty times the distance.
_LEAST_UNLIKENESS = 1e-3

# A link's doubt, which is its cost over that of its closest rival, and the two modes that it joins.
_Link = tuple[float, int, int]


def modes(
    fit: xr.Dataset, along: Hashable | Iterable[Hashable] | None = None, *, max_modes: int | None = None
) -> xr.Dataset:
    """The resolved poles alone, with their lifetimes and quality factors, and an error for everything.

    The constant and the background are left out. For real data an oscillation is one mode,
    ``amplitude exp(-decay_rate s) cos(angular_frequency s + phase)`` with ``s = t - t_start``, and its
    frequency is positive.

    Parameters
    ----------
    fit
        A result.
    along
        A dimension of the scan or a coordinate along one, or several. A label then stays with one mode, across
        crossings and failed cells, and is NaN where that mode is not resolved. Where two modes merge into an
        oscillation, one label goes on. With shared poles, the modes' shapes help to tell them apart.
    max_modes
        The length of ``mode``: by default that of ``pole``, and at least 32 with ``along``. If there are more
        modes, the weakest are left out with a warning.

    Returns
    -------
    Dataset
        ``decay_rate``, ``lifetime = 1 / decay_rate``, ``angular_frequency``,
        ``Q = |angular_frequency| / (2 decay_rate)``, ``amplitude`` and ``phase``, each with ``_error``, over the
        scan and ``mode``; lazy if the fit is. The mode with the largest norm over the data comes first, and
        the rest of ``mode`` is NaN.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xesprit
    >>> t = np.linspace(0, 10, 101)
    >>> ringing = xr.DataArray(0.3 + np.exp(-0.2 * t) * np.cos(2 * t), coords={"time": t})
    >>> found = ringing.esprit.fit(dim="time").esprit.modes().dropna("mode")
    >>> found[["lifetime", "angular_frequency", "Q", "amplitude"]].to_dataframe().round(6)
          lifetime  angular_frequency    Q  amplitude
    mode
    0          5.0                2.0  5.0        1.0
    """
    fit = with_modes(fit)
    coords = coords_without(fit.drop_vars(SPAN), "pole")
    check_free((*fit["amplitude"].dims, *coords), ["mode", *VARIABLES], "fit")
    places = _places(fit, as_names(along))
    count = max(fit.sizes["pole"], DEFAULT_MAX_POLES if places else 0)
    count = count if max_modes is None else check_count("max_modes", max_modes, _MOST_MODES)

    values, norm = as_modes(fit)
    chosen = _chosen_poles(values, norm, shared_dims(fit), places, count)
    scan = [dim for dim in fit["amplitude"].dims if dim != "pole"]
    variables = {}
    for name, attrs in _described(fit).items():
        variables[name] = take_poles(values[name], chosen).transpose(*scan, ..., missing_dims="ignore")
        variables[name].attrs = attrs
    labels = xr.Variable("mode", np.arange(count), {"long_name": "mode"})
    return xr.Dataset(variables, coords, fit.attrs).assign_coords(mode=labels)


def with_modes(fit: xr.Dataset) -> xr.Dataset:
    """A whole result that says which of its poles are modes."""
    if "resolved" not in as_result(fit):
        raise InputError(
            "This result lacks 'resolved', which tells its modes from the background. Files of formats 1 and 2 "
            "were saved without it: fit the data again."
        )
    return as_result(fit, [*_FITTED, "t_end"])


def has_background(fit: xr.Dataset) -> bool:
    """Whether a result is to be read as modes and a background. Those of other methods are plain lists of poles."""
    return "resolved" in fit and bool(fit.attrs.get("refine"))


def is_resolved(fit: xr.Dataset) -> xr.Variable:
    """``resolved`` as booleans. Masking a result, or joining it with others, leaves NaN among them."""
    resolved: xr.Variable = (fit.variables["resolved"] == 1) & fit.variables["decay_rate"].notnull()
    return resolved


def is_constant(fit: xr.Dataset) -> xr.Variable:
    return (fit.variables["decay_rate"] == 0) & (fit.variables["angular_frequency"] == 0)


def is_background(fit: xr.Dataset) -> xr.Variable:
    others: xr.Variable = fit.variables["decay_rate"].notnull() & ~is_resolved(fit) & ~is_constant(fit)
    return others


def span(fit: xr.Dataset) -> xr.Variable:
    """The length of the fitted data, in the unit that the rates are per."""
    return elapsed(fit, fit["t_end"]).variable


def term_sizes(fit: xr.Dataset) -> xr.Variable:
    """The root mean square of each term over the data, or 0 where there is none. Growth counts like decay."""
    decay = np.maximum(2 * abs(fit.variables["decay_rate"]) * span(fit), np.finfo(float).tiny)
    sizes: xr.Variable = (fit.variables["amplitude"] * np.sqrt(-np.expm1(-decay) / decay)).fillna(0)
    return sizes


def as_modes(fit: xr.Dataset) -> tuple[dict[str, xr.Variable], xr.Variable]:
    """The variables of `modes` along ``pole``, and each mode's norm. The norm is NaN at every other pole."""
    values = {name: fit.variables[name] for name in _FITTED}
    is_mode, weight = is_resolved(fit), term_sizes(fit) ** 2
    if is_real(fit):
        is_paired, is_negative = _is_paired(fit), values["angular_frequency"] < 0
        is_mode = is_mode & ~(is_paired & is_negative)
        weight = weight * (1 + is_paired)
        for name in ("amplitude", "amplitude_error"):
            values[name] = values[name] * (1 + is_paired)
        for name in ("angular_frequency", "phase"):
            values[name] = values[name] * (1 - 2 * is_negative)
    poles = [values[name] for name in _FITTED[:4]]
    derived = xr.apply_ufunc(
        lifetime_and_q, *poles, output_core_dims=[[]] * 4, dask="parallelized", output_dtypes=[float] * 4
    )
    values |= dict(zip(DERIVED, derived, strict=True))
    return values, (weight.sum(shared_dims(fit)) ** 0.5).where(is_mode)


@np.errstate(all="ignore")
def lifetime_and_q(
    rate: Array, rate_error: Array, frequency: Array, frequency_error: Array
) -> tuple[Array, Array, Array, Array]:
    """The lifetime, its error, Q and its error: to first order, and as if rate and frequency were independent."""
    lifetime = 1 / rate
    quality = abs(frequency) * lifetime / 2
    errors = rate_error * lifetime**2, np.hypot(frequency_error / 2, quality * rate_error) * abs(lifetime)
    lifetime_error, quality_error = (np.where(rate == 0, np.inf, error) for error in errors)
    return lifetime, lifetime_error, quality, quality_error


def count_modes(fit: xr.Dataset) -> xr.Variable:
    """The modes of each fit. A real oscillation counts once."""
    is_second = _is_paired(fit) & (fit.variables["angular_frequency"] < 0) if is_real(fit) else False
    return (is_resolved(fit) * (1 - is_second)).sum("pole")


def _is_paired(fit: xr.Dataset) -> xr.Variable:
    """Whether a pole's conjugate is there too. A decay has none, nor has a term at the Nyquist frequency."""
    exponents = 1j * fit.variables["angular_frequency"] - fit.variables["decay_rate"]
    return on_arrays(_has_conjugate, [exponents], [["pole"]], bool, ["pole"])


def _has_conjugate(exponents: Array) -> Array:
    found = np.zeros(exponents.shape, bool)
    oscillates = abs(exponents.imag) > 0
    for pole in np.flatnonzero(oscillates.any(axis=tuple(range(exponents.ndim - 1)))):
        found |= exponents == exponents[..., pole, None].conj()
    return found & oscillates


def _described(fit: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The attributes of each variable."""
    unit_of = {name: units.unit_attrs(fit.variables[name].attrs) for name in _FITTED}
    unit_of |= {"lifetime": {"units": time} if (time := time_units(fit)) else {}, "Q": {"units": "1"}}
    described = {}
    for name, words in QUANTITIES.items():
        unit = unit_of[name]
        described[name] = {"long_name": words} | unit
        described[f"{name}_error"] = {"long_name": f"error bar of the {words}"} | unit
    return described


def _places(fit: xr.Dataset, names: Iterable[Hashable]) -> dict[Hashable, Array]:
    """For each dimension to follow, its cells' values as distinct numbers, or else their positions."""
    dims = [dim for dim in fit["decay_rate"].dims if dim != "pole"]
    coords = fit.drop_vars(SPAN).coords
    known = [*dims, *(name for name, coord in coords.items() if coord.ndim == 1 and coord.dims[0] in dims)]
    places: dict[Hashable, Array] = {}
    for name in names:
        if name in shared_dims(fit):
            raise InputError(
                f"The modes are the same all along {name!r}, which is shared: leave it out of ``along=``."
            )
        if name not in known:
            raise InputError(
                f"``along={name!r}`` is no parameter of this scan. {suggest(name, dict.fromkeys(known))}"
            )
        [dim], values = fit[name].dims, fit[name].values
        if dim in places:
            raise InputError(f"``along=`` names the dimension {dim!r} twice: give it once.")
        places[dim] = np.arange(len(values), dtype=float)
        if len(values) and times.is_time(values):
            numbers = times.as_stamps(values).astype(float)
            if len(np.unique(numbers[np.isfinite(numbers)])) == len(values):
                places[dim] = numbers
            else:
                # Values that are infinite or repeated still have an order.
                places[dim] = np.argsort(np.argsort(numbers, kind="stable")).astype(float)
    return places


def _chosen_poles(
    values: dict[str, xr.Variable], norm: xr.Variable, shared: list[Hashable], places: dict[Hashable, Array],
    count: int,
) -> xr.Variable:  # fmt: skip
    """Over the scan and ``mode``, the position of each mode along ``pole``, or -1."""
    if not places:
        return on_arrays(partial(_by_norm, count), [norm], [["pole"]], int, ["mode"], mode=count)
    exponents = 1j * values["angular_frequency"] - values["decay_rate"]
    errors = (values["decay_rate_error"] ** 2 + values["angular_frequency_error"] ** 2) ** 0.5
    coefficients = values["amplitude"] * np.exp(1j * values["phase"])
    follow = partial(_followed, count, list(places.values()))
    whole = [[*places, "pole"]] * 3 + [[*places, *shared, "pole"]]
    return on_arrays(
        follow, [norm, exponents, errors, coefficients], whole, int, [*places, "mode"], mode=count
    )


def _by_norm(count: int, norms: Array) -> Array:
    ranks = np.argsort(np.argsort(-norms, axis=-1, kind="stable"), axis=-1)
    return _poles_by_label(np.where(np.isnan(norms), -1, ranks), count)


def _followed(
    count: int, places: list[Array], norms: Array, exponents: Array, errors: Array, coefficients: Array
) -> Array:
    labels = np.full(norms.shape, -1)
    if norms.size:
        exponents = np.where(np.isnan(norms), np.nan, exponents)
        errors = np.nan_to_num(errors, nan=0, posinf=0)
        coefficients = np.nan_to_num(coefficients).reshape(*norms.shape[:-1], -1, norms.shape[-1])
        for scan in np.ndindex(norms.shape[: -len(places) - 1]):
            labels[scan] = _follow(exponents[scan], errors[scan], coefficients[scan], norms[scan], places)
    return _poles_by_label(labels, count)


def _poles_by_label(labels: Array, count: int) -> Array:
    """From the label of each pole, or -1, to the pole of each label, or -1."""
    if (needed := labels.max(initial=-1) + 1) > count:
        message = (
            f"There are {needed} modes, and only the {count} strongest are kept: pass ``max_modes={needed}``."
        )
        warnings.warn(XespritWarning(message), stacklevel=2)
    poles = np.full((*labels.shape[:-1], count), -1)
    *cells, pole = np.nonzero((labels >= 0) & (labels < count))
    poles[*cells, labels[*cells, pole]] = pole
    return poles


def take_poles(values: xr.Variable, chosen: xr.Variable) -> xr.Variable:
    """The values at the ``chosen`` positions along ``pole``, laid out along the last dimension of those."""
    along = chosen.dims[-1:]
    return on_arrays(_take, [values, chosen], [["pole"], along], values.dtype, along)


def _take(values: Array, poles: Array) -> Array:
    """NaN or False where the position is -1."""
    shape = np.broadcast_shapes(values.shape[:-1], poles.shape[:-1])
    values, poles = (np.broadcast_to(part, (*shape, part.shape[-1])) for part in (values, poles))
    blank = False if values.dtype == bool else np.nan
    return np.where(poles < 0, blank, np.take_along_axis(values, poles, axis=-1))


def _follow(
    exponents: Array, errors: Array, coefficients: Array, norms: Array, places: Sequence[Array]
) -> Array:
    """A label for each mode of a scan: 0 for the one that is strongest overall, and -1 where there is no mode.

    Along each line of the scan, every mode met so far is extrapolated to the next cell, and SciPy's assignment
    solver links it to one of that cell's modes. A map has more links than it needs, and some may contradict
    others. The clearest are taken first, as in quality-guided phase unwrapping, and one that would give a label
    two modes of a cell is dropped.

    Parameters
    ----------
    exponents, errors, norms
        (*scan, P), with NaN among the exponents where there is no mode.
    coefficients
        (*scan, C, P)
    places
        The parameter's distinct values along each axis of the scan, in any order.
    """
    present = ~np.isnan(exponents)
    # The scan's modes are numbered in one row.
    numbers = np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)
    exponents, errors, norms = exponents[present], errors[present], norms[present]
    shapes = coefficients.mT[present]
    lengths = np.linalg.norm(shapes, axis=-1, keepdims=True)
    shapes = shapes / np.where(lengths > 0, lengths, 1)

    links = []
    for axis, values in enumerate(places):
        place = values[np.nonzero(present)[axis]]
        for cells in np.moveaxis(numbers, axis, -2).reshape(-1, len(values), present.shape[-1]):
            own = cells[cells >= 0]
            own = own[np.lexsort((-norms[own], place[own]))]
            line = _Line(place[own], exponents[own], errors[own], shapes[own])
            links += [(doubt, own[first], own[second]) for doubt, first, second in line.links()]
    groups = _joined(np.flatnonzero(present) // present.shape[-1], links)

    ranking = np.argsort(-np.bincount(groups, norms), kind="stable")
    labels = np.full(present.shape, -1)
    labels[present] = np.argsort(ranking)[groups]
    return labels


class _Line:
    """The M modes along one line of a scan, in order of place and then of strength, chained into tracks.

    The ``shapes`` are (M, C): the coefficients in each component, with a norm of 1.
    """

    def __init__(self, places: Array, exponents: Array, errors: Array, shapes: Array) -> None:
        self.places, self.exponents, self.errors, self.shapes = places, exponents, errors, shapes
        # Positions count only the cells that have modes.
        _, starts, self.positions = np.unique(places, return_index=True, return_inverse=True)
        self.cells = np.split(np.arange(len(places)), starts[1:])
        # How far the strongest mode tends to move between cells. Along a list of devices, that is their scatter.
        steps = [abs(exponents[after] - exponents[before[0]]).min() for before, after in pairwise(self.cells)]
        self.usual_step = np.quantile(steps, 0.75) if steps else 0.0
        # For each mode, the one before it in its track, or itself, and the track's longest step up to it.
        self.previous = np.arange(len(places))
        self.longest_step = np.full(len(places), self.usual_step)

    def links(self) -> Iterator[_Link]:
        """Link each mode to its previous sighting, however many cells ago that was."""
        from scipy.optimize import linear_sum_assignment  # Slow to import, and needed only here.

        ends = self.cells[0].copy()
        for cell in self.cells[1:]:
            costs = self._costs(ends, cell)
            # The logarithm favours one close match over two middling ones. A forbidden link gains nothing.
            gains = np.log1p(1 / costs)
            for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
                if gains[row, column] > 0:
                    rivals = np.append(np.delete(costs[row], column), np.delete(costs[:, column], row))
                    yield costs[row, column] / rivals.min(initial=1), ends[row], cell[column]
                    self._chain(ends[row], cell[column])
                    ends[row] = cell[column]
            # A mode without a link starts a track.
            ends = np.append(ends, cell[self.previous[cell] == cell])

    def _chain(self, last: int, new: int) -> None:
        step = abs(self.exponents[new] - self.exponents[last]) / (self.positions[new] - self.positions[last])
        self.previous[new], self.longest_step[new] = last, max(self.longest_step[last], step)

    def _move(self, last: Array, place: float) -> Array:
        """How far each track's exponent should have gone from its ``last`` mode."""
        early = last
        for _ in range(_SLOPE_CELLS - 1):
            early = self.previous[early]
        run = np.where(early == last, 1, self.places[last] - self.places[early])
        return np.asarray((self.exponents[last] - self.exponents[early]) * (place - self.places[last]) / run)

    def _costs(self, ends: Array, cell: Array) -> Array:
        """(tracks, modes): the squared miss of each forecast, and infinity where a mode is out of a track's reach."""
        last = ends[:, None]
        start, found = self.exponents[last], self.exponents[cell]
        age = self.positions[cell[0]] - self.positions[last]
        move = self._move(last, self.places[cell[0]])
        error = np.hypot(self.errors[last], self.errors[cell])

        distance, miss = abs(found - start), abs(found - start - move)
        size = np.maximum(abs(start), abs(found))
        width = np.maximum(abs(start.real), abs(found.real))
        reach = width / 2 + _ERROR_BARS * error + _STEPS * self.longest_step[last] + abs(move)
        # A mode that has just appeared has shown no pace yet.
        is_new = (self.previous[last] == last) & (age == 1)
        within = (np.minimum(distance, miss) <= reach) | (is_new & (distance <= size))

        # One minus the modal assurance criterion, which is 1 for shapes that differ only by a factor.
        unlikeness = 1 - abs(self.shapes[ends].conj() @ self.shapes[cell].T) ** 2
        # No forecast is better than a small share of the line's width, or of a step.
        blur = np.hypot(error, (width + self.usual_step) / 20) + 1e-12 * size
        costs = (np.hypot(miss, blur) / abs(found)) ** 2 * age * (unlikeness + _LEAST_UNLIKENESS)
        return np.where(within, costs, np.inf)


def _joined(cell_of: Array, links: list[_Link]) -> Array:
    """The group of each mode, by Kruskal's algorithm. No group gets two modes of one cell."""
    group_of = np.arange(len(cell_of))
    members = [{cell: number} for number, cell in enumerate(cell_of)]
    for _, first, second in sorted(links):
        small, large = sorted(group_of[[first, second]], key=lambda group: len(members[group]))
        if small != large and members[large].keys().isdisjoint(members[small].keys()):
            group_of[list(members[small].values())] = large
            members[large].update(members[small])
            members[small].clear()
    return np.unique(group_of, return_inverse=True)[1]
