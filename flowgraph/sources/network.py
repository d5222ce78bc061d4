"""What every source hands to `FlowGraph`."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from flowgraph.arrays import BoolArray, FloatArray, IntArray

Kind = Literal["streams", "edges", "points", "currents", "connectivity", "tree", "times"]


@dataclass(frozen=True, eq=False)
class SiteNetwork:
    """A directed network with sites on some of its nodes, before it has a root.

    Attributes
    ----------
    kind
        What it was built from, which decides how it is drawn and described.
    nodes
        Unique node labels. Every integer below is a position in it.
    tails, heads
        The ends of each edge, which points in the direction of influence.
    edges
        A row of attributes for each edge, without `source` and `target`. `length` is there when lengths are known.
        A GeoDataFrame when the edges have shapes, each drawn from its tail to its head.
    sites
        A row of attributes for each site, indexed by label.
    site_nodes
        The node of each site.
    xy, crs
        Node coordinates and their `pyproj.CRS`, where there are any.
    lateral
        The edges that run square to the flow, and so make columns of E of their own.
    dropped
        The edges that were removed to break cycles: `source`, `target` and their attributes.
    """

    kind: Kind
    nodes: pd.Index
    tails: IntArray
    heads: IntArray
    edges: pd.DataFrame
    sites: pd.DataFrame
    site_nodes: IntArray
    xy: FloatArray | None = None
    crs: Any = None
    lateral: BoolArray | None = None
    dropped: pd.DataFrame | None = None

    def edge_table(self) -> pd.DataFrame:
        """The edges' attributes, after the labels of their `source` and `target`."""
        table = self.edges.copy(deep=False)
        table.insert(0, "source", self.nodes.take(self.tails))
        table.insert(1, "target", self.nodes.take(self.heads))
        return table

    def keep_edges(self, keep: BoolArray) -> "SiteNetwork":
        """The same nodes and sites with fewer edges."""
        return replace(
            self,
            tails=self.tails[keep],
            heads=self.heads[keep],
            edges=self.edges[keep],
            lateral=None if self.lateral is None else self.lateral[keep],
        )
