"""Eigenpairs of symmetric matrices: all of them by LAPACK, or the leading ones by Lanczos."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from flowgraph.core.errors import warn
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import FloatArray
from flowgraph.spatial.projection import residuals

SOLVER_ERROR = 32 * float(np.finfo(np.float64).eps)
"""A solver's error in any eigenvalue, as a share of the largest."""
NULL = 1e-11
"""Singular values below this share of the largest are zero."""
TRUSTED = 1e-7
"""Eigenvalues above this share of the largest are right to eight digits."""

_LARGEST_GROUP = 256
# Asked for every last digit, ARPACK would try to resolve the rounding error that splits a tied group.
_FINE, _ROUGH = 1e-12, 1e-4

Product = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Falling eigenvalues, their vectors as columns, and the values' absolute error: one for all, or one for each."""

    values: FloatArray
    vectors: FloatArray
    rounding: float | FloatArray


def all_eigenpairs(matrix: FloatArray) -> Spectrum:
    """Every eigenpair of a symmetric matrix, which is overwritten."""
    # Negating makes LAPACK's rising order a falling one, and the column-major view spares it a copy.
    np.negative(matrix, out=matrix)
    in_columns = matrix if matrix.flags.f_contiguous else matrix.T
    values, vectors = linalg.eigh(in_columns, driver="evd", overwrite_a=True, check_finite=False)
    return Spectrum(-values, vectors, SOLVER_ERROR * float(np.abs(values).max()))


def leading_eigenpairs(apply: Product, n: int, k: int) -> Spectrum:
    """The k largest eigenpairs of a positive semi-definite operator, and all that tie with the last; no null ones.

    One Lanczos run can miss copies of a repeated eigenvalue, and cannot resolve those far below the largest. So runs
    follow each other, each on what the ones before left, until nothing is left that belongs among the first k.
    """
    require_memory(8 * n * (5 * k + 40), f"The {k:,} leading vectors of {n:,} sites", "Ask for a smaller k.")
    generator = np.random.default_rng(0)
    values, rounding, vectors = np.empty(0), np.empty(0), np.empty((n, 0))
    wanted = k
    while wanted > 0:
        found, directions = _lanczos(apply, vectors, wanted, generator)
        top = float(found[0])
        if top <= NULL**2 * values.max(initial=0) or top < _lowest_tie(values, rounding, k):
            break
        trusted = int(np.count_nonzero(found > max(TRUSTED * top, NULL**2 * values.max(initial=0))))
        error = SOLVER_ERROR * max(top, np.sqrt(top * values.max(initial=0)))
        values, rounding = np.append(values, found[:trusted]), np.append(rounding, np.full(trusted, error))
        vectors = np.hstack([vectors, directions[:, :trusted]]) if vectors.size else directions[:, :trusted]
        if (np.diff(values) > 0).any():
            order = np.argsort(-values, kind="stable")
            values, rounding, vectors = values[order], rounding[order], vectors[:, order]

        lowest = _lowest_tie(values, rounding, k)
        beyond = int(np.count_nonzero(values >= lowest)) - k
        if beyond > _LARGEST_GROUP:
            warn(
                f"k cuts a group of more than {_LARGEST_GROUP} tied eigenvalues, so the vectors of that group are "
                "an arbitrary choice that may differ between machines. Use a smaller k, or weights that break the tie."
            )
            break
        if beyond >= 0 and _largest_left(apply, vectors, generator) * (1 + 10 * _ROUGH) < lowest:
            break
        wanted = min(-beyond if beyond < 0 else max(4, beyond), n - 1 - len(values))
    kept = int(np.count_nonzero(values >= _lowest_tie(values, rounding, k)))
    return Spectrum(values[:kept], vectors[:, :kept], rounding[:kept])


def _lowest_tie(values: FloatArray, rounding: FloatArray, k: int) -> float:
    return float(values[k - 1] * (1 - TIE) - rounding[k - 1]) if len(values) >= k else 0.0


def _without(vectors: FloatArray, x: FloatArray) -> FloatArray:
    return residuals(x, vectors) if vectors.size else x


def _lanczos(
    apply: Product, known: FloatArray, k: int, generator: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """The k largest eigenpairs orthogonal to the `known` vectors."""
    values, vectors = _arpack(lambda x: _without(known, apply(_without(known, x))), known, k, _FINE, generator)
    return values[::-1], np.asfortranarray(_without(known, vectors[:, ::-1]))


def _largest_left(apply: Product, known: FloatArray, generator: np.random.Generator) -> float:
    """Roughly, the largest eigenvalue orthogonal to the `known` vectors. Projecting on one side is enough for that."""
    return float(_arpack(lambda x: _without(known, apply(x)), known, 1, _ROUGH, generator)[0][0])


def _arpack(
    apply: Product, known: FloatArray, k: int, tolerance: float, generator: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    n = len(known)
    start = _without(known, generator.standard_normal(n))
    # ARPACK's test of convergence turns absolute for small numbers, so the operator is scaled to a size of 1 or more.
    scale = float(np.linalg.norm(apply(start)) / np.linalg.norm(start))
    if scale == 0:
        return np.zeros(1), start[:, None]
    operator = LinearOperator((n, n), matvec=lambda x: apply(x) / scale, dtype=np.float64)
    width = min(n, max(2 * k + 1, 20))
    while True:
        try:
            values, vectors = eigsh(operator, k, which="LA", v0=start, ncv=width, tol=tolerance)
        except ArpackError:  # Many tied eigenvalues can leave it no room to restart in.
            if width >= min(n, 16 * k + 160):
                raise
            width = min(n, 2 * width)
        else:
            return values * scale, vectors
