"""Variation partitioning (Borcard et al. 1992; Peres-Neto et al. 2006), by one formula for any number of tables."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, listed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import FloatArray
from flowgraph.models.inference.f_tests import Tester, tabulate
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.regression.condition import require_residual_df
from flowgraph.models.regression.design import Design, read_design
from flowgraph.models.regression.least_squares import span
from flowgraph.models.regression.response import read_response

if TYPE_CHECKING:
    from flowgraph.models.ordination.corrected_partition import CorrectedPartition

_MOST_TABLES = 4


def subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Every subset that is not empty, smallest first, each in the order of `names`."""
    return chain.from_iterable(combinations(names, size) for size in range(1, len(names) + 1))


def fractions_from(names: Sequence[str], explained: Mapping[frozenset[str], float]) -> pd.Series:
    """The fractions, from the adjusted R² that each of the `subsets` of the tables explains together.

    By inclusion and exclusion, what the tables S share, and no other, is −Σ (−1)^|T| · R²(T ∪ others) over T ⊆ S.
    """
    everything, r2 = frozenset(names), {frozenset(): 0.0, **explained}
    fractions = {}
    for sharing in subsets(names):
        others = everything.difference(sharing)
        terms = ((-1) ** (len(part) + 1) * r2[others.union(part)] for part in [(), *subsets(sharing)])
        fractions["&".join(sharing)] = sum(terms)
    return pd.Series({**fractions, "residual": 1 - r2[everything]}, name="adj_r2")


class Partition(Result):
    """The variation of a response, split among tables of predictors, as `partition` gives it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> parts = fg.partition(fg.hellinger(mites.species), {"env": mites.environment, "trend": mites.sites[["x", "y"]]})
    >>> parts.test(seed=1).index.tolist()
    ['env', 'trend', 'env (total)', 'trend (total)', 'env+trend (total)']
    """

    _designs: dict[str, Design]
    _adjuster: Adjuster
    _explained: dict[frozenset[str], float]

    def __init__(self, designs: dict[str, Design], adjuster: Adjuster) -> None:
        self._keep(_designs=designs, _adjuster=adjuster)
        whole = self._basis(list(designs))
        require_residual_df(whole, 0, "Together the tables", "Reduce each table first, with fg.select.")
        explained = {
            frozenset(part): adjuster.adj_r2(whole[:, :0], self._basis(part)) for part in subsets(list(designs))
        }
        self._keep(_explained=explained)

    @property
    def fractions(self) -> pd.Series:
        """Adjusted R² of each table alone ("env"), of each overlap ("env&space") and "residual". They sum to 1.

        A fraction can be negative; a small one is read as zero.
        """
        return fractions_from(list(self._designs), self._explained)

    @property
    def totals(self) -> pd.Series:
        """The adjusted R² of each table, overlaps included."""
        return pd.Series({name: self._explained[frozenset([name])] for name in self._designs}, name="adj_r2")

    @property
    def seed(self) -> int | None:
        """The seed of the permutations behind the adjusted R² of CCA. RDA needs none."""
        return self._adjuster.seed

    def test(
        self, *, permutations: Any = 999, blocks: Any = None, seed: Any = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Test each table's own fraction, then each table's total and that of all; overlaps cannot be tested.

        The arguments and the columns are those of `Ordination.test`, with `adj_r2` in place of `inertia`. A table that
        was selected on the same response gets too small a p-value.
        """
        tester = Tester.prepare(self._adjuster.response, permutations, blocks, seed, n_jobs)
        names = list(self._designs)
        tests = {name: ([name], [other for other in names if other != name]) for name in names}
        tests |= {f"{'+'.join(part)} (total)": (part, []) for part in [*([name] for name in names), names]}
        verdicts, adj_r2 = [], []
        for tested, others in tests.values():
            given = self._basis(others)
            verdicts.append(tester.test(given, self._basis(tested, given)))
            adj_r2.append(self._explained[frozenset(tested + others)] - self._explained.get(frozenset(others), 0.0))
        return tabulate(verdicts, list(tests), tester).assign(inertia=adj_r2).rename(columns={"inertia": "adj_r2"})

    def corrected(
        self,
        table: str,
        basis: Any,
        *,
        method: str = "pair",
        permutations: int = 999,
        seed: Any = None,
        n_jobs: int | None = None,
    ) -> "CorrectedPartition":
        """The partition in which `table` is credited only with what it explains beyond its replicates from `msr`.

        If the table adds a to the R² of some of the others, and its replicates add ā on average, then it adds
        1 − (1 − a)/(1 − ā) to their adjusted R² (Clappe et al. 2018).

        Parameters
        ----------
        table : str
            The name of the table to correct, usually the habitat. Its factors are randomised with its numbers.
        basis, method, permutations, seed
            As in `msr`.
        n_jobs : int, optional
            The number of workers. It changes no result.

        Returns
        -------
        CorrectedPartition
            It has `fractions`, `totals` and `plot` as this one does, and its `test` is against the replicates.
        """
        from flowgraph.models.ordination.corrected_partition import correct_partition

        return correct_partition(self, table, basis, method, permutations, seed, n_jobs)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the fractions as a Venn diagram, and return the matplotlib Axes."""
        from flowgraph.plot.partition import draw_partition

        return draw_partition(self.fractions, self.totals.index.tolist(), ax=ax)

    def _basis(self, names: Sequence[str], given: FloatArray | None = None) -> FloatArray:
        nothing = np.empty((len(self._adjuster.response.sites), 0))
        return span(np.hstack([nothing, *(self._designs[name].columns for name in names)]), given)[0]

    def _summary(self) -> Summary:
        facts = {
            f"{name} ({len(self._designs[name].terms):,} predictors), overlaps included": total
            for name, total in self.totals.items()
        }
        return f"Partition of adjusted R² among {listed(self._designs)}", facts, self.fractions.round(4).to_frame()


def partition(
    response: Any, predictors: Mapping[str, Any], *, ordination: str = "rda", permutations: Any = 999, seed: Any = None
) -> Partition:
    """Split the variation of the response among two to four tables of predictors and their overlaps.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site.
    predictors : dict
        A name for each table, Basis or Selection. A Selection of nothing explains nothing.
    ordination : {"rda", "cca"}
        The model.
    permutations, seed : int
        For the adjusted R² of CCA.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> parts = fg.partition(fg.hellinger(mites.species), {"env": mites.environment, "trend": mites.sites[["x", "y"]]})
    >>> parts.fractions.round(2).to_dict()
    {'env': 0.21, 'trend': 0.03, 'env&trend': 0.23, 'residual': 0.53}
    """
    _check_names(predictors)
    checked = read_response(response, ordination, *predictors.values())
    designs = {name: read_design(data, checked, f"the table {name!r}") for name, data in predictors.items()}
    parts = Partition(designs, Adjuster.prepare(checked, permutations, seed))
    for name, design in designs.items():
        design.warn_of_aliases(span(design.columns)[1], f"the table {name!r}")
    return parts


def _check_names(predictors: Any) -> None:
    if not isinstance(predictors, Mapping) or not 2 <= len(predictors) <= _MOST_TABLES:
        given = f"{len(predictors):,}" if isinstance(predictors, Mapping) else f"a {type(predictors).__name__}"
        raise InputError(
            f'partition needs a dict of 2 to {_MOST_TABLES} tables, such as {{"env": env, "space": selection}}, not '
            f"{given}. For one table use fg.rda; join tables that belong together."
        )
    if unfit := [repr(name) for name in predictors if not isinstance(name, str) or "&" in name or name == "residual"]:
        raise InputError(
            f'Fractions are named after the tables, so a name must be text, without "&" and other than "residual". '
            f"Rename {listed(unfit)}."
        )
    if absent := [name for name, data in predictors.items() if data is None]:
        raise InputError(f"The table of {listed(absent)} is None. Give a table, a Basis or a Selection.")
