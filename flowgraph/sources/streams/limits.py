"""The distances that decide what is the same place, what is a gap and what is too far."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from flowgraph.core.errors import InputError
from flowgraph.sources.streams.linework import Linework

_LARGEST_DEFAULT_TOLERANCE, _LARGEST_NEAR_MISS = 1.0, 500.0
# A hand-held GPS on the bank of a wide river, under trees; and the cell of the coarsest maps in use (15 arc-seconds).
_SMALLEST_DEFAULT_SNAP, _LARGEST_DEFAULT_SNAP = 150.0, 500.0


@dataclass(frozen=True)
class Limits:
    """Distances in metres, or in map units when there is no CRS.

    Attributes
    ----------
    link
        The mean length of river between junctions, however it was cut into lines. The defaults scale with it.
    noise
        What floating-point arithmetic on the coordinates may get wrong.
    rounding
        Places closer than this are one place.
    thickness
        Lines between the same two nodes that differ by less than this are one line.
    tolerance, near_miss
        Gaps up to the first are closed, and gaps up to the second are reported.
    spring_miss
        The `near_miss` of a source. Springs often lie close to other streams, and mouths seldom do.
    max_snap
        The farthest that a site may be from a line.
    """

    link: float
    noise: float
    rounding: float
    thickness: float
    tolerance: float
    near_miss: float
    spring_miss: float
    max_snap: float


def check_distance(name: str, value: Any, *, may_be_infinite: bool = False) -> None:
    """Refuse a value of the argument `name` that is neither None nor a distance."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if value is not None and not (is_number and value >= 0 and (may_be_infinite or np.isfinite(value))):
        raise InputError(
            f"{name} must be a distance of 0 or more, in metres (in map units if there is no CRS), not {value!r}."
        )


def choose_limits(linework: Linework, tolerance: float | None, max_snap: float | None) -> Limits:
    """The limits for these lines, with a default for each that is None."""
    shapes = linework.shapes
    degree = np.add(*linework.degrees)
    link = float(shapes.lengths.sum() / max(degree[degree != 2].sum() / 2, 1))
    in_metres = shapes.ruler.crs is not None
    small = min(link / 1000, _LARGEST_DEFAULT_TOLERANCE) if in_metres else link / 1000
    noise = 1e-14 * float(np.abs(linework.node_xy).max() * shapes.ruler.scales(linework.node_xy[:1]).max() + link)
    if max_snap is None and in_metres:
        sample = shapes.steps[:: len(shapes.steps) // 100_000 + 1]
        coarseness = np.median(sample[sample > 0]) if sample.any() else 0
        max_snap = float(np.clip(coarseness, _SMALLEST_DEFAULT_SNAP, _LARGEST_DEFAULT_SNAP))
    tolerance = small if tolerance is None else float(tolerance)
    return Limits(
        link=link,
        noise=noise,
        rounding=max(min(small, float(shapes.lengths.mean())) / 1000, noise),
        thickness=min(small, tolerance),
        tolerance=tolerance,
        near_miss=max(min(link / 20, _LARGEST_NEAR_MISS) if in_metres else link / 20, 2 * tolerance),
        spring_miss=10 * small,
        max_snap=link / 10 if max_snap is None else float(max_snap),
    )
