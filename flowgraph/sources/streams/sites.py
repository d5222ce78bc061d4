"""Sites and outlets as labelled points, from whatever they are given as."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import FloatArray
from flowgraph.sources.streams.geometry import Spots
from flowgraph.sources.streams.linework import Linework
from flowgraph.tables.labels import check_unique, match_labels
from flowgraph.tables.points import Points, read_points


def read_sites(sites: Any, site_id: str | None) -> Points:
    """The sites as labelled points with two coordinates."""
    points = read_points(sites, site_id=site_id)
    if points.xy.shape[1] != 2:
        raise InputError("Sites on flowlines need two coordinates each: columns x and y, or lon and lat.")
    return points


def read_outlets(outlet: Any, sites: Points | None) -> Points:
    """The outlets, from coordinates, shapely points, anything that sites are read from, or labels of sites."""
    several = isinstance(outlet, list | tuple | np.ndarray)
    items = list(outlet) if several else [outlet]
    if not items:
        raise InputError("outlet is empty. Give at least one point, or leave it out.")
    if all(isinstance(item, shapely.Geometry) for item in items):
        return read_sites(gpd.GeoSeries(shapely.get_parts(items)), None)
    is_pair = len(items) == 2 and all(isinstance(item, int | float | np.number) for item in items)
    if sites is not None and not is_pair and all(np.isscalar(item) for item in items):
        rows = match_labels(pd.Index(items), sites.table.index)
        if (rows >= 0).all():
            return replace(sites, table=sites.table.iloc[rows], xy=sites.xy[rows])
    try:
        return read_sites(np.atleast_2d(np.asarray(outlet, dtype=np.float64)) if several else outlet, None)
    except (TypeError, ValueError) as error:
        raise InputError(
            "outlet must be a point (x, y) in the flowlines' coordinates, a list of them, shapely points, a "
            f"GeoDataFrame, a file of points or the label of a site. It could not be read as any of them: {error}"
        ) from None


def midpoints(table: gpd.GeoDataFrame, linework: Linework, site_id: str | None) -> tuple[pd.DataFrame, Spots]:
    """The rows that have lines, as a table of sites, and the spot halfway along the lines of each."""
    order = np.argsort(linework.parts, kind="stable")
    lengths = linework.shapes.lengths[order]
    first = np.flatnonzero(np.diff(linework.rows[order], prepend=-1))
    rows, halves = linework.rows[order[first]], np.add.reduceat(lengths, first) / 2
    line, along = first.copy(), halves.copy()
    # Only rows of several lines need a running sum, whose rounding would otherwise depend on the rows before.
    counts = np.diff(first, append=len(order))
    if (counts > 1).any():
        row = np.repeat(np.arange(len(first)), counts)
        passed = pd.Series(lengths).groupby(row).cumsum().to_numpy()
        line = first + np.bincount(row, passed < halves[row]).astype(np.int64)
        along = halves - (passed[line] - lengths[line])

    sites = pd.DataFrame(table.drop(columns=table.active_geometry_name)).iloc[rows]
    if site_id is not None:
        if site_id not in sites.columns or sites[site_id].isna().any():
            raise InputError(
                f"With no sites, site_id must name a column that labels every flowline, and {site_id!r} does not. "
                f"The columns are {listed(sites.columns, 12) or 'none'}."
            )
        sites = sites.set_index(site_id)
    check_unique(sites.index, "the flowlines, whose midpoints are the sites,")
    return sites, linework.shapes.spots_at(order[line], along)


def as_geotable(table: pd.DataFrame, xy: FloatArray, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with these points as its geometry, which is missing where a coordinate is."""
    name = table.active_geometry_name if isinstance(table, gpd.GeoDataFrame) else "geometry"
    table = pd.DataFrame(table).copy(deep=False)
    points = shapely.points(xy)
    points[np.isnan(xy).any(axis=1)] = None
    table[name] = gpd.array.GeometryArray(points, crs=crs)
    return gpd.GeoDataFrame(table, geometry=name)
