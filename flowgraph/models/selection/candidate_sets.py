"""A request for a selection, checked and split into the sets of candidates that are searched one by one."""

from dataclasses import dataclass
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, warn
from flowgraph.core.types import IntArray
from flowgraph.eigen.basis import Basis
from flowgraph.models.inference.f_tests import Tester
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.regression.condition import Condition, read_condition, require_residual_df
from flowgraph.models.regression.design import Design, read_design
from flowgraph.models.regression.least_squares import span
from flowgraph.models.regression.response import Response
from flowgraph.models.selection.strategies import METHODS, Outcome, Task
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.align import align

_TESTED_METHODS = ("forward", "maxt", "mir")


@dataclass(frozen=True, eq=False)
class Settings:
    """What all the selections of one call share."""

    tester: Tester
    adjuster: Adjuster
    condition: Condition
    alpha: float
    n_selections: int = 1
    """Among how many selections the best will be taken."""

    @classmethod
    def prepare(
        cls, response: Response, condition: Any, alpha: Any, permutations: Any, blocks: Any, seed: Any, n_jobs: Any
    ) -> "Settings":
        """Check the user's arguments."""
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise InputError(f"alpha is a probability between 0 and 1, such as 0.05, not {alpha!r}.")
        tester = Tester.prepare(response, permutations, blocks, seed, n_jobs)
        adjuster = Adjuster.prepare(response, permutations, tester.seed)
        return cls(tester, adjuster, read_condition(condition, response), float(alpha))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidates' `design`, and the positions of the terms on each side that is searched and has any."""

    design: Design
    sides: dict[str, IntArray]
    basis: Basis | None
    autocorrelation: str
    weights: SpatialWeights | None
    name: str

    @classmethod
    def read(cls, data: Any, response: Response, autocorrelation: str, weights: Any, name: str) -> "Candidates":
        """Check a Basis or a table, which messages call `name`."""
        check_choice("autocorrelation", autocorrelation, ("positive", "negative", "both", "all"))
        if data is None or isinstance(data, SpatialWeights) or hasattr(data, "aem"):
            raise InputError(
                f"A Basis or a table is needed as {name}, not {type(data).__name__}. Make eigenvectors first, with "
                "graph.aem() or fg.mem(weights)."
            )
        basis = data if isinstance(data, Basis) else None
        if basis is not None and autocorrelation == "both":
            design = read_design(basis, response, name)
            sides = {side: design.terms.get_indexer(list(getattr(basis, side)())) for side in ("positive", "negative")}
        else:
            side = "all" if basis is None else autocorrelation
            design = read_design(data if side == "all" else getattr(basis, side)(), response, name)
            sides = {side: np.arange(len(design.terms))}
        sides = {side: terms for side, terms in sides.items() if len(terms)}
        return cls(design, sides, basis, autocorrelation, weights, name)

    def tasks(self, method: str, settings: Settings) -> list[Task]:
        """A task for each side."""
        n_tests, given = settings.n_selections * len(self.sides), settings.condition.basis
        if self.sides and method != "aicc":
            _require_permutations(
                settings, n_tests if method in _TESTED_METHODS else 1, method == "mir" and self._two_sided
            )
        links = self._links(settings) if method == "mir" else None
        tasks = []
        for side, terms in self.sides.items():
            own: Any = slice(None) if len(terms) == len(self.design.terms) else np.isin(self.design.term_of, terms)
            columns, term_of = self.design.columns[:, own], self.design.term_of[own]
            if method == "forward" and columns.shape[1] >= settings.condition.df:
                require_residual_df(
                    span(columns, given)[0], given.shape[1], "The" + self.name.removeprefix("the"), self._way_out
                )
            direction = (
                "two-sided" if self._two_sided else "less" if "negative" in (side, self.autocorrelation) else "greater"
            )
            tester, adjuster = settings.tester, settings.adjuster
            tasks.append(Task(columns, term_of, given, tester, adjuster, settings.alpha, n_tests, links, direction))
        return tasks

    @property
    def _two_sided(self) -> bool:
        return self.autocorrelation in ("both", "all") and "all" in self.sides

    @property
    def _way_out(self) -> str:
        fewer = "fewer candidates"
        if self.basis is not None:
            fewer = 'autocorrelation="positive" or "both"' if "all" in self.sides else "fewer vectors (k=)"
        return f'So there can be no global test. Use {fewer}, or method="maxt", which needs none.'

    def _links(self, settings: Settings) -> SpatialWeights:
        """The weights of the Moran test, in the order of the response."""
        response = settings.tester.response
        if len(response.columns) > 1 or response.is_weighted or settings.tester.blocks is not None:
            raise InputError(
                'method="mir" follows the Moran\'s I of one response column, in RDA and without blocks; this response '
                f'has {counted(len(response.columns), "column")}. Give one column at a time, or use method="forward".'
            )
        weights = self.basis.weights if self.weights is None and self.basis is not None else self.weights
        if not isinstance(weights, SpatialWeights):
            raise InputError(
                'method="mir" measures Moran\'s I on spatial weights. Give a Basis, which has its own, or pass '
                f"weights= a SpatialWeights; it is {type(weights).__name__} now."
            )
        if weights.sites.equals(response.sites):
            return weights
        positions = pd.Series(np.arange(len(weights.sites)), weights.sites)
        rows = align(positions, response.sites, "the weights", "the response").to_numpy()[:, 0]
        return SpatialWeights(weights.matrix[rows][:, rows], response.sites)


def check_method(method: Any) -> None:
    """Refuse an unknown method, and warn of those that do not control their error."""
    check_choice("method", method, list(METHODS))
    if method not in _TESTED_METHODS:
        warn(
            f'method="{method}" finds structure in pure noise, and overstates adjusted R² (Bauman et al. 2018). It is '
            'here to reproduce published analyses; use "forward" or "maxt" for inference.'
        )


def search_sides(job: tuple[str, list[Task]]) -> list[Outcome]:
    """Run one method on each of its tasks."""
    method, tasks = job
    return [METHODS[method][0](task) for task in tasks]


def _require_permutations(settings: Settings, n_tests: int, two_sided: bool) -> None:
    """Refuse a test that could not be significant whatever the data."""
    needed = ceil((1 + two_sided) / (1 - (1 - settings.alpha) ** (1 / n_tests)) - 1 - 1e-9)
    if (plan := settings.tester.plan) is not None and plan.count < needed:
        corrected = f" once corrected for {n_tests:,} tests" if n_tests > 1 else ""
        raise InputError(
            f"With {counted(plan.count, 'permutation')} no p-value can reach alpha = {settings.alpha:g}{corrected}, "
            f"so nothing could be selected. Use at least {needed:,}, and better {10 * needed + 9:,}."
        )
