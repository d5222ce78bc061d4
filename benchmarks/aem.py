"""AEM against LAPACK, ARPACK and adespatial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

import flowgraph as fg
from benchmarks.measure import Memory, Row, peak_memory, side_by_side
from benchmarks.peers import run_r

K = 50


def river_edges(n_sites: int) -> pd.DataFrame:
    """A converging tree with long main stems and a site on every node, whose labels say nothing of its shape."""
    rng = np.random.default_rng(0)
    tails = np.arange(1, n_sites)
    heads = np.where(rng.random(n_sites - 1) < 0.7, tails - 1, rng.integers(0, tails))
    labels = rng.permutation(n_sites)
    return pd.DataFrame({"source": labels[tails], "target": labels[heads], "length": rng.uniform(0.5, 5, n_sites - 1)})


def fresh_aem(graph: fg.FlowGraph, k: int | None = None) -> fg.Basis:
    """The AEM of a copy of the graph, which has none of the orders and links that a graph keeps once it has them."""
    return graph.subset(graph.sites.index).aem("sqrt_length", k=k)


def leading_aem(n_sites: int) -> None:
    fg.FlowGraph.from_edges(river_edges(n_sites)).aem("sqrt_length", k=K)


def _all_vectors() -> Iterator[Row]:
    river = fg.FlowGraph.from_edges(river_edges(2000))
    for name, graph in (("downstream", river), ("upstream", river.reverse())):
        matrix = graph.site_edge_matrix("sqrt_length").to_numpy()
        centred = matrix - matrix.mean(axis=0)
        gram = centred @ centred.T
        values = fresh_aem(graph).eigenvalues.to_numpy()
        np.testing.assert_allclose(values, np.linalg.eigvalsh(gram)[::-1][: len(values)] / 1999, rtol=1e-7)
        ours, bare = side_by_side(lambda g=graph: fresh_aem(g), lambda g=gram: linalg.eigh(g, driver="evd"), repeats=9)
        job = f"all AEM of 2,000 sites, {name}, Moran's I included"
        yield Row(job, "one bare eigh", ours, bare, at_most=1.3)
        peer = run_r("adespatial", "aem(binary.mat = E)", {"E": matrix}, answer="result$values", repeats=3)
        if peer is not None:
            np.testing.assert_allclose(values[:500], peer.answer[:500], rtol=1e-8)
        yield Row(job, "adespatial's aem, given E", ours, peer and peer.seconds, at_least=3)


def _leading_vectors(n_sites: int, repeats: int) -> Row:
    graph = fg.FlowGraph.from_edges(river_edges(n_sites))
    influence = graph._coding.influence("sqrt_length", None)

    def apply(x: np.ndarray) -> np.ndarray:
        product = influence.dot(influence.transposed_dot(x - x.mean()))
        return product - product.mean()

    operator, answers = LinearOperator((n_sites, n_sites), matvec=apply, dtype=float), {}
    times = side_by_side(
        lambda: answers.update(ours=fresh_aem(graph, K).eigenvalues),
        lambda: answers.update(bare=eigsh(operator, K, which="LA")[0][::-1] / (n_sites - 1)),
        repeats=repeats,
    )
    np.testing.assert_allclose(answers["ours"], answers["bare"], rtol=1e-8)
    return Row(f"leading {K} AEM of {n_sites:,} sites", "bare eigsh on the same operator", *times, at_most=2)


def rows() -> Iterator[Row | Memory]:
    yield from _all_vectors()
    small, large = _leading_vectors(100_000, repeats=3), _leading_vectors(1_000_000, repeats=2)
    yield from (small, large)
    yield Row(large.job, "100,000 sites", large.ours, small.ours, at_most=15)
    yield Memory(large.job, peak_memory(leading_aem, 1_000_000), 4)
