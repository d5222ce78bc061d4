"""The weights on which a network's Moran's I is measured."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError
from flowgraph.core.memory import require_memory
from flowgraph.core.types import (
    FloatArray,
    Operator,
)
from flowgraph.network.distances import Paths
from flowgraph.network.edge_weights import edge_lengths
from flowgraph.network.links import abouheif_proximity, direct_links
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Scene
from flowgraph.spatial.links import from_matrix
from flowgraph.spatial.weights import SpatialWeights


@dataclass(frozen=True, eq=False)
class Links:
    """Symmetric weights among sites. `operator` supports `@`, and need not be a stored matrix."""

    kind: str
    operator: Operator
    sites: pd.Index
    scene: Scene | None = None

    def weights(self) -> SpatialWeights:
        return self._weights

    @cached_property
    def _weights(self) -> SpatialWeights:
        if sparse.issparse(self.operator):
            return self._shown(self.operator)
        n = len(self.sites)
        require_memory(100 * n * n, f"Links among all {n:,} sites", "Take a subset of the sites.")
        upper = sparse.csr_array(np.triu(self.operator @ np.eye(n), 1))
        return self._shown(upper + upper.T)

    def _shown(self, matrix: sparse.csr_array) -> SpatialWeights:
        return SpatialWeights(replace(from_matrix(matrix, self.sites), scene=self.scene))


def links_of(network: SiteNetwork, kind: str) -> Links:
    """`network_links`, of which the usual kind is found only once."""
    return network.once(network_links) if kind == "auto" else network_links(network, kind)


def network_links(network: SiteNetwork, kind: str = "auto") -> Links:
    """Direct links, Abouheif's proximity or inverse patristic distance; "auto" takes the first that is of use."""
    check_choice("The kind of links", kind, ["auto", "direct", "abouheif", "inverse_distance"])
    n, tails, heads, sites = len(network.nodes), network.tails, network.heads, network.sites.index
    if kind in ("auto", "direct"):
        direct = direct_links(n, [(tails[layer], heads[layer]) for layer in network.layers], network.site_nodes)
        if kind == "direct" or links_most_sites(direct):
            return Links("direct", direct, sites, network.scene)
    if kind in ("auto", "abouheif"):
        proximity = abouheif_proximity(n, tails, heads, network.site_nodes)
        if proximity is not None:
            return Links("abouheif", proximity, sites, network.scene)
        if kind == "abouheif":
            raise InputError(
                "Abouheif's proximity needs a tree, without braids or reticulations, whose sites are all at its tips. "
                'Use "inverse_distance" or "direct".'
            )
    way_out = 'Few of them are directly linked, so Moran\'s I needs all their distances; links="direct" does without.'
    distances = patristic_distances(network, "length" not in network.edges, way_out)
    return Links("inverse_distance", inverse_distances(distances), sites, network.scene)


def links_most_sites(links: sparse.csr_array) -> bool:
    return 2 * np.count_nonzero(np.diff(links.indptr)) >= links.shape[0]


def inverse_distances(distances: FloatArray) -> sparse.csr_array:
    """1 / distance. Sites in one place are as close as the closest two that are apart."""
    nearest = distances.min(initial=np.inf, where=distances > 0)
    weights = 1 / np.maximum(distances, nearest if np.isfinite(nearest) else 1.0)
    np.fill_diagonal(weights, 0)
    return sparse.csr_array(weights)


def patristic_distances(
    network: SiteNetwork, count_edges: bool, way_out: str = "Take a subset of the sites, or use aem(k=)."
) -> FloatArray:
    n = len(network.sites)
    require_memory(32 * n * n, f"The distances among {n:,} sites", way_out)
    return site_paths(network, count_edges).distances()


def site_paths(network: SiteNetwork, count_edges: bool) -> Paths:
    """The paths among the sites, by length or by the number of edges."""
    if count_edges:
        lengths = np.ones(len(network.tails))
    else:
        lengths = edge_lengths(network.edge_table(), "Or pass count_edges=True.")
    return Paths.among(len(network.nodes), network.tails, network.heads, lengths, network.site_nodes)
