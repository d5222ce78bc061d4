"""The left singular vectors of a column-centred matrix A, of which only products are known."""

from typing import Protocol

import numpy as np
from scipy import linalg

from flowgraph.core.memory import require_memory
from flowgraph.core.types import FloatArray
from flowgraph.eigen.solvers import NULL, SOLVER_ERROR, TRUSTED, Spectrum, all_eigenpairs, leading_eigenpairs


class Columns(Protocol):
    """A matrix A with a row for each site."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def dot(self, x: FloatArray) -> FloatArray: ...
    def transposed_dot(self, y: FloatArray) -> FloatArray: ...
    def gram(self) -> FloatArray: ...
    def to_dense(self) -> FloatArray: ...


def centred_spectrum(columns: Columns, k: int | None, solver: str) -> Spectrum:
    """The squared singular values d² and the left singular vectors, without the null ones; at least k if there are."""
    n, m = columns.shape
    if solver == "svd" or (4 * m < n and (k is None or m < 4 * k)):
        way_out = 'Use solver="auto", and k= for the leading vectors.'
        require_memory(8 * (3 * n * m + 5 * min(n, m) ** 2), f"The SVD of {n:,} sites × {m:,} edges", way_out)
        return _by_svd(columns)
    if k is not None and n > max(100, 6 * k):
        return leading_eigenpairs(lambda x: _centred(columns.dot(columns.transposed_dot(_centred(x)))), n, k)
    what = f"{'All vectors' if k is None else f'The {k:,} leading vectors'} of {n:,} sites"
    require_memory(32 * n * n, what, "Ask for a few leading ones with k=, such as k=50.")
    return _by_gram(columns)


def _centred(x: FloatArray) -> FloatArray:
    return x - x.mean(axis=0)


def _by_svd(columns: Columns) -> Spectrum:
    vectors, singular, _ = _svd(_centred(columns.to_dense()))
    largest = singular.max(initial=0)
    rank = np.count_nonzero(singular > NULL * largest)
    return Spectrum(singular[:rank] ** 2, vectors[:, :rank], SOLVER_ERROR * largest * singular[:rank])


def _svd(matrix: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    try:
        return linalg.svd(matrix, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # Divide and conquer now and then fails on the many ties of a symmetric network.
        return linalg.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")


def _by_gram(columns: Columns) -> Spectrum:
    """Diagonalise AA′, which is fast but squares the condition number; then redo by SVD what that blurred."""
    gram = columns.gram()
    means = gram.mean(axis=0)
    gram -= means
    gram -= (means - means.mean())[:, None]
    spectrum = all_eigenpairs(gram)
    values, vectors, largest = spectrum.values, spectrum.vectors, spectrum.values[0]
    # The sharp values end at a gap, so that no tied group is cut.
    ends = np.flatnonzero((values[:-1] > TRUSTED * largest) & (-np.diff(values) > 1e-3 * TRUSTED * largest))
    if not len(ends):
        return Spectrum(values[:0], vectors[:, :0], 0.0)
    n_sharp = ends[-1] + 1
    sharp, blurred = vectors[:, :n_sharp], vectors[:, n_sharp:]
    null = NULL * np.sqrt(largest)
    rounding = np.full(len(values), spectrum.rounding)

    rank = n_sharp
    images = columns.transposed_dot(_centred(blurred))
    # The constant vector and sites with equal rows give exact zeros, and then there is nothing to redo.
    if np.linalg.norm(images) > null:
        leaks = sharp.T @ _centred(columns.dot(images)) / (values[:n_sharp, None] - values[n_sharp:])
        cleaned = blurred - sharp @ leaks
        sharp += blurred @ leaks.T
        _, singular, rotation = _svd(columns.transposed_dot(_centred(cleaned)))
        singular = singular[singular > null]
        rank += len(singular)
        values[n_sharp:rank] = singular**2
        vectors[:, n_sharp:rank] = cleaned @ rotation[: len(singular)].T
        rounding[n_sharp:rank] = SOLVER_ERROR * np.sqrt(largest) * singular
    vectors = vectors[:, :rank]
    vectors -= vectors.mean(axis=0)
    return Spectrum(values[:rank], vectors, rounding[:rank])
