"""Saving a table as CSV that a spreadsheet opens safely."""

from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from xesprit.errors import InputError
from xesprit.io.paths import PathLike, atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(frame: pd.DataFrame, path: PathLike, **kwargs: Any) -> None:
    """Save a table as CSV atomically, so that a spreadsheet shows its text as text.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe, in cells and in
    labels alike. Numbers are written in full.

    Parameters
    ----------
    frame : DataFrame
        The table. Its index is written, unless it is pandas' default one.
    path : str or path-like
        The file to write.
    **kwargs
        Passed to ``DataFrame.to_csv``.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "poles.csv"
    >>> to_csv(pd.DataFrame({"run": ["=A1"], "rate": [-0.5]}), path)
    >>> print(path.read_text())
    run,rate
    '=A1,-0.5
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"to_csv saves a pandas DataFrame, not a {type(frame).__name__}.")
    with atomic_path(path) as draft:
        write_frame(frame, draft, **kwargs)


def write_frame(frame: pd.DataFrame, file: Path | TextIO, /, **kwargs: Any) -> None:
    kwargs.setdefault("index", not frame.index.identical(pd.RangeIndex(len(frame))))
    # With this ending the writer quotes a label that holds either kind of line break.
    kwargs.setdefault("lineterminator", "\r\n")
    _without_formulas(frame).to_csv(file, **kwargs)


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(index=_as_text, columns=_as_text).rename_axis(index=_as_text, columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = [_as_text(cell) for cell in safe.iloc[:, position]]
            safe.isetitem(position, pd.Series(cells, dtype=object).to_numpy())
    return safe


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value
