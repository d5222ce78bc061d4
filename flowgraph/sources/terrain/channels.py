"""The cells that are streams, and the network that they make."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from flowgraph.core.memory import require_memory
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Style
from flowgraph.sources.streams.edges import node_labels
from flowgraph.sources.streams.linework import find_runs, follow
from flowgraph.sources.terrain.drainage import Drainage

TERRAIN = Kind(
    "terrain",
    "a stream network",
    Style(water=True),
    construction="Streams were traced on a raster, on which each cell drains to one of its eight neighbours (D8; "
    "O'Callaghan and Mark 1984). Each site was moved to the nearest stream cell, or, if its drainage area was given, "
    "to the nearby cell that fitted that area.",
    flow_columns=("area_km2",),
    metric=True,
    has_catchments=True,
)

# A sum of cell areas may fall this far short of the round number that it equals.
_ROUNDING = 1e-9
# Tracing, the search tree and a line of its own, if the streams are so dense that most cells are junctions.
_BYTES_PER_STREAM_CELL = 500


@dataclass(frozen=True, eq=False)
class Channels:
    """The stream `cells` in rising order, and the position among them of the one `below` each; an outlet's own.

    `max_snap` is the farthest that a site may be from them.
    """

    drainage: Drainage
    cells: IntArray
    below: IntArray
    max_snap: float

    @cached_property
    def xy(self) -> FloatArray:
        return self.drainage.grid.centres(self.cells)

    @cached_property
    def area(self) -> FloatArray:
        return self.drainage.area[self.cells]

    @cached_property
    def inflows(self) -> IntArray:
        return np.bincount(self.below[self.flowing], minlength=len(self.cells))

    @property
    def flowing(self) -> BoolArray:
        return self.below != np.arange(len(self.cells))

    def positions(self, cells: IntArray) -> IntArray:
        """Where each of these cells is among the stream cells, or -1."""
        found = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        return np.where(self.cells[found] == cells, found, -1)

    def near(self, xy: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
        """The positions of the `count` stream cells that are nearest to each point, and their distances in metres."""
        tree, scale = self._search_tree
        found = tree.query(xy * scale, np.arange(min(count, len(self.cells))) + 1)[1]
        distances = self.drainage.grid.ruler.distance(xy.repeat(found.shape[1], axis=0), self.xy[found.ravel()])
        return found, distances.reshape(found.shape)

    def above(self, outlets: IntArray) -> "Channels":
        """Only the streams that drain to the cells at these positions."""
        stopped = self.below.copy()
        stopped[outlets] = outlets
        return self._keep(np.isin(follow(stopped, np.zeros_like(stopped))[0], outlets))

    def _keep(self, kept: BoolArray) -> "Channels":
        """These cells, less any that is then left alone and so makes no line."""
        drains = kept & kept[self.below] & self.flowing
        kept = drains | (np.bincount(self.below[drains], minlength=len(kept)) > 0)
        position = np.cumsum(kept) - 1
        return replace(self, cells=self.cells[kept], below=np.where(drains, position[self.below], position)[kept])

    @cached_property
    def _search_tree(self) -> tuple[KDTree, FloatArray]:
        grid = self.drainage.grid
        scale = grid.cell_size / [grid.transform.a, -grid.transform.e]
        return KDTree(self.xy * scale, balanced_tree=False), scale

    @staticmethod
    def draining(drainage: Drainage, min_area: float, max_snap: float) -> "Channels":
        """The cells that at least `min_area` km² drain through."""
        cells = np.flatnonzero(drainage.area >= min_area * (1 - _ROUNDING))
        require_memory(len(cells) * _BYTES_PER_STREAM_CELL, f"Streams of {len(cells):,} cells", "Raise min_area.")
        every = Channels(drainage, cells, np.searchsorted(cells, drainage.below(cells)), max_snap)
        return every._keep(np.ones(len(cells), dtype=bool))


@dataclass(frozen=True, eq=False)
class Stretches:
    """Unbranched stretches. `path` has the positions of their cells end to end, each from `first` to `last`."""

    channels: Channels
    path: IntArray
    first: IntArray
    last: IntArray

    @property
    def middles(self) -> IntArray:
        """A cell halfway along each. It is never the last, which at a confluence holds other water too."""
        return self.path[(self.first + self.last) // 2]

    def table(self) -> gpd.GeoDataFrame:
        """The `length` of each, the `area_km2` at its lower end, and its line."""
        channels, grid = self.channels, self.channels.drainage.grid
        xy, ends = channels.xy[self.path], self.path[self.last]
        steps = np.append(grid.ruler.distance(xy[:-1], xy[1:]), 0)
        steps[self.last] = 0
        lines = shapely.from_ragged_array(shapely.GeometryType.LINESTRING, xy, (np.append(self.first, len(xy)),))
        columns = {
            "length": np.add.reduceat(steps, self.first),
            "area_km2": channels.area[np.where(channels.inflows[ends] > 1, self.path[self.last - 1], ends)],
        }
        return gpd.GeoDataFrame(columns, geometry=gpd.array.GeometryArray(lines, crs=grid.crs))


def trace(channels: Channels, cuts: IntArray | None = None) -> Stretches:
    """The stretches between sources, confluences, outlets and the positions `cuts`, in the order of their top cells."""
    tails = np.flatnonzero(channels.flowing)
    through = channels.flowing & (channels.inflows == 1)
    if cuts is not None:
        through[cuts] = False
    runs = find_runs(tails, channels.below[tails], through)
    order = np.argsort(runs.tails)
    sizes = np.bincount(runs.of_line)[order] + 1
    last = np.cumsum(sizes) - 1
    path = np.empty(last[-1] + 1, dtype=np.int64)
    path[last] = runs.heads[order]
    path[last[np.argsort(order)][runs.of_line] - 1 - runs.below] = tails
    return Stretches(channels, path, last + 1 - sizes, last)


def channel_network(channels: Channels, sites: gpd.GeoDataFrame, positions: IntArray) -> SiteNetwork:
    """The streams, cut at the sites, which lie on the cells at `positions`."""
    stretches = trace(channels, positions)
    tops, ends = stretches.path[stretches.first], stretches.path[stretches.last]
    nodes = np.union1d(tops, ends)
    site_nodes, drainage = np.searchsorted(nodes, positions), channels.drainage
    return SiteNetwork(
        kind=TERRAIN,
        nodes=node_labels(len(nodes), sites.index, site_nodes),
        tails=np.searchsorted(nodes, tops),
        heads=np.searchsorted(nodes, ends),
        edges=stretches.table(),
        sites=sites.assign(
            area_km2=channels.area[positions], touches_edge=drainage.touches_edge[channels.cells[positions]]
        ),
        site_nodes=site_nodes,
        xy=channels.xy[nodes],
        crs=drainage.grid.crs,
        origin=channels,
    )


def site_positions(network: SiteNetwork) -> tuple[Channels, IntArray]:
    """The streams of a terrain network, and the position of each site's cell among them."""
    channels, xy = network.origin, network.site_xy
    assert isinstance(channels, Channels) and xy is not None
    return channels, channels.positions(channels.drainage.grid.cells_at(xy))
