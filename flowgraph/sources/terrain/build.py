"""From a raster and sites to a network, or to a report of what stands in the way."""

from dataclasses import dataclass, replace
from numbers import Real

import geopandas as gpd
import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.progress import progress_bar
from flowgraph.core.types import FloatArray, IntArray, Outlets, Places, RasterFile
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.streams.diagnosis import Diagnosis, problem_places
from flowgraph.sources.streams.findings import Finding, place
from flowgraph.sources.streams.linework import check_distance
from flowgraph.sources.streams.sites import as_geotable, read_outlets, read_sites
from flowgraph.sources.streams.snapping import reproject
from flowgraph.sources.terrain.catchments import terrain_layers
from flowgraph.sources.terrain.channels import Channels, channel_network, site_positions, trace
from flowgraph.sources.terrain.drainage import CODINGS, Drainage, find_drainage
from flowgraph.sources.terrain.rasters import read_terrain
from flowgraph.sources.terrain.snapping import Located, default_max_snap, default_min_area, locate, snap
from flowgraph.tables.labels import match_labels
from flowgraph.tables.points import Points

_TOO_FAR = "Correct the coordinates, lower min_area so that smaller streams are traced, or raise max_snap."


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `FlowGraph.from_terrain`."""

    kind: str = "auto"
    min_area: float | None = None
    outlet: "Outlets | None" = None
    max_snap: float | None = None
    site_id: str | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ["auto", "elevation", *CODINGS])
        check_distance("max_snap", self.max_snap, may_be_infinite=True)
        area = self.min_area
        if area is not None and (isinstance(area, bool) or not isinstance(area, Real) or not 0 < area < np.inf):
            raise InputError(f"min_area must be an area above 0, in km², not {area!r}.")


def terrain_network(raster: RasterFile, sites: Places | None = None, **options: object) -> SiteNetwork:
    """The network behind `FlowGraph.from_terrain`, with one warning for each kind of repair or doubt."""
    network, findings = _survey(raster, sites, Options(**options))  # type: ignore[arg-type]
    _announce(findings)
    return network


def _announce(findings: list[Finding]) -> None:
    # A guess about the raster may be the very reason why its sites are far, so it is told first.
    for finding in findings:
        if not finding.fatal:
            warn(finding.summary)
    if errors := [finding.summary for finding in findings if finding.fatal]:
        raise InputError("\n".join(errors))


def _survey(raster: RasterFile, sites: Places | None, options: Options) -> tuple[SiteNetwork, list[Finding]]:
    """The network, even if a site is far from it, and all that was found on the way. Nothing warns of that here."""
    findings: list[Finding] = []
    points = None if sites is None else read_sites(sites, options.site_id)
    outlets = None if options.outlet is None else read_outlets(options.outlet, points)
    if points is None and options.site_id is not None:
        raise InputError("site_id names a column of the sites, and no sites were given. Give them, or leave it out.")
    with progress_bar(3, "Tracing streams", "step") as bar:
        terrain = read_terrain(raster, None if points is None else points.crs, findings)
        bar.update()
        grid = terrain.grid
        cells = grid.cells_at(np.empty((0, 2)) if points is None else reproject(points.xy, points.crs, grid.ruler))
        drainage = find_drainage(terrain, options.kind, cells[cells >= 0], findings)
        del terrain
        bar.update()
        given = {"site": points, "outlet": outlets}
        located = {noun: locate(each, noun, grid) for noun, each in given.items() if each is not None}
        channels, min_area = _choose_channels(drainage, located, options, findings)
        if points is None:
            positions = trace(channels).middles
            table = pd.DataFrame(index=pd.RangeIndex(len(positions), name="reach"))
            table = _placed(table, channels.xy[positions], np.zeros(len(positions)), channels)
        else:
            advice = _TOO_FAR if outlets is None else f"Only the streams above the outlet count. {_TOO_FAR}"
            positions, moved = snap(located["site"], channels, findings, advice)
            table = _placed(points.table, located["site"].xy, moved, channels)
        network = channel_network(channels, table, positions)
        bar.update()
    if len(cut := network.sites[network.sites["touches_edge"] & (table["snap_distance"] <= channels.max_snap)]):
        findings.append(_about_edge(cut, len(table)))
    found = {"kind": drainage.kind, "min_area": min_area, "direction": drainage.direction}
    return replace(network, options=found), findings


def _choose_channels(
    drainage: Drainage, located: dict[str, Located], options: Options, findings: list[Finding]
) -> tuple[Channels, float]:
    """The streams above the outlets, and the area at which they begin."""
    max_snap = default_max_snap(drainage.grid) if options.max_snap is None else float(options.max_snap)
    min_area = float(options.min_area or default_min_area(drainage, list(located.values()), max_snap, findings))
    channels = Channels.draining(drainage, min_area, max_snap)
    if not len(channels.cells):
        raise InputError(
            f"No stream drains {min_area:,g} km²: the largest basin of the raster has {drainage.area.max():,.4g} km². "
            "Lower min_area, which is in km² and not in cells or m²."
        )
    if "outlet" in located:
        positions, moved = snap(located["outlet"], channels, findings, _TOO_FAR)
        if (moved <= max_snap).all():  # Else that is the finding, and a check should show all the streams.
            channels = channels.above(positions)
        if not len(channels.cells):
            raise InputError("The outlet is at the very top of a stream. Move it downstream, or lower min_area.")
    return channels, min_area


def _placed(table: pd.DataFrame, xy: FloatArray, moved: FloatArray, channels: Channels) -> gpd.GeoDataFrame:
    """The sites where they were given. An area of their own makes way for the one that is measured."""
    if "reported_area_km2" not in table:
        table = table.rename(columns={"area_km2": "reported_area_km2"})
    return as_geotable(table, xy, channels.drainage.grid.crs).assign(snap_distance=moved)


def _about_edge(cut: gpd.GeoDataFrame, n_sites: int) -> Finding:
    summary = (
        f"The catchment touches the raster's edge at {counted(len(cut), 'site')} of {n_sites:,}: {listed(cut.index)}. "
        "Land beyond the edge is not counted, so their areas, and all that is taken upstream of them, may be too "
        "small. Use a raster that covers more. The column touches_edge marks them."
    )
    xy = np.column_stack([cut.geometry.x, cut.geometry.y])
    note = "its catchment touches the raster's edge"
    return Finding("cut catchment", summary, note, xy, cut["area_km2"].to_numpy(), cut.index)


def with_reaches(network: SiteNetwork, at: Places | Points | None = None) -> tuple[SiteNetwork, gpd.GeoDataFrame]:
    """The same streams with a further site in the middle of each reach, or at each point of `at`.

    Also gives those reaches or points. They follow the network's own sites in that order, and if the labels of the two
    could be confused, all become text and theirs get a prefix.
    """
    channels, own = site_positions(network)
    if at is None:
        reaches = trace(channels)
        positions, places = reaches.middles, reaches.table().rename_axis("reach")
        xy, moved = channels.xy[positions], np.zeros(len(positions))
    else:
        findings: list[Finding] = []
        located = locate(read_sites(at, None), "prediction point", channels.drainage.grid)
        positions, moved = snap(located, channels, findings, _TOO_FAR)
        _announce(findings)
        xy, places = located.xy, _placed(located.points.table, located.xy, moved, channels)
        places = places.assign(area_km2=channels.area[positions])
    places = places.assign(touches_edge=channels.drainage.touches_edge[channels.cells[positions]])
    first, second = network.sites.index, places.index
    if first.dtype != second.dtype or (match_labels(first, second) >= 0).any():
        first, second = first.astype(str), ("reach " if at is None else "at ") + second.astype(str)
    sites = network.sites
    joined = _placed(
        pd.DataFrame(index=first.append(second).rename("site")),
        np.concatenate([np.column_stack([sites.geometry.x, sites.geometry.y]), xy]),
        np.concatenate([sites["snap_distance"], moved]),
        channels,
    )
    joined = channel_network(channels, joined, np.concatenate([own, positions]))
    return replace(joined, options=network.options, repairs=network.repairs), places


def check_terrain_layers(
    raster: RasterFile, sites: Places | None = None, **options: object
) -> tuple[Diagnosis, dict[str, gpd.GeoDataFrame]]:
    """What `FlowGraph.from_terrain` would make of this raster, and the layers for a GIS.

    Far sites are reported and not raised. Without sites, or with a far one, the only layer is that of the streams.
    """
    network, findings = _survey(raster, sites, Options(**options))  # type: ignore[arg-type]
    findings = sorted(findings, key=lambda finding: not finding.fatal)
    ok, channels = not any(finding.fatal for finding in findings), site_positions(network)[0]
    distances = pd.Series(network.sites["snap_distance"]).iloc[: 0 if sites is None else None]
    diagnosis = Diagnosis(
        n_basins=network.counts["basin"],
        n_sources=network.counts["source"],
        n_outlets=network.counts["outlet"],
        n_cycles=0,
        tolerance=0.0,
        max_snap=channels.max_snap,
        snap_distances=distances,
        problems=problem_places(findings, network.crs),
        ok=ok,
        _facts=_facts(network, channels, distances),
        _summaries=tuple((finding.kind[0].upper() + finding.kind[1:], finding.summary) for finding in findings),
        _lines=lambda: network.shapes,
        _subject="Terrain",
    )
    return diagnosis, terrain_layers(network) if ok and sites is not None else {"streams": trace(channels).table()}


def _facts(network: SiteNetwork, channels: Channels, distances: pd.Series) -> dict[str, str]:
    grid = channels.drainage.grid
    amount = grid.ruler.amount
    ends: IntArray = np.flatnonzero(~channels.flowing)
    ends = ends[np.argsort(-channels.area[ends], kind="stable")]
    largest = [f"{channels.area[end]:,.4g} km² at {place(channels.xy[end])}" for end in ends[:2]]
    facts = {
        "Cells": f"{grid.shape[0]:,} × {grid.shape[1]:,}, each {' by '.join(map(amount, grid.cell_size))}",
        "CRS": "none" if grid.crs is None else grid.crs.name,
        "Flow": channels.drainage.direction,
        "Streams": f"{amount(network.edges['length'].sum())}, from a min_area of {network.options['min_area']:g} km²",
        "Network": ", ".join(counted(network.counts[noun], noun) for noun in ("basin", "source", "outlet")),
        "Outlets": listed([*largest, *ends[2:]], 2),
    }
    if len(distances):
        areas = network.sites["area_km2"]
        facts["Sites"] = f"{len(distances):,}, draining {areas.min():,.4g} to {areas.max():,.4g} km²"
        facts["Snapped"] = (
            f"median {amount(distances.median())}, farthest {amount(distances.max())} "
            f"({distances.index[distances.argmax()]}), max_snap {amount(channels.max_snap)}"
        )
    return facts
