"""Lengths in metres, in any CRS."""

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

import flowgraph as fg
from tests.sources.streams.drawing import Y, build, in_utm, lines, points

GEOD = Geod(ellps="WGS84")


def geodesic_length(river):
    return sum(GEOD.geometry_length(line) for line in river.to_crs(4326).geometry)


@pytest.mark.parametrize("step", [1e-4, 0.014, 0.5])
@pytest.mark.parametrize("latitude", [-55, 0, 70])
def test_degrees_are_measured_along_geodesics(step, latitude):
    river = lines([(10 + step * i, latitude + step * (i % 3) / 2) for i in range(9)], crs=4326)
    assert build(river, "midpoints").edges["length"].tolist() == pytest.approx(
        [geodesic_length(river) / 2] * 2, rel=1e-7
    )


@pytest.mark.parametrize("crs", [3857, 4087, 4807], ids=["web mercator", "plate carree", "grads"])
def test_a_crs_that_stretches_the_map_does_not_stretch_the_river(crs):
    river = in_utm(lines(*Y))
    graph = build(river.to_crs(crs), in_utm(points(a=(30, 400))))
    assert graph.edges["length"].sum() == pytest.approx(geodesic_length(river), rel=1e-4)
    assert graph.sites["snap_distance"].item() == pytest.approx(30, rel=1e-3)


def test_feet_become_metres():
    graph = build(lines(*Y, crs=2264), points(a=(10, 400), crs=2264))
    assert graph.edges["length"].sum() == pytest.approx(3000 * 1200 / 3937)
    assert graph.sites["snap_distance"].item() == pytest.approx(10 * 1200 / 3937)


def test_the_nearest_line_is_nearest_on_the_ground():
    # At 70° north, 0.002° of longitude is 76 m, and 0.001° of latitude is 112 m.
    river = lines(
        [(20.002, 70.01), (20.002, 69.99)], [(19.99, 70.001), (20.0001, 70.001)], crs=4326, name=["east", "north"]
    )
    graph = build(river, points(a=(20, 70), crs=4326), warns="76.4 m from one, 112 m from another")
    assert graph.edges.set_index("source").loc["a", "name"] == "east"
    assert graph.sites["snap_distance"].item() == pytest.approx(GEOD.inv(20, 70, 20.002, 70)[2], rel=1e-6)


@pytest.mark.parametrize(
    "shapes",
    [[[(179.99, -17), (180, -17)], [(-180, -17), (-179.99, -17)]], [[(179.99, -17), (-179.99, -17)]]],
    ids=["cut at the date line", "across it"],
)
def test_a_river_may_cross_the_date_line(shapes):
    sites = pd.DataFrame({"lon": [179.995, -179.995], "lat": [-17.0001, -17]}, index=["a", "b"])
    graph = build(lines(*shapes, crs=4326), sites)
    assert graph.patristic_distances().loc["a", "b"] == pytest.approx(
        GEOD.inv(179.995, -17, -179.995, -17)[2], rel=1e-6
    )
    assert graph.sites["snap_distance"].max() < 12


def test_western_longitudes_stay_as_they_are():
    river = lines([(-120, 40), (-120.1, 40)], [(100, 40), (100.1, 40)], [(-10, 40), (-10.1, 40)], crs=4326)
    np.testing.assert_array_equal(build(river, "midpoints").edges.total_bounds, river.total_bounds)


def test_degrees_without_a_crs_are_pointed_out():
    river = in_utm(lines(*Y), 4326).set_crs(None, allow_override=True)
    assert build(river, "midpoints", warns="look like degrees").edges["length"].sum() == pytest.approx(
        shapely.length(river.geometry.array).sum()
    )


def test_degrees_under_a_projected_crs_are_pointed_out():
    build(in_utm(lines(*Y), 4326).set_crs(32632, allow_override=True), "midpoints", warns="projected, but .* degrees")


@pytest.mark.parametrize("crs", ["EPSG:4326+5703", "EPSG:4979", "EPSG:32632+6360"])
def test_a_crs_with_heights_measures_on_the_ground(crs):
    river = in_utm(lines(*Y))
    graph = build(river.force_3d(100).to_crs(crs), in_utm(points(a=(30, 400))))
    assert graph.edges["length"].sum() == pytest.approx(3000, rel=5e-4)
    assert graph.sites["snap_distance"].item() == pytest.approx(30, rel=5e-4)


def test_lines_without_a_crs_take_that_of_the_sites():
    river = in_utm(lines(*Y), 4326)
    graph = build(river.set_crs(None, allow_override=True), in_utm(points(a=(0, 400)), 4326), warns="that of the sites")
    assert graph.edges["length"].sum() == pytest.approx(geodesic_length(river))


def test_longitudes_cannot_be_placed_on_a_grid_with_no_crs():
    with pytest.raises(fg.InputError, match="no CRS to reproject"):
        build(lines(*Y), pd.DataFrame({"lon": [9.0], "lat": [47.0]}))
