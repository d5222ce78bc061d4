"""Moran's eigenvector maps (Dray et al. 2006): the eigenvectors of a doubly centred weights matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import (
    FloatArray,
    Matrix,
    Places,
    Predictors,
)
from flowgraph.eigen.basis import Basis, check_k, make_basis
from flowgraph.eigen.network_links import site_paths
from flowgraph.eigen.solvers import SOLVER_ERROR, Spectrum, all_eigenpairs, leading_eigenpairs
from flowgraph.network.site_network import SiteNetwork
from flowgraph.spatial.decay import DecayFunction
from flowgraph.spatial.extremes import is_dense_cheaper, shifted_inverse
from flowgraph.spatial.geometry import SAME_DISTANCE
from flowgraph.spatial.links import connecting_threshold, from_points, read_coords, ruled_links
from flowgraph.spatial.neighbors import check_rule
from flowgraph.spatial.pairs import require_links
from flowgraph.spatial.projection import covariate_span, projected
from flowgraph.spatial.weights import SpatialWeights, link_list, linked_matrix

# Vectors found beyond the k asked for, which show whether the last of those has a tie.
_SPARE = 3
# Files often give lengths to so few digits that equal distances differ by this share.
_ROUNDED = 1e-4


def mem(weights: SpatialWeights, *, k: int | None = None, covariates: Predictors | None = None) -> Basis:
    """Compute Moran's eigenvector maps: the eigenvectors of HWH, where H centres.

    Each vector's Moran's I is n/ΣW times its eigenvalue, and the first has the highest that W allows.

    Parameters
    ----------
    weights : SpatialWeights
        The matrix W.
    k : int, optional
        Find only the leading k, which needs no n×n array.
    covariates : table or Basis, optional
        H projects these out too, so that every vector is uncorrelated with them (Griffith and Peres-Neto 2006).
        Text columns are factors.

    Returns
    -------
    Basis
        The MEM, from the broadest pattern to the finest.

    References
    ----------
    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Griffith and Peres-Neto (2006). Spatial modeling in ecology: the flexibility of eigenfunction spatial analyses.
    Ecology 87: 2603–2613.

    Examples
    --------
    >>> import flowgraph as fg
    >>> basis = fg.mem(fg.SpatialWeights.from_points(range(10), "mst"))
    >>> len(basis), len(basis.positive())
    (9, 4)
    """
    check_k(k)
    matrix = linked_matrix(weights)
    span = covariate_span(covariates, weights.sites)
    warn_of_lone_sites(weights)
    spectrum = (
        projected_spectrum(matrix, span) if k is None or is_dense_cheaper(matrix, k) else _leading(matrix, span, k)
    )
    return make_basis("MEM", spectrum, weights.sites, matrix, ready(weights), side_by="eigenvalue", k=k)


def dbmem(
    coords: Places | None = None,
    *,
    distances: Matrix | None = None,
    threshold: float | None = None,
    k: int | None = None,
) -> Basis:
    """Compute distance-based MEM: those of the weights 1 − (d/4t)² between sites no more than t apart.

    Parameters
    ----------
    coords : table, GeoDataFrame, array or path
        One or two coordinates for each site. Longitudes and latitudes give great-circle distances in metres.
    distances : DataFrame or array
        In place of `coords`, distances of any kind. They are used as they are; `inf` is never linked.
    threshold : float, optional
        The distance t. By default the longest link of the minimum spanning tree. The one used is
        ``basis.weights.threshold``.
    k : int, optional
        Find only the leading k. From coordinates that needs no n×n array.

    Returns
    -------
    Basis
        The MEM, from the broadest pattern to the finest.

    References
    ----------
    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> basis = fg.dbmem(fg.datasets.mites().sites)
    >>> len(basis.positive()), round(basis.weights.threshold, 3)
    (22, 1.011)
    """
    check_k(k)
    return mem(dbmem_weights(distance_band(coords, distances, threshold, all_vectors=k is None)), k=k)


def network_mem(
    network: SiteNetwork, count_edges: bool, threshold: float | None, decay: str | DecayFunction | None, k: int | None
) -> Basis:
    """The MEM of sites up to `threshold` apart along the network, weighed by `decay` or else as dbMEM."""
    check_k(k)
    sites = network.sites.index
    check_rule("distance", None, threshold, len(sites))
    if len(sites) < 2:
        raise InputError("It takes at least 2 sites to have neighbours, and there is 1.")
    if k is None:
        _require_all(len(sites))
    paths = site_paths(network, count_edges)
    slack = SAME_DISTANCE * paths.longest()
    tree = paths.spanning_lengths() if threshold is None else None
    reach = cast(float, threshold) if tree is None else connecting_threshold(tree)
    first, second, lengths = paths.within((reach if tree is None else reach * (1 + _ROUNDED)) + slack, require_links)
    linked = lengths <= reach + slack
    pairs = first[linked], second[linked], np.where(lengths > slack, lengths, 0.0)[linked]
    band = SpatialWeights(replace(ruled_links(sites, pairs, "distance", None, reach, tree), scene=network.scene))
    if (missed := np.count_nonzero(~linked)) > max(10, len(linked) / 20):
        warn(
            f"The threshold of {reach:.6g} leaves out {missed:,} pairs that are hardly farther apart, as "
            "the tips of a dated tree are, so the rounding of the lengths decides the links. Give a threshold, "
            "or use pvr()."
        )
    return mem(dbmem_weights(band) if decay is None else band.decay(decay), k=k)


def distance_band(
    coords: Places | None, distances: Matrix | None, threshold: float | None, *, all_vectors: bool
) -> SpatialWeights:
    """Links up to the threshold, from whichever of coordinates and distances the user gave."""
    if (coords is None) == (distances is None):
        raise InputError("Give the sites' coords or their distances=, one of the two.")
    if coords is None:
        return SpatialWeights.from_distances(distances, threshold=threshold)
    points = read_coords(coords)
    if all_vectors:
        _require_all(len(points.xy))
    return SpatialWeights(from_points(points, "distance", None, threshold))


def dbmem_weights(band: SpatialWeights) -> SpatialWeights:
    """The links of a distance band with the weights 1 − (d/4t)²."""
    links = link_list(band)
    if links.lengths is None or links.threshold is None or links.threshold == np.inf:
        raise InputError("The weights 1 − (d/4t)² need a finite threshold t. To link all sites, choose another decay.")
    return SpatialWeights(links.reweighed(1 - (links.lengths / (4 * links.threshold)) ** 2, "dbMEM weights"))


def ready(weights: SpatialWeights) -> Callable[[], SpatialWeights]:
    """The function that gives a basis its weights. Unlike a lambda, it lets the basis be saved or sent to a worker."""
    return partial(SpatialWeights, link_list(weights))


def warn_of_lone_sites(weights: SpatialWeights) -> None:
    """Name the sites that were given no link. A decay that takes a site's last link away has said so itself."""
    links = link_list(weights)
    alone = np.ones(len(links.sites), dtype=bool)
    alone[links.first] = alone[links.second] = False
    if alone.any():
        warn(
            f"No neighbour for {counted(int(alone.sum()), 'site')}: {listed(links.sites[alone])}. The vectors say "
            "nothing of where such a site lies. Use a larger threshold or other neighbours, or leave it out."
        )


def _require_all(n: int) -> None:
    require_memory(26 * n * n, f"All the eigenvectors of {n:,} sites", "Ask mem or dbmem for the leading ones, with k.")


def projected_spectrum(matrix: sparse.csr_array, span: FloatArray) -> Spectrum:
    """Every eigenpair of HWH that is orthogonal to the `span` that H projects out."""
    n, rank = span.shape
    _require_all(n)
    below_all = -1.25 * min((matrix @ np.ones(n)).max(), np.linalg.norm(matrix.data))
    spectrum = all_eigenpairs(projected(matrix.toarray(), span, below_all))
    return Spectrum(spectrum.values[:-rank], spectrum.vectors[:, :-rank], spectrum.rounding)


def _leading(matrix: sparse.csr_array, span: FloatArray, k: int) -> Spectrum:
    n = len(span)
    inverse, wanted = shifted_inverse(matrix, span, k), k + _SPARE
    rounding = SOLVER_ERROR * float((matrix @ np.ones(n)).max())
    while True:
        vectors = leading_eigenpairs(inverse, n, wanted).vectors
        # Inverting back would magnify the solver's error, which Rayleigh–Ritz squares instead.
        rising, rotation = np.linalg.eigh(-(vectors.T @ (matrix @ vectors)))
        values = -rising
        # The inverse spreads eigenvalues out, so the solver may have split a group that counts as tied.
        apart = np.diff(rising) > np.maximum(TIE * np.abs(values[1:]), rounding)
        if apart[k - 1 :].any() or len(values) < wanted or len(values) > k + 64:
            return Spectrum(values, vectors @ rotation, rounding)
        wanted = 2 * len(values) - k
