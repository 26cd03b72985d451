"""Long-time behaviour from short, noisy real-time data: ESPRIT for xarray and dask.

Importing the package registers the ``.esprit`` accessor on DataArray and Dataset.
"""

from xesprit import accessors as accessors
from xesprit import baselines, datasets
from xesprit._version import __version__
from xesprit.analysis.backtest import backtest
from xesprit.analysis.monitor import Monitor
from xesprit.analysis.planning import plan
from xesprit.analysis.tracking import track
from xesprit.errors import FileError, InputError, MissingExtraError, XespritError, XespritWarning
from xesprit.io import open_dataset, open_scan, open_table
from xesprit.labelled.fit import compress, draws, fit
from xesprit.status import Status

__all__ = [
    "FileError",
    "InputError",
    "MissingExtraError",
    "Monitor",
    "Status",
    "XespritError",
    "XespritWarning",
    "__version__",
    "backtest",
    "baselines",
    "compress",
    "datasets",
    "draws",
    "fit",
    "open_dataset",
    "open_scan",
    "open_table",
    "plan",
    "track",
]
