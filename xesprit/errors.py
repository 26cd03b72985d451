"""The errors and warnings that xesprit raises. Each message names the cause and the remedy.

A message marks the options that it speaks of with double backticks, as a docstring does, and each front end
spells them in its own way. Where the remedy itself differs, a mark holds Python's words, ``||``, and the shell's.
"""

import difflib
import functools
import inspect
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

_MARK = re.compile(r"``(?:(?P<python>[^`]+) \|\| (?P<shell>[^`]*)|(?P<name>[\w-]+)(?:=(?P<value>.*?))?)``")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Message(Exception):
    """Its ``str`` is the message for Python. To quote it in another message, take ``marked``.

    Examples
    --------
    >>> error = InputError("Correct it, or pass ``skip_lines=2`` and ``decimal=``.")
    >>> str(error)
    'Correct it, or pass skip_lines=2 and decimal=.'
    >>> error.in_shell_words()
    'Correct it, or pass --skip-lines 2 and --decimal.'
    """

    def __init__(self, marked: str = "") -> None:
        super().__init__(_MARK.sub(_for_python, marked))
        self.marked = marked

    def in_shell_words(self) -> str:
        """The message with the command's options in place of Python's arguments."""
        return _MARK.sub(_for_shell, self.marked)


def _for_python(mark: re.Match[str]) -> str:
    return mark["python"] or mark[0][2:-2]


def _for_shell(mark: re.Match[str]) -> str:
    if mark["python"]:
        return mark["shell"]
    return " ".join(filter(None, (option(mark["name"]), mark["value"])))


def option(name: str) -> str:
    """An argument's name as the command spells it."""
    return "--time-column" if name == "time" else "--" + name.replace("_", "-").lstrip("-")


class XespritError(_Message):
    """The base of every error that xesprit raises on purpose."""


class InputError(XespritError, ValueError):
    """An argument or an array cannot be used as given."""


class FileError(XespritError, ValueError):
    """A file is missing, damaged or ambiguous, or cannot be written."""


class MissingExtraError(XespritError, ImportError):
    """A feature needs an optional package that is not installed."""


class XespritWarning(_Message, UserWarning):
    """The input was usable after a repair that its owner should know about."""


@contextmanager
def explaining(
    causes: tuple[type[Exception], ...], failure: str, remedy: str, error: type[XespritError] = FileError
) -> Iterator[None]:
    """Raise another library's error as one of ours, which quotes it between the failure and the remedy."""
    try:
        yield
    except XespritError:
        raise
    except causes as cause:
        raise error(f"{failure}: {cause}. {remedy}.") from cause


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
