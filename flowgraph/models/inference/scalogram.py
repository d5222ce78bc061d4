"""The share of a response's variance at each scale, with tests."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.permutations import Permutations, p_value
from flowgraph.core.result import Result, Summary
from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import FloatArray, IntArray, PermutationsLike, Seed, Table
from flowgraph.eigen.basis import Basis
from flowgraph.models.inference.f_statistics import Reduced, Refit
from flowgraph.models.inference.permuted_fits import batch_size
from flowgraph.models.regression.response import read_response
from flowgraph.tables.align import align

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Bands = int | Mapping[str, str | Iterable[str] | slice]

_ALPHA = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Scalogram(Result):
    """R² by eigenvector or by band of scale, as `scalogram` gives it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> fg.scalogram(mites.environment["WatrCont"], fg.dbmem(mites.sites), seed=1).table.columns.tolist()
    ['n_vectors', 'r2', 'p', 'p_corrected']
    """

    _table: pd.DataFrame
    _threshold: FloatArray
    _seed: int | None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scale: `n_vectors`, `r2`, its `p`, and `p_corrected` for looking at all the scales."""
        return self._table.copy()

    @property
    def threshold(self) -> pd.Series:
        """The R² that each scale must exceed for a `p_corrected` of 0.05 or less."""
        return pd.Series(self._threshold, self._table.index, name="threshold", copy=True)

    @property
    def seed(self) -> int | None:
        """The seed that was used; None for a matrix of orders."""
        return self._seed

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the R² of each scale against its `threshold`.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.selection import draw_scalogram

        table = self._table
        return draw_scalogram(table["r2"], table["p_corrected"], threshold=self.threshold, alpha=_ALPHA, ax=ax)

    def _summary(self) -> Summary:
        significant = self._table.index[self._table["p_corrected"] <= _ALPHA]
        facts: dict[str, object] = {
            "R² of all": float(self._table["r2"].sum()),
            f"corrected p ≤ {_ALPHA}": listed(significant, 8) or "none",
        }
        title = f"Scalogram of {counted(len(self._table), 'scale')}"
        return title, facts if self._seed is None else {**facts, "seed": self._seed}, self._table


def scalogram(
    response: Table,
    basis: Basis,
    *,
    bands: Bands | None = None,
    permutations: PermutationsLike = 999,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Scalogram:
    """Split the variance of the response among scales, and test each for more than a shuffled response has there.

    The corrected p compares a scale with the most extreme scale of each permutation, so a response without
    structure shows a significant scale 5% of the time, however many there are.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site. The R² of several columns is that of RDA.
    basis : Basis
        Whole, when the R² sum to 1, or in part.
    bands : int or dict, optional
        A number of bands of successive vectors, as equal in size as they can be; or a name for each band and its
        vectors, such as ``{"broad": basis[:5], "fine": ["MEM20", "MEM21"]}``. By default each vector stands alone.
    permutations : int or matrix of orders
        Of the sites.
    seed : int, optional
        The one used is the result's `.seed`.
    n_jobs : int, optional
        Workers for the permutations. It changes no result.

    Returns
    -------
    Scalogram
        Its `table` has a row for each scale.

    References
    ----------
    Dray, Pélissier, Couteron and others (2012). Community ecology in the age of multivariate multiscale spatial
    analysis. Ecological Monographs 82: 257-275.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> scales = fg.scalogram(fg.hellinger(mites.species), fg.dbmem(mites.sites), bands=3, seed=1)
    >>> scales.table["p_corrected"].to_dict()
    {'MEM1-MEM23': 0.001, 'MEM24-MEM46': 1.0, 'MEM47-MEM69': 1.0}
    """
    if not isinstance(basis, Basis) or not len(basis):
        given = "an empty one" if isinstance(basis, Basis) else f"a {type(basis).__name__}"
        raise InputError(f"scalogram needs a Basis, such as graph.aem() or fg.mem(weights), not {given}.")
    checked = read_response(response, "rda", basis)
    members = _read_bands(bands, basis)
    widths = np.array([len(names) for names in members.values()])
    vectors = basis.vectors.loc[:, [name for names in members.values() for name in names]]
    columns = align(vectors, checked.sites, "the basis", "the response").to_numpy()
    plan = Permutations.plan(permutations, order=checked.order, seed=seed)

    n_sites = len(columns)
    reduced = Reduced(checked, columns[:, :0])
    statistic = partial(_permuted_r2, reduced.permuted_gains(columns, widths), checked.total)
    r2 = statistic(np.arange(n_sites)[None])[0]
    size = batch_size(n_sites, 2 * min(reduced.widths[1], columns.shape[1]))
    permuted = plan.map(statistic, batch_size=size, n_jobs=n_jobs, description="Permuting")

    # Bands of unequal size are compared by their distance from chance, in units of how far chance strays.
    chance, spread = widths / (n_sites - 1), np.sqrt(widths * (n_sites - widths)) / n_sites**1.5
    extremes = np.sort(((permuted - chance) / spread).max(axis=1))[::-1]
    reached = chance + spread * extremes[:, None]
    n_allowed = int(_ALPHA * (plan.count + 1))
    threshold = reached[n_allowed - 1].clip(max=1) if n_allowed else np.ones(len(widths))
    p = p_value(r2, permuted)
    table = pd.DataFrame(
        {"n_vectors": widths, "r2": r2, "p": p, "p_corrected": np.maximum(p, p_value(r2, reached))},
        pd.Index(list(members), name="scale", tupleize_cols=False),
    )
    return Scalogram(table, threshold, plan.seed)


def _permuted_r2(gains: Refit, total: float, orders: IntArray) -> FloatArray:
    r2 = gains(orders)[0] / total
    return np.where(r2 > NEGLIGIBLE, r2.clip(max=1), 0.0)


def _read_bands(bands: Bands | None, basis: Basis) -> dict[str, list[str]]:
    """The names of the vectors in each band."""
    if isinstance(bands, Mapping) and bands:
        members = {name: list(basis[vectors]) for name, vectors in bands.items()}
        if empty := [name for name, names in members.items() if not names]:
            raise InputError(f"No vector is in {counted(len(empty), 'band')}: {listed(empty)}. Leave those out.")
        used = pd.Index([name for names in members.values() for name in names])
        if len(repeated := used[used.duplicated()].unique()):
            raise InputError(
                f"The bands share {counted(len(repeated), 'vector')}: {listed(repeated)}. Put each in one band."
            )
        return members
    count = len(basis) if bands is None else bands
    if not is_whole(count) or not 1 <= count <= len(basis):
        raise InputError(
            f"bands must be a number of bands from 1 to {len(basis):,}, or a dict that names the vectors of each, "
            f'such as {{"broad": basis[:5], "fine": basis[5:20]}}, not {bands!r}.'
        )
    groups = [group.tolist() for group in np.array_split(np.array(list(basis)), int(count))]
    return {names[0] if len(names) == 1 else f"{names[0]}-{names[-1]}": names for names in groups}
