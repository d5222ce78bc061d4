"""A file or a GeoDataFrame of flowlines as linework."""

import os

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from shapely import GeometryType

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.geometry import Ruler, Shapes, choose_ruler, could_be_degrees, ranges
from flowgraph.sources.streams.linework import Linework, number_points
from flowgraph.sources.streams.ssn import is_ssn, ssn_edges
from flowgraph.tables.geofile import read_geofile

_COASTLINE_CODES = {"ftype": ["Coastline", "coastline", "COASTLINE", "566", 566], "fcode": ["56600", 56600]}
_BATCH = 2**16


def read_flowlines(lines: object, layer: str | None) -> gpd.GeoDataFrame:
    """The flowlines as a GeoDataFrame."""
    if isinstance(lines, str | os.PathLike):
        return ssn_edges(lines, layer) if is_ssn(lines) else read_geofile(lines, layer=layer, holding="lines")
    if layer is not None:
        raise InputError(f"layer={layer!r} chooses a layer of a file, but the flowlines are not a file. Leave it out.")
    if isinstance(lines, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=lines)
    if isinstance(lines, gpd.GeoDataFrame) and lines.active_geometry_name in lines.columns:
        return lines
    raise InputError(
        f"The flowlines must be a GIS file, or a GeoDataFrame with a geometry column, not this {type(lines).__name__}. "
        "For a table of sources and targets, use FlowGraph.from_edges."
    )


def is_coastline(table: pd.DataFrame) -> BoolArray:
    """The rows that the National Hydrography Dataset marks as coastline."""
    marked = np.zeros(len(table), dtype=bool)
    for position, name in enumerate(table.columns):
        if codes := _COASTLINE_CODES.get(str(name).lower()):
            marked |= table.iloc[:, position].isin(codes).to_numpy()
    return marked


def trace_lines(table: gpd.GeoDataFrame, sites_crs: CRS | None, findings: list[Finding]) -> Linework:
    """Every line that carries flow, joined to others where their ends are exactly equal."""
    geometries = np.asarray(table.geometry.array)
    coast = is_coastline(table)
    parts, rows = _explode(geometries, np.flatnonzero(~coast))
    kinds = shapely.get_type_id(parts)
    counts = shapely.get_num_coordinates(parts)
    is_line = np.isin(kinds, [GeometryType.LINESTRING, GeometryType.LINEARRING, GeometryType.MULTILINESTRING])
    is_line &= counts > 1
    others = np.unique(rows[~is_line & (counts > 0)])
    if not is_line.any():
        raise _no_lines(table, others, coast)
    rows, counts = rows[is_line], counts[is_line]
    xy = shapely.get_coordinates(parts[is_line])
    if not np.isfinite(xy).all():
        broken = table.index[np.unique(np.repeat(rows, counts)[~np.isfinite(xy).all(axis=1)])]
        raise InputError(
            f"There are missing or infinite coordinates in {counted(len(broken), 'flowline')}: {listed(broken)}. "
            "A reprojection from the wrong CRS does this. Mend or remove those lines."
        )
    ruler = choose_ruler(_settle_crs(table.crs, sites_crs, xy, findings), xy)
    linework = _in_order(ruler.unwrap(xy), counts, rows, ruler)
    linework = linework.take(linework.shapes.lengths > 0)
    if not len(linework.rows):
        raise _no_lines(table, others, coast)

    void = ~coast
    void[linework.rows] = void[others] = False
    _note_left_out(table, np.flatnonzero(coast), "coastline", "as coastline, which carries no flow", findings)
    _note_left_out(table, others, "not a line", "for being points or polygons, not lines", findings)
    _note_left_out(table, np.flatnonzero(void), "empty line", "for having no geometry or no length", findings)
    return linework


def _explode(geometries: np.ndarray, rows: IntArray) -> tuple[np.ndarray, IntArray]:
    """The simple geometries in these rows, in order, with the row of each."""
    parts = geometries[rows]
    while True:
        kinds = shapely.get_type_id(parts)
        counts = shapely.get_num_geometries(parts)
        # A MultiLineString of one part, as many files hold, has the coordinates of that part and needs no copy.
        nested = (kinds >= GeometryType.MULTIPOINT) & ~((kinds == GeometryType.MULTILINESTRING) & (counts == 1))
        if not nested.any():
            return parts, rows
        counts[~nested] = 1
        members = shapely.get_parts(parts[nested])
        parts, rows = np.repeat(parts, counts), np.repeat(rows, counts)
        parts[np.repeat(nested, counts)] = members


def _in_order(xy: FloatArray, counts: IntArray, rows: IntArray, ruler: Ruler) -> Linework:
    """Sort the lines by their coordinates, so that nothing later can depend on the order of the rows."""
    last = np.cumsum(counts) - 1
    first = last + 1 - counts
    nodes, node_xy = number_points(xy.take(np.concatenate([first, last]), axis=0))
    starts, ends = nodes.reshape(2, -1)
    pairs = starts * len(node_xy) + ends
    order = np.argsort(pairs)
    repeats = np.diff(pairs[order]) == 0
    tied = np.flatnonzero(np.append(repeats, False) | np.insert(repeats, 0, False))
    if len(tied):
        parallel = order[tied]
        sums = np.add.reduceat(
            xy[ranges(first[parallel], counts[parallel])], np.cumsum(counts[parallel]) - counts[parallel]
        )
        order[tied] = parallel[np.lexsort((*xy[first[parallel] + 1].T, *sums.T, pairs[parallel]))]

    counts = counts[order]
    xy = xy.take(ranges(first[order], counts), axis=0)
    last = np.cumsum(counts) - 1
    steps = np.zeros(len(xy))
    for start in range(0, len(xy) - 1, _BATCH):
        batch = xy[start : start + _BATCH + 1]
        steps[start : start + len(batch) - 1] = ruler.distance(batch[:-1], batch[1:])
    steps[last] = 0
    shapes = Shapes(xy, steps, last + 1 - counts, last, ruler)
    return Linework(shapes, rows[order], order, starts[order], ends[order], np.zeros(len(order), dtype=bool), node_xy)


def _settle_crs(crs: CRS | None, sites_crs: CRS | None, xy: FloatArray, findings: list[Finding]) -> CRS | None:
    if crs is not None:
        if crs.is_projected and _look_like_degrees(xy):
            summary = (
                f"The flowlines' CRS ({crs.name}) is projected, but their coordinates look like degrees. If they are, "
                "every length is wrong. Assign the true CRS, such as EPSG:4326, without reprojecting them."
            )
            findings.append(Finding("suspect CRS", summary))
        return crs
    fix = "Assign them their CRS, or restore the shapefile's .prj file."
    if sites_crs is not None:
        if sites_crs.is_geographic and not could_be_degrees(xy):
            raise InputError(
                "The sites are in longitude and latitude, but the flowlines are not, and have no CRS to "
                f"reproject the sites to. {fix}"
            )
        summary = f"The flowlines have no CRS, so they were taken to be in that of the sites, {sites_crs.name}. {fix}"
        findings.append(Finding("no CRS", summary))
        return sites_crs
    if _look_like_degrees(xy):
        summary = (
            "The flowlines have no CRS, and their coordinates look like degrees. They were measured as they stand, "
            f"which makes east-west reaches too long. {fix} Longitude and latitude are usually EPSG:4326."
        )
        findings.append(Finding("no CRS", summary))
    return None


def _look_like_degrees(xy: FloatArray) -> bool:
    if not (could_be_degrees(xy[:1]) and could_be_degrees(xy)):
        return False
    # A sketch has small numbers too, but it lies around the origin, or takes steps far longer than a map's.
    return bool(np.abs(xy).max() > 2 and np.median(np.abs(np.diff(xy, axis=0)).max(axis=1)) < 0.05)


def _no_lines(table: gpd.GeoDataFrame, others: IntArray, coast: BoolArray) -> InputError:
    if len(others):
        kinds = listed(sorted(set(table.geometry.iloc[others].geom_type)))
        return InputError(
            f"The flowlines hold no lines, only {kinds} features. Are the sites and the flowlines the wrong way round, "
            "or is this the wrong layer? A river drawn as a polygon needs its centre line."
        )
    cause = "coastline or empty" if coast.any() else "empty or of no length"
    detail = f"their {counted(len(table), 'feature')} are all {cause}" if len(table) else "they have no rows"
    return InputError(f"The flowlines hold no lines: {detail}. Check the layer, and any filter or clip.")


def _note_left_out(table: gpd.GeoDataFrame, rows: IntArray, kind: str, why: str, findings: list[Finding]) -> None:
    if not len(rows):
        return
    labels = table.index[rows]
    bounds = shapely.bounds(np.asarray(table.geometry.array)[rows])
    summary = f"Left out {counted(len(rows), 'feature')} {why}: {listed(labels)}."
    centres = (bounds[:, :2] + bounds[:, 2:]) / 2
    findings.append(Finding(kind, summary, f"left out {why}", centres, np.zeros(len(rows)), labels))
