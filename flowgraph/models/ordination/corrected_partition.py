"""A partition that does not credit a table for merely being spatial (Clappe, Dray and Peres-Neto 2018)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError
from flowgraph.core.permutations import p_value
from flowgraph.core.result import Result, Summary
from flowgraph.core.tolerances import ALIASED, NEGLIGIBLE
from flowgraph.core.types import FloatArray
from flowgraph.models.inference.randomization import Randomizer
from flowgraph.models.ordination.fractions import Explained, joint_basis, subsets
from flowgraph.models.regression.design import Regression
from flowgraph.tables.least_squares import project_out, row_squares, span, unit_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Cross products square the rounding error, so a direction with less of its squared length left than this is aliased.
_ALIASED_SQUARE = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class CorrectedPartition(Result):
    """A partition in which one table is credited only with what it explains beyond its spatial replicates.

    Its test rejects too often if the basis misses how neighbours are alike; ``Partition.test(along=graph)`` needs none.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> basis = fg.dbmem(mites.sites)
    >>> parts = fg.partition(fg.hellinger(mites.species), {"env": mites.environment, "space": basis.positive()})
    >>> parts.corrected("env", basis, seed=1).test().index.tolist()
    ['env', 'env (total)']
    """

    _plain: Explained
    _corrected: Explained
    _tests: pd.DataFrame
    _method: str
    _count: int
    _seed: int

    @property
    def fractions(self) -> pd.Series:
        """The fractions of `Partition.fractions`, corrected. They sum to 1."""
        return self._corrected.fractions

    @property
    def totals(self) -> pd.Series:
        """The adjusted R² of each table, overlaps included. Only that of the corrected table has changed."""
        return self._corrected.totals

    @property
    def seed(self) -> int:
        """The seed of the replicates."""
        return self._seed

    def test(self) -> pd.DataFrame:
        """The tests of the corrected table's own fraction and of its total, against the replicates.

        Returns
        -------
        DataFrame
            The unadjusted `r2`, the `expected` one (the replicates' mean), the corrected `adj_r2` and `p`.
        """
        return self._tests.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the fractions as a Venn diagram.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.partition import draw_partition

        return draw_partition(self.fractions, self.totals.index.tolist(), ax=ax)

    def _summary(self) -> Summary:
        facts = {f"p of {name}": p for name, p in self._tests["p"].items()}
        facts |= {"replicates": f"{self._count:,} ({self._method})", "seed": self._seed}
        table = pd.DataFrame({"corrected": self.fractions, "plain": self._plain.fractions}).round(4)
        return f"Partition of adjusted R², corrected for the spatial structure of {self._tests.index[0]}", facts, table


def correct_partition(
    tables: Mapping[str, Regression], plain: Explained, name: str, randomizer: Randomizer, n_jobs: int | None
) -> CorrectedPartition:
    """Credit the table `name`, in each company of the others, with what it adds beyond its replicates."""
    response = tables[name].response
    # The sites' weights in CCA belong to the response, so the table is randomised without them.
    unweighted = tables[name].basis / response.root_weights[:, None]
    table = span(unit_columns(unweighted, np.ones(len(unweighted)))[0])[0]
    if 0 < np.count_nonzero(row_squares(randomizer.vectors.T @ table) > ALIASED**2) <= table.shape[1]:
        raise InputError(
            f"The table {name!r} consists of vectors of this very basis, so it is spatial and nothing else. "
            "Correct a table of habitat variables."
        )

    companies = [(), *subsets([other for other in tables if other != name])]
    scaled = response.compact / np.sqrt(response.total)
    root_weights = response.root_weights / np.linalg.norm(response.root_weights)
    models = [np.column_stack([root_weights, joint_basis(tables, company)]) for company in companies]
    added = partial(_added_r2, root_weights * np.sqrt(len(table)), [(fit, project_out(fit, scaled)) for fit in models])
    observed = added(table.T[None])[0]
    replicated = randomizer.map(added, table, n_jobs) if table.size else observed[None]
    expected = replicated.mean(axis=0)
    adjusted = (observed - expected) / np.maximum(1 - expected, NEGLIGIBLE)

    explained = dict(plain.by)
    for company, gain in zip(map(frozenset, companies), adjusted.tolist(), strict=True):
        explained[company | {name}] = explained[company] + gain
    rows = np.column_stack([observed, expected, adjusted, p_value(observed, replicated)])[[-1, 0]]
    tests = pd.DataFrame(rows, [name, f"{name} (total)"], ["r2", "expected", "adj_r2", "p"])
    tests.attrs["seed"] = randomizer.seed
    return CorrectedPartition(
        plain, Explained(plain.names, explained), tests, randomizer.method, randomizer.count, randomizer.seed
    )


def _added_r2(root_weights: FloatArray, models: list[tuple[FloatArray, FloatArray]], tables: FloatArray) -> FloatArray:
    """The R² that each of the (tables, columns, sites) adds to each model, given as its basis and its residuals."""
    count, width, n_sites = tables.shape
    weighted = tables * root_weights
    gram, stacked = weighted @ weighted.swapaxes(1, 2), weighted.reshape(-1, n_sites)
    added = np.empty((count, len(models)))
    for position, (basis, residuals) in enumerate(models):
        shared, fits = ((stacked @ other).reshape(count, width, other.shape[1]) for other in (basis, residuals))
        left, directions = np.linalg.eigh(gram - shared @ shared.swapaxes(1, 2))
        gains = row_squares(directions.swapaxes(1, 2) @ fits) / np.where(left > _ALIASED_SQUARE, left, np.inf)
        added[:, position] = gains.sum(axis=1)
    return np.where(added > NEGLIGIBLE, added, 0.0)
