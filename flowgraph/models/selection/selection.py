"""Select, among eigenvectors or any predictors, those that explain the response."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import Seed
from flowgraph.models.inference.permuted_fits import row_squares
from flowgraph.models.ordination.ordination import Ordination
from flowgraph.models.regression.response import read_response
from flowgraph.models.selection.candidate_sets import Candidates, Settings, check_method, search_sides
from flowgraph.models.selection.cross_validation import cross_validate
from flowgraph.models.selection.strategies import METHODS, Outcome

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

    _method: str
    _candidates: Candidates
    _settings: Settings
    _outcomes: dict[str, Outcome]
    _terms: list[int]

    def __init__(self, method: str, candidates: Candidates, settings: Settings, outcomes: list[Outcome]) -> None:
        self._keep(
            _method=method,
            _candidates=candidates,
            _settings=settings,
            _outcomes=dict(zip(candidates.sides, outcomes, strict=True)),
            _terms=[term for outcome in outcomes for term in outcome.terms],
        )

    @property
    def method(self) -> str:
        """The method that was used."""
        return self._method

    @property
    def seed(self) -> int | None:
        """The seed that was used; None when nothing was drawn at random."""
        return (self._settings.adjuster if self._method == "aicc" else self._settings.tester).seed

    @property
    def n_candidates(self) -> int:
        """How many candidates were searched."""
        return sum(map(len, self._candidates.sides.values()))

    @property
    def selected(self) -> list[Any]:
        """The names of the selected candidates, in their order of entry."""
        return self._candidates.design.terms.take(self._terms).tolist()

    @property
    def vectors(self) -> pd.DataFrame:
        """The selected columns of the candidates."""
        return self._candidates.design.table.take(self._terms, axis=1)

    @cached_property
    def model(self) -> Ordination:
        """The ordination on the selected candidates. With none it has no axes, and fits the means and the condition.

        Its own tests know nothing of the selection, so their p-values are too small.
        """
        return Ordination(self._candidates.design.take(self._terms), self._settings.condition, self._settings.adjuster)

    @property
    def adj_r2(self) -> float:
        """The adjusted R² of `model`."""
        return self.model.adj_r2 if self._terms else 0.0

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each selected candidate: `r2` and `adj_r2` of the model so far, and the method's statistics.

        Those are `F` and `p`; for "mir" the residuals' `morans_i` and its `p` after the step; for "aicc" `aicc`.
        """
        model, adjuster = self.model, self._settings.adjuster
        ranks = np.searchsorted(model._design.term_of[model._kept], np.arange(len(self._terms)), side="right")
        r2 = np.append(0.0, np.cumsum(row_squares(model._fits)) / adjuster.response.total).clip(max=1)
        adj_r2 = adjuster.path(self._settings.condition.basis, model._basis)
        names = METHODS[self._method][1]
        statistics = np.reshape([step for side in self._outcomes.values() for step in side.steps], (-1, len(names)))
        values = np.column_stack([r2[ranks], adj_r2[ranks], statistics])
        return pd.DataFrame(values, model._design.terms, ["r2", "adj_r2", *names])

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

        From 50 sites on, the tests inside an
        RDA's folds take their p from the large-sample form of the permutation distribution, unless there are blocks.
        For the winner of `compare`, use `Comparison.cross_validated_r2`, which repeats the choice too.

        References
        ----------
        Ambroise and McLachlan (2002). Selection bias in gene extraction on the basis of microarray gene-expression
        data. PNAS 99: 6562-6566.
        """
        seed = (self.seed or 0) if seed is None else seed
        return cross_validate([(self._method, self._candidates)], self._settings, folds, seed)

    def predict(self, graph: Any, *, condition: Any = None) -> pd.DataFrame:
        """The response that the selected AEM give at every site of `graph`, sampled or not.

        The candidates must be the AEM of ``graph.subset(sampled_sites)``. For other candidates, give their values
        at the new sites to ``.model.predict``.
        """
        if self._candidates.basis is None or not hasattr(graph, "covariance"):
            raise InputError(
                "Selection.predict takes the FlowGraph whose AEM were the candidates. To predict from a table of the "
                "selected columns at new sites, use .model.predict(table)."
            )
        return self.model.predict(self._candidates.basis.project(graph), condition=condition)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the adjusted R² of each step under the global model's, and return the matplotlib Axes."""
        from flowgraph.plot.selection import draw_selection

        return draw_selection(self.steps["adj_r2"], self.ceiling, note=self._describe_stops(_REASONS), ax=ax)

    def _describe_stops(self, words: dict[str, str]) -> str:
        stops = {side: words[outcome.stopped_by] for side, outcome in self._outcomes.items()}
        if len(set(stops.values())) > 1:
            return ", ".join(f"{stop} ({side})" for side, stop in stops.items())
        return next(iter(stops.values()), words["candidates"])

    def _summary(self) -> Summary:
        title = f"Selection of {len(self._terms):,} among {counted(self.n_candidates, 'candidate')} ({self._method})"
        facts: dict[str, object] = {"selected": listed(self.selected, 8) or "none", "adjusted R²": self.adj_r2}
        for side, test in self.global_test.iterrows():
            facts[f"global test, {side}"] = f"adjusted R² {test['adj_r2']:.4g}, F {test['F']:.4g}, p {test['p']:.4g}"
        facts["stopped because"] = self._describe_stops(_REASONS)
        return title, facts if self.seed is None else {**facts, "seed": self.seed}, self.steps


def select(
    response: Any,
    candidates: Any,
    *,
    method: str = "forward",
    autocorrelation: str = "positive",
    condition: Any = None,
    ordination: str = "rda",
    weights: Any = None,
    alpha: float = 0.05,
    permutations: Any = 999,
    blocks: Any = None,
    seed: Any = None,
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
    checked = read_response(response, ordination, candidates, condition)
    settings = Settings.prepare(checked, condition, alpha, permutations, blocks, seed, n_jobs)
    pool = Candidates.read(candidates, checked, autocorrelation, weights, "the candidates")
    return Selection(method, pool, settings, search_sides((method, pool.tasks(method, settings))))
