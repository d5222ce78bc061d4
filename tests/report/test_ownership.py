import geopandas as gpd
import pytest
from matplotlib.figure import Figure
from shapely import Point

import flowgraph as fg
from flowgraph.report.gis import write_layer
from flowgraph.report.ownership import replaceable


def points(*fields):
    return gpd.GeoDataFrame(dict.fromkeys(fields, 1.0), index=[0], geometry=[Point(0, 0)], crs=4326)


@pytest.mark.parametrize(
    ("stem", "fields"),
    [
        ("predictions", ["site", "mean", "se", "lower", "upper"]),
        ("predictions", ["reach", "brown_trout_mean", "brown_trout_se", "brown_trout_lower", "brown_trout_upper"]),
        ("problems", ["kind", "size", "message"]),
    ],
)
def test_the_unmarked_files_of_the_first_release_are_ours(tmp_path, stem, fields):
    names = [f"{stem}.gpkg", f"{stem}.png"]
    points(*fields).to_file(tmp_path / names[0])
    Figure((1, 1)).savefig(tmp_path / names[1])
    assert replaceable(tmp_path, names) == names


def test_a_users_picture_and_layer_of_those_names_are_not(tmp_path):
    Figure((1, 1)).savefig(tmp_path / "predictions.png")
    points("mean", "sd").to_file(tmp_path / "predictions.gpkg")
    with pytest.raises(fg.InputError, match=r"overwrite predictions\.gpkg, predictions\.png"):
        replaceable(tmp_path, ["predictions.gpkg", "predictions.png"])


def test_our_geopackage_is_the_users_once_they_save_a_layer_in_it(tmp_path):
    write_layer(points("anything"), tmp_path / "predictions.gpkg")
    assert replaceable(tmp_path, ["predictions.gpkg"]) == ["predictions.gpkg"]
    points("notes").to_file(tmp_path / "predictions.gpkg", layer="field notes")
    with pytest.raises(fg.InputError, match="overwrite"):
        replaceable(tmp_path, ["predictions.gpkg"])


def test_another_programs_summary_gives_no_leave(tmp_path):
    (tmp_path / "summary.json").write_text('{"files": ["summary.json", "eigenvectors.csv"]}')
    (tmp_path / "eigenvectors.csv").write_text("mine")
    with pytest.raises(fg.InputError, match=r"overwrite eigenvectors\.csv"):
        replaceable(tmp_path, ["eigenvectors.csv"])
