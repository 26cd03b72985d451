"""The errors and warnings that xesprit raises. Each message names the cause and the remedy."""


class XespritError(Exception):
    """The base of every error that xesprit raises on purpose."""


class InputError(XespritError, ValueError):
    """An argument or an array cannot be used as given."""


class FileError(XespritError, ValueError):
    """A file is missing, damaged or ambiguous, or cannot be written."""


class MissingExtraError(XespritError, ImportError):
    """A feature needs an optional package that is not installed."""


class XespritWarning(UserWarning):
    """The input was usable after a repair that its owner should know about."""
