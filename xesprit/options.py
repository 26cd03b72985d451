"""The options of a fit, as one frozen and validated object."""

import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xesprit.errors import InputError

Limit = Literal["auto", "add", "snap", "none"]
Noise = Literal["auto", "white", "poisson"]
Growing = Literal["drop", "keep"]
Keep = Callable[[NDArray[np.complex128]], ArrayLike]

DEFAULT_MAX_POLES = 32
MOST_POLES = 1024
MOST_SAMPLES = 10**7


@dataclass(frozen=True)
class Options:
    """See `xesprit.fit` for the meaning of each field."""

    n_poles: int | None = None
    tol: float | None = None
    max_poles: int | None = None
    limit: Limit | Literal["known"] = "auto"
    """A known limit's value travels with the data."""
    growing: Growing = "drop"
    keep: Keep | None = None
    refine: bool = True
    continuum: bool = True
    window: float = 0.4
    noise: Noise = "auto"
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.n_poles is not None and self.tol is not None:
            raise InputError(
                "``n_poles`` and ``tol`` both set the rank: give one of them, or neither to let the data decide."
            )
        for name in ("n_poles", "max_poles"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_count(name, getattr(self, name), MOST_POLES))
        if self.tol is not None:
            check_fraction("tol", self.tol, "1e-3")
        check_fraction("window", self.window, "0.4")
        if self.limit != "known":
            check_choice("limit", self.limit, get_args(Limit), ", or give a known limit as a number")
        check_choice("noise", self.noise, get_args(Noise))
        if self.noise == "poisson" and not self.refine:
            raise InputError('noise="poisson" takes its weights from a refined fit: leave out refine=False.')
        check_choice("growing", self.growing, get_args(Growing))
        for name in ("refine", "continuum"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.max_poles is not None and self.max_poles < self._poles_needed:
            raise InputError(
                f"``max_poles={self.max_poles}`` has no room for ``n_poles={self.n_poles}`` with "
                f"``limit={self.limit!r}``: pass ``max_poles={self._poles_needed}`` or more, or leave it out."
            )
        if self.keep is not None:
            _check_keep(self.keep)
        if self.band is not None:
            object.__setattr__(self, "band", _as_band(self.band))
            self._check_against(self.band)

    def _check_against(self, band: tuple[float, float]) -> None:
        if self.n_poles is not None:
            raise InputError(
                "With a band the data decide the order, as the poles beside it must be fitted too: "
                f"pass ``max_poles={self.n_poles}`` in place of n_poles, to keep the strongest."
            )
        if self.limit not in ("auto", "none") and not band[0] <= 0 <= band[1]:
            raise InputError("Only a band that holds zero has a limit: leave out limit, or widen the band.")
        if self.noise == "poisson":
            raise InputError(
                'noise="poisson" needs a model of all the counts, and a band has only a part: leave it out, '
                "and give the square root of the smoothed counts as sigma."
            )

    @property
    def _poles_needed(self) -> int:
        return (self.n_poles or 1) + (self.limit in ("add", "known"))

    @property
    def fits_limit(self) -> bool:
        """Whether the model may have a constant of its own."""
        return self.limit not in ("none", "known")

    @property
    def order_is_free(self) -> bool:
        return self.n_poles is None and self.tol is None

    def with_free_order(self) -> "Options":
        return self if self.order_is_free else replace(self, n_poles=None, tol=None, max_poles=None)

    @property
    def slots(self) -> int:
        """The most poles to find: the length of the result's ``pole`` dimension, less one for a known limit."""
        return (self.max_poles or max(DEFAULT_MAX_POLES, self._poles_needed)) - (self.limit == "known")

    def samples_needed(self, components: int) -> int:
        """The fewest samples that determine the poles asked for and their coefficients."""
        rank = self.n_poles or 1
        return rank + -(-rank // max(components, 1))

    def as_attrs(self) -> dict[str, str | int | float]:
        """The options as strings and numbers, which is all that netCDF attributes hold."""
        attrs = {
            "n_poles": self.n_poles,
            "tol": None if self.tol is None else float(self.tol),
            "max_poles": self.slots + (self.limit == "known"),
            "limit": self.limit,
            "growing": self.growing,
            "keep": None if self.keep is None else getattr(self.keep, "__name__", type(self.keep).__name__),
            "refine": int(self.refine),
            "continuum": int(self.continuum),
            "window": float(self.window),
            "noise": self.noise,
            "band_low": self.band and self.band[0],
            "band_high": self.band and self.band[1],
        }
        return {name: value for name, value in attrs.items() if value is not None}


def check_count(name: str, value: Any, most: int) -> int:
    """``value`` as a whole number from 1 to ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
        raise InputError(f"``{name}`` must be a whole number from 1 to {most:,}, not {value!r}.")
    return int(value)


def check_seed(seed: Any) -> int:
    """A seed is stored as an attribute, and netCDF's integers have 64 bits."""
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}.")
    return int(seed)


def check_choice(name: str, value: Any, choices: tuple[str, ...], other: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"``{name}={value!r}`` is unknown: use one of {', '.join(map(repr, choices))}{other}."
        )


def check_not_negative(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"``{name}`` must be a finite number, zero or more, not {value!r}.")
    return float(value)


def check_fraction(name: str, value: Any, example: str) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(
            f"``{name}`` must be a number between 0 and 1, such as ``{name}={example}``, not {value!r}."
        )


def _as_band(band: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        # A quantity would lose its unit here.
        plain = not any(hasattr(edge, "magnitude") for edge in band)
        edges = np.asarray(band if plain else ())
        if edges.shape == (2,) and edges.dtype.kind in "iuf" and edges[0] < edges[1]:
            return float(edges[0]), float(edges[1])
    raise InputError(
        "band must be two angular frequencies, as plain numbers per unit of the times and with the lower first, "
        f"not {band!r}."
    )


def _check_keep(keep: Keep) -> None:
    """Try the filter now: inside a scan, its mistakes could only show as flags."""
    remedy = (
        "It takes an array of complex exponents and returns a boolean mask: keep=lambda xi: abs(xi.imag) < 5."
    )
    trial = np.array([-1 + 2j, -1 - 2j, -0.5])
    try:
        mask = np.asarray(keep(trial))
    except Exception as error:
        raise InputError(f"keep failed on trial exponents ({error}). {remedy}") from error
    if mask.dtype != bool or mask.shape != trial.shape:
        raise InputError(f"keep returned {mask.dtype} of shape {mask.shape} for three exponents. {remedy}")
