"""The multivariate variogram (Wagner 2003), with the permutation envelope of Dray et al. (2006)."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from flowgraph.core.errors import InputError, counted, warn
from flowgraph.core.permutations import Permutations
from flowgraph.core.result import Result, Summary
from flowgraph.core.tolerances import TIE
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
from flowgraph.spatial.moran import BLOCK, permutation_p
from flowgraph.tables.align import numeric_values
from flowgraph.tables.labels import label_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Looking a pair's product up in the Gram matrix costs as much as computing it afresh from this many columns.
_WIDE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Variogram(Result):
    """How much sites differ, by the distance between them. `variogram` makes one.

    Attributes
    ----------
    table : DataFrame
        A row for each class that holds a pair: its kind of `pairs`, its limits `from_distance` and `to_distance`, the
        mean `distance`, `n_pairs`, `n_sites`, the `semivariance`, the envelope from `lower` to `upper`, the two-sided
        `p`, and `p_adjusted` by Bonferroni over the classes of that kind.
    total_variance : float
        The sum of the columns' variances, which is every class's semivariance if there is no spatial pattern.
    alpha : float
        The most that the chance can be of a curve leaving its envelope anywhere, if there is no spatial pattern.
    seed : int or None
        The seed of the permutations.
    """

    _table: pd.DataFrame
    total_variance: float
    alpha: float
    seed: int | None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each distance class."""
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each kind of pairs within its envelope.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.curves import draw_variogram

        kinds = self._table.groupby("pairs", sort=False)
        curves = {kind: table.assign(pairs=table["n_pairs"]) for kind, table in kinds}
        return draw_variogram(curves, variance=self.total_variance, ax=ax)

    def _summary(self) -> Summary:
        outside = np.count_nonzero(self._table["p_adjusted"] <= self.alpha)
        title = (
            f"Variogram of {counted(len(self._table), 'distance class', 'distance classes')}, {outside} outside the "
            f"{100 * (1 - self.alpha):g}% envelope; total variance {self.total_variance:.4g}"
        )
        return (
            title,
            {"seed": self.seed},
            self._table[["pairs", "distance", "n_pairs", "semivariance", "lower", "upper", "p_adjusted"]],
        )


def variogram(
    values: Predictors,
    where: Network | Places | None = None,
    *,
    distances: Matrix | None = None,
    classes: int | ArrayLike | None = None,
    max_distance: float | None = None,
    permutations: PermutationsLike = 999,
    alpha: float = 0.05,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Variogram:
    """Compute half the mean squared difference between sites, summed over the columns, by class of distance.

    Parameters
    ----------
    values : DataFrame, Series or array
        A row for each site. Columns count by their variance, so transform or standardise them first.
    where : FlowGraph, or coordinates as a table, GeoDataFrame, array or path
        On a FlowGraph distances run along the network. Flow-connected pairs, in which one site reaches the other, get
        one curve, and the other pairs of a basin get another.
    distances : DataFrame or array
        In place of `where`, distances of any kind. Pairs that are `inf` apart are in no class.
    classes : int or sequence of float, optional
        The number of classes of equal width, by default Sturges's; or their limits. A class includes its upper limit.
    max_distance : float, optional
        Where the last class ends; by default at the longest distance. Beyond half of that, only outer sites pair up.
    permutations : int or matrix of orders
        For the envelope and the p-values.
    alpha : float
        The envelope's level, for a whole curve at once.
    seed, n_jobs : int, optional
        As in `moran`.

    Returns
    -------
    Variogram
        A row for each class in its `table`, and a `plot`.

    References
    ----------
    Wagner (2003). Spatial covariance in plant communities: integrating ordination, geostatistics, and variance testing.
    Ecology 84: 1045–1057.

    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> result = fg.variogram([1, 2, 3, 4, 5, 6], [0, 10, 20, 30, 40, 50], classes=[0, 10, 20], seed=1)
    >>> result.table[["distance", "n_pairs", "semivariance"]]
       distance  n_pairs  semivariance
    0      10.0        5           0.5
    1      20.0        4           2.0
    """
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")
    pairs = distance_classes(where, distances, classes, max_distance, by_flow=True)
    n = len(pairs.sites)
    numbers = numeric_values(pairs.aligned(values), "the values")
    if not np.ptp(numbers, axis=0).any():
        raise InputError("The values are the same at every site, so they have no variogram.")
    centred = np.ascontiguousarray(numbers - numbers.mean(axis=0))
    total = float(np.vdot(centred, centred)) / (n - 1)
    # The Gram matrix is only worth its n² cells where a good part of them are pairs.
    if centred.shape[1] > _WIDE and n * n < 50 * len(pairs.first):
        statistic, size = partial(_from_gram, centred @ centred.T, pairs), len(pairs.first)
    else:
        statistic, size = partial(_from_columns, centred, pairs), centred.size
    plan = Permutations.plan(permutations, order=label_order(pairs.sites), seed=seed)
    observed = np.maximum(statistic(np.arange(n)[None])[0], 0)
    permuted = plan.map(statistic, batch_size=BLOCK // 4 // size, n_jobs=n_jobs, description="Variogram")

    family = pairs.table.groupby("pairs")["pairs"].transform("size").to_numpy()
    # The rank of the permuted value beyond which the observed one has an adjusted p of alpha or less.
    rank = np.floor((plan.count + 1) * alpha / (2 * family) + TIE).astype(np.int64)
    if not rank.all():
        warn(
            f"With {counted(plan.count, 'permutation')} none of {family.max()} classes can be significant at "
            f"{alpha:g}, and the envelope is too narrow. Use at least {np.ceil(2 * family.max() / alpha) - 1:,.0f}."
        )
    ordered, inward, columns = np.sort(permuted, axis=0), np.maximum(rank, 1) - 1, np.arange(len(family))
    p = permutation_p(observed / total, permuted / total, "two-sided")
    table = pairs.table.assign(
        semivariance=observed,
        lower=np.maximum(ordered[inward, columns], 0),
        upper=ordered[-1 - inward, columns],
        p=p,
        p_adjusted=np.minimum(1, (p * family).round(12)),
    )
    return Variogram(table, total, float(alpha), plan.seed)


def _from_columns(centred: FloatArray, pairs: DistanceClasses, orders: IntArray) -> FloatArray:
    return _semivariances((centred**2).sum(axis=1), pairs.products(centred, orders).sum(axis=2), pairs, orders)


def _from_gram(gram: FloatArray, pairs: DistanceClasses, orders: IntArray) -> FloatArray:
    cells = (orders * len(gram)).take(pairs.first, axis=1) + orders.take(pairs.second, axis=1)
    products = np.add.reduceat(gram.take(cells), pairs.sizes.cumsum() - pairs.sizes, axis=1)
    return _semivariances(gram.diagonal(), products, pairs, orders)


def _semivariances(squares: FloatArray, products: FloatArray, pairs: DistanceClasses, orders: IntArray) -> FloatArray:
    """Σ‖yᵢ − yⱼ‖² / 2N for each order and class, from each site's ‖yᵢ‖² and each class's Σ yᵢ·yⱼ."""
    return (squares[orders] @ pairs.degrees.T - 2 * products) / (2 * pairs.sizes)
