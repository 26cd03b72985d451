"""What an error offers to one who has misspelt a name."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import Any, ParamSpec, TypeVar

from xesprit.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def suggest(wrong: object, names: Iterable[Hashable]) -> str:
    """The end of a message about a misspelt name."""
    known = [str(name) for name in names]
    close = difflib.get_close_matches(str(wrong), known, n=1)
    choices = f"Use one of {', '.join(map(repr, known))}." if known else "This array has none."
    return f"Did you mean {close[0]!r}? {choices}" if close else choices


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Names or values to choose from."""
    texts = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 1], "...", texts[-1]]) or "none"


def check_options(given: Iterable[str], known: Collection[str], refusal: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{refusal} {name!r}. {suggest(name, known)}")


def checks_keywords(refusal: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Apply `check_options` to a function's keywords, where Python would only raise a TypeError."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        data, *parameters = inspect.signature(function).parameters.values()
        options = [parameter.name for parameter in parameters]
        # The data are no option, even where they may be passed by name.
        exempt = None if data.kind is data.POSITIONAL_ONLY else data.name

        @functools.wraps(function)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            check_options([name for name in kwargs if name != exempt], options, refusal)
            return function(*args, **kwargs)

        return checked

    return decorate
