"""Distances in metres, whatever the coordinate reference system."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS, Transformer

from flowgraph.core.errors import InputError
from flowgraph.core.types import FloatArray

# Up to this many degrees, a step on the tangent plane equals the geodesic to about one part in 10⁸.
_SHORT_STEP = 0.02
# A projection that stretches distances by more than this is measured on the ellipsoid. National grids stay below it,
# so that their lengths are those that a GIS shows. Nobody picks Mercator for its lengths, so it is allowed less.
_STRETCH, _MERCATOR_STRETCH = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class Ruler:
    """Measures on the plane, `factor` metres to the unit, or else on the ellipsoid.

    Longitudes run from `seam` through 360 degrees, so that lines on both sides of the date line are neighbours.
    """

    crs: CRS | None = None
    factor: float | None = 1.0
    to_degrees: Transformer | None = None
    seam: float | None = None

    def distance(self, start: FloatArray, end: FloatArray) -> FloatArray:
        """The distance between each pair of points."""
        if self.factor is not None:
            step = end - start
            return np.sqrt(np.einsum("ij,ij->i", step, step)) * self.factor
        assert self.crs is not None
        if self.to_degrees is not None:
            start, end = (np.column_stack(self.to_degrees.transform(*xy.T)) for xy in (start, end))
        geod = self.crs.get_geod()
        assert geod is not None
        step = end - start
        sine_squared = np.sin(np.radians(start[:, 1] + step[:, 1] / 2)) ** 2
        flattening = 1 - geod.es * sine_squared
        east, north = step[:, 0] ** 2 * (1 - sine_squared), (step[:, 1] * (1 - geod.es) / flattening) ** 2
        metres = np.radians(geod.a) * np.sqrt((east + north) / flattening)
        long = np.flatnonzero(np.einsum("ij,ij->i", step, step) > _SHORT_STEP**2)
        metres[long] = geod.inv(*start[long].T, *end[long].T)[2]
        return metres

    def scales(self, xy: FloatArray) -> FloatArray:
        """The metres in one unit of x and in one of y, at each point."""
        if self.factor is not None:
            return np.full(xy.shape, self.factor)
        assert self.crs is not None
        nudge = 1e-4 if self.crs.is_geographic else 1.0
        scales = np.column_stack([self.distance(xy - step, xy + step) for step in np.eye(2) * nudge / 2]) / nudge
        return np.fmax(scales, 1e-6)  # A degree of longitude has no length at a pole.

    def unwrap(self, xy: FloatArray) -> FloatArray:
        """The points, with longitudes in the range that the lines use."""
        if self.seam is None:
            return xy
        return np.column_stack([xy[:, 0] - 360 * np.floor((xy[:, 0] - self.seam) / 360), xy[:, 1]])

    def amount(self, distance: float) -> str:
        """A distance, written with its unit."""
        number = f"{distance:,.0f}" if distance >= 100 else f"{distance:.3g}"
        return f"{number} map units" if self.crs is None else f"{number} m"


def choose_ruler(crs: CRS | None, xy: FloatArray) -> Ruler:
    """The ruler for lines that have the vertices `xy`."""
    if crs is None:
        return Ruler()
    if crs.is_geographic:
        return _geographic_ruler(crs, xy)
    plane = Ruler(crs, crs.axis_info[0].unit_conversion_factor if crs.axis_info else 1.0)
    if crs.geodetic_crs is None or not crs.is_projected:
        return plane
    ellipsoid = Ruler(crs, None, Transformer.from_crs(crs, _in_degrees(crs), always_xy=True))
    corners = xy[[xy[:, 0].argmin(), xy[:, 0].argmax(), xy[:, 1].argmin(), xy[:, 1].argmax()]]
    with np.errstate(invalid="ignore"):
        stretch = np.abs(ellipsoid.scales(corners) / plane.scales(corners) - 1).max()
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    is_mercator = method.startswith(("Mercator", "Popular Visualisation"))
    # Coordinates outside the projection's domain have no place on the ellipsoid, and give a stretch of nearly 1.
    return ellipsoid if (_MERCATOR_STRETCH if is_mercator else _STRETCH) < stretch < 0.999 else plane


def could_be_degrees(xy: FloatArray) -> bool:
    """Whether every point is a possible longitude and latitude."""
    return bool(np.abs(xy[:, 0]).max() <= 360 and np.abs(xy[:, 1]).max() <= 90)


def _in_degrees(crs: CRS) -> CRS:
    geod = crs.get_geod()
    assert geod is not None
    return CRS(proj="longlat", a=geod.a, b=geod.b)


def _geographic_ruler(crs: CRS, xy: FloatArray) -> Ruler:
    if not np.isclose(crs.axis_info[0].unit_conversion_factor, np.radians(1)):
        return Ruler(crs, None, Transformer.from_crs(crs, _in_degrees(crs), always_xy=True))
    if not could_be_degrees(xy):
        cause = "x and y are swapped" if could_be_degrees(xy[:, ::-1]) else "they are projected"
        raise InputError(
            f"The flowlines' CRS ({crs.name}) is in degrees, but their coordinates reach x = "
            f"{np.abs(xy[:, 0]).max():,.0f} and y = {np.abs(xy[:, 1]).max():,.0f}. Probably {cause}. A GeoJSON file "
            "that names no CRS is read as degrees. Set the true one: lines.set_crs(..., allow_override=True)."
        )
    west, east = xy[:, 0].min(), xy[:, 0].max()
    if east - west <= 180:
        return Ruler(crs, None, seam=float((west + east) / 2 - 180))
    # Cut the globe in the middle of the widest band of longitudes that holds no vertex.
    degrees = np.flatnonzero(np.bincount(np.floor(xy[:, 0]).astype(np.int64) % 360))
    bands = np.diff(degrees, append=degrees[0] + 360)
    seam = float(degrees[bands.argmax()] + (bands.max() + 1) / 2) if bands.max() > 1 else 180.0
    # The easternmost lines keep their longitudes, and those beyond the date line follow on from them.
    return Ruler(crs, None, seam=seam + 360 * float(np.floor((east - seam) / 360)))
