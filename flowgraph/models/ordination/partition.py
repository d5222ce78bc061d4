"""Variation partitioning (Borcard et al. 1992; Peres-Neto et al. 2006), and the tests of its fractions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, listed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import PermutationsLike, Places, Predictors, Seed, Table
from flowgraph.eigen.basis import Basis
from flowgraph.models.inference.f_tests import Tester, tabulate
from flowgraph.models.inference.randomization import Randomizer, read_basis
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.ordination.corrected_partition import CorrectedPartition, correct_partition
from flowgraph.models.ordination.fractions import Explained, joint_basis
from flowgraph.models.regression.design import Regression, read_regressions, require_residual_df
from flowgraph.network.site_network import Networked
from flowgraph.spatial.weights import SpatialWeights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TABLES = 4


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

    _tables: dict[str, Regression]
    _adjuster: Adjuster
    _explained: Explained

    def __init__(self, tables: dict[str, Regression], adjuster: Adjuster) -> None:
        whole = joint_basis(tables, list(tables))
        require_residual_df(whole, 0, "Together the tables", "Reduce each table first, with fg.select.")
        self._keep(_tables=tables, _adjuster=adjuster, _explained=Explained.measure(tables, adjuster))

    @property
    def fractions(self) -> pd.Series:
        """Adjusted R² of each table alone ("env"), of each overlap ("env&space") and "residual". They sum to 1.

        A fraction can be negative; a small one is read as zero.
        """
        return self._explained.fractions

    @property
    def totals(self) -> pd.Series:
        """The adjusted R² of each table, overlaps included."""
        return self._explained.totals

    @property
    def seed(self) -> int | None:
        """The seed of the permutations behind the adjusted R² of CCA. RDA needs none."""
        return self._adjuster.seed

    def test(
        self,
        *,
        permutations: PermutationsLike = 999,
        blocks: Table | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        along: Networked | Places | None = None,
    ) -> pd.DataFrame:
        """Test each table's own fraction, then each table's total and that of all; overlaps cannot be tested.

        A table that was selected on the same response gets too small a p-value.

        Parameters
        ----------
        permutations, blocks, seed, n_jobs
            As in `Ordination.test`.
        along : FlowGraph or coordinates, optional
            Allow for the likeness of neighbouring sites, as in `Ordination.test`. Use it to judge a table of habitat
            variables. Eigenvectors model that very likeness, so their rows then say nothing of whether it exists.

        Returns
        -------
        DataFrame
            A row for each test, with `df`, `df_residual`, `adj_r2`, `F` and `p`.
        """
        tester = Tester.prepare(self._adjuster.response, permutations, blocks, seed, n_jobs).allowing_for(along)
        names = list(self._tables)
        tests = {name: ([name], [other for other in names if other != name]) for name in names}
        tests |= {f"{'+'.join(part)} (total)": (part, []) for part in [*([name] for name in names), names]}
        verdicts, adj_r2 = [], []
        for tested, others in tests.values():
            given = joint_basis(self._tables, others)
            verdicts.append(tester.test(given, joint_basis(self._tables, tested, given)))
            adj_r2.append(self._explained.by[frozenset(tested + others)] - self._explained.by[frozenset(others)])
        return tabulate(verdicts, list(tests), tester).assign(inertia=adj_r2).rename(columns={"inertia": "adj_r2"})

    def corrected(
        self,
        table: str,
        basis: Basis | SpatialWeights,
        *,
        method: str = "pair",
        permutations: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> CorrectedPartition:
        """The partition in which `table` is credited only with what it explains beyond its replicates from `msr`.

        If the table adds a to the R² of some of the others, and its replicates add ā on average, then it adds
        1 − (1 − a)/(1 − ā) to their adjusted R² (Clappe et al. 2018).

        The replicates are only as good as the basis: on one that misses how neighbours are alike, the test rejects
        too often. To test a table, prefer ``test(along=graph)``, which estimates that likeness from the data.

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

        References
        ----------
        Clappe, Dray and Peres-Neto (2018). Beyond neutrality: disentangling the effects of species sorting and
        spurious correlations in community analysis. Ecology 99: 1737-1747.
        """
        check_choice("The table to correct", table, list(self._tables))
        randomizer = Randomizer.prepare(read_basis(basis), self._adjuster.response.sites, method, permutations, seed)
        return correct_partition(self._tables, self._explained, table, randomizer, n_jobs)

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
        facts = {
            f"{name} ({len(self._tables[name].design.terms):,} predictors), overlaps included": total
            for name, total in self.totals.items()
        }
        return f"Partition of adjusted R² among {listed(self._tables)}", facts, self.fractions.round(4).to_frame()


def partition(
    response: Table,
    predictors: Mapping[str, Predictors],
    *,
    ordination: str = "rda",
    permutations: PermutationsLike = 999,
    seed: Seed = None,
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

    Returns
    -------
    Partition
        With `fractions`, `totals`, `test` and `plot`.

    References
    ----------
    Borcard, Legendre and Drapeau (1992). Partialling out the spatial component of ecological variation. Ecology 73:
    1045-1055.

    Peres-Neto, Legendre, Dray and Borcard (2006). Variation partitioning of species data matrices: estimation and
    comparison of fractions. Ecology 87: 2614-2625.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> parts = fg.partition(fg.hellinger(mites.species), {"env": mites.environment, "trend": mites.sites[["x", "y"]]})
    >>> parts.fractions.round(2).to_dict()
    {'env': 0.21, 'trend': 0.03, 'env&trend': 0.23, 'residual': 0.53}
    """
    _check_names(predictors)
    named = [(f"the table {name!r}", data) for name, data in predictors.items()]
    tables = read_regressions(response, named, None, ordination)
    parts = Partition(
        dict(zip(predictors, tables, strict=True)), Adjuster.prepare(tables[0].response, permutations, seed)
    )
    for table in tables:
        table.warn_of_aliases()
    return parts


def _check_names(predictors: object) -> None:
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
