"""The ``xesprit`` command: from a command line to an exit status, with each error or warning as one line."""

import argparse
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from xesprit._version import __version__
from xesprit.cli import boundary, campaign, demo, fit, modes, plot, predict
from xesprit.cli.outputs import printable
from xesprit.errors import XespritError, XespritWarning

__all__ = ["main"]

_COMMANDS = {
    "fit": (fit.add_arguments, "Fit every series of a netCDF file, a text table or a folder of runs."),
    "predict": (predict.add_arguments, "Evaluate a saved fit at any times."),
    "modes": (
        modes.add_arguments,
        "List the modes of a saved fit: rates, lifetimes, frequencies and Q, with their errors.",
    ),
    "boundary": (
        boundary.add_arguments,
        "Find the critical value of a parameter in a saved fit, and the range it may lie in.",
    ),
    "plan": (campaign.add_plan_arguments, "Say which series to run further, and how far."),
    "backtest": (
        campaign.add_backtest_arguments,
        "Fit the start of each series, and check its prediction of the rest.",
    ),
    "plot": (plot.add_arguments, "Draw a saved fit."),
    "demo": (
        demo.add_arguments,
        "Fit two example scans of the spin-boson model, and draw their phase diagrams.",
    ),
}
_FAILED, _MISUSED = 1, 2
# As a shell reports death by these signals.
_INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 130, 141, 143


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a user's script would break with the next new option.
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.13, -1e-3 would pass for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        _report("error", f"{message}. See {self.prog} --help.")
        self.exit(_MISUSED)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Parameters
    ----------
    argv
        The words after ``xesprit``; by default those of the command line.

    Examples
    --------
    >>> main(["--version"])
    xesprit ...
    0
    """
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    try:
        with _exit_on_terminate(), _warnings_as_lines():
            status = _run(words)
        sys.stdout.flush()
    except KeyboardInterrupt:
        if argv is None and os.name == "posix":
            # Only death by the signal stops a shell's loop as well.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain.
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        if os.environ.get("XESPRIT_TRACEBACK"):
            raise
        _report("error", _describe(error))
        return _FAILED
    return status


def _run(words: list[str]) -> int:
    try:
        args, extra = _parser().parse_known_args(words)
        if extra:
            quote = "" if extra[0].startswith("-") else " Give one input, and put a pattern in quotes."
            listed = " ".join(extra[:3]) + " ..." * (len(extra) > 3)
            _report("error", f"unrecognized arguments: {listed}.{quote} See xesprit {args.command} --help.")
            return _MISUSED
        args.run(args)
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _parser() -> _Parser:
    parser = _Parser(prog="xesprit", description="Write time series as sums of complex exponentials.")
    parser.add_argument("--version", action="version", version=f"xesprit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar=f"{{{','.join(_COMMANDS)}}}")
    for name, (add_arguments, purpose) in _COMMANDS.items():
        add_arguments(commands.add_parser(name, help=purpose, description=purpose))
    return parser


@contextmanager
def _exit_on_terminate() -> Iterator[None]:
    """Let a job that its queue ends remove its drafts."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


def _describe(error: Exception) -> str:
    if isinstance(error, XespritError):
        return error.in_shell_words()
    if isinstance(error, MemoryError):
        return "Out of memory. Take a part of the scan with --sel or --isel."
    if isinstance(error, OSError):
        return str(error)
    return f"{type(error).__name__}: {error} (Set XESPRIT_TRACEBACK=1 for details.)"


def _report(kind: str, text: str) -> None:
    # On a terminal, a progress bar may hold the line.
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear}xesprit: {kind}: {printable(text)}", file=sys.stderr)


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Report each warning once."""
    seen = set()

    def report_once(message: Warning | str, *_: Any, **__: Any) -> None:
        lines = (
            message.in_shell_words().splitlines() if isinstance(message, XespritWarning) else [str(message)]
        )
        for line in lines:
            if line not in seen:
                seen.add(line)
                _report("warning", line)

    with warnings.catch_warnings():
        warnings.simplefilter("always", XespritWarning)
        warnings.showwarning = report_once
        yield
