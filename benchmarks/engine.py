"""The global test and forward selection, beside their bare matrix products, vegan and adespatial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import flowgraph as fg
from benchmarks.measure import Memory, Row, peak_memory, side_by_side
from benchmarks.peers import run_r

PERMUTATIONS = 999
STEPS = 10
GLOBAL_TEST = "global test: 500 sites, 250 candidates, 30 responses, 999 permutations"
SELECTION = "forward selection on those data, ten steps"


def problem(n_sites: int, n_candidates: int, n_responses: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cosines along a transect, which are its eigenvectors, and a response in which ten of them stand out of noise."""
    rng = np.random.default_rng(1)
    angles = np.outer(np.arange(n_sites) + 0.5, np.arange(1, n_candidates + 1) * np.pi / n_sites)
    vectors = np.cos(angles) * np.sqrt(2 / n_sites)
    noise = rng.normal(size=(n_sites, n_responses))
    noise -= vectors @ (vectors.T @ noise)
    # Each of the others explains a little more than chance, so that all three programs stop after exactly ten.
    chance = noise.var(axis=0).sum() * n_sites / (n_sites - 1 - n_candidates)
    effects = rng.normal(size=(n_candidates, n_responses))
    effects *= np.sqrt(1.05 * chance) / np.linalg.norm(effects, axis=1, keepdims=True)
    effects[: 3 * STEPS : 3] *= np.linspace(8, 4, STEPS)[:, None]
    return pd.DataFrame(vectors @ effects + noise), pd.DataFrame(vectors)


def bare_products(response: np.ndarray, vectors: np.ndarray, batch: int = 37) -> None:
    """The double-precision products of a global test, with nothing permuted, summed or checked."""
    stacked = np.tile(response, batch)
    products = np.empty((vectors.shape[1], stacked.shape[1]))
    for _ in range(PERMUTATIONS // batch):
        np.matmul(vectors.T, stacked, out=products)


def select_among_50(n_sites: int) -> None:
    assert len(fg.select(*problem(n_sites, 50, 10), seed=1).selected) == STEPS


def rows() -> Iterator[Row | Memory]:
    response, vectors = problem(500, 250, 30)
    arrays = {"Y": response.to_numpy(), "X": vectors.to_numpy()}
    test, steps = fg.rda(response, vectors).test(seed=1), fg.select(response, vectors, seed=1).steps
    assert len(steps) == STEPS
    testing, selecting, floor = side_by_side(
        lambda: fg.rda(response, vectors).test(seed=1),
        lambda: fg.select(response, vectors, seed=1).steps,
        lambda: bare_products(*arrays.values()),
    )
    yield Row(GLOBAL_TEST, "its bare matrix products", testing, floor, at_most=1.5)
    anova = run_r("vegan", "anova(rda(Y, X), permutations = 999)", arrays, answer="result$F[1], result$Pr[1]")
    if anova:
        assert_allclose(anova.answer, test.loc["model", ["F", "p"]], rtol=1e-8)
    yield Row(GLOBAL_TEST, "vegan's anova", testing, anova.seconds if anova else None, at_least=15)
    yield Row(SELECTION, "the global test", selecting, testing, at_most=5)
    yield from _against_selection_in_r(arrays, steps, selecting)
    yield from _at_scale()


def _against_selection_in_r(arrays: dict[str, np.ndarray], steps: pd.DataFrame, seconds: float) -> Iterator[Row]:
    """R is spared the global test, which ours includes."""
    jobs = {
        ("adespatial", "forward.sel"): (f"Y, X, K = {STEPS}, nperm = 999, verbose = FALSE", "result$AdjR2Cum"),
        ("vegan", "ordiR2step"): (
            "rda(Y ~ 1, table), rda(Y ~ ., table), permutations = how(nperm = 999), trace = FALSE",
            "result$anova$R2.adj",
        ),
    }
    for (package, function), (arguments, answer) in jobs.items():
        peer = run_r(package, f"{function}({arguments})", arrays, answer=answer, setup="table <- as.data.frame(X)")
        if peer:
            assert_allclose(peer.answer[:STEPS], steps["adj_r2"], rtol=1e-8)
        yield Row(SELECTION, f"{package}'s {function}", seconds, peer.seconds if peer else None, at_least=50)


def _at_scale() -> Iterator[Row | Memory]:
    job = "forward selection among 50 vectors at 100,000 sites, 10 responses"
    large, small = side_by_side(lambda: select_among_50(100_000), lambda: select_among_50(10_000), repeats=1)
    yield Row(job, "the same at 10,000 sites", large, small, at_most=15)
    yield Memory(job, peak_memory(select_among_50, 100_000), at_most=2)
