"""The ends of the spectrum of HWH, reached through a sparse factorisation of W and no n×n array."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu

from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import (
    FloatArray,
)
from flowgraph.spatial.projection import projected, residuals, times

_ROUGH = 1e-3
_NEAREST_SHIFT = 1e-7, 1e-3


def is_dense_cheaper(matrix: sparse.csr_array, k: int) -> bool:
    """Whether finding all the eigenpairs takes less time than finding k of them."""
    n = matrix.shape[0]
    return n <= 400 or k > n / 8 or matrix.nnz > n * n / 4


def eigenvalue_range(matrix: sparse.csr_array) -> tuple[float, float]:
    """The lowest and highest eigenvalues of HWH, the constant vector's aside. They bound Moran's I."""
    n = matrix.shape[0]
    constant = np.full((n, 1), n**-0.5)
    if is_dense_cheaper(matrix, 1):
        # The mean of the other eigenvalues lies between the extremes, so the constant vector is out of the way there.
        mean = -matrix.data.sum() / n / (n - 1)
        values = linalg.eigvalsh(projected(matrix.toarray(), constant, mean), overwrite_a=True)
        return values[0], values[-1]
    return -_highest(-matrix, constant), _highest(matrix, constant)


def _highest(matrix: sparse.csr_array, span: FloatArray) -> float:
    inverse = LinearOperator(matrix.shape, matvec=shifted_inverse(matrix, span, 1), dtype=np.float64)
    start = residuals(np.random.default_rng(0).standard_normal(len(span)), span)
    vector = eigsh(inverse, 1, which="LA", v0=start, tol=TIE)[1][:, 0]
    return float(vector @ (matrix @ vector))


def shifted_inverse(matrix: sparse.csr_array, span: FloatArray, k: int) -> Callable[[FloatArray], FloatArray]:
    """An operator with the eigenvectors of HWH in the same order, whose leading k are far better separated.

    H projects the orthonormal `span` Q out. With M = σI − W and σ just above W's spectrum, the inverse of HMH among
    the vectors orthogonal to Q is M⁻¹ − M⁻¹Q(Q′M⁻¹Q)⁻¹Q′M⁻¹. It is scaled to be free of W's unit.
    """
    n = matrix.shape[0]
    require_memory(
        8 * matrix.nnz * np.log2(n),
        f"Factorising the {matrix.nnz // 2:,} links of {n:,} sites",
        "Use fewer neighbours, such as 'gabriel', or a smaller threshold.",
    )
    factors = _factorise(matrix / abs(matrix).sum(axis=1).max(), k)
    solved = factors.solve(span)
    correction = np.linalg.solve(span.T @ solved, solved.T).T

    def apply(x: FloatArray) -> FloatArray:
        y = factors.solve(residuals(x, span))
        return residuals(y - times(correction, times(span.T, y)), span)

    return apply


def _factorise(matrix: sparse.csr_array, k: int) -> SuperLU:
    """The factors of σI − W for a W whose absolute row sums are at most 1, with σ just above its spectrum."""
    n = matrix.shape[0]
    # The leading k are nowhere closer together than on a line, (k/n)². A shift nearer than that only loses digits.
    ceiling = 1 + float(np.clip((k / n) ** 2, *_NEAREST_SHIFT))
    start = np.random.default_rng(0).random(n)
    estimate = eigsh(matrix, 1, which="LA", v0=start, tol=_ROUGH, return_eigenvectors=False)[0]
    margin = 2 * _ROUGH * abs(estimate)
    while True:
        shift = min(estimate + margin, ceiling)
        shifted = (shift * sparse.eye_array(n, format="csr") - matrix).T
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        # The estimate is from below, so it is checked that σI − W is positive definite. For W ≥ 0 that is so
        # exactly when the inverse is positive, which spares a copy of the factors.
        proof = factors.solve(np.ones(n)) if matrix.data.min() >= 0 else factors.U.diagonal()
        if shift == ceiling or proof.min() > 0:
            return factors
        margin = max(8 * margin, _ROUGH)
