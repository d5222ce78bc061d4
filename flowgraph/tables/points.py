"""Sites with coordinates, from a file, a table, geometries or an array."""

import re
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FloatArray, Places
from flowgraph.tables.align import as_table, numeric_values
from flowgraph.tables.files import existing_path, is_path
from flowgraph.tables.label_column import checked_labels, evident_label_column
from flowgraph.tables.labels import check_unique
from flowgraph.tables.names import find_column, name_key, similar_columns
from flowgraph.tables.read import attribute_columns, read_sites

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pyproj import CRS

_DEGREES = "(?:dd|deg|degrees?|wgs84|va|e|n|measure)*"
_WHOSE = "(?:dec|decimal|site|gps|location|monitoringlocation|activitylocation)?"
_PLANE = "(?:utm|point|coords?|coordinates?|pos|site|m|km|ft)*"
# In order of preference. Longitude and latitude come first, because only they say what their CRS is.
_COORDINATE_NAMES = [
    ("lon|long|lng|longitude", "lat|latitude"),
    (f"{_WHOSE}(lon|long|lng|longitude){_DEGREES}", f"{_WHOSE}(lat|latitude){_DEGREES}"),
    ("x", "y"),
    (f"{_PLANE}east(ing)?{_PLANE}|utme", f"{_PLANE}north(ing)?{_PLANE}|utmn"),
    (f"{_PLANE}x{_PLANE}", f"{_PLANE}y{_PLANE}"),
]
_N_GEOGRAPHIC = 2
_AXIS = re.compile(r"longitude|latitude|long|lng|lon|lat|east|north|[xy]|(?<=utm)[en]$", re.IGNORECASE)
# Two systems of coordinates for the same sites are nearly linear in each other: they leave less than this unexplained.
_UNRELATED = 0.1
_UNPLACED = "Give those sites their coordinates, or delete their rows."


@dataclass(frozen=True, eq=False)
class Points:
    """Sites and where they are.

    Attributes
    ----------
    table
        Every column of the source, indexed by label. A GeoDataFrame if the source had geometry.
    xy
        A row for each site: x and y, or longitude and latitude, or one position along a transect.
    crs
        The `pyproj.CRS` of `xy`, if it is known.
    geographic
        Whether `xy` is longitude and latitude.
    """

    table: pd.DataFrame
    xy: FloatArray
    crs: "CRS | None"
    geographic: bool


def read_points(source: Places | Points, *, site_id: Hashable = None, layer: str | int | None = None) -> Points:
    """Sites from a path, a GeoDataFrame or GeoSeries, a table of x and y or lon and lat, a Series or an array.

    A file is labelled as `read_table` labels it. A table keeps its index, unless that only numbers the rows and a
    column plainly holds the labels.
    """
    if isinstance(source, Points):
        return source
    if is_path(source):
        path = existing_path(source)
        table, name = read_sites(path, site_id=site_id, sheet=layer), path.name
    else:
        name = "the sites"
        has_columns = isinstance(source, pd.DataFrame)
        table = index_by_site(_as_frame(source, name), site_id if has_columns else site_id or False, name)
    if not len(table):
        raise InputError(f"There are no rows in {name}.")
    if any(dtype.name == "geometry" for dtype in table.dtypes):
        return _from_geometry(table, name)
    titles, geographic = _coordinate_columns(table, name)
    xy = np.array(numeric_values(table[titles], f"the coordinates of {name}", _UNPLACED), order="C")
    if not geographic:
        return Points(table, xy, None, False)
    from pyproj import CRS

    _check_degrees(xy, table.index, name, "If they are projected coordinates, call the columns x and y.")
    return Points(table, xy, CRS.from_epsg(4326), True)


def _as_frame(source: Places, name: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table = source
    elif isinstance(source, pd.Series):
        table = source.to_frame("geometry" if source.dtype.name == "geometry" else source.name or "x")
    else:
        table = as_table(source, name)
        if table.shape[1] > 2:
            raise InputError(
                f"The coordinates have the shape {table.shape}. Give a row for each site, with its x and its y."
            )
        table = table.set_axis(["x", "y"][: table.shape[1]], axis=1)
    shapely = sys.modules.get("shapely")  # Nobody holds a geometry without it, and it is slow to load.
    shapes = [
        title
        for title, cells in table.items()
        if shapely and len(cells) and isinstance(cells.iloc[0], shapely.Geometry)
    ]
    if not shapes or getattr(table, "active_geometry_name", None) is not None:
        return table
    from geopandas import GeoDataFrame

    return GeoDataFrame(table.rename(columns={shapes[0]: "geometry"}), geometry="geometry")


def index_by_site(table: pd.DataFrame, site_id: Hashable, name: str) -> pd.DataFrame:
    """The table indexed by `site_id`, else by its own index, unless a column is plainly the better label."""
    columns = attribute_columns(table)
    chosen = None
    if site_id is None:
        if table.index.name is None and table.index.dtype.kind == "i" and len(table):
            chosen = evident_label_column(columns)
    elif site_id is not False and (site_id in columns or not similar_columns(table.index.names, site_id)):
        chosen = find_column(columns, site_id, name)
    if chosen is None:
        check_unique(table.index, name)
        return table
    return table.drop(columns=chosen).set_axis(checked_labels(columns, chosen, name, table.index))


def _coordinate_columns(table: pd.DataFrame, name: str) -> tuple[list[Hashable], bool]:
    """The columns of coordinates, and whether they are longitude and latitude."""
    found = [(rank, pairs) for rank, patterns in enumerate(_COORDINATE_NAMES) if (pairs := _pairs(table, patterns))]
    if found:
        rank, pairs = found[0]
        if rank == _N_GEOGRAPHIC:  # A bare X may be R's row numbers, and Y yttrium.
            spelt_out = [pair for _, others in found[1:] for pair in others if not set(pair) & set(pairs[0])]
            if spelt_out and len(pairs) == 1 and _are_unrelated(table, pairs[0], spelt_out[0]):
                warn(
                    f"Columns {listed(spelt_out[0])} of {name} were taken for its coordinates, and not "
                    f"{listed(pairs[0])}, which do not describe the same places. If that is wrong, delete the former."
                )
                pairs = spelt_out[:1]
        if len(pairs) > 1:
            titles = list(dict.fromkeys(title for pair in pairs for title in pair))
            raise InputError(f"Several columns of {name} could be its coordinates: {listed(titles)}. Keep one pair.")
        return list(pairs[0]), rank < _N_GEOGRAPHIC
    titles = list(table.columns)
    named = [title for title in titles for pair in _COORDINATE_NAMES if re.fullmatch("|".join(pair), name_key(title))]
    is_numeric = all(dtype.kind in "fiu" for dtype in table.dtypes)
    if is_numeric and (len(titles) == 1 or (len(titles) == 2 and not named)):
        if len(titles) == 2 and table.columns.dtype.kind != "i":
            warn(f"Columns {titles[0]} and {titles[1]} of {name} were taken for x and y. Call them so to confirm that.")
        return titles, False
    raise InputError(
        f"No coordinates were found in {name}, whose columns are {listed(titles, 20) or 'only labels'}. "
        "Call them x and y, easting and northing, or lon and lat."
    )


def _pairs(table: pd.DataFrame, patterns: tuple[str, str]) -> list[tuple[Hashable, Hashable]]:
    """The pairs of columns with such names. Among several, those whose names are written alike, as x_m and y_m are."""
    xs, ys = ([title for title in table.columns if re.fullmatch(each, name_key(title))] for each in patterns)

    def style(title: Hashable) -> str:
        return _AXIS.sub(lambda axis: "A" if axis[0][0].isupper() else "a", str(title))

    pairs = [(x, y) for x in xs for y in ys]
    for form in (style, lambda title: _AXIS.sub("", name_key(title))):
        if alike := [(x, y) for x, y in pairs if form(x) == form(y)]:
            return alike
    return pairs


def _are_unrelated(table: pd.DataFrame, bare: tuple[Hashable, Hashable], other: tuple[Hashable, Hashable]) -> bool:
    """Whether the `bare` columns cannot be the places of the `other` pair, in another system of coordinates."""
    values = table[[*bare, *other]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(values[:, 2:]).all():
        return False
    if not np.isfinite(values).all():
        return True
    ours, theirs = np.hsplit(values - values.mean(axis=0), 2)
    if len(values) <= 3:  # A plane passes through any three points, so only row numbers give themselves away.
        return len(values) > 1 and bool((values[:, 0] == np.arange(1, len(values) + 1)).all())
    left = theirs - ours @ np.linalg.lstsq(ours, theirs)[0]
    return bool((left**2).sum() > _UNRELATED * (theirs**2).sum())


def _from_geometry(table: "GeoDataFrame", name: str) -> Points:
    import shapely

    shapes = np.asarray(table.geometry.array)
    if (empty := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"{counted(empty.sum(), 'site')} with no geometry in {name}: {listed(table.index[empty])}. "
            "Give them a place, or leave them out."
        )
    if (lines := shapely.get_dimensions(shapes) == 1).any():
        raise InputError(
            f"Sites are points, but there are lines in {name}: {listed(table.index[lines])}. "
            "Were the flowlines given in place of the sites?"
        )
    if (spread := shapely.get_num_coordinates(shapes) > 1).any():
        warn(
            f"{counted(spread.sum(), 'site')} in {name} with an area or several points, placed at the centroid: "
            f"{listed(table.index[spread])}."
        )
        shapes = np.where(spread, shapely.centroid(shapes), shapes)
    xy = shapely.get_coordinates(shapes)
    numeric_values(pd.DataFrame(xy, index=table.index, columns=["x", "y"]), f"the coordinates of {name}", _UNPLACED)
    geographic = bool(table.crs and table.crs.is_geographic)
    if geographic:
        _check_degrees(xy, table.index, name, f"If they are projected, the CRS ({table.crs.name}) is wrong: set it.")
    return Points(table, xy, table.crs, geographic)


def _check_degrees(xy: FloatArray, labels: pd.Index, name: str, if_projected: str) -> None:
    longitude, latitude = np.abs(xy).T
    outside = (longitude > 360) | (latitude > 90)
    if not outside.any():
        return
    swapped = (longitude <= 90).all() and (latitude <= 360).all()
    places = [f"{label} ({x:g}, {y:g})" for label, (x, y) in zip(labels[outside], xy[outside], strict=True)]
    raise InputError(
        f"{counted(outside.sum(), 'site')} in {name} with a longitude and latitude that are not on Earth: "
        f"{listed(places, 3)}. " + ("Longitude and latitude seem to be swapped." if swapped else if_projected)
    )


def unbroken_longitudes(longitudes: FloatArray) -> FloatArray:
    """Degrees east of the far side of the longitudes' widest gap, so that no meridian cuts the layout in two."""
    around = np.unique(longitudes % 360)
    widest = np.diff(around, prepend=around[-1] - 360).argmax()
    return (longitudes % 360 - around[widest]) % 360
