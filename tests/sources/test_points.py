import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.support import reference

from_points = fg.FlowGraph.from_points


def grid(n):
    return np.array([(x, y) for y in range(n) for x in range(n)], dtype=float)


def pairs(graph):
    return set(zip(graph.edges["source"], graph.edges["target"], strict=True))


@pytest.mark.parametrize("neighbors", ["queen", "delaunay"])
def test_a_grid_gives_the_numbers_of_adespatial(neighbors):
    expected = reference("grid5")
    graph = from_points(grid(5), 0, neighbors=neighbors)
    matrix = graph.site_edge_matrix()
    assert matrix.shape[1] == expected["n_edges_with_root"]
    assert matrix.sum(axis=1).tolist() == expected["edges_per_site"]
    assert_allclose(graph.aem().eigenvalues, expected["eigenvalues"], rtol=1e-8)


@given(st.floats(-720, 720))
def test_turning_the_sites_and_the_azimuth_together_changes_nothing(azimuth):
    turned = (grid(4) @ [1, 1j]) * np.exp(-1j * np.radians(azimuth)) + (5e5 + 4e6j)
    graph = from_points(np.column_stack([turned.real, turned.imag]), azimuth)
    assert pairs(graph) == pairs(from_points(grid(4), 0))


@given(st.integers(0, 1000), st.integers(0, 359), st.sampled_from(["delaunay", "gabriel", "mst"]))
def test_neighbours_are_linked_down_the_azimuth_in_any_row_order(seed, azimuth, neighbors):
    sites = pd.DataFrame(np.random.default_rng(seed).random((15, 2)), list("abcdefghijklmno"), ["x", "y"])
    progress = sites @ [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    first, second = fg.SpatialWeights.from_points(sites, neighbors).matrix.nonzero()
    gain = progress.to_numpy()[second] - progress.to_numpy()[first]
    down = gain > np.radians(0.01) * np.linalg.norm(sites.to_numpy()[second] - sites.to_numpy()[first], axis=1)
    graph = from_points(sites, azimuth, neighbors=neighbors)
    assert pairs(graph) == set(zip(sites.index[first[down]], sites.index[second[down]], strict=True))
    shuffled = from_points(sites.sample(frac=1, random_state=seed), azimuth, neighbors=neighbors)
    pd.testing.assert_frame_equal(shuffled.edges, graph.edges)


def test_lateral_links_point_right_and_make_columns_of_their_own():
    plain, separate = (from_points(grid(3), 0, lateral=lateral) for lateral in ("drop", "separate"))
    assert pairs(separate) - pairs(plain) == {(0, 1), (1, 2), (3, 4), (4, 5), (6, 7), (7, 8)}
    x, y = grid(3).T
    assert_allclose(separate.covariance() - plain.covariance(), np.minimum.outer(x, x) * (y[:, None] == y))


def test_collinear_and_repeated_points_make_a_chain():
    sites = pd.DataFrame({"x": [2, 0, 0.3, 0.1 + 0.2, 2], "y": [2, 0, 0.3, 0.3, 2]}, list("eacbd"))
    graph = from_points(sites, 30)
    assert pairs(graph) == {("a", "b"), ("b", "d")}
    assert graph.site_edge_matrix().sum(axis=1).to_dict() == {"e": 3, "a": 1, "c": 2, "b": 2, "d": 3}


def test_a_transect_runs_along_x():
    assert pairs(from_points(pd.Series([5.0, 1, 2], list("abc")), 270)) == {("a", "c"), ("c", "b")}


def test_a_parallel_is_square_to_north_across_the_date_line():
    lon, lat = (grid(3) * [2, 1] + [178, 60]).T
    graph = from_points(pd.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat}), 0, neighbors="queen")
    assert pairs(graph) == pairs(from_points(grid(3), 0))
    assert_allclose(graph.edges["length"].min(), 111_195, rtol=1e-5)


@pytest.mark.parametrize(
    ("coords", "azimuth", "message"),
    [
        (grid(2), "north", "number of degrees"),
        (grid(2), np.nan, "number of degrees"),
        ([(0, 0), (1, 0), (2, 0)], 0, "square to it"),
        ([(1, 1), (1, 1)], 0, "one place"),
    ],
)
def test_what_has_no_direction_is_refused(coords, azimuth, message):
    with pytest.raises(fg.InputError, match=message):
        from_points(coords, azimuth)
