"""Asymmetric eigenvector maps (Blanchet, Legendre and Borcard 2008)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted
from flowgraph.core.memory import require_memory
from flowgraph.core.types import (
    FloatArray,
    Table,
)
from flowgraph.eigen.basis import Basis, check_k, make_basis
from flowgraph.eigen.decomposition import Columns, centred_spectrum
from flowgraph.eigen.network_links import Links, inverse_distances, links_most_sites, links_of
from flowgraph.eigen.solvers import Spectrum
from flowgraph.network.edge_weights import EdgeWeights, resolve_edge_weights
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Scene
from flowgraph.tables.align import as_table, numeric_values


def aem(
    matrix: Table | sparse.sparray | sparse.spmatrix,
    edge_weights: EdgeWeights = None,
    *,
    k: int | None = None,
    solver: str = "auto",
) -> Basis:
    """Asymmetric eigenvector maps of a ready sites-by-edges matrix.

    For Moran's I, one site is upstream of another when its edges are all among the other's.

    Parameters
    ----------
    matrix : DataFrame, array or sparse matrix
        A row for each site and a column for each edge, with 1 where the edge influences the site.
    edge_weights : Series or array, optional
        A weight for each column.
    k : int, optional
        How many of the leading vectors to give. All by default.
    solver : {"auto", "svd"}
        Both give the same vectors.

    Returns
    -------
    Basis
        The AEM, from the broadest pattern to the finest.

    References
    ----------
    Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data. Ecological
    Modelling 215: 325–336.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.aem([[1, 0, 0], [1, 1, 0], [1, 1, 1]]).eigenvalues.round(3).tolist()
    [0.5, 0.167]
    """
    given = sparse.csr_array(matrix) if sparse.issparse(matrix) else as_table(matrix, "the matrix")
    n, m = given.shape
    require_memory(24 * n * (n + m), f"A ready matrix of {n:,} sites × {m:,} edges", "Use FlowGraph.aem(k=) instead.")
    table = as_table(given.toarray(), "the matrix") if sparse.issparse(given) else given
    values = numeric_values(table, "the matrix")
    weights = resolve_edge_weights(edge_weights, pd.DataFrame(index=table.columns))
    varies = (values != values[:1]).any(axis=0)
    spectrum = aem_spectrum(_DenseColumns(values * (weights * varies)), k, solver)
    return aem_basis(spectrum, _containment_links(values != 0, table.index), k)


def network_aem(
    network: SiteNetwork, edge_weights: EdgeWeights, root_weight: float | None, k: int | None, links: str, solver: str
) -> Basis:
    """See `FlowGraph.aem`."""
    spectrum = aem_spectrum(network.once(Coding).influence(edge_weights, root_weight).varying(), k, solver)
    basis = aem_basis(spectrum, links_of(network, links), k, network.scene)
    return replace(basis, _edge_weighting=(edge_weights, root_weight))


def aem_spectrum(columns: Columns, k: int | None, solver: str) -> Spectrum:
    """The eigenvalues d² / (n − 1) and their vectors, before ties and signs are settled."""
    check_choice("solver", solver, ["auto", "svd"])
    check_k(k)
    n, m = columns.shape
    if n < 2:
        raise InputError(f"Eigenvectors need at least 2 sites, and there is {counted(n, 'site')}.")
    spectrum = centred_spectrum(columns, k, solver) if m else None
    if spectrum is None or not len(spectrum.values):
        raise InputError(
            f"All {n:,} sites lie below the same edges of non-zero weight, so no eigenvector can tell them apart. "
            "Check that the sites are on different nodes, and that the edge weights are not all 0."
        )
    return Spectrum(spectrum.values / (n - 1), spectrum.vectors, spectrum.rounding / (n - 1))


def aem_basis(spectrum: Spectrum, links: Links, k: int | None, scene: Scene | None = None) -> Basis:
    return make_basis("AEM", spectrum, links.sites, links.operator, links.weights, side_by="moran", k=k, scene=scene)


@dataclass(frozen=True, eq=False)
class _DenseColumns:
    matrix: FloatArray

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    def dot(self, x: FloatArray) -> FloatArray:
        return self.matrix @ x

    def transposed_dot(self, y: FloatArray) -> FloatArray:
        return self.matrix.T @ y

    def gram(self) -> FloatArray:
        return self.matrix @ self.matrix.T

    def to_dense(self) -> FloatArray:
        return self.matrix


def _containment_links(coded: np.ndarray, sites: pd.Index) -> Links:
    ones = coded.astype(np.float32)
    shared = ones @ ones.T
    sizes = np.diag(shared)
    within = shared == sizes[:, None]
    above = (within & ~within.T).astype(np.float32)
    linked = within & (above @ above == 0)
    np.fill_diagonal(linked, False)
    direct = sparse.csr_array(linked | linked.T, dtype=np.float64)
    if links_most_sites(direct):
        return Links("direct", direct, sites)
    # On a tree, the edges that only one of two sites has are the path between them.
    return Links("inverse_distance", inverse_distances((sizes[:, None] + sizes - 2 * shared).astype(np.float64)), sites)
