"""Which way each cell drains, and how much land drains through it. pyflwdir fills, orders and accumulates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyflwdir
from scipy import ndimage

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.sources.streams.findings import Finding, place
from flowgraph.sources.terrain.rasters import Grid, Raster


@dataclass(frozen=True)
class _Coding:
    """The codes for east, south-east and so on clockwise; for a cell that drains nowhere; and for one without data."""

    title: str
    directions: tuple[int, ...]
    pits: tuple[int, ...]
    blanks: tuple[int, ...]

    @property
    def codes(self) -> tuple[int, ...]:
        return self.directions + self.pits + self.blanks


# HydroSHEDS and MERIT Hydro add to ESRI's codes: 255 or -1 for an inland sink, and 247 or -9 for the sea.
CODINGS = {
    "esri": _Coding("ESRI's", (1, 2, 4, 8, 16, 32, 64, 128), (0, 255, -1), (247, -9)),
    "taudem": _Coding("TauDEM's", (1, 8, 7, 6, 5, 4, 3, 2), (0,), (-1, 255)),
    "ldd": _Coding("PCRaster's", (6, 3, 2, 1, 4, 7, 8, 9), (5,), (0, 255)),
}
# These are ESRI's numbers turned by 45 degrees, which on a small raster may give no loop, only a wrong drainage.
_WHITEBOX = _Coding("WhiteboxTools'", (2, 4, 8, 16, 32, 64, 128, 1), (0,), ())
# pyflwdir works in ESRI's codes, with these two.
_PIT, _BLANK = 0, 247
# ArcGIS gives a sink the sum of several codes. Up to this share of the cells may be such.
_MOST_SINKS = 0.05
# A raster with a ragged outline, of which this share drains to one outlet, was clipped to that basin's divide.
_ONE_BASIN = 0.95
_NEIGHBOURS = np.ones((3, 3), dtype=bool)


@dataclass(frozen=True, eq=False)
class Drainage:
    """The flow over a grid. Arrays have an entry for each cell's number.

    Attributes
    ----------
    downstream, order
        As pyflwdir gives them: the cell that each drains to, and the cells with data from the outlets up. Its own
        object is not kept, since that cannot be pickled.
    area
        The km² that drain through each cell, its own included.
    touches_edge
        Whether that land reaches the edge of the data, beyond which there may be more of it.
    kind, direction
        What the raster held, and in words where the directions came from.
    """

    grid: Grid
    downstream: np.ndarray
    order: np.ndarray
    area: FloatArray
    touches_edge: BoolArray
    kind: str
    direction: str

    def below(self, cells: IntArray) -> IntArray:
        """The cell that each of these drains to, which is itself if there is none."""
        following = self.downstream[cells].astype(np.int64)
        return np.where((following < 0) | (following >= len(self.area)), cells, following)


def find_drainage(raster: Raster, kind: str, site_cells: IntArray, findings: list[Finding]) -> Drainage:
    """The drainage of a raster that holds what `kind` says. `site_cells` are known to be land."""
    kind, flow = _read_directions(raster, kind, findings)
    if flow is None:
        flow, beyond, has_sea = _from_elevations(raster, site_cells, findings)
        direction = "from elevations, after filling depressions" + ", down to the sea" * has_sea
    else:
        beyond, direction = _joined_to_frame(raster.missing), f"from D8 directions in {CODINGS[kind].title} codes"
    area = flow.accuflux(raster.grid.cell_areas()).ravel()
    area /= 1e6  # Whole square metres add up exactly.
    area[~flow.mask] = 0
    touches_edge = _touching_edge(flow, beyond, area, raster.grid)
    return Drainage(raster.grid, flow.idxs_ds, flow.idxs_seq, area, touches_edge, kind, direction)


def _read_directions(raster: Raster, kind: str, findings: list[Finding]) -> tuple[str, pyflwdir.FlwdirRaster | None]:
    """What the raster holds, and its flow unless that is elevations."""
    if kind == "elevation":
        return kind, None
    counts = _count_codes(raster)
    fitting = [name for name in CODINGS if kind in ("auto", name) and _fits(counts, name)]
    if not fitting and kind == "auto":
        _refuse_lookalikes(raster, counts)
        return "elevation", None
    if not fitting:
        values = np.unique(raster.values[~raster.missing])
        raise InputError(
            f"{raster.name} holds {listed(values[~np.isin(values, CODINGS[kind].codes)])}, which are not among "
            f'{CODINGS[kind].title} direction codes. Try kind="auto", or kind="elevation" if these are heights.'
        )
    recoded = {name: _recode(raster, CODINGS[name]) for name in fitting}
    flows = {name: _flow(codes) for name, codes in recoded.items()}
    sound = {name: flow for name, flow in flows.items() if flow is not None}
    if not sound:
        raise _loop_error(raster, recoded)
    if kind == "auto" and "esri" in sound and _crossings(recoded["esri"]) > _crossings(_recode(raster, _WHITEBOX)):
        raise InputError(
            f"{raster.name} seems to be in WhiteboxTools' direction codes: read in ESRI's, its flow paths cross. "
            'Write it again with esri_pntr, or give the elevations. If the codes are ESRI\'s, say kind="esri".'
        )
    if len(sound) > 1:
        choices = " or ".join(f'kind="{name}"' for name in sound)
        raise InputError(
            f"{raster.name} gives a drainage in {' and in '.join(CODINGS[name].title for name in sound)} direction "
            f'codes alike. Say which it holds: {choices}, or kind="elevation" for heights.'
        )
    ((kind, flow),) = sound.items()
    if len(sinks := counts.index.difference(CODINGS[kind].codes)):
        cells = np.flatnonzero(np.isin(raster.values, sinks) & ~raster.missing)
        summary = (
            f"{raster.name} has no single direction at {counted(len(cells), 'cell')}, where it holds {listed(sinks)}. "
            "The flow ends there, so the areas below are too small. Fill the sinks first, or give the elevations."
        )
        findings.append(
            Finding("sink", summary, "no single direction", raster.grid.centres(cells), np.zeros(len(cells)))
        )
    return kind, flow


def _count_codes(raster: Raster) -> pd.Series:
    """How many cells hold each value; empty if these cannot be the codes of directions."""
    values = raster.values[~raster.missing]
    if values.min() < -9 or values.max() > 255 or (values != (whole := values.astype(np.int16))).any():
        return pd.Series([], dtype=np.int64)
    counts = pd.Series(np.bincount(whole + 9)).rename(lambda code: code - 9)
    return counts[counts > 0]


def _fits(counts: pd.Series, name: str) -> bool:
    coding = CODINGS[name]
    directed, others = counts[counts.index.isin(coding.directions)].sum(), counts[~counts.index.isin(coding.codes)]
    has_sinks = name == "esri" and counts.index.max() > 9 and others.sum() <= _MOST_SINKS * directed
    return bool(directed and (others.empty or has_sinks))


def _refuse_lookalikes(raster: Raster, counts: pd.Series) -> None:
    """GRASS's and SAGA's codes, D-infinity's angles and classes of land cover would pass for a low landscape."""
    values = raster.values[~raster.missing]
    low, high = values.min(), values.max()
    are_codes = low >= -8 and high <= 9 and (values % 1 == 0).all()
    are_angles = low >= -1 and 6 < high <= np.float32(2 * np.pi)
    if low == high:
        raise InputError(f"Every cell of {raster.name} holds {low:g}, so nothing says which way the water runs.")
    if are_codes or are_angles:
        raise InputError(
            f"{raster.name} runs from {low:.3g} to {high:.3g}, like flow directions, but not in ESRI's, TauDEM's or "
            "PCRaster's D8 codes. Give the elevations that it was made from. If these are elevations, say "
            'kind="elevation".'
        )
    # Even the flattest land takes every height in its range, where a legend skips most numbers and has wide patches.
    if 0 < len(counts) < (float(high) - float(low)) / 2:
        corner = raster.values[:-1, :-1]
        level = (corner == raster.values[1:, :-1]) & (corner == raster.values[:-1, 1:]) & ~raster.missing[:-1, :-1]
        if np.count_nonzero(level) > len(values) / 2:
            raise InputError(
                f"{raster.name} holds only {listed(counts.index)}, in level patches, like classes of land cover. "
                'Give the elevations as the terrain. If these are elevations, say kind="elevation".'
            )


def _recode(raster: Raster, coding: _Coding) -> np.ndarray:
    """The directions in pyflwdir's codes."""
    table = np.full(256, _PIT, dtype=np.uint8)
    table[list(coding.directions)], table[list(coding.blanks)] = CODINGS["esri"].directions, _BLANK
    # A negative code counts from the end of the table, as it would in an unsigned byte.
    return np.where(
        raster.missing, np.uint8(_BLANK), table[np.where(raster.missing, 0, raster.values).astype(np.int16)]
    )


def _flow(codes: np.ndarray) -> pyflwdir.FlwdirRaster | None:
    """The flow, or None if it goes round in a loop anywhere."""
    try:
        flow = pyflwdir.from_array(np.ascontiguousarray(codes), ftype="d8", check_ftype=False)
    except ValueError:  # No cell is an outlet.
        return None
    # The order climbs from the outlets, so it lacks whatever drains into a loop.
    return flow if len(flow.idxs_seq) == np.count_nonzero(codes != _BLANK) else None


def _crossings(codes: np.ndarray) -> int:
    """The squares of four cells whose two diagonals both carry flow, which steepest descent never gives."""
    falling = (codes[:-1, :-1] == 2) | (codes[1:, 1:] == 32)
    return int(np.count_nonzero(falling & ((codes[:-1, 1:] == 8) | (codes[1:, :-1] == 128))))


def _loop_error(raster: Raster, recoded: dict[str, np.ndarray]) -> InputError:
    loops = {}
    for name, codes in recoded.items():
        following = pyflwdir.core_d8.from_array(np.ascontiguousarray(codes), dtype=np.int32)[0]
        following = np.where(following < 0, np.arange(codes.size, dtype=np.int32), following)
        ends = following
        for _ in range(codes.size.bit_length()):  # Doubling the stride brings every cell to its outlet or its loop.
            ends = ends[ends]
        loops[name] = np.unique(ends[following[ends] != ends])
    name = min(loops, key=lambda name: len(loops[name]))
    first = raster.grid.centres(loops[name][:1])[0]
    return InputError(
        f"Read in {CODINGS[name].title} direction codes, which fit it best, {raster.name} sends the flow round in "
        f"loops through {counted(len(loops[name]), 'cell')}, first at {place(first)}. "
        "Directions go wrong when they are resampled, reprojected, or written in another program's codes, such as "
        "WhiteboxTools' or GRASS's. Give the elevations instead. If these are elevations, say kind=\"elevation\"."
    )


def _from_elevations(
    raster: Raster, site_cells: IntArray, findings: list[Finding]
) -> tuple[pyflwdir.FlwdirRaster, BoolArray, bool]:
    """The flow, the cells without data that lie around the land, and whether there is a sea."""
    heights = np.array(np.where(raster.missing, 0, raster.values), dtype=np.float32, order="C")
    sea = _find_sea(heights, raster, site_cells, findings)
    outside = _joined_to_frame(raster.missing | sea)
    if (holes := raster.missing & ~outside).any():
        # pyflwdir lets water leave beside any cell without data, so a void or a masked lake would swallow its river.
        heights[holes] = heights[~raster.missing].min()
        findings.append(_about_holes(holes, raster))
    heights[outside] = np.nan
    flow = _flow(pyflwdir.dem.fill_depressions(heights, nodata=np.nan)[1])
    if flow is None:
        raise InputError(f"{raster.name} has too few cells to hold a stream. Give a raster of the whole basin.")
    return flow, outside & ~sea, bool(sea.any())


def _find_sea(heights: np.ndarray, raster: Raster, site_cells: IntArray, findings: list[Finding]) -> BoolArray:
    """Open water at or below zero that reaches the edge. Left in, it would join every river of a coast into one."""
    low = (heights <= 0) & ~raster.missing
    if not low.any() or heights.max() <= 0:
        return np.zeros_like(low)
    if (heights.ravel()[site_cells] < 0).any():  # A site below sea level shows that such ground is dry.
        low &= heights == 0
    sea = low & _joined_to_frame(low | raster.missing)
    # A valley floor may dip to zero as well, but only a sea is some cells wide.
    if not ndimage.binary_erosion(sea, _NEIGHBOURS).any():
        return np.zeros_like(low)
    if n_below := int(np.count_nonzero(heights[sea] < 0)):
        summary = (
            f"{counted(n_below, 'cell')} of {raster.name} below zero, open to its edge, were taken for sea, and the "
            "streams end at that shore. If they are dry land, add a constant to the elevations."
        )
        findings.append(Finding("sea", summary))
    return sea


def _about_holes(holes: BoolArray, raster: Raster) -> Finding:
    cells = np.flatnonzero(holes)
    _, first, sizes = np.unique(ndimage.label(holes, _NEIGHBOURS)[0].ravel()[cells], True, return_counts=True)
    xy = raster.grid.centres(cells[first])
    summary = (
        f"{raster.name} has {counted(len(first), 'hole')} without data, the largest of "
        f"{counted(int(sizes.max()), 'cell')} at {place(xy[sizes.argmax()])}. Water crosses each as it would a lake, "
        "and leaves at its lowest shore. If the flow should end there, give a raster of flow directions."
    )
    return Finding("hole", summary, "cells without data, crossed like a lake", xy, sizes.astype(np.float64))


def _joined_to_frame(cells: BoolArray) -> BoolArray:
    """Those of the cells from which others of them lead to the raster's edge."""
    if not cells.any():
        return cells
    patches, count = ndimage.label(cells, _NEIGHBOURS)
    is_joined = np.zeros(count + 1, dtype=bool)
    is_joined[patches[[0, -1]]] = is_joined[patches[:, [0, -1]]] = True
    return is_joined[patches] & cells


def _touching_edge(flow: pyflwdir.FlwdirRaster, beyond: BoolArray, area: FloatArray, grid: Grid) -> BoolArray:
    """The cells whose catchments reach the raster's frame, or the cells `beyond` its data."""
    edge = ndimage.maximum_filter(beyond, 3) if beyond.any() else np.zeros_like(beyond)
    is_ragged = beyond[[0, -1]].sum() + beyond[:, [0, -1]].sum() > sum(grid.shape)  # Over half of the frame.
    if is_ragged and area.max() >= _ONE_BASIN * area[flow.idxs_pit].sum():
        return np.zeros(len(area), dtype=bool)
    edge[[0, -1]] = edge[:, [0, -1]] = True
    edge.ravel()[flow.idxs_pit] = False  # Where a river leaves the map, none of its land is lost.
    return flow.accuflux(edge.astype(np.float64)).ravel() > 0
