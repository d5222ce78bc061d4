"""Which branch a site goes to, and when that is in doubt."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import flowgraph as fg
from flowgraph.sources.streams.build import reach_network
from tests.sources.streams.drawing import FORK, MOUTH, build, in_utm, lines, points

RIVER = in_utm(
    lines(
        [(0, 3000), FORK],
        [(2000, 2000), FORK],
        [FORK, MOUTH],
        index=["main", "side", "lower"],
        COMID=[11, 12, 13],
        GNIS_NAME=["Bear Valley Creek", "Río Élan", "Bear Valley Creek"],
        TotDASqKM=[40.0, 8.0, 52.0],
    )
)
# Above the confluence, 14 m from the main river and 12 m from the tributary; and just below it.
BETWEEN, BELOW = (14, 1020), (3, 990)
MOVED = "Put 1 site on the line that fits.*bridge"


def sites(place=BETWEEN, **says):
    """The site `bridge`, which alone says something, and one that lies plainly on each line."""
    table = in_utm(points(bridge=place, top=(0, 2500), trib=(1000, 1500), mouth=MOUTH))
    return table.assign(**{column: pd.Series({"bridge": value}) for column, value in says.items()})


def feeders(graph):
    """The sites from which water comes to the bridge."""
    return {site for site in ("top", "trib") if graph.flow_connected().loc["bridge", site]}


@pytest.mark.parametrize("place", [BETWEEN, BELOW, (-9, 1004)])
def test_a_site_near_two_branches_is_named(place):
    build(RIVER, sites(place), warns="which branch to put 1 site: bridge")


@pytest.mark.parametrize("place", [(0, 1005), FORK, (5, 1300), (5, 500)])
def test_a_site_on_its_line_or_far_from_others_is_not(place):
    build(RIVER, sites(place))


def test_a_cut_in_a_line_is_no_branch():
    build(in_utm(lines([(0, 2000), FORK], [FORK, MOUTH])), in_utm(points(a=(12, 1003))))


def test_the_scatter_of_the_other_sites_widens_the_doubt():
    close = {"bridge": (1, 960)}
    for offset, warns in ((2, None), (25, "1 site: bridge")):
        build(RIVER, in_utm(points(**close, a=(offset, 300), b=(-offset, 500), c=(offset, 2500))), warns=warns)


@pytest.mark.parametrize("place", [BETWEEN, BELOW, FORK])
@pytest.mark.parametrize(
    ("reach", "line", "fed_by"), [(11, "main", {"top"}), ("012", "side", {"trib"}), (13.0, "lower", {"top", "trib"})]
)
def test_a_reach_id_decides_from_either_side_of_the_confluence(place, reach, line, fed_by):
    graph = build(RIVER, sites(place, comid=reach))
    assert (graph.sites.loc["bridge", "snap_line"], feeders(graph)) == (line, fed_by)
    expected = RIVER.geometry[line].distance(sites(place).geometry["bridge"])
    assert graph.sites.loc["bridge", "snap_distance"] == pytest.approx(expected, abs=0.011)


def test_an_id_that_takes_a_site_far_is_named():
    graph = build(RIVER, sites((80, 1040), comid=11), warns=MOVED)
    assert graph.sites.loc["bridge", "snap_line"] == "main"


@pytest.mark.parametrize("says", [{"reach": [2, 1, 1]}, {"river": "Bear Valley"}])
def test_a_column_that_means_something_else_moves_no_site(says):
    near = in_utm(points(a=(0, 1100), b=(100, 1050), c=(0, 900))).assign(**says)
    assert build(RIVER.assign(reach=[1, 2, 3]), near).sites["snap_line"].tolist() == ["main", "side", "lower"]


@pytest.mark.parametrize("crs", [32632, 4326])
def test_so_it_does_on_lines_that_are_drawn_backwards(crs):
    river = RIVER.set_geometry(RIVER.reverse()).to_crs(crs)
    assert feeders(build(river, sites(BELOW, COMID=12), flow="reversed")) == {"trib"}


def test_a_site_on_one_arm_of_a_fork_does_not_feed_the_other():
    delta = RIVER.set_geometry(RIVER.reverse())
    assert feeders(build(delta, sites(BELOW, COMID=12), flow="as_drawn")) == {"trib"}


@pytest.mark.parametrize(
    "says",
    [
        {"area_km2": 39.5},
        {"drain_area_va": 15.4},
        {"Catchment area (ha)": 3900},
        {"DrainageAreaMeasure/MeasureValue": 15.4, "DrainageAreaMeasure/MeasureUnitCode": "sq mi"},
        {"river": "Bear Valley", "drainage_area": 40},
    ],
)
def test_a_drainage_area_decides_in_any_unit(says):
    assert feeders(build(RIVER, sites(**says), warns=MOVED)) == {"top"}


@pytest.mark.parametrize("says", [{"stream": "rio elan"}, {"station_nm": "ELAN R NR BOISE"}])
def test_a_name_decides_however_it_is_written(says):
    assert feeders(build(RIVER, sites(BELOW, **says), warns=MOVED)) == {"trib"}


def test_a_name_leaves_open_on_which_side_of_the_confluence_a_site_is():
    graph = build(RIVER, sites(river="Bear Valley Cr."), warns=[MOVED, "which branch to put 1 site: bridge"])
    assert feeders(graph) == {"top"}


def test_a_clue_that_agrees_with_the_nearest_line_removes_the_doubt():
    assert feeders(build(RIVER, sites(river="Élan"))) == {"trib"}


def test_a_site_drawn_onto_a_nameless_tributary_stays_there():
    river = RIVER.assign(GNIS_NAME=["Bear", None, "Bear"])
    for place in [(40, 1020), (120, 1065)]:
        assert feeders(build(river, sites(place, river="Bear"))) == {"trib"}
    assert feeders(build(river, sites(river="Bear"), warns=[MOVED, "which branch"])) == {"top"}


def test_a_site_near_the_top_of_a_line_has_less_than_its_area():
    build(RIVER, sites((3, 2900), area_km2=0.5))


@pytest.mark.parametrize("says", [{"COMID": 12}, {"river": "Elan"}, {"area_km2": 900}])
def test_a_site_that_no_line_nearby_fits_is_named(says):
    table = sites((5, 300), **says)
    column = next(iter(says))
    table.loc["top", column] = {"COMID": 11, "river": "Bear Valley", "area_km2": 20}[column]
    graph = build(RIVER, table, warns=rf"No line nearby fits.*bridge \({column}\)")
    assert graph.sites.loc["bridge", "snap_line"] == "lower"


def test_a_column_that_fits_few_sites_means_something_else():
    table = sites().assign(COMID=[11, 1, 2, 3])
    assert feeders(build(RIVER, table, warns="which branch")) == {"trib"}


def test_snap_by_confirms_a_column_names_another_or_turns_them_off():
    assert feeders(build(RIVER, sites(area_km2=40, COMID=12), snap_by="area_km2")) == {"top"}
    assert feeders(build(RIVER.assign(arc=list("abc")), sites(arc="a"), snap_by="arc")) == {"top"}
    assert feeders(build(RIVER, sites(snap_line="main"), snap_by="snap_line")) == {"top"}
    assert feeders(build(RIVER, sites(COMID=11), snap_by="distance", warns="which branch")) == {"trib"}
    with pytest.raises(fg.InputError, match="no column to compare with depth"):
        build(RIVER, sites(depth=1), snap_by="depth")
    with pytest.raises(fg.InputError, match="no column 'arc' in the sites"):
        build(RIVER, sites(), snap_by="arc")


def test_a_clue_settles_a_draw():
    river = lines([(-600, 1800), FORK], [(600, 1800), FORK], [FORK, MOUTH], rid=[0, 1, 2])
    for rid in (0, 1):
        assert build(river, points(a=(0, 1100)).assign(rid=rid)).sites["snap_line"].item() == rid


def test_new_columns_replace_none_of_the_users():
    placed = build(RIVER, sites((5, 500)).assign(snap_line="mine", snap_distance=-1.0)).sites.loc["bridge"]
    assert placed[["snap_line", "snap_distance", "snap_line_", "snap_distance_"]].tolist() == ["mine", -1, "lower", 5]


def test_midpoints_follow_the_sites_and_move_none():
    table = sites(COMID=11)
    network, reaches = reach_network(RIVER, table)
    assert network.sites.index.tolist() == [*table.index, *reaches.index] == [*table.index, *RIVER.index]
    np.testing.assert_allclose(network.site_xy[4:], RIVER.interpolate(0.5, normalized=True).get_coordinates())
    distances = fg.FlowGraph(network).patristic_distances().iloc[:4, :4]
    np.testing.assert_allclose(distances, build(RIVER, table).patristic_distances())
    numbered = reach_network(RIVER.reset_index(drop=True), table.reset_index(drop=True).iloc[1:])[0]
    assert numbered.sites.index.tolist() == ["1", "2", "3", "reach 0", "reach 1", "reach 2"]


@pytest.mark.parametrize("columns", [[], ["COMID"]])
def test_gps_error_changes_no_connection_of_middlefork_unannounced(outside, columns):
    river = gpd.read_file(outside / "middlefork" / "edges.gpkg")
    table = gpd.read_file(outside / "middlefork" / "sites.gpkg").set_index("pid")
    true, xy, n_changed = build(river, table).flow_connected(), table.get_coordinates().to_numpy(), 0
    for seed in range(8):
        moved = shapely.points(xy + np.random.default_rng(seed).normal(0, 20, xy.shape))
        noisy = gpd.GeoDataFrame(table[columns], geometry=moved, crs=table.crs)
        with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
            changed = fg.FlowGraph.from_streams(river, noisy).flow_connected() != true
        named = [int(message.partition(":")[0]) for message in fg.check_streams(river, noisy).problems["message"]]
        assert not changed.drop(index=named, columns=named).any(axis=None)
        n_changed += changed.any(axis=None)
    assert bool(n_changed) != bool(columns)
