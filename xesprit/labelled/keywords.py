"""A hint for a misspelt keyword, where Python would only raise a TypeError."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from xesprit.errors import InputError
from xesprit.labelled.time_axis import suggest

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checks_keywords(
    refusal: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Answer an unknown keyword with this ``refusal`` and the options: all parameters but the data."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters
        known = [name for name, each in parameters.items() if each.kind is not each.POSITIONAL_ONLY]

        @functools.wraps(function)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            for name in kwargs:
                if name not in known:
                    raise InputError(f"{refusal} {name!r}. {suggest(name, list(parameters)[1:])}")
            return function(*args, **kwargs)

        return checked

    return decorate
