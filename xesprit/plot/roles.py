"""Which dimension of a result goes on an axis, which is told apart by colour, and which is spread over facets."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import xarray as xr

from xesprit.errors import InputError, suggest
from xesprit.labelled.layout import SPAN
from xesprit.result.access import shared_dims

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
Where = dict[Hashable, int]

# Beyond these, a figure that nobody asked for in so many words is unreadable.
MOST_COLOURS = 64
MOST_FACETS = 16


class Roles:
    """The dimensions that serve as "x", "y", "hue", "col" and "row". It starts from those that the caller names."""

    def __init__(self, fit: xr.Dataset, dims: Sequence[Hashable], **given: Hashable | None) -> None:
        self._fit = fit
        self.names: dict[str, Hashable] = {}
        """Each role's dimension, or a coordinate along it."""
        self.dims: dict[str, Hashable] = {}
        self.left = list(dims)
        """The dimensions that have no role."""
        for dim in dims:
            if not fit.sizes[dim]:
                raise InputError(f"There is nothing to draw, as {dim!r} is empty: check the selection.")
        coords = fit.drop_vars(SPAN, errors="ignore").coords
        along = [name for name, coord in coords.items() if coord.ndim == 1 and coord.dims[0] in dims]
        known = list(dict.fromkeys([*dims, *along]))
        for role, name in given.items():
            if name in known:
                self.give(role, name)
            elif name is not None:
                raise InputError(f"``{role}={name!r}`` is no dimension left to draw. {suggest(name, known)}")

    def __contains__(self, role: str) -> bool:
        return role in self.names

    def give(self, role: str, name: Hashable) -> None:
        dim = name if name in self.left else self._fit[name].dims[0]
        for other, taken in self.dims.items():
            if taken == dim:
                raise InputError(f"``{other}=`` and ``{role}=`` both lie along {dim!r}: change one.")
        self.names[role], self.dims[role] = name, dim
        self.left.remove(dim)

    def fill(self, dims: Sequence[Hashable], offered: Sequence[str]) -> None:
        """Give each of ``dims`` the next free role of those ``offered``, as far as the figure stays readable."""
        free = [role for role in offered if role not in self]
        if len(dims) > len(free):
            raise self._too_many(dims[len(free) :])
        facets = 1
        for role, dim in zip(free, dims, strict=False):
            facets *= 1 if role == "hue" else self._fit.sizes[dim]
            if facets > MOST_FACETS or self._fit.sizes[dim] > MOST_COLOURS:
                raise self._too_many([dim])
            self.give(role, dim)

    def fill_for_curves(self, offered: Sequence[str]) -> None:
        """In plots of single series, the shared dimensions and one other find their roles by themselves."""
        left = [dim for dim in self.left if self._fit.sizes[dim] > 1]
        shared = [dim for dim in left if dim in shared_dims(self._fit)]
        scanned = [dim for dim in left if dim not in shared]
        if len(scanned) > 1:
            raise self._too_many(scanned)
        self.fill([*shared, *scanned], offered)

    def squeeze(self, values: Labelled) -> Labelled:
        """The values without the dimensions that have no role, and so only one element."""
        return pick(values, dict.fromkeys(self.left, 0))

    def _too_many(self, dims: Sequence[Hashable]) -> InputError:
        sizes = ", ".join(f"{dim!r} ({self._fit.sizes[dim]})" for dim in dims)
        are_words = all(isinstance(dim, str) and dim.isidentifier() for dim in dims)
        first = ", ".join(f"{dim}=0" for dim in dims) if are_words else repr(dict.fromkeys(dims, 0))
        return InputError(
            f"Too many dimensions to draw: {sizes}. Select with "
            f"``.sel, or as in fit.isel({first}) || --sel NAME=VALUE or --isel NAME=INDEX``, "
            "or name each as ``hue=``, ``col=`` or ``row=``."
        )


def series_dims(fit: xr.Dataset, *named: Hashable | None) -> list[Hashable]:
    """The dimensions whose series are drawn one by one. Draws make a band instead, unless they are ``named``."""
    return [dim for dim in fit["f_inf"].dims if dim != "draw" or dim in named]


def pick(values: Labelled, where: Mapping[Hashable, int]) -> Labelled:
    return values.isel(where, missing_dims="ignore")
