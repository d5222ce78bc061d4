"""Edge columns above a site, against networkx's ancestors and NHDPlus's own totals."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import flowgraph as fg


@pytest.mark.filterwarnings("ignore::flowgraph.core.errors.FlowGraphWarning")
@settings(max_examples=15)
@given(st.integers(0, 10_000), st.booleans())
def test_each_edge_above_a_site_counts_once(seed, has_cycles):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(10, 2, replace=False) for _ in range(16)])
    edges = pd.DataFrame(ends if has_cycles else np.sort(ends), columns=["source", "target"]).drop_duplicates()
    n = len(edges)
    edges = edges.assign(length=rng.uniform(1, 9, n), load=rng.normal(size=n), rock=rng.choice(["chalk", "clay"], n))
    graph = fg.FlowGraph.from_edges(edges, cycles="keep")
    oracle = nx.from_pandas_edgelist(edges, create_using=nx.DiGraph)
    sums, means, shares = (
        graph.upstream(["load", "length"], "sum"),
        graph.upstream("load"),
        graph.upstream("rock", "share"),
    )
    for site in graph.sites.index:
        above = edges[edges["target"].isin(nx.ancestors(oracle, site) | {site})]
        np.testing.assert_allclose(sums.loc[site], above[["load", "length"]].sum(), atol=1e-12)
        above = above if len(above) else edges[edges["source"] == site]
        assert means[site] == pytest.approx(np.average(above["load"], weights=above["length"]))
        assert shares.loc[site, "clay"] == pytest.approx(np.average(above["rock"] == "clay", weights=above["length"]))


def test_a_split_line_is_shared_and_a_merged_one_is_not_lost():
    shapes = [shapely.LineString([(start, 0), (start + 1000, 0)]) for start in (0, 1000, 2000)]
    lines = gpd.GeoDataFrame({"load": [10, 20, 40], "rock": ["chalk", "clay", "clay"]}, geometry=shapes, crs=32631)
    graph = fg.FlowGraph.from_streams(lines, pd.DataFrame({"x": [2250, 3000], "y": 0}, ["a", "b"]))
    assert graph.upstream("load", "sum").tolist() == pytest.approx([40, 70])
    assert graph.upstream("load").tolist() == pytest.approx([40 / 2.25, 70 / 3])
    assert graph.upstream("rock", "share")["chalk"].tolist() == pytest.approx([1 / 2.25, 1 / 3])


@pytest.mark.filterwarnings("ignore::flowgraph.core.errors.FlowGraphWarning")
@pytest.mark.parametrize("name", ["walker", "new_hope"])
def test_local_areas_add_up_to_the_totals_of_nhdplus(outside, name):
    lines = gpd.read_file(outside / "nhdplus" / f"{name}.gpkg")
    sums = fg.FlowGraph.from_streams(lines).upstream("AreaSqKM", "sum")
    # Each site is halfway along its line.
    np.testing.assert_allclose(sums + lines["AreaSqKM"] / 2, lines["TotDASqKM"], atol=1e-3)


@pytest.fixture
def fork():
    edges = {"source": ["a", "b", "c"], "target": ["c", "c", "d"], "slope": [2, -9998, 4], "rock": ["x", None, "y"]}
    return fg.FlowGraph.from_edges(pd.DataFrame(edges))


def test_missing_values_are_left_out_and_named(fork):
    with pytest.warns(fg.FlowGraphWarning, match="'slope' has no value .* 3 sites: b, c, d"):
        np.testing.assert_allclose(fork.upstream("slope")[list("abcd")], [2, np.nan, 2, 3])
    with pytest.warns(fg.FlowGraphWarning, match="'rock' has no value"):
        assert fork.upstream(["rock"], "share").loc["d"].to_dict() == {"rock_x": 0.5, "rock_y": 0.5}


def test_values_are_aligned_by_label(fork):
    assert fork.upstream(pd.Series([4, 2, 1], [2, 1, 0]), "sum").to_dict() == {"a": 0, "b": 0, "c": 3, "d": 7}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("rock", 'use how="share"'),
        ("slop", "Did you mean 'slope'"),
        ([], "nothing to take"),
        (pd.Series([1, 2, 3], list("abc")), "not labelled like the 3 edges"),
        (np.ones(3), "not a ndarray"),
    ],
)
def test_what_has_no_mean_is_refused(fork, values, message):
    with pytest.raises(fg.InputError, match=message):
        fork.upstream(values)
