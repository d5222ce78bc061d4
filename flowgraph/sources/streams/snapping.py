"""The line that each site belongs to, and its place on that line."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyproj import CRS, Transformer

from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.geometry import Ruler, Shapes, Spots, could_be_degrees, firsts
from flowgraph.sources.streams.linework import Limits, Linework
from flowgraph.tables.points import Points

_BATCH = 2**16


def snap(
    points: Points, noun: str, linework: Linework, limits: Limits, findings: list[Finding]
) -> tuple[FloatArray, Spots]:
    """The points in the lines' CRS, and the nearest spot to each. `noun` is what messages call a point."""
    shapes, labels = linework.shapes, points.table.index
    xy = reproject(points.xy, points.crs, shapes.ruler)
    lost = np.isnan(xy[:, 0])
    spots, torn = _nearest(shapes, np.where(lost[:, None], linework.node_xy[0], xy), limits)
    spots = replace(spots, distance=np.where(lost, np.inf, spots.distance))
    is_far = lost | (spots.distance > limits.max_snap + limits.rounding)
    if is_far.any():
        reach, corners = replace(limits, max_snap=min(limits.max_snap, limits.link)), linework.node_xy

        def is_near(trial: FloatArray) -> BoolArray:
            return _nearest(shapes, trial, reach)[0].distance <= limits.max_snap

        far = np.flatnonzero(is_far)
        far = far[np.argsort(-spots.distance[far], kind="stable")]
        sizes = [shapes.ruler.amount(size) if size < np.inf else "off the map" for size in spots.distance[far[:5]]]
        named = [f"{label} ({size})" for label, size in zip(labels[far[:5]], sizes, strict=True)]
        summary = (
            f"{counted(len(far), noun)} of {len(xy):,} {'is' if len(far) == 1 else 'are'} farther from every line "
            f"than max_snap, {shapes.ruler.amount(limits.max_snap)}: {listed([*named, *far[5:]])}. "
            + likely_cause(points.xy[far], points.crs, shapes.ruler, corners.min(axis=0), corners.max(axis=0), is_near)
        )
        note = "farther from every line than max_snap"
        findings.append(Finding(f"far {noun}", summary, note, xy[far], spots.distance[far], labels[far], fatal=True))
    torn = torn[~is_far[torn]]
    if len(torn):
        summary = (
            f"Two lines are equally near to {counted(len(torn), noun)}: {listed(labels[torn])}. Each was put on the "
            "line farther west, or else south. Move it towards the line that it belongs to."
        )
        note = "equally near to two lines"
        findings.append(Finding(f"ambiguous {noun}", summary, note, xy[torn], spots.distance[torn], labels[torn]))
    if noun == "site" and len(beside := np.setdiff1d(_beside_junctions(linework, spots, ~is_far, limits), torn)):
        summary = (
            f"The map cannot tell on which branch of a junction to put {counted(len(beside), noun)}: "
            f"{listed(labels[beside])}. Each is on the nearest. If that is wrong, move it along the right one."
        )
        note = "so near to a junction that its branch is uncertain"
        findings.append(
            Finding("site by a junction", summary, note, xy[beside], spots.distance[beside], labels[beside])
        )
    return xy, spots


def _beside_junctions(linework: Linework, spots: Spots, among: BoolArray, limits: Limits) -> IntArray:
    """The points whose spots are off a junction, but by less than the thickness of a line."""
    along = linework.shapes.along(spots)
    is_junction = np.add(*linework.degrees) > 2
    away = np.minimum(
        np.where(is_junction[linework.starts[spots.line]], along, np.inf),
        np.where(is_junction[linework.ends[spots.line]], linework.shapes.lengths[spots.line] - along, np.inf),
    )
    among = among & (spots.distance > limits.rounding)  # A point that lies on a line has been put there.
    return np.flatnonzero(among & (away > limits.rounding) & (away < limits.thickness))


def reproject(xy: FloatArray, crs: CRS | None, ruler: Ruler) -> FloatArray:
    """The points in the map's CRS. Those that have no place in it come out as NaN."""
    if crs is not None and ruler.crs is not None and crs != ruler.crs:
        xy = np.column_stack(Transformer.from_crs(crs, ruler.crs, always_xy=True).transform(*xy.T))
    possible = np.isfinite(xy) if ruler.seam is None else np.abs(xy) <= [360, 90]
    return ruler.unwrap(np.where(possible.all(axis=1, keepdims=True), xy, np.nan))


def _nearest(shapes: Shapes, xy: FloatArray, limits: Limits) -> tuple[Spots, IntArray]:
    """The nearest spot to each point, and the points to which a second line is just as near."""
    batches, torn = [], []
    order = np.argsort(xy[:, 0])  # The lines are sorted like this, so that a batch touches little memory.
    for start in range(0, len(xy), _BATCH):
        batch = order[start : start + _BATCH]
        spots, undecided = _choose(shapes, _candidates(shapes, xy[batch], limits), limits)
        batches.append(replace(spots, point=batch))
        torn.append(batch[undecided])
    spots = Spots.join(batches).take(np.argsort(order))
    # The search measures on a tangent plane, which is only right close by.
    return replace(spots, distance=shapes.ruler.distance(xy, shapes.position(spots))), np.sort(np.concatenate(torn))


def _candidates(shapes: Shapes, xy: FloatArray, limits: Limits) -> Spots:
    """The spots that are nearest to each point, to within the noise of arithmetic."""
    found = [shapes.spots_around(xy, np.full(len(xy), 2 * limits.rounding))]
    bound = np.full(len(xy), np.inf)
    np.minimum.at(bound, found[0].point, found[0].distance)
    lonely = np.flatnonzero(np.isinf(bound))
    found.append(replace(shapes.spots_nearby(xy[lonely]), point=lonely))
    bound[lonely] = found[1].distance
    # A site in another country would search every line, only to be refused with a slightly smaller distance.
    off = np.flatnonzero(bound > limits.rounding)
    radii = np.minimum(bound[off], max(limits.max_snap, 10 * limits.link)) + 2 * limits.rounding
    wider = shapes.spots_around(xy[off], radii)
    spots = Spots.join([*found, replace(wider, point=off[wider.point])])
    np.minimum.at(bound, spots.point, spots.distance)
    return spots.take(spots.distance <= bound[spots.point] + limits.noise)


def _choose(shapes: Shapes, spots: Spots, limits: Limits) -> tuple[Spots, IntArray]:
    """One spot for each point, settling a draw by coordinates; and the points that had a draw between lines."""
    position = shapes.position(spots)
    best, westmost = firsts(spots.point, spots.distance, spots.vertex), firsts(spots.point, *position.T, spots.vertex)
    rival = best[spots.point]
    # Beside the foot of a perpendicular, the distance changes by less than the noise over a stretch this long.
    blur = 4 * np.sqrt(spots.distance * limits.noise) + limits.rounding
    apart = shapes.ruler.distance(position, position[rival]) > blur
    along = shapes.along(spots)
    inside = np.minimum(along, shapes.lengths[spots.line] - along) > blur
    torn = (spots.line != spots.line[rival]) & (apart | (inside & inside[rival]))
    return spots.take(np.where(apart[westmost], westmost, best)), np.unique(spots.point[torn])


def likely_cause(
    given: FloatArray,
    crs: CRS | None,
    ruler: Ruler,
    low: FloatArray,
    high: FloatArray,
    is_near: Callable[[FloatArray], BoolArray],
    subject: str = "the flowlines",
) -> str:
    """Try the usual mistakes on some far points, as they were `given`, and name the one that mends most of them.

    `low` and `high` are the corners of the map, and `is_near` judges points in its CRS.
    """
    given = given[:: len(given) // 50 + 1]
    trials = [("Their x and y (longitude and latitude) are swapped: exchange them.", given[:, ::-1], crs)]
    if could_be_degrees(given):
        trials += [
            ("Their longitudes have the wrong sign: west is negative.", given * [-1, 1], crs),
            ("Their latitudes have the wrong sign: south is negative.", given * [1, -1], crs),
        ]
    if ruler.crs is not None and crs is None:
        rest = f"and {subject} are not. Name the columns lon and lat, or give the sites as a GIS file with its CRS."
        trials += [
            (f"They are longitude and latitude, {rest}", given, CRS(4326)),
            (f"They are latitude and longitude, swapped, {rest}", given[:, ::-1], CRS(4326)),
        ]
    elif crs is not None:
        trials.append((f"They are in the CRS of {subject}, but are labelled with another: correct it.", given, None))
    for cause, xy, their_crs in trials:
        xy = reproject(xy, their_crs, ruler)
        xy = xy[np.isfinite(xy).all(axis=1)]
        if len(xy) and 2 * np.sum(is_near(xy)) > len(given):
            return cause
    if not (np.abs(reproject(given, crs, ruler) - (low + high) / 2) <= 1.5 * (high - low).max()).all(axis=1).any():
        return (
            f"The coordinates are far off the map, where x runs from {low[0]:.7g} to {high[0]:.7g} and y from "
            f"{low[1]:.7g} to {high[1]:.7g}. They are probably mistyped or in another CRS; a table of x and y is taken "
            f"to be in the CRS of {subject}."
        )
    return "Either the coordinates are wrong, or the stream is not on the map. Correct them, or raise max_snap."
