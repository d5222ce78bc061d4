import zipfile
from contextlib import nullcontext

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import flowgraph as fg
from flowgraph.tables.geofile import read_geofile, read_layer
from flowgraph.tables.points import read_points

XY = [[10.0, 50.0], [11.0, 51.0]]
SITES = gpd.GeoDataFrame({"site": ["007", "Écluse"], "pH": [6.5, 7.0]}, geometry=shapely.points(XY), crs=4326)
LINES = gpd.GeoDataFrame(geometry=[shapely.LineString(XY)], crs=4326)


def zipped(folder, name):
    SITES.to_file(folder / "sites.shp")
    with zipfile.ZipFile(folder / name, "w") as archive:
        for part in folder.glob("sites.*"):
            archive.write(part, f"survey/gis/{part.name}")
            archive.writestr(f"__MACOSX/survey/gis/._{part.name}", "junk")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.parquet", "a b.zip"])
def test_every_gis_format(tmp_path, name):
    if name.endswith("zip"):
        zipped(tmp_path, name)
    else:
        (SITES.to_parquet if name.endswith("parquet") else SITES.to_file)(tmp_path / name)
    points = read_points(tmp_path / name)
    assert (points.xy.tolist(), points.geographic, points.crs.to_epsg()) == (XY, True, 4326)
    assert isinstance(points.table, gpd.GeoDataFrame)
    table = fg.read_table(tmp_path / name)
    assert type(table) is pd.DataFrame
    assert table.to_dict() == {"pH": {"007": 6.5, "Écluse": 7.0}}
    assert table.index.equals(points.table.index)


def test_an_old_shapefile_that_does_not_name_its_encoding(tmp_path):
    SITES.to_file(tmp_path / "a.shp", encoding="cp1252")
    (tmp_path / "a.cpg").unlink()
    assert read_geofile(tmp_path / "a.shp")["site"].tolist() == ["007", "Écluse"]


def test_layers_are_chosen_by_name_or_by_what_they_hold(tmp_path):
    path = tmp_path / "a.gpkg"
    LINES.to_file(path, layer="rivers")
    SITES.to_file(path, layer="plots")
    assert len(read_geofile(path, layer="Rivers")) == len(read_geofile(path, holding="lines")) == 1
    assert read_points(path).xy.tolist() == XY
    with pytest.raises(fg.InputError, match=r"several layers: rivers \(LineString\), plots \(Point\)"):
        read_geofile(path)
    with pytest.raises(fg.InputError, match="no layer 'lakes'"):
        read_geofile(path, layer="lakes")


def test_the_key_of_a_geopackage_can_label_the_sites(tmp_path):
    SITES.assign(site=[30, 40]).to_file(tmp_path / "a.gpkg", layer_options={"FID": "site"})
    assert read_points(tmp_path / "a.gpkg").table.index.tolist() == [30, 40]
    SITES.to_file(tmp_path / "b.gpkg")
    assert read_points(tmp_path / "b.gpkg", site_id="fid").table.index.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gpkg", "junk", "cannot be read"),
        ("a.zip", "junk", "cannot be read"),
        ("a.parquet", "junk", "cannot be read"),
        ("a.shp", "junk", r"without a\.shx"),
        ("a.csv", "a,b\n1,2\n", "no geometry"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no features"),
    ],
)
def test_unreadable_gis_files(saved, name, content, message):
    with pytest.raises(fg.InputError, match=message):
        read_geofile(saved(content, name))


@pytest.mark.parametrize(
    ("x", "y", "geographic"),
    [
        ("X", "Y", False),
        ("Easting (m)", "Northing (m)", False),
        ("POINT_X", "POINT_Y", False),
        ("LON", "Lat", True),
        ("decimalLongitude", "decimalLatitude", True),
        ("dec_long_va", "dec_lat_va", True),
    ],
)
def test_coordinate_columns_in_any_order(saved, x, y, geographic):
    points = read_points(saved(f"{y},depth,{x},site\n50,1,10,a\n51,1,11,b\n"))
    assert (points.xy.tolist(), points.geographic, points.crs is not None) == (XY, geographic, geographic)
    assert points.table.index.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("source", "labels"),
    [
        (XY, [0, 1]),
        (list(shapely.points(XY)), [0, 1]),
        (pd.DataFrame(XY, index=["b", "a"]), ["b", "a"]),
        (pd.DataFrame(XY, columns=["x", "y"]), [0, 1]),
        (SITES, ["007", "Écluse"]),
        (SITES.rename_geometry("shape").set_axis(["p", "q"]), ["p", "q"]),
        (SITES.geometry.set_axis([5, 3]), [5, 3]),
        (SITES.assign(site=[7.0, 8.0]).set_geometry(shapely.force_3d(shapely.points(XY))), [7, 8]),
    ],
)
def test_sources_in_memory(source, labels):
    points = read_points(source)
    assert (points.xy.tolist(), points.table.index.tolist()) == (XY, labels)


def test_a_transect():
    assert read_points(pd.Series([3, 1], index=["a", "b"], name="year")).xy.tolist() == [[3], [1]]


def test_guesses_are_announced(saved):
    with pytest.warns(fg.FlowGraphWarning, match="numbered from 1"):
        assert read_points(saved("x,y\n10,50\n11,51\n")).xy.tolist() == XY
    with pytest.warns(fg.FlowGraphWarning, match="taken for x and y"):
        assert read_points(pd.DataFrame(XY, columns=["across", "along"])).xy.tolist() == XY
    with pytest.warns(fg.FlowGraphWarning, match="centroid"):
        np.testing.assert_allclose(read_points(gpd.GeoSeries(shapely.buffer(shapely.points(XY), 1))).xy, XY)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame({"lon": [45.0], "lat": [-115.0]}), "swapped"),
        (pd.DataFrame({"lon": [4e5], "lat": [5e6]}), "projected"),
        (gpd.GeoSeries(shapely.points([[4e5, 5e6]]), crs=4326), "CRS .* is wrong"),
        (pd.DataFrame({"x": [1, np.nan], "y": [1, 2]}, index=["a", "b"]), "column x at b"),
        (pd.DataFrame({"lat": [1], "depth": [2]}), "No coordinates"),
        (SITES.set_geometry([None, shapely.Point(0, 0)]), "no geometry.*007"),
        (LINES, "flowlines"),
        (np.zeros((2, 5)), "shape"),
        ([], "no rows"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(fg.InputError, match=message):
        read_points(source)


@pytest.mark.parametrize("site_id", ["pid", None])
def test_the_response_may_be_the_attributes_of_the_sites(outside, site_id):
    path = outside / "middlefork" / "sites.gpkg"
    table = fg.read_table(path, site_id=site_id, columns="Summer_mn")
    expected = gpd.read_file(path).astype({"pid": np.int64}).set_index("pid")[["Summer_mn"]]
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    assert table.index.equals(read_points(path, site_id=site_id).table.index)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_site_with_no_place_is_named(gap):
    with pytest.raises(fg.InputError, match=r"column x at b\. Give those sites their coordinates"):
        read_points(pd.DataFrame({"x": [1, gap], "y": [2, 3]}, index=["a", "b"]))


@pytest.mark.parametrize("declared", [None, "1252"])
@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_encoding_of_a_shapefile_can_be_given(tmp_path, encoding, declared):
    path, names = tmp_path / "a.shp", ["Верхняя Волга у моста", "Устье реки"]
    SITES.assign(site=names, вода=[None, "да"]).to_file(path, encoding=encoding)
    path.with_suffix(".cpg").write_text(declared) if declared else path.with_suffix(".cpg").unlink()
    table = read_layer(path, None, None, encoding=encoding)
    assert (table["site"].tolist(), table["вода"].isna().tolist()) == (names, [True, False])
    if not declared:
        with pytest.warns(fg.FlowGraphWarning, match="read as cp1251") if encoding == "cp1251" else nullcontext():
            assert read_geofile(path)["site"].tolist() == names


def test_sqlite(tmp_path):
    LINES.to_file(tmp_path / "a.sqlite", driver="SQLite", layer="rivers")
    SITES.to_file(tmp_path / "a.sqlite", driver="SQLite", layer="gauges")
    points = read_points(tmp_path / "a.sqlite")
    assert (points.xy.tolist(), points.table.index.tolist()) == (XY, ["007", "Écluse"])


GPX = """<gpx version="1.1" creator="x" xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="50" lon="10"><ele>312</ele><time>2024-05-01T10:00:00Z</time><name>007</name><sym>Flag</sym></wpt>
<wpt lat="51" lon="11"><ele>340</ele><time>2024-05-01T11:00:00Z</time><name>weir</name><sym>Flag</sym></wpt>
<trk><name>walk</name><trkseg><trkpt lat="50" lon="10"/><trkpt lat="51" lon="11"/></trkseg></trk></gpx>"""
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>May</name><Placemark id="p1"><name>007</name><Point><coordinates>10,50,0</coordinates></Point></Placemark>
<Placemark><name>walk</name><LineString><coordinates>10,50,0 11,51,0</coordinates></LineString></Placemark></Folder>
<Folder><name>June</name><Placemark id="p2"><name>weir</name><Point><coordinates>11,51,0</coordinates></Point>
</Placemark></Folder></Document></kml>"""


@pytest.mark.parametrize("name", ["a.gpx", "a.kml", "a.kmz"])
def test_waypoints_and_placemarks_keep_their_names(tmp_path, name):
    path = tmp_path / name
    if name == "a.kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", KML)
    else:
        path.write_text(GPX if name == "a.gpx" else KML)
    points = read_points(path)
    assert (points.xy.tolist(), points.table.index.tolist(), points.geographic) == (XY, ["007", "weir"], True)
    assert set(points.table.columns) <= {"ele", "time", "geometry"}
    assert read_geofile(path, holding="lines").iloc[:, 0].tolist() == ["walk"]


@pytest.mark.parametrize(
    ("x", "y", "stray"),
    [
        ("x_coordinate", "y_coordinate", ["Y"]),
        ("x", "y", ["X"]),
        ("x", "y", ["Y"]),
        ("POINT_X", "POINT_Y", ["X"]),
        ("easting", "northing", ["Y"]),
        ("LongitudeMeasure", "LatitudeMeasure", ["X", "Y"]),
    ],
)
def test_a_stray_x_or_y_is_no_coordinate(x, y, stray):
    table = pd.DataFrame({**{name: [21.5, 30.2] for name in stray}, x: [10, 11], y: [50, 51]})
    assert read_points(table).xy.tolist() == XY


def test_nor_are_both_unless_they_are_the_same_places():
    east, north = np.array([[10.0, 40, 20, 70, 55], [5, 3, 60, 20, 90]])
    table = pd.DataFrame(
        {"X": [1, 2, 3, 4, 5], "Y": [21.5, 30.2, 25.1, 19.0, 28.8], "easting": east, "northing": north}
    )
    with pytest.warns(fg.FlowGraphWarning, match="easting, northing .* and not X, Y"):
        assert read_points(table).xy[:, 0].tolist() == east.tolist()
    assert read_points(table.assign(X=north / 2, Y=-east / 2)).xy[:, 0].tolist() == (north / 2).tolist()
    with pytest.raises(fg.InputError, match="Several columns"):
        read_points(table.rename(columns={"easting": "x", "northing": "y"}))
