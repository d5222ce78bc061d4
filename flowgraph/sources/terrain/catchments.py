"""The land above each site: its outline, and what other rasters say of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio.crs
import rasterio.features
import shapely
from pyflwdir.basins import basins
from rasterio.io import DatasetReader
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject, transform_bounds
from rasterio.windows import Window

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.progress import progress_bar
from flowgraph.core.types import FilePath, FloatArray, IntArray
from flowgraph.network.site_network import SiteNetwork
from flowgraph.network.upstream import MOST_CLASSES
from flowgraph.sources.streams.sites import as_geotable
from flowgraph.sources.terrain.channels import site_positions
from flowgraph.sources.terrain.rasters import Grid, crs_of, opened, read_band

# The side of a tile, in cells of the finer raster. One tile is held at a time, so the other raster may be of any size.
_TILE = 2048
# Finer classes are counted at up to this many points along each side of a cell of the terrain.
_MOST_SAMPLES = 10
# A catchment with values on less of its area than this is warned of. Two rasters' outlines never agree to the cell.
_WELL_COVERED = 0.99


@dataclass(frozen=True, eq=False)
class _Zones:
    """The land divided by the first site that its water reaches.

    Attributes
    ----------
    labels
        The zone of each cell, from 1. Zone 0 drains to no site.
    parents
        The zone that each one drains into, which has a higher number, or 0.
    of_sites
        The zone that ends at each site.
    """

    grid: Grid
    labels: np.ndarray
    parents: IntArray
    of_sites: IntArray

    def accumulate(self, amounts: FloatArray) -> FloatArray:
        """From a row of amounts for each zone, the totals over each site's whole catchment."""
        totals = amounts.copy()
        for zone, parent in enumerate(self.parents.tolist()):
            if parent:
                totals[parent] += totals[zone]
        return totals[self.of_sites]


def _zones(network: SiteNetwork) -> _Zones:
    channels, positions = site_positions(network)
    drainage = channels.drainage
    assert network.xy is not None
    above, below = drainage.area[drainage.grid.cells_at(network.xy[[network.tails[0], network.heads[0]]])]
    if above > below:
        raise InputError("A reversed graph has no catchments. Use the graph as it was built, which follows the flow.")
    positions, of_sites = np.unique(positions, return_inverse=True)
    order = np.argsort(channels.area[positions], kind="stable")
    cells = channels.cells[positions[order]]
    labels = basins(drainage.downstream, cells, drainage.order).astype(np.int32).reshape(drainage.grid.shape)
    following = drainage.below(cells)
    parents = np.where(following == cells, 0, labels.ravel()[following])
    return _Zones(drainage.grid, labels, np.append(0, parents), np.argsort(order)[of_sites] + 1)


def catchment_polygons(network: SiteNetwork) -> gpd.GeoDataFrame:
    """See `FlowGraph.catchments`."""
    zones = _zones(network)
    parts: list[list[shapely.Geometry]] = [[] for _ in zones.parents]
    # Outlines are joined in whole numbers of cells, so that neighbours match exactly.
    for outline, zone in rasterio.features.shapes(zones.labels, zones.labels > 0):
        parts[int(zone)].append(shapely.geometry.shape(outline))
    whole = np.empty(len(parts), dtype=object)
    for zone, parent in enumerate(zones.parents.tolist()[1:], 1):
        whole[zone] = shapely.union_all(parts[zone])
        parts[parent].append(whole[zone])
    shapes = shapely.transform(whole[zones.of_sites], lambda places: zones.grid.coordinates(*places.T[::-1]))
    table = pd.DataFrame(network.sites[["area_km2", "touches_edge"]])
    return gpd.GeoDataFrame(table, geometry=gpd.array.GeometryArray(shapes, crs=network.crs))


def upstream_of_raster(
    network: SiteNetwork, raster: FilePath | DatasetReader, how: str, most_classes: int = 0
) -> pd.Series | pd.DataFrame:
    """See `FlowGraph.upstream`. With `most_classes`, a raster of no more whole numbers than that gives shares."""
    with opened(raster) as dataset:
        zones, name = _zones(network), Path(dataset.name)
        overlay = _Overlay(dataset, zones)
        if most_classes and overlay.has_classes(most_classes):
            how = "share"
        n = len(zones.parents)
        covered, amounts = np.zeros(n), dict[float, FloatArray]()
        for labels, areas, values in overlay.samples(how):
            covered += np.bincount(labels, areas, n)
            if how != "share":
                weighted = values * areas if how == "mean" else values
                amounts[0] = amounts.get(0, np.zeros(n)) + np.bincount(labels, weighted, n)
                continue
            codes, classes = pd.factorize(values)
            if len(amounts.keys() | set(classes[: MOST_CLASSES + 1])) > MOST_CLASSES or (classes % 1).any():
                raise InputError(
                    f"{name.name} holds measurements such as {listed(classes[:3].round(3))}, not a few whole numbers "
                    'for classes, so it has no shares. Classify it, or use how="mean".'
                )
            by_class = np.bincount(codes * n + labels, areas, len(classes) * n).reshape(-1, n)
            amounts |= {label: amounts.get(label, 0) + row for label, row in zip(classes, by_class, strict=True)}
    covered = zones.accumulate(covered)
    _check_cover(covered / 1e6 / network.sites["area_km2"], name.name, how)
    totals = zones.accumulate(np.column_stack([amounts[label] for label in sorted(amounts)]))
    totals = totals / np.where(covered > 0, 1 if how == "sum" else covered, np.nan)[:, None]
    if how != "share":
        return pd.Series(totals[:, 0], network.sites.index, name=name.stem)
    return pd.DataFrame(totals, network.sites.index, pd.Index(sorted(amounts), dtype=np.int64, name=name.stem))


def _check_cover(cover: pd.Series, name: str, how: str) -> None:
    if not cover.any():
        raise InputError(f"{name} has no values in any site's catchment. Check that it covers them, and check its CRS.")
    if len(short := cover[cover < _WELL_COVERED].sort_values(kind="stable")):
        named = [f"{label} ({1 - share:.0%} missing)" for label, share in short.items()]
        warn(
            f"{name} has no values for part of the catchment of {counted(len(short), 'site')}: {listed(named)}. "
            f"The {how} is that of the rest, and is missing where nothing is left."
        )


class _Overlay:
    """Another raster, read tile by tile on the cells of the terrain."""

    def __init__(self, dataset: DatasetReader, zones: _Zones) -> None:
        self.dataset, self.zones = dataset, zones
        own, other, name = zones.grid.crs, crs_of(dataset), Path(dataset.name).name
        if own is not None and other is None:
            warn(f"{name} has no CRS, so it was taken to be in that of the terrain, {own.name}.")
        # GDAL asks for a CRS even when the two are the same, and then any will do.
        self.crs = self.source_crs = rasterio.crs.CRS.from_epsg(3857)
        if own is not None and other is not None and own != other:
            self.crs, self.source_crs = (rasterio.crs.CRS.from_wkt(crs.to_wkt()) for crs in (own, other))
        self.in_degrees = zones.grid.ruler.seam is not None if other is None else other.is_geographic
        rows, columns = zones.grid.shape
        left, top, right, bottom = self._covering(Window(columns // 2, rows // 2, 1, 1))[0]
        self.fineness = float(np.nan_to_num(np.sqrt((right - left) * (bottom - top)), nan=1, posinf=1))

    def has_classes(self, most: int) -> bool:
        """Whether the raster holds at most this many different values over the catchments, all whole numbers."""
        seen: set[float] = set()
        for tile, _ in self._tiles():
            if (source := self._read(tile)) is not None:
                values = pd.unique(source[0][~np.isnan(source[0])])
                seen.update(values[: most + 1].tolist())
                if len(seen) > most or (values % 1).any():
                    return False
        return True

    def samples(self, how: str) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        """Tile by tile, the zone, the area and the value of each cell or part of a cell that has both."""
        grid = self.zones.grid
        # Classes cannot be averaged, so they are looked up at points as close together as their own cells.
        split = int(np.clip(np.ceil(self.fineness - 0.01), 1, _MOST_SAMPLES)) if how == "share" else 1
        resampling = {"share": Resampling.nearest, "mean": Resampling.average, "sum": Resampling.sum}[how]
        for tile, labels in self._tiles():
            if (source := self._read(tile)) is None:
                continue
            at = grid.transform
            corner = grid.coordinates(np.array([tile.row_off]), np.array([tile.col_off]))[0]
            target = Affine(at.a / split, 0, corner[0], 0, at.e / split, corner[1])
            values = self._warp(*source, target, (tile.height * split, tile.width * split), resampling)
            areas = grid.cell_areas(*tile.toslices()) / split**2
            if split > 1:
                labels, areas = (each.repeat(split, axis=0).repeat(split, axis=1) for each in (labels, areas))
            if how != "share" and np.isnan(source[0]).any():  # A cell may have values on a part of its area only.
                known = 1.0 - np.isnan(source[0])
                areas = areas * self._warp(known, source[1], target, values.shape, Resampling.average)
            wanted = (labels > 0) & ~np.isnan(values) & (areas > 0)
            if wanted.any():
                yield labels[wanted], areas[wanted], values[wanted]

    def _tiles(self) -> Iterator[tuple[Window, np.ndarray]]:
        """Windows on the terrain that hold every catchment, with the zones of their cells."""
        labels, side = self.zones.labels, max(int(_TILE / max(self.fineness, 1)), 1)
        rows, columns = (np.flatnonzero(labels.any(axis=axis)) for axis in (1, 0))
        labels = labels[: rows[-1] + 1, : columns[-1] + 1]
        corners = list(product(range(rows[0], rows[-1] + 1, side), range(columns[0], columns[-1] + 1, side)))
        with progress_bar(len(corners), f"Reading {Path(self.dataset.name).name}", "tile") as bar:
            for top, left in corners:
                if (inside := labels[top : top + side, left : left + side]).any():
                    yield Window(left, top, inside.shape[1], inside.shape[0]), inside
                bar.update()

    def _covering(self, tile: Window) -> tuple[FloatArray, float]:
        """The first and last column and row that the tile covers in the other raster, and that raster's turn in x."""
        rows, columns = (np.array(ends) for ends in tile.toranges())
        (west, north), (east, south) = self.zones.grid.coordinates(rows, columns)
        west, south, east, north = transform_bounds(self.crs, self.source_crs, west, south, east, north)
        turn = 0.0
        if self.in_degrees:  # Longitudes may run from 0 or from -180, and the tile may cross the date line.
            east += 360 * (east < west)
            turn = 360 * np.round(((west + east) - (self.dataset.bounds.left + self.dataset.bounds.right)) / 720)
        x, y, back = np.array([west, west, east, east]) - turn, np.array([south, north] * 2), ~self.dataset.transform
        across, down = back.a * x + back.b * y + back.c, back.d * x + back.e * y + back.f
        return np.array([across.min(), down.min(), across.max(), down.max()]), turn

    def _read(self, tile: Window) -> tuple[FloatArray, Affine] | None:
        """The values under a tile, NaN where missing, and their transform. None if the raster lies elsewhere."""
        box, turn = self._covering(tile)
        if not np.isfinite(box).all():
            return None
        size = self.dataset.shape[::-1]
        first, stop = (
            np.clip(np.floor(box[:2]) - 1, 0, size).astype(int),
            np.clip(np.ceil(box[2:]) + 1, 0, size).astype(int),
        )
        if (stop <= first).any():
            return None
        values, missing = read_band(self.dataset, Window(*first, *(stop - first)))
        if values.dtype == np.uint8 and 1 < values.max(where=values < 255, initial=0) <= 100:
            missing |= values == 255  # Among percentages or classes, that is the usual code for no data.
        at = self.dataset.transform
        x, y = at.c + turn + at.a * first[0] + at.b * first[1], at.f + at.d * first[0] + at.e * first[1]
        return np.where(missing, np.nan, values.astype(np.float64)), Affine(at.a, at.b, x, at.d, at.e, y)

    def _warp(
        self, values: FloatArray, source: Affine, target: Affine, shape: tuple[int, ...], resampling: Resampling
    ) -> FloatArray:
        if self.crs == self.source_crs and np.allclose(source[:2] + source[3:5], target[:2] + target[3:5], 1e-9, 0):
            offset = np.array([(target.f - source.f) / source.e, (target.c - source.c) / source.a])
            top, left = offset.round().astype(int)
            part = values[top : top + shape[0], left : left + shape[1]]
            if np.allclose(offset, [top, left], 0, 1e-6) and min(top, left) >= 0 and part.shape == shape:
                return part  # The two rasters have the same cells.
        warped = np.full(shape, np.nan)
        places = {"src_transform": source, "src_crs": self.source_crs, "dst_transform": target, "dst_crs": self.crs}
        reproject(values, warped, src_nodata=np.nan, dst_nodata=np.nan, resampling=resampling, **places)
        return warped


def terrain_layers(network: SiteNetwork) -> dict[str, gpd.GeoDataFrame]:
    """The streams, the catchments and the sites on their cells, by the names of their layers."""
    assert network.site_xy is not None
    measured = pd.DataFrame(network.sites[["area_km2", "snap_distance", "touches_edge"]])
    return {
        "streams": network.edge_table().astype({"source": str, "target": str}),
        "catchments": catchment_polygons(network),
        "snapped_sites": as_geotable(measured, network.site_xy, network.crs),
    }
