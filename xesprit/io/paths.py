"""The paths that users give, and replacing a file in one step, so that a failed save costs nothing."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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


def existing_path(path: PathLike) -> Path:
    if not as_path(path).exists():
        raise FileError(f"{path} does not exist. Check the name and the working directory.")
    return as_path(path)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give a temporary path, whose file replaces `path` if the block ends without an error.

    The temporary file has the same name as `path`, so writers that go by the suffix work. A file
    that is replaced passes on its permissions. A symbolic link stays, and its target is replaced.

    Parameters
    ----------
    path : str or path-like
        The file to write, in a folder that exists.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "note.txt"
    >>> with atomic_path(path) as draft:
    ...     _ = draft.write_text("whole")
    >>> path.read_text()
    'whole'
    """
    target = real_path(path)
    with draft_path(path) as draft:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


@contextmanager
def draft_path(path: PathLike) -> Iterator[Path]:
    """Give a temporary path beside `path`, if that can be written."""
    target, draft = real_path(path), None
    try:
        _check_target(target, path)
        # A folder of its own: once it is gone, no task that is still running can recreate the draft.
        with tempfile.TemporaryDirectory(
            prefix=".xesprit-", dir=target.parent, ignore_cleanup_errors=True
        ) as folder:
            draft = Path(folder, as_path(path).name)
            yield draft
    except OSError as error:
        culprit = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes) else None
        if draft and culprit and not Path(culprit).is_relative_to(draft.parent) and Path(culprit) != target:
            raise FileError(
                f"Cannot read {culprit}: {error.strerror}. Nothing is written to {path}."
            ) from error
        raise FileError(f"Cannot write {path}: {error}. Any earlier file there is unchanged.") from error


def _check_target(target: Path, given: PathLike) -> None:
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {given}: the folder {target.parent} does not exist. Create it first.")
    if os.path.lexists(target) and not target.is_file():
        raise FileError(f"Cannot write {given}: it is a folder or a device. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise FileError(f"Cannot write {given}: it is read-only. Change its permissions, or the name.")
