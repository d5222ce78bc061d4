"""Turn components to the axes of the graph's coordinates: east and north, or a map's x and y."""

import re

import numpy as np
import pyproj
import xarray as xr

from flowgraph.core.errors import warn
from flowgraph.core.types import FloatArray
from flowgraph.sources.currents.axes import attribute
from flowgraph.sources.currents.components import description
from flowgraph.sources.currents.means import MeanReader

_ANGLE_NAMES = ("angle", "angle_rho", "anglet", "ANGLE")
# The sine of about one degree: a grid that is turned less gives the same links either way.
_TURNED = 0.02
# Degrees of longitude: some 10 m, over which a map is flat.
_NUDGE = 1e-4
_SETTLE = 'To settle it, pass vectors="earth" if it points east, or vectors="grid" if it follows the grid.'


def rotation(reader: MeanReader, vectors: str | None) -> FloatArray | float:
    """The anticlockwise angle in radians from the +x of the grid's coordinates to the direction that u measures."""
    dataset, grid, crs, u = reader.dataset, reader.grid, reader.layout.crs, reader.components[0]
    vectors = vectors or _declared_frame(dataset, u, reader.layout.staggered)
    projection = None if grid.geographic else crs
    if vectors == "earth":
        if crs is None and (mapping := attribute(dataset[u], "grid_mapping")):
            warn(
                f"{u} points east, but the file lacks its grid mapping ({mapping}), so east is taken to be +x. That "
                'is wrong on a polar map: give a file that has the mapping too, or pass vectors="grid" to accept it.'
            )
        return east_on_the_map(grid.x, grid.y, projection) if projection else 0.0
    if grid.regular:
        if vectors is None and projection and _is_turned(east_on_the_map(grid.x, grid.y, projection)):
            warn(
                f"The map's x is turned from east, and {u} does not say which way it points. "
                f"It is taken to follow x. {_SETTLE}"
            )
        return 0.0
    dims = {*reader.layout.dims}
    given = next((name for name in _ANGLE_NAMES if name in dataset and {*dataset[name].dims} == dims), None)
    if given:
        angle = np.nan_to_num(reader.mean_of(given, np.asarray))
        in_degrees = attribute(dataset[given], "units").lower().startswith("deg") or abs(angle).max() > 7
        angle = np.radians(angle) if in_degrees else angle
    else:
        angle = _angle_of_x_axis(reader, check_hand=vectors == "grid")
    if vectors is None and _is_turned(angle[grid.placed]):
        taken = f"to follow the grid, and turned by {given!r}" if given else "to point east"
        warn(f"The grid is turned from east, and {u} does not say which way it points. It is taken {taken}. {_SETTLE}")
    return angle if vectors == "grid" or given else 0.0


def east_on_the_map(x: FloatArray, y: FloatArray, crs: pyproj.CRS) -> FloatArray:
    """The anticlockwise angle in radians from a map's +x to the east, at each place."""
    to_map = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    lon, lat = to_map.transform(np.array(x), np.array(y), direction="INVERSE")
    east_x, east_y = to_map.transform(lon + _NUDGE, lat)
    return np.arctan2(east_y - y, east_x - x)


def _declared_frame(dataset: xr.Dataset, u: str, staggered: bool) -> str | None:
    """Whether u follows the "grid" or the "earth", by the surest thing that the file says."""
    attributes = dataset[u].attrs
    # GRIB's own flag comes first, because converters call every u eastward_wind.
    if (flag := str(attributes.get("GRIB_uvRelativeToGrid"))) in ("0", "1"):
        return "grid" if flag == "1" else "earth"
    # A component on the face of a cell is the flow through that face.
    if staggered:
        return "grid"
    standard_name = attribute(dataset[u], "standard_name").lower()
    if re.search(r"grid_eastward|(^|_)x_", standard_name):
        return "grid"
    if "eastward" in standard_name:
        return "earth"
    says = description(u, attributes)
    if re.search(r"earth.?(relative|rotated)|uvmet|u_?earth", says):
        return "earth"
    # NEMO calls its component along the grid zonal, and WRF's U and U10 follow its map.
    is_wrf = "MAP_PROJ" in dataset.attrs and u in ("U", "U10")
    if is_wrf or re.search(r"vozocrtx|sozocrtx|grid.(relative|east)|along.i(?![a-z])", says):
        return "grid"
    if re.search(r"east|zonal", says):
        return "earth"
    return "grid" if re.search(r"(?<![a-z])(x|xi|grid|momentum)(?![a-z])", says) else None


def _is_turned(angle: FloatArray) -> bool:
    return bool(((np.abs(np.sin(angle)) > _TURNED) | (np.cos(angle) < 0)).any())


def _angle_of_x_axis(reader: MeanReader, check_hand: bool) -> FloatArray:
    (along_y, y_is_known), (along_x, x_is_known) = _direction(reader, 0), _direction(reader, 1)
    if np.sin(np.angle(along_y) - np.angle(along_x))[reader.grid.placed].mean() < 0 and not x_is_known:
        if y_is_known:
            along_x = -along_x
        elif check_hand:
            warn(
                "The grid is stored as a mirror image and has no `angle` variable, "
                f"so u is taken to point along rising {reader.layout.dims[1]}, and v to its left."
            )
    return np.angle(along_x)


def _direction(reader: MeanReader, file_axis: int) -> tuple[np.ndarray, bool]:
    """The step along one of the file's dimensions as x + iy, and whether a coordinate says which way is forwards."""
    grid, dim = reader.grid, reader.layout.dims[file_axis]
    index = (grid.file_rows, grid.file_columns)[file_axis]
    axis = int(index[0, 1] != index[0, 0])
    forwards = np.sign(index[-1, -1] - index[0, 0])
    if has_values := dim in reader.dataset.coords:
        forwards *= np.sign(float(reader.dataset[dim][-1]) - float(reader.dataset[dim][0]))
    x = np.unwrap(grid.x, period=360, axis=axis) if grid.geographic else grid.x
    step = grid.step(np.stack([x, grid.y], axis=-1), axis, *np.indices(grid.shape))
    east = step[..., 0] * (np.cos(np.radians(grid.y)) if grid.geographic else 1)
    return forwards * (east + 1j * step[..., 1]), has_values
