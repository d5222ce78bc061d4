"""Small maps for the tests, and what to compare their graphs by."""

import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely

import flowgraph as fg

UTM = "EPSG:32632"
# Two headwaters, their confluence and the mouth.
WEST, EAST, FORK, MOUTH = (-600, 1800), (600, 1800), (0, 1000), (0, 0)
Y = [(WEST, FORK), (EAST, FORK), (FORK, MOUTH)]


def lines(*shapes, crs=None, index=None, **columns):
    geometries = [shapely.LineString(shape) if isinstance(shape, list | tuple) else shape for shape in shapes]
    return gpd.GeoDataFrame(columns, geometry=geometries, crs=crs, index=index)


def points(crs=None, **places):
    return gpd.GeoDataFrame(geometry=shapely.points(list(places.values())), index=list(places), crs=crs)


def in_utm(table, crs=UTM):
    """The drawing, moved to a real place."""
    return table.set_geometry(table.translate(500_000, 5_200_000)).set_crs(UTM).to_crs(crs)


def backwards(shapes):
    return [shape[::-1] for shape in shapes]


def build(flowlines, sites=None, warns=None, **options):
    """The graph, with one site at the mouth by default. It must give the warnings that match `warns`, and no other."""
    sites = points(mouth=MOUTH) if sites is None else None if isinstance(sites, str) and sites == "midpoints" else sites
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fg.FlowGraphWarning)
        graph = fg.FlowGraph.from_streams(flowlines, sites, **options)
    given = [warning for warning in caught if warning.category is fg.FlowGraphWarning]
    expected = [warns] if isinstance(warns, str) else warns or []
    assert len(given) == len(expected), [str(warning.message) for warning in given]
    for warning, pattern in zip(given, expected, strict=True):
        with pytest.warns(fg.FlowGraphWarning, match=pattern):
            warnings.warn(warning.message, stacklevel=1)
    return graph


def arrows(graph):
    """Where each edge starts and ends, sorted. Edges that share a node must share its coordinates."""
    edges = graph.edges
    starts, ends = (shapely.get_coordinates(shapely.get_point(edges.geometry.array, end)) for end in (0, -1))
    places = {}
    for node, xy in zip([*edges["source"], *edges["target"]], np.concatenate([starts, ends]).tolist(), strict=True):
        assert places.setdefault(node, xy) == xy
    return sorted(
        (tuple(start), tuple(end)) for start, end in zip(starts.round(6).tolist(), ends.round(6).tolist(), strict=True)
    )


def ends_of(shapes):
    return sorted((shape[0], shape[-1]) for shape in shapes)
