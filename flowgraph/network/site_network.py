"""What every source hands to `FlowGraph`."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from flowgraph.core.adjacency import components
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import detached
from flowgraph.core.types import (
    BoolArray,
    FloatArray,
    IntArray,
    Labels,
)
from flowgraph.network.kind import Kind
from flowgraph.plot.scene import Scene
from flowgraph.tables.labels import check_unique, match_labels

Derived = TypeVar("Derived")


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
    options, repairs
        The choices that it was built with, and the warnings that this gave, for the report.
    origin
        What its source keeps to answer later questions: the pieces of flowlines in each edge, or a raster's drainage.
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
    options: dict[str, Any] = field(default_factory=dict)
    repairs: tuple[str, ...] = ()
    origin: object = None

    def once(self, derive: Callable[["SiteNetwork"], Derived]) -> Derived:
        """`derive(self)`, computed at the first call. That is how the layers above keep what is costly to find."""
        known = vars(self).setdefault("_derived", {})
        if derive not in known:
            known[derive] = derive(self)
        return cast(Derived, known[derive])

    @cached_property
    def counts(self) -> dict[str, int]:
        """How many it has of each thing, by that thing's name."""
        return {
            "site": len(self.sites),
            "node": len(self.nodes),
            "edge": len(self.tails),
            "source": len(self.sources),
            "outlet": len(self.outlets),
            "basin": int(components(len(self.nodes), self.tails, self.heads).max()) + 1,
        }

    @cached_property
    def layers(self) -> list[BoolArray]:
        """The edges that carry the flow, then the lateral ones if there are any."""
        if self.lateral is None or not self.lateral.any():
            return [np.ones(len(self.tails), dtype=bool)]
        return [~self.lateral, self.lateral]

    @cached_property
    def degrees(self) -> tuple[IntArray, IntArray]:
        """How many edges flow into each node, and how many out of it. Lateral edges carry no flow."""
        n, flowing = len(self.nodes), self.layers[0]
        return np.bincount(self.heads[flowing], minlength=n), np.bincount(self.tails[flowing], minlength=n)

    @property
    def sources(self) -> IntArray:
        return np.flatnonzero(self.degrees[0] == 0)

    @property
    def outlets(self) -> IntArray:
        return np.flatnonzero(self.degrees[1] == 0)

    @cached_property
    def root(self) -> str:
        """A label for the root that no node has."""
        label = "root"
        while label in self.nodes:
            label = f"_{label}"
        return label

    @property
    def shapes(self) -> Any:
        """The shapely line of each edge, or None."""
        name = getattr(self.edges, "active_geometry_name", None)
        return None if name is None else np.asarray(self.edges[name].array)

    @property
    def site_xy(self) -> FloatArray | None:
        return None if self.xy is None else self.xy.take(self.site_nodes, axis=0)

    @property
    def geographic(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)

    def edge_table(self) -> pd.DataFrame:
        """The edges' attributes, after the labels of their `source` and `target`."""
        table = detached(self.edges)
        table.insert(0, "source", self.nodes.take(self.tails))
        table.insert(1, "target", self.nodes.take(self.heads))
        return table

    def site_rows(self, labels: Labels, name: str) -> IntArray:
        """The positions of the sites that `labels` picks. Messages call them `name`."""
        wanted = _label_index(labels)
        check_unique(wanted, name)
        sites = self.sites.index
        rows = match_labels(wanted, sites)
        if (rows < 0).any():
            raise InputError(
                f"The graph lacks {counted(int((rows < 0).sum()), 'site')} of {name}: {listed(wanted[rows < 0])}. "
                f"Its sites are {listed(sites)}."
            )
        return rows

    def keep_edges(self, keep: BoolArray) -> "SiteNetwork":
        """The same nodes and sites with fewer edges."""
        return replace(
            self,
            tails=self.tails[keep],
            heads=self.heads[keep],
            edges=self.edges[keep],
            lateral=None if self.lateral is None else self.lateral[keep],
        )

    def reversed(self) -> "SiteNetwork":
        """Every edge turned round."""
        dropped = self.dropped
        if dropped is not None:
            dropped = _turn_shapes(dropped).assign(source=dropped["target"], target=dropped["source"])
        return replace(self, tails=self.heads, heads=self.tails, edges=_turn_shapes(self.edges), dropped=dropped)

    @cached_property
    def scene(self) -> Scene:
        """What a map needs."""
        dropped = None
        if self.dropped is not None:
            dropped = self.nodes.get_indexer(self.dropped["source"]), self.nodes.get_indexer(self.dropped["target"])
        times = None
        if self.kind.style.layout == "timeline":
            times = pd.Index(self.sites["time"].groupby(self.site_nodes).first().reindex(range(len(self.nodes))))
        return Scene(
            self.kind.style,
            self.sites.index,
            self.site_nodes,
            len(self.nodes),
            self.tails,
            self.heads,
            xy=self.xy,
            shapes=self.shapes,
            lengths=self.edges["length"].to_numpy(dtype=np.float64) if "length" in self.edges else None,
            geographic=self.geographic,
            times=times,
            dropped=dropped,
            sources=self.sources,
        )


class Networked:
    """What the layers below `FlowGraph` know of it: it holds a network, which `network_of` gives."""

    def __init__(self, network: SiteNetwork) -> None:
        if not isinstance(network, SiteNetwork):
            raise InputError("Make a FlowGraph with one of its from_ methods, such as FlowGraph.from_streams(...).")
        if not len(network.sites):
            raise InputError("The graph would have no sites. Give at least one.")
        self._network = network


def network_of(graph: Networked) -> SiteNetwork:
    """The network inside a `FlowGraph`, which is no part of its public face."""
    return graph._network  # noqa: SLF001


def _label_index(labels: Labels) -> pd.Index:
    if isinstance(labels, pd.DataFrame):
        return labels.index
    if isinstance(labels, pd.Series) and labels.dtype == bool:
        return labels.index[labels]
    if isinstance(labels, pd.Index):
        return labels
    several = isinstance(labels, Iterable) and not isinstance(labels, str | bytes)
    return pd.Index([*cast(Iterable[Hashable], labels)] if several else [labels], tupleize_cols=False)


def _turn_shapes(edges: pd.DataFrame) -> pd.DataFrame:
    name = getattr(edges, "active_geometry_name", None)
    return edges if name is None else edges.assign(**{name: edges[name].reverse()})
