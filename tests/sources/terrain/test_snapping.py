"""Sites find their streams, and the streams begin where the sites need them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from flowgraph.network.site_network import network_of
from flowgraph.sources.terrain.build import check_terrain_layers, with_reaches
from tests.sources.terrain.support import at, build, comb, write


@pytest.fixture(scope="module")
def d8(tmp_path_factory):
    return write(tmp_path_factory.mktemp("terrain") / "d8.tif", comb())


@pytest.fixture(scope="module")
def jacksboro():
    data = fg.datasets.jacksboro()
    return data, fg.FlowGraph.from_terrain(data.dem, data.sites)


def test_a_site_goes_to_the_nearest_stream_cell(d8):
    graph = build(d8, at((9.2, 11), (9, 10), (20, 7.5), depth=[1, 2, 3]), min_area=0.15)
    assert graph.sites["area_km2"].tolist() == pytest.approx([2.1, 2.1, 4.41])
    assert graph.sites["snap_distance"].tolist() == pytest.approx([np.hypot(20, 100), 0, 250])
    assert graph.sites["depth"].tolist() == [1, 2, 3]
    assert graph.patristic_distances().loc["a"].tolist() == [0, 0, 1100]


def test_a_drainage_area_chooses_between_river_and_tributary(d8):
    sites = at((20, 9), (20, 9), (20, 9), (20, 10), area_km2=[4.4, 0.1, np.nan, 0.09])
    graph = build(d8, sites, min_area=0.05)
    assert graph.sites["area_km2"].tolist() == pytest.approx([4.41, 0.1, 0.1, 0.09])
    np.testing.assert_array_equal(graph.sites["reported_area_km2"], sites["area_km2"])


def test_the_areas_of_ponds_do_not_take_sites_off_the_river_quietly(d8):
    with pytest.warns(fg.FlowGraphWarning, match="took 3 sites from a nearer stream"):
        build(d8, at((10, 10), (15, 10), (20, 10), area_km2=[0.1] * 3))


def test_the_square_miles_of_a_usgs_gauge_are_understood(d8):
    graph = build(d8, at((20, 9), drain_area_va=[1.7]), min_area=0.05)
    assert graph.sites["area_km2"].item() == pytest.approx(4.41)


def test_an_area_that_nothing_fits_is_named(d8):
    with pytest.warns(fg.FlowGraphWarning, match=r"a \(900 given, 4.41 found\)"):
        build(d8, at((20, 10), area_km2=[900]), min_area=0.15)


def test_a_site_between_a_rill_and_a_river_is_named(d8):
    sites = at((20, 9.4), (20, 3))
    rills = np.where(np.arange(30)[:, None] % 4 == 0, comb(), np.where(comb() == 4, 4, 64))
    with pytest.warns(fg.FlowGraphWarning, match=r"much larger stream .* 1 site: a \("):
        build(write(d8.with_name("rills.tif"), rills), at((20.6, 8.9), (20, 3)), min_area=0.06)
    build(d8, sites, min_area=0.03)  # In a stream's own cell, there is no doubt.


def test_the_default_min_area_gives_every_site_a_stream_and_is_stated(d8):
    assert network_of(build(d8, at((20, 10)))).options["min_area"] == 0.25
    sites = at((20, 10), (5, 4))
    with pytest.raises(fg.InputError, match=r"1 site of 2 is farther .* 300 m: b \(600 m\).*lower min_area"):
        build(d8, sites, min_area=0.25)
    graph = build(d8, sites)
    assert graph.sites["snap_distance"].tolist() == [0, 0]
    assert "0.05 km²" in repr(graph)
    pd.testing.assert_frame_equal(build(d8, sites, min_area=0.05).edges, graph.edges)


def test_a_site_on_a_ridge_does_not_lower_min_area_quietly(d8):
    with pytest.warns(fg.FlowGraphWarning, match=r"very small stream passes near 1 site: a \(0.02 km²\)"):
        build(d8, at((5, 0)))


def test_an_outlet_keeps_what_is_above_it(d8):
    sites = at((5, 10), (15, 10))
    for outlet in ["b", tuple(sites.loc["b"]), [tuple(sites.loc["a"]), tuple(sites.loc["b"])]]:
        graph = build(d8, sites, outlet=outlet, min_area=0.15)
        assert graph.outlets == ["b"]
        assert graph.edges["length"].sum() == 1500
    with pytest.raises(fg.InputError, match="Only the streams above the outlet"):
        build(d8, sites, outlet="a", min_area=0.15)
    with pytest.raises(fg.InputError, match="1 outlet of 1 is farther"):
        build(d8, sites, outlet=(0, 0), min_area=0.15)
    with pytest.raises(fg.InputError, match="very top"):
        build(d8, outlet=tuple(at((0, 10)).iloc[0]), min_area=0.15)


def test_the_order_and_the_crs_of_the_sites_change_nothing(jacksboro):
    data, graph = jacksboro
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(data.sites["lon"], data.sites["lat"]), crs=4326)
    other = fg.FlowGraph.from_terrain(data.dem, points.set_axis(data.sites.index).to_crs(5070).iloc[::-1])
    pd.testing.assert_frame_equal(other.edges, graph.edges)
    pd.testing.assert_series_equal(other.sites["area_km2"].iloc[::-1], graph.sites["area_km2"])


def test_the_usual_mistakes_in_coordinates_are_named(jacksboro):
    data, _ = jacksboro
    with pytest.raises(fg.InputError, match="west is negative"):
        fg.FlowGraph.from_terrain(data.dem, data.sites.abs())


def test_reaches_join_the_sites_on_the_same_streams(jacksboro):
    _, graph = jacksboro
    network, reaches = with_reaches(network_of(graph))
    joined = fg.FlowGraph(network)
    assert joined.sites.index[[0, 80]].tolist() == ["J01", "reach 0"]
    assert reaches["length"].sum() == pytest.approx(graph.edges["length"].sum())
    np.testing.assert_allclose(joined.subset(graph.sites.index).patristic_distances(), graph.patristic_distances())
    middles = joined.sites.iloc[80:]
    assert (reaches.geometry.values.intersects(middles.geometry.values)).all()
    assert (middles["area_km2"].to_numpy() <= reaches["area_km2"]).all()


def test_given_points_join_the_sites(d8):
    network, places = with_reaches(network_of(build(d8, at((5, 10)), min_area=0.15)), at((9, 11), depth=[2]))
    assert network.sites["area_km2"].to_dict() == pytest.approx({"a": 1.26, "at a": 2.1})
    assert places["depth"].tolist() == [2]


def test_a_check_reports_what_a_build_would_refuse(d8):
    diagnosis, layers = check_terrain_layers(d8, at((20, 10), (5, 4)), min_area=0.25)
    assert not diagnosis.ok
    assert diagnosis.problems["kind"].tolist() == ["far site", "cut catchment"]
    assert diagnosis.snap_distances.tolist() == [0, 600]
    assert "min_area of 0.25 km²" in repr(diagnosis)
    assert layers["streams"]["length"].tolist() == [2800]
    diagnosis, layers = check_terrain_layers(d8, at((20, 10)))
    assert diagnosis.ok
    assert layers["catchments"].area.item() == pytest.approx(4.41e6)
