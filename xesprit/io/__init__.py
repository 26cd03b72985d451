"""Reading and saving: netCDF files, text tables and folders of runs."""

from xesprit.io.netcdf import open_dataset
from xesprit.io.paths import atomic_path
from xesprit.io.saving import to_netcdf
from xesprit.io.scan import open_scan
from xesprit.io.spreadsheet import to_csv
from xesprit.io.table import open_table

__all__ = ["atomic_path", "open_dataset", "open_scan", "open_table", "to_csv", "to_netcdf"]
