"""From flowlines to a graph: against momepy, and as the network grows."""

import warnings
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import shapely

import flowgraph as fg
from benchmarks.measure import Memory, Row, peak_memory, side_by_side

CELL = 1000.0
VERTICES = 8


def random_river(n_reaches: int, n_sites: int, seed: int = 0) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Flowlines of one basin, in random order and drawn with the flow, and sites a few metres from them.

    Each cell of a jittered 1 km grid drains west, south or south-west, so the reaches never cross. They meander through
    eight vertices, about 30% are headwaters, and up to three meet at a confluence.
    """
    rng = np.random.default_rng(seed)
    side = int(np.ceil(np.sqrt(n_reaches + 1)))
    cells = np.arange(n_reaches + 1)
    row, column = np.divmod(cells, side)
    xy = (np.column_stack([column, row]) + rng.uniform(-0.15, 0.15, (len(cells), 2))) * CELL + [-500_000, 1_200_000]
    step = np.where(row == 0, 1, np.where(column == 0, side, rng.choice([1, side, side + 1], len(cells))))
    step[(step == cells) & (cells == side + 1)] = 1  # Three reaches at the outlet would look like a backwards line.
    tails = rng.permutation(cells[1:])
    start, end = xy[tails], xy[tails - step[tails]]

    share = np.linspace(0, 1, VERTICES)
    vertices = start[:, None] + share[:, None] * (end - start)[:, None]
    vertices += rng.uniform(-0.04 * CELL, 0.04 * CELL, vertices.shape) * np.sin(np.pi * share)[:, None]
    vertices[:, 0], vertices[:, -1] = start, end
    attributes = {"reach": tails, "slope": rng.exponential(0.01, n_reaches)}
    lines = gpd.GeoDataFrame(attributes, geometry=shapely.linestrings(vertices), crs="EPSG:5070")

    reach, segment = rng.integers(n_reaches, size=n_sites), rng.integers(1, VERTICES - 2, size=n_sites)
    above, below = vertices[reach, segment], vertices[reach, segment + 1]
    places = above + rng.random((n_sites, 1)) * (below - above) + rng.normal(0, 5, (n_sites, 2))
    labels = [f"S{number:07d}" for number in range(n_sites)]
    sites = gpd.GeoDataFrame({"site": labels}, geometry=shapely.points(places), crs=lines.crs).set_index("site")
    return lines, sites


def build_river(n_reaches: int, n_sites: int) -> None:
    fg.FlowGraph.from_streams(*random_river(n_reaches, n_sites))


def _check(lines: gpd.GeoDataFrame, sites: gpd.GeoDataFrame) -> None:
    """The graph must be one tree that holds every site and all the length of the lines."""
    with warnings.catch_warnings(action="error", category=fg.FlowGraphWarning):
        graph = fg.FlowGraph.from_streams(lines, sites)
    edges = graph.edges
    assert len(graph.outlets) == 1
    assert edges["source"].is_unique
    assert sites.index.isin(edges["source"]).all()
    assert np.isclose(edges["length"].sum(), lines.length.sum(), rtol=1e-9)


def _against_momepy() -> Row:
    import momepy

    lines, sites = random_river(200_000, 500)
    ours, theirs = fg.FlowGraph.from_streams(lines, sites), momepy.gdf_to_nx(lines, directed=True)
    assert len(ours.sources) == sum(degree == 0 for _, degree in theirs.in_degree)
    assert np.isclose(ours.edges["length"].sum(), theirs.size("mm_len"), rtol=1e-9)
    del ours, theirs
    with warnings.catch_warnings(action="error", category=fg.FlowGraphWarning):
        times = side_by_side(
            lambda: fg.FlowGraph.from_streams(lines, sites), lambda: momepy.gdf_to_nx(lines, directed=True), repeats=3
        )
    return Row("200,000 reaches and 500 sites to a graph", "momepy.gdf_to_nx on the lines alone", *times, at_least=2)


def _growth() -> Row:
    large, small = random_river(1_000_000, 500), random_river(100_000, 500)
    _check(*large)
    _check(*small)
    times = side_by_side(
        lambda: fg.FlowGraph.from_streams(*large), lambda: fg.FlowGraph.from_streams(*small), repeats=3
    )
    return Row("1,000,000 reaches and 500 sites to a graph", "100,000 reaches", *times, at_most=15)


def rows() -> Iterator[Row | Memory]:
    yield _against_momepy()
    yield _growth()
    yield Memory("1,000,000 reaches to a graph, the flowlines included", peak_memory(build_river, 1_000_000, 500), 2)
