"""Moran's I by class of distance."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted
from flowgraph.core.permutations import Permutations, holm
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import (
    FloatArray,
    IntArray,
    Matrix,
    PermutationsLike,
    Places,
    Predictors,
    Seed,
)
from flowgraph.spatial.classes import DistanceClasses, Network, distance_classes
from flowgraph.spatial.moran import ALTERNATIVES, BLOCK, normal_p, permutation_p, randomization_variance, unit_residuals
from flowgraph.spatial.projection import covariate_span
from flowgraph.tables.labels import label_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Correlogram(Result):
    """Moran's I of each variable, by the distance between sites. `correlogram` makes one.

    Attributes
    ----------
    table : DataFrame
        A row for each `variable` and each class that holds a pair: its limits `from_distance` and `to_distance`, the
        mean `distance`, `n_pairs`, `n_sites`, then `I`, `expected`, `variance` and `p` as `moran` gives them, and
        `p_adjusted` by Holm's method over the variable's classes.
    seed : int or None
        The seed of the permutations.
    """

    _table: pd.DataFrame
    seed: int | None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each variable and distance class."""
        return self._table.copy()

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Draw each variable's Moran's I against distance.

        Parameters
        ----------
        alpha : float
            A symbol is filled where `p_adjusted` is no higher than this.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.curves import draw_correlogram

        variables = self._table.groupby("variable", sort=False)
        curves = {name: table.assign(p=table["p_adjusted"]) for name, table in variables}
        return draw_correlogram(curves, expected=self._table["expected"].iloc[0], alpha=alpha, ax=ax)

    def _summary(self) -> Summary:
        classes = counted(self._table["to_distance"].nunique(), "distance class", "distance classes")
        title = f"Correlogram of {counted(self._table['variable'].nunique(), 'variable')} in {classes}"
        return title, {"seed": self.seed}, self._table[["variable", "distance", "n_pairs", "I", "p", "p_adjusted"]]


def correlogram(
    values: Predictors,
    where: Network | Places | None = None,
    *,
    distances: Matrix | None = None,
    classes: int | ArrayLike | None = None,
    max_distance: float | None = None,
    permutations: PermutationsLike = 999,
    alternative: str = "two-sided",
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Correlogram:
    """Compute and test Moran's I of each column among the pairs of sites in each class of distance.

    Parameters
    ----------
    values : DataFrame, Series or array
        A row for each site.
    where : FlowGraph, or coordinates as a table, GeoDataFrame, array or path
        On a FlowGraph distances run along the network, whatever its direction.
    distances, classes, max_distance
        As in `variogram`.
    permutations, alternative, seed, n_jobs
        As in `moran`, but two-sided by default.

    Returns
    -------
    Correlogram
        A row for each variable and class in its `table`, and a `plot`.

    References
    ----------
    Cliff and Ord (1981). Spatial Processes: Models and Applications. Pion, London.

    Examples
    --------
    >>> import flowgraph as fg
    >>> result = fg.correlogram([1, 0, 1, 0, 1, 0], [0, 10, 20, 30, 40, 50], classes=[0, 10, 20], seed=1)
    >>> result.table[["distance", "n_pairs", "I"]]
       distance  n_pairs    I
    0      10.0        5 -1.0
    1      20.0        4  1.0
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    pairs = distance_classes(where, distances, classes, max_distance, by_flow=False)
    n = len(pairs.sites)
    columns = pairs.aligned(values)
    scores = unit_residuals(columns, covariate_span(None, pairs.sites))
    statistic = partial(_by_class, scores, pairs)
    observed, expected = statistic(np.arange(n)[None])[0], -1 / (n - 1)
    links = 2.0 * pairs.sizes[:, None]
    variance = randomization_variance(scores, links, 2 * links, 4 * (pairs.degrees**2).sum(axis=1, keepdims=True))
    if len(pairs.sizes) == 1 and links.item() == n * (n - 1):
        raise InputError("One class holds every pair of sites, so its Moran's I says nothing. Use more classes.")
    if isinstance(permutations, str):
        check_choice("permutations", permutations, ["parametric"])
        p, used = normal_p(observed, expected, variance, alternative), None
    else:
        plan = Permutations.plan(permutations, order=label_order(pairs.sites), seed=seed)
        permuted = plan.map(statistic, batch_size=BLOCK // 4 // scores.size, n_jobs=n_jobs, description="Correlogram")
        p, used = permutation_p(observed, permuted, alternative), plan.seed
    variable, row = np.divmod(np.arange(observed.size), len(observed))
    table = pairs.table.drop(columns="pairs").take(row).reset_index(drop=True)
    table.insert(0, "variable", columns.columns.to_flat_index().take(variable))
    results = {
        "I": observed,
        "expected": np.full_like(p, expected),
        "variance": variance,
        "p": p,
        "p_adjusted": holm(p),
    }
    return Correlogram(table.assign(**{name: result.T.ravel() for name, result in results.items()}), used)


def _by_class(scores: FloatArray, pairs: DistanceClasses, orders: IntArray) -> FloatArray:
    return pairs.products(scores, orders) * (len(scores) / pairs.sizes[:, None])
