"""Links between polygons that touch, even where rounding has left a hair between them."""

import geopandas
import numpy as np
import shapely

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import Places
from flowgraph.spatial.geometry import distances, tolerance
from flowgraph.spatial.links import LinkList
from flowgraph.spatial.pairs import distinct_pairs
from flowgraph.tables.files import existing_path, is_path
from flowgraph.tables.points import index_by_site
from flowgraph.tables.read import read_sites


def from_polygons(polygons: Places, neighbors: str, site_id: str | None) -> LinkList:
    """Links between polygons that share a point ("queen") or a stretch of border ("rook")."""
    check_choice("neighbors", neighbors, ("queen", "rook"))
    table = _read(polygons, site_id)
    shapes = np.asarray(table.geometry.array)
    if (faulty := (shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"No polygon for {counted(int(faulty.sum()), 'site')}: {listed(table.index[faulty])}. "
            "For points, use SpatialWeights.from_points."
        )
    # A ring that crosses itself has no overlay, and mending it moves no border.
    shapes = np.where(shapely.is_valid(shapes), shapes, shapely.make_valid(shapes))
    hair = 30 * tolerance(shapely.total_bounds(shapes).reshape(2, 2))
    first, second = shapely.STRtree(shapes).query(shapes, "dwithin", hair)
    first, second = distinct_pairs(first, second, len(shapes))
    if neighbors == "rook":
        widened = shapely.buffer(shapes, hair, quad_segs=1)
        along = shapely.length(shapely.intersection(shapes[first], widened[second])) > 200 * hair
        first, second = first[along], second[along]
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    geographic = bool(table.crs and table.crs.is_geographic)
    lengths = distances(centres[first], centres[second], geographic)
    return LinkList(table.index, first, second, np.ones(len(first)), lengths, (neighbors,)).placed(centres, geographic)


def _read(polygons: Places, site_id: str | None) -> geopandas.GeoDataFrame:
    if isinstance(polygons, geopandas.GeoSeries):
        polygons = geopandas.GeoDataFrame(geometry=polygons)
    table = read_sites(existing_path(polygons), site_id=site_id) if is_path(polygons) else polygons
    if not isinstance(table, geopandas.GeoDataFrame) or len(table) < 2:
        raise InputError("from_polygons takes a GeoDataFrame, a GeoSeries or a GIS file of at least 2 polygons.")
    return table if is_path(polygons) else index_by_site(table, site_id, "the polygons")
