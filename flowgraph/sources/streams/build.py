"""From flowlines and sites to a network, step by step, with a record of all that was found on the way."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, warn
from flowgraph.core.progress import progress_bar
from flowgraph.core.types import IntArray
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.streams.direction import doubt_drawn_nodes, guess_direction, orient_to_outlets
from flowgraph.sources.streams.duplicates import Repeats, duplicate_finding, repeated_lines, repeated_runs
from flowgraph.sources.streams.edges import merge_lines
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.gaps import close_gaps, report_near_misses
from flowgraph.sources.streams.junctions import join_at_vertices, weld_nodes
from flowgraph.sources.streams.linework import Limits, Linework, check_distance, choose_limits
from flowgraph.sources.streams.reading import read_flowlines, trace_lines
from flowgraph.sources.streams.sites import as_geotable, midpoints, read_outlets, read_sites
from flowgraph.sources.streams.snapping import snap
from flowgraph.sources.streams.topology import Topology, find_topology, follow_topology
from flowgraph.tables.points import Points


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Geometries hold no cycles, yet making a million sets off the garbage collector over all of them, many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def stream_network(
    lines: Any,
    sites: Any = None,
    *,
    layer: str | None = None,
    site_id: str | None = None,
    flow: str = "auto",
    outlet: Any = None,
    tolerance: float | None = None,
    max_snap: float | None = None,
    cycles: str = "raise",
) -> SiteNetwork:
    """The network behind `FlowGraph.from_streams`, with one warning for each kind of repair or doubt."""
    check_choice("cycles", cycles, ["raise", "keep", "break"])
    with _collector_paused():
        survey = survey_streams(
            lines, sites, layer=layer, site_id=site_id, flow=flow, outlet=outlet, tolerance=tolerance, max_snap=max_snap
        )
        if errors := [finding.summary for finding in survey.findings if finding.fatal]:
            raise InputError("\n".join(errors))
        network = replace(
            merge_lines(survey.table, survey.linework, survey.sites, survey.site_nodes),
            options={"direction": survey.direction},
        )
    for finding in survey.findings:
        warn(finding.summary)
    return treat_cycles(network, cycles)


def reach_midpoints(lines: Any, *, layer: str | None = None) -> gpd.GeoDataFrame:
    """The point halfway along each flowline, with its label and attributes.

    Coastline, empty and duplicate lines have none. `stream_network` warns of those, so this does not.
    """
    table = read_flowlines(lines, layer)
    linework = trace_lines(table, None, [])
    linework = linework.take(~repeated_lines(linework, table, find_topology(table, linework)).copies)
    attributes, spots = midpoints(table, linework, None)
    return as_geotable(attributes, linework.shapes.position(spots), table.crs)


@dataclass(frozen=True, eq=False)
class Survey:
    """The flowlines' `table`, their `linework` split at the sites, and in words where the `direction` came from."""

    table: gpd.GeoDataFrame
    linework: Linework
    sites: gpd.GeoDataFrame
    site_nodes: IntArray
    limits: Limits
    direction: str
    findings: list[Finding]


def survey_streams(
    lines: Any,
    sites: Any,
    *,
    layer: str | None,
    site_id: str | None,
    flow: str,
    outlet: Any,
    tolerance: float | None,
    max_snap: float | None,
) -> Survey:
    """Join and direct the lines and put the sites on them. Problems become findings; nothing warns of them here."""
    check_choice("flow", flow, ["auto", "as_drawn", "reversed"])
    check_distance("tolerance", tolerance)
    check_distance("max_snap", max_snap, may_be_infinite=True)
    findings: list[Finding] = []
    with progress_bar(5, "Building the river network", "step") as bar:
        points = None if sites is None else read_sites(sites, site_id)
        outlets = None if outlet is None else read_outlets(outlet, points)
        table = read_flowlines(lines, layer)
        bar.update()
        linework = trace_lines(table, None if points is None else points.crs, findings)
        bar.update()
        topology = find_topology(table, linework) if flow == "auto" else None
        linework, limits, close, topology = _join(table, linework, topology, tolerance, max_snap, findings)
        bar.update()
        linework, direction = _direct(table, linework, flow, topology, outlets, limits, findings)
        if topology is None:
            report_near_misses(linework, close, limits, findings)
        bar.update()
        if points is None:
            attributes, spots = midpoints(table, linework, site_id)
            xy = linework.shapes.position(spots)
        else:
            attributes = points.table
            xy, spots = snap(points, "site", linework, limits, findings)
        linework, site_nodes = linework.split(spots, limits.rounding)
        placed = as_geotable(attributes, xy, linework.shapes.ruler.crs).assign(snap_distance=spots.distance)
        bar.update()
    return Survey(table, linework, placed, site_nodes, limits, direction, findings)


def _join(
    table: gpd.GeoDataFrame,
    traced: Linework,
    topology: Topology | None,
    tolerance: float | None,
    max_snap: float | None,
    findings: list[Finding],
) -> tuple[Linework, Limits, IntArray, Topology | None]:
    """The joined lines, their limits, the loose ends that came close to a line, and the topology if it held."""
    dropped = []

    def drop(linework: Linework, repeats: Repeats) -> Linework:
        if len(lines := np.flatnonzero(repeats.copies)):
            shapes = linework.shapes
            dropped.append((linework.rows[lines], shapes.middles(lines), shapes.lengths[lines], repeats.opposed[lines]))
        return linework.take(~repeats.copies)

    limits = choose_limits(traced, tolerance, max_snap)
    linework = weld_nodes(traced, limits.rounding)
    linework = drop(linework, repeated_lines(linework, table, topology))
    if topology is None and (joined := join_at_vertices(linework, limits.rounding, findings)) is not linework:
        linework = drop(joined, repeated_lines(joined, table, None))
    if linework is not traced:
        limits = choose_limits(linework, tolerance, max_snap)
    # Columns make their own report of the gaps that they close.
    linework, close = close_gaps(linework, limits, findings if topology is None else [])
    if topology is not None:
        followed = follow_topology(linework, topology, table.index, limits, findings)
        if followed is None:
            return _join(table, traced, None, tolerance, max_snap, findings)
        linework = followed
    linework = drop(linework, repeated_runs(linework, table, topology, limits.thickness))
    if dropped:
        rows, xy, lengths, opposed = map(np.concatenate, zip(*dropped, strict=True))
        findings.append(duplicate_finding(table.index[rows], xy, lengths, opposed))
    return linework, limits, close, topology


def _direct(
    table: pd.DataFrame,
    linework: Linework,
    flow: str,
    topology: Topology | None,
    outlets: Points | None,
    limits: Limits,
    findings: list[Finding],
) -> tuple[Linework, str]:
    """The lines flowing the right way, and what decided it."""
    direction = "as drawn" if topology is None else f"from the columns {topology.names}"
    if flow == "reversed":
        linework, direction = linework.turn(~linework.turned), "against the way that the lines are drawn"
    unsettled = np.ones(len(linework.rows), dtype=bool)
    if outlets is not None:
        _, spots = snap(outlets, "outlet", linework, limits, findings)
        spots = spots.take(spots.distance <= limits.max_snap + limits.rounding)
        if len(spots.point):
            linework, nodes = linework.split(spots, max(limits.rounding, limits.tolerance))
            linework, unsettled = orient_to_outlets(linework, nodes, table.index, findings)
            direction = "towards the given outlets"
    if flow == "auto" and topology is None and unsettled.any():
        linework, was_turned = guess_direction(linework, unsettled, table.index, findings)
        if was_turned and unsettled.all():
            direction = "the other way round, as the lines are drawn against the flow"
    if topology is not None and topology.follows_drawing and outlets is None:
        doubt_drawn_nodes(linework, topology.names, findings)
    return linework, direction
