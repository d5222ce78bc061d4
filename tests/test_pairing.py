"""Rows never meet the wrong site quietly, whichever inputs are bare arrays."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import flowgraph as fg

DOUBS, MITES = fg.datasets.doubs(), fg.datasets.mites()
RIVER = fg.FlowGraph.from_streams(DOUBS.streams, DOUBS.sites)
AEM = RIVER.aem("sqrt_length")
ALTITUDE = DOUBS.environment.sort_values("pH")[["Alt"]]
RICHNESS = (DOUBS.fish > 0).sum(axis=1).loc[ALTITUDE.index]
# Numbered from 0 and then sorted, as a table from pandas.read_csv often is.
SORTED = MITES.sites.join(MITES.environment).reset_index(drop=True).sort_values("WatrCont")
WATER, XY = SORTED["WatrCont"], SORTED[["x", "y"]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: fg.mixed_model(RICHNESS, {"down": RIVER}, covariates=ALTITUDE.to_numpy()),
        lambda: fg.spatial_filter(RICHNESS.to_numpy(), ALTITUDE, AEM),
        lambda: fg.analyze(RIVER, RICHNESS, environment=ALTITUDE.to_numpy()),
        lambda: fg.moran(RICHNESS, RIVER.links(), covariates=ALTITUDE.to_numpy()),
        lambda: fg.partition(RICHNESS.to_numpy(), {"altitude": ALTITUDE, "river": AEM[:3]}),
    ],
)
def test_an_array_that_could_follow_two_orders_is_refused(call):
    with pytest.raises(fg.InputError, match="different orders"):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda xy: fg.rda(WATER, fg.dbmem(xy).positive()),
        lambda xy: fg.rda(WATER, fg.dbmem(distances=pdist(xy)).positive()),
        lambda xy: fg.rda(WATER, fg.polynomial(xy)),
        lambda xy: fg.moran(WATER, fg.SpatialWeights.from_points(xy)),
        lambda xy: fg.mixed_model(WATER, {"north": fg.FlowGraph.from_points(xy, 10)}),
        lambda xy: fg.analyze(xy, WATER),
    ],
)
def test_the_numbers_of_bare_coordinates_reorder_no_table_quietly(call):
    with pytest.warns(fg.FlowGraphWarning, match="bare array.*matched by number"):
        call(XY.to_numpy())


@pytest.mark.parametrize("by_distance", [fg.variogram, fg.correlogram])
def test_bare_coordinates_follow_the_values_of_the_same_call(by_distance):
    labelled, bare = (by_distance(WATER, xy, classes=3, seed=1).table for xy in (XY, XY.to_numpy()))
    statistic = "I" if "I" in bare else "semivariance"
    np.testing.assert_allclose(bare[statistic], labelled[statistic], rtol=1e-12)


def test_a_bare_predictor_follows_the_response():
    assert fg.rda(RICHNESS, ALTITUDE.to_numpy()).r2 == pytest.approx(RICHNESS.corr(ALTITUDE["Alt"]) ** 2)


@pytest.mark.parametrize("form", [lambda table: table, lambda table: table.set_index("site")["node"]])
def test_evenly_spaced_site_numbers_are_labels(form):
    sites = form(pd.DataFrame({"site": [1, 2, 3], "node": [3, 1, 2]}))
    graph = fg.FlowGraph.from_edges([(1, 2), (2, 3)], sites)
    assert graph.site_edge_matrix().sum(axis=1).to_dict() == {1: 3, 2: 1, 3: 2}


def test_row_numbers_that_could_be_site_labels_are_refused():
    with pytest.raises(fg.InputError, match="site labels or row numbers"):
        fg.FlowGraph.from_edges([(1, 2), (2, 3)], pd.Series([3, 1], index=[0, 2]))


@pytest.mark.parametrize("edges", [[("a", "b "), ("b", "c")], [(1.0, "2"), (2.0, "3")], [(1, "2"), (2, "3")]])
def test_a_node_written_in_two_ways_is_refused(edges):
    with pytest.raises(fg.InputError, match="two ways"):
        fg.FlowGraph.from_edges(edges)


def test_guesses_about_an_index_are_announced():
    with pytest.warns(fg.FlowGraphWarning, match="dates of its index"):
        fg.FlowGraph.from_times(pd.Series([5.0, 1, 9], pd.date_range("2020-01-01", periods=3)))
    with pytest.warns(fg.FlowGraphWarning, match="only numbered from 0"):
        fg.FlowGraph.from_connectivity(pd.DataFrame([[0, 0, 1], [0, 0, 0], [0, 0, 0]], index=[1, 2, 0]))


def test_labels_of_several_levels():
    sites = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
    assert fg.FlowGraph.from_times(pd.Series([4, 3, 2, 1], sites)).sources == [("b", 2)]
    assert fg.FlowGraph.from_connectivity(pd.DataFrame(np.eye(4, k=1), sites, sites)).sources == [("a", 1)]
    responses = DOUBS.environment.iloc[:, :4].select_dtypes("number").iloc[:, :2].set_axis(sites[:2], axis=1)
    assert len(fg.mixed_model(responses, {"down": RIVER}).predict().loc[("a", 2)]) == 92


def test_a_basis_serves_wherever_a_table_does():
    as_basis, as_table = (fg.variogram(values, RIVER, seed=1).table for values in (AEM[:2], AEM[:2].vectors))
    pd.testing.assert_frame_equal(as_basis, as_table)
    analysis = fg.analyze(RIVER, RICHNESS, environment=AEM[:2], permutations=19)
    assert analysis.habitat.r2 == pytest.approx(fg.rda(RICHNESS, AEM[:2]).r2)
