"""Raster files, and where on Earth their cells lie."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import rasterio
from pyproj import CRS, Transformer
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader, DatasetReaderBase
from rasterio.transform import Affine
from rasterio.windows import Window
from scipy.interpolate import RectBivariateSpline

from flowgraph.core.errors import InputError, listed
from flowgraph.core.memory import memory_limit, require_memory
from flowgraph.core.types import BoolArray, FilePath, FloatArray, IntArray
from flowgraph.network.upstream import NO_DATA_CODES
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.geometry import Ruler, choose_ruler, could_be_degrees
from flowgraph.tables.files import existing_path, zipped_datasets
from flowgraph.tables.suspect_values import is_missing_code

# On a float32 DEM of four million cells, the whole job's peak was 46 to 56 bytes a cell, by pyflwdir's version.
_BYTES_PER_CELL = 60
# A cell's area changes smoothly across a map. A cubic spline through this many rows and columns has eight digits right.
_AREA_LATTICE = 65
# Programs write the largest float32, about 3.4e38, for no data, and files round it in different ways.
_HUGE = 1e30
_ZIPPED_SUFFIXES = (".tif", ".tiff", ".asc", ".img", ".bil", ".flt", ".hgt", ".dem")


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in rows from north to south. A cell's number counts along the rows, as in a flattened array."""

    shape: tuple[int, int]
    transform: Affine
    ruler: Ruler

    @property
    def crs(self) -> CRS | None:
        return self.ruler.crs

    @property
    def corners(self) -> FloatArray:
        """The centres of the south-western and the north-eastern cell."""
        rows, columns = self.shape
        return self.centres(np.array([(rows - 1) * columns, columns - 1]))

    @cached_property
    def cell_size(self) -> FloatArray:
        """The width and height of the middle cell, in metres."""
        return self.ruler.scales(self.corners.mean(axis=0, keepdims=True))[0] * [self.transform.a, -self.transform.e]

    def coordinates(self, rows: np.ndarray, columns: np.ndarray) -> FloatArray:
        """The x and y of places that are given in cells from the north-western corner."""
        at = self.transform
        return np.column_stack([at.c + at.a * columns, at.f + at.e * rows])

    def centres(self, cells: IntArray) -> FloatArray:
        rows, columns = np.divmod(cells, self.shape[1])
        return self.coordinates(rows + 0.5, columns + 0.5)

    def cells_at(self, xy: FloatArray) -> IntArray:
        """The cell that holds each point, or -1."""
        at = self.transform
        rows, columns = np.floor((xy[:, 1] - at.f) / at.e), np.floor((xy[:, 0] - at.c) / at.a)
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        return np.where(inside, rows * self.shape[1] + columns, -1).astype(np.int64)

    def around(self, xy: FloatArray, radius: float) -> Iterator[tuple[IntArray, FloatArray]]:
        """For each point, the cells whose centres are within `radius` metres, and how far each is."""
        at = self.transform
        places = (xy - [at.c, at.f]) / [at.a, at.e] - 0.5
        for place, size in zip(places, self.ruler.scales(xy) * [at.a, -at.e], strict=True):
            first = np.clip(np.ceil(place - radius / size), 0, self.shape[::-1]).astype(np.int64)
            stop = np.clip(np.floor(place + radius / size) + 1, 0, self.shape[::-1]).astype(np.int64)
            columns, rows = np.arange(first[0], stop[0]), np.arange(first[1], stop[1])[:, None]
            distances = np.hypot((columns - place[0]) * size[0], (rows - place[1]) * size[1])
            yield (rows * self.shape[1] + columns)[distances <= radius], distances[distances <= radius]

    def cell_areas(self, rows: slice = slice(None), columns: slice = slice(None)) -> FloatArray:
        """The area of these cells in m²: on the plane where lengths are measured there, else on the ellipsoid."""
        down, across = np.arange(self.shape[0])[rows] + 0.5, np.arange(self.shape[1])[columns] + 0.5
        if self.ruler.factor is None:
            return self._true_areas(down, across)
        return np.full((len(down), len(across)), -self.transform.a * self.transform.e * self.ruler.factor**2)

    @cached_property
    def _true_areas(self) -> RectBivariateSpline:
        assert self.crs is not None
        geod, middle = self.crs.get_geod(), self.corners.mean(axis=0)
        assert geod is not None
        ellipsoid = {"a": geod.a, "b": geod.b}
        lon, lat = Transformer.from_crs(self.crs, CRS(proj="longlat", **ellipsoid), always_xy=True).transform(*middle)
        # Both projections keep areas. The first makes a cell of degrees a rectangle, and the second may hold a pole.
        projection = {"proj": "cea"} if self.crs.is_geographic else {"proj": "laea", "lat_0": lat}
        to_plane = Transformer.from_crs(self.crs, CRS(lon_0=lon, **projection, **ellipsoid), always_xy=True)
        # The spline needs distinct places, which a raster of one row lacks.
        down, across = (np.linspace(0.5, max(size - 0.5, 1), _AREA_LATTICE) for size in self.shape)
        rows, columns = (axis.ravel() for axis in np.meshgrid(down, across, indexing="ij"))
        half = 0.25  # Of a cell: a whole one could reach across a pole or the far meridian.
        nw, ne, se, sw = (
            np.array(to_plane.transform(*self.coordinates(rows + south, columns + east).T))
            for south, east in [(-half, -half), (-half, half), (half, half), (half, -half)]
        )
        one, other = se - nw, ne - sw
        areas = np.abs(one[0] * other[1] - one[1] * other[0]) / 2 / (2 * half) ** 2
        return RectBivariateSpline(down, across, areas.reshape(_AREA_LATTICE, _AREA_LATTICE))


@dataclass(frozen=True, eq=False)
class Raster:
    """The one band of the file called `name`, and which of its cells have no data."""

    name: str
    values: np.ndarray
    missing: BoolArray
    grid: Grid


@contextmanager
def opened(raster: FilePath | DatasetReader) -> Iterator[DatasetReader]:
    """The raster, open and known to have one band and a place. What GDAL cannot read becomes an InputError."""
    if not isinstance(raster, str | os.PathLike | DatasetReaderBase):
        raise InputError(
            f"A raster must be a file, such as a GeoTIFF, or a dataset that rasterio has opened, not a "
            f"{type(raster).__name__}. Only these say where their cells lie."
        )
    name = Path(raster.name if isinstance(raster, DatasetReaderBase) else raster).name
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            # The user's own dataset is left open.
            file = nullcontext(raster) if isinstance(raster, DatasetReaderBase) else rasterio.open(_dataset(raster))
        with file as dataset:
            _check_layout(dataset, name)
            yield dataset
    except (RasterioIOError, BadZipFile) as error:
        raise InputError(
            f"{name} cannot be read as a raster. Give a GeoTIFF or an ESRI ASCII grid; if it is one, it may be "
            f"incomplete. GDAL says: {error.__cause__ or error}"
        ) from None


def _dataset(raster: FilePath) -> Path | str:
    """What GDAL should open: the file, or the one raster in a zip file."""
    path = existing_path(raster)
    if path.suffix.lower() != ".zip":
        return path
    found = zipped_datasets(path, _ZIPPED_SUFFIXES, "raster")
    if len(found) > 1:
        raise InputError(
            f"{path.name} holds several rasters: {listed([Path(each).name for each in found])}. "
            "Unzip it and give the file that you mean."
        )
    return found[0]


def _check_layout(dataset: DatasetReader, name: str) -> None:
    if dataset.count != 1:
        raise InputError(
            f"{name} has {dataset.count} bands, and one is needed. If it is a picture, get the data that it shows. "
            "Else save the band alone, as with gdal_translate -b 1."
        )
    if dataset.transform.is_identity:
        raise InputError(f"{name} does not say where its cells lie. Export it from a GIS as a GeoTIFF.")


def read_band(dataset: DatasetReader, window: Window | None = None) -> tuple[np.ndarray, BoolArray]:
    """The values and where they are missing: by the file's own word, or by a code that can mean nothing else."""
    values = dataset.read(1, window=window)
    missing = dataset.read_masks(1, window=window) == 0
    if values.dtype.kind == "f":
        missing |= ~(np.abs(values) < _HUGE)
    if values.dtype.kind != "u":
        negative = values < 0
        missing[negative] |= np.isin(values[negative], NO_DATA_CODES)
    if not missing.all():
        # A code fills many cells. One cell of 999 may well be the greatest count.
        known = values[~missing]
        for extreme in (known.min(), known.max()):
            if is_missing_code(float(extreme), known) and np.count_nonzero(known == extreme) > 1:
                missing |= values == extreme
    if (dataset.scales[0], dataset.offsets[0]) != (1, 0):
        values = np.where(missing, 0, values) * dataset.scales[0] + dataset.offsets[0]
    return values, missing


def crs_of(dataset: DatasetReader) -> CRS | None:
    """The horizontal CRS, if it is tied to the Earth."""
    crs = CRS.from_wkt(dataset.crs.to_wkt()).to_2d() if dataset.crs else None
    return crs if crs is not None and (crs.is_projected or crs.is_geographic) else None


def read_terrain(raster: FilePath | DatasetReader, sites_crs: CRS | None, findings: list[Finding]) -> Raster:
    """The whole raster, turned north up. One that cannot fit in memory is refused before it is read."""
    with opened(raster) as dataset:
        name, (rows, columns), at = Path(dataset.name).name, dataset.shape, dataset.transform
        needed = float(rows) * columns * _BYTES_PER_CELL
        coarser = int(np.ceil(np.sqrt(2 * needed / memory_limit())))
        require_memory(
            needed,
            f"Tracing streams on the {rows:,} × {columns:,} cells of {name}",
            f"Clip it to your basin in a GIS. Or, if it holds elevations, make its cells {coarser} times as wide: "
            f"gdalwarp -r average -tr {abs(at.a) * coarser:.6g} {abs(at.e) * coarser:.6g} {name} coarse.tif",
        )
        if at.b or at.d or at.a < 0:
            raise InputError(
                f"The rows of {name} do not run from west to east. If it holds elevations, turn it north up: "
                f"gdalwarp -r bilinear {name} upright.tif"
            )
        crs, (values, missing) = crs_of(dataset), read_band(dataset)
    if missing.all():
        raise InputError(f"Every cell of {name} is marked as having no data. Export it again.")
    if at.e > 0:
        values, missing, at = values[::-1], missing[::-1], Affine(at.a, 0, at.c, 0, -at.e, at.f + at.e * rows)
    grid = Grid((rows, columns), at, Ruler())
    ruler = choose_ruler(_settle_crs(crs, sites_crs, grid, name, findings), grid.corners)
    if ruler.seam is not None:
        ruler = replace(ruler, seam=float(grid.corners[:, 0].mean() - 180))
    return Raster(name, values, missing, replace(grid, ruler=ruler))


def _settle_crs(crs: CRS | None, sites_crs: CRS | None, grid: Grid, name: str, findings: list[Finding]) -> CRS | None:
    """Areas need units, so a raster that does not give them gets the likeliest, with a warning."""
    fix = "Restore its .prj file, or assign its true CRS in a GIS."
    possible = could_be_degrees(grid.corners)
    in_degrees = possible and grid.transform.a < 0.1  # Nobody maps a catchment in cells of under 10 cm.
    if crs is not None:
        if in_degrees if crs.is_projected else not possible:
            raise InputError(
                f"The CRS of {name} ({crs.name}) is {'not ' * crs.is_projected}in degrees, but its coordinates "
                f"{'are' if crs.is_projected else 'are not'}, so every area would be wrong. {fix}"
            )
        return crs
    if sites_crs is not None and sites_crs.is_geographic and not possible:
        raise InputError(
            f"The sites are in longitude and latitude, but {name} is not, and has no CRS to bring them into. {fix} "
            "Or give the sites as x and y in its coordinates."
        )
    if sites_crs is not None and (sites_crs.is_geographic or not in_degrees):
        crs, guess = sites_crs, f"it was taken to be in that of the sites, {sites_crs.name}"
    elif in_degrees:
        crs, guess = CRS(4326), "its coordinates were taken for longitude and latitude, which they look like"
    else:
        guess = "its coordinates were taken for metres"
    findings.append(Finding("no CRS", f"{name} has no CRS, so {guess}. If that is wrong, so is every area. {fix}"))
    return crs
