"""The sites of a gridded field: its wet cells, or the user's points placed in them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Style
from flowgraph.sources.currents.field import Field
from flowgraph.sources.currents.grid import Grid
from flowgraph.spatial.geometry import cartesian, distances
from flowgraph.tables.points import Points

CURRENTS = Kind("currents", "a current or wind network", Style(field=True), flow_columns=("speed",), overlapping=True)

# A site with no water within this many cells is not on the coast but in the wrong place.
COAST_CELLS = 5
# Metres that the cosine of 90° leaves between the cells at a pole.
_SAME_PLACE = 1e-6
# Coordinates are rounded to 1e-9 degrees, which is this share of a cell of a hundredth of a degree.
_EQUALLY_NEAR = 1e-7


def wet_cells(field: Field, crs: pyproj.CRS | None) -> tuple[Points, FloatArray]:
    """Every wet cell as a site, labelled by its row from the south and its column from the west, and those two."""
    grid, (rows, columns) = field.grid, np.nonzero(field.wet)
    if len(rows) < 2:
        raise InputError(f"The field has a velocity in {counted(len(rows), 'cell')}. The rest is land or missing.")
    row_names, column_names = (
        np.array([f"{letter}{number:0{len(str(size - 1))}}" for number in range(size)])
        for letter, size in zip("rc", grid.shape, strict=True)
    )
    labels = pd.Index(np.char.add(row_names[rows], column_names[columns]), name="site")
    xy = np.column_stack([grid.x[rows, columns], grid.y[rows, columns]])
    table = pd.DataFrame(xy, index=labels, columns=["lon", "lat"] if grid.geographic else ["x", "y"])
    return Points(table, xy, crs, grid.geographic), np.column_stack([rows, columns]).astype(np.float64)


def adjacent_cells(field: Field, cells: Points, queen: bool) -> SiteNetwork:
    """The wet cells, with an edge of no set direction between those that share a side or, for `queen`, a corner."""
    node_at = np.full(np.add(field.grid.shape, (1, 2)), -1)
    node_at[:-1, 1:-1][field.wet] = nodes = np.arange(len(cells.xy))
    if field.grid.periodic:
        node_at[:, 0], node_at[:, -1] = node_at[:, -2], node_at[:, 1]
    rows, columns = np.nonzero(field.wet)
    moves = [(0, 1), (1, -1), (1, 0), (1, 1)] if queen else [(0, 1), (1, 0)]
    others = np.column_stack([node_at[rows + up, columns + 1 + right] for up, right in moves])
    tails, heads = np.nonzero(others >= 0)[0], others[others >= 0]
    edges = pd.DataFrame({"length": distances(cells.xy[tails], cells.xy[heads], cells.geographic)})
    links = SiteNetwork(CURRENTS, cells.table.index, tails, heads, edges, cells.table, nodes, cells.xy, cells.crs)
    # The cells of a row at the pole are all one point.
    return links.keep_edges(edges["length"].to_numpy() > (_SAME_PLACE if cells.geographic else 0))


def locate_sites(points: Points, grid: Grid, crs: pyproj.CRS | None) -> tuple[Points, FloatArray]:
    """The sites in the field's coordinates, and the (row, column) of each."""
    xy = points.xy
    if xy.shape[1] < 2:
        raise InputError("The sites have one coordinate each, and need two to be found in the field.")
    if crs is not None and points.crs is not None and not (grid.geographic and points.geographic):
        xy = np.column_stack(pyproj.Transformer.from_crs(points.crs, crs, always_xy=True).transform(*xy.T))
    elif points.geographic and not grid.geographic:
        raise InputError(
            "The sites are in longitude and latitude, but the field has x and y and no coordinate system. Give the "
            "sites in the field's x and y or, if those are degrees, rename them lon and lat."
        )
    possible = np.isfinite(xy).all(axis=1) & ((np.abs(xy) <= (720, 90)).all(axis=1) | (not grid.geographic))
    cells = grid.locate(np.where(possible, xy.T, 0).T)
    if (outside := ~(possible & grid.contains(cells))).any():
        raise InputError(
            f"The field does not cover {counted(outside.sum(), 'site')}: {_named(points, outside)}. It spans "
            f"{grid.x.min():g} to {grid.x.max():g} and {grid.y.min():g} to {grid.y.max():g}. Check that the two "
            "coordinates are not swapped and that their system is known, or leave these sites out."
        )
    return Points(points.table, xy, points.crs if crs is None else crs, grid.geographic), cells


def move_to_water(points: Points, cells: FloatArray, field: Field) -> tuple[Points, FloatArray]:
    """Move each site that falls on land to the centre of the nearest wet cell."""
    grid = field.grid
    dry = ~field.wet[tuple(grid.cell_of(cells).T)]
    if not dry.any():
        return points, cells
    water = np.argwhere(field.wet)
    centres = np.column_stack([grid.x[field.wet], grid.y[field.wet]])
    inland = dry.copy()
    if len(water):
        nearest = _nearest(cartesian(centres, grid.geographic), cartesian(points.xy[dry], grid.geographic))
        gaps = np.abs(water[nearest] - cells[dry])
        if grid.periodic:
            gaps[:, 1] = np.minimum(gaps[:, 1], grid.shape[1] - gaps[:, 1])
        inland[dry] = gaps.max(axis=1) > COAST_CELLS
    if inland.any():
        raise InputError(
            f"There is no water within {COAST_CELLS} cells of {counted(inland.sum(), 'site')}: "
            f"{_named(points, inland)}. Check their coordinates and the depth, or use a field that reaches them."
        )
    xy, cells = points.xy.copy(), cells.copy()
    xy[dry], cells[dry] = centres[nearest], water[nearest]
    farthest = distances(points.xy[dry], xy[dry], grid.geographic).max()
    warn(
        f"Moved {counted(dry.sum(), 'site')} from land to the centre of the nearest wet cell, by up to "
        f"{f'{farthest:,.0f} m' if grid.geographic else f'{farthest:.4g}'}: {listed(points.table.index[dry])}."
    )
    return replace(points, xy=xy), cells


def with_columns(points: Points, columns: dict[str, FloatArray], expected: Sequence[str] = ()) -> Points:
    """The sites with the field's values as columns. Only those that are `expected` replace their own in silence."""
    if taken := [name for name in columns if name in points.table and name not in expected]:
        warn(f"In the graph's sites, the field's values replace the sites' own {listed(taken)}.")
    return replace(points, table=points.table.assign(**columns))


def _nearest(centres: FloatArray, points: FloatArray) -> IntArray:
    """Of centres that are equally near but for rounding, the first."""
    gaps, found = KDTree(centres).query(points, k=[1, 2, 3, 4])
    return np.where(gaps <= gaps[:, :1] * (1 + _EQUALLY_NEAR), found, len(centres)).min(axis=1)


def _named(points: Points, which: BoolArray) -> str:
    pairs = zip(points.table.index[which], points.xy[which], strict=True)
    return listed([f"{label} ({x:g}, {y:g})" for label, (x, y) in pairs])
