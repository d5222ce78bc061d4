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
from flowgraph.core.types import FloatArray, Flowlines, IntArray, Outlets, Places
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.streams.direction import doubt_drawn_nodes, guess_direction, marked_backwards, orient_to_outlets
from flowgraph.sources.streams.duplicates import Repeats, duplicate_finding, repeated_lines, repeated_runs
from flowgraph.sources.streams.edges import merge_lines
from flowgraph.sources.streams.findings import Finding
from flowgraph.sources.streams.gaps import close_gaps, report_cut_rivers, report_near_misses
from flowgraph.sources.streams.geometry import Spots
from flowgraph.sources.streams.junctions import join_at_vertices, part_crossings, weld_nodes
from flowgraph.sources.streams.linework import Limits, Linework, check_distance, choose_limits
from flowgraph.sources.streams.reading import read_flowlines, trace_lines
from flowgraph.sources.streams.sites import (
    as_geotable,
    followed_by,
    lines_as_sites,
    midpoints,
    read_outlets,
    read_sites,
    with_columns,
)
from flowgraph.sources.streams.snapping import snap_outlets, snap_sites
from flowgraph.sources.streams.ssn import is_ssn, ssn_points
from flowgraph.sources.streams.topology import Topology, find_topology, follow_topology
from flowgraph.tables.points import Points


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments that `FlowGraph.from_streams` and `check_streams` share."""

    layer: str | None = None
    site_id: str | None = None
    flow: str = "auto"
    outlet: "Outlets | None" = None
    tolerance: float | None = None
    max_snap: float | None = None
    snap_by: str | None = None

    def __post_init__(self) -> None:
        check_choice("flow", self.flow, ["auto", "as_drawn", "reversed"])
        check_distance("tolerance", self.tolerance)
        check_distance("max_snap", self.max_snap, may_be_infinite=True)


@dataclass(frozen=True, eq=False)
class Survey:
    """The flowlines' `table`, their `linework` split at the sites, and in words where the `direction` came from.

    The sites are those that were given, which have `snap_distances`, and then the midpoints of the `midpoint_rows`.
    """

    table: gpd.GeoDataFrame
    linework: Linework
    sites: gpd.GeoDataFrame
    site_nodes: IntArray
    snap_distances: pd.Series
    midpoint_rows: IntArray
    limits: Limits
    direction: str
    findings: list[Finding]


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
    lines: Flowlines, sites: Places | Points | None = None, *, cycles: str = "raise", **options: Any
) -> SiteNetwork:
    """The network behind `FlowGraph.from_streams`, with one warning for each kind of repair or doubt."""
    return _build(lines, sites, Options(**options), cycles, with_midpoints=False)[0]


def reach_network(
    lines: Flowlines, sites: Places | Points, *, cycles: str = "raise", **options: Any
) -> tuple[SiteNetwork, gpd.GeoDataFrame]:
    """The same with a further site at the midpoint of each line, after the given ones; and those lines, in order.

    If the labels of sites and lines could be confused, all become text, and the midpoints' begin with "reach ".
    """
    network, survey = _build(lines, sites, Options(**options), cycles, with_midpoints=True)
    return network, survey.table.iloc[survey.midpoint_rows]


def _build(
    lines: Flowlines, sites: Places | Points | None, options: Options, cycles: str, *, with_midpoints: bool
) -> tuple[SiteNetwork, Survey]:
    check_choice("cycles", cycles, ["raise", "keep", "break"])
    with _collector_paused():
        survey = survey_streams(lines, sites, options, with_midpoints=with_midpoints)
        if errors := [finding.summary for finding in survey.findings if finding.fatal]:
            raise InputError("\n".join(errors))
        network = merge_lines(survey.table, survey.linework, survey.sites, survey.site_nodes)
    for finding in survey.findings:
        warn(finding.summary)
    return treat_cycles(replace(network, options={"direction": survey.direction}), cycles), survey


def survey_streams(
    lines: Flowlines, sites: Places | Points | None, options: Options, *, with_midpoints: bool = False
) -> Survey:
    """Join and direct the lines and put the sites on them. Problems become findings; nothing warns of them here."""
    findings: list[Finding] = []
    with progress_bar(5, "Building the river network", "step") as bar:
        points = None if sites is None else read_sites(sites, options.site_id)
        if points is None and is_ssn(lines) and (held := ssn_points(lines, options.site_id)) is not None:
            points = read_sites(held, None)
        outlets = None if options.outlet is None else read_outlets(options.outlet, points)
        table = read_flowlines(lines, options.layer)
        bar.update()
        linework = trace_lines(table, None if points is None else points.crs, findings)
        bar.update()
        topology, drawing = None, "as drawn"
        if options.flow == "auto":
            topology, marked = find_topology(table, linework), marked_backwards(table)
            if marked is not None and (topology is None or topology.follows_drawing):
                topology, drawing = None, f"from the column {marked[0]}"
                linework = linework.turn(marked[1][linework.rows])
        linework, limits, close, topology = _join(table, linework, topology, options, findings)
        bar.update()
        linework, direction = _direct(table, linework, options.flow, topology, drawing, outlets, limits, findings)
        columns = None if topology is None else topology.names
        near_misses = report_near_misses(linework, close, limits, columns, findings)
        bar.update()

        attributes, xy, spots, rows = _place(points, table, linework, limits, options, with_midpoints, findings)
        linework, site_nodes = linework.split(spots, limits.rounding)
        given = attributes.index[: len(attributes) - len(rows)]
        sampled = None if points is None else pd.Series(site_nodes[: len(given)], given)
        report_cut_rivers(linework, sampled, near_misses, limits, columns, findings)
        placed = as_geotable(attributes, xy, linework.shapes.ruler.crs)
        distances = pd.Series(spots.distance[: len(given)], given, name="snap_distance")
        bar.update()
    return Survey(table, linework, placed, site_nodes, distances, rows, limits, direction, findings)


def _place(
    points: Points | None,
    table: gpd.GeoDataFrame,
    linework: Linework,
    limits: Limits,
    options: Options,
    with_midpoints: bool,
    findings: list[Finding],
) -> tuple[pd.DataFrame, FloatArray, Spots, IntArray]:
    """The table, the coordinates and the spots of the sites; and the rows of the lines whose midpoints end them."""
    if points is None:
        rows, spots = midpoints(linework)
        attributes = with_columns(lines_as_sites(table, rows, options.site_id), snap_distance=spots.distance)
        return attributes, linework.shapes.position(spots), spots, rows
    xy, spots = snap_sites(points, table, options.snap_by, linework, limits, findings)
    on_lines = table.index[linework.rows[spots.line]].to_flat_index()
    attributes = with_columns(points.table, snap_distance=spots.distance, snap_line=on_lines)
    if not with_midpoints:
        return attributes, xy, spots, np.empty(0, dtype=np.int64)
    rows, middles = midpoints(linework)
    xy = np.concatenate([xy, linework.shapes.position(middles)])
    return followed_by(attributes, table.index[rows]), xy, Spots.join([spots, middles]), rows


def _join(
    table: gpd.GeoDataFrame,
    traced: Linework,
    topology: Topology | None,
    options: Options,
    findings: list[Finding],
) -> tuple[Linework, Limits, FloatArray, Topology | None]:
    """The joined lines, their limits, the loose ends that came close to a line, and the topology if it held."""
    tolerance, max_snap, dropped = options.tolerance, options.max_snap, []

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
    if topology is None:
        linework = part_crossings(linework, table, limits, findings)
    if linework is not traced:
        limits = choose_limits(linework, tolerance, max_snap)
    # Columns make their own report of the gaps that they close.
    linework, close = close_gaps(linework, limits, findings if topology is None else [])
    if topology is not None:
        followed = follow_topology(linework, topology, table.index, limits, findings)
        if followed is None:
            return _join(table, traced, None, options, findings)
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
    drawing: str,
    outlets: Points | None,
    limits: Limits,
    findings: list[Finding],
) -> tuple[Linework, str]:
    """The lines flowing the right way, and what decided it."""
    direction = drawing if topology is None else f"from the columns {topology.names}"
    if flow == "reversed":
        linework, direction = linework.turn(~linework.turned), "against the way that the lines are drawn"
    unsettled = np.ones(len(linework.rows), dtype=bool)
    if outlets is not None:
        spots = snap_outlets(outlets, linework, limits, findings)
        if len(spots.point):
            linework, nodes = linework.split(spots, max(limits.rounding, limits.tolerance))
            linework, unsettled = orient_to_outlets(linework, nodes, table.index, findings)
            direction = "towards the given outlets"
    if flow == "auto" and topology is None and unsettled.any():
        linework, was_turned = guess_direction(
            linework, unsettled, table.index, limits, findings, may_turn=drawing == "as drawn"
        )
        if was_turned and unsettled.all():
            direction = "the other way round, as the lines are drawn against the flow"
    if topology is not None and topology.follows_drawing and outlets is None:
        doubt_drawn_nodes(linework, topology.names, limits, findings)
    return linework, direction
