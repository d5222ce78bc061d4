from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import flowgraph as fg
from tests.spatial.layouts import detrended_mites, grid, mite_hellinger, mites, scattered


@pytest.fixture(scope="module")
def fork():
    """Two branches that join at c, and a stream of another basin."""
    edges = pd.DataFrame({"source": list("abcdx"), "target": list("ccdey"), "length": [1.0, 1, 1, 1, 2]})
    return fg.FlowGraph.from_edges(edges)


def test_the_variogram_agrees_with_vegan():
    # mso(rda(hellinger), xy, grain=1.23) centres its classes on multiples of the grain, and divides by n − 1.
    limits = [0, *(1.23 * (np.arange(5) + 0.5))]
    table = fg.variogram(mite_hellinger(), mites("sites"), classes=limits, seed=1).table
    assert table.n_pairs.tolist() == [86, 555, 609, 423, 309]
    theirs = [0.003029811337234, 0.003705658024334, 0.004888403735187, 0.006571563390747, 0.007777094299721]
    np.testing.assert_allclose(table.semivariance / 69, theirs, rtol=1e-8)
    np.testing.assert_allclose(table.distance[:2], [0.4157192489514, 1.2927007973201], rtol=1e-8)


def test_the_mites_are_alike_up_to_two_metres_as_in_figure_3_of_dray():
    result = fg.variogram(detrended_mites(), mites("sites"), classes=14, permutations=1999, seed=1)
    table = result.table
    assert table.to_distance[0] == pytest.approx(0.69, abs=0.005)
    assert table.to_distance[table.semivariance < table.lower].max() == pytest.approx(2.06, abs=0.01)
    assert result.total_variance == pytest.approx(np.average(table.semivariance, weights=table.n_pairs))
    outside = (table.semivariance < table.lower) | (table.semivariance > table.upper)
    assert outside.equals(table.p_adjusted <= 0.05)


@pytest.mark.parametrize("n_columns", [2, 20])
def test_the_envelope_is_that_of_shuffled_rows(n_columns):
    generator, xy = np.random.default_rng(0), scattered(15)
    values, orders = generator.random((15, n_columns)), np.argsort(generator.random((199, 15)))
    near = pdist(xy) <= 0.4
    halves = np.array([pdist(values[order], "sqeuclidean")[near].mean() / 2 for order in orders])
    row = fg.variogram(values, xy, classes=[0, 0.4], permutations=orders).table.iloc[0]
    np.testing.assert_allclose([row.lower, row.upper], np.sort(halves)[[4, -5]])
    assert row.p == 2 * (1 + min((halves >= row.semivariance).sum(), (halves <= row.semivariance).sum())) / 200


def test_flow_connected_pairs_get_a_curve_of_their_own(fork):
    values = pd.Series({"a": 1.0, "b": 4, "c": 2, "d": 8, "e": 9, "x": 0, "y": 5})
    table = fg.variogram(values, fork, classes=3, seed=1).table.set_index(["pairs", "distance"])
    members = {
        ("flow-connected", 1): "ac bc cd de",
        ("flow-connected", 2): "ad bd ce xy",
        ("flow-connected", 3): "ae be",
    }
    members["flow-unconnected", 2] = "ab"
    expected = {
        key: np.mean([(values[i] - values[j]) ** 2 / 2 for i, j in ends.split()]) for key, ends in members.items()
    }
    assert table.semivariance.to_dict() == pytest.approx(expected)
    assert table.n_sites.tolist() == [5, 7, 3, 2]


def test_the_correlogram_of_a_network_ignores_direction(fork):
    values = pd.Series(range(7), index=list("abcdexy"))
    on_graph = fg.correlogram(values, fork, classes=3, seed=1).table
    assert on_graph.n_pairs.tolist() == [4, 5, 2]
    given = fg.correlogram(values, distances=fork.reverse().patristic_distances(), classes=3, seed=1).table
    pd.testing.assert_frame_equal(on_graph, given)


def test_the_correlogram_agrees_with_spdep():
    result = fg.correlogram(mites("species"), mites("sites"), classes=[0, 1.23, 2.47, 3.71], permutations="parametric")
    theirs = [
        [0.4389931035887, 0.002429884515111, 3.591440535476e-20],
        [0.2998308793281, 0.001025340288449, 9.589826028946e-23],
        [-0.08559821220968, 0.00144412458518, 0.06132906497316],
    ]
    rows = result.table[result.table.variable == "LRUG"]
    np.testing.assert_allclose(rows[["I", "variance", "p"]], theirs, rtol=1e-8)
    for _, rows in result.table.sort_values("p").groupby("variable"):
        low, middle, high = rows.p
        holm = [3 * low, max(3 * low, 2 * middle), max(3 * low, 2 * middle, high)]
        np.testing.assert_allclose(rows.p_adjusted, np.minimum(holm, 1))


def test_a_class_of_the_correlogram_is_a_moran_test():
    xy, values = scattered(20), scattered(20, 1)
    ring = [pair for pair, apart in zip(combinations(range(20), 2), pdist(xy), strict=True) if 0.3 < apart <= 0.6]
    expected = fg.moran(values, fg.SpatialWeights.from_links(ring, range(20)), alternative="two-sided", seed=3)
    table = fg.correlogram(values, xy, classes=[0.3, 0.6], seed=3).table
    np.testing.assert_allclose(table[expected.columns], expected)


@pytest.mark.parametrize("method", [fg.variogram, fg.correlogram])
def test_row_order_and_rounding_move_no_pair(method):
    sites, values = pd.DataFrame(grid(6, 5), columns=["x", "y"]), pd.DataFrame(scattered(30))
    plain = method(values, sites, classes=3, max_distance=3, seed=1)
    moved = method(values, sites.sample(frac=1, random_state=0) * 0.1 + 700, classes=3, max_distance=0.3, seed=1)
    distances = ["from_distance", "to_distance", "distance"]
    pd.testing.assert_frame_equal(plain.table.drop(columns=distances), moved.table.drop(columns=distances))
    assert plain.seed == 1
    assert "3 distance classes" in repr(plain)
    assert "3 distance classes" in plain._repr_html_()


def test_a_true_null_is_rejected_one_time_in_twenty():
    xy, noise = scattered(30), np.random.default_rng(2).exponential(size=(30, 1500))
    table = fg.correlogram(noise, xy, classes=4, permutations=399, seed=1).table
    assert (table.p <= 0.05).mean() == pytest.approx(0.05, abs=0.012)
    assert (table.groupby("variable").p_adjusted.min() <= 0.05).mean() < 0.06
    curves = [fg.variogram(noise[:, [i, -i]], xy, classes=4, permutations=159, seed=i).table for i in range(1, 301)]
    assert np.mean([curve.p <= 0.05 for curve in curves]) == pytest.approx(0.05, abs=0.02)


def test_too_few_permutations_for_the_envelope_are_announced():
    with pytest.warns(fg.FlowGraphWarning, match="at least 199"):
        fg.variogram(scattered(20), scattered(20, 1), classes=5, permutations=99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": None}, "one of these"),
        ({"classes": [2, 1]}, "rising distances"),
        ({"classes": 0}, "their number"),
        ({"classes": [0, 1], "max_distance": 2}, "would be ignored"),
        ({"max_distance": 0.5}, "class is empty"),
        ({"classes": [50, 60]}, "class is empty"),
        ({"values": np.ones(9)}, "same at every site"),
    ],
)
@pytest.mark.parametrize("method", [fg.variogram, fg.correlogram])
def test_bad_input_is_refused(method, options, message):
    with pytest.raises(fg.InputError, match=message):
        method(**{"values": np.arange(9), "where": grid(3, 3)} | options)
