"""Link neighbours the way the mean current between them runs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.currents.components import find_components, metres_per_second
from flowgraph.sources.currents.coordinates import centre_axes, read_grid
from flowgraph.sources.currents.field import Field, opened, read_field
from flowgraph.sources.currents.means import MeanReader
from flowgraph.sources.currents.paths import follow_links
from flowgraph.sources.currents.sites import (
    COAST_CELLS,
    CURRENTS,
    adjacent_cells,
    locate_sites,
    move_to_water,
    wet_cells,
)
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.points import ANGLE_TIE, link_bearings, neighbor_network, turned_round
from flowgraph.spatial.neighbors import check_rule
from flowgraph.tables.align import align, numeric_values
from flowgraph.tables.points import Points, read_points
from flowgraph.tables.read import read_table

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".gpkg", ".shp", ".geojson", ".json", ".parquet"}


def current_network(
    field: Any,
    sites: Any = None,
    *,
    site_id: str | None = None,
    u: str | None = None,
    v: str | None = None,
    time: Any = None,
    depth: float | None = None,
    variables: str | Sequence[str] = (),
    neighbors: str | None = None,
    k: int | None = None,
    threshold: float | None = None,
    max_angle: float = 60,
    cycles: str = "break",
) -> SiteNetwork:
    """The network of a gridded field, or of a table of vectors measured at the sites."""
    check_choice("cycles", cycles, ["raise", "keep", "break"])
    if not isinstance(max_angle, Real) or not 0 < float(max_angle) <= 90:
        raise InputError(f"max_angle must be a number of degrees above 0 and at most 90, not {max_angle!r}.")
    if depth is not None and not (isinstance(depth, Real) and np.isfinite(float(depth))):
        raise InputError(f"depth must be one number, in the units of the field's depth axis, not {depth!r}.")
    variables = [variables] if isinstance(variables, str) else list(variables)
    rule = {"k": k, "threshold": threshold}
    neighbors = neighbors or ("queen" if sites is None and not _is_table(field) else "delaunay")
    options = {"neighbors": neighbors}
    if _is_table(field):
        if time is not None or depth is not None or variables:
            raise InputError(
                "time, depth and variables are for gridded fields. A table holds one vector for each site."
            )
        points, measured = _measured_vectors(field, sites, site_id, u, v)
        links = neighbor_network(CURRENTS, points, neighbors, **rule)
        at_nodes = pd.DataFrame(measured).groupby(links.site_nodes).mean().to_numpy()
        velocity = (at_nodes[links.tails] + at_nodes[links.heads]) / 2
        clear = np.ones(len(velocity), dtype=bool)
    else:
        means, points, cells = _gridded_vectors(field, sites, site_id, u, v, time, depth, variables)
        if time is None:
            options["period"] = "all"
        else:
            options["time"] = ", ".join(map(str, time)) if np.ndim(time) == 1 else str(time)
        if sites is None and neighbors in ("queen", "rook"):
            check_rule(neighbors, k, threshold, len(cells))
            links = adjacent_cells(means, points, queen=neighbors != "rook")
        else:
            links = neighbor_network(CURRENTS, points, neighbors, **rule)
        node_cells = cells[points.table.index.get_indexer(links.nodes)]
        velocity, clear = follow_links(means, node_cells[links.tails], node_cells[links.heads])
    network = _with_the_current(links, velocity, clear, max_angle, points.geographic)
    return treat_cycles(replace(network, options=options), cycles, network.edges["speed"].to_numpy())


def _is_table(field: Any) -> bool:
    is_path = isinstance(field, str | os.PathLike)
    return Path(field).suffix.lower() in _TABLE_SUFFIXES if is_path else isinstance(field, pd.DataFrame)


def _measured_vectors(
    field: Any, sites: Any, site_id: str | None, u: str | None, v: str | None
) -> tuple[Points, FloatArray]:
    points = read_points(field if sites is None else sites, site_id=site_id)
    table = points.table
    if sites is not None:
        table = field if isinstance(field, pd.DataFrame) else read_table(field)
        table = align(
            table.set_index(site_id) if site_id in table else table, points.table.index, "the vectors", "the sites"
        )
    # A column's heading may hold a long name, such as "Eastward velocity (cm/s)".
    names = find_components({column: {"long_name": column} for column in table.columns}, u, v)
    scales = [metres_per_second(name, {"long_name": name}) for name in names]
    measured = numeric_values(table[list(names)], "the vectors") * scales
    return _with_columns(points, {"u": measured[:, 0], "v": measured[:, 1]}, expected=names), measured


def _gridded_vectors(
    field: Any, sites: Any, site_id: str | None, u: Any, v: Any, time: Any, depth: float | None, variables: list[str]
) -> tuple[Field, Points, FloatArray]:
    """The mean field, the sites with its values as columns, and the (row, column) of each site."""
    with opened(field) as dataset:
        u, v = find_components({name: variable.attrs for name, variable in dataset.data_vars.items()}, u, v)
        dims = centre_axes(dataset, u, v)
        grid, crs = read_grid(dataset, dims, u)
        if sites is not None:
            points, cells = locate_sites(read_points(sites, site_id=site_id), grid, crs)
            grid, corner = grid.window(cells, COAST_CELLS + 1)
        means = read_field(MeanReader(dataset, dims, grid, time, depth), u, v, crs, variables)
    points, cells = wet_cells(means, crs) if sites is None else move_to_water(points, cells - corner, means)
    at_sites = tuple(grid.cell_of(cells).T)
    layers = {**means.variables, "u": means.velocity[..., 0], "v": means.velocity[..., 1]}
    columns = {name: layers[name][at_sites] for name in ["u", "v", *variables]}
    for name in variables:
        if (blank := np.isnan(columns[name])).any():
            warn(f"{name} has no value at {counted(blank.sum(), 'site')}: {listed(points.table.index[blank])}.")
    return means, _with_columns(points, columns), cells


def _with_columns(points: Points, columns: dict[str, FloatArray], expected: Sequence[str] = ()) -> Points:
    if taken := [name for name in columns if name in points.table and name not in expected]:
        warn(f"In the graph's sites, the field's values replace the sites' own {listed(taken)}.")
    return replace(points, table=points.table.assign(**columns))


def _with_the_current(
    links: SiteNetwork, velocity: FloatArray, clear: BoolArray, max_angle: float, geographic: bool
) -> SiteNetwork:
    """Point each link downstream, and keep those that are `clear` of land and within `max_angle` of the current."""
    bearings = np.radians(link_bearings(links, geographic))
    along = velocity[:, 0] * np.sin(bearings) + velocity[:, 1] * np.cos(bearings)
    across = velocity[:, 0] * np.cos(bearings) - velocity[:, 1] * np.sin(bearings)
    speed = np.abs(along)
    # Opposite currents cancel only to rounding, which must not pass for a direction.
    moves = speed > 1e-9 * np.abs(velocity).max(initial=0)
    keep = clear & moves & (np.degrees(np.arctan2(np.abs(across), speed)) < max_angle - ANGLE_TIE)
    if not keep.any():
        raise InputError(
            f"None of the {counted(len(keep), 'link')} between neighbours follows the current: {(~clear).sum():,} "
            f"cross land, and the rest have no mean current within {max_angle:g}°. "
            "Try a wider max_angle or other neighbors."
        )
    network = turned_round(links, along < 0).keep_edges(keep)
    edges = network.edges.assign(speed=speed[keep], travel_time=network.edges["length"] / speed[keep])
    alone = ~np.isin(network.site_nodes, [network.tails, network.heads])
    if alone.any():
        warn(
            f"No current links {counted(alone.sum(), 'site')} to any neighbour: {listed(network.sites.index[alone])}. "
            "Land is in the way, or the current runs across the links. They stay in the graph, each on its own."
        )
    return replace(network, edges=edges.reset_index(drop=True))
