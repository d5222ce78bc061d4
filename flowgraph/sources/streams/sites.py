"""Sites and outlets as labelled points, from whatever they are given as."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from flowgraph.core.errors import InputError, listed
from flowgraph.core.result import detached
from flowgraph.core.types import FloatArray, IntArray, Outlets, Places
from flowgraph.network.order import sorted_by
from flowgraph.sources.streams.geometry import Spots
from flowgraph.sources.streams.linework import Linework
from flowgraph.sources.streams.ssn import is_ssn, ssn_points
from flowgraph.tables.labels import check_unique, match_labels, numbered
from flowgraph.tables.points import Points, read_points


def read_sites(sites: Places | Points, site_id: str | None) -> Points:
    """The sites as labelled points with two coordinates."""
    if is_ssn(sites) and (held := ssn_points(sites, site_id)) is not None:
        sites, site_id = held, None
    points = read_points(sites, site_id=site_id)
    if points.xy.shape[1] != 2:
        raise InputError("Sites on a river need two coordinates each: columns x and y, or lon and lat.")
    return points


def read_outlets(outlet: Outlets, sites: Points | None) -> Points:
    """The outlets, from coordinates, shapely points, anything that sites are read from, or labels of sites."""
    several = isinstance(outlet, list | tuple | np.ndarray)
    items = list(outlet) if isinstance(outlet, list | tuple | np.ndarray) else [outlet]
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
            "outlet must be a point (x, y) in the map's coordinates, a list of them, a file or a table of points, "
            f"or the label of a site. It could not be read as any of them: {error}"
        ) from None


def midpoints(linework: Linework) -> tuple[IntArray, Spots]:
    """The rows that have lines, and the spot halfway along the lines of each."""
    order = sorted_by(linework.parts)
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
    return rows, linework.shapes.spots_at(order[line], along)


def lines_as_sites(table: gpd.GeoDataFrame, rows: IntArray, site_id: str | None) -> pd.DataFrame:
    """These rows of the flowlines as a table of sites."""
    sites = pd.DataFrame(table.drop(columns=table.active_geometry_name)).iloc[rows]
    if site_id is not None:
        if site_id not in sites.columns or sites[site_id].isna().any():
            raise InputError(
                f"With no sites, site_id must name a column that labels every flowline, and {site_id!r} does not. "
                f"The columns are {listed(sites.columns, 12) or 'none'}."
            )
        sites = sites.set_index(site_id)
    check_unique(sites.index, "the flowlines, whose midpoints are the sites,")
    return sites


def followed_by(sites: pd.DataFrame, reaches: pd.Index) -> pd.DataFrame:
    """The sites and an empty row for each reach. Labels that could be confused become text, as in "reach 7"."""
    check_unique(reaches, "the flowlines, whose midpoints are the sites,")
    labels = sites.index.to_flat_index()
    if labels.dtype != reaches.dtype or (match_labels(labels, reaches) >= 0).any():
        labels, reaches = labels.astype(str), numbered("reach ", reaches)
    longer = sites.reset_index(drop=True).reindex(pd.RangeIndex(len(labels) + len(reaches)))
    return longer.set_axis(labels.append(reaches).rename("site"))


def with_columns(table: pd.DataFrame, **columns: FloatArray | pd.Index) -> pd.DataFrame:
    """The table with further columns. Where a name is the user's already, the new one gains an underscore."""
    for name, values in columns.items():
        free = name
        while free in table.columns:
            free += "_"
        table = table.assign(**{free: values})
    return table


def as_geotable(table: pd.DataFrame, xy: FloatArray, crs: CRS | None) -> gpd.GeoDataFrame:
    """The table with these points as its geometry, which is missing where a coordinate is."""
    name = table.active_geometry_name if isinstance(table, gpd.GeoDataFrame) else "geometry"
    table = detached(pd.DataFrame(table))
    points = shapely.points(xy)
    points[np.isnan(xy).any(axis=1)] = None
    table[name] = gpd.array.GeometryArray(points, crs=crs)
    return gpd.GeoDataFrame(table, geometry=name)
