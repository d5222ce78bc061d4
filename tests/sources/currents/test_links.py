import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.sources.currents.fields import build, field, pairs, quietly
from tests.support import DATA, reference

DEGREES = ("lon", "lat")


def assert_same_graph(graph, other, rtol=1e-9):
    pd.testing.assert_frame_equal(graph.sites, other.sites, rtol=rtol)
    pd.testing.assert_frame_equal(graph.edges, other.edges, rtol=rtol)


def test_a_northward_current_gives_the_numbers_of_adespatial():
    graph = build(field(0, 1, range(5), range(5)))
    assert_allclose(graph.aem().eigenvalues, reference("grid5")["eigenvalues"], rtol=1e-8)


@pytest.mark.parametrize("names", [("x", "y"), DEGREES])
@pytest.mark.parametrize("azimuth", [0, 45, 90, 200.5, 270])
@pytest.mark.parametrize("neighbors", ["queen", "rook", "delaunay"])
def test_a_uniform_current_is_one_direction(names, azimuth, neighbors):
    uniform = field(np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), y=range(50, 54), names=names)
    graph = build(uniform, neighbors=neighbors, max_angle=90)
    assert pairs(graph) == pairs(fg.FlowGraph.from_points(graph.sites[list(names)], azimuth, neighbors=neighbors))


def test_edges_carry_the_speed_along_them_and_max_angle_is_exclusive():
    edges = build(field(2, 0, x=[0, 10], y=[0, 10])).edges.set_index(["source", "target"])
    assert_allclose(edges.loc[[("r0c0", "r0c1"), ("r0c0", "r1c1")]], [[10, 2, 5], [200**0.5, 2**0.5, 10]])
    assert len(build(field(2, 0, x=[0, 10], y=[0, 10]), max_angle=45).edges) == 2


def test_a_rotating_current_is_a_cycle_that_breaks_at_its_slowest_links():
    eddy = field(lambda x, y: -y * (3 + x), lambda x, y: x * (3 + x), [-1.5, -0.5, 0.5, 1.5], [-1.5, -0.5, 0.5, 1.5])
    with pytest.raises(fg.InputError, match="directed cycle"):
        build(eddy, cycles="raise")
    with pytest.warns(fg.FlowGraphWarning, match="to break the cycles"):
        broken = build(eddy)
    assert len(broken.edges) + len(broken.dropped_edges) == len(build(eddy, cycles="keep").edges)
    assert nx.is_directed_acyclic_graph(broken.to_networkx())
    for edge in broken.dropped_edges.itertuples():
        faster = broken.edges[broken.edges["speed"] >= edge.speed - 1e-9]
        assert nx.has_path(nx.from_pandas_edgelist(faster, create_using=nx.DiGraph), edge.target, edge.source)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(COADSY=slice(None, None, -1)),
        lambda data: data.isel(COADSX=slice(None, None, -1)),
        lambda data: data.transpose("COADSX", "TIME", "COADSY"),
        lambda data: data.assign_coords(COADSX=data["COADSX"].copy(data=data["COADSX"].values - 360)),
        lambda data: data.assign_coords(
            COADSX=data["COADSX"].copy(data=(data["COADSX"].values + 180) % 360 - 180)
        ).sortby("COADSX"),
    ],
)
def test_how_the_axes_are_stored_changes_nothing(change):
    sites = pd.DataFrame({"lon": [170, 180, -170, 200, -179.5], "lat": [0, 4, 2, -4, -3]})
    with xr.open_dataset(DATA / "trade_winds" / "coads.nc", decode_times=False) as winds:
        assert_same_graph(quietly(change(winds)), quietly(winds))
        assert_same_graph(quietly(change(winds), sites), quietly(winds, sites))


@pytest.mark.parametrize("lon", [range(0, 360, 30), range(-180, 180, 30), range(0, 361, 30)])
@pytest.mark.parametrize("curvilinear", [False, True])
def test_a_global_grid_has_no_seam(lon, curvilinear):
    belt = field(1, 0, lon, [-10, 0, 10], DEGREES)
    if curvilinear:
        lons, lats = np.meshgrid(belt["lon"], belt["lat"])
        belt = belt.drop_vars(DEGREES).rename(lon="i", lat="j").assign(lon=(("j", "i"), lons), lat=(("j", "i"), lats))
    assert len(build(belt, neighbors="rook", cycles="keep").edges) == 36
    for west, east in [(140, -140), (-40, 40)]:
        assert pairs(build(belt, pd.DataFrame({"lon": [east, west], "lat": [1, 1]}))) == {(1, 0)}


@given(st.integers(0, 10_000))
def test_links_follow_the_mean_current_in_the_cells_that_they_cross_and_avoid_land(seed):
    random = np.random.default_rng(seed)
    u, v = random.normal([[[1]], [[0]]], 1, (2, 8, 8))
    u[random.random((8, 8)) < 0.15] = np.nan
    sites = random.permutation(np.argwhere(np.isfinite(u.T)))[:14] + random.uniform(-0.5, 0.5, (14, 2))
    y, x = np.indices((8, 8))
    cells, expected = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5), {}
    for tail, head in zip(*fg.SpatialWeights.from_points(sites, "delaunay").matrix.nonzero(), strict=True):
        lengths = shapely.length(shapely.intersection(cells, shapely.linestrings(sites[[tail, head]])))
        current = np.average((u + 1j * v)[lengths > 0], weights=lengths[lengths > 0])
        along = current * np.exp(-1j * np.angle((sites[head] - sites[tail]) @ [1, 1j]))
        if abs(np.angle(along, deg=True)) < 59.99:
            expected[tail, head] = along.real
    edges = quietly(field(u, v, range(8), range(8)), sites, cycles="keep").edges
    assert edges.set_index(["source", "target"])["speed"].to_dict() == pytest.approx(expected)


def test_no_link_slips_between_two_land_cells():
    graph = quietly(field(np.where(np.eye(5), np.nan, 1), -1, range(5), range(5)))
    above = graph.sites["y"] > graph.sites["x"]
    assert len(graph.edges)
    assert above[graph.edges["source"]].tolist() == above[graph.edges["target"]].tolist()


def test_sites_on_the_coast_move_and_those_inland_or_outside_are_refused():
    coast = field(lambda x, y: np.where(x < 3, 1 + x, np.nan), 0, range(20))
    sites = pd.DataFrame({"x": [0, 3.2], "y": [1, 1.1]}, ["sea", "beach"])
    with pytest.warns(fg.FlowGraphWarning, match="Moved 1 site.*beach"):
        graph = build(coast, sites)
    assert graph.sites.loc["beach"].tolist() == [3.2, 1.1, 3, 0]
    assert graph.edges["length"].tolist() == [2]
    for x, message in [(15, "no water within 5 cells of 1 site: beach"), (19.6, "does not cover 1 site: beach")]:
        with pytest.raises(fg.InputError, match=message):
            build(coast, sites.assign(x=[0, x]))


def test_sites_that_the_current_does_not_link_are_named():
    with pytest.warns(fg.FlowGraphWarning, match="1 site to any neighbour: 2"):
        build(field(), [(0, 0), (1, 0), (0.5, 3)])
    with pytest.raises(fg.InputError, match="follows the current"):
        build(field(0, 0))


def test_a_table_of_vectors_gives_the_graph_of_its_field(tmp_path):
    graph = build(field(lambda x, y: 1 + y, lambda x, y: x / 3))
    graph.sites.to_csv(tmp_path / "meters.csv")
    in_cm = (100 * graph.sites[["u", "v"]]).set_axis(["East velocity (cm/s)", "North velocity (cm/s)"], axis=1)
    for measured in [build(tmp_path / "meters.csv"), build(in_cm.iloc[::-1], graph.sites[["x", "y"]])]:
        assert pairs(measured) == pairs(graph)
        assert_allclose(np.sort(measured.edges["speed"]), np.sort(graph.edges["speed"]))


def test_rtofs_in_single_precision_survives_a_shift(outside):
    path = outside / "rtofs" / "wa_RTOFS_global.nc"
    graph = quietly(path)
    with xr.open_dataset(path) as ocean:
        assert len(graph.sites) == ocean["water_u"][0].count()
        assert_same_graph(quietly(ocean.assign_coords(lon=ocean["lon"] + 360)), graph, rtol=1e-4)
    assert len(graph.dropped_edges)


def test_wcofs_gives_one_current_from_its_angle_or_from_its_coordinates(outside):
    with xr.open_dataset(outside / "wcofs" / "WCOFS_subset.nc") as ocean:
        graph = quietly(ocean)
        assert len(graph.sites) == ocean["mask_rho"].sum()
        assert_allclose(quietly(ocean.drop_vars("angle")).sites, graph.sites, atol=2e-3)
        mirrored = ocean.isel({dim: slice(None, None, -1) for dim in ocean.dims if dim.startswith("eta")})
        assert_same_graph(quietly(mirrored), graph)
        assert_allclose(quietly(ocean, graph.sites[["lon", "lat"]].iloc[::7]).sites, graph.sites.iloc[::7])
