"""Bases that are principal coordinates: PCNM (Borcard and Legendre 2002) and PVR (Diniz-Filho et al. 1998)."""

from typing import cast

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import ROUNDING
from flowgraph.core.types import Matrix, Places
from flowgraph.eigen.basis import Basis, make_basis
from flowgraph.eigen.mem import dbmem_weights, distance_band, projected_spectrum, ready, warn_of_lone_sites
from flowgraph.eigen.solvers import Spectrum, all_eigenpairs
from flowgraph.spatial.distance_matrix import read_distances
from flowgraph.spatial.projection import covariate_span, projected
from flowgraph.spatial.weights import SpatialWeights, linked_matrix


def pcnm(coords: Places | None = None, *, distances: Matrix | None = None, threshold: float | None = None) -> Basis:
    """Compute the original PCNM: the principal coordinates of distances that are set to 4t beyond the threshold t.

    They are the dbMEM whose eigenvalue λ is above −1, with the eigenvalues 8t²(λ + 1). All count as positive, though
    the last have a negative Moran's I (Dray et al. 2006).

    Parameters
    ----------
    coords, distances, threshold
        As in `dbmem`.

    Returns
    -------
    Basis
        The PCNM, from the broadest pattern to the finest.

    References
    ----------
    Borcard and Legendre (2002). All-scale spatial analysis of ecological data by means of principal coordinates of
    neighbour matrices. Ecological Modelling 153: 51–68.

    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> len(fg.pcnm(fg.datasets.bryce().sites))
    83
    """
    weights = dbmem_weights(distance_band(coords, distances, threshold, all_vectors=True))
    matrix = linked_matrix(weights)
    warn_of_lone_sites(weights)
    maps = projected_spectrum(matrix, covariate_span(None, weights.sites))
    scale = 8 * cast(float, weights.threshold) ** 2
    spectrum = _positive(Spectrum(scale * (maps.values + 1), maps.vectors, scale * maps.rounding))
    return make_basis("PCNM", spectrum, weights.sites, matrix, ready(weights), side_by="all_positive")


def pvr(distances: pd.DataFrame, links: SpatialWeights) -> Basis:
    """The principal coordinates of `distances`, with their Moran's I on `links`, which has the same sites."""
    n = len(distances)
    require_memory(34 * n * n, f"The PVR of {n:,} sites", "Use aem(k=...), which needs no n×n array.")
    values, sites = read_distances(distances)
    if not sites.equals(links.sites):
        rows = sites.get_indexer(links.sites)
        values, sites = values[np.ix_(rows, rows)], links.sites
    if len(beyond := sites[np.isinf(values[0])]):
        raise InputError(
            f"PVR needs a distance between every two sites, and no path joins {sites[0]} to "
            f"{counted(len(beyond), 'site')}: {listed(beyond)}. Take one basin with subset(), or use mem(), which "
            "works across basins."
        )
    if not values.any():
        raise InputError("All the sites are at one place, so there is no pattern to model.")
    spectrum = _positive(all_eigenpairs(projected(-0.5 * values**2, covariate_span(None, sites), 0.0)))
    return make_basis("PVR", spectrum, sites, links.matrix, ready(links), side_by="moran")


def _positive(spectrum: Spectrum) -> Spectrum:
    count = np.count_nonzero(spectrum.values > np.maximum(spectrum.rounding, ROUNDING * spectrum.values[0]))
    return Spectrum(spectrum.values[:count], spectrum.vectors[:, :count], spectrum.rounding)
