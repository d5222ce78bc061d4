"""Small rasters, and the slow and obvious way to drain them."""

import warnings

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import Affine

import flowgraph as fg

WEST, NORTH, CELL = 500_000.0, 4_000_000.0, 100.0
UTM = Affine(CELL, 0, WEST, 0, -CELL, NORTH)
# From each program's manual: the code of a step of so many rows down and columns to the right.
STEPS = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 0), (0, 1), (1, -1), (1, 0), (1, 1)]
CODES = {
    "esri": [32, 64, 128, 16, 0, 1, 8, 4, 2],
    "taudem": [4, 3, 2, 5, 0, 1, 6, 7, 8],
    "ldd": [7, 8, 9, 4, 5, 6, 1, 2, 3],
}


def write(path, values, transform=UTM, crs="EPSG:32616", **options):
    values = np.asarray(values)
    values = values.astype(np.int32) if values.dtype == np.int64 else values
    layout = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", transform=transform, crs=crs, **layout, **options) as raster:
        raster.write(values, 1)
    return path


def at(*cells, **columns):
    """Sites a, b, c... at the centres of these (row, column), which may be fractions."""
    rows, across = np.array(cells, dtype=float).T
    places = {"x": WEST + CELL * (across + 0.5), "y": NORTH - CELL * (rows + 0.5)}
    return pd.DataFrame(places | columns, pd.Index(list("abcdefghijklmnop")[: len(cells)], name="site"))


def build(*arguments, **options):
    """The graph of a raster so small that its catchments touch its edge. Any other warning stays one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The catchment touches the raster's edge")
        return fg.FlowGraph.from_terrain(*arguments, **options)


def valley(rows=20, columns=11):
    """Steep sides on a stream that runs south down the middle column."""
    row, column = np.indices((rows, columns))
    return (100.0 - row + 30 * np.abs(column - columns // 2)).astype(np.float32)


def random_steps(seed, shape=(14, 17)):
    """For each cell, the position in STEPS of the way to the lowest of itself and its neighbours on a rough slope."""
    row, column = np.indices(shape)
    heights = np.random.default_rng(seed).uniform(0, 2.5, shape) - row + 0.7 * np.abs(column - shape[1] / 2)
    padded = np.pad(heights, 1, constant_values=np.inf)
    return np.argmin([padded[1 + down + row, 1 + right + column] for down, right in STEPS], axis=0)


def coded(steps, kind="esri"):
    return np.array(CODES[kind])[steps]


def catchment(steps, cell):
    """The cells that drain through `cell`, by a walk upstream."""
    inside, waiting = np.zeros(steps.shape, dtype=bool), [tuple(cell)]
    while waiting:
        row, column = waiting.pop()
        inside[row, column] = True
        for code, (down, right) in enumerate(STEPS):
            other = (row - down, column - right)
            if (down or right) and 0 <= other[0] < steps.shape[0] and 0 <= other[1] < steps.shape[1]:
                waiting += [other] * int(steps[other] == code)
    return inside


def cells_of(graph):
    """The (row, column) of sites that were given at the centres of stream cells, or that the graph chose."""
    x, y = graph.sites.get_coordinates().to_numpy().T
    return np.column_stack([(NORTH - y) // CELL, (x - WEST) // CELL]).astype(int)


def comb():
    """ESRI's codes: each row drains sideways into column 10, which drains south. A row adds 21 cells."""
    codes = np.where(np.indices((30, 21))[1] < 10, 1, 16)
    codes[:, 10] = 4
    return codes
