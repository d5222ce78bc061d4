"""A `FlowGraph` from edges, points, currents, connectivity, a tree or times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self

from flowgraph.core.types import FilePath, Labels, Places, Table
from flowgraph.sources.constructors import Constructors

if TYPE_CHECKING:
    import networkx as nx

    from flowgraph.sources.connectivity import MatrixLike
    from flowgraph.sources.currents.files import FieldLike
    from flowgraph.sources.currents.steps import TimeChoice
    from flowgraph.sources.trees.newick import TreeLike


class OtherConstructors(Constructors):
    @classmethod
    def from_edges(
        cls,
        edges: FilePath | Table,
        sites: Places | Labels | None = None,
        *,
        source: str = "source",
        target: str = "target",
        coords: Places | None = None,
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

        Returns
        -------
        FlowGraph
            The network, with the table's other columns in `edges`.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_edges([("spring", "weir", 3.0), ("weir", "mouth", 5.0)]).outlets
        ['mouth']
        """
        from flowgraph.sources.edges import edge_network

        return cls._build(edge_network, edges, sites, source=source, target=target, coords=coords, cycles=cycles)

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph, sites: Places | Labels | None = None, *, cycles: str = "raise") -> Self:
        """A graph from a networkx DiGraph or MultiDiGraph, momepy's included.

        Parameters
        ----------
        graph : networkx DiGraph or MultiDiGraph
            An edge's `length` or `mm_len` is its length; a node's `x` and `y`, or `pos`, are its place.
        sites : list, mapping, DataFrame or path, optional
            As in `from_edges`.
        cycles : {"raise", "keep", "break"}
            As in `from_edges`.

        Returns
        -------
        FlowGraph
            The network, with the attributes of the edges in `edges` and those of the nodes in `sites`.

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
        coords: Places,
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

        Returns
        -------
        FlowGraph
            Neighbours, linked the way the process moves.

        References
        ----------
        Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data.
        Ecological Modelling 215: 325-336.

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
    ) -> Self:
        """A graph that links neighbours the way the mean current or wind runs between them.

        Parameters
        ----------
        field : path, xarray Dataset, list of those, or table
            A NetCDF field, or a table of vectors measured at the sites. Several files, in a list or as a pattern with
            ``*``, are one field: they may hold different times, different variables, or the grid.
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
        vectors : {"earth", "grid"}, optional
            Whether u and v point east and north, or along the grid's own axes. By default, as the file says.
        pick : mapping or str, optional
            Positions from 0 on further dimensions, such as an ensemble's member or a model's layer:
            ``{"member": 0}``, or ``"member:0,s_rho:-1"``.
        land : mapping or str, optional
            A variable and its value on land, in place of the mask that is found: ``{"mask": 0}`` or ``"mask:0"``.
            ``"u:0"`` says that land is where both components are 0.
        flagged : {"drop", "keep"}, optional
            What to do with values that the file's quality flags fail, or that lie outside its valid range. By default
            they are dropped.

        Returns
        -------
        FlowGraph
            Its `sites` have the mean `u`, `v` and `variables`, and its `edges` a `length`, `speed` and `travel_time`.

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
        stated = {"vectors": vectors, "pick": pick, "land": land, "flagged": flagged}
        return cls._build(current_network, field, sites, cycles=cycles, **reading, **rule, **stated)

    @classmethod
    def from_connectivity(
        cls,
        matrix: MatrixLike,
        *,
        threshold: float = 0,
        labels: Labels | None = None,
        coords: Places | None = None,
        cycles: str = "break",
    ) -> Self:
        """A graph from a matrix of transport from the site of the row to the site of the column.

        Parameters
        ----------
        matrix : path, DataFrame, xarray DataArray, array or sparse matrix
            The diagonal is ignored. An entry becomes the edge attribute `strength`.
        threshold : float
            Only entries above this make an edge.
        labels : list, optional
            The sites of a matrix that has no labels.
        coords : path or table, optional
            The sites' coordinates, for maps and lengths.
        cycles : {"break", "keep", "raise"}
            "break" drops the weakest edges, which `dropped_edges` lists.

        Returns
        -------
        FlowGraph
            A site for each row, and an edge for each entry above the threshold.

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
    def from_tree(
        cls,
        tree: TreeLike,
        *,
        sites: str = "tips",
        which: int | str | None = None,
        root: str | Sequence[str] | None = None,
    ) -> Self:
        """A phylogeny, in which influence is descent.

        Parameters
        ----------
        tree : path, str or DendroPy tree
            Newick, extended Newick or Nexus. A file may be compressed.
        sites : {"tips", "all"}
            "all" includes the ancestors.
        which : int or str, optional
            The position, from 0, or the name of the tree, when the file has several.
        root : str or list of str, optional
            Where descent starts: halfway along the branch to an outgroup, given by the names of its tips; at the
            "midpoint" of the longest path between two tips; or where the tree is "written" to start. That is also the
            default, but with a warning if the tree seems to be unrooted.

        Returns
        -------
        FlowGraph
            An edge from each ancestor to each of its descendants.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_tree("((a:1,b:1):2,c:3);").covariance("sqrt_length").loc["a"].round(9).tolist()
        [3.0, 2.0, 0.0]
        """
        from flowgraph.sources.trees.build import tree_network

        return cls._build(tree_network, tree, sites=sites, which=which, root=root)

    @classmethod
    def from_times(cls, times: FilePath | Table, *, site_id: str | None = None) -> Self:
        """A time series as a one-way chain. An edge's length is its interval, in days for dates.

        Parameters
        ----------
        times : Series, list, table or path
            Dates or numbers, in any order. The index of a Series labels the sites.
        site_id : str, optional
            The column of the sites' labels, in a table.

        Returns
        -------
        FlowGraph
            A node for each time, with an edge to the next.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_times([2001, 2010, 2003]).edges["length"].tolist()
        [2.0, 7.0]
        """
        from flowgraph.sources.times import time_network

        return cls._build(time_network, times, site_id=site_id)
