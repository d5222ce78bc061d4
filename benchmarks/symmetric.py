"""MEM beside the bare eigensolvers that it cannot do without."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

import flowgraph as fg
from benchmarks.aem import river_edges
from benchmarks.measure import Memory, Row, peak_memory, side_by_side


def _scattered(n: int) -> np.ndarray:
    return np.random.default_rng(0).random((n, 2))


def _all_dbmem(n: int) -> Row:
    coords = _scattered(n)
    basis = fg.dbmem(coords)
    centred = basis.weights.matrix.toarray()
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    theirs = linalg.eigh(centred, driver="evd")[0]
    # The bare solver has one more eigenvalue: the constant vector's 0.
    np.testing.assert_allclose(np.sort([*basis.eigenvalues, 0]), theirs, atol=1e-10)
    times = side_by_side(lambda: fg.dbmem(coords), lambda: linalg.eigh(centred, driver="evd"))
    return Row(f"All dbMEM of {n:,} sites, from coordinates", "one bare eigh", *times, at_most=1.5)


def _leading_mem(n: int, k: int) -> Row:
    weights = fg.SpatialWeights.from_points(_scattered(n))
    matrix = weights.matrix.tocsc()
    # The bare solver is handed a shift just above the spectrum, which mem has to find for itself.
    shift = 1.001 * eigsh(matrix, 1, which="LA", tol=1e-6)[0][0]
    basis = fg.mem(weights, k=k)
    vectors, ours = basis.vectors.to_numpy(), basis.eigenvalues.to_numpy()
    linked = matrix @ vectors
    np.testing.assert_allclose(linked - linked.mean(axis=0), vectors * ours, atol=1e-10)
    # The bare solver does not centre, so its eigenvalues are not ours: they interlace them, if none was missed.
    theirs = np.sort(eigsh(matrix, k, sigma=shift)[0])[::-1]
    assert (ours <= theirs + 1e-10).all() and (ours[:-1] >= theirs[1:] - 1e-10).all()
    times = side_by_side(lambda: fg.mem(weights, k=k), lambda: eigsh(matrix, k, sigma=shift), repeats=2)
    return Row(f"The leading {k} MEM of {n:,} sites", "bare shift-invert eigsh", *times, at_most=1.5)


def _leading_from_points(n: int, k: int) -> None:
    fg.mem(fg.SpatialWeights.from_points(_scattered(n)), k=k)


def _leading_dbmem(n: int, k: int) -> None:
    fg.dbmem(_scattered(n), k=k)


def _leading_on_a_river(n: int, k: int) -> None:
    fg.FlowGraph.from_edges(river_edges(n)).mem(k=k)


def rows() -> Iterator[Row | Memory]:
    yield _all_dbmem(2_000)
    yield _leading_mem(100_000, 50)
    yield Memory("The leading 50 MEM of 100,000 sites", peak_memory(_leading_from_points, 100_000, 50), at_most=2)
    yield Memory("The leading 50 dbMEM of 100,000 sites", peak_memory(_leading_dbmem, 100_000, 50), at_most=2)
    on_a_river = peak_memory(_leading_on_a_river, 100_000, 50)
    yield Memory("The leading 50 MEM along a river of 100,000 sites", on_a_river, at_most=2)
