"""What splitting and merging do to the lines' columns."""

import numpy as np
import pytest

from flowgraph.network.site_network import network_of
from flowgraph.sources.streams.edges import STREAMS
from tests.sources.streams.drawing import EAST, FORK, MOUTH, WEST, build, lines, points

BEND = (-300, 1400)
RIVER = lines([WEST, BEND], [BEND, FORK], [EAST, FORK], [FORK, MOUTH], TotDASqKM=[2, 6, 3, 10], own=[2, 4, 3, 1])
SITES = [{}, {"a": (-450, 1600)}, {"a": BEND, "b": (-150, 1200), "c": (300, 1400), "d": (0, 500)}]


@pytest.mark.parametrize("further", SITES)
def test_a_confluence_sees_the_lines_that_enter_it_wherever_the_sites_are(further):
    edges = build(RIVER, points(fork=FORK, **further)).edges
    assert sorted(edges.loc[edges["target"] == "fork", "TotDASqKM"]) == [3, 6]
    assert "TotDASqKM" in STREAMS.flow_columns


@pytest.mark.parametrize("further", SITES)
def test_the_pieces_of_the_edges_hold_each_line_once(further):
    network = network_of(build(RIVER, points(fork=FORK, **further)))
    pieces = network.origin
    np.testing.assert_allclose(np.bincount(pieces.rows, pieces.lengths), RIVER.length)
    np.testing.assert_allclose(np.bincount(pieces.edges, pieces.lengths), network.edges["length"])
    amounts = np.bincount(pieces.edges, pieces.table["own"].to_numpy()[pieces.rows] * pieces.fractions)
    assert amounts.sum() == pytest.approx(10)


@pytest.mark.parametrize("further", SITES[1:])
def test_a_further_site_changes_nothing_for_the_others(further):
    few = {"west": (-60, 1080), "east": (60, 1080), "mouth": MOUTH}
    graph = build(RIVER, points(**few, **further))
    covariance = graph.tail_up().covariance()
    assert covariance.loc["mouth", ["west", "east"]].tolist() == pytest.approx(np.sqrt([6 / 9, 3 / 9]))
    assert graph.upstream("own", "sum")[list(few)].tolist() == pytest.approx([2 + 4 * 0.8, 3 * 0.9, 10])
    assert graph.upstream("own", "mean")["mouth"] == pytest.approx(np.average(RIVER["own"], weights=RIVER.length))
