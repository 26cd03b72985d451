"""``DataTree.esprit``."""

import os
from typing import Any

import xarray as xr

from xesprit.accessors.dataset import DatasetAccessor
from xesprit.io import to_netcdf


@xr.register_datatree_accessor("esprit")
class DataTreeAccessor(DatasetAccessor):
    """A node of the tree that fitting a Dataset returns works like the result that it holds."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @property
    def _obj(self) -> xr.Dataset:
        # Read at each call, since xarray keeps the accessor while the node may change.
        return self._tree.to_dataset()

    def to_netcdf(self, path: str | os.PathLike[str], **kwargs: Any) -> None:
        """Save this node and all below it, atomically."""
        to_netcdf(self._tree.copy(), path, **kwargs)
