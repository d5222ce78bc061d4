"""From flowlines and sites to a network."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import geopandas as gpd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, warn
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.streams.columns import find_topology
from flowgraph.sources.streams.duplicates import repeated_lines
from flowgraph.sources.streams.merging import merge_lines
from flowgraph.sources.streams.reading import read_flowlines, trace_lines
from flowgraph.sources.streams.sites import as_geotable, midpoints
from flowgraph.sources.streams.survey import survey_streams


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
        network = replace(merge_lines(survey), options={"direction": survey.direction})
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
