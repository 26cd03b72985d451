"""The paths that users give."""

import os
from pathlib import Path

from xesprit.errors import FileError, InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """The path with `~` expanded, or a clear error for something that is no path."""
    try:
        return Path(os.path.expanduser(path))
    except TypeError:
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.") from None


def real_path(path: PathLike) -> Path:
    """The absolute path, with symbolic links followed."""
    return Path(os.path.realpath(as_path(path)))


def no_such_file(path: PathLike) -> FileError:
    return FileError(f"{path} does not exist. Check the name and the working directory.")
