import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from flowgraph.core.errors import InputError
from flowgraph.core.result import html_summary
from flowgraph.plot import explore as module
from tests.plot.drawing import scene_of

MARKUP = "<b>Lac & {{ 1 + 1 }} `x` ${y}</b>"


def layers(crs):
    edges = gpd.GeoDataFrame({MARKUP: [MARKUP]}, geometry=[shapely.LineString([(5, 45), (6, 46)])], crs=crs)
    attributes = {"when": pd.to_datetime(["2020-01-01", None, "2020-01-03"]), 7: [1.5, np.nan, 2]}
    sites = gpd.GeoDataFrame(attributes, geometry=shapely.points([5, 6, 7], [45, 46, 46.5]), crs=crs)
    return edges, sites.set_axis([MARKUP, "b", "c"])


def test_a_summary_escapes_all_text():
    table = pd.DataFrame({MARKUP: [MARKUP]}, pd.Index([MARKUP], name=MARKUP))
    page = html_summary(MARKUP, {MARKUP: MARKUP, "R²": 0.123456}, table)
    assert "<b>" not in page
    assert page.count("&lt;b&gt;Lac &amp;") == 7
    assert ">0.1235<" in page


def test_a_long_table_shows_its_ends_and_its_size():
    page = html_summary("Sites", {}, pd.DataFrame({"name": [f"site{row}" for row in range(5000)]}))
    assert page.count("<tr") < 30
    assert "site0" in page and "site4999" in page and "5000 rows" in page


@pytest.mark.parametrize("crs", [4326, None])
@pytest.mark.parametrize("values", [None, [-1, np.nan, 2], [MARKUP, None, "b"], [np.nan] * 3])
def test_the_interactive_map_holds_every_feature_with_its_text_escaped(crs, values):
    folium = pytest.importorskip("folium")
    edges, sites = layers(crs)
    chart = module.explore(edges, sites, values and pd.Series(values, sites.index, name=MARKUP))
    drawn = [child for child in chart._children.values() if isinstance(child, folium.GeoJson)]
    assert [len(layer.data["features"]) for layer in drawn] == [1, 3]
    assert any(isinstance(child, folium.TileLayer) for child in chart._children.values()) == (crs is not None)
    page = chart.get_root().render()
    assert "Lac" in page
    assert not any(raw in page for raw in ("<b>Lac", "u003cb", "`x`", "${y}", "{{ 1"))
    assert "[[45.0, 5.0], [46.5, 7.0]]" in page


def test_the_interactive_map_names_what_it_lacks(monkeypatch):
    pytest.importorskip("folium")
    with pytest.raises(InputError, match="no coordinates"):
        module.explore(pd.DataFrame(), pd.DataFrame())
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="pip install folium mapclassify"):
        module.explore(*layers(4326))


@pytest.mark.parametrize("located", [False, True])
def test_plain_tables_get_their_shapes_from_the_scene(located):
    scene = scene_of([(0, 1)], "currents", [1], xy=np.array([(179.0, 5.0), (-179.0, 6.0)]), geographic=True)
    sites = pd.DataFrame({"depth": [3]}, scene.sites)
    sites = gpd.GeoDataFrame(sites, geometry=[shapely.Point(-179, 6)], crs=4326) if located else sites
    edges, sites = module.with_geometry(scene, pd.DataFrame({"speed": [2]}), sites, 4326)
    assert edges.to_wkt().to_dict("records") == [{"speed": 2, "geometry": "LINESTRING (179 5, 181 6)"}]
    assert sites.to_wkt().to_dict("index") == {"s1": {"depth": 3, "geometry": "POINT (181 6)"}}
    assert edges.crs == sites.crs == 4326
