"""Which dimension goes where in a figure."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import xarray as xr

from xesprit.errors import InputError
from xesprit.labelled.hints import suggest
from xesprit.labelled.layout import SPAN
from xesprit.result.access import shared_dims

Roles = dict[str, Hashable]
"""From "x", "y", "hue", "col" or "row" to a dimension, or a coordinate along one."""

# Beyond these, a figure that nobody asked for in so many words is unreadable.
MOST_COLOURS = 64
MOST_FACETS = 16


def dim_of(fit: xr.Dataset, name: Hashable) -> Hashable:
    return name if name in fit.dims else fit[name].dims[0]


def given_roles(fit: xr.Dataset, dims: Sequence[Hashable], **given: Hashable | None) -> Roles:
    """The roles that the caller has named, checked against the dimensions that there are to draw."""
    for dim in dims:
        if not fit.sizes[dim]:
            raise InputError(f"There is nothing to draw, as {dim!r} is empty: check the selection.")
    labels = fit.drop_vars(SPAN, errors="ignore").coords
    along = [name for name, coord in labels.items() if coord.ndim == 1 and coord.dims[0] in dims]
    known = list(dict.fromkeys([*dims, *along]))
    roles: Roles = {}
    for role, name in given.items():
        if name is None:
            continue
        if name not in known:
            raise InputError(f"{role}={name!r} is no dimension left to draw. {suggest(name, known)}")
        for other, taken in roles.items():
            if dim_of(fit, taken) == dim_of(fit, name):
                raise InputError(f"{other}= and {role}= both lie along {dim_of(fit, name)!r}: change one.")
        roles[role] = name
    return roles


def unassigned(fit: xr.Dataset, dims: Iterable[Hashable], roles: Roles) -> list[Hashable]:
    taken = {dim_of(fit, name) for name in roles.values()}
    return [dim for dim in dims if dim not in taken]


def curve_roles(
    fit: xr.Dataset, dims: Sequence[Hashable], *, has_ax: bool, has_hue: bool = True, **given: Hashable | None
) -> Roles:
    """Roles for plots of single series. Shared dimensions, and one other, find theirs by default."""
    roles = given_roles(fit, dims, **given)
    left = [dim for dim in unassigned(fit, dims, roles) if fit.sizes[dim] > 1]
    shared = [dim for dim in left if dim in shared_dims(fit)]
    scanned = [dim for dim in left if dim not in shared]
    if len(scanned) > 1:
        raise too_many(fit, scanned)
    free = [role for role in ["hue"] * has_hue + ["col", "row"] * (not has_ax) if role not in roles]
    return fill(fit, roles, [*shared, *scanned], free)


def fill(fit: xr.Dataset, roles: Roles, dims: Sequence[Hashable], free: Sequence[str]) -> Roles:
    """Give each of ``dims`` the next free role, as far as the figure stays readable."""
    if len(dims) > len(free):
        raise too_many(fit, dims[len(free) :])
    facets = 1
    for role, dim in zip(free, dims, strict=False):
        facets *= 1 if role == "hue" else fit.sizes[dim]
        if facets > MOST_FACETS or fit.sizes[dim] > MOST_COLOURS:
            raise too_many(fit, [dim])
    return roles | dict(zip(free, dims, strict=False))


def too_many(fit: xr.Dataset, dims: Sequence[Hashable]) -> InputError:
    sizes = ", ".join(f"{dim!r} ({fit.sizes[dim]})" for dim in dims)
    return InputError(
        f"Too many dimensions to draw: {sizes}. Select with .sel, or as in fit.isel({_first_of(dims)}), "
        "or name each as hue=, col= or row=."
    )


def _first_of(dims: Sequence[Hashable]) -> str:
    if all(isinstance(dim, str) and dim.isidentifier() for dim in dims):
        return ", ".join(f"{dim}=0" for dim in dims)
    return repr(dict.fromkeys(dims, 0))


def squeezed(fit: xr.Dataset, dims: Iterable[Hashable], roles: Roles) -> xr.Dataset:
    """The fit without those of ``dims`` that have no role, and so only one element."""
    return fit.isel(dict.fromkeys(unassigned(fit, dims, roles), 0))


def pick(fit: xr.Dataset, where: Mapping[Hashable, int]) -> xr.Dataset:
    return fit.isel(where, missing_dims="ignore")
