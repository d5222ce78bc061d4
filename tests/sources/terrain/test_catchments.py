"""Polygons and raster summaries agree with the cells that a walk upstream finds."""

import pickle

import numpy as np
import pandas as pd
import pytest
import rasterio.features
import shapely
from pyproj import Transformer
from rasterio.transform import Affine

import flowgraph as fg
from flowgraph.network.site_network import network_of
from flowgraph.sources.covariates import upstream_covariates
from flowgraph.sources.terrain import catchments
from tests.sources.terrain.support import (
    CELL,
    NORTH,
    UTM,
    WEST,
    at,
    build,
    catchment,
    cells_of,
    coded,
    comb,
    random_steps,
    write,
)

SHAPE = (18, 24)


@pytest.fixture(scope="module")
def basin(tmp_path_factory):
    steps = random_steps(1, SHAPE)
    graph = build(write(tmp_path_factory.mktemp("terrain") / "d8.tif", coded(steps)), min_area=0.05)
    return graph, np.array([catchment(steps, cell) for cell in cells_of(graph)])


def test_a_polygon_is_exactly_the_cells_of_its_catchment(basin):
    graph, masks = basin
    polygons = graph.catchments()
    assert polygons.index.equals(graph.sites.index) and polygons.crs == "EPSG:32616" and polygons.is_valid.all()
    np.testing.assert_allclose(polygons.area / 1e6, polygons["area_km2"])
    for polygon, mask in zip(polygons.geometry, masks, strict=True):
        np.testing.assert_array_equal(rasterio.features.rasterize([polygon], SHAPE, transform=UTM), mask)
    some = graph.sites.index[[9, 2]]
    assert pickle.loads(pickle.dumps(graph.subset(some))).catchments().geom_equals(polygons.loc[some]).all()


@pytest.mark.parametrize("tile", [2048, 16])
@pytest.mark.parametrize("cell", [CELL, CELL / 4, CELL * 3])
def test_any_cell_size_gives_the_summary_of_the_cells_inside(basin, tmp_path, monkeypatch, cell, tile):
    monkeypatch.setattr(catchments, "_TILE", tile)
    graph, masks = basin
    values = np.random.default_rng(0).integers(1, 5, (round(SHAPE[0] * CELL / cell), round(SHAPE[1] * CELL / cell)))
    margin = Affine(cell, 0, WEST - 3 * cell, 0, -cell, NORTH + 3 * cell)
    path = write(tmp_path / "soil.tif", np.pad(values, 3, constant_values=4), margin)
    parts = round(4 * cell / CELL)
    fine, inside = np.kron(values, np.ones((parts, parts))), np.kron(masks, np.ones((1, 4, 4))) > 0
    np.testing.assert_allclose(graph.upstream(path), [fine[mask].mean() for mask in inside])
    np.testing.assert_allclose(graph.upstream(path, "sum"), [fine[mask].sum() / parts**2 for mask in inside])
    shares = graph.upstream(str(path), "share")
    assert shares.columns.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(shares, [[np.mean(fine[mask] == each) for each in shares] for mask in inside])


@pytest.mark.parametrize("turn", [0, 360])
def test_another_crs_is_brought_to_the_terrain(basin, tmp_path, turn):
    graph, _ = basin
    step, to_utm = 0.0002, Transformer.from_crs(4326, 32616, always_xy=True)
    west, north = Transformer.from_crs(32616, 4326, always_xy=True).transform(WEST - 300, NORTH + 300)
    row, column = np.indices((140, 170)) + 0.5
    x, y = to_utm.transform(west + step * column, north - step * row)
    place = {"transform": Affine(step, 0, west + turn, 0, -step, north), "crs": "EPSG:4326"}
    polygons = graph.catchments()
    # The mean of a coordinate is the centroid's, and a raster of its own cells' areas sums to the catchment's.
    np.testing.assert_allclose(graph.upstream(write(tmp_path / "x.tif", x, **place)), polygons.centroid.x, 0, 1)
    areas = np.gradient(x, axis=1) * -np.gradient(y, axis=0)
    np.testing.assert_allclose(graph.upstream(write(tmp_path / "a.tif", areas, **place), "sum"), polygons.area, 0.002)
    shares = graph.upstream(write(tmp_path / "c.tif", (y > NORTH - 730).astype(np.uint8), **place), "share")
    northern = polygons.intersection(shapely.box(0, NORTH - 730, 1e6, 1e7)).area / polygons.area
    np.testing.assert_allclose(shares[1], northern, 0, 0.05)


def test_a_mean_on_a_grid_of_degrees_weighs_cells_by_area(tmp_path):
    place = {"transform": Affine(1, 0, 0, 0, -2, 60), "crs": "EPSG:4326"}
    graph = build(write(tmp_path / "d8.tif", comb(), **place), pd.DataFrame({"lon": [10.5], "lat": [1.0]}))
    southern = write(tmp_path / "south.tif", 1.0 * (np.indices((30, 21))[0] >= 15), **place)
    assert graph.upstream(southern).item() == pytest.approx(0.5 / np.sin(np.radians(60)), abs=0.002)


@pytest.mark.parametrize("parts", [1, 2])
def test_missing_cells_are_left_out_and_named(tmp_path, parts):
    graph = build(write(tmp_path / "d8.tif", comb()), at((4, 10), (9, 10), (19, 10)), min_area=0.15)
    rain = np.kron(np.indices((30, 21))[0], np.ones((parts, parts)))
    rain[: 5 * parts] = rain[5 * parts : 10 * parts, 1::2] = -9999
    path = write(tmp_path / "rain.tif", rain, Affine(CELL / parts, 0, WEST, 0, -CELL / parts, NORTH))
    with pytest.warns(fg.FlowGraphWarning, match=r"3 sites: a \(100% missing\), b \(7\d% missing\)"):
        means = graph.upstream(path)
    above = rain[: 20 * parts]
    np.testing.assert_allclose(means, [np.nan, 7, above[above >= 0].mean()])


@pytest.mark.parametrize(("code", "dtype"), [(-999, "float32"), (9999, "int16"), (65535, "uint16"), (255, "uint8")])
def test_an_undeclared_code_is_not_averaged(tmp_path, code, dtype):
    graph = build(write(tmp_path / "d8.tif", comb()), at((19, 10)), min_area=0.15)
    rain = np.indices((30, 21))[0].astype(dtype)
    rain[:5] = code
    with pytest.warns(fg.FlowGraphWarning, match="25% missing"):
        assert graph.upstream(write(tmp_path / "rain.tif", rain)).item() == pytest.approx(12)


def test_what_has_no_catchments_or_no_classes_is_refused(basin, tmp_path):
    graph, _ = basin
    heights = write(tmp_path / "z.tif", np.random.default_rng(0).random(SHAPE))
    elsewhere = write(tmp_path / "far.tif", np.ones(SHAPE), Affine(CELL, 0, 0, 0, -CELL, NORTH))
    edges = fg.FlowGraph.from_edges([("a", "b")])
    for call, message in [
        (lambda: graph.upstream(heights, "share"), "holds measurements"),
        (lambda: graph.upstream(elsewhere), "no values in any site's catchment"),
        (lambda: graph.upstream("rain.tif"), "There is no file"),
        (lambda: graph.upstream("rain"), "no column 'rain'"),
        (lambda: graph.upstream(heights, "median"), "how must be"),
        (lambda: graph.reverse().upstream(heights), "reversed graph"),
        (lambda: edges.upstream(heights), "Build the graph from terrain"),
        (edges.catchments, "from_terrain"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            call()


def test_covariates_are_means_or_shares_that_can_be_told_from_the_intercept(tmp_path):
    network = network_of(build(write(tmp_path / "d8.tif", comb()), at((4, 10), (9, 10), (29, 10)), min_area=0.15))
    row, column = np.indices((30, 21))
    cover = write(tmp_path / "cover.tif", np.select([row > 20, row == 7, (row == 0) & (column == 0)], [9, 2, 3], 1))
    percent = write(tmp_path / "percent.tif", row * 3 + column)
    table, sentences = upstream_covariates(
        network, [cover, percent, f"{cover}:mean", "length:sum"], pd.Index(["a", "b"])
    )
    assert table.columns.tolist() == ["cover_2", "percent", "cover", "upstream_length"]
    np.testing.assert_allclose(table.loc["b"], [0.1, 23.5, 1.1 + 2 / 210, 900])
    assert "commonest class, 1, was the reference, with those under 5%" in sentences[0]
    assert upstream_covariates(network, [cover])[0].columns.tolist() == ["cover_2", "cover_9"]
    with pytest.warns(fg.FlowGraphWarning, match="adds no covariate"):
        upstream_covariates(network, [cover], pd.Index(["a"]))
    with pytest.raises(fg.InputError, match="would be called percent"):
        upstream_covariates(network, [percent, f"{percent}:sum"])
