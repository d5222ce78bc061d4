"""The lowest and highest eigenvalues of the doubly centred weights, which bound Moran's I (de Jong et al. 1984)."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from flowgraph.spatial.projection import projected, residuals

_DENSE_UP_TO = 500


def eigenvalue_range(matrix: sparse.csr_array) -> tuple[float, float]:
    """The extreme eigenvalues of HWH, leaving aside the constant vector's."""
    n = matrix.shape[0]
    constant = np.full((n, 1), n**-0.5)
    # The mean of the other eigenvalues lies between the extremes, so the constant vector is out of the way there.
    mean = -matrix.data.sum() / n / (n - 1)
    if n <= _DENSE_UP_TO:
        values = linalg.eigvalsh(projected(matrix.toarray(), constant, mean), overwrite_a=True)
        return values[0], values[-1]
    raise NotImplementedError
