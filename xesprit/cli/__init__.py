"""The ``xesprit`` command: a thin layer for file-to-file pipelines."""

from xesprit.cli.dispatch import main

__all__ = ["main"]
