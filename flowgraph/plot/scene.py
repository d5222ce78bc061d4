"""What a map needs to know of a network and its sites. Nothing here loads matplotlib."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from flowgraph.core.types import FloatArray, IntArray


@dataclass(frozen=True)
class Style:
    """How a kind of network is drawn.

    Attributes
    ----------
    layout
        On a "map", as a "phylogram", along a "timeline", or as bare "sites" with no network between them.
    water
        The edges are blue, and widen with the network above them.
    field
        The edges fill an area, so where there are many, arrows show their mean direction.
    """

    layout: Literal["map", "phylogram", "timeline", "sites"] = "map"
    water: bool = False
    field: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """A network and its sites, as plain arrays. The layout is left until it is drawn.

    Attributes
    ----------
    style
        How it is drawn.
    sites, site_nodes
        The label and the node of each site.
    n_nodes, tails, heads
        The number of nodes, and the ends of each edge.
    xy
        Node coordinates, in one column or two.
    shapes
        The shapely line of each edge, drawn from its tail to its head.
    lengths
        The length of each edge.
    geographic
        Whether the coordinates are longitude and latitude.
    times
        The date or number of each node of a time series.
    dropped
        The tails and heads of the edges that were removed to break cycles.
    sources
        The nodes that the root feeds. By default, those that nothing flows into.
    """

    style: Style
    sites: pd.Index
    site_nodes: IntArray
    n_nodes: int
    tails: IntArray
    heads: IntArray
    xy: FloatArray | None = None
    shapes: np.ndarray | None = None
    lengths: FloatArray | None = None
    geographic: bool = False
    times: pd.Index | None = None
    dropped: tuple[IntArray, IntArray] | None = None
    sources: IntArray | None = None

    @classmethod
    def of_sites(cls, sites: pd.Index, xy: FloatArray | None = None, geographic: bool = False) -> "Scene":
        """Sites with no network between them."""
        no_edges = np.empty(0, dtype=np.int64)
        return cls(
            Style("sites"), sites, np.arange(len(sites)), len(sites), no_edges, no_edges, xy, geographic=geographic
        )

    def __repr__(self) -> str:
        return f"<Scene: {len(self.sites):,} sites, {len(self.tails):,} edges>"
