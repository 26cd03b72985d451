"""Plain functions as methods, with their signatures and documentation."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Accessor:
    """Holds the object that its methods pass on."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj


def forward(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """A method that calls ``function`` with the accessor's object first."""

    @functools.wraps(function)
    def method(self: Accessor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._obj, *args, **kwargs)

    # The first parameter is now implied, so its entry goes.
    first = next(iter(inspect.signature(function).parameters))
    entry = rf"^{first}(?:, |\n(?: +.*\n)+)"
    method.__doc__ = re.sub(entry, "", inspect.getdoc(function) or "", count=1, flags=re.MULTILINE)
    return method
