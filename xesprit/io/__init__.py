"""Reading and saving: netCDF files, text tables and folders of runs."""

from xesprit.io.atomic import atomic_path
from xesprit.io.netcdf import open_dataset
from xesprit.io.saving import to_csv, to_netcdf

__all__ = ["atomic_path", "open_dataset", "to_csv", "to_netcdf"]
