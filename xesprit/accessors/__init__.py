"""``.esprit`` on DataArray, Dataset and DataTree. The accessors only forward to plain functions."""

from xesprit.accessors.dataarray import DataArrayAccessor
from xesprit.accessors.dataset import DatasetAccessor
from xesprit.accessors.datatree import DataTreeAccessor

__all__ = ["DataArrayAccessor", "DataTreeAccessor", "DatasetAccessor"]
