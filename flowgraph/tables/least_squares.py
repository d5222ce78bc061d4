"""The one least-squares core. A model is an orthonormal basis of its predictors, and a fit is a projection on it."""

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.core.tolerances import ALIASED, NEGLIGIBLE, TIE
from flowgraph.core.types import FloatArray, IntArray

# Eigenvectors are orthonormal to this, and then serve as their own basis with no loss that a result would show.
_ORTHONORMAL = 1e-11


def centre(matrix: FloatArray, root_weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The centred columns times the root weights, their weighted means, and their lengths.

    A column that varies by rounding alone comes back as exact zeros.
    """
    weights = np.square(root_weights)
    means = weights @ matrix / weights.sum()
    centred = matrix - means
    centred -= weights @ centred / weights.sum()  # Coordinates in the millions keep a mean after one pass.
    centred *= root_weights[:, None]
    lengths = np.sqrt(column_squares(centred))
    constant = lengths <= NEGLIGIBLE * np.abs(means)
    centred[:, constant] = lengths[constant] = 0.0
    return centred, means, lengths


def unit_columns(matrix: FloatArray, root_weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `centre`, with each column then divided by its length, so that nothing depends on its units."""
    columns, means, lengths = centre(matrix, root_weights)
    columns /= np.where(lengths > 0, lengths, 1.0)
    return columns, means, lengths


def column_squares(matrix: FloatArray) -> FloatArray:
    """The sum of squares of each column."""
    return np.einsum("ij,ij->j", matrix, matrix)


def row_squares(products: np.ndarray) -> FloatArray:
    """The sum of squares along the last axis, in double precision."""
    return np.einsum("...j,...j->...", products, products).astype(np.float64, copy=False)


def project_out(basis: FloatArray, matrix: FloatArray) -> FloatArray:
    """What the orthonormal `basis` leaves of `matrix`."""
    if not basis.shape[1]:
        return matrix
    # The second pass keeps a small remainder orthogonal to the basis.
    once = matrix - basis @ (basis.T @ matrix)
    once -= basis @ (basis.T @ once)
    return once


def is_orthonormal(columns: FloatArray) -> bool:
    """Whether the columns are orthonormal as they stand, as eigenvectors are."""
    n_sites, n_columns = columns.shape
    return n_columns < n_sites and np.abs(columns.T @ columns - np.eye(n_columns)).max(initial=0) < _ORTHONORMAL


def span(columns: FloatArray, given: FloatArray | None = None) -> tuple[FloatArray, IntArray]:
    """An orthonormal basis of what columns of at most unit length add to the basis `given`, and which add to it.

    Columns are taken in order, so the first j vectors span the first j columns that are not aliased.
    """
    if given is not None:
        columns = project_out(given, columns)
    everything = np.arange(columns.shape[1])
    if is_orthonormal(columns):
        return columns, everything
    basis, triangle = np.linalg.qr(columns)
    if len(triangle) == len(everything) and (np.abs(triangle.diagonal()) > ALIASED).all():
        return basis, everything
    # Past an aliased column the factorisation is arbitrary, so go through the columns again, in its small space.
    rotation = np.empty((len(triangle), len(triangle)), order="F")
    kept: list[int] = []
    for position in everything.tolist():
        remainder = project_out(rotation[:, : len(kept)], triangle[:, [position]])[:, 0]
        if (length := np.linalg.norm(remainder)) > ALIASED:
            rotation[:, len(kept)] = remainder / length
            kept.append(position)
    return basis @ rotation[:, : len(kept)], np.array(kept, dtype=np.int64)


def f_ratio(
    explained: ArrayLike, df: ArrayLike, residual: ArrayLike, df_residual: ArrayLike, total: float
) -> FloatArray:
    """F, from sums of squares that are parts of `total`.

    Rounding noise counts as nothing above the line and as a fixed floor below it, so that a perfect fit gives a huge
    finite F, and equal fits give equal F.
    """
    floor = NEGLIGIBLE * total
    explained = np.asarray(explained)
    return np.where(explained > floor, explained, 0.0) / np.maximum(residual, floor) * np.divide(df_residual, df)


def first_best(scores: FloatArray, scale: float) -> int:
    """The first position whose score is the highest to within rounding, so that a tie ends alike on every machine.

    `scale` is the size of the numbers from which the scores were computed.
    """
    best = scores.max()
    return int(np.argmax(scores >= best - TIE * abs(best) - NEGLIGIBLE * scale))
