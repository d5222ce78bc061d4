"""Mixed models and phylogenetic signal: against SSN2 and phylolm, and at a million sites."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import qdldl
import shapely
from scipy import sparse

import flowgraph as fg
from benchmarks.measure import Memory, Row, peak_memory, side_by_side
from benchmarks.peers import run_r
from benchmarks.streams import random_river
from flowgraph.processes.process import parts_of
from flowgraph.processes.recursion import Recursion
from flowgraph.processes.straight import Straight

_FORMULA = 'y ~ x, river, tailup_type = "exponential", taildown_type = "exponential", additive = "afv"'
_ESTIMATES = 'c(logLik(result), coef(result, "tailup"), coef(result, "taildown"), coef(result, "nugget"))'
_READ_TREE = """
tree <- structure(list(edge = matrix(as.integer(edge), ncol = 2), edge.length = lengths[, 1],
  tip.label = paste0("t", seq_len(nrow(y))), Nnode = nrow(y) - 1L), class = "phylo")
tree <- ape::reorder.phylo(tree, "pruningwise")
data <- data.frame(y = y[, 1], row.names = tree$tip.label)
"""


@dataclass(frozen=True)
class Basin:
    """Reach i runs from `xy[i]` to `xy[below[i]]`, on a 1 km grid. Node 0 is the mouth, and starts no reach."""

    below: np.ndarray
    xy: np.ndarray

    @classmethod
    def random(cls, n: int) -> "Basin":
        rng, side, cells = np.random.default_rng(0), int(np.ceil(np.sqrt(n))), np.arange(n)
        row, column = np.divmod(cells, side)
        below = cells - np.where(row == 0, 1, np.where(column == 0, side, rng.choice([1, side], n)))
        xy = 1000 * (np.column_stack([column, row]) + rng.uniform(-0.15, 0.15, (n, 2)))
        return cls(np.append(0, below + 1), np.vstack([[-1000, 0], xy]))

    @property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.xy - self.xy[self.below], axis=1)

    def areas(self) -> np.ndarray:
        areas, below = [1] * len(self.below), self.below.tolist()
        for node in range(len(below) - 1, 0, -1):
            areas[below[node]] += areas[node]
        return np.array(areas, dtype=float)

    def graph(self, midway: bool) -> fg.FlowGraph:
        """With a site at the top of each reach, or `midway` along it."""
        n, xy = len(self.below) - 1, self.xy[1:]
        reaches = np.arange(1, n + 1)
        edges = pd.DataFrame(
            {"source": reaches, "target": self.below[1:], "length": self.lengths[1:], "area_km2": self.areas()[1:]}
        )
        if midway:
            halves = edges.assign(length=edges["length"] / 2)
            edges = pd.concat([halves.assign(target=n + reaches), halves.assign(source=n + reaches)], ignore_index=True)
            xy = (xy + self.xy[self.below[1:]]) / 2
        return fg.FlowGraph.from_edges(edges, pd.DataFrame(xy, reaches + n * midway, ["x", "y"]))

    def write_ssn(self, folder: Path, y: pd.Series, x: pd.DataFrame) -> None:
        """The folder that SSN2 imports, with the sites midway."""
        n, areas, lengths = len(self.below) - 1, self.areas(), self.lengths
        shares = areas / np.bincount(self.below[1:], areas[1:], n + 1)[self.below]
        codes, inflows, up, afv = [""] * (n + 1), np.zeros(n + 1, dtype=int), np.zeros(n + 1), np.ones(n + 1)
        for node, below in enumerate(self.below[1:], start=1):
            codes[node], up[node] = codes[below] + "10"[inflows[below]], up[below] + lengths[node]
            afv[node] = afv[below] * shares[node]
            inflows[below] += 1
        rid = np.arange(1, n + 1)
        common = {"rid": rid, "netID": 1, "afv": afv[1:]}
        lines = shapely.linestrings(np.stack([self.xy[1:], self.xy[self.below[1:]]], axis=1))
        gpd.GeoDataFrame(common | {"upDist": up[1:]}, geometry=lines, crs=5070).to_file(folder / "edges.gpkg")
        own = {
            "upDist": (up - lengths / 2)[1:],
            "ratio": 0.5,
            "pid": rid,
            "locID": rid,
            "y": y.array,
            "x": x["x"].array,
        }
        gpd.GeoDataFrame(common | own, geometry=shapely.centroid(lines), crs=5070).to_file(folder / "sites.gpkg")
        pd.DataFrame({"rid": rid, "binaryID": codes[1:]}).to_csv(folder / "netID1.dat", index=False)


def _recursion(process: fg.Process) -> Recursion:
    field = parts_of(process)[1]
    return (Straight(field, len(field)) if isinstance(field, np.ndarray) else field).recursion(process.range or np.inf)


def survey(graph: fg.FlowGraph, euclidean: bool = False) -> tuple[pd.Series, pd.DataFrame]:
    """A response drawn from the processes, a covariate and noise; and that covariate."""
    rng, sites = np.random.default_rng(1), graph.sites.index
    x = pd.DataFrame({"x": rng.normal(size=len(sites))}, sites)
    y = 10 + x["x"] + rng.normal(0, 0.5, len(sites))
    for process in [graph.tail_up(range=20e3), graph.tail_down(range=10e3), graph.euclidean(range=30e3)][
        : 2 + euclidean
    ]:
        field = _recursion(process)
        y += field.dot(rng.normal(size=field.shape[1]))
    return y.rename("y"), x


def _fit(graph: fg.FlowGraph, y: pd.Series, x: pd.DataFrame) -> fg.MixedModel:
    return fg.mixed_model(y, {"tail_up": graph.tail_up(), "tail_down": graph.tail_down()}, covariates=x)


def _against_ssn2() -> Iterator[Row]:
    basin = Basin.random(2000)
    graph = basin.graph(midway=True)
    y, x = survey(graph)
    model = _fit(graph, y, x)
    ours, natural = side_by_side(lambda: _fit(graph, y, x), lambda: fg.mixed_model(y, graph, covariates=x), repeats=2)
    with tempfile.TemporaryDirectory(suffix=".ssn") as folder:
        basin.write_ssn(Path(folder), y, x)
        setup = f'river <- ssn_import("{folder}", overwrite = TRUE); ssn_create_distmat(river, overwrite = TRUE)'
        peer = run_r("SSN2", f"ssn_lm({_FORMULA})", {}, answer=_ESTIMATES, setup=setup)
    if peer is not None:
        # SSN2 stops early. That its estimates give its likelihood here shows that it was given the same model.
        theirs, up, up_range, down, down_range, noise = peer.answer
        known = {
            "up": graph.tail_up(range=up_range, variance=up),
            "down": graph.tail_down(range=down_range, variance=down),
        }
        same = fg.mixed_model(y, known, covariates=x, noise=noise).log_likelihood
        assert abs(same - theirs) < 0.01 and model.log_likelihood >= theirs, (same, theirs, model.log_likelihood)
    job, theirs = "Tail-up + tail-down by REML, 2,000 sites", peer.seconds if peer else None
    yield Row(job, "SSN2::ssn_lm, its distances ready", ours, theirs, at_least=50)
    yield Row("The same with a Euclidean process", "SSN2::ssn_lm without one", natural, theirs)


def random_tree(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges and lengths of a coalescent tree, numbered as in ape: tips from 1, then the root."""
    rng, alive, edges = np.random.default_rng(0), list(range(1, n + 1)), []
    heights = np.zeros(2 * n)
    heights[:n:-1] = np.cumsum(rng.exponential(1 / np.arange(n, 1, -1)))
    for parent in range(2 * n - 1, n, -1):
        for _ in range(2):
            pick = rng.integers(len(alive))
            alive[pick], alive[-1] = alive[-1], alive[pick]
            edges.append((parent, alive.pop()))
        alive.append(parent)
    pairs = np.array(edges)
    return pairs, heights[pairs[:, 0]] - heights[pairs[:, 1]]


def _against_phylolm(n: int = 100_000) -> Row:
    edges, lengths = random_tree(n)
    table = pd.DataFrame({"source": edges[:, 0], "target": edges[:, 1], "length": lengths})
    tree, rng, states = fg.FlowGraph.from_edges(table, range(1, n + 1)), np.random.default_rng(1), np.zeros(2 * n)
    for (parent, child), step in zip(edges[::-1], rng.normal(0, np.sqrt(lengths[::-1])), strict=True):
        states[child] = states[parent] + step
    y = pd.Series(states[1 : n + 1] + rng.normal(0, 2, n), range(1, n + 1))
    found = fg.phylogenetic_signal(y, tree, permutations=0).iloc[0]
    (ours,) = side_by_side(lambda: fg.phylogenetic_signal(y, tree, permutations=0), repeats=2)
    arrays = {"edge": edges, "lengths": lengths, "y": y.to_numpy()}
    job = 'phylolm(y ~ 1, data, tree, model = "lambda")'
    peer = run_r("phylolm", job, arrays, answer="result$logLik", setup=_READ_TREE)
    assert peer is None or abs(found["log_likelihood"] - peer.answer[0]) < 0.01
    theirs = peer.seconds if peer else None
    return Row(f"Pagel's lambda and Blomberg's K, {n:,} tips", "phylolm's lambda", ours, theirs, at_least=10)


def whole_job(n: int, result: Path) -> None:
    """Fit, predict and cross-validate n observed sites, and write down the time of that and of a bare factorisation."""
    warm = Basin.random(400).graph(midway=False)
    _fit(warm, *survey(warm)).predict()
    graph = Basin.random(n).graph(midway=False)
    y, x = survey(graph)
    start = time.perf_counter()
    model = _fit(graph, y, x)
    predicted, left_out = model.predict(), model.cross_validate()
    seconds = time.perf_counter() - start
    assert len(predicted) == n
    assert abs(y.between(left_out["lower"], left_out["upper"]).mean() - 0.95) < 0.01

    fields = [_recursion(process) for process in (graph.tail_up(range=20e3), graph.tail_down(range=10e3))]
    sums = sparse.hstack([sparse.eye_array(field.shape[1], format="csr")[field.at] for field in fields])
    upper = sparse.csc_matrix(sparse.triu(sparse.block_diag([field.precision() for field in fields]) + sums.T @ sums))
    solver = qdldl.Solver(upper, upper=True)
    np.savetxt(result, [seconds, *side_by_side(lambda: solver.update(upper, upper=True), repeats=3)])


def _growth() -> Iterator[Row | Memory]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        whole_job(100_000, small)
        peak = peak_memory(whole_job, 1_000_000, large)
        (seconds, factorisation), tenth = np.loadtxt(large), np.loadtxt(small)[0]
    job = "Fit, predict and leave-one-out, 1,000,000 observed sites"
    yield Row(job, "100,000 sites", seconds, tenth, at_most=15)
    yield Row(job, "one bare factorisation by qdldl", seconds, factorisation, at_most=300)
    yield Memory(job, peak, 4)


def _every_reach() -> Iterator[Row]:
    lines = random_river(1_000_000, 1)[0]
    graph = fg.FlowGraph.from_streams(lines)
    sampled = graph.sites.sample(1000, random_state=0)
    y = survey(graph.subset(sampled.index), euclidean=True)[0]
    with tempfile.TemporaryDirectory() as folder:
        lines.to_file(file := Path(folder, "river.gpkg"), SPATIAL_INDEX="NO")
        on_graph, from_file, reading = side_by_side(
            lambda: fg.mixed_model(y, graph).predict(),
            lambda: fg.predict(sampled[["geometry"]], y, streams=file),
            lambda: gpd.read_file(file),
            repeats=1,
        )
    job = "Three processes at 1,000 sites, and 1,000,000 reaches predicted"
    yield Row(f"{job}: `mixed_model` on the graph", "reading the file", on_graph, reading, at_most=10)
    yield Row(f"{job}: `fg.predict` from the file", "reading the file", from_file, reading, at_most=10)


def rows() -> Iterator[Row | Memory]:
    yield from _against_ssn2()
    yield _against_phylolm()
    yield from _growth()
    yield from _every_reach()
