"""Distances on the plane, or in metres on the sphere when coordinates are longitude and latitude."""

import numpy as np

from flowgraph.core.tolerances import SINGLE
from flowgraph.core.types import (
    FloatArray,
)

EARTH_RADIUS = 6_371_008.8
# Two distances tie when they differ by less than this share of the layout's extent.
SAME_DISTANCE = 1e-10


def distances(start: FloatArray, end: FloatArray, geographic: bool = False) -> FloatArray:
    """The distance from each row of `start` to the same row of `end`; the two broadcast against each other."""
    if not geographic:
        step = end - start
        return np.sqrt(np.einsum("...i,...i->...", step, step))
    east, north, up = _local_frame(start, end)
    return EARTH_RADIUS * np.arctan2(np.hypot(east, north), up)


def _local_frame(start: FloatArray, end: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The unit vector of `end` in the east, north and up axes of `start`, in a form that keeps short steps exact."""
    across, along = np.radians(end[..., 0] - start[..., 0]), np.radians(end[..., 1] - start[..., 1])
    from_latitude, to_cosine = np.radians(start[..., 1]), np.cos(np.radians(end[..., 1]))
    sag = 2 * to_cosine * np.sin(across / 2) ** 2
    north = np.sin(along) + np.sin(from_latitude) * sag
    return to_cosine * np.sin(across), north, np.cos(along) - np.cos(from_latitude) * sag


def cartesian(xy: FloatArray, geographic: bool = False) -> FloatArray:
    """Coordinates in which straight lines rank pairs as their true distances do: for degrees, metres in space."""
    if not geographic:
        return xy
    longitude, latitude = np.radians(xy).T
    return EARTH_RADIUS * np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def chord(distance: FloatArray | float, geographic: bool = False) -> FloatArray | float:
    """The straight line in `cartesian` coordinates that spans a true distance."""
    if not geographic:
        return distance
    return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / EARTH_RADIUS, np.pi) / 2)


def tolerance(space: FloatArray) -> float:
    """How far apart two lengths measured among these coordinates can be and still tie.

    The second term is the rounding of the coordinates themselves, which rules when a small plot lies far from 0.
    """
    return float(SAME_DISTANCE * np.ptp(space, axis=0).max() + 16 * np.finfo(float).eps * np.abs(space).max())


def mean_direction(space: FloatArray) -> FloatArray:
    """The unit vector towards the middle of points on the sphere."""
    middle = space.mean(axis=0) / EARTH_RADIUS
    size = np.linalg.norm(middle)
    return middle / size if size > SINGLE else np.array([0.0, 0.0, 1.0])


def tangent_axes(up: FloatArray) -> FloatArray:
    """The east and north unit vectors, as columns, where the sphere's outward direction is `up`."""
    longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    return np.column_stack([east, np.cross(up, east)])
