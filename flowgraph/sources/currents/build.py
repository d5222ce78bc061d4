"""Link neighbours the way the mean current between them runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import BoolArray, FloatArray, Places
from flowgraph.network.site_network import SiteNetwork
from flowgraph.sources.currents.components import find_components, medium_of
from flowgraph.sources.currents.coordinates import Layout
from flowgraph.sources.currents.field import Field, read_field
from flowgraph.sources.currents.files import FieldLike, opened, table_in
from flowgraph.sources.currents.means import MeanReader
from flowgraph.sources.currents.measured import measured_vectors
from flowgraph.sources.currents.paths import follow_links
from flowgraph.sources.currents.sites import (
    COAST_CELLS,
    CURRENTS,
    adjacent_cells,
    locate_sites,
    move_to_water,
    wet_cells,
    with_columns,
)
from flowgraph.sources.currents.steps import TimeChoice
from flowgraph.sources.cycles import treat_cycles
from flowgraph.sources.points import ANGLE_TIE, link_bearings, neighbor_network, turned_round
from flowgraph.spatial.neighbors import check_rule
from flowgraph.tables.points import Points, read_points


def current_network(
    field: FieldLike,
    sites: Places | None = None,
    *,
    site_id: str | None = None,
    u: str | None = None,
    v: str | None = None,
    time: TimeChoice = None,
    depth: float | None = None,
    variables: str | Sequence[str] = (),
    neighbors: str | None = None,
    k: int | None = None,
    threshold: float | None = None,
    max_angle: float = 60,
    cycles: str = "break",
    vectors: str | None = None,
    pick: str | Mapping[str, int] | None = None,
    land: str | Mapping[str, float] | None = None,
    flagged: str | None = None,
) -> SiteNetwork:
    """The network of a gridded field, or of a table of vectors measured at the sites."""
    check_choice("cycles", cycles, ["raise", "keep", "break"])
    check_choice("vectors", vectors, [None, "earth", "grid"])
    check_choice("flagged", flagged, [None, "drop", "keep"])
    if not isinstance(max_angle, Real) or not 0 < float(max_angle) <= 90:
        raise InputError(f"max_angle must be a number of degrees above 0 and at most 90, not {max_angle!r}.")
    if depth is not None and not (isinstance(depth, Real) and np.isfinite(float(depth))):
        raise InputError(f"depth must be one number, in the units of the field's depth axis, not {depth!r}.")
    variables = [variables] if isinstance(variables, str) else list(variables)
    table = table_in(field)
    neighbors = neighbors or ("queen" if sites is None and table is None else "delaunay")
    options = {"neighbors": neighbors}
    if table is not None:
        of_grids = {"time": time, "depth": depth, "variables": variables or None, "pick": pick, "land": land}
        if given := [name for name, value in of_grids.items() if value is not None]:
            raise InputError(f"Only for gridded fields: {listed(given)}. A table holds one vector for each site.")
        points, measured = measured_vectors(table, sites, site_id, u, v, vectors)
        links = neighbor_network(CURRENTS, points, neighbors, k, threshold)
        at_nodes = pd.DataFrame(measured).groupby(links.site_nodes).mean().to_numpy()
        velocity = (at_nodes[links.tails] + at_nodes[links.heads]) / 2
        clear = np.ones(len(velocity), dtype=bool)
    else:
        with opened(field, pick) as files:
            u, v = find_components({name: each.attrs for name, each in files.outline.data_vars.items()}, u, v)
            layout, medium = Layout(files.outline, u, v), medium_of(u, files.outline[u].attrs)
            reader = MeanReader(files, layout, layout.grid(), (u, v), medium, time, depth, flagged == "keep")
            own = None if sites is None else read_points(sites, site_id=site_id)
            means, points, cells = _gridded_vectors(reader, own, variables, vectors, land)
        for name, choice in (("pick", pick), ("land", land)):
            if isinstance(choice, Mapping):
                options[name] = ",".join(f"{key}:{value}" for key, value in choice.items())
        if time is None:
            options["period"] = "all"
        else:
            options["time"] = (
                ", ".join(map(str, time)) if isinstance(time, Iterable) and not isinstance(time, str) else str(time)
            )
        if sites is None and neighbors in ("queen", "rook"):
            check_rule(neighbors, k, threshold, len(cells))
            links = adjacent_cells(means, points, queen=neighbors != "rook")
        else:
            links = neighbor_network(CURRENTS, points, neighbors, k, threshold)
        node_cells = cells[points.table.index.get_indexer(links.nodes)]
        velocity, clear = follow_links(means, node_cells[links.tails], node_cells[links.heads])
    network = _with_the_current(links, velocity, clear, max_angle, points.geographic)
    return treat_cycles(replace(network, options=options), cycles, network.edges["speed"].to_numpy())


def _gridded_vectors(
    reader: MeanReader,
    sites: Points | None,
    variables: list[str],
    vectors: str | None,
    land: str | Mapping[str, float] | None,
) -> tuple[Field, Points, FloatArray]:
    """The mean field, the sites with its values as columns, and the (row, column) of each site."""
    grid, crs = reader.grid, reader.layout.crs
    if sites is None:
        means = read_field(reader, variables, vectors, land)
        points, cells = wet_cells(means, crs)
    else:
        points, cells = locate_sites(sites, grid, crs)
        grid, corner = grid.window(cells, COAST_CELLS + 1)
        means = read_field(replace(reader, grid=grid), variables, vectors, land)
        points, cells = move_to_water(points, cells - corner, means)
    at_sites = tuple(grid.cell_of(cells).T)
    layers = {**means.variables, "u": means.velocity[..., 0], "v": means.velocity[..., 1]}
    columns = {name: layers[name][at_sites] for name in ["u", "v", *variables]}
    for name in variables:
        if (blank := np.isnan(columns[name])).any():
            warn(f"{name} has no value at {counted(blank.sum(), 'site')}: {listed(points.table.index[blank])}.")
    return means, with_columns(points, columns), cells


def _with_the_current(
    links: SiteNetwork, velocity: FloatArray, clear: BoolArray, max_angle: float, geographic: bool
) -> SiteNetwork:
    """Point each link downstream, and keep those that are `clear` of land and within `max_angle` of the current."""
    bearings = np.radians(link_bearings(links, geographic))
    along = velocity[:, 0] * np.sin(bearings) + velocity[:, 1] * np.cos(bearings)
    across = velocity[:, 0] * np.cos(bearings) - velocity[:, 1] * np.sin(bearings)
    speed = np.abs(along)
    # Opposite currents cancel only to rounding, which must not pass for a direction.
    moves = speed > TIE * np.abs(velocity).max(initial=0)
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
