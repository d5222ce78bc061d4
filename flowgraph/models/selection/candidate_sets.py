"""A request for a selection, checked and split into the sets of candidates that are searched one by one."""

from dataclasses import dataclass, replace
from math import ceil
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, warn
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import IntArray, PermutationsLike, Predictors, Seed, Table
from flowgraph.eigen.basis import Basis
from flowgraph.models.inference.f_tests import Tester
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.regression.design import Regression, require_residual_df
from flowgraph.models.regression.response import Response
from flowgraph.models.selection.strategies import METHODS, Task
from flowgraph.network.site_network import Networked
from flowgraph.processes.process import Process
from flowgraph.spatial.weights import SpatialWeights, linked_matrix
from flowgraph.tables.align import align
from flowgraph.tables.least_squares import span

_TESTED_METHODS = ("forward", "maxt", "mir")


@dataclass(frozen=True, eq=False)
class Settings:
    """What the selections of one call share. The best of `n_selections` will be taken."""

    tester: Tester
    adjuster: Adjuster
    alpha: float
    n_selections: int = 1

    @classmethod
    def prepare(
        cls,
        response: Response,
        alpha: float,
        permutations: PermutationsLike,
        blocks: Table | None,
        seed: Seed,
        n_jobs: int | None,
    ) -> "Settings":
        """Check the user's arguments."""
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise InputError(f"alpha is a probability between 0 and 1, such as 0.05, not {alpha!r}.")
        tester = Tester.prepare(response, permutations, blocks, seed, n_jobs)
        return cls(tester, Adjuster.prepare(response, permutations, tester.seed), float(alpha))


def searched_part(data: Predictors, autocorrelation: str, name: str) -> tuple[str, Predictors]:
    """The side of a Basis that is to be searched, or all of a table, with its `name`, for `read_regressions`."""
    check_choice("autocorrelation", autocorrelation, ("positive", "negative", "both", "all"))
    if data is None or isinstance(data, SpatialWeights | Networked | Process):
        raise InputError(
            f"A Basis or a table is needed as {name}, not {type(data).__name__}. Make eigenvectors first, with "
            "graph.aem() or fg.mem(weights)."
        )
    if isinstance(data, Basis) and autocorrelation in ("positive", "negative"):
        return name, data.positive() if autocorrelation == "positive" else data.negative()
    return name, data


@dataclass(frozen=True, eq=False)
class Candidates:
    """The `model` of all the candidates, and the positions of its terms on each side that is searched and has any."""

    model: Regression
    sides: dict[str, IntArray]
    basis: Basis | None
    autocorrelation: str
    weights: SpatialWeights | None

    @classmethod
    def of(
        cls, model: Regression, data: Predictors, autocorrelation: str, weights: SpatialWeights | None = None
    ) -> "Candidates":
        """The candidates in `model`, which was read from the `searched_part` of `data`."""
        basis, terms = data if isinstance(data, Basis) else None, model.design.terms
        if basis is not None and autocorrelation == "both":
            sides = {
                "positive": terms.get_indexer(list(basis.positive())),
                "negative": terms.get_indexer(list(basis.negative())),
            }
        else:
            sides = {"all" if basis is None else autocorrelation: np.arange(len(terms))}
        return cls(model, {side: own for side, own in sides.items() if len(own)}, basis, autocorrelation, weights)

    def tasks(self, method: str, settings: Settings) -> list[Task]:
        """A task for each side. Those that could not succeed, whatever the data, are refused."""
        design, given, n_tests = self.model.design, self.model.given, settings.n_selections * len(self.sides)
        if self.sides and method != "aicc":
            n_corrected = n_tests if method in _TESTED_METHODS else 1
            _require_permutations(settings, n_corrected, method == "mir" and self._two_sided)
        links = self._links(settings.tester) if method == "mir" else None
        tasks = []
        for side, terms in self.sides.items():
            own = (
                slice(None) if len(terms) == len(design.terms) else np.isin(design.term_of, terms)
            )  # A slice copies nothing.
            columns, term_of = design.columns[:, own], design.term_of[own]
            if method == "forward" and columns.shape[1] >= self.model.df:
                subject = "The" + self.model.name.removeprefix("the")
                require_residual_df(span(columns, given)[0], given.shape[1], subject, self._way_out)
            direction = "less" if "negative" in (side, self.autocorrelation) else "greater"
            task = Task(columns, term_of, given, settings.tester, settings.adjuster, settings.alpha, n_tests, links)
            tasks.append(replace(task, alternative="two-sided" if self._two_sided else direction))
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

    def _links(self, tester: Tester) -> sparse.csr_array:
        """The weights of the Moran test, in the order of the response."""
        response = tester.response
        if len(response.columns) > 1 or response.is_weighted or tester.blocks is not None:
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
        matrix = linked_matrix(weights)
        if weights.sites.equals(response.sites):
            return matrix
        positions = pd.Series(np.arange(len(weights.sites)), weights.sites)
        rows = align(positions, response.sites, "the weights", "the response").to_numpy()[:, 0]
        return matrix[rows][:, rows]


def check_method(method: str) -> None:
    """Refuse an unknown method, and warn of those that do not control their error."""
    check_choice("method", method, list(METHODS))
    if method not in _TESTED_METHODS:
        warn(
            f'method="{method}" finds structure in pure noise, and overstates adjusted R² (Bauman et al. 2018). It is '
            'here to reproduce published analyses; use "forward" or "maxt" for inference.'
        )


def _require_permutations(settings: Settings, n_tests: int, two_sided: bool) -> None:
    """Refuse a test that could not be significant whatever the data."""
    needed = ceil((1 + two_sided) / (1 - (1 - settings.alpha) ** (1 / n_tests)) - 1 - TIE)
    if (plan := settings.tester.plan) is not None and plan.count < needed:
        corrected = f" once corrected for {n_tests:,} tests" if n_tests > 1 else ""
        raise InputError(
            f"With {counted(plan.count, 'permutation')} no p-value can reach alpha = {settings.alpha:g}{corrected}, "
            f"so nothing could be selected. Use at least {needed:,}, and better {10 * needed + 9:,}."
        )
