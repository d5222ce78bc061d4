"""The line that each site belongs to, and its place on that line."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer

from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.clues import Clue, find_clues
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.geometry import Ruler, Shapes, Spots, could_be_degrees, firsts
from flowgraph.sources.streams.linework import Limits, Linework
from flowgraph.tables.points import Points

_BATCH = 2**16
# No hand-held GPS is trusted to do better than this many metres, however near to the lines its sites happen to fall.
_GPS_ERROR = 10.0
# A map with no CRS and links shorter than this is not in metres. It is a sketch, whose sites were drawn, not measured.
_SKETCH = 100.0
# Each of these sites needs a look, so a warning names more of them than is usual.
_MOST_NAMED = 12


def snap_sites(
    points: Points,
    lines: pd.DataFrame,
    snap_by: str | None,
    linework: Linework,
    limits: Limits,
    findings: list[Finding],
) -> tuple[FloatArray, Spots]:
    """The sites in the lines' CRS, and the spot of each: the nearest, unless the site says that it is elsewhere."""
    shapes, labels, clues = linework.shapes, points.table.index, find_clues(points.table, lines, snap_by)
    xy, nearest, torn = _snap(points, "site", linework, limits, findings)
    is_near = nearest.distance <= limits.max_snap + limits.rounding
    error = _likely_error(nearest.distance[is_near], linework, limits)
    reaches = [_reach_of(clue, nearest.distance, limits) for clue in clues]
    radii = np.max([_doubt_radii(nearest.distance, error, limits), *reaches], axis=0)
    asked = np.flatnonzero(is_near & (radii > 0))
    around = shapes.spots_around(xy[asked], radii[asked] + limits.rounding)
    around = Spots.join([nearest, replace(around, point=asked[around.point])])

    possible, decided_by, contradicted_by = _narrow(clues, reaches, around, is_near, linework, limits, snap_by)
    spots, is_moved = _move(nearest, around.take(possible), decided_by >= 0, linework, limits)
    spots.distance[is_moved] = shapes.ruler.distance(xy[is_moved], shapes.position(spots.take(is_moved)))

    rivals = around.take(possible & is_near[around.point] & (around.line != spots.line[around.point]))
    still_tied = rivals.point[rivals.distance <= spots.distance[rivals.point] + limits.rounding]
    torn = torn[~is_moved[torn] & ((decided_by[torn] < 0) | np.isin(torn, still_tied))]
    is_close = rivals.distance < _doubt_radii(spots.distance, error, limits)[rivals.point]
    rivals = rivals.take(is_close & ~np.isin(rivals.point, torn))
    if len(rivals.point):  # Numbering the branches of a large map is worth avoiding.
        rivals = rivals.take(linework.branches[rivals.line] != linework.branches[spots.line[rivals.point]])
    rivals = rivals.take(firsts(rivals.point, rivals.distance))

    report = _Report("site", labels, xy, spots.distance, shapes.ruler, findings)
    # An id settles a site's doubt without a word. One that takes it much farther may be a number of something else.
    is_id = np.array([clue.kind == "id" for clue in clues] + [False])[decided_by]
    is_expected = is_id & (spots.distance <= _expected_move(nearest.distance))
    moved = np.flatnonzero(is_moved & ~is_expected & (snap_by is None))
    contradicted = np.flatnonzero((contradicted_by >= 0) & (decided_by < 0))
    report.draws(torn)
    report.moves(moved, [clues[number].column for number in decided_by[moved]])
    report.contradictions(contradicted, [clues[number].column for number in contradicted_by[contradicted]])
    report.doubts(rivals)
    return xy, spots


def _reach_of(clue: Clue, distances: FloatArray, limits: Limits) -> FloatArray:
    """How far from each site the clue may put it. That depends on no other site, so that adding one moves none."""
    # Many lines share a name or have much the same area, but an id is one line's alone.
    return np.minimum(distances + (10 * limits.link if clue.kind == "id" else limits.leeway), limits.max_snap)


def _expected_move(distances: FloatArray) -> FloatArray:
    """How far its true line may well be from a site that is this far from the nearest."""
    return 3 * (distances + _GPS_ERROR)


def snap_outlets(points: Points, linework: Linework, limits: Limits, findings: list[Finding]) -> Spots:
    """The nearest spot to each outlet that is within max_snap of a line."""
    xy, spots, torn = _snap(points, "outlet", linework, limits, findings)
    _Report("outlet", points.table.index, xy, spots.distance, linework.shapes.ruler, findings).draws(torn)
    return spots.take(spots.distance <= limits.max_snap + limits.rounding)


def _likely_error(distances: FloatArray, linework: Linework, limits: Limits) -> float | None:
    """How far a site may be from its true place, judging by how far the sites are from the lines. None on a sketch."""
    if linework.shapes.ruler.crs is None and limits.link < _SKETCH:
        return None
    off = distances[distances > limits.thickness]
    if not len(off):
        return limits.thickness
    # Only the error across a line shows. Its median is 0.674 standard deviations, and 99% of sites lie within three.
    return max(3 * float(np.median(off)) / 0.674, 0 if linework.shapes.ruler.crs is None else _GPS_ERROR)


def _doubt_radii(distances: FloatArray, error: float | None, limits: Limits) -> FloatArray:
    """Within what distance of each site another branch may be its true one. A site on a line has been put there."""
    radii = np.hypot(distances, limits.thickness) if error is None else np.maximum(2 * distances, error)
    radii = np.minimum(radii, distances + limits.leeway)
    return np.where(distances > limits.rounding, np.minimum(radii, limits.max_snap), 0)


def _narrow(
    clues: list[Clue],
    reaches: list[FloatArray],
    around: Spots,
    is_near: BoolArray,
    linework: Linework,
    limits: Limits,
    snap_by: str | None,
) -> tuple[BoolArray, IntArray, IntArray]:
    """The spots that the clues leave possible; and each site's first clue that fits a spot, and that fits none.

    `around` begins with each site's nearest spot. Each clue chooses among the spots that the surer ones left.
    """
    n_sites = len(is_near)
    possible = np.ones(len(around.point), dtype=bool)
    decided_by, contradicted_by = np.full((2, n_sites), -1)
    for number, (clue, reach) in enumerate(zip(clues, reaches, strict=True)):
        in_reach = is_near[around.point] & (around.distance <= reach[around.point] + limits.rounding)
        fits, contradicts = clue.judge(linework, around, possible & in_reach)
        has_fit = np.bincount(around.point, fits, n_sites) > 0
        is_denied = contradicts[:n_sites] & is_near & ~has_fit
        to_fit = np.full(n_sites, np.inf)
        np.minimum.at(to_fit, around.point[fits], around.distance[fits])
        n_far = np.sum(has_fit & (to_fit > _expected_move(around.distance[:n_sites])))
        n_far *= n_far + is_denied.sum() > 1  # One site alone may well be far out.
        if snap_by is None and has_fit.sum() - n_far < is_denied.sum() + n_far:
            continue  # The column means something else, or has another unit.
        # A site on a nameless tributary often bears the name of the river, and so does any site if all bear one name.
        # If it is plainly on the tributary, it stays.
        names_basin = snap_by is None and clue.kind == "name" and n_sites > 2 and np.ptp(clue.says) == 0
        is_plain = (around.distance <= limits.rounding) | (3 * around.distance < to_fit[around.point])
        is_silent = (np.isnan(clue.holds[linework.rows[around.line]]) & (clue.kind != "id")) | names_basin
        possible &= fits | ~has_fit[around.point] | (is_silent & is_plain)
        decided_by[has_fit & (decided_by < 0)] = number
        contradicted_by[is_denied & (contradicted_by < 0)] = number
    return possible, decided_by, contradicted_by


def _move(
    nearest: Spots, possible: Spots, is_decided: BoolArray, linework: Linework, limits: Limits
) -> tuple[Spots, BoolArray]:
    """Move each decided site that is on none of its possible branches to the nearest. Also gives those sites."""
    is_moved = np.zeros(len(is_decided), dtype=bool)
    if not is_decided.any():
        return nearest, is_moved
    shapes, margin = linework.shapes, 10 * limits.rounding
    possible = possible.take(is_decided[possible.point])
    is_settled = ~is_decided
    on_own = linework.branches[possible.line] == linework.branches[nearest.line[possible.point]]
    is_settled[possible.point[on_own]] = True
    is_settled &= ~is_decided | (
        _clear_of_junctions(nearest, linework, limits.rounding, margin) == shapes.along(nearest)
    )
    possible = possible.take(~is_settled[possible.point])
    along = _clear_of_junctions(possible, linework, limits.rounding, margin)
    is_shifted = along != shapes.along(possible)
    best = firsts(possible.point, possible.distance + is_shifted * margin, possible.vertex)
    plain, shifted = best[~is_shifted[best]], best[is_shifted[best]]
    inside = replace(shapes.spots_at(possible.line[shifted], along[shifted]), point=possible.point[shifted])
    chosen = Spots.join([possible.take(plain), inside])
    # The line that leaves a confluence begins at the very place where the others end, so that is no move.
    is_moved[chosen.point] = (
        shapes.ruler.distance(shapes.position(chosen), shapes.position(nearest)[chosen.point]) > limits.rounding
    )
    spots = Spots.join([nearest.take(is_settled), replace(chosen, distance=nearest.distance[chosen.point])])
    return spots.take(np.argsort(spots.point)), is_moved


def _clear_of_junctions(spots: Spots, linework: Linework, rounding: float, margin: float) -> FloatArray:
    """How far along its line each spot is, once kept `margin` from an end where it would be on another branch too.

    On a confluence itself, a site on the tributary would receive the main river; on a fork, it would feed both arms.
    """
    along, lengths = linework.shapes.along(spots), linework.shapes.lengths[spots.line]
    inflows, outflows = linework.degrees
    at_tail, at_head = outflows[linework.tails[spots.line]] > 1, inflows[linework.heads[spots.line]] > 1
    turned, step = linework.turned[spots.line], np.minimum(margin, lengths / 2)
    along = np.where(np.where(turned, at_head, at_tail) & (along <= rounding), step, along)
    return np.where(np.where(turned, at_tail, at_head) & (lengths - along <= rounding), lengths - step, along)


def _snap(
    points: Points, noun: str, linework: Linework, limits: Limits, findings: list[Finding]
) -> tuple[FloatArray, Spots, IntArray]:
    """The points in the lines' CRS, the nearest spot to each, and those with two. `noun` is what a point is called."""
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
    return xy, spots, torn[~is_far[torn]]


@dataclass(frozen=True, eq=False)
class _Report:
    """What is said of the points whose line is not plain. `distances` are those to the lines that they were put on."""

    noun: str
    labels: pd.Index
    xy: FloatArray
    distances: FloatArray
    ruler: Ruler
    findings: list[Finding]

    def draws(self, points: IntArray) -> None:
        summary = (
            "Two lines are equally near to {}: {}. Each was put on the line farther west, or else south. Move it "
            "towards the line that it belongs to."
        )
        self._add(f"ambiguous {self.noun}", points, repeat(""), summary, "equally near to two lines")

    def moves(self, points: IntArray, columns: list[Hashable]) -> None:
        summary = (
            "Put {} on the line that fits its reach, stream or drainage area, and not on the nearest: {}. Name that "
            'column as snap_by= to confirm this, or use snap_by="distance" for the nearest line.'
        )
        details = (
            f" (by {column}, {self.ruler.amount(size)} away)"
            for column, size in zip(columns, self.distances[points], strict=True)
        )
        self._add("moved site", points, details, summary, "put on the line that fits it, not on the nearest")

    def contradictions(self, points: IntArray, columns: list[Hashable]) -> None:
        summary = (
            "No line nearby fits the reach, stream or drainage area of {}: {}. Each is on the nearest line, which may "
            'be the wrong one. Check that value and the coordinates, or use snap_by="distance" to ignore it.'
        )
        note = "no line nearby fits its reach, stream or drainage area"
        self._add("contradicted site", points, (f" ({column})" for column in columns), summary, note)

    def doubts(self, rivals: Spots) -> None:
        summary = (
            "The map cannot tell on which branch to put {}: {}. Each is on the nearer one. If that is wrong, move the "
            "site onto its line, or give it a column of reach ids that the flowlines have too, and name it as snap_by=."
        )
        amount, sizes = self.ruler.amount, zip(self.distances[rivals.point], rivals.distance, strict=True)
        details = (f" ({amount(own)} from one, {amount(other)} from another)" for own, other in sizes)
        self._add(
            "site by a junction", rivals.point, details, summary, "so near to another branch that its own is uncertain"
        )

    def _add(self, kind: str, points: IntArray, details: Iterable[str], summary: str, note: str) -> None:
        if len(points):
            labels = self.labels[points]
            named = [f"{label}{detail}" for label, detail in zip(labels[:_MOST_NAMED], details, strict=False)]
            summary = summary.format(
                counted(len(points), self.noun), listed([*named, *points[_MOST_NAMED:]], _MOST_NAMED)
            )
            self.findings.append(Finding(kind, summary, note, self.xy[points], self.distances[points], labels))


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
