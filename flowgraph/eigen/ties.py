"""One answer on every machine: the rule that settles tied eigenvectors and signs."""

import numpy as np

from flowgraph.core.types import FloatArray, IntArray, Operator
from flowgraph.eigen.solvers import TIE, Spectrum

# Entries of unit vectors that differ by less than this are equal but for the solver's error.
_NOISE = 1e-6
_BLOCK = 64


def settle(spectrum: Spectrum, links: Operator, label_order: IntArray, k: int | None = None) -> FloatArray:
    """The first k vectors of `spectrum`, which is overwritten, in their one agreed form.

    A tied group is rotated to diagonalise `links`, highest Moran's I first. What is still tied is settled by
    Gram–Schmidt on the site indicators in `label_order`. Each vector's largest entry is then made positive.
    """
    values, vectors = spectrum.values, spectrum.vectors
    tolerance = np.maximum(TIE * np.abs(values), spectrum.rounding)
    groups = [group for group in _tied_groups(values, tolerance) if k is None or group.start < k]
    if groups:
        largest_link_sum = float(np.abs(links @ np.ones(len(vectors))).max())
        linked = links @ np.hstack([vectors[:, group] for group in groups])
        stops = np.cumsum([group.stop - group.start for group in groups])
        for group, products in zip(groups, np.split(linked, stops[:-1], axis=1), strict=True):
            vectors[:, group] = _settle_group(vectors[:, group], products, TIE * largest_link_sum, label_order)
    vectors = vectors[:, :k]
    vectors *= _signs(vectors, label_order)
    return vectors


def _tied_groups(falling: FloatArray, tolerance: FloatArray) -> list[slice]:
    cuts = np.flatnonzero(-np.diff(falling) > np.maximum(tolerance[:-1], tolerance[1:])) + 1
    starts, stops = np.append(0, cuts), np.append(cuts, len(falling))
    tied = stops - starts > 1
    return list(map(slice, starts[tied].tolist(), stops[tied].tolist()))


def _settle_group(vectors: FloatArray, linked: FloatArray, tolerance: float, label_order: IntArray) -> FloatArray:
    products = vectors.T @ linked
    rising, rotation = np.linalg.eigh(-(products + products.T) / 2)
    vectors = vectors @ rotation
    for group in _tied_groups(-rising, np.full(len(rising), tolerance)):
        vectors[:, group] = vectors[:, group] @ _gram_schmidt(vectors[label_order, group]).T
    return vectors


def _gram_schmidt(rows: FloatArray) -> FloatArray:
    """Orthonormalise the rows in order, passing over each that those before it span, until they span everything.

    Row i holds the coordinates of site i's indicator, projected on the tied space.
    """
    size = rows.shape[1]
    rows = rows[np.linalg.norm(rows, axis=1) > _NOISE]
    found = np.empty((size, size))
    count = 0
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        for _ in range(2):  # The second projection removes the rounding error of the first.
            block = block - (block @ found[:count].T) @ found[:count]
        first = count
        while count < size and len(fresh := np.flatnonzero(np.linalg.norm(block, axis=1) > _NOISE)):
            row = block[fresh[0]]
            row = row - (found[first:count] @ row) @ found[first:count]
            found[count] = row / np.linalg.norm(row)
            block = block[fresh[1:]]
            block -= np.outer(block @ found[count], found[count])
            count += 1
        if count == size:
            break
    return found


def _signs(vectors: FloatArray, label_order: IntArray) -> FloatArray:
    highest, lowest = vectors.max(axis=0), -vectors.min(axis=0)
    signs = np.where(highest >= lowest, 1.0, -1.0)
    level = np.maximum(highest, lowest) * (1 - _NOISE)
    for column in np.flatnonzero(np.minimum(highest, lowest) >= level):
        entries = vectors[label_order, column]
        signs[column] = np.sign(entries[np.argmax(np.abs(entries) >= level[column])])
    return signs
