"""``.esprit`` on DataArray and Dataset. The accessors only forward to plain functions."""

from xesprit.accessors.dataarray import DataArrayAccessor
from xesprit.accessors.dataset import DatasetAccessor

__all__ = ["DataArrayAccessor", "DatasetAccessor"]
