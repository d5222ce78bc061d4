"""Canonical axes, their scores in vegan's scalings, and groups of sites along them."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import InputError, counted
from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.regression.response import Response
from flowgraph.tables.least_squares import first_best

# As few as 3% of the starts find the best groups. Starts cost in step with the sites, so many sites get fewer.
_FEWEST_STARTS, _MOST_STARTS, _POINTS_IN_ALL_STARTS = 50, 300, 300_000
_K_MEANS_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class CanonicalAxes:
    """The fitted values as U·diag(√eigenvalues)·V′, with U = basis · `rotation` and V = `loadings`.

    `rotation` is square: its columns past the last axis span the part of the basis that explains nothing.
    """

    eigenvalues: FloatArray
    rotation: FloatArray
    loadings: FloatArray

    @classmethod
    def of(cls, fits: FloatArray, total: float) -> "CanonicalAxes":
        """Decompose the coordinates of the response on a basis. The largest loading of each axis is positive."""
        rotation, lengths, loadings = np.linalg.svd(fits, full_matrices=fits.shape[0] > fits.shape[1])
        n_axes = int(np.count_nonzero(lengths**2 > NEGLIGIBLE * total))
        signs = np.array([np.sign(axis[first_best(np.abs(axis), 1.0)]) for axis in loadings[:n_axes]])
        rotation[:, :n_axes] *= signs
        return cls(lengths[:n_axes] ** 2, rotation, loadings[:n_axes].T * signs)

    def scale(self, scores: FloatArray, kind: str, scaling: int, response: Response) -> FloatArray:
        """Take scores that come from the orthonormal U or V to one of vegan's scalings."""
        shares = self.eigenvalues if response.is_weighted else self.eigenvalues / response.total
        if (kind == "species") == (scaling == 2):
            scores = scores * np.sqrt(shares)
        if kind == "biplot":
            return scores
        if response.is_weighted:
            return scores / (response.scales if kind == "species" else response.root_weights)[:, None]
        return scores * ((len(response.sites) - 1) * response.total) ** 0.25


def k_means(points: FloatArray, n_groups: int, seed: int) -> IntArray:
    """The best of many K-means runs. Groups are numbered from 1, largest first, then by their first point."""
    from scipy.cluster.vq import kmeans2

    # Sites with equal predictors differ by rounding, which must not tell them apart.
    points = np.round(points / np.abs(points).max(initial=0), 10)
    n_distinct = len(np.unique(points, axis=0)) if points.size else 1
    if not is_whole(n_groups) or not 1 <= n_groups <= n_distinct:
        raise InputError(
            f"k must be a whole number from 1 to {n_distinct:,}, since the model gives "
            f"{counted(n_distinct, 'distinct fitted score')}, not {n_groups!r}."
        )
    if n_groups == 1:
        return np.ones(len(points), dtype=np.int64)
    rng = np.random.default_rng(seed)
    n_starts = min(max(_POINTS_IN_ALL_STARTS // len(points), _FEWEST_STARTS), _MOST_STARTS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # Such a run loses to the others.
        runs = [kmeans2(points, n_groups, _K_MEANS_ROUNDS, minit="++", rng=rng) for _ in range(n_starts)]
    spreads = np.array([np.square(points - centres[groups]).sum() for centres, groups in runs])
    groups = pd.factorize(runs[first_best(-spreads, len(points))][1])[0]
    by_size = np.argsort(-np.bincount(groups), kind="stable")
    return np.argsort(by_size)[groups] + 1
