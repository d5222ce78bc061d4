"""Rasters of every kind give the drainage that they hold."""

import zipfile

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from rasterio.transform import Affine

import flowgraph as fg
from flowgraph.network.site_network import network_of
from tests.sources.terrain.support import (
    CELL,
    NORTH,
    STEPS,
    WEST,
    at,
    build,
    catchment,
    cells_of,
    coded,
    comb,
    random_steps,
    valley,
    write,
)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(["esri", "taudem", "ldd"]))
def test_areas_and_lines_are_those_of_a_walk_upstream(tmp_path, seed, kind):
    steps = random_steps(seed)
    graph = build(write(tmp_path / "d8.tif", coded(steps, kind)), kind=kind, min_area=0.04)
    counts = np.array([[catchment(steps, (row, column)).sum() for column in range(17)] for row in range(14)])
    np.testing.assert_allclose(graph.sites["area_km2"], counts[*cells_of(graph).T] / 100)
    length = np.array([2**0.5, 1, 2**0.5, 1, 0, 1, 2**0.5, 1, 2**0.5])[steps][counts >= 4].sum() * CELL
    assert graph.edges["length"].sum() == pytest.approx(length) == graph.edges.length.sum()
    edges = graph.edges
    assert edges["source"].is_unique
    inflow = edges.groupby("target")["area_km2"].sum().reindex(edges["source"], fill_value=0)
    assert (inflow.to_numpy() <= edges["area_km2"] + 1e-12).all()  # No inflow holds another's water.


@pytest.mark.parametrize("kind", ["esri", "taudem", "ldd", "whitebox"])
def test_each_coding_of_a_real_landscape_is_told_from_the_others(tmp_path, kind):
    with rasterio.open(fg.datasets.jacksboro().dem) as raster:
        heights = raster.read(1)[:82, :82]
    row, column = np.indices((80, 80)) + 1
    falls = [(heights[row, column] - heights[row + r, column + c]) / (np.hypot(r, c) or 1) for r, c in STEPS]
    steps = np.where(np.max(falls, axis=0) > 0, np.argmax(falls, axis=0), 4)  # Steepest descent, as a GIS finds it.
    if kind == "whitebox":
        with pytest.raises(fg.InputError, match="WhiteboxTools"):
            build(write(tmp_path / "d8.tif", np.array([64, 128, 1, 32, 0, 2, 16, 8, 4])[steps]))
    else:
        assert network_of(build(write(tmp_path / "d8.tif", coded(steps, kind)))).options["kind"] == kind


def test_logan_has_the_counts_of_taudem(outside):
    graph = build(outside / "logan" / "loganp.tif", min_area=0.2)
    with rasterio.open(outside / "logan" / "loganad8.tif") as raster:
        x, y = graph.sites.get_coordinates().to_numpy().T
        counts = raster.read(1)[*np.array(rasterio.transform.rowcol(raster.transform, x, y), dtype=int)]
    known = counts > 0  # TauDEM leaves out the cells whose catchments touch the edge.
    assert known.sum() > 2500
    np.testing.assert_array_equal((graph.sites["area_km2"][known] / 0.0009).round(6), counts[known])
    np.testing.assert_array_equal(graph.sites["touches_edge"], ~known)


def test_the_cairngorms_have_their_published_areas(outside):
    sites = gpd.read_file(outside / "cairngorms" / "sites.gpkg").set_index("site")
    with pytest.warns(fg.FlowGraphWarning, match="taken for metres"):
        graph = fg.FlowGraph.from_terrain(outside / "cairngorms" / "d8.asc", sites[["geometry"]])
    np.testing.assert_allclose(graph.sites["area_km2"], sites["area_km2"])


@pytest.mark.parametrize("flaw", ["none", "pit", "flat", "south up", "ascii", "scaled", "open"])
def test_a_valley_drains_whole_to_its_mouth(tmp_path, flaw):
    heights, path, options = valley(), tmp_path / ("dem.asc" if flaw == "ascii" else "dem.tif"), {}
    if flaw == "pit":
        heights[8, 5] = 20
    elif flaw == "flat":
        heights[5:12, 4:7] = heights[11, 5]
    elif flaw == "south up":
        heights, options = heights[::-1], {"transform": Affine(CELL, 0, WEST, 0, CELL, NORTH - 20 * CELL)}
    write(path, heights, **options)
    if flaw == "scaled":  # Stored upside down.
        with rasterio.open(write(path, -heights), "r+") as raster:
            raster.scales = [-1]
    with rasterio.open(path) as raster:
        graph = build(raster if flaw == "open" else path, at((19, 5)), min_area=0.3)
        assert not raster.closed
    assert graph.sites["area_km2"].item() == pytest.approx(2.2)
    assert len(graph.outlets) == 1


def test_feet_become_metres(tmp_path):
    graph = build(write(tmp_path / "d8.tif", comb(), crs="EPSG:2274"), at((29, 10), (19, 10)), min_area=0.015)
    foot = 1200 / 3937
    assert graph.sites["area_km2"]["a"] == pytest.approx(630 * (100 * foot) ** 2 / 1e6)
    assert graph.patristic_distances().loc["a", "b"] == pytest.approx(1000 * foot)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(0.25, 0, 10, 0, -0.5, 75)),
        ("EPSG:4326", Affine(1e-5, 0, -70, 0, -1e-5, -33)),
        ("EPSG:4326", Affine(0.01, 0, 179.9, 0, -0.01, -16)),
        ("EPSG:3857", Affine(500, 0, 1e6, 0, -500, 8.4e6)),
    ],
)
def test_cells_have_their_area_on_the_ellipsoid(tmp_path, crs, transform):
    graph = build(write(tmp_path / "d8.tif", comb(), transform, crs))
    side = np.linspace(0, 1, 2000)
    across, down = (
        21 * np.r_[side, side * 0 + 1, 1 - side, side * 0],
        30 * np.r_[side * 0, side, side * 0 + 1, 1 - side],
    )
    outline = transform.c + transform.a * across, transform.f + transform.e * down
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*outline)
    area = abs(Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0]) / 1e6
    assert graph.edges["area_km2"].max() == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize(
    ("blank", "nodata"), [(-9999, -9999), *((code, None) for code in (-9999, np.nan, -3.4e38, 32767, 9999, -999))]
)
def test_a_hole_does_not_swallow_the_river(tmp_path, blank, nodata):
    heights = valley()
    heights[8:10, 4:7] = blank
    with pytest.warns(fg.FlowGraphWarning, match="1 hole without data, the largest of 6 cells"):
        graph = build(write(tmp_path / "dem.tif", heights, nodata=nodata), at((19, 5), (4, 5)), min_area=0.3)
    assert graph.sites["area_km2"]["a"] == pytest.approx(2.2)
    assert graph.flow_connected().loc["a", "b"]


def coast(sea):
    return np.vstack([np.hstack([valley(), valley()]), np.broadcast_to(sea, (6, 22))]).astype(np.float32)


SEA_FLOOR = -1.0 - np.arange(6)[:, None] - np.arange(22)


@pytest.mark.parametrize("sea", [0, np.nan])
def test_rivers_end_at_the_coast(tmp_path, sea):
    graph = build(write(tmp_path / "dem.tif", coast(sea)), at((19, 5), (19, 16)), min_area=0.3)
    assert sorted(graph.outlets) == ["a", "b"]
    assert graph.sites["area_km2"].tolist() == pytest.approx([2.2, 2.2])


def test_ground_below_zero_is_sea_unless_a_site_is_on_it(tmp_path):
    dem = write(tmp_path / "dem.tif", coast(SEA_FLOOR))
    with pytest.warns(fg.FlowGraphWarning, match="132 cells of dem.tif below zero"):
        assert sorted(build(dem, at((19, 5), (19, 16)), min_area=0.3).outlets) == ["a", "b"]
    assert build(dem, at((25, 21)), min_area=0.3).sites["area_km2"].item() == pytest.approx(26 * 22 / 100)


def test_only_a_catchment_that_reaches_the_edge_is_warned_of(tmp_path):
    codes = comb()
    codes[:15, 0], codes[:15, -1], codes[0] = 16, 1, 64  # The rim drains outward, down to row 14.
    with pytest.warns(fg.FlowGraphWarning, match="edge at 1 site of 2: b. "):
        graph = fg.FlowGraph.from_terrain(write(tmp_path / "d8.tif", codes), at((14, 10), (15, 10)), min_area=0.15)
    assert graph.sites["touches_edge"].tolist() == [False, True]


def test_a_raster_that_was_clipped_to_its_basin_gives_no_warning(tmp_path):
    steps = random_steps(3)
    mouth = max(np.ndindex(steps.shape), key=lambda cell: catchment(steps, cell).sum())
    codes = np.pad(np.where(catchment(steps, mouth), coded(steps), -9999), 1, constant_values=-9999)
    graph = fg.FlowGraph.from_terrain(write(tmp_path / "d8.tif", codes, nodata=-9999), min_area=0.05)
    assert not graph.sites["touches_edge"].any()


def test_codings_that_both_fit_are_asked_about(tmp_path):
    path = write(tmp_path / "d8.tif", np.full((9, 9), 7))  # South for TauDEM, north-west for PCRaster.
    with pytest.raises(fg.InputError, match='kind="taudem" or kind="ldd"'):
        build(path)
    assert len(build(path, kind="taudem", min_area=0.02).outlets) == 9


def test_the_sinks_of_arcgis_are_not_taken_for_elevations(tmp_path):
    codes = comb()
    codes[9, 10] = 68
    with pytest.warns(fg.FlowGraphWarning, match="no single direction at 1 cell, where it holds 68"):
        graph = build(write(tmp_path / "d8.tif", codes), at((29, 10)), min_area=0.15)
    assert graph.sites["area_km2"].item() == pytest.approx(4.2)


def looped():
    codes = comb()
    codes[10, 10] = 64
    return codes


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (looped(), {}, r"loops through 2 cells, first at \(501050, 3999050\)"),
        (np.array([3, 2, 1, 4, -4, 8, 5, 6, 7])[random_steps(0)], {}, "like flow directions"),  # GRASS
        (np.random.default_rng(0).uniform(0, 2 * np.pi, (20, 20)), {}, "like flow directions"),  # D-infinity
        (coded(random_steps(0), "ldd"), {"kind": "taudem"}, "TauDEM's direction codes"),
        (np.kron([[41, 81], [22, 41]], np.ones((9, 9))), {}, "like classes of land cover"),
        (valley(), {"kind": "esri"}, "not among ESRI's"),
        (valley(), {"kind": "dem"}, "kind must be one of"),
        (valley(), {"min_area": 1e6}, "largest basin of the raster has 2.2 km²"),
        (valley(), {"min_area": 0}, "min_area must be"),
        (valley(), {"max_snap": -1}, "max_snap must be"),
        (np.full((5, 5), 300.0), {}, "holds 300"),
        (np.full((5, 5), np.nan), {}, "no data"),
        (np.array([[300.0]]), {"kind": "elevation"}, "too few cells"),
    ],
)
def test_what_cannot_be_drained_is_refused(tmp_path, values, options, message):
    with pytest.raises(fg.InputError, match=message):
        build(write(tmp_path / "raster.tif", values), **options)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"transform": Affine.identity(), "crs": None}, "does not say where"),
        ({"transform": Affine(90, 10, WEST, 10, -90, NORTH)}, "west to east"),
        ({"crs": "EPSG:4326"}, "is in degrees, but its coordinates are not"),
        ({"transform": Affine(0.001, 0, 10, 0, -0.001, 50)}, "is not in degrees, but its coordinates are"),
    ],
)
def test_a_raster_with_no_true_place_is_refused(tmp_path, place, message):
    with pytest.raises(fg.InputError, match=message):
        build(write(tmp_path / "dem.tif", valley(), **place))


def test_what_is_no_raster_is_refused(tmp_path):
    whole = write(tmp_path / "dem.tif", valley(200, 101)).read_bytes()
    (tmp_path / "half.tif").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.tif").write_text("no raster")
    for raster, message in [
        (tmp_path / "half.tif", "cannot be read as a raster"),
        (tmp_path / "text.tif", "cannot be read as a raster"),
        (tmp_path / "dme.tif", "There is no file"),
        (valley(), "not a ndarray"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            build(raster)


def test_degrees_without_a_crs_are_recognised(tmp_path):
    degrees = Affine(0.001, 0, 10, 0, -0.001, 50)
    with pytest.warns(fg.FlowGraphWarning, match="taken for longitude and latitude"):
        guessed = build(write(tmp_path / "d8.asc", comb(), degrees, None))
    known = build(write(tmp_path / "d8.tif", comb(), degrees, "EPSG:4326"))
    np.testing.assert_allclose(guessed.sites["area_km2"], known.sites["area_km2"])


def test_a_raster_that_cannot_fit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWGRAPH_MEMORY_GB", "8")
    layout = {"height": 60_000, "width": 60_000, "count": 1, "dtype": "int16", "tiled": True, "sparse_ok": True}
    rasterio.open(tmp_path / "huge.tif", "w", transform=Affine(2, 0, WEST, 0, -2, NORTH), **layout).close()
    with pytest.raises(fg.InputError, match=r"60,000 × 60,000 cells.* GB.*Clip it.*gdalwarp -r average -tr 16 16"):
        build(tmp_path / "huge.tif")


@pytest.mark.parametrize(("name", "driver"), [("dem.tif", "GTiff"), ("dem.asc", "AAIGrid")])
def test_a_zipped_raster_is_read_as_it_is_downloaded(tmp_path, name, driver):
    (folder := tmp_path / "download").mkdir()
    plain, zipped = write(folder / name, valley(), driver=driver), tmp_path / "download.zip"
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.iterdir():
            archive.write(file, f"download/{file.name}")
        archive.writestr(f"__MACOSX/download/._{name}", "")
    graph = build(zipped, at((9, 5)), min_area=0.1)
    assert graph.sites.equals(build(plain, at((9, 5)), min_area=0.1).sites)
    assert graph.sites.crs == "EPSG:32616"

    with zipfile.ZipFile(zipped, "a") as archive:
        archive.writestr("slope.tif", "")
    with pytest.raises(fg.InputError, match=rf"several rasters: {name}, slope\.tif"):
        build(zipped)
    zipped.write_bytes(zipped.read_bytes()[:100])
    with pytest.raises(fg.InputError, match="may be incomplete"):
        build(zipped)
