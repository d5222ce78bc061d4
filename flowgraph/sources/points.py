"""Sites and one direction: neighbours are linked the way the process moves."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import BoolArray, FloatArray, Places
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Style
from flowgraph.sources.cycles import treat_cycles
from flowgraph.spatial.geometry import distances
from flowgraph.spatial.neighbors import neighbor_pairs
from flowgraph.tables.labels import label_order
from flowgraph.tables.points import Points, read_points

POINTS = Kind("points", "a one-way network", Style(field=True), overlapping=True)

# Angles closer than this, in degrees, are equal. It lets a turned grid survive the rounding of its coordinates.
ANGLE_TIE = 0.01


def point_network(
    coords: Places,
    azimuth: float,
    *,
    site_id: str | None = None,
    neighbors: str = "delaunay",
    lateral: str = "drop",
    k: int | None = None,
    threshold: float | None = None,
) -> SiteNetwork:
    """Link neighbours down `azimuth`, in degrees clockwise from +y or north. Lateral links point to its right."""
    check_choice("lateral", lateral, ["drop", "separate"])
    if isinstance(azimuth, bool) or not isinstance(azimuth, Real) or not np.isfinite(float(azimuth)):
        raise InputError(f"azimuth must be a number of degrees, clockwise from north or +y, not {azimuth!r}.")
    points = read_points(coords, site_id=site_id)
    links = neighbor_network(POINTS, points, neighbors, k=k, threshold=threshold)
    turn = wrapped(link_bearings(links, points.geographic) - azimuth)
    sideways = np.abs(np.abs(turn) - 90) <= ANGLE_TIE
    if sideways.all():
        raise InputError(
            f"None of the {counted(len(turn), 'link')} between neighbours runs down azimuth {azimuth:g}. The sites may "
            "lie on a line square to it: 0 is towards north or +y, and 90 towards east or +x, where a transect runs."
        )
    network = turned_round(links, np.where(sideways, turn < 0, np.abs(turn) > 90))
    if lateral == "separate":
        network = replace(network, lateral=sideways, edges=network.edges.assign(lateral=sideways))
    else:
        network = network.keep_edges(~sideways)
    # One direction can lead back to its start only by going round the globe.
    return treat_cycles(network, "break") if points.geographic else network


def neighbor_network(kind: Kind, points: Points, neighbors: str, k: int | None, threshold: float | None) -> SiteNetwork:
    """A node for each place, named after its first site, and an edge of no set direction between neighbours."""
    xy = points.xy if points.xy.shape[1] == 2 else np.column_stack([points.xy, np.zeros(len(points.xy))])
    if points.geographic:
        xy = np.column_stack([contiguous_longitudes(xy[:, 0]), xy[:, 1]])
    places, place_of = np.unique(xy, axis=0, return_inverse=True)
    place_of = place_of.ravel()  # numpy 2.0.0 gives a column.
    first, second, lengths = neighbor_pairs(places, neighbors, geographic=points.geographic, k=k, threshold=threshold)
    # Points that differ by rounding alone are one place too.
    same = lengths == 0
    group = components(len(places), first[same], second[same])
    n_nodes = int(group.max()) + 1
    if n_nodes < 2:
        raise InputError(f"The {counted(len(xy), 'site')} are all at one place, so no direction leads between them.")
    by_label = label_order(points.table.index)
    leaders = by_label[np.sort(np.unique(group[place_of[by_label]], return_index=True)[1])]
    node_of = np.argsort(group[place_of[leaders]])[group]
    ends = np.sort([node_of[first[~same]], node_of[second[~same]]], axis=0)
    tails, heads = np.divmod(np.unique(ends[0] * n_nodes + ends[1]), n_nodes)
    xy = xy[leaders]
    edges = pd.DataFrame({"length": distances(xy[tails], xy[heads], points.geographic)})
    nodes = points.table.index[leaders]
    return SiteNetwork(kind, nodes, tails, heads, edges, points.table, node_of[place_of], xy, points.crs)


def link_bearings(links: SiteNetwork, geographic: bool) -> FloatArray:
    """Degrees clockwise from +y. On the globe it is the compass course that leads from the tail to the head."""
    assert links.xy is not None
    x, y = links.xy.T
    east = x[links.heads] - x[links.tails]
    if geographic:
        # A steady course is a straight line on Mercator's map, so it has the same bearing from both ends.
        east, y = np.radians(wrapped(east)), np.arcsinh(np.tan(np.radians(y)))
    return np.degrees(np.arctan2(east, y[links.heads] - y[links.tails]))


def turned_round(links: SiteNetwork, which: BoolArray) -> SiteNetwork:
    """The network with some of its edges pointing the other way."""
    tails, heads = np.where(which, [links.heads, links.tails], [links.tails, links.heads])
    return replace(links, tails=tails, heads=heads)


def wrapped(degrees: FloatArray) -> FloatArray:
    """Angles brought into [−180, 180)."""
    return (degrees + 180) % 360 - 180


def contiguous_longitudes(longitudes: FloatArray) -> FloatArray:
    """The same meridians with no jump among them, the westernmost in [−180, 180), however they were written."""
    # Rounding to a tenth of a millimetre takes away what adding 360 leaves in the last digits.
    longitudes = wrapped(np.round(wrapped(longitudes), 9))
    meridians = np.unique(longitudes)
    gaps = np.diff(meridians)
    if len(gaps) and gaps.max() > 1.5 * (meridians[0] + 360 - meridians[-1]):
        longitudes = np.where(longitudes <= meridians[gaps.argmax()], longitudes + 360, longitudes)
    return np.round(longitudes, 9)
