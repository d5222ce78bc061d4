"""The edges of the network: one for each run of lines between sites and junctions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from flowgraph.core.coordinates import as_complex
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.kind import Kind
from flowgraph.network.order import sorted_by
from flowgraph.network.site_network import SiteNetwork
from flowgraph.network.upstream import Pieces
from flowgraph.plot.scene import Style
from flowgraph.sources.streams.geometry import ranges, totals
from flowgraph.sources.streams.linework import Linework, find_runs
from flowgraph.tables.labels import label_order, numbered

# Columns of the whole area that drains to a line's lower end, and the km² in their unit.
DRAINAGE_AREAS = {
    "h2oAreaKm2": 1.0,  # SSN, STARS and openSTARS
    "h2oArea": 1.0,
    "h20Area": 1.0,
    "TotDASqKM": 1.0,  # NHDPlus
    "DivDASqKM": 1.0,
    "UPLAND_SKM": 1.0,  # HydroRIVERS
    "uparea": 1.0,  # MERIT-Basins
    "DSContArea": 1e-6,  # TauDEM
    "DS_Cont_Ar": 1e-6,
    "CUM_AREA": 1e-6,  # New Zealand's River Environment Classification
    "drainage_area_km2": 1.0,
    "upstream_area_km2": 1.0,
    "area_km2": 1.0,  # Last, since beside one of the others it is the line's own catchment.
}
# SSN's additive function, which shares a confluence as the areas do; then mean discharges, which have more gaps.
_OTHER_FLOWS = ("drainage_area", "afvArea", "QE_MA", "QEMA", "Q0001E", "DIS_AV_CMS", "MeanFlowCumecs", "discharge")

STREAMS = Kind(
    "streams",
    "a stream network",
    Style(water=True),
    construction="Each site was snapped to its nearest flowline, or to one nearby that fitted any reach, stream "
    "name or drainage area given for it. The line was split there, and unbranched stretches "
    "between sites and junctions were merged into single edges.",
    flow_columns=(*DRAINAGE_AREAS, *_OTHER_FLOWS),
    metric=True,
)

_OWN_COLUMNS = ("source", "target", "length", "geometry")
_BATCH = 2**15


def merge_lines(table: gpd.GeoDataFrame, linework: Linework, sites: pd.DataFrame, site_nodes: IntArray) -> SiteNetwork:
    """Merge away every node that holds no site and has one line in and one out."""
    inflows, outflows = linework.degrees
    through = (inflows == 1) & (outflows == 1)
    through[site_nodes] = False
    runs = find_runs(linework.tails, linework.heads, through)

    # Nodes and edges are sorted by their coordinates, so that neither the order nor the cuts of the lines show.
    is_kept = np.zeros(linework.n_nodes, dtype=bool)
    is_kept[runs.tails] = is_kept[runs.heads] = True
    kept = np.flatnonzero(is_kept)
    kept = kept[sorted_by(*linework.node_xy.take(kept, axis=0).T)]
    number = np.zeros(linework.n_nodes, dtype=np.int64)
    number[kept] = np.arange(len(kept))
    tails, heads = number[runs.tails], number[runs.heads]
    order = sorted_by(tails * len(kept) + heads)

    counts = np.bincount(runs.of_line)[order]
    stops = np.cumsum(counts)
    stop_of_run = np.empty_like(stops)
    stop_of_run[order] = stops
    lines = np.empty_like(runs.of_line)
    lines[stop_of_run[runs.of_line] - 1 - runs.below] = np.arange(len(lines))

    geometries, lengths = np.empty(len(order), dtype=object), np.empty(len(order))
    for start in range(0, len(order), _BATCH):
        batch = slice(start, start + _BATCH)
        members = lines[stops[start] - counts[start] : stops[batch][-1]]
        geometries[batch], lengths[batch] = _draw(linework, members, counts[batch])

    crs = linework.shapes.ruler.crs
    attributes, rows, drawn = _attributes(table), linework.rows[lines], linework.shapes.lengths[lines]
    pieces = Pieces(
        attributes, rows, np.repeat(np.arange(len(order)), counts), drawn, drawn / totals(rows, drawn)[rows]
    )
    # The lowest line speaks for its edge, so that a confluence sees the drainage area of the line that enters it.
    edges = attributes.iloc[rows[stops - 1]].reset_index(drop=True)
    edges.insert(0, "length", lengths)
    site_nodes = number[site_nodes]
    return SiteNetwork(
        kind=STREAMS,
        nodes=node_labels(len(kept), sites.index, site_nodes),
        tails=tails[order],
        heads=heads[order],
        edges=gpd.GeoDataFrame(edges, geometry=gpd.array.GeometryArray(geometries, crs=crs)),
        sites=sites,
        site_nodes=site_nodes,
        xy=linework.node_xy.take(kept, axis=0),
        crs=crs,
        origin=pieces,
    )


def _draw(linework: Linework, lines: IntArray, counts: IntArray) -> tuple[np.ndarray, FloatArray]:
    """The geometry and length of edges made of `counts` of these lines each. Straight steps bridge any gaps."""
    shapes, turned = linework.shapes, linework.turned[lines]
    first, last = shapes.first[lines], shapes.last[lines]
    sizes = last - first + 3  # Each line's vertices go between its two nodes.
    stops = np.cumsum(sizes)
    starts = stops - sizes
    vertices = np.abs(ranges(np.where(turned, -last, first) - 1, sizes))
    xy = shapes.xy.take(vertices, axis=0, mode="clip")
    points, nodes = as_complex(xy), as_complex(linework.node_xy)
    points[starts], points[stops - 1] = nodes[linework.tails[lines]], nodes[linework.heads[lines]]

    lengths = shapes.lengths[lines]
    for step in (starts, stops - 2):
        bridged = np.flatnonzero(points[step] != points[step + 1])
        lengths[bridged] += shapes.ruler.distance(xy[step[bridged]], xy[step[bridged] + 1])
    top = np.cumsum(counts) - counts
    is_new = np.insert(points[1:] != points[:-1], 0, True)
    is_new[starts[top]] = True
    offsets = np.insert(np.cumsum(np.add.reduceat(is_new, starts[top])), 0, 0)
    distinct = points[is_new].view(np.float64).reshape(-1, 2)
    geometries = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, distinct, (offsets,))
    return geometries, np.add.reduceat(lengths, top)


def _attributes(table: gpd.GeoDataFrame) -> pd.DataFrame:
    """The lines' attributes, with `line_` before each name that an edge table uses for a column of its own."""
    attributes = pd.DataFrame(table).drop(columns=table.active_geometry_name)
    for name in attributes.columns.intersection(_OWN_COLUMNS):
        free = name
        while free in attributes.columns:
            free = f"line_{free}"
        attributes = attributes.rename(columns={name: free})
    return attributes


def node_labels(n_nodes: int, sites: pd.Index, site_nodes: IntArray) -> pd.Index:
    """The first label of the sites on each node. Other nodes get negative numbers or n1, n2, …, to suit the sites."""
    order, first = label_order(sites), np.full(n_nodes, len(sites))
    np.minimum.at(first, site_nodes[order], np.arange(len(sites)))
    held = np.flatnonzero(first < len(sites))
    n_free = n_nodes - len(held)
    if pd.api.types.is_signed_integer_dtype(sites.dtype):
        free = pd.Index(min(int(sites.min()), 0) - 1 - np.arange(n_free))
    else:
        prefix, text = "n", sites.to_flat_index().astype(str)
        while text.str.fullmatch(rf"{prefix}\d+").any():
            prefix += "_"
        free = numbered(prefix, pd.RangeIndex(1, n_free + 1))
    position = np.full(n_nodes, -1)
    position[held] = np.arange(len(held))
    position[position < 0] = len(held) + np.arange(n_free)
    return sites.to_flat_index()[order[first[held]]].append(free).take(position).rename(None)
