"""The ways to make a `FlowGraph`. Each loads its source, and so its heavy packages, only when it is called."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

from flowgraph.errors import InputError, recorded_warnings
from flowgraph.sources.network import SiteNetwork


class Constructors:
    """The ``from_`` methods of `FlowGraph`."""

    def __init__(self, network: SiteNetwork) -> None:
        if not isinstance(network, SiteNetwork):
            raise InputError("Make a FlowGraph with one of its from_ methods, such as FlowGraph.from_streams(...).")
        if not len(network.sites):
            raise InputError("The graph would have no sites. Give at least one.")
        self._network = network

    @classmethod
    def _build(cls, source: Callable[..., SiteNetwork], /, *arguments: Any, **options: Any) -> Self:
        with recorded_warnings() as repairs:
            network = source(*arguments, **options)
        chosen = {
            name: value
            for name, value in options.items()
            if isinstance(value, str | Real) and name not in ("site_id", "layer", "source", "target")
        }
        return cls(replace(network, options=network.options | chosen, repairs=tuple(repairs)))

    @classmethod
    def from_streams(
        cls,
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
    ) -> Self:
        """A river network from flowlines. Each site is snapped to its nearest line, which is split there.

        Parameters
        ----------
        lines : path or GeoDataFrame
            A Shapefile (zipped or not), GeoPackage, GeoJSON or GeoParquet file.
        sites : path, GeoDataFrame or DataFrame, optional
            Points, or a table with x and y or lon and lat. By default the midpoint of every line.
        layer : str, optional
            The layer of `lines`, when the file has several.
        site_id : str, optional
            The column of the sites' labels.
        flow : {"auto", "as_drawn", "reversed"}
            "auto" trusts the topology columns of the well-known products, else the way the lines are drawn, unless
            they are all drawn against the flow.
        outlet : point or points, optional
            Orient the network towards these, turning as few lines as possible.
        tolerance : float, optional
            Gaps smaller than this are closed. Like `max_snap`, it is in metres when there is a CRS.
        max_snap : float, optional
            A site farther than this from every line is an error.
        cycles : {"raise", "keep", "break"}
            Name a cycle in an error, let its nodes influence each other, or drop its weakest edge.

        Examples
        --------
        >>> import flowgraph as fg
        >>> doubs = fg.datasets.doubs()
        >>> len(fg.FlowGraph.from_streams(doubs.streams, doubs.sites).edges)
        116
        """
        from flowgraph.sources.streams.build import stream_network

        options = {"flow": flow, "outlet": outlet, "tolerance": tolerance, "max_snap": max_snap, "cycles": cycles}
        return cls._build(stream_network, lines, sites, layer=layer, site_id=site_id, **options)

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        sites: Any = None,
        *,
        source: str = "source",
        target: str = "target",
        coords: Any = None,
        cycles: str = "raise",
    ) -> Self:
        """A graph from a table with a row for each edge.

        Parameters
        ----------
        edges : path, DataFrame or list of (source, target[, length])
            Other columns become edge attributes; `length` is the length.
        sites : list, mapping, DataFrame or path, optional
            The labels of the nodes that hold sites; all by default. To put several sites on one node, give a mapping
            from site to node, or a table of sites with a `node` column.
        source, target : str
            The columns of the two ends. Influence runs from source to target.
        coords : DataFrame, mapping or path, optional
            The x and y of every node, for maps, and for lengths when the table has none.
        cycles : {"raise", "keep", "break"}
            As in `from_streams`. The weakest edge is the longest.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_edges([("spring", "weir", 3.0), ("weir", "mouth", 5.0)]).outlets
        ['mouth']
        """
        from flowgraph.sources.edges import edge_network

        return cls._build(edge_network, edges, sites, source=source, target=target, coords=coords, cycles=cycles)

    @classmethod
    def from_networkx(cls, graph: Any, sites: Any = None, *, cycles: str = "raise") -> Self:
        """A graph from a networkx DiGraph or MultiDiGraph, momepy's included.

        An edge's `length` or `mm_len` is its length; a node's `x` and `y`, or `pos`, are its place. `sites` and
        `cycles` are as in `from_edges`.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import networkx as nx
        >>> fg.FlowGraph.from_networkx(nx.path_graph(3, nx.DiGraph)).sources
        [0]
        """
        from flowgraph.sources.exchange import networkx_network

        return cls._build(networkx_network, graph, sites, cycles)

    @classmethod
    def from_points(
        cls,
        coords: Any,
        azimuth: float,
        *,
        site_id: str | None = None,
        neighbors: str = "delaunay",
        lateral: str = "drop",
        k: int | None = None,
        threshold: float | None = None,
    ) -> Self:
        """A graph of sites under a process that moves in one direction.

        Parameters
        ----------
        coords : path, table or array
            The sites' coordinates.
        azimuth : float
            Where the process moves to, in degrees clockwise from +y.
        site_id : str, optional
            The column of the sites' labels.
        neighbors, k, threshold
            The rule that picks neighbours, as in `SpatialWeights.from_points`.
        lateral : {"drop", "separate"}
            Drop the links that run square to the flow, or give them columns of their own (Blanchet et al. 2008).

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_points([(0, 0), (2, 0), (1, 1)], azimuth=0).outlets
        [2]
        """
        from flowgraph.sources.points import point_network

        rule = {"neighbors": neighbors, "k": k, "threshold": threshold}
        return cls._build(point_network, coords, azimuth=azimuth, site_id=site_id, lateral=lateral, **rule)

    @classmethod
    def from_currents(
        cls,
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
    ) -> Self:
        """A graph that links neighbours the way the mean current or wind runs between them.

        Parameters
        ----------
        field : path, xarray Dataset or table
            A NetCDF field, or a table of vectors measured at the sites.
        sites : path or table, optional
            By default every wet cell.
        site_id : str, optional
            The column of the sites' labels.
        u, v : str, optional
            The names of the two components, when they are not found.
        time, depth : optional
            The times to average over, all by default; and the depth, the surface by default.
        variables : list of str, optional
            Other variables of the field, whose means become columns of `sites`.
        neighbors, k, threshold : optional
            As in `SpatialWeights.from_points`. By default queen on a grid, else Delaunay.
        max_angle : float
            A link is made when the current runs within this many degrees of it, and it crosses no land.
        cycles : {"break", "keep", "raise"}
            Eddies make cycles. "break" drops their slowest links, which `dropped_edges` lists.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import pandas as pd
        >>> moorings = pd.DataFrame({"x": [0, 5, 9], "y": [0, 1, 0], "u": 0.3, "v": 0.0}, index=["a", "b", "c"])
        >>> fg.FlowGraph.from_currents(moorings).sources
        ['a']
        """
        from flowgraph.sources.currents.build import current_network

        reading = {"site_id": site_id, "u": u, "v": v, "time": time, "depth": depth, "variables": variables}
        rule = {"neighbors": neighbors, "k": k, "threshold": threshold, "max_angle": max_angle}
        return cls._build(current_network, field, sites, cycles=cycles, **reading, **rule)

    @classmethod
    def from_connectivity(
        cls, matrix: Any, *, threshold: float = 0, labels: Any = None, coords: Any = None, cycles: str = "break"
    ) -> Self:
        """A graph from a matrix of transport from the site of the row to the site of the column.

        Parameters
        ----------
        matrix : path, DataFrame, array or sparse matrix
            The diagonal is ignored. An entry becomes the edge attribute `strength`.
        threshold : float
            Only entries above this make an edge.
        labels : list, optional
            The sites of a matrix that has no labels.
        coords : path or table, optional
            The sites' coordinates, for maps and lengths.
        cycles : {"break", "keep", "raise"}
            "break" drops the weakest edges, which `dropped_edges` lists.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_connectivity([[0.9, 0.1], [0.0, 1.0]], labels=["reef", "bay"]).outlets
        ['bay']
        """
        from flowgraph.sources.connectivity import connectivity_network

        return cls._build(
            connectivity_network, matrix, threshold=threshold, cycles=cycles, labels=labels, coords=coords
        )

    @classmethod
    def from_tree(cls, tree: Any, *, sites: str = "tips", which: int | str | None = None) -> Self:
        """A phylogeny, in which influence is descent.

        Parameters
        ----------
        tree : path, str or DendroPy tree
            Newick, extended Newick or Nexus.
        sites : {"tips", "all"}
            "all" includes the ancestors.
        which : int or str, optional
            The position, from 0, or the name of the tree, when the file has several.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_tree("((a:1,b:1):2,c:3);").covariance("sqrt_length").loc["a"].round(9).tolist()
        [3.0, 2.0, 0.0]
        """
        from flowgraph.sources.trees import tree_network

        return cls._build(tree_network, tree, sites=sites, which=which)

    @classmethod
    def from_times(cls, times: Any, *, site_id: str | None = None) -> Self:
        """A time series as a one-way chain. An edge's length is its interval, in days for dates.

        Parameters
        ----------
        times : Series, list, table or path
            Dates or numbers, in any order. The index of a Series labels the sites.
        site_id : str, optional
            The column of the sites' labels, in a table.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_times([2001, 2010, 2003]).edges["length"].tolist()
        [2.0, 7.0]
        """
        from flowgraph.sources.times import time_network

        return cls._build(time_network, times, site_id=site_id)
