"""Select, among eigenvectors or any predictors, those that explain the response."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import Result, Summary, detached
from flowgraph.core.types import PermutationsLike, Predictors, Seed, Table
from flowgraph.models.ordination.ordination import Ordination
from flowgraph.models.regression.design import Regression, read_regressions
from flowgraph.models.selection.candidate_sets import Candidates, Settings, check_method, searched_part
from flowgraph.models.selection.cross_validation import cross_validate
from flowgraph.models.selection.strategies import METHODS, Outcome, aicc_of, search_sides
from flowgraph.network.site_network import Networked
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.least_squares import row_squares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REASONS = {
    "global_test": "the global test is not significant",
    "alpha": "the next candidate is not significant",
    "ceiling": "the next candidate would lift adjusted R² above the global model's",
    "aicc": "no larger model has a lower AICc",
    "moran": "the residuals' Moran's I is not significant",
    "candidates": "no candidate is left",
    "degrees_of_freedom": "no degrees of freedom are left",
    "perfect_fit": "the fit is perfect",
}


@dataclass(frozen=True, eq=False)
class Choice:
    """What one `method` found among the `candidates`: an outcome for each side."""

    method: str
    candidates: Candidates
    settings: Settings
    outcomes: list[Outcome]

    @cached_property
    def model(self) -> Regression:
        """The regression on the chosen terms, in their order of entry."""
        return self.candidates.model.take([term for outcome in self.outcomes for term in outcome.terms])

    @property
    def aicc(self) -> float:
        model, response = self.model, self.model.response
        unexplained, df_residual = np.square(model.residuals).sum(), model.df - len(model.kept)
        return float(aicc_of(unexplained, df_residual, n_sites=len(response.sites), total=response.total))


class Selection(Result):
    """What `select` chose. It serves as the predictors of another model. Selecting nothing is a result too.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> selection = fg.select(fg.hellinger(mites.species), mites.environment, seed=1)
    >>> selection.steps["adj_r2"].round(2).head(2).to_dict()
    {'WatrCont': 0.26, 'Shrub': 0.32}
    """

    _choice: Choice
    _outcomes: dict[str, Outcome]

    def __init__(self, choice: Choice) -> None:
        self._keep(_choice=choice, _outcomes=dict(zip(choice.candidates.sides, choice.outcomes, strict=True)))

    @property
    def method(self) -> str:
        """The method that was used."""
        return self._choice.method

    @property
    def seed(self) -> int | None:
        """The seed that was used; None when nothing was drawn at random."""
        settings = self._choice.settings
        return (settings.adjuster if self.method == "aicc" else settings.tester).seed

    @property
    def n_candidates(self) -> int:
        """How many candidates were searched."""
        return sum(map(len, self._choice.candidates.sides.values()))

    @property
    def selected(self) -> list[Hashable]:
        """The names of the selected candidates, in their order of entry."""
        return self._choice.model.design.terms.tolist()

    @property
    def vectors(self) -> pd.DataFrame:
        """The selected columns of the candidates."""
        return detached(self._choice.model.design.table)

    @cached_property
    def model(self) -> Ordination:
        """The ordination on the selected candidates. With none it has no axes, and fits the means and the condition.

        Its own tests know nothing of the selection, so their p-values are too small.
        """
        return Ordination(self._choice.model, self._choice.settings.adjuster)

    @property
    def adj_r2(self) -> float:
        """The adjusted R² of `model`."""
        return self.model.adj_r2 if self.selected else 0.0

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each selected candidate: `r2` and `adj_r2` of the model so far, and the method's statistics.

        Those are `F` and `p`; for "mir" the residuals' `morans_i` and its `p` after the step; for "aicc" `aicc`.
        """
        model, names = self._choice.model, METHODS[self.method][1]
        ranks = np.searchsorted(model.design.term_of[model.kept], np.arange(len(model.design.terms)), side="right")
        r2 = np.append(0.0, np.cumsum(row_squares(model.fits)) / model.response.total).clip(max=1)
        adj_r2 = self._choice.settings.adjuster.path(model.given, model.basis)
        statistics = np.reshape([step for side in self._outcomes.values() for step in side.steps], (-1, len(names)))
        values = np.column_stack([r2[ranks], adj_r2[ranks], statistics])
        return pd.DataFrame(values, model.design.terms, ["r2", "adj_r2", *names])

    @property
    def global_test(self) -> pd.DataFrame:
        """A row for each side tested: `n_candidates`, `adj_r2`, `F` and `p`, corrected when there are several tests.

        Only "forward" has a global test; the table is empty for the other methods.
        """
        rows = {side: outcome.global_test for side, outcome in self._outcomes.items() if outcome.global_test}
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="side"), ["n_candidates", "adj_r2", "F", "p"])

    @property
    def p(self) -> float | None:
        """The p-value for any structure at all, corrected for the number of tests; the lower one of two sides.

        It is that of the global test, of the first step of "maxt", or of the Moran test before "mir" starts.
        "classic" and "aicc" have none.
        """
        return min((outcome.p for outcome in self._outcomes.values() if outcome.p is not None), default=None)

    @property
    def ceiling(self) -> float | None:
        """The global adjusted R² that bounds `steps`; None without a global test, or when each side has its own."""
        tests = [outcome.global_test for outcome in self._outcomes.values() if outcome.global_test]
        return tests[0][1] if len(tests) == 1 else None

    @property
    def stopped_by(self) -> str:
        """The rule that ended the search.

        One of "global_test", "alpha", "ceiling", "aicc", "moran", "candidates" (none is left), "degrees_of_freedom"
        and "perfect_fit". Two sides that end differently give, say, "alpha (positive), global_test (negative)".
        """
        return self._describe_stops({rule: rule for rule in _REASONS})

    def cross_validated_r2(self, folds: int = 10, seed: Seed = None) -> float:
        """The R² at sites that the selection has not seen, which adjusted R² overstates.

        The sites are dealt at random into folds. The whole selection, tests included, is repeated without each fold,
        and its model predicts that fold. The result is the share of the squared error of the other sites' mean that
        the selected candidates remove; with a condition, beyond what that removes. Noise gives about 0 or less.

        Parameters
        ----------
        folds : int
            How many. As many as there are sites, or more, leaves out one site at a time.
        seed : int, optional
            For dealing the sites. By default the selection's own `seed`, or 0 if it has none.

        Returns
        -------
        float
            At most 1. In CCA, errors are the χ² distances between relative abundances.

        Notes
        -----
        It measures prediction among the sampled sites, not in another basin. A Basis is decomposed again
        for the training sites, and the fold is projected on it. Tables and the condition keep their values, so one
        that was itself selected on this response flatters the result.

        The tests inside a fold use at most 10/alpha permutations each. From 500 sites on, those of an RDA without
        blocks use the large-sample form of the permutation distribution instead.

        For the winner of `compare`, use `Comparison.cross_validated_r2`, which repeats the choice too.

        References
        ----------
        Ambroise and McLachlan (2002). Selection bias in gene extraction on the basis of microarray gene-expression
        data. PNAS 99: 6562-6566.
        """
        seed = (self.seed or 0) if seed is None else seed
        return cross_validate([(self.method, self._choice.candidates)], self._choice.settings, folds, seed)

    def predict(self, graph: Networked, *, condition: Predictors | None = None) -> pd.DataFrame:
        """The response that the selected AEM give at every site of a graph, sampled or not.

        The candidates must be the AEM of ``graph.subset(sampled_sites)``. For other candidates, give their values
        at the new sites to ``.model.predict``.

        Parameters
        ----------
        graph : FlowGraph
            The network, with the sampled sites and the others.
        condition : table, optional
            The selection's covariables, if it had any, at all those sites.

        Returns
        -------
        DataFrame
            A row for each site of `graph`, and the columns of the response.
        """
        basis = self._choice.candidates.basis
        if basis is None or not isinstance(graph, Networked):
            raise InputError(
                "Selection.predict takes the FlowGraph whose AEM were the candidates. To predict from a table of the "
                "selected columns at new sites, use .model.predict(table)."
            )
        return self.model.predict(basis.project(graph), condition=condition)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the adjusted R² of each step under the global model's.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.selection import draw_selection

        return draw_selection(self.steps["adj_r2"], self.ceiling, note=self._describe_stops(_REASONS), ax=ax)

    def _describe_stops(self, words: dict[str, str]) -> str:
        stops = {side: words[outcome.stopped_by] for side, outcome in self._outcomes.items()}
        if len(set(stops.values())) > 1:
            return ", ".join(f"{stop} ({side})" for side, stop in stops.items())
        return next(iter(stops.values()), words["candidates"])

    def _summary(self) -> Summary:
        title = f"Selection of {len(self.selected):,} among {counted(self.n_candidates, 'candidate')} ({self.method})"
        facts: dict[str, object] = {"selected": listed(self.selected, 8) or "none", "adjusted R²": self.adj_r2}
        for side, test in self.global_test.iterrows():
            facts[f"global test, {side}"] = f"adjusted R² {test['adj_r2']:.4g}, F {test['F']:.4g}, p {test['p']:.4g}"
        facts["stopped because"] = self._describe_stops(_REASONS)
        return title, facts if self.seed is None else {**facts, "seed": self.seed}, self.steps


def select(
    response: Table,
    candidates: Predictors,
    *,
    method: str = "forward",
    autocorrelation: str = "positive",
    condition: Predictors | None = None,
    ordination: str = "rda",
    weights: SpatialWeights | None = None,
    alpha: float = 0.05,
    permutations: PermutationsLike = 999,
    blocks: Table | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Selection:
    """Select the candidates that explain the response.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site.
    candidates : Basis, DataFrame or array
        A factor enters as a whole. Of tied candidates the first wins.
    method : {"forward", "maxt", "mir", "classic", "aicc"}
        "forward" tests all candidates together and, if that is significant, adds the best one at a time until one is
        not significant or lifts adjusted R² above the global model's (Blanchet 2007); that ceiling never refuses the
        first. "maxt" tests each best candidate against the best F of each permutation, and suits a few strong
        patterns. "mir" adds the vector that brings the residuals' Moran's I nearest zero until it is not significant,
        for one response column. "classic" (alpha alone) and "aicc" find structure in noise, and warn of it.
    autocorrelation : {"positive", "negative", "both", "all"}
        The side of a Basis to search. "both" searches each alone, with Šidák's correction, and joins the results.
        All of a table is searched. For "mir" it is also the direction of the test.
    condition : table, Basis or Selection, optional
        Covariables that are in every model.
    ordination : {"rda", "cca"}
        The model to select for.
    weights : SpatialWeights, optional
        For "mir"; by default those of the Basis.
    alpha : float
        A test is significant when p ≤ alpha.
    permutations, blocks, seed, n_jobs
        As in `Ordination.test`.

    Returns
    -------
    Selection
        With `selected`, `steps`, `model` and `cross_validated_r2`. It serves as the predictors of another model.

    References
    ----------
    Blanchet, Legendre and Borcard (2008). Forward selection of explanatory variables. Ecology 89: 2623-2632.

    Bauman, Drouet, Dray and Vleminckx (2018). Disentangling good from bad practices in the selection of spatial or
    phylogenetic eigenvectors. Ecography 41: 1638-1649.

    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483-493.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> selection = fg.select(doubs.environment["Alt"], river.aem("sqrt_length"), seed=1)
    >>> selection.p
    0.001
    """
    check_method(method)
    if weights is not None and method != "mir":
        raise InputError(f'weights= serves method="mir" alone, and "{method}" would ignore it. Leave it out.')
    searched = searched_part(candidates, autocorrelation, "the candidates")
    (model,) = read_regressions(response, [searched], condition, ordination)
    settings = Settings.prepare(model.response, alpha, permutations, blocks, seed, n_jobs)
    pool = Candidates.of(model, candidates, autocorrelation, weights)
    return Selection(Choice(method, pool, settings, search_sides(method, pool.tasks(method, settings))))
