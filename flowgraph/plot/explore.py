"""An interactive map of edges and sites, by way of geopandas and folium."""

from collections.abc import Container
from html import escape
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from flowgraph.core.errors import InputError
from flowgraph.plot.canvas import INK
from flowgraph.plot.chart import Chart, has_map
from flowgraph.plot.flow import DEEP_WATER
from flowgraph.plot.scene import Scene
from flowgraph.plot.symbols import as_numbers, at_sites, color_scale, group_style, is_quantity

if TYPE_CHECKING:
    import folium

_MOST_FIELDS = 12
# folium writes names and legends into JavaScript strings and Jinja templates, where these would be read as code.
_AS_ENTITIES = {ord(character): f"&#{ord(character)};" for character in "`${}\\\n\r"}


def explore(edges: pd.DataFrame, sites: pd.DataFrame, values: pd.Series | None = None, **options: Any) -> "folium.Map":
    """A folium map with the edges as lines and the sites as dots, coloured by `values`.

    `edges` and `sites` are GeoDataFrames; `sites` is indexed by label. `options` go to `GeoDataFrame.explore` for the
    first layer, and so set the tiles and size of the map, or the map `m` to draw on. Without a CRS there are no tiles.
    """
    missing = [name for name in ("folium", "mapclassify") if find_spec(name) is None]
    if missing:
        raise ImportError(f"The interactive map needs {' and '.join(missing)}. Run: pip install folium mapclassify")
    if not isinstance(sites, gpd.GeoDataFrame):
        raise InputError("This graph has no coordinates, so it has no map to explore. Use .plot() to draw it.")

    layers: list[tuple[gpd.GeoDataFrame, dict[str, Any]]] = []
    if isinstance(edges, gpd.GeoDataFrame) and len(edges):
        layers.append((_layer(edges), {"name": "edges", "color": DEEP_WATER}))
    dots, paint = _layer(sites, label=sites.index.name or "site"), {"color": INK}
    if values is not None:
        paint = _paint(dots, at_sites(values, sites.index))
    outline = {"color": INK, "weight": 1, "fillOpacity": 0.9}
    layers.append((dots, {"name": "sites", "marker_kwds": {"radius": 5}, "style_kwds": outline, **paint}))

    for layer, style in layers:
        options = {"m": layer.explore(**{**style, **options})}
    options["m"].fit_bounds(_extent([layer for layer, _ in layers]))
    return options["m"]


def with_geometry(
    scene: Scene, edges: pd.DataFrame, sites: pd.DataFrame, crs: CRS | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scene's tables of edges and sites with shapes to explore: straight links, if the edges have none."""
    if not has_map(scene):
        return edges, sites
    chart = Chart.of_scene(scene)
    if scene.shapes is None:
        edges = gpd.GeoDataFrame(edges, geometry=shapely.linestrings(chart.lines.points.reshape(-1, 2, 2)), crs=crs)
    if scene.shapes is None or not isinstance(sites, gpd.GeoDataFrame):
        places = shapely.points(chart.nodes[scene.site_nodes])
        sites = gpd.GeoDataFrame(pd.DataFrame(sites).select_dtypes(exclude="geometry"), geometry=places, crs=crs)
    return edges, sites


def _layer(frame: gpd.GeoDataFrame, label: object = None) -> gpd.GeoDataFrame:
    """The shapes with their first attributes as escaped text, after the index if it has a `label`."""
    attributes = frame.drop(columns=frame.geometry.name).iloc[:, :_MOST_FIELDS]
    fields = [] if label is None else [(label, frame.index.to_series())]
    columns: dict[str, list[str]] = {}
    for name, column in [*fields, *attributes.items()]:
        columns[_free_name(name, columns)] = [_text(value) for value in column]
    return gpd.GeoDataFrame(columns, geometry=frame.geometry.force_2d().to_numpy(), crs=frame.crs)


def _paint(dots: gpd.GeoDataFrame, values: pd.Series) -> dict[str, Any]:
    """Add the values to the layer, and return the options that colour it by them."""
    name = _free_name("value" if values.name is None else values.name, dots.columns)
    if values.isna().all():
        return {"color": "white"}
    options = {"column": name, "missing_kwds": {"color": "white", "label": "no value"}}
    if is_quantity(values):
        dots[name] = as_numbers(values)
        colors = color_scale(dots[name].to_numpy())
        return {**options, "cmap": colors.cmap.name, "vmin": colors.norm.vmin, "vmax": colors.norm.vmax}
    dots[name] = [None if pd.isna(value) else _text(value) for value in values]
    return {**options, "categorical": True, "cmap": [group_style(group)[0] for group in range(dots[name].nunique())]}


def _free_name(name: object, taken: Container[str]) -> str:
    text = _text(name)
    while text in taken or text == "geometry":
        text += " "
    return text


def _text(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return escape(f"{value:.7g}" if isinstance(value, float) else str(value)).translate(_AS_ENTITIES)


def _extent(layers: list[gpd.GeoDataFrame]) -> list[list[float]]:
    """The south-west and north-east corners of all the layers, as Leaflet takes them."""
    boxes = np.array([(layer if layer.crs is None else layer.to_crs(4326)).total_bounds for layer in layers])
    return [boxes[:, 1::-1].min(axis=0).tolist(), boxes[:, :1:-1].max(axis=0).tolist()]
