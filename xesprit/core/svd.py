"""The singular value decomposition of matrices that may be far from full rank."""

import numpy as np

from xesprit.core.samples import Array


def thin_svd(matrices: Array) -> tuple[Array, Array, Array]:
    """LAPACK's fails now and then on many singular values at round-off. The transpose takes it along another path."""
    try:
        left, values, right = np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:
        right, values, left = np.linalg.svd(matrices.mT, full_matrices=False)
        return left.mT, values, right.mT
    return left, values, right
