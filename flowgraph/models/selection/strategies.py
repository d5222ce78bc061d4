"""The selection methods. Each searches one set of candidates, and says what it chose and why it stopped."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.tolerances import NEGLIGIBLE, RESIDUE
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.inference.f_tests import Tester
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.selection.entry_order import Entry, Offers, Search
from flowgraph.spatial.moran import moran_test, morans_i, unit_residuals
from flowgraph.tables.least_squares import f_ratio, first_best, span, unit_columns

# One permuted product serves this many steps; a selection that goes on takes as many again as it has.
_STEPS_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Task:
    """One set of candidates to select among. The test that opens the selection is one of `n_tests`."""

    columns: FloatArray
    term_of: IntArray
    given: FloatArray
    tester: Tester
    adjuster: Adjuster
    alpha: float
    n_tests: int = 1
    links: sparse.csr_array | None = None
    """For "mir": the weights of the Moran test, whose `alternative` follows."""
    alternative: str = "greater"
    spare_df: int = 1
    """The residual degrees of freedom that the global test keeps, if need be by leaving out the last candidates."""

    def search(self) -> Search:
        return Search(self.tester.response.compact, self.columns, self.term_of, self.given, self.tester.response.df)

    def test_moran(self, residuals: FloatArray, covariates: FloatArray) -> tuple[float, float]:
        """Moran's I of one column of residuals, and its p.

        Permuted residuals are fitted again to the `covariates`, not to the vectors that have entered (as adespatial).
        """
        ones = np.ones(len(residuals))
        fixed = np.column_stack([ones / np.linalg.norm(ones), span(unit_columns(covariates, ones)[0])[0]])
        scores, refitted = unit_residuals(pd.DataFrame(residuals), fixed), fixed if covariates.shape[1] else None
        ((statistic, _, _, p),) = moran_test(
            scores, self.links, refitted, self.tester.plan, self.alternative, self.tester.n_jobs
        )
        return float(statistic), float(p)

    def corrected(self, p: float) -> float:
        """Šidák's correction."""
        return p if self.n_tests == 1 else 1 - (1 - p) ** self.n_tests


@dataclass
class Outcome:
    """The chosen `terms`, a row of statistics for each, and the results of the test that opened the search."""

    terms: list[int] = field(default_factory=list)
    steps: list[tuple[float, ...]] = field(default_factory=list)
    stopped_by: str = "candidates"
    p: float | None = None
    global_test: tuple[int, float, float, float] | None = None
    morans_i: float | None = None

    def add(self, term: int, *statistics: float) -> None:
        self.terms.append(term)
        self.steps.append(statistics)


def forward(task: Task) -> Outcome:
    """Blanchet's (2007) two steps: a global test, then forward selection up to the global adjusted R²."""
    most = max(1, task.tester.response.df - task.given.shape[1] - task.spare_df)
    basis = span(task.columns, task.given)[0][:, :most]
    verdict = task.tester.test(task.given, basis)
    ceiling, p = task.adjuster.adj_r2(task.given, basis), task.corrected(verdict.p)
    outcome = _stepwise(task, ceiling) if p <= task.alpha else Outcome(stopped_by="global_test")
    return replace(outcome, p=p, global_test=(len(np.unique(task.term_of)), ceiling, verdict.F, p))


def classic(task: Task) -> Outcome:
    """Forward selection by alpha alone."""
    return _stepwise(task, None)


def _stepwise(task: Task, ceiling: float | None) -> Outcome:
    outcome, search = Outcome(), task.search()
    entries, model = search.entries(), search.basis
    while batch := list(islice(entries, max(_STEPS_AT_ONCE, len(outcome.terms)))):
        allowed = batch if ceiling is None else _under_ceiling(task, ceiling, search.basis, batch, not outcome.terms)
        if allowed:
            tested, widths = np.hstack([entry.directions for entry in allowed]), _widths(allowed)
            for entry, (f, p) in zip(allowed, task.tester.test_steps(model, tested, widths), strict=True):
                if p > task.alpha:
                    return replace(outcome, stopped_by="alpha")
                outcome.add(entry.term, f, p)
        if len(allowed) < len(batch):
            return replace(outcome, stopped_by="ceiling")
        model = search.basis
    return replace(outcome, stopped_by=search.why_no_more)


def _under_ceiling(task: Task, ceiling: float, basis: FloatArray, batch: list[Entry], first: bool) -> list[Entry]:
    """The entries before the first that lifts adjusted R² over the ceiling. `basis` ends with their directions."""
    stops = np.cumsum(_widths(batch))
    path = task.adjuster.path(task.given, basis[:, task.given.shape[1] :])
    over = path[stops - stops[-1] - 1] > ceiling + RESIDUE
    # One strong vector alone often passes the ceiling, and a significant global test would then select nothing.
    over[0] &= not first
    return batch[: np.argmax(over)] if over.any() else batch


def _widths(entries: list[Entry]) -> IntArray:
    return np.array([entry.directions.shape[1] for entry in entries], dtype=np.int64)


def max_f(task: Task) -> Outcome:
    """Compare the best candidate's F with the permutation distribution of the best F among all that remain."""
    outcome, search = Outcome(), task.search()
    while offers := search.offers():
        gains = offers.gains(search.residuals)
        f = f_ratio(gains, offers.widths, search.unexplained - gains, search.df - offers.widths, search.total)
        choice = first_best(f, 0.0)
        p = task.tester.test_best(search.basis, offers.directions, offers.widths, f[choice])
        if outcome.p is None:
            p = outcome.p = task.corrected(p)
        if p > task.alpha:
            return replace(outcome, stopped_by="alpha")
        outcome.add(search.enter(offers, choice).term, f[choice], p)
    return replace(outcome, stopped_by=search.why_no_more)


def aicc_of(unexplained: float | FloatArray, df_residual: int | IntArray, *, n_sites: int, total: float) -> FloatArray:
    """AICc = n·ln(RSS/n) + 2K + 2K(K + 1)/(n − K − 1), where K counts the intercept (Dray et al. 2006).

    RSS is n − 1 times the `unexplained` inertia. With one residual degree of freedom AICc is infinite.
    """
    rss = np.maximum(unexplained, NEGLIGIBLE * total) * (n_sites - 1)
    n_parameters = n_sites - np.asarray(df_residual)
    with np.errstate(divide="ignore"):
        correction = 2 * n_parameters * (n_parameters + 1) / (n_sites - n_parameters - 1)
    return n_sites * np.log(rss / n_sites) + 2 * n_parameters + correction


def lowest_aicc(task: Task) -> Outcome:
    """Enter every candidate, best first, and keep the model along the way that has the lowest AICc."""
    search = task.search()
    criterion = partial(aicc_of, n_sites=len(task.tester.response.sites), total=search.total)
    terms, models = [], [(search.unexplained, search.df)]
    for entry in search.entries(criterion):
        terms.append(entry.term)
        models.append((entry.unexplained, search.df))
    path = criterion(*np.transpose(models))
    best = first_best(-path, 0.0)
    stopped_by = "aicc" if best < len(terms) else search.why_no_more
    return Outcome(terms[:best], [(value,) for value in path[1 : best + 1]], stopped_by)


def nearest_zero(residuals: FloatArray, offers: Offers, links: sparse.csr_array) -> int:
    """The position of the offer that leaves the Moran's I of one column of residuals nearest to zero."""
    fits = np.add.reduceat(offers.directions * (residuals.T @ offers.directions), offers.starts, axis=1)
    left = residuals - fits
    perfect = np.square(left).sum(axis=0) <= NEGLIGIBLE * np.square(residuals).sum()
    return int(np.argmax(perfect)) if perfect.any() else first_best(-np.abs(morans_i(left, links)), 1.0)


def minimal_moran(task: Task) -> Outcome:
    """Add the term that brings the residuals' Moran's I nearest zero, until it is no longer significant."""
    search = task.search()
    statistic, opening = task.test_moran(search.residuals, task.given)
    outcome = Outcome(p=(p := task.corrected(opening)), morans_i=statistic)
    while p <= task.alpha:
        if not (offers := search.offers()):
            return replace(outcome, stopped_by=search.why_no_more)
        entry = search.enter(offers, nearest_zero(search.residuals, offers, task.links))
        if search.is_perfect:
            outcome.add(entry.term, 0.0, 1.0)
            return replace(outcome, stopped_by="perfect_fit")
        statistic, p = task.test_moran(search.residuals, task.given)
        outcome.add(entry.term, statistic, p)
    return replace(outcome, stopped_by="moran")


# Each method, and the names of the statistics that it gives for a step.
METHODS: dict[str, tuple[Callable[[Task], Outcome], list[str]]] = {
    "forward": (forward, ["F", "p"]),
    "maxt": (max_f, ["F", "p"]),
    "mir": (minimal_moran, ["morans_i", "p"]),
    "classic": (classic, ["F", "p"]),
    "aicc": (lowest_aicc, ["aicc"]),
}


def search_sides(method: str, tasks: list[Task]) -> list[Outcome]:
    """Run one method on each of its tasks."""
    return [METHODS[method][0](task) for task in tasks]
