"""The test of direction and the tests along a network: beside the rest of a run, and as the sites grow."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import flowgraph as fg
from benchmarks.command import python
from benchmarks.measure import Row, side_by_side
from benchmarks.streams import random_river


def _columns(graph: fg.FlowGraph, count: int, seed: int) -> pd.DataFrame:
    """Noisy waves over the map."""
    rng, xy = np.random.default_rng(seed), graph.sites.get_coordinates()
    waves = np.sin(((xy - xy.mean()) / xy.std()) @ rng.normal(size=(2, count)))
    return (waves + rng.normal(scale=0.5, size=waves.shape)).add_prefix("v")


def _direction(response: pd.DataFrame, graph: fg.FlowGraph) -> None:
    # A subset is a new graph, which has kept nothing from an earlier test.
    assert fg.direction_test(response, graph.subset(response.index), seed=1).table["p"].notna().all()


def _along(response: pd.DataFrame, predictors: pd.DataFrame, graph: fg.FlowGraph) -> None:
    table = fg.rda(response, predictors).test(along=graph.subset(response.index), seed=1)
    assert table["df_residual"].iloc[0] > 0.98 * len(response)


def _within_a_run() -> Row:
    lines, sites = random_river(1000, 100)
    graph = fg.FlowGraph.from_streams(lines, sites)
    response = _columns(graph, 20, 0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lines.to_file(folder / "streams.gpkg")
        sites.reset_index().to_file(folder / "sites.gpkg")
        response.to_csv(folder / "response.csv")
        files = {"--streams": "streams.gpkg", "--sites": "sites.gpkg", "--response": "response.csv", "--out": "results"}
        run = partial(python, "-m", "flowgraph", "run", *(f"{flag}={folder / file}" for flag, file in files.items()))
        ours, whole = side_by_side(partial(_direction, response, graph), run, repeats=3)
    return Row(
        "`direction_test`, 100 sites by 20 columns", "the rest of `flowgraph run`", ours, whole - ours, at_most=0.5
    )


def _growth() -> Iterator[Row]:
    graphs = [fg.FlowGraph.from_streams(*random_river(2 * n, n)) for n in (20_000, 5_000)]
    tables = [(_columns(graph, 3, 0), _columns(graph, 3, 1), graph) for graph in graphs]
    times = side_by_side(*(partial(_direction, response, graph) for response, _, graph in tables), repeats=2)
    yield Row("`direction_test`, 20,000 sites by 3 columns", "a quarter of the sites and reaches", *times, at_most=5)
    times = side_by_side(*(partial(_along, *arguments) for arguments in tables), repeats=2)
    yield Row("`test(along=)`, 20,000 sites by 3 columns", "a quarter of the sites and reaches", *times, at_most=5)


def rows() -> Iterator[Row]:
    yield _within_a_run()
    yield from _growth()
