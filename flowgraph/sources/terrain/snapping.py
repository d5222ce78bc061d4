"""Sites on stream cells: the nearest, or the one that fits a known drainage area; and how small a stream they need."""

from dataclasses import dataclass, replace

import numpy as np

from flowgraph.core.errors import counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.clues import site_areas
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.snapping import likely_cause, reproject
from flowgraph.sources.terrain.channels import Channels
from flowgraph.sources.terrain.drainage import Drainage
from flowgraph.sources.terrain.rasters import Grid
from flowgraph.tables.points import Points

# A hand-held GPS on the bank of a wide river, as on flowlines; and how far a traced stream may stray from the true one.
_LEAST_SNAP, _SNAP_CELLS = 150.0, 3
# Streams begin at 1 km² by default, but a small raster still gets a network, and a coarse one is not all stream.
_USUAL_MIN_AREA, _BASIN_PARTS, _LEAST_CELLS = 1.0, 100, 25
# The cells that are compared for each site. They reach a second stream that is about as near as the first.
_CANDIDATES = 32
# Ratios of a cell's area to a site's: up to the first they agree, and beyond the second it is another stream.
_GOOD_FIT, _OTHER_STREAM = 1.25, 2.0
# Moving a site by the default max_snap must improve the fit by this much, or an area's last digit would drag it along.
_COST_OF_MOVING = 0.02


@dataclass(frozen=True, eq=False)
class Located:
    """Points that messages call `noun`, their `xy` on the raster, and their own drainage `areas`. NaN is unknown."""

    points: Points
    noun: str
    xy: FloatArray
    areas: FloatArray

    @property
    def found(self) -> BoolArray:
        return ~np.isnan(self.xy[:, 0])

    def about(self, kind: str, rows: IntArray, sizes: FloatArray, summary: str, note: str) -> Finding:
        return Finding(kind, summary, note, self.xy[rows], sizes, self.points.table.index[rows])


def default_max_snap(grid: Grid) -> float:
    return max(_LEAST_SNAP, float(np.ceil(_SNAP_CELLS * grid.cell_size.max())))


def locate(points: Points, noun: str, grid: Grid) -> Located:
    """The points on the raster, with the drainage areas that a column gives them."""
    areas = site_areas(points.table)
    xy = reproject(points.xy, points.crs, grid.ruler)
    return Located(points, noun, xy, np.full(len(xy), np.nan) if areas is None else areas[1])


def default_min_area(drainage: Drainage, groups: list[Located], max_snap: float, findings: list[Finding]) -> float:
    """The usual area at which a stream begins, lowered until every point has one, and rounded down to two digits."""
    largest, cell = float(drainage.area.max()), float(drainage.grid.cell_size.prod()) / 1e6
    # No cell has more than eight inflows, so a tenth of the largest basin always leaves a line.
    usual = _rounded_down(min(max(min(_USUAL_MIN_AREA, largest / _BASIN_PARTS), _LEAST_CELLS * cell), largest / 10))
    channels, least = Channels.draining(drainage, usual, max_snap), usual
    for located in groups if len(channels.cells) else []:
        needed = _areas_needed(located, channels)
        least = min(least, float(needed.min()))
        rows = np.flatnonzero((needed < usual / 10) & np.isnan(located.areas))
        if len(rows):
            named = [
                f"{label} ({area:.2g} km²)"
                for label, area in zip(located.points.table.index[rows], needed[rows], strict=True)
            ]
            summary = (
                f"Only a very small stream passes near {counted(len(rows), located.noun)}: {listed(named)}. So that "
                f"each has one, streams begin far above the usual {usual:g} km², and other sites may land on a rill. "
                "Check those coordinates. Raise max_snap if the stream is farther off, or set min_area= to confirm."
            )
            findings.append(
                located.about("small stream", rows, needed[rows], summary, "only a very small stream is near")
            )
    return _rounded_down(least)


def _rounded_down(area: float) -> float:
    digits = 1 - int(np.floor(np.log10(area)))
    return round(float(np.floor(area * 10**digits + 1e-9)) / 10**digits, digits)


def _areas_needed(located: Located, channels: Channels) -> FloatArray:
    """The area of the cell that each point should go to, or infinity if any of these streams will do, or none."""
    drainage, rows = channels.drainage, np.flatnonzero(located.found)
    cells, ratios = _fit(located, drainage, channels.max_snap)
    needed = np.where(ratios <= _OTHER_STREAM, drainage.area[cells], np.inf)
    rows = rows[(channels.near(located.xy[rows], 1)[1][:, 0] > channels.max_snap) & np.isinf(needed[rows])]
    for row, (cells, distances) in zip(rows, drainage.grid.around(located.xy[rows], channels.max_snap), strict=True):
        areas = np.where(drainage.below(cells) != cells, drainage.area[cells], 0)
        if areas.any():
            # The largest cell is the farthest downstream. The stream must reach up to where it passes the site.
            needed[row] = areas[np.where(areas >= areas.max() / 2, distances, np.inf).argmin()]
    return needed


def _fit(
    located: Located, drainage: Drainage, max_snap: float, among: Channels | None = None
) -> tuple[IntArray, FloatArray]:
    """The nearby cell that fits each point's area best, and the ratio of the larger area to the smaller, else inf."""
    best, ratios = np.zeros(len(located.xy), dtype=np.int64), np.full(len(located.xy), np.inf)
    rows, usual = np.flatnonzero(located.found & ~np.isnan(located.areas)), default_max_snap(drainage.grid)
    # Farther away, the cost of moving outweighs any fit that would be accepted.
    radius = min(max_snap, usual * np.log(_OTHER_STREAM) / _COST_OF_MOVING)
    for row, (cells, distances) in zip(rows, drainage.grid.around(located.xy[rows], radius), strict=True):
        usable = drainage.area[cells] > 0 if among is None else among.positions(cells) >= 0
        if usable.any():
            misfits = np.abs(np.log(drainage.area[cells[usable]] / located.areas[row]))
            chosen = np.argmin(misfits + _COST_OF_MOVING * distances[usable] / usual)
            best[row], ratios[row] = cells[usable][chosen], np.exp(misfits[chosen])
    return best, ratios


def snap(located: Located, channels: Channels, findings: list[Finding], advice: str) -> tuple[IntArray, FloatArray]:
    """The position of each point's stream cell, and its distance. `advice` is for points that are merely too far."""
    grid, noun, labels = channels.drainage.grid, located.noun, located.points.table.index
    xy = np.where(located.found[:, None], located.xy, channels.xy[0])
    near, distances = channels.near(xy, _CANDIDATES)
    # Of cells that are equally near to the millimetre, the larger stream is taken.
    nearest = np.lexsort((near, -channels.area[near], distances.round(3)))[:, 0]
    cells, ratios = _fit(located, channels.drainage, channels.max_snap, channels)
    fitted = ratios <= _OTHER_STREAM
    positions = np.where(fitted, channels.positions(cells), near[np.arange(len(xy)), nearest])
    moved = np.where(located.found, grid.ruler.distance(xy, channels.xy[positions]), np.inf)
    is_far = ~located.found | (~fitted & (moved > channels.max_snap))
    if is_far.any():
        findings.append(_about_far(located, np.flatnonzero(is_far), moved, channels, advice))

    area = channels.area[positions]
    if len(rows := np.flatnonzero(~np.isnan(located.areas) & (ratios > _GOOD_FIT) & ~is_far)):
        named = [f"{labels[row]} ({located.areas[row]:.4g} given, {area[row]:.4g} found)" for row in rows]
        summary = (
            f"No stream cell within max_snap fits the drainage area of {counted(len(rows), noun)}, in km²: "
            f"{listed(named)}. Where none came within a factor of two, the nearest was taken. Check the coordinates "
            "and the unit, and that the raster covers the whole catchment."
        )
        findings.append(located.about("area misfit", rows, moved[rows], summary, "no cell fits its drainage area"))

    # Some rill beside every river fits a small area, so the area of a pond or a plot would move every site in silence.
    passed = np.where(distances < moved[:, None], channels.area[near], 0).max(axis=1)
    if len(rows := np.flatnonzero(fitted & (passed > _OTHER_STREAM * area))) > max(fitted.sum() / 2, 1):
        summary = (
            f"Their drainage areas took {counted(len(rows), noun)} from a nearer stream to a much smaller one: "
            f"{listed(labels[rows])}. If that column is the area of something else, or in another unit, rename it."
        )
        findings.append(located.about("small area", rows, moved[rows], summary, "moved to a much smaller stream"))

    # A raster places a stream no better than to a cell. But a point in a stream's own cell has been put there.
    rival = np.where(distances <= moved[:, None] + grid.cell_size.max(), channels.area[near], 0).max(axis=1)
    unsure = (rival > _OTHER_STREAM * area) & (grid.cells_at(xy) != channels.cells[positions]) & ~fitted & ~is_far
    if len(rows := np.flatnonzero(unsure)):
        named = [f"{labels[row]} ({area[row]:.3g} or {rival[row]:.4g} km²)" for row in rows]
        summary = (
            f"A much larger stream is almost as near as the nearest to {counted(len(rows), noun)}: {listed(named)}. "
            "Each is on the nearest. If that is wrong, move it onto its stream, or give its area in a column area_km2."
        )
        findings.append(
            located.about(f"ambiguous {noun}", rows, moved[rows], summary, "a larger stream is almost as near")
        )
    return positions, moved


def _about_far(located: Located, rows: IntArray, moved: FloatArray, channels: Channels, advice: str) -> Finding:
    grid, points = channels.drainage.grid, located.points
    rows = rows[np.argsort(-moved[rows], kind="stable")]
    sizes = [grid.ruler.amount(size) if size < np.inf else "off the map" for size in moved[rows]]
    named = [f"{label} ({size})" for label, size in zip(points.table.index[rows], sizes, strict=True)]
    cells = grid.cells_at(located.xy[rows])
    if (cells < 0).any():

        def is_near(xy: FloatArray) -> BoolArray:
            return grid.cells_at(xy) >= 0

        outside, (low, high) = points.xy[rows[cells < 0]], grid.corners
        advice = likely_cause(outside, points.crs, grid.ruler, low, high, is_near, "the raster's cells")
    elif not channels.drainage.area[cells].any():
        advice = "The raster has no data there, or shows sea. Correct the coordinates, or raise max_snap."
    summary = (
        f"{counted(len(rows), located.noun)} of {len(moved):,} {'is' if len(rows) == 1 else 'are'} farther from every "
        f"stream than max_snap, {grid.ruler.amount(channels.max_snap)}: {listed(named)}. {advice}"
    )
    note = "farther from every stream than max_snap"
    return replace(located.about(f"far {located.noun}", rows, moved[rows], summary, note), fatal=True)
