"""The sites-by-edges matrix E of a rooted network, in each form that is asked of it."""

from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.errors import InputError
from flowgraph.core.memory import require_memory
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.edge_weights import EdgeWeights, resolve_edge_weights
from flowgraph.network.influence import Influence, LayeredInfluence
from flowgraph.network.reach import Reach, find_reach
from flowgraph.network.site_network import SiteNetwork


class Coding:
    """E[i, e] is 1 when the head of edge e is site i's node or reaches it. The root's edges come first."""

    def __init__(self, network: SiteNetwork) -> None:
        self.network = network
        self.sites = network.sites.index

    @cached_property
    def _reaches(self) -> list[Reach]:
        """For each layer of edges, the sites-by-nodes matrix."""
        network, n = self.network, len(self.network.nodes)
        return [
            find_reach(n, network.tails[layer], network.heads[layer], np.arange(n), network.site_nodes)
            for layer in network.layers
        ]

    def _columns(self, edge_weights: EdgeWeights, root_weight: float | None) -> tuple[IntArray, IntArray, FloatArray]:
        """The layer, the head and the weight of each column."""
        network, sources = self.network, self.network.sources
        if root_weight is None:
            root_weight = 1.0 if edge_weights is None else 0.0
        if not isinstance(root_weight, Real) or not 0 <= float(root_weight) < np.inf:
            raise InputError(f"root_weight must be a number of 0 or more, not {root_weight!r}.")
        dropped = None if network.dropped is None else network.dropped.index
        weights = resolve_edge_weights(edge_weights, network.edge_table(), dropped)
        return (
            np.concatenate([np.zeros_like(sources), ~network.layers[0]]),
            np.concatenate([sources, network.heads]),
            np.concatenate([np.full(len(sources), float(root_weight)), weights]),
        )

    def influence(self, edge_weights: EdgeWeights, root_weight: float | None) -> LayeredInfluence:
        layers, heads, weights = self._columns(edge_weights, root_weight)
        return LayeredInfluence(
            [
                Influence.compress(reach, reach.at_origins(heads, (layers == layer) * weights**2))
                for layer, reach in enumerate(self._reaches)
            ]
        )

    def site_edge_matrix(self, edge_weights: EdgeWeights, root_weight: float | None, as_sparse: bool) -> pd.DataFrame:
        layers, heads, weights = self._columns(edge_weights, root_weight)
        matrix = self._node_columns(layers * len(self.network.nodes) + heads, "sites-by-edges", as_sparse)
        matrix = matrix @ sparse.diags_array(weights)
        root_edges = [f"{self.network.root}→{source}" for source in self.network.nodes[self.network.sources]]
        columns = pd.Index([*root_edges, *self.network.edges.index], dtype=object, name="edge", tupleize_cols=False)
        return self._table(matrix, columns, as_sparse)

    def site_node_matrix(self, as_sparse: bool) -> pd.DataFrame:
        inflows, outflows = self.network.degrees
        junctions = np.flatnonzero((inflows > 1) | (outflows > 1))
        matrix = self._node_columns(junctions, "sites-by-nodes", as_sparse)
        return self._table(matrix, self.network.nodes[junctions].rename("node"), as_sparse)

    def _node_columns(self, columns: IntArray, name: str, as_sparse: bool) -> sparse.csc_array:
        n = len(self.sites)
        what = f"The {name} matrix of {n:,} × {len(columns):,}"
        if not as_sparse:
            require_memory(8 * n * len(columns), what, "Pass sparse=True.")
        ones = sum(reach.count() for reach in self._reaches)
        require_memory(56 * ones, f"{what}, with {ones:,} ones,", "aem(k=) and covariance(columns=) never form it.")
        return sparse.hstack([reach.to_sparse() for reach in self._reaches], format="csc")[:, columns]

    def _table(self, matrix: sparse.sparray, columns: pd.Index, as_sparse: bool) -> pd.DataFrame:
        if not as_sparse:
            return pd.DataFrame(matrix.toarray(), self.sites, columns, copy=False)
        # Some versions of pandas take the gaps of a float matrix for NaN.
        return pd.DataFrame.sparse.from_spmatrix(sparse.csc_array(matrix), self.sites, columns).fillna(0.0)

    def covariance(
        self, edge_weights: EdgeWeights, root_weight: float | None, columns: IntArray | None
    ) -> pd.DataFrame:
        labels = self.sites if columns is None else self.sites[columns]
        require_memory(
            17 * len(self.sites) * len(labels),
            f"A covariance of {len(self.sites):,} × {len(labels):,} sites",
            "Limit one side with columns=.",
        )
        influence = self.influence(edge_weights, root_weight)
        shared = influence.gram(columns)
        # Running sums leave a trace of rounding where two sites share nothing.
        shared[shared < influence.smallest_share() / 2] = 0
        if columns is None:
            np.minimum(shared, shared.T, out=shared)
        return pd.DataFrame(shared, self.sites, labels, copy=False)

    def flow_connected(self) -> pd.DataFrame:
        n = len(self.sites)
        require_memory(32 * n * n, f"A table of {n:,} × {n:,} sites", "Take a subset of the sites.")
        network, flowing, nodes = self.network, self.network.layers[0], self.network.site_nodes
        reach = find_reach(len(network.nodes), network.tails[flowing], network.heads[flowing], nodes, nodes)
        reaches = reach.to_sparse().astype(bool).toarray()
        return pd.DataFrame(reaches | reaches.T, self.sites, self.sites, copy=False)
