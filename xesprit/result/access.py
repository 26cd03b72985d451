"""Reading a result's parts, whatever has been done to it since the fit."""

from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xesprit._version import FORMAT_VERSION
from xesprit.core.samples import Array
from xesprit.core.variables import BAND, PER_POLE
from xesprit.errors import InputError
from xesprit.labelled import units
from xesprit.labelled.execution import in_one_chunk
from xesprit.labelled.layout import SPAN

_REQUIRED = ("decay_rate", "angular_frequency", "amplitude", "phase", "f_inf", "t_start")
_COUNTS = ("n_poles", "n_samples", "status")


def on_arrays(
    function: Callable[..., Array],
    parts: Sequence[xr.Variable],
    whole: Sequence[Sequence[Hashable]],
    dtype: Any,
    result_dims: Sequence[Hashable] = (),
    **sizes: int,
) -> xr.Variable:
    """A function of bare arrays, applied to the ``parts``; lazily if any of them is lazy.

    Each part comes with its ``whole`` dimensions last and in one chunk. The function's last axes are the
    ``result_dims``, and ``sizes`` has the length of any that is new.
    """
    result: xr.Variable = xr.apply_ufunc(
        function,
        *(in_one_chunk(part, *dims) for part, dims in zip(parts, whole, strict=True)),
        input_core_dims=whole,
        output_core_dims=[result_dims],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes, "meta": np.empty(0, dtype)},
    )
    return result


def in_chunks_of(fit: xr.Dataset, derived: xr.Dataset) -> xr.Dataset:
    """With the lazy variables in the fit's own even chunks, as Zarr needs them."""
    chunks = fit.variables["f_inf"].chunksizes
    lazy = {name: array for name, array in derived.data_vars.items() if array.chunks}
    return derived.assign(
        {name: array.chunk({dim: chunks.get(dim, -1) for dim in array.dims}) for name, array in lazy.items()}
    )


def readable(fit: xr.Dataset, required: Collection[str]) -> xr.Dataset:
    """A result, or a part of one with these variables, with ``f_inf`` as plain numbers and its times as coordinates."""
    if not isinstance(fit, xr.Dataset):
        raise InputError(
            f"Expected the Dataset that fit returns, not {type(fit).__name__}: select one node or fit first."
        )
    if fit.attrs.get("xesprit_format", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(
            f"This result has format {fit.attrs['xesprit_format']}, and this xesprit reads up to {FORMAT_VERSION}: "
            "upgrade xesprit."
        )
    fit = _with_parsable_rates(units.plain(fit))
    if "time_origin" in fit:
        # After a join, t_start may be that of the first result alone. A coordinate is the user's own choice.
        origin = fit.variables["t_start" if "t_start" in fit.coords else "time_origin"]
        fit = fit.drop_vars("time_origin").assign(t_start=origin)
    if missing := [name for name in required if name not in fit.variables]:
        raise InputError(
            f"This Dataset is not a fit, as it lacks {', '.join(missing)}: "
            "``call .esprit.fit(dim=...) || run xesprit fit`` on the data first."
        )
    if "error_band" not in required:
        fit = fit.drop_vars([*BAND, "horizon"], errors="ignore")
    if fields := fit.variables["f_inf"].dtype.names:
        # A plain open_dataset leaves complex numbers as pairs of fields.
        limit = fit.variables["f_inf"]
        fit = fit.assign(f_inf=limit.copy(data=limit.data[fields[0]] + 1j * limit.data[fields[1]]))
    return _unless_averaged(fit).set_coords([name for name in SPAN if name in fit.variables])


def _with_parsable_rates(fit: xr.Dataset) -> xr.Dataset:
    """Results from before 0.4 have words in place of a unit, if their times had none."""
    worded = {"per sample": units.PER_SAMPLE, "per unit time": {}}
    for name, variable in fit.variables.items():
        if (words := str(variable.attrs.get("units"))) in worded:
            attrs = {key: value for key, value in variable.attrs.items() if key != "units"} | worded[words]
            fit = fit.assign({name: fit[name].drop_attrs(deep=False).assign_attrs(attrs)})
    return fit


def _unless_averaged(fit: xr.Dataset) -> xr.Dataset:
    """Refuse a mean of fits, which shows in counts that are not whole. A lazy one is refused when computed."""
    limit = fit.variables["f_inf"]
    # Masking a result, or joining it with others, also turns counts into floats, but leaves them whole.
    counts = [fit.variables[name] for name in _COUNTS if name in fit and fit[name].dtype.kind == "f"]
    if not counts:
        return fit
    checked = xr.apply_ufunc(_if_whole, limit, *counts, dask="parallelized", output_dtypes=[limit.dtype])
    return fit.assign(f_inf=xr.Variable(checked.dims, checked.data, limit.attrs))


def _if_whole(limit: Array, *counts: Array) -> Array:
    if any((count % 1 > 0).any() for count in counts):
        raise InputError(
            "This is an average or interpolation of fits, and the mean of poles is no model of the mean. To fit "
            "the mean of independent runs, name their dimension, as in ``da.esprit.fit(runs='seed') || --runs seed``. "
            "Otherwise predict first, and average the predictions."
        )
    return np.asarray(np.broadcast_arrays(limit, *counts)[0])


def as_result(fit: xr.Dataset, extra: Collection[str] = ()) -> xr.Dataset:
    """A whole result with any ``extra`` variables, and ``pole`` as a dimension in one chunk."""
    fit = readable(fit, (*_REQUIRED, *extra))
    if "pole" not in fit.dims:
        per_pole = [name for name in PER_POLE if name in fit.data_vars]
        fit = fit.drop_vars("pole", errors="ignore")
        fit = fit.assign({name: fit[name].expand_dims("pole", axis=-1) for name in per_pole})
    split = {
        name: array.chunk(pole=-1)
        for name, array in fit.data_vars.items()
        if len(array.variable.chunksizes.get("pole", ())) > 1
    }
    return fit.assign(split) if split else fit


def has_band(fit: xr.Dataset) -> bool:
    """Whether a result has what `prediction_error` takes."""
    needed = {*BAND, "f_inf_error"}
    return isinstance(fit, xr.Dataset) and needed <= set(fit.variables) and "horizon" in fit.indexes


def as_result_with_band(fit: xr.Dataset) -> xr.Dataset:
    """A whole result that keeps its error band, if it has one."""
    return as_result(fit, BAND if has_band(fit) else ())


def is_real(fit: xr.Dataset) -> bool:
    """Whether the data were real."""
    return bool(fit.variables["f_inf"].dtype.kind == "f")


def shared_dims(fit: xr.Dataset) -> list[Hashable]:
    """The dimensions over which the exponents are shared."""
    return [dim for dim in fit.variables["amplitude"].dims if dim not in fit.variables["decay_rate"].dims]


def coords_without(fit: xr.Dataset, *dims: Hashable) -> xr.Coordinates:
    """The coordinates that lie along none of these dimensions."""
    return fit.coords.to_dataset().drop_dims(dims, errors="ignore").coords


def time_name(fit: xr.Dataset) -> str:
    return str(fit.attrs.get("dim", "time"))


def time_attrs(fit: xr.Dataset) -> dict[str, Any]:
    """The ``long_name`` and ``units`` of the data's times, as far as they had any."""
    return _present(
        long_name=fit.attrs.get("time_long_name"), units=fit.variables["t_start"].attrs.get("units")
    )


def time_units(fit: xr.Dataset) -> str | None:
    """The unit of a length of time, which the rates are per, if it is known."""
    if fit.variables["t_start"].dtype.kind not in "iuf":
        return units.inverse(fit.variables["decay_rate"].attrs.get("units", "1/s"))
    unit = time_attrs(fit).get("units")
    return None if unit is None else units.symbol(unit)


def signal_attrs(fit: xr.Dataset) -> dict[str, Any]:
    """The ``long_name`` and ``units`` of the data, as far as they had any."""
    return _present(
        long_name=fit.attrs.get("signal_long_name"), units=fit.variables["amplitude"].attrs.get("units")
    )


def _present(**attrs: Any) -> dict[str, Any]:
    return {name: value for name, value in attrs.items() if value is not None}


def exponent(fit: xr.Dataset) -> xr.DataArray:
    """The complex exponents ``xi_p = -decay_rate + i angular_frequency``; NaN where ``pole`` is unused."""
    as_result(fit)
    xi = 1j * fit["angular_frequency"] - fit["decay_rate"]
    xi.attrs = {"long_name": "exponent"} | units.unit_attrs(fit["decay_rate"].attrs)
    return xi.rename("exponent")


def coefficient(fit: xr.Dataset) -> xr.DataArray:
    """The complex coefficients ``C_p = amplitude exp(i phase)``; NaN where ``pole`` is unused."""
    as_result(fit)
    phase = fit["phase"]
    # sin(pi) is not 0 in floating point, and a real coefficient should stay real.
    values: xr.DataArray = fit["amplitude"] * (np.cos(phase) + 1j * np.sin(phase) * (abs(phase) != np.pi))
    values.attrs = _present(long_name="coefficient", units=fit["amplitude"].attrs.get("units"))
    return values.rename("coefficient")
