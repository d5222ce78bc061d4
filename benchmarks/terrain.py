"""From a raster to a graph: against pyflwdir's own steps, and the cost of more sites for a covariate."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyflwdir
import rasterio
from rasterio.transform import Affine
from scipy import ndimage

import flowgraph as fg
from benchmarks.measure import Memory, Row, peak_memory, side_by_side

SIDE, CELL = 5000, 30.0


def write_landscape(folder: Path, side: int, seed: int = 0) -> None:
    """dem.tif, hills of every size with many pits on a slope to the south; and cover.tif, eight classes of height."""
    rng = np.random.default_rng(seed)
    heights = np.zeros((2, 2), dtype=np.float32)
    while len(heights) < side:
        heights = ndimage.zoom(heights, min(2, side / len(heights)), order=1)
        heights += rng.standard_normal(heights.shape, dtype=np.float32) * (side / len(heights)) ** 0.7
    heights += np.linspace(0.3 * side, 0, side, dtype=np.float32)[:, None] - heights.min() + 1
    grid = {"height": side, "width": side, "crs": "EPSG:32616", "transform": Affine(CELL, 0, 4e5, 0, -CELL, 4.1e6)}
    for name, values in {"dem": heights, "cover": (heights // 20 % 8).astype(np.uint8)}.items():
        with rasterio.open(folder / f"{name}.tif", "w", count=1, dtype=values.dtype, **grid) as raster:
            raster.write(values, 1)


def bare_steps(dem: Path) -> np.ndarray:
    """Read, fill, direct and accumulate, which gives no streams yet."""
    with rasterio.open(dem) as raster:
        return pyflwdir.from_dem(raster.read(1), transform=raster.transform).upstream_area("km2")


def build(dem: Path, sites: pd.DataFrame | None = None) -> fg.FlowGraph:
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):  # Catchments touch the edge.
        return fg.FlowGraph.from_terrain(dem, sites)


def rows(side: int = SIDE) -> Iterator[Row | Memory]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        dem, cover = folder / "dem.tif", folder / "cover.tif"
        write_landscape(folder, 200)  # Compile both sides, and check that they agree.
        assert np.isclose(build(dem).edges["area_km2"].max(), bare_steps(dem).max(), rtol=1e-3)
        write_landscape(folder, side)
        every = build(dem)
        few = every.subset(every.sites.sample(500, random_state=0).index)
        sites = few.sites.get_coordinates() + 10
        job = f"A DEM of {side:,} × {side:,} cells and 500 sites to a graph"
        times = side_by_side(lambda: build(dem, sites), lambda: bare_steps(dem), repeats=2)
        yield Row(job, "pyflwdir's filling, directions and accumulation", *times, at_most=1.5)
        times = side_by_side(lambda: every.upstream(cover, "share"), lambda: few.upstream(cover, "share"), repeats=2)
        yield Row(f"Shares of 8 classes above all its {len(every.sites):,} reaches", "above 500", *times, at_most=2)
        yield Memory(job, peak_memory(build, dem, sites), 4)
