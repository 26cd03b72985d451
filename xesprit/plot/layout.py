"""Which dimension of a result goes on an axis, which is told apart by colour, and which is spread over facets."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.scale import get_scale_names
from numpy.typing import NDArray

from xesprit.errors import InputError, suggest
from xesprit.labelled.layout import SPAN
from xesprit.result.access import shared_dims

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
Target = Axes | Sequence[Axes] | NDArray[np.object_] | None
Size = tuple[float, float] | None
Where = dict[Hashable, int]

# Beyond these, a figure that nobody asked for in so many words is unreadable.
_MOST_COLOURS = 64
_MOST_FACETS = 16


class Layout:
    """The arguments that all plots share, and which of ``dims`` serve as "x", "y", "hue", "col" and "row"."""

    def __init__(
        self, fit: xr.Dataset, dims: Sequence[Hashable], ax: Target, figsize: Size, col_wrap: int | None,
        xscale: str | None, yscale: str | None, **roles: Hashable | None,
    ) -> None:  # fmt: skip
        self._fit, self.ax, self.figsize, self._col_wrap = fit, ax, figsize, col_wrap
        self.scales = {"x": xscale, "y": yscale}
        scales = [name for name in get_scale_names() if not name.startswith("function")]
        for which, scale in self.scales.items():
            check_name(f"{which}scale", scale, scales, "scale")
        self.names: dict[str, Hashable] = {}
        """Each role's dimension, or a coordinate along it."""
        self.left = list(dims)
        """The dimensions that have no role."""
        for dim in dims:
            if not fit.sizes[dim]:
                raise InputError(f"There is nothing to draw, as {dim!r} is empty: check the selection.")
        coords = fit.drop_vars(SPAN, errors="ignore").coords
        along = [name for name, coord in coords.items() if coord.ndim == 1 and coord.dims[0] in dims]
        known = list(dict.fromkeys([*dims, *along]))
        for role, name in roles.items():
            check_name(role, name, known, "dimension left to draw")
            if name is not None:
                self.give(role, name)

    def __contains__(self, role: str) -> bool:
        return role in self.names

    def dim(self, role: str) -> Hashable | None:
        return self._fit[self.names[role]].dims[0] if role in self else None

    def give(self, role: str, name: Hashable) -> None:
        dim = self._fit[name].dims[0]
        for other in self.names:
            if self.dim(other) == dim:
                raise InputError(f"``{other}=`` and ``{role}=`` both lie along {dim!r}: change one.")
        self.names[role] = name
        self.left.remove(dim)

    def fill(self, dims: Sequence[Hashable], *, by_colour: bool) -> None:
        """Give each of ``dims`` the colours or a role of facets, as far as the figure stays readable."""
        # In the caller's axes there are no facets.
        offered = ["hue"] * by_colour + (["col", "row"] if self.ax is None else [])
        free = [role for role in offered if role not in self]
        if len(dims) > len(free):
            raise self._too_many(dims[len(free) :])
        facets = 1
        for role, dim in zip(free, dims, strict=False):
            facets *= 1 if role == "hue" else self._fit.sizes[dim]
            if facets > _MOST_FACETS or self._fit.sizes[dim] > _MOST_COLOURS:
                raise self._too_many([dim])
            self.give(role, dim)

    def as_curves(self, *, by_colour: bool = True) -> xr.Dataset:
        """The fit for a plot of single series, where the shared dimensions and one other find roles by themselves."""
        left = [dim for dim in self.left if self._fit.sizes[dim] > 1]
        shared = [dim for dim in left if dim in shared_dims(self._fit)]
        scanned = [dim for dim in left if dim not in shared]
        if len(scanned) > 1:
            raise self._too_many(scanned)
        self.fill([*shared, *scanned], by_colour=by_colour)
        return self.squeeze(self._fit)

    def as_map(self) -> None:
        """The longest dimensions go on the axes, and the others over facets."""
        if "y" in self and "hue" in self:
            raise InputError("``y=`` draws a map and ``hue=`` draws error bars: give one of them.")
        wanted = [role for role in (["x"] if "hue" in self else ["y", "x"]) if role not in self]
        spare = sorted(self.left, key=lambda dim: self._fit.sizes[dim])[
            : max(len(self.left) - len(wanted), 0)
        ]
        on_axes = [dim for dim in self.left if dim not in spare]
        for role, dim in zip(wanted[::-1], on_axes[::-1], strict=False):
            self.give(role, dim)
        if "x" not in self and "y" in self:
            raise InputError(f"``y={self.names['y']!r}`` leaves no dimension for x: pass it as ``x=``.")
        self.fill([dim for dim in spare[::-1] if self._fit.sizes[dim] > 1], by_colour=False)

    def squeeze(self, values: xr.Dataset) -> xr.Dataset:
        """The values without the dimensions that have no role, and so only one element."""
        return pick(values, dict.fromkeys(self.left, 0))

    def steps(self, role: str) -> list[Where]:
        """Each index along a role's dimension, or one step that selects nothing."""
        dim = self.dim(role)
        return [{dim: index} for index in range(self._fit.sizes[dim])] if role in self else [{}]

    def facets(self) -> dict[tuple[int, int], Where]:
        """The indices of the facet in each row and column."""
        rows, cols, wrap = self.steps("row"), self.steps("col"), self._col_wrap
        if wrap is None:
            wrap = len(cols) if "row" in self or len(cols) <= 4 else 3 if len(cols) in (5, 6, 9) else 4
        elif not isinstance(wrap, Integral) or wrap < 1 or "row" in self:
            raise InputError(f"col_wrap={wrap!r} must be a positive whole number, and does not go with row=.")
        return {divmod(n, wrap): where for n, where in enumerate(row | col for row in rows for col in cols)}

    def _too_many(self, dims: Sequence[Hashable]) -> InputError:
        sizes = ", ".join(f"{dim!r} ({self._fit.sizes[dim]})" for dim in dims)
        are_words = all(isinstance(dim, str) and dim.isidentifier() for dim in dims)
        first = ", ".join(f"{dim}=0" for dim in dims) if are_words else repr(dict.fromkeys(dims, 0))
        return InputError(
            f"Too many dimensions to draw: {sizes}. Select with "
            f"``.sel, or as in fit.isel({first}) || --sel NAME=VALUE or --isel NAME=INDEX``, "
            "or name each as ``hue=``, ``col=`` or ``row=``."
        )


def check_name(argument: str, name: object, known: Collection[Hashable], kind: str) -> None:
    """Refuse a name that is given, but is none of those ``known``."""
    if name is not None and name not in list(known):
        raise InputError(f"``{argument}={name!r}`` is no {kind}. {suggest(name, known)}")


def series_dims(fit: xr.Dataset, *named: Hashable | None) -> list[Hashable]:
    """The dimensions whose series are drawn one by one. Draws make a band instead, unless they are ``named``."""
    return [dim for dim in fit["f_inf"].dims if dim != "draw" or dim in named]


def pick(values: Labelled, where: Mapping[Hashable, int]) -> Labelled:
    return values.isel(where, missing_dims="ignore")
