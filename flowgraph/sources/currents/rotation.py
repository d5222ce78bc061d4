"""Turn components that follow a grid's own axes to the east and the north."""

import re
from typing import Any

import numpy as np
import pyproj

from flowgraph.core.errors import warn
from flowgraph.core.types import FloatArray
from flowgraph.sources.currents.components import description
from flowgraph.sources.currents.coordinates import grid_axes
from flowgraph.sources.currents.means import MeanReader

_ANGLE_NAMES = ("angle", "angle_rho", "anglet", "ANGLE")


def rotation(reader: MeanReader, u: str, crs: pyproj.CRS | None) -> FloatArray | float:
    """The anticlockwise angle in radians from the +x of the grid's coordinates to the direction that u measures."""
    dataset, grid = reader.dataset, reader.grid
    says = description(u, dataset[u].attrs)
    staggered = grid_axes(dataset, u) != reader.dims
    follows_grid = staggered or bool(re.search(r"(?<![a-z])(x|xi|grid|momentum)(?![a-z])", says))
    points_east = not staggered and bool(re.search(r"east|zonal", says))
    if points_east:
        return _east_on_the_map(grid.x, grid.y, crs) if crs is not None and not grid.geographic else 0.0
    if grid.regular:
        return 0.0
    given = next((name for name in _ANGLE_NAMES if name in dataset and {*dataset[name].dims} == {*reader.dims}), None)
    if given:
        angle = np.nan_to_num(reader.mean(given).values)
        in_degrees = str(dataset[given].attrs.get("units", "")).lower().startswith("deg") or abs(angle).max() > 7
        angle = np.radians(angle) if in_degrees else angle
    else:
        angle = _angle_of_x_axis(reader, check_hand=follows_grid)
    if not follows_grid and np.abs(np.sin(angle)).max() > 0.02:
        taken = f"to follow the grid, and turned by {given!r}" if given else "to point east"
        warn(
            f"The grid is turned from east, and {u} does not say which way it points. It is taken {taken}. To settle "
            "it, set its standard_name to eastward_sea_water_velocity or to sea_water_x_velocity."
        )
    return angle if follows_grid or given else 0.0


def _angle_of_x_axis(reader: MeanReader, check_hand: bool) -> FloatArray:
    (along_y, y_is_known), (along_x, x_is_known) = _direction(reader, 0), _direction(reader, 1)
    if np.sin(np.angle(along_y) - np.angle(along_x)).mean() < 0 and not x_is_known:
        if y_is_known:
            along_x = -along_x
        elif check_hand:
            warn(
                "The grid is stored as a mirror image and has no `angle` variable, "
                f"so u is taken to point along rising {reader.dims[1]}, and v to its left."
            )
    return np.angle(along_x)


def _direction(reader: MeanReader, file_axis: int) -> tuple[Any, bool]:
    """The step along one of the file's dimensions as x + iy, and whether a coordinate says which way is forwards."""
    grid, dim = reader.grid, reader.dims[file_axis]
    index = (grid.file_rows, grid.file_columns)[file_axis]
    axis = int(index[0, 1] != index[0, 0])
    forwards = np.sign(index[-1, -1] - index[0, 0])
    if has_values := dim in reader.dataset.coords:
        forwards *= np.sign(float(reader.dataset[dim][-1]) - float(reader.dataset[dim][0]))
    east = np.gradient(np.unwrap(grid.x, period=360, axis=axis) if grid.geographic else grid.x, axis=axis)
    if grid.geographic:
        east *= np.cos(np.radians(grid.y))
    return forwards * (east + 1j * np.gradient(grid.y, axis=axis)), has_values


def _east_on_the_map(x: FloatArray, y: FloatArray, crs: pyproj.CRS) -> FloatArray:
    to_map = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    lon, lat = to_map.transform(np.array(x), np.array(y), direction="INVERSE")
    east_x, east_y = to_map.transform(lon + 1e-4, lat)
    return np.arctan2(east_y - y, east_x - x)
