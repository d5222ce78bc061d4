"""The sampled sites and the places to predict, as the sites of one graph."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from flowgraph.analysis.inputs import located
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import Labels, Places
from flowgraph.graph import FlowGraph
from flowgraph.network.site_network import SiteNetwork, network_of
from flowgraph.sources.covariates import is_terrain
from flowgraph.sources.streams.build import reach_network
from flowgraph.sources.streams.reading import read_flowlines
from flowgraph.sources.streams.ssn import is_ssn, ssn_predictions, ssn_sites
from flowgraph.tables.files import is_path
from flowgraph.tables.labels import match_labels, numbered
from flowgraph.tables.points import Points, read_points

_POINTS = "the points to predict"


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a prediction is fitted and made.

    Attributes
    ----------
    graph
        Holds the sampled sites and the targets. Sites with no network are a table of their places.
    samples, sampled
        The sites that may have a response, under the user's labels; and their labels in the graph.
    places, targets
        The lines or points that get the predictions, under the user's labels; and their labels in the graph.
    name
        What the places are, for a message; nothing, when they are among the samples.
    """

    graph: FlowGraph | pd.DataFrame
    samples: pd.DataFrame
    sampled: pd.Index
    places: pd.DataFrame
    targets: pd.Index
    name: str = ""


def lay_out(
    sites: FlowGraph | Places | None, sources: Mapping[str, Any], at: Places | Labels | None, options: dict[str, Any]
) -> Layout:
    """The layout for a graph; or for sites and the one of `sources` that gives them a direction, with its `options`."""
    given = [name for name, value in sources.items() if value is not None]
    if isinstance(sites, FlowGraph):
        if given or options:
            raise InputError(f"The graph is already built, so {listed([*given, *options])} cannot be used with it.")
        return _on_graph(sites, at)
    if len(given) > 1:
        raise InputError(f"Give one of {' and '.join(f'{name}=' for name in given)}, not both.")
    kind = given[0] if given else ""
    source: Any = sources.get(kind)
    site_id = options.pop("site_id", None)
    if kind == "streams" and is_ssn(source):
        at = ssn_predictions(source, site_id) if at is None else at
        sites = ssn_sites(source, site_id) if sites is None else sites
    if sites is None:
        raise InputError("There are no sampled sites. Give them with their coordinates.")
    samples = read_points(distinct_sites(sites) if isinstance(sites, pd.DataFrame) else sites, site_id=site_id)
    if kind == "terrain":
        return _on_graph(FlowGraph.from_terrain(source, samples, **options), at)
    if kind == "streams":
        lines = read_flowlines(source, options.pop("layer", None))
        if at is None:
            return _of_joined(*reach_network(lines, samples, **options), samples.table, "the flowlines")
        return _at_points(partial(FlowGraph.from_streams, lines, **options), samples, at, lines.crs)

    def build(points: pd.DataFrame) -> FlowGraph | pd.DataFrame:
        if kind == "currents":
            return FlowGraph.from_currents(source, points, **options)
        if kind == "azimuth":
            return FlowGraph.from_points(points, source, **options)
        if options:
            raise InputError(f"Sites with no network have no use for {listed(options)}. Leave that out.")
        return points

    if at is not None:
        warn(
            "The points of at= are linked to their neighbours like any site, so the model and its error depend on "
            "which points are asked for."
        )
        return _at_points(build, samples, at, None)
    if isinstance(graph := build(samples.table), FlowGraph):
        return _on_graph(graph, None)
    labels = samples.table.index
    return Layout(graph, samples.table, labels, located(samples.table, samples.xy, samples.crs), labels)


def distinct_sites(visits: pd.DataFrame) -> pd.DataFrame:
    """The first row of each label in a table of visits. The rows of one label must be in one place."""
    if visits.index.is_unique:
        return visits
    places = pd.DataFrame(read_points(visits.reset_index(drop=True), site_id=False).xy, visits.index)
    if len(moved := (counts := places.groupby(level=0).nunique().max(axis=1)).index[counts > 1]):
        raise InputError(
            f"The rows of {counted(len(moved), 'site')} are in different places: {listed(moved)}. Give the visits to "
            "a site the same coordinates, or give each place a label of its own."
        )
    return visits[~visits.index.duplicated()]


def _on_graph(graph: FlowGraph, at: Any) -> Layout:
    network = network_of(graph)
    is_file = is_path(at) and not (isinstance(at, str) and at in network.sites.index)
    has_places = is_file or isinstance(at, pd.DataFrame | gpd.GeoSeries | Points) or np.ndim(at) == 2
    if is_terrain(network) and (at is None or has_places):
        from flowgraph.sources.terrain.build import with_reaches

        return _of_joined(*with_reaches(network, at), network.sites, "the streams" if at is None else _POINTS)
    if has_places:
        raise InputError(
            "Points cannot be added to this graph, so at= takes labels of its sites. To predict at other points, give "
            "the sites in place of the graph, with streams=, currents= or azimuth=."
        )
    if at is None and network.kind.style.water and network.shapes is not None:
        reaches = network.edges.rename_axis("reach")
        return _of_joined(_with_midpoints(network), reaches, network.sites, "the edges")
    places = located(network.sites, network.site_xy, network.crs)
    places = places if at is None else places.iloc[network.site_rows(at, "at=")]
    return Layout(graph, network.sites, network.sites.index, places, places.index)


def _of_joined(network: SiteNetwork, places: pd.DataFrame, samples: pd.DataFrame, name: str) -> Layout:
    """The network has the samples as its first sites, and then a site for each place."""
    labels = network.sites.index
    if name == "the flowlines":
        places = places.rename_axis("reach")
    return Layout(FlowGraph(network), samples, labels[: len(samples)], places, labels[len(samples) :], name)


def _with_midpoints(network: SiteNetwork) -> SiteNetwork:
    """The network with each edge in two halves, and a site between them. Each half is drawn as the whole edge."""
    middles = len(network.nodes) + np.arange(len(network.tails))
    halves = network.edges.assign(length=network.edges["length"] / 2)
    xy = shapely.get_coordinates(shapely.line_interpolate_point(network.shapes, 0.5, normalized=True))
    first, second = _distinct(network.sites.index, network.edges.index, "reach ")
    return replace(
        network,
        nodes=pd.RangeIndex(middles[-1] + 1),
        tails=np.concatenate([network.tails, middles]),
        heads=np.concatenate([middles, network.heads]),
        edges=pd.concat([halves, halves], ignore_index=True),
        sites=pd.DataFrame(index=first.append(second).rename("site")),
        site_nodes=np.concatenate([network.site_nodes, middles]),
        xy=None if network.xy is None else np.vstack([network.xy[:, :2], xy]),
        dropped=None,
    )


def _at_points(build: Callable[[pd.DataFrame], FlowGraph | pd.DataFrame], samples: Points, at: Any, crs: Any) -> Layout:
    """Both sets of points on one graph, in one CRS: `crs`, else that of either."""
    targets = read_points(at)
    common = crs or samples.crs or targets.crs
    first, second = _distinct(samples.table.index, targets.table.index, "at ")
    shapes = []
    for points in (samples, targets):
        if points.xy.shape[1] != 2:
            raise InputError("Sites and prediction points need two coordinates each: x and y, or lon and lat.")
        own = gpd.points_from_xy(*points.xy.T, crs=points.crs or common)
        shapes.append(np.asarray(own if own.crs == common else own.to_crs(common)))
    # A site's own columns can say which line it is on, so they come along.
    columns = pd.concat([pd.DataFrame(each.table).select_dtypes(exclude="geometry") for each in (samples, targets)])
    columns = columns.set_axis(first.append(second).rename("site"))
    graph = build(gpd.GeoDataFrame(columns, geometry=np.concatenate(shapes), crs=common))
    return Layout(graph, samples.table, first, located(targets.table, targets.xy, targets.crs or crs), second, _POINTS)


def _distinct(sampled: pd.Index, targets: pd.Index, prefix: str) -> tuple[pd.Index, pd.Index]:
    """The labels of both sets for one graph. Targets get `prefix` if they could be confused with samples."""
    if sampled.dtype == targets.dtype and (match_labels(sampled, targets) < 0).all():
        return sampled, targets
    return sampled.astype(str), numbered(prefix, targets)
